"""From a table to the runs that are to be analyzed."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desim import _checks
from desim._estimate import Floats
from desim._notices import notice
from desim.tables import columns, records
from desim.tables.mixing import check_mixing
from desim.tables.numbers import Rows, read_numbers, read_times
from desim.tables.roles import with_roles
from desim.tables.spelling import MISSING
from desim.tables.table import Notes, Reading, Table, counted, option
from desim.tables.totals import check_totals, summary_rows

UNTIL_WITHOUT_TIME = "until is the time at which a level's record ends: give time as well."
_MISSING_CELLS = (
    "Left out {cells} of {total:,} in column {subject!r}, the first on {place}. If they are unlike "
    "the rest, such as customers still waiting, the estimate is biased."
)
_LIKE_A_LEVEL = (
    "{subject!r} looks like a level, such as a queue's length, but each value counted equally. To "
    f"weight it by how long it lasts, give {option('time', 'time')}."
)


@dataclass(frozen=True)
class Run:
    """One run's values. With `times`, which has one entry more, value i holds until time i + 1."""

    values: Floats
    times: Floats | None = None
    label: str = ""


@dataclass(frozen=True)
class Sample:
    """`replicated` says that each run is a replication, and `summarized` that each value is."""

    name: str
    runs: Sequence[Run]
    replicated: bool = False
    summarized: bool = False
    missing: int = 0


@dataclass(frozen=True)
class Request:
    """The columns that the user named, and the labels that rows must have."""

    column: str | int | None
    by: str | int | None
    time: str | int | None
    until: float | None
    where: Mapping[str | int, Sequence[Any]]
    by_column: bool = False

    @classmethod
    def checked(
        cls, column: Any, by: Any, time: Any, until: Any, where: Any, by_column: Any = False
    ) -> "Request":
        if _checks.flag("by_column", by_column) and by is not None:
            raise ValueError("by and by_column both say what a replication is. Give only one.")
        return cls(
            checked_column("column", column),
            checked_column("by", by),
            checked_column("time", time),
            None if until is None else _checks.number("until", until),
            _checked_where(where),
            bool(by_column),
        )

    @property
    def columns(self) -> list[str]:
        asked = (self.column, self.by, self.time, *self.where)
        return [str(each) for each in asked if each is not None]

    @property
    def labels(self) -> list[str]:
        return [str(label) for labels in self.where.values() for label in labels]


def checked_column(role: str, asked: Any) -> Any:
    if asked is None or isinstance(asked, str):
        return asked
    if isinstance(asked, bool) or not isinstance(asked, int | np.integer):
        raise TypeError(f"{role} must be one column's name or position, got {asked!r:.80}.")
    return int(asked)


def _checked_where(where: Any) -> dict[str | int, list[Any]]:
    checked: dict[str | int, list[Any]] = {}
    where = _checks.as_mapping(where)
    if isinstance(where, Mapping):
        for column, labels in where.items():
            several = isinstance(labels, Iterable) and not isinstance(labels, str)
            checked[checked_column("where", column)] = list(labels) if several else [labels]
        return checked
    conditions = where if isinstance(where, list | tuple) else [] if where is None else [where]
    for condition in conditions:
        match = (
            re.fullmatch(r"([^=]*[^=!<>])==?(.*)", condition)
            if isinstance(condition, str)
            else None
        )
        if match is None:
            raise ValueError(
                f"where must be column=value, as in 'resource=nurse', got {condition!r:.80}."
            )
        checked.setdefault(match[1].strip(), []).append(match[2])
    return checked


def is_named(table: Table, asked: Any) -> bool:
    """Whether a column or a statistic has this name."""
    return isinstance(asked, str) and bool(
        columns.matching(table.names, asked) or records.statistics_called(table.records, asked)
    )


