"""The event loop's tools: a station's heap of those in service, its streams, and its records."""

from typing import Any, NamedTuple

import numpy as np

from desim.network import layout
from desim.network.compiling import inlined


class Tables(NamedTuple):
    run: Any
    customers: Any
    slots: Any
    clocks: Any
    outputs: Any
    values: Any
    times: Any
    draws: Any
    drawn: Any
    controls: Any


@inlined
def push(t: Tables, station: Any, who: int, due: float) -> None:
    t.customers[who].due, t.customers[who].ticket = due, station.tickets
    station.tickets += 1
    hole = np.int64(station.busy)
    station.busy += 1
    while hole:
        parent = (hole - 1) >> 1
        above = t.slots[np.uint32(station.heap + parent)]
        if t.customers[above].due <= due:
            break
        t.slots[np.uint32(station.heap + hole)] = above
        hole = parent
    t.slots[np.uint32(station.heap + hole)] = who
    if not hole:
        t.clocks[station.clock].due = due


@inlined
def pop_soonest(t: Tables, station: Any) -> Any:
    slots, heap = t.slots, np.int64(station.heap)
    soonest = slots[heap]
    station.busy -= 1
    size = np.int64(station.busy)
    if not size:
        t.clocks[station.clock].due = np.inf
        return soonest
    last, hole, child = slots[heap + size], 0, 1
    while child < size:
        if child + 1 < size:
            child += _is_sooner(
                t, slots[np.uint32(heap + child + 1)], slots[np.uint32(heap + child)]
            )
        below = slots[np.uint32(heap + child)]
        if _is_sooner(t, last, below):
            break
        slots[np.uint32(heap + hole)] = below
        hole, child = child, 2 * child + 1
    slots[np.uint32(heap + hole)] = last
    t.clocks[station.clock].due = t.customers[slots[heap]].due
    return soonest


@inlined
def _is_sooner(t: Tables, one: int, other: int) -> Any:
    a, b = t.customers[one], t.customers[other]
    return (a.due < b.due) | ((a.due == b.due) & (a.ticket < b.ticket))


@inlined
def draw(t: Tables, stream: int) -> Any:
    value = t.draws[stream, t.drawn[stream]]
    t.drawn[stream] += 1
    if t.drawn[stream] == layout.DRAWS_PER_BLOCK:
        t.run.status |= layout.STREAM_EMPTY
    if not value >= 0:
        refuse(t, stream)
    return value


@inlined
def draw_at(t: Tables, stream: int, station: Any) -> Any:
    """A draw that adds to its stream's control variates."""
    value = draw(t, stream)
    if t.run.has_controls:
        sums = t.controls[stream]
        score = value - sums.mean
        sums.alone += score
        sums.waiting += score * station.waiting
        sums.busy += score * station.busy
        sums.present += score * t.run.present
    return value


@inlined
def refuse(t: Tables, stream: int) -> None:
    t.run.status |= layout.BAD_TIME
    t.run.bad_stream = stream


@inlined
def observe(t: Tables, row: int, value: float) -> None:
    if row != layout.UNMEASURED:
        output = t.outputs[np.uint32(row)]
        output.total += value
        output.count += 1
        if output.count == output.needed:
            t.run.status |= layout.STOPPED
        if t.run.keeps:
            t.values[np.uint32(row), _next_place(t, output)] = value


@inlined
def set_level(t: Tables, row: int, value: float, now: float) -> None:
    if row != layout.UNMEASURED:
        output = t.outputs[np.uint32(row)]
        output.total += output.value * (now - output.since)
        output.value, output.since = value, now
        keep(t, np.uint32(row), value, now)


@inlined
def set_utilization(t: Tables, station: Any, now: float) -> None:
    if station.utilization_row != layout.UNMEASURED:
        set_level(t, station.utilization_row, station.busy / station.servers, now)


@inlined
def keep(t: Tables, row: Any, value: float, now: float) -> None:
    if t.run.keeps:
        place = _next_place(t, t.outputs[row])
        t.values[row, place], t.times[row, place] = value, now


@inlined
def _next_place(t: Tables, output: Any) -> Any:
    output.kept += 1
    if output.kept == t.run.keeps:
        t.run.status |= layout.RECORDS_FULL
    return np.uint32(output.kept - 1)
