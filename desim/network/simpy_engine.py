"""The reference engine: a SimPy process for each customer.

Events at one instant run in a fixed order, which the compiled engine follows too: initial
customers; ends of service, from the last station to the first, and within a station in the order
in which they began; then arrivals, from the first station to the last. All that an event sets off
happens before the next.
"""

import bisect
import functools
import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy
from simpy.events import URGENT, EventPriority

from desim.network import runs
from desim.network.blueprint import (
    EXIT,
    KINDS,
    MOST_PRESENT,
    QUANTUM_SLACK,
    WHOLE,
    Blueprint,
    Probe,
)
from desim.sources.base import Plan, Records, Row

Process = Generator[simpy.Event, Any, None]

_EVENTS_PER_STEP = 1024
_STOP, _INITIAL, _FIRST_STATION_RANK = 1, 2, 3


class _RankedEnvironment(simpy.Environment):
    """Timeouts that fall due together fire by rank. Every other event comes before them."""

    _rank = URGENT

    def after(self, delay: float, rank: int) -> simpy.Timeout:
        self._rank = EventPriority(rank)
        return self.timeout(delay)

    def schedule(self, event: simpy.Event, priority: int = URGENT, delay: float = 0) -> None:
        super().schedule(event, self._rank if type(event) is simpy.Timeout else URGENT, delay)


class _Recorder:
    """One probe's totals and, in a long run, its records."""

    def __init__(self, env: simpy.Environment, probe: Probe, keeps: bool) -> None:
        self.env, self.keeps, self.is_timed = env, keeps, KINDS[probe.measure] != "tally"
        self.total, self.count, self.value, self.since = 0.0, 0, 0.0, 0.0
        self.values: list[float] = []
        self.times: list[float] = []
        self.needed: float = math.inf
        self.enough = env.event()
        self.tell: Callable[[float], None] | None = None

    def observe(self, value: float) -> None:
        self.total += value
        self.count += 1
        self.needed -= 1
        if not self.needed:
            self.enough.succeed()
        self._keep(value)

    def set(self, value: float) -> None:
        self.total += self.value * (self.env.now - self.since)
        self.value, self.since = value, self.env.now
        self._keep(value)

    def _keep(self, value: float) -> None:
        if self.tell:
            self.tell(value)
        if self.keeps:
            self.values.append(value)
            self.times.append(self.env.now)

    def take(self) -> Records:
        values, times, self.values, self.times = self.values, self.times, [], []
        return Records(np.array(values, float), np.array(times, float) if self.is_timed else None)


@dataclass(slots=True)
class _Trip:
    began: float
    waited: float = 0.0


class _Station:
    def __init__(self, run: "SimPySimulation", index: int) -> None:
        blueprint = run.blueprint
        self.env, self.spec = run.env, blueprint.stations[index]
        self.rank = _FIRST_STATION_RANK + len(blueprint.stations) - 1 - index
        self.busy = self.present = 0
        self.line: deque[simpy.Event] = deque()
        self.targets, self.edges = list(blueprint.routes[index]), blueprint.edges(index)
        self.draw_work = run.stream(index, "service")
        self.draw_order = run.stream(index, "order")
        self.draw_route = run.stream(index, "routing")
        self.record = run.recorders_at(index)
        self._log, self._name = run.log, blueprint.names[index]
        self.log("capacity", self.spec.servers)

    def log(self, action: str, value: float) -> None:
        if self._log:
            self._log.add(action, self._name, value)

    def admits(self) -> bool:
        is_full = self.present == self.spec.capacity
        if is_full:
            self.log("turned away", self.present)
        self.record["loss"](float(is_full))
        return not is_full

    def visit(self, trip: _Trip) -> Process:
        env, arrived = self.env, self.env.now
        self.log("asked", len(self.line))
        self._count(+1)
        if self.busy < self.spec.servers:
            self._occupy(+1)
        else:
            self.line.append(turn := env.event())
            self.record["queue"](len(self.line))
            yield turn
        self.log("got", self.busy)
        waited, work = env.now - arrived, self.draw_work()

        quantum = self.spec.quantum or math.inf
        while work > quantum * QUANTUM_SLACK:
            work -= quantum
            yield env.after(quantum + self.spec.overhead, self.rank)
            if self.line:
                queued = env.now
                self.log("lost", self.busy - 1)
                self.line.popleft().succeed()
                self.line.append(turn := env.event())
                yield turn
                self.log("got", self.busy)
                waited += env.now - queued
        self.record["wait"](waited)
        trip.waited += waited
        yield env.after(work + self.spec.overhead, self.rank)

        self.log("released", self.busy - 1)
        self.record["response"](env.now - arrived)
        self._count(-1)
        if self.line:
            self._next_in_line().succeed()
            self.record["queue"](len(self.line))
        else:
            self._occupy(-1)

    def route(self) -> int:
        if len(self.targets) == 1:
            return self.targets[0]
        return self.targets[bisect.bisect_right(self.edges, self.draw_route())]

    def _next_in_line(self) -> simpy.Event:
        line = self.line
        if self.spec.discipline == "random":
            chosen = int(self.draw_order() * len(line))
            line[chosen], line[-1] = line[-1], line[chosen]
        return line.pop() if self.spec.discipline in ("lifo", "random") else line.popleft()

    def _count(self, change: int) -> None:
        self.present += change
        self.record["present"](self.present)

    def _occupy(self, change: int) -> None:
        self.busy += change
        self.record["utilization"](self.busy / self.spec.servers)


