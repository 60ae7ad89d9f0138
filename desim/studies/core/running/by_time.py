"""Each output by slot of time, from replications or from the periods of one long run."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim.estimators.limits import ENOUGH_VALUES, limits_seen, within
from desim.estimators.long_run.periods import Sums, assess_batches, values_after
from desim.estimators.replications import assess_independent
from desim.estimators.t_interval import unbounded
from desim.reporting import numbers
from desim.reporting.document import ByTime
from desim.reporting.numbers import Wording
from desim.sources.base import Kind, Records
from desim.sources.details import Detail
from desim.sources.parts import Follower
from desim.sources.slots import Slots, Stretches, slots_in
from desim.studies.core.running.readings import Readings


def from_replications(
    readings: Readings, outputs: Iterable[Output], confidence: float
) -> dict[str, ByTime]:
    plan = readings.table.plan
    if plan.by_time is None:
        return {}
    width, per_period = plan.by_time[0], int(readings.detail(Detail.SLOTS_PER_PERIOD).max())
    end = float(readings.detail(Detail.SLOT_END).max())
    clock = Slots(width)
    clock.add_stretches(Stretches(np.array([plan.warmup, end]), np.ones(1), np.ones(1)))
    is_covered = clock.rows(per_period or int(end / width) + 1)[1].any(axis=0)

    def sums(name: str, slot: int) -> Sums:
        totals, weights = (
            readings.detail(what, name, slot) * readings.staffing(name)
            for what in (Detail.SLOT_TOTAL, Detail.SLOT_WEIGHT)
        )
        if readings.has(Detail.COUNTER, name):  # A replication that has ended counts nothing more.
            weights = np.maximum(weights / width, 1.0)
        if plan.antithetic:
            return totals[::2] + totals[1::2], weights[::2] + weights[1::2]
        return totals, weights

    def estimate(parts: list[Sums]) -> Estimate:
        # Replications with nothing in the slot say nothing of its mean, nor of its spread.
        seen = np.any([weights > 0 for _, weights in parts], axis=0)
        values = values_after([(totals[seen], weights[seen]) for totals, weights in parts])(0)
        if values is None or len(values) < 2:
            value = math.nan if values is None else float(values[0])
            return unbounded(value, confidence, "auto", int(seen.sum()))
        return assess_independent(values, confidence, Output("", "")).estimate

    found = {}
    for output in outputs:
        if output.statistic == "mean" and all(
            readings.has(Detail.SLOT_TOTAL, x, 0) for x in output.names
        ):
            # What is recorded at the very end of a run may be alone in its slot.
            slots = [
                slot
                for slot, covered in enumerate(is_covered)
                if covered or readings.detail(Detail.SLOT_TOTAL, output.name, slot).any()
            ]
            rows = {x: _guarded(estimate, [sums(name, x) for name in output.names]) for x in slots}
            wording = readings.glossary.wording(output, is_long_run=False)
            found[output.label] = _slotted(output, wording, width, per_period, rows)
    return found


class ByPeriod:
    """Follows a long run. `shown` is the period that the user gave, which may be the shorter."""

    def __init__(self, width: float, shown: float | None) -> None:
        self._width, self._shown = width, shown
        self._followers: dict[str, Follower] = {}
        self._per_period = 0

    def add(
        self, name: str, kind: Kind, records: Records, now: float, period: float | None
    ) -> None:
        follower = self._followers.setdefault(name, Follower(kind, 0.0, self._width))
        follower.add(records, now)
        if not self._per_period and now >= self._width:
            self._start(period)
        if self._per_period and follower.slots:
            follower.slots.compact(self._per_period, now / (self._per_period * self._width))

    def _start(self, period: float | None) -> None:
        if period is None or self._width >= (self._shown or period):
            raise ValueError(
                f"by_time={self._width:g} needs a longer period to fold one long run over, and "
                f"{'the model declares none' if period is None else f'it is {period:g}'}. Give "
                "period=... or a smaller by_time, or use replicate with until."
            )
        slots_in(self._shown or period, self._width)
        self._per_period = slots_in(period, self._width)

    def found(
        self, outputs: Mapping[Output, Wording], now: float, confidence: float
    ) -> dict[str, ByTime]:
        if not self._per_period:
            return {}
        width, period = self._width, self._per_period * self._width
        shown = slots_in(self._shown or period, width)
        shown = self._per_period if self._per_period % shown else shown

        def rows(name: str) -> tuple[Floats, int]:
            follower = self._followers[name]
            assert follower.slots is not None
            size = follower.slots.periods_per_row
            count = int(now / (period * size) + 1e-9)
            sums = follower.slots.rows(self._per_period, count)[:, :count]
            sums = sums.reshape(2, count, self._per_period // shown, shown).sum(axis=2)
            sums[1] /= width if follower.kind == "counter" else 1.0
            return sums, size

        found = {}
        for output in (each for each in outputs if each.statistic == "mean"):
            tables, sizes = zip(*map(rows, output.names), strict=True)

            def estimate(parts: list[Sums], length: float = period * sizes[0]) -> Estimate:
                count = len(parts[0][0])
                return assess_batches(parts, count, length, confidence, period, False).estimate

            parts = [[(x[0, :, slot], x[1, :, slot]) for x in tables] for slot in range(shown)]
            estimates = {slot: _guarded(estimate, each) for slot, each in enumerate(parts)}
            found[output.label] = _slotted(output, outputs[output], width, shown, estimates)
        return found


def _slotted(
    output: Output, wording: Wording, width: float, per_period: int, slots: Mapping[int, Estimate]
) -> ByTime:
    heading = numbers.titled(wording.label or output.label, wording.unit_name)
    worded = [replace(each, _wording=wording) for each in slots.values()]
    return ByTime(heading, width, per_period * width, [slot * width for slot in slots], worded)


def _guarded(estimate: Callable[[list[Sums]], Estimate], parts: list[Sums]) -> Estimate:
    found, (totals, weights) = estimate(parts), parts[0]
    means = totals[weights > 0] / weights[weights > 0]
    if not len(means):
        return found
    if found.low == found.high and len(means) < min(len(weights), ENOUGH_VALUES):
        return unbounded(found.value, found.confidence, found.method, found.n)
    low, high = limits_seen(means.min(), means.max(), len(means))
    return within(found, (low, high if len(parts) == 1 else math.inf))
