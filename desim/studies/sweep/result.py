"""What a sweep returns, and how it reads."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim import _checks
from desim._estimate import Estimate, plain_data
from desim.execution.csv_export import csv_text
from desim.reporting.document import Curves, Document, Table
from desim.studies.core import summary
from desim.studies.core.loop import Outcome
from desim.studies.core.result import ESTIMATE_COLUMNS, Result
from desim.studies.sweep.grid import point_text, value_text
from desim.studies.sweep.points import Point, all_estimates

if TYPE_CHECKING:
    import pandas

_COLUMNS = ("output", *ESTIMATE_COLUMNS, "truth", "converged")
_MOST_NOTES = 5


class SweepResult(Result):
    """An estimate for each point and output, under a name such as "wait[servers=2]"."""

    def __init__(
        self, outcome: Outcome, points: Sequence[Point], seed: int, document: Document
    ) -> None:
        super().__init__(
            all_estimates(points),
            converged=outcome.converged,
            reason=outcome.reason,
            seed=seed,
            document=document,
            interrupted=outcome.interrupted,
        )
        self._points = points

    def at(self, /, **parameters: Any) -> Mapping[str, Estimate]:
        """Return one point's estimates by output, as in ``result.at(servers=2)["wait"]``."""
        points = self._points
        for name, value in parameters.items():
            if name not in points[0].values:
                raise TypeError(_checks.unknown("parameter", name, points[0].values, "the sweep"))
            texts = [value_text(each.values[name]) for each in points]
            if (text := value_text(value)) not in texts:
                raise KeyError(f"{name}={text}; the sweep has {', '.join(dict.fromkeys(texts))}")
            points = [each for each, its in zip(points, texts, strict=True) if its == text]
        if len(points) > 1:
            missing = ", ".join(name for name in points[0].values if name not in parameters)
            raise TypeError(f"{len(points)} points match. Give a value for {missing} as well.")
        return dict(points[0].estimates)

    def to_dict(self) -> dict[str, Any]:
        points = [
            {
                "parameters": each.values,
                "converged": each.converged,
                "reason": each.reason,
                "estimates": each.estimates,
            }
            for each in self._points
        ]
        return {**super().to_dict(), "points": plain_data(points)}

    def to_frame(self) -> "pandas.DataFrame":
        """Return the tidy table: a row for each point and output, and a column a parameter.

        A parameter that is named like another column, such as `n`, becomes `parameter_n`.
        """
        import pandas

        names = [f"parameter_{n}" if n in _COLUMNS else n for n in self._points[0].values]
        rows = [
            [
                *point.values.values(),
                output,
                *(getattr(each, name) for name in ESTIMATE_COLUMNS),
                math.nan if each.truth is None else each.truth,
                point.converged,
            ]
            for point in self._points
            for output, each in point.estimates.items()
        ]
        return pandas.DataFrame(rows, columns=[*names, *_COLUMNS])

    def to_csv(self, path: str | os.PathLike[str]) -> Path:
        """Write the tidy table, in which no text can become a formula, and return its path."""
        file = Path(path).expanduser()
        file.write_text(csv_text(self.to_frame()), encoding="utf-8")
        return file


def describe_sweep(
    model: str,
    axes: Mapping[str, Sequence[Any]],
    outcome: Outcome,
    points: Sequence[Point],
    story: Sequence[str],
    options: Mapping[str, Any],
    repeating: Mapping[str, Any],
) -> SweepResult:
    outputs = list(dict.fromkeys(output for point in points for output in point.estimates))
    count = sum(len(point.estimates) for point in points) if options["simultaneous"] else 1
    document = Document(
        title=f"Sweep of {model} over {', '.join(axes)}",
        answer=_answer(outcome, points, outputs),
        tables=[_table(output, points) for output in outputs],
        story=[
            f"Ran {model} at {len(points):,} points on {options['streams']} random numbers, with "
            f"seed {options['seed']}.",
            *story,
            *[outcome.reason] * outcome.converged,
            *summary.together(options["confidence"], count),
        ],
        warnings=_doubts(outcome, points),
        charts=[_curves(output, axes, points) for output in outputs],
        **repeating,
    )
    return SweepResult(outcome, points, options["seed"], document)


def _answer(outcome: Outcome, points: Sequence[Point], outputs: Sequence[str]) -> str:
    known = [
        (point.estimates[output], point.values)
        for output in outputs[:1]
        for point in points
        if output in point.estimates and math.isfinite(point.estimates[output].value)
    ]
    if not known:
        return "Not converged: nothing finished."
    known.sort(key=lambda pair: pair[0].value)
    least, most = (f"{each} at {point_text(values)}" for each, values in (known[0], known[-1]))
    sentence = f"{outputs[0]} " + (f"runs from {least} to {most}." if known[1:] else f"is {least}.")
    return sentence if outcome.converged else f"Not converged. So far, {sentence}"


def _table(output: str, points: Sequence[Point]) -> Table:
    having = [point for point in points if output in point.estimates]
    estimates = {point_text(point.values): point.estimates[output] for point in having}
    figures = summary.estimates_table(estimates)
    flags = ["converged"] * (not all(point.converged for point in having))
    rows = [
        [*map(value_text, point.values.values()), *row[1:]]
        + ["yes" if point.converged else "no" for _ in flags]
        for point, row in zip(having, figures.rows, strict=True)
    ]
    return Table([*points[0].values, *figures.columns[1:], *flags], rows, output)


def _curves(output: str, axes: Mapping[str, Sequence[Any]], points: Sequence[Point]) -> Curves:
    """Along the parameter with the most values, and a curve for each setting of the others."""
    across = max(axes, key=lambda name: len(axes[name]))
    is_numeric = all(type(each) in (int, float) for each in axes[across])
    curves: dict[str, list[tuple[float | str, Estimate]]] = {}
    for point in points:
        if output in point.estimates:
            others = dict(point.values)
            value = others.pop(across)
            place = value if is_numeric else value_text(value)
            curves.setdefault(point_text(others), []).append((place, point.estimates[output]))
    return Curves(output, across, curves)


def _doubts(outcome: Outcome, points: Sequence[Point]) -> list[str]:
    notes = [
        f"At {point_text(point.values)}: {note}"
        for point in points
        for estimate in point.estimates.values()
        for note in estimate.notes
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"The estimates' notes hold {len(notes) - _MOST_NOTES:,} more."]
    return summary.warnings_from(outcome, notes)
