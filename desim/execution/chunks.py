"""What runs on a worker: a range of one job's items."""

import contextlib
import linecache
import pickle
import re
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from desim._errors import ModelError
from desim.execution.global_generators import give_dask_its_own_generator, global_states, turn
from desim.execution.shipping import Parcel, dump_reply
from desim.execution.work import Work, run_items, this_thread

# A chunk that turns out slow comes back unfinished, so that little work is ever unsaved.
LONGEST_SECONDS = 0.4
_STUDIES_KEPT = 2
_BARE_FRAME = re.compile(r'^  File "(.+)", line (\d+), in .+$(?!\n    )', re.MULTILINE)


@dataclass(frozen=True)
class Chunk:
    """`work` is None where the worker is thought to have it already."""

    study: str
    job: int
    work: Parcel | Work | None
    start: int
    stop: int
    is_suspect: bool


@dataclass(frozen=True)
class Failure:
    """An exception in a form that survives the trip, even if it cannot be unpickled."""

    error: bytes
    cause: bytes
    trace: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        trace = "".join(traceback.format_exception(error.__cause__ or error)).rstrip()
        return cls(_dump_or_nothing(error), _dump_or_nothing(error.__cause__), trace)

    def rebuild(self) -> BaseException:
        error, cause = _load_or_none(self.error), _load_or_none(self.cause)
        trace = _with_source_lines(self.trace)
        if error is None:
            return ModelError(f"The model failed on a worker:\n{trace}")
        if isinstance(error, ModelError):
            error.args = _with_source_lines(error.args[0]), *error.args[1:]
        error.__cause__ = cause
        (cause or error).add_note(f"On the worker:\n{trace}")
        return error


@dataclass(frozen=True)
class Reply:
    """The first `count` items of a chunk. A failure belongs to the item after them."""

    count: int = 0
    results: bytes = b""
    seconds: float = 0.0
    failure: Failure | None = None
    lacks_work: bool = False
    could_not_load: bool = False


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.studies: dict[str, dict[int, _Prepared]] = {}


_thread = _ThreadState()


def run_chunk(chunk: Chunk) -> Reply:
    if "distributed" in sys.modules:
        give_dask_its_own_generator()
    jobs = _thread.studies.setdefault(chunk.study, {})
    for study in list(_thread.studies)[:-_STUDIES_KEPT]:
        del _thread.studies[study]
    this_thread.is_worker = True
    try:
        if chunk.job not in jobs:
            if chunk.work is None:
                return Reply(lacks_work=True)
            jobs[chunk.job] = _Prepared(_unwrap(chunk.work))
        return jobs[chunk.job].run(chunk.start, chunk.stop)
    except Exception as error:
        return Reply(failure=Failure.of(error), could_not_load=chunk.job not in jobs)
    finally:
        this_thread.is_worker = False


def _unwrap(work: Parcel | Work) -> Work:
    try:
        return work.open() if isinstance(work, Parcel) else work
    except Exception as error:
        raise ModelError(
            f"A worker could not load the model: {type(error).__name__}: {error}. Every worker "
            "needs the same versions of Python, desim and the libraries that the model uses."
        ) from error


class _Prepared:
    """One thread's own copy of a job."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._function = work.prepare()
        self._harmless_chunks = 0
        self._uses_global_generators = False

    def run(self, start: int, stop: int) -> Reply:
        results: list[Any] = []
        failure = None
        with self._turn():
            began = time.monotonic()
            try:
                run_items(self._function, range(start, stop), began + LONGEST_SECONDS, results)
            except SystemExit as end:  # Raising it again would end the study with no message.
                blamed = self._work.blame(start + len(results), f"It called exit({end.code!r}).")
                blamed.__cause__ = end
                failure = Failure.of(blamed)
            except BaseException as error:
                failure = Failure.of(error)
            seconds = time.monotonic() - began
        return Reply(len(results), dump_reply(self._work.pack(start, results)), seconds, failure)

    @contextlib.contextmanager
    def _turn(self) -> Iterator[None]:
        """Make threads take turns at a model that draws from `random` or `numpy.random`.

        One chunk can leave the generators as it found them by repeating the last seed; two cannot.
        """
        if self._harmless_chunks >= 2 and not self._uses_global_generators:
            yield
            return
        with turn:
            before = global_states()
            yield
            if global_states() == before:
                self._harmless_chunks += 1
            else:
                self._uses_global_generators = True


def _with_source_lines(text: str) -> str:
    """Add the lines that a worker could not read: a notebook's, or those of a file kept here."""

    def completed(frame: re.Match[str]) -> str:
        line = linecache.getline(frame[1], int(frame[2])).strip()
        return f"{frame[0]}\n    {line}" if line else frame[0]

    return _BARE_FRAME.sub(completed, text)


def _dump_or_nothing(error: BaseException | None) -> bytes:
    try:
        return dump_reply(error)
    except Exception:
        return b""


def _load_or_none(data: bytes) -> BaseException | None:
    try:
        return pickle.loads(data)
    except Exception:
        return None
