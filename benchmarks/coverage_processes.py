"""The processes of the coverage study, each with its true value.

The two suites have a known limit of n · Var(mean), from which the ideal sample size follows.
The others are there to show whether the rules hold away from the suites.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal, stats

from desim import distributions, models

BLOCK = 8192


@dataclass(frozen=True)
class Process:
    """`source` is a model, a function of a seed, or a generator function of a seed.

    The trials' seeds come from `name`, so changing it changes the measured figures. To reword a
    row of a table, give `label`, which is printed in its place.
    """

    name: str
    source: Any
    truth: float
    precisions: tuple[float, ...]
    output: str = "value"
    variance: float | None = None
    label: str = ""


def stream(draw: Callable[..., Iterator[np.ndarray]]) -> Callable[..., Any]:
    """Turn `draw(generator, ...)` into a function from its parameters to a function of a seed."""

    def bind(*arguments: float) -> Callable[[int], Iterator[np.ndarray]]:
        def blocks(seed: int) -> Iterator[np.ndarray]:
            yield from draw(np.random.default_rng(seed), *arguments)

        return blocks

    return bind


@stream
def autoregressive(
    generator: np.random.Generator, mean: float, phi: float, std: float, noise: float = 0.0
) -> Iterator[np.ndarray]:
    """A stationary AR(1) with the given standard deviation, under white noise."""
    state = np.array([phi * std * generator.normal()])
    scale = std * math.sqrt(1 - phi * phi)
    while True:
        slow, state = signal.lfilter([scale], [1, -phi], generator.normal(size=BLOCK), zi=state)
        yield slow + (generator.normal(mean, noise, BLOCK) if noise else mean)


@stream
def on_and_off(generator: np.random.Generator, off: float, on: float) -> Iterator[np.ndarray]:
    while True:
        lengths = generator.geometric(np.tile([1 / off, 1 / on], 8))
        yield np.repeat(np.tile([0.0, 1.0], 8), lengths)


@stream
def rare(generator: np.random.Generator, chance: float) -> Iterator[np.ndarray]:
    while True:
        yield generator.random(BLOCK) < chance


@stream
def waits(generator: np.random.Generator, load: float) -> Iterator[np.ndarray]:
    """M/M/1 waits with service rate 1, by Lindley's recursion; at any load, however high."""
    wait = 0.0
    while True:
        steps = generator.exponential(1, BLOCK) - generator.exponential(1 / load, BLOCK)
        walk = wait + steps.cumsum()
        block = walk - np.minimum(np.minimum.accumulate(walk), 0)
        wait = block[-1]
        yield block


@stream
def drifting(generator: np.random.Generator, slope: float, step: float) -> Iterator[np.ndarray]:
    """Unit noise around 100, plus a trend and a random walk."""
    level = 100.0
    while True:
        path = level + generator.normal(slope, step, BLOCK).cumsum()
        level = path[-1]
        yield path + generator.normal(size=BLOCK)


@stream
def fading(generator: np.random.Generator, start: float, time: float) -> Iterator[np.ndarray]:
    """Unit noise around 1, plus a transient."""
    for first in range(0, 10**12, BLOCK):
        yield generator.normal(1, 1, BLOCK) + start * np.exp(
            -np.arange(first, first + BLOCK) / time
        )


def mapped(source: Callable[[int], Iterator[np.ndarray]], change: Callable[..., Any]) -> Any:
    def blocks(seed: int) -> Iterator[np.ndarray]:
        yield from map(change, source(seed))

    return blocks


@functools.cache
def _generator() -> np.random.Generator:
    return np.random.Generator(np.random.Philox())


def drawn(draw: Callable[[np.random.Generator], float]) -> Callable[[int], float]:
    """A replication from one draw. Rekeying a counter-based generator is the cheapest seeding."""

    def replication(seed: int) -> float:
        generator = _generator()
        generator.bit_generator.state = {
            "bit_generator": "Philox",
            "state": {"counter": (0, 0, 0, 0), "key": (seed, 0)},
            "buffer": (0, 0, 0, 0), "buffer_pos": 4, "has_uint32": 0, "uinteger": 0,
        }  # fmt: skip
        return float(draw(generator))

    return replication


def _with_theory(name: str, model: Any, output: str, *precisions: float) -> Process:
    return Process(name, model, model.truth(output), precisions, output)


_QUEUES, _SHORT = (0.15, 0.075, 0.0375), (0.30, 0.15, 0.05)
_BUSY = models.mm1(arrival_rate=0.9, service_rate=1.0)
_EIGHTY = models.mm1(arrival_rate=1.0, service_rate=1.25)

STEADY_SUITE = [
    Process("M/M/1, load 0.9", _BUSY, 9, _QUEUES, "wait", 35_901),
    Process("the same, 113 at the start", _BUSY(initial=113), 9, _QUEUES, "wait", 35_901),
    Process("M/M/1 LIFO", _EIGHTY(discipline="lifo"), 3.2, _QUEUES, "wait", 1_265),
    Process("M/H2/1", models.mh21(), 8, _QUEUES, "wait", 24_600),
    Process("three in tandem", models.tandem(), 107 / 6, _QUEUES, "wait", 80_800),
    Process("time-sharing", models.time_sharing(), 8.244, _QUEUES, "response", 1_090),
    Process(
        "AR(1), 0.995, from 0",
        models.ar(phi=0.995, mean=100, start=0),
        100,
        (0.02, 0.01, 0.005),
        variance=40_000,
    ),
]

