"""SimPy's resources, containers and stores, recording themselves.

SimPy's own code still makes every decision. These classes only observe, and schedule nothing,
so the order of events is that of plain SimPy.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

import simpy
from simpy.events import PENDING
from simpy.resources.base import BaseResource
from simpy.resources.resource import SortedQueue

from desim.modeling.collectors import Collector, Level, Tally
from desim.sources.details import Passing, Stage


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


def _ages(now: float, starts: Sequence[float]) -> tuple[int, float]:
    return len(starts), sum(now - each for each in starts)


def _queued(wait: Tally, now: float, requests: Sequence[Any]) -> Passing:
    return Passing(wait._counted, wait._sum, *_ages(now, [each._joined for each in requests]))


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

    def _lines(self) -> list[Level]:
        """The levels that must not grow without end."""
        return [self._length]

    def _stages(self, now: float) -> dict[Stage, Passing]:
        """It needs the collectors to be folded."""
        held = _ages(now, [getattr(each, "usage_since", None) or 0.0 for each in self.users])
        ((busy, _),) = self._utilization._totals(now).values()
        released = self._wait._counted - held[0], busy * self._capacity - held[1]
        return {
            "queued": _queued(self._wait, now, self.put_queue),
            "held": Passing(*released, *held),
        }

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

    def _lines(self) -> list[Level]:
        return [self.get_queue.length, self.put_queue.length]

    def _stages(self, now: float) -> dict[Stage, Passing]:
        # A process that comes back for more is a worker, and no customer.
        waiting = [x for x in self.get_queue if self not in getattr(x.proc, "_took_from", ())]
        return {"queued": _queued(self._wait, now, waiting)}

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
        # When each item was put, by its id. A long run keeps none, since it has no end to check.
        self._put_at: dict[int, deque[float]] | None = {} if env._plan.details else None  # type: ignore[attr-defined]
        self._taken, self._taken_time = 0, 0.0

    @property
    def items(self) -> list[Any]:
        return self._items

    @items.setter
    def items(self, items: list[Any]) -> None:
        self._items[:] = items

    def _amount(self) -> float:
        return len(self._items)

    def _do_put(self, event: Any) -> bool | None:
        proceed = super()._do_put(event)
        if self._put_at is not None and event._value is not PENDING:
            self._put_at.setdefault(id(event.item), deque()).append(self._env._now)
        return proceed

    def _do_get(self, event: Any) -> bool | None:
        proceed = super()._do_get(event)
        if event._value is not PENDING:
            self._taken += 1
            if self._put_at and (times := self._put_at.get(id(event._value))):
                self._taken_time += self._env._now - times.popleft()
                if not times:
                    del self._put_at[id(event._value)]
        return proceed

    def _lines(self) -> list[Level]:
        # A store that nothing is taken from only collects what is finished.
        return super()._lines() + [self._held] * bool(self._taken)

    def _stages(self, now: float) -> dict[Stage, Passing]:
        counts, put_at = Counter(map(id, self._items)), self._put_at or {}
        starts = [time for key, n in counts.items() for time in list(put_at.get(key, ()))[-n:]]
        stored = Passing(self._taken, self._taken_time, *_ages(now, starts))
        return super()._stages(now) | {"stored": stored}


class PriorityStore(Store, simpy.PriorityStore):
    """A simpy.PriorityStore that records itself."""


class FilterStore(Store, simpy.FilterStore):
    """A simpy.FilterStore that records itself."""


RESOURCES = {"plain": Resource, "priority": PriorityResource, "preemptive": PreemptiveResource}
STORES = {"plain": Store, "priority": PriorityStore, "filter": FilterStore}
