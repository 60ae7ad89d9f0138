"""A capacity that follows a table."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from desim import _checks
from desim.modeling.base.timetables import pieces

if TYPE_CHECKING:
    from desim.modeling.resources.servers import Resource


def checked_capacity(given: Any, *, can_fail: bool) -> float:
    if hasattr(given, "items") or isinstance(given, list | tuple):
        raise TypeError(
            f"capacity must be a whole number here, got {given!r:.60}. Shifts go to env.resource, "
            "as a mapping from each starting time: capacity={0: 2, 480: 4}."
        )
    if given != math.inf:
        return _checks.whole("capacity", given, at_least=0)
    if can_fail:
        raise ValueError("uptime needs a finite capacity, since each unit fails on its own.")
    return math.inf


class Shifts:
    def __init__(self, table: Any, period: Any, *, can_fail: bool) -> None:
        self._period = math.inf if period is None else _checks.number("period", period, above=0)
        check = functools.partial(checked_capacity, can_fail=can_fail)
        self._pieces = pieces("capacity", table, self._period, check, "{0: 2, 480: 4}")
        self.first = self._pieces[0][1]
        self.most_to_come = max(capacity for _, capacity in self._pieces)
        varies = len({capacity for _, capacity in self._pieces}) > 1
        self.periods = [self._period] if varies and period is not None else []
        self.last_change = self._pieces[-1][0] if varies and period is None else 0.0

    def start(self, resource: "Resource") -> None:
        self._resource, self._changes = resource, self._all_changes()
        resource._shifts, capacity = self, self.first
        # A resource that is made late has followed its table, idle, from time 0.
        for time, following in self._changes:
            if time > resource._env._now:
                self._changes = itertools.chain([(time, following)], self._changes)
                break
            capacity = following
            resource._utilization.weigh(0.0, capacity, time)
        self._change(capacity)

    def _all_changes(self) -> Iterator[tuple[float, float]]:
        yield from self._pieces[1:]
        for cycle in itertools.count(1) if self._period < math.inf else ():
            yield from ((cycle * self._period + time, size) for time, size in self._pieces)

    def _change(self, capacity: float) -> None:
        resource = self._resource
        if self._period == math.inf:
            to_come = [size for time, size in self._pieces if time > resource._env._now]
            self.most_to_come = max(to_come, default=0)
        resource.capacity = capacity  # type: ignore[assignment]
        for time, following in itertools.islice(self._changes, 1):
            resource._env._change_at(time, resource, functools.partial(self._change, following))
