"""What a running model shows of its future, beyond what its outputs have shown."""

from collections.abc import Iterator

from simpy.events import Condition, Process, Timeout

from desim.modeling.environment import Environment
from desim.sources.base import SlowPart

# A timer that only races another event, such as a customer's patience, usually loses at once.
_LEAST_AGE_OF_A_RACE = 0.05


def awaited_timers(env: Environment) -> Iterator[tuple[str, float]]:
    """The delay of each timer that is still waited for, with the name of who waits."""
    for due, _, _, event in env._queue:
        if isinstance(event, Timeout) and event.callbacks:
            waiter = getattr(event.callbacks[0], "__self__", None)
            if isinstance(waiter, Condition):
                if env._now - (due - event._delay) < _LEAST_AGE_OF_A_RACE * env._now:
                    continue
                waiter = getattr(waiter.callbacks and waiter.callbacks[-1], "__self__", None)
            name = f"the process {waiter.name!r}" if isinstance(waiter, Process) else "a timer"
            yield name, float(event._delay)


class Foresight:
    """Watches a long run's streams and timers, from the end of its set-up."""

    def __init__(self, env: Environment) -> None:
        self._env = env
        self._at_set_up = {name: stream._draws for name, stream in env._streams.items()}
        self._last_drawn: dict[str, tuple[int, float]] = {}
        self._longest_delays: dict[str, float] = {}

    def slow_parts(self, now: float) -> Iterator[SlowPart]:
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
        waiting = set()
        for name, delay in awaited_timers(self._env):
            waiting.add(name)
            self._longest_delays[name] = max(delay, self._longest_delays.get(name, 0.0))
        for name, delay in self._longest_delays.items():
            yield SlowPart(name, "timer" if name in waiting else "change", delay)
        for name, stream in self._env._streams.items():
            yield SlowPart(f"the rate of the stream {name!r}", "change", stream._last_change)
