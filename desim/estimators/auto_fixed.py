"""The default estimator on data that are already there."""

import math
from dataclasses import replace

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim._precision import Precision
from desim.estimators.assessment import round_count
from desim.estimators.auto import assess_run
from desim.estimators.series import Series

# Nobody stopped on this interval, so it needs only part of the allowance for stopping.
FIXED_CAUTION = 1 / 3
_STEP = 2**18
_MEAN = Output("value", "value")


def auto(
    values: Floats,
    confidence: float,
    *,
    output: Output | None = None,
    precision: Precision | None = None,
) -> Estimate:
    """Successive observations of one run. See `judge_series` for what the result says."""
    return judge_series(tally_series(values, output), confidence, output, precision)


def auto_level(
    times: Floats,
    values: Floats,
    confidence: float,
    *,
    output: Output | None = None,
    precision: Precision | None = None,
) -> Estimate:
    """A level that takes each value at its time, from the first time to the last."""
    return judge_series(level_series(times, values, output), confidence, output, precision)


def tally_series(values: Floats, output: Output | None = None) -> Series:
    series = Series.empty("tally", [output or _MEAN])
    for start in range(0, len(values), _STEP):
        series = series.with_values(values[start : start + _STEP])
    return series


def level_series(times: Floats, values: Floats, output: Output | None = None) -> Series:
    series = Series.empty("level", [output or _MEAN])
    for start in range(0, len(values), _STEP):
        part = slice(start, start + _STEP)
        now = times[min(part.stop, len(times) - 1)] - times[0]
        series = series.with_changes(times[part] - times[0], values[part], float(now))
    return series


def judge_series(
    series: Series, confidence: float, output: Output | None, precision: Precision | None
) -> Estimate:
    """The estimate, with notes on what the data lack.

    details["reliable"] says whether the interval can be trusted, and details["needed"] about how
    many observations trust and the precision take in all, or None where that cannot be told.
    """
    assessment = assess_run(series, confidence, output or _MEAN, FIXED_CAUTION)
    estimate, growth, notes = assessment.estimate, max(assessment.growth, 1.0), []
    if assessment.drifting:
        notes.append(f"Do not trust this interval. The output {assessment.doubt}.")
        growth = math.inf
    elif growth > 1:
        notes.append(
            "The data are too short or too correlated to trust this interval: the output "
            f"{assessment.doubt}. It takes about {round_count(series.n * growth):,} observations "
            "or more."
        )
    if precision is not None and (shortfall := precision.shortfall(estimate)) > 1:
        growth = max(growth, shortfall * shortfall)
        if math.isfinite(growth):
            total = round_count(series.n * growth)
            notes.append(
                f"Reaching {precision} takes about {total:,} observations in all, "
                f"{growth:.2g} times as many."
            )
    details = {
        "reliable": assessment.growth <= 1,
        "needed": math.ceil(series.n * growth) if math.isfinite(growth) else None,
    }
    return replace(estimate, notes=tuple(notes), details={**estimate.details, **details})
