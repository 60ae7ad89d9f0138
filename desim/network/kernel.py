"""The compiled event loop. It does what simpy_engine.py does, in the same order and arithmetic.

The kernel allocates nothing. When it needs random numbers or room it says so in `run.status`,
finishes the event, and returns.
"""

from typing import Any

import numpy as np

from desim.network import blueprint, layout
from desim.network.compiling import compiled_in_place, inlined
from desim.network.kernel_tools import (
    Tables,
    draw,
    draw_at,
    keep,
    observe,
    pop_soonest,
    push,
    refuse,
    set_level,
    set_utilization,
)

# The most slices that run back to back before the loop checks its limit on events.
_MOST_TURNS = 1024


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
    controls: Any,
    until: float,
) -> int:
    """Run about EVENTS_PER_STEP events at most, before `until`, and return the status."""
    run = runs[0]
    t = Tables(run, customers, slots, clocks, outputs, values, times, draws, drawn, controls)
    run.status = 0
    if not run.begun:
        run.begun = True
        for entrance in range(len(stations), len(clocks)):
            door = clocks[entrance]
            door.due = draw_at(t, door.stream, stations[door.station])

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
                clock.due = now + draw_at(t, clock.stream, stations[clock.station])
            if not _admits(t, stations[target]):
                continue
            who = _new_customer(t, now)
        else:
            station = stations[clock.station]
            who = pop_soonest(t, station)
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
def _new_customer(t: Tables, now: float) -> Any:
    run = t.run
    who = run.spare
    if who == run.used:
        run.used += 1
        run.spare = run.used
    else:
        run.spare = t.customers[who].ticket
    t.customers[who].began, t.customers[who].trip_wait = now, 0.0
    run.present += 1
    set_level(t, run.present_row, run.present, now)
    if run.present > blueprint.MOST_PRESENT:
        run.status |= layout.OVERFLOW
    return who


@inlined
def _admits(t: Tables, station: Any) -> bool:
    is_full = station.busy + station.waiting == station.capacity
    observe(t, station.loss_row, 1.0 if is_full else 0.0)
    return not is_full


@inlined
def _join(t: Tables, station: Any, who: int, now: float) -> None:
    customer = t.customers[who]
    customer.arrived, customer.queued, customer.wait, customer.work = now, now, 0.0, -1.0
    present = station.busy + station.waiting + 1
    set_level(t, station.present_row, present, now)
    if present == station.room:
        t.run.status |= layout.STATION_FULL
    if station.busy < station.servers:
        _serve(t, station, who, now)
        set_utilization(t, station, now)
    else:
        t.slots[_place_in_line(station, station.waiting)] = who
        station.waiting += 1
        set_level(t, station.queue_row, station.waiting, now)


@inlined
def _serve(t: Tables, station: Any, who: int, now: float) -> None:
    """Begin a slice, which is the whole service unless the station has a quantum."""
    customer = t.customers[who]
    customer.wait += now - customer.queued
    work = customer.work
    if work < 0:
        work = draw_at(t, station.service_stream, station)
        if work == np.inf:
            refuse(t, station.service_stream)
    if work > station.slack:
        customer.work = work - station.quantum
        work = station.quantum
    else:
        customer.work = 0.0
        observe(t, station.wait_row, customer.wait)
        customer.trip_wait += customer.wait
    push(t, station, who, now + (work + station.overhead))


@inlined
def _take_turns(t: Tables, station: Any, who: int, now: float, until: float) -> int:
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
        who = pop_soonest(t, station)
        more += 1


@inlined
def _end_visit(t: Tables, station: Any, who: int, now: float) -> None:
    observe(t, station.response_row, now - t.customers[who].arrived)
    set_level(t, station.present_row, station.busy + station.waiting, now)
    if station.waiting:
        _serve(t, station, _next_in_line(t, station), now)
        set_level(t, station.queue_row, station.waiting, now)
    else:
        set_utilization(t, station, now)


@inlined
def _next_in_line(t: Tables, station: Any) -> Any:
    station.waiting -= 1
    if station.order == layout.FIRST:
        who = t.slots[_place_in_line(station, 0)]
        station.head += 1
        return who
    who = t.slots[_place_in_line(station, station.waiting)]
    if station.order == layout.ANY:
        chosen = int(draw(t, station.order_stream) * (station.waiting + 1))
        place = _place_in_line(station, chosen)
        who, t.slots[place] = t.slots[place], who
    return who


@inlined
def _place_in_line(station: Any, position: int) -> Any:
    return np.uint32(station.line + ((np.int64(station.head) + position) & (station.room - 1)))


@inlined
def _route(t: Tables, station: Any, routes: Any) -> Any:
    if station.routes == 1:
        return station.target
    uniform, route = draw_at(t, station.routing_stream, station), np.int64(station.first_route)
    while routes[route].edge <= uniform:
        route += 1
    return routes[route].target


@inlined
def _move_on(t: Tables, stations: Any, target: int, who: int, now: float) -> int:
    """The station that the customer joins, or EXIT. A trip ends or is lost on the way."""
    run, customer = t.run, t.customers[who]
    if target == (0 if run.closed else blueprint.EXIT):
        observe(t, run.wait_row, customer.trip_wait)
        observe(t, run.response_row, now - customer.began)
        if run.throughput_row != layout.UNMEASURED:
            t.outputs[run.throughput_row].count += 1
            keep(t, np.uint32(run.throughput_row), 1.0, now)
    elif _admits(t, stations[np.uint32(target)]):
        return target
    if run.closed:
        customer.began, customer.trip_wait = now, 0.0
        observe(t, stations[0].loss_row, 0.0)
        return 0
    customer.ticket, run.spare = run.spare, who
    run.present -= 1
    set_level(t, run.present_row, run.present, now)
    return blueprint.EXIT
