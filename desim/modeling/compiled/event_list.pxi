# The events to come, in SimPy's order: by time, then priority, then order of scheduling.

from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport uint64_t

from simpy.events import Initialize as PythonInitialize
from simpy.resources.resource import Release as PythonRelease

# Nobody can wait for a process's start, or for the release at the end of a with block. So the
# process or the request stands in for that event, unless Python code comes to look.
cdef enum Role:
    EVENT, START, RELEASE

cdef enum:
    URGENT = 0
    NORMAL = 1
    # An entry's rank holds its priority, plus this, above its serial number.
    PRIORITY_LIMIT = 128
    SERIAL_BITS = 56

cdef struct Entry:
    double time
    uint64_t rank
    unsigned int slot
    Role role


cdef inline bint is_earlier(const Entry* first, const Entry* second) noexcept:
    return first.time < second.time or (first.time == second.time and first.rank < second.rank)


cdef class EventList:
    """A binary heap. Its objects are in a list, where the garbage collector can see them."""

    # Beyond `size`, the entries keep the slots that are free.
    cdef Entry* heap
    cdef Py_ssize_t size, room
    cdef uint64_t serial
    # An entry's event is at its slot, and its time as a Python number comes next.
    cdef list objects

    def __cinit__(self):
        self.objects = []

    def __dealloc__(self):
        PyMem_Free(self.heap)


cdef int grow(EventList events) except -1:
    cdef Py_ssize_t index, room = 2 * events.room or 16
    cdef Entry* heap = <Entry*>PyMem_Realloc(events.heap, room * sizeof(Entry))
    if heap == NULL:
        raise MemoryError()
    events.heap = heap
    events.objects.extend([None] * (2 * (room - events.room)))
    for index in range(events.room, room):
        heap[index].slot = 2 * index
    events.room = room
    return 0


cdef inline int push(
    EventList events, double key, object time, int priority, object event, Role role
) except -1:
    if events.size == events.room:
        grow(events)
    cdef Entry* heap = events.heap
    cdef Py_ssize_t parent, index = events.size
    cdef uint64_t rank = <uint64_t>(priority + PRIORITY_LIMIT) << SERIAL_BITS | events.serial
    cdef Entry entry = Entry(key, rank, heap[index].slot, role)
    events.objects[entry.slot], events.objects[entry.slot + 1] = event, time
    events.serial += 1
    events.size += 1
    while index:
        parent = (index - 1) >> 1
        if not is_earlier(&entry, &heap[parent]):
            break
        heap[index], index = heap[parent], parent
    heap[index] = entry
    return 0


cdef inline object pop(EventList events):
    """Remove the first entry, and return its object."""
    cdef Entry* heap = events.heap
    cdef Py_ssize_t index = 0, child = 1, size = events.size - 1
    cdef Entry last = heap[size]
    cdef unsigned int slot = heap[0].slot
    while child < size:
        if child + 1 < size and is_earlier(&heap[child + 1], &heap[child]):
            child += 1
        if not is_earlier(&heap[child], &last):
            break
        heap[index], index, child = heap[child], child, 2 * child + 1
    heap[index] = last
    heap[size].slot, events.size = slot, size
    event = events.objects[slot]
    events.objects[slot] = None
    return event


cdef list as_tuples(EventList events):
    """SimPy's form of the list, sorted, with a real event for each stand-in."""
    cdef Entry entry
    cdef Py_ssize_t index
    found = []
    for index in range(events.size):
        entry = events.heap[index]
        event = events.objects[entry.slot]
        if entry.role != EVENT:
            event = start_of(event) if entry.role == START else release_of(event)
            events.objects[entry.slot], events.heap[index].role = event, EVENT
        priority = <int>(entry.rank >> SERIAL_BITS) - PRIORITY_LIMIT
        serial = entry.rank & ((<uint64_t>1 << SERIAL_BITS) - 1)
        found.append((events.objects[entry.slot + 1], priority, serial, event))
    found.sort()
    return found


cdef object triggered(object kind, object env, object callback):
    event = object.__new__(kind)
    event.env, event.callbacks, event._ok, event._value = env, [callback], True, None
    return event


cdef object start_of(Process process):
    if process._awaited is None:
        process._awaited = triggered(PythonInitialize, process.env, process._resume)
    return process._awaited


cdef object release_of(Request request):
    release = triggered(PythonRelease, request.env, request.resource._trigger_put)
    release.request, release.resource, release.proc = request, request.resource, request.proc
    return release
