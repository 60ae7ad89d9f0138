"""A look into a zipped workbook for what calamine would pass over, or run out of memory on."""

import io
import re
import zipfile
from typing import Any

from desim.tables import limits
from desim.tables.limits import RefusedError
from desim.tables.spelling import UnsavedFormula

LAST_ROW = 2**20
# A character for private use, which stands before a formula in place of its missing result.
_MARK = "\ue000"
_FILLED_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]*>')
_FORMULA_CELL = re.compile(
    rb"<(?P<tag>(?P<space>(?:\w+:)?)c)(?P<attributes> [^>/]*)?>\s*"
    rb"<(?P=space)f\b[^>]*?(?:/>|>(?P<formula>[^<]*)</(?P=space)f>)\s*"
    rb"(?:<(?P=space)v\s*/>|<(?P=space)v>(?P<result>0?)</(?P=space)v>)?\s*</(?P=tag)>"
)


def prepared(data: bytes, origin: str) -> bytes:
    """The workbook with its errors and unsaved formulas as text: calamine reads them as blank."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" not in names and "content.xml" not in names:
            is_binary = "xl/workbook.bin" in names
            what = "a binary workbook (xlsb)" if is_binary else "an archive, not a table"
            raise RefusedError(f"{origin} is {what}. Save the table as xlsx, CSV or .npy.")
        # zipfile never unpacks more than a part's declared size, so the sum can be trusted.
        size = sum(part.file_size for part in archive.infolist())
        if size > limits.MAX_WORKBOOK_BYTES:
            limit = limits.mebibytes(limits.MAX_WORKBOOK_BYTES)
            raise limits.too_large(origin, f"it unpacks to {limits.mebibytes(size)}", limit)
        parts = {name: archive.read(name) for name in names}
    is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b"")))
    changed = {}
    for name, part in parts.items():
        if re.search(r"sheets/[^/]+\.xml$", name):
            _check_extent(part, origin)
            if (marked := _marked(part, is_stale)) != part:
                changed[name] = marked
    if not changed:
        return data
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, part in (parts | changed).items():
            archive.writestr(name, part)
    return stream.getvalue()


def _check_extent(sheet: bytes, origin: str) -> None:
    """Calamine sets memory aside for all cells up to the furthest, and aborts if there is none."""
    cells = _FILLED_CELL.findall(sheet)
    rows = max((int(row) for _, row in cells), default=0)
    if rows > LAST_ROW:
        raise RefusedError(
            f"{origin} has a row numbered {rows:,}, and Excel's last is {LAST_ROW:,}. The workbook "
            "is damaged: write it again, or save the table as CSV."
        )
    last = max({letters for letters, _ in cells}, key=lambda x: (len(x), x), default=b"")
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))
    if rows * columns > limits.MAX_UNTIDY_CELLS:
        size = f"a sheet reaches to row {rows:,} and column {last.decode()}"
        raise limits.too_large(origin, size, f"{limits.MAX_UNTIDY_CELLS:,} cells")


def _marked(sheet: bytes, is_stale: bool) -> bytes:
    def mark(cell: re.Match[bytes]) -> bytes:
        # Libraries that write formulas cannot calculate: they save nothing, or save 0 and ask
        # the spreadsheet program to recalculate.
        attributes = (cell["attributes"] or b"").replace(b' t="n"', b"")
        if b' t="' in attributes or (cell["result"] and not is_stale):
            return cell[0]
        tag, value = cell["tag"], cell["space"] + b"v"
        text = f"{_MARK}=".encode() + (cell["formula"] or b"")
        return b'<%b%b t="str"><%b>%b</%b></%b>' % (tag, attributes, value, text, value, tag)

    if any(sign in sheet for sign in (b"<f", b":f>", b":f ")):
        sheet = _FORMULA_CELL.sub(mark, sheet)
    return sheet.replace(b' t="e"', b' t="str"')


def unmarked(cell: Any) -> Any:
    is_marked = isinstance(cell, str) and cell.startswith(_MARK)
    return UnsavedFormula(cell[1:]) if is_marked else cell
