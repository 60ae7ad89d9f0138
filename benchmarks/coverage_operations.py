"""Coverage and warnings on models of operations, where it is easy to estimate the wrong quantity.

    python benchmarks/coverage_operations.py [--workers N] [--scale 0.1] [--seed N] [--only TEXT]
        [TABLE ...]

In the tables of coverage, a trial that does not converge counts as a miss. In the tables of
warnings, a trial covered if its interval held the truth, whether or not it converged.
"""

import argparse
import ast
import functools
import math
import re
import runpy
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import coverage_processes as processes
import loky
import numpy as np
import operations_models as operations
from measuring import IS_TINY, print_table, scaled_trials, sized
from operations_models import Case

import desim
from desim import models

ROOT = Path(__file__).resolve().parent.parent
TRIALS, SHIFT_TRIALS, SOUND_TRIALS = 1000, 400, 100
MOST_SILENT_MISSES, MOST_FALSE_ALARMS = 0.07, 0.02


class Trial(NamedTuple):
    covered: bool
    n: int
    warnings: tuple[str, ...]


def watched_trial(case: Case, seed: int) -> Trial:
    """Run one study and keep its warnings, which `desim.coverage` would silence."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", desim.StatisticalWarning)
        answer = case.run(seed)
    estimates = [answer] if isinstance(answer, desim.Estimate) else list(answer.values())
    return Trial(
        covered=any(each.low <= case.truth <= each.high for each in estimates[:1]),
        n=max((each.n for each in estimates), default=0),
        warnings=tuple(
            str(each.message)
            for each in caught
            if issubclass(each.category, desim.StatisticalWarning)
        ),
    )


def _from_file(name: str, function: str) -> Any:
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))[function]


def _from_page(page: str, function: str) -> Any:
    """Take a model from a page of the manual, without running the page's studies."""
    text = (ROOT / page).read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    code = ast.parse(next(each for each in blocks if f"def {function}(" in each))
    kept = ast.Import | ast.ImportFrom | ast.FunctionDef
    code.body = [each for each in code.body if isinstance(each, kept)]
    names: dict[str, Any] = {"__name__": "manual"}
    exec(compile(code, page, "exec"), names)
    return names[function]


