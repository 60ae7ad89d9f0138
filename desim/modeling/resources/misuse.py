"""Noticing a forgotten yield or release, and the like. See docs/methods/checks.md."""

import functools
import sys
from collections import Counter
from collections.abc import Iterator
from types import FrameType
from typing import Any

import simpy
from simpy.events import Process
from simpy.resources.resource import Request

from desim.modeling.base.clock import Clock
from desim.modeling.base.collectors import Collector, Level
from desim.modeling.resources.observers import Observer
from desim.sources.details import Effect
from desim.sources.faults import Fault

# A forgotten yield shows in the first requests that have to wait, so later ones go unwatched.
_REQUESTS_WATCHED, _REPLICATIONS_WATCHED = 8, 30


def place_of(request: Any) -> str:
    return getattr(request.resource, "_name", "")


class RequestCheck(Observer):
    """Watches that a resource's requests are yielded and released."""

    def __init__(self, env: Clock, resource: Any) -> None:
        self._env, self._resource, self._is_handed_over = env, resource, False
        self._watches = _REQUESTS_WATCHED if env._replication < _REPLICATIONS_WATCHED else 0

    def found_full(self) -> None:
        if self._watches:
            self._watches -= 1
            for request in reversed(self._resource.queue):
                if request._joined == self._env._now and request.proc is self._env._active_proc:
                    if type(request).__module__ == Request.__module__ and request.proc is not None:
                        request.__class__ = _watched(request.__class__)
                    return

    def released(self, request: Any, by: Any) -> None:
        if getattr(request, "proc", None) is not by:
            self._is_handed_over = True

    def released_nothing(self, request: Any) -> None:
        if isinstance(request, _Watched):
            request._judge()

    def faults(self) -> Iterator[Fault]:
        env, resource = self._env, self._resource
        holders = [getattr(each, "proc", None) for each in resource.users]
        lost = sum(each is not None and not each.is_alive for each in holders)
        if len(set(holders)) < len(holders):
            # A request that only the resource still refers to cannot be given to release. Nothing
            # else tells it from one that is kept, but a search of the whole heap for its referrers.
            *counts, alone = map(sys.getrefcount, [*resource.users, object()])
            own, held = alone + 1 + (resource._units is not None), Counter(holders)
            dropped = [x for x, n in zip(holders, counts, strict=True) if n <= own]
            lost += sum(x is not None and x.is_alive and held[x] > 1 for x in dropped)
        if self._is_handed_over:
            yield Fault("unreleased", resource._name, effect="cleared")
        elif lost:
            # With every unit lost, a long run could never record anything more.
            is_stuck = lost >= resource._most and not env._plan.details and bool(resource.queue)
            effect: Effect = "deadlock" if is_stuck else "fault"
            yield Fault("unreleased", resource._name, effect=effect)
        for each in holders:
            if each is not None and each.is_alive and getattr(each.target, "env", env) is not env:
                yield Fault("foreign event", resource._name, each.name, effect="deadlock")
                return


class _Watched:
    """A waiting request has this class until its process looks at it, as a yield does.

    Its callbacks would show a yield, but only its class can see a sound model poll `triggered`.
    """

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
        self._judge()
        self.cancel()

    def _judge(self) -> None:
        self.__class__ = type(self).__bases__[1]
        if self.env._now > self._joined:
            self.env._report(_unyielded(self))


@functools.cache
def _watched(kind: type) -> type:
    return type(kind.__name__, (_Watched, kind), {})


def _unyielded(request: Any) -> Fault:
    return Fault("unyielded request", place_of(request), request.proc.name)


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
    """For a model whose set-up has left no event that anyone waits for."""
    levels = [each for each in collectors if isinstance(each, Level)]
    if levels and sum(len(each._values) for each in collectors) == len(levels):
        env._report(Fault("no process"))
