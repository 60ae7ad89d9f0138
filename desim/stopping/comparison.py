"""When a comparison may stop: the rules for replications, and what a difference adds to them."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeGuard

from desim._estimate import Estimate
from desim._notices import Notice, Text, joined, notice
from desim._precision import Precision
from desim.estimators.assessment import Assessment, round_count
from desim.estimators.differences import Contrast, MomentContrast
from desim.estimators.t_interval import unbounded
from desim.stopping import sequential, textbook
from desim.stopping.replications import ReplicationRule
from desim.stopping.verdict import Verdict

# A difference that still holds zero by now is 400,000 replications or more from ±5%.
GIVE_UP_FROM = 1_000

_NO_DENOMINATOR = (
    "The reference cannot be told from zero in {subject!r}{more}, so a difference relative to it "
    'has no bounds. Use measure="difference" (--measure difference).'
)
_NO_DIFFERENCE = (
    "The difference cannot be told from zero in {subject!r}{more}, so {precision} of it is out of "
    "reach. Say how small a difference matters with absolute= (--absolute)."
)


class ComparisonRule:
    """Assesses each output's contrast, and judges them together.

    `is_named` says whether the user chose the precision, and `is_same` that both sides are one
    model on the same random numbers. After a two-stage pilot, `pilot` holds its estimates and
    `required` each output's count.
    """

    def __init__(self, rule: ReplicationRule, is_named: bool, is_same: bool) -> None:
        self._rule = rule.started()
        self.least = min(rule.first_look, 2)
        self._is_named = is_named
        self._is_same = is_same
        self.pilot: dict[str, Estimate] = {}
        self.required: dict[str, int | None] = {}

    def assess(self, contrast: Contrast, confidence: float) -> Assessment:
        if contrast.n == 1:
            return Assessment(unbounded(contrast.value, confidence, "iid", 1))
        if self.is_textbook(contrast):
            estimate = contrast.textbook(confidence)
            assessment = Assessment(estimate, constant=estimate.half_width == 0)
        else:
            assessment = contrast.guarded(confidence)
        return replace(assessment, constant=False) if self._is_same else assessment

    def is_textbook(self, contrast: Contrast) -> TypeGuard[MomentContrast]:
        """As in `replicate`, a fixed count gives only means the textbook interval."""
        if self._rule.is_guarded or not isinstance(contrast, MomentContrast):
            return False
        return self._rule.precision is not None or not contrast.is_std

    def judge(self, contrasts: Mapping[str, Contrast], confidence: float, done: int) -> Verdict:
        assessments = {label: self.assess(each, confidence) for label, each in contrasts.items()}
        estimates = {label: _noted(label, each) for label, each in assessments.items()}
        rule, precision = self._rule, self._rule.precision
        if precision is None:
            return textbook.fixed_count(estimates, done, rule.first_look)
        if rule.two_stage is not None:
            verdict = rule.two_stage.judge(estimates, done, partial(self._required, contrasts))
            if verdict.next_look is not None:
                return verdict
            missed = {
                k: each for k, each in estimates.items() if not precision.of(k).shortfall(each) <= 1
            }
            return replace(verdict, reason=_explain(missed, precision) or verdict.reason)
        given_up = {
            label: each.estimate
            for label, each in assessments.items()
            if self._should_give_up(each, precision.of(label), done)
        }
        rest = {
            label: _settled(each, contrasts[label], precision.of(label))
            for label, each in assessments.items()
            if label not in given_up
        }
        if rule.is_guarded:
            default = sequential.SequentialRule(
                precision, _wait_limits(contrasts), rule.first_look, rule.most, "difference in "
            )
            verdict = default.judge(rest, done)
        else:
            verdict = rule.judge(rest, done)
        if given_up:
            others = "" if verdict.converged else verdict.reason
            reason = joined(_explain(given_up, precision), others)
            verdict = replace(verdict, reason=reason, converged=False)
        return replace(verdict, estimates=estimates)

    def _should_give_up(self, assessment: Assessment, precision: Precision, done: int) -> bool:
        if math.isinf(assessment.estimate.half_width):
            if assessment.growth > 1:
                return False
        elif self._is_named and self._rule.is_guarded:
            return False  # The default rule goes on for as long as the budget gives it hope.
        # Whoever names a precision or raises the budget has asked for more persistence.
        least = max(GIVE_UP_FROM, self._rule.most // (200 if self._is_named else 1_000))
        return done >= least and bool(_obstacle(assessment.estimate, precision))

    def _required(
        self, contrasts: Mapping[str, Contrast], pilot: Mapping[str, Estimate], precision: Precision
    ) -> list[int]:
        """Hong's equations 6 and 9: the least n at which the pilot's moments give the precision."""
        self.pilot = dict(pilot)
        self.required = {
            label: textbook.required_count(
                _projected_half_width(each, pilot[label]),
                precision.of(label).allowed(pilot[label].value),
                2,
            )
            for label, each in contrasts.items()
            if isinstance(each, MomentContrast)
        }
        # A count that rests on a value like zero is noise, and is not worth a long run.
        most = self._rule.most if self._is_named else min(self._rule.most, 10 * GIVE_UP_FROM)
        return [
            count
            for label, count in self.required.items()
            if count and (count <= most or not _obstacle(pilot[label], precision.of(label)))
        ]


def _projected_half_width(contrast: MomentContrast, pilot: Estimate) -> Callable[[int], float]:
    limits = contrast.projection(pilot.confidence)
    return lambda n: abs(operator.sub(*limits(n))) / 2


def _obstacle(estimate: Estimate, precision: Precision) -> str:
    """Why more replications may never bring this output to the precision, if that is so."""
    if math.isinf(estimate.half_width):
        return _NO_DENOMINATOR
    holds_zero = estimate.half_width > 0 and estimate.low <= 0 <= estimate.high
    return _NO_DIFFERENCE if holds_zero and precision.absolute is None else ""


def _explain(estimates: Mapping[str, Estimate], precision: Precision) -> Text:
    """Each obstacle once, with the outputs that meet it."""
    outputs: dict[tuple[str, str], list[str]] = {}
    for label, estimate in estimates.items():
        if obstacle := _obstacle(estimate, precision.of(label)):
            goal = str(precision.of(label)) if obstacle is _NO_DIFFERENCE else ""
            outputs.setdefault((obstacle, goal), []).append(label)
    return joined(*(_on_obstacle(*key, labels) for key, labels in outputs.items()))


def _on_obstacle(kind: str, goal: str, labels: list[str]) -> Notice:
    return notice(kind, labels[0], more="".join(f", {x!r}" for x in labels[1:]), precision=goal)


def _noted(label: str, assessment: Assessment) -> Estimate:
    estimate = assessment.estimate
    if estimate.n == 1:
        return estimate
    if math.isinf(estimate.half_width) and assessment.growth > 1:
        kind = "{subject!r} {shortcoming}, so its interval has no bounds."
        note = notice(kind, label, shortcoming=assessment.shortcoming)
    elif math.isinf(estimate.half_width):
        note = _on_obstacle(_NO_DENOMINATOR, "", [label])
    elif assessment.constant:
        kind = (
            "The difference in {subject!r} was the same in all {count:,} replications. An event "
            "rarer than about 1 in {rarity:,} could have been missed."
        )
        note = notice(kind, label, count=estimate.n, rarity=round_count(max(estimate.n / 3, 2)))
    else:
        return estimate
    return replace(estimate, _notices=(note,))


def _wait_limits(contrasts: Mapping[str, Contrast]) -> sequential.WaitLimits:
    """Only an output that neither side has shown yet earns the long wait for a rare event."""
    usual = sequential.REPLICATIONS
    if any(each.reference == each.alternative == 0 for each in contrasts.values()):
        return usual
    return replace(usual, zero=usual.constant)


def _settled(assessment: Assessment, contrast: Contrast, precision: Precision) -> Assessment:
    """End the wait on a constant difference between sides that vary, once it cannot matter.

    An event too rare to have been seen has a chance of 3 in n at most, and is taken to be no
    larger than the range that was seen.
    """
    if not assessment.constant:
        return assessment
    is_settled = 0 < 3 * contrast.largest_range / contrast.n <= precision.allowed(contrast.value)
    return replace(assessment, constant=not is_settled)
