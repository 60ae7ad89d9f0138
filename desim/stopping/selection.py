"""Kim and Nelson's fully sequential procedure for selecting the best."""

import math
from dataclasses import dataclass

import numpy as np

from desim._estimate import Floats
from desim.estimators.replications import Spread
from desim.stopping.feasibility import is_constant, may_hide_an_event

# The customary 10 or 20 are too few for a skewed output to show its large values.
FIRST_STAGE = 50
# For normal values, a variance's estimated degrees of freedom are seldom under this share of n − 1.
_LEAST_DF_SHARE = 0.6


def squared_boundary(count: int, df: int, confidence: float) -> float:
    """h² = 2η · df, with η = ((2α / (k − 1))^(−2 / df) − 1) / 2 for k alternatives."""
    risk = 2 * (1 - confidence) / (count - 1)
    return df * math.expm1(-2 * math.log(risk) / df)


def is_first_stage_enough(
    values: Floats, indifference: float, initial: int, confidence: float
) -> bool:
    """Whether the variances can be trusted, which they cannot if rare values dominate them.

    `values` has a row for each alternative. A rival's difference from the leader passes if it
    looks near enough to normal, or if no unseen event could put the rival ahead by the
    indifference.
    """
    (count, n), leader = values.shape, int(values.mean(axis=1).argmax())
    for rival in set(range(count)) - {leader}:
        pair = [values[leader], values[rival]]
        gaps = pair[0] - pair[1]
        least_gap = max(gaps.mean() - 3 * gaps.std() / math.sqrt(n), 0.0)
        if may_hide_an_event(pair, least_gap + indifference, (1 - confidence) / (count - 1)) and (
            is_constant(gaps, pair) or Spread.of([gaps]).df < _LEAST_DF_SHARE * (initial - 1)
        ):
            return False
    return True


@dataclass(frozen=True)
class Drop:
    """The replication after which an alternative was dropped, and whether only for a tie."""

    replication: int
    is_tie: bool


class KimNelson:
    """Drops an alternative once its sum trails a rival's by more than h²S² / (2δ) − δr / 2.

    r counts replications, δ is the indifference and S² the first stage's variance of the two
    alternatives' difference. The margin shrinks to zero, so the procedure ends. If replications
    are normal and the best leads by δ or more, it survives with at least the confidence asked
    for, under common streams too. Larger is better here.
    """

    def __init__(
        self, first_stage: Floats, df: int, indifference: float, confidence: float
    ) -> None:
        """`first_stage` has a row for each alternative. `df` is that of its variances."""
        count = len(first_stage)
        self.done: int = first_stage.shape[1]
        self._indifference = indifference
        scaled = self._scaled(first_stage)
        variances = np.stack([(scaled - row).var(axis=1, ddof=1) for row in scaled])
        self._max_counts = squared_boundary(count, df, confidence) * variances
        self.survivors = list(range(count))
        self.drops: dict[int, Drop] = {}
        self._sums = scaled.sum(axis=1)
        self._screen()

    @property
    def leader(self) -> int:
        return self.survivors[int(self._sums.argmax())]

    @property
    def expected(self) -> int:
        """The replication by which the closest rival would be dropped, if its gap held."""
        place = int(self._sums.argmax())
        gaps = (self._sums[place] - self._sums) / self.done
        return math.ceil(min((self._max_counts[place] / (1 + 2 * gaps)).max(), 2.0**60))

    def extend(self, values: Floats) -> None:
        """Take the survivors' next replications, and screen after each as if it came alone."""
        values = self._scaled(values)
        while values.shape[1] and len(self.survivors) > 1:
            sums = np.cumsum(np.column_stack([self._sums, values]), axis=1)[:, 1:]
            counts = self.done + 1 + np.arange(values.shape[1])
            has_drop = np.zeros(len(counts), bool)
            for place, row in enumerate(sums):
                margins = np.maximum(self._max_counts[place, :place, None] - counts, 0) / 2
                has_drop |= (np.abs(sums[:place] - row) >= margins).any(axis=0)
            step = int(has_drop.argmax()) if has_drop.any() else len(counts) - 1
            self._sums, self.done = sums[:, step], int(counts[step])
            values = values[self._screen(), step + 1 :]

    def _screen(self) -> list[int]:
        """Drop the alternatives that are beaten now, and return the positions of the others."""
        margins = np.maximum(self._max_counts - self.done, 0) / 2
        leads = self._sums - self._sums[:, None]
        # If two are tied when their margin has shrunk to zero, the one named first stays.
        is_beaten = (leads > margins) | np.tril((leads == 0) & (margins == 0), -1)
        kept = []
        for place, alternative in enumerate(self.survivors):
            if is_beaten[place].any():
                is_tie = not leads[place, is_beaten[place]].any()
                self.drops[alternative] = Drop(self.done, is_tie)
            else:
                kept.append(place)
        self.survivors = [self.survivors[place] for place in kept]
        self._sums, self._max_counts = self._sums[kept], self._max_counts[np.ix_(kept, kept)]
        return kept

    def _scaled(self, values: Floats) -> Floats:
        """Subtract the first row, which changes no difference, and divide by the indifference."""
        return (values - values[0]) / self._indifference
