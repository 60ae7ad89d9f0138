"""What runs on a worker: a range of one job's items."""

import contextlib
import linecache
import pickle
import re
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from desim._errors import ModelError
from desim.execution.shipping.global_generators import give_dask_its_own_generator
from desim.execution.shipping.packing import Parcel, Piece, Unpacked, dump_reply
from desim.execution.workers.work import Work, run_items, this_thread
from desim.sources import turns

# A chunk that turns out slow comes back unfinished, so that little work is ever unsaved.
LONGEST_SECONDS = 0.4
# Not every executor's workers can be told that a study has ended.
_IDLE_STUDIES_KEPT = 2
_ENDED_STUDIES_KEPT = 100
_BARE_FRAME = re.compile(r'^  File "(.+)", line (\d+), in .+$(?!\n    )', re.MULTILINE)


@dataclass(frozen=True)
class Chunk:
    """`job` is a position in the parcel. Threads may be given the work itself."""

    study: str
    job: int
    work: Parcel | Work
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
    met_stray: bool = False


@dataclass
class _Copy:
    """One thread's jobs, ready to run."""

    unpacked: Unpacked | None
    functions: dict[int, Callable[[int], Any]] = field(default_factory=dict)


class _Study:
    """What a process holds for one study. The threads share its pieces, and each unpacks them."""

    def __init__(self) -> None:
        self.runs = turns.StudyRuns()
        self.chunks = 0
        self._lock = threading.Lock()
        self._pieces: dict[str, list[Piece]] = {}
        self._copies: dict[tuple[int, str], _Copy] = {}

    def run(self, chunk: Chunk) -> Reply:
        parcel = chunk.work if isinstance(chunk.work, Parcel) else None
        if parcel and not self._receive(parcel):
            return Reply(lacks_work=True)
        key = threading.get_ident(), parcel.key if parcel else ""

        def attempt() -> Reply:
            with contextlib.ExitStack() as stack:
                try:
                    copy, work = self._open(key, chunk, stack)
                except Exception as error:
                    self._copies.pop(key, None)
                    return Reply(failure=Failure.of(_unloadable(error)), could_not_load=True)
                if chunk.job not in copy.functions:
                    copy.functions[chunk.job] = work.prepare()
                return _run(work, copy.functions[chunk.job], chunk.start, chunk.stop)

        return turns.undisturbed(attempt, self.runs)

    def _receive(self, parcel: Parcel) -> bool:
        with self._lock:
            pieces = self._pieces.setdefault(parcel.key, [])
            if len(pieces) < parcel.first and parcel.fetch is not None:
                pieces += parcel.fetch(parcel.key, len(pieces))
            if len(pieces) < parcel.first:
                return False
            pieces += parcel.pieces[len(pieces) - parcel.first :]
            return True

    def _open(
        self, key: tuple[int, str], chunk: Chunk, stack: contextlib.ExitStack
    ) -> tuple[_Copy, Work]:
        if not isinstance(chunk.work, Parcel):
            return self._copies.setdefault(key, _Copy(None)), chunk.work
        if key not in self._copies:
            self._copies[key] = _Copy(Unpacked(chunk.work))
        copy = self._copies[key]
        assert copy.unpacked is not None
        stack.enter_context(copy.unpacked.in_use())
        copy.unpacked.extend(self._pieces[chunk.work.key])
        return copy, copy.unpacked.things[chunk.job]


_lock = threading.Lock()
_studies: dict[str, _Study] = {}
# A chunk may start just after its study has ended.
_ended: dict[str, None] = {}


def run_chunk(chunk: Chunk) -> Reply:
    if "distributed" in sys.modules:
        give_dask_its_own_generator()
    with _lock:
        if chunk.study in _ended:
            return Reply()
        study = _studies.pop(chunk.study) if chunk.study in _studies else _Study()
        _studies[chunk.study] = study  # The most recent comes last.
        study.chunks += 1
        idle = [name for name, each in _studies.items() if not each.chunks]
        for name in idle[:-_IDLE_STUDIES_KEPT]:
            del _studies[name]
    this_thread.is_worker = True
    try:
        return study.run(chunk)
    except turns.StudyEnded:
        return Reply()
    except Exception as error:
        return Reply(failure=Failure.of(error))
    finally:
        this_thread.is_worker = False
        with _lock:
            study.chunks -= 1


def end_study(name: str, wait: bool = False) -> None:
    """Drop this process's copies of a study's model, and let no hung replication hold others up."""
    with _lock:
        _ended[name] = None
        if len(_ended) > _ENDED_STUDIES_KEPT:
            del _ended[next(iter(_ended))]
        study = _studies.pop(name, None)
    if study is not None:
        turns.end(study.runs, wait=wait)


def _run(work: Work, function: Callable[[int], Any], start: int, stop: int) -> Reply:
    results: list[Any] = []
    failure, began = None, time.monotonic()
    try:
        run_items(function, range(start, stop), began + LONGEST_SECONDS, results)
    except SystemExit as end:  # Raising it again would end the study with no message.
        blamed = work.blame(start + len(results), f"It called exit({end.code!r}).")
        blamed.__cause__ = end
        failure = Failure.of(blamed)
    except BaseException as error:
        failure = Failure.of(error)
    seconds = time.monotonic() - began
    packed = dump_reply(work.pack(start, results))
    return Reply(len(results), packed, seconds, failure, met_stray=turns.has_stray_user())


def _unloadable(cause: Exception) -> ModelError:
    error = ModelError(
        f"A worker could not load the model: {type(cause).__name__}: {cause}. Every worker "
        "needs the same versions of Python, desim and the libraries that the model uses."
    )
    error.__cause__ = cause
    return error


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
