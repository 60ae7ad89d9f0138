"""Workers that belong to the user: a concurrent.futures executor or a Dask client."""

import math
import os
import queue
import sys
import time
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from desim._errors import warn
from desim.execution.chunks import Chunk, Reply, run_chunk
from desim.execution.global_generators import give_dask_its_own_generator
from desim.execution.pool import Lost, Pool

_CENSUS_SECONDS = 1.0
_PATIENCE_SECONDS = 15.0


def pool_for(executor: Any) -> Pool:
    dask = sys.modules.get("distributed")
    if dask is not None and isinstance(executor, dask.Client):
        return DaskPool(executor)
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}. "
            "For processes on this machine give workers=N, and for a Dask scheduler "
            "executor=Client(address)."
        )
    return ExecutorPool(executor)


class ExecutorPool:
    """Sends chunks to an executor, and never shuts it down."""

    chunk_seconds = (0.005, 0.1)
    blames_bystanders = False

    def __init__(self, executor: Any) -> None:
        self.shares_memory = isinstance(executor, ThreadPoolExecutor)
        self._executor = executor
        self._running: dict[Future[Reply], Chunk] = {}
        self._ended: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()

    @property
    def size(self) -> int:
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def submit(self, chunk: Chunk) -> None:
        self._submit_to(self._executor, chunk)

    def _submit_to(self, executor: Any, chunk: Chunk) -> "Future[Reply]":
        try:
            future = executor.submit(run_chunk, chunk)
        except BrokenProcessPool:
            raise
        except RuntimeError as error:
            raise ValueError(f"The executor takes no work: {error}. Give an open one.") from error
        self._running[future] = chunk
        future.add_done_callback(self._ended.put)
        return future

    def collect(self, seconds: float) -> list[tuple[Chunk, Reply | Lost]]:
        try:
            futures = [self._ended.get(timeout=seconds)]
        except queue.Empty:
            return []
        while not self._ended.empty():
            futures.append(self._ended.get())
        awaited = [future for future in futures if future in self._running]
        return [(self._running.pop(future), self._outcome(future)) for future in awaited]

    def close(self) -> None:
        for future in self._running:
            future.cancel()

    def _outcome(self, future: "Future[Reply]") -> Reply | Lost:
        try:
            return future.result()
        except BrokenProcessPool:
            raise
        except (Exception, CancelledError) as error:
            if type(error).__name__ == "KilledWorker":
                return Lost("reported by Dask")
            raise ConnectionError(
                f"The executor did not run the study's work ({type(error).__name__}: {error}). "
                "Check that it is still up, and that its workers have this version of desim."
            ) from error


class DaskPool(ExecutorPool):
    """Dask itself reruns a dead worker's chunks, and gives up on one after several deaths.

    The suspects that then run, one at a time, are each tied to a worker, so that Dask cannot
    spread them: a cluster stops restarting workers that keep dying.
    """

    chunk_seconds = (0.03, 0.25)
    blames_bystanders = True

    def __init__(self, client: Any) -> None:
        if client.asynchronous or client.status != "running":
            raise ValueError(f"executor must be a running, synchronous Client, got {client!r}.")
        super().__init__(client.get_executor(pure=False))
        give_dask_its_own_generator()
        self._client = client
        self._threads: dict[str, int] = {}
        self._counted_at = -math.inf
        self._warn_at = time.monotonic() + _PATIENCE_SECONDS
        self._suspect: Chunk | None = None
        self._tied: tuple[Future[Reply], str] | None = None

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted_at > _CENSUS_SECONDS:
            self._take_census()
        return max(sum(self._threads.values()), 1)

    def submit(self, chunk: Chunk) -> None:
        if chunk.is_suspect:
            self._suspect = chunk
        else:
            super().submit(chunk)

    def collect(self, seconds: float) -> list[tuple[Chunk, Reply | Lost]]:
        if self._suspect is not None and self._take_census():
            worker = next(iter(self._threads))
            executor = self._client.get_executor(pure=False, workers=[worker])
            self._tied, self._suspect = (self._submit_to(executor, self._suspect), worker), None
        ended = super().collect(seconds)
        if self._tied is not None and self._tied[0] in self._running:
            future, worker = self._tied
            if worker not in self._take_census():
                future.cancel()
                ended.append((self._running.pop(future), Lost("reported by Dask")))
        return ended

    def _take_census(self) -> dict[str, int]:
        try:
            self._threads = self._client.nthreads()
        except Exception as error:
            raise ConnectionError(
                f"The Dask scheduler no longer answers ({error}). Start it and run the study "
                "again; with a store, it continues where it stopped."
            ) from error
        self._counted_at = time.monotonic()
        if self._threads:
            self._warn_at = self._counted_at + _PATIENCE_SECONDS
        elif self._counted_at > self._warn_at:
            self._warn_at = math.inf
            warn(
                "The Dask cluster has no workers, so the study is waiting. Start one with "
                f"`dask worker {self._client.scheduler.address}`, or press Ctrl-C.",
                UserWarning,
            )
        return self._threads