REPLICATION_SUITE = [
    Process(
        "M/M/1, first 25",
        models.mm1(arrival_rate=1.0, service_rate=1 / 0.9, customers=25),
        2.124489,
        _SHORT,
        "wait",
        2.95,
    ),
    Process("reliability", models.reliability(), 7 / 9, _SHORT, "lifetime", 2.10),
    Process("normal", drawn(lambda g: g.normal(-10, 5)), -10, _SHORT, variance=25),
]

_POISSON = distributions.exponential(mean=1.0)
OTHER_RUNS = [
    _with_theory(
        "lognormal service, cv 2",
        models.ggc(_POISSON, distributions.lognormal(mean=0.6, std=1.2), servers=1),
        "wait",
        0.15,
    ),
    _with_theory(
        "Pareto service, shape 3.2",
        models.ggc(_POISSON, stats.pareto(3.2, scale=0.4), servers=1),
        "wait",
        0.10,
    ),
    _with_theory("M/M/5, load 0.8", models.mmc(4.0, 1.0, servers=5), "wait", 0.15),
    _with_theory("M/M/1, 2,000 at the start", _EIGHTY(initial=2000), "wait", 0.10),
    _with_theory("queue length, by time", _EIGHTY, "queue", 0.15),
    _with_theory("utilization, by time", _EIGHTY, "utilization", 0.05),
    Process("transient under noise", fading(1.0, 1000), 1, (0.02,)),
    Process(
        "0/1, spells of 300 and 700",
        on_and_off(700, 300),
        0.3,
        (0.20,),
        label="0/1, on for 300 and off for 700",
    ),
    Process("slow part, 95% of the variance", autoregressive(1, 0.999, 0.1, 1), 1, (0.1, 0.025)),
    Process("slow part, 67% of the variance", autoregressive(1, 0.999, 0.032, 1), 1, (0.05, 0.01)),
    Process("AR(1), -0.9", autoregressive(1, -0.9, 3), 1, (0.01,)),
    Process("negated waits", mapped(waits(0.8), np.negative), -4, (0.15,)),
    Process("events, 1 in 1,000", rare(0.001), 0.001, (0.25,)),
    Process("waits over 20", mapped(waits(0.8), lambda w: w > 20), 0.8 * math.exp(-4), (0.40,)),
    Process("independent normal", autoregressive(1, 0.0, 1), 1, (0.05,)),
]

OTHER_REPLICATIONS = [
    Process("lognormal, σ = 1", drawn(lambda g: g.lognormal(0, 1)), math.exp(0.5), (0.2,)),
    Process("lognormal, σ = 1.5", drawn(lambda g: g.lognormal(0, 1.5)), math.exp(1.125), (0.3,)),
    Process("Pareto, shape 3", drawn(lambda g: 1 + g.pareto(3)), 1.5, (0.1,)),
    Process("negated exponential", drawn(lambda g: -g.exponential()), -1, (0.2,)),
    Process("events, 1 in 50", drawn(lambda g: g.random() < 0.02), 0.02, (0.5,)),
    Process("10, but 60 once in 50", drawn(lambda g: 10 + 50 * (g.random() < 0.02)), 11, (0.1,)),
    Process(
        "10 ± 1, but 50 more once in 50",
        drawn(lambda g: g.normal(10, 1) + 50 * (g.random() < 0.02)),
        11,
        (0.1,),
    ),
]


def _mm1_statistics(source: Any, output: str, precisions: tuple[float, ...]) -> list[Process]:
    """P(wait > x) = 0.8 exp(-x / 4) with arrival rate 1 and mean service 0.8."""
    truths = {f"p{p}": 4 * math.log(0.8 / (1 - p / 100)) for p in (50, 90, 99)}
    truths["std"] = math.sqrt(0.8 * 32 - 3.2**2)
    return [
        Process(f"M/M/1 wait, {name}", source, truth, precisions, f"{output}:{name}")
        for name, truth in truths.items()
    ]


RUN_STATISTICS = _mm1_statistics(_EIGHTY, "wait", (0.15,))
# Independent draws from the same distribution of waits, a fifth of them tied at zero.
REPLICATION_STATISTICS = _mm1_statistics(
    drawn(lambda g: 4 * max(g.exponential() + math.log(0.8), 0)), "value", (0.2,)
)

UNSETTLED = {
    "M/M/1, load 1.2": waits(1.2),
    "M/M/1, load 1.01": waits(1.01),
    "M/M/1, load 1": waits(1.0),
    "trend of 0.001 a step": drifting(1e-3, 0.0),
    "trend of 0.0001 a step": drifting(1e-4, 0.0),
    "random walk": drifting(0.0, 1.0),
    "random walk under noise 30 times its step": drifting(0.0, 1 / 30),
}
