"""Finding those who wait only for one another. See docs/methods/checks.md."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

from simpy.events import Condition, Process
from simpy.resources.base import Get, Put
from simpy.resources.resource import Request

from desim.modeling.base.clock import Clock, is_race
from desim.modeling.resources.holders import Container
from desim.modeling.resources.misuse import place_of
from desim.modeling.resources.takers import took_from
from desim.sources.faults import Fault, Link

# An interrupt may end a circular wait. It is a deadlock once it has lasted this share of the run.
_LEAST_SHARE_STUCK = 0.1

# For each waiting process, the event that it needs and those who could bring that about.
Waits = dict[Process, tuple[Any, list[Any]]]
# For each container and store, the waiting processes that have taken from it, with what they owe.
Takers = defaultdict[Any, dict[Process, float]]


def found(env: Clock, resources: Collection[Any], now: float) -> Iterator[Fault]:
    stuck = _without_hope(_waits(env, resources, now))
    for start in stuck:
        chain = {start: None}
        while (helpers := stuck[next(reversed(chain))][1]) and helpers[0] not in chain:
            chain[helpers[0]] = None
        links = [_link(each, *stuck[each]) for each in chain]
        if helpers:
            circle = set(filter(None, links[list(chain).index(helpers[0]) :]))
            yield Fault("circular wait", links=tuple(sorted(circle)), effect="deadlock")
            return
        if len(chain) > 1:
            yield Fault("unsupplied", links=tuple(filter(None, links)))
            return


def _waits(env: Clock, resources: Collection[Any], now: float) -> Waits:
    """Who waits for whom, starting from the first in each queue."""
    lines = [each.put_queue for each in resources]
    lines += [each.get_queue for each in resources if _is_pool(each)]
    firsts = [line[0] for line in lines if line]
    if not firsts:
        return {}
    is_halted = not env._stopped and not env._goes_on()
    since = now if is_halted else now * (1 - _LEAST_SHARE_STUCK)
    if all(each._joined > since for each in firsts):
        return {}
    takers: Takers = defaultdict(dict)
    waiting = (x.proc for each in resources for x in (*each.put_queue, *each.get_queue))
    for taker in dict.fromkeys(waiting):
        for holder, owed in took_from(taker).items():
            takers[holder][taker] = owed
    waits: Waits = {}
    to_visit = [each.proc for each in firsts if each.proc is not None]
    while to_visit:
        if (process := to_visit.pop()) not in waits:
            for event in _needed(process, is_halted):
                helpers = _helpers(event, takers, is_halted, now)
                if helpers is not None and getattr(event, "_joined", 0) <= since:
                    waits[process] = event, helpers
                    to_visit += helpers
                    break
    return waits


def _without_hope(waits: Waits) -> Waits:
    """Leave out all who wait, at any remove, for someone who may yet act."""
    dependents = defaultdict(list)
    for process, (_, helpers) in waits.items():
        for helper in helpers:
            dependents[helper].append(process)
    free = [each for each in dependents if each not in waits]
    while free:
        free += [each for each in dependents[free.pop()] if waits.pop(each, None)]
    return waits


def _needed(process: Any, is_halted: bool) -> Iterator[Any]:
    """The events without which the process cannot go on. In a halted model no race is won."""
    events = [process.target] if isinstance(process, Process) and process.is_alive else []
    while events:
        event = events.pop()
        if event.triggered:
            continue
        if not isinstance(event, Condition):
            yield event
        elif is_halted or not is_race(event):
            events += event._events


def _helpers(event: Any, takers: Takers, is_halted: bool, now: float) -> list[Any] | None:
    """Who could bring the event about, or None if that is not known."""
    if isinstance(event, Process):
        return [event]
    if isinstance(event, Request):
        resource: Any = event.resource
        most = getattr(resource, "_most", resource.capacity)
        if not is_halted and getattr(resource, "_shifts", True) is None:
            most = resource._largest  # A model that has lowered the capacity may raise it again.
        is_full = len(resource.users) >= most
        holders = [getattr(each, "proc", None) for each in resource.users]
        return holders if holders and is_full and event.usage_since is None else None
    if isinstance(event, Put):
        return list(takers[event.resource]) or None
    if isinstance(event, Get) and _is_pool(pool := event.resource):
        debts = takers[pool]
        if math.isclose(sum(debts.values()), pool._check.lent):
            return [process for process, owed in debts.items() if owed > 0] or None
    has_waited_long = getattr(event, "_joined", now) < now / 2
    return [] if isinstance(event, Get) and (is_halted or has_waited_long) else None


def _is_pool(resource: Any) -> bool:
    return isinstance(resource, Container) and resource._check.is_pool is True


def _link(process: Process, event: Any, helpers: list[Any]) -> Link | None:
    if isinstance(event, Process):
        return None
    if not isinstance(event, Request):
        return Link(process.name, "room" if isinstance(event, Put) else "item", place_of(event))
    if helpers[0] is process:
        return Link(process.name, "own unit", place_of(event))
    return Link(process.name, "unit", place_of(event), getattr(helpers[0], "name", ""))
