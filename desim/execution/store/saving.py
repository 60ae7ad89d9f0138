"""Writing finished replications to the store as a study goes, without holding it up."""

import sqlite3
import threading
import time
from collections import deque

from desim._errors import warn
from desim.execution.store.blocks import Block, merged, pack
from desim.execution.store.database import Database, SeedRecord, Study
from desim.sources.base import Row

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
            lost = sum(each.stop - each.start for _, blocks in self._inbox for each in blocks)
            self._warn(f"Up to {lost:,} finished replications were not saved. The result has them.")

    def _keep_writing(self) -> None:
        while not self._closing.wait(_INTERVAL_SECONDS):
            self._write()

    def _write(self) -> None:
        with self.lock:
            waiting, early = self._inbox.copy(), self._rows_under_way()
            if not waiting and not early:
                return
            work: dict[str, tuple[Study, list[Block]]] = {}
            for study, blocks in (*waiting, *early):
                work.setdefault(study.fingerprint, (study, []))[1].extend(blocks)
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
