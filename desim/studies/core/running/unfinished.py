"""Warning of those whom the end of a replication keeps out of the tallies.

See docs/methods/checks.md.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from desim._estimate import Floats
from desim._notices import Notice, notice
from desim._outputs import Output
from desim.estimators.ratios import linearized
from desim.estimators.t_interval import student
from desim.estimators.warmup_bias import HARMFUL_SHARE
from desim.sources.details import STAGE_FIGURES, STAGES, Detail, Stage
from desim.studies.core.running.readings import Readings

# A few are left by nearly every replication. So a shift must also reach this share of the mean, for
# a queue unless it is half of the half-width.
LEAST_SHIFT_IN_A_QUEUE, LEAST_SHIFT_ELSEWHERE = 0.02, 0.05
_WHERE = {
    "queued": "waiting for {subject!r}",
    "stored": "waiting in {subject!r}",
    "held": "being served by {subject!r}",
    "inside": "in the network",
}


class _Tallies(NamedTuple):
    """A row for each output that rests on a tally, and a column for each replication."""

    counts: Floats
    values: Floats
    standardized: Floats


class _Passage:
    """Each replication's figures for one stage at one place, such as the queue for a desk."""

    def __init__(self, readings: Readings, stage: Stage, place: str) -> None:
        self.stage, self.place = stage, place
        self.done, self.time, self.backlog, self.backlog_time, self.left = (
            readings.detail(what, place, stage) for what in STAGE_FIGURES
        )
        self.times = linearized(self.time, self.done) if self.done.any() else self.done


def on_the_unfinished(
    readings: Readings, outputs: Sequence[Output], half_width: Callable[[Floats], float]
) -> Iterator[Notice]:
    plan = readings.table.plan
    if plan.edges:  # The warm-up is checked, and that check finds a queue that grows.
        return
    tallies = {
        output.label: tally
        for output in outputs
        for name in output.names
        for tally in _tallies_behind(readings, name)[:1]
    }
    passages = [
        _Passage(readings, stage, place)
        for stage in STAGES
        for place in readings.having(Detail.DONE, stage)
    ]
    if not tallies or _stops_after_a_count(readings, passages):
        return
    # As arrays, since a model may have a thousand tallies and as many places.
    labels, names = np.array(list(tallies)), np.array(list(tallies.values()))
    pooled = [readings.values(Output(each, each, pooled=True)) for each in tallies.values()]
    counts = np.array([readings.detail(Detail.COUNT, each) for each in tallies.values()])
    measured = _Tallies(counts, np.array(pooled), np.array(list(map(_standardized, pooled))))
    is_wait = np.isin(names, [f"{each.place}.wait" for each in passages if each.stage == "queued"])
    is_open = np.ones(len(labels), bool)
    for passage in passages:
        if passage.backlog.sum() <= 0:
            continue
        # Someone who is found waiting is, on average, halfway through the wait.
        excess = 2 * passage.backlog_time - passage.backlog * passage.times.mean()
        shifts = excess / (passage.done + passage.backlog).mean()
        # After a warm-up, a steady queue's backlog grows or shrinks by chance alone.
        shift, likely = student(shifts, 0.999 if plan.warmup else 0.95), student(shifts, 0.68)
        least = max(likely.low, -likely.high)
        if shift.low * shift.high <= 0 or least <= 1e-9 * abs(passage.times.mean()):
            continue
        # The wait at one place says nothing of those who are left at another.
        is_own = (names == f"{passage.place}.wait") & (passage.stage == "queued")
        rows = np.flatnonzero(is_open & (is_own | ~is_wait))
        if affected := _affected(readings, measured, rows, passage, least, half_width):
            yield _warning(passage, labels[affected].tolist(), shift.value)
            is_open[affected] = False


def _standardized(values: Floats) -> Floats:
    """The product of two of these is their correlation."""
    centred = values - values.mean()
    return centred / np.linalg.norm(centred) if np.ptp(values) else np.zeros(len(values))


