"""Writing finished replications to the store as a study goes, without holding it up."""

import bisect
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from operator import attrgetter

from desim._errors import warn
from desim.execution.store.blocks import Block, count_of, merged, pack
from desim.execution.store.database import Database, SeedRecord, Study
from desim.sources.base import Row
from desim.sources.verifying import Verifier

_INTERVAL_SECONDS = 0.4
_OVERDUE_SECONDS = 0.8


class Saver:
    """A thread writes every so often, so that finished work never waits for a slow replication.

    A write that fails is tried again, and the study goes on: its answer is still worth having.
    """

    def __init__(self, database: Database) -> None:
        #: Rows that this process is still adding to, with their study and first index.
        self.under_way: tuple[Study, int, list[Row]] | None = None
        self.seeds: list[SeedRecord] = []
        self.lock = threading.Lock()
        self._database = database
        self._inbox: deque[tuple[Study, list[Block]]] = deque()
        self._seen_under_way: tuple[str, int, int] | None = None
        self._written_at = time.monotonic()
        self._error: sqlite3.Error | None = None
        self._has_warned = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="desim store", daemon=True)
        self._thread.start()

    def add(self, study: Study, blocks: list[Block]) -> None:
        self._inbox.append((study, blocks))
        if self._error is not None and not self._has_warned:
            self._has_warned = True
            self._warn("The study goes on, and keeps trying to write.")
        # Compiled code can keep the thread from running at all.
        overdue = time.monotonic() - self._written_at > _OVERDUE_SECONDS
        if overdue and self._error is None:
            self._write()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._write()
        if self._error is not None and self._inbox:
            lost = sum(count_of(blocks) for _, blocks in self._inbox)
            self._warn(f"Up to {lost:,} finished replications were not saved. The result has them.")

    def _keep_writing(self) -> None:
        while not self._closing.wait(_INTERVAL_SECONDS):
            self._write()

    def _write(self) -> None:
        with self.lock:
            waiting, early = self._inbox.copy(), self._rows_under_way()
            if not waiting and not early:
                return
            work: dict[tuple[str, str], tuple[Study, list[Block]]] = {}
            for study, blocks in (*waiting, *early):
                work.setdefault((study.fingerprint, study.slices), (study, []))[1].extend(blocks)
            try:
                self._database.write(self.seeds, [(s, merged(b)) for s, b in work.values()])
            except sqlite3.Error as error:
                self._error = error
                return
            for _ in waiting:
                self._inbox.popleft()
            self._error, self._written_at = None, time.monotonic()

    def _rows_under_way(self) -> list[tuple[Study, list[Block]]]:
        """Rows taken here come again when their time slice ends, and the database skips them."""
        if (under_way := self.under_way) is None:
            return []
        study, start, rows = under_way
        rows = rows[:]
        mark = study.fingerprint, start, len(rows)
        if not rows or (mark == self._seen_under_way and self._error is None):
            return []
        self._seen_under_way = mark
        return [(study, pack(start, rows))]

    def _warn(self, consequence: str) -> None:
        warn(
            f"Could not write to the store {self._database.path}: {self._error}. {consequence} "
            "What it held before is intact. Check its permissions and the room on its disk.",
            UserWarning,
        )


class Destination:
    """Where one table's replications are saved.

    Stored ones that are `doubted` are not used, so the study runs them as it needs them. If one
    then differs, the `trusted` ones and the new ones go to the study that `restart` gives.
    """

    def __init__(
        self,
        saver: Saver,
        study: Study,
        trusted: Sequence[Block] = (),
        doubted: Sequence[Block] = (),
        restart: Callable[[str], Study] | None = None,
    ) -> None:
        self._saver, self._study, self._doubted, self._restart = saver, study, doubted, restart
        self._kept = list(trusted) if doubted else []

    def watch(self, start: int, rows: list[Row] | None) -> None:
        """Have `rows` saved as they come, unless they must be compared first."""
        if rows is None or self._doubted:
            self._saver.under_way = None
        else:
            self._saver.under_way = self._study, start, rows

    def save(self, blocks: list[Block]) -> None:
        if self._doubted and self._restart:
            self._kept += blocks
            if found := next(filter(None, map(self._difference, blocks)), ""):
                self._study, blocks = self._restart(found), self._kept
                self._doubted, self._kept = (), []
        self._saver.add(self._study, blocks)

    def _difference(self, new: Block) -> str:
        first = bisect.bisect_right(self._doubted, new.start, key=attrgetter("stop"))
        last = bisect.bisect_left(self._doubted, new.stop, key=attrgetter("start"))
        outputs, compare = new.split()[0], Verifier(None).difference
        for old in self._doubted[first:last]:
            for index in range(max(old.start, new.start), min(old.stop, new.stop)):
                if found := compare(old.row(index), outputs.row(index), ("then", "now")):
                    return f"in replication {index}, {found}"
        return ""
