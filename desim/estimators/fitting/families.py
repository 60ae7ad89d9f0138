"""The streams' families as SciPy knows them, each centred on a first guess from the data."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln

from desim._estimate import Floats
from desim.estimators.fitting.measured import Measured

# Below this coefficient of variation the skewed families all look normal, and lose their digits.
_LEAST_CV = 1e-3


class Family(NamedTuple):
    """`arguments` takes `free` unbounded numbers to the arguments of `law`. Zeros are the guess.

    `parameters` takes those arguments to the ones of `desim.distributions`. `charge` is added to
    the BIC, for a parameter that was picked from the data and is not free.
    """

    name: str
    law: Any
    free: int
    arguments: Callable[..., tuple[float, ...]]
    parameters: Callable[..., dict[str, Any]]
    charge: float = 0.0


def for_counts(data: Measured) -> Iterator[Family]:
    mean = data.mean
    if data.ordered[-1] == 1:
        odds = math.log(mean / (1 - mean))
        yield Family(
            "bernoulli", stats.bernoulli, 1, lambda a: (expit(odds + a),), lambda p: {"p": p}
        )
    else:
        yield Family(
            "poisson", stats.poisson, 1, lambda a: (mean * np.exp(a),), lambda m: {"mean": m}
        )


def for_times(data: Measured) -> Iterator[Family]:
    mean, std = data.mean, data.std
    least, most = data.ordered[[0, -1]]
    if least >= 0 and std > _LEAST_CV * mean:
        yield from _positive(mean, std / mean)
    # A phase could shrink onto an exact 0, for a likelihood without limit.
    if std > mean and (least > 0 or (least == 0 and data.step)):
        yield _two_phases(mean, std / mean)
    yield Family(
        "normal",
        stats.norm,
        2,
        lambda a, b: (mean + std * a, std * np.exp(b)),
        lambda mean, std: {"mean": mean, "std": std},
    )
    # The limits lie outside these, which rounding may have moved by half a step.
    bottom, top, room = least + data.step / 2, most - data.step / 2, data.step + std / 4

    def limits(a: float, b: float) -> tuple[float, float]:
        """Squares let a limit come to rest on the data. Times keep their lower one above 0."""
        if least >= 0:
            guess = math.asin(math.sqrt(room / (bottom + room)))
            low = bottom * math.cos(guess * (1 + a)) ** 2
        else:
            low = bottom - room * (1 + a) ** 2
        return low, top + room * (1 + b) ** 2 - low

    yield Family(
        "uniform", stats.uniform, 2, limits, lambda low, span: {"low": low, "high": low + span}
    )
    peak = math.asin(math.sqrt(np.clip((3 * mean - 2 * least - most) / (most - least), 0.1, 0.9)))
    yield Family(
        "triangular",
        stats.triang,
        3,
        lambda a, b, c: (math.sin(peak + c) ** 2, *limits(a, b)),
        lambda c, low, span: {"low": low, "mode": low + c * span, "high": low + span},
    )


def _positive(mean: float, cv: float) -> Iterator[Family]:
    def centre(a: float) -> float:
        return mean * np.exp(min(cv, 1) * a)

    def gamma(shape: float, a: float) -> tuple[float, float, float]:
        return shape, 0, centre(a) / shape

    def weibull(shape: float, a: float) -> tuple[float, float, float]:
        return shape, 0, centre(a) * np.exp(-gammaln(1 + 1 / shape))

    def lognormal(sigma: float, a: float) -> tuple[float, float, float]:
        return sigma, 0, centre(a) * np.exp(-sigma * sigma / 2)

    def moments(sigma: float, _: float, median: float) -> dict[str, float]:
        mean = median * np.exp(sigma * sigma / 2)
        return {"mean": mean, "std": mean * np.sqrt(np.expm1(sigma * sigma))}

    yield Family(
        "exponential", stats.expon, 1, lambda a: (0, mean * np.exp(a)), lambda _, m: {"mean": m}
    )
    yield Family(
        "gamma",
        stats.gamma,
        2,
        lambda a, b: gamma(np.exp(b) / cv**2, a),
        lambda shape, _, scale: {"shape": shape, "scale": scale},
    )
    yield Family(
        "weibull",
        stats.weibull_min,
        2,
        lambda a, b: weibull(np.exp(b) / min(cv, 3), a),
        lambda shape, _, scale: {"shape": shape, "scale": scale},
    )
    sigma = math.sqrt(math.log1p(cv * cv))
    yield Family(
        "lognormal", stats.lognorm, 2, lambda a, b: lognormal(sigma * np.exp(b), a), moments
    )


def _two_phases(mean: float, cv: float) -> Family:
    # The guess has balanced means, as `hyperexponential(mean, cv)` has.
    p = (1 + math.sqrt((cv * cv - 1) / (cv * cv + 1))) / 2
    return Family(
        "hyperexponential",
        _TwoPhases,
        3,
        lambda a, b, c: (
            mean / (2 * p) * np.exp(a),
            mean / (2 - 2 * p) * np.exp(b),
            expit(math.log(p / (1 - p)) + c),
        ),
        lambda one, other, p: {"means": [one, other], "probabilities": [p, 1 - p]},
    )


def erlangs(data: Measured, shape: float) -> Iterator[Family]:
    """Those on either side of the best gamma's shape. One phase is the exponential."""

    def erlang(k: int) -> Family:
        return Family(
            "erlang",
            stats.gamma,
            1,
            lambda a: (k, 0, data.mean * np.exp(a / math.sqrt(k)) / k),
            lambda k, _, scale: {"k": k, "mean": k * scale},
            # A whole number costs its digits. At a free number's price, gamma would always win.
            charge=2 * math.log(k),
        )

    return map(erlang, sorted({math.floor(shape), math.ceil(shape)} - {0, 1}))


class _TwoPhases:
    """A mixture of two exponentials, which SciPy lacks."""

    @staticmethod
    def logpdf(x: Floats, one: float, other: float, p: float) -> Floats:
        return np.logaddexp(np.log(p / one) - x / one, np.log((1 - p) / other) - x / other)

    @staticmethod
    def cdf(x: Floats, one: float, other: float, p: float) -> Floats:
        x = np.maximum(x, 0)
        return -p * np.expm1(-x / one) - (1 - p) * np.expm1(-x / other)

    @classmethod
    def ppf(cls, q: Floats, one: float, other: float, p: float) -> Floats:
        grid = np.geomspace(1e-6 * min(one, other), 20 * max(one, other), 2000)
        return np.interp(q, cls.cdf(grid, one, other, p), grid)
