"""SimPy's resources, recording themselves, with shifts and breakdowns.

A resource that uses neither makes SimPy's decisions and schedules nothing more, so the order of
events is that of plain SimPy.
"""

from collections.abc import Generator, Sequence
from operator import attrgetter
from typing import Any

import simpy
from simpy.resources.resource import Preempted, PriorityRequest

from desim.modeling.base import patches
from desim.modeling.base.clock import Clock
from desim.modeling.base.collectors import Collector, Level, Tally
from desim.modeling.resources import misuse
from desim.modeling.resources.breakdowns import Units
from desim.modeling.resources.duty import WeightedLevel
from desim.modeling.resources.jobs import Job, check_job, is_job
from desim.modeling.resources.lists import Line, Reporting, SortedLine, refilled
from desim.modeling.resources.observers import Several
from desim.modeling.resources.shifts import Shifts, checked_capacity
from desim.modeling.resources.tracing import ResourceTrace
from desim.sources.details import Passing, Stage

_append, _pop, _remove = list.append, list.pop, list.remove
_key = attrgetter("key")


def ages(now: float, starts: Sequence[float]) -> tuple[int, float]:
    return len(starts), sum(now - each for each in starts)


def queued(wait: Tally, now: float, requests: Sequence[Any]) -> Passing:
    return Passing(wait._counted, wait._sum, *ages(now, [each._joined for each in requests]))


class Resource(simpy.Resource):
    """A `simpy.Resource` that records its own outputs. `env.resource` makes one.

    Attributes
    ----------
    request, release : callable
        SimPy's methods, to ask for a unit and to give it back.
    users : list
        The requests that hold a unit.
    queue, put_queue : list
        The requests that wait. These are two names for one list.

    Examples
    --------
    A second teller comes at time 5, and the customer who waits is served at once:

    >>> import desim
    >>> env = desim.Environment(seed=1)
    >>> tellers = env.resource("tellers")
    >>> customers = [env.process(tellers.use(20)) for _ in range(2)]
    >>> env.run(until=5)
    >>> tellers.capacity = 2
    >>> env.run()
    >>> env.now
    25
    """

    PutQueue = Line
    put_queue, users = refilled("_line"), refilled("_users")
    _env: Clock

    def __init__(self, env: Clock, name: str, capacity: float, **tally: Any) -> None:
        self._name, self._size, self._largest = name, capacity, capacity
        self._shifts: Shifts | None = None
        self._units: Units | None = None
        # Whether the number on duty has never changed, and no unit can fail.
        self._is_simple = True
        self._check = check = env._twin(misuse.RequestCheck)(env, self)
        self._observer = Several(ResourceTrace(env._log, self), check) if env._log else check
        self._wait = env._twin(Tally)(env, f"{name}.wait", **tally)
        self._length = env._twin(Level)(env, f"{name}.queue")
        self._utilization = env._twin(WeightedLevel)(env, f"{name}.utilization", capacity)
        self._collectors: list[Collector] = [self._wait, self._length, self._utilization]
        # SimPy's own set-up refuses a capacity of 0, and would make plain lists.
        self._env, self.get_queue, self._users = env, [], Reporting(self._account)
        self._line = self.PutQueue(lambda: self._length.set(len(self._line)), self._observer)
        self.queue = self._line
        patches.bind_early(self, "request", "release")
        self._observer.resized(capacity)
        if not capacity:
            self._resize(0)

    @property
    def capacity(self) -> int:
        """How many requests it serves at once. Set it to any whole number from 0.

        When it rises, those who wait start at once. When it falls, those in service finish first.
        With a table of shifts, a value that you set lasts until the table's next time.
        """
        return self._size  # type: ignore[return-value]

    @capacity.setter
    def capacity(self, capacity: int) -> None:
        self._resize(checked_capacity(capacity, can_fail=self._units is not None))
        self._admit()

    @property
    def _capacity(self) -> float:
        return self._size

    @_capacity.setter
    def _capacity(self, capacity: float) -> None:
        # As in SimPy, nobody starts until the next request or release.
        self._resize(capacity)

    def use(self, work: float, priority: float = 0) -> Generator[simpy.Event, Any, None]:
        """Wait for a unit, work on it, and release it. Write `yield from press.use(work)`.

        The work pauses while its unit is broken. If it is preempted, it goes to the front of its
        priority's queue. Either way it resumes where it stopped, and the process is not
        interrupted. Its `wait` is the time until it first starts.

        Parameters
        ----------
        work : float
            The time that the work takes, without any pauses.
        priority : float
            A lower number goes first. It needs a resource of the kind "priority" or "preemptive".

        Returns
        -------
        generator
            The steps, for `yield from` or `env.process`. If the process is interrupted, it gives
            up its place or its unit.

        Raises
        ------
        TypeError
            If `work` or `priority` is not a number.
        ValueError
            If `work` is negative or NaN, or a plain resource is given a priority.
        """
        check_job(self, work, priority)
        unstarted = misuse.Unstarted(self._env, self._name)

        def use() -> Generator[simpy.Event, Any, None]:
            unstarted.start()
            with Job(self, work, priority) as job:
                yield job

        return use()

    def _resize(self, capacity: float) -> None:
        if capacity != self._size:
            self._observer.resized(capacity)
        self._size, self._is_simple, self._largest = capacity, False, max(self._largest, capacity)
        self._account()

    def _admit(self) -> None:
        """Start everyone for whom there is room."""
        queue = self._line
        while queue:
            first = queue[0]
            self._trigger_put(first)
            if queue and queue[0] is first:
                break

    def _account(self) -> None:
        working = present = len(self._users)
        if self._is_simple and present <= self._size:
            return self._utilization.set(present / self._size)
        # Someone who stays to finish is on duty.
        duty, self._is_simple = max(self._size, present), False
        if self._units is not None:
            working -= self._units.reconcile(duty)
        self._utilization.weigh(working / (duty or 1), duty)

    def _at_work(self) -> list[Any]:
        return [each for each in self._users if not getattr(each, "is_paused", False)]

    @property
    def _most(self) -> float:
        """The largest capacity that it is known to have from now on."""
        return max(self._size, self._shifts.most_to_come if self._shifts else 0)

    def _will_serve(self) -> bool:
        """Whether a change of shift or a repair can let someone go on."""
        has_room = bool(self._line) and len(self._users) < self._most
        return has_room or (self._units is not None and self._units.has_paused_job)

    def _lines(self) -> list[Level]:
        """The levels that must not grow without end."""
        return [self._length]

    def _stages(self, now: float) -> dict[Stage, Passing]:
        """It needs the collectors to be folded."""
        held = ages(now, [getattr(each, "usage_since", None) or 0.0 for each in self._users])
        ((busy, _),) = self._utilization._totals(now).values()
        released = self._wait._counted - held[0], busy * self._utilization._unit - held[1]
        unseen = [each for each in self._line if not getattr(each, "has_started", False)]
        return {"queued": queued(self._wait, now, unseen), "held": Passing(*released, *held)}

    # These are SimPy's loops, cut down to the one request that a resource looks at in a call.

    def _trigger_put(self, get_event: Any) -> None:
        queue = self._line
        if queue:
            first = queue[0]
            self._do_put(first)
            if first.usage_since is not None:
                _pop(queue, 0)
                self._account()
            if get_event is None and queue:
                self._observer.found_full()
            self._length.set(len(queue))

    def _trigger_get(self, put_event: Any) -> None:
        if self.get_queue:
            self._do_get(self.get_queue.pop(0))
            self._account()

    def _do_put(self, request: Any) -> None:
        if len(self._users) < self._size if self._units is None else self._units.has_free:
            self._grant(request)

    def _do_get(self, release: Any) -> None:
        try:
            _remove(self._users, release.request)
        except ValueError:
            self._observer.released_nothing(release.request)
        else:
            self._observer.released(release.request, release.proc)
        release.succeed()

    def _grant(self, request: Any) -> None:
        _append(self._users, request)
        request.usage_since = now = self._env._now
        self._observer.got(request)
        if not is_job(request):
            request.succeed()
        elif not request.start():
            return  # It was preempted, and its wait ended when it first started.
        self._wait._values.append(now - request._joined)


