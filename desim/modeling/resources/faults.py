"""Noticing that a model is stuck or disconnected. See docs/methods/checks.md."""

import functools
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import FrameType
from typing import Any

import simpy
from simpy.events import Condition, Process
from simpy.resources.base import Get, Put
from simpy.resources.resource import Request

from desim.modeling.base.clock import Clock
from desim.modeling.base.collectors import Collector, Level
from desim.sources.details import Effect
from desim.sources.faults import Fault, Link

# A forgotten yield shows in the first requests that have to wait, so later ones go unwatched.
REQUESTS_WATCHED, REPLICATIONS_WATCHED = 8, 30
# An interrupt may end a circular wait. It is a deadlock once it has lasted this share of the run.
_LEAST_SHARE_STUCK = 0.1


def took_from(process: Any) -> dict[Any, float]:
    """The containers and stores that a process has taken from, with what it owes to each pool."""
    return getattr(process, "_took_from", None) or {}


def _place(event: Any) -> str:
    return getattr(event.resource, "_name", "")


def found(env: Clock, resources: Mapping[str, Any], now: float) -> Iterator[Fault]:
    yield from env._faults
    for name, resource in resources.items():
        if isinstance(resource, simpy.Resource):
            yield from _of_holders(env, name, resource)
    yield from _deadlock(env, resources.values(), now)


def _of_holders(env: Clock, name: str, resource: Any) -> Iterator[Fault]:
    holders = [getattr(each, "proc", None) for each in resource.users]
    lost = sum(each is not None and not each.is_alive for each in holders)
    if len(set(holders)) < len(holders):
        # A request that only the resource still refers to cannot be given to release.
        *counts, alone = map(sys.getrefcount, [*resource.users, object()])
        own = alone + 1 + (resource._units is not None)
        dropped = [x for x, n in zip(holders, counts, strict=True) if n <= own and x is not None]
        lost += sum(each.is_alive and holders.count(each) > 1 for each in dropped)
    if lost or resource._is_handed_over:
        # With every unit lost, a long run could never record anything more.
        is_stuck = lost >= resource._most and not env._plan.details and bool(resource.queue)
        effect: Effect = "deadlock" if is_stuck else "fault"
        yield Fault("unreleased", name, effect="cleared" if resource._is_handed_over else effect)
    for holder in holders:
        if holder is not None and holder.is_alive and getattr(holder.target, "env", env) is not env:
            yield Fault("foreign event", name, holder.name, effect="deadlock")
            return


def _deadlock(env: Clock, resources: Iterable[Any], now: float) -> Iterator[Fault]:
    """Find those who wait only for one another, by the graph of who waits for whom."""
    lines = [each.put_queue for each in resources]
    lines += [each.get_queue for each in resources if _is_pool(each)]
    firsts = [line[0] for line in lines if line]
    if not firsts:
        return
    is_halted = not env._stopped and not env._goes_on()
    since = now if is_halted else now * (1 - _LEAST_SHARE_STUCK)
    if all(each._joined > since for each in firsts):
        return
    queues = [x for each in resources for x in (each.put_queue, each.get_queue)]
    waiting = [event.proc for queue in queues for event in queue if event.proc is not None]
    graph: dict[Process, tuple[Any, list[Any]]] = {}
    to_visit = [each.proc for each in firsts if each.proc is not None]
    while to_visit:
        if (process := to_visit.pop()) not in graph:
            for event in _awaited(process):
                helpers = _helpers(event, waiting, is_halted, now)
                if helpers is not None and getattr(event, "_joined", 0) <= since:
                    graph[process] = event, helpers
                    to_visit += helpers
                    break
    while loose := [x for x, (_, helpers) in graph.items() if not all(y in graph for y in helpers)]:
        for process in loose:
            del graph[process]
    for start in graph:
        chain = [start]
        while (helpers := graph[chain[-1]][1]) and helpers[0] not in chain:
            chain.append(helpers[0])
        if helpers:
            links = [_link(each, *graph[each]) for each in chain[chain.index(helpers[0]) :]]
            circle = tuple(sorted(set(filter(None, links))))
            yield Fault("circular wait", links=circle, effect="deadlock")
            return
        if len(chain) > 1:
            links = [_link(each, *graph[each]) for each in chain]
            yield Fault("unsupplied", links=tuple(filter(None, links)))
            return


