# The events that wait in the queues of resources, containers and stores.

from cpython.list cimport PyList_Append, PyList_Insert
from libc.math cimport NAN, isnan

from simpy.resources import container as simpy_container
from simpy.resources import resource as simpy_resource
from simpy.resources import store as simpy_store

from desim.modeling.resources import lists

cdef object SortedQueue = simpy_resource.SortedQueue
cdef object Reporting = lists.Reporting
cdef object Line = lists.Line
cdef object SortedLine = lists.SortedLine


cdef class Server(Guarded):
    """What resources, containers and stores share. The public names are SimPy's."""

    cdef object given_env
    # The same, or None if it is not a compiled one.
    cdef Environment env
    cdef public object put_queue, get_queue
    # The capacity as it was given, and as a double.
    cdef object given_capacity
    cdef double limit
    cdef bint records

    @property
    def _capacity(self):
        return self.given_capacity

    @_capacity.setter
    def _capacity(self, capacity):
        self.given_capacity, self.limit = capacity, exact(capacity)

    @property
    def _env(self):
        return self.given_env

    @_env.setter
    def _env(self, env):
        self.given_env, self.env = env, env if isinstance(env, Environment) else None

    cdef bint has_usual_lists(self) except -1:
        raise NotImplementedError

    cdef int serve_puts(self, object cause) except -1:
        """SimPy's `_trigger_put`."""
        raise NotImplementedError

    cdef int serve_gets(self, object cause) except -1:
        """SimPy's `_trigger_get`."""
        raise NotImplementedError

    cdef int note_queues(self) except -1:
        """Someone has left a queue unserved."""
        return 0


cdef inline bint is_serving(Server server) except -1:
    """Whether compiled code may make its decisions."""
    return (
        server.env is not None
        and is_compiled(server.env)
        and is_unpatched(server)
        and server.has_usual_lists()
    )


cdef inline bint is_plain_queue(object queue) noexcept:
    return type(queue) is Line or type(queue) is list


cdef inline bint is_plain_list(object items) noexcept:
    return type(items) is Reporting or type(items) is list


cdef class Claim(Event):
    """SimPy's Put or Get."""

    cdef Server server
    cdef object moved_to
    cdef public object proc
    cdef object joined
    cdef bint is_put

    def __init__(self, *arguments, **options):
        raise TypeError(f"Ask a resource for a {type(self).__name__}, or use SimPy's own class.")

    @property
    def resource(self):
        return self.server if self.moved_to is None else self.moved_to

    @resource.setter
    def resource(self, resource):
        hand_back(self.env)
        self.moved_to, self.pool = resource, NO_POOL

    @property
    def _joined(self):
        if self.joined is None:
            raise AttributeError("_joined")
        return self.joined

    @_joined.setter
    def _joined(self, joined):
        self.joined = joined

    def __enter__(self):
        return self if is_compiled(self.env) else super().__enter__()

    def __exit__(self, exc_type, exc_value, traceback):
        if not is_serving(self.server):
            return super().__exit__(exc_type, exc_value, traceback)
        self.leave(exc_type)

    def cancel(self):
        """Leave the queue, if it is still there."""
        if not (is_serving(self.server) and self.try_to_cancel()):
            super().cancel()

    cdef int leave(self, object exc_type) except -1:
        """The end of a with block."""
        if not self.try_to_cancel():
            self.cancel()
        return 0

    cdef bint try_to_cancel(self) except -1:
        if self._value is not PENDING:
            return True
        queue = self.server.put_queue if self.is_put else self.server.get_queue
        cdef Py_ssize_t place = place_in(queue, self)
        if place >= 0:
            take(queue, place)
            self.server.note_queues()
        return place >= 0

    cdef int act(self) except -1:
        if not is_serving(self.server):
            self.action_as_callback()(self)
            return 0
        return self.server.serve_gets(self) if self.is_put else self.server.serve_puts(self)

    cdef object action_as_callback(self):
        return self.server._trigger_get if self.is_put else self.server._trigger_put


