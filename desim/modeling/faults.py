"""Noticing that a model is stuck or disconnected. See docs/methods/checks.md."""

import functools
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import FrameType
from typing import Any

import simpy
from simpy.events import Condition, Process
from simpy.resources.base import Get, Put
from simpy.resources.resource import Request

from desim.modeling.clock import Clock
from desim.modeling.collectors import Collector, Level
from desim.sources.base import Fault

# A forgotten yield shows in the first requests that have to wait, so later ones go unwatched.
REQUESTS_WATCHED, REPLICATIONS_WATCHED = 8, 30
# An interrupt may end a circular wait. It is a deadlock once it has lasted this share of the run.
_LEAST_SHARE_STUCK = 0.1


def _called(process: Any) -> str:
    return f"the process {process.name!r}" if isinstance(process, Process) else "the model"


def _place(event: Any) -> str:
    name = getattr(event.resource, "_name", None)
    return "a plain SimPy resource" if name is None else repr(name)


def found(env: Clock, resources: Mapping[str, Any], now: float) -> Iterator[Fault]:
    yield from env._faults
    for name, resource in resources.items():
        holders = [getattr(each, "proc", None) for each in getattr(resource, "users", ())]
        lost = sum(each is not None and not each.is_alive for each in holders)
        if lost or getattr(resource, "_is_handed_over", False):
            # With every unit lost, a long run could never record anything more.
            is_stuck = lost >= resource._most and not env._plan.details and bool(resource.queue)
            yield Fault(
                "cleared" if resource._is_handed_over else "deadlock" if is_stuck else "fault",
                f"A process ended without releasing its unit of {name!r}, which then stayed busy. "
                "Make the request in a with block, or call release. One that gives up waiting "
                "must cancel its request. To take a unit off duty, lower the capacity.",
            )
    yield from _deadlock(env, resources.values(), now)


def _deadlock(env: Clock, resources: Iterable[Any], now: float) -> Iterator[Fault]:
    """Find those who wait only for one another, by the graph of who waits for whom."""
    firsts = [each.put_queue[0] for each in resources if each.put_queue]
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
                helpers = _helpers(event, waiting, is_halted)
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
            yield Fault(
                "deadlock",
                f"The model is deadlocked: {'; '.join(sorted(set(filter(None, links))))}. Have "
                "every process take resources in the same order, release one before it asks again, "
                "or add room.",
            )
            return
        if len(chain) > 1:
            links = [_link(each, *graph[each]) for each in chain]
            yield Fault(
                "fault",
                f"The model is stuck, with no event left: {'; '.join(filter(None, links))}. Check "
                "that something still supplies it.",
            )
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


def _helpers(event: Any, waiting: list[Process], is_halted: bool) -> list[Any] | None:
    """Who could bring the event about, or None if that is not known."""
    if isinstance(event, Process):
        return [event]
    if isinstance(event, Request):
        resource = event.resource
        is_full = len(resource.users) >= getattr(resource, "_most", resource.capacity)
        holders = [getattr(each, "proc", None) for each in resource.users]
        return holders if holders and is_full and event.usage_since is None else None
    if isinstance(event, Put):
        return [x for x in waiting if event.resource in getattr(x, "_took_from", ())] or None
    return [] if is_halted and isinstance(event, Get) else None


def _link(process: Process, event: Any, helpers: list[Any]) -> str:
    if isinstance(event, Process):
        return ""
    if isinstance(event, Request):
        holder = "it holds itself" if helpers[0] is process else f"{_called(helpers[0])} holds"
        return f"{_called(process)} waits for {_place(event)}, which {holder}"
    need = "room in" if isinstance(event, Put) else "something from"
    return f"{_called(process)} waits for {need} {_place(event)}"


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
            request.env._report(
                f"The process {request.proc.name!r} made a request for {_place(request)} and never "
                "yielded it, so it went on without waiting its turn. Write `yield turn` after "
                "`with resource.request() as turn:`."
            )


class Unstarted:
    """Only the generator of `use` holds this, so it is dropped along with that."""

    __slots__ = ("_env", "_name", "_time")

    def __init__(self, env: Clock, name: str) -> None:
        self._env, self._name, self._time = env, name, env._now

    def start(self) -> None:
        self._time = -1

    def __del__(self) -> None:
        if self._env._now == self._time and self._env._active_proc is not None:
            self._env._report(
                f"A call of use on {self._name!r} was never yielded, so it did nothing. Write "
                "`yield from resource.use(work)`."
            )


def call_site(env: Clock, depth: int) -> tuple[object, ...]:
    """The line that is `depth` calls above the caller, in this step of this process."""
    frame: FrameType = sys._getframe(depth + 1)
    return frame.f_code, frame.f_lasti, env._now, id(env._active_proc)


def check_started(env: Clock, collectors: list[Collector]) -> None:
    """For a model whose set-up has left no event."""
    levels = [each for each in collectors if isinstance(each, Level)]
    if levels and sum(len(each._values) for each in collectors) == len(levels):
        env._report(
            "The model started no process in desim's environment, so nothing happened. Start one "
            "with env.process(...). A class that makes its own simpy.Environment() must be given "
            "desim's env in its place."
        )
