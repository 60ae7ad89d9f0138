# Using the commonest events again, since making and freeing one costs more than all its work.

from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF

cdef extern from *:
    """
    #define desim_is_unshared(event) (Py_REFCNT(event) == 1)
    #define desim_has_weak_references(event) \\
        (*(PyObject**)((char*)(event) + Py_TYPE(event)->tp_weaklistoffset) != NULL)
    #define desim_adopt(pointer) (pointer)
    #define desim_new(kind, arguments) \\
        (((PyTypeObject*)(kind))->tp_new((PyTypeObject*)(kind), arguments, NULL))
    """
    bint is_unshared "desim_is_unshared"(object event)
    bint has_weak_references "desim_has_weak_references"(object event)
    object adopt "desim_adopt"(PyObject* reference)
    object new "desim_new"(object kind, tuple arguments)

cdef enum:
    POOL_ROOM = 16

cdef PyObject* spares[<int>POOLS][POOL_ROOM]
cdef int spare_counts[<int>POOLS]


cdef inline Event fresh(object kind, Pool pool, Environment env):
    cdef Event event
    if spare_counts[<int>pool]:
        spare_counts[<int>pool] -= 1
        event = <Event>adopt(spares[<int>pool][spare_counts[<int>pool]])
    else:
        event = <Event>new(kind, ())
    event.env, event._value, event.listed = env, PENDING, UNLISTED
    event.outcome, event.has_action, event.pool = UNKNOWN, False, pool
    return event


cdef inline int recycle(object event) noexcept:
    """Keep it as a spare if the caller has the last reference, so that nobody could tell."""
    if not (is_unshared(event) and is_event(event)):
        return 0
    cdef int pool = (<Event>event).pool
    if pool and not (dict_size(event) or has_weak_references(event)):
        (<Event>event).forget()
        (<Event>event).env = (<Event>event)._value = (<Event>event).waiter = None
        (<Event>event).listed = None
        if spare_counts[pool] < POOL_ROOM:
            Py_INCREF(event)
            spares[pool][spare_counts[pool]] = <PyObject*>event
            spare_counts[pool] += 1
    return 0
