"""What a comparison returns, and how it is put into words."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from desim._estimate import Estimate
from desim._precision import Precision
from desim.reporting import numbers
from desim.reporting.document import Chart, Document, Forest, Narrowing, Table
from desim.sources.base import Source
from desim.studies.compare.sides import Given, Sides, changed_parameters
from desim.studies.core import summary
from desim.studies.core.call import Call
from desim.studies.core.loop import Outcome
from desim.studies.core.result import Result

if TYPE_CHECKING:
    import pandas

_FORMULAS = {
    "difference": "reference - alternative",
    "relative": "(reference - alternative) / reference",
}


class Comparison(Result):
    """What `compare` returns: a `Result` whose estimates are the differences.

    Attributes
    ----------
    measure : str
        ``"difference"`` or ``"relative"``, as it was asked for.
    streams : str
        ``"common"`` or ``"independent"``.
    reference : mapping of str to Estimate
        The reference's own estimate of each output, at the confidence of the difference.
    alternative : mapping of str to Estimate
        The same for the alternative.
    pilot : mapping of str to Estimate
        The differences as they stood after a two-stage pilot. It is empty under any other rule.

    Examples
    --------
    >>> import desim
    >>> result = desim.compare(desim.models.reliability(), 0.5, absolute=0.1, seed=1)
    >>> result.larger["lifetime"], result.alternative["lifetime"].value
    ('reference', 0.5)
    """

    def __init__(self, outcome: Outcome, document: Document, call: Call, sides: Sides) -> None:
        super().__init__(outcome, document, call)
        self.measure = sides.measure
        self.streams: str = sides.alternatives.sampling.streams
        self.reference = sides.own["reference"]
        self.alternative = sides.own["alternative"]
        self.pilot = sides.rule.pilot

    @property
    def larger(self) -> Mapping[str, str | None]:
        """For each output, "reference" or "alternative", or None if the interval holds zero."""
        return self._detail("larger")

    @property
    def variance_saved(self) -> Mapping[str, float | None]:
        """For each output, the share of the variance that common random numbers saved.

        It is None if the streams were independent, or nothing varied.
        """
        return self._detail("variance_saved")

    @property
    def required(self) -> Mapping[str, int | None]:
        """For each output, the replications that a two-stage pilot calls for.

        It is None if no number would do. To see these counts without running them, set
        `max_replications` to `initial`.
        """
        return self._detail("required")

    def _detail(self, name: str) -> dict[str, Any]:
        return {label: each.details[name] for label, each in self.items() if name in each.details}

    def _extras(self) -> dict[str, Any]:
        names = ["measure", "streams", "larger", "variance_saved", "reference", "alternative"]
        names += ["pilot", "required"] if self.pilot else []
        return {name: getattr(self, name) for name in names}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the differences as a table.

        Returns
        -------
        pandas.DataFrame
            The columns of a `Result`, and ``reference``, ``alternative``, ``larger``,
            ``variance_saved`` and, after a two-stage pilot, ``required``.
        """
        frame = super().to_frame()
        for name in dict.fromkeys(name for each in self.values() for name in each.details):
            frame[name] = [each.details.get(name, False) for each in self.values()]
        return frame


def describe(outcome: Outcome, sides: Sides, precision: Precision | None) -> Document:
    estimates, measure, is_relative = outcome.estimates, sides.measure, sides.is_relative
    tables = [_differences(estimates, sides)] if estimates else []
    if sides.rule.pilot:
        tables.append(_pilot(sides.rule.pilot, estimates, is_relative))
    charts: list[Chart] = []
    if is_relative and estimates:
        in_percent = {label: _in_percent(each) for label, each in estimates.items()}
        charts.append(Forest("Relative differences", f"{_FORMULAS[measure]}, %", in_percent, 0.0))
    for label in estimates:
        if not is_relative:  # Outputs have their own units, so each gets its own axis.
            charts.append(Forest(label, _FORMULAS[measure], {label: estimates[label]}, 0.0))
        charts += [
            replace(chart, output=f"difference in {label}")
            for chart in summary.narrowing(outcome, label, precision, "replications")
            if isinstance(chart, Narrowing)
        ]
    title, introduction = _introduce(*sides.given.values())
    return Document(
        title=f"Comparison of {title}",
        answer=summary.qualified(outcome, _answer(estimates, is_relative)),
        tables=tables,
        story=[introduction, *_story(outcome, sides)],
        charts=charts,
    )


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


def _answer(estimates: Mapping[str, Estimate], is_relative: bool) -> str:
    if not estimates:
        return ""
    first = list(estimates.items())[: 2 if len(estimates) == 2 else 1]
    clauses = [_clause(label, each, is_relative) for label, each in first]
    more = len(estimates) - len(clauses)
    return "; ".join(clauses) + (f"; the table has {more} more outputs." if more else ".")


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


def _differences(estimates: Mapping[str, Estimate], sides: Sides) -> Table:
    has_saving = any(each.details["variance_saved"] is not None for each in estimates.values())
    level = numbers.percent(next(iter(estimates.values())).confidence)
    rows = []
    for label, estimate in estimates.items():
        value, low, high = _figures(estimate, sides.is_relative)
        own = [numbers.rounded(side[label]).value for side in sides.own.values()]
        neither = "neither" if estimate.low == estimate.high else "cannot tell"
        row = [label, *own, value, f"{low} to {high}", estimate.details["larger"] or neither]
        saved = estimate.details["variance_saved"]
        rows.append(row + ["" if saved is None else _share(saved)] * has_saving)
    columns = ["output", "reference", "alternative", "difference", f"{level} interval", "larger"]
    return Table(
        columns + ["variance saved"] * has_saving, rows, f"Difference = {_FORMULAS[sides.measure]}"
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


def _story(outcome: Outcome, sides: Sides) -> list[str]:
    run, count, effective = sides.alternatives, len(outcome.estimates), sides.effective_count
    how = f" of each, on {run.sampling.streams} random numbers" if len(run.tables) > 1 else ""
    story = [
        f"Ran {summary.replications(outcome.done)}{how}, with seed {run.seed}.",
        *run.describe(),
    ]
    story += [outcome.reason] * outcome.converged + _saving(outcome.estimates)
    story += summary.across_replications((run.estimands.outputs or ()) if count else ())
    if effective is None or effective >= count:
        return story + summary.together(run.estimands, count)
    return [
        *story,
        f"The {count} intervals hold all together with {numbers.percent(run.estimands.confidence)}"
        f" confidence only if they vary like {effective:g}, as effective_count says.",
    ]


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
