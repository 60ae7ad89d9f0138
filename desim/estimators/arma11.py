"""The exact ARMA(1,1) fit, as a search over θ alone. It is BSS's default, so it must be fast.

Let u = x/(1 − θB) and a[t] = u[t] − φ u[t−1], both starting from rest. Then a[t] = e[t] + z θᵗ,
where z stands for the unseen past and has (φ − θ)²/(1 − φ²) times the noise's variance. So, given
θ, a few sums over u give the likelihood of every φ.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from desim._estimate import Floats

# tanh(7) = 0.999998: as near to a unit root as the covariances can be computed.
LARGEST_AR_PARAMETER = 7.0
# In −2 log likelihood. The search ends after the first step whose predicted gain is below this.
NEGLIGIBLE_GAIN = 1e-3
PROBE = 1e-3


def squash(parameter: float) -> float:
    """Map any number to a correlation."""
    return math.tanh(max(-LARGEST_AR_PARAMETER, min(LARGEST_AR_PARAMETER, parameter)))


def fit_arma11(series: Floats) -> tuple[float, float, Floats, float]:
    """Return φ, θ, the standardized one-step errors, and the covariance's log determinant."""
    best = _descend(lambda each: _profile(*_filter(series, _reflect(each)))[0], 0.0, longest=0.4)
    theta, u, decay = _filter(series, _reflect(best))
    phi = _profile(theta, u, decay)[1]

    errors = u.copy()
    errors[1:] -= phi * u[:-1]
    # Each early error loses what those before it tell of z.
    head, past = errors[: len(decay)], (phi - theta) ** 2 / (1 - phi * phi)
    information = np.concatenate(([1.0], 1 + past * np.cumsum(decay * decay)))
    head[1:] -= decay[1:] * past * np.cumsum(head * decay)[:-1] / information[1:-1]
    head *= np.sqrt(information[:-1] / information[1:])
    return phi, theta, errors, math.log(information[-1])


def _reflect(theta: float) -> float:
    """θ and 1/θ have the same likelihood, so the search needs no bounds."""
    return theta if abs(theta) <= 1 else 1 / theta


def _filter(series: Floats, theta: float) -> tuple[float, Floats, Floats]:
    """Return θ, u, and the powers of θ for as long as they matter."""
    n = len(series)
    u = blas.dtbsv(1, np.full((2, n), -theta, order="F"), series, lower=1, diag=1)
    lasting = min(n, 1 + int(30 / max(1 - abs(theta), 1 / n)))
    decay = np.full(lasting, theta)
    decay[0] = 1.0
    return theta, u, decay.cumprod()


def _profile(theta: float, u: Floats, decay: Floats) -> tuple[float, float]:
    """Return −2 log likelihood, less a constant, at the best φ for this θ; and that φ."""
    n, lasting = len(u), len(decay)
    squares, products = float(u.dot(u)), float(u[1:].dot(u[:-1]))
    lagged_squares = squares - float(u[-1]) ** 2
    on_decay, lagged_on_decay = (
        float(decay.dot(u[:lasting])),
        float(decay[1:].dot(u[: lasting - 1])),
    )
    decay_squares = float(decay.dot(decay))

    def deviance(parameter: float) -> float:
        phi = squash(parameter)
        past = (phi - theta) ** 2 / (1 - phi * phi)
        information = 1 + past * decay_squares
        total = squares - 2 * phi * products + phi * phi * lagged_squares
        total -= past * (on_decay - phi * lagged_on_decay) ** 2 / information
        return n * math.log(max(total, 1e-14 * squares)) + math.log(information)

    best = _descend(deviance, math.atanh(products / squares), longest=1.0)
    return deviance(best), squash(best)


def _descend(function: Callable[[float], float], at: float, longest: float) -> float:
    """Newton's method, made to go downhill. SciPy's searches take longer than these functions."""
    height = function(at)
    for _ in range(50):
        left, right = function(at - PROBE), function(at + PROBE)
        slope, curvature = (right - left) / (2 * PROBE), (right - 2 * height + left) / PROBE**2
        if curvature * longest > abs(slope):
            step = -slope / curvature
            if -slope * step / 2 < NEGLIGIBLE_GAIN and abs(step) < 10 * PROBE:
                return at + step
        else:
            step = -math.copysign(longest, slope)
        while (lower := function(at + step)) >= height:
            step /= 2
            if abs(step) < PROBE / 10:
                return at
        at, height = at + step, lower
    return at
