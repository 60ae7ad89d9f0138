"""The bookkeeping of one job: which items are still to run, and how far ahead to run them."""

import heapq
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from desim.execution.store.blocks import gaps
from desim.execution.workers.work import Work

_PIECES_AFTER_DEATH = 32


class Span(NamedTuple):
    """Items still to run, and how many workers have died on them."""

    start: int
    stop: int
    deaths: int = 0


class Job:
    """`accept(start, packed)` takes results as they finish, in any order."""

    def __init__(
        self,
        work: Work,
        accept: Callable[[int, list[Any]], None],
        finished: Iterable[tuple[int, int]] = (),
    ) -> None:
        self.work = work
        self.accept = accept
        self.needed = 0
        self.failed_at = sys.maxsize
        self.failure: BaseException | None = None
        self._expected = 0
        self._last_steps = math.inf, math.inf
        self._spans = [Span(*each) for each in gaps(0, sys.maxsize, finished)]
        self._seconds = self._items = 0.0

    @property
    def next(self) -> Span:
        return self._spans[0]

    @property
    def cost(self) -> float:
        """The recent time for one item, in seconds. It is infinite until one is timed."""
        return max(self._seconds / self._items, 1e-9) if self._items else math.inf

    @property
    def unsent(self) -> int:
        """About how many more items the study will need."""
        return max(0, min(max(self.needed, self._expected), self.failed_at) - self.next.start)

    def want(self, needed: int, expected: int) -> None:
        if needed > self.needed:
            step = needed - self.needed if self.needed else math.inf
            self._last_steps = self._last_steps[1], step
            self.needed = needed
        self._expected = expected

    def limit(self, slots: int, round_trip: float) -> int:
        """The index at which to stop sending work, with `slots` chunks in flight to fill."""
        lead = max(slots, self.needed // 20)
        if self.next.deaths:
            ahead = 0  # Items that may kill a worker are not run until they are needed.
        elif max(self._last_steps) <= lead:
            # A rule that checks every few items would leave the workers waiting for it.
            ahead = max(lead, min(int(round_trip / self.cost), self.needed // 4))
        else:
            ahead = max(0, min(lead, self._expected - self.needed))
        return min(self.needed + ahead, self.failed_at)

    def take(self, stop: int) -> Span:
        """Remove the lowest items, up to `stop` at most."""
        span = heapq.heappop(self._spans)
        self.put_back(span._replace(start=stop))
        return span._replace(stop=min(span.stop, stop))

    def put_back(self, span: Span) -> None:
        if span.start < span.stop:
            heapq.heappush(self._spans, span)

    def put_back_suspect(self, span: Span) -> None:
        """Return a span that killed its worker, in pieces that narrow down the item to blame."""
        step = math.ceil((span.stop - span.start) / _PIECES_AFTER_DEATH)
        deaths = span.deaths + 1 if span.stop - span.start == 1 else 1
        for start in range(span.start, span.stop, step):
            self.put_back(Span(start, min(start + step, span.stop), deaths))

    def timed(self, items: int, seconds: float) -> None:
        self._items = self._items / 2 + items
        self._seconds = self._seconds / 2 + seconds

    def fail(self, index: int, failure: BaseException) -> None:
        """Note a failure. It is raised only if the study comes to need that item."""
        if index < self.failed_at:
            self.failed_at, self.failure = index, failure
