"""Waits and response times in a line of single FIFO servers, by Lindley's recursion.

A customer starts when both it and the server are ready, so no event list is needed. The sums are
those that the event loop makes, so the records are the same to the last bit.
"""

import math
from collections.abc import Sequence

import numpy as np

from desim._estimate import Floats
from desim.network.blueprint import EXIT, WHOLE, Blueprint, Probe
from desim.network.compiling import compiled_in_place
from desim.sources.base import Plan, Records

_FIRST_BLOCK, _LARGEST_BLOCK = 512, 1 << 13
# Visits to stations between one handing over of records and the next.
_MOST_FOLLOWED = 1 << 19


def is_line(blueprint: Blueprint, probes: Sequence[Probe]) -> bool:
    """Whether `Line` can stand in for the event loop, in which nothing could then fail."""
    if list(blueprint.arrivals) != [0] or blueprint.stop or any(blueprint.initial[1:]):
        return False
    gaps, onward = blueprint.steady_gaps(0), [*range(1, len(blueprint.stations)), EXIT]
    return (
        gaps is not None
        and gaps.minimum >= 0
        and all(probe.measure in ("wait", "response") for probe in probes)
        and all(list(route) == [to] for route, to in zip(blueprint.routes, onward, strict=True))
        and all(
            (station.servers, station.capacity, station.discipline) == (1, None, "fifo")
            and station.service.minimum >= 0
            and station.service.mean < gaps.mean < math.inf
            for station in blueprint.stations
        )
    )


class Line:
    """Follows whole blocks of customers to the exit, and holds records back until they are due."""

    ended = False

    def __init__(
        self, blueprint: Blueprint, probes: Sequence[Probe], plan: Plan, replication: int
    ) -> None:
        self.now, self.events, self._followed = 0.0, 0, 0
        self._probes = probes
        self._draw_gaps = blueprint.sampler(0, "arrivals", plan, replication)
        self._draw_work = [
            blueprint.sampler(index, "service", plan, replication)
            for index in range(len(blueprint.stations))
        ]
        self._initial = blueprint.initial[0]
        self._block = _FIRST_BLOCK
        self._last_arrival = 0.0
        self._free = [0.0] * len(blueprint.stations)
        # For each probe, blocks of values that are not yet due, with their times.
        self._held: list[list[tuple[Floats, Floats]]] = [[] for _ in probes]

    @property
    def is_full(self) -> bool:
        return self._followed > _MOST_FOLLOWED

    def step(self, until: float) -> None:
        if self._last_arrival < until:
            self._follow_block()
        # No later customer can record anything before it arrives.
        self.now = min(until, self._last_arrival)

    def _follow_block(self) -> None:
        entered = self._draw_gaps(self._block)
        self._block = min(2 * self._block, _LARGEST_BLOCK)
        if self._initial:
            entered, self._initial = np.concatenate([np.zeros(self._initial), entered]), 0
        self._last_arrival = _accumulate(entered, self._last_arrival)
        count, arrived = len(entered), entered
        sums_waits = Probe(WHOLE, "wait") in self._probes
        found, trip_wait = {}, np.zeros(count if sums_waits else 0)
        for index, draw_work in enumerate(self._draw_work):
            started, wait, left = np.empty(count), np.empty(count), draw_work(count)
            self._free[index] = _serve(arrived, self._free[index], started, wait, left)
            found[index, "wait"] = wait, started
            if Probe(index, "response") in self._probes:
                found[index, "response"] = left - arrived, left
            if sums_waits:
                trip_wait += wait
            arrived = left
        found[WHOLE, "wait"] = trip_wait, arrived
        if Probe(WHOLE, "response") in self._probes:
            found[WHOLE, "response"] = arrived - entered, arrived
        for held, probe in zip(self._held, self._probes, strict=True):
            held.append(found[probe])
        self.events += count * (1 + len(self._free))
        self._followed += count * len(self._free)

    def take(self) -> Sequence[Records]:
        self._followed = 0
        return [Records(self._release(held)) for held in self._held]

    def _release(self, held: list[tuple[Floats, Floats]]) -> Floats:
        due = []
        while held:
            values, times = held[0]
            count = times.searchsorted(self.now)
            due.append(values[:count])
            if count < len(times):
                held[0] = values[count:], times[count:]
                break
            del held[0]
        return due[0] if len(due) == 1 else np.concatenate([np.empty(0), *due])


@compiled_in_place
def _accumulate(gaps: Floats, now: float) -> float:
    """Turn gaps into times, and return the last."""
    for index in range(len(gaps)):
        now += gaps[index]
        gaps[index] = now
    return now


@compiled_in_place
def _serve(arrived: Floats, free: float, started: Floats, wait: Floats, work: Floats) -> float:
    """Fill `started` and `wait`, turn `work` into times of leaving, and return the last."""
    for index in range(len(arrived)):
        start = arrived[index] if arrived[index] > free else free
        free = start + work[index]
        started[index], wait[index], work[index] = start, start - arrived[index], free
    return free
