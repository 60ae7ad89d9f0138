# Numbers and lists, without the cost of Python's general rules.

from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_CheckExact
from cpython.list cimport PyList_GET_ITEM, PyList_GET_SIZE
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.object cimport PyObject
from libc.math cimport NAN

import numpy

cdef extern from *:
    """
    /* A list's own pop frees and allocates memory whenever a short queue empties. */
    static PyObject* desim_take(PyObject* list, Py_ssize_t index) {
        PyObject** items = ((PyListObject*)list)->ob_item;
        PyObject* item = items[index];
        Py_ssize_t size = PyList_GET_SIZE(list) - 1;
        if (size - index > 8) {
            memmove(items + index, items + index + 1, (size - index) * sizeof(item));
        } else {
            /* Volatile, or the compiler would turn this into a slower call of memmove. */
            for (; index < size; index++) ((PyObject* volatile*)items)[index] = items[index + 1];
        }
        Py_SET_SIZE(list, size);
        return item;
    }
    """
    object take "desim_take"(object items, Py_ssize_t index)

cdef object FLOAT64 = numpy.float64
cdef tuple NUMPY_WHOLE = (numpy.int64, numpy.int32, numpy.bool_)
cdef long long LARGEST_EXACT = 2**53


cdef inline double exact(object number) noexcept:
    """The number as a double that compares and subtracts as it does, or else NaN."""
    if PyFloat_CheckExact(number):
        return PyFloat_AS_DOUBLE(number)
    return exact_otherwise(number)


cdef double exact_otherwise(object number) noexcept:
    cdef int overflow = 0
    cdef long long whole
    kind = type(number)
    if kind is int or kind is bool:
        whole = PyLong_AsLongLongAndOverflow(number, &overflow)
        return NAN if overflow or not -LARGEST_EXACT <= whole <= LARGEST_EXACT else whole
    if kind is FLOAT64:
        return PyFloat_AS_DOUBLE(number)
    return exact_otherwise(int(number)) if kind in NUMPY_WHOLE else NAN


cdef inline object plus(object first, object second):
    """The sum, of the type that Python gives: a clock that gets whole delays stays an int."""
    if PyFloat_CheckExact(first) and PyFloat_CheckExact(second):
        return PyFloat_AS_DOUBLE(first) + PyFloat_AS_DOUBLE(second)
    return first + second


# These take any subclass of list, and call none of its methods.

cdef inline Py_ssize_t size_of(object items) noexcept:
    return PyList_GET_SIZE(items)


cdef inline object item_at(object items, Py_ssize_t index):
    return <object>PyList_GET_ITEM(items, index)


cdef inline Py_ssize_t place_in(object items, object item) noexcept:
    """The index of this very object, or -1."""
    cdef Py_ssize_t index
    for index in range(PyList_GET_SIZE(items)):
        if PyList_GET_ITEM(items, index) == <PyObject*>item:
            return index
    return -1
