"""CSV and its relatives: one number a line, and fields set apart by tabs, semicolons or spaces."""

import dataclasses
import functools
import io
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from desim.tables import body, limits
from desim.tables.dialects import LONE_COLUMN, find_separator, head_rows, split_rows
from desim.tables.layout import Layout, find_layout, is_empty
from desim.tables.numbers import marks_shown, read_numbers
from desim.tables.spelling import MISSING, kind
from desim.tables.table import Cells, Notes, Reading, Row, Table, counted

# Below this size, loading Arrow takes longer than reading cell by cell.
QUICK_FROM_BYTES = 2**19
TAIL_BYTES = 2**16


def read_delimited(
    data: bytes, origin: str, reading: Reading, columns: Sequence[str], notes: Notes
) -> Table:
    """Read UTF-8 text. `columns` are the names or positions that the user asked for."""
    separator, skip = find_separator(data, origin, reading, second_asked="2" in columns)
    head = head_rows(data, separator, origin, skip)
    if len(head) == 1 and len(head[0].cells) > 1 and not columns and _only_numbers(head[0]):
        rows = [Row(head[0].line, [cell]) for cell in head[0].cells if cell.strip()]
        return body.table_from_rows(rows, Layout([""], 0, [0]), origin, reading, notes, separator)
    layout = _with_row_names(
        find_layout(head, origin, "line", reading, columns, notes), head, separator
    )
    if len(data) >= QUICK_FROM_BYTES:
        table = _read_quickly(data, separator, head, layout, origin, reading, notes)
        if table is not None:
            return table
        if data.count(b"\n") * len(layout.names) > limits.MAX_UNTIDY_CELLS:
            raise body.too_untidy(origin)
    rows_below = split_rows(data, separator, origin, layout.after)
    return body.table_from_rows(rows_below, layout, origin, reading, notes, separator)


def _only_numbers(row: Row) -> bool:
    return "text" not in map(kind, row.cells)


def _with_row_names(layout: Layout, head: Sequence[Row], separator: str) -> Layout:
    """R's write.table numbers the rows in a column that the header leaves out."""
    rows = [row.cells for row in head if row.line > layout.after]
    numbered = all(
        len(cells) == len(layout.names) + 1 and cells[0] == str(number) and cells[-1]
        for number, cells in enumerate(rows, start=1)
    )
    # With commas, the extra field may as well come from a decimal comma.
    if numbered and separator != ",":
        return dataclasses.replace(layout, names=["", *layout.names])
    return layout


def _read_quickly(
    data: bytes,
    separator: str,
    head: Sequence[Row],
    layout: Layout,
    origin: str,
    reading: Reading,
    notes: Notes,
) -> Table | None:
    """Read with Arrow, or return None if anything calls for a look at each cell."""
    import pyarrow
    from pyarrow import csv

    width, found = len(layout.names), Notes()
    mark = _settled_mark(
        [row for row in head if row.line > layout.after], layout, separator, reading
    )
    if mark is None or not separator.isascii() or (reading.skip_footer or 0) > body.FOOTER_ROWS:
        return None
    start = sum(map(len, islice(io.BytesIO(data), layout.after)))
    end = _end_of_data(data, start, separator, layout, origin, reading, found)
    names = [str(column) for column in range(width)]
    labels = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    spellings = {*MISSING, *reading.missing}
    try:
        read = csv.read_csv(
            pyarrow.py_buffer(data)[start:end],
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in data),
            csv.ConvertOptions(
                column_types={
                    name: pyarrow.float64() if column in layout.numeric else labels
                    for column, name in enumerate(names)
                },
                null_values=[*spellings, *map(str.upper, spellings), *map(str.title, spellings)],
                decimal_point=mark,
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    lines = _filled_lines(data, start, end, read.num_rows)
    if len(lines) != read.num_rows or _needs_a_closer_look(read, layout):
        return None
    if blank := int(lines[-1] - lines[0]) + 1 - len(lines):
        notes.remarks.append(f"Passed over {counted(blank, 'blank line')}.")
    notes.remarks += found.remarks
    notes.doubts += found.doubts

    @functools.cache
    def cells(column: int) -> Cells:
        if column in layout.numeric:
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


def _settled_mark(
    rows: Sequence[Row], layout: Layout, separator: str, reading: Reading
) -> str | None:
    """The decimal mark, if the first rows leave nothing to ask or to remark."""
    notes = Notes()
    try:
        table = body.table_from_rows(rows, layout, "", reading, notes, separator)
        for column in layout.numeric:
            count = len(table.cells(column))
            read_numbers(table, column, np.arange(count), _forgiving(reading), notes)
    except ValueError:
        return None
    cells = [cell for column in layout.numeric for cell in table.cells(column)]
    marks = [reading.decimal] if reading.decimal else list(marks_shown(cells))
    if len(marks) > 1 or (not marks and (notes.doubts or notes.remarks)):
        return None
    mark = marks[0] if marks else "."
    return None if mark == separator else mark


def _forgiving(reading: Reading) -> Reading:
    # A column that nobody asked for may well be infinite, as simmer's queue_size is.
    return dataclasses.replace(reading, missing=reading.missing | {"inf"})


def _end_of_data(
    data: bytes,
    start: int,
    separator: str,
    layout: Layout,
    origin: str,
    reading: Reading,
    notes: Notes,
) -> int:
    """The offset at which blank lines, totals and closing notes begin."""
    offset = max(start, data.rfind(b"\n", 0, len(data) - TAIL_BYTES) + 1)
    tail, before = data[offset:], data.count(b"\n", 0, offset)
    try:
        rows = [
            Row(before + row.line, row.cells)
            for row in split_rows(tail, separator, origin)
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


def _needs_a_closer_look(read: Any, layout: Layout) -> bool:
    """Whether there are totals, stray quotes or rows without any number among the data."""
    for column, cells in enumerate(read.columns):
        if column not in layout.numeric:
            labels = {label for chunk in cells.chunks for label in chunk.dictionary.to_pylist()}
            if any(body.word_of(label) in body.TOTAL_WORDS for label in labels):
                return True
            if any(label.lstrip().startswith('"') for label in labels):
                return True
    numbers = [read.column(column) for column in layout.numeric]
    if len(layout.names) == 1 or any(cells.null_count == 0 for cells in numbers):
        return False
    return bool(np.logical_and.reduce([np.isnan(cells.to_numpy()) for cells in numbers]).any())
