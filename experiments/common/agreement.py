"""Tests of whether a published figure agrees with ours.

Each test is two-sided, counts the paper's sampling error as well as ours, and gives the paper
the benefit of its rounding. A figure differs when p < LEVEL. A plain float counts as unrounded.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

LEVEL = 0.01


@dataclass(frozen=True)
class Comparison:
    """`error` is the standard error of `ours`. Arithmetic has none, and no p-value."""

    published: float
    ours: float
    error: float | None
    p_value: float | None
    agrees: bool
    test: str

    @property
    def verdict(self) -> str:
        return "agrees" if self.agrees else "differs"


def exact(published: float, ours: float, *, tolerance: float = 0.0) -> Comparison:
    """For arithmetic. `tolerance` is what the rounding of the paper's inputs can add."""
    agrees = _gap(published, ours) <= tolerance + 1e-9 * abs(published)
    test = "equal up to the paper's rounding" + (" and that of its inputs" if tolerance else "")
    return Comparison(published, float(ours), None, None, bool(agrees), test)


def normal(published: float, ours: float, *, error: float, paper_error: float) -> Comparison:
    """For any two independent, roughly normal estimates with known standard errors."""
    p_value = _two_sided(_gap(published, ours), math.hypot(error, paper_error))
    return _tested(published, ours, error, p_value, "z test on both standard errors")


def mean(
    published: float, sample: ArrayLike, *, paper_n: float, paper_std: float | None = None
) -> Comparison:
    """For the mean of `paper_n` values like those of `sample`, with our spread unless it has one.

    A `paper_n` of 1 stands for a single run, and one of infinity for a theoretical value.
    """
    values = _checked(sample)
    ours, spread = float(values.mean()), float(values.std(ddof=1))
    error = spread / math.sqrt(len(values))
    paper_error = (spread if paper_std is None else paper_std) / math.sqrt(paper_n)
    total, freedom = math.hypot(error, paper_error), len(values) - 1.0
    if paper_std and paper_n > 1:  # Welch and Satterthwaite
        freedom = total**4 / (error**4 / freedom + paper_error**4 / (paper_n - 1) or math.inf)
    p_value = _two_sided(_gap(published, ours), total, freedom or math.inf)
    return _tested(published, ours, error, p_value, "t test on both means' standard errors")


def standard_deviation(published: float, sample: ArrayLike, *, paper_n: float) -> Comparison:
    """For the standard deviation of `paper_n` values like those of `sample`.

    It compares logarithms, with Var(ln S) = (2 / (n − 1) + excess kurtosis / n) / 4.
    """
    values = _checked(sample)
    ours = float(values.std(ddof=1))
    test = "z test on the log standard deviations, allowing for kurtosis"
    nearest = _nearest(published, ours)
    if ours == 0 or nearest <= 0:
        return _tested(published, ours, 0.0, float(nearest == ours), test)
    centred = values - values.mean()
    excess = float(np.mean(centred**4) / np.mean(centred**2) ** 2) - 3
    errors = [math.sqrt(2 / (n - 1) + excess / n) / 2 for n in (len(values), paper_n)]
    p_value = _two_sided(abs(math.log(nearest / ours)), math.hypot(*errors))
    return _tested(published, ours, ours * errors[0], p_value, test)


def proportion(
    published: float, hits: int, trials: int, *, paper_trials: int, scale: float = 1.0
) -> Comparison:
    """For a share of `paper_trials`, such as a coverage. Give `scale=100` for percentages."""
    from scipy.stats import fisher_exact

    share = hits / trials
    theirs = round(_nearest(published, share * scale) / scale * paper_trials)
    if not 0 <= theirs <= paper_trials:
        raise ValueError(f"{published} is no share of {scale:g}. For percentages give scale=100.")
    p_value = fisher_exact([[hits, trials - hits], [theirs, paper_trials - theirs]]).pvalue
    error = scale * math.sqrt(share * (1 - share) / trials)
    return _tested(published, share * scale, error, p_value, "Fisher's exact test of two shares")


def one_draw(published: float, sample: ArrayLike) -> Comparison:
    """For a figure of any distribution, where `sample` repeats all that the paper did to get it.

    The test is its rank among ours. A sample too small for any rank to reach LEVEL gets the
    t test of one more value instead.
    """
    values = _checked(sample)
    if 2 / (len(values) + 1) >= LEVEL:
        return mean(published, values, paper_n=1)
    nearest = _nearest(published, float(np.median(values)))
    beyond = min(np.sum(values <= nearest), np.sum(values >= nearest))
    p_value = min(1.0, 2 * (beyond + 1) / (len(values) + 1))
    error = values.std(ddof=1) / math.sqrt(len(values))
    test = "rank of the paper's figure among our repeats"
    return _tested(published, values.mean(), error, p_value, test)


def _tested(published: float, ours: float, error: float, p_value: float, test: str) -> Comparison:
    if math.isnan(p_value):
        raise ValueError(f"Cannot test {published} against {ours} with standard error {error}.")
    agrees = bool(p_value >= LEVEL)
    return Comparison(published, float(ours), float(error), float(p_value), agrees, test)


def _nearest(published: float, ours: float) -> float:
    """Of the values that round to the published one, the nearest to ours."""
    rounding = getattr(published, "rounding", 0.0)
    return min(max(ours, published - rounding), published + rounding)


def _gap(published: float, ours: float) -> float:
    return abs(ours - _nearest(published, ours))


def _two_sided(gap: float, error: float, freedom: float = math.inf) -> float:
    if error == 0:
        return float(gap == 0)
    tail = (
        special.ndtr(-gap / error) if math.isinf(freedom) else special.stdtr(freedom, -gap / error)
    )
    return float(2 * tail)


def _checked(sample: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(sample, dtype=float)
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise ValueError(f"sample must hold at least two finite numbers in a row, got {values}.")
    return values
