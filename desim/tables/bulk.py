"""Large text files, read by Arrow where that gives what reading cell by cell would."""

import dataclasses
import functools
import io
import re
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from desim.tables import body
from desim.tables.dialects import LONE_COLUMN, split_rows
from desim.tables.layout import Layout, is_empty
from desim.tables.numbers import marks_shown, read_numbers
from desim.tables.spelling import MISSING
from desim.tables.table import Cells, Notes, Reading, Row, Table, counted

TAIL_BYTES = 2**16
# Longer whole numbers, such as seeds, would lose digits as floats.
_PLAIN_NUMBER = re.compile(r" *[+-]?(\d{0,15}([.,]\d*)?(e[+-]?\d+)?|inf) *", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class _Plan:
    """The columns to read as floats, and those that must stay whole for the mark to be sure."""

    mark: str
    floats: Sequence[int]
    whole: Sequence[int]


def read_in_bulk(
    data: bytes,
    separator: str,
    head: Sequence[Row],
    layout: Layout,
    origin: str,
    reading: Reading,
    notes: Notes,
) -> Table | None:
    """Return None if anything calls for a look at each cell."""
    plan = _plan([row for row in head if row.line > layout.after], layout, separator, reading)
    if plan is None or not separator.isascii() or (reading.skip_footer or 0) > body.FOOTER_ROWS:
        return None
    start, footer = sum(map(len, islice(io.BytesIO(data), layout.after))), Notes()
    end = _end_of_data(data, start, separator, layout, reading, footer)
    read = _parsed(data, slice(start, end), separator, len(layout.names), plan, reading)
    if read is None:
        return None
    lines = _filled_lines(data, start, end, read.num_rows)
    if len(lines) != read.num_rows or _needs_a_closer_look(read, plan):
        return None
    notes.remarks += footer.remarks
    notes.warnings += footer.warnings
    if blank := int(lines[-1] - lines[0]) + 1 - len(lines):
        notes.remarks.append(f"Passed over {counted(blank, 'blank line')}.")

    @functools.cache
    def cells(column: int) -> Cells:
        if column in plan.floats:
            return read.column(column).to_numpy()
        coded = read.column(column).combine_chunks()
        return np.array(coded.dictionary.to_pylist(), dtype=object)[coded.indices.to_numpy()]

    return Table(
        origin,
        layout.names,
        cells,
        lambda row: f"line {layout.after + 1 + lines[row]}",
        separator=separator,
        typed=reading.skip_footer is None,
    )


def _plan(rows: Sequence[Row], layout: Layout, separator: str, reading: Reading) -> _Plan | None:
    """Plan from the first rows, unless they call for an error, a warning or a remark."""
    missing = MISSING | reading.missing
    # A column that nobody asked for may well be infinite, as simmer's queue_size is.
    reading = dataclasses.replace(reading, missing=reading.missing | {"inf"}, skip_footer=0)
    notes = Notes()
    try:
        table = body.table_from_rows(rows, layout, "", reading, Notes(), separator)
        texts = {column: [cell or "" for cell in table.cells(column)] for column in layout.numeric}
        floats = [
            column
            for column, cells in texts.items()
            if all(_PLAIN_NUMBER.fullmatch(cell) or cell.casefold() in missing for cell in cells)
        ]
        for column in floats:
            read_numbers(table, column, np.arange(len(texts[column])), reading, notes)
    except ValueError:
        return None
    shown = marks_shown(cell for column in floats for cell in texts[column])
    marks = [reading.decimal] if reading.decimal else list(shown)
    if len(marks) > 1 or marks == [separator] or notes.warnings or notes.remarks:
        return None
    if marks or separator == ",":
        return _Plan(marks[0] if marks else ".", floats, [])
    return _Plan(".", floats, [each for each in floats if "." not in "".join(texts[each])])


def _parsed(
    data: bytes, part: slice, separator: str, width: int, plan: _Plan, reading: Reading
) -> Any:
    import pyarrow
    from pyarrow import csv

    labels = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    types = {
        str(each): pyarrow.float64() if each in plan.floats else labels for each in range(width)
    }
    missing = MISSING | reading.missing
    try:
        return csv.read_csv(
            pyarrow.py_buffer(data)[part],
            csv.ReadOptions(column_names=list(types)),
            csv.ParseOptions(
                delimiter=separator, newlines_in_values=data.find(b'"', part.start) >= 0
            ),
            csv.ConvertOptions(
                column_types=types,
                null_values=[*missing, *map(str.upper, missing), *map(str.title, missing)],
                decimal_point=plan.mark,
            ),
        )
    except pyarrow.ArrowInvalid:
        return None


def _end_of_data(
    data: bytes, start: int, separator: str, layout: Layout, reading: Reading, notes: Notes
) -> int:
    """The offset at which blank lines, totals and closing notes begin."""
    offset = max(start, data.rfind(b"\n", 0, max(len(data) - TAIL_BYTES, 0)) + 1)
    tail, before = data[offset:], data.count(b"\n", 0, offset)
    try:
        rows = [
            Row(before + row.line, row.cells)
            for row in split_rows(tail, separator, "")
            if not is_empty(row.cells) or (separator == LONE_COLUMN and list(row.cells) == [""])
        ]
    except ValueError:
        return len(data)
    kept = len(rows) - body.footer_length(rows, layout, "line", reading, notes)
    lines = rows[kept - 1].line - before if kept else 0
    return offset + sum(map(len, islice(io.BytesIO(tail), lines)))


def _filled_lines(data: bytes, start: int, end: int, expected: int) -> Sequence[int] | Cells:
    """The numbers, from 0, of the lines between two offsets that are not empty."""
    if data.count(b"\n", start, end - 1) + 1 == expected:
        return range(expected)
    ends = np.flatnonzero(np.frombuffer(data, np.uint8, end - 1 - start, start) == ord("\n"))
    return np.flatnonzero(np.diff(ends, prepend=-1, append=end - 1 - start) > 1)


def _needs_a_closer_look(read: Any, plan: _Plan) -> bool:
    """Whether there are totals, stray quotes, ambiguous decimal marks or rows with no number."""
    for column, cells in enumerate(read.columns):
        if column not in plan.floats:
            for label in {each for chunk in cells.chunks for each in chunk.dictionary.to_pylist()}:
                if body.word_of(label) in body.TOTAL_WORDS or label.lstrip().startswith('"'):
                    return True
    with np.errstate(invalid="ignore"):
        if any((read.column(column).to_numpy() % 1 > 0).any() for column in plan.whole):
            return True
    numbers = [read.column(column) for column in plan.floats]
    if len(numbers) > 1 and numbers[0].null_count == 1 and not numbers[0][-1].is_valid:
        return True
    if read.num_columns == 1 or any(cells.null_count == 0 for cells in numbers):
        return False
    return bool(np.logical_and.reduce([np.isnan(cells.to_numpy()) for cells in numbers]).any())
