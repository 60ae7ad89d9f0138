"""What a comparison returns, and how it is put into words."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from desim._estimate import Estimate
from desim._precision import Precision
from desim.reporting import numbers
from desim.reporting.document import Chart, Document, Forest, Narrowing, Table
from desim.sources.base import Source
from desim.studies.compare.sides import Given, Sides, changed_parameters
from desim.studies.core.wording import summary
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result, with_notes

if TYPE_CHECKING:
    import pandas

_LONGEST_NAME = 30


class _Names(NamedTuple):
    """What sentences and tables call the two sides."""

    reference: str = "the reference"
    alternative: str = "the alternative"
    preposition: str = "in"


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
        self.streams: str = sides.run.sampling.streams
        self.reference = sides.own["reference"]
        self.alternative = sides.own["alternative"]
        self.pilot = with_notes(sides.rule.pilot)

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
    estimates = outcome.estimates
    title, introduction, names = _introduce(*sides.given.values())
    formula = f"{names.reference} minus {names.alternative}"
    formula += f", as a share of {names.reference}" if sides.is_relative else ""
    charts: list[Chart] = []
    if sides.is_relative and estimates:
        rows = {summary.shown(label, each): each for label, each in estimates.items()}
        rows = rows if len(rows) == len(estimates) else dict(estimates)  # Labels may repeat.
        charts.append(Forest("Relative differences", formula, rows, 0.0))
    for label, each in estimates.items():
        words = summary.heading(label, each)
        if not sides.is_relative:  # Outputs have their own units, so each gets its own axis.
            charts.append(Forest(words, formula, {"difference": each}, 0.0, output=words))
        charts += [
            replace(chart, axis=numbers.titled("difference", each._wording.unit_name))
            for chart in summary.narrowing(outcome, label, precision, "replications")
            if isinstance(chart, Narrowing)
        ]
    order = list(estimates)
    if sides.run.estimands.outputs is None:  # The model's first may well be unaffected.
        order.sort(key=lambda label: estimates[label].details["larger"] is None)
    return Document(
        title=f"Comparison of {title}",
        answer=summary.opening(outcome, order, functools.partial(_decision, sides, names)),
        tables=[_differences(estimates, sides, names, formula)] if estimates else [],
        story=[introduction, *_story(outcome, sides)],
        charts=charts,
        appendix=[*_savings(estimates), *_pilot(sides.rule.pilot, estimates)],
    )


def _introduce(first: Given, second: Given) -> tuple[str, str, _Names]:
    """The two sides in a few words, in a sentence, and each by a short name."""
    if isinstance(first, Source) and (changed := changed_parameters(first, second)):
        before, after = (
            ", ".join(f"{name}={values[name]!r}" for name in changed)
            for values in (first.parameters, changed)
        )
        sentence = f"The reference is {first!r}. The alternative has {after}."
        is_short = max(len(before), len(after)) <= _LONGEST_NAME
        short = _Names(before, after, "with") if is_short else _Names()
        return f"{first.name}: {before} against {after}", sentence, short
    sides = first, second
    names = [x.name if isinstance(x, Source) else "known values" for x in sides]
    words = [repr(x) if isinstance(x, Source) else f"{x!r}, taken as exact" for x in sides]
    are_distinct = names[0] != names[1] and all(each.isidentifier() for each in names)
    sentence = f"The reference is {words[0]}. The alternative is {words[1]}."
    return " with ".join(names), sentence, _Names(*names) if are_distinct else _Names()


def _decision(
    sides: Sides, names: _Names, label: str, estimate: Estimate, is_first_word: bool
) -> str:
    """It speaks of the reference, so that "higher" goes with a positive difference."""
    subject, larger = summary.subject(label, estimate, is_first_word), estimate.details["larger"]
    first, second = (f"{names.preposition} {each}" for each in names[:2])
    if estimate.low == estimate.high == 0:
        return f"{subject} is the same {first} as {second}."
    if larger is None:
        decision = f"{subject} is not clearly higher or lower {first} than {second}."
    else:
        way = "higher" if larger == "reference" else "lower"
        decision = f"{subject} is {way} {first} than {second}."
    own = " against ".join(numbers.rounded(side[label]).value for side in sides.own.values())
    own = f"{own} {sides.own['reference'][label]._wording.unit_name}".rstrip()
    if math.isinf(estimate.half_width):
        return f"{decision} It is {own}, but the interval for the difference has no bounds."
    kind = "relative difference" if sides.is_relative else "difference"
    return f"{decision} It is {own}, a {kind} of {estimate}."


def _differences(
    estimates: Mapping[str, Estimate], sides: Sides, names: _Names, formula: str
) -> Table:
    level = numbers.percent(next(iter(estimates.values())).confidence)
    rows = []
    for label, estimate in estimates.items():
        own = [numbers.rounded(side[label]).value for side in sides.own.values()]
        neither = "neither" if estimate.low == estimate.high else "cannot tell"
        larger = names._asdict().get(estimate.details["larger"], neither)
        output = summary.heading(label, sides.own["reference"][label])
        rows.append([output, *own, *_figures(estimate), larger])
    columns = ["output", *names[:2], "difference", f"{level} interval", "higher"]
    return summary.with_names(Table(columns, rows, f"Difference = {formula}"), estimates)


def _figures(estimate: Estimate) -> list[str]:
    value, low, high, _ = numbers.rounded(estimate)
    return [f"{value} points" if estimate._wording.is_in_points else value, f"{low} to {high}"]


def _savings(estimates: Mapping[str, Estimate]) -> list[Table]:
    """For one output, the sentence in the story says it all."""
    rows = [
        [summary.shown(label, each), _share(saved)]
        for label, each in estimates.items()
        if (saved := each.details["variance_saved"]) is not None
    ]
    return [Table(["output", "variance saved"], rows, "Common random numbers")] if rows[1:] else []


def _pilot(pilot: Mapping[str, Estimate], last: Mapping[str, Estimate]) -> list[Table]:
    rows = []
    for label, estimate in pilot.items():
        count, worded = last[label].details["required"], last[label]._wording
        figures = _figures(replace(estimate, _wording=worded))
        required = "no number" if count is None else f"{count:,}"
        rows.append([summary.shown(label, last[label]), *figures, required])
    columns = ["output", "difference", "interval", "required n"]
    return [Table(columns, rows, f"After the pilot of {estimate.n:,} replications")] if rows else []


def _story(outcome: Outcome, sides: Sides) -> list[str]:
    run, count, effective = sides.run, len(outcome.estimates), sides.effective_count
    how = f" of each, on {run.sampling.streams} random numbers" if len(run.scenarios) > 1 else ""
    story = [f"Ran {summary.replications(outcome.done)}{how}, with seed {run.seed}."]
    story += run.describe() + outcome.success + _saving(outcome.estimates)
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
