"""Large text files, read by Arrow where that gives what reading cell by cell would."""

import dataclasses
import functools
import io
import re
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np

from desim.tables import body
from desim.tables.columns import REPLICATION_NAMES, is_position, matching, named_like
from desim.tables.dialects import LONE_COLUMN, split_rows
from desim.tables.layout import Layout, cell_at, is_comment, is_empty, narrowed
from desim.tables.numbers import marks_shown, read_numbers
from desim.tables.spelling import MISSING
from desim.tables.table import FIRST_COLUMNS, Cells, Notes, Reading, Row, Table, counted, place

TAIL_BYTES = 2**16
# Work on so many bytes stays in the processor's cache.
BLOCK_BYTES = 2**16
# Longer whole numbers, such as seeds, would lose digits as floats.
_PLAIN_NUMBER = re.compile(r" *[+-]?(\d{0,15}([.,]\d*)?(e[+-]?\d+)?|inf) *", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class _Plan:
    """The columns to read, which of them as floats, and which must be whole to prove the mark."""

    columns: Collection[int]
    mark: str
    floats: Collection[int]
    whole: Sequence[int]


def read_in_bulk(
    data: bytes,
    separator: str,
    head: Sequence[Row],
    layout: Layout,
    origin: str,
    reading: Reading,
    asked: Sequence[str],
    notes: Notes,
) -> Table | None:
    """Return None if anything calls for a look at each cell."""
    rows = [row for row in head if row.line > layout.after]
    plan = _plan(rows, layout, _needed(layout, asked), separator, reading)
    if plan is None or not separator.isascii() or (reading.skip_footer or 0) > body.FOOTER_ROWS:
        return None
    data = _single_spaced(data) if separator == " " else data
    start, footer = sum(map(len, islice(io.BytesIO(data), layout.after))), Notes()
    data, comments = _without_comments(data, start, separator, layout)
    end = _end_of_data(data, start, separator, layout, reading, footer)
    parse = functools.partial(_parsed, data, slice(start, end), separator, len(layout.names))
    read = parse(plan, reading)
    if read is None:
        return None
    lines = _filled_lines(data, start, end, read.num_rows)
    if len(lines) != read.num_rows or _needs_a_closer_look(read, plan):
        return None
    if comments:
        notes.remarks.append(f"Passed over {counted(len(comments), 'comment')}.")
    notes.extend(footer)
    among = sum(lines[0] < line < lines[-1] for line in comments)
    if blank := int(lines[-1] - lines[0] - among) + 1 - len(lines):
        notes.remarks.append(f"Passed over {counted(blank, 'blank line')}.")

    @functools.cache
    def rest() -> Any:
        """The other columns, which are read only if they are wanted after all."""
        others = dict.fromkeys(x for x in range(len(layout.names)) if x not in plan.columns)
        floats = None if plan.whole else parse(_Plan(others, plan.mark, others, []), reading)
        return floats or parse(_Plan(others, plan.mark, [], []), reading)

    def cells(column: int) -> Cells:
        found = (read if column in plan.columns else rest())[str(column)]
        if found.type == "double":
            return found.to_numpy()
        coded = found.combine_chunks()
        return np.array(coded.dictionary.to_pylist(), dtype=object)[coded.indices.to_numpy()]

    return Table(
        origin,
        layout.names,
        cells,
        lambda row: place("line", layout.after + 1 + lines[row]),
        separator=separator,
        typed=reading.skip_footer is None,
    )


def _needed(layout: Layout, asked: Sequence[str]) -> list[int]:
    """The first columns, which tell rows of totals and settings, and those that have a role."""
    names = layout.names
    needed = {
        *range(FIRST_COLUMNS),
        *layout.numeric[:1],
        *named_like(tuple(names), REPLICATION_NAMES),
    }
    for each in asked:
        needed.update(matching(names, each) or [int(each) - 1 if is_position(each) else 0])
    return sorted(column for column in needed if 0 <= column < len(names))


def _single_spaced(data: bytes) -> bytes:
    """Aligned columns with one space between them, which is all that Arrow can take."""
    text = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    parts = []
    for start in range(0, len(text), BLOCK_BYTES):
        block = text[start : start + BLOCK_BYTES + 1]
        is_space = block == ord(" ")
        keep = ~is_space
        keep[:-1] |= keep[1:] & (block[1:] != ord("\n"))
        parts.append(block[:BLOCK_BYTES].compress(keep[:BLOCK_BYTES]).data)
    return b"".join(parts).replace(b"\n ", b"\n").removeprefix(b" ")


def _without_comments(
    data: bytes, start: int, separator: str, layout: Layout
) -> tuple[bytes, list[int]]:
    """Empty the comments' lines, and number them from 0 at the offset `start`."""
    view, parts, lines = memoryview(data), [], list[int]()
    done = position = 0
    while (position := data.find(b"#", max(position, start))) >= 0:
        begin = data.rfind(b"\n", 0, position) + 1
        end = data.find(b"\n", position) % (len(data) + 1)
        if not data[begin:position].strip(b" ") and body.is_aside(
            next(split_rows(data[begin:end], separator, "")), layout
        ):
            lines.append(data.count(b"\n", max(done, start), begin) + sum(lines[-1:]))
            parts.append(view[done:begin])
            done = end
        position = end
    return (b"".join([*parts, view[done:]]) if parts else data), lines


def _plan(
    rows: Sequence[Row], layout: Layout, columns: Sequence[int], separator: str, reading: Reading
) -> _Plan | None:
    """Plan from the first rows, unless they call for an error, a warning or a remark."""
    numeric = [at for at, column in enumerate(columns) if column in layout.numeric]
    if len(columns) < len(layout.names):
        rows = [Row(row.line, [cell_at(row.cells, each) for each in columns]) for row in rows]
        layout = Layout([layout.names[each] for each in columns], layout.after, numeric)
        numeric = [*numeric, *range(max(FIRST_COLUMNS, numeric[-1] + 1), len(columns))]
    missing = MISSING | reading.missing
    # A column that nobody asked for may well be infinite, as simmer's queue_size is.
    reading = dataclasses.replace(reading, missing=reading.missing | {"inf"}, skip_footer=0)
    notes = Notes()
    try:
        table = body.table_from_rows(rows, layout, "", reading, Notes(), separator)
        texts = {column: [cell or "" for cell in table.cells(column)] for column in numeric}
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
    unsure = [] if marks or separator == "," else floats
    whole = [columns[at] for at in unsure if "." not in "".join(texts[at])]
    return _Plan(columns, marks[0] if marks else ".", [columns[at] for at in floats], whole)


def _parsed(
    data: bytes, part: slice, separator: str, width: int, plan: _Plan, reading: Reading
) -> Any:
    import pyarrow
    from pyarrow import csv

    labels = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    types = {
        str(each): pyarrow.float64() if each in plan.floats else labels for each in plan.columns
    }
    missing = MISSING | reading.missing
    # Arrow spends time on each column of each block, and a row must fit into a block.
    block = min(max(2**20, 1000 * width), 2**28)
    try:
        return csv.read_csv(
            pyarrow.py_buffer(data)[part],
            csv.ReadOptions(column_names=list(map(str, range(width))), block_size=block),
            csv.ParseOptions(
                delimiter=separator, newlines_in_values=data.find(b'"', part.start) >= 0
            ),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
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
            Row(before + row.line, narrowed([row])[0].cells)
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
    """Whether there are totals, stray quotes, ambiguous decimal marks or rows of blank cells."""
    for column, cells in zip(plan.columns, read.columns, strict=True):
        if column not in plan.floats:
            for label in {each for chunk in cells.chunks for each in chunk.dictionary.to_pylist()}:
                if body.word_of(label) in body.TOTAL_WORDS or label.lstrip().startswith('"'):
                    return True
    with np.errstate(invalid="ignore"):
        if any((read[str(column)].to_numpy() % 1 > 0).any() for column in plan.whole):
            return True
    numbers = [read[str(column)] for column in plan.floats]
    if len(numbers) > 1 and numbers[0].null_count == 1 and not numbers[0][-1].is_valid:
        return True
    if read.num_columns == 1 or any(cells.null_count == 0 for cells in numbers):
        return False
    # A row with neither numbers nor labels is blank, whereas a sparse column's row has labels.
    empty = np.ones(read.num_rows, dtype=bool)
    for column, cells in zip(plan.columns, read.columns, strict=True):
        if column in plan.floats:
            empty &= np.isnan(cells.to_numpy())
        else:
            coded = cells.combine_chunks()
            labels = coded.dictionary.to_pylist()
            aside = np.array([is_empty([each]) or is_comment([each]) for each in labels])
            empty &= aside[coded.indices.to_numpy()]
    return bool(empty.any())
