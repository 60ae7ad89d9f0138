"""What a sweep returns, and how it reads."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim import _checks
from desim._estimate import Estimate
from desim.execution.csv_export import csv_text
from desim.reporting.document import Curves, Document, Table
from desim.studies.core import summary
from desim.studies.core.call import Call
from desim.studies.core.loop import Outcome
from desim.studies.core.naming import point_text, value_text
from desim.studies.core.result import ESTIMATE_COLUMNS, Result
from desim.studies.sweep.points import Point

if TYPE_CHECKING:
    import pandas

_COLUMNS = ("output", *ESTIMATE_COLUMNS, "truth", "converged")
_MOST_NOTES = 5


class SweepResult(Result):
    """What `sweep` returns: a `Result` with an estimate for each point and output.

    An estimate has a name such as ``"wait[servers=2]"``. The sweep is `converged` if every point
    is. `to_dict()` adds ``points``, with each one's ``parameters``, ``converged``, ``reason`` and
    ``estimates``.

    Examples
    --------
    >>> import desim
    >>> result = desim.sweep(desim.models.reliability, {"scale": [1, 2]}, relative=0.2, seed=1)
    >>> result.at(scale=2)["lifetime"] == result["lifetime[scale=2]"]
    True
    """

    def __init__(
        self, outcome: Outcome, document: Document, call: Call, points: Sequence[Point]
    ) -> None:
        self._points = points
        super().__init__(outcome, document, call)

    def _notes(self) -> list[str]:
        notes = [
            f"At {point_text(point.values)}: {note}"
            for point in self._points
            for estimate in point.estimates.values()
            for note in estimate.notes
        ]
        if len(notes) > _MOST_NOTES:
            more = len(notes) - _MOST_NOTES
            notes[_MOST_NOTES:] = [f"The estimates' notes hold {more:,} more warnings."]
        return notes

    def at(self, /, **parameters: Any) -> Mapping[str, Estimate]:
        """Look up one point, as in ``result.at(servers=2)["wait"]``.

        Parameters
        ----------
        **parameters
            The point's value of each parameter that has several.

        Returns
        -------
        mapping of str to Estimate
            That point's estimates, by output.

        Raises
        ------
        KeyError
            If the sweep has no such value.
        TypeError
            If a parameter is unknown, or several points match.
        """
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

    def _extras(self) -> dict[str, Any]:
        points = [
            {
                "parameters": each.values,
                "converged": each.converged,
                "reason": each.reason,
                "estimates": each.estimates,
            }
            for each in self._points
        ]
        return {"points": points}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the estimates as a tidy table.

        Returns
        -------
        pandas.DataFrame
            A row for each point and output. The columns are the parameters, ``output``, those of
            a `Result`, ``truth`` and ``converged``. A parameter that is named like another column,
            such as ``n``, becomes ``parameter_n``.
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
        """Write the tidy table as CSV, in which no text can become a spreadsheet's formula.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        file = Path(path).expanduser()
        file.write_text(csv_text(self.to_frame()), encoding="utf-8")
        return file


def describe(
    model: str,
    axes: Mapping[str, Sequence[Any]],
    outcome: Outcome,
    points: Sequence[Point],
    story: Sequence[str],
) -> Document:
    outputs = list(dict.fromkeys(output for point in points for output in point.estimates))
    return Document(
        title=f"Sweep of {model} over {', '.join(axes)}",
        answer=summary.qualified(outcome, _answer(points, outputs)),
        tables=[_table(output, points) for output in outputs],
        story=story,
        charts=[_curves(output, axes, points) for output in outputs],
    )


def _answer(points: Sequence[Point], outputs: Sequence[str]) -> str:
    known = [
        (point.estimates[output], point.values)
        for output in outputs[:1]
        for point in points
        if output in point.estimates and math.isfinite(point.estimates[output].value)
    ]
    if not known:
        return ""
    known.sort(key=lambda pair: pair[0].value)
    least, most = (f"{each} at {point_text(values)}" for each, values in (known[0], known[-1]))
    return f"{outputs[0]} " + (f"runs from {least} to {most}." if known[1:] else f"is {least}.")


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
