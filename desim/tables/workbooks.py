"""Excel workbooks: the sheet that holds the table, with formulas' saved results."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from desim import _checks
from desim.tables import limits
from desim.tables.body import table_from_rows
from desim.tables.layout import HEAD_ROWS, Layout, bare_name, find_layout, is_empty, numeric_rows
from desim.tables.spelling import UnsavedFormula, kind
from desim.tables.table import Notes, Reading, Row, Table, folded, option


def read_workbook(
    data: bytes, origin: str, reading: Reading, columns: Sequence[str], notes: Notes
) -> Table:
    """Read an xlsx file. `columns` are the names or positions that the user asked for."""
    with _damage_reported(origin):
        book = _Book(data, origin)
    if reading.sheet is None:
        sheet = _sheet_with_table(book, origin, reading, columns)
    else:
        sheet = _asked_sheet(book.sheets, reading.sheet, origin)
    if len(book.sheets) > 1:
        notes.remarks.append(f"Read the sheet {sheet!r}.")
        origin = f"{origin}, sheet {sheet!r}"
    head = book.head(sheet, reading)
    layout = find_layout(head, origin, "row", reading, columns, notes)
    width = max(len(layout.names), *(len(row.cells) for row in head))
    layout = Layout(
        [*layout.names, *[""] * (width - len(layout.names))], layout.after, layout.numeric
    )
    return table_from_rows(book.rows(sheet, layout.after), layout, origin, reading, notes)


@contextlib.contextmanager
def _damage_reported(origin: str) -> Iterator[None]:
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            yield
        except _RefusedError:
            raise
        except Exception as error:
            # A damaged part surfaces as whatever zlib, the XML parser or openpyxl raises.
            raise ValueError(
                f"{origin} is a damaged workbook ({error}). Open it in a spreadsheet program and "
                "save it again."
            ) from error


class _RefusedError(ValueError):
    """A sound file that desim does not read."""


class _Book:
    def __init__(self, data: bytes, origin: str) -> None:
        from openpyxl import load_workbook

        self._origin = origin
        has_formulas, self._recalculates = _inspect(data, origin)
        options = {"read_only": True, "keep_links": False}
        self._values = load_workbook(io.BytesIO(data), data_only=True, **options)
        self._formulas = load_workbook(io.BytesIO(data), **options) if has_formulas else None
        self.sheets = [sheet.title for sheet in self._values.worksheets]
        self.visible = [name for name in self.sheets if self._values[name].sheet_state == "visible"]

    def head(self, sheet: str, reading: Reading) -> list[Row]:
        rows = self.rows(sheet, reading.skip_rows or 0)
        return list(islice((row for row in rows if not is_empty(row.cells)), HEAD_ROWS))

    def rows(self, sheet: str, after: int) -> Iterator[Row]:
        rows = enumerate(self._cells(sheet), start=1)
        while True:
            with _damage_reported(self._origin):
                block = list(islice(rows, HEAD_ROWS))
            if not block:
                return
            yield from (Row(line, cells) for line, cells in block if line > after)

    def _cells(self, name: str) -> Iterator[Sequence[Any]]:
        sheet = self._values[name]
        # Some programs declare a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        if self._formulas is None:
            yield from sheet.iter_rows(values_only=True)
            return
        written = self._formulas[name]
        written.reset_dimensions()
        for saved, formulas in zip(sheet.iter_rows(), written.iter_rows(), strict=True):
            yield [self._result(*pair) for pair in zip(saved, formulas, strict=True)]

    def _result(self, saved: Any, written: Any) -> Any:
        # Libraries that write formulas cannot calculate: they save nothing, or save 0 and ask
        # the spreadsheet program to recalculate.
        placeholder = saved.value is None or (self._recalculates and saved.value == 0)
        if written.data_type == "f" and saved.data_type == "n" and placeholder:
            return UnsavedFormula(getattr(written.value, "text", written.value))
        return saved.value


def _inspect(data: bytes, origin: str) -> tuple[bool, bool]:
    """Check the archive, and say whether it has formulas and whether their results are stale."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" not in names:
            what = "an OpenDocument file" if "content.xml" in names else "an archive, not a table"
            what = "a binary workbook (xlsb)" if "xl/workbook.bin" in names else what
            raise _RefusedError(f"{origin} is {what}. Save the table as xlsx, CSV or .npy.")
        # zipfile never unpacks more than a part's declared size, so the sum can be trusted.
        size = sum(part.file_size for part in archive.infolist())
        if size > limits.MAX_WORKBOOK_BYTES:
            limit = limits.mebibytes(limits.MAX_WORKBOOK_BYTES)
            refusal = limits.too_large(origin, f"it unpacks to {limits.mebibytes(size)}", limit)
            raise _RefusedError(str(refusal))
        sheets = (archive.read(name) for name in names if re.search(r"sheets/[^/]+\.xml$", name))
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", sheet) for sheet in sheets)
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        return has_formulas, stale is not None


def _asked_sheet(sheets: Sequence[str], asked: str | int, origin: str) -> str:
    for name in sheets:
        if isinstance(asked, str) and folded(name) == folded(asked):
            return name
    if str(asked).isdecimal() and 1 <= int(asked) <= len(sheets):
        return sheets[int(asked) - 1]
    raise ValueError(_checks.unknown("sheet", asked, sheets, origin))


def _sheet_with_table(book: _Book, origin: str, reading: Reading, columns: Sequence[str]) -> str:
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
