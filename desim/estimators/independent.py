"""The textbook interval for the mean of independent values."""

import math

from scipy.special import stdtrit

from desim._estimate import Estimate, Floats


def t_quantile(confidence: float, df: float) -> float:
    """The two-sided critical value of Student's t. `df` may be fractional or infinite."""
    return -float(stdtrit(df, (1 - confidence) / 2))


def edgeworth_shift(skewness: float, confidence: float) -> float:
    """How many standard errors a mean's skewness moves the quantiles of its t statistic."""
    z = t_quantile(confidence, math.inf)
    return min(abs(skewness), 1.0) * (2 * z * z + 1) / 6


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
    deviation = 0.0 if is_constant else float(values.std(ddof=1))
    half_width = t_quantile(confidence, n - 1) * deviation / math.sqrt(n)
    return Estimate(
        value=mean,
        low=mean - half_width,
        high=mean + half_width,
        confidence=confidence,
        method="iid",
        n=n,
        details={"std": deviation, "df": n - 1},
    )


def unbounded(value: float, confidence: float, method: str, n: int) -> Estimate:
    """The estimate from too few data to bound anything."""
    return Estimate(
        value=value, low=-math.inf, high=math.inf, confidence=confidence, method=method, n=n
    )
