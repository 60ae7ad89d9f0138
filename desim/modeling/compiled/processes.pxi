# Processes, and their interruption.

from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF

from types import GeneratorType

import simpy

cdef extern from "Python.h":
    ctypedef enum PySendResult:
        PYGEN_RETURN
        PYGEN_ERROR
        PYGEN_NEXT
    PySendResult PyIter_Send(object generator, object value, PyObject** result)
    PyObject* reraise "PyErr_Occurred"() except *

cdef object PYTHON_GENERATOR = GeneratorType
cdef object COMPILED_GENERATOR = type(each for each in ())


cdef class Process(Event, simpy.Process):
    cdef public object _generator
    cdef object _awaited
    cdef public dict _took_from

    def __init__(self, Environment env not None, generator):
        simpy.Process.__init__(set_up(self, env), env, generator)

    @property
    def _target(self):
        return start_of(self) if self._value is PENDING else self._awaited

    @_target.setter
    def _target(self, target):
        self._awaited = target

    @property
    def is_alive(self):
        return self._value is PENDING if is_compiled(self.env) else super().is_alive

    def interrupt(self, cause=None):
        """Raise simpy.Interrupt in the process, at the present time."""
        if self._value is not PENDING or self is self.env._active_proc or not is_compiled(self.env):
            return super().interrupt(cause)
        cdef Interruption event = set_up(Interruption.__new__(Interruption), self.env)
        event.process, event.has_action = self, True
        event.outcome, event._value, event._defused = FAILED, simpy.Interrupt(cause), True
        schedule_now(self.env, event, URGENT)

    cdef void forget(self) noexcept:
        self._generator = self._awaited = self._took_from = None

    cdef int notify(self, object event) except -1:
        return resume(self, event)

    cdef object as_callback(self):
        return self._resume


cdef class Interruption(Event, simpy.events.Interruption):
    cdef readonly Process process
    cdef public object _defused

    cdef int act(self) except -1:
        cdef Process process = self.process
        target = process._awaited
        if process._value is PENDING and is_event(target) and (<Event>target).waiter is process:
            (<Event>target).waiter = None
            return resume(process, self)
        self._interrupt(self)
        return 0

    cdef object action_as_callback(self):
        return self._interrupt


cdef inline bint is_generator(object generator) noexcept:
    return type(generator) is PYTHON_GENERATOR or type(generator) is COMPILED_GENERATOR


cdef inline Process new_process(Environment env, object generator):
    cdef Process process = <Process>fresh(Process, PROCESSES, env)
    process._generator = generator
    push_now(env, URGENT, process, START)
    return process


cdef int resume(Process process, object event) except -1:
    """SimPy's `_resume`. The event is None at the start."""
    cdef PyObject* sent = NULL
    cdef int result
    process.env._active_proc = process
    while True:
        if event is None or is_ok(event):
            value = None if event is None else value_of(event)
            result = PyIter_Send(process._generator, value, &sent)
            if result == PYGEN_ERROR:
                fail_with_raised(process)
        else:
            result = throw(process, event, &sent)
        if result != PYGEN_NEXT:
            event = None
            if result == PYGEN_RETURN:
                succeed(process, adopt(sent))
            break
        event = adopt(sent)
        if not (is_event(event) or hasattr(event, "callbacks")):
            place = simpy.events._describe_frame(process._generator.gi_frame)
            raise RuntimeError(f'\n{place}Invalid yield value "{event}"')
        if wait_for(event, process):
            break
    process._awaited, process.env._active_proc = event, None
    return 0


cdef int throw(Process process, object event, PyObject** sent) except -2:
    """As PyIter_Send, for an event that has failed. The process keeps its own exception."""
    cdef PySendResult result = PYGEN_NEXT
    try:
        event._defused = True
        found = process._generator.throw(copy_of(event._value))
    except StopIteration as stop:
        result, found = PYGEN_RETURN, stop.value
    except BaseException as error:
        return fail(process, error)
    Py_INCREF(found)
    sent[0] = <PyObject*>found
    return result


cdef int fail_with_raised(Process process) except -2:
    """The `try` is here, and not around the call that raised, because it takes time to enter."""
    try:
        reraise()
    except BaseException as error:
        return fail(process, error)


cdef int fail(Process process, object error) except -2:
    error.__traceback__ = error.__traceback__.tb_next  # The first frame is the catcher's.
    process.outcome, process._value = FAILED, error
    process.env.schedule(process)
    return PYGEN_ERROR


cdef inline object value_of(object event):
    return (<Event>event)._value if is_event(event) else event._value
