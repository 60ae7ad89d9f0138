"""A ratio of two means, as the mean of one value for each replication or batch."""

import numpy as np

from desim._estimate import Floats


def linearized(numerators: Floats, denominators: Floats) -> Floats:
    """R + (X − RY) / Ȳ, where R = X̄ / Ȳ.

    The mean of these values is R, and their standard error is R's by the delta method. So every
    interval and rule for a mean serves for a ratio too.
    """
    ratio = numerators.sum() / denominators.sum()
    values = ratio + (numerators - ratio * denominators) / denominators.mean()
    # Exactly proportional pairs must give a constant, and not their rounding errors.
    is_constant = np.ptp(values) <= 64 * np.finfo(float).eps * abs(ratio)
    return np.full(len(values), ratio) if is_constant else values
