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
    """Return how many observations to cut as warm-up, by White's MSER-5 rule.

    `data` is one series, or one for each replication, which are averaged first. With Z the k
    means of batches of five, the rule cuts the d batches that minimise
    Σ(Zⱼ − Z̄)²/(k − d)², where the sum and Z̄ take only the batches that are kept. It looks no
    further than half of the run, and warns if it would cut that much.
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
    """Return Welch's moving average. Plot it, and cut where it levels off.

    `data` holds one series for each replication, or a single one. Their average is smoothed
    over `window` values on either side, or as many as there are near the start. For runs of m
    values the result has m − `window`; `window` is m/20 by default.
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
    reach = np.minimum(centres, window)
    return values.mean() + (sums[centres + reach + 1] - sums[centres - reach]) / (2 * reach + 1)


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
