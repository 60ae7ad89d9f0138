"""Keeping an interval within the values that its output can take."""

import math
from dataclasses import replace

from desim._estimate import Estimate

Limits = tuple[float, float]
NO_LIMITS = -math.inf, math.inf
# If this many values all lie on one side of a limit, their mean hardly lies on the other.
ENOUGH_VALUES = 20


def limits_seen(least: float, most: float, count: float) -> Limits:
    """0, and 1 for a share, if no value is beyond it and they are many or one lies right on it."""
    if not (least == 0 or (least > 0 and count >= ENOUGH_VALUES)):
        return NO_LIMITS
    return 0.0, 1.0 if most == 1 or (most < 1 and count >= ENOUGH_VALUES) else math.inf


def within(estimate: Estimate, limits: Limits) -> Estimate:
    """An infinite bound stays, since it says that the data are too few."""
    low = max(estimate.low, limits[0]) if math.isfinite(estimate.low) else estimate.low
    high = min(estimate.high, limits[1]) if math.isfinite(estimate.high) else estimate.high
    value = estimate.value
    if estimate.details.get("controls"):  # They can move an estimate beyond all of its values.
        value = min(max(value, limits[0]), limits[1])
    return replace(estimate, value=value, low=min(low, value), high=max(high, value))
