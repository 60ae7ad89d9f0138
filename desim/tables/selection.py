"""From a table to the runs that are to be analyzed."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim import _checks
from desim._estimate import Floats
from desim.tables import columns
from desim.tables.layout import bare_name
from desim.tables.numbers import Rows, read_numbers, read_times
from desim.tables.spelling import MISSING
from desim.tables.table import Notes, Reading, Table, counted, option

# Columns that tell apart things which are seldom meant to be averaged together.
GROUPING_NAMES = re.compile(r"resource|scenario|policy|alternative|output|variable|metric|key")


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

    @classmethod
    def checked(cls, column: Any, by: Any, time: Any, until: Any, where: Any) -> "Request":
        if until is not None and time is None:
            raise ValueError("until is the time at which a level's record ends: give time as well.")
        return cls(
            checked_column("column", column),
            checked_column("by", by),
            checked_column("time", time),
            None if until is None else _checks.number("until", until),
            _checked_where(where),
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


def select(table: Table, request: Request, reading: Reading, notes: Notes) -> Sample:
    filters = {
        columns.find_column(table, each, "where"): labels for each, labels in request.where.items()
    }
    by = None if request.by is None else columns.find_column(table, request.by, "by")
    time = None if request.time is None else columns.find_column(table, request.time, "time")
    taken = {*filters, *(each for each in (by, time) if each is not None)}
    if request.column is None:
        column = columns.only_column(table, taken)
    else:
        column = columns.find_column(table, request.column, "column")
    if len({column, by, time} - {None}) < 3 - [by, time].count(None):
        raise ValueError("column, by and time must each name a different column.")

    rows = _matching_rows(table, column, filters, notes)
    values = read_numbers(table, column, rows, reading, notes)
    _check_totals(table, column, rows, values, notes)
    absent = np.isnan(values)
    if absent.all():
        raise ValueError(f"{table.origin}: column {table.title(column)} has no numbers.")
    if missing := int(absent.sum()):
        notes.warnings.append(
            f"Left out {counted(missing, 'missing cell')} of {len(values):,} in column "
            f"{table.title(column)}, the first on {table.place(int(rows[absent.argmax()]))}. If "
            "they are unlike the rest, such as customers still waiting, the estimate is biased."
        )
    one_row_each = _check_mixing(table, rows, {column, *taken}, by is not None, notes)
    times = None if time is None else read_times(table, time, rows, reading, notes)

    runs = []
    for label, part in _groups(table, by, rows, absent).items():
        if time is None or times is None:
            runs.append(Run(values[part][~absent[part]] if missing else values[part], label=label))
        else:
            runs.append(_level(table, time, rows[part], times[part], values[part], request, label))
    if empty := [run.label for run in runs if not run.values.size]:
        if len(empty) == len(runs):
            raise ValueError(f"{table.origin}: no time passes in column {table.title(time or 0)}.")
        notes.warnings.append(
            f"Left out {counted(len(empty), 'replication')} with nothing to average, such as "
            f"{empty[0]!r}."
        )
    runs = [run for run in runs if run.values.size]
    name = table.names[column] or ("value" if len(table.names) == 1 else f"column {column + 1}")
    return Sample(name, runs, by is not None, one_row_each and time is None, missing)


def _matching_rows(
    table: Table, column: int, filters: Mapping[int, Sequence[Any]], notes: Notes
) -> Rows:
    keep = np.ones(len(table.cells(column)), dtype=bool)
    if not keep.size:
        raise ValueError(f"{table.origin} has no rows of data.")
    for other, wanted in filters.items():
        codes, labels, spellings = columns.label_codes(table.cells(other))
        asked = [columns.label_of(each) for each in wanted]
        for each, label in zip(wanted, asked, strict=True):
            if label not in labels:
                where = f"column {table.title(other)} of {table.origin}"
                known = (columns.label_text(cell) for cell in spellings[:1000] if cell is not None)
                raise ValueError(_checks.unknown("value", each, known, where))
        if None in labels and None not in asked:
            blank = np.flatnonzero(codes == labels.index(None))
            notes.warnings.append(
                f"{table.locate(int(blank[0]), other)}: the cell is blank, so the row was left out "
                f"({counted(len(blank), 'row')} in all). Merged cells must be filled in."
            )
        keep &= np.isin(codes, [labels.index(label) for label in asked])
    if not keep.any():
        raise ValueError(f"No row of {table.origin} meets all the conditions in where (--where).")
    if filters:
        notes.remarks.append(f"Kept {keep.sum():,} of {counted(len(keep), 'row')}.")
    return np.flatnonzero(keep)


def _check_totals(table: Table, column: int, rows: Rows, values: Floats, notes: Notes) -> None:
    suspects = (
        rows[np.isin(rows, list(table.summaries)) & ~np.isnan(values)]
        if table.summaries
        else rows[:0]
    )
    if 0 < len(suspects) < len(rows):
        first = int(suspects[0])
        notes.warnings.append(
            f"{table.origin}, {table.place(first)} {table.summaries[first]} and was counted as "
            "data. If it sums up other rows, leave it out with where (--where) or skip_footer "
            "(--skip-footer)."
        )
    if not table.typed or rows[-1] != len(table.cells(column)) - 1:
        return
    above, last = values[:-1], values[-1]
    if np.count_nonzero(above[-1000:] > 0) < 4 or np.nanmin(above) == np.nanmax(above):
        return
    total = np.nansum(above)
    question = (
        f"{table.locate(int(rows[-1]), column)}: {last:g} is the {{}} of the values above it. Give "
        f"{option('skip_footer', 1)} to leave it out, or {option('skip_footer', 0)} if it is data."
    )
    if last > np.nanmax(above) and abs(last - total) <= 1e-6 * abs(total):
        raise ValueError(question.replace("{}", "sum"))
    mean = total / np.count_nonzero(~np.isnan(above))
    if round(mean, 3) != round(mean, 9) and abs(last - mean) <= 1e-9 * abs(mean):
        notes.warnings.append(question.replace("{}", "mean"))


def _check_mixing(
    table: Table, rows: Rows, taken: Collection[int], grouped: bool, notes: Notes
) -> bool:
    """Warn if rows of different kinds are read together. Return whether each is a replication."""
    one_row_each = False
    for column, name in enumerate(table.names):
        replications = not grouped and columns.REPLICATION_NAMES.fullmatch(bare_name(name))
        if column in taken or not (replications or GROUPING_NAMES.fullmatch(bare_name(name))):
            continue
        _, labels, spellings = columns.label_codes(table.cells(column)[rows])
        if len(labels) == 1:
            continue
        if replications and len(labels) == len(rows):
            one_row_each = True
        elif replications:
            notes.warnings.append(
                f"Column {name!r} shows {len(labels):,} replications, which were read as one run. "
                f"To keep them apart, give {option('by', name)}."
            )
        elif len(labels) < len(rows):
            example = f"{name}={columns.label_text(spellings[0])}"
            notes.warnings.append(
                f"Column {name!r} has {len(labels):,} different values, whose rows were read "
                f"together. To choose one, give {option('where', example)}."
            )
    return one_row_each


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


def _level(
    table: Table, time: int, rows: Rows, times: Floats, values: Floats, request: Request, label: str
) -> Run:
    """Each value holds from its row's time until the next row's."""
    if (untimed := np.isnan(times)).any():
        if (lost := untimed & ~np.isnan(values)).any():
            where = table.locate(int(rows[lost.argmax()]), time)
            raise ValueError(f"{where}: the time is missing. Fill it in, or remove the row.")
        rows, times, values = rows[~untimed], times[~untimed], values[~untimed]
    if (back := np.diff(times) < 0).any():
        at = int(back.argmax())
        raise ValueError(
            f"{table.locate(int(rows[at + 1]), time)}: time goes back, from {times[at]:g} to "
            f"{times[at + 1]:g}. If the rows hold several replications, give by (--by); if several "
            "levels, choose one with where (--where); otherwise sort them by time."
        )
    if request.until is not None:
        count = int(np.searchsorted(times, request.until))
        times, values = np.append(times[:count], request.until), values[:count]
    else:
        values = values[:-1]
    if not values.size or times[0] == times[-1]:
        return Run(values[:0], times[:1], label)
    if (unknown := np.isnan(values)).any():
        # The periods in which the level is unknown are removed from the time axis.
        spans = np.diff(times)[~unknown]
        times, values = times[0] + np.append(0, np.cumsum(spans)), values[~unknown]
    return Run(values if times[-1] > times[0] else values[:0], times, label)
