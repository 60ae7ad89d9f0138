"""Two classic ways to see where the start-up transient ends: MSER-5 and Welch's moving average."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from desim import _checks
from desim._errors import warn
from desim._estimate import Floats
from desim.estimators.textbook_parts import means_of_batches

MSER_BATCH_SIZE = 5
MSER_LEAST_OBSERVATIONS = 4 * MSER_BATCH_SIZE


def mser5(data: Any) -> int:
    """Choose how many observations to cut as warm-up, by the MSER-5 rule.

    Parameters
    ----------
    data : array_like
        The observations of one run in order, or one such series for each replication.
        Replications are averaged observation by observation, up to the length of the shortest.

    Returns
    -------
    int
        The number of observations to cut from the start of each run. It is a multiple of five,
        and at most half of the run.

    Raises
    ------
    TypeError
        If `data` cannot be read as series of numbers.
    ValueError
        If a series has fewer than 20 observations, is not one-dimensional, or holds a value
        that is not finite.

    Warns
    -----
    StatisticalWarning
        If the rule cuts as much as it may, which is half of the run. The warm-up may not be over.

    See Also
    --------
    welch_average : A smoothed curve from which to choose the warm-up by eye.

    Notes
    -----
    This is White's marginal standard error rule, applied to batches of five observations. With
    batch means Z₁, ..., Zₖ, it cuts the number of batches d, from 0 to k/2, that minimises

        MSER(d) = Σ (Zⱼ − Z̄)² / (k − d)²

    where the sum and the mean Z̄ are over the k − d batches that are kept. The source is White,
    Cobb and Spratt, "A comparison of five steady-state truncation heuristics for simulation".

    Examples
    --------
    The first ten values of this run are far above the rest.

    >>> import desim
    >>> run = [9, 9, 8, 8, 7, 7, 6, 5, 4, 3] + [1, 2] * 20
    >>> desim.mser5(run)
    10
    """
    cut, notes = _mser5(data)
    for note in notes:
        warn(note)
    return cut


def _mser5(data: Any) -> tuple[int, tuple[str, ...]]:
    values = _average_run(data)
    if len(values) < MSER_LEAST_OBSERVATIONS:
        raise ValueError(
            f"MSER-5 needs at least {MSER_LEAST_OBSERVATIONS} observations, got {len(values)}."
        )
    means = means_of_batches(values, MSER_BATCH_SIZE)
    cut = mser_point(means)
    note = "MSER-5 would cut half of the run or more, so the warm-up may not be over. Run longer."
    return cut * MSER_BATCH_SIZE, (note,) if cut == len(means) // 2 else ()


def mser_point(means: Floats) -> int:
    """How many of these values to cut, half at most, to minimise White's MSER statistic."""
    # Sums run from the end, about a late value, so that a huge transient costs no digits.
    backward = (means - means[-1])[::-1]
    kept = np.arange(1.0, len(means) + 1)
    squares = np.cumsum(backward**2) - np.cumsum(backward) ** 2 / kept
    return int(np.argmin((squares / kept**2)[::-1][: len(means) // 2 + 1]))


def welch_average(data: Any, *, window: int | None = None) -> Floats:
    """Compute Welch's moving average, from which to choose a warm-up by eye.

    Plot the result, and cut the observations that come before it levels off.

    Parameters
    ----------
    data : array_like
        One series of observations for each replication, or a single series. Replications are
        averaged observation by observation, up to the length m of the shortest.
    window : int, optional
        The number of values on each side of a point that are averaged with it. It must be less
        than m/2. The default is m/20, rounded down. A larger window gives a smoother curve.

    Returns
    -------
    numpy.ndarray
        The moving average at each of the first m − `window` observations.

    Raises
    ------
    TypeError
        If `data` cannot be read as series of numbers, or `window` is not a whole number.
    ValueError
        If a series is empty, is not one-dimensional or holds a value that is not finite, or if
        `window` is negative or is m/2 or more.

    See Also
    --------
    mser5 : A rule that chooses the warm-up automatically.

    Notes
    -----
    Let Y[i] be the average over the replications of observation i, counted from 0. With
    w = min(i, window), so that the window shrinks near the start, value i of the result is

        (Y[i − w] + ... + Y[i + w]) / (2w + 1)

    The source is Welch, "The statistical analysis of simulation results".

    Examples
    --------
    The average of these two replications is 0, 3, 6, 6, 6, 6.

    >>> import desim
    >>> runs = [[0, 2, 5, 7, 6, 5], [0, 4, 7, 5, 6, 7]]
    >>> desim.welch_average(runs, window=1).round(2).tolist()
    [0.0, 3.0, 5.0, 6.0, 6.0]
    """
    values = _average_run(data)
    length = len(values)
    window = _checks.whole("window", length // 20 if window is None else window, at_least=0)
    if 2 * window >= length:
        raise ValueError(
            f"window must be less than half of the {length:,} observations, got {window}. "
            f"Try {length // 4}."
        )
    sums = np.concatenate(([0.0], np.cumsum(values - values.mean())))
    centres = np.arange(length - window)
    half = np.minimum(centres, window)
    return values.mean() + (sums[centres + half + 1] - sums[centres - half]) / (2 * half + 1)


def observations_to_cut(warmup: int | str, runs: Sequence[Floats]) -> tuple[int, tuple[str, ...]]:
    """Turn a method's `warmup` option, a count or "mser", into a count and any warning on it."""
    if isinstance(warmup, str):
        if warmup.lower() not in ("mser", "mser5", "mser-5"):
            raise ValueError(f"warmup must be a number of observations or 'mser', got {warmup!r}.")
        return _mser5(runs)
    cut, shortest = _checks.whole("warmup", warmup, at_least=0), min(map(len, runs))
    if cut and cut >= shortest:
        raise ValueError(
            f"warmup must be less than the {shortest:,} observations of "
            f"{'the shortest replication' if len(runs) > 1 else 'the run'}, got {cut:,}."
        )
    return cut, ()


def _average_run(data: Any) -> Floats:
    """Average the replications, observation by observation, as far as the shortest goes."""
    shape = "data must be a series of numbers, or one such series for each replication"
    try:
        rows = np.asarray(data) if hasattr(data, "__array__") else list(data)
        several = len(rows) > 0 and np.ndim(rows[0]) > 0
        runs = [np.asarray(run, dtype=float) for run in (rows if several else [rows])]
    except (TypeError, ValueError):
        raise TypeError(f"{shape}, got {data!r:.80}.") from None
    for run in runs:
        if run.ndim != 1 or len(run) == 0:
            raise ValueError(f"{shape}, got a series of shape {run.shape}.")
        if not np.isfinite(run).all():
            position = int(np.argmin(np.isfinite(run)))
            raise ValueError(f"data must be finite, got {run[position]} at position {position}.")
    length = min(map(len, runs))
    return sum((run[:length] for run in runs), np.zeros(length)) / len(runs)
