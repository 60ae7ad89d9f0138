"""The rows of a traced replication, and the timelines that are drawn from them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas

from desim._estimate import Floats
from desim.reporting.document import Document, Table, Timeline
from desim.reporting.numbers import number, titled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["time", "process", "action", "name", "value"]
_ROWS_AT_EACH_END, _MOST_TIMELINES = 40, 12
# What a timeline draws, from the value of these actions or of the outputs with these endings.
_BY_ACTION = {
    **dict.fromkeys(["got", "released", "lost", "paused", "resumed"], "at work"),
    **dict.fromkeys(["broke down", "repaired"], "broken"),
    "capacity": "capacity",
}
_BY_ENDING = {"level": "level", "queue": "waiting", "blocked": "blocked"}


class Trace(pandas.DataFrame):  # type: ignore[misc]
    """What happened in one replication: a DataFrame that can also draw itself.

    `trace` makes it. A selection of its rows or columns is a plain DataFrame.

    Examples
    --------
    >>> import desim
    >>> events = desim.trace(desim.models.mmc(), until=50, seed=1)
    >>> list(events.columns)
    ['time', 'process', 'action', 'name', 'value']
    >>> events.report("trace.html").name
    'trace.html'
    """

    _metadata = ["_outline", "_levels", "_span", "_headings", "_time_unit"]  # noqa: RUF012
    _outline: Document
    _levels: Sequence[str]
    _span: tuple[float, float]
    _headings: Mapping[str, str]
    _time_unit: str

    @classmethod
    def _of(
        cls,
        rows: Iterable[tuple[Any, ...]],
        outline: Document,
        levels: Sequence[str],
        span: tuple[float, float],
        seed: int,
        headings: Mapping[str, str],
        time_unit: str,
    ) -> "Trace":
        frame = pandas.DataFrame(list(rows), columns=_COLUMNS)
        made = cls(frame.astype({"time": float, "value": float}))
        made._outline, made._levels, made._span = outline, levels, span
        made._headings, made._time_unit = headings, time_unit
        made.attrs["seed"] = seed
        return made

    def plot(self) -> "Figure":
        """Draw a timeline of each resource, store and level, with its queue.

        Returns
        -------
        matplotlib.figure.Figure
            The timelines, one above the other.
        """
        from desim.reporting.plots import draw

        return draw(self._document)

    def report(self, path: str | os.PathLike[str], *, title: str | None = None) -> Path:
        """Write the timelines, and the first and last rows, as one HTML page.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        title : str, optional
            The page's heading, in place of the word "Trace" and the model's name.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        from desim.reporting.page import write_page

        return write_page(self._document, path, title=title)

    @property
    def _document(self) -> Document:
        timelines, story = self._timelines(), list(self._outline.story)
        rows = [_cells(*row) for row in self[:_ROWS_AT_EACH_END][_COLUMNS].values]
        if (hidden := len(self) - 2 * _ROWS_AT_EACH_END) > 0:
            rows.append(["", f"{hidden:,} more rows", "", "", ""])
            story.append("The DataFrame has every row, and so does the file that --csv writes.")
        last = self[max(len(self) - _ROWS_AT_EACH_END, _ROWS_AT_EACH_END) :]
        rows += [_cells(*row) for row in last[_COLUMNS].values]
        if len(timelines) > _MOST_TIMELINES:
            story.append(f"The plots show {_MOST_TIMELINES} of {len(timelines)} timelines.")
        return replace(
            self._outline,
            tables=[Table([titled("time", self._time_unit), *_COLUMNS[1:]], rows)],
            story=story,
            charts=timelines[:_MOST_TIMELINES],
        )

    def _timelines(self) -> list[Timeline]:
        is_record = self["action"] == "recorded"
        places: dict[str, dict[str, tuple[Floats, Floats]]] = {
            name: {} for name in self["name"][~is_record].unique()
        }
        for (name, label), rows in self.groupby(["name", self["action"].map(_BY_ACTION)]):
            places[str(name)][str(label)] = _steps(rows)
        for name, rows in self[is_record & self["name"].isin(self._levels)].groupby("name"):
            place, _, ending = str(name).rpartition(".")
            if place in places and ending in _BY_ENDING:
                places[place][_BY_ENDING[ending]] = _steps(rows)
            elif place not in places or ending not in ("utilization", "down", "present"):
                places.setdefault(str(name), {})["level"] = _steps(rows)
        return [
            Timeline(self._headings.get(name, name), steps, self._span, self._time_unit)
            for name, steps in places.items()
            if steps
        ]


def _steps(rows: pandas.DataFrame) -> tuple[Floats, Floats]:
    """Of several values at one instant, only the last lasts."""
    rows = rows.drop_duplicates("time", keep="last")
    return rows["time"].to_numpy(), rows["value"].to_numpy()


def _cells(time: float, process: str, action: str, name: str, value: float) -> list[str]:
    return [f"{time:.8g}", process, action, name, "" if pandas.isna(value) else number(value, 6)]
