"""The spread of the mean of correlated batch means, by a sequential form of Chun's BSS."""

import math
from dataclasses import dataclass

import numpy as np

from desim._estimate import Floats
from desim.estimators.guarded import Spread

MOST_BATCHES = 512
LEAST_BATCHES = 8


@dataclass(frozen=True)
class Fit:
    """An AR(1) model of `count` batch means, each made of `size` of the finest."""

    size: float
    count: int
    correlation: float
    spread: Spread
    means: Floats

    @property
    def independent(self) -> float:
        """How many independent batches these are worth."""
        return self.count * (1 - self.correlation) / (1 + self.correlation)


def choose_fit(means: Floats) -> Fit:
    fits = []
    size = 1
    while len(means) >= LEAST_BATCHES or not fits:
        if len(means) <= MOST_BATCHES:
            fits.append(_fit(means, size))
        means = means[len(means) % 2 :]
        means, size = (means[::2] + means[1::2]) / 2, 2 * size
    for index, fit in enumerate(fits):
        if fit.correlation <= 0.3 and all(
            other.spread.error**2 <= fit.spread.error**2 * math.exp(2 * math.sqrt(6 / other.count))
            for other in fits[index + 1 :]
        ):
            return fit
    return fits[-1]


def _fit(means: Floats, size: int) -> Fit:
    k = len(means)
    centred = means - means.mean()
    second = float(centred @ centred)
    if second == 0:
        return Fit(size, k, 0.0, Spread(0.0, 0.0, math.inf), means)
    phi = float(centred[1:] @ centred[:-1]) / second
    phi = float(np.clip(phi + (1 + 3 * phi) / k, 0, 1 - 1 / k))
    factor = (1 + phi) / (1 - phi)
    plain = Spread.of([means])
    spread = Spread(
        plain.error * math.sqrt(factor),
        plain.skewness * factor,
        2 / (2 / plain.df + 4 * factor / k),
    )
    return Fit(size, k, phi, spread, means)
