"""Intervals that read the variance of the mean from a fitted ARMA model.

Both are from Chun, "A study on the improvement of the batch-means method in simulation analysis".
"""

import dataclasses
import math
import re
from collections.abc import Iterable
from typing import Any

from desim import _checks
from desim._estimate import Estimate, Floats
from desim.estimators.arma_fit import ArmaFit, fit_arma, ljung_box
from desim.estimators.t_interval import t_interval
from desim.estimators.textbook_parts import is_constant, means_of_batches, require

Order = str | tuple[int, int]

# The Ljung–Box test on ten lags needs a few more values than that.
LEAST_BATCHES = 16
# As the paper advises, a very long run starts from larger batches to save work.
MOST_BATCHES = 2**17
HIGHEST_ORDER = 3
ARMA_ORDERS = [(p, q) for p in (1, 2, 3) for q in (0, 1, 2)]


@dataclasses.dataclass(frozen=True)
class _Attempt:
    """The model fitted at one batch size. `failure` is None if it passed."""

    batch_size: int
    batches: int
    failure: str | None
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    noise_variance: float = math.nan
    ljung_box: float = math.nan
    p_value: float = math.nan
    variance: float = math.nan
    df: float = math.nan


def bss(
    values: Floats,
    confidence: float,
    *,
    order: Order = "arma11",
    selection: str = "first",
    level: float = 0.01,
    batch_sizes: Iterable[int] | None = None,
) -> Estimate:
    """Batch only until a small ARMA model fits the batch means, then use that model's variance.

    `batch_sizes` are 1, 2, 4, ... by default, while 16 batches remain. A size passes if the
    Ljung–Box test at `level` accepts its fit. `selection` takes the "first" size that passes,
    the one with the "min" test statistic, or the "last", searching from the largest down.

    With k batches, V = σ²(1 − Σθ)²/(k (1 − Σφ)²), which is the paper's equation (6). It has
    max(1, min(k/b, k) − p − q − 1) degrees of freedom, where b is V over the variance that
    independent batch means would give. `details["tried"]` lists each size and why it failed.
    If none passes, the interval has no bounds.
    """
    p, q = _parse_order(order)
    _checks.choice("selection", selection, ("first", "min", "last"))
    level = _check_level(level)
    require("bss", len(values), LEAST_BATCHES)
    sizes = _candidate_sizes(batch_sizes, len(values))
    shared: dict[str, Any] = {"confidence": confidence, "method": "bss", "n": len(values)}
    if is_constant(values):
        return t_interval(values[0], 0.0, 1, **shared, order=(p, q), batch_size=None, tried=[])

    attempts = []
    for size in reversed(sizes) if selection == "last" else sizes:
        attempts.append(_attempt(values, size, p, q, level))
        if attempts[-1].failure is None and selection != "min":
            break
    shared |= {"order": (p, q), "tried": [dict(vars(each)) for each in attempts]}

    passed = [each for each in attempts if each.failure is None]
    if not passed:
        none_fits = (
            f"No batch size from {sizes[0]:,} to {sizes[-1]:,} gives batch means that "
            f"{_name(p, q)} fits, so there is no interval. Run longer, or use the method 'auto'."
        )
        return t_interval(values.mean(), math.inf, 1, **shared, notes=[none_fits], batch_size=None)
    best = min(passed, key=lambda each: each.ljung_box)
    figures = {k: v for k, v in vars(best).items() if k not in ("failure", "variance", "df")}
    return t_interval(
        values.mean(), best.variance, best.df, **shared, notes=_warnings(best.df), **figures
    )


def arma(
    values: Floats, confidence: float, *, order: Order | None = None, level: float = 0.01
) -> Estimate:
    """Schriber and Andrews' ARMA representation of the unbatched series (Chun, section 2).

    With c = (1 − Σθ)²/(1 − Σφ)², Var(mean) = σ²c/n, on n/c − p − q − 1 degrees of freedom, kept
    between 1 and n − p − q − 1. Unless `order` is given, BIC chooses p from 1 to 3 and q from 0
    to 2, in place of Gray, Kelley and McIntire's D statistic. If the Ljung–Box test at `level`
    rejects the fit, the interval comes with a warning.
    """
    given = None if order is None else _parse_order(order)
    level, n = _check_level(level), len(values)
    require("arma", n, LEAST_BATCHES)
    shared: dict[str, Any] = {"confidence": confidence, "method": "arma", "n": n}
    if is_constant(values):
        return t_interval(values[0], 0.0, 1, **shared)

    p, q = given or _best_order(values)
    fit = fit_arma(values, p, q)
    statistic, p_value = ljung_box(fit)
    df = max(1.0, n / max(fit.gain, 1.0) - p - q - 1)
    notes = _warnings(df)
    if failure := _failure(fit, p_value, level):
        notes.append(
            f"{_name(p, q)} does not fit: {failure}. The interval is not to be trusted; "
            "use the method 'bss' or 'auto'."
        )
    return t_interval(
        values.mean(),
        fit.noise_variance * fit.gain / n,
        df,
        **shared,
        notes=notes,
        order=(p, q),
        ar=fit.ar,
        ma=fit.ma,
        noise_variance=fit.noise_variance,
        ljung_box=statistic,
        p_value=p_value,
    )