def _tallies_behind(readings: Readings, name: str) -> list[str]:
    """The tallies that it is, or is a share or a percentile of, the shortest name first."""
    own = readings.tally_of(name)
    if own is None:
        return []
    counts = readings.detail(Detail.COUNT, own)
    starts = [name[:end] for end, sign in enumerate(f"{name}.") if sign == "."]
    tallies = [each for each in starts if readings.has(Detail.COUNT, each)]
    return [each for each in tallies if (readings.detail(Detail.COUNT, each) == counts).all()]


def _stops_after_a_count(readings: Readings, passages: Sequence[_Passage]) -> bool:
    """Such a model defines whom it measures. A warm-up hides the count, so it is then assumed."""
    if not (readings.detail(Detail.STOPPED).any() and np.ptp(readings.detail(Detail.END))):
        return False
    arrivals = {tuple(each.done + each.backlog) for each in passages if each.stage == "queued"}
    counts = [readings.detail(Detail.COUNT, name) for name in readings.having(Detail.COUNT)]
    counts = [each.done for each in passages] + [x for x in counts if tuple(x) not in arrivals]
    return bool(readings.table.plan.warmup) or any(x[0] > 1 and not np.ptp(x) for x in counts)


def _affected(
    readings: Readings,
    tallies: _Tallies,
    rows: Any,
    passage: _Passage,
    shift: float,
    half_width: Callable[[Floats], float],
) -> list[int]:
    """Those of the rows to whose tallies such a shift in the stage's mean time matters."""
    counts, values, standardized = (each[rows] for each in tallies)
    correlations = standardized @ _standardized(passage.times)
    if passage.stage == "queued":
        # A tally that misses many may show no sign of it, as when those served never wait long.
        missing = passage.backlog.sum() / (passage.done + passage.backlog).sum()
        width, slight = half_width(passage.times), LEAST_SHIFT_IN_A_QUEUE * passage.times.mean()
        least = max(HARMFUL_SHARE * width, min(slight, width / 2))
        found = rows[shift > least / np.minimum(np.maximum(abs(correlations), 5 * missing), 1)]
        return [
            x for x in found if not _is_recorded_on_arrival(readings, tallies.counts[x], passage)
        ]
    # A store may hold stock, and service is seldom measured. So the tally must be seen to
    # include this time: it is recorded afterwards, is no shorter, and rises and falls with it.
    means = values.mean(axis=1)
    includes = (counts <= passage.done).all(axis=1) & (means >= 0.9 * passage.times.mean())
    includes &= correlations > max(0.5, 2.5 / math.sqrt(readings.done))
    found = rows[includes & (shift > LEAST_SHIFT_ELSEWHERE * means)]
    return [x for x in found if shift > HARMFUL_SHARE * half_width(tallies.values[x])]


def _is_recorded_on_arrival(readings: Readings, counts: Floats, passage: _Passage) -> bool:
    """Where some give up, only the draws of a stream show how many came."""
    reached = passage.done + passage.backlog
    draws = [readings.detail(Detail.DRAWS, name) for name in readings.having(Detail.DRAWS)]
    is_all_who_came = (counts >= reached).all() and any(not np.ptp(counts - x) for x in draws)
    return bool(is_all_who_came or (counts == reached).all())


def _warning(passage: _Passage, labels: Sequence[str], shift: float) -> Notice:
    kind = (
        "An average replication ended with {left:2 digits} still " + _WHERE[passage.stage] + ", "
        "after {done:3 digits} had got through. Those left may be missing from {names}. With them, "
        "the mean time there, {time:3 digits}, would be about {shift:2 digits} {way}. To count "
        "everyone, stop the arrivals at closing time and let the model run out of events."
    )
    if passage.stage == "queued":
        kind += " '{subject}.left' estimates how many are left."
    means = {"left": passage.left.mean(), "done": passage.done.mean(), "time": passage.times.mean()}
    names, way = ", ".join(map(repr, labels[:3])), "longer" if shift > 0 else "shorter"
    return notice(kind, passage.place, names=names, shift=abs(shift), way=way, **means)
