"""Measured values, with the step to which they were rounded."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from desim._estimate import Floats

# More distinct values are grouped, so that a million fit as quickly as a few thousand.
MOST_POINTS = 2000


@dataclass(frozen=True)
class Measured:
    """A value stands for all that round to it, to `step`, which is 0 if they are not rounded.

    `points` and `weights` are the distinct values and their counts, for the likelihood.
    """

    ordered: Floats
    step: float
    points: Floats
    weights: Floats
    mean: float
    std: float

    @classmethod
    def of(cls, values: Floats) -> "Measured":
        ordered = np.sort(values)
        points, counts = np.unique(ordered, return_counts=True)
        step, weights = rounding_step(points), counts.astype(float)
        if len(points) > MOST_POINTS:
            points, weights = _condensed(ordered)
            points = np.rint(points / step) * step if step else points
        return cls(ordered, step, points, weights, float(values.mean()), float(values.std()))

    @property
    def n(self) -> int:
        return len(self.ordered)

    @property
    def are_whole(self) -> bool:
        """Whether they could be counts."""
        return bool(self.ordered[0] >= 0 and (self.ordered % 1 == 0).all())


def rounding_step(distinct: Floats) -> float:
    """The smallest gap or a power of ten, if all of these sorted values are multiples of it."""
    largest = float(np.abs(distinct).max())
    gaps = np.diff(distinct)
    # Arithmetic leaves 0.3 beside 0.30000000000000004.
    gaps = gaps[gaps > 1e-10 * largest]
    if not gaps.size:
        return 0.0
    gap = float(gaps.min())
    power = math.floor(math.log10(1.001 * gap))
    for step in (largest / max(round(largest / gap), 1), *10.0 ** np.arange(power, power - 5, -1)):
        multiples = distinct / step
        if step > 1e-7 * largest and np.abs(multiples - np.rint(multiples)).max() < 0.002:
            return float(f"{step:.12g}")
    return 0.0


def _condensed(ordered: Floats) -> tuple[Floats, Floats]:
    """The means and sizes of groups of neighbours, which shrink to single values in the tails."""
    n = len(ordered)
    ranks = n * expit(np.linspace(-1, 1, MOST_POINTS) * math.log(2 * n))
    starts = np.unique(ranks.astype(int))
    sizes = np.diff(starts, append=n)
    return np.add.reduceat(ordered, starts) / sizes, sizes
