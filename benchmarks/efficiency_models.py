"""Models on which control variates and many runs could go wrong, each with its true value."""

import math
import random

from coverage_processes import Process
from scipy import stats
from simpy.events import ProcessGenerator

import desim
from desim import distributions, models


def _single_server(
    env: desim.Environment, name: str, gap: object, work: object
) -> ProcessGenerator:
    desk = env.resource(name)
    while True:
        yield env.timeout(gap())
        env.process(desk.use(work()))


@desim.model
def many_desks(env: desim.Environment) -> None:
    """Twelve M/M/1 queues with 24 streams and 624 controls, of which few concern the first."""
    for number in range(12):
        gap = env.stream(f"gap {number}").exponential(mean=8.0 if number else 1.0)
        work = env.stream(f"work {number}").exponential(mean=0.5)
        env.process(_single_server(env, f"desk {number}", gap, work))


@desim.model
def changing(env: desim.Environment) -> ProcessGenerator:
    """One stream gives each job a mean of its own, and one of two families."""
    stream, kind = env.stream("work"), env.stream("kind").uniform()

    def work() -> float:
        size = kind()
        return stream.exponential(mean=2 * size)() if size < 0.5 else stream.uniform(0, 1.5)()

    return _single_server(env, "desk", env.stream("gap").exponential(mean=1.0), work)


@desim.model
def endless_variance(env: desim.Environment) -> ProcessGenerator:
    """Work is a Pareto draw with no finite variance, but is cut off at 2."""
    draw = env.stream("work").sample(_PARETO)
    gap = env.stream("gap").exponential(mean=1.0)
    return _single_server(env, "desk", gap, lambda: min(draw(), 2.0))


@desim.model
def unexplained(env: desim.Environment) -> ProcessGenerator:
    """The queue draws from `random`, and the streams only move a level that nothing reads."""
    noise, level = [env.stream(f"noise {x}").exponential(1) for x in range(4)], env.level("level")

    def work() -> float:
        level.set(sum(each() for each in noise))
        return random.expovariate(2.0)

    return _single_server(env, "desk", lambda: random.expovariate(1.0), work)


@desim.model
def unexplained_day(env: desim.Environment) -> None:
    for number in range(24):
        env.level(f"level {number % 3}").add(env.stream(f"noise {number}").exponential(1)())
    env.tally("value").record(random.expovariate(1.0))


@desim.model
def capped_day(env: desim.Environment, cv: float, cap: float) -> None:
    """The output follows its control until far out in the tail, and then stops."""
    env.tally("value").record(min(env.stream("size").lognormal(mean=1, std=cv)(), cap))


def _capped(cv: float, cap: float) -> Process:
    size = stats.lognorm(math.sqrt(math.log(1 + cv**2)), scale=(1 + cv**2) ** -0.5)
    name, truth = (
        f"a lognormal with cv {cv}, capped at {cap}",
        size.expect(ub=cap) + cap * size.sf(cap),
    )
    return Process(name, capped_day(cv, cap), truth, (0.1,))


@desim.model
def maintained(env: desim.Environment) -> None:
    """It stops for 20 of every 200 units of time, by timers, and declares no period."""
    made, work, is_up = env.counter("made"), env.stream("work").exponential(1.0), [True]

    def calendar() -> ProcessGenerator:
        while True:
            yield env.timeout(180 if is_up[0] else 20)
            is_up[0] = not is_up[0]

    def machine() -> ProcessGenerator:
        while True:
            yield env.timeout(work())
            made.add(is_up[0])

    env.process(calendar())
    env.process(machine())


def _wait(mean: float, square: float) -> float:
    """Pollaczek and Khinchine's formula, for one arrival in each unit of time."""
    return square / (2 * (1 - mean))


_PARETO = stats.pareto(1.5, scale=0.25)
_CUT_MEAN = 0.25 + 2 * 0.25**1.5 * (0.25**-0.5 - 2**-0.5)
_CUT_SQUARE = 0.25**2 + 4 * 0.25**1.5 * (math.sqrt(2) - 0.5)
_HEAVY = models.ggc(distributions.exponential(1.0), distributions.lognormal(0.6, 1.2), servers=1)

HARD_FOR_CONTROLS = [
    Process("24 streams and 24 levels", many_desks, 0.5, (0.05,), "desk 0.wait"),
    Process("a stream that changes", changing, _wait(5 / 8, 1 / 3 + 3 / 8), (0.05,), "desk.wait"),
    Process(
        "no finite variance", endless_variance, _wait(_CUT_MEAN, _CUT_SQUARE), (0.05,), "desk.wait"
    ),
    Process("controls that explain nothing", unexplained, 0.5, (0.05,), "desk.wait"),
    Process("lognormal service, cv 2", _HEAVY, _HEAVY.truth("wait"), (0.1,), "wait"),
]
HARD_DAYS = [
    Process("replications that they do not explain", unexplained_day, 1.0, (0.15,)),
    _capped(1, 3),
    _capped(2, 10),
]
HARD_FOR_MANY_RUNS = [
    Process("a cycle of timers", maintained, 0.9, (0.005,), "made"),
    Process("2,000 at the start", models.mm1(arrival_rate=0.8, initial=2000), 4.0, (0.05,), "wait"),
]
