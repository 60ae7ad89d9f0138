"""What a running model shows of its future, beyond what its outputs have shown."""

from collections.abc import Iterator
from typing import Any

from simpy.events import Process, Timeout

from desim.modeling.base.clock import Change, waiters
from desim.modeling.environment import Environment
from desim.sources.base import RARE, SlowPart

# A timer that only races another event, such as a customer's patience, usually loses at once.
_LEAST_AGE_OF_A_RACE = 0.05
# Queues are noted each time that the run has grown by this factor, so that the notes stay few.
_NOTE_SPACING = 1.3
# A backlog never passed this multiple of steady growth, which leaves room for chance.
_GROWTH_MARGIN = 2.0
# The shares of the run between which that must hold, and by which the notes must begin. A very
# early length is mostly chance, and a late one is near the present length in any queue.
_EARLIEST_NOTE, _LATEST_NOTE, _FIRST_NOTE_BY = 1 / 16, 1 / 2, 1 / 4


def awaited_timers(env: Environment) -> Iterator[tuple[str, float]]:
    """The delay of each timer that is still waited for, with the name of who waits."""
    for due, _, _, event in env._pending():
        for waiter, is_race in waiters(event) if isinstance(event, Timeout) else ():
            delay: float = event._delay  # type: ignore[attr-defined]
            if not is_race or env._now - (due - delay) >= _LEAST_AGE_OF_A_RACE * env._now:
                waiter = getattr(waiter, "proc", waiter)
                name = f"the process {waiter.name!r}" if isinstance(waiter, Process) else "a timer"
                yield waiter.name if isinstance(waiter, Change) else name, float(delay)
                break


def resources_of(env: Environment) -> dict[str, Any]:
    return {name: made for name, (_, _, made) in env._named.items() if hasattr(made, "_stages")}


def periods_of(env: Environment) -> set[float]:
    rotas = [each._shifts.periods for each in resources_of(env).values() if each._shifts]
    return {x for each in [*rotas, *(s._periods for s in env._streams.values())] for x in each}


class Foresight:
    """Watches a long run's streams, timers and queues, from the end of its set-up."""

    def __init__(self, env: Environment) -> None:
        self._env = env
        self._at_set_up = {name: stream._draws for name, stream in env._streams.items()}
        self._last_drawn: dict[str, tuple[int, float]] = {}
        self._longest_delays: dict[str, float] = {}
        self._lengths: list[tuple[float, dict[str, float]]] = []

    def note_queues(self, now: float) -> None:
        if not self._lengths or now >= _NOTE_SPACING * self._lengths[-1][0]:
            self._lengths.append((now, self._queues()))

    def _queues(self) -> dict[str, float]:
        resources = resources_of(self._env).values()
        return {line._name: line.value for each in resources for line in each._lines()}

    def slow_parts(self, now: float) -> Iterator[SlowPart]:
        notes = {t: x for t, x in self._lengths if _EARLIEST_NOTE * now <= t <= _LATEST_NOTE * now}
        is_known = min(notes, default=now) <= _FIRST_NOTE_BY * now
        for name, length in self._queues().items() if is_known else ():
            if all(x.get(name, 0) <= _GROWTH_MARGIN * length * t / now for t, x in notes.items()):
                yield SlowPart(repr(name), "backlog", 0.0, length)
        for name, stream in self._env._streams.items():
            draws = stream._draws
            if draws != self._last_drawn.get(name, (None,))[0]:
                self._last_drawn[name] = draws, now
            yield SlowPart(
                f"the stream {name!r}",
                "stream" if draws else "unused",
                stream._cursor.largest,
                draws - self._at_set_up.get(name, 0),
                self._last_drawn[name][1],
            )
            if 0 < (chance := stream._rare_chance) < RARE and draws:
                name = f"the rare outcome of the stream {name!r}"
                yield SlowPart(name, "chance", now / (draws * chance), draws * chance)
        waiting = set()
        for name, delay in awaited_timers(self._env):
            waiting.add(name)
            self._longest_delays[name] = max(delay, self._longest_delays.get(name, 0.0))
        for name, delay in self._longest_delays.items():
            yield SlowPart(name, "timer" if name in waiting else "change", delay)
        for name, stream in self._env._streams.items():
            yield SlowPart(f"the rate of the stream {name!r}", "change", stream._last_change)
        for name, resource in resources_of(self._env).items():
            if shifts := resource._shifts:
                yield SlowPart(f"the last shift of {name!r}", "change", shifts.last_change)
