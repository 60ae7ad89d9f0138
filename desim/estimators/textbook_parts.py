"""What the textbook methods share: size checks, batching, and the t interval."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr

from desim._errors import warn
from desim._estimate import Estimate, Floats
from desim.estimators.independent import t_quantile

# Low, so that sound data seldom draw a warning.
CORRELATION_ALARM_LEVEL = 0.005


def require(method: str, count: int, least: int, what: str = "observations") -> None:
    if count < least:
        raise ValueError(
            f"Method {method!r} needs at least {least:,} {what}, got {count:,}. "
            "Give it more data, or cut less as warm-up."
        )


def means_of_batches(values: Floats, size: int) -> Floats:
    """Average each `size` neighbouring rows. A short last batch is left out."""
    count = len(values) // size
    return values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1)


def is_constant(values: Floats) -> bool:
    return bool(values.min() == values.max())


def look_correlated(means: Floats) -> bool:
    """Von Neumann's one-sided test for positive correlation between neighbours."""
    count = len(means)
    if count < 8 or is_constant(means):
        return False
    scaled = (means - means.mean()) / np.ptp(means)
    statistic = 1 - np.sum(np.diff(scaled) ** 2) / (2 * np.sum(scaled**2))
    deviation = math.sqrt((count - 2) / (count**2 - 1))
    return bool(ndtr(-statistic / deviation) < CORRELATION_ALARM_LEVEL)


def t_interval(
    value: float,
    variance: float,
    degrees_of_freedom: float,
    *,
    confidence: float,
    method: str,
    n: int,
    doubts: Iterable[str] = (),
    **details: Any,
) -> Estimate:
    """Return value ± t √variance, and warn of each doubt. An infinite variance has no bounds."""
    notes = tuple(doubts)
    if variance == 0 and not notes:
        notes = ("The method finds no variation in these data, so the interval has no width.",)
    for note in notes:
        warn(note)
    standard_error = math.sqrt(variance)
    half_width = t_quantile(confidence, degrees_of_freedom) * standard_error
    return Estimate(
        value=float(value),
        low=float(value - half_width),
        high=float(value + half_width),
        confidence=confidence,
        method=method,
        n=n,
        notes=notes,
        details={
            "standard_error": standard_error,
            "df": degrees_of_freedom,
            **details,
        },
    )
