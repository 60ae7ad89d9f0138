"""What desim costs: an M/M/1 under steady_state beside the same model in plain SimPy."""

import random
import statistics
import subprocess
import sys
import warnings
from collections.abc import Callable

import simpy
from measuring import best_seconds, print_table
from simpy.events import ProcessGenerator

import desim

CUSTOMERS = 100_000
ARRIVAL_RATE = 0.9


def plain_simpy(customers: int) -> float:
    env = simpy.Environment()
    server, waits = simpy.Resource(env), []

    def customer() -> ProcessGenerator:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(1.0))

    def door() -> ProcessGenerator:
        while True:
            yield env.timeout(random.expovariate(ARRIVAL_RATE))
            env.process(customer())

    random.seed(1)
    env.process(door())
    env.run(until=customers / ARRIVAL_RATE)
    return statistics.fmean(waits)


@desim.model
def with_tally(env: desim.Environment) -> ProcessGenerator:
    server, waits = simpy.Resource(env), env.tally("wait")
    gap = env.stream("arrivals").exponential(rate=ARRIVAL_RATE)
    service = env.stream("service").exponential(mean=1.0)

    def customer() -> ProcessGenerator:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.record(env.now - arrived)
            yield env.timeout(service())

    while True:
        yield env.timeout(gap())
        env.process(customer())


@desim.model
def with_resource(env: desim.Environment) -> ProcessGenerator:
    server = env.resource("server")
    gap = env.stream("arrivals").exponential(rate=ARRIVAL_RATE)
    service = env.stream("service").exponential(mean=1.0)

    def customer() -> ProcessGenerator:
        with server.request() as turn:
            yield turn
            yield env.timeout(service())

    while True:
        yield env.timeout(gap())
        env.process(customer())


def study(model: Callable[..., object], output: str, customers: int) -> None:
    """Ask for a precision out of reach, so that the budget sets the length."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", desim.StatisticalWarning)
        result = desim.steady_state(
            model, outputs=output, relative=1e-3, max_observations=customers, seed=1, progress=False
        )
    if result[output].n != customers:
        raise RuntimeError(f"The study ran {result[output].n} customers, not {customers}.")


CONTENDERS: dict[str, Callable[[int], object]] = {
    "plain SimPy, `random` and a list": plain_simpy,
    "desim, with a tally": lambda customers: study(with_tally, "wait", customers),
    "desim, with `env.resource`": lambda customers: study(with_resource, "server.wait", customers),
}


def peak_megabytes(contender: str, customers: int) -> float:
    """The largest resident size of a new process that runs one contender."""
    command = [sys.executable, __file__, contender, str(customers)]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


def own_peak_megabytes() -> float:
    # getrusage would count the parent's peak as well.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def main() -> None:
    for work in CONTENDERS.values():
        work(5_000)
    seconds = best_seconds(
        {name: lambda work=work: work(CUSTOMERS) for name, work in CONTENDERS.items()}, rounds=4
    )
    plain = next(iter(seconds.values()))
    sizes = (CUSTOMERS // 2, 5 * CUSTOMERS)
    print_table(
        ["Model", "Customers a second", "× plain SimPy", *(f"Peak MB, {n:,}" for n in sizes)],
        (
            [name, f"{CUSTOMERS / spent:,.0f}", f"{plain / spent:.2f}"]
            + [f"{peak_megabytes(name, size):.1f}" for size in sizes]
            for name, spent in seconds.items()
        ),
    )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        CONTENDERS[sys.argv[1]](int(sys.argv[2]))
        print(own_peak_megabytes())
