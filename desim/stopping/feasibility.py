"""Deciding on which side of a limit a mean lies, from replications that come in steps.

See docs/methods/optimization.md.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from desim._estimate import Estimate, Floats
from desim.estimators.differences import ROUNDING
from desim.estimators.replications import LEAST_DF, Spread
from desim.estimators.t_interval import t_quantile, unbounded
from desim.stopping.sequential import REPLICATIONS

METHOD = "repeated"
GROWTH = 1.25
# About half of the risk is spent on this many looks, which is a sixfold growth.
_EARLY_LOOKS = 8
_TAIL_ALLOWANCE = 10.0


@dataclass(frozen=True)
class RepeatedInterval:
    """An interval that holds at every look at once, so a study may stop on what it shows.

    Each end is ever on the wrong side of the true mean with a chance of `risk` at most.
    """

    risk: float
    first: int

    def looks(self, most: int) -> Iterator[int]:
        size, last = float(self.first), 0
        while last < most:
            if int(size) > last:
                yield (last := min(int(size), most))
            size *= GROWTH

    def confidence_at(self, look: int) -> float:
        """The looks' shares of the risk add up to 1."""
        share = _EARLY_LOOKS / ((look + _EARLY_LOOKS) * (look + _EARLY_LOOKS + 1))
        return 1 - 2 * self.risk * share

    def estimate(self, values: Floats) -> Estimate:
        n, mean, confidence = len(values), float(values.mean()), 1 - 2 * self.risk
        if n < 2:
            return unbounded(mean, confidence, METHOD, n)
        level = self.confidence_at(max(math.ceil(math.log(n / self.first, GROWTH) - 1e-9), 0))
        spread = Spread.of([values])
        # So far out in the tail, a sample's skewness is too unsure to shorten either side.
        least = spread.error * t_quantile(level, n - 1)
        below, above = (max(margin, least) for margin in spread.margins(level))
        # An unlucky sample of a skewed output understates its own tail, the more so if it is small.
        lean = float(values.max() + values.min()) - 2 * mean
        unseen = _TAIL_ALLOWANCE * lean * -math.log((1 - level) / 2) / n**1.5
        low, high = mean - below + min(unseen, 0), mean + above + max(unseen, 0)
        return Estimate(value=mean, low=low, high=high, confidence=confidence, method=METHOD, n=n)


def side_of_zero(slack: Estimate, tolerance: float) -> bool | None:
    """Whether the mean is at least 0, or None while it may be `tolerance` or more the other way."""
    if slack.value >= 0:
        return True if slack.low > -tolerance else None
    return False if slack.high < tolerance else None


def is_constant(values: Floats, sides: Sequence[Floats]) -> bool:
    """Whether `values`, which were computed from `sides`, differ by rounding alone."""
    return bool(np.ptp(values) <= ROUNDING * max(np.abs(each).max() for each in sides))


def rests_on_few(sides: Sequence[Floats]) -> bool:
    """Whether a side's spread comes from one or two events, which may be far smaller than most."""
    is_early = len(sides[0]) < REPLICATIONS.constant
    return is_early and any(Spread.of([each]).df < LEAST_DF for each in sides if len(each) > 10)


def may_hide_an_event(
    sides: Sequence[Floats], room: float, risk: float, *, is_share: bool = False
) -> bool:
    """Whether an event too rare to have shown could move a mean, or a gap of two, by `room`.

    The event is taken to be as large as the range that was seen. If nothing has varied, it is of
    size 1 beside a 0 or a 1, and is also waited for as long as `replicate` would.
    """
    n, size = len(sides[0]), max(float(np.ptp(each)) for each in sides)
    if not size:
        seen = {float(each[0]) for each in sides}
        is_zero = 0 in seen or len(seen) < len(sides)
        if not is_share and n < (REPLICATIONS.zero if is_zero else REPLICATIONS.constant):
            return True
        size = float(is_share or seen <= {0, 1})
    # Seeing none has a chance of `risk` at −ln(risk) expected events. Three more cover seeing few.
    return (3 - math.log(risk)) * size > n * room
