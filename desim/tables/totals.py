"""Rows that sum up other rows, and have no label that says so."""

import functools
import re

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats
from desim.tables import columns
from desim.tables.numbers import Rows
from desim.tables.roles import is_jaamsims
from desim.tables.spelling import kind
from desim.tables.table import Notes, Reading, Table, counted, option

# Means below each block of rows are looked for in tables of up to this length.
MOST_BLOCKED_ROWS = 10_000
_LAST_ROW = (
    "{origin}, {place}, column {subject!r}: {value:g} is the {statistic} of the values above it. "
    f"Give {option('skip_footer', 1)} to leave it out, or {option('skip_footer', 0)} if it is data."
)
_BLOCKS = (
    "{origin}, {place}, column {subject!r}: {value:g} is the mean of the {count} values above it, "
    "and was counted as data. Remove all such rows."
)


def summary_rows(table: Table, reading: Reading, notes: Notes) -> Rows:
    """The rows to leave out because each closes a series of replications, as JaamSim's means do."""
    if reading.skip_footer is None and not table.records:
        for marked in _marks(table):
            edges = np.flatnonzero(np.diff(marked, prepend=True))
            closes = marked[-1] and edges.size and np.diff(edges)[::2].min() >= 2
            # JaamSim's last scenario may be unfinished.
            if closes or (is_jaamsims(table) and marked.any() and not marked[0]):
                rows = np.flatnonzero(marked)
                (notes.remarks if is_jaamsims(table) else notes.warnings).append(
                    f"Left out {counted(len(rows), 'row')} with no replication number, from "
                    f"{table.place(int(rows[0]))}, as summing up the replications above. If such "
                    "a row is data, give it its number."
                )
                return rows
    return np.empty(0, np.intp)


def _marks(table: Table) -> list[NDArray[np.bool_]]:
    """Rows without their replication's number, or else with one of JaamSim's half-widths."""
    marks = []
    for column in columns.replication_columns(table):
        cells = table.cells(column)
        if len(cells) and (is_jaamsims(table) or not _is_number(cells[-1])):
            codes, _, spellings = columns.label_codes(cells)
            marks.append(~np.array(list(map(_is_number, spellings)))[codes])
    if is_jaamsims(table) and "" in table.names[1:]:
        cells = table.cells(table.names.index("", 1))
        marks += [np.array(list(map(_is_number, cells)))] if len(cells) else []
    return marks


def _is_number(cell: object) -> bool:
    return kind(cell) == "number" and cell == cell


def check_totals(table: Table, column: int, rows: Rows, values: Floats, notes: Notes) -> None:
    """Refuse or doubt the rows that were read, where they look like totals of others."""
    summaries = {**_out_of_turn(table, column), **table.summaries}
    suspects = rows[np.isin(rows, list(summaries)) & ~np.isnan(values)] if summaries else rows[:0]
    if 0 < len(suspects) < len(rows):
        first = int(suspects[0])
        notes.warnings.append(
            f"{table.origin}, {table.place(first)} {summaries[first]} and was counted as "
            "data. If it sums up other rows, leave it out with where (--where) or skip_footer "
            "(--skip-footer)."
        )
    if not table.typed:
        return
    at_end = rows[-1] == len(table.cells(column)) - 1
    above, last = values[:-1], values[-1]
    question = functools.partial(table.warning, _LAST_ROW, column, rows[-1], value=last)
    if at_end and np.count_nonzero(above[-1000:] > 0) >= 4 and np.nanmin(above) < np.nanmax(above):
        total = np.nansum(above)
        if last > np.nanmax(above) and abs(last - total) <= 1e-6 * abs(total):
            raise ValueError(str(question(statistic="sum")))
    size = _block_with_its_mean(values, sure=is_jaamsims(table))
    if size == len(values) and at_end:
        notes.warnings.append(question(statistic="mean"))
    elif size:
        row, mean = rows[size - 1], values[size - 1]
        notes.warnings.append(table.warning(_BLOCKS, column, row, value=mean, count=size - 1))


def _out_of_turn(table: Table, column: int) -> dict[int, str]:
    """The few rows without a number, where the others are numbered like "Rep 1" and "Rep 2"."""
    labels = [*columns.replication_columns(table), 0][0]
    if not table.typed or labels == column or len(cells := table.cells(labels)) > MOST_BLOCKED_ROWS:
        return {}
    found = [re.fullmatch(r"\D*(\d{1,9})\W*", columns.label_text(cell)) for cell in cells]
    numbers = [int(each[1]) for each in found if each]
    if len(numbers) < 3 or (np.diff(numbers) != 1).any() or 3 * len(numbers) < len(cells):
        return {}
    return {row: "is not numbered as the others are," for row, each in enumerate(found) if not each}


def _block_with_its_mean(values: Floats, *, sure: bool) -> int:
    """The size of equal blocks that each end in the mean of their other values, or 0."""
    n = len(values)
    for size in range(3, n + 1) if n <= MOST_BLOCKED_ROWS else [n]:
        if n % size:
            continue
        blocks = values.reshape(-1, size)
        above, last = blocks[:, :-1], blocks[:, -1]
        counts = np.count_nonzero(~np.isnan(above), axis=1)
        means = np.nansum(above, axis=1) / np.maximum(counts, 1)
        if (np.abs(last - means) <= 1e-9 * np.abs(means)).all():
            varied = np.count_nonzero(np.nanmax(blocks, axis=1) > np.nanmin(blocks, axis=1))
            # A round value may equal a mean by chance.
            exact = size > 4 and (means.round(3) != means.round(9)).any()
            if exact or varied >= (1 if sure else 4):
                return size
    return 0