def _awaited(process: Any) -> Iterator[Any]:
    """The events without which the process cannot go on."""
    events = [process.target] if isinstance(process, Process) and process.is_alive else []
    while events:
        event = events.pop()
        if isinstance(event, Condition):
            if event._evaluate is Condition.all_events or len(event._events) == 1:
                events += event._events
        elif not event.triggered:
            yield event


def _helpers(event: Any, waiting: list[Process], is_halted: bool, now: float) -> list[Any] | None:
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
        return [x for x in waiting if event.resource in took_from(x)] or None
    if isinstance(event, Get) and _is_pool(pool := event.resource):
        lent = {x: took_from(x).get(pool, 0) for x in waiting}
        if math.isclose(sum(lent.values()), pool._lent):
            return [process for process, amount in lent.items() if amount > 0] or None
    has_waited_long = getattr(event, "_joined", now) < now / 2
    return [] if isinstance(event, Get) and (is_halted or has_waited_long) else None


def _is_pool(resource: Any) -> bool:
    """Whether it is a container into which only those who took from it have put."""
    return getattr(resource, "_is_pool", None) is True


def _link(process: Process, event: Any, helpers: list[Any]) -> Link | None:
    if isinstance(event, Process):
        return None
    if not isinstance(event, Request):
        return Link(process.name, "room" if isinstance(event, Put) else "item", _place(event))
    if helpers[0] is process:
        return Link(process.name, "own unit", _place(event))
    return Link(process.name, "unit", _place(event), getattr(helpers[0], "name", ""))


class _Watched:
    """A waiting request has this class until its process looks at it, as a yield does."""

    env: Clock
    proc: Process
    _joined: float

    @property
    def callbacks(self) -> Any:
        self._note_look()
        return vars(self)["callbacks"]

    @callbacks.setter
    def callbacks(self, callbacks: Any) -> None:
        vars(self)["callbacks"] = callbacks

    @property
    def triggered(self) -> bool:
        self._note_look()
        return simpy.Event.triggered.fget(self)  # type: ignore[attr-defined]

    def _note_look(self) -> None:
        if self.env._active_proc is not None:
            self.__class__ = type(self).__bases__[1]
            # Those who do not yield theirs have chosen to leave.
            self.env._report(_unyielded(self)._replace(effect="cleared"))

    def cancel(self) -> None:
        judge_if_watched(self)
        self.cancel()


@functools.cache
def _watched(kind: type) -> type:
    return type(kind.__name__, (_Watched, kind), {})


def watch_newest(queue: list[Any]) -> None:
    for request in reversed(queue):
        if request._joined == request.env._now and request.proc is request.env._active_proc:
            if type(request).__module__ == Request.__module__ and request.proc is not None:
                request.__class__ = _watched(request.__class__)
            return


def judge_if_watched(request: Any) -> None:
    if isinstance(request, _Watched):
        request.__class__ = type(request).__bases__[1]
        if request.env._now > request._joined:
            request.env._report(_unyielded(request))


def _unyielded(request: Any) -> Fault:
    return Fault("unyielded request", _place(request), request.proc.name)


class Unstarted:
    """Only the generator of `use` holds this, so it is dropped along with that."""

    __slots__ = ("_env", "_name", "_time")

    def __init__(self, env: Clock, name: str) -> None:
        self._env, self._name, self._time = env, name, env._now

    def start(self) -> None:
        self._time = -1

    def __del__(self) -> None:
        judge_unstarted(self._env, self._name, self._time)


def judge_unstarted(env: Clock, name: str, time: float) -> None:
    if env._now == time and env._active_proc is not None:
        env._report(Fault("unyielded use", name))


def call_site(env: Clock, depth: int) -> tuple[object, ...]:
    """The line that is `depth` calls above the caller, in this step of this process."""
    frame: FrameType = sys._getframe(depth + 1)
    return frame.f_code, frame.f_lasti, env._now, id(env._active_proc)


def check_started(env: Clock, collectors: list[Collector]) -> None:
    """For a model whose set-up has left no event."""
    levels = [each for each in collectors if isinstance(each, Level)]
    if levels and sum(len(each._values) for each in collectors) == len(levels):
        env._report(Fault("no process"))
