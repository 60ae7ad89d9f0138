"""Shares, percentiles and maxima that a study names, and outputs by time, from a run's records."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from desim._estimate import Floats
from desim._outputs import Part, in_range, parts_named
from desim.sources.base import Inspectable, Kind, Plan, Records, Row, Source
from desim.sources.details import SHARE, Detail
from desim.sources.slots import NOTHING, Path, Slots, Timed, checked_count, common_period, slots_in

# In a row, it says that the source has added what the plan names.
ADDED = Detail.PARTS_ADDED.of()


def part_records(part: Part, records: Records) -> Records:
    """A part of a share of duty counts all the time in which anyone is on duty alike."""
    weights = None if records.weights is None else np.sign(records.weights)
    values = in_range(records.values, part.low, part.high) if part.is_share else records.values
    return Records(values, records.times, weights)


class Follower:
    """One output or part through a run, from the time `start`."""

    def __init__(
        self, kind: Kind, start: float, width: float | None, part: Part | None = None
    ) -> None:
        self.kind, self._part, self._path = kind, part, Path(start)
        self._is_ranked = part is not None and not part.is_share
        self.slots = None if width is None or self._is_ranked else Slots(width)
        self._total = self._weight = 0.0
        self._is_weighted = False
        self._kept: list[Floats] = []

    def add(self, records: Records, now: float | None = None) -> None:
        """Time is counted up to `now`, or else up to a level's last record."""
        records = part_records(self._part, records) if self._part else records
        values, weights = records.values, np.ones(len(records.values))
        if self.slots and self.kind != "level" and len(values):
            assert records.times is not None
            self.slots.add_points(records.times, values, float(self.kind == "tally"))
        if self.kind != "tally":
            self._is_weighted |= records.weights is not None
            stretches = self._path.extend(records if self.kind == "level" else NOTHING, now)
            values, weights = stretches.values, stretches.lengths
            if self.slots:
                self.slots.add_stretches(stretches)
        self._total += float(np.sum(values * weights))
        self._weight += float(weights.sum())
        if self._is_ranked and weights.any():
            assert self._part is not None
            kept = np.array([values, weights])[:, weights > 0]
            is_most = self._part.percent == 100
            self._kept.append(kept[:, [kept[0].argmax()]] if is_most else kept)

    def row(self, name: str, length: float) -> Row:
        """The part's value in a replication of this length, with its details."""
        if self._part is None:
            return {}
        if self._is_ranked:
            return {Detail.PART.of(name): self._percentile(self._part.percent)}
        row = {Detail.PART.of(name): self._total / (self._weight or math.nan)}
        if self.kind == "tally":
            row[Detail.COUNT.of(name)] = self._weight
        elif self._is_weighted:
            row[Detail.EXCESS_DUTY.of(name)] = self._weight - length
        return row | {Detail.RANGE.of(name): SHARE}

    def _percentile(self, percent: float) -> float:
        if not self._kept:
            return math.nan
        values, weights = np.concatenate(self._kept, axis=1)
        if self.kind == "tally":
            return percentile(np.sort(values), percent)
        # The least value that the level does not exceed for this share of the time.
        order = np.argsort(values)
        reached = weights[order].cumsum()
        return float(values[order[reached.searchsorted(reached[-1] * percent / 100 * (1 - 1e-15))]])


def percentile(ordered: Floats, percent: float) -> float:
    """`np.percentile` of sorted values, to the last bit. That costs as much as 50 customers."""
    below, share = divmod((len(ordered) - 1) * (percent / 100), 1)
    low, high = ordered.item(int(below)), ordered.item(min(int(below) + 1, len(ordered) - 1))
    return low + (high - low) * share if share < 0.5 else high - (high - low) * (1 - share)


class Named:
    """What `plan.named` and `plan.by_time` add to the details of one replication."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._width = plan.by_time and plan.by_time[0]
        self._parts: defaultdict[str, list[tuple[str, Part]]] = defaultdict(list)
        for name in plan.named:
            for part in parts_named(name):
                self._parts[part.of].append((name, part))
        self._followers: dict[str, dict[str, Follower]] = {}

    @property
    def watch(self) -> Collection[str] | None:
        return {*self._plan.named, *self._parts} or None

    def add(
        self, name: str, kind: Kind, records: Records, own: Collection[str], is_warm: bool
    ) -> None:
        """`own` has the names of the source's outputs, which keep their meanings."""
        if name not in self._followers:
            plan, parts = self._plan, self._parts.get(name, ()) if kind != "counter" else ()
            is_timed = self._width and (name in plan.named or not plan.named)
            wanted = [(name, None)] * bool(is_timed) + [x for x in parts if x[0] not in own]
            self._followers[name] = {
                label: Follower(kind, plan.warmup, self._width, part) for label, part in wanted
            }
        for follower in self._followers[name].values() if is_warm or kind == "level" else ():
            follower.add(records)

    def row(self, end: float, periods: Iterable[float]) -> Row:
        row, per_period = {ADDED: 1.0}, 0
        if self._plan.by_time:
            width, period = self._plan.by_time[0], self._plan.by_time[1] or common_period(periods)
            is_folded = period is not None and width < period < end
            # An event at the very end of a run that ends itself is in a slot of its own.
            count = int(end / width) + 1
            per_period = slots_in(period, width) if period and is_folded else 0
            row |= {Detail.SLOT_END.of(): end, Detail.SLOTS_PER_PERIOD.of(): per_period}
            per_period = per_period or checked_count(count - 1, width) + 1
        for label, follower in (x for each in self._followers.values() for x in each.items()):
            follower.add(NOTHING, end)
            row |= follower.row(label, end - self._plan.warmup)
            if follower.slots:
                totals, weights = follower.slots.rows(per_period).sum(axis=1).tolist()
                row |= {Detail.SLOT_TOTAL.of(label, k): x for k, x in enumerate(totals)}
                row |= {Detail.SLOT_WEIGHT.of(label, k): x for k, x in enumerate(weights)}
        return row


def by_another_run(source: Source, plan: Plan, index: int, row: Mapping[str, float]) -> Row:
    """For an engine that keeps only totals in a replication, from its long run on the same seed."""
    named = Named(plan)
    wanted = [name for name in plan.named if name not in row]
    if not (plan.by_time or any(x.of in row for name in wanted for x in parts_named(name))):
        return {}
    try:
        run = source.start(plan, named.watch, index)
    except ValueError:  # It has no clock, so each output is one observation.
        if plan.by_time:
            raise ValueError(f"{source.name} has no time to divide. Leave by_time out.") from None
        for name, value in row.items():
            named.add(name, "tally", Records(np.array([value])), row, is_warm=True)
        return named.row(0.0, ())
    timed = Timed(run, plan.by_time[0]) if plan.by_time else run
    for is_warm, stop in ((False, plan.warmup), (True, plan.until or math.inf)):
        while timed.now < stop and not timed.ended:
            for name, records in timed.advance(stop).items():
                named.add(name, run.kinds[name], records, row, is_warm)
    periods = run.periods if isinstance(run, Inspectable) else ()
    return named.row(row.get(Detail.END.of(), run.now), periods)
