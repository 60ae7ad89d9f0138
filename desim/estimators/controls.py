"""Control variates: taking from each value the part that quantities of mean zero explain.

The values are dealt into folds. Each fold is adjusted with controls and coefficients that were
chosen from the other folds alone, so that no choice can bias the mean or flatter its variance.
See docs/methods/control-variates.md.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats

FOLDS = 10
LEAST_VALUES = 16
VALUES_PER_CONTROL, MOST_CONTROLS = 5, 24
# A smaller gain than this may be luck. A larger one than that would let a study stop before it has
# seen the rare events that the controls do not explain.
LEAST_GAIN, MOST_GAIN = 1.1, 100.0
# With few draws, more of such a tail is unseen, so the gain must be smaller still.
DRAWS_PER_GAIN = 8
# In standard errors from zero. A control whose mean is beyond the first has a rare outcome that has
# not come up yet, and is dropped. One that is chosen and is beyond the second casts doubt on all.
SURE_DEPARTURE, MOST_DEPARTURE = 5.0, 3.5


@dataclass(frozen=True)
class Controlled:
    """Values with the same expected mean, and `gain` times less variance by `count` controls."""

    values: Floats
    gain: float = 1.0
    count: int = 0

    @property
    def details(self) -> dict[str, float]:
        return {"variance_saved": 1 - 1 / self.gain, "controls": self.count}


def controlled(values: Floats, controls: Floats, draws: int) -> Controlled:
    """`controls` has a row for each value, and a column for each quantity whose mean is zero.

    The values rest on at least this many `draws`.
    """
    n = len(values)
    if n < LEAST_VALUES or not np.ptp(values) > 0:
        return Controlled(values)
    sizes = np.abs(controls).max(axis=0, initial=0.0)
    is_usable = np.isfinite(sizes) & (sizes > 0)
    x = controls[:, is_usable] / sizes[is_usable]
    x = x[:, ~_departs(x, SURE_DEPARTURE)]
    if not x.size:
        return Controlled(values)
    scale = float(np.ptp(values))
    y = (values - values.mean()) / scale
    coefficients = _stepwise(_dealt(x), _dealt(y), _dealt(np.ones(n)).sum(axis=0))
    if _departs(x[:, coefficients.any(axis=0)], MOST_DEPARTURE).any():
        return Controlled(values)
    explained = np.einsum("nkp,kp->nk", _dealt(x), coefficients).ravel()[:n]
    most = min(MOST_GAIN, draws / DRAWS_PER_GAIN)
    if (left := (y - explained).var() / y.var()) < 1 / most:
        explained *= 1 - math.sqrt((1 / most - left) / (1 - left))
    gain = float(y.var() / (y - explained).var())
    if gain < LEAST_GAIN:
        return Controlled(values)
    count = math.ceil(np.median(np.count_nonzero(coefficients, axis=1)))
    adjusted = values - scale * explained
    # The values share their coefficients' errors, and a study tends to stop when those flatter it.
    widening = 1 + (count + 1) / n
    return Controlled(adjusted.mean() + widening * (adjusted - adjusted.mean()), gain, count)


def _departs(controls: Floats, errors: float) -> NDArray[np.bool_]:
    return len(controls) * controls.mean(axis=0) ** 2 > errors**2 * controls.var(axis=0)


def _dealt(rows: Floats) -> Floats:
    """With the folds as a second axis. Zeros, which add to no sum, fill the last round."""
    padding = np.zeros((-len(rows) % FOLDS, *rows.shape[1:]))
    return np.concatenate([rows, padding]).reshape(-1, FOLDS, *rows.shape[1:])


def _stepwise(x: Floats, y: Floats, counts: Floats) -> Floats:
    """For each fold, the coefficients of a forward selection on all the other folds."""

    def without_own(sums: Floats) -> Floats:
        return sums.sum(axis=0) - sums

    sizes = without_own(counts)
    x_means = without_own(x.sum(axis=0)) / sizes[:, None]

    def products(other: Floats) -> Floats:
        raw = without_own(np.einsum("nk,nkp->kp", other, x))
        return raw - without_own(other.sum(axis=0))[:, None] * x_means

    column = functools.cache(lambda control: products(x[:, :, control]))
    # What is left of each control and of the values, beyond the controls that are already chosen.
    squares = without_own(np.einsum("nkp,nkp->kp", x, x)) - sizes[:, None] * x_means**2
    with_y = products(y)
    residual = without_own((y * y).sum(axis=0)) - without_own(y.sum(axis=0)) ** 2 / sizes
    floor = 1e-9 * np.maximum(squares, 1e-9)
    # The best of p controls that explain nothing has an F statistic of about 2 log p.
    threshold = 2 * math.log(x.shape[2]) + 2

    folds, is_open = np.arange(FOLDS), np.ones(FOLDS, bool)
    coefficients, chosen = np.zeros_like(with_y), list[tuple[Floats, Floats]]()
    for step in range(min(int(sizes.min()) // VALUES_PER_CONTROL, MOST_CONTROLS)):
        gains = np.where(squares > floor, with_y**2 / np.maximum(squares, floor), 0.0)
        best = gains.argmax(axis=1)
        gain = gains[folds, best]
        is_open &= gain * (sizes - step - 2) > threshold * np.maximum(residual - gain, 1e-12)
        if not is_open.any():
            break
        # One step of Gram and Schmidt, in every fold at once.
        loadings = np.array([column(control)[fold] for fold, control in enumerate(best.tolist())])
        direction = np.zeros_like(loadings)
        direction[folds, best] = 1.0
        for earlier_loadings, earlier_direction in chosen:
            overlap = earlier_loadings[folds, best, None]
            loadings -= overlap * earlier_loadings
            direction -= overlap * earlier_direction
        unit = (is_open / np.sqrt(np.maximum(squares, floor)[folds, best]))[:, None]
        slope = with_y[folds, best, None] * unit
        chosen.append((loadings := loadings * unit, direction := direction * unit))
        coefficients += slope * direction
        with_y, squares = with_y - slope * loadings, squares - loadings**2
        residual = residual - slope[:, 0] ** 2
    return coefficients
