"""What the textbook methods share: size checks, batching, and a test for correlation."""

import math

import numpy as np
from scipy.special import ndtr

from desim._estimate import Floats

# The significance level is low, so that independent data seldom cause a warning.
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
    standard_error = math.sqrt((count - 2) / (count**2 - 1))
    return bool(ndtr(-statistic / standard_error) < CORRELATION_ALARM_LEVEL)
