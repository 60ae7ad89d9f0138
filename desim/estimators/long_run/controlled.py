"""Control variates in one long run. The plain series still decides whether to trust the run."""

import math
from dataclasses import replace

import numpy as np

from desim._estimate import Floats
from desim.estimators.assessment import Assessment
from desim.estimators.controls import LEAST_VALUES, Controlled, controlled
from desim.estimators.long_run.periods import Sums, values_after
from desim.estimators.long_run.variance import fit_batches

# What a batch's draws do after its end is noise to that batch, though not to the run. So the
# variance is taken from few batches, and long ones.
MOST_BATCHES = 64


def with_controls(plain: Assessment, parts: list[Sums], controls: Floats) -> Assessment:
    """`parts` and `controls` have a row for each batch of the run, its warm-up included."""
    unchanged = Controlled(np.empty(0)).details
    estimate = replace(plain.estimate, details={**plain.estimate.details, **unchanged})
    cut = math.ceil(len(controls) * estimate.warmup / max(estimate.n, 1))
    values = values_after(parts)(cut) if len(controls) - cut >= LEAST_VALUES else None
    if values is None or plain.constant or not math.isfinite(estimate.half_width):
        return replace(plain, estimate=estimate)
    found = controlled(values, controls[cut:])
    before, after = (fit_batches(_merged(each), estimate.n) for each in (values, found.values))
    if before and after and after.error < before.error:
        value, (below, above) = float(found.values.mean()), after.margins(estimate.confidence)
        if below + above < 2 * estimate.half_width:
            details = replace(found, gain=(before.error / after.error) ** 2).details
            estimate = replace(estimate, value=value, low=value - below, high=value + above)
            estimate = replace(estimate, details={**estimate.details, **details})
    return replace(plain, estimate=estimate)


def _merged(values: Floats) -> Floats:
    size = math.ceil(len(values) / MOST_BATCHES)
    return values[len(values) % size :].reshape(-1, size).mean(axis=1)
