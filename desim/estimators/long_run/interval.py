"""The default estimator for one long run: the one behind `steady_state`.

docs/methods/stopping.md gives every step and constant.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim.estimators.assessment import Assessment
from desim.estimators.long_run.batching import Batches
from desim.estimators.long_run.series import Series
from desim.estimators.long_run.variance import Fit, fit_batches
from desim.estimators.long_run.warmup import warmup_batches
from desim.estimators.replications import LEAST_BEYOND_PERCENTILE, quantile_rank
from desim.estimators.t_interval import unbounded

METHOD = "auto"
LEAST_BATCHES = 16
LEAST_EFFECTIVE_SIZE = 60.0
DRIFTING_EFFECTIVE_SIZE = 4.0
MOST_SKEWNESS = 0.5
MOST_WARMUP = 0.2
PERCENTILE_ALLOWANCE_SCALE = 2.0
# Batch means that agree to this many digits differ by rounding alone.
ROUNDING = 1e-10


class _Level(NamedTuple):
    confidence: float
    allowance_scale: float


@dataclass(frozen=True)
class _Interval:
    value: float
    low: float
    high: float
    fit: Fit | None
    growth: float = 0.0


def assess_run(
    series: Series,
    confidence: float,
    output: Output,
    allowance_scale: float = 1.0,
    cuts: bool = True,
) -> Assessment:
    """Cut the warm-up, choose the batch size, and give an interval for one statistic of the run.

    `allowance_scale` multiplies the stopping allowance. The full allowance is meant for a study
    that uses this interval to decide when to stop.
    """
    level = _Level(confidence, allowance_scale)
    batches = series.batches
    means = batches.means
    if len(means) < LEAST_BATCHES:
        is_known = batches.length and output.statistic == "mean"
        value = batches.mean_after(0) if is_known else math.nan
        growth = LEAST_BATCHES / max(len(means), 1)
        estimate = unbounded(value, confidence, METHOD, series.n)
        return Assessment(estimate, growth, "has too few observations")
    cut = warmup_batches(means) if cuts else 0
    if output.statistic == "quantile":
        interval = _percentile(series, cut, level, output.probability)
    elif output.statistic == "std":
        assert series.squares is not None
        cut = max(cut, warmup_batches(series.squares.means)) if cuts else 0
        interval = _standard_deviation(series, series.squares, cut, level)
    else:
        interval = _mean(series, means, cut, level)
    times = {"time": batches.length, "warmup_time": cut * batches.width}
    details = fit_details(interval.fit, batches.width)
    estimate = Estimate(
        value=interval.value,
        low=interval.low,
        high=interval.high,
        confidence=confidence,
        method=METHOD,
        n=series.n,
        warmup=round(series.n * cut * batches.width / batches.length),
        details=details if series.kind == "tally" else times | details,
    )
    return judged(estimate, interval, cut / len(means), LEAST_EFFECTIVE_SIZE)


def judged(
    estimate: Estimate, interval: _Interval, cut_share: float, least_size: float
) -> Assessment:
    fit = interval.fit
    if fit is None:
        return Assessment(estimate, constant=True)
    for_length = least_size / fit.effective_size
    if fit.effective_size < DRIFTING_EFFECTIVE_SIZE:
        shortcoming = (
            "has not settled: it drifts or wanders over the whole run. It may have no steady "
            "state, as in an overloaded queue, or need a far longer run"
        )
        return Assessment(estimate, for_length, shortcoming, drifting=True)
    growths = {
        "has not settled: the run is too short for how slowly it varies": for_length,
        "has not settled: its warm-up takes up too much of the run": cut_share / MOST_WARMUP,
        "rests on a few extreme periods, too few to judge its spread": max(
            (fit.skewness / MOST_SKEWNESS) ** 2, interval.growth
        ),
    }
    shortcoming = next((text for text, growth in growths.items() if growth > 1), "")
    return Assessment(estimate, max(growths.values()), shortcoming)


def fit_details(fit: Fit | None, width: float) -> dict[str, float]:
    if fit is None:
        return {}
    return {
        "batches": fit.count,
        "batch_size": fit.size * width,
        "correlation": fit.correlation,
        "df": fit.df,
        "effective_sample_size": fit.effective_size,
        "stretches": fit.effective_size,  # The name under which this figure was released.
    }


def _mean(series: Series, means: Floats, cut: int, level: _Level) -> _Interval:
    value, kept = series.batches.mean_after(cut), means[cut:]
    # The clock's own rounding adds to that of a time-weighted output.
    rounding = ROUNDING * float(np.abs(means).max()) * (1 if series.kind == "tally" else 10)
    if np.ptp(kept) > rounding or (np.ptp(kept) and series.has_fine_noise):
        return around(value, fit_batches(kept, series.n), level)
    if abs(series.last - value) <= rounding:
        return _Interval(series.last, series.last, series.last, None)
    # An exact cycle: only the unfinished batch differs from the rest.
    low, high = min(float(kept.min()), value), max(float(kept.max()), value)
    return _Interval(float(np.median(kept)), low, high, None)


def around(value: float, fit: Fit | None, level: tuple[float, float]) -> _Interval:
    below, above = fit.margins(*level) if fit else (0.0, 0.0)
    return _Interval(value, value - below, value + above, fit)


def _standard_deviation(series: Series, squares: Batches, cut: int, level: _Level) -> _Interval:
    """The delta method: the variance moves as the mean of (x − mean)² does."""
    offset = series.batches.mean_after(cut) - series.centre
    variance = max(squares.mean_after(cut) - offset**2, 0.0)
    linear = (squares.means - 2 * offset * (series.batches.means - series.centre))[cut:]
    rounding = ROUNDING * float(squares.means.max())
    if np.ptp(linear) <= rounding:
        # Two values in equal shares give equal squares; only the mean's error is left.
        mean = _mean(series, series.batches.means, cut, level)
        slack = (mean.high - mean.low) ** 2 / 4
        value = math.sqrt(variance) if variance > rounding else 0.0
        return _Interval(value, value, math.sqrt(value**2 + slack), mean.fit)
    interval = around(variance, fit_batches(linear, series.n), level)
    low, high = math.sqrt(max(interval.low, 0.0)), math.sqrt(interval.high)
    return _Interval(math.sqrt(variance), low, high, interval.fit)


def _percentile(series: Series, cut: int, level: _Level, probability: float) -> _Interval:
    """Woodruff's inversion: bound the share of values below the percentile, and map it back.

    Among ties, the share strictly below bounds it from below, and the share at or below from
    above.
    """
    sample = series.sample
    values = sample.values[math.ceil(cut * series.batches.width / sample.width) :]
    n = len(values)
    ordered = np.sort(values)
    rank = quantile_rank(n, probability)
    value = float(ordered[rank])
    if ordered[0] == ordered[-1]:
        return _Interval(value, value, value, None)
    size = max(n // 1024, 1)

    def fit_share(hits: NDArray[np.bool_]) -> Fit | None:
        shares = np.count_nonzero(hits[n % size :].reshape(-1, size), axis=1) / size
        return fit_batches(shares, series.n)

    at_most = under = fit_share(values <= value)
    if np.searchsorted(ordered, value, "right") - np.searchsorted(ordered, value) > 1:
        under = fit_share(values < value)
    lowest = probability - _margin(under, level)
    highest = probability + _margin(at_most, level)
    low = float(ordered[quantile_rank(n, lowest)]) if lowest > 0 else -math.inf
    high = float(ordered[quantile_rank(n, highest)]) if highest < 1 else math.inf
    fit = min(filter(None, (under, at_most)), key=lambda fit: fit.effective_size, default=None)
    if fit is not None:
        # Where ties pin the percentile down, rare values beside it cannot move it.
        skewness = fit.skewness if low < high else 0.0
        fit = replace(
            fit, size=fit.size * size * sample.width / series.batches.width, skewness=skewness
        )
    growth = LEAST_BEYOND_PERCENTILE / (n * min(probability, 1 - probability))
    return _Interval(value, low, high, fit, growth)


def _margin(fit: Fit | None, level: _Level) -> float:
    """A share's margin of error. The inversion itself allows for most of its skewness."""
    if fit is None:
        return 0.0
    halved = replace(fit, skewness=fit.skewness / 2)
    scale = PERCENTILE_ALLOWANCE_SCALE * level.allowance_scale
    return sum(halved.margins(level.confidence, scale)) / 2
