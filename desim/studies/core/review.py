"""Checking that a scenario's finished replications measured what the user meant."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from desim._estimate import Floats
from desim._outputs import OWN_PERCENTILE, Output
from desim.estimators.ratios import linearized
from desim.estimators.replications import assess_independent
from desim.estimators.t_interval import student
from desim.estimators.warmup_bias import HARMFUL_SHARE, Transient, find_transient
from desim.reporting.numbers import number
from desim.studies.core.readings import Readings

# Those left waiting matter if they would move the mean wait by this share of its half-width.
LEFT_WAITING_SHARE = 1 / 3
# A denominator this many standard errors from zero keeps the delta method's interval true.
LEAST_DENOMINATOR = 4
_MEAN = Output("", "")
_QUEUES = ("queue", "blocked")


@dataclass(frozen=True)
class Review:
    """`outputs` are those that were estimated, and `confidence` is the study's."""

    readings: Readings
    outputs: Sequence[Output]
    confidence: float

    def remarks(self) -> Iterator[str]:
        """Which mean was estimated, wherever the choice shows."""
        readings, differing = self.readings, []
        for output in self.outputs:
            if output.pooled and not output.label.endswith(":pooled"):
                yield (
                    f"Some replications had no observation of {output.label!r}, so its estimate is "
                    "the pooled mean: the total of all observations over their count."
                )
            elif output.is_plain_mean and readings.has("count", output.name):
                label = f"{output.name}:pooled"
                pooled = readings.values(Output(label, output.name, pooled=True)).mean()
                values = readings.values(output)
                is_asked = any(each.label == label for each in self.outputs)
                if not is_asked and abs(pooled - values.mean()) > self._half_width(values) > 0:
                    differing.append((output.name, pooled))
        for name, pooled in differing[:1]:
            others = ", ".join(repr(each) for each, _ in differing[1:])
            yield (
                f"{name!r} is the mean of the replications' means. Over all observations the mean "
                f"is {number(pooled, 3)}; for that, ask for '{name}:pooled'."
                + (f" The two means also differ for {others}." if others else "")
            )

    def warnings(self) -> Iterator[str]:
        for output in self.outputs:
            if output.over is not None:
                below = np.nan_to_num(self.readings.plain(output.over))
                if abs(below.sum()) < LEAST_DENOMINATOR * below.std() * math.sqrt(len(below)):
                    yield (
                        f"The denominator of {output.label!r} can hardly be told from zero, so "
                        "its interval may be far too narrow. Run more replications."
                    )
        yield from self._on_those_left_waiting()

    def _on_those_left_waiting(self) -> Iterator[str]:
        readings, queues = self.readings, self.readings.having("unserved")
        ends = readings.detail("end")
        if readings.detail("stopped").any() and np.ptp(ends):
            return  # The model stops itself after a count, which defines whom it measures.
        tallies = [each for each in self.outputs if any(map(self._is_observed, each.names))]
        for queue in queues:
            others = tuple(f"{each}.wait" for each in queues if each != queue)
            affected = [each.label for each in tallies if not each.name.startswith(others)]
            unserved, served = readings.detail("unserved", queue), readings.detail("served", queue)
            if not affected or unserved.sum() <= 0:
                continue
            waits = linearized(readings.detail("waited", queue), served) if served.any() else served
            # Someone who is found waiting is, on average, halfway through the wait.
            excess = 2 * readings.detail("unserved wait", queue) - unserved * waits.mean()
            shifts = student(excess / (served + unserved).mean(), 0.95)
            least = max(shifts.low, -shifts.high)
            if least > max(LEFT_WAITING_SHARE * self._half_width(waits), 1e-9 * abs(waits.mean())):
                left, names = readings.detail("left", queue), ", ".join(map(repr, affected[:3]))
                yield (
                    f"An average replication ended with {number(left.mean(), 2)} still waiting for "
                    f"{queue!r}, and {number(served.mean(), 3)} served. Those still waiting are "
                    f"missing from {names}. With them, the mean wait there would be about "
                    f"{number(waits.mean() + shifts.value, 2)} and not {number(waits.mean(), 2)}. "
                    "To count everyone, stop the arrivals at closing time and leave until out. "
                    f"'{queue}.left' estimates how many are left."
                )

    def unsettled(self) -> str:
        """Why the warm-up that was cut is not enough, if it is not."""
        readings, plan = self.readings, self.readings.table.plan
        if not plan.edges or plan.until is None:
            return ""
        sliced = readings.having("total 0") + readings.having(f"total {len(plan.edges) - 1}")
        asked = [name if name in sliced else _tally_of(name) for name in self._names]
        queues = [name for name in sliced if name.rpartition(".")[2] in _QUEUES]
        reasons = []
        for name in dict.fromkeys([*filter(sliced.__contains__, asked), *queues]):
            totals, weights = readings.slices(name)
            found = find_transient(totals, weights, np.array(plan.edges), plan.warmup)
            kept = np.array(plan.edges) > plan.warmup
            totals, weights = totals[:, kept].sum(axis=1), weights[:, kept].sum(axis=1)
            if not weights.any():
                continue
            values, unequal = linearized(totals, weights), 0.0
            if weights.all() and any(e.is_plain_mean and e.name == name for e in self.outputs):
                # Short runs weight their observations unequally, which biases the mean of means.
                gap = student(totals / weights - values, 0.999)
                unequal = gap.value if gap.low * gap.high > 0 else 0.0
            bias = found.bias + unequal if name in asked else found.trend
            allowed = max(HARMFUL_SHARE * self._half_width(values), 1e-9 * abs(values.mean()))
            if abs(bias) > allowed:
                longer = plan.until * _factor(found, unequal, allowed, plan.until)
                reasons.append((found.rises, _unsettled(name, found, bias, plan.until, longer)))
        return max(reasons, key=lambda each: each[0])[1] if reasons else ""

    @property
    def _names(self) -> list[str]:
        return [name for output in self.outputs for name in output.names]

    def _is_observed(self, name: str) -> bool:
        return self.readings.has("count", name) or self.readings.has("count", _tally_of(name))

    def _half_width(self, values: Floats) -> float:
        if self.readings.table.plan.antithetic:
            values = (values[::2] + values[1::2]) / 2
        return assess_independent(values, self.confidence, _MEAN).estimate.half_width


