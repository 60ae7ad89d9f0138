"""Where a study's independent runs happen."""

import itertools
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Self, TypeVar

from desim import _checks
from desim.execution.replications import TIME_SLICE_SECONDS, Replications
from desim.execution.workers.jobs import Job
from desim.execution.workers.work import Calling, this_thread
from desim.sources.base import Plan, Source
from desim.sources.verifying import Verifier

if TYPE_CHECKING:
    from desim.execution.store.resuming import Memory
    from desim.execution.workers.dispatch import Dispatcher

T = TypeVar("T")
R = TypeVar("R")


class Runner:
    """One study's workers and store, released when its `with` block ends."""

    def __init__(
        self,
        workers: Any = None,
        executor: Any = None,
        store: Any = None,
        verifier: Verifier | None = None,
    ) -> None:
        self.verifier = verifier
        self._tables: list[Replications] = []
        self._dispatcher = _dispatcher_for(workers, executor)
        self._store = store
        self._memory: Memory | None = None
        self._interrupts: list[BaseException] = []

    def __enter__(self) -> Self:
        if self._store is not None:
            from desim.execution.store.database import store_path
            from desim.execution.store.resuming import Memory

            self._memory = Memory(store_path(self._store), self.verifier)
        return self

    def __exit__(self, *error: object) -> None:
        try:
            if self._dispatcher is not None:
                self._dispatcher.close()
        finally:
            # A study that is cut short keeps its work, which is checked when it continues.
            for table in self._tables:
                table.trust_workers()
            if self._memory is not None:
                self._memory.close()

    @property
    def slots(self) -> int:
        """How many replications the workers run at once, or 0 if there are none."""
        return 0 if self._dispatcher is None else max(self._dispatcher.size, 1)

    def drop_workers(self) -> None:
        """Forget their unchecked rows. Tables that are opened from now on run in this process."""
        if self._dispatcher is not None:
            self._dispatcher.close()
        self._dispatcher, self._tables = None, []

    def release(self) -> None:
        """Free the tables that are open, for a study that opens many in turn."""
        for table in self._tables:
            table.release()
        self._tables = []

    def seed(self, given: Any, sources: Sequence[Source]) -> int:
        """The study's seed: the one given, else the stored one for these sources, else new."""
        if self._memory is None:
            return _checks.seed(given)
        return self._memory.seed(None if given is None else _checks.seed(given), sources)

    def replications(self, source: Source, plan: Plan, needs_details: bool = False) -> Replications:
        """With `needs_details`, stored replications that lack their details are run again."""
        shared = self._dispatcher, self._memory, self._interrupts
        table = Replications(source, plan, *shared, needs_details, self.verifier is not None)
        self._tables.append(table)
        return table

    def has_stored(self, source: Source, plan: Plan) -> bool:
        """Whether the store has this study from a release that kept no details."""
        return self._memory is not None and self._memory.has_without_details(source, plan)

    def map(
        self, function: Callable[[T], R], items: Iterable[T], describe: Callable[[T], str] = repr
    ) -> Iterator[R]:
        """Apply `function` to each item on the workers, and yield the results in order.

        `describe` names an item that kills its workers, with the seed that repeats it.
        """
        return itertools.chain.from_iterable(self.map_in_steps(function, items, describe))

    def map_in_steps(
        self, function: Callable[[T], R], items: Iterable[T], describe: Callable[[T], str] = repr
    ) -> Iterator[list[R]]:
        """The same, but each step gives one result, or none after waiting for one time slice."""
        if self._dispatcher is None:
            yield from ([function(each)] for each in items)
            return
        work = Calling(function, items if isinstance(items, range) else list(items), describe)
        finished: dict[int, R] = {}
        job = Job(work, lambda start, results: finished.update(enumerate(results, start)))

        def is_settled() -> bool:
            return index in finished or index == job.failed_at

        job.want(len(work.items), len(work.items))
        self._dispatcher.add(job)
        self._dispatcher.wake(job)
        index = 0
        while index < job.needed:
            self._dispatcher.work_until(is_settled, TIME_SLICE_SECONDS)
            if job.failure is not None and index == job.failed_at:
                raise job.failure
            ready = [finished.pop(index)] if index in finished else []
            index += len(ready)
            yield ready


def take(steps: Iterator[list[R]], count: int) -> Generator[None, None, list[R]]:
    """The next results of `map_in_steps`, with a pause after each step."""
    results: list[R] = []
    while len(results) < count:
        results += next(steps)
        yield
    return results


def advance_together(tables: Sequence[Replications], target: int, expected: int) -> int:
    """Work on several tables for one time slice, as the loop's `advance`.

    Of several failures, the one raised has the lowest index, and then the earliest table.
    """
    for table in tables:
        table.request(target, expected)
    deadline = time.monotonic() + TIME_SLICE_SECONDS
    behind = sorted(tables, key=attrgetter("count"))
    behind[0].fill(target)
    for last, table in itertools.pairwise(behind):
        if last.count < target or time.monotonic() > deadline:
            break
        table.work(target)
    return min(target, *(table.count for table in tables))


def _dispatcher_for(workers: Any, executor: Any) -> "Dispatcher | None":
    count = 1 if workers is None else _checks.whole("workers", workers)
    if count < 1 and count != -1:
        raise ValueError(f"workers must be at least 1, or -1 for every core, got {workers}.")
    if count == -1 and executor is not None:
        raise ValueError(
            "workers=-1 means this machine's cores, but executor (--scheduler) has workers of its "
            "own. Give their number, or leave workers out."
        )
    # A study inside another's worker stays there: the cores are taken already.
    if (count == 1 and executor is None) or this_thread.is_worker:
        return None
    from desim.execution.workers.dispatch import Dispatcher
    from desim.execution.workers.local_pool import LocalPool, must_stay_here

    if must_stay_here(count, executor):
        return None
    if executor is not None:
        from desim.execution.workers.executor_pool import pool_for

        return Dispatcher(pool_for(executor) if workers is None else pool_for(executor, count))
    return Dispatcher(LocalPool(count))
