"""Warning of those whom the end of a replication keeps out of the tallies.

See docs/methods/checks.md.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from desim._estimate import Floats
from desim._outputs import Output
from desim.estimators.ratios import linearized
from desim.estimators.t_interval import student
from desim.estimators.warmup_bias import HARMFUL_SHARE
from desim.reporting.numbers import number
from desim.sources.details import STAGE_FIGURES, STAGES, Detail, Stage
from desim.studies.core.running.readings import Readings

# A few are left by nearly every replication. So a shift must also reach this share of the mean, for
# a queue unless it is half of the half-width.
LEAST_SHIFT_IN_A_QUEUE, LEAST_SHIFT_ELSEWHERE = 0.02, 0.05
_WHERE = {
    "queued": "waiting for {!r}",
    "stored": "waiting in {!r}",
    "held": "being served by {!r}",
    "inside": "in the network",
}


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
) -> Iterator[str]:
    plan = readings.table.plan
    if plan.edges:  # The warm-up is checked, and that check finds a queue that grows.
        return
    # A share or a percentile goes by the tally that it is taken from, which has the shorter name.
    longest_first = sorted(readings.having(Detail.COUNT), key=len, reverse=True)
    tallies = {
        output.label: tally
        for output in outputs
        for name in output.names
        for tally in longest_first
        if name == tally or (name.startswith(f"{tally}.") and _is_part(readings, name, tally))
    }
    passages = [
        _Passage(readings, stage, place)
        for stage in STAGES
        for place in readings.having(Detail.DONE, stage)
    ]
    if not tallies or _stops_after_a_count(readings, passages):
        return
    own_waits = {f"{each.place}.wait" for each in passages if each.stage == "queued"}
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
        others = own_waits - {f"{passage.place}.wait"} if passage.stage == "queued" else own_waits
        affected = [
            label
            for label, tally in tallies.items()
            if tally not in others and least > _tolerance(readings, tally, passage, half_width)
        ]
        if affected:
            yield _warning(passage, affected, shift.value)
            tallies = {label: tally for label, tally in tallies.items() if label not in affected}


def _is_part(readings: Readings, name: str, tally: str) -> bool:
    own = readings.tally_of(name)
    return bool(
        own and (readings.detail(Detail.COUNT, own) == readings.detail(Detail.COUNT, tally)).all()
    )


def _stops_after_a_count(readings: Readings, passages: Sequence[_Passage]) -> bool:
    """Such a model defines whom it measures. A warm-up hides the count, so it is then assumed."""
    if not (readings.detail(Detail.STOPPED).any() and np.ptp(readings.detail(Detail.END))):
        return False
    arrivals = [each.done + each.backlog for each in passages if each.stage == "queued"]
    counts = [each.done for each in passages] + [
        count
        for name in readings.having(Detail.COUNT)
        for count in [readings.detail(Detail.COUNT, name)]
        if not any((count == each).all() for each in arrivals)
    ]
    return bool(readings.table.plan.warmup) or any(x[0] > 1 and not np.ptp(x) for x in counts)


def _tolerance(
    readings: Readings, tally: str, passage: _Passage, half_width: Callable[[Floats], float]
) -> float:
    """The least shift in the stage's mean time that matters to the tally."""
    counts = readings.detail(Detail.COUNT, tally)
    values = readings.values(Output(tally, tally, pooled=True))
    varies = np.ptp(values) and np.ptp(passage.times)
    correlation = float(np.corrcoef(values, passage.times)[0, 1]) if varies else 0.0
    if passage.stage == "queued":
        if _is_recorded_on_arrival(readings, counts, passage):
            return math.inf
        # A tally that misses many may show no sign of it, as when those served never wait long.
        missing = passage.backlog.sum() / (passage.done + passage.backlog).sum()
        width, slight = half_width(passage.times), LEAST_SHIFT_IN_A_QUEUE * passage.times.mean()
        least = max(HARMFUL_SHARE * width, min(slight, width / 2))
        return least / min(max(abs(correlation), 5 * missing), 1)
    # A store may hold stock, and service is seldom measured. So the tally must be seen to
    # include this time: it is recorded afterwards, is no shorter, and rises and falls with it.
    includes = (
        (counts <= passage.done).all()
        and values.mean() >= 0.9 * passage.times.mean()
        and correlation > max(0.5, 2.5 / math.sqrt(len(values)))
    )
    least = max(HARMFUL_SHARE * half_width(values), LEAST_SHIFT_ELSEWHERE * values.mean())
    return least if includes else math.inf


def _is_recorded_on_arrival(readings: Readings, counts: Floats, passage: _Passage) -> bool:
    """Where some give up, only the draws of a stream show how many came."""
    reached = passage.done + passage.backlog
    draws = [readings.detail(Detail.DRAWS, name) for name in readings.having(Detail.DRAWS)]
    is_all_who_came = (counts >= reached).all() and any(not np.ptp(counts - x) for x in draws)
    return bool(is_all_who_came or (counts == reached).all())


def _warning(passage: _Passage, labels: Sequence[str], shift: float) -> str:
    advice = f" '{passage.place}.left' estimates how many are left." * (passage.stage == "queued")
    where, names = _WHERE[passage.stage].format(passage.place), ", ".join(map(repr, labels[:3]))
    return (
        f"An average replication ended with {number(passage.left.mean(), 2)} still {where}, after "
        f"{number(passage.done.mean(), 3)} had got through. Those left may be missing from "
        f"{names}. With them, the mean time there, {number(passage.times.mean(), 3)}, would be "
        f"about {number(abs(shift), 2)} {'longer' if shift > 0 else 'shorter'}. To count everyone, "
        f"stop the arrivals at closing time and let the model run out of events.{advice}"
    )
