"""Worker processes on this machine, which live no longer than their study.

They are loky's processes, which need no `if __name__ == "__main__"`. Each has its own pipe: in a
shared queue, one death would lose every worker's chunk and hide which one caused it.
"""

import contextlib
import ctypes
import multiprocessing.resource_tracker
import os
import queue
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any

from loky import cpu_count
from loky.backend import get_context, resource_tracker

from desim._errors import warn
from desim.execution.shipping.packing import Parcel
from desim.execution.workers.chunks import Chunk, Reply, run_chunk
from desim.execution.workers.pool import Lost, Pool

_PR_SET_PDEATHSIG = 1
# Windows waits for 64 handles at most, and Python needs a few of them itself.
_MOST_PIPES = 60 if sys.platform == "win32" else sys.maxsize
_TURN_SECONDS = 0.002
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


def must_stay_here(workers: int, executor: Any) -> bool:
    """Whether the study would start processes where Python forbids it. If so, it warns."""
    starts_processes = executor is None or isinstance(executor, ProcessPoolExecutor)
    if not (starts_processes and multiprocessing.current_process().daemon):
        return False
    option = f"workers={workers}" if executor is None else "executor"
    warn(
        f"{option} needs new processes, which a daemonic process, such as a worker of "
        "multiprocessing.Pool, may not start. The study runs in this process, with the same "
        "answer. To use more cores, start it from a ProcessPoolExecutor or the main process.",
        UserWarning,
    )
    return True


class LocalPool(Pool):
    chunk_seconds = (0.002, 0.1)

    def __init__(self, size: int) -> None:
        super().__init__(cpu_count() if size == -1 else size)
        self._workers: list[_Worker] = []

    def submit(self, chunk: Chunk) -> None:
        if len(self._workers) < self.size and all(each.chunks for each in self._workers):
            with _interrupts_held():
                self._workers.append(_Worker(max(cpu_count() // self.size, 1)))
        worker = min(self._workers, key=lambda each: len(each.chunks))
        worker.chunks.append(chunk)
        with contextlib.suppress(OSError):  # `collect` will find it dead.
            worker.send(chunk)

    def collect(self, seconds: float) -> list[tuple[Chunk, Reply | Lost]]:
        ended: list[tuple[Chunk, Reply | Lost]] = []
        ready = _readable([each.pipe for each in self._workers], seconds)
        for worker in list(self._workers):
            try:
                if worker.pipe in ready:
                    reply = worker.pipe.recv()
                    ended.append((worker.chunks.popleft(), reply))
                    continue
                # A child of the model can hold the pipe open after the worker has died.
                if worker.process.is_alive() or worker.pipe.poll():
                    continue
            except (EOFError, OSError):
                worker.process.join(1)  # The pipe closes a moment before the exit status is set.
            worker.kill()
            how: str | None = worker.bury()
            self._workers.remove(worker)
            for chunk in worker.chunks:
                ended.append((chunk, Lost(how)))
                how = None
        return ended

    def close(self) -> None:
        with _interrupts_held():
            for worker in self._workers:
                worker.kill()
            while self._workers:
                self._workers.pop().bury()


class _Worker:
    def __init__(self, cores: int) -> None:
        context = get_context("loky")
        self.chunks: deque[Chunk] = deque()
        self._pieces_sent: dict[str, int] = {}
        self.pipe, far_end = context.Pipe()
        # Other libraries' warning classes would make every worker import those libraries.
        filters = [
            each for each in warnings.filters if each[2].__module__ in ("builtins", "desim._errors")
        ]
        # Each worker's BLAS would start a thread for every core. A limit that the user set stands.
        threads = os.environ.get("OMP_NUM_THREADS", str(cores))
        limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
        self.process = context.Process(target=_serve, args=(far_end, filters), env=limits)
        self.process.start()
        far_end.close()

    def send(self, chunk: Chunk) -> None:
        """Send the pieces that it lacks as plain bytes, since pickling them would copy them."""
        parcel = chunk.work
        assert isinstance(parcel, Parcel)
        new = parcel.after(self._pieces_sent.get(parcel.key, 0))
        self._pieces_sent[parcel.key] = parcel.count
        empty = [piece._replace(data=b"") for piece in new.pieces]
        self.pipe.send(replace(chunk, work=replace(new, pieces=empty)))
        for piece in new.pieces:
            self.pipe.send_bytes(piece.data)

    def kill(self) -> None:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # Its group holds whatever the model started.
                os.killpg(self.process.pid, signal.SIGKILL)
        if self.process.is_alive():
            os.kill(self.process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    def bury(self) -> str:
        """Wait for the process to go, and say how it ended."""
        self.process.join()
        self.pipe.close()
        status = self.process.exitcode or 0
        return f"exit status {status}" if status >= 0 else f"signal {-status}"


def _readable(pipes: list[Connection], seconds: float) -> list[Any]:
    """More than one wait can take are polled in groups. The caller asks again until its time."""
    if len(pipes) <= _MOST_PIPES:
        return wait(pipes, seconds)
    starts = range(0, len(pipes), _MOST_PIPES)
    ready = [x for at in starts for x in wait(pipes[at : at + _MOST_PIPES], 0)]
    return ready or wait(pipes[:_MOST_PIPES], min(seconds, _TURN_SECONDS))


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C here, and in a new worker, which would print a traceback as it starts."""
    if sys.platform == "win32":
        yield
        return
    # Starting either tracker lets the signal through again, so they go first.
    resource_tracker.ensure_running()
    multiprocessing.resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    # The mask is for the worker. Here another thread can still take the signal for the main one.
    handler, heard = signal.getsignal(signal.SIGINT), []
    listens = callable(handler) and threading.current_thread() is threading.main_thread()
    if listens:
        signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
        if listens:
            signal.signal(signal.SIGINT, handler)
        if heard:
            signal.raise_signal(signal.SIGINT)


def _serve(pipe: Connection, warning_filters: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setpgid(0, 0)
    if sys.platform == "linux":  # Unlike the listener, this works while compiled code runs.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    warnings.resetwarnings()
    warnings.filters.extend(warning_filters)  # type: ignore[attr-defined]
    inbox: queue.SimpleQueue[Chunk] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(pipe, inbox), daemon=True).start()
    while True:
        reply = run_chunk(inbox.get())
        with contextlib.suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()  # What the model printed would be lost when the worker is killed.
        with contextlib.suppress(OSError):
            pipe.send(reply)


def _listen(pipe: Connection, inbox: "queue.SimpleQueue[Chunk]") -> None:
    """Take chunks as they come, and end the process as soon as the study's process is gone."""
    try:
        while True:
            chunk = pipe.recv()
            pieces = [each._replace(data=pipe.recv_bytes()) for each in chunk.work.pieces]
            inbox.put(replace(chunk, work=replace(chunk.work, pieces=pieces)))
    finally:
        os._exit(1)
