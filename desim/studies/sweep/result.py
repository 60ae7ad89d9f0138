"""What a sweep returns."""

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from desim import _checks
from desim._constraints import Constraint
from desim._estimate import Estimate
from desim._notices import Notice, Text, across_scenarios, joined
from desim.execution.store.csv_export import csv_text
from desim.reporting.document import Document
from desim.studies.core.naming import value_text
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import ESTIMATE_COLUMNS, Result, notices_on, with_notes
from desim.studies.sweep.limits import standing
from desim.studies.sweep.points import Point

if TYPE_CHECKING:
    import pandas

_COLUMNS = ("output", *ESTIMATE_COLUMNS, "truth", "converged")


class SweepResult(Result):
    """What `sweep` returns: a `Result` with an estimate for each point and output.

    An estimate has a name such as ``"wait[servers=2]"``, or ``"wait[Plan A]"`` if the scenarios
    have names. The sweep is `converged` if every point that was not skipped is.

    `to_dict()` adds ``skipped``, and ``points`` with each one's ``parameters``, ``converged``,
    ``reason`` and ``estimates``. A point also has its name as ``scenario`` if it has one. With
    `subject_to` it has ``limits``: ``"pass"``, ``"fail"``, ``"too close to tell"``, or
    ``"unknown"`` if it has no interval to judge by.

    Attributes
    ----------
    skipped : dict of str to str
        The model's reason for each point that it refused. Such a point has no estimates.

    Examples
    --------
    >>> import desim
    >>> result = desim.sweep(desim.models.reliability, {"scale": [1, 2]}, relative=0.2, seed=1)
    >>> result.at(scale=2)["lifetime"] == result["lifetime[scale=2]"]
    True
    """

    def __init__(
        self,
        outcome: Outcome,
        document: Document,
        call: Call,
        points: Sequence[Point],
        limits: Sequence[Constraint],
    ) -> None:
        self.skipped = {each.text: str(each.refusal) for each in points if each.refusal}
        self._all_points = [replace(x, estimates=with_notes(x.estimates)) for x in points]
        self._points = [each for each in self._all_points if not each.refusal]
        self._limits = limits
        self._notices = [
            (x.text, y) for x in points for each in x.estimates.values() for y in notices_on(each)
        ]
        super().__init__(outcome, document, call)

    def _on_estimates(self, outcome: Outcome) -> list[Text]:
        """One warning of each kind, however many points and outputs it concerns."""
        kinds: dict[Hashable, list[Notice]] = {}
        for each in across_scenarios(self._notices):
            kinds.setdefault(each.gist, []).append(each)
        warnings: list[Text] = []
        for found in kinds.values():
            warnings += [each for each in found if each.subject == found[0].subject]
            if others := list(dict.fromkeys(repr(each.subject) for each in found))[1:]:
                also = f"At some points it also holds for {', '.join(others)}."
                warnings[-1] = joined(warnings[-1], also)
        return warnings

    def at(self, scenario: str | None = None, /, **parameters: Any) -> Mapping[str, Estimate]:
        """Look up one point, as in ``result.at(servers=2)["wait"]`` or ``result.at("Plan A")``.

        Parameters
        ----------
        scenario : str, optional
            The scenario's name.
        **parameters
            The point's value of each parameter that has several.

        Returns
        -------
        mapping of str to Estimate
            That point's estimates, by output.

        Raises
        ------
        KeyError
            If the sweep has no such name or value, or skipped that point.
        TypeError
            If a parameter is unknown, or several points match.
        """
        points = self._all_points
        if scenario is not None:
            points = [each for each in points if each.text == value_text(scenario)]
            if not points:
                known = (each.text for each in self._all_points)
                raise KeyError(_checks.unknown("scenario", scenario, known, "the sweep"))
        for name, value in parameters.items():
            if name not in points[0].values:
                hint = f" For a scenario's name, write at({value!r})."
                message = _checks.unknown("parameter", name, points[0].values, "the sweep")
                raise TypeError(message + hint if points[0].name else message)
            texts = [value_text(each.values[name]) for each in points]
            if (text := value_text(value)) not in texts:
                raise KeyError(f"{name}={text}; the sweep has {', '.join(dict.fromkeys(texts))}")
            points = [each for each, its in zip(points, texts, strict=True) if its == text]
        if len(points) > 1:
            missing = ", ".join(name for name in points[0].values if name not in parameters)
            remedy = f"a value for {missing} as well" if missing else "the scenario's name"
            raise TypeError(f"{len(points)} points match. Give {remedy}.")
        if points[0].refusal:
            raise KeyError(f"{points[0].text} was skipped: {points[0].refusal}")
        return dict(points[0].estimates)

    def _extras(self) -> dict[str, Any]:
        points = [
            {
                **self._marks(each),
                "parameters": each.values,
                "converged": each.converged,
                "reason": str(each.reason),
                "estimates": each.estimates,
            }
            for each in self._points
        ]
        return {"points": points, "skipped": self.skipped}

    def _marks(self, point: Point) -> dict[str, str]:
        """Its name and its standing against the limits, where the sweep has those."""
        marks = {"scenario": point.name} if point.name else {}
        return marks | ({"limits": standing(self._limits, point.estimates)} if self._limits else {})

    def to_frame(self) -> "pandas.DataFrame":
        """Give the estimates as a tidy table.

        Returns
        -------
        pandas.DataFrame
            A row for each point and output. The columns are the parameters, ``output``, those of
            a `Result`, ``truth`` and ``converged``. Before them come ``scenario`` if the points
            have names, and ``limits`` if there are any. A parameter that is named like another
            column, such as ``n``, becomes ``parameter_n``. Skipped points have no rows.
        """
        import pandas

        marks = list(self._marks(self._points[0]))
        taken = (*marks, *_COLUMNS)
        names = [f"parameter_{n}" if n in taken else n for n in self._points[0].values]
        rows = [
            [
                *self._marks(point).values(),
                *point.values.values(),
                output,
                *(getattr(each, name) for name in ESTIMATE_COLUMNS),
                math.nan if each.truth is None else each.truth,
                point.converged,
            ]
            for point in self._points
            for output, each in point.estimates.items()
        ]
        return pandas.DataFrame(rows, columns=[*marks, *names, *_COLUMNS])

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
