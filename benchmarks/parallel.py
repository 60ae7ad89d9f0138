"""What workers, Dask and the store cost. It needs two idle cores.

Run it with `python benchmarks/parallel.py`.
"""

import functools
import itertools
import math
import multiprocessing
import os
import resource
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from measuring import best_seconds, print_table, sized

import desim
from desim.sources.turns import StudyRuns, undisturbed

REPLICATION_SECONDS = sized(0.02, 0.002)
REPLICATIONS = sized(400, 20)
BARE_BATCH = sized(25, 10)
ROUNDS = 6
STORE_ROUNDS = sized(40, 2)
CHEAP_COUNTS = sized((100_000, 1_000_000), (100, 1_000))

warnings.simplefilter("ignore", desim.StatisticalWarning)


@desim.model
def queue(env: desim.Environment) -> Any:
    server = env.resource("server", capacity=1)
    gap = env.stream("arrivals").exponential(mean=1.0)
    service = env.stream("service").exponential(mean=0.8)

    def customer(need: float) -> Any:
        with server.request() as turn:
            yield turn
            yield env.timeout(need)

    while True:
        yield env.timeout(gap())
        env.process(customer(service()))


def cheap(seed: int) -> float:
    return seed / 2**32


def study(until: float, replications: int = REPLICATIONS, seed: int = 1, **options: Any) -> Any:
    return desim.replicate(
        queue, until=until, replications=replications, seed=seed, progress=False, **options
    )


def calibrated_length() -> float:
    """The simulated time at which a replication takes REPLICATION_SECONDS on this machine."""
    seconds = best_seconds({"trial": lambda: study(1000, 10)})["trial"]
    return round(1000 * REPLICATION_SECONDS / (seconds / 10), -1)


def bare_batch(until: float, seed: int) -> None:
    study(until, BARE_BATCH, seed)


