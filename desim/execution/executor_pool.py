"""Workers that belong to the user: a concurrent.futures executor or a Dask client."""

import os
import queue
import sys
import time
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from desim._errors import warn
from desim.execution.chunks import Chunk, Reply, run_chunk
from desim.execution.pool import Lost, Pool

_CENSUS_SECONDS = 2.0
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
        try:
            future = self._executor.submit(run_chunk, chunk)
        except BrokenProcessPool:
            raise
        except RuntimeError as error:
            raise ValueError(f"The executor takes no work: {error}. Give an open one.") from error
        self._running[future] = chunk
        future.add_done_callback(self._ended.put)

    def collect(self, seconds: float) -> list[tuple[Chunk, Reply | Lost]]:
        try:
            futures = [self._ended.get(timeout=seconds)]
        except queue.Empty:
            return []
        while not self._ended.empty():
            futures.append(self._ended.get())
        return [(self._running.pop(future), self._outcome(future)) for future in futures]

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
    """Dask itself reruns a dead worker's chunks, and gives up on one after several deaths."""

    chunk_seconds = (0.03, 0.25)
    blames_bystanders = True

    def __init__(self, client: Any) -> None:
        if client.asynchronous or client.status != "running":
            raise ValueError(f"executor must be a running, synchronous Client, got {client!r}.")
        super().__init__(client.get_executor(pure=False))
        self._client = client
        self._threads = 0
        self._counted_at = -_CENSUS_SECONDS
        self._warn_at = time.monotonic() + _PATIENCE_SECONDS

    @property
    def size(self) -> int:
        """Workers come and go, so they are counted again now and then."""
        now = time.monotonic()
        if now - self._counted_at > _CENSUS_SECONDS:
            self._threads, self._counted_at = self._count_threads(), now
            if self._threads:
                self._warn_at = now + _PATIENCE_SECONDS
            elif now > self._warn_at:
                self._warn_at = float("inf")
                warn(
                    "The Dask cluster has no workers, so the study is waiting. Start one with "
                    f"`dask worker {self._client.scheduler.address}`, or press Ctrl-C.",
                    UserWarning,
                )
        return max(self._threads, 1)

    def _count_threads(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except Exception as error:
            raise ConnectionError(
                f"The Dask scheduler no longer answers ({error}). Start it and run the study "
                "again; with a store, it continues where it stopped."
            ) from error
