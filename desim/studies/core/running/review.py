"""Checking that a scenario's finished replications measured what the user meant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from desim._estimate import Floats
from desim._notices import Notice, Text, notice
from desim._outputs import Output
from desim.estimators.ratios import linearized
from desim.estimators.replications import assess_independent
from desim.estimators.t_interval import student
from desim.estimators.warmup_bias import HARMFUL_SHARE, Transient, find_transient
from desim.sources.details import Detail
from desim.studies.core.running.readings import Readings
from desim.studies.core.running.unfinished import on_the_unfinished

# A t interval counts every replication, even one that adds nothing to a pooled mean or a ratio.
LEAST_COUNTED = 30
# A denominator this many standard errors from zero keeps the delta method's interval true.
LEAST_DENOMINATOR = 4
_MEAN = Output("", "")
_QUEUES = ("queue", "blocked")
_TOO_NARROW = ", so its interval may be far too narrow. Run more replications."
_UNSETTLED_IN_LONG_RUNS = (
    "{subject!r} has not settled in runs of length {until:4 digits}, though a pilot run seemed to. "
    "The model may settle very slowly, or have no steady state. Try one long run of steady_state "
    "at a tight precision, or replications with a far longer until."
)


@dataclass(frozen=True)
class Review:
    """`outputs` are those that were estimated, and `confidence` is the study's."""

    readings: Readings
    outputs: Sequence[Output]
    confidence: float
    is_guarded: bool

    def remarks(self) -> Iterator[Notice]:
        """Which mean was estimated, wherever the choice shows."""
        readings, differing = self.readings, []
        labels = {each.label for each in self.outputs}
        for output in () if readings.are_long_runs else self.outputs:
            if output.pooled and not output.is_pooled_on_request:
                yield notice(
                    "Some replications had no observation of {subject!r}, so its estimate is the "
                    "pooled mean: the total of all observations over their count.",
                    output.label,
                )
            elif output.is_plain_mean and readings.has(Detail.COUNT, output.name):
                label = f"{output.name}:pooled"
                pooled = readings.values(Output(label, output.name, pooled=True)).mean()
                values = readings.values(output)
                gap = abs(pooled - values.mean())
                if label not in labels and gap > self._half_width(values) > 0:
                    differing.append((output.name, pooled))
        for name, pooled in differing[:1]:
            kind = (
                "{subject!r} is the mean of the replications' means. Over all observations the "
                "mean is {pooled:3 digits}; for that, ask for '{subject}:pooled'."
            )
            if others := ", ".join(repr(each) for each, _ in differing[1:]):
                kind += " The two means also differ for {others}."
            yield notice(kind, name, pooled=pooled, others=others)

    def warnings(self) -> Iterator[Text]:
        yield from filter(None, map(self._on_denominator, self.outputs))
        # In steady state, as many wait at the end of a run as at the end of its warm-up.
        if not self.readings.are_long_runs:
            yield from on_the_unfinished(self.readings, self.outputs, self._half_width)
            yield from self._on_quiet_end()

    def _on_denominator(self, output: Output) -> Text:
        if output.over is None and not output.pooled:
            return ""
        read = self.readings.plain if output.over else self.readings.weights
        below = np.nan_to_num(read(output.over or output.name))
        if (count := np.count_nonzero(below)) < min(LEAST_COUNTED, len(below) / 2):
            kind = "{subject!r} rests on only {count} of the {done:,} replications" + _TOO_NARROW
            warning = notice(kind, output.label, count=count, done=len(below))
            return "" if self.is_guarded else warning
        if output.over and abs(below.sum()) < LEAST_DENOMINATOR * below.std() * len(below) ** 0.5:
            kind = "The denominator of {subject!r} can hardly be told from zero" + _TOO_NARROW
            return notice(kind, output.label)
        return ""

    def _on_quiet_end(self) -> Iterator[Text]:
        """A process that sleeps long after all is over lengthens a day that has no `until`."""
        readings = self.readings
        if readings.table.plan.until is not None or readings.detail(Detail.STOPPED).any():
            return
        levels = [name for name in self._names if readings.is_level(name)]
        last_change = readings.detail(Detail.LAST_CHANGE).mean()
        end = readings.detail(Detail.END).mean()
        if levels and 0 < last_change < end / 2:
            kind = (
                "In an average replication nothing changed after time {last:3 digits}, but a "
                "process waited on until {end:3 digits}. Averages over time, such as {subject!r}, "
                "include all of that. Say when the day ends, with until or env.stop()."
            )
            yield notice(kind, levels[0], last=last_change, end=end)

    def unsettled(self) -> Text:
        """Why the warm-up that was cut is not enough, if it is not."""
        readings, plan = self.readings, self.readings.table.plan
        if not plan.edges or plan.until is None:
            return ""
        ends = 0, len(plan.edges) - 1
        sliced = [name for end in ends for name in readings.having(Detail.SLICE_TOTAL, end)]
        asked = [name if name in sliced else readings.whole_of(name) for name in self._names]
        queues = [name for name in sliced if name.rpartition(".")[2] in _QUEUES]
        stores = readings.having(Detail.DONE, "stored")
        queues += [f"{x}.level" for x in stores if readings.detail(Detail.DONE, x, "stored").any()]
        reasons = []
        for name in dict.fromkeys([*(x for x in asked if x in sliced), *queues]):
            totals, weights = readings.slices(name)
            step = float(readings.detail(Detail.COUNTER, name).mean())
            found = find_transient(totals, weights, np.array(plan.edges), plan.warmup, step)
            kept = np.array(plan.edges) > plan.warmup
            totals, weights = totals[:, kept].sum(axis=1), weights[:, kept].sum(axis=1)
            if not weights.any():
                continue
            values, unequal = linearized(totals, weights), 0.0
            is_plain = any(each.is_plain_mean and each.name == name for each in self.outputs)
            if weights.all() and is_plain and not readings.are_long_runs:
                # Short runs weight their observations unequally, which biases the mean of means.
                gap = student(totals / weights - values, 0.999)
                unequal = gap.value if gap.low * gap.high > 0 else 0.0
            bias = found.bias + unequal if name in asked else found.trend
            allowed = max(HARMFUL_SHARE * self._half_width(values), 1e-9 * abs(values.mean()))
            if abs(bias) > allowed:
                longer = plan.until * _factor(found, unequal, allowed, plan.until)
                reason = _unsettled(name, found, bias, plan.until, longer)
                if readings.are_long_runs:
                    reason = notice(_UNSETTLED_IN_LONG_RUNS, name, until=plan.until)
                elif name in asked and abs(found.bias) < allowed / 2:
                    kind = "Or ask for '{subject}:pooled', which does not have this bias."
                    reason = reason.followed_by(kind)
                reasons.append((found.rises, reason))
        return max(reasons, key=lambda each: each[0])[1] if reasons else ""

    @property
    def _names(self) -> list[str]:
        return [name for output in self.outputs for name in output.names]

    def _half_width(self, values: Floats) -> float:
        values = self.readings.controlled(self.readings.independent(values)).values
        return assess_independent(values, self.confidence, _MEAN).estimate.half_width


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


def _unsettled(name: str, found: Transient, bias: float, until: float, longer: float) -> Notice:
    if found.rises:
        kind = (
            "{subject!r} has not settled by until={until:g}, and is still {way} steadily. The "
            "model may have no steady state, as when a queue is overloaded. If it has one, give a "
            "far longer until, such as until={longer:.12g}."
        )
        way = "rising" if found.trend > 0 else "falling"
        return notice(kind, name, until=until, way=way, longer=max(longer, 10 * until))
    kind = (
        "{subject!r} has not settled: after the warm-up, its estimate may still be too {way} by "
        "about {bias:2 digits}, which matters beside its half-width. Give a longer until: about "
        "until={longer:.12g} should do."
    )
    return notice(kind, name, way="high" if bias > 0 else "low", bias=abs(bias), longer=longer)
