# The events to come, in SimPy's order: by time, then priority, then order of scheduling.

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from cpython.object cimport PyObject, PyTypeObject, traverseproc, visitproc
from cpython.ref cimport Py_INCREF, Py_XDECREF
from libc.stdint cimport uint64_t

from simpy.events import Initialize as PythonInitialize
from simpy.resources.resource import Release as PythonRelease

cdef extern from "Python.h":
    int PyGC_Disable()
    int PyGC_Enable()

# Nobody can wait for a process's start, or for the release at the end of a with block. So the
# process or the request stands in for that event, unless Python code comes to look.
cdef enum Role:
    EVENT, START, RELEASE

cdef enum:
    URGENT = 0
    NORMAL = 1
    # An entry's rank holds its priority plus this limit, then its serial number, then its role.
    PRIORITY_LIMIT = 128
    PRIORITY_SHIFT = 56
    ROLES = 4
    LANE_ROOM = 32

cdef struct Entry:
    double time
    uint64_t rank
    PyObject* event
    # The time as the model sees it, which may be an int.
    PyObject* now


cdef inline bint is_earlier(const Entry* first, const Entry* second) noexcept:
    return first.time < second.time or (first.time == second.time and first.rank < second.rank)


cdef inline Role role_of(const Entry* entry) noexcept:
    return <Role>(entry.rank % ROLES)


cdef class EventList:
    """A binary heap, and beside it a short sorted lane for the many events that are due at once."""

    cdef Entry* heap
    cdef Py_ssize_t size, room
    cdef Entry lane[LANE_ROOM]
    cdef Py_ssize_t head, tail
    cdef uint64_t serial
    # Cython offers a class to the garbage collector only if it has an object of its own.
    cdef object unused

    def __dealloc__(self):
        clear(self)
        PyMem_Free(self.heap)


cdef inline Py_ssize_t count_of(EventList events) noexcept:
    return events.size + events.tail - events.head


cdef inline Entry* entry_at(EventList events, Py_ssize_t index) noexcept:
    """Each entry in turn, in no order."""
    if index < events.size:
        return &events.heap[index]
    return &events.lane[events.head + index - events.size]


cdef int traverse(PyObject* instance, visitproc visit, void* argument) noexcept:
    """Show the events to the garbage collector, or no finished replication would be freed."""
    cdef Py_ssize_t index
    cdef int result
    for index in range(count_of(<EventList>instance)):
        result = visit(entry_at(<EventList>instance, index).event, argument)
        if result:
            return result
    return 0


(<PyTypeObject*>EventList).tp_traverse = <traverseproc>traverse


cdef void clear(EventList events) noexcept:
    cdef Entry entry
    while count_of(events):
        entry = entry_at(events, count_of(events) - 1)[0]
        if events.tail > events.head:
            events.tail -= 1
        else:
            events.size -= 1
        Py_XDECREF(entry.event)
        Py_XDECREF(entry.now)


cdef int push(
    EventList events, double time, object now, int priority, object event, Role role, bint is_due
) except -1:
    cdef uint64_t rank = <uint64_t>(priority + PRIORITY_LIMIT) << PRIORITY_SHIFT
    cdef Entry entry = Entry(time, rank + events.serial + role, <PyObject*>event, <PyObject*>now)
    cdef Py_ssize_t parent, index = events.tail
    if is_due and index < LANE_ROOM and (not index or is_earlier(&events.lane[index - 1], &entry)):
        events.lane[index], events.tail = entry, index + 1
    else:
        if events.size == events.room:
            grow(events)
        index, events.size = events.size, events.size + 1
        while index:
            parent = (index - 1) >> 1
            if not is_earlier(&entry, &events.heap[parent]):
                break
            events.heap[index], index = events.heap[parent], parent
        events.heap[index] = entry
    Py_INCREF(event)
    Py_INCREF(now)
    events.serial += ROLES
    return 0


cdef int grow(EventList events) except -1:
    cdef Py_ssize_t room = 2 * events.room or 16
    cdef Entry* heap = <Entry*>PyMem_Realloc(events.heap, room * sizeof(Entry))
    if heap == NULL:
        raise MemoryError()
    events.heap, events.room = heap, room
    return 0


cdef inline Entry* first_of(EventList events) noexcept:
    """The next entry, or NULL."""
    if events.head == events.tail:
        return events.heap if events.size else NULL
    cdef Entry* in_lane = &events.lane[events.head]
    return events.heap if events.size and is_earlier(events.heap, in_lane) else in_lane


cdef inline void remove_first(EventList events, Entry* first) noexcept:
    """The caller takes over the entry's references."""
    cdef Entry* heap = events.heap
    cdef Py_ssize_t index = 0, child = 1, size = events.size - 1
    if first != heap:
        events.head += 1
        if events.head == events.tail:
            events.head = events.tail = 0
        return
    while child < size:
        # The entry at `size` is the one to be placed, so it does no harm to look at it too.
        if heap[child + 1].time == heap[child].time:
            child += heap[child + 1].rank < heap[child].rank
        else:
            child += heap[child + 1].time < heap[child].time
        if not is_earlier(&heap[child], &heap[size]):
            break
        heap[index], index, child = heap[child], child, 2 * child + 1
    heap[index], events.size = heap[size], size


cdef list as_tuples(EventList events):
    """SimPy's form of the list, sorted."""
    # A collection could close a lost generator, whose `finally` could schedule an event.
    cdef bint was_collecting = PyGC_Disable()
    try:
        return sorted([as_tuple(entry_at(events, index)) for index in range(count_of(events))])
    finally:
        if was_collecting:
            PyGC_Enable()


cdef tuple as_tuple(Entry* entry):
    event = <object>entry.event
    if role_of(entry) != EVENT:
        event = start_of(event) if role_of(entry) == START else release_of(event)
        Py_INCREF(event)
        Py_XDECREF(entry.event)
        entry.event, entry.rank = <PyObject*>event, entry.rank - role_of(entry)
    priority = <int>(entry.rank >> PRIORITY_SHIFT) - PRIORITY_LIMIT
    return <object>entry.now, priority, entry.rank % (<uint64_t>1 << PRIORITY_SHIFT), event


cdef object triggered(object kind, object env, object callback):
    event = object.__new__(kind)
    event.env, event.callbacks, event._ok, event._value = env, [callback], True, None
    return event


cdef object start_of(Process process):
    if process._awaited is None:
        process._awaited = triggered(PythonInitialize, process.env, process._resume)
        if process is process.env._active_proc:  # It is in its first step.
            process._awaited.callbacks = None
    return process._awaited


cdef object release_of(Request request):
    release = triggered(PythonRelease, request.env, request.server._trigger_put)
    release.request, release.resource, release.proc = request, request.server, request.proc
    return release
