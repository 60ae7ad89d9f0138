"""How two sides' percentiles differ, from each side's own interval."""

import math

import numpy as np

from desim._estimate import Estimate
from desim._outputs import Output
from desim.estimators.assessment import Assessment
from desim.estimators.differences import ROUNDING, UNBOUNDED, Contrast, Limits, Side
from desim.estimators.fieller import Margins, fieller
from desim.estimators.replications import assess_independent, quantile_rank
from desim.estimators.t_interval import t_quantile

METHOD = "order-statistics"


class PercentileContrast(Contrast):
    """Each confidence limit combines one margin of error from each side's own interval.

    If a and b are the margins that move the contrast toward a limit, the limit lies
    √(a² + b² − 2ρab) from the estimate. This is known as the method of variance estimates
    recovery. Two sample percentiles have the correlation ρ of the events that a replication
    falls below each.
    """

    def __init__(
        self, reference: Side, alternative: Side, is_relative: bool, is_paired: bool, output: Output
    ) -> None:
        super().__init__(reference, alternative, is_relative, is_paired)
        self._output = output
        rank = quantile_rank(self.n, output.probability)
        self._percentiles = [
            side if isinstance(side, float) else float(np.partition(side, rank)[rank])
            for side in self._sides
        ]
        self.reference, self.alternative = (each * self._unit for each in self._percentiles)

    @property
    def variance_saved(self) -> float | None:
        if not self.is_paired:
            return None
        sides = [each.estimate for each in self._own_intervals(0.95)]
        a, b = (each.half_width for each in sides)
        if self.is_relative:
            a, b = a * sides[1].value, b * sides[0].value
        if not 0 < a * a + b * b < math.inf:
            return None
        if self._is_constant():
            return 1.0
        return 2 * self._correlation(sides, 0.95) * a * b / (a * a + b * b)

    def guarded(self, confidence: float) -> Assessment:
        own = self._own_intervals(confidence)
        first, second = sides = [each.estimate for each in own]
        weakest = max(own, key=lambda each: each.growth)
        if self._is_constant() and (self.reference or not self.is_relative):
            limits = self.value, self.value
            return Assessment(self._estimate(limits, confidence, METHOD), constant=True)
        correlation = self._correlation(sides, confidence)
        if not math.isfinite(first.half_width + second.half_width):
            limits = UNBOUNDED
        elif self.is_relative:
            limits = _relative_limits(first, second, correlation)
        else:
            below = _joined(first.value - first.low, second.high - second.value, correlation)
            above = _joined(first.high - first.value, second.value - second.low, correlation)
            limits = self.value - below * self._unit, self.value + above * self._unit
        estimate = self._estimate(limits, confidence, METHOD)
        is_constant = limits != UNBOUNDED and all(each.constant for each in own)
        return Assessment(estimate, weakest.growth, weakest.shortcoming, is_constant)

    def _own_intervals(self, confidence: float) -> list[Assessment]:
        return [
            assess_independent(np.zeros(self.n) + side, confidence, self._output)
            for side in self._sides
        ]

    def _is_constant(self) -> bool:
        """Whether every replication shows the very contrast that the percentiles do."""
        first, second = self._percentiles
        factor = second / first if self.is_relative and first else 1.0
        gaps = self._sides[1] - factor * self._sides[0] - (second - factor * first)
        return self.is_paired and bool(np.abs(gaps).max() <= ROUNDING * max(abs(factor), 1.0))

    def _correlation(self, sides: list[Estimate], confidence: float) -> float:
        """Estimate ρ on the low side, by inflating the small count of discordant replications."""
        if not self.is_paired:
            return 0.0
        first, second = (
            np.asarray(side <= each.value) for side, each in zip(self._sides, sides, strict=True)
        )
        probability = self._output.probability
        z = t_quantile(confidence, math.inf)
        split = float((first != second).sum())
        split += 2 * math.sqrt(split) + z * z
        correlation = max(1 - split / (2 * self.n * probability * (1 - probability)), -1.0)
        # Tied percentiles move in jumps, and one side can jump without the other.
        is_tied = any(
            np.sum(side == each.value) > 1 for side, each in zip(self._sides, sides, strict=True)
        )
        return min(correlation, 0.0) if is_tied else correlation


def _joined(a: float, b: float, correlation: float) -> float:
    return math.sqrt((a - b) ** 2 + 2 * (1 - correlation) * a * b)


def _relative_limits(reference: Estimate, alternative: Estimate, correlation: float) -> Limits:
    if reference.low <= 0 <= reference.high:
        return UNBOUNDED
    ratio = alternative.value / reference.value

    def margin(side: Estimate, direction: float) -> float:
        """The margin of side / reference: the upper one if `direction` is positive."""
        end = side.high if direction * reference.value > 0 else side.low
        return abs((end - side.value) / reference.value)

    def margins(direction: float) -> Margins:
        a, b = margin(alternative, direction), margin(reference, -direction * ratio)
        residual = _joined(a, ratio * b, correlation) ** 2
        return Margins(residual, correlation * a * b - ratio * b * b, b * b)

    low, high = fieller(ratio, margins(-1.0), margins(1.0))
    return 1 - high, 1 - low
