"""The guarded interval: one for independent values that keeps its coverage in a sequential study.

A study that stops once its interval looks narrow tends to stop on a sample that does not yet
include its rare large values. So the interval is lengthened on the skewed side, and its critical
value is raised by an allowance that shrinks as the variance becomes well known. See
docs/methods/stopping.md, and docs/benchmarks/constants.md for what each constant does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, bdtrik, ndtr

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim.estimators.assessment import Assessment
from desim.estimators.t_interval import edgeworth_shift, t_quantile, unbounded

METHOD = "guarded"
ALLOWANCE = 3.25
# For standard deviations and percentiles, whose standard errors rest on still fewer values.
WIDER_ALLOWANCE = 5.0
LONG_SIDE_SHIFT, SHORT_SIDE_SHIFT = 2.5, 1.75
LEAST_DF = 5.0
# The skewness of a mean at which a 95% t interval covers about 93%.
HARMFUL_SKEWNESS = 0.4
LEAST_BEYOND_PERCENTILE = 10


@dataclass(frozen=True)
class Spread:
    """An estimator's standard error, its skewness, and the error's degrees of freedom."""

    error: float
    skewness: float
    df: float

    @classmethod
    def of(cls, influences: Sequence[Floats]) -> "Spread":
        """For a sum of the means of independent samples, each of at least two values.

        For any smooth statistic, pass each sample's influence values. The degrees of freedom
        are Satterthwaite's, from the kurtosis, so that one outlier counts as little evidence.
        """
        scale = max(float(np.ptp(each)) for each in influences)
        if scale == 0:
            return cls(0.0, 0.0, math.inf)
        variance = third = variance_of_variance = 0.0
        for values in influences:
            n = len(values)
            centred = (values - values.mean()) / scale
            squares = centred * centred
            second = float(squares.mean())
            variance += second / (n - 1)
            third += float((squares * centred).mean()) / (n - 1) ** 2
            fourth = max(float((squares * squares).mean()), 3 * second**2)
            variance_of_variance += (fourth - second**2) / (n - 1) ** 3
        df = 2 * variance**2 / variance_of_variance
        return cls(scale * math.sqrt(variance), third / variance**1.5, df)

    def margins(self, confidence: float, allowance: float | None = None) -> tuple[float, float]:
        """The distances from the estimate to the lower and the upper confidence limit."""
        allowance = ALLOWANCE if allowance is None else allowance
        critical = t_quantile(confidence, max(self.df, 2.0)) * (1 + allowance / max(self.df, 4.0))
        shift = edgeworth_shift(self.skewness, confidence)
        short = self.error * max(critical - SHORT_SIDE_SHIFT * shift, critical / 2)
        long = self.error * (critical + LONG_SIDE_SHIFT * shift)
        return (short, long) if self.skewness >= 0 else (long, short)

    def assess(self, estimate: Estimate) -> Assessment:
        if self.error == 0:
            return Assessment(estimate, constant=True)
        shortcoming = "rests on a few extreme values, too few to judge its spread"
        return Assessment(estimate, LEAST_DF / self.df, shortcoming)


def assess_independent(values: Floats, confidence: float, output: Output) -> Assessment:
    """The mean, standard deviation or a percentile of independent values."""
    n = len(values)
    if n < 2:
        value = float(values[0]) if n and output.statistic != "std" else math.nan
        return Assessment(unbounded(value, confidence, METHOD, n), 2.0, "has too few values")
    if values.min() == values.max():
        value = 0.0 if output.statistic == "std" else float(values[0])
        return Assessment(_estimate(value, value, value, confidence, n), constant=True)
    if output.statistic == "quantile":
        return _percentile(values, confidence, output.probability)
    if output.statistic == "std":
        return _standard_deviation(values, confidence)
    mean, spread = float(values.mean()), Spread.of([values])
    below, above = spread.margins(confidence)
    return spread.assess(_estimate(mean, mean - below, mean + above, confidence, n))


def _standard_deviation(values: Floats, confidence: float) -> Assessment:
    n = len(values)
    squares = (values - values.mean()) ** 2 * (n / (n - 1))
    variance, spread = float(squares.mean()), Spread.of([squares])
    # Two values in equal shares give equal squares, yet the variance is not known exactly.
    least_error = variance * math.sqrt(2 / (n * (n - 1)))
    if spread.error < least_error:
        spread = Spread(least_error, 0.0, n - 1)
    below, above = spread.margins(confidence, WIDER_ALLOWANCE)
    low, high = math.sqrt(max(variance - below, 0.0)), math.sqrt(variance + above)
    return spread.assess(_estimate(math.sqrt(variance), low, high, confidence, n))


def _percentile(values: Floats, confidence: float, probability: float) -> Assessment:
    """Order statistics, which need no assumption about the distribution and allow ties."""
    n = len(values)
    z = t_quantile(confidence, math.inf)
    # The width is known about as well as a mean of the gaps that it spans.
    gaps = 2 * z * math.sqrt(n * probability * (1 - probability))
    tail = float(ndtr(-z * (1 + WIDER_ALLOWANCE / max(2 * gaps, 8.0))))
    lowest = _ranks_outside(n, probability, tail) - 1
    highest = n - _ranks_outside(n, 1 - probability, tail)
    middle = quantile_rank(n, probability)
    ordered = np.partition(values, [max(lowest, 0), middle, min(highest, n - 1)])
    low = float(ordered[lowest]) if lowest >= 0 else -math.inf
    high = float(ordered[highest]) if highest < n else math.inf
    return Assessment(
        _estimate(float(ordered[middle]), low, high, confidence, n, "order-statistics"),
        LEAST_BEYOND_PERCENTILE / (n * min(probability, 1 - probability)),
        "has too few values beyond the percentile",
    )


def _ranks_outside(n: int, probability: float, tail: float) -> int:
    """The largest r for which the r-th value exceeds the quantile with chance at most `tail`."""
    if bdtr(0, n, probability) > tail:
        return 0
    return int(bdtrik(tail, n, probability)) + 1


def quantile_rank(n: int, probability: float) -> int:
    """The index of the least sorted value with at least this share at or below it."""
    return min(max(math.ceil(n * probability - 1e-9) - 1, 0), n - 1)


def _estimate(
    value: float, low: float, high: float, confidence: float, n: int, method: str = METHOD
) -> Estimate:
    return Estimate(value=value, low=low, high=high, confidence=confidence, method=method, n=n)


def is_badly_skewed(values: Sequence[Floats]) -> bool:
    """Whether a t interval on the sum of these samples' means would lose two points of coverage.

    A small normal sample often looks as skewed as that. Such a one counts only if its skewness is
    beyond chance, or if it is never negative and yet varies by more than its mean.
    """
    n = len(values[0])
    skewness = abs(Spread.of(values).skewness) if n > 2 else 0.0
    if skewness < HARMFUL_SKEWNESS:
        return False
    by_chance = 3.2 * math.sqrt(6 * (n - 2) / ((n + 1) * (n + 3)))
    greatest = (n - 2) / math.sqrt(n - 1) * (0.99 if n > 3 else 0.9999)
    is_wide = any(each.min() >= 0 and each.std(ddof=1) > each.mean() for each in values)
    return is_wide or skewness * math.sqrt(n - 1) > min(by_chance, greatest)
