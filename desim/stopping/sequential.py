"""The default rule: stop when every interval is both narrow enough and trustworthy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from desim._estimate import Estimate
from desim._notices import Text, joined, notice
from desim._precision import Precision
from desim.estimators.assessment import Assessment, round_count
from desim.stopping.verdict import Verdict

LEAST_GROWTH = 1.04
MOST_GROWTH = 2.0
# Going only part of the way to the projected size keeps a noisy projection from overshooting.
STRIDE = 0.3


@dataclass(frozen=True)
class WaitLimits:
    """The sample sizes at which the rule stops waiting for an output to change.

    An output that has not varied is accepted after `constant` units, or after `zero` if its value
    is zero. From `give_up` on, the rule may give up on one that drifts or whose interval holds 0.
    """

    unit: str
    constant: int
    zero: int
    give_up: int


REPLICATIONS = WaitLimits("replications", constant=1_000, zero=5_000, give_up=2_000)
OBSERVATIONS = WaitLimits("observations", constant=100_000, zero=1_000_000, give_up=1_500_000)
FIRST_REPLICATIONS = 60
# Long runs are nearly normal, and their pilot has already waited for an output that does not vary.
RUNS, FIRST_RUNS = WaitLimits("runs", constant=24, zero=24, give_up=500), 24
FIRST_OBSERVATIONS = 7_500


@dataclass(frozen=True)
class _Need:
    """The factor by which one output's data must grow, and a sentence that says why."""

    growth: float
    why: Text
    give_up: bool = False


@dataclass(frozen=True)
class SequentialRule:
    """`least` is the smallest sample size at which a study may stop, and `most` is its budget."""

    precision: Precision
    limits: WaitLimits
    least: int
    most: int
    # What the rule's sentences put before an output's name.
    subject: str = ""

    def judge(self, assessments: Mapping[str, Assessment], done: int) -> Verdict:
        estimates = {label: self._noted(label, each, done) for label, each in assessments.items()}
        needs = [self._need(label, each, done) for label, each in assessments.items()]
        totals = {
            label: min(max(done * need.growth, self.least), self.most)
            for label, need in zip(assessments, needs, strict=True)
        }
        if done < self.least:
            why = f"An interval is trusted only after {self.least:,} {self.limits.unit}."
            needs.append(_Need(self.least / max(done, 1), why))
        open_needs = [need for need in needs if need.growth > 1]
        if not open_needs:
            which = "Every output" if len(estimates) > 1 else "The estimate"
            reached = self.precision.of(*estimates) if len(estimates) == 1 else self.precision
            return Verdict(estimates, f"{which} reached {reached}.", converged=True, needs=totals)
        reason = joined(*(need.why for need in open_needs[:3]))
        growths = [need.growth for need in open_needs if not need.give_up]
        if not growths:
            return Verdict(estimates, reason, needs=totals)
        growth = max(growths)
        step = min(max(1 + (growth - 1) * STRIDE, LEAST_GROWTH), MOST_GROWTH)
        expected = math.ceil(min(max(done, 1) * growth, self.most))
        return Verdict(estimates, reason, math.ceil(done * step), expected, needs=totals)

    def _need(self, label: str, assessment: Assessment, done: int) -> _Need:
        estimate, limits, precision = assessment.estimate, self.limits, self.precision.of(label)
        label = self.subject + label
        if assessment.drifting:
            why = f"{label!r} {assessment.shortcoming}."
            return _Need(MOST_GROWTH**2, why, done >= max(limits.give_up, self.most / 500))
        if assessment.constant:
            wanted = limits.constant if estimate.value else limits.zero
            if (assessment.seen or done) < wanted:
                why = (
                    f"{label!r} has not varied yet; it takes {wanted:,} {limits.unit} to "
                    f"accept that it is always {'the same' if estimate.value else 'zero'}."
                )
                return _Need(wanted / (assessment.seen or done or 1), why)
        shortfall = precision.shortfall(estimate)
        growth = shortfall * shortfall if shortfall >= 0 else math.inf
        if assessment.growth > 1:
            return _Need(max(growth, assessment.growth), f"{label!r} {assessment.shortcoming}.")
        relative = precision.relative
        if growth > 1 and relative and precision.absolute is None and _holds_zero(estimate):
            why = (
                f"{label!r} cannot be told from zero, and a relative precision cannot be reached "
                "on a value of zero. Give a precision in its own units with absolute= (--absolute)."
            )
            # Even a value as large as the half-width would take most of the budget.
            is_too_long = done >= limits.give_up and done / relative**2 >= self.most / 2
            return _Need(growth, why, is_too_long and abs(estimate.value) < estimate.half_width / 2)
        missed = notice("{subject!r} has not reached {goal}.", label, goal=precision)
        if math.isfinite(growth):
            kind = "{subject!r} has not reached {goal}: that takes about {total:,} {unit}."
            total = round_count(done * growth)
            missed = notice(kind, label, goal=precision, total=total, unit=limits.unit)
        return _Need(growth, missed)

    def _noted(self, label: str, assessment: Assessment, done: int) -> Estimate:
        estimate = assessment.estimate
        if not assessment.constant:
            return estimate
        done = assessment.seen or done
        kind = (
            "{subject!r} stayed at {value:g} for {done:,} {unit}. An event rarer than about 1 in "
            "{rarity:,} could have been missed."
        )
        if self.limits is REPLICATIONS and estimate.value:
            kind += " If the model fixes its own seed, every replication is the same run."
        facts = {"value": estimate.value, "done": done, "rarity": round_count(done / 3)}
        return replace(estimate, _notices=(notice(kind, label, unit=self.limits.unit, **facts),))


def _holds_zero(estimate: Estimate) -> bool:
    return math.isfinite(estimate.half_width) and estimate.low <= 0 <= estimate.high
