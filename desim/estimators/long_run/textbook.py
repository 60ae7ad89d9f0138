"""The textbook methods on a run that is still going."""

import math
from dataclasses import replace

from desim.estimators.assessment import Assessment
from desim.estimators.long_run.batching import Batches
from desim.estimators.long_run.series import Series
from desim.estimators.long_run.warmup import warmup_batches
from desim.estimators.methods import METHODS
from desim.estimators.t_interval import unbounded

RULES = ("bss", "batch-means")
FIRST_OBSERVATIONS = 1_000
# Enough for either method, after half has been cut.
_LEAST_BATCHES = 40


def fine_batches() -> Batches:
    from desim.estimators.bss import MOST_BATCHES  # It loads much of SciPy.

    return Batches(most=MOST_BATCHES)


def assess_by_textbook(series: Series, confidence: float, method: str) -> Assessment:
    """The method's own interval, with no allowance and no test of whether the run is too short."""
    coarse, batches = series.batches, series.fine or series.batches
    if len(coarse.means) < _LEAST_BATCHES:
        value = coarse.mean_after(0) if coarse.length else math.nan
        estimate = unbounded(value, confidence, method, series.n)
        return Assessment(estimate, 2.0, "has too few observations")
    warmup = warmup_batches(coarse.means) * coarse.width
    estimate = METHODS[method].function(batches.means[round(warmup / batches.width) :], confidence)
    details = {key: value for key, value in estimate.details.items() if key != "tried"}
    if details.get("batch_size"):
        details["batch_size"] *= batches.width
    if series.kind != "tally":
        details |= {"time": coarse.length, "warmup_time": warmup}
    cut = round(series.n * warmup / coarse.length)
    estimate = replace(estimate, n=series.n, warmup=cut, details=details)
    return Assessment(estimate, constant=estimate.half_width == 0)
