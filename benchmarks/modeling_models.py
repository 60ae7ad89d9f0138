"""Models with a process for each customer, each written for desim and in plain SimPy.

The plain ones draw from `random`, keep their waits in a list, and return its length and mean.
"""

import bisect
import math
import random
import statistics
from typing import Any

import simpy
from simpy.events import ProcessGenerator

import desim

TELLERS, MEAN_SERVICE = 5, 4.0
# That of the M/M/1 queue in engines.py.
ARRIVAL_RATE = 0.9
AGENTS, MEAN_PATIENCE = 4, 5.0
DAY_AGENTS, CLOSING = 8, 480
CALL_RATES = {0: 0.6, 180: 1.8, 300: 0.6}


@desim.model
def bank(env: desim.Environment) -> ProcessGenerator:
    """The README's."""
    counter = env.resource("counter", capacity=TELLERS)
    gap = env.stream("arrivals").exponential(mean=1.0)
    service = env.stream("service").exponential(mean=MEAN_SERVICE)

    def customer(need: float) -> ProcessGenerator:
        with counter.request() as turn:
            yield turn
            yield env.timeout(need)

    while True:
        yield env.timeout(gap())
        env.process(customer(service()))


@desim.model
def mixed_bank(env: desim.Environment) -> ProcessGenerator:
    """SimPy's own resource is Python, whatever the environment."""
    counter, wait = simpy.Resource(env, TELLERS), env.tally("wait")
    gap = env.stream("arrivals").exponential(mean=1.0)
    service = env.stream("service").exponential(mean=MEAN_SERVICE)

    def customer(need: float) -> ProcessGenerator:
        arrived = env.now
        with counter.request() as turn:
            yield turn
            wait.record(env.now - arrived)
            yield env.timeout(need)

    while True:
        yield env.timeout(gap())
        env.process(customer(service()))


def plain_bank(customers: int, library: Any = simpy) -> tuple[int, float]:
    env = library.Environment()
    counter, waits = library.Resource(env, TELLERS), []

    def customer(need: float) -> ProcessGenerator:
        arrived = env.now
        with counter.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(need)

    def door() -> ProcessGenerator:
        while True:
            yield env.timeout(random.expovariate(1.0))
            env.process(customer(random.expovariate(1 / MEAN_SERVICE)))

    random.seed(1)
    env.process(door())
    env.run(until=customers)
    return len(waits), statistics.fmean(waits)


@desim.model
def callers(env: desim.Environment) -> ProcessGenerator:
    """Those who wait too long hang up."""
    line, wait = env.resource("line", capacity=AGENTS), env.tally("wait")
    gap = env.stream("arrivals").exponential(mean=1.0)
    talk = env.stream("talk").exponential(mean=MEAN_SERVICE)
    patience = env.stream("patience").exponential(mean=MEAN_PATIENCE)

    def caller(talk_time: float, limit: float) -> ProcessGenerator:
        rang = env.now
        with line.request() as turn:
            answered = turn in (yield turn | env.timeout(limit))
            wait.record(env.now - rang)
            if answered:
                yield env.timeout(talk_time)

    while True:
        yield env.timeout(gap())
        env.process(caller(talk(), patience()))


def plain_caller(
    env: simpy.Environment, line: simpy.Resource, waits: list[float], talk_time: float
) -> ProcessGenerator:
    rang = env.now
    with line.request() as turn:
        answered = turn in (yield turn | env.timeout(random.expovariate(1 / MEAN_PATIENCE)))
        waits.append(env.now - rang)
        if answered:
            yield env.timeout(talk_time)


def plain_callers(customers: int) -> tuple[int, float]:
    env = simpy.Environment()
    line, waits = simpy.Resource(env, AGENTS), []

    def door() -> ProcessGenerator:
        while True:
            yield env.timeout(random.expovariate(1.0))
            env.process(plain_caller(env, line, waits, random.expovariate(1 / MEAN_SERVICE)))

    random.seed(1)
    env.process(door())
    env.run(until=customers)
    return len(waits), statistics.fmean(waits)


@desim.model
def call_centre(env: desim.Environment) -> ProcessGenerator:
    """The tutorial's."""
    line = env.resource("line", capacity=DAY_AGENTS)
    gap = env.stream("arrivals").arrivals(CALL_RATES, end=CLOSING)
    talk = env.stream("talk").lognormal(mean=4, std=3)
    patience = env.stream("patience").exponential(mean=MEAN_PATIENCE)
    wait, missed = env.tally("wait", percentiles=[90]), env.tally("missed")

    def caller(talk_time: float, limit: float) -> ProcessGenerator:
        rang = env.now
        with line.request() as turn:
            answered = turn in (yield turn | env.timeout(limit))
            wait.record(env.now - rang)
            missed.record(not answered or env.now - rang >= 1)
            if answered:
                yield env.timeout(talk_time)

    while True:
        yield env.timeout(gap())
        env.process(caller(talk(), patience()))


def plain_day() -> float:
    """The 90th percentile of one day's waits."""
    env = simpy.Environment()
    line, waits = simpy.Resource(env, DAY_AGENTS), []
    starts, rates = list(CALL_RATES), list(CALL_RATES.values())
    peak, sigma = max(rates), math.sqrt(math.log(1 + (3 / 4) ** 2))
    mu = math.log(4) - sigma**2 / 2

    def door() -> ProcessGenerator:
        time = 0.0
        while (time := time + random.expovariate(peak)) < CLOSING:
            if random.random() * peak < rates[bisect.bisect(starts, time) - 1]:
                yield env.timeout(max(time - env.now, 0))
                env.process(plain_caller(env, line, waits, random.lognormvariate(mu, sigma)))

    env.process(door())
    env.run()
    return statistics.quantiles(waits, n=10, method="inclusive")[-1]


def plain_days(days: int) -> tuple[int, float]:
    random.seed(1)
    return days, statistics.fmean(plain_day() for _ in range(days))