def _best_order(values: Floats) -> tuple[int, int]:
    """Step from the best AR model to neighbouring orders, while BIC falls.

    Trying all nine takes several times as long, since needless parameters converge slowly.
    For a very long run, the last values are enough to choose the order.
    """
    if not is_constant(values[-MOST_BATCHES:]):
        values = values[-MOST_BATCHES:]

    def rank(order: tuple[int, int]) -> tuple[bool, float]:
        bic = sum(order) * math.log(len(values)) - 2 * fits[order].log_likelihood
        return _has_vanishing_variance(fits[order]), bic

    fits: dict[tuple[int, int], ArmaFit] = {}
    untried = [(p, q) for p, q in ARMA_ORDERS if q == 0]
    while untried:
        fits |= {order: fit_arma(values, *order) for order in untried}
        best = min(fits, key=rank)
        untried = [each for each in ARMA_ORDERS if each not in fits and math.dist(each, best) < 2]
    return best


def _attempt(values: Floats, size: int, p: int, q: int, level: float) -> _Attempt:
    count = len(values) // size
    if count < LEAST_BATCHES:
        return _Attempt(size, count, f"the test of fit needs {LEAST_BATCHES} batches")
    means = means_of_batches(values, size) if size > 1 else values
    if is_constant(means):
        return _Attempt(size, count, "the batch means are all equal")
    fit = fit_arma(means, p, q)
    statistic, p_value = ljung_box(fit)
    variance = fit.noise_variance * fit.gain / count
    inflation = variance / (float(means.var(ddof=1)) / count)
    return _Attempt(
        batch_size=size,
        batches=count,
        failure=_failure(fit, p_value, level),
        ar=fit.ar,
        ma=fit.ma,
        noise_variance=fit.noise_variance,
        ljung_box=statistic,
        p_value=p_value,
        variance=variance,
        df=max(1.0, count / max(inflation, 1.0) - p - q - 1),
    )


def _failure(fit: ArmaFit, p_value: float, level: float) -> str | None:
    if _has_vanishing_variance(fit):
        return "the moving-average part has a unit root, which would give the interval no width"
    if p_value < level:
        return f"the residuals are correlated (Ljung-Box p = {p_value:.2g}, below {level:g})"
    return None


def _has_vanishing_variance(fit: ArmaFit) -> bool:
    """In short series the likelihood often peaks at exactly Σθ = 1, where equation (6) gives 0."""
    return 1 - sum(fit.ma) < 1 / len(fit.residuals)


def _warnings(df: float) -> list[str]:
    if df > 1:
        return []
    return ["The run is too short for how slowly it varies, so the interval is rough. Run longer."]


def _candidate_sizes(batch_sizes: Iterable[int] | None, n: int) -> list[int]:
    if batch_sizes is None:
        doubling = (2**power for power in range(n.bit_length()))
        return [size for size in doubling if LEAST_BATCHES <= n // size <= MOST_BATCHES]
    if isinstance(batch_sizes, str) or not isinstance(batch_sizes, Iterable):
        raise TypeError(f"batch_sizes must be a list such as [1, 2, 4], got {batch_sizes!r}.")
    sizes = sorted({_checks.whole("each of batch_sizes", s, at_least=1) for s in batch_sizes})
    if not sizes:
        raise ValueError("batch_sizes is empty. Give a list such as [1, 2, 4], or leave it out.")
    return sizes


def _check_level(level: float) -> float:
    """Zero is allowed: the paper's rule "1st.α00" accepts any fit."""
    return (
        0.0 if _checks.number("level", level) == 0 else _checks.share("level", level, example=0.01)
    )


def _parse_order(order: Order) -> tuple[int, int]:
    parts: Any = order
    if isinstance(order, str):
        spelt = re.fullmatch(r"ar(\d)|(?:arma)?(\d)(\d)", re.sub(r"[\s(),_-]", "", order.lower()))
        parts = spelt and (int(spelt[1] or spelt[2]), int(spelt[3] or 0))
    if not isinstance(parts, tuple | list) or len(parts) != 2:
        raise ValueError(f"order must be 'ar1', 'ar2', 'arma11' or a pair (p, q), got {order!r}.")
    p, q = (_checks.whole("order", each, at_least=0) for each in parts)
    if max(p, q) > HIGHEST_ORDER:
        raise ValueError(f"order must have p and q of at most {HIGHEST_ORDER}, got {order!r}.")
    return p, q


def _name(p: int, q: int) -> str:
    return f"ARMA({p},{q})" if q else f"AR({p})"
