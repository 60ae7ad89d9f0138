"""Long runs of a line of single FIFO servers, by Lindley's recursion.

A customer starts when both it and the server are ready, so no event list is needed. The sums and
the order of ties are those of the event loop, so the records are the same to the last bit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from desim._estimate import Floats
from desim.network.blueprint import EXIT, KINDS, WHOLE, Blueprint, Probe
from desim.network.compiling import compiled_in_place
from desim.sources.base import Plan, Records, Row
from desim.sources.details import control

_FIRST_BLOCK, _LARGEST_BLOCK = 512, 1 << 13
# Visits to stations between one handing over of records and the next.
_MOST_FOLLOWED = 1 << 19
_NONE = np.empty(0)


def is_line(blueprint: Blueprint, probes: Sequence[Probe]) -> bool:
    """Whether `Line` can stand in for the event loop, in which nothing could then fail."""
    if list(blueprint.arrivals) != [0] or blueprint.stop or any(blueprint.initial[1:]):
        return False
    gaps, onward = blueprint.steady_gaps(0), [*range(1, len(blueprint.stations)), EXIT]
    # Initial customers come before an end of service at the same instant, unlike all others.
    has_levels = any(KINDS[probe.measure] == "level" for probe in probes)
    return (
        gaps is not None
        and gaps.minimum >= 0
        and not (has_levels and blueprint.initial[0])
        and all(list(route) == [to] for route, to in zip(blueprint.routes, onward, strict=True))
        and all(
            (station.servers, station.capacity, station.discipline) == (1, None, "fifo")
            and station.service.minimum >= 0
            and station.service.mean < gaps.mean < math.inf
            for station in blueprint.stations
        )
    )


class _Visits(NamedTuple):
    """A block of customers at one station, or in the whole line."""

    arrived: Floats
    wait: Floats
    wait_known: Floats
    left: Floats


class _Gauge:
    """Turns visits into one probe's records, and holds each back until it is due."""

    def __init__(self, measure: str) -> None:
        self._measure = measure
        self._held: list[tuple[Floats, Floats]] = []
        # The times at which the customers still counted after the last block leave the count.
        self._leaving = _NONE

    def add(self, visits: _Visits) -> None:
        arrived, wait, wait_known, left = visits
        match self._measure:
            case "wait":
                records = wait, wait_known
            case "response":
                records = left - arrived, left
            case "loss":
                records = np.zeros(len(arrived)), arrived
            case "throughput":
                records = np.ones(len(left)), left
            case "present":
                records = self._count(arrived, left, arrived[-1])
            case "queue":
                joins, starts = np.empty((2, len(arrived)))
                count = _those_who_wait(arrived, wait_known, joins, starts)
                records = self._count(joins[:count], starts[:count], arrived[-1])
            case _:
                records = self._busy(arrived, left)
        self._held.append(records)

    def _count(self, ups: Floats, downs: Floats, horizon: float) -> tuple[Floats, Floats]:
        level, downs = len(self._leaving), np.concatenate([self._leaving, downs])
        values, times = np.empty(len(ups) + len(downs)), np.empty(len(ups) + len(downs))
        count = _merge(ups, downs, level, horizon, values, times)
        self._leaving = downs[count - len(ups) :]
        return values[:count], times[:count]

    def _busy(self, arrived: Floats, left: Floats) -> tuple[Floats, Floats]:
        times = np.empty(2 * len(arrived))
        free, first = (self._leaving[0], 0) if len(self._leaving) else (0.0, 1)
        count = _idle_periods(arrived, left, free, times)
        self._leaving, values = left[-1:], np.zeros(count)
        values[1::2] = 1.0
        # The very first idle period has no beginning to record.
        return values[first:], times[first:count]

    def release(self, now: float) -> Records:
        held, due = self._held, [(_NONE, _NONE)]
        while held:
            values, times = held[0]
            count = times.searchsorted(now)
            due.append((values[:count], times[:count]))
            if count < len(times):
                held[0] = values[count:], times[count:]
                break
            del held[0]
        values = np.concatenate([each for each, _ in due])
        if KINDS[self._measure] == "tally":
            return Records(values)
        return Records(values, np.concatenate([each for _, each in due]))


