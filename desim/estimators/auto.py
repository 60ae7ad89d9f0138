"""The default estimator for one long run: the one behind `steady_state`.

docs/methods/stopping.md gives every step and constant.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim.estimators.assessment import Assessment
from desim.estimators.auto_variance import Fit, choose_fit
from desim.estimators.auto_warmup import warmup_batches
from desim.estimators.batching import Batches
from desim.estimators.guarded import LEAST_BEYOND_PERCENTILE, quantile_rank
from desim.estimators.independent import unbounded
from desim.estimators.series import Series

METHOD = "auto"
LEAST_BATCHES = 16
LEAST_INDEPENDENT = 50
LEAST_DF = 16
ALLOWANCE = 3.0
# Batch means that agree to this many digits differ by rounding alone.
ROUNDING = 1e-10


@dataclass(frozen=True)
class _Interval:
    value: float
    low: float
    high: float
    fit: Fit | None
    growth: float = 0.0


def assess_run(series: Series, confidence: float, output: Output) -> Assessment:
    """Cut the warm-up, size the batches, and bound one statistic of the run."""
    batches = series.batches
    means = batches.means
    if len(means) < LEAST_BATCHES:
        is_known = batches.length and output.statistic == "mean"
        value = batches.mean_after(0) if is_known else math.nan
        growth = LEAST_BATCHES / max(len(means), 1)
        estimate = unbounded(value, confidence, METHOD, series.n)
        return Assessment(estimate, growth, "has too few observations")
    cut = warmup_batches(means)
    if output.statistic == "quantile":
        interval = _percentile(series, cut, confidence, output.probability)
    elif output.statistic == "std":
        assert series.squares is not None
        cut = max(cut, warmup_batches(series.squares.means))
        interval = _deviation(batches, series.squares, series.centre, cut, confidence)
    else:
        interval = _mean(batches, cut, confidence, series.last)
    estimate = Estimate(
        value=interval.value,
        low=interval.low,
        high=interval.high,
        confidence=confidence,
        method=METHOD,
        n=series.n,
        warmup=round(series.n * cut * batches.width / batches.length),
        details=_details(series, cut, interval.fit),
    )
    return _judged(estimate, interval)


def _judged(estimate: Estimate, interval: _Interval) -> Assessment:
    fit = interval.fit
    if fit is None:
        return Assessment(estimate, constant=True)
    if fit.independent < 4:
        doubt = (
            "has not settled: it drifts as far over the whole run as a steady output could not. "
            "It may have no steady state, as in an overloaded queue, or need a far longer run"
        )
        return Assessment(estimate, LEAST_INDEPENDENT / fit.independent, doubt, drifting=True)
    if fit.independent < LEAST_INDEPENDENT:
        doubt = "has not settled: the run is too short for how slowly it varies"
        return Assessment(estimate, LEAST_INDEPENDENT / fit.independent, doubt)
    growth = max(LEAST_DF / fit.spread.df, interval.growth)
    return Assessment(estimate, growth, "rests on a few extreme spells, too few to judge it")


def _details(series: Series, cut: int, fit: Fit | None) -> dict[str, float]:
    batches = series.batches
    details = {}
    if series.kind != "tally":
        details = {"time": batches.length, "warmup_time": cut * batches.width}
    if fit is not None:
        details["batches"] = fit.count
        details["batch_size"] = fit.size * batches.width
        details["correlation"] = fit.correlation
        details["df"] = fit.spread.df
    return details


def _mean(batches: Batches, cut: int, confidence: float, last: float) -> _Interval:
    means, value = batches.means, batches.mean_after(cut)
    low, high = min(float(means[cut:].min()), value), max(float(means[cut:].max()), value)
    rounding = ROUNDING * float(np.abs(means).max())
    if high - low > rounding:
        return _around(value, means[cut:], confidence, ALLOWANCE)
    if abs(last - value) <= rounding:
        return _Interval(last, last, last, None)
    return _Interval(value, low, high, None)


def _around(value: float, means: Floats, confidence: float, allowance: float) -> _Interval:
    fit = choose_fit(means)
    below, above = fit.spread.arms(confidence, allowance)
    return _Interval(value, value - below, value + above, fit if fit.spread.error else None)


def _deviation(
    batches: Batches, squares: Batches, centre: float, cut: int, confidence: float
) -> _Interval:
    """The delta method: the variance moves as the mean of (x − mean)² does."""
    offset = batches.mean_after(cut) - centre
    variance = max(squares.mean_after(cut) - offset**2, 0.0)
    linear = (squares.means - 2 * offset * (batches.means - centre))[cut:]
    rounding = ROUNDING * float(squares.means.max())
    if np.ptp(linear) <= rounding:
        value = math.sqrt(variance) if variance > rounding else 0.0
        return _Interval(value, value, value, None)
    interval = _around(variance, linear, confidence, 2 * ALLOWANCE)
    low, high = math.sqrt(max(interval.low, 0.0)), math.sqrt(interval.high)
    return _Interval(math.sqrt(variance), low, high, interval.fit)


def _percentile(series: Series, cut: int, confidence: float, probability: float) -> _Interval:
    """Woodruff's inversion: bound the share of values below the percentile, and map it back.

    Among ties, the share strictly below bounds it from below, and the share at or below from
    above.
    """
    sample = series.sample
    values = sample.values[math.ceil(cut * series.batches.width / sample.width) :]
    n = len(values)
    ordered = np.sort(values)
    value = float(ordered[quantile_rank(n, probability)])
    if ordered[0] == ordered[-1]:
        return _Interval(value, value, value, None)
    at_most, width = _share(values <= value, confidence)
    is_tied = np.searchsorted(ordered, value, "right") - np.searchsorted(ordered, value) > 1
    under = _share(values < value, confidence)[0] if is_tied else at_most
    lowest = probability - max(under.high - under.value, under.value - under.low)
    highest = probability + max(at_most.high - at_most.value, at_most.value - at_most.low)
    low = float(ordered[quantile_rank(n, lowest)]) if lowest > 0 else -math.inf
    high = float(ordered[quantile_rank(n, highest)]) if highest < 1 else math.inf
    fits = [each.fit for each in (under, at_most) if each.fit is not None]
    if not fits:
        return _Interval(value, low, high, None)
    fit = min(fits, key=lambda each: each.independent)
    fit = replace(fit, size=fit.size * width * sample.width / series.batches.width)
    growth = LEAST_BEYOND_PERCENTILE / (n * min(probability, 1 - probability))
    return _Interval(value, low, high, fit, growth)


def _share(hits: np.ndarray, confidence: float) -> tuple[_Interval, float]:
    batches = Batches().with_values(hits.astype(float))
    return _around(batches.mean_after(0), batches.means, confidence, ALLOWANCE), batches.width
