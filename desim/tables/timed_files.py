"""Open a file whose rows may hold times and no number, which `open_data` finds a table by."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from desim.tables import files, workbooks
from desim.tables.body import table_from_rows
from desim.tables.decoding import as_utf8
from desim.tables.dialects import LONE_COLUMN, heads_by_separator, split_rows
from desim.tables.layout import HEAD_ROWS, NoNumbersError, find_layout, is_empty, numeric_rows
from desim.tables.loading import open_data
from desim.tables.selection import Request
from desim.tables.stamps import read_stamp
from desim.tables.table import Cells, Notes, Reading, Row, Table

# A time may hold spaces and commas, so a whole line comes first.
_SEPARATORS = (LONE_COLUMN, "\t", ";", "|", ",", " ")


class _Time(float):
    """A cell that passes for a number while the table is found."""

    cell: Any

    def __str__(self) -> str:
        return str(self.cell)


def open_timed(data: Any, request: Request, reading: Reading, notes: Notes) -> Any:
    """Give what `open_data` gives, unless it finds no table or cuts the times apart."""
    if not files.is_file(data):
        return open_data(data, request, reading, notes)
    origin = files.name_of(data)
    content = files.content_of(data, origin)
    reading = replace(reading, encoding="utf-8") if isinstance(data, io.TextIOBase) else reading
    data = io.BytesIO(content)  # A stream can be read only once.
    data.name = origin
    is_workbook = content.startswith(workbooks.STARTS)
    if is_workbook and (table := _from_workbook(content, origin, request, reading, notes)):
        return table
    usual, refusal = Notes(), None
    opened: Any = None
    try:
        opened = open_data(data, request, reading, usual)
    except ValueError as error:
        refusal = error
    separator = getattr(opened, "separator", None)
    # Below a header of several names, the comma in 0:04:12,5 is no decimal mark.
    may_be_cut = separator == " " or (separator == "," and sum(map(bool, opened.names)) < 2)
    is_open = (refusal or may_be_cut) and not is_workbook
    if is_open and (table := _from_text(content, origin, request, reading, separator, notes)):
        return table
    if isinstance(refusal, NoNumbersError):
        raise ValueError(f"{refusal} Nor has it times, such as 2024-01-31 08:30 or 0:12:30.")
    if refusal:
        raise refusal
    notes.extend(usual)
    return opened


def _from_text(
    data: bytes, origin: str, request: Request, reading: Reading, usual: str | None, notes: Notes
) -> Table | None:
    """None if there is no column of times, or if the `usual` separator leaves it whole."""
    own, skip = Notes(), reading.skip_rows or 0
    try:
        data = as_utf8(data, origin, reading.encoding, [*request.columns, *request.labels], own)
    except ValueError:
        return None
    heads, _ = heads_by_separator(data, reading.separator or _SEPARATORS, origin, skip)
    for separator, head in heads.items():
        if _time_columns(head):
            if separator == usual:
                return None
            notes.extend(own)
            rows = list(split_rows(data, separator, origin, skip))
            return _table(rows, origin, request, reading, notes, separator)
    return None


def _from_workbook(
    data: bytes, origin: str, request: Request, reading: Reading, notes: Notes
) -> Table | None:
    """None unless a sheet that may be meant has times and no numbers."""
    book = workbooks.Book(data, origin)
    heads = {sheet: book.head(sheet, reading) for sheet in book.candidates(reading.sheet)}
    # A cover sheet may have a date or two.
    tables = {
        sheet: head
        for sheet, head in heads.items()
        if numeric_rows(head) or (_time_columns(head) and (len(head) > 5 or len(heads) == 1))
    }
    choices = workbooks.with_columns(tables, request.columns)
    if all(len(numeric_rows(heads[each])) > len(heads[each]) // 6 for each in choices):
        return None
    sheet = workbooks.only_sheet(choices, "tables", origin)
    if not _time_columns(heads[sheet]):
        return None
    rows = list(book.rows(sheet, reading.skip_rows or 0))
    return _table(rows, origin, request, reading, notes, None)


def _head(rows: Iterable[Row]) -> list[Row]:
    return list(islice((row for row in rows if not is_empty(row.cells)), HEAD_ROWS))


def _time_columns(head: Sequence[Row]) -> set[int]:
    """Those with a time in most of the later rows. The first may be titles."""
    rows = [row.cells[:50] for row in head[len(head) // 2 :][:20]]
    found = [column for cells in rows for column, cell in enumerate(cells) if read_stamp(cell)]
    return {column for column in found if 2 * found.count(column) > len(rows)}


def _table(
    rows: Sequence[Row],
    origin: str,
    request: Request,
    reading: Reading,
    notes: Notes,
    separator: str | None,
) -> Table:
    timed = _time_columns(_head(rows))

    def masked(after: int = 0) -> Iterator[Row]:
        for line, cells in rows:
            if line > after:
                yield Row(line, [_mask(x) if at in timed else x for at, x in enumerate(cells)])

    unit = "row" if separator is None else "line"
    layout = find_layout(_head(masked()), origin, unit, reading, request.columns, notes)
    table = table_from_rows(masked(layout.after), layout, origin, reading, notes, separator)

    def cells(column: int) -> Cells:
        return np.fromiter((getattr(each, "cell", each) for each in table.cells(column)), object)

    return replace(table, cells=cells)


def _mask(cell: Any) -> Any:
    if not read_stamp(cell):
        return cell
    mask = _Time()
    mask.cell = cell
    return mask
