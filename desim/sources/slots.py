"""An output's records, summed by slots of time such as hours."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from desim._estimate import Floats
from desim.sources.base import Records, Run
from desim.sources.pacing import AroundRun, join_records

NOTHING = Records(np.empty(0), np.empty(0))
MOST_SLOTS, MOST_SLOTS_BEFORE_FOLDING = 2_016, 2_000_000
_MOST_ROWS = 256
# In slots. It keeps 0.3 in the fourth slot of width 0.1.
_ROUNDING = 1e-9
_TIME_SLICE_SECONDS = 0.02


def common_period(periods: Iterable[float]) -> float | None:
    """The least common multiple, or the longest period if they seldom line up."""
    common = None
    for period in sorted(periods, reverse=True):
        ratio = Fraction((common or period) / period).limit_denominator(60)
        fits = math.isclose(ratio, (common or period) / period, rel_tol=1e-9)
        common = (common or period) * (ratio.denominator if fits else 1)
    return common


def slots_in(period: float, width: float) -> int:
    count = round(period / width)
    if not math.isclose(count * width, period, rel_tol=_ROUNDING):
        raise ValueError(
            f"by_time={width:g} does not divide the period of {period:g}, over which the run is "
            f"folded. Give a width that does, such as "
            f"by_time={period / math.ceil(period / width):g}."
        )
    return checked_count(count, width)


def checked_count(count: int, width: float, most: int = MOST_SLOTS) -> int:
    if count > most:
        raise ValueError(
            f"by_time={width:g} gives {count:,} rows or more, and the most is {MOST_SLOTS:,}. It "
            "is the width of each, so give a larger one, or a period to fold the run over."
        )
    return count


class Stretches(NamedTuple):
    """A level holds each value, with its weight, from one bound to the next."""

    bounds: Floats
    values: Floats
    weights: Floats

    @property
    def lengths(self) -> Floats:
        return np.diff(self.bounds) * self.weights


class Path:
    """Turns a level's records into stretches, of which none is before the time `start`."""

    def __init__(self, start: float = 0.0) -> None:
        self._since, self._value, self._weight = start, 0.0, 1.0

    def extend(self, records: Records, now: float | None = None) -> Stretches:
        """Up to `now`, or else up to the last record."""
        times = np.concatenate(([self._since], () if records.times is None else records.times))
        bounds = np.maximum(np.append(times, times[-1] if now is None else now), self._since)
        given = np.ones(len(records.values)) if records.weights is None else records.weights
        values, weights = np.append(self._value, records.values), np.append(self._weight, given)
        self._since, self._value, self._weight = bounds[-1], values[-1], weights[-1]
        return Stretches(bounds, values, weights)


class Slots:
    """A total and a weight in each slot. The weight is a tally's count, or else the time."""

    def __init__(self, width: float) -> None:
        self._width = width
        self._sums = np.zeros((2, 0))
        # A long run keeps a row for so many periods together.
        self._per_period, self.periods_per_row = 1, 1

    def add_points(self, times: Floats, amounts: Floats, weight: float) -> None:
        self._add(np.floor(times / self._width + _ROUNDING).astype(np.intp), amounts, weight)

    def add_stretches(self, stretches: Stretches) -> None:
        bounds, lengths = stretches.bounds, stretches.lengths
        first = math.floor(bounds[0] / self._width + _ROUNDING)
        stop = math.ceil(bounds[-1] / self._width - _ROUNDING)
        checked_count(stop - first, self._width, MOST_SLOTS_BEFORE_FOLDING)
        slots = np.arange(first, stop)
        cuts = np.concatenate((bounds[:1], slots[1:] * self._width, bounds[-1:]))
        totals, weights = (
            np.diff(np.interp(cuts, bounds, np.append(0.0, each.cumsum())))
            for each in (stretches.values * lengths, lengths)
        )
        self._add(slots, totals, weights)

    def _add(self, slots: np.ndarray, totals: Floats, weights: Floats | float) -> None:
        if not len(slots):
            return
        period, place = np.divmod(slots, self._per_period)
        places = period // self.periods_per_row * self._per_period + place
        size = checked_count(int(places.max()) + 1, self._width, MOST_SLOTS_BEFORE_FOLDING)
        if size > self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, size - self._sums.shape[1])))
        self._sums[0, :size] += np.bincount(places, totals)
        self._sums[1, :size] += np.bincount(places, np.broadcast_to(weights, len(places)))

    def rows(self, per_period: int, count: int = 0) -> Floats:
        """Totals and weights, with a column for each slot of a period and at least `count` rows."""
        size = per_period * max(count, -(-self._sums.shape[1] // per_period))
        return np.pad(self._sums, ((0, 0), (0, size - self._sums.shape[1]))).reshape(
            2, -1, per_period
        )

    def compact(self, per_period: int, periods: float) -> None:
        """Keep the memory bounded in a run that is so many periods long."""
        while periods > _MOST_ROWS * self.periods_per_row:
            pairs = self.rows(2 * per_period)
            self._sums = (pairs[:, :, :per_period] + pairs[:, :, per_period:]).reshape(2, -1)
            self._per_period, self.periods_per_row = per_period, 2 * self.periods_per_row


class Timed(AroundRun):
    """A run that gives its tallies the time of their slot, by pausing where each slot ends."""

    def __init__(self, run: Run, width: float) -> None:
        self._run, self._width = run, width

    @property
    def now(self) -> float:
        return self._run.now

    def advance(self, until: float) -> Mapping[str, Records]:
        deadline, pieces = time.monotonic() + _TIME_SLICE_SECONDS, defaultdict(list)
        while True:
            start = self.now
            edge = (math.floor(start / self._width + _ROUNDING) + 1) * self._width
            for name, records in self._run.advance(min(edge, until)).items():
                if records.times is None:
                    records = Records(records.values, np.full(len(records.values), start))
                pieces[name].append(records)
            if self.now >= until or self.ended or time.monotonic() > deadline:
                return {name: join_records(each) for name, each in pieces.items()}