def _tally_of(name: str) -> str:
    """A replication's own percentile follows the tally that it is taken from."""
    return own[1] if (own := OWN_PERCENTILE.fullmatch(name)) else name


def _factor(found: Transient, unequal: float, allowed: float, until: float) -> int:
    """How many times longer the runs must be. `unequal` shrinks in proportion to their length."""
    # At least a fifth of a longer run would be cut. A longer run also shows a slower decay, and
    # more of what unequal weights do.
    slower = Transient(time=found.time, size=found.size, decay=found.decay / 2)
    for factor in (4, 10, 20, 40):
        left = abs(slower.mean_between(factor * until / 5, factor * until))
        if left + 2 * abs(unequal) / factor < allowed / 2:
            return factor
    return 100


def _unsettled(name: str, found: Transient, bias: float, until: float, longer: float) -> str:
    if found.rises:
        return (
            f"{name!r} has not settled by until={until:g}, and is still "
            f"{'rising' if found.trend > 0 else 'falling'} steadily. The model may have no steady "
            "state, as when a queue is overloaded. If it has one, give a far longer until, such as "
            f"until={max(longer, 10 * until):.12g}."
        )
    return (
        f"{name!r} has not settled: after the warm-up, its estimate may still be too "
        f"{'high' if bias > 0 else 'low'} by about {number(abs(bias), 2)}, which matters beside "
        f"its half-width. Give a longer until: about until={longer:.12g} should do."
    )