def sound_studies() -> list[Case]:
    """Studies with nothing wrong, on which any warning is a false alarm."""

    def steady(name: str, source: Any, outputs: Any, relative: float = 0.2) -> Case:
        options = {"outputs": outputs, "relative": relative}
        return Case(f"{name}, steady state", desim.steady_state, source, options)

    def replicated(name: str, source: Any, outputs: Any, **options: Any) -> Case:
        shown = "".join(f", {option}={value}" for option, value in options.items())
        precision = {} if "replications" in options else {"relative": 0.2}
        settings = {"outputs": outputs, **precision, **options}
        return Case(f"{name}, replicate{shown}", desim.replicate, source, settings)

    def compared(name: str, pair: tuple[Any, Any], **options: Any) -> Case:
        shown = "".join(f", {option}={value}" for option, value in options.items())
        settings = {"outputs": "wait", "relative": 0.2, **options}
        return Case(f"{name}, compare{shown}", operations.comparison_of, pair, settings)

    def stationary(phi: float, runs: int, length: int) -> Case:
        blocks = operations.seasonal(np.full(runs * (length + 200), 10.0), phi, 1.0)

        def data(seed: int) -> np.ndarray:
            # The 200 values that are dropped between runs leave them all but independent.
            rows = next(blocks(seed))[: runs * (length + 200)].reshape(runs, -1)[:, :length]
            return rows if runs > 1 else rows[0]

        name = f"stationary AR(1), {phi}, analyze, {runs} × {length:,}"
        return Case(name, operations.analysis_of, data, {})

    bank, clinic = _from_file("bank", "bank"), _from_file("network_clinic", "clinic")
    stock, shop = _from_file("periodic_inventory", "periodic_inventory"), _from_file("shop", "shop")
    computer = _from_file("time_sharing", "time_sharing")
    ward, line = (
        _from_file("emergency_department", "department"),
        _from_file("production_line", "line"),
    )
    desk = _from_page("docs/how-to/operations.md", "desk")
    first_bank = _from_page("README.md", "bank")
    calls = _from_page("docs/tutorial.md", "call_centre")
    light = models.mm1(arrival_rate=0.6)
    faster = light(service_rate=1.3)
    return [
        steady("ar", models.ar(), None),
        steady("arma", models.arma(), None),
        steady("e4m1", models.e4m1(), None),
        steady("erer1", models.erer1(), None),
        steady("ggc", models.ggc(), None),
        steady("mh21", models.mh21(), None),
        steady("mm1", models.mm1(), None),
        steady("mmc", models.mmc(), None),
        steady("tandem", models.tandem(), None),
        steady("time_sharing", models.time_sharing(), None),
        steady("inventory", models.inventory(months=None), None),
        replicated("bank", models.bank(), None),
        replicated("inventory", models.inventory(), None),
        replicated("reliability", models.reliability(), None),
        replicated("mm1, 25 customers", models.mm1(customers=25), "wait"),
        steady("models/bank.py", bank(tellers=6), "time_in_bank"),
        steady("models/network_clinic.py", clinic(), ["response", "doctor.utilization"]),
        steady("models/shop.py", shop(), ["parts", "machines_down"]),
        # Fewer terminals and longer slices than by default, which would take seconds a study.
        steady("models/time_sharing.py", computer(terminals=20, quantum=0.4), "response"),
        replicated("models/periodic_inventory.py", stock(), None),
        steady("models/emergency_department.py", ward(), ["urgent.below_30", "doctors.queue"]),
        steady("models/production_line.py", line(), ["parts", "press.down"]),
        replicated("models/production_line.py", line(buffer=0), "parts", until=480),
        replicated("help desk with shifts", desk(), ["agents.wait", "printer.down"]),
        steady("README's bank", first_bank(tellers=6), "counter.wait"),
        replicated("tutorial's call centre", calls(agents=7), ["wait.p90", "missed"]),
        replicated("mm1, load 0.6", light, "wait", until=2000, warmup="auto"),
        replicated("mmc", models.mmc(), "wait", until=10_000, warmup="auto"),
        replicated("ar, from 0", models.ar(start=0), None, until=1000, warmup="auto"),
        replicated("models/network_clinic.py", clinic(), "response", until=20_000, warmup="auto"),
        compared("mm1, load 0.6", (light, faster), until=2000, warmup="auto"),
        replicated("mm1, load 0.6", light, None, until=480),
        replicated("models/bank.py", bank(tellers=6), "time_in_bank", until=480),
        replicated("models/network_clinic.py", clinic(doctors=5), "doctor.wait", until=480),
        replicated("models/shop.py", shop(), "parts", until=480),
        replicated("README's bank", first_bank(tellers=6), "counter.wait", until=480),
        compared("mm1, load 0.6", (light, faster), until=480),
        *(
            case
            for count in (10, 30)
            for case in [
                replicated("models/periodic_inventory.py", stock(), None, replications=count),
                replicated("inventory", models.inventory(), None, replications=count),
                replicated("mm1, load 0.6", light, "utilization", until=480, replications=count),
                replicated("tutorial's call centre", calls(agents=7), "wait", replications=count),
            ]
        ),
        # The commands in the docstrings of models/, at the default precision.
        replicated("models/bank.py", bank(), None, until=480, relative=0.05),
        replicated("models/network_clinic.py", clinic(closing=480), "doctor.wait", relative=0.05),
        replicated("models/shop.py", shop(mechanics=2), "parts", until=2400, relative=0.05),
        replicated("models/periodic_inventory.py", stock(order_up_to=40), None, relative=0.05),
        replicated(
            "help desk",
            _from_page("docs/reference/modeling.md", "help_desk")(agents=3),
            None,
            until=480,
        ),
        replicated("models/shop.py", shop(), None, until=5000, warmup="auto"),
        stationary(0.8, 1, 20_000),
        stationary(0.8, 10, 2000),
        stationary(0.9, 50, 300),
        stationary(0.0, 30, 100),
    ]


