"""The two sides of a comparison, simulated or known, joined to the estimator and the rule."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from desim import _checks
from desim._estimate import Estimate
from desim._notices import notice
from desim._outputs import Output, parse_output
from desim.estimators.differences import Contrast, MomentContrast, Side
from desim.estimators.differences_percentile import PercentileContrast
from desim.estimators.replications import assess_independent
from desim.estimators.t_interval import student
from desim.sources.base import Source
from desim.sources.functions import as_source
from desim.stopping.comparison import ComparisonRule
from desim.stopping.verdict import Verdict
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.wording import summary
from desim.studies.core.wording.outcome import Outcome

Given = Source | float | dict[str, float]


def as_side(name: str, given: Any) -> Given:
    if isinstance(given, numbers.Real):
        return _checks.number(name, given)
    if callable(given):
        return as_source(given)
    if not hasattr(given, "items"):
        raise TypeError(
            f"{name} must be a desim model, a function f(seed), or a known value: a number or a "
            f"mapping from outputs to numbers. Got {type(given).__name__}."
        )
    known = {
        parse_output(label).label: _checks.number(f"{name}[{label!r}]", value)
        for label, value in given.items()
    }
    if not known:
        raise ValueError(f"{name} is empty. Give a known value for each output, as {{'wait': 9}}.")
    return known


def known_outputs(
    given: Mapping[str, Given], wanted: tuple[Output, ...] | None
) -> tuple[Output, ...] | None:
    """The outputs to compare. A mapping of known values names them, if the user did not."""
    for side in given.values():
        if isinstance(side, dict):
            return wanted or tuple(map(parse_output, side))
    return wanted


def are_one_model(first: Given, second: Given) -> bool:
    if not (isinstance(first, Source) and isinstance(second, Source)):
        return False
    try:
        return (first.definition(), first.parameters) == (second.definition(), second.parameters)
    except (TypeError, ValueError):  # Arrays among the parameters have no single answer.
        return False


def changed_parameters(first: Source, second: Given) -> dict[str, Any]:
    """The parameters in which `second` differs, if both are settings of one named model."""
    if not isinstance(second, Source) or first.parameters.keys() != second.parameters.keys():
        return {}
    changed = {
        name: value
        for name, value in second.parameters.items()
        if repr(value) != repr(first.parameters[name])
    }
    return changed if first.name == second.name != "<lambda>" else {}


@dataclass
class Sides:
    """After `conclude`, `own` holds each side's estimates, by "reference" and "alternative"."""

    given: Mapping[str, Given]
    run: Experiment
    rule: ComparisonRule
    measure: str
    effective_count: float | None

    def __post_init__(self) -> None:
        self.is_relative = self.measure == "relative"
        self.own: dict[str, dict[str, Estimate]] = {name: {} for name in self.given}
        self._simulated = [name for name, side in self.given.items() if isinstance(side, Source)]
        self._check_known(self.run.estimands.outputs or ())

    def judge(self, done: int) -> Verdict:
        if done < self.rule.least:
            return Verdict({}, "Too few replications finished.", done + 1)
        outputs = self.outputs(done)
        contrasts = {each.label: self._contrast(each, done, self.is_relative) for each in outputs}
        level = self.run.estimands.level(self.effective_count or len(outputs))
        return self.rule.judge(contrasts, level, done)

    def conclude(self, outcome: Outcome) -> Outcome:
        """Add what only the last estimates need."""
        estimates: dict[str, Estimate] = {}
        for output in self.outputs(outcome.done) if outcome.estimates else ():
            estimate = outcome.estimates[output.label]
            for name in self.given:
                self.own[name][output.label] = self._own(name, output, estimate)
            wording = summary.shared_wording(side[output.label] for side in self.own.values())
            for side in self.own.values():
                side[output.label] = replace(side[output.label], _wording=wording)
            in_percent = replace(wording, unit="%", is_in_points=False)
            wording = in_percent if self.is_relative else wording.of_difference()
            estimate = replace(estimate, _wording=wording)
            truths = [side[output.label].truth for side in self.own.values()]
            estimates[output.label] = self._finished(output, estimate, *truths)
        return replace(outcome, estimates=estimates)

    def _finished(
        self, output: Output, estimate: Estimate, first: float | None, second: float | None
    ) -> Estimate:
        contrast = self._contrast(output, estimate.n, self.is_relative)
        details = {
            "reference": contrast.reference,
            "alternative": contrast.alternative,
            "larger": self._larger(output, estimate, contrast),
            "variance_saved": None if math.isinf(estimate.half_width) else contrast.variance_saved,
        }
        if output.pooled:
            details["pooled"] = True
        if self.rule.pilot:
            details["required"] = self.rule.required[output.label]
        if self.rule.is_textbook(contrast) and contrast.is_skewed:
            kind = (
                "The difference in {subject!r} is strongly skewed, so this interval holds the true "
                'value less often than it claims. Name a precision with rule="auto".'
            )
            estimate = replace(estimate, _notices=(*estimate._notices, notice(kind, output.label)))
        truth = None
        if first is not None and second is not None and (first or not self.is_relative):
            truth = (first - second) / (first if self.is_relative else 1.0)
        return replace(estimate, details=details, truth=truth, warmup=self.run.plan.warmup)

    def _larger(self, output: Output, estimate: Estimate, contrast: Contrast) -> str | None:
        if contrast.is_relative and math.isinf(estimate.half_width):
            # A ratio without bounds says nothing, but the plain difference may.
            plain = self._contrast(output, estimate.n, is_relative=False)
            estimate = self.rule.assess(plain, estimate.confidence).estimate
        if estimate.low <= 0 <= estimate.high:
            return None
        return "reference" if contrast.reference > contrast.alternative else "alternative"

    def _own(self, name: str, output: Output, difference: Estimate) -> Estimate:
        side, level = self._side(name, output, difference.n), difference.confidence
        if isinstance(side, float):
            return Estimate(
                value=side, low=side, high=side, confidence=level, method="known", n=0, truth=side
            )
        if output.statistic == "mean" and not difference.method.startswith("guarded"):
            estimate = student(side, level)
        else:
            estimate = assess_independent(side, level, output).estimate
        return self.run.scenarios.annotated(self._simulated.index(name), output, estimate)

    def outputs(self, done: int) -> tuple[Output, ...]:
        outputs = self.run.outputs.shared(done)
        self._check_known(outputs)
        return outputs

    def _check_known(self, outputs: tuple[Output, ...]) -> None:
        for name, side in self.given.items():
            if isinstance(side, Source):
                continue
            if isinstance(side, float) and len(outputs) > 1:
                raise ValueError(
                    f"{name} is one number, {side:g}, but the outputs are "
                    f"{', '.join(repr(each.label) for each in outputs)}. Name one with outputs= "
                    f"(--output), or give a mapping such as {{{outputs[0].label!r}: {side:g}}}."
                )
            for output in outputs:
                value = _known_value(name, side, output)
                if value < 0 and output.statistic == "std":
                    raise ValueError(f"{name}'s {output.label!r} cannot be negative, got {value}.")

    def _contrast(self, output: Output, done: int, is_relative: bool) -> Contrast:
        first, second = (self._side(name, output, done) for name in self.given)
        is_paired = self.run.sampling.streams == "common"
        if output.statistic == "quantile":
            return PercentileContrast(first, second, is_relative, is_paired, output)
        return MomentContrast(first, second, is_relative, is_paired, output.statistic == "std")

    def _side(self, name: str, output: Output, done: int) -> Side:
        side = self.given[name]
        if isinstance(side, Source):
            return self.run.scenarios.values(self._simulated.index(name), output, done)
        return _known_value(name, side, output)


def _known_value(name: str, side: float | dict[str, float], output: Output) -> float:
    if isinstance(side, float):
        return side
    if output.label not in side:
        raise ValueError(
            _checks.unknown("output", output.label, side, f"the {name}'s known values")
        )
    return side[output.label]
