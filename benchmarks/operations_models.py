"""Models of clinics, depots and factories, each with the exact value that its user is after.

On each, a narrow interval can surround the wrong quantity: part of a cycle, the average day in
place of the average customer, only those who were served, the warm-up, or a run in which nothing
has broken yet. Every truth is computed here from theory, with no help from desim.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, linalg, signal
from simpy.events import ProcessGenerator

import desim
from desim import models
from desim.distributions import exponential

DAY, WEEK = 24, 168
BLOCK = 8192
# Each starting time, and the arrival rate from then on.
Rates = Mapping[float, float]


@dataclass(frozen=True)
class Case:
    """One study, which is a row of a table. Its trials' seeds come from `name`."""

    name: str
    study: Callable[..., Any]
    source: Any
    options: Mapping[str, Any]
    truth: float = math.nan

    def run(self, seed: int, confidence: float = 0.95) -> desim.Result | desim.Estimate:
        return self.study(self.source, seed=seed, confidence=confidence, **self.options)


def steady_state_of(blocks: Callable[[int], Any], *, seed: int, **options: Any) -> desim.Result:
    return desim.steady_state(blocks(seed), **options)


def analysis_of(data: Callable[[int], Any], *, seed: int, **options: Any) -> desim.Estimate:
    return desim.analyze(data(seed), **options)


def comparison_of(pair: tuple[Any, Any], **options: Any) -> desim.Result:
    return desim.compare(*pair, **options)


# Theory


def expected_arrivals(rates: Rates, end: float) -> float:
    return float(np.diff([*rates, end]) @ list(rates.values()))


def erlang_wait(rate: float, service: float, servers: int) -> float:
    """The long-run mean wait in M/M/c, by Erlang's C formula."""
    offered, blocked = rate * service, 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    delayed = servers * blocked / (servers - offered * (1 - blocked))
    return delayed * service / (servers - offered)


