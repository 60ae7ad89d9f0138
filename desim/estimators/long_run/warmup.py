"""Cutting a warm-up only on evidence of one.

Always cutting by MSER biases a queue's mean downward, since it tends to cut through an early
busy period. Here MSER only marks the part of the run that the start is compared with.
"""

import math

import numpy as np

from desim._estimate import Floats
from desim.estimators.transient import mser_point

# How many standard deviations from the rest of the run count as evidence.
EVIDENCE = 4.0
MARGIN = 1.5


def warmup_batches(means: Floats) -> int:
    """How many batches to cut: none without evidence, and at most half."""
    most = len(means) // 2
    settled_from = mser_point(means)
    if settled_from == 0:
        return 0
    totals = np.concatenate(([0.0], (means - means[settled_from:].mean()).cumsum()))
    usual = {
        width: math.sqrt(np.mean(_window_means(totals[settled_from:], width) ** 2))
        for width in (2**power for power in range((len(means) // 8).bit_length()))
    }
    cut = 0
    while cut < min(settled_from, most) and (more := _departure(totals[cut:], usual)):
        cut += math.ceil(MARGIN * more)
    while 0 < cut < most and _lingers(means[cut:], cut // 2 + 1, side=totals[cut]):
        cut += cut // 2 + 1
    return min(cut, most)


def _departure(totals: Floats, usual: dict[int, float]) -> int:
    """How long an unusual start takes to come back to the settled mean; 0 for a usual one."""
    for width, std in usual.items():
        start = (totals[width] - totals[0]) / width
        half, quarter = max(width // 2, 1), max(width // 4, 1)
        # A transient mostly fades, whereas an early busy period builds up.
        fades = all(
            (totals[part] - totals[0]) / part * start >= 0.75 * start * start
            for part in (half, quarter)
        )
        if abs(start) > EVIDENCE * std * (1 if fades else 2):
            is_back = _window_means(totals, width) * start <= 0
            return int(is_back.argmax()) + half if is_back.any() else len(totals)
    return 0


def _lingers(means: Floats, width: int, side: float) -> bool:
    """Whether the next window is still off on the transient's side: a tail that noise hides."""
    if 4 * width > len(means):
        return False
    totals = np.concatenate(([0.0], (means - means[width:].mean()).cumsum()))
    std = math.sqrt(np.mean(_window_means(totals[width:], width) ** 2))
    return bool(totals[width] / width * np.sign(side) > std)


def _window_means(totals: Floats, width: int) -> Floats:
    return (totals[width:] - totals[:-width]) / width
