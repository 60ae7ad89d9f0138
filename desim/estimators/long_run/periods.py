"""Batches that span equal lengths of time: whole periods of a cycle, or both parts of a ratio."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from desim._estimate import Estimate, Floats
from desim.estimators.assessment import Assessment
from desim.estimators.long_run import interval
from desim.estimators.long_run.series import Series
from desim.estimators.long_run.variance import fit_batches
from desim.estimators.long_run.warmup import warmup_batches
from desim.estimators.ratios import linearized
from desim.estimators.t_interval import unbounded

LEAST_PERIODS = 16
# The variance is fitted to 8 batches at least, and the first period is cut.
LEAST_FOR_AN_INTERVAL = 9
MOST_CHECKPOINTS = 256
# An output's total and its weight in each batch. The weight is a count, or a length of time.
Sums = tuple[Floats, Floats]


class Checkpoints:
    """Each output's running total and weight, at times that are evenly spaced from `start` on."""

    def __init__(
        self,
        start: float,
        width: float,
        series: Mapping[str, Series],
        controls: Mapping[str, float],
    ) -> None:
        self.most = MOST_CHECKPOINTS
        self._controls: list[Mapping[str, float]] = []
        self.start = start
        self.width = width
        self._rows: list[dict[str, tuple[float, float, float]]] = []
        self.add(series if start else {}, controls if start else {})

    @property
    def next(self) -> float:
        return self.start + len(self._rows) * self.width

    def add(self, series: Mapping[str, Series], controls: Mapping[str, float]) -> None:
        self._controls.append(controls)
        runs = {name: each.batches for name, each in series.items()}
        self._rows.append({name: (x.total, x.length, x.origin) for name, x in runs.items()})
        while len(self._rows) > self.most and len(self._rows) % 2:
            self._rows, self._controls = self._rows[::2], self._controls[::2]
            self.width *= 2

    def controls(self) -> Floats:
        """A row for each batch, and a column for each control variate."""
        names = list(self._controls[-1])
        return np.diff([[row.get(name, 0.0) for name in names] for row in self._controls], axis=0)

    def sums(self, name: str) -> Sums:
        totals, lengths, origins = np.array([row.get(name, (0.0,) * 3) for row in self._rows]).T
        # Differences are taken about the last origin, which keeps the digits of small noise.
        weights = np.diff(lengths)
        return np.diff(totals + (origins - origins[-1]) * lengths) + origins[-1] * weights, weights


def assess_batches(
    parts: list[Sums],
    n: int,
    width: float,
    confidence: float,
    period: float | None,
    has_fine_noise: bool,
    allowance_scale: float = 1.0,
    cuts: bool = True,
) -> Assessment:
    """The mean of one output or the ratio of two, from `n` records in batches of length `width`.

    Whole periods are nearly independent, so far fewer of them do than of ordinary batches.
    """
    count = len(parts[0][0])
    values = values_after(parts)
    cut = 0
    if cuts and count >= LEAST_FOR_AN_INTERVAL and (means := values(0)) is not None:
        # A run's first period is never like the others, and may be much of the run.
        cut = min(max(warmup_batches(means), int(bool(period))), count - 8)
    kept = values(cut) if count else None
    if kept is None or count < LEAST_FOR_AN_INTERVAL:
        estimate = unbounded(math.nan if kept is None else kept.mean(), confidence, "auto", n)
        lack = _too_few(count) if period and count < LEAST_PERIODS else ""
        growth = max(LEAST_PERIODS / max(count, 1), 2)
        return Assessment(estimate, growth, lack or "has too few observations")
    value = float(kept.mean())
    is_constant = np.ptp(kept) <= 10 * interval.ROUNDING * abs(value) * (not has_fine_noise)
    found = interval.around(
        value, None if is_constant else fit_batches(kept, n), (confidence, allowance_scale)
    )
    details = {"time": count * width, "warmup_time": cut * width}
    estimate = Estimate(
        value=value,
        low=found.low,
        high=found.high,
        confidence=confidence,
        method=interval.METHOD,
        n=n,
        warmup=round(n * cut / count),
        details=details | interval.fit_details(found.fit, width),
    )
    # Periods that look independent need not be as many as other batches.
    least_size = min(interval.LEAST_EFFECTIVE_SIZE, allowance_scale * count if period else math.inf)
    assessment = interval.judged(estimate, found, cut / count, least_size)
    assessment = replace(assessment, drifting=assessment.drifting and count >= 4 * LEAST_PERIODS)
    if len(parts) > 1:
        below = linearized(parts[1][0][cut:], parts[1][1][cut:])
        growth = (5 * below.std() / below.mean()) ** 2 / len(below)
        if growth > max(assessment.growth, 1):
            lack = "has a denominator that cannot be told from zero"
            assessment = replace(assessment, growth=growth, shortcoming=lack)
    return with_enough_periods(assessment, count * width, period)


def with_enough_periods(assessment: Assessment, length: float, period: float | None) -> Assessment:
    if period is None:
        return assessment
    count = int(length / period + 1e-9)
    details = {**assessment.estimate.details, "period": period, "periods": count}
    assessment = replace(assessment, estimate=replace(assessment.estimate, details=details))
    if count >= LEAST_PERIODS:
        return assessment
    growth = LEAST_PERIODS / max(count, 1)
    return Assessment(assessment.estimate, growth, _too_few(count))


def _too_few(count: int) -> str:
    return f"spans only {count} of the {LEAST_PERIODS} whole periods that it needs"


def values_after(parts: list[Sums]) -> Callable[[int], Floats | None]:
    """From a cut to values whose mean is the estimate, or to None if that would divide by zero."""

    def after(cut: int) -> Floats | None:
        if not all(weights[cut:].any() for _, weights in parts):
            return None
        first, *second = (linearized(totals[cut:], weights[cut:]) for totals, weights in parts)
        if not second:
            return first
        return linearized(first, second[0]) if second[0].sum() else None

    return after
