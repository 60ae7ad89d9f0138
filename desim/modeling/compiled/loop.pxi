# The environment: the clock, scheduling, and the loop that runs events.

from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport Py_DECREF
from libc.math cimport INFINITY, isfinite, isnan

import itertools
from time import monotonic

from simpy.core import EmptySchedule, Infinity, StopSimulation

from desim.modeling.base import clock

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
            review_environment(self)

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
            return combine(set_up(AllOf.__new__(AllOf), self), ALL, tuple(events))
        return super().all_of(events)

    def any_of(self, events):
        """Make an event that happens when any of these has."""
        if is_compiled(self):
            return combine(set_up(AnyOf.__new__(AnyOf), self), ANY, tuple(events))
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
        return <object>first_of(self.events).now if count_of(self.events) else Infinity

    def run(self, until=None):
        """Run until a time or an event, or until no event is left."""
        self.is_run = True
        try:
            return super().run(until)
        finally:
            self.is_run = False

    def _step_if_compiled(self):
        """Do `step`, or say that Python must. For `run`, this goes on to the end."""
        cdef bint is_run = self.is_run
        cdef Py_ssize_t count = 0
        self.is_run = False
        while is_compiled(self):
            if not count_of(self.events):
                raise EmptySchedule()
            run_event(self, first_of(self.events), True)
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
    cdef Py_ssize_t awaited_place

    cdef int check(self, object event) except -1:
        if not getattr(event, "_ok", True):
            self._check(event, 0)
        return 0

    def _twin(self, kind):
        twin = self._twins.get(kind, kind)
        # A patch on a class of resources may take other arguments than the compiled method does.
        return kind if issubclass(twin, Server) and methods_if_unpatched(twin) is None else twin

    def _push(self, time, priority, event):
        if is_compiled(self):
            push_at(self, time, priority, event)
        else:
            super()._push(time, priority, event)

    def _pending(self):
        return as_tuples(self.events) if is_compiled(self) else super()._pending()

    def _has_awaited(self):
        cdef Py_ssize_t place
        if not is_compiled(self):
            return super()._has_awaited()
        place = min(self.awaited_place, count_of(self.events) - 1)
        if place >= 0 and is_awaited(entry_at(self.events, place)):
            return True
        for place in range(count_of(self.events)):
            if is_awaited(entry_at(self.events, place)):
                self.awaited_place = place
                return True
        return False

    def _run_events(self, until, Py_ssize_t most, double deadline):
        cdef Py_ssize_t count = 0, next_check = EVENTS_PER_TIME_CHECK
        cdef double end = exact(until), last_awaited = exact(self._last_awaited)
        cdef bint is_open_ended = self._is_open_ended
        cdef Entry* first
        try:
            while not isnan(end) and is_compiled(self):
                first = first_of(self.events)
                if count == most or first == NULL or first.time >= end:
                    return count
                if is_open_ended and first.time > last_awaited:
                    time, now = first.time, <object>first.now
                    if wakes_directly(first):
                        last_awaited, self._last_awaited = time, now
                    first = first_of(self.events)  # That may have run Python code.
                    if first == NULL:
                        continue
                run_event(self, first, False)
                count += 1
                if count == next_check:
                    next_check += EVENTS_PER_TIME_CHECK
                    PyErr_CheckSignals()
                    if isfinite(deadline) and monotonic() > deadline:
                        return count
        except StopSimulation:
            pass
        else:
            return count + super()._run_events(until, most - count, deadline)
        self._note_stop()
        return count


cdef inline bint is_compiled(Environment env) except -1:
    """Whether compiled code may go on. It hands the events back if not."""
    if env.witness_version == version(Witness) and is_as_reviewed(env):
        return env._is_compiled
    return review_environment(env)


cdef bint review_environment(Environment env) except -1:
    review(env)
    if methods_if_unpatched(Witness) is None or not env.was_unpatched:
        hand_back(env)
    # The version 0 stands for none, and must not count as seen.
    env.witness_version = version(Witness) or -1
    return env._is_compiled


cdef int hand_back(Environment env) except -1:
    if env._is_compiled:
        env._is_compiled = False
        env.queue, env.serials = as_tuples(env.events), itertools.count(env.events.serial)
        clear(env.events)
    return 0


cdef inline int push_now(Environment env, int priority, object event, Role role) except -1:
    return push(env.events, env.time, env.now, priority, event, role, True)


cdef inline int push_at(Environment env, object time, int priority, object event) except -1:
    cdef double key = exact(time)
    if isnan(key):
        hand_back(env)
        return push_to_python(env, time, priority, event)
    return push(env.events, key, time, priority, event, EVENT, key == env.time)


cdef int push_to_python(Environment env, object time, int priority, object event) except -1:
    clock.Clock._push(env, time, priority, event)
    return 0


cdef inline int schedule_now(Environment env, object event, int priority) except -1:
    """`env.schedule`, for an event that needs no check."""
    if is_compiled(env):
        return push_now(env, priority, event, EVENT)
    if priority == NORMAL:
        env.schedule(event)
    else:
        env.schedule(event, priority)
    return 0


cdef inline int run_event(Environment env, Entry* first, bint is_step) except -1:
    """Run the first event: as SimPy's `step` does, or else as desim's own loop does."""
    cdef Role role = role_of(first)
    event = <object>first.event
    env.time, env.now = first.time, <object>first.now
    remove_first(env.events, first)
    Py_DECREF(event)
    Py_DECREF(env.now)
    if role == RELEASE:
        after_release(<Request>event)
    elif role == START and (<Process>event)._awaited is None:
        resume(<Process>event, None)
    else:
        if role == START:
            event = (<Process>event)._awaited
        if is_event(event) and (<Event>event).listed is UNLISTED:
            notify_unlisted(<Event>event)
        else:
            call_back(env, event, is_step)
        if not is_ok(event) and not hasattr(event, "_defused"):
            raise copy_of(event._value) if is_step else event._value
    return recycle(event)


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


cdef bint is_awaited(Entry* entry) except -1:
    event = <object>entry.event
    return wakes_directly(entry) or clock.is_awaited(event)


cdef bint wakes_directly(Entry* entry) except -1:
    if role_of(entry) != EVENT:
        return True
    event = <object>entry.event
    if not (is_event(event) and (<Event>event).listed is UNLISTED):
        return clock.wakes_directly(event)
    waiter = (<Event>event).waiter
    return isinstance(event, Claim) or not (waiter is None or isinstance(waiter, Condition))
