# desim's resources: what they record, and the jobs of `use`. Shifts and failures stay in Python.

from libc.math cimport INFINITY

import sys

from desim.modeling.resources import jobs, misuse

cdef object SOUND = sys.intern("sound"), BROKEN = sys.intern("broken")


cdef class Unit:
    cdef dict __dict__
    cdef public object holder, state


cdef class Units(Guarded):
    cdef public list _units
    cdef public bint has_free
    cdef public WeightedLevel down


cdef class RequestCheck:
    cdef public bint _is_handed_over
    cdef public Py_ssize_t _watches


cdef class RecordingResource(Resource):
    cdef public Tally _wait
    cdef public Level _length
    cdef public WeightedLevel _utilization
    cdef public Units _units
    cdef public RequestCheck _check
    cdef public bint _is_simple

    def __cinit__(self):
        self.records = True

    def use(self, work, priority=0):
        """Wait for a unit, work on it, and release it. Write `yield from press.use(work)`."""
        cdef double rank = exact(priority)
        if not (
            0 <= exact(work) < INFINITY
            and (rank == 0 or (self.has_priorities and rank == rank))
            and is_serving(self)
        ):
            return super().use(work, priority)
        cdef Unstarted unstarted = Unstarted.__new__(Unstarted)
        unstarted.resource, unstarted.time = self, self.env.now
        return use(self, work, priority, unstarted)

    cdef bint makes_requests(self) except -1:
        # Only a request of SimPy's own class can be watched for a forgotten yield.
        return not self._check._watches or (not size_of(self.put_queue) and self.has_room())

    cdef bint has_room(self) except -1:
        return Resource.has_room(self) if self._units is None else self._units.has_free

    cdef int note_queues(self) except -1:
        return set_count(self._length, size_of(self.put_queue))

    cdef int grant(self, Request request) except -1:
        if type(request) is Job:
            start(<Job>request)
        else:
            succeed(request, None)
        keep(self._wait._values, time_waited(request))
        return account(self, request, None)

    cdef bint give_back(self, Request request) except -1:
        cdef bint was_user = Resource.give_back(self, request)
        if was_user and request.proc is not self.env._active_proc:
            self._check._is_handed_over = True
        account(self, None, request)
        return was_user


cdef int account(RecordingResource resource, object coming, object leaving) except -1:
    """`Resource._account`, after one request has come or left."""
    cdef Py_ssize_t paused = 0, present = size_of(resource.users)
    cdef double size = resource.limit, duty = max(size, <double>present)
    if resource._is_simple:
        return set_share(resource._utilization, present / size)
    if resource._units is not None:
        paused = seat(resource._units, coming, leaving, present, duty)
    if paused < 0:
        resource._account()
        return 0
    return weigh(resource._utilization, (present - paused) / (duty or 1), duty)


cdef Py_ssize_t seat(
    Units units, object coming, object leaving, Py_ssize_t present, double duty
) except -2:
    """`Units.reconcile`, or -1 if a unit is about to break or anything else needs that."""
    cdef Py_ssize_t held = 0, paused = 0, idle = 0, broken = 0
    cdef Unit unit
    if len(units._units) < duty:
        return -1
    for unit in units._units:
        if unit.state is not SOUND and unit.state is not BROKEN:
            return -1
        if unit.holder is leaving:
            unit.holder = None
        if unit.holder is None and unit.state is SOUND:
            unit.holder, coming = coming, None
        if unit.holder is not None:
            held += 1
            paused += unit.state is BROKEN
        elif idle < duty - present:
            idle += 1
            broken += unit.state is BROKEN
    if held != present or coming is not None:
        return -1
    units.has_free = broken < idle
    weigh(units.down, (paused + broken) / (duty or 1), duty)
    return paused


cdef class Job(PriorityRequest, jobs.Job):
    cdef public object _left, _due, _timer
    cdef public bint has_started, is_paused

    cdef bint try_to_cancel(self) except -1:
        return Claim.try_to_cancel(self) if self.usage_since is None else self._timer is None

    cdef int notify(self, object timer) except -1:
        if self._value is not PENDING:
            self._finish(timer)
        self._timer = None
        return succeed(self, None)

    cdef object as_callback(self):
        return self._finish


cdef int start(Job job) except -1:
    cdef Timeout timer = new_timeout(job.env, job._left, None)
    job.has_started, job._due = True, plus(job.env.now, job._left)
    job._timer, timer.waiter = timer, job
    return 0


cdef class Unstarted:
    cdef RecordingResource resource
    cdef object time

    def __del__(self):
        if self.resource is not None:
            misuse.judge_unstarted(self.resource.env, self.resource._name, self.time)


def use(RecordingResource resource, work, priority, Unstarted unstarted):
    unstarted.resource = None
    with new_job(resource, work, priority) as job:
        yield job


cdef object new_job(RecordingResource resource, object work, object priority):
    if not (is_serving(resource) and resource.makes_requests()):
        return jobs.Job(resource, work, priority)
    cdef Job job = set_up(Job.__new__(Job), resource.env)
    address(job, resource, True)
    job._left = work
    set_priority(job, priority, True)
    join(resource.put_queue, job)
    resource.serve_puts(None)
    return job
