"""Control variates, many runs and the textbook rules: their coverage, and what they save or cost.

    python benchmarks/efficiency.py [--workers N] [--scale 0.1] [--seed N] [TABLE ...]

A trial that does not converge counts as a miss.
"""

import argparse
import functools
import math
import statistics
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import coverage_processes as processes
import efficiency_models as hard
import modeling_models
from coverage_processes import Process
from measuring import best_seconds, print_table, scaled_trials, sized

import desim
from desim import models

LEAST_COVERAGE = {0.90: 0.885, 0.95: 0.938}
QUEUES = processes.STEADY_SUITE[:6]
BUSY, EIGHTY = models.mm1(arrival_rate=0.9), models.mm1(arrival_rate=0.8)
FIVE = models.mmc(4.0, 1.0, servers=5)
FIRST_500 = Process("M/M/1, first 500", BUSY(customers=500), 7.344205, (), "wait")


def one_study(
    study: Callable[..., Any], case: Process, options: dict[str, Any], seed: int
) -> desim.Result:
    options = options | sized({}, {"relative": 0.5})
    return study(case.source, outputs=case.output, seed=seed, **options)


def two_loads(source: Any, **options: Any) -> desim.Result:
    return desim.compare(source, EIGHTY, study="steady_state", **options)


class Tables:
    """Each public method prints one table. A coverage under LEAST_COVERAGE is in bold."""

    def __init__(self, seed: int, scale: float, workers: int) -> None:
        self._seed, self._scale, self._workers = seed, scale, workers

    def savings(self) -> None:
        days = Process("the tutorial's call centre", modeling_models.call_centre, 0, (), "wait.p90")
        cases = [
            (desim.steady_state, QUEUES[0], 300),
            (
                desim.steady_state,
                Process("M/M/5, load 0.8", FIVE, FIVE.truth("wait"), (), "wait"),
                300,
            ),
            (desim.replicate, FIRST_500, 200),
            (desim.replicate, days, 40),
        ]

        def rows() -> Iterator[list[str]]:
            for study, case, trials in cases:
                plain, controlled = (
                    self._repeat(study, case, trials, relative=0.05, control_variates=each)[1]
                    for each in (False, True)
                )
                ratio = f"{plain / controlled:.1f}"
                yield [case.name, f"{plain:,.0f}", f"{controlled:,.0f}", ratio, str(trials)]

        print_table(["model", "mean n", "with controls", "ratio", "trials"], rows())

    def controls(self) -> None:
        cases = [(desim.steady_state, each) for each in QUEUES]
        cases += [(desim.replicate, each) for each in (processes.REPLICATION_SUITE[0], FIRST_500)]
        self._coverage(cases, (0.15, 0.05), 1000, control_variates=True)

    def many_runs(self) -> None:
        self._coverage([(desim.steady_state, each) for each in QUEUES], (0.075,), 1000, runs="many")

    def comparison(self) -> None:
        self._coverage(
            [(two_loads, Process("loads 0.9 and 0.8", BUSY, 5, (), "wait"))], (0.075,), 1000
        )

    def textbook(self) -> None:
        for rule, trials in (("batch-means", 1000), ("bss", 200)):
            print(f"{rule}, {trials} trials\n")
            self._coverage([(desim.steady_state, QUEUES[0])], (0.15, 0.05), trials, rule=rule)

    def hard_models(self) -> None:
        cases = [(desim.steady_state, x, "control_variates", True) for x in hard.HARD_FOR_CONTROLS]
        cases += [(desim.replicate, x, "control_variates", True) for x in hard.HARD_DAYS]
        cases += [(desim.steady_state, x, "runs", "many") for x in hard.HARD_FOR_MANY_RUNS]

        def rows() -> Iterator[list[str]]:
            for study, case, option, value in cases:
                (precision,) = case.precisions
                plain = self._repeat(study, case, 50, relative=precision)[1]
                share, n = self._repeat(study, case, 200, relative=precision, **{option: value})
                shown = f"`{option}={value!r}`", f"±{precision * 100:g}%", f"{share:.1%}"
                yield [case.name, *shown, f"{n:,.0f}", f"{n / plain:.2f}"]

        print_table(["model", "option", "precision", "coverage", "mean n", "× without"], rows())

    def cost_of_many(self) -> None:
        def rows() -> Iterator[list[str]]:
            for case in QUEUES:
                one, many = (
                    self._repeat(desim.steady_state, case, 25, relative=0.02, runs=each)[1]
                    for each in ("one", "many")
                )
                yield [case.name, f"{one:,.0f}", f"{many:,.0f}", f"{many / one:.2f}"]

        print_table(["model, ±2%", "mean n, one run", "many runs", "ratio"], rows())

    def overhead(self) -> None:
        """Budgets set the lengths, so that both sides do the same work."""
        long, days = {"relative": 1e-6}, modeling_models.call_centre
        cases = {
            "M/M/1": (desim.steady_state, BUSY, "wait", {"max_observations": 10**7 * 3, **long}),
            "M/M/5": (desim.steady_state, FIVE, "wait", {"max_observations": 10**7, **long}),
            "M/M/1, first 500": (desim.replicate, FIRST_500.source, "wait", {"replications": 3000}),
            "the README's bank": (
                desim.steady_state,
                modeling_models.bank,
                "counter.wait",
                {"max_observations": 10**6, **long},
            ),
            "the tutorial's call centre": (
                desim.replicate,
                days,
                "wait.p90",
                {"replications": 300},
            ),
        }

        def rows() -> Iterator[list[str]]:
            for name, (study, source, output, options) in cases.items():
                short = {"replications": 60} if study is desim.replicate else {"relative": 0.5}
                budget = options | sized({}, short)
                run = functools.partial(study, source, outputs=output, seed=1, **budget)
                both = {"plain": run, "controls": functools.partial(run, control_variates=True)}
                seconds = best_seconds(both, rounds=7, clock=time.thread_time)
                yield [name, f"{seconds['controls'] / seconds['plain'] - 1:+.0%}"]

        print_table(["model", "time of an observation, with controls"], rows())

    def workers(self) -> None:
        """The bank to ±1%. Times for more workers are projected from the one-process study."""
        rows = []
        for trial in range(sized(max(round(5 * self._scale), 1), 1)):
            seconds = []
            for options in ({"runs": "one"}, {"workers": 2}, {"runs": "many"}):
                started = time.perf_counter()
                result = desim.steady_state(
                    modeling_models.bank,
                    outputs="counter.wait",
                    relative=sized(0.01, 0.5),
                    seed=100 * self._seed + trial,
                    **options,
                )
                seconds.append(time.perf_counter() - started)
            one, two, alone = seconds
            found = result["counter.wait"].details
            # The last run is the repeat that checks the workers, in the study's own process.
            lengths = [math.ceil(found["runs"] / count) + 1 for count in (16, 256)]
            shares = [
                (found["pilot_time"] + x * found["run_time"]) / found["time"] for x in lengths
            ]
            rows.append([one, alone, two, one / two, *(alone * each for each in shares)])
        columns = ["one run, s", "many runs, s", "on 2 workers, s", "speed-up"]
        print_table(
            ["trial", *columns, "projected on 16, s", "on 256, s"],
            (
                [name, *(f"{each:.2f}" for each in row)]
                for name, row in [
                    *enumerate(rows),
                    ("mean", map(statistics.fmean, zip(*rows, strict=True))),
                ]
            ),
        )

    def _coverage(
        self,
        cases: list[tuple[Any, Process]],
        precisions: tuple[float, ...],
        trials: int,
        **options: Any,
    ) -> None:
        def rows() -> Iterator[list[str]]:
            for study, case in cases:
                for precision in precisions[: sized(None, 1)]:
                    row = [case.name, f"±{precision * 100:g}%"]
                    for level, least in LEAST_COVERAGE.items():
                        goal = {"relative": precision, "confidence": level}
                        share, n = self._repeat(study, case, trials, **goal, **options)
                        row += [
                            f"**{share:.1%}**" if share < least else f"{share:.1%}",
                            f"{n:,.0f}",
                        ]
                    yield row

        columns = ["model", "precision", "coverage at 90%", "mean n", "coverage at 95%", "mean n"]
        print_table(columns, rows())

    def _repeat(
        self, study: Any, case: Process, trials: int, **options: Any
    ) -> tuple[float, float]:
        """The coverage, and the mean sample size."""
        (found,) = desim.coverage(
            functools.partial(one_study, study, case, options),
            truth=case.truth,
            trials=scaled_trials(trials, self._scale),
            seed=zlib.crc32(f"{self._seed} {case.name} {options}".encode()),
            workers=self._workers,
            progress=False,
        ).values()
        return found.value, found.details["mean_n"]


def main() -> None:
    names = [name for name in vars(Tables) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument(
        "--seed", type=int, default=1, help="the constants were tuned on 100 and up"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full trials")
    parser.add_argument("--workers", type=int, default=sized(-1, 1))
    options = parser.parse_args()
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    for name in options.tables or names:
        print(f"## {name}\n", flush=True)
        getattr(Tables(options.seed, options.scale, options.workers), name)()


if __name__ == "__main__":
    main()
