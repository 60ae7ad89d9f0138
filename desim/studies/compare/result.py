"""What a comparison returns, and how it is put into words."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from desim._estimate import Estimate, plain_data
from desim._outputs import parse_output
from desim.reporting import numbers
from desim.reporting.document import Chart, Document, Forest, Narrowing, Table
from desim.sources.base import Source
from desim.stopping.replications import ReplicationRule
from desim.studies.compare.sides import Findings, Given, changed_parameters
from desim.studies.core import summary
from desim.studies.core.result import Result

if TYPE_CHECKING:
    import pandas

_FORMULAS = {
    "difference": "reference − alternative",
    "relative": "(reference − alternative) / reference",
}


class Comparison(Result):
    """Each output's difference, in the study's `measure`.

    `reference` and `alternative` hold each side's own estimates. `pilot` holds the differences
    as they stood after a two-stage pilot, and is empty under any other rule.
    """

    def __init__(self, findings: Findings, options: Mapping[str, Any], document: Document) -> None:
        outcome = findings.outcome
        super().__init__(
            outcome.estimates,
            converged=outcome.converged,
            reason=outcome.reason,
            seed=options["seed"],
            document=document,
            interrupted=outcome.interrupted,
        )
        self.measure: str = options["measure"]
        self.streams: str = options["streams"]
        self.reference = findings.own["reference"]
        self.alternative = findings.own["alternative"]
        self.pilot = findings.pilot

    @property
    def larger(self) -> Mapping[str, str | None]:
        """For each output, "reference" or "alternative", or None if the data cannot tell."""
        return self._detail("larger")

    @property
    def variance_saved(self) -> Mapping[str, float | None]:
        """The share of the variance, and so of the replications, that common streams saved."""
        return self._detail("variance_saved")

    @property
    def required(self) -> Mapping[str, int | None]:
        """The replications that a two-stage pilot found each output to need; None if none do."""
        return self._detail("required")

    def _detail(self, name: str) -> dict[str, Any]:
        return {label: each.details[name] for label, each in self.items() if name in each.details}

    def to_dict(self) -> dict[str, Any]:
        names = ["measure", "streams", "larger", "variance_saved", "reference", "alternative"]
        names += ["pilot", "required"] if self.pilot else []
        return {**super().to_dict(), **{name: plain_data(getattr(self, name)) for name in names}}

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row for each output, with each side's value and which is larger."""
        frame = super().to_frame()
        for name in next((each.details for each in self.values()), ()):
            frame[name] = list(self._detail(name).values())
        return frame


def tell(
    findings: Findings, rule: ReplicationRule, options: Mapping[str, Any], call: Mapping[str, Any]
) -> Comparison:
    outcome, measure = findings.outcome, options["measure"]
    estimates, is_relative = outcome.estimates, measure == "relative"
    tables = [_differences(findings, measure)] if estimates else []
    if findings.pilot:
        tables.append(_pilot(findings.pilot, estimates, is_relative))
    charts: list[Chart] = []
    if is_relative and estimates:
        in_percent = {label: _in_percent(each) for label, each in estimates.items()}
        charts.append(Forest("Relative differences", f"{_FORMULAS[measure]}, %", in_percent, 0.0))
    for label in estimates:
        if not is_relative:  # Outputs have their own units, so each gets its own axis.
            charts.append(Forest(label, _FORMULAS[measure], {label: estimates[label]}, 0.0))
        charts += [
            replace(chart, output=f"difference in {label}")
            for chart in summary.narrowing(outcome, label, rule.precision, "replications")
            if isinstance(chart, Narrowing)
        ]
    # A reason for stopping short may be an output's note as well, and is said once.
    unsaid = {
        label: replace(each, notes=tuple(n for n in each.notes if n not in outcome.reason))
        for label, each in estimates.items()
    }
    title, introduction = _introduce(*findings.given.values())
    document = Document(
        title=f"Comparison of {title}",
        answer=_answer(findings, is_relative),
        tables=tables,
        story=[introduction, *_story(findings, options)],
        warnings=summary.doubts(replace(outcome, estimates=unsaid)),
        charts=charts,
        **call,
    )
    return Comparison(findings, options, document)


def _introduce(first: Given, second: Given) -> tuple[str, str]:
    """The two sides in a few words, and in a sentence."""
    if isinstance(first, Source) and (changed := changed_parameters(first, second)):
        before, after = (
            ", ".join(f"{name}={values[name]!r}" for name in changed)
            for values in (first.parameters, changed)
        )
        sentence = f"The reference is {first!r}. The alternative has {after}."
        return f"{first.name}: {before} against {after}", sentence
    names, words = zip(
        *(
            (side.name, repr(side))
            if isinstance(side, Source)
            else ("known values", f"{side!r}, taken as exact")
            for side in (first, second)
        ),
        strict=True,
    )
    return " with ".join(names), f"The reference is {words[0]}. The alternative is {words[1]}."


