"""Speed and memory of SimPy models on the compiled core, beside plain SimPy and other simulators.

desim's figures are whole studies, with their set-up, stopping rule, checks and result.
"""

import runpy
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import modeling_models as models
import modeling_peers as peers
from measuring import has_peer, print_table, sized

import desim
from desim.modeling.compiled.loading import why_missing
from desim.sources.base import Plan

ROUNDS = sized(11, 1)
# What every count is divided by.
SHRINK = sized(1, 50)
# A contender runs, and returns how many units of work it did and its answer.
Contender = Callable[[], tuple[int, float]]


def long_run(model: desim.Model, output: str, count: int, engine: str = "compiled") -> Contender:
    """The precision is out of reach, so that the budget sets the length."""

    def run() -> tuple[int, float]:
        options = {"relative": 1e-6, "max_observations": count // SHRINK, "engine": engine}
        found = desim.steady_state(model, outputs=output, seed=1, progress=False, **options)[output]
        return found.n, found.value

    return run


def days(model: desim.Model, output: str, count: int, **options: object) -> Contender:
    def run() -> tuple[int, float]:
        result = desim.replicate(
            model, outputs=output, replications=count // SHRINK, seed=1, progress=False, **options
        )
        return count // SHRINK, result[output].value

    return run


def race(title: str, contenders: Mapping[str, Contender]) -> None:
    """The first is the baseline. A ratio is the median of its rounds, in which all take turns."""
    rates, found = {name: [] for name in contenders}, {}
    for _ in range(ROUNDS + 1):
        for name, work in contenders.items():
            started = time.process_time()
            found[name] = work()
            rates[name].append(found[name][0] / (time.process_time() - started))
    base = next(iter(rates.values()))[1:]
    rows = []
    for name, (_, *own) in rates.items():  # The first round loads and compiles.
        ratios = [rate / other for rate, other in zip(own, base, strict=True)]
        speed = f"{float(f'{statistics.median(own):.3g}'):,.0f}"
        ratio = f"{statistics.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"
        rows.append([name, f"{found[name][0]:,}", f"{found[name][1]:.3g}", speed, ratio])
    print_table([title, "Count", "Answer", "Per second", "× the first row"], rows)


def speeds() -> None:
    banks: dict[str, Contender] = {
        "plain SimPy": lambda: models.plain_bank(50_000 // SHRINK),
        "desim": long_run(models.bank, "counter.wait", 500_000),
        "the plain script, on `desim.simpy`": lambda: models.plain_bank(
            400_000 // SHRINK, desim.simpy
        ),
        'desim, `engine="simpy"`': long_run(models.bank, "counter.wait", 50_000, "simpy"),
        "desim, with SimPy's own `Resource`": long_run(models.mixed_bank, "wait", 100_000),
    }
    if has_peer("salabim"):
        banks["salabim"] = lambda: peers.with_salabim(10_000 // SHRINK)
    if has_peer("ciw"):
        banks["Ciw"] = lambda: peers.with_ciw(20_000 // SHRINK)
    if has_peer("cimba"):
        import cimba_models

        banks["cimba, a process for each customer"] = lambda: cimba_models.bank(100_000 // SHRINK)
    race("The bank: customers, mean wait", banks)
    race(
        "Callers who hang up: callers, mean wait",
        {
            "plain SimPy": lambda: models.plain_callers(30_000 // SHRINK),
            "desim": long_run(models.callers, "wait", 300_000),
        },
    )
    race(
        "The tutorial: days, `wait.p90`",
        {
            "plain SimPy": lambda: models.plain_days(60 // SHRINK),
            "desim": days(models.call_centre, "wait.p90", 300),
        },
    )
    for file, name, output, count in [
        ("emergency_department", "department", "urgent", 5_000),
        ("production_line", "line", "parts", 6_000),
        ("shop", "shop", "parts", 150_000),
    ]:
        model = runpy.run_path(str(Path(__file__).parents[1] / f"models/{file}.py"))[name]
        race(
            f"`models/{file}.py`: `{output}`",
            {
                '`engine="simpy"`': long_run(model, output, count, "simpy"),
                "compiled": long_run(model, output, 8 * count),
            },
        )
    race(
        "Replications of ten customers: replications, mean wait",
        {
            '`engine="simpy"`': days(models.bank, "counter.wait", 1000, until=10, engine="simpy"),
            "compiled": days(models.bank, "counter.wait", 1000, until=10),
        },
    )


def rows_not_kept(count: int) -> None:
    """A study keeps each replication's row of results. This shows what else remains."""
    replication = models.callers.prepare(Plan(seed=1, until=100, details=True))
    for index in range(count // SHRINK):
        replication(index)


MEMORY = {
    "callers in one run": (500_000, lambda n: long_run(models.callers, "wait", n)()),
    "replications": (500, lambda n: days(models.callers, "wait", n, until=100)()),
    "more replications": (5_000, lambda n: days(models.callers, "wait", n, until=100)()),
    "the same, with no results kept": (5_000, rows_not_kept),
}


def peak_megabytes(case: str, count: int) -> float:
    """The largest resident size of a new process."""
    command = [sys.executable, __file__, case, str(count)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def own_peak_megabytes() -> float:
    # getrusage would count the parent's peak as well.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def memory() -> None:
    print_table(
        ["Callers who hang up", "Count", "Peak MB", "Peak MB at ten times the count"],
        (
            [case, f"{count:,}", *(f"{peak_megabytes(case, n):.1f}" for n in (count, 10 * count))]
            for case, (count, _) in MEMORY.items()
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    if reason := why_missing():
        sys.exit(reason)
    if len(sys.argv) == 1:
        speeds()
        memory()
    else:
        MEMORY[sys.argv[1]][1](int(sys.argv[2]))
        print(own_peak_megabytes())
