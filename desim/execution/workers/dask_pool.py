"""Workers that belong to a Dask cluster."""

import contextlib
import functools
import itertools
import math
import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from distributed import KilledWorker, get_worker
from distributed.utils import sync

from desim._errors import warn
from desim.execution.shipping.global_generators import give_dask_its_own_generator
from desim.execution.shipping.packing import Parcel, Piece
from desim.execution.workers.chunks import Chunk, Reply, end_study
from desim.execution.workers.futures_pool import FuturesPool
from desim.execution.workers.pool import Lost, WorkersLost

_CENSUS_SECONDS = 1.0
_PATIENCE_SECONDS = 15.0
_FAREWELL_SECONDS = 2.0
# By default, Dask reckons 0.5 s for a task that has never run, and wants a thread for every 5 s.
_PLACEHOLDER_SECONDS = 0.5
_PLACEHOLDERS_PER_THREAD = 10
_MOST_THREADS_TO_ADD = 100


class DaskPool(FuturesPool):
    """Dask itself reruns a dead worker's chunks, and gives up on one after several deaths.

    The suspects that then run, one at a time, are each tied to a worker, so that Dask cannot
    spread them: a cluster stops restarting workers that keep dying.
    """

    chunk_seconds = (0.03, 0.25)
    blames_bystanders = True

    def __init__(self, client: Any, size: int | None) -> None:
        if client.asynchronous or client.status != "running":
            raise ValueError(f"executor must be a running, synchronous Client, got {client!r}.")
        super().__init__(client.get_executor(pure=False), size or 0)
        give_dask_its_own_generator()
        self._client = client
        self._address = client.scheduler.address
        self._threads: dict[str, int] = {}
        self._counted_at = -math.inf
        self._warn_at = time.monotonic() + _PATIENCE_SECONDS
        self._suspect: Chunk | None = None
        self._tied: tuple[Future[Reply], str] | None = None
        self._study: str | None = None
        #: For each parcel on the scheduler, the pieces at which its batches start and end.
        self._stored: dict[str, list[int]] = {}
        self._placeholders: list[Any] = []

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted_at > _CENSUS_SECONDS:
            self._take_census()
            self._ask_for_workers()
        return self._size or max(sum(self._threads.values()), 1)

    def submit(self, chunk: Chunk) -> None:
        self._study = chunk.study
        if chunk.is_suspect:
            self._suspect = chunk
        else:
            with self._connected():
                super().submit(chunk)

    def collect(self, seconds: float) -> list[tuple[Chunk, Reply | Lost]]:
        with self._connected():
            if self._suspect is not None and self._take_census():
                executor = self._client.get_executor(
                    pure=False, workers=[next(iter(self._threads))]
                )
                self._tied = self._submit_to(executor, self._suspect), next(iter(self._threads))
                self._suspect = None
            ended = super().collect(seconds)
        if self._tied is not None and self._tied[0] in self._running:
            future, worker = self._tied
            if worker not in self._take_census():
                future.cancel()
                ended.append((self._running.pop(future), Lost("reported by Dask")))
        return ended

    def close(self) -> None:
        self._placeholders.clear()
        if self._client.status != "running" or self._study is None:
            return

        async def tidy() -> None:
            for key in self._stored:
                await self._client.set_metadata(["desim", key], None)
            await self._client.run(end_study, self._study, on_error="ignore")

        # Neither a busy worker nor a lost scheduler may cost the study its result.
        with contextlib.suppress(Exception):
            super().close()
            self._client.sync(tidy, callback_timeout=_FAREWELL_SECONDS)

    def _lightened(self, parcel: Parcel) -> Parcel:
        """Leave the model with the scheduler, from which each worker takes it once.

        As an argument of the tasks, it would draw them all to the first worker that held it.
        """
        bounds = self._stored.setdefault(parcel.key, [0])
        if bounds[-1] < parcel.count:
            batch = pickle.dumps(parcel.pieces[bounds[-1] :])
            self._client.set_metadata(["desim", parcel.key, str(bounds[-1])], batch)
            bounds.append(parcel.count)
        return replace(parcel.after(parcel.count), fetch=functools.partial(_fetch, tuple(bounds)))

    def _ask_for_workers(self) -> None:
        """Show an adaptive cluster the work that is waiting, as tasks that no worker can take.

        A backlog of real chunks would finish out of order, and all be suspects if a worker died.
        """
        items, seconds = self.waiting()
        present = sum(self._threads.values())
        threads = min(items, present + min(present + 8, _MOST_THREADS_TO_ADD), self._size or items)
        wanted = min(int(seconds / _PLACEHOLDER_SECONDS), threads * _PLACEHOLDERS_PER_THREAD)
        if wanted <= present * _PLACEHOLDERS_PER_THREAD // 2:
            wanted = 0
        del self._placeholders[wanted:]
        if more := range(wanted - len(self._placeholders)):
            with self._connected():
                self._placeholders += self._client.map(
                    desim_backlog, more, pure=False, resources={"desim-backlog": 1}
                )

    def _explain(self, error: BaseException) -> Lost:
        if isinstance(error, KilledWorker):
            return Lost("reported by Dask")
        self._take_census()
        return super()._explain(error)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        """Dask has many errors for a lost scheduler, and may wait long before it raises one."""
        if self._client.status != "running":
            raise self._lost()
        try:
            yield
        except Exception as error:
            if self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> WorkersLost:
        return WorkersLost(
            f"The Dask scheduler at {self._address} no longer answers. Start it and run the study "
            "again; with a store, it continues where it stopped."
        )

    def _take_census(self) -> dict[str, int]:
        with self._connected():
            try:
                self._threads = self._client.nthreads()
            except Exception as error:
                raise self._lost() from error
        self._counted_at = time.monotonic()
        if self._threads:
            self._warn_at = self._counted_at + _PATIENCE_SECONDS
        elif self._counted_at > self._warn_at:
            self._warn_at = math.inf
            warn(
                "The Dask cluster has no workers, so the study is waiting. Start one with "
                f"`dask worker {self._address}`, or press Ctrl-C.",
                UserWarning,
            )
        return self._threads


def desim_backlog(_: int) -> None:
    """A placeholder. Dask's dashboard shows it by this name."""


def _fetch(bounds: Sequence[int], key: str, first: int) -> list[Piece]:
    worker, pieces = get_worker(), []
    for start, stop in itertools.pairwise(bounds):
        if stop > first:
            batch = sync(
                worker.loop, worker.scheduler.get_metadata, keys=["desim", key, str(start)]
            )
            pieces += pickle.loads(batch)[max(first - start, 0) :]
    return pieces
