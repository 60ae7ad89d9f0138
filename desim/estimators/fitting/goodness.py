"""The Anderson–Darling test on grouped values, with an allowance for estimated parameters.

Grouping makes one test serve counts, rounded times and exact ones. See docs/methods/fitting.md.
"""

import math

import numpy as np
from scipy.special import chdtrc

from desim._estimate import Floats
from desim.estimators.fitting.likelihood import Fitted

MOST_CELLS = 100
_NUDGE = 1e-4
# So that the second test adds at most a tenth to the false rejections.
_PLAIN_FACTOR = 10


def p_value(fitted: Fitted) -> float:
    """The chance of so poor a fit if the family is right, or NaN if nothing is left to test."""
    data, edges = fitted.data, _edges(fitted)
    below = fitted.cdf(edges)
    chances = _cells(below)
    roots = np.sqrt(chances)
    seen = _cells(np.searchsorted(data.ordered, edges, side="right") / data.n)
    residuals = math.sqrt(data.n) * (seen - chances) / roots
    weights = np.sqrt((chances[:-1] + chances[1:]) / (2 * below * (1 - below)))

    def test(*explained: Floats) -> float:
        """Of what is left when these directions are taken out of the residuals."""
        basis = np.column_stack(explained)
        rest = np.eye(len(chances)) - basis @ np.linalg.pinv(basis, 1e-6)
        if np.trace(rest) < 0.5:
            return math.nan
        terms = weights[:, None] * np.cumsum(roots[:, None] * rest, axis=0)[:-1]
        # The statistic is a weighted sum of chi-squares, and these are the weights.
        scales = np.linalg.svd(terms, compute_uv=False) ** 2
        cumulants = scales.sum(), 2 * (scales**2).sum(), 8 * (scales**3).sum()
        return chi_square_tail(float(np.sum((terms @ residuals) ** 2)), *cumulants)

    nudges = _NUDGE * np.eye(fitted.family.free)
    slopes = [(_cells(fitted.cdf(edges, each)) - chances) / (_NUDGE * roots) for each in nudges]
    allowing, plain = test(roots, *slopes), _PLAIN_FACTOR * test(roots)
    # The allowance would excuse a misfit that other parameters could cure, as when one far value
    # has stretched a triangle. The plain test sees that.
    return plain if plain < (1 if math.isnan(allowing) else allowing) else allowing


def chi_square_tail(statistic: float, mean: float, variance: float, third: float) -> float:
    """The upper tail of the shifted and scaled chi-square that has these cumulants."""
    df = 8 * variance**3 / third**2
    return float(chdtrc(df, max(df + (statistic - mean) * math.sqrt(2 * df / variance), 0)))


def _edges(fitted: Fitted) -> Floats:
    """Between cells that are about equally likely, and never within a step of rounding."""
    count, step = min(max(fitted.data.n, 10), MOST_CELLS), fitted.data.step
    edges = fitted.quantiles(np.arange(1, count) / count)
    if step:
        nearest = np.rint(edges / step)
        edges = np.union1d(nearest - 0.5, nearest + 0.5) * step
    below, first = np.unique(fitted.cdf(edges), return_index=True)
    return edges[first[np.minimum(below, 1 - below) > 0.5 / count]]


def _cells(below: Floats) -> Floats:
    return np.diff(below, prepend=0, append=1)