cdef inline void address(Claim claim, Server resource, bint is_put) noexcept:
    cdef Environment env = resource.env
    claim.server, claim.proc = resource, env._active_proc
    claim.is_put, claim.has_action = is_put, True
    if resource.records:
        claim.joined = env.now


cdef inline double time_waited(Claim claim) except? -1:
    cdef double joined = exact(claim.joined)
    return claim.env.now - claim._joined if isnan(joined) else claim.env.time - joined


cdef class Request(Claim, simpy_resource.Request):
    cdef public object usage_since

    cdef void forget(self) noexcept:
        self.server = self.proc = self.joined = self.usage_since = None

    cdef int leave(self, object exc_type) except -1:
        cdef Resource resource = <Resource>self.server
        Claim.leave(self, exc_type)
        if exc_type is GeneratorExit:
            return 0
        if self.proc is not self.env._active_proc or size_of(resource.get_queue):
            resource.release(self)
        else:
            push_now(self.env, NORMAL, self, RELEASE)
            resource.give_back(self)
        return 0


cdef class PriorityRequest(Request, simpy_resource.PriorityRequest):
    cdef public object priority, preempt, time
    cdef object given_key
    # The key as numbers. The priority is NaN if only Python can compare it.
    cdef double ranks[3]

    @property
    def key(self):
        return self.given_key

    @key.setter
    def key(self, key):
        self.given_key, self.ranks[0] = key, NAN


cdef inline int set_priority(PriorityRequest request, object priority, object preempt) except -1:
    cdef bint waits = not preempt
    request.priority, request.preempt, request.time = priority, preempt, request.env.now
    request.given_key = priority, request.time, waits
    request.ranks[0], request.ranks[1], request.ranks[2] = exact(priority), request.env.time, waits
    return 0


cdef inline bint is_ranked(object request) noexcept:
    return isinstance(request, PriorityRequest) and not isnan((<PriorityRequest>request).ranks[0])


cdef inline bint goes_before(PriorityRequest first, PriorityRequest second) noexcept:
    cdef int part
    for part in range(3):
        if first.ranks[part] != second.ranks[part]:
            return first.ranks[part] < second.ranks[part]
    return False


cdef class Release(Claim, simpy_resource.Release):
    cdef public object request


cdef class ContainerPut(Claim, simpy_container.ContainerPut):
    cdef public object amount


cdef class ContainerGet(Claim, simpy_container.ContainerGet):
    cdef public object amount


cdef class StorePut(Claim, simpy_store.StorePut):
    cdef public object item


cdef class StoreGet(Claim, simpy_store.StoreGet):
    pass


cdef class FilterStoreGet(StoreGet, simpy_store.FilterStoreGet):
    cdef public object filter


cdef int after_release(Request request) except -1:
    """What the Release event that the request stands in for would do."""
    if is_serving(request.server):
        return request.server.serve_puts(request)
    release = release_of(request)
    release.callbacks = None
    request.server._trigger_put(release)
    return 0


cdef int join(object queue, Request request) except -1:
    """Append, and keep a sorted queue sorted. Models may have changed the keys in it."""
    cdef Py_ssize_t index, size = size_of(queue), place = size
    if is_plain_queue(queue):
        return PyList_Append(queue, request)
    cdef bint is_usual = is_ranked(request) and queue.maxlen is None
    ahead = None
    for index in range(size if is_usual else 0):
        other = item_at(queue, index)
        if not is_ranked(other) or (
            index and goes_before(<PriorityRequest>other, <PriorityRequest>ahead)
        ):
            is_usual = False
            break
        ahead = other
        if place == size and goes_before(<PriorityRequest>request, <PriorityRequest>other):
            place = index
    if is_usual:
        return PyList_Insert(queue, place, request)
    SortedQueue.append(queue, request)
    return 0
