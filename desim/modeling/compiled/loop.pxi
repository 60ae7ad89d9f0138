# The environment: the clock, scheduling, and the loop that runs events.

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, isfinite, isnan

import itertools
from time import monotonic

from simpy.core import EmptySchedule, Infinity, StopSimulation

from desim.modeling import clock

cdef Py_ssize_t EVENTS_PER_TIME_CHECK = clock.EVENTS_PER_TIME_CHECK


cdef class Environment(Guarded):
    """Stands in front of simpy.Environment.

    It starts on the Python path, and leaves it at the end of its set-up. If it ever meets what it
    cannot do, it hands its events back for good.
    """

    cdef readonly bint _is_compiled
    cdef EventList events
    cdef unsigned int witness_version
    cdef readonly object now
    cdef double time
    cdef public object _active_proc
    # SimPy's `_queue` and `_eid`, while on the Python path.
    cdef object queue, serials
    # SimPy's `run` has just called `step`, and would go on calling it.
    cdef bint is_run

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        if not (self.queue or isnan(self.time)):
            self.events, self._is_compiled = EventList(), True

    @property
    def _now(self):
        return self.now

    @_now.setter
    def _now(self, now):
        self.now, self.time = now, exact(now)
        if isnan(self.time):
            hand_back(self)

    @property
    def active_process(self):
        """The process that is running, or None."""
        return self._active_proc

    @property
    def _queue(self):
        hand_back(self)
        return self.queue

    @_queue.setter
    def _queue(self, queue):
        hand_back(self)
        self.queue = queue

    @property
    def _eid(self):
        hand_back(self)
        return self.serials

    @_eid.setter
    def _eid(self, serials):
        hand_back(self)
        self.serials = serials

    def timeout(self, delay=0, value=None):
        """Make an event that happens after a delay."""
        if 0 <= exact(delay) < INFINITY and is_compiled(self):
            return new_timeout(self, delay, value)
        return super().timeout(delay, value)

    def process(self, generator):
        """Start a process at the present time."""
        if is_generator(generator) and is_compiled(self):
            return new_process(self, generator)
        return super().process(generator)

    def event(self):
        """Make an event that the model triggers itself."""
        return set_up(Event.__new__(Event), self) if is_compiled(self) else super().event()

    def all_of(self, events):
        """Make an event that happens when all of these have."""
        if is_compiled(self):
            return new_condition(AllOf.__new__(AllOf), self, ALL, tuple(events))
        return super().all_of(events)

    def any_of(self, events):
        """Make an event that happens when any of these has."""
        if is_compiled(self):
            return new_condition(AnyOf.__new__(AnyOf), self, ANY, tuple(events))
        return super().any_of(events)

    def schedule(self, event, priority=1, delay=0):
        """Put an event on the event list."""
        if is_compiled(self) and type(priority) is int and 0 <= exact(delay) < INFINITY:
            if -PRIORITY_LIMIT <= exact(priority) < PRIORITY_LIMIT:
                self.check(event)
                push_at(self, plus(self.now, delay), priority, event)
                return None
        return super().schedule(event, priority, delay)

    def peek(self):
        """The time of the next event, or infinity."""
        if not is_compiled(self):
            return super().peek()
        return self.events.objects[self.events.heap[0].slot + 1] if self.events.size else Infinity

    def run(self, until=None):
        """Run until a time or an event, or until no event is left."""
        self.is_run = True
        try:
            return super().run(until)
        finally:
            self.is_run = False

    def _step(self):
        """Do `step`, or say that Python must. For `run`, this goes on to the end."""
        cdef bint is_run = self.is_run
        cdef Py_ssize_t count = 0
        self.is_run = False
        while is_compiled(self):
            if not self.events.size:
                raise EmptySchedule()
            run_next(self, True)
            count += 1
            if not is_run:
                break
            if not count % EVENTS_PER_TIME_CHECK:
                PyErr_CheckSignals()
        return count > 0

    cdef int check(self, object event) except -1:
        return 0


