"""Ruling out candidates by their pilot runs, in steady state.

A nearly overloaded candidate would otherwise need very long runs, and impose them on its rivals.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from desim._constraints import Constraint
from desim._estimate import Estimate
from desim._notices import Text
from desim.estimators.assessment import Assessment
from desim.estimators.limits import NO_LIMITS, within
from desim.estimators.t_interval import t_quantile
from desim.sources.base import Source
from desim.stopping.sequential import SequentialRule
from desim.stopping.slow_parts import SURE_BACKLOG
from desim.stopping.verdict import Verdict
from desim.studies.core.options import Settings
from desim.studies.core.running.lengths import LongPilot, pilot_rule
from desim.studies.core.running.overload import OverloadAwareRun
from desim.studies.optimize.question import Question
from desim.studies.optimize.trials import Trial

# A pilot's interval rests on few batches.
_DF = 10


class Screened(NamedTuple):
    """`bounds` are the pilot's widened intervals. Without them, it has an `obstacle`."""

    pilot: LongPilot
    bounds: dict[str, Estimate]
    shares: list[str]
    obstacle: Text = ""


class _EagerForOverload(OverloadAwareRun):
    LEAST_BACKLOG = SURE_BACKLOG


def screened(
    limits: Sequence[Constraint], risk: float, settings: Settings, source: Source
) -> Screened:
    """Run a pilot that ends as soon as one output that can be trusted clearly misses its limit."""
    usual = pilot_rule(settings.sampling)
    rule = _Screen(usual.precision, usual.limits, usual.least, usual.most, wanted=limits, risk=risk)
    study = _EagerForOverload(source, settings, rule)
    outcome = (pilot := LongPilot.of(study)).outcome
    if outcome.interrupted:
        raise KeyboardInterrupt
    if not outcome.converged:
        return Screened(pilot, {}, [], study.overload or outcome.reason)
    # An interval is not negative if nothing in the run was.
    possible = NO_LIMITS if any(x.least < 0 for x in study.series.values()) else (0, math.inf)
    bounds = {label: within(_widened(x, risk), possible) for label, x in outcome.estimates.items()}
    return Screened(pilot, bounds, [x.label for x in study.outputs if study.glossary.is_share(x)])


@dataclass(frozen=True, kw_only=True)
class _Screen(SequentialRule):
    wanted: Sequence[Constraint]
    risk: float

    def judge(self, assessments: Mapping[str, Assessment], done: int) -> Verdict:
        verdict = super().judge(assessments, done)
        trusted = {
            label: _widened(each.estimate, self.risk)
            for label, each in assessments.items()
            if each.growth <= 1 and not (each.constant or each.drifting)
        }
        is_out = done >= self.least and _missed(self.wanted, trusted)
        return Verdict(verdict.estimates, "", converged=True) if is_out else verdict


def _widened(estimate: Estimate, risk: float) -> Estimate:
    """A pilot's interval, so wide that each end is wrong with a chance of `risk`."""
    factor = t_quantile(1 - 2 * risk, _DF) / t_quantile(estimate.confidence, _DF)
    value = estimate.value
    low, high = (value + factor * (end - value) for end in (estimate.low, estimate.high))
    return replace(estimate, low=low, high=high)


def _missed(limits: Sequence[Constraint], estimates: Mapping[str, Estimate]) -> list[Constraint]:
    return [
        limit
        for limit in limits
        if limit.output.label in estimates
        and limit.slack_of(estimates[limit.output.label]).high < 0
    ]


def rule_out(trials: Sequence[Trial], question: Question) -> None:
    """Decide those whose estimates clearly miss a limit, or trail one that clearly passes."""
    sure = []
    for trial in trials:
        if missed := _missed(question.limits, trial.estimates):
            trial.met, trial.outcome = dict.fromkeys(missed, False), "fails"
        elif all(
            x.slack_of(trial.estimates[x.output.label]).low >= question.tolerance(x)
            for x in question.limits
        ):
            sure.append(trial)
    if question.objective is None or not sure:
        return
    label = question.objective.label

    def ends(trial: Trial) -> list[float]:
        return sorted(question.sign * getattr(trial.estimates[label], x) for x in ("low", "high"))

    leader = min(sure, key=lambda each: ends(each)[1])
    for trial in trials:
        low, high = (own - its for own, its in zip(ends(trial), ends(leader)[::-1], strict=True))
        if low > 0 and trial.outcome == "undecided":
            own, its = trial.estimates[label], leader.estimates[label]
            gap = replace(own, value=question.sign * (own.value - its.value), low=low, high=high)
            trial.lose(leader, gap)
