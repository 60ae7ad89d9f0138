"""How a study's time grows with its outputs, and how far a study overruns `max_seconds`."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from measuring import best_seconds, print_table, sized

import desim

FEW, BUDGET, REPLICATION = sized(100, 2), sized(2.0, 0.05), sized(0.05, 0.001)


@desim.model
def plant(env: desim.Environment, machines: int, speed: float = 1.0) -> None:
    gap, work = env.stream("gap").exponential(1.0), env.stream("work").exponential(0.8 / speed)

    def feed(machine: Any) -> Iterator[Any]:
        while True:
            env.process(machine.use(work()))
            yield env.timeout(gap())

    for number in range(machines):
        env.process(feed(env.resource(f"machine {number}")))


SHORT = {"until": 5, "replications": 5, "seed": 1}
WIDE: dict[str, Callable[[Any], object]] = {
    "`replicate`": lambda model: desim.replicate(model, **SHORT),
    "`replicate`, with 300 jobs a resource": lambda model: desim.replicate(
        model, until=300, replications=2, seed=1
    ),
    "`steady_state`": lambda model: desim.steady_state(model, max_observations=50, seed=1),
    "`compare`": lambda model: desim.compare(model, model(speed=1.1), **SHORT),
    "`sweep`": lambda model: desim.sweep(model, {"speed": [1, 2]}, **SHORT),
}


def growth(name: str) -> list[str]:
    WIDE[name](plant(1))  # Imports what it needs.
    studies = {str(n): functools.partial(WIDE[name], plant(n)) for n in (FEW, 10 * FEW)}
    few, many = best_seconds(studies, rounds=5).values()
    return [name, f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"]


@desim.model
def bank(env: desim.Environment, gap: float = 1.0, work: float = 4.0, pause: float = 0.0) -> Any:
    time.sleep(pause)
    counter = env.resource("counter", capacity=5)
    gaps, works = env.stream("gap").exponential(gap), env.stream("work").exponential(work)
    while True:
        yield env.timeout(gaps())
        env.process(counter.use(works()))


SLOW, WORKS, WAIT = bank(pause=REPLICATION), [3 + n / 20 for n in range(20)], "counter.wait"
FINE = {"outputs": WAIT, "relative": 1e-3}
BOUNDED: dict[str, Callable[..., object]] = {
    "replicate": functools.partial(desim.replicate, SLOW, **FINE),
    "steady_state": functools.partial(desim.steady_state, SLOW, **FINE),
    "compare": functools.partial(desim.compare, SLOW, SLOW(work=4.1), **FINE),
    "select_best": functools.partial(
        desim.select_best,
        {each: SLOW(work=each) for each in WORKS},
        output=WAIT,
        goal="min",
        indifference=1e-3,
    ),
    "sweep": functools.partial(desim.sweep, SLOW, {"work": WORKS}, **FINE),
    "response_surface": functools.partial(
        desim.response_surface, SLOW, {"gap": (1, 1.2), "work": (3, 4)}, output=WAIT, relative=1e-3
    ),
    "optimize": functools.partial(
        desim.optimize, SLOW, {"work": WORKS}, minimize=WAIT, indifference=1e-3
    ),
}


def overrun(name: str) -> list[str]:
    def seconds(lengths: dict[str, Any] | None, workers: int | None) -> str:
        if lengths is None:
            return ""
        started = time.monotonic()
        BOUNDED[name](**lengths, workers=workers, max_seconds=BUDGET, seed=1)
        return f"{time.monotonic() - started:.2f}"

    piloted = None if name == "steady_state" else {"until": 200, "warmup": "auto"}
    steady = {"replicate": None, "steady_state": {"runs": "many"}}.get(
        name, {"study": "steady_state"}
    )
    counts = sized((None, 2), (None, None))
    return [f"`{name}`", *(seconds(each, count) for each in (piloted, steady) for count in counts)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    columns = ["Study", f"CPU seconds for {FEW} resources", f"For {10 * FEW:,}", "Ratio"]
    print_table(columns, map(growth, WIDE))
    columns = ["Study", '`warmup="auto"`', "On two workers", "Steady state", "On two workers"]
    print_table(columns, map(overrun, BOUNDED))
