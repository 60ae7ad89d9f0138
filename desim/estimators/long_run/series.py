"""What is kept of one output along a long run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from desim._estimate import Floats
from desim._outputs import Output
from desim.estimators.long_run.batching import Batches, Sample, sums_before

PERCENTILE_SAMPLE = 2**21
HISTOGRAM_SAMPLE = 2**12
# Differences of a clock's readings round to only a few distinct values.
MOST_ROUNDED_VALUES = 64


def has_fine_noise(sample: Callable[[], Floats], least: float, most: float) -> bool:
    """Whether values that agree to many digits are too varied to differ by rounding alone."""
    return most - least <= 1e-6 * abs(most) and len(np.unique(sample())) > MOST_ROUNDED_VALUES


@dataclass(frozen=True)
class Series:
    """Batches of an output's values, and whatever more its statistics need.

    `n` counts records: observations, changes of a level, or additions to a counter.
    """

    kind: Literal["tally", "level", "counter"]
    sample: Sample
    # Squares are taken about `centre`, which keeps their digits when the mean is large.
    squares: Batches | None
    centre: float = math.nan
    batches: Batches = field(default_factory=Batches)
    n: int = 0
    last: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    # A tally's batches as fine as BSS takes them, if a textbook rule needs that.
    fine: Batches | None = None

    @property
    def has_fine_noise(self) -> bool:
        return has_fine_noise(lambda: self.sample.values[-1024:], self.least, self.most)

    @classmethod
    def empty(cls, kind: Literal["tally", "level", "counter"], outputs: list[Output]) -> "Series":
        statistics = {output.statistic for output in outputs}
        for output in outputs:
            if kind == "counter" and output.statistic != "mean":
                raise ValueError(
                    f"{output.label!r} has no meaning in one long run, where a counter is a rate. "
                    f"Ask for {output.name!r}, or use replicate for the spread of its totals."
                )
        grows = "quantile" in statistics
        sample = Sample(PERCENTILE_SAMPLE if grows else HISTOGRAM_SAMPLE, grows)
        return cls(kind, sample, Batches() if "std" in statistics else None)

    def with_values(self, values: Floats) -> "Series":
        """Add a tally's observations."""
        if not len(values):
            return self
        last, least, most = float(values[-1]), float(values.min()), float(values.max())
        centre = self.centre if self.n else last
        return Series(
            self.kind,
            self.sample.with_values(values),
            self.squares and self.squares.with_values((values - centre) ** 2),
            centre,
            self.batches.about(least, most, len(values)).with_values(values),
            self.n + len(values),
            last,
            min(least, self.least),
            max(most, self.most),
            self.fine and self.fine.about(least, most, len(values)).with_values(values),
        )

    def with_changes(self, times: Floats, values: Floats, now: float) -> "Series":
        """Add a level's new values with the times at which it took them, and go on to `now`."""
        n = self.n + len(values)
        path = _Path(self.batches.length, self.last, times, values)
        last = float(values[-1]) if len(values) else self.last
        centre = self.centre if self.batches.length else last
        least, most = float(values.min(initial=last)), float(values.max(initial=last))
        batches = self.batches.about(least, most, len(values))
        return Series(
            self.kind,
            self.sample.extended(now, path.levels_at, 4 * n + 64),
            self.squares and self.squares.extended(now, path.squared_about(centre).areas_to),
            centre,
            batches.extended(now, path.less(batches.origin).areas_to),
            n,
            last,
            min(least, self.least),
            max(most, self.most),
        )

    def with_amounts(self, times: Floats, amounts: Floats, now: float) -> "Series":
        """Add what a counter counted, and go on to `now`."""

        def totals_at(positions: Floats) -> Floats:
            stops = np.append(np.searchsorted(times, positions[:-1]), len(times))
            return sums_before(amounts, stops)

        batches = self.batches.extended(now, totals_at)
        least = float(amounts.min(initial=self.least))
        return replace(self, batches=batches, n=self.n + len(amounts), least=least, most=math.inf)


@dataclass(frozen=True)
class _Path:
    """A level from `start` on: `initial` at first, then each value from its time."""

    start: float
    initial: float
    times: Floats
    values: Floats

    def levels_at(self, positions: Floats) -> Floats:
        if not len(self.times):
            return np.full(len(positions), self.initial)
        changes = np.searchsorted(self.times, positions, side="right")
        return np.where(changes > 0, self.values[changes - 1], self.initial)

    def areas_to(self, positions: Floats) -> Floats:
        if not len(self.times):
            return self.initial * (positions - self.start)
        period = np.maximum(np.searchsorted(self.times, positions, side="right") - 1, 0)
        areas = np.diff(self.times)
        areas *= self.values[:-1]
        # A level that the model makes late dates its first value from time 0.
        first = max(float(self.times[0]), self.start)
        head = self.initial * (np.minimum(positions, first) - self.start)
        head -= self.values[0] * (first - self.times[0])
        tail = self.values[period] * np.maximum(positions - self.times[period], 0.0)
        return head + sums_before(areas, period) + tail

    def less(self, origin: float) -> "_Path":
        if not origin:
            return self
        return _Path(self.start, self.initial - origin, self.times, self.values - origin)

    def squared_about(self, centre: float) -> "_Path":
        return _Path(
            self.start, (self.initial - centre) ** 2, self.times, (self.values - centre) ** 2
        )