class Tables:
    """Each public method prints one table. Bold marks a figure that is clearly too poor."""

    def __init__(self, seed: int, scale: float, workers: int, only: str) -> None:
        self._seed, self._scale, self._workers, self._only = seed, scale, workers, only

    def cycles(self) -> None:
        self._print_coverage(operations.cycles())

    def customers(self) -> None:
        self._print_coverage(operations.customers())

    def rare(self) -> None:
        self._print_coverage(operations.rare())

    def shifts(self) -> None:
        rows = (
            [case.name, _precision(case), *self._coverage(case, 0.95, SHIFT_TRIALS)]
            for case in self._chosen(operations.shifts())
        )
        print_table(["model", "precision", "coverage at 95%", "mean n"], rows)

    def left_waiting(self) -> None:
        self._print_warnings(operations.left_waiting())

    def warm_up(self) -> None:
        self._print_warnings(operations.warm_up())

    def false_alarms(self) -> None:
        def row(name: str, trials: list[Trial]) -> list[str]:
            share = _share(bool(each.warnings) for each in trials)
            return [name, _marked(share, share > MOST_FALSE_ALARMS), _commonest_warning(trials)]

        def rows() -> Iterator[list[str]]:
            everything: list[Trial] = []
            for case in self._chosen(sound_studies()):
                trials = self._watch(case, SOUND_TRIALS)
                everything += trials
                yield row(case.name, trials)
            if everything:
                yield row("all of these", everything)

        print_table(["study", "warned", "commonest warning"], rows())

    def first_check(self) -> None:
        cases = [
            Case(
                process.name,
                desim.replicate,
                process.source,
                {"outputs": process.output, "relative": precision},
                process.truth,
            )
            for process in [*processes.REPLICATION_SUITE, *processes.OTHER_REPLICATIONS]
            for precision in process.precisions[:1]
        ]

        def rows() -> Iterator[list[str]]:
            for case in self._chosen(cases):
                early = replace(case, options={**case.options, "initial": 20})
                cells = [*self._coverage(early, 0.95), *self._coverage(case, 0.95)]
                yield [case.name, _precision(case), *cells]

        columns = ["coverage with initial=20", "mean n", "coverage by default", "mean n"]
        print_table(["process", "precision", *columns], rows())

    def _print_coverage(self, cases: list[Case]) -> None:
        rows = (
            [case.name, _precision(case), *self._coverage(case, 0.90), *self._coverage(case, 0.95)]
            for case in self._chosen(cases)
        )
        columns = ["coverage at 90%", "mean n", "coverage at 95%", "mean n"]
        print_table(["model", "precision", *columns], rows)

    def _print_warnings(self, cases: list[Case]) -> None:
        def rows() -> Iterator[list[str]]:
            for case in self._chosen(cases):
                trials = self._watch(case, TRIALS)
                silent = _share(not (each.covered or each.warnings) for each in trials)
                yield [
                    case.name,
                    _precision(case),
                    f"{_share(each.covered for each in trials):.1%}",
                    f"{_share(bool(each.warnings) for each in trials):.1%}",
                    _marked(silent, silent > MOST_SILENT_MISSES),
                    f"{np.mean([each.n for each in trials]):,.0f}",
                ]

        columns = ["covered", "warned", "missed with no warning", "mean n"]
        print_table(["model", "precision", *columns], rows())

    def _coverage(self, case: Case, confidence: float, count: int = TRIALS) -> list[str]:
        trials = scaled_trials(count, self._scale)
        (found,) = desim.coverage(
            functools.partial(case.run, confidence=confidence),
            truth=case.truth,
            trials=trials,
            seed=self._cell_seed(case, confidence),
            workers=self._workers,
            progress=False,
        ).values()
        least = confidence - 2 * math.sqrt(confidence * (1 - confidence) / trials)
        return [_marked(found.value, found.value < least), f"{found.details['mean_n']:,.0f}"]

    def _watch(self, case: Case, trials: int) -> list[Trial]:
        sequence = np.random.SeedSequence(self._cell_seed(case, 0.95))
        seeds = sequence.generate_state(sized(scaled_trials(trials, self._scale), 1)).tolist()
        trial = functools.partial(watched_trial, case)
        if self._workers == 1:
            return list(map(trial, seeds))
        pool = loky.get_reusable_executor(
            loky.cpu_count() if self._workers == -1 else self._workers,
            env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
        return list(pool.map(trial, seeds, chunksize=5))

    def _chosen(self, cases: list[Case]) -> list[Case]:
        chosen = [case for case in cases if self._only.casefold() in case.name.casefold()]
        return list(map(_cut_short, chosen)) if IS_TINY else chosen

    def _cell_seed(self, case: Case, confidence: float) -> int:
        return zlib.crc32(f"{self._seed} {case.name} {_precision(case)} {confidence}".encode())


def _cut_short(case: Case) -> Case:
    budget = {}
    if case.study in (desim.steady_state, operations.steady_state_of):
        budget = {"max_observations": 2000}
    elif case.study in (desim.replicate, operations.comparison_of) and "relative" in case.options:
        budget = {"max_replications": 20}
    return replace(case, options={**case.options, **budget})


def _precision(case: Case) -> str:
    relative = case.options.get("relative")
    return "fixed data" if relative is None else f"±{relative * 100:g}%"


def _share(flags: Iterable[bool]) -> float:
    return float(np.mean(list(flags)))


def _marked(share: float, is_missed: bool) -> str:
    return f"**{share:.1%}**" if is_missed else f"{share:.1%}"


def _commonest_warning(trials: list[Trial]) -> str:
    """The start of it. Warnings that differ only in their figures count as one."""
    starts = Counter(
        " ".join(re.sub(r"\b\d+([,.]\d+)*", "N", warning).split()[:12])
        for trial in trials
        for warning in trial.warnings
    )
    return f"{starts.most_common(1)[0][0]} …" if starts else ""


def main() -> None:
    names = [name for name in vars(Tables) if not name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(names)}; all by default")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full trials")
    parser.add_argument("--workers", type=int, default=sized(-1, 1))
    parser.add_argument("--only", default="", metavar="TEXT", help="the rows whose names have this")
    options = parser.parse_args()
    for name in options.tables:
        if name not in names:
            parser.error(f"there is no table {name!r}; choose from {', '.join(names)}")
    tables = Tables(options.seed, options.scale, options.workers, options.only)
    for name in options.tables or names:
        print(f"## {name}\n", flush=True)
        getattr(tables, name)()


if __name__ == "__main__":
    main()
