"""Shares of the time on duty, such as a utilization under shifts."""

import math
from array import array

from desim.modeling.base.clock import Clock
from desim.modeling.base.collectors import Area, Level, emptied
from desim.sources.base import Records, Row
from desim.sources.details import SHARE, Detail


class WeightedLevel(Level):
    """Each moment counts in proportion to how many are on duty."""

    _weight = 1.0
    # Until the weight first differs from 1, it is a plain level, to the last bit.
    _weights: "array[float] | None" = None

    def __init__(self, env: Clock, name: str, capacity: float) -> None:
        super().__init__(env, name)
        # Duty is counted in units of the first capacity, so that a fixed one has the weight 1.
        self._unit = capacity or 1

    def set(self, value: float) -> None:
        # `Level.set` less its check. Code that only ever sees one class also runs faster.
        if value != self._value:
            self._value = value
            self._values.append(value)
            self._times.append(now := self._env._now)
            if not now:
                self._check_clock()

    def weigh(self, value: float, duty: float, time: float | None = None) -> None:
        weight = 1.0 if math.inf in (duty, self._unit) else duty / self._unit
        if self._weights is None and weight == 1:
            return self.set(value)
        if self._weights is None:
            self._weights = array("d", [1.0]) * len(self._values)
            # Of the weight less 1, which a replication that never varies has no need to report.
            self._excess = Area()
        if (value, weight) != (self._value, self._weight):
            self._value, self._weight = value, weight
            self._values.append(value)
            self._weights.append(weight)
            self._times.append(self._env._now if time is None else time)

    def _drain(self) -> dict[str, Records]:
        weights = None if self._weights is None else emptied(self._weights)
        return {self._name: Records(emptied(self._values), emptied(self._times), weights)}

    def _fold(self, start: float, records: dict[str, Records]) -> None:
        own = records[self._name]
        if own.weights is None:
            super()._fold(start, records)
        elif len(own.values):
            self._area.add(start, own.values * own.weights, own.times)
            self._excess.add(start, own.weights - 1, own.times)

    def _forget(self, now: float) -> None:
        super()._forget(now)
        if self._weights is not None:
            self._excess.forget(now)

    def _totals(self, now: float) -> dict[str, tuple[float, float | None]]:
        excess = None if self._weights is None else self._excess.up_to(now)
        return {self._name: (self._area.up_to(now), excess)}

    def _summary(self, start: float, end: float) -> Row:
        name, (total, excess) = self._name, self._totals(end)[self._name]
        unit = {Detail.FIRST_CAPACITY.of(name): self._unit if self._unit < math.inf else 1.0}
        if excess is None:
            return super()._summary(start, end) | unit
        duty = end - start + excess
        # Rounding must not give a value to a replication in which nobody was on duty.
        mean = min(total / duty, 1.0) if duty > 1e-12 * (end - start) else math.nan
        return {
            name: mean,
            Detail.RANGE.of(name): SHARE,
            Detail.EXCESS_DUTY.of(name): excess,
        } | unit
