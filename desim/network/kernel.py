"""The compiled event loop. It does what simpy_engine.py does, in the same order and arithmetic.

The kernel allocates nothing. When it needs random numbers or room it says so in `run.status`,
finishes the event, and returns.
"""

from typing import Any, NamedTuple

import numpy as np

from desim.network import blueprint, layout
from desim.network.compiling import compiled_in_place, inlined

_MOST_TURNS = 1024


class _Tables(NamedTuple):
    run: Any
    customers: Any
    slots: Any
    clocks: Any
    outputs: Any
    values: Any
    times: Any
    draws: Any
    drawn: Any


@compiled_in_place
def run_events(
    runs: Any,
    stations: Any,
    routes: Any,
    customers: Any,
    slots: Any,
    clocks: Any,
    outputs: Any,
    values: Any,
    times: Any,
    draws: Any,
    drawn: Any,
    until: float,
) -> int:
    """Run about EVENTS_PER_STEP events at most, before `until`, and return the status."""
    run = runs[0]
    t = _Tables(run, customers, slots, clocks, outputs, values, times, draws, drawn)
    run.status = 0
    if not run.begun:
        run.begun = True
        for door in range(len(stations), len(clocks)):
            clocks[door].due = _draw(t, clocks[door].stream)

    events = 0
    while events < layout.EVENTS_PER_STEP and not run.status:
        # Clocks are listed by rank, so the first of those due together wins.
        soonest, now = 0, clocks[0].due
        for other in range(1, len(clocks)):
            if clocks[other].due < now:
                soonest, now = other, clocks[other].due
        if run.unplaced:
            now = 0.0
        if now >= until:
            run.status = layout.DRAINED if now == np.inf else layout.REACHED
            break
        run.now = now
        events += 1

        clock = clocks[np.uint32(soonest)]
        if run.unplaced or clock.is_door:
            if run.unplaced:
                target = _next_to_place(run, stations)
            else:
                target = np.int64(clock.station)
                clock.due = now + _draw(t, clock.stream)
            if not _admits(t, stations[target]):
                continue
            who = _new_customer(t, now)
        else:
            station = stations[clock.station]
            who = _pop_soonest(t, station)
            if customers[who].work > 0:
                events += _take_turns(t, station, who, now, until)
                continue
            _end_visit(t, station, who, now)
            if run.thinks and clock.station == 0:
                customers[who].began = now
            target = _move_on(t, stations, _route(t, station, routes), who, now)
            if target == blueprint.EXIT:
                continue
        _join(t, stations[np.uint32(target)], who, now)
    run.events += events
    return run.status


@inlined
def _next_to_place(run: Any, stations: Any) -> Any:
    while not stations[run.placing].initial:
        run.placing += 1
    stations[run.placing].initial -= 1
    run.unplaced -= 1
    return np.int64(run.placing)


@inlined
def _new_customer(t: _Tables, now: float) -> Any:
    run = t.run
    who = run.spare
    if who == run.used:
        run.used += 1
        run.spare = run.used
    else:
        run.spare = t.customers[who].ticket
    t.customers[who].began, t.customers[who].trip_wait = now, 0.0
    run.present += 1
    _set(t, run.present_row, run.present, now)
    if run.present > blueprint.MOST_PRESENT:
        run.status |= layout.OVERFLOW
    return who


@inlined
def _admits(t: _Tables, station: Any) -> bool:
    is_full = station.busy + station.waiting == station.capacity
    _observe(t, station.loss_row, 1.0 if is_full else 0.0)
    return not is_full


@inlined
def _join(t: _Tables, station: Any, who: int, now: float) -> None:
    customer = t.customers[who]
    customer.arrived, customer.queued, customer.wait, customer.work = now, now, 0.0, -1.0
    present = station.busy + station.waiting + 1
    _set(t, station.present_row, present, now)
    if present == station.room:
        t.run.status |= layout.STATION_FULL
    if station.busy < station.servers:
        _serve(t, station, who, now)
        _set_utilization(t, station, now)
    else:
        t.slots[_place_in_line(station, station.waiting)] = who
        station.waiting += 1
        _set(t, station.queue_row, station.waiting, now)


@inlined
def _serve(t: _Tables, station: Any, who: int, now: float) -> None:
    """Begin a slice, which is the whole service unless the station has a quantum."""
    customer = t.customers[who]
    customer.wait += now - customer.queued
    work = customer.work
    if work < 0:
        work = _draw(t, station.service_stream)
        if work == np.inf:
            _refuse(t, station.service_stream)
    if work > station.slack:
        customer.work = work - station.quantum
        work = station.quantum
    else:
        customer.work = 0.0
        _observe(t, station.wait_row, customer.wait)
        customer.trip_wait += customer.wait
    _push(t, station, who, now + (work + station.overhead))


