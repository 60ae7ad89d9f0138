"""Rates of arrival in the time slices of a period, and whether the counts look Poisson."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, ndtri, stdtrit

from desim._estimate import Floats
from desim.estimators.fitting.goodness import chi_square_tail

Mask = NDArray[np.bool_]

# Where so many arrivals are to be expected, the chance of none is 1%.
_SURELY_SOME = math.log(100)
DISPERSION_LEVEL = 0.004
LEAST_DF = 4


@dataclass(frozen=True)
class Counts:
    """The arrivals in each period (row) and slice (column). Only `observed` cells count.

    `starts` numbers the first slice of each row from time 0. `gaps` marks the cells that were left
    out between two arrivals, and not at an end of the record.
    """

    cells: NDArray[np.intp]
    observed: Mask
    starts: Floats
    gaps: Mask

    @property
    def totals(self) -> NDArray[np.intp]:
        return (self.cells * self.observed).sum(axis=0)

    @property
    def periods(self) -> NDArray[np.intp]:
        return self.observed.sum(axis=0)

    @property
    def means(self) -> Floats:
        return self.totals / np.maximum(self.periods, 1)

    def merged(self, size: int) -> "Counts":
        """With every `size` slices as one, which is observed if all its busy slices are."""
        shape = len(self.cells), -1, size
        observed = (self.observed | (self.totals == 0)).reshape(shape).all(axis=2)
        gaps = np.asarray(self.gaps.reshape(shape).all(axis=2))
        return Counts(self.cells.reshape(shape).sum(axis=2), observed, self.starts, gaps)


def count(records: Sequence[Floats], slices: int, day: int) -> Counts:
    """Count times that are measured in slices, and leave out what the records do not cover.

    That is a silence in which arrivals were to be expected, if it lies at an end of a record or
    lasts for at least `day` slices.
    """
    # The records are laid end to end, each in whole periods.
    parts, starts, firsts = [], [], [0]
    for record in records:
        # A time on a boundary belongs to the later slice, whatever division has done to it.
        part = np.sort(record) + 1e-7
        rows = np.arange(part[0] // slices, part[-1] // slices + 1) * slices
        parts.append(part - rows[0] + firsts[-1])
        starts.append(rows)
        firsts.append(firsts[-1] + len(rows) * slices)
    times = np.concatenate(parts)
    flat = np.bincount(times.astype(int), minlength=firsts.pop())
    cells, empty = flat.reshape(-1, slices), flat == 0

    # Each run is one busy cell, or as many empty ones as follow each other in a record.
    begins = np.append(True, ~(empty[1:] & empty[:-1]))
    begins[firsts] = True
    run = np.cumsum(begins) - 1
    outer = np.isin(run, run[[*firsts, *np.subtract(firsts, 1)]]) & empty
    is_long = empty & (np.bincount(run)[run] >= day)
    # Each busy cell is one more chance for a long silence to follow.
    limits = np.where(is_long, _SURELY_SOME + math.log(np.count_nonzero(flat)), math.inf)
    limits[outer] = _SURELY_SOME

    def without(lost: Mask) -> Counts:
        gaps = (lost & empty & ~outer).reshape(cells.shape)
        return Counts(cells, ~lost.reshape(cells.shape), np.concatenate(starts), gaps)

    lost = np.zeros(len(flat), dtype=bool)
    while True:
        # Each gap that is left out raises the rates, which may show up another.
        expected = np.bincount(run, np.resize(without(lost).means, len(flat)))[run]
        if not (found := (expected > limits) & ~lost).any():
            break
        lost |= found

    breaks = np.searchsorted(times, [*firsts, *np.flatnonzero(lost)])
    partial = _covered_in_part(times, np.unique(breaks % len(times)), without(lost))
    return without(lost | partial.ravel())


def _covered_in_part(times: Floats, breaks: NDArray[np.intp], counts: Counts) -> Mask:
    """The cells in which recording starts or stops, if other periods are busy in their other part.

    Recording starts with each of `times[breaks]`, and stops with the time before.
    """
    slices = counts.cells.shape[1]
    phases, partial = np.sort(times % slices), np.zeros(counts.cells.shape, dtype=bool)
    for edges, is_end in ((times[breaks], False), (times[breaks - 1], True)):
        rows, columns = np.divmod(edges.astype(int), slices)
        near = np.searchsorted(phases, edges % slices + (1e-8 if is_end else -1e-8))
        beyond = np.abs(np.searchsorted(phases, columns + is_end) - near)
        is_cut = beyond > _SURELY_SOME * (counts.periods[columns] - 1)
        partial[rows[is_cut], columns[is_cut]] = True
    # A part of a slice tells more than nothing.
    return partial & (counts.observed & ~partial).any(axis=0)


class Dispersion(NamedTuple):
    """The counts' variance over a Poisson's, and the chance of so much or more. NaN if unknown."""

    ratio: float
    p_value: float

    @property
    def is_high(self) -> bool:
        return self.ratio > 1.2 and self.p_value < DISPERSION_LEVEL

    @property
    def is_low(self) -> bool:
        return self.ratio < 0.7 and self.p_value > 1 - DISPERSION_LEVEL / 2


def dispersion(counts: Counts) -> Dispersion:
    """Pearson's statistic for the same slice in different periods, summed over the slices."""
    used = (counts.totals > 1) & (counts.periods > 1)
    n, k = 1.0 * counts.totals[used], counts.periods[used]
    df, statistic = float(np.sum(k - 1)), float(_pearson(counts)[used].sum())
    # These cumulants are exact for n arrivals that fall at random into k periods.
    variance = np.sum(2 * (k - 1) * (n - 1) / n)
    third = np.sum(4 * (k - 1) * (n - 1) * (2 * n + k - 6) / n**2)
    if df < LEAST_DF or not third:
        return Dispersion(math.nan, math.nan)
    return Dispersion(statistic / df, chi_square_tail(statistic, df, variance, third))


def _pearson(counts: Counts) -> Floats:
    squares = ((counts.cells - counts.means) ** 2 * counts.observed).sum(axis=0)
    return squares / np.where(counts.totals, counts.means, 1)


def mean_limits(counts: Counts, confidence: float, *, widened: bool) -> tuple[Floats, Floats]:
    """Garwood's exact limits for each slice's mean count.

    If `widened`, arrivals count as clumps, of a size that gives the width of a t interval.
    """
    tail, periods = (1 - confidence) / 2, counts.periods
    clump = np.ones(len(periods))
    if widened:
        df = np.maximum(periods - 1, 1)
        clump = np.maximum(_pearson(counts) / df * (stdtrit(df, tail) / ndtri(tail)) ** 2, 1)
    clumps, scale = counts.totals / clump, clump / np.maximum(periods, 1)
    low = np.where(clumps, gammaincinv(np.where(clumps, clumps, 1), tail), 0)
    return low * scale, np.where(periods, gammaincinv(clumps + 1, 1 - tail) * scale, math.inf)
