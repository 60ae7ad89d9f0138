# SimPy's three kinds of resource.

from cpython.list cimport PyList_Append
from libc.math cimport isnan

import simpy

cdef object NOT_GIVEN = object()


cdef class Resource(Server):
    """Stands in front of simpy.Resource, PriorityResource or PreemptiveResource."""

    cdef public object users
    cdef bint has_priorities, preempts

    def __cinit__(self):
        self.has_priorities = isinstance(self, simpy.PriorityResource)
        self.preempts = isinstance(self, simpy.PreemptiveResource)

    def request(self, priority=NOT_GIVEN, preempt=NOT_GIVEN):
        """Ask for a unit. Only a resource with priorities takes the arguments."""
        cdef Request request
        cdef bint is_bare = priority is NOT_GIVEN and preempt is NOT_GIVEN
        if not ((is_bare or self.has_priorities) and is_serving(self) and self.makes_requests()):
            options = {} if preempt is NOT_GIVEN else {"preempt": preempt}
            return super().request(*([] if priority is NOT_GIVEN else [priority]), **options)
        if self.has_priorities:
            request = <Request>fresh(PriorityRequest, PRIORITY_REQUESTS, self.env)
            priority = 0 if priority is NOT_GIVEN else priority
            set_priority(<PriorityRequest>request, priority, preempt is NOT_GIVEN or preempt)
        else:
            request = <Request>fresh(Request, REQUESTS, self.env)
        address(request, self, True)
        join(self.put_queue, request)
        self.serve_puts(None)
        return request

    def release(self, request):
        """Give back the unit of this request."""
        if not (isinstance(request, Request) and is_serving(self)) or size_of(self.get_queue):
            return super().release(request)
        cdef Release release = set_up(Release.__new__(Release), self.env)
        address(release, self, False)
        release.request = request
        succeed(release, None)
        self.give_back(<Request>request)
        return release

    cdef bint has_usual_lists(self) except -1:
        queue = self.put_queue
        return (
            (is_plain_queue(queue) or type(queue) is SortedLine or type(queue) is SortedQueue)
            and is_plain_list(self.users)
            and type(self.get_queue) is list
            and not isnan(self.limit)
        )

    cdef bint makes_requests(self) except -1:
        return True

    cdef bint has_room(self) except -1:
        return size_of(self.users) < self.limit

    cdef int serve_gets(self, object cause) except -1:
        if size_of(self.get_queue):
            self._trigger_get(cause)
        return 0

    cdef int serve_puts(self, object cause) except -1:
        queue = self.put_queue
        if not size_of(queue):
            return 0
        first = item_at(queue, 0)
        cdef bint has_room = self.has_room()
        if not is_new(first) or (self.preempts and not has_room and may_preempt(first, self.users)):
            self._trigger_put(cause)
            return 0
        if has_room:
            PyList_Append(self.users, take(queue, 0))
            (<Request>first).usage_since = self.env.now
            self.grant(<Request>first)
        return self.note_queues()

    cdef int grant(self, Request request) except -1:
        return succeed(request, None)

    cdef bint give_back(self, Request request) except -1:
        """Take the request from among the users, and say whether it was one."""
        cdef Py_ssize_t place = place_in(self.users, request)
        if place >= 0:
            take(self.users, place)
        return place >= 0


cdef inline bint is_new(object request) noexcept:
    """Whether it is a compiled request that has never had a unit."""
    return (
        isinstance(request, Request)
        and (<Request>request)._value is PENDING
        and (<Request>request).usage_since is None
        and not (type(request) is Job and (<Job>request).has_started)
    )


cdef bint may_preempt(object request, object users) except -1:
    cdef Py_ssize_t index
    if not is_ranked(request):
        return True
    if (<PriorityRequest>request).preempt:
        for index in range(size_of(users)):
            user = item_at(users, index)
            if not is_ranked(user) or goes_before(<PriorityRequest>request, <PriorityRequest>user):
                return True
    return False
