"""The observers that follow who takes from a container or a store, for the checks of a run."""

from collections import Counter, deque
from typing import Any

from desim.modeling.resources.observers import Observer


def took_from(process: Any) -> dict[Any, float]:
    """The containers and stores that a process has taken from, with what it owes to each pool."""
    return getattr(process, "_took_from", None) or {}


class Loans(Observer):
    """Who owes what shows a deadlock, where a container is a pool such as a crew."""

    def __init__(self, container: Any) -> None:
        self._container, self.lent = container, 0.0
        # Whether only those who took from it have put into it, or None before anyone has.
        self.is_pool: bool | None = None

    def put(self, request: Any) -> None:
        if self.is_pool is not False:
            if self._container in (owed := took_from(request.proc)):
                owed[self._container] -= request.amount
                self.lent, self.is_pool = self.lent - request.amount, True
            elif request.env._now:
                self.is_pool = False

    def took(self, request: Any) -> None:
        if request.proc is not None:
            request.proc._took_from = owed = took_from(request.proc)
            amount = 0 if self.is_pool is False else request.amount
            owed[self._container] = owed.get(self._container, 0) + amount
            self.lent += amount


class Stays(Observer):
    """How long items stay in a store shows whether those left at the end matter."""

    def __init__(self, store: Any, *, is_timed: bool) -> None:
        self._store, self.taken, self.taken_time = store, 0, 0.0
        # When each item was put, by its id.
        self._put_at: dict[int, deque[float]] | None = {} if is_timed else None

    def put(self, request: Any) -> None:
        if self._put_at is not None:
            self._put_at.setdefault(id(request.item), deque()).append(request.env._now)

    def took(self, request: Any) -> None:
        if request.proc is not None:
            request.proc._took_from = owed = took_from(request.proc)
            owed[self._store] = 0
        self.taken += 1
        if self._put_at and (times := self._put_at.get(id(request._value))):
            self.taken_time += request.env._now - times.popleft()
            if not times:
                del self._put_at[id(request._value)]

    def starts(self) -> list[float]:
        """When the items that are still there were put."""
        counts, put_at = Counter(map(id, self._store.items)), self._put_at or {}
        return [time for key, n in counts.items() for time in list(put_at.get(key, ()))[-n:]]
