# Recording into tallies, levels and counters.

from cpython cimport array
from cpython.object cimport Py_SIZE
from libc.math cimport INFINITY, isfinite

import array as arrays

cdef extern from "Python.h":
    void Py_SET_SIZE(object instance, Py_ssize_t size)

cdef extern from *:
    """
    #define desim_room(buffer) (((arrayobject*)(buffer))->allocated)
    """
    Py_ssize_t room_in "desim_room"(object buffer)

cdef object Array = arrays.array


cdef class Collector(Guarded):
    cdef public Environment _env
    cdef public object _values, _times
    cdef public bint _is_unused


cdef class Tally(Collector):
    def record(self, value):
        """Record one observation."""
        cdef double number = exact(value)
        if not isfinite(number) or self._is_unused or not is_unpatched(self):
            return super().record(value)
        keep(self._values, number)


cdef class Counter(Collector):
    cdef public object _total

    def __cinit__(self):
        self._total = 0

    def add(self, k=1):
        """Add to the total."""
        cdef double number = exact(k)
        if not isfinite(number) or self._is_unused or not is_recording(self):
            return super().add(k)
        self._total = plus(self._total, k)
        keep(self._values, number)
        keep(self._times, self._env.time)


cdef class Level(Collector):
    # `value` as it was given, and as a double.
    cdef readonly object value
    cdef double number

    @property
    def _value(self):
        return self.value

    @_value.setter
    def _value(self, value):
        self.value, self.number = value, exact(value)

    def set(self, value):
        """Hold a new value from now on."""
        if not (is_recording(self) and try_to_set(self, value)):
            super().set(value)

    def add(self, amount=1):
        """Raise or lower the level."""
        if not is_recording(self):
            return super().add(amount)
        set_level(self, plus(self.value, amount))


cdef class WeightedLevel(Level):
    cdef public object _weights, _unit
    cdef public double _weight

    def __cinit__(self):
        self._weight = 1.0


cdef inline bint is_recording(Collector collector) except -1:
    return collector._env._is_compiled and is_unpatched(collector)


cdef inline int keep(object buffer, double number) except -1:
    cdef Py_ssize_t size = Py_SIZE(buffer)
    if type(buffer) is Array and size < room_in(buffer):
        (<array.array>buffer).data.as_doubles[size] = number
        Py_SET_SIZE(buffer, size + 1)
    else:
        buffer.append(number)
    return 0


cdef inline int change(Level level, object value, double number) except -1:
    level.value, level.number = value, number
    keep(level._values, number)
    keep(level._times, level._env.time)
    if not level._env.time:
        level._check_clock()
    return 0


cdef inline bint try_to_set(Level level, object value) except -1:
    cdef double number = exact(value)
    if not (isfinite(number) and isfinite(level.number)):
        return False
    if number != level.number:
        change(level, value, number)
    return True


cdef inline int set_level(Level level, object value) except -1:
    if not (is_recording(level) and try_to_set(level, value)):
        level.set(value)
    return 0


cdef inline int set_count(Level level, Py_ssize_t count) except -1:
    if count == level.number:
        return 0
    return change(level, count, count) if is_recording(level) else set_level(level, count)


cdef inline int set_share(Level level, double share) except -1:
    if share == level.number:
        return 0
    return change(level, share, share) if is_recording(level) else set_level(level, share)


cdef int weigh(WeightedLevel level, double share, double duty) except -1:
    cdef double unit = exact(level._unit)
    cdef double weight = 1.0 if duty == INFINITY or unit == INFINITY else duty / unit
    if level._weights is None and weight == 1:
        set_share(level, share)
    elif level._weights is None or not is_recording(level):
        level.weigh(share, duty)
    elif share != level.number or weight != level._weight:
        level.value, level.number, level._weight = share, share, weight
        keep(level._values, share)
        keep(level._weights, weight)
        keep(level._times, level._env.time)
    return 0