def _answer(findings: Findings, is_relative: bool) -> str:
    estimates = findings.outcome.estimates
    if not estimates:
        return "Not converged: too little finished."
    first = list(estimates.items())[: 2 if len(estimates) == 2 else 1]
    clauses = [_clause(label, each, is_relative) for label, each in first]
    more = len(estimates) - len(clauses)
    sentence = "; ".join(clauses) + (f"; the table has {more} more outputs." if more else ".")
    return sentence if findings.outcome.converged else f"Not converged. So far, {sentence}"


def _clause(label: str, estimate: Estimate, is_relative: bool) -> str:
    larger = estimate.details["larger"]
    if estimate.low == estimate.high == 0:
        return f"{label} is the same on both sides"
    if math.isinf(estimate.half_width):
        verdict = f"is larger in the {larger}" if larger else "cannot be told apart"
        return f"{label} {verdict}, but its interval has no bounds"
    level = numbers.percent(estimate.confidence)
    if larger is None:
        _, low, high = _figures(estimate, is_relative)
        return (
            f"for {label}, it cannot tell which side is larger ({level} interval {low} to {high})"
        )
    if estimate.value < 0:
        estimate = replace(estimate, value=-estimate.value, low=-estimate.high, high=-estimate.low)
    value, low, high = _figures(estimate, is_relative)
    amount = f"{value} of the reference" if is_relative else value
    return f"{label} is larger in the {larger}, by {amount} ({level} interval {low} to {high})"


def _differences(findings: Findings, measure: str) -> Table:
    estimates = findings.outcome.estimates
    has_saving = any(each.details["variance_saved"] is not None for each in estimates.values())
    level = numbers.percent(next(iter(estimates.values())).confidence)
    rows = []
    for label, estimate in estimates.items():
        value, low, high = _figures(estimate, measure == "relative")
        own = [numbers.rounded(side[label]).value for side in findings.own.values()]
        neither = "neither" if estimate.low == estimate.high else "cannot tell"
        row = [label, *own, value, f"{low} to {high}", estimate.details["larger"] or neither]
        saved = estimate.details["variance_saved"]
        rows.append(row + ["" if saved is None else _share(saved)] * has_saving)
    columns = ["output", "reference", "alternative", "difference", f"{level} interval", "larger"]
    return Table(
        columns + ["variance saved"] * has_saving, rows, f"Difference = {_FORMULAS[measure]}"
    )


def _pilot(pilot: Mapping[str, Estimate], last: Mapping[str, Estimate], is_relative: bool) -> Table:
    rows = []
    for label, estimate in pilot.items():
        value, low, high = _figures(estimate, is_relative)
        count = last[label].details["required"]
        rows.append(
            [label, value, f"{low} to {high}", "no number" if count is None else f"{count:,}"]
        )
    title = f"After the pilot of {next(iter(pilot.values())).n:,} replications"
    return Table(["output", "difference", "interval", "required n"], rows, title)


def _story(findings: Findings, options: Mapping[str, Any]) -> list[str]:
    outcome = findings.outcome
    both_ran = all(isinstance(side, Source) for side in findings.given.values())
    how = f" of each, on {options['streams']} random numbers" if both_ran else ""
    story = [f"Ran {outcome.done:,} replications{how}, with seed {options['seed']}."]
    story += findings.plan + [outcome.reason] * outcome.converged + _saving(outcome.estimates)
    # Unless the user named the outputs, a colon in one is just part of its name.
    is_named = any(isinstance(side, Mapping) for side in findings.given.values())
    if is_named or options["outputs"] is not None:
        story += summary.across_replications(map(parse_output, outcome.estimates))
    count, effective = len(outcome.estimates), options["effective_count"]
    if effective is not None and effective < count:
        story.append(
            f"The {count} intervals hold all together with {numbers.percent(options['confidence'])}"
            f" confidence only if they vary like {effective:g}, as effective_count says."
        )
    elif options["simultaneous"]:
        story += summary.together(options["confidence"], count)
    return story


def _saving(estimates: Mapping[str, Estimate]) -> list[str]:
    shares = [each.details["variance_saved"] for each in estimates.values()]
    shares = [each for each in shares if each is not None]
    if not shares:
        return []
    if max(shares) < 0.05:
        return [
            "Common random numbers saved little or nothing. They work when each source of "
            "randomness has its own stream, drawn from in the same order on both sides."
        ]
    least, most = _share(min(shares)), _share(max(shares))
    span = most if least == most else f"{least} to {most}"
    return [f"Common random numbers saved {span} of the variance, and so of the replications."]


def _share(saved: float) -> str:
    return numbers.percent(saved if saved > 0.99 else round(saved, 2))


def _figures(estimate: Estimate, is_relative: bool) -> list[str]:
    """The value and its limits, in percent for a relative difference."""
    shown = numbers.rounded(_in_percent(estimate) if is_relative else estimate)[:3]
    return [each + "%" * (is_relative and "inf" not in each) for each in shown]


def _in_percent(estimate: Estimate) -> Estimate:
    return replace(
        estimate,
        value=100 * estimate.value,
        low=100 * estimate.low,
        high=100 * estimate.high,
        truth=None if estimate.truth is None else 100 * estimate.truth,
    )
