"""Coverage and cost of the default stopping rules, beside the peers'.

    python benchmarks/coverage_study.py [--workers N] [--scale 0.1] [--seed N] [TABLE ...]

A trial that does not converge counts as a miss. The ratio is the mean sample size over the
ideal z²σ²/(precision · mean)², which is what someone who knew the variance would run.
"""

import argparse
import functools
import inspect
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import coverage_peers as peers
import coverage_processes as processes
from coverage_processes import Process
from measuring import has_peer, print_table, scaled_trials, sized

import desim

LEAST_COVERAGE = {0.90: 0.885, 0.95: 0.938}
Study = Callable[[Process, float, float, int], Any]


def steady_state(process: Process, precision: float, confidence: float, seed: int) -> desim.Result:
    source = process.source
    return desim.steady_state(
        source(seed) if inspect.isgeneratorfunction(source) else source,
        outputs=process.output,
        relative=precision,
        confidence=confidence,
        seed=seed,
    )


def replicate(
    process: Process, precision: float, confidence: float, seed: int, rule: Any = "auto"
) -> desim.Result:
    return desim.replicate(
        process.source,
        outputs=process.output,
        relative=precision,
        confidence=confidence,
        seed=seed,
        rule=rule,
    )


def steady_limit(position: int, ideal: float) -> float:
    return (2.0, 1.5, 1.25)[position] * ideal + 5000


def replication_limit(position: int, ideal: float) -> float:
    return (1.5, 1.5, 1.15)[position] * ideal + 60


class Tables:
    """Each public method prints one table.

    Bold marks a coverage under LEAST_COVERAGE, and a cost over its limit.
    """

    def __init__(self, seed: int, scale: float, workers: int) -> None:
        self._seed, self._scale, self._workers = seed, scale, workers

    def steady(self) -> None:
        self._print(steady_state, processes.STEADY_SUITE, 2000, steady_limit)

    def replications(self) -> None:
        self._print(replicate, processes.REPLICATION_SUITE, 2000, replication_limit)

    def other_runs(self) -> None:
        self._print(steady_state, processes.OTHER_RUNS, 1000)

    def other_replications(self) -> None:
        self._print(replicate, processes.OTHER_REPLICATIONS, 2000)

    def run_statistics(self) -> None:
        self._print(steady_state, processes.RUN_STATISTICS, 2000)

    def replication_statistics(self) -> None:
        self._print(replicate, processes.REPLICATION_STATISTICS, 2000)

    def unsettled(self) -> None:
        def says_unsettled(source: Any, seed: int) -> desim.Result:
            result = desim.steady_state(source(seed), max_observations=300_000)
            assert result.converged or "has not settled" in result.reason, result.reason
            return result

        def rows() -> Iterator[list[str]]:
            for name, source in processes.UNSETTLED.items():
                found = self._repeat(functools.partial(says_unsettled, source), 0.0, 400, name)
                share = 1 - found.not_converged
                yield [name, _marked(f"{share:.1%}", share > 0.05)]

        print_table(["process", "reported as converged"], rows())

    def peers(self) -> None:
        installed = []
        if has_peer("kim_convergence"):
            installed.append(("kim-convergence", peers.kim_convergence, processes.STEADY_SUITE[:1]))
        if has_peer("sim_tools"):
            installed.append(("sim-tools", peers.sim_tools, processes.REPLICATION_SUITE))

        def rows() -> Iterator[list[str]]:
            for name, study, cases in installed:
                for case in cases:
                    # The peers take seconds a trial at the tight precision.
                    counts = sized((400, 200, 30), (2,))
                    for precision, trials in zip(case.precisions, counts, strict=False):
                        cell = replace(case, precisions=(precision,))
                        yield [name, *next(self._rows(study, [cell], trials)), str(trials)]

        print_table(["package", *_COLUMNS, "trials"], rows())

    def _print(self, study: Study, cases: list[Process], trials: int, limit: Any = None) -> None:
        print_table(_COLUMNS, self._rows(study, cases, trials, limit))

    def _rows(
        self, study: Study, cases: list[Process], trials: int, limit: Any = None
    ) -> Iterator[list[str]]:
        for process in cases:
            for position, precision in enumerate(process.precisions[: sized(None, 1)]):
                row = [process.label or process.name, f"±{precision * 100:g}%"]
                for confidence, least in LEAST_COVERAGE.items():
                    trial = functools.partial(study, process, precision, confidence)
                    cell = f"{process.name} {precision} {confidence}"
                    (found,) = self._repeat(trial, process.truth, trials, cell).values()
                    mean_n = found.details["mean_n"]
                    cost = f"{mean_n:,.0f}"
                    if process.variance:
                        z = NormalDist().inv_cdf(0.5 + confidence / 2)
                        ideal = process.variance * (z / (precision * process.truth)) ** 2
                        is_over = limit is not None and mean_n > limit(position, ideal)
                        cost = _marked(f"{cost} ({mean_n / ideal:.2f}×)", is_over)
                    row += [_marked(f"{found.value:.1%}", found.value < least), cost]
                yield row

    def _repeat(self, study: Callable[[int], Any], truth: float, trials: int, cell: str) -> Any:
        return desim.coverage(
            study,
            truth=truth,
            trials=scaled_trials(trials, self._scale),
            seed=zlib.crc32(f"{self._seed} {cell}".encode()),
            workers=self._workers,
            progress=False,
        )


_COLUMNS = ["process", "precision", "coverage at 90%", "mean n", "coverage at 95%", "mean n"]


def _marked(text: str, is_missed: bool) -> str:
    return f"**{text}**" if is_missed else text


def main() -> None:
    names = [name for name in vars(Tables) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--seed", type=int, help="by default, that of the published tables")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full trials")
    parser.add_argument("--workers", type=int, default=sized(-1, 1))
    options = parser.parse_args()
    for name in options.tables or names:
        # A rule whose constants change needs a seed that has not been looked at.
        published = 3 if "replication" in name else 2
        seed = published if options.seed is None else options.seed
        print(f"## {name}\n", flush=True)
        getattr(Tables(seed, options.scale, options.workers), name)()


if __name__ == "__main__":
    main()
