"""Exact Gaussian maximum likelihood for small ARMA models, and the Ljung–Box test.

The model is x[t] = Σ φᵢ x[t−i] + e[t] − Σ θⱼ e[t−j], about the sample mean. Filtering out the AR
part leaves a series whose covariance matrix is banded (Ansley's transformation), so one banded
factorisation gives the likelihood, with no loop in Python over the data.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtrc

from desim._estimate import Floats
from desim.estimators.arma11 import fit_arma11, squash

LJUNG_BOX_LAGS = 10


@dataclass(frozen=True)
class ArmaFit:
    """A fitted model. `residuals` are its one-step errors, scaled to the noise's variance."""

    ar: tuple[float, ...]
    ma: tuple[float, ...]
    noise_variance: float
    log_likelihood: float
    residuals: Floats

    @property
    def gain(self) -> float:
        """(1 − Σθ)²/(1 − Σφ)²: the limit of n Var(mean), over the variance of the noise."""
        return ((1 - sum(self.ma)) / (1 - sum(self.ar))) ** 2


def fit_arma(values: Floats, p: int, q: int) -> ArmaFit:
    """Fit ARMA(p, q) to values that are not all equal.

    The search starts from the Yule–Walker AR(p) fit and climbs to the nearest maximum. The
    result is stationary and invertible.
    """
    centred = values - values.mean()
    scale = float(np.abs(centred).max())
    series, n = centred / scale, len(values)
    if p == q == 1:
        phi, theta, errors, log_determinant = fit_arma11(series)
        partials, ma = [phi], [theta]
    else:
        partials, ma = _search(series, p, q)
        errors, log_determinant = _whiten(series, partials, ma)
    variance = float(errors @ errors) / n
    log_variance = math.log(2 * math.pi * variance) + 2 * math.log(scale)
    return ArmaFit(
        ar=tuple(_autoregressions(partials)[-1]),
        ma=tuple(ma),
        noise_variance=variance * scale**2,
        log_likelihood=-(n * (log_variance + 1) + log_determinant) / 2,
        residuals=errors * scale,
    )


def ljung_box(fit: ArmaFit) -> tuple[float, float]:
    """Return Q = n(n + 2) Σ r²ₖ/(n − k) over ten lags, and its p-value on χ²(10 − p − q)."""
    n = len(fit.residuals)
    correlations = _autocorrelations(fit.residuals - fit.residuals.mean(), LJUNG_BOX_LAGS)
    statistic = n * (n + 2) * sum(r * r / (n - lag) for lag, r in enumerate(correlations, 1))
    return statistic, float(chdtrc(LJUNG_BOX_LAGS - len(fit.ar) - len(fit.ma), statistic))


def _search(series: Floats, p: int, q: int) -> tuple[list[float], list[float]]:
    """Return the AR part, as partial correlations, and the MA part."""
    from scipy.optimize import leastsq

    n = len(series)

    def weighted_errors(parameters: Floats) -> Floats:
        # With this weight, least squares maximises the likelihood.
        errors, log_determinant = _whiten(series, *_unpack(parameters, p))
        return errors * math.exp(log_determinant / (2 * n))

    parameters = np.concatenate((np.arctanh(_partial_autocorrelations(series, p)), np.zeros(q)))
    if p + q:
        # MINPACK sizes its steps by the parameters, so they are held away from zero.
        shifted = leastsq(
            lambda each: weighted_errors(each - 10),
            parameters + 10,
            ftol=1e-5 / n,
            factor=0.03,
            diag=np.ones(p + q),
            maxfev=60 * (p + q + 1),
            full_output=True,
        )[0]
        parameters = shifted - 10

    partials, ma = _unpack(parameters, p)
    return partials, _invertible(ma)


def _autocorrelations(centred: Floats, lags: int) -> list[float]:
    total = float(centred.dot(centred)) or 1.0
    return [float(centred[lag:].dot(centred[:-lag])) / total for lag in range(1, lags + 1)]