cdef class Clock(Environment):
    """Stands in front of desim's environment."""

    cdef public object _last_awaited

    cdef int check(self, object event) except -1:
        if not getattr(event, "_ok", True):
            self._check(event, 0)
        return 0

    def _push(self, time, priority, event):
        if is_compiled(self):
            push_at(self, time, priority, event)
        else:
            super()._push(time, priority, event)

    def _pending(self):
        return as_tuples(self.events) if is_compiled(self) else super()._pending()

    def _has_awaited(self):
        cdef Py_ssize_t index
        if not is_compiled(self):
            return super()._has_awaited()
        for index in range(self.events.size):
            if is_awaited(self.events, index):
                return True
        return False

    def _run_events(self, until, Py_ssize_t most, double deadline):
        cdef Py_ssize_t count = 0
        cdef double end = exact(until), last_awaited = exact(self._last_awaited)
        cdef bint is_open_ended = self._is_open_ended
        cdef EventList events = self.events
        try:
            while not isnan(end) and is_compiled(self):
                if count == most or not events.size or events.heap[0].time >= end:
                    return count
                if count and not count % EVENTS_PER_TIME_CHECK:
                    PyErr_CheckSignals()
                    if isfinite(deadline) and monotonic() > deadline:
                        return count
                if is_open_ended and events.heap[0].time > last_awaited and is_awaited(events, 0):
                    last_awaited = events.heap[0].time
                    self._last_awaited = events.objects[events.heap[0].slot + 1]
                run_next(self, False)
                count += 1
        except StopSimulation:
            pass
        else:
            return count + super()._run_events(until, most - count, deadline)
        self._note_stop()
        return count


cdef inline bint is_compiled(Environment env) except -1:
    """Whether compiled code may go on. It hands the events back if not."""
    if env._is_compiled and not (env.witness_version == version(Witness) != 0 and is_unpatched(env)):
        if methods_if_unpatched(Witness) is None or not is_unpatched(env):
            hand_back(env)
        env.witness_version = version(Witness)
    return env._is_compiled


cdef int hand_back(Environment env) except -1:
    if env._is_compiled:
        env._is_compiled = False
        env.queue, env.serials = as_tuples(env.events), itertools.count(env.events.serial)
        env.events.size = 0
        env.events.objects = [None] * len(env.events.objects)
    return 0


cdef inline int push_at(Environment env, object time, int priority, object event) except -1:
    cdef double key = exact(time)
    if isnan(key):
        hand_back(env)
        return push_to_python(env, time, priority, event)
    return push(env.events, key, time, priority, event, EVENT)


cdef int push_to_python(Environment env, object time, int priority, object event) except -1:
    clock.Clock._push(env, time, priority, event)
    return 0


cdef inline int schedule_now(Environment env, object event, int priority) except -1:
    """`env.schedule`, for an event that needs no check."""
    if is_compiled(env):
        return push(env.events, env.time, env.now, priority, event, EVENT)
    if priority == NORMAL:
        env.schedule(event)
    else:
        env.schedule(event, priority)
    return 0


cdef inline int run_next(Environment env, bint is_step) except -1:
    """Run one event: as SimPy's `step` does, or else as desim's own loop does."""
    cdef Entry first = env.events.heap[0]
    env.time, env.now = first.time, env.events.objects[first.slot + 1]
    event = pop(env.events)
    if first.role == RELEASE:
        return after_release(<Request>event)
    if first.role == START:
        if (<Process>event)._awaited is None:
            return resume(<Process>event, None)
        event = (<Process>event)._awaited
    if is_event(event) and (<Event>event).listed is UNLISTED:
        notify_unlisted(<Event>event)
    else:
        call_back(env, event, is_step)
    if not is_ok(event) and not hasattr(event, "_defused"):
        raise copy_of(event._value) if is_step else event._value
    return 0


cdef int call_back(Environment env, object event, bint is_step) except -1:
    callbacks, event.callbacks = event.callbacks, None
    try:
        for callback in callbacks:
            call(callback, event)
    except StopSimulation:
        if is_step:  # The others are called when the run is continued.
            event.callbacks = callbacks[callbacks.index(callback) + 1:]
            env.schedule(event, -1)
        raise
    return 0


cdef bint is_awaited(EventList events, Py_ssize_t index) except -1:
    if events.heap[index].role != EVENT:
        return True
    event = events.objects[events.heap[index].slot]
    if not (is_event(event) and (<Event>event).listed is UNLISTED):
        return clock.is_awaited(event)
    waiter = (<Event>event).waiter
    return isinstance(event, Claim) or not (waiter is None or isinstance(waiter, Condition))
