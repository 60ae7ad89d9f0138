"""Workers behind a concurrent.futures executor."""

import queue
from collections import Counter
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from typing import Any

from desim.execution.shipping.packing import Parcel
from desim.execution.workers.chunks import Chunk, Reply, run_chunk
from desim.execution.workers.pool import Lost, Pool


class FuturesPool(Pool):
    """Sends chunks to an executor, and never shuts it down."""

    chunk_seconds = (0.005, 0.1)

    def __init__(self, executor: Any, size: int) -> None:
        super().__init__(size)
        self.shares_memory = isinstance(executor, ThreadPoolExecutor)
        self._executor = executor
        self._running: dict[Future[Reply], Chunk] = {}
        self._ended: queue.SimpleQueue[Future[Reply]] = queue.SimpleQueue()
        self._sent: Counter[str] = Counter()

    def submit(self, chunk: Chunk) -> None:
        self._submit_to(self._executor, chunk)

    def collect(self, seconds: float) -> list[tuple[Chunk, Reply | Lost]]:
        try:
            futures = [self._ended.get(timeout=seconds)]
        except queue.Empty:
            return []
        while not self._ended.empty():
            futures.append(self._ended.get())
        ended = []
        for future in filter(self._running.__contains__, futures):
            chunk, outcome = self._running.pop(future), self._outcome(future)
            if isinstance(outcome, Reply) and outcome.lacks_work:
                self._submit_to(self._executor, chunk, is_whole=True)
            else:
                ended.append((chunk, outcome))
        return ended

    def close(self) -> None:
        for future in self._running:
            future.cancel()

    def _submit_to(self, executor: Any, chunk: Chunk, is_whole: bool = False) -> "Future[Reply]":
        sent, parcel = chunk, chunk.work
        if isinstance(parcel, Parcel) and parcel.is_large and not (is_whole or self.shares_memory):
            sent = replace(chunk, work=self._lightened(parcel))
        try:
            future = executor.submit(run_chunk, sent)
        except BrokenProcessPool:
            raise
        except RuntimeError as error:
            raise ValueError(f"The executor takes no work: {error}. Give an open one.") from error
        self._running[future] = chunk
        future.add_done_callback(self._ended.put)
        return future

    def _lightened(self, parcel: Parcel) -> Parcel:
        """An executor picks the worker, so the first chunks carry the model, one for each."""
        self._sent[parcel.key] += 1
        return parcel if self._sent[parcel.key] <= self.size else parcel.after(parcel.count)

    def _outcome(self, future: "Future[Reply]") -> Reply | Lost:
        try:
            return future.result()
        except BrokenProcessPool:
            raise
        except (Exception, CancelledError) as error:
            return self._explain(error)

    def _explain(self, error: BaseException) -> Lost:
        raise ConnectionError(
            f"The executor did not run the study's work ({type(error).__name__}: {error}). "
            "Check that it is still up, and that its workers have this version of desim."
        ) from error
