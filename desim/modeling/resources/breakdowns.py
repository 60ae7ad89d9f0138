"""The units of a resource that can fail. docs/reference/modeling.md gives the rules."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from desim._errors import BadOutputError
from desim.modeling.randomness.families import as_distribution
from desim.modeling.randomness.streams import Stream
from desim.modeling.resources.duty import WeightedLevel
from desim.modeling.resources.jobs import is_job

if TYPE_CHECKING:
    from desim.modeling.resources.servers import Resource

Draw = Callable[[], float]


def unit_draws(name: str, given: Any, stream: Stream) -> Callable[[int], Draw]:
    """From a unit's number to its times. A stream's own sampler is shared by all the units."""
    if callable(given) and not hasattr(given, "ppf"):
        if getattr(given, "__module__", "") == as_distribution.__module__:
            raise TypeError(
                f"{name} must be a distribution: call {given.__name__}(...) to make it."
            )
        draw = functools.partial(stream._counted, given)
        return lambda unit: draw
    distribution = as_distribution(given, name)
    if distribution.mean <= 0 and not (name == "repair" and distribution.minimum == 0):
        raise ValueError(f"{name} must be a positive time, got {given!r}.")
    return lambda unit: stream._branch(unit, distribution)


@dataclass
class Unit:
    uptime: Draw
    repair: Draw
    holder: Any = None
    # A unit is "failing" while it finishes a job that cannot be paused.
    state: Literal["sound", "failing", "broken"] = "sound"


class Units:
    """Those on duty are the units that are held, and the lowest-numbered of the others."""

    def __init__(
        self, resource: "Resource", uptime: Callable[[int], Draw], repair: Callable[[int], Draw]
    ) -> None:
        self._resource, self._uptime, self._repair = resource, uptime, repair
        self._units: list[Unit] = []
        self.has_free = False
        env = resource._env
        self.down = env._twin(WeightedLevel)(env, f"{resource._name}.down", resource._size)

    @property
    def has_paused_job(self) -> bool:
        return any(each.holder is not None and each.state == "broken" for each in self._units)

    @property
    def broken(self) -> int:
        return sum(each.state == "broken" for each in self._units)

    def pass_on(self, holder: Any, successor: Any) -> None:
        next(each for each in self._units if each.holder is holder).holder = successor

    def reconcile(self, duty: float) -> int:
        """Bring the units into line with the resource's users, and return how many are paused."""
        resource, units = self._resource, self._units
        while len(units) < duty:
            draws = self._uptime(len(units)), self._repair(len(units))
            units.append(resource._env._twin(Unit)(*draws))
            self._run(units[-1])
        unplaced = {id(each): each for each in resource.users if each is not None}
        for unit in units:
            if unit.holder is not None and unplaced.pop(id(unit.holder), None) is None:
                unit.holder = None
                if unit.state == "failing":
                    self._break(unit)
        for unit in units:
            if unplaced and unit.holder is None and unit.state == "sound":
                unit.holder = unplaced.popitem()[1]
            elif unit.state == "failing" and is_job(unit.holder) and not unit.holder.is_done:
                self._break(unit)
                unit.holder.pause()
                resource._observer.paused(unit.holder)
        paused = sum(each.holder is not None and each.state == "broken" for each in units)
        idle = [each for each in units if each.holder is None][: int(duty) - len(resource.users)]
        broken = sum(each.state == "broken" for each in idle)
        self.has_free = broken < len(idle)
        self.down.weigh((paused + broken) / (duty or 1), duty)
        return paused

    def _run(self, unit: Unit) -> None:
        self._after("uptime", unit.uptime(), functools.partial(self._fail, unit))

    def _fail(self, unit: Unit) -> None:
        if unit.holder is None:
            self._break(unit)
        else:
            unit.state = "failing"
        self._resource._account()

    def _break(self, unit: Unit) -> None:
        unit.state = "broken"
        self._resource._observer.broke_down(unit)
        self._after("repair", unit.repair(), functools.partial(self._mend, unit))

    def _mend(self, unit: Unit) -> None:
        unit.state = "sound"
        self._resource._observer.repaired(unit)
        if unit.holder is not None:
            unit.holder.start()
            self._resource._observer.resumed(unit.holder)
        self._run(unit)
        self._resource._account()
        self._resource._admit()

    def _after(self, what: str, delay: float, action: Callable[[], None]) -> None:
        resource = self._resource
        if not delay >= 0 or (what == "repair" and delay == math.inf):
            raise BadOutputError(
                f"The {what} of {resource._name!r} must be finite and not negative, got {delay} "
                f"at time {resource._env._now:g}. Use a distribution such as lognormal or gamma."
            )
        resource._env._change_after(delay, resource, action, f"the {what} of {resource._name!r}")