def select(table: Table, request: Request, reading: Reading, notes: Notes) -> Sample:
    table = with_roles(table)
    filters = {
        columns.find_column(table, each, "where"): labels for each, labels in request.where.items()
    }
    by = None if request.by is None else columns.find_column(table, request.by, "by")
    time = None if request.time is None else columns.find_column(table, request.time, "time")
    if table.records:
        table, time = _one_statistic(table, request, filters, time, notes)
        request = replace(request, column=None, where={})
    if request.until is not None and time is None:
        raise ValueError(UNTIL_WITHOUT_TIME)
    taken = {*filters, by, time}
    if request.by_column:
        chosen = columns.side_by_side(table, taken, request.column)
    elif request.column is None:
        chosen = [columns.only_column(table, taken)]
    else:
        chosen = [columns.find_column(table, request.column, "column")]
    if request.by_column and (len(chosen) < 2 or table.run is not None):
        raise ValueError(
            f"{table.origin} does not have a replication in each column. Leave out "
            f"{option('by_column', True)}."
        )
    column = chosen[0]
    if len({column, by, time} - {None}) < 3 - [by, time].count(None):
        raise ValueError("column, by and time must each name a different column.")
    rows = _matching_rows(table, column, filters if request.where else {}, reading, notes)
    reader = _Reader(table, rows, time, request.until, reading, notes)
    if request.by_column:
        return reader.side_by_side(chosen, str(request.column or "value"))

    values, missing = reader.values(column)
    name = table.names[column] or ("value" if len(table.names) == 1 else f"column {column + 1}")
    if by is None and table.run is not None and table.run != column:
        by = _run_column(table, table.run, rows, f"{name} is {values[0]:g}")
    settled = {column, *filters, *([] if time is None else [time])}
    one_row_each = check_mixing(table, rows, values, settled, by, notes)
    times, groups = reader.times(), _groups(table, by, rows, np.isnan(values))
    runs = reader.not_empty([reader.run(times, values, at, label) for label, at in groups.items()])
    return Sample(name, runs, by is not None, one_row_each and time is None, missing)


def _one_statistic(
    table: Table,
    request: Request,
    filters: Mapping[int, Sequence[Any]],
    time: int | None,
    notes: Notes,
) -> tuple[Table, int | None]:
    """The table of the statistic that is asked for, and its column of times if it is a level."""
    asked, column = request.column, table.names.index("value")
    if asked is not None and (columns.matching(table.names, asked) or columns.is_position(asked)):
        column, asked = columns.find_column(table, asked, "column"), None
    rows = _matching_rows(table, column, filters, Reading(), Notes())
    chosen = records.chosen(table, [table.records[row] for row in rows], asked, notes)
    table, first = replace(records.unfolded(table, chosen, notes), default=column), chosen[0]
    if time is None and first.is_level:
        time = table.names.index("time")
        notes.remarks.append(f"The file marks {first.statistic} as a level.")
    elif (
        time is None
        and first.is_level is None
        and _looks_like_a_level(first.name, table.cells(column))
    ):
        notes.warnings.append(notice(_LIKE_A_LEVEL, first.statistic))
    if asked is not None or request.column is None:
        names = [first.statistic if at == column else each for at, each in enumerate(table.names)]
        table = replace(table, names=names)
    return table, time


def _looks_like_a_level(name: str, values: Floats) -> bool:
    if values.dtype.kind != "f" or re.search(r"(?i)busy(?!.?time)|q(ueue)?.?len|occupancy", name):
        return values.dtype.kind == "f"
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return bool(0 < 0.7 * len(steps) < np.count_nonzero(steps == 1))


def _run_column(table: Table, run: int, rows: Rows, result: str) -> int | None:
    """The column of runs, if there are several and they have more than a row each."""
    if len(rows) == 1:
        raise ValueError(
            f"{table.origin} has one such run, whose {result}. An interval needs at least 2: "
            "repeat the run and, if each repetition has a file, join the files into one."
        )
    return run if 1 < len(columns.label_codes(table.cells(run)[rows])[1]) < len(rows) else None


def _matching_rows(
    table: Table, column: int, filters: Mapping[int, Sequence[Any]], reading: Reading, notes: Notes
) -> Rows:
    keep = np.ones(len(table.cells(column)), dtype=bool)
    if not keep.size:
        raise ValueError(f"{table.origin} has no rows of data.")
    keep[summary_rows(table, reading, notes)] = False
    is_data = keep.copy()
    for other, wanted in filters.items():
        codes, labels, spellings = columns.label_codes(table.cells(other))
        asked = [columns.label_of(each) for each in wanted]
        for each, label in zip(wanted, asked, strict=True):
            if label not in labels:
                where = f"column {table.title(other)} of {table.origin}"
                known = (columns.label_text(cell) for cell in spellings[:1000] if cell is not None)
                raise ValueError(_checks.unknown("value", each, known, where))
        if None in labels and None not in asked:
            blank = np.flatnonzero((codes == labels.index(None)) & is_data)
            notes.warnings += [
                f"{table.locate(int(first), other)}: the cell is blank, so the row was left out "
                f"({counted(len(blank), 'row')} in all). Merged cells must be filled in."
                for first in blank[:1]
            ]
        keep &= np.isin(codes, [labels.index(label) for label in asked])
    if not keep.any():
        raise ValueError(f"No row of {table.origin} meets all the conditions in where (--where).")
    if filters:
        notes.remarks.append(f"Kept {keep.sum():,} of {counted(len(keep), 'row')}.")
    return np.flatnonzero(keep)