@inlined
def _take_turns(t: _Tables, station: Any, who: int, now: float, until: float) -> int:
    """End a slice that leaves work to do, and count those that follow before any other event."""
    for other in range(len(t.clocks)):
        if other != station.clock:
            until = min(until, t.clocks[other].due)
    more = 0
    while True:
        t.customers[who].queued = now
        t.slots[_place_in_line(station, station.waiting)] = who
        who = t.slots[_place_in_line(station, 0)]
        station.head += 1
        _serve(t, station, who, now)
        soonest = t.customers[t.slots[station.heap]]
        if soonest.due >= until or not soonest.work or t.run.status or more == _MOST_TURNS:
            return more
        now = t.run.now = soonest.due
        who = _pop_soonest(t, station)
        more += 1


@inlined
def _end_visit(t: _Tables, station: Any, who: int, now: float) -> None:
    _observe(t, station.response_row, now - t.customers[who].arrived)
    _set(t, station.present_row, station.busy + station.waiting, now)
    if station.waiting:
        _serve(t, station, _next_in_line(t, station), now)
        _set(t, station.queue_row, station.waiting, now)
    else:
        _set_utilization(t, station, now)


@inlined
def _next_in_line(t: _Tables, station: Any) -> Any:
    station.waiting -= 1
    if station.order == layout.FIRST:
        who = t.slots[_place_in_line(station, 0)]
        station.head += 1
        return who
    who = t.slots[_place_in_line(station, station.waiting)]
    if station.order == layout.ANY:
        chosen = int(_draw(t, station.order_stream) * (station.waiting + 1))
        place = _place_in_line(station, chosen)
        who, t.slots[place] = t.slots[place], who
    return who


@inlined
def _place_in_line(station: Any, position: int) -> Any:
    return np.uint32(station.line + ((np.int64(station.head) + position) & (station.room - 1)))


@inlined
def _route(t: _Tables, station: Any, routes: Any) -> Any:
    if station.routes == 1:
        return station.target
    chance, route = _draw(t, station.routing_stream), np.int64(station.first_route)
    while routes[route].edge <= chance:
        route += 1
    return routes[route].target


@inlined
def _move_on(t: _Tables, stations: Any, target: int, who: int, now: float) -> int:
    """The station that the customer joins, or EXIT. A trip ends or is lost on the way."""
    run, customer = t.run, t.customers[who]
    if target == (0 if run.closed else blueprint.EXIT):
        _observe(t, run.wait_row, customer.trip_wait)
        _observe(t, run.response_row, now - customer.began)
        if run.throughput_row != layout.UNMEASURED:
            t.outputs[run.throughput_row].count += 1
            _keep(t, np.uint32(run.throughput_row), 1.0, now)
    elif _admits(t, stations[np.uint32(target)]):
        return target
    if run.closed:
        customer.began, customer.trip_wait = now, 0.0
        _observe(t, stations[0].loss_row, 0.0)
        return 0
    customer.ticket, run.spare = run.spare, who
    run.present -= 1
    _set(t, run.present_row, run.present, now)
    return blueprint.EXIT


@inlined
def _push(t: _Tables, station: Any, who: int, due: float) -> None:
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
def _pop_soonest(t: _Tables, station: Any) -> Any:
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
def _is_sooner(t: _Tables, one: int, other: int) -> Any:
    a, b = t.customers[one], t.customers[other]
    return (a.due < b.due) | ((a.due == b.due) & (a.ticket < b.ticket))


@inlined
def _draw(t: _Tables, stream: int) -> Any:
    value = t.draws[stream, t.drawn[stream]]
    t.drawn[stream] += 1
    if t.drawn[stream] == layout.DRAWS_PER_BLOCK:
        t.run.status |= layout.STREAM_EMPTY
    if not value >= 0:
        _refuse(t, stream)
    return value


@inlined
def _refuse(t: _Tables, stream: int) -> None:
    t.run.status |= layout.BAD_TIME
    t.run.bad_stream = stream


@inlined
def _observe(t: _Tables, row: int, value: float) -> None:
    if row != layout.UNMEASURED:
        output = t.outputs[np.uint32(row)]
        output.total += value
        output.count += 1
        if output.count == output.needed:
            t.run.status |= layout.STOPPED
        if t.run.keeps:
            t.values[np.uint32(row), _next_place(t, output)] = value


@inlined
def _set(t: _Tables, row: int, value: float, now: float) -> None:
    if row != layout.UNMEASURED:
        output = t.outputs[np.uint32(row)]
        output.total += output.value * (now - output.since)
        output.value, output.since = value, now
        _keep(t, np.uint32(row), value, now)


@inlined
def _set_utilization(t: _Tables, station: Any, now: float) -> None:
    if station.utilization_row != layout.UNMEASURED:
        _set(t, station.utilization_row, station.busy / station.servers, now)


@inlined
def _keep(t: _Tables, row: Any, value: float, now: float) -> None:
    if t.run.keeps:
        place = _next_place(t, t.outputs[row])
        t.values[row, place], t.times[row, place] = value, now


@inlined
def _next_place(t: _Tables, output: Any) -> Any:
    output.kept += 1
    if output.kept == t.run.keeps:
        t.run.status |= layout.RECORDS_FULL
    return np.uint32(output.kept - 1)
