# Events, which make their list of callbacks only when Python code asks for it.

cimport cython
from cpython.method cimport PyMethod_Check, PyMethod_GET_FUNCTION, PyMethod_GET_SELF
from cpython.object cimport Py_TYPE, PyObject, PyTypeObject

import simpy

cdef extern from *:
    """
    #define desim_operators(kind) ((void*)(kind)->tp_as_number)
    """
    void* operators_of "desim_operators"(PyTypeObject* kind)

cdef object PENDING = simpy.events.PENDING
cdef object UNLISTED = object()
cdef object PYTHON_RESUME = simpy.Process._resume

cdef enum Outcome:
    UNKNOWN, SUCCEEDED, FAILED

cdef enum Pool:
    NO_POOL, TIMEOUTS, PROCESSES, REQUESTS, PRIORITY_REQUESTS, CONDITIONS, POOLS


cdef class Root:
    """Cython wants a compiled class as the first base."""


# A long chain of events that refer to one another must not overflow the stack as it is freed.
@cython.trashcan(True)
cdef class Event(Root, simpy.Event):
    cdef dict __dict__
    cdef object __weakref__
    cdef public Environment env
    cdef public object _value
    cdef Outcome outcome
    # While `listed` is UNLISTED, the callbacks are the event's own action and then its one waiter.
    cdef object listed
    cdef Event waiter
    cdef bint has_action
    # Where it goes when it is recycled, if it can be.
    cdef Pool pool

    def __init__(self, Environment env not None):
        set_up(self, env)

    @property
    def callbacks(self):
        if self.listed is UNLISTED:
            found = [self.action_as_callback()] if self.has_action else []
            if self.waiter is not None:
                found.append(self.waiter.as_callback())
            self.listed, self.waiter = found, None
        return self.listed

    @callbacks.setter
    def callbacks(self, callbacks):
        self.listed, self.waiter = callbacks, None

    @property
    def _ok(self):
        if self.outcome == UNKNOWN:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute '_ok'")
        return self.outcome == SUCCEEDED

    @_ok.setter
    def _ok(self, bint ok):
        self.outcome = SUCCEEDED if ok else FAILED

    @property
    def triggered(self):
        return self._value is not PENDING if is_compiled(self.env) else super().triggered

    @property
    def processed(self):
        return self.listed is None if is_compiled(self.env) else super().processed

    def succeed(self, value=None):
        """Make the event happen now, with this value."""
        if self._value is not PENDING or not is_compiled(self.env):
            return super().succeed(value)
        succeed(self, value)
        return self

    def __and__(self, other):
        if not is_compiled(self.env):
            return simpy.Event.__and__(self, other)
        return combine(<Condition>fresh(Condition, CONDITIONS, self.env), ALL, (self, other))

    def __or__(self, other):
        if not is_compiled(self.env):
            return simpy.Event.__or__(self, other)
        return combine(<Condition>fresh(Condition, CONDITIONS, self.env), ANY, (self, other))

    cdef void forget(self) noexcept:
        """Let go of what a subclass refers to, for recycling."""

    cdef int act(self) except -1:
        """Its own action, when it happens."""
        raise NotImplementedError

    cdef object action_as_callback(self):
        raise NotImplementedError

    cdef int notify(self, object event) except -1:
        """What it does as a waiter, when `event` happens."""
        raise NotImplementedError

    cdef object as_callback(self):
        raise NotImplementedError


cdef class Timeout(Event, simpy.Timeout):
    cdef public object _delay

    def __init__(self, Environment env not None, delay, value=None):
        simpy.Timeout.__init__(set_up(self, env), env, delay, value)


cdef inline bint is_event(object event) noexcept:
    """Whether it is of a compiled class. Those alone share Event's table of operators."""
    return operators_of(Py_TYPE(event)) == operators_of(<PyTypeObject*>Event)


cdef inline Event set_up(Event event, Environment env):
    event.env, event._value, event.listed = env, PENDING, UNLISTED
    return event


cdef inline Timeout new_timeout(Environment env, object delay, object value):
    cdef Timeout event = <Timeout>fresh(Timeout, TIMEOUTS, env)
    event.outcome, event._value, event._delay = SUCCEEDED, value, delay
    push_at(env, plus(env.now, delay), NORMAL, event)
    return event


cdef inline int succeed(Event event, object value) except -1:
    event.outcome, event._value = SUCCEEDED, value
    return schedule_now(event.env, event, NORMAL)


cdef inline bint is_ok(object event) except -1:
    return (is_event(event) and (<Event>event).outcome == SUCCEEDED) or event._ok


cdef inline bint wait_for(object event, Event waiter) except -1:
    """Add the waiter to the event's callbacks, unless the event is over."""
    if is_event(event) and (<Event>event).listed is UNLISTED and (<Event>event).waiter is None:
        (<Event>event).waiter = waiter
        return True
    callbacks = event.callbacks
    if callbacks is not None:
        callbacks.append(waiter.as_callback())
    return callbacks is not None


cdef inline int stop_waiting(object event, Event waiter) except -1:
    if is_event(event) and (<Event>event).listed is UNLISTED:
        if (<Event>event).waiter is waiter:
            (<Event>event).waiter = None
    elif event.callbacks and waiter.as_callback() in event.callbacks:
        event.callbacks.remove(waiter.as_callback())
    return 0


cdef inline int notify_unlisted(Event event) except -1:
    cdef Event waiter = event.waiter
    event.listed = event.waiter = None
    if event.has_action:
        event.act()
    if waiter is not None:
        waiter.notify(event)
    return 0


cdef inline int call(object callback, object event) except -1:
    if PyMethod_Check(callback) and PyMethod_GET_FUNCTION(callback) == <PyObject*>PYTHON_RESUME:
        process = <object>PyMethod_GET_SELF(callback)
        if type(process) is Process:
            return resume(<Process>process, event)
    callback(event)
    return 0


cdef object copy_of(object error):
    """Each process that meets a failure gets its own exception, so tracebacks stay apart."""
    copy = type(error)(*error.args)
    copy.__cause__ = error
    return copy
