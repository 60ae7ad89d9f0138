"""Cutting a warm-up only on evidence of one."""

import numpy as np

from desim._estimate import Floats


def warmup_batches(means: Floats) -> int:
    k = len(means)
    rest = means[k // 2 :]
    if rest.min() <= means[0] <= rest.max():
        return 0
    side = np.sign(means[0] - rest.mean())
    crossed = side * (means - rest.mean()) <= 0
    return min(2 * int(crossed.argmax()), k // 2)


def mser_cuts(means: Floats) -> Floats:
    """White's MSER statistic for each cut from none up to half."""
    backward = (means - means[len(means) // 2 :].mean())[::-1]
    counts = np.arange(1, len(means) + 1)
    squares = (backward**2).cumsum() - backward.cumsum() ** 2 / counts
    return (squares / counts**2)[::-1][: len(means) // 2 + 1]
