# Events that happen when all or any of some others have.

from cpython.list cimport PyList_Append

import simpy

cdef extern from "Python.h":
    int Py_EnterRecursiveCall(const char* where) except *
    void Py_LeaveRecursiveCall()

cdef object PythonCondition = simpy.events.Condition
cdef object PythonValue = simpy.events.ConditionValue
cdef object ALL = PythonCondition.all_events
cdef object ANY = PythonCondition.any_events


cdef class ConditionValue(Root, simpy.events.ConditionValue):
    cdef dict __dict__
    cdef public list events

    def __contains__(self, event):
        return event in self.events

    # A compiled class does not inherit these from its second base.

    def __getitem__(self, event):
        return PythonValue.__getitem__(self, event)

    def __eq__(self, other):
        return PythonValue.__eq__(self, other)


cdef class Condition(Event, simpy.events.Condition):
    cdef public object _evaluate
    cdef public tuple _events
    cdef public Py_ssize_t _count

    def __init__(self, Environment env not None, evaluate, events):
        combine(set_up(self, env), evaluate, tuple(events))

    cdef void forget(self) noexcept:
        self._events = None

    cdef int act(self) except -1:
        happened = []
        gather(self, happened)
        if self.outcome == SUCCEEDED:
            self._value = ConditionValue.__new__(ConditionValue)
            (<ConditionValue>self._value).events = happened
        return 0

    cdef object action_as_callback(self):
        return self._build_value

    cdef int notify(self, object event) except -1:
        if self._value is not PENDING:
            return 0
        if not is_ok(event) or not (self._evaluate is ANY or self._evaluate is ALL):
            self._check(event)
            return 0
        self._count += 1
        if self._evaluate is ANY or self._count == len(self._events):
            succeed(self, None)
        return 0

    cdef object as_callback(self):
        return self._check


cdef class AllOf(Condition, simpy.AllOf):
    def __init__(self, Environment env not None, events):
        combine(set_up(self, env), ALL, tuple(events))


cdef class AnyOf(Condition, simpy.AnyOf):
    def __init__(self, Environment env not None, events):
        combine(set_up(self, env), ANY, tuple(events))


cdef Condition combine(Condition condition, object evaluate, tuple events):
    cdef Environment env = condition.env
    condition._evaluate, condition._events, condition._count = evaluate, events, 0
    if not events:
        succeed(condition, PythonValue())
        return condition
    for event in events:
        if not (is_event(event) and (<Event>event).env is env) and env != event.env:
            raise ValueError("It is not allowed to mix events from different environments")
    for event in events:
        if not wait_for(event, condition):
            condition.notify(event)
    if condition.listed is UNLISTED:
        condition.has_action = True
    else:  # Python code has looked at it already.
        condition.listed.append(condition._build_value)
    return condition


cdef int gather(Condition condition, list happened) except -1:
    """Stop listening, here and in the conditions within, and add the events that are over."""
    for event in condition._events:
        stop_waiting(event, condition)
        if isinstance(event, Condition):
            Py_EnterRecursiveCall(" in nested conditions")
            try:
                gather(<Condition>event, happened)
            finally:
                Py_LeaveRecursiveCall()
        elif is_event(event):
            if (<Event>event).listed is None:
                PyList_Append(happened, event)
        elif isinstance(event, PythonCondition):
            value = PythonValue()
            event._remove_check_callbacks()
            event._populate_value(value)
            happened += value.events
        elif event.callbacks is None:
            PyList_Append(happened, event)
    return 0
