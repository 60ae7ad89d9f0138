"""SimPy's resources, containers and stores, recording themselves.

SimPy's own code still makes every decision. These classes only observe, and schedule nothing,
so the order of events is that of plain SimPy.
"""

import math
from typing import Any

import simpy
from simpy.events import PENDING
from simpy.resources.base import BaseResource
from simpy.resources.resource import SortedQueue

from desim.modeling.collectors import Collector, Level, Tally


class _Line(list[Any]):
    """A queue that notes when each request joins, and sees those that leave unserved."""

    length: Level
    _join = list.append

    def append(self, request: Any) -> None:
        request._joined = request.env._now
        self._join(request)

    def remove(self, request: Any) -> None:
        # A request's cancel() tells the resource nothing: it only comes through here.
        list.remove(self, request)
        self.length.set(len(self))


class _SortedLine(_Line, SortedQueue):
    _join = SortedQueue.append


def _recording(change: Any) -> Any:
    def changed(self: "_Items", *arguments: Any) -> Any:
        result = change(self, *arguments)
        self.length.set(len(self))
        return result

    return changed


class _Items(list[Any]):
    """A store's items. Models may change this list directly, without put and get."""

    length: Level
    append, extend, insert = map(_recording, (list.append, list.extend, list.insert))
    pop, remove, clear = map(_recording, (list.pop, list.remove, list.clear))
    __setitem__, __delitem__ = map(_recording, (list.__setitem__, list.__delitem__))


def _bind_early(resource: Any) -> None:
    """SimPy binds request, put and the like for speed, but not those that a subclass inherits."""
    for name in ("request", "release") if isinstance(resource, simpy.Resource) else ("put", "get"):
        setattr(resource, name, getattr(resource, name))


class Resource(simpy.Resource):
    """A simpy.Resource with the outputs `wait`, `queue` and `utilization`."""

    PutQueue = _Line
    put_queue: _Line

    def __init__(self, env: simpy.Environment, name: str, capacity: int, **tally: Any) -> None:
        super().__init__(env, capacity)
        _bind_early(self)
        self._wait = Tally(env, f"{name}.wait", **tally)
        self._length = self.put_queue.length = Level(env, f"{name}.queue")
        self._utilization = Level(env, f"{name}.utilization")
        self._collectors: list[Collector] = [self._wait, self._length, self._utilization]

    def _waiting(self) -> tuple[int, list[float]]:
        """How many requests wait, and the time at which each customer among them began to."""
        return len(self.put_queue), [each._joined for each in self.put_queue]

    # These two are SimPy's loops, cut down to the one request that a resource looks at in a call.

    def _trigger_put(self, get_event: Any) -> None:
        queue = self.put_queue
        if queue:
            first = queue[0]
            self._do_put(first)
            if first._value is not PENDING:
                queue.pop(0)
                self._wait._values.append(self._env._now - first._joined)
                self._utilization.set(len(self.users) / self._capacity)
            self._length.set(len(queue))

    def _trigger_get(self, put_event: Any) -> None:
        if self.get_queue:
            self._do_get(self.get_queue.pop(0))
            # Models change _capacity for shifts, and may bring it to zero.
            self._utilization.set(len(self.users) / (self._capacity or 1))


class PriorityResource(Resource, simpy.PriorityResource):
    """A simpy.PriorityResource that records itself."""

    PutQueue = _SortedLine  # type: ignore[assignment]


class PreemptiveResource(PriorityResource, simpy.PreemptiveResource):
    """A simpy.PreemptiveResource that records itself."""


class _Holder(BaseResource[Any, Any]):
    """What containers and stores share: the outputs `level`, `wait`, `queue` and `blocked`."""

    PutQueue = GetQueue = _Line
    put_queue: _Line
    get_queue: _Line
    _held: Level

    def _watch(self, name: str, tally: dict[str, Any]) -> None:
        _bind_early(self)
        self._wait = Tally(self._env, f"{name}.wait", **tally)
        self.get_queue.length = Level(self._env, f"{name}.queue")
        self.put_queue.length = Level(self._env, f"{name}.blocked")
        self._collectors: list[Collector] = [self._held, self._wait, self.get_queue.length]
        if self._capacity < math.inf:
            self._collectors.append(self.put_queue.length)

    def _amount(self) -> float:
        raise NotImplementedError

    def _waiting(self) -> tuple[int, list[float]]:
        """As for a resource. A process that comes back for more is a worker, and no customer."""
        joined = [
            each._joined
            for each in self.get_queue
            if self not in getattr(each.proc, "_took_from", ())
        ]
        return len(self.get_queue), joined

    def _do_get(self, event: Any) -> bool | None:
        proceed = super()._do_get(event)
        if event._value is not PENDING:
            self._wait._values.append(self._env._now - event._joined)
            if event.proc is not None:
                vars(event.proc).setdefault("_took_from", set()).add(self)
        return proceed

    def _trigger_put(self, get_event: Any) -> None:
        super()._trigger_put(get_event)
        self.put_queue.length.set(len(self.put_queue))
        self._held.set(self._amount())

    def _trigger_get(self, put_event: Any) -> None:
        super()._trigger_get(put_event)
        self.get_queue.length.set(len(self.get_queue))
        self._held.set(self._amount())


class Container(_Holder, simpy.Container):
    """A simpy.Container that records itself."""

    def __init__(
        self, env: simpy.Environment, name: str, capacity: float, init: float, **tally: Any
    ) -> None:
        super().__init__(env, capacity, init)
        self._held = Level(env, f"{name}.level", init)
        self._watch(name, tally)

    def _amount(self) -> float:
        return self._level


class Store(_Holder, simpy.Store):
    """A simpy.Store that records itself."""

    def __init__(self, env: simpy.Environment, name: str, capacity: float, **tally: Any) -> None:
        self._items = _Items()
        self._items.length = self._held = Level(env, f"{name}.level")
        super().__init__(env, capacity)
        self._watch(name, tally)

    @property
    def items(self) -> list[Any]:
        return self._items

    @items.setter
    def items(self, items: list[Any]) -> None:
        self._items[:] = items

    def _amount(self) -> float:
        return len(self._items)


class PriorityStore(Store, simpy.PriorityStore):
    """A simpy.PriorityStore that records itself."""


class FilterStore(Store, simpy.FilterStore):
    """A simpy.FilterStore that records itself."""


RESOURCES = {"plain": Resource, "priority": PriorityResource, "preemptive": PreemptiveResource}
STORES = {"plain": Store, "priority": PriorityStore, "filter": FilterStore}
