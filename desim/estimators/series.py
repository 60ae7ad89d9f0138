"""What is kept of one output along a long run."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from desim._estimate import Floats
from desim._outputs import Output
from desim.estimators.batching import Batches, Sample

PERCENTILE_SAMPLE = 2**21
HISTOGRAM_SAMPLE = 2**12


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
        last = float(values[-1])
        centre = self.centre if self.n else last
        return Series(
            self.kind,
            self.sample.with_values(values),
            self.squares and self.squares.with_values((values - centre) ** 2),
            centre,
            self.batches.with_values(values),
            self.n + len(values),
            last,
        )

    def with_changes(self, times: Floats, values: Floats, now: float) -> "Series":
        """Add a level's new values with the times at which it took them, and go on to `now`."""
        n = self.n + len(values)
        starts = np.concatenate(([self.batches.length], times))
        starts[1:2] = np.maximum(starts[1:2], starts[0])  # A level made late dates from time 0.
        levels = np.concatenate(([self.last], values))
        last = float(levels[-1])
        centre = self.centre if self.batches.length else last
        return Series(
            self.kind,
            self.sample.extended(now, lambda places: levels[_spell(starts, places)], 4 * n + 64),
            self.squares and _integrated(self.squares, starts, (levels - centre) ** 2, now),
            centre,
            _integrated(self.batches, starts, levels, now),
            n,
            last,
        )

    def with_amounts(self, times: Floats, amounts: Floats, now: float) -> "Series":
        """Add what a counter counted, and go on to `now`."""
        totals = np.concatenate(([0.0], amounts.cumsum()))

        def totals_at(positions: Floats) -> Floats:
            return np.append(totals[np.searchsorted(times, positions[:-1])], totals[-1])

        batches = self.batches.extended(now, totals_at)
        return replace(self, batches=batches, n=self.n + len(amounts))


def _spell(starts: Floats, positions: Floats) -> np.ndarray:
    return np.searchsorted(starts, positions, side="right") - 1


def _integrated(batches: Batches, starts: Floats, levels: Floats, now: float) -> Batches:
    areas = np.concatenate(([0.0], (np.diff(starts) * levels[:-1]).cumsum()))

    def totals_at(positions: Floats) -> Floats:
        spell = _spell(starts, positions)
        return areas[spell] + levels[spell] * (positions - starts[spell])

    return batches.extended(now, totals_at)
