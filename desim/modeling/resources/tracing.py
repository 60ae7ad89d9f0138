"""The observers that write a trace: each event's action, and the value that goes beside it."""

import math
from collections.abc import Callable
from typing import Any

from simpy.resources.base import Put

from desim.modeling.resources.observers import Observer
from desim.sources.log import Log


def _row(action: str, value: Callable[[Any, Any], float]) -> Any:
    def write(self: "_Trace", subject: Any, *_: Any) -> None:
        process = getattr(subject, "proc", None)
        self._log.add(action, self._place._name, value(self._place, subject), process)

    return write


class _Trace(Observer):
    def __init__(self, log: Log, place: Any) -> None:
        self._log, self._place = log, place


class ResourceTrace(_Trace):
    asked = _row("asked", lambda resource, request: resource.queue.index(request))
    gave_up = _row("gave up", lambda resource, request: math.nan)
    got, released, lost, paused, resumed = (
        _row(action, lambda resource, request: len(resource._at_work()))
        for action in ("got", "released", "lost", "paused", "resumed")
    )
    broke_down = _row("broke down", lambda resource, unit: resource._units.broken)
    repaired = _row("repaired", lambda resource, unit: resource._units.broken)

    def resized(self, capacity: float) -> None:
        self._log.add("capacity", self._place._name, capacity)


class HolderTrace(_Trace):
    _asked, _offered, gave_up, put, took = (
        _row(action, lambda holder, request: getattr(request, "amount", 1))
        for action in ("asked", "offered", "gave up", "put", "took")
    )

    def asked(self, request: Any) -> None:
        write = self._offered if isinstance(request, Put) else self._asked
        write(request)
