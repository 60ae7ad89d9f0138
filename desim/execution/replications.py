"""The finished replications of one source under one plan, in index order."""

import time
from array import array
from typing import TYPE_CHECKING

import numpy as np

from desim._estimate import Floats
from desim.execution.store.blocks import Block, has_details, pack
from desim.execution.workers.jobs import Job
from desim.execution.workers.work import Replicating, run_items
from desim.sources import details, replicating
from desim.sources.base import Plan, Row, Source
from desim.sources.functions import is_plain

if TYPE_CHECKING:
    from desim.execution.store.resuming import Memory
    from desim.execution.store.saving import Destination
    from desim.execution.workers.dispatch import Dispatcher

TIME_SLICE_SECONDS = 0.1
_MISSING = array("d", [np.nan])


class Replications:
    """A table that grows on demand. What it shows of the first n rows never depends on how many
    more are finished, nor on where they ran."""

    def __init__(
        self,
        source: Source,
        plan: Plan,
        dispatcher: "Dispatcher | None",
        memory: "Memory | None",
        interrupts: list[BaseException],
        needs_details: bool,
        is_verified: bool,
    ) -> None:
        self.source = source
        self.plan = plan
        self._run = replicating.prepare(source, plan)
        self._dispatcher = dispatcher
        self._store: Destination | None = None
        # Shared by a study's tables. Ctrl-C waits here while the rows before it are handed over.
        self._interrupts = interrupts
        self._columns: dict[str, array[float]] = {}
        self._first_seen: dict[str, int] = {}
        self._by_prefix: dict[str, list[tuple[str, int]]] = {}
        self._ready = 0
        self._after_gap: dict[int, Block] = {}
        #: The workers' rows, which stay out of the store until one has been checked.
        self.unchecked: list[Block] | None = [] if dispatcher is not None and is_verified else None
        self.first_run_here: int | None = None
        stored: list[Block] = []
        if memory is not None:
            self._store, stored = memory.recall(source, plan, needs_details)
        #: Whether some rows come from a store that did not keep their details.
        self.lacks_details = not is_plain(source) and not all(map(has_details, stored))
        self._job = Job(Replicating(source, plan), self._accept, [each.span for each in stored])
        self._place(stored)
        if dispatcher is not None:
            dispatcher.add(self._job)

    @property
    def count(self) -> int:
        """How many rows are ready, of those asked for so far."""
        return min(self._ready, self._job.needed)

    @property
    def _is_stuck(self) -> bool:
        """Whether the next row has failed, so that asking for it raises."""
        return self._ready == self._job.failed_at

    def request(self, target: int, expected: int) -> None:
        """Say that `target` rows are needed, and about `expected` in the end. Never blocks."""
        self._job.want(target, expected)
        if self._dispatcher is not None:
            self._dispatcher.wake(self._job)

    def fill(self, target: int) -> int:
        """Work or wait for one time slice, and return how many rows are ready, at most `target`.

        A replication's failure is raised once all the rows before it have been handed over.
        """
        before = self._ready
        self.work(target)
        if self._job.failure is not None and self._is_stuck and before == self._ready < target:
            raise self._job.failure
        return min(self._ready, target)

    def work(self, target: int) -> None:
        """Work for one time slice as `fill` does, but do not raise a replication's failure."""
        if self._interrupts:
            raise self._interrupts.pop()
        if target > self._job.needed:
            self.request(target, target)
        if self._dispatcher is not None:
            self._dispatcher.work_until(
                lambda: self._ready >= target or self._is_stuck, TIME_SLICE_SECONDS
            )
        elif self._ready < target and not self._is_stuck:
            self._run_here(target)

    def names(self, count: int, prefix: str = "") -> list[str]:
        """The outputs that appear in the first `count` rows, or the ends of such details' names."""
        return [name for name, first in self._by_prefix.get(prefix, ()) if first < count]

    def has(self, name: str, count: int) -> bool:
        return self._first_seen.get(name, count) < count

    def column(self, name: str, count: int) -> Floats:
        """One output's or detail's first `count` values, with NaN where a row lacks it."""
        if name not in self._columns:
            return np.full(count, np.nan)
        return np.frombuffer(self._columns[name][:count])

    def row(self, index: int) -> Row:
        return {name: values[index] for name, values in self._columns.items()}

    def trust_workers(self) -> None:
        blocks, self.unchecked = self.unchecked, None
        if blocks and self._store is not None:
            self._store.save(blocks)

    def release(self) -> None:
        """Forget the rows, which the workers' bookkeeping would keep alive. A store keeps them."""
        self.trust_workers()
        self._columns, self._first_seen, self._by_prefix = {}, {}, {}

    def _run_here(self, target: int) -> None:
        start, rows = self._ready, list[Row]()
        indices = range(start, min([target, *self._after_gap]))
        if self._store is not None:
            self._store.watch(start, rows)
        try:
            run_items(self._run, indices, time.monotonic() + TIME_SLICE_SECONDS, rows)
        except Exception as error:
            self._job.fail(start + len(rows), error)
        except BaseException as interrupt:
            if not rows:
                raise
            self._interrupts.append(interrupt)
        if rows:
            self.first_run_here = start if self.first_run_here is None else self.first_run_here
            self._accept(start, pack(start, rows))
        if self._store is not None:
            self._store.watch(start, None)

    def _accept(self, start: int, blocks: list[Block]) -> None:
        if self.unchecked is not None:
            self.unchecked += blocks
        elif self._store is not None:
            self._store.save(blocks)
        self._place(blocks)

    def _place(self, blocks: list[Block]) -> None:
        for block in blocks:
            self._after_gap[block.start] = block
        while self._ready in self._after_gap:
            self._append(self._after_gap.pop(self._ready))

    def _append(self, block: Block) -> None:
        for position, name in enumerate(block.names):
            if name not in self._columns:
                self._columns[name] = _MISSING * block.start
                self._first_seen[name] = block.start
                prefix, own = details.split(name)
                self._by_prefix.setdefault(prefix, []).append((own, block.start))
            self._columns[name].extend(block.values[position :: len(block.names)])
        if len(block.names) < len(self._columns):
            for values in self._columns.values():
                values.extend(_MISSING * (block.stop - len(values)))
        self._ready = block.stop
