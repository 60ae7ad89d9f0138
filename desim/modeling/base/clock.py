"""SimPy's event loop, with checks on delays and a way to run a bounded number of events."""

from collections.abc import Callable, Iterator, Mapping
from heapq import heappop, heappush
from math import inf
from time import monotonic
from types import GeneratorType
from typing import Any, ClassVar, Protocol, TypeVar

import simpy
from simpy.core import StopSimulation
from simpy.events import (
    NORMAL,
    URGENT,
    Condition,
    Event,
    EventPriority,
    Initialize,
    Process,
    ProcessGenerator,
    Timeout,
)

from desim._errors import BadOutputError
from desim.modeling.base import patches
from desim.sources.base import Plan
from desim.sources.faults import Fault
from desim.sources.log import Log

T = TypeVar("T")

EVENTS_PER_TIME_CHECK = 64
_BEFORE_ALL, _BEFORE_PROCESSES = EventPriority(-2), EventPriority(-1)
_new, _SimPy = object.__new__, simpy.Environment
# The short cuts below are taken only while nobody has patched `schedule`, here or in SimPy.
_SIMPYS = None if patches.is_patched(_SimPy(), "schedule") else _SimPy.schedule


class _Server(Protocol):
    def _will_serve(self) -> bool: ...


class Change:
    """A change of shift, a failure or a repair. These alone do not keep a model running."""

    def __init__(self, action: Callable[[], None], name: str) -> None:
        self._action, self.name = action, name

    def happen(self, event: Any) -> None:
        env = event.env
        if env._plan.until is not None or env._goes_on():
            self._action()
        elif env._is_driven:
            env._has_halted = True
        elif env._runs_until_idle:
            # The change stays due, since the user may add a process and call `run` again.
            env._put_first(env._now, self)
            raise StopSimulation(None)


_NOT_WAKING = (Condition._check, Condition._build_value, Change.happen)


def wakes_directly(event: Event) -> bool:
    """A condition that the event completes is an event of its own, at the same time."""
    for callback in event.callbacks or ():
        if getattr(callback, "__func__", None) not in _NOT_WAKING:
            return True
    return False


def is_race(condition: Condition) -> bool:
    return condition._evaluate is not Condition.all_events and len(condition._events) > 1


def waiters(event: Event) -> Iterator[tuple[object, bool]]:
    """Whoever waits for the event, through conditions too, and whether another event would do.

    A condition goes on listening after the process that waited for it has been interrupted.
    """
    events = [(event, False)]
    while events:
        event, has_rival = events.pop()
        for callback in event.callbacks or ():
            function = getattr(callback, "__func__", None)
            owner = getattr(callback, "__self__", None)
            if function is Condition._check and isinstance(owner, Condition):
                events.append((owner, has_rival or is_race(owner)))
            elif function is not Condition._build_value:
                yield owner, has_rival


def is_awaited(event: Event) -> bool:
    return any(not isinstance(waiter, Change) for waiter, _ in waiters(event))


