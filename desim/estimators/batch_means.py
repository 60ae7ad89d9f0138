"""Three intervals from long batches of one run: plain, overlapping, and Schruben's areas."""

import numpy as np

from desim import _checks
from desim._estimate import Estimate, Floats
from desim.estimators.t_interval import t_interval
from desim.estimators.textbook_parts import look_correlated, means_of_batches, require


def batch_means(
    values: Floats, confidence: float, *, batches: int | None = None, batch_size: int | None = None
) -> Estimate:
    """Treat the means of k batches (20 by default) as independent and normal.

    The interval is mean ± t(k − 1) S/√k, where S is the standard deviation of the batch means.
    It is too narrow unless a batch is much longer than the series' correlation time. Source: Lee,
    "Simulation output data analysis techniques", equation 9.8.
    """
    method = "batch-means"
    count, size = _layout(method, len(values), batches, batch_size, default_batches=20)
    means = means_of_batches(values, size)[:count]
    return t_interval(
        values.mean(),
        means.var(ddof=1) / count,
        count - 1,
        confidence=confidence,
        method=method,
        n=len(values),
        notes=_warnings(means),
        batches=count,
        batch_size=size,
    )


def overlapping_batch_means(
    values: Floats, confidence: float, *, batches: int | None = None, batch_size: int | None = None
) -> Estimate:
    """Meketon and Schmeiser's method: a batch of m values starts at every observation.

    Var(mean) = m Σ(batch mean − mean)² / ((n − m + 1)(n − m)), on 1.5 (n/m − 1) degrees of
    freedom. `batches` is n/m, 20 by default. The bias is that of plain batch means of the
    same size, and the interval's width varies less.
    """
    method, n = "overlapping-batch-means", len(values)
    _, size = _layout(method, n, batches, batch_size, default_batches=20)
    sums = np.concatenate(([0.0], np.cumsum(values - values.mean())))
    deviations = (sums[size:] - sums[:-size]) / size
    return t_interval(
        values.mean(),
        size * np.sum(deviations**2) / ((n - size + 1) * (n - size)),
        1.5 * (n / size - 1),
        confidence=confidence,
        method=method,
        n=n,
        notes=_warnings(deviations[::size]),
        batch_size=size,
    )


def standardized_time_series(
    values: Floats, confidence: float, *, batches: int | None = None, batch_size: int | None = None
) -> Estimate:
    """Schruben's area estimator, on k batches (10 by default) of m values.

    Within a batch, the running sum of deviations from the batch's mean tends to a Brownian
    bridge. With A the sum of those running sums, Var(mean) = 12 ΣA² / ((m³ − m) k n), on k
    degrees of freedom. It needs batches about three times as long as batch means do.
    """
    method, n = "standardized-time-series", len(values)
    count, size = _layout(method, n, batches, batch_size, default_batches=10, least_size=2)
    rows = (values - values.mean())[: count * size].reshape(count, size)
    areas = rows @ ((size - 1) / 2 - np.arange(size))
    return t_interval(
        values.mean(),
        12 * np.mean(areas**2) / ((size**3 - size) * n),
        count,
        confidence=confidence,
        method=method,
        n=n,
        notes=_warnings(rows.mean(axis=1)),
        batches=count,
        batch_size=size,
    )


def _layout(
    method: str,
    n: int,
    batches: int | None,
    batch_size: int | None,
    *,
    default_batches: int,
    least_size: int = 1,
) -> tuple[int, int]:
    """Return the number of batches and their size, from whichever of the two was given."""
    if batch_size is None:
        count = _checks.whole(
            "batches", default_batches if batches is None else batches, at_least=2
        )
        require(method, n, count * least_size, f"observations for batches={count}")
        return count, n // count
    if batches is not None:
        raise ValueError(
            f"Give batches or batch_size, not both: got batches={batches} and "
            f"batch_size={batch_size}. Each follows from the other."
        )
    size = _checks.whole("batch_size", batch_size, at_least=least_size)
    require(method, n, 2 * size, f"observations for batch_size={size}")
    return n // size, size


def _warnings(means: Floats) -> list[str]:
    if not look_correlated(means):
        return []
    return [
        "Neighbouring batch means are correlated, so the interval is likely too narrow. "
        "Use fewer batches, a longer run or a warm-up, or the method 'auto'."
    ]