def bare_pool(until: float) -> None:
    """The most that two cores give: forked, so with nothing to import, and with no results."""
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as pool:
        list(pool.map(bare_batch, itertools.repeat(until), range(REPLICATIONS // BARE_BATCH)))


def cpu_seconds(client: Any) -> float:
    """Of this process, of its children that have ended, and of a cluster's workers."""
    return sum(os.times()[:4]) + (sum(client.run(time.process_time).values()) if client else 0)


def time_workers(folder: Path) -> None:
    from distributed import Client, LocalCluster

    until, answers, fresh = calibrated_length(), [], itertools.count()

    def run(**options: Any) -> None:
        answers.append(study(until, **options).to_dict())

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        contenders = {
            "one process": run,
            "one process, with a store": lambda: run(store=folder / f"{next(fresh)}.db"),
            "bare pool of 2": lambda: bare_pool(until),
            "workers=2": lambda: run(workers=2),
            "workers=2, with a store": lambda: run(workers=2, store=folder / f"{next(fresh)}.db"),
            "Dask, 2 workers": lambda: run(executor=client),
        }
        cpu: dict[str, list[float]] = {name: [] for name in contenders}

        def metered(name: str, work: Callable[[], None]) -> None:
            before = cpu_seconds(client if name.startswith("Dask") else None)
            work()
            cpu[name].append(cpu_seconds(client if name.startswith("Dask") else None) - before)

        timed = {name: functools.partial(metered, name, work) for name, work in contenders.items()}
        seconds = best_seconds(timed, rounds=ROUNDS, clock=time.perf_counter)
    if any(each != answers[0] for each in answers):
        raise SystemExit("The answers differ.")

    def row(name: str, peer: str | None = None) -> list[str]:
        beside = f"{seconds[name] / seconds[peer] - 1:+.1%} against {peer}" if peer else ""
        figures = seconds[name], min(cpu[name]), seconds["one process"] / seconds[name]
        return [name, *(f"{each:.2f}" for each in figures), beside]

    rows = [
        row("one process"),
        row("one process, with a store", "one process"),
        row("bare pool of 2"),
        row("workers=2", "bare pool of 2"),
        row("workers=2, with a store", "workers=2"),
        row("Dask, 2 workers", "workers=2"),
    ]
    print_table(
        [f"{REPLICATIONS} replications", "Seconds", "CPU seconds", "Speed-up", "Extra time"], rows
    )


def time_store(folder: Path) -> None:
    """A cost of a few percent is lost in the machine's drift, which short paired runs cancel."""
    until, fresh = calibrated_length(), itertools.count()

    def seconds(is_stored: bool) -> float:
        store = folder / f"paired-{next(fresh)}.db" if is_stored else None
        started = time.perf_counter()
        study(until, REPLICATIONS // 4, store=store)
        return time.perf_counter() - started

    extra = []
    for _ in range(STORE_ROUNDS):
        before, first, second, after = map(seconds, (False, True, True, False))
        extra.append((first + second) / (before + after) - 1)
    error = statistics.stdev(extra) / len(extra) ** 0.5
    row = ["one process, with a store", f"{statistics.mean(extra):+.1%}", f"{error:.1%}"]
    print_table([f"{REPLICATIONS // 4} replications", "Extra time", "Standard error"], [row])


def count_checks(folder: Path) -> None:
    """How often the model is called beyond the replications that the study lacked."""
    log = folder / "calls"

    def logged(seed: int) -> float:
        with open(log, "a") as file:
            file.write(".")
        return cheap(seed)

    def row(name: str, stored: int = 0, **options: Any) -> list[str]:
        log.write_text("")
        result = desim.replicate(logged, seed=1, progress=False, **options)
        new = result["value"].n - stored
        return [name, f"{new:,}", f"{len(log.read_text()) - new:,}"]

    store = folder / "checks.db"
    rows = [
        row("a fixed count", replications=400),
        row("a precision", relative=0.05),
        row("workers=2", replications=400, workers=2),
        row("a new store", replications=400, store=store),
        row("the same again", 400, replications=400, store=store),
        row("continued from the store", 400, replications=800, store=store),
    ]
    print_table(["Study of a plain function", "Replications run", "Checks"], rows)


def peak_megabytes() -> float:
    # On Linux, ru_maxrss starts at the parent's peak.
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def cheap_study(count: int, options: dict[str, Any]) -> tuple[float, float]:
    """Seconds, and the growth in this process's peak memory."""
    desim.replicate(cheap, replications=10, progress=False)
    memory, started = peak_megabytes(), time.perf_counter()
    desim.replicate(cheap, replications=count, seed=1, progress=False, **options)
    return time.perf_counter() - started, peak_megabytes() - memory


def time_scaling(folder: Path) -> None:
    def row(name: str, workers: int = 1, stored: bool = False) -> list[str]:
        measured = []
        for count in CHEAP_COUNTS:
            options = {
                "workers": workers,
                "store": folder / f"cheap-{count}.db" if stored else None,
            }
            with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as fresh:
                measured.append(fresh.submit(cheap_study, count, options).result())
        (short, small), (long, large) = measured
        times = f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}"
        return [name, *times, f"{small:.1f}", f"{large:.1f}", f"{large / (small or math.nan):.1f}"]

    seconds, megabytes = ([f"{unit}, {count:,}" for count in CHEAP_COUNTS] for unit in ("s", "MB"))
    rows = [
        row("one process"),
        row("one process, with a store", stored=True),
        row("resumed from that store", stored=True),
        row("workers=2", workers=2),
    ]
    print_table(["Cheap replications", *seconds, "Ratio", *megabytes, "Ratio"], rows)


def sweep_growth(workers: int) -> float:
    """The growth in this process's peak memory, over a sweep of 40 points that share 20 MB."""
    data = np.ones(sized(2_500_000, 40))

    def model(seed: int, k: int = 0) -> float:
        return data[k] + seed / 2**32

    desim.sweep(model, {"k": range(2)}, replications=4, progress=False)
    memory = peak_megabytes()
    desim.sweep(model, {"k": range(40)}, replications=4, workers=workers, progress=False)
    return peak_megabytes() - memory


def measure_fixed_costs() -> None:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as fresh:
        growth = fresh.submit(sweep_growth, 2).result()
    runs, count = StudyRuns(), 10_000
    seeding = best_seconds({"": lambda: [undisturbed(int, runs, i) for i in range(count)]})[""]
    rows = [
        ["Sweep of 40 points over 20 MB with workers=2: extra memory", f"{growth:.0f} MB"],
        ["Seeding and restoring the global generators", f"{seeding / count * 1e6:.0f} µs"],
    ]
    print_table(["Cost", "Measured"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        time_workers(Path(scratch))
        time_store(Path(scratch))
        count_checks(Path(scratch))
        time_scaling(Path(scratch))
    measure_fixed_costs()