class Clock(simpy.Environment):
    """The part of desim's environment that runs events, in exactly SimPy's order."""

    _plan: Plan
    _replication: int
    # The levels that weight the control variates.
    _levels: list[Any]
    _log: Log | None = None
    _runs_until_idle = False
    # Every change asks whether the model goes on, so the last answer is tried first: that it has
    # halted for good, a resource that will serve, or the place of an awaited event in the list.
    _has_halted = False
    _serving: _Server | None = None
    _awaited_place = 0
    _twins: ClassVar[Mapping[type, Any]] = {}

    def __init__(self) -> None:
        super().__init__()
        self._faults: dict[Fault, None] = {}
        self._changing: dict[_Server, None] = {}
        patches.bind_early(self, "event", "all_of", "any_of")
        self._own = None if patches.is_patched(self, "schedule") else self.schedule
        self._stopped = False
        self._is_driven = False
        # A run with no set end lasts until this. A timer that nobody waits for does not move it.
        self._is_open_ended = False
        self._last_awaited: float = 0

    def timeout(self, delay: float = 0, value: Any = None) -> Timeout:
        """Make an event that happens after a delay.

        Parameters
        ----------
        delay : float
            The simulated time to wait. With `math.inf`, the event never happens.
        value : object, optional
            What the `yield` gives back to the process.

        Returns
        -------
        simpy.Timeout
            The event, for a process to yield.

        Raises
        ------
        TypeError
            If `delay` is not a number.
        ValueError
            If `delay` is negative or NaN.
        """
        # Timeout.__init__ and schedule, written out: this is the busiest path of any model.
        event = _new(Timeout)
        event.env = self
        event.callbacks = []
        event._value = value
        event._delay = delay
        event._ok = True
        try:
            if 0 <= delay < inf and self.schedule == self._own and _SimPy.schedule is _SIMPYS:
                heappush(self._queue, (self._now + delay, NORMAL, next(self._eid), event))
            else:
                self.schedule(event, NORMAL, delay)
        except TypeError:
            message = f"A delay must be a number, got {type(delay).__name__}."
            if callable(delay):
                message += " Call a stream for its next value: env.timeout(gap())."
            raise TypeError(message) from None
        return event

    def process(self, generator: ProcessGenerator) -> Process:
        """Start a process at the present time.

        Parameters
        ----------
        generator : generator
            The result of calling a function that yields events.

        Returns
        -------
        simpy.Process
            The process, which is also an event that happens when it ends.

        Raises
        ------
        ValueError
            If `generator` is not a generator.
        """
        is_patched = self.schedule != self._own or _SimPy.schedule is not _SIMPYS
        if is_patched or type(generator) is not GeneratorType:
            return Process(self, generator)
        # Process.__init__ and Initialize.__init__, written out to win back the cost of our checks.
        process, start = _new(Process), _new(Initialize)
        process.env = start.env = self
        process.callbacks = []
        process._generator = generator
        process._target = start
        start.callbacks = [process._resume]
        start._value = None
        start._ok = True
        heappush(self._queue, (self._now, URGENT, next(self._eid), start))
        return process

    def schedule(self, event: Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        """Put an event on the event list, as SimPy does. Models rarely need to call this.

        Parameters
        ----------
        event : simpy.Event
            The event.
        priority : int
            Among events at the same time, those with a lower number come first.
        delay : float
            The simulated time from now until the event.

        Raises
        ------
        ValueError
            If `delay` is negative or NaN.
        """
        try:
            if delay or not event._ok:
                self._check(event, delay)
                if delay == inf:
                    return
        except AttributeError:  # An event may get its outcome after it is scheduled.
            pass
        if _SimPy.schedule is _SIMPYS:
            heappush(self._queue, (self._now + delay, priority, next(self._eid), event))
        else:
            super().schedule(event, priority, delay)

    def stop(self) -> None:
        """End the replication now. The caller runs on to its next `yield`, and no event follows."""
        event = Event(self)
        event._ok, event._value = True, None
        event.callbacks.append(StopSimulation.callback)
        self.schedule(event, _BEFORE_ALL)

    def run(self, until: float | Event | None = None) -> Any:
        """Run an environment that you made yourself. In a study, desim does the running.

        Parameters
        ----------
        until : float or simpy.Event, optional
            The time or the event at which to stop. By default it runs until no event is left.

        Returns
        -------
        object
            The value of `until` if that is an event, and otherwise None.

        Raises
        ------
        ValueError
            If a study is running this environment, or `until` is not later than the present time.
        """
        if self._is_driven:
            raise BadOutputError(
                "The model calls env.run(), but desim does the running. Delete that line, and "
                "give the length to the study, as in replicate(model, until=480), or call "
                "env.stop() in a process."
            )
        self._runs_until_idle = until is None
        try:
            return super().run(until)
        finally:
            self._runs_until_idle = False

    def _change_at(self, time: float, resource: _Server, action: Callable[[], None]) -> None:
        """A shift changes before anything else that is due at its time."""
        self._put_first(time, Change(action, ""))
        self._changing[resource] = None

    def _put_first(self, time: float, change: Change) -> None:
        event = Event(self)
        event._ok, event._value = True, None
        event.callbacks.append(change.happen)
        self._push(time, _BEFORE_PROCESSES, event)

    def _change_after(
        self, delay: float, resource: _Server, action: Callable[[], None], name: str
    ) -> None:
        self.timeout(delay).callbacks.append(Change(action, name).happen)
        self._changing[resource] = None

    def _goes_on(self) -> bool:
        """Whether any process can still act."""
        if self._has_halted:
            return False
        if (self._serving is not None and self._serving._will_serve()) or self._has_awaited():
            return True
        self._serving = next((each for each in self._changing if each._will_serve()), None)
        return self._serving is not None

    def _twin(self, kind: type[T]) -> type[T]:
        """The class that stands for `kind` on this environment's engine."""
        return self._twins.get(kind, kind)

    def _report(self, fault: Fault) -> None:
        self._faults[fault] = None

    # The compiled core keeps the event list in a form of its own, and has its own of these four.

    def _push(self, time: float, priority: EventPriority, event: Event) -> None:
        heappush(self._queue, (time, priority, next(self._eid), event))

    def _pending(self) -> list[tuple[float, EventPriority, int, Event]]:
        """The event list, in order."""
        return sorted(self._queue)

    def _has_awaited(self) -> bool:
        queue = self._queue
        if queue and is_awaited(queue[min(self._awaited_place, len(queue) - 1)][3]):
            return True
        for place, (*_, event) in enumerate(queue):
            if is_awaited(event):
                self._awaited_place = place
                return True
        return False

    def _run_events(self, until: float, most: int, deadline: float) -> int:
        """Run up to `most` events before `until` or the `deadline`, and return how many ran."""
        # SimPy's way to trace events is to replace step, which a process may do at any time.
        step, is_traced = self.step, patches.is_patched(self, "step")
        count, is_open_ended = 0, self._is_open_ended
        try:
            for count in range(most):
                queue = self._queue
                if not queue or queue[0][0] >= until:
                    return count
                if count and not count % EVENTS_PER_TIME_CHECK and monotonic() > deadline:
                    return count
                time = queue[0][0]
                if is_open_ended and time > self._last_awaited and wakes_directly(queue[0][3]):
                    self._last_awaited = time
                if is_traced or self.step != step:
                    self.step()
                    continue
                self._now, _, _, event = heappop(queue)
                callbacks, event.callbacks = event.callbacks, None  # type: ignore[assignment]
                for callback in callbacks:
                    callback(event)
                if not event._ok and not hasattr(event, "_defused"):
                    raise event._value
        except StopSimulation:
            pass
        else:
            return most
        self._note_stop()
        return count

    def _note_stop(self) -> None:
        self._stopped = True
        # A process may have failed at the very instant of the stop.
        for *_, event in self._pending():
            is_failure = isinstance(event, Process) and not (event._ok or event.defused)
            if is_failure and not (event.callbacks and isinstance(event._value, simpy.Interrupt)):
                raise event._value

    def _check(self, event: Event, delay: float) -> None:
        if not delay >= 0:
            raise self._refuse(delay)
        if isinstance(event, Process) and not event._ok:
            _raise_if_fatal(event._value)

    def _refuse(self, delay: float) -> BadOutputError:
        message = f"A delay must not be negative or NaN, got {delay} at time {self._now:g}."
        if delay < 0:
            message += " If it comes from a normal distribution, use lognormal or gamma."
        return BadOutputError(message)


def _raise_if_fatal(error: BaseException | None) -> None:
    """Raise Ctrl-C or a bad value at once. SimPy would pass it to whoever waits on the process."""
    if isinstance(error, BadOutputError | SystemExit):
        raise error
    while error is not None:
        if isinstance(error, KeyboardInterrupt):
            raise error
        error = error.__context__
