"""The default steady-state estimator, applied to a fixed amount of data."""

import math
from dataclasses import replace

import numpy as np

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim.estimators.assessment import Assessment, round_count
from desim.estimators.long_run.batching import MOST_BATCHES
from desim.estimators.long_run.hidden_cycle import on_hidden_cycle
from desim.estimators.long_run.interval import assess_run
from desim.estimators.long_run.periods import assess_batches
from desim.estimators.long_run.series import Series, has_fine_noise

# The interval did not decide the run length, so it needs only part of the stopping allowance.
FIXED_ALLOWANCE_SCALE = 1 / 3
_STEP = 2**18
_MEAN = Output("value", "value")


def auto(
    values: Floats, confidence: float, *, output: Output = _MEAN, cuts: bool = True
) -> Estimate:
    """The interval for successive observations of one run. `_noted` describes its details."""
    series = Series.empty("tally", [output])
    for start in range(0, len(values), _STEP):
        series = series.with_values(values[start : start + _STEP])
    return _judged(series, confidence, output, cuts)


def auto_level(
    times: Floats, values: Floats, confidence: float, *, output: Output, cuts: bool
) -> Estimate:
    """The interval for a time-weighted output, each of whose values holds until the next time."""
    series = Series.empty("level", [output])
    for start in range(0, len(values), _STEP):
        part = slice(start, start + _STEP)
        now = times[min(part.stop, len(times) - 1)] - times[0]
        series = series.with_changes(times[part] - times[0], values[part], float(now))
    return _judged(series, confidence, output, cuts)


def auto_periods(means: Floats, values: Floats, confidence: float, *, cuts: bool) -> Estimate:
    """The interval from the means of a run's whole periods. Its `warmup` counts periods."""
    size = -(-len(means) // MOST_BATCHES)
    odd = len(means) % size
    batches = (means[odd:] if cuts else means[: len(means) - odd]).reshape(-1, size).mean(axis=1)
    sums = [(batches, np.ones(len(batches)))]
    is_noisy = has_fine_noise(lambda: values[-1024:], values.min(), values.max())
    found = assess_batches(
        sums, len(values), size, confidence, 1, is_noisy, FIXED_ALLOWANCE_SCALE, cuts
    )
    cut = found.estimate.details.get("warmup_time", 0) + odd * cuts
    return replace(_noted(found), warmup=cut)


def _judged(series: Series, confidence: float, output: Output, cuts: bool) -> Estimate:
    estimate = _noted(assess_run(series, confidence, output, FIXED_ALLOWANCE_SCALE, cuts))
    return replace(estimate, _notices=tuple(on_hidden_cycle(output.name, series, None)))


def _noted(assessment: Assessment) -> Estimate:
    """The estimate, with notes on what the data lack.

    details["reliable"] says whether the interval can be trusted, and details["needed"] about how
    many observations it takes to trust it, or None where that cannot be told.
    """
    estimate, growth, notes = assessment.estimate, max(assessment.growth, 1.0), []
    if assessment.drifting:
        notes.append(f"Do not trust this interval. The output {assessment.shortcoming}.")
        growth = math.inf
    elif growth > 1:
        notes.append(
            "The data are too short or too correlated to trust this interval: the output "
            f"{assessment.shortcoming}. It takes about {round_count(estimate.n * growth):,} "
            "observations or more."
        )
    details = {
        "reliable": assessment.growth <= 1,
        "needed": math.ceil(estimate.n * growth) if math.isfinite(growth) else None,
    }
    return replace(estimate, notes=tuple(notes), details={**estimate.details, **details})