class PriorityResource(Resource, simpy.PriorityResource):
    """A simpy.PriorityResource that records itself."""

    PutQueue = SortedLine  # type: ignore[assignment]


class PreemptiveResource(PriorityResource, simpy.PreemptiveResource):
    """A simpy.PreemptiveResource that records itself."""

    def _do_put(self, request: Any) -> None:
        Resource._do_put(self, request)
        if request.usage_since is None and self._size and (rivals := self._rivals(request)):
            self._evict(max(rivals, key=_key), request)
            self._grant(request)

    def _rivals(self, request: Any) -> list[Any]:
        """The users whom the request may preempt."""
        if not request.preempt:
            return []
        users = self._users if self._units is None else self._at_work()
        return [x for x in users if x.key > request.key and not (is_job(x) and x.is_done)]

    def _will_serve(self) -> bool:
        # A capacity of 0 puts a preemption off, and so does one ahead who then gives up.
        will_admit = self._units is not None or (self._shifts and self._shifts.most_to_come)
        is_put_off = self._line and self._most and will_admit and self._rivals(self._line[0])
        return bool(is_put_off) or super()._will_serve()

    def _evict(self, victim: PriorityRequest, request: PriorityRequest) -> None:
        _remove(self._users, victim)
        self._observer.lost(victim)
        if self._units is not None:
            self._units.pass_on(victim, request)
        if isinstance(victim, Job):
            victim.requeue()
        else:
            victim.proc.interrupt(Preempted(request.proc, victim.usage_since, self))  # type: ignore[union-attr]


RESOURCES = {"plain": Resource, "priority": PriorityResource, "preemptive": PreemptiveResource}
