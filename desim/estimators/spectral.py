"""Heidelberger and Welch's interval, from the spectrum at frequency zero."""

import math

import numpy as np
from scipy.special import digamma, polygamma

from desim import _checks
from desim._estimate import Estimate, Floats
from desim.estimators.t_interval import t_interval
from desim.estimators.textbook_parts import is_constant, require

# An average of two periodogram ordinates is the spectrum times a χ²(4)/4 variable, whose
# logarithm has this mean (−0.270) and variance (0.645).
LOG_MEAN = float(digamma(2)) - math.log(2)
LOG_VARIANCE = float(polygamma(1, 2))


def spectral(values: Floats, confidence: float, *, points: int = 25, degree: int = 2) -> Estimate:
    """Estimate Var(mean) = p(0)/n, where p is the series' spectrum.

    The lowest 2 × `points` periodogram ordinates are averaged in pairs, and a polynomial of the
    given `degree` is fitted to their logarithms. If its intercept a has variance s², then
    p(0) = exp(a − s²/2), on 2/(exp(s²) − 1) degrees of freedom: about 7 by default. It assumes
    that the log spectrum is smooth over those frequencies.
    """
    n = len(values)
    degree = _checks.whole("degree", degree, at_least=0)
    points = _checks.whole("points", points, at_least=degree + 2)
    require("spectral", n, 4 * points, f"observations for points={points}")

    ordinates = np.abs(np.fft.rfft(values - values.mean())[1 : 2 * points + 1]) ** 2 / n
    pairs = ordinates.reshape(points, 2).mean(axis=1)
    frequencies = (4 * np.arange(1, points + 1) - 1) / (4 * points)
    intercept_weights = np.linalg.pinv(np.vander(frequencies, degree + 1, increasing=True))[0]
    intercept_variance = LOG_VARIANCE * float(intercept_weights @ intercept_weights)

    spectrum_at_zero = 0.0
    if pairs.min() > 0 and not is_constant(values):
        intercept = intercept_weights @ (np.log(pairs) - LOG_MEAN)
        spectrum_at_zero = math.exp(intercept - intercept_variance / 2)
    return t_interval(
        values.mean(),
        spectrum_at_zero / n,
        max(1.0, 2 / math.expm1(min(intercept_variance, 2.0))),
        confidence=confidence,
        method="spectral",
        n=n,
        points=points,
        degree=degree,
    )
