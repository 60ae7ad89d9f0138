"""Customers a second: the compiled engine beside SimPy, Ciw and cimba, on one core.

Run it with no arguments. desim's figures are whole studies, stopping rule included.
"""

import os
import random
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping

import simpy
from measuring import best_seconds, has_peer, print_table, sized
from modeling_models import ARRIVAL_RATE
from simpy.events import ProcessGenerator

import desim
from desim import models
from desim.sources.base import Source

# What every count is divided by.
SHRINK = sized(1, 50)
# A contender runs, and returns how many customers it served and their mean wait or response.
Contender = Callable[[], tuple[int, float]]


def plain_simpy(customers: int, seed: int = 1) -> tuple[int, float]:
    """A process for each customer, and a Resource."""
    env, draw, waits = simpy.Environment(), random.Random(seed).expovariate, []
    server, done = simpy.Resource(env), env.event()

    def customer() -> ProcessGenerator:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            if len(waits) == customers:
                done.succeed()
            yield env.timeout(draw(1.0))

    def door() -> ProcessGenerator:
        while True:
            yield env.timeout(draw(ARRIVAL_RATE))
            env.process(customer())

    env.process(door())
    env.run(until=done)
    return customers, sum(waits) / customers


def plain_simpy_replications(count: int) -> tuple[int, float]:
    return 500 * count, sum(plain_simpy(500, seed)[1] for seed in range(count)) / count


def with_ciw(customers: int) -> tuple[int, float]:
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVAL_RATE)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[1],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(customers)
    waits = [record.waiting_time for record in run.get_all_records()]
    return len(waits), sum(waits) / len(waits)


def long_run(source: Source, output: str, **options: object) -> tuple[int, float]:
    options = {"outputs": [output], "relative": 0.01, **options}
    options |= sized({}, {"max_observations": 2000})
    estimate = desim.steady_state(source, seed=1, progress=False, **options)[output]
    return estimate.n, estimate.value


def replications(count: int, engine: str) -> tuple[int, float]:
    result = desim.replicate(
        models.mm1(customers=500), replications=count, seed=1, engine=engine, progress=False
    )
    return 500 * count, result["wait"].value


def race(title: str, contenders: Mapping[str, Contender], baselines: Mapping[str, str]) -> None:
    """`baselines` maps a column's heading to the contenders' names that begin with its value."""
    found = {}
    seconds = best_seconds(
        {name: lambda name=name: found.update({name: contenders[name]()}) for name in contenders}
    )
    rates = {name: found[name][0] / seconds[name] for name in contenders}
    bases = {
        heading: max(own)
        for heading, start in baselines.items()
        if (own := [rate for name, rate in rates.items() if name.startswith(start)])
    }
    print_table(
        [title, "Customers", "Mean", "Seconds", "Customers a second", *bases],
        (
            [
                name,
                f"{found[name][0]:,}",
                f"{found[name][1]:.2f}",
                f"{seconds[name]:.2f}",
                f"{float(f'{rate:.3g}'):,.0f}",
                *(f"{rate / base:.3g}" for base in bases.values()),
            ]
            for name, rate in rates.items()
        ),
    )


def both_engines(title: str, source: Source, output: str, relative: float, most: int) -> None:
    contenders = {
        "SimPy engine": lambda: long_run(source, output, engine="simpy", max_observations=most),
        f"compiled, ±{relative:.1%}": lambda: long_run(source, output, relative=relative),
    }
    race(title, contenders, {"× SimPy engine": "SimPy"})


def start_up(model: str) -> list[str]:
    """The CPU time of a small study in a new process: with an empty cache, then a full one."""
    study = f"import desim; desim.steady_state(desim.models.{model}(), relative=0.3, seed=1)"
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started = sum(os.times()[2:4])
            environment = os.environ | sized({"NUMBA_CACHE_DIR": cache}, {})
            subprocess.run([sys.executable, "-c", study], env=environment, check=True)
            seconds.append(f"{sum(os.times()[2:4]) - started:.1f}")
    return seconds


def main() -> None:
    # The SimPy engine is cut short by a budget, since ±1% would take it minutes.
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    queue = models.mm1(arrival_rate=ARRIVAL_RATE)
    contenders: dict[str, Contender] = {"plain SimPy": lambda: plain_simpy(100_000 // SHRINK)}
    if has_peer("ciw"):
        contenders["Ciw"] = lambda: with_ciw(30_000 // SHRINK)
    if has_peer("cimba"):
        from cimba_models import CimbaContainer, CimbaStore, single_server

        contenders["cimba, Store"] = lambda: single_server(CimbaStore, 3_000_000 // SHRINK)
        contenders["cimba, Container"] = lambda: single_server(CimbaContainer, 3_000_000 // SHRINK)
    contenders |= {
        "SimPy engine": lambda: long_run(queue, "wait", engine="simpy", max_observations=100_000),
        "compiled, `wait` to ±1%": lambda: long_run(queue, "wait"),
        "compiled, all three outputs to ±1%": lambda: long_run(queue, "wait", outputs=None),
        "compiled, LIFO `wait` to ±1%": lambda: long_run(queue(discipline="lifo"), "wait"),
    }
    race("M/M/1", contenders, {"× plain SimPy": "plain", "× fastest cimba": "cimba"})
    both_engines("Tandem, total wait", models.tandem(), "wait", 0.01, 50_000)
    both_engines("Time-sharing, response", models.time_sharing(), "response", 0.005, 25_000)
    contenders = {
        "plain SimPy": lambda: plain_simpy_replications(150 // SHRINK),
        "SimPy engine": lambda: replications(150 // SHRINK, "simpy"),
        "compiled": lambda: replications(10_000 // SHRINK, "compiled"),
    }
    baselines = {"× plain SimPy": "plain", "× SimPy engine": "SimPy"}
    race("Replications of 500 customers", contenders, baselines)
    print_table(
        ["A small study in a new process", "Seconds the first time", "Seconds from the cache"],
        [["`mm1` (recursion)", *start_up("mm1")], ["`mmc` (event loop)", *start_up("mmc")]],
    )


if __name__ == "__main__":
    main()
