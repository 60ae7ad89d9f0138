"""Student's t interval, which is the last step of every textbook method."""

import math
from collections.abc import Iterable
from typing import Any

from scipy.special import stdtrit

from desim._estimate import Estimate, Floats


def t_quantile(confidence: float, df: float) -> float:
    """The two-sided critical value of Student's t. `df` may be fractional or infinite."""
    return -float(stdtrit(df, (1 - confidence) / 2))


def edgeworth_shift(skewness: float, confidence: float) -> float:
    """How many standard errors a mean's skewness moves the quantiles of its t statistic."""
    z = t_quantile(confidence, math.inf)
    return min(abs(skewness), 1.0) * (2 * z * z + 1) / 6


def t_interval(
    value: float,
    variance: float,
    df: float,
    *,
    confidence: float,
    method: str,
    n: int,
    notes: Iterable[str] = (),
    **details: Any,
) -> Estimate:
    """value ± t √variance, on `df` degrees of freedom. An infinite variance has no bounds."""
    standard_error = math.sqrt(variance)
    half_width = t_quantile(confidence, df) * standard_error
    return Estimate(
        value=float(value),
        low=float(value - half_width),
        high=float(value + half_width),
        confidence=confidence,
        method=method,
        n=n,
        notes=tuple(notes),
        details={"standard_error": standard_error, "df": df, **details},
    )


def student(values: Floats, confidence: float) -> Estimate:
    """mean ± t · s / √n, with n − 1 degrees of freedom.

    Exact for independent normal values. It covers too seldom when n is small and the values
    are skewed (Lee, "Simulation output data analysis techniques", equation 9.5).
    """
    n = len(values)
    if n < 2:
        return unbounded(float(values[0]) if n else math.nan, confidence, "iid", n)
    is_constant = values.min() == values.max()
    mean = float(values[0] if is_constant else values.mean())
    std = 0.0 if is_constant else float(values.std(ddof=1))
    return t_interval(mean, std * std / n, n - 1, confidence=confidence, method="iid", n=n, std=std)


def unbounded(value: float, confidence: float, method: str, n: int) -> Estimate:
    """An estimate with an infinite interval, for when there are too few data to give limits."""
    return Estimate(
        value=value, low=-math.inf, high=math.inf, confidence=confidence, method=method, n=n
    )
