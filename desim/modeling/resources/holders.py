"""SimPy's containers and stores, recording themselves, with events in SimPy's order."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from operator import attrgetter
from typing import Any

import simpy
from simpy.events import PENDING
from simpy.resources.base import BaseResource

from desim.modeling.base import patches
from desim.modeling.base.clock import Clock
from desim.modeling.base.collectors import Collector, Level, Tally
from desim.modeling.resources.lists import Line, Reporting, refilled
from desim.modeling.resources.observers import Observer, Several
from desim.modeling.resources.servers import ages, queued
from desim.modeling.resources.takers import Loans, Stays, took_from
from desim.modeling.resources.tracing import HolderTrace
from desim.sources.details import Passing, Stage

_pop = list.pop


class _Holder(BaseResource[Any, Any]):
    """What containers and stores share: the outputs `level`, `wait`, `queue` and `blocked`."""

    put_queue, get_queue = refilled("_puts"), refilled("_gets")
    _env: Clock
    _held: Level
    _check: Observer
    _shifts, _hands_over = None, False

    def __init__(self, env: Clock, name: str, capacity: float, tally: dict[str, Any]) -> None:
        # SimPy's own set-up refuses a capacity of 0, and would make plain lists.
        self._env, self._name, self._capacity = env, name, capacity
        check = self._check
        self._observer = Several(HolderTrace(env._log, self), check) if env._log else check
        self._puts, self._gets = (Line(self._account, self._observer) for _ in range(2))
        patches.bind_early(self, "put", "get")
        self._wait = env._twin(Tally)(env, f"{name}.wait", **tally)
        self._length = env._twin(Level)(env, f"{name}.queue")
        self._blocked = env._twin(Level)(env, f"{name}.blocked") if capacity < math.inf else None
        # With no room, the level is always 0, which no study could estimate to a precision.
        self._collectors: list[Collector] = [self._held] if capacity else []
        self._collectors += [self._wait, self._length, *filter(None, [self._blocked])]

    def _amount(self) -> float:
        raise NotImplementedError

    def _hand_over(self) -> None:
        raise NotImplementedError

    def _account(self) -> None:
        self._length.set(len(self._gets))
        if self._blocked is not None:
            self._blocked.set(len(self._puts))

    def _lines(self) -> list[Level]:
        return [self._length, *filter(None, [self._blocked])]

    def _stages(self, now: float) -> dict[Stage, Passing]:
        # A process that comes back for more is a worker, and no customer.
        waiting = [x for x in self._gets if self not in took_from(x.proc)]
        return {"queued": queued(self._wait, now, waiting)}

    def _trigger_put(self, get_event: Any) -> None:
        if self._hands_over:
            return self._hand_over()
        if self._puts:
            self._serve(self._puts, self._do_put, self._observer.put)
            if self._blocked is not None:
                self._blocked.set(len(self._puts))
        self._held.set(self._amount())

    def _trigger_get(self, put_event: Any) -> None:
        if self._hands_over:
            return self._hand_over()
        if self._gets:
            self._serve(self._gets, self._do_get, self._note_get)
            self._length.set(len(self._gets))
        self._held.set(self._amount())

    @staticmethod
    def _serve(queue: Line, attempt: Callable[[Any], Any], note: Callable[[Any], None]) -> None:
        """SimPy's loop."""
        index = 0
        while index < len(queue):
            event = queue[index]
            proceed = attempt(event)
            if event._value is PENDING:
                index += 1
            else:
                note(_pop(queue, index))
            if not proceed:
                break

    def _note_get(self, event: Any) -> None:
        self._observer.took(event)
        self._wait._values.append(self._env._now - event._joined)


class Container(_Holder, simpy.Container):
    """A simpy.Container that records itself."""

    _check: Loans

    def __init__(self, env: Clock, name: str, capacity: float, init: float, **tally: Any) -> None:
        self._held = env._twin(Level)(env, f"{name}.level", init)
        self._stock, self._check = init, env._twin(Loans)(self)
        super().__init__(env, name, capacity, tally)

    @property
    def _level(self) -> float:
        return self._stock

    @_level.setter
    def _level(self, level: float) -> None:
        # Models set this to empty or to fill a container at once.
        self._stock = level
        self._held.set(level)

    def _amount(self) -> float:
        return self._stock

    def _do_put(self, event: Any) -> bool:
        if fits := self._capacity - self._stock >= event.amount:
            self._stock += event.amount
            event.succeed()
        return fits

    def _do_get(self, event: Any) -> bool:
        if suffices := self._stock >= event.amount:
            self._stock -= event.amount
            event.succeed()
        return suffices


class Store(_Holder, simpy.Store):
    """A simpy.Store that records itself."""

    items = refilled("_items")
    _check: Stays
    _add: Any = staticmethod(list.append)
    _take: Any = staticmethod(lambda items: _pop(items, 0))

    def __init__(self, env: Clock, name: str, capacity: float, **tally: Any) -> None:
        self._held = env._twin(Level)(env, f"{name}.level")
        self._items = Reporting(lambda: self._held.set(len(self._items)))
        # A long run times no item, since it has no end to check.
        self._check = env._twin(Stays)(self, is_timed=env._plan.details)
        super().__init__(env, name, capacity, tally)
        self._hands_over = not capacity

    def _amount(self) -> float:
        return len(self._items)

    # SimPy's decisions, on the list itself. `_trigger_put` and `_trigger_get` record them.

    def _do_put(self, event: Any) -> None:
        if len(self._items) < self._capacity:
            self._add(self._items, event.item)
            event.succeed()

    def _do_get(self, event: Any) -> bool | None:
        if self._items:
            event.succeed(self._take(self._items))
        return None

    def _hand_over(self) -> None:
        """With no room, an item goes straight from a put to a get."""
        for get in list(self._gets):
            puts = [x for x in self._puts if not hasattr(get, "filter") or get.filter(x.item)]
            if puts:
                is_ranked = isinstance(self, simpy.PriorityStore)
                put = min(puts, key=attrgetter("item")) if is_ranked else puts[0]
                list.remove(self._puts, put)
                list.remove(self._gets, get)
                self._observer.put(put.succeed())
                self._note_get(get.succeed(put.item))
        self._account()

    def _lines(self) -> list[Level]:
        # A store that nothing is taken from only collects what is finished.
        return [*super()._lines(), self._held] if self._check.taken else super()._lines()

    def _stages(self, now: float) -> dict[Stage, Passing]:
        stays = self._check
        stored = Passing(stays.taken, stays.taken_time, *ages(now, stays.starts()))
        return super()._stages(now) | {"stored": stored}


class PriorityStore(Store, simpy.PriorityStore):
    """A simpy.PriorityStore that records itself."""

    _add, _take = staticmethod(heappush), staticmethod(heappop)


class FilterStore(Store, simpy.FilterStore):
    """A simpy.FilterStore that records itself."""

    _do_get = simpy.FilterStore._do_get


STORES = {"plain": Store, "priority": PriorityStore, "filter": FilterStore}
