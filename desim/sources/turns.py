"""Giving each run the global generators of `random` and NumPy as if it had them to itself.

Threads share those generators, but most models never touch them. So runs overlap, and those that
did are repeated alone if the generators turn out to have been used. The user's states are put aside
when the first run begins, and put back when the last one ends.
"""

import contextlib
import math
import os
import random
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from desim.sources.generator_states import Seeding, States

T = TypeVar("T")

# How long a run is waited for after its study has ended, and how long `alone` waits for any run.
GRACE_SECONDS = 1.0
PATIENCE_SECONDS = 10.0
_POLL_SECONDS = 0.05


class StudyEnded(BaseException):
    """Ends a run whose result nobody awaits. A model's `except Exception` must not catch it."""


@dataclass(eq=False)
class StudyRuns:
    """The runs of one study in this process."""

    uses_generators: bool = False
    ended_at: float = math.inf


@dataclass(eq=False)
class _Turn:
    """One run's time with the generators."""

    study: StudyRuns
    is_exclusive: bool
    # A run that overlaps another may not seed the generators: that would hide the other's draws.
    overlapped: bool = False
    must_repeat: bool = False
    thread: int = field(default_factory=threading.get_ident)


class _ThisThread(threading.local):
    turn: _Turn | None = None


class _SharedGenerators:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.turns: list[_Turn] = []
        #: Runs that were given up for hung, and whether they seemed to use the generators.
        self.given_up: dict[_Turn, bool] = {}
        #: The last seeding, or None if the generators hold states that a model has drawn from.
        self.seeding: Seeding | None = None
        self._changed = threading.Condition(self.lock)
        self._queue: list[_Turn] = []
        self._users_states: States | None = None

    def is_untouched(self) -> bool:
        return self.seeding is not None and self.seeding.is_untouched()

    def may_set(self, turn: _Turn) -> bool:
        return not turn.overlapped and turn in self.turns

    def enter(self, turn: _Turn, seed: int | None, patience: float) -> None:
        with self.lock:
            for stale in [each for each in self.turns if each.thread == turn.thread]:
                self._remove(stale)  # Ctrl-C came just as it was leaving.
            if self.turns or self._queue:
                self._await(turn, time.monotonic() + patience)
            self.turns.append(turn)
            if len(self.turns) > 1:
                for each in self.turns:
                    each.overlapped = True
            else:
                self._users_states = States.take()
                # No model can come back to this state by seeding, so any use of it shows.
                fresh = random.SystemRandom().getrandbits(32) if seed is None else seed
                self.seeding = Seeding.apply(fresh)

    def leave(self, turn: _Turn) -> None:
        with self.lock:
            if turn in self.turns:
                turn.must_repeat |= turn.overlapped and not self.is_untouched()
                self._remove(turn)
            elif self.given_up.pop(turn, None) is not None and not self.is_untouched():
                for each in self.turns:  # It was not hung after all, and the draws may be its own.
                    each.must_repeat = True

    def wait_for_runs(self, study: StudyRuns) -> None:
        with self.lock:
            while any(each.study is study for each in self.turns):
                self._wait(math.inf)

    def _await(self, turn: _Turn, deadline: float) -> None:
        self._queue.append(turn)
        try:
            while not self._admits(turn):
                if turn.study.ended_at < math.inf:
                    raise StudyEnded
                self._wait(deadline)
                if time.monotonic() > deadline and not self.turns:
                    break
        finally:
            self._queue.remove(turn)
            self._changed.notify_all()

    def _admits(self, turn: _Turn) -> bool:
        if self._queue[0] is not turn:
            return False
        if not self.turns:
            return True
        return not (turn.is_exclusive or self.turns[0].is_exclusive) and self.is_untouched()

    def _wait(self, deadline: float) -> None:
        self._changed.wait(_POLL_SECONDS)
        now = time.monotonic()
        for turn in list(self.turns):
            if now > min(deadline, turn.study.ended_at + GRACE_SECONDS):
                turn.must_repeat = True
                self.given_up[turn] = turn.study.uses_generators or not self.is_untouched()
                self._remove(turn)

    def _remove(self, turn: _Turn) -> None:
        self.turns.remove(turn)
        if not self.turns and self._users_states is not None:
            self._users_states.restore()
            self._users_states = None
        self._changed.notify_all()


_generators, _thread = _SharedGenerators(), _ThisThread()


def _start_afresh() -> None:
    global _generators
    _generators, _thread.turn = _SharedGenerators(), None


if hasattr(os, "register_at_fork"):  # A child has none of the threads that it would wait for.
    os.register_at_fork(after_in_child=_start_afresh)


def undisturbed(run: Callable[[], T], study: StudyRuns, seed: int | None = None) -> T:
    """Call `run`, and call it again if another thread may have changed what it drew."""
    if _thread.turn is not None:  # The outer run answers for this one.
        with contextlib.nullcontext() if seed is None else OwnGenerators(seed).in_use():
            return run()
    while study.ended_at == math.inf:
        turn = _Turn(study, study.uses_generators)
        try:
            try:
                _thread.turn = turn
                _generators.enter(turn, seed, math.inf)
                result = run()
            finally:
                _thread.turn = None
                _generators.leave(turn)
        except Exception:
            if not turn.must_repeat:
                raise
        else:
            if not turn.must_repeat:
                return result
        study.uses_generators |= turn.overlapped and not turn.is_exclusive
    raise StudyEnded


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Keep the generators from other threads, for a run that cannot be repeated.

    Runs that outlast the wait are taken for hung, and are repeated if they do end.
    """
    if _thread.turn is not None:
        yield
        return
    turn = _Turn(StudyRuns(), is_exclusive=True)
    try:
        _thread.turn = turn
        _generators.enter(turn, None, PATIENCE_SECONDS)
        yield
    finally:
        _thread.turn = None
        _generators.leave(turn)


def end(study: StudyRuns, *, wait: bool) -> None:
    """Start no more of a study's runs. With `wait`, give those under way a moment to finish."""
    study.ended_at = min(study.ended_at, time.monotonic())
    if wait:
        _generators.wait_for_runs(study)


def has_stray_user() -> bool:
    """Whether a run that was given up for hung may still draw from the generators."""
    with _generators.lock:
        return any(x and turn.study.ended_at < math.inf for turn, x in _generators.given_up.items())


class OwnGenerators:
    """One run's states of the global generators, which last through its pauses."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._states: States | None = None

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        with alone():
            generators, turn, outer = _generators, _thread.turn, None
            assert turn is not None
            if turn.study.ended_at < math.inf:
                raise StudyEnded
            with generators.lock:
                if generators.may_set(turn):
                    outer = States.take(), generators.seeding
                    generators.seeding = self._resume()
            try:
                yield
            finally:
                with generators.lock:
                    if outer is not None and generators.may_set(turn):
                        self._states = None if generators.is_untouched() else States.take()
                        states, generators.seeding = outer
                        states.restore()

    def _resume(self) -> Seeding | None:
        if self._states is None:
            return Seeding.apply(self._seed)
        self._states.restore()
        return None