class _Controls:
    """Each customer's draws less their means, alone and times the stays of the one before.

    No draw of a customer's can affect anyone who came earlier, so each sum has the mean zero.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        places = range(len(blueprint.stations))
        streams = [(0, "arrivals"), *((index, "service") for index in places)]
        self._means = [blueprint.known_mean(*each) for each in streams]
        weights = ["", *(f"the last stay at {name}" for name in blueprint.names)]
        self._names = [control(blueprint.stream(*x), each) for x in streams for each in weights]
        self._closed = np.zeros((len(streams), len(weights)))
        self._last_stays = [0.0] * len(places)
        self._visits: Sequence[_Visits] = ()
        # Each stream's draws, as the times at which they end and begin, and the first that counts.
        self._draws: list[tuple[Floats, Floats, int]] = []

    def add(self, visits: Sequence[_Visits], last_arrival: float, initial: int) -> None:
        """The block before this one has all arrived. The `initial` customers drew no gaps."""
        if self._visits:
            self._closed += self._open(len(self._visits[0].arrived))
            self._last_stays = [each.left[-1] - each.arrived[-1] for each in self._visits]
        entered, self._visits = visits[0].arrived, visits
        self._draws = [(entered, np.concatenate([[last_arrival], entered[:-1]]), initial)]
        self._draws += [(each.left, each.wait_known, 0) for each in visits]

    def totals(self, now: float) -> Row:
        totals = self._closed
        if self._visits:
            # The gap that spans `now` counts too, or long gaps would be left out too often.
            entered = self._visits[0].arrived
            totals = totals + self._open(min(int(entered.searchsorted(now)) + 1, len(entered)))
        found = zip(self._names, totals.ravel().tolist(), strict=True)
        return {name: total for name, total in found if not math.isnan(total)}

    def _open(self, count: int) -> Floats:
        sums = np.empty_like(self._closed)
        for row, (ends, starts, first), mean in zip(sums, self._draws, self._means, strict=True):
            for place, (each, stay) in enumerate(zip(self._visits, self._last_stays, strict=True)):
                row[0], row[1 + place] = _score(
                    ends[:count], starts, mean, first, each.arrived, each.left, stay
                )
        return sums


class Line:
    """Follows whole blocks of customers from their arrival to the exit."""

    ended = False

    def __init__(
        self, blueprint: Blueprint, probes: Sequence[Probe], plan: Plan, replication: int
    ) -> None:
        self.now, self.events, self._followed = 0.0, 0, 0
        self._gauges = {probe: _Gauge(probe.measure) for probe in probes}
        self._draw_gaps = blueprint.sampler(0, "arrivals", plan, replication)
        self._draw_work = [
            blueprint.sampler(index, "service", plan, replication)
            for index in range(len(blueprint.stations))
        ]
        self._initial = blueprint.initial[0]
        self._block = _FIRST_BLOCK
        self._last_arrival = 0.0
        self._free = [0.0] * len(blueprint.stations)
        self._controls = _Controls(blueprint) if plan.controls else None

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
        before = self._last_arrival, self._initial
        if self._initial:
            entered, self._initial = np.concatenate([np.zeros(self._initial), entered]), 0
        self._last_arrival = _accumulate(entered, self._last_arrival)
        count, arrived, visits = len(entered), entered, {}
        trip_wait = np.zeros(count) if Probe(WHOLE, "wait") in self._gauges else _NONE
        for index, draw_work in enumerate(self._draw_work):
            started, wait, left = np.empty(count), np.empty(count), draw_work(count)
            self._free[index] = _serve(arrived, self._free[index], started, wait, left)
            visits[index], arrived = _Visits(arrived, wait, started, left), left
            if trip_wait is not _NONE:
                trip_wait += wait
        if self._controls:
            self._controls.add(list(visits.values()), *before)
        visits[WHOLE] = _Visits(entered, trip_wait, arrived, arrived)
        for probe, gauge in self._gauges.items():
            gauge.add(visits[probe.station])
        self.events += count * (1 + len(self._free))
        self._followed += count * len(self._free)

    def controls(self) -> Row:
        return self._controls.totals(self.now) if self._controls else {}

    def take(self) -> Sequence[Records]:
        self._followed = 0
        return [gauge.release(self.now) for gauge in self._gauges.values()]


# These loops count with truth values in place of branches, which random data would mispredict.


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


@compiled_in_place
def _score(
    ends: Floats, starts: Floats, mean: float, first: int, came: Floats, left: Floats, stay: float
) -> tuple[float, float]:
    """The sum of the draws less their mean: alone, and times the stay of the customer before."""
    alone = weighted = 0.0
    for index in range(len(ends)):
        score = (ends[index] - starts[index] - mean) * (index >= first)
        alone, weighted = alone + score, weighted + score * stay
        stay = left[index] - came[index]
    return alone, weighted


@compiled_in_place
def _those_who_wait(arrived: Floats, started: Floats, joins: Floats, starts: Floats) -> int:
    count = 0
    for index in range(len(arrived)):
        joins[count], starts[count] = arrived[index], started[index]
        count += started[index] > arrived[index]
    return count


@compiled_in_place
def _idle_periods(arrived: Floats, left: Floats, free: float, times: Floats) -> int:
    """Fill `times` with the start and end of each idle period, and return how many it wrote."""
    count = 0
    for index in range(len(arrived)):
        times[count], times[count + 1] = free, arrived[index]
        count += 2 * (free <= arrived[index])
        free = left[index]
    return count


@compiled_in_place
def _merge(
    ups: Floats, downs: Floats, level: int, horizon: float, values: Floats, times: Floats
) -> int:
    """Record a count's changes up to `horizon`, a fall before a rise at the same instant."""
    up = down = 0
    while up < len(ups):
        rise, fall = ups[np.uint64(up)], downs[np.uint64(down)]
        falls = (fall <= rise) & (level > 0)
        level += 1 - 2 * falls
        values[np.uint64(up + down)], times[np.uint64(up + down)] = level, min(rise, fall)
        up, down = up + 1 - falls, down + falls
    while level and downs[down] <= horizon:
        level -= 1
        values[up + down], times[up + down] = level, downs[down]
        down += 1
    return up + down
