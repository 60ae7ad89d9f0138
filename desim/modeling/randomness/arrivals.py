"""Poisson arrivals whose rate varies over time."""

import functools
import itertools
import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from desim import _checks
from desim.modeling.base.timetables import pieces

Draw = Callable[[], float]

_MOST_REJECTIONS = 1_000_000


class Table(NamedTuple):
    """Pieces of constant rate, with the integral of the rate up to each and over a period."""

    starts: list[float]
    rates: list[float]
    reached: list[float]
    total: float
    period: float


class Arrivals:
    def __init__(
        self, rate: Any, period: Any, maximum: Any, end: Any, exponential: Draw, uniform: Draw
    ) -> None:
        period = math.inf if period is None else _checks.number("period", period, above=0)
        self.end = math.inf if end is None else _checks.number("end", end, at_least=0)
        self.table: Table | None = None
        self.exponential = exponential
        if callable(rate):
            if maximum is None:
                raise TypeError("A rate function needs maximum=..., a rate that it never exceeds.")
            maximum = _checks.number("maximum", maximum, above=0)
            self._following = _by_thinning(rate, period, maximum, self.end, exponential, uniform)
        elif maximum is not None:
            raise TypeError("maximum goes only with a rate function. Leave it out.")
        elif isinstance(rate, list | tuple):
            raise TypeError(
                "rate must map each starting time to the rate from then on, as in "
                "{0: 2.0, 60: 5.0}."
            )
        else:
            self.table = _integrated(rate if hasattr(rate, "items") else {0: rate}, period)
            self._following = _by_inversion(self.table, exponential)

    def gap(self, now: float) -> float:
        """The wait for the next arrival."""
        arrival = self._following(now)
        return max(arrival - now, 0.0) if arrival < self.end else math.inf

    def sampler(self, env: Any) -> Draw:
        return lambda: self.gap(env._now)


def periods(rate: Any, period: float | None) -> list[float]:
    """The period of a rate that `Arrivals` has checked, unless it has none or never changes."""
    varies = callable(rate) or (hasattr(rate, "items") and len({x for _, x in rate.items()}) > 1)
    return [float(period)] if period is not None and varies else []


def last_change(rate: Any, period: float | None, end: float | None) -> float:
    """The time from which such a rate stays as it is, or repeats itself. It may be unknown."""
    if callable(rate) and period is None and end is None:
        return math.inf
    starts = dict(rate.items()) if period is None and hasattr(rate, "items") else ()
    return float(max([end or 0, *starts]))


def _integrated(table: Mapping[float, float], period: float) -> Table:
    check = functools.partial(_checks.number, "rate", at_least=0)
    found = pieces("rate", table, period, check, "{0: 2.0, 60: 5.0}")
    starts, rates = [time for time, _ in found], [rate for _, rate in found]
    stops = [*starts[1:], period]
    areas = (rate and rate * (stop - time) for (time, rate), stop in zip(found, stops, strict=True))
    *reached, total = itertools.accumulate(areas, initial=0.0)
    return Table(starts, rates, reached, total, period)


def _by_inversion(table: Table, exponential: Draw) -> Callable[[float], float]:
    """The next arrival is where the integral of the rate has grown by a unit exponential."""
    starts, rates, reached, total, period = table

    def following(now: float) -> float:
        phase = now % period
        piece = bisect_right(starts, phase) - 1
        target = reached[piece] + rates[piece] * (phase - starts[piece]) + exponential()
        origin = now - phase
        if target >= total:
            if total == 0 or period == math.inf:
                return math.inf
            cycles, target = divmod(target, total)
            origin += cycles * period
        piece = bisect_right(reached, target) - 1
        return origin + starts[piece] + (target - reached[piece]) / rates[piece]

    return following


def _by_thinning(
    rate: Callable[[float], float],
    period: float,
    maximum: float,
    end: float,
    exponential: Draw,
    uniform: Draw,
) -> Callable[[float], float]:
    """Candidates come at the maximum rate, and each is kept with probability rate / maximum."""

    def following(now: float) -> float:
        time = now
        for rejections in itertools.count():
            time += exponential() / maximum
            if time >= end:
                break
            value = rate(time % period)
            if not 0 <= value <= maximum:
                raise ValueError(
                    f"The rate must be between 0 and maximum={maximum:g}, got {value} at time "
                    f"{time:g}."
                )
            if uniform() * maximum < value:
                break
            if rejections > _MOST_REJECTIONS and end == math.inf:
                raise ValueError(
                    f"No arrival came between time {now:g} and {time:g}. If the rate stays at "
                    "zero from some time on, give that time as end=..."
                )
        return time

    return following
