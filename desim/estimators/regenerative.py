"""The regenerative method: cut a run where it starts afresh, into independent cycles."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike, NDArray

from desim import _checks
from desim._estimate import Estimate, Floats
from desim.estimators.t_interval import t_interval
from desim.estimators.transient import observations_to_cut

FEW_CYCLES = 30
LARGE_UNFINISHED_SHARE = 0.2


def regenerative(
    values: Floats,
    confidence: float,
    *,
    cycle_starts: ArrayLike | None = None,
    jackknife: bool = False,
    warmup: int | str = 0,
) -> Estimate:
    """Estimate the mean as R = ΣZ/ΣL, from the sums Z and lengths L of k complete cycles.

    `cycle_starts` gives the positions, from 0, at which cycles begin, or is a mask of them. By
    default a cycle begins at each zero, which is right for the waits of a single-server queue.
    Values before the first start and from the last start on belong to no complete cycle; a
    start equal to the number of values closes the last one.

    The classical interval is R ± t(k − 1) S/(L̄√k), with S the standard deviation of Z − RL.
    The jackknife gives a t interval on the values kR − (k − 1)Rᵢ, where Rᵢ leaves out cycle i.
    Source: Lee, "Simulation output data analysis techniques", equations 9.9 to 9.13.
    """
    jackknife = _checks.flag("jackknife", jackknife)
    starts = (
        np.flatnonzero(values == 0) if cycle_starts is None else _positions(cycle_starts, values)
    )
    cut, on_warmup = observations_to_cut(warmup, [values])
    starts = starts[starts >= cut]
    cycles = len(starts) - 1
    if cycles < 2:
        raise ValueError(
            f"Method 'regenerative' needs at least 2 complete cycles, got {max(cycles, 0)}. "
            "A cycle begins at each value of zero, unless cycle_starts gives the positions."
        )

    sums = np.add.reduceat(values[: starts[-1]], starts[:-1])
    lengths = np.diff(starts)
    value = sums.sum() / lengths.sum()
    residuals = sums - value * lengths
    if jackknife:
        # kR − (k − 1)Rᵢ, rearranged so that no two large numbers are subtracted.
        shifts = (cycles - 1) * residuals / (lengths.sum() - lengths)
        value, variance = value + shifts.mean(), shifts.var(ddof=1) / cycles
    else:
        variance = residuals.var(ddof=1) / (lengths.mean() ** 2 * cycles)

    unfinished = int(len(values) - starts[-1])
    estimate = t_interval(
        value,
        variance,
        cycles - 1,
        confidence=confidence,
        method="regenerative",
        n=len(values),
        notes=[*on_warmup, *_warnings(cycles, unfinished / len(values))],
        jackknife=jackknife,
        cycles=cycles,
        mean_cycle_length=float(lengths.mean()),
        unfinished_observations=unfinished,
    )
    return dataclasses.replace(estimate, warmup=int(starts[0]))


def _warnings(cycles: int, unfinished_share: float) -> list[str]:
    if cycles < FEW_CYCLES:
        return [
            f"Only {cycles} cycles are complete, so the interval is likely too narrow. Run longer."
        ]
    if unfinished_share > LARGE_UNFINISHED_SHARE:
        return [
            f"The last {unfinished_share:.0%} of the run is one unfinished cycle, which the "
            "interval leaves out. The system may have no steady state."
        ]
    return []


def _positions(cycle_starts: ArrayLike, values: Floats) -> NDArray[np.intp]:
    starts, n = np.asarray(cycle_starts), len(values)
    if starts.ndim != 1 or starts.dtype.kind not in "biuf":
        raise TypeError(
            "cycle_starts must be a list of positions, or of True and False for each value, "
            f"got {cycle_starts!r:.80}."
        )
    if starts.dtype == bool:
        if len(starts) != n:
            raise ValueError(
                f"As a mask, cycle_starts needs one entry for each of the {n:,} values, "
                f"got {len(starts):,}."
            )
        return np.flatnonzero(starts)
    wrong = ~((starts >= 0) & (starts <= n) & (starts == np.floor(starts)))
    if wrong.any():
        raise ValueError(
            f"cycle_starts must be whole positions from 0 to {n:,}, got {starts[wrong][0]}."
        )
    positions = starts.astype(np.intp)
    backward = np.flatnonzero(np.diff(positions) <= 0)
    if len(backward):
        before, after = positions[backward[0] : backward[0] + 2]
        raise ValueError(
            f"cycle_starts must increase, got {after} after {before}. "
            "To mark the starts instead of listing them, give True and False."
        )
    return positions
