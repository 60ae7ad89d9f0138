"""Workbooks (xlsx, xls and ods): the sheet that holds the table, with formulas' saved results."""

import contextlib
import functools
import io
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from desim import _checks
from desim.tables import limits, simulators, xlsx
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
    sheets = book.candidates(reading.sheet)
    if len(sheets) > 1:
        heads = {sheet: book.head(sheet, reading) for sheet in sheets}
        tables = {sheet: head for sheet, head in heads.items() if numeric_rows(head)}
        sheets = with_columns(tables, columns) or sheets[:1]
    sheet = only_sheet(sheets, "numbers", origin)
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
    except (limits.RefusedError, MemoryError, KeyboardInterrupt):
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
        self._visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]

    def candidates(self, asked: str | int | None) -> list[str]:
        """The sheet that is `asked` for by name or position, or else those that may be meant."""
        if asked is None:
            if not self.sheets:
                raise ValueError(f"{self._origin} has no sheet of cells.")
            return self._visible or self.sheets
        for name in self.sheets:
            if isinstance(asked, str) and folded(name) == folded(asked):
                return [name]
        if str(asked).isdecimal() and 1 <= int(asked) <= len(self.sheets):
            return [self.sheets[int(asked) - 1]]
        raise ValueError(_checks.unknown("sheet", asked, self.sheets, self._origin))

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


def with_columns(heads: Mapping[str, Sequence[Row]], columns: Sequence[str]) -> list[str]:
    """The sheets whose first rows name all of `columns`, or every sheet if none does."""
    wanted = {bare_name(name) for name in columns if kind(name) == "text"}
    names = {x: {bare_name(cell) for row in heads[x] for cell in row.cells} for x in heads}
    return [sheet for sheet in heads if wanted <= names[sheet]] or list(heads)


def only_sheet(sheets: Sequence[str], what: str, origin: str) -> str:
    if len(sheets) > 1:
        raise ValueError(
            f"{origin} has {what} on several sheets: {', '.join(map(repr, sheets))}. Choose one, "
            f"as in {option('sheet', sheets[0])}."
        )
    return sheets[0]
