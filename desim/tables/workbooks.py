"""Workbooks (xlsx, xls and ods): the sheet that holds the table, with formulas' saved results."""

import contextlib
import functools
import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from desim import _checks
from desim.tables import simulators, xlsx
from desim.tables.body import table_from_rows
from desim.tables.layout import HEAD_ROWS, bare_name, find_layout, is_empty, numeric_rows
from desim.tables.simulators import netlogo
from desim.tables.spelling import kind
from desim.tables.table import Notes, Reading, Row, Table, folded, option

STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(
    data: bytes, origin: str, reading: Reading, columns: Sequence[str], notes: Notes
) -> Table:
    """`columns` are the names or positions that the user asked for."""
    book = Book(data, origin)
    if reading.sheet is None:
        sheet = _sheet_with_table(book, origin, reading, columns)
    else:
        sheet = asked_sheet(book.sheets, reading.sheet, origin)
    if len(book.sheets) > 1:
        notes.remarks.append(f"Read the sheet {sheet!r}.")
        origin = f"{origin}, sheet {sheet!r}"
    head = book.head(sheet, reading)
    if read := simulators.row_reader(head):
        return read(book.rows(sheet, reading.skip_rows or 0), origin, None)
    layout = find_layout(netlogo.from_header(head) or head, origin, "row", reading, columns, notes)
    return table_from_rows(book.rows(sheet, layout.after), layout, origin, reading, notes)


@contextlib.contextmanager
def _damage_reported(origin: str) -> Iterator[None]:
    try:
        yield
    except (xlsx.RefusedError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:
        # A damaged part surfaces as whatever zlib or calamine raises, and a panic is no Exception.
        raise ValueError(
            f"{origin} is a damaged workbook, or has a password ({error}). Open it in a "
            "spreadsheet program and save it again, without one."
        ) from error


class Book:
    """A workbook's sheets as rows of equal length, in which a blank cell is ""."""

    def __init__(self, data: bytes, origin: str) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._origin = origin
        with _damage_reported(origin):
            self._data = xlsx.prepared(data, origin) if data.startswith(b"PK") else data
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(self._data))
        self._is_marked = self._data is not data
        self._grid = functools.lru_cache(1)(self._read)
        sheets = [x for x in self._book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [each.name for each in sheets]
        self.visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]

    def _read(self, sheet: str) -> list[list[Any]]:
        with _damage_reported(self._origin):
            return self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)

    def rows(self, sheet: str, after: int) -> Iterator[Row]:
        for line, cells in enumerate(islice(self._grid(sheet), after, None), start=after + 1):
            yield Row(line, list(map(xlsx.unmarked, cells)) if self._is_marked else cells)

    def head(self, sheet: str, reading: Reading) -> list[Row]:
        """Whole numbers become integers, as they may be a header's."""
        rows = (row for row in self.rows(sheet, reading.skip_rows or 0) if not is_empty(row.cells))
        return [
            Row(line, [int(x) if isinstance(x, float) and x.is_integer() else x for x in cells])
            for line, cells in islice(rows, HEAD_ROWS)
        ]


def asked_sheet(sheets: Sequence[str], asked: str | int, origin: str) -> str:
    for name in sheets:
        if isinstance(asked, str) and folded(name) == folded(asked):
            return name
    if str(asked).isdecimal() and 1 <= int(asked) <= len(sheets):
        return sheets[int(asked) - 1]
    raise ValueError(_checks.unknown("sheet", asked, sheets, origin))


def _sheet_with_table(book: Book, origin: str, reading: Reading, columns: Sequence[str]) -> str:
    sheets = book.visible or book.sheets
    if not sheets:
        raise ValueError(f"{origin} has no sheet of cells.")
    if len(sheets) == 1:
        return sheets[0]
    heads = {sheet: book.head(sheet, reading) for sheet in sheets}
    wanted = {bare_name(name) for name in columns if kind(name) == "text"}
    tables = [sheet for sheet, head in heads.items() if numeric_rows(head)]
    named = [
        sheet
        for sheet in tables
        if wanted <= {bare_name(cell) for row in heads[sheet] for cell in row.cells}
    ]
    choices = named or tables or sheets[:1]
    if len(choices) > 1:
        raise ValueError(
            f"{origin} has numbers on several sheets: {', '.join(map(repr, choices))}. Choose one, "
            f"as in {option('sheet', choices[0])}."
        )
    return choices[0]