class SimPySimulation:
    is_full = False

    def __init__(
        self,
        blueprint: Blueprint,
        probes: Sequence[Probe],
        plan: Plan,
        replication: int,
        keeps: bool = False,
    ) -> None:
        self.blueprint, self._plan, self._replication = blueprint, plan, replication
        self.now, self.events, self.ended, self.stopped = 0.0, 0, False, False
        self.env = env = _RankedEnvironment(0.0)
        self._recorders = {probe: _Recorder(env, probe, keeps) for probe in probes}
        self.log = plan.log
        if self.log:
            self.log.env = env
            for name, probe in blueprint.outputs.items():
                self._recorders[probe].tell = functools.partial(self.log.add, "recorded", name)
        self._record = self.recorders_at(WHOLE)
        self._stations = [_Station(self, index) for index in range(len(blueprint.stations))]
        self._present = 0
        env.process(self._initial_customers())
        for index in blueprint.arrivals:
            env.process(self._door(index, self.stream(index, "arrivals")))
        if blueprint.stop:
            env.process(self._stop_after(*blueprint.stop))

    def _initial_customers(self) -> Process:
        for index, count in enumerate(self.blueprint.initial):
            for _ in range(count):
                yield self.env.after(0.0, _INITIAL)
                self.env.process(self._customer(index))

    def _door(self, index: int, draw_gap: Callable[[], float]) -> Process:
        while True:
            yield self.env.after(draw_gap(), _FIRST_STATION_RANK + len(self._stations) + index)
            self.env.process(self._customer(index))

    def _stop_after(self, probe: Probe, count: int) -> Process:
        self._recorders[probe].needed = count
        yield self._recorders[probe].enough
        yield self.env.after(0.0, _STOP)
        self.stopped = True

    def _customer(self, index: int) -> Process:
        env, stations, closed = self.env, self._stations, self.blueprint.closed
        if not stations[index].admits():
            return
        self._count(+1)
        trip = _Trip(env.now)
        while True:
            yield from stations[index].visit(trip)
            if index == 0 and self.blueprint.thinks:
                trip.began = env.now
            index = stations[index].route()
            if index == (0 if closed else EXIT):
                self._record["wait"](trip.waited)
                self._record["response"](env.now - trip.began)
                self._record["throughput"](1.0)
            elif stations[index].admits():
                continue
            if not closed:
                self._count(-1)
                return
            index, trip = 0, _Trip(env.now)
            stations[0].admits()

    def _count(self, change: int) -> None:
        self._present += change
        self._record["present"](self._present)
        if self._present > MOST_PRESENT:
            present = [station.present for station in self._stations]
            raise runs.overflow(self.blueprint, present, self.env.now)

    def stream(self, station: int, purpose: str) -> Callable[[], float]:
        def values() -> Iterator[float]:
            sample = self.blueprint.sampler(station, purpose, self._plan, self._replication)
            size = 64
            while True:
                for value in sample(size).tolist():
                    # An infinite gap is the end of the arrivals.
                    if not value >= 0 or (value == math.inf and purpose != "arrivals"):
                        raise runs.bad_time(self.blueprint.stream(station, purpose), value)
                    yield value
                size = min(2 * size, 1024)

        return values().__next__

    def recorders_at(self, station: int) -> dict[str, Callable[[float], None]]:
        found: dict[str, Callable[[float], None]] = dict.fromkeys(KINDS, lambda value: None)
        for (place, measure), recorder in self._recorders.items():
            if place == station:
                found[measure] = recorder.set if KINDS[measure] == "level" else recorder.observe
        return found

    def step(self, until: float) -> None:
        env = self.env
        for _ in range(_EVENTS_PER_STEP):
            if self.stopped or env.peek() >= until:
                self.ended = self.stopped or env.peek() == math.inf
                self.now = env.now if self.ended else until
                return
            env.step()
            self.events += 1
        self.now = env.now

    def take(self) -> Sequence[Records]:
        return [recorder.take() for recorder in self._recorders.values()]

    def forget(self, now: float) -> None:
        for recorder in self._recorders.values():
            recorder.total, recorder.count, recorder.since = 0.0, 0, now

    def controls(self) -> Row:
        """A study takes them from the compiled engine, which has the same events."""
        return {}

    def totals(self) -> Sequence[runs.Totals]:
        return [(x.total, x.count, x.value, x.since) for x in self._recorders.values()]
