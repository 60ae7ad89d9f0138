"""Inverse distribution functions that need SciPy."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import special

from desim._estimate import Floats

# The logit of a uniform stays within ±37. Nodes are 1/32 apart in it.
_REACH, _NODES_PER_UNIT = 37, 32
_TABULATED_SHAPES = (0.1, 1e4)
# A shape may be used only once, so its first few short blocks work out their own nodes.
_SHORT_BLOCK, _CALLS_BEFORE_TABLE = 8, 100
# Above this mean, a table of Poisson probabilities costs more than it saves.
_LARGEST_TABULATED_MEAN = 1e6


def gamma_quantiles(shape: float, u: Floats) -> Floats:
    """Quantiles for scale 1, to a relative error of 1e-8.

    The logarithm of the quantile is smooth in the logit of u, so cubic Hermite interpolation
    between exact values does the work of SciPy's root search in a fraction of its time.
    """
    if not _TABULATED_SHAPES[0] <= shape <= _TABULATED_SHAPES[1]:
        return special.gammaincinv(shape, u)
    place = (np.log(u / (1.0 - u)) + _REACH) * _NODES_PER_UNIT
    node = place.astype(np.intp)
    place -= node
    if len(u) < _SHORT_BLOCK and next(_calls(shape)) < _CALLS_BEFORE_TABLE:
        a, b, c, d = _cubics(shape, node)
    else:
        a, b, c, d = (each.take(node) for each in _all_cubics(shape))
    return np.exp(a + place * (b + place * (c + place * d)))


@functools.lru_cache(maxsize=32)
def _calls(shape: float) -> Iterator[int]:
    return itertools.count()


@functools.lru_cache(maxsize=32)
def _all_cubics(shape: float) -> tuple[Floats, ...]:
    return _cubics(shape, np.arange(2 * _REACH * _NODES_PER_UNIT))


def _cubics(shape: float, nodes: NDArray[np.intp]) -> tuple[Floats, ...]:
    """The coefficients of the cubic from each node to the next."""
    logit = np.array([nodes, nodes + 1]) / _NODES_PER_UNIT - _REACH
    tail = special.expit(-np.abs(logit))
    x = np.where(logit < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    y = np.log(x)
    slope = tail * (1 - tail) * np.exp(math.lgamma(shape) + x - shape * y) / _NODES_PER_UNIT
    rise = y[1] - y[0]
    return y[0], slope[0], 3 * rise - 2 * slope[0] - slope[1], slope[0] + slope[1] - 2 * rise


def poisson_quantiles(mean: float, u: Floats) -> NDArray[np.int64]:
    if mean > _LARGEST_TABULATED_MEAN:
        # The Cornish-Fisher expansion, whose error here is about a thousandth of a count.
        z = special.ndtri(u)
        return np.rint(mean + math.sqrt(mean) * z + (z * z - 1) / 6).astype(np.int64)
    first, edges = _poisson_table(mean)
    return first + edges.searchsorted(u)


@functools.lru_cache(maxsize=64)
def _poisson_table(mean: float) -> tuple[int, Floats]:
    """The least count that a uniform can reach, and the distribution function from there."""
    reach = 9 * math.sqrt(mean) + 15
    first = max(0, int(mean - reach))
    return first, special.pdtr(np.arange(first, mean + reach), mean)


def normal_quantiles(u: Floats) -> Floats:
    return special.ndtri(u)
