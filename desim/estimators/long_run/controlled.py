"""Control variates in one long run. The plain series still decides whether to trust the run."""

import math
from dataclasses import replace

import numpy as np

from desim._estimate import Estimate, Floats
from desim.estimators.assessment import Assessment
from desim.estimators.controls import LEAST_VALUES, Controlled, controlled
from desim.estimators.long_run.periods import MOST_CHECKPOINTS, Sums, values_after
from desim.estimators.long_run.variance import fit_batches

# What a batch's draws do after its end is noise to that batch, though not to the run. So a batch
# should span this many nearly independent segments, unless that leaves too few batches.
SEGMENTS_PER_BATCH, FEW_BATCHES = 4, 64
# These batches are few by choice, and not because the run is short.
ALLOWANCE_SCALE = 1 / 3


def batches_for(estimate: Estimate) -> int:
    """The most batches that this output's run should be cut into."""
    segments = estimate.details.get("effective_sample_size", 0)
    return MOST_CHECKPOINTS if segments >= SEGMENTS_PER_BATCH * MOST_CHECKPOINTS else FEW_BATCHES


def with_controls(plain: Assessment, parts: list[Sums], controls: Floats) -> Assessment:
    """`parts` and `controls` have a row for each batch of the run, its warm-up included."""
    unchanged = Controlled(np.empty(0)).details
    estimate = replace(plain.estimate, details={**plain.estimate.details, **unchanged})
    cut = math.ceil(len(controls) * estimate.warmup / max(estimate.n, 1))
    values = values_after(parts)(cut) if len(controls) - cut >= LEAST_VALUES else None
    if values is None or plain.constant or not math.isfinite(estimate.half_width):
        return replace(plain, estimate=estimate)
    found = controlled(values, controls[cut:], estimate.n)
    merged = [_merged(each, batches_for(estimate)) for each in (values, found.values)]
    before, after = (fit_batches(each, estimate.n) for each in merged)
    if before and after and after.error < before.error:
        value, gain = float(found.values.mean()), (before.error / after.error) ** 2
        below, above = after.margins(estimate.confidence, ALLOWANCE_SCALE)
        # What the plain interval allows for its run's length and skewness is still called for.
        widening = max(2 * estimate.half_width / math.sqrt(gain) / (below + above), 1.0)
        low, high = value - widening * below, value + widening * above
        if high - low < 2 * estimate.half_width:
            details = {**estimate.details, **replace(found, gain=gain).details}
            estimate = replace(estimate, value=value, low=low, high=high, details=details)
    return replace(plain, estimate=estimate)


def _merged(values: Floats, most: int) -> Floats:
    size = math.ceil(len(values) / most)
    return values[len(values) % size :].reshape(-1, size).mean(axis=1)
