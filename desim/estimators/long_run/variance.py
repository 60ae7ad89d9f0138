"""The standard error of the mean of correlated batch means: a sequential form of Chun's BSS.

The batch size doubles until an ARMA(1,1) model fits, and the model gives the variance of the mean.
The model is white noise plus an AR(1) part, and is fitted to how the batch means' sum of squares
falls at each further doubling. That finds slow correlation under heavy noise, which tests on
the first few lags miss. The models are averaged by their likelihood, so that uncertainty about
a slow component widens the interval. See docs/methods/stopping.md.
"""

import math
from dataclasses import dataclass

import numpy as np

from desim._estimate import Floats
from desim.estimators.t_interval import edgeworth_shift, t_quantile

MOST_CORRELATION = 0.45
MOST_DEVIANCE = 15.0
# A correlation time of T observations has a prior weight of 1 / (1 + T / USUAL_TIME).
# In data too short to show that much, USUAL_TIME shrinks in proportion.
USUAL_TIME = 1000.0
SLOW_ALLOWANCE, SIZE_ALLOWANCE, SKEWNESS_ALLOWANCE = 6.0, 15.0, 4.5
SHIFT = 1.75
_LEVELS = 9

# The models tried: the AR part's correlation time in batches, and its share of the variance.
_times, _shares = np.meshgrid(
    2.0 ** np.arange(-3, 8), [0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.96, 0.99, 1.0]
)
_TIMES, _SHARES = np.append(_times, 1.0), np.append(_shares, 0.0)
# A slow component that carries little of the variance hardly lowers the effective sample size.
_WEIGHTED_TIMES = _TIMES * _SHARES**2
_SLOW_SHARES = _SHARES * (_TIMES >= 2)


def _expected_squares(merged: int) -> Floats:
    """For each level and model, the mean square among `merged` neighbours, for unit variance."""

    def reached(span: Floats) -> Floats:  # The share of its limit that n · Var(mean) has reached.
        return 1 + np.expm1(-span) / span

    spans = 2.0 ** np.arange(_LEVELS)[:, None] / _TIMES
    slow = merged * reached(spans) - reached(merged * spans)
    return 1 - _SHARES + _SHARES * slow / (merged - 1)


_IN_PAIRS = _expected_squares(2)
# The coarsest level has 8 to 15 batches.
_AT_THE_TOP = _expected_squares(12)


@dataclass(frozen=True)
class Fit:
    """A model of `count` batch means, each made of `size` of the finest.

    `error` and `skewness` are the standard error and skewness of the run's mean, and `df` is the
    standard error's degrees of freedom. `effective_size` is the effective sample size: about how
    many nearly independent segments the run holds. `slow_share` is the share of the variance that
    comes from correlation that outlasts a batch.
    """

    size: float
    count: int
    correlation: float
    error: float
    skewness: float
    df: float
    effective_size: float
    slow_share: float

    def margins(self, confidence: float, allowance_scale: float = 1.0) -> tuple[float, float]:
        """The distances from the mean to the lower and the upper confidence limit.

        Stopping on a narrow interval favours runs with little congestion, which underestimate
        both the mean and its standard error. The allowance raises the critical value to make up
        for that, and each of its three terms shrinks as the run grows.
        """
        allowance = (
            SLOW_ALLOWANCE * self.slow_share / max(self.df, 4.0)
            + SIZE_ALLOWANCE / max(self.effective_size, 8.0)
            + SKEWNESS_ALLOWANCE * min(abs(self.skewness), 0.45) ** 2
        )
        critical = t_quantile(confidence, max(self.df, 2.0)) * (1 + allowance_scale * allowance)
        shift = SHIFT * edgeworth_shift(self.skewness, confidence)
        shift = math.copysign(min(shift, 0.75 * critical), self.skewness)
        return self.error * (critical - shift), self.error * (critical + shift)


def fit_batches(means: Floats, observations: float) -> Fit | None:
    """Fit at least 8 batch means that span so many observations. None if they are all equal."""
    scale = float(np.ptp(means))
    if scale == 0:
        return None
    levels = _doublings((means - means.mean()) / scale)
    counts = np.array([len(each) for each in levels])
    squares = np.array([each @ each for each in levels]) * 2.0 ** np.arange(len(levels))
    # What each doubling takes from the sum of squares is nearly an independent chi-square.
    drops = np.maximum(squares - np.append(squares[1:], 0.0), 1e-12 * squares[0])
    dfs = counts - np.append(counts[1:], 1)
    last = max(len(levels) - 2, 0)
    for level, centred in enumerate(levels):
        correlation = _correlation(centred)
        if level < last and correlation > MOST_CORRELATION:
            continue
        log_variances, deviances = _fit_models(drops[level:], dfs[level:])
        if level == last or deviances.min() <= MOST_DEVIANCE:
            break
    count = len(centred)
    weights = _prior(count, observations) * np.exp((deviances.min() - deviances) / 2)
    weights /= weights.sum()
    log_variance = float(weights @ log_variances)
    variance = math.exp(log_variance) / len(means)
    uncertainty = float(weights @ (log_variances - log_variance) ** 2) + 2 / (count - 1)
    effective = count / (1 / 3 + 2 * float(weights @ _WEIGHTED_TIMES))
    if correlation > MOST_CORRELATION:  # No level fits, so the lag-1 correlation sets a cap.
        effective = min(effective, max(count * (1 - correlation) / (1 + correlation), 1.0))
    return Fit(
        size=2**level,
        count=count,
        correlation=correlation,
        error=scale * math.sqrt(variance),
        skewness=_skewness(levels[0], variance),
        df=2 / uncertainty,
        effective_size=effective,
        slow_share=float(weights @ _SLOW_SHARES),
    )


def _doublings(centred: Floats) -> list[Floats]:
    levels = [centred]
    while len(centred) >= 16:
        centred = centred[len(centred) % 2 :]
        centred = (centred[::2] + centred[1::2]) / 2
        levels.append(centred - centred.sum() / len(centred))
    return levels


def _fit_models(drops: Floats, dfs: Floats) -> tuple[Floats, Floats]:
    """Each model's best log variance, and its deviance from a perfect fit."""
    top = len(drops) - 1
    expected = np.vstack((_IN_PAIRS[:top], _AT_THE_TOP[top]))
    log_variances = np.log(drops @ (1 / expected) / dfs.sum())
    misfits = dfs @ np.log(expected) + dfs.sum() * log_variances
    return log_variances, misfits - dfs @ np.log(drops / dfs)


def _prior(count: int, observations: float) -> Floats:
    weights = (count / 2 >= _TIMES) / (1 + _TIMES * max(observations / USUAL_TIME, 7.5) / count)
    weights[-1] = math.e  # No correlation at all.
    return weights + 1e-300


def _correlation(centred: Floats) -> float:
    """The lag-1 autocorrelation, less its first-order bias."""
    raw = float(centred[1:] @ centred[:-1]) / (float(centred @ centred) or 1.0)
    return min(raw + (1 + 3 * raw) / len(centred), 1.0)


def _skewness(finest: Floats, variance: float) -> float:
    """The skewness of the run's mean, judged from the finest batches.

    A run with little congestion has missed the long excursions that make large batches skewed,
    but its small batches still show the skewness.
    """
    squares = finest * finest
    second = float(squares.sum()) / len(finest)
    shape = float(squares @ finest) / len(finest) / second**1.5
    effective = min(max(second / variance, 1.0), len(finest))
    phi = max(_correlation(finest), 0.0)
    return shape / math.sqrt(effective) * (1 + 2 * phi / (1 + phi) ** 2)  # As in a two-state chain.
