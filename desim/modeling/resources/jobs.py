"""The request behind `Resource.use`, which times its own work."""

import numbers
from typing import TYPE_CHECKING, Any

import simpy
from simpy.resources.resource import PriorityRequest

from desim._errors import BadOutputError

if TYPE_CHECKING:
    from desim.modeling.resources.servers import Resource


def check_job(resource: "Resource", work: Any, priority: Any) -> None:
    for name, value in (("work", work), ("priority", priority)):
        if type(value) not in (float, int) and not isinstance(value, numbers.Real):
            message = f"{name} must be a number, got {type(value).__name__}."
            if callable(value):
                message += " Call a stream for its next value, as in use(work())."
            raise TypeError(message)
    if not work >= 0:
        raise BadOutputError(
            f"The work for {resource._name!r} must not be negative or NaN, got {work} at time "
            f"{resource._env._now:g}. If it comes from a normal distribution, use lognormal or "
            "gamma."
        )
    if priority and not isinstance(resource, simpy.PriorityResource):
        raise ValueError(
            f"{resource._name!r} serves in order of arrival, so priority={priority!r} would do "
            'nothing. Make it with kind="priority" or kind="preemptive".'
        )


def is_job(request: Any) -> bool:
    # isinstance is slow for SimPy's requests, which have an abstract base class.
    return hasattr(request, "has_started")


class Job(PriorityRequest):
    """An event that happens when the work is done, and not when the unit is granted."""

    resource: "Resource"
    has_started = is_paused = False
    _timer: simpy.Event | None = None

    def __init__(self, resource: "Resource", work: float, priority: float) -> None:
        self._left = work
        super().__init__(resource, priority)  # type: ignore[arg-type]

    @property
    def is_done(self) -> bool:
        """Work that ends at this very instant is neither paused nor preempted."""
        return self.triggered if self._timer is None else self._due <= self.env.now

    def start(self) -> bool:
        """Start or resume, and say whether it is for the first time."""
        is_first, self.has_started, self.is_paused = not self.has_started, True, False
        self._due = self.env.now + self._left
        self._timer = self.env.timeout(self._left)
        self._timer.callbacks.append(self._finish)
        return is_first

    def pause(self) -> None:
        if self._timer is not None:
            self._timer.callbacks.clear()
            self._timer, self._left, self.is_paused = None, self._due - self.env.now, True

    def requeue(self) -> None:
        self.pause()
        self.usage_since = None
        queue = self.resource.put_queue
        list.insert(queue, 0, self)
        queue.sort(key=lambda each: each.key)

    def cancel(self) -> None:
        if self.usage_since is None:
            super().cancel()
        else:
            self.pause()

    def _finish(self, timer: simpy.Event) -> None:
        self._timer = None
        self.succeed()