def kolmogorov(
    rates: Rates, end: float, service: float, servers: int, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the forward equations of M(t)/M/c from time 0 to `end`.

    An arrival who finds n present costs `cost[n]`, and is turned away in the last state. This
    returns the transition matrix and, for each starting state, the mean cost of an arrival: the
    expected total cost over the expected count.
    """
    size = len(cost)
    states, solution = np.arange(size), np.eye(size + 1)
    for length, rate in zip(np.diff([*rates, end]), rates.values(), strict=True):
        generator = np.zeros((size + 1, size + 1))
        generator[states[:-1], states[1:]] = rate
        generator[states[1:], states[:-1]] = np.minimum(states[1:], servers) / service
        generator[states, states] = -generator.sum(axis=1)[:size]
        generator[states, size] = rate * cost  # The extra column integrates the cost.
        solution = solution @ linalg.expm(generator * length)
    return solution[:size, :size], solution[:size, size] / expected_arrivals(rates, end)


def pooled_wait(rates: Rates, end: float, service: float, servers: int) -> float:
    """The mean wait of all who come before `end` to an M(t)/M/c queue that starts empty."""
    arrivals = expected_arrivals(rates, end)
    # The queue cannot outgrow the count of arrivals, which all but never gets this far.
    present = np.arange(round(arrivals + 8 * math.sqrt(arrivals)) + 10)
    waits = np.maximum(present - servers + 1, 0) * service / servers
    return float(kolmogorov(rates, end, service, servers, waits)[1][0])


def daily_wait(rate: float, end: float, service: float, servers: int) -> float:
    """The mean, over days with an arrival, of the mean wait of all who come before `end`.

    With S the total wait and N the count, E[S/N] is the integral of E[S·z^(N−1)] over z from 0
    to 1. Weighting a Poisson process by z^N multiplies its rate by z, so the integrand is
    m·exp(−m(1−z)) times the pooled wait at that rate, where m is E[N].
    """
    mean = rate * end

    def integrand(fewer: np.ndarray) -> np.ndarray:
        waits = [pooled_wait({0: (mean - each) / end}, end, service, servers) for each in fewer]
        return np.exp(-fewer) * waits

    return integrate.fixed_quad(integrand, 0, min(mean, 25), n=16)[0] / -math.expm1(-mean)


def share_lost(rates: Rates, end: float, service: float, servers: int, *, repeats: bool) -> float:
    """The share turned away by M(t)/M/c/c: in the long run if the rates repeat, or from empty."""
    transition, lost = kolmogorov(rates, end, service, servers, np.eye(servers + 1)[-1])
    if not repeats:
        return float(lost[0])
    stationary = linalg.null_space(transition.T - np.eye(servers + 1), rcond=1e-9)[:, 0]
    return float(stationary @ lost / stationary.sum())


def _queue(arrivals: Any, service: float, servers: float, **station: Any) -> desim.Network:
    desk = desim.Station(exponential(mean=service), servers=servers, **station)
    return desim.Network({"desk": desk}, arrivals=arrivals)


# Cycles


def depot(name: str, vans: float, lorries: Rates, unloading: float, relative: float) -> Case:
    """Vans call at all hours, and lorries by the week. Little's law gives the number present.

    The vans alone make over 7,500 records before the lorries' rate first changes.
    """
    call = 0.05
    network = desim.Network(
        {
            "counter": desim.Station(exponential(mean=call), servers=math.inf),
            "yard": desim.Station(exponential(mean=unloading), servers=math.inf),
        },
        arrivals={
            "counter": exponential(mean=1 / vans),
            "yard": desim.VaryingArrivals(lorries, period=WEEK),
        },
        routing={"counter": "exit", "yard": "exit"},
    )
    truth = vans * call + expected_arrivals(lorries, WEEK) / WEEK * unloading
    options = {"outputs": "present", "relative": relative}
    return Case(name, desim.steady_state, network, options, truth)


def car_park(
    name: str, rates: Rates, period: float, stay: float, spaces: int, relative: float
) -> Case:
    """Most of those who are turned away come in the busy hours, when most observations are made."""
    network = _queue(desim.VaryingArrivals(rates, period=period), stay, spaces, capacity=spaces)
    truth = share_lost(rates, period, stay, spaces, repeats=True)
    options = {"outputs": "desk.loss", "relative": relative}
    return Case(name, desim.steady_state, network, options, truth)


def seasonal(pattern: np.ndarray, phi: float, std: float) -> Callable[[int], Iterator[np.ndarray]]:
    """A pattern that repeats, plus stationary AR(1) noise."""
    means = np.tile(pattern, math.ceil(BLOCK / len(pattern)))
    scale = std * math.sqrt(1 - phi * phi)

    def blocks(seed: int) -> Iterator[np.ndarray]:
        generator = np.random.default_rng(seed)
        state = np.array([phi * std * generator.normal()])
        while True:
            shocks = generator.normal(size=len(means))
            noise, state = signal.lfilter([scale], [1, -phi], shocks, zi=state)
            yield means + noise

    return blocks


def readings(name: str, pattern: np.ndarray, phi: float, std: float, relative: float) -> Case:
    options = {"period": len(pattern), "relative": relative}
    return Case(name, steady_state_of, seasonal(pattern, phi, std), options, float(pattern.mean()))


def logged_readings(name: str, pattern: np.ndarray, phi: float, std: float, periods: float) -> Case:
    """A log of the same readings, which ends partway through a period."""
    blocks, count = seasonal(pattern, phi, std), round(periods * len(pattern))

    def log(seed: int) -> np.ndarray:
        source = blocks(seed)
        return np.concatenate([next(source) for _ in range(math.ceil(count / BLOCK))])[:count]

    return Case(name, analysis_of, log, {"period": len(pattern)}, float(pattern.mean()))


def ward(name: str, rates: Rates, stay: float, days: int, relative: float) -> Case:
    """A ward with a bed for everyone, which starts empty. The truth is its long-run census."""
    network = _queue(desim.VaryingArrivals(rates, period=DAY), stay, math.inf)
    options = {"outputs": "present", "until": days * DAY, "warmup": "auto", "relative": relative}
    return Case(name, desim.replicate, network, options, expected_arrivals(rates, DAY) / DAY * stay)


def cycles() -> list[Case]:
    hourly = 20 + 8 * np.sin(np.arange(DAY) * 2 * np.pi / DAY)
    by_minute = np.repeat([12.0, 5.0], [6 * 1440, 1440])
    return [
        depot("depot, quiet weekend", 35, {0: 10, 120: 1}, 0.25, 0.1),
        depot("depot, busy Sunday", 30, {0: 3, 144: 25}, 0.2, 0.07),
        car_park("car park, daily rush", {0: 1, 8: 9, 11: 3}, DAY, 1.0, 6, 0.05),
        car_park("car park, full on Saturday", {0: 3, 120: 12, 144: 2}, WEEK, 1.0, 7, 0.05),
        readings("readings, period 24", hourly, 0.9, 6, 0.01),
        readings("readings, period 10,080", by_minute, 0.98, 3, 0.02),
        logged_readings("analyze, 200.5 periods of 24", hourly, 0.9, 6, 200.5),
        logged_readings("analyze, 25.8 periods of 10,080", by_minute, 0.98, 3, 25.8),
        ward("ward, 7 days, stays of 3 hours", {0: 0.3, 9: 2.5, 17: 0.8}, 3, 7, 0.02),
        ward("ward, 8 days, stays of 8 hours", {0: 1.8, 6: 0.4}, 8, 8, 0.03),
    ]


# The average customer


def clinic(
    name: str, rates: Rates, closing: float, service: float, doctors: int, relative: float
) -> Case:
    """The doors close, and all who are inside are seen. Busy days have the long waits."""
    network = _queue(desim.VaryingArrivals(rates, end=closing), service, doctors)
    options = {"outputs": "wait:pooled", "relative": relative}
    truth = pooled_wait(rates, closing, service, doctors)
    return Case(name, desim.replicate, network, options, truth)


@desim.model
def on_call(env: desim.Environment, cases: float, operation: float) -> ProcessGenerator:
    """A surgeon takes the day's few emergencies in turn. `stay` includes the wait."""
    gap = env.stream("emergencies").exponential(mean=DAY / cases)
    length = env.stream("operations").exponential(mean=operation)
    stay, free_at = env.tally("stay"), 0.0
    while env.now + (delay := gap()) < DAY:
        yield env.timeout(delay)
        free_at = max(free_at, env.now) + length()
        stay.record(free_at - env.now)


def emergencies(name: str, cases: float, operation: float, output: str, relative: float) -> Case:
    """Many days have no case, so even the plain name can only mean the pooled mean."""
    model = on_call(cases=cases, operation=operation)
    truth = pooled_wait({0: cases / DAY}, DAY, operation, 1) + operation
    return Case(name, desim.replicate, model, {"outputs": output, "relative": relative}, truth)


@desim.model
def switchboard(env: desim.Environment, rate: float, lines: int) -> ProcessGenerator:
    """Calls last one unit of time on average, and are lost if every line is busy."""
    gap = env.stream("calls").exponential(mean=1 / rate)
    talk = env.stream("talk").exponential(mean=1.0)
    arrivals, lost = env.counter("arrivals"), env.counter("lost")
    free_at = [0.0] * lines
    while True:
        yield env.timeout(gap())
        arrivals.add()
        if (soonest := min(free_at)) > env.now:
            lost.add()
        else:
            free_at[free_at.index(soonest)] = env.now + talk()


def lost_calls(name: str, rate: float, lines: int, until: float, relative: float) -> Case:
    options = {"outputs": "lost/arrivals", "until": until, "relative": relative}
    truth = share_lost({0: rate}, until, 1.0, lines, repeats=False)
    return Case(name, desim.replicate, switchboard(rate=rate, lines=lines), options, truth)


def littles_law(name: str, rate: float, service: float, servers: int, relative: float) -> Case:
    """The number present over the throughput is the mean response time."""
    network = _queue(exponential(mean=1 / rate), service, servers)
    options = {"outputs": "present/throughput", "relative": relative}
    truth = erlang_wait(rate, service, servers) + service
    return Case(name, desim.steady_state, network, options, truth)


def customers() -> list[Case]:
    return [
        clinic("clinic, one doctor", {0: 4}, 5, 0.22, 1, 0.15),
        clinic("clinic, two doctors, morning rush", {0: 9, 2: 3}, 6, 0.3, 2, 0.15),
        emergencies("emergencies, 0.8 a day", 0.8, 10, "stay:pooled", 0.15),
        emergencies("emergencies, 2 a day, by the plain name", 2, 7, "stay", 0.15),
        lost_calls("lost calls, 2 lines", 2, 2, 5, 0.1),
        lost_calls("lost calls, 4 lines", 2.5, 4, 8, 0.2),
        littles_law("present/throughput, M/M/1", 2, 0.35, 1, 0.1),
        littles_law("present/throughput, M/M/3", 0.5, 4.8, 3, 0.05),
    ]


# Those left waiting


@desim.model
def help_desk(env: desim.Environment, rate: float, servers: int) -> ProcessGenerator:
    """M/M/c with a mean service of 1."""
    desk = env.resource("desk", capacity=servers)
    gap = env.stream("arrivals").exponential(mean=1 / rate)
    service = env.stream("service").exponential(mean=1.0)

    def customer(need: float) -> ProcessGenerator:
        with desk.request() as turn:
            yield turn
            yield env.timeout(need)

    while True:
        yield env.timeout(gap())
        env.process(customer(service()))


def cut_off(
    name: str,
    load: float,
    servers: int,
    until: float,
    relative: float,
    *,
    pooled: bool = False,
    simpy: bool = False,
) -> Case:
    """The truth counts the whole wait of everyone who came before `until`."""
    rate = load * servers
    if simpy:
        source = help_desk(rate=rate, servers=servers)
    else:
        source = _queue(exponential(mean=1 / rate), 1.0, servers)
    if pooled:
        output, truth = "desk.wait:pooled", pooled_wait({0: rate}, until, 1.0, servers)
    else:
        output, truth = "desk.wait", daily_wait(rate, until, 1.0, servers)
    options = {"outputs": output, "until": until, "relative": relative}
    return Case(name, desim.replicate, source, options, truth)


def left_waiting() -> list[Case]:
    return [
        cut_off("network, load 1.4", 1.4, 1, 50, 0.1),
        cut_off("network, load 0.85", 0.85, 1, 70, 0.07),
        cut_off("network, load 0.7", 0.7, 1, 130, 0.1),
        cut_off("network, pooled, load 0.9", 0.9, 3, 30, 0.1, pooled=True),
        cut_off("resource, pooled, load 1.5", 1.5, 2, 12, 0.15, pooled=True, simpy=True),
        cut_off("resource, load 0.8", 0.8, 1, 35, 0.15, simpy=True),
    ]


# Warm-up


def settling(load: float, servers: int, until: float, relative: float) -> Case:
    name = f"replicate, M/M/{servers}, load {load}, until {until:,}"
    queue = models.mmc(arrival_rate=load * servers, service_rate=1.0, servers=servers)
    options = {"outputs": "wait", "until": until, "warmup": "auto", "relative": relative}
    return Case(name, desim.replicate, queue, options, erlang_wait(load * servers, 1.0, servers))


def faster_service(load: float, servers: int, speed: float, until: float, relative: float) -> Case:
    name = f"compare, M/M/{servers}, load {load}, until {until:,}"
    rate = load * servers
    queue = models.mmc(arrival_rate=rate, service_rate=1.0, servers=servers)
    options = {"outputs": "wait", "until": until, "warmup": "auto", "relative": relative}
    truth = erlang_wait(rate, 1.0, servers) - erlang_wait(rate, 1 / speed, servers)
    return Case(name, comparison_of, (queue, queue(service_rate=speed)), options, truth)


def empty_starts(load: float, runs: int, length: int) -> Case:
    """Logs of M/M/1 waits, by Lindley's recursion."""

    def logs(seed: int) -> np.ndarray:
        generator, shape = np.random.default_rng(seed), (runs, length)
        steps = generator.exponential(1, shape) - generator.exponential(1 / load, shape)
        steps[:, 0] = 0
        walks = steps.cumsum(axis=1)
        return walks - np.minimum.accumulate(walks, axis=1)

    name = f"analyze, load {load}, {runs} runs of {length:,}"
    return Case(name, analysis_of, logs, {}, erlang_wait(load, 1.0, 1))


def warm_up() -> list[Case]:
    """Each model has three lengths: too short, borderline and ample."""
    return [
        *(settling(0.8, 1, until, 0.07) for until in (60, 250, 3000)),
        *(settling(0.85, 4, until, 0.1) for until in (25, 100, 1200)),
        *(faster_service(0.8, 1, 1.25, until, 0.1) for until in (60, 250, 3000)),
        *(faster_service(0.85, 4, 1.15, until, 0.1) for until in (25, 100, 1200)),
        *(empty_starts(0.8, 80, length) for length in (100, 500, 5000)),
        *(empty_starts(0.92, 25, length) for length in (500, 2500, 20_000)),
    ]


# Rare, slow events

SHORTEST_PART, LONGEST_PART = 0.6, 1.4


@desim.model
def wearing_press(env: desim.Environment, uptime: float, repair: float) -> ProcessGenerator:
    """The working time that is left before the next failure is kept in a variable."""
    work = env.stream("work").uniform(SHORTEST_PART, LONGEST_PART)
    life = env.stream("life").exponential(mean=uptime)
    mend = env.stream("repair").exponential(mean=repair)
    parts, left = env.counter("parts"), life()
    while True:
        need = work()
        left -= need
        while left < 0:
            yield env.timeout(mend())
            left += life()
        yield env.timeout(need)
        parts.add()


@desim.model
def timed_press(env: desim.Environment, uptime: float, repair: float) -> ProcessGenerator:
    """A process of its own waits for the failure. The press finishes its part before it stops."""
    work = env.stream("work").uniform(SHORTEST_PART, LONGEST_PART)
    life = env.stream("life").exponential(mean=uptime)
    mend = env.stream("repair").exponential(mean=repair)
    parts, is_broken = env.counter("parts"), False

    def failure() -> ProcessGenerator:
        nonlocal is_broken
        yield env.timeout(life())
        is_broken = True

    while True:
        env.process(failure())
        while not is_broken:
            yield env.timeout(work())
            parts.add()
        yield env.timeout(mend())
        is_broken = False


def press(name: str, uptime: float, repair: float, relative: float, *, timed: bool) -> Case:
    """By the renewal-reward theorem, a part takes its own time plus its share of the repairs."""
    part = (SHORTEST_PART + LONGEST_PART) / 2
    if timed:
        survives = math.exp(-SHORTEST_PART / uptime) - math.exp(-LONGEST_PART / uptime)
        failures = 1 - survives * uptime / (LONGEST_PART - SHORTEST_PART)
    else:
        failures = part / uptime
    model = (timed_press if timed else wearing_press)(uptime=uptime, repair=repair)
    options = {"outputs": "parts", "relative": relative}
    return Case(name, desim.steady_state, model, options, 1 / (part + failures * repair))


def _workshop(long_job: float, arrivals: Any, routing: Any) -> desim.Network:
    stations = {
        "bench": desim.Station(exponential(mean=0.5)),
        "overhaul": desim.Station(exponential(mean=long_job), servers=math.inf),
    }
    return desim.Network(stations, arrivals=arrivals, routing=routing)


def rare_route(name: str, chance: float, long_job: float, relative: float) -> Case:
    """A few jobs go on from an M/M/1 bench to a very long overhaul."""
    routing = {"bench": {"overhaul": chance, "exit": 1 - chance}}
    network = _workshop(long_job, exponential(mean=1.0), routing)
    truth = erlang_wait(1.0, 0.5, 1) + 0.5 + chance * long_job
    options = {"outputs": "response", "relative": relative}
    return Case(name, desim.steady_state, network, options, truth)


def slow_stream(name: str, gap: float, long_job: float, relative: float) -> Case:
    """The overhauls come in a stream of their own. Little's law gives the number present."""
    arrivals = {"bench": exponential(mean=1.0), "overhaul": exponential(mean=gap)}
    network = _workshop(long_job, arrivals, {"bench": "exit", "overhaul": "exit"})
    truth = erlang_wait(1.0, 0.5, 1) + 0.5 + long_job / gap
    options = {"outputs": "present", "relative": relative}
    return Case(name, desim.steady_state, network, options, truth)


ROUND = 8.0


@desim.model
def delivery_round(env: desim.Environment, chance: float, repair: float) -> ProcessGenerator:
    """A van drives its round, and now and then breaks down."""
    drive = env.stream("drive").erlang(25, mean=ROUND)
    breaks = env.stream("breakdown").bernoulli(chance)
    mend = env.stream("repair").exponential(mean=repair)
    yield env.timeout(drive())
    if breaks():
        yield env.timeout(mend())
    env.tally("hours").record(env.now)


def van(name: str, chance: float, repair: float, relative: float) -> Case:
    model = delivery_round(chance=chance, repair=repair)
    options = {"outputs": "hours", "relative": relative}
    return Case(name, desim.replicate, model, options, ROUND + chance * repair)


def rare() -> list[Case]:
    return [
        press("press, failure time in a variable", 3000, 300, 0.07, timed=False),
        press("press, failure on a timer", 2000, 250, 0.1, timed=True),
        rare_route("rare route, 1 job in 4,000", 1 / 4000, 800, 0.1),
        rare_route("rare route, 1 job in 10,000", 1 / 10_000, 3000, 0.15),
        slow_stream("slow stream, 1 job in 3,000", 3000, 600, 0.1),
        slow_stream("slow stream, 1 job in 8,000", 8000, 2400, 0.15),
        van("van, breaks down 1 day in 40", 1 / 40, 20, 0.07),
        van("van, breaks down 1 day in 80", 1 / 80, 36, 0.07),
    ]


# Shifts, breakdowns, shares and hours


def one_slot(
    source: Any, *, study: Callable[..., Any], slot: int, confidence: float, **options: Any
) -> desim.Estimate:
    result = study(source, confidence=confidence, **options)
    _, value, low, high = result.by_time().iloc[slot]
    (n,) = (each.n for each in result.values())
    return desim.Estimate(
        value=value, low=low, high=high, confidence=confidence, method="by time", n=n
    )


def lost_in_an_hour(name: str, slot: int, lines: int, *, repeats: bool) -> Case:
    """The share turned away in one hour of four, whose rates differ, by Kolmogorov's equations."""
    rates, cost = {0: 2.0, 1: 8.0, 2: 1.0, 3: 4.0}, np.eye(lines + 1)[-1]
    hours = [kolmogorov({0: rate}, 1, 0.5, lines, cost) for rate in rates.values()]
    state = np.eye(lines + 1)[0]
    for transition, _ in hours * 50 * repeats + hours[:slot]:
        state = state @ transition
    arrivals = desim.VaryingArrivals(rates, period=4)
    study = {"study": desim.steady_state} if repeats else {"study": desim.replicate, "until": 4}
    options = {"outputs": "desk.loss", "relative": 0.1, "by_time": 1, "slot": slot, **study}
    source = _queue(arrivals, 0.5, lines, capacity=lines)
    return Case(name, one_slot, source, options, float(state @ hours[slot][1]))


@desim.model
def workshop(env: desim.Environment, rate: float, **resource: Any) -> ProcessGenerator:
    machine, present = env.resource("machine", **resource), env.level("present")
    gap, work = env.stream("gaps").exponential(rate=rate), env.stream("work").exponential(mean=1)

    def part(need: float) -> ProcessGenerator:
        present.add(1)
        yield from machine.use(need)
        present.add(-1)

    while True:
        yield env.timeout(gap())
        env.process(part(work()))


def failing_machine(name: str, rate: float, uptime: float, repair: float) -> Case:
    """The mean number present in M/M/1 with failures by the clock, from its Markov chain."""
    load, down = rate * (1 + repair / uptime), repair / (uptime + repair)
    truth = (load + rate * down * repair) / (1 - load)
    source = workshop(rate, uptime=exponential(mean=uptime), repair=exponential(mean=repair))
    return Case(name, desim.steady_state, source, {"outputs": "present", "relative": 0.15}, truth)


def shifts() -> list[Case]:
    rota = workshop(2.0, capacity={0: 20, 8: 60}, period=24)
    duty = {"outputs": "machine.utilization", "relative": 0.05}
    level = {"outputs": "wait.below_1", "relative": 0.02}
    queue = models.mmc(servers=2, arrival_rate=1.6, service_rate=1.0)
    in_time = 1 - erlang_wait(1.6, 1.0, 2) * 0.4 * math.exp(-0.4)
    return [
        # Nobody ever waits for so many, so the work is the arrival rate.
        Case("utilization under a rota", desim.steady_state, rota, duty, 2 / (1120 / 24)),
        failing_machine("machine with frequent short failures", 0.3, 24, 6),
        failing_machine("machine with rare long failures", 0.3, 500, 20),
        Case("service level of M/M/2", desim.steady_state, queue, level, in_time),
        lost_in_an_hour("lost in the busiest hour of a day", 1, 3, repeats=False),
        lost_in_an_hour("lost in the first hour of a day, which is rare", 0, 3, repeats=False),
        lost_in_an_hour("lost in the busiest hour, long run", 1, 3, repeats=True),
        lost_in_an_hour("lost in the quietest hour, long run", 2, 5, repeats=True),
    ]