def _groups(table: Table, by: int | None, rows: Rows, absent: Any) -> dict[str, Rows | slice]:
    """Each replication's places among `rows`, in the file's order even if they interleave."""
    if by is None:
        return {"": slice(None)}
    codes, labels, spellings = columns.label_codes(table.cells(by)[rows])
    unlabelled = [code for code, label in enumerate(labels) if label is None or label in MISSING]
    if (lost := np.isin(codes, unlabelled) & ~absent).any():
        raise ValueError(
            f"{table.locate(int(rows[lost.argmax()]), by)}: the replication is missing. Give every "
            "row its replication; merged cells must be filled in."
        )
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return {
        columns.label_text(spellings[code]): part
        for code, part in enumerate(parts)
        if code not in unlabelled
    }


@dataclass(frozen=True)
class _Reader:
    """Makes runs from these `rows` of a table. With a column of `time`, they are levels."""

    table: Table
    rows: Rows
    time: int | None
    until: float | None
    reading: Reading
    notes: Notes

    def times(self) -> Floats | None:
        if self.time is None:
            return None
        return read_times(self.table, self.time, self.rows, self.reading, self.notes)

    def values(
        self, column: int, size: int | None = None, *, checks_totals: bool = True
    ) -> tuple[Floats, int]:
        """A column's numbers in the first `size` rows, and how many of them are missing."""
        table, rows = self.table, self.rows[:size]
        values = read_numbers(table, column, rows, self.reading, self.notes)
        absent = np.isnan(values)
        if absent.all():
            raise ValueError(f"{table.origin}: column {table.title(column)} has no numbers.")
        if checks_totals:
            check_totals(table, column, rows, values, self.notes)
        if missing := int(absent.sum()):
            first, cells = int(rows[absent.argmax()]), counted(missing, "missing cell")
            self.notes.warnings.append(
                table.warning(_MISSING_CELLS, column, first, cells=cells, total=len(values))
            )
        return values, missing

    def side_by_side(self, chosen: Sequence[int], name: str) -> Sample:
        times, runs, missing = self.times(), list[Run](), 0
        for column in chosen:
            # A replication that is shorter than the others has no missing cells below its end.
            size, cells = len(self.rows), self.table.cells(column)
            while size > 1 and columns.label_of(cells[self.rows[size - 1]]) in (None, *MISSING):
                size -= 1
            values, absent = self.values(column, size, checks_totals=not runs)
            missing += absent
            runs.append(self.run(times, values, slice(size), self.table.title(column)))
        first, last = runs[0].label, runs[-1].label
        self.notes.remarks.append(f"Each column from {first} to {last} is a replication.")
        return Sample(name, self.not_empty(runs), True, missing=missing)

    def run(self, times: Floats | None, values: Floats, part: Rows | slice, label: str) -> Run:
        values = values[part]
        if self.time is not None and times is not None:
            return self._level(self.time, self.rows[part], times[part], values, label)
        return Run(values[~absent] if (absent := np.isnan(values)).any() else values, label=label)

    def not_empty(self, runs: Sequence[Run]) -> list[Run]:
        if empty := [run.label for run in runs if not run.values.size]:
            if len(empty) == len(runs):
                title = self.table.title(self.time or 0)
                raise ValueError(f"{self.table.origin}: no time passes in column {title}.")
            self.notes.warnings.append(
                f"Left out {counted(len(empty), 'replication')} with nothing to average, such as "
                f"{empty[0]!r}."
            )
        return [run for run in runs if run.values.size]

    def _level(self, time: int, rows: Rows, times: Floats, values: Floats, label: str) -> Run:
        """Each value holds from its row's time until the next row's."""
        if (untimed := np.isnan(times)).any():
            if (lost := untimed & ~np.isnan(values)).any():
                where = self.table.locate(int(rows[lost.argmax()]), time)
                raise ValueError(f"{where}: the time is missing. Fill it in, or remove the row.")
            rows, times, values = rows[~untimed], times[~untimed], values[~untimed]
        if (back := np.diff(times) < 0).any():
            at = int(back.argmax())
            raise ValueError(
                f"{self.table.locate(int(rows[at + 1]), time)}: time goes back, from {times[at]:g} "
                f"to {times[at + 1]:g}. If the rows hold several replications, give by (--by); if "
                "several levels, choose one with where (--where); otherwise sort them by time."
            )
        if self.until is not None:
            count = int(np.searchsorted(times, self.until))
            times, values = np.append(times[:count], self.until), values[:count]
        else:
            values = values[:-1]
        if not values.size or times[0] == times[-1]:
            return Run(values[:0], times[:1], label)
        if (unknown := np.isnan(values)).any():
            # The periods in which the level is unknown are removed from the time axis.
            spans = np.diff(times)[~unknown]
            times, values = times[0] + np.append(0, np.cumsum(spans)), values[~unknown]
        return Run(values if times[-1] > times[0] else values[:0], times, label)