def _partial_autocorrelations(centred: Floats, lags: int) -> list[float]:
    correlations = _autocorrelations(centred, lags)
    partials: list[float] = []
    for order, correlation in enumerate(correlations):
        ar = _autoregressions(partials)[-1]
        explained = sum(phi * correlations[order - lag] for lag, phi in enumerate(ar, 1))
        partials.append((correlation - explained) / math.prod(1 - k * k for k in partials))
    return partials


def _unpack(parameters: Floats, p: int) -> tuple[list[float], list[float]]:
    """Squash the first p into partial correlations, so that every model is stationary."""
    listed = parameters.tolist()
    return [squash(each) for each in listed[:p]], listed[p:]


def _autoregressions(partials: list[float]) -> list[list[float]]:
    """The AR coefficients of each order from 0 up, by the Durbin–Levinson recursion."""
    orders: list[list[float]] = [[]]
    for partial in partials:
        last = orders[-1]
        orders.append([*(a - partial * b for a, b in zip(last, last[::-1], strict=True)), partial])
    return orders


def _invertible(ma: list[float]) -> list[float]:
    """Reflect roots into the unit circle, which leaves the likelihood as it is."""
    if sum(map(abs, ma)) <= 1:
        return ma
    roots = np.roots([1, *(-theta for theta in ma)])
    outside = np.abs(roots) > 1
    roots[outside] = 1 / roots[outside].conj()
    return (-np.poly(roots)[1:].real).tolist()


def _whiten(series: Floats, partials: list[float], ma: list[float]) -> tuple[Floats, float]:
    """Return the standardized one-step errors, and the log determinant of the covariance."""
    orders, n = _autoregressions(partials), len(series)
    ar, p = orders[-1], len(partials)
    filtered = series.copy()
    for lag, phi in enumerate(ar, 1):
        filtered[p:] -= phi * series[p - lag : n - lag]

    if not ma:
        # Only the first p errors differ from the noise: each comes from a shorter regression.
        head, log_determinant = series[:p].tolist(), 0.0
        for t in range(p):
            precision = math.prod(1 - k * k for k in partials[t:])
            forecast = sum(phi * head[t - lag] for lag, phi in enumerate(orders[t], 1))
            filtered[t] = (head[t] - forecast) * math.sqrt(precision)
            log_determinant -= math.log(precision)
        return filtered, log_determinant

    factor, failed = lapack.dpbtrf(_covariance_bands(ar, ma, n), lower=1, overwrite_ab=1)
    if failed:
        # Rounding causes this at a multiple unit root. Large errors turn the search back.
        return np.full(n, 1e3), 0.0
    errors, _ = lapack.dtbtrs(factor, filtered, "L", "N", "N", 1)
    return errors, 2 * float(np.log(factor[0]).sum())


def _covariance_bands(ar: list[float], ma: list[float], n: int) -> Floats:
    """Covariances of the filtered series, for unit noise: entry [h, t] pairs t with t + h."""
    p, q = len(ar), len(ma)
    width = max(p, q) + 1
    weights = np.array([1.0, *(-theta for theta in ma)])
    impulse: list[float] = []
    for j, weight in enumerate(weights):
        impulse.append(weight + sum(phi * impulse[j - lag] for lag, phi in enumerate(ar[:j], 1)))
    between_filtered, raw_with_filtered = np.zeros((2, width))
    between_filtered[: q + 1] = np.correlate(weights, weights, "full")[q:]
    raw_with_filtered[: q + 1] = np.correlate(weights, impulse, "full")[q:]

    # γ(h) − Σ φᵢ γ(|h − i|) is the covariance of a raw value with a filtered one h later.
    system = np.eye(p + 1)
    for h in range(p + 1):
        for lag, phi in enumerate(ar, 1):
            system[h, abs(h - lag)] -= phi
    between_raw = lapack.dgesv(system, raw_with_filtered[: p + 1])[2]

    bands = np.empty((width, n), order="F")
    bands[:] = between_filtered[:, np.newaxis]
    for t in range(p):
        bands[:, t] = raw_with_filtered
        bands[: p - t, t] = between_raw[: p - t]
    return bands
