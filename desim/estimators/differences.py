"""How two sides' means or standard deviations differ. See docs/methods/comparison.md."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from desim._estimate import Estimate, Floats
from desim.estimators import replications
from desim.estimators.assessment import Assessment
from desim.estimators.fieller import Margins, fieller
from desim.estimators.replications import Spread
from desim.estimators.t_interval import t_quantile

# A side's replications, or its statistic where that is known exactly.
Side = Floats | float
Limits = tuple[float, float]
Weights = tuple[float, float]

# Hong's smallest pilot. From there on, Fieller's interval takes the paper's normal quantile.
LARGE_SAMPLE = 500
# A variance's standard error comes from fourth moments, which rare values affect far more.
STD_ALLOWANCE = 10.0
ROUNDING = 16 * float(np.finfo(float).eps)
UNBOUNDED = -math.inf, math.inf


class Contrast(ABC):
    """Reference − alternative, over the reference if `is_relative`, from `n` replications."""

    reference: float
    alternative: float

    def __init__(
        self, reference: Side, alternative: Side, is_relative: bool, is_paired: bool
    ) -> None:
        sampled = [side for side in (reference, alternative) if isinstance(side, np.ndarray)]
        self.n = len(sampled[0])
        self.is_relative = is_relative
        self.is_paired = is_paired and len(sampled) == 2
        largest = max(float(np.abs(side).max()) for side in (reference, alternative))
        # Dividing by a power of two is exact, and keeps fourth powers from overflowing.
        self._unit = math.ldexp(1.0, math.frexp(largest)[1] - 1)
        self._sides = reference / self._unit, alternative / self._unit

    @property
    def value(self) -> float:
        difference = self.reference - self.alternative
        if abs(difference) <= ROUNDING * abs(self.reference):
            return 0.0
        if not self.is_relative:
            return difference
        return difference / self.reference if self.reference else difference * math.inf

    @property
    def largest_range(self) -> float:
        """The larger of the two sides' sample ranges, in the contrast's units."""
        widest = max(float(np.ptp(side)) for side in self._sides) * self._unit
        return widest / abs(self.reference or math.inf) if self.is_relative else widest

    @property
    @abstractmethod
    def variance_saved(self) -> float | None:
        """The share of the variance under independent streams that pairing took away."""

    @abstractmethod
    def guarded(self, confidence: float) -> Assessment:
        """The interval that keeps its coverage when a study uses it to decide when to stop."""

    def _estimate(self, limits: Limits, confidence: float, method: str) -> Estimate:
        low, high = limits
        return Estimate(
            value=self.value, low=low, high=high, confidence=confidence, method=method, n=self.n
        )


class MomentContrast(Contrast):
    """A contrast of means, or of standard deviations through their variances.

    To first order, a side's error is the mean of its influence values: x − mean for a mean, and
    (x − mean)² − variance for a variance. The contrast's error weights the two.
    """

    def __init__(
        self, reference: Side, alternative: Side, is_relative: bool, is_paired: bool, is_std: bool
    ) -> None:
        super().__init__(reference, alternative, is_relative, is_paired)
        self.is_std = is_std
        self._centred = [_centred(side, self.n) for side in self._sides]
        if is_std:
            self._moments = [
                float(np.dot(each, each)) / (self.n - 1) if np.ndim(side) else float(side) ** 2
                for side, each in zip(self._sides, self._centred, strict=True)
            ]
            # Scaled so that their sample variance is S⁴ · (excess kurtosis + 2).
            scale = math.sqrt(self.n / (self.n - 1))
            self._influences = [_centred(each * each, self.n) * scale for each in self._centred]
            first, second = map(math.sqrt, self._moments)
        else:
            self._moments = [_mean(side) for side in self._sides]
            self._influences = self._centred
            first, second = self._moments
        self.reference, self.alternative = first * self._unit, second * self._unit
        self._weights = self._weigh(first, second)

    def _weigh(self, first: float, second: float) -> Weights:
        """Weights that give the error of the difference, or of X − rY over Y for a ratio."""
        below, above = self._moments
        if self.is_relative:
            return (-above / below / below, 1 / below) if below else (0.0, 0.0)
        if self.is_std:
            return 0.5 / (first or math.inf), -0.5 / (second or math.inf)
        return 1.0, -1.0

    @property
    def variance_saved(self) -> float | None:
        if not self.is_paired:
            return None
        first, second = self._weights
        apart = [self._covariance(each, each, self.n) for each in ((first, 0.0), (0.0, second))]
        return 1 - self._variance(self.n) / sum(apart) if sum(apart) else None

    @property
    def is_skewed(self) -> bool:
        """Whether there is enough skewness to take two points off a textbook 95% interval."""
        return replications.is_badly_skewed(self._parts(self._weights))

    def textbook(self, confidence: float) -> Estimate:
        """The paired t interval, Welch's, or Fieller's."""
        if self.is_relative:
            method = "fieller"
        elif self.is_std:
            method = "delta"
        else:
            is_known = any(isinstance(side, float) for side in self._sides)
            method = "iid" if is_known else "paired-t" if self.is_paired else "welch"
        return self._estimate(self.projection(confidence)(self.n), confidence, method)

    def projection(self, confidence: float) -> Callable[[int], Limits]:
        """The textbook interval that n replications would give, if they were like these."""
        shares = [float(np.dot(each, each)) for each in self._parts(self._weights)]
        # Satterthwaite's degrees of freedom, as a multiple of one sample's.
        samples = 1 / sum((each / sum(shares)) ** 2 for each in shares) if any(shares) else 1.0
        if self.is_relative and self.n >= LARGE_SAMPLE:
            samples = math.inf

        def limits(n: int) -> Limits:
            critical = t_quantile(confidence, samples * (n - 1))
            if self.is_relative:
                return self._fieller(n, critical, critical)
            margin = critical * math.sqrt(self._variance(n)) * self._unit
            return self.value - margin, self.value + margin

        return limits

    def guarded(self, confidence: float) -> Assessment:
        spread = Spread.of(self._parts(self._weights))
        error = math.sqrt(self._variance(self.n))
        if error and not spread.error:
            spread = Spread(error, 0.0, self.n - 1)
        allowance = STD_ALLOWANCE if self.is_std else replications.ALLOWANCE
        below, above = replace(spread, error=1.0).margins(confidence, allowance)
        if not self.is_relative:
            margin = error * self._unit
            limits = self.value - below * margin, self.value + above * margin
        elif self.is_std and self.reference:
            # On the log scale the ratio has bounds even where heavy tails leave Fieller's none.
            ratio = self.alternative / self.reference
            spans = np.array([above, -below]) * error / (2 * ratio * ratio or math.inf)
            low, high = self.value - ratio * np.expm1(np.minimum(spans, 100.0))
            limits = float(low), float(high)
        else:
            limits = self._fieller(self.n, below, above)
        method = "guarded-fieller" if self.is_relative and not self.is_std else replications.METHOD
        estimate = self._estimate(limits, confidence, method)
        return Assessment(estimate) if limits == UNBOUNDED else spread.assess(estimate)

    def _fieller(self, n: int, below: float, above: float) -> Limits:
        """1 − r, for the ratios r within these critical values under and over the estimate."""
        if not self._moments[0]:
            return UNBOUNDED
        denominator = 1 / self._moments[0], 0.0
        unit_margins = (
            self._variance(n),
            self._covariance(self._weights, denominator, n),
            self._covariance(denominator, denominator, n),
        )
        margins = [Margins(*(k * k * each for each in unit_margins)) for k in (below, above)]
        if max(each.denominator for each in margins) >= 1:
            return UNBOUNDED
        if not unit_margins[0]:
            return self.value, self.value
        low, high = fieller(self._moments[1] / self._moments[0], *margins)
        if self.is_std:
            low, high = math.sqrt(max(low, 0.0)), math.sqrt(high)
        return 1 - high, 1 - low

    def _variance(self, n: int) -> float:
        return self._covariance(self._weights, self._weights, n)

    def _covariance(self, one: Weights, other: Weights, n: int) -> float:
        """The covariance of two weighted sums of the sides' moments, each from n replications."""
        pairs = zip(self._parts(one), self._parts(other), strict=True)
        covariance = sum(float(np.dot(*pair)) for pair in pairs) / (self.n - 1) / n
        if self.is_std:
            # The exact remainder: Cov(S₁², S₂²) also holds 2σ₁₂² / (n(n − 1)).
            squares = (np.cov(self._centred) * (1.0 if self.is_paired else np.eye(2))) ** 2
            terms = np.outer(one, other) * squares
            if abs(terms.sum()) > 1e-12 * np.abs(terms).sum():
                covariance += 2 * float(terms.sum()) / (n * (n - 1))
        return covariance

    def _parts(self, weights: Weights) -> list[Floats]:
        """The independent samples whose means add up to the error of a weighted sum."""
        parts = [weight * each for weight, each in zip(weights, self._influences, strict=True)]
        if not self.is_paired:
            return parts
        # An output that only shifts or scales leaves nothing but the rounding of its values.
        total, noise = parts[0] + parts[1], 0.0
        for weight, side, centred in zip(weights, self._sides, self._centred, strict=True):
            slope = 2 * float(np.ptp(centred)) if self.is_std else 1.0
            noise += ROUNDING * abs(weight) * slope * float(np.abs(side).max())
        return [total if np.ptp(total) > noise else np.zeros(self.n)]


def _mean(side: Side) -> float:
    """A side's mean, free of rounding error if the side does not vary."""
    return float(np.mean(side) if np.ptp(side) else np.max(side))


def _centred(side: Side, n: int) -> Floats:
    return np.zeros(n) + (side - _mean(side))
