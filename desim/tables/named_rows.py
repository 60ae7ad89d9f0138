"""A file's cells under the names in its header, for a table that need not hold numbers."""

from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

from desim.tables import files, spelling, workbooks
from desim.tables.decoding import as_utf8
from desim.tables.dialects import LONE_COLUMN, heads_by_separator, split_rows, unquoted
from desim.tables.layout import filled, is_comment, is_empty, plain_name
from desim.tables.numbers import marks_shown
from desim.tables.table import Notes, Reading, Row, shown, tidy

# Ties go to the first, so that the commas of a lone column are decimal commas.
_SEPARATORS = (LONE_COLUMN, "\t", ";", ",", "|")


class Numeral(str):
    """A cell such as "1,5" or "20%", with the number that it spells in its file."""

    value: float


def read_named_rows(
    file: Any, expected: Collection[str], most: int
) -> tuple[list[str], list[tuple[str, Sequence[Any]]]]:
    """The header, and up to `most` rows with their places. A blank cell is "".

    The header is the row that holds the most `expected` names. That settles the separator and
    the sheet too.
    """
    origin, wanted = files.name_of(file), set(map(plain_name, expected))
    data = files.content_of(file, origin)
    if data.startswith(workbooks.STARTS):
        separator, unit, (header, below) = "", "row", _in_workbook(data, origin, wanted)
    else:
        data = unquoted(as_utf8(data, origin, None, list(expected), Notes()))
        unit, (separator, header) = "line", _in_text(data, origin, wanted)
        below = split_rows(data, separator, origin, header.line)
    kept = (row for row in below if not (is_empty(row.cells) or is_comment(row.cells)))
    rows = list(islice(kept, most))
    texts = {cell for row in rows for cell in row.cells if isinstance(cell, str)}
    marks, read = list(marks_shown(texts)), dict[str, str]()
    placed: list[tuple[str, Sequence[Any]]] = []
    for line, cells in rows:
        place = f"{origin}, {unit} {line}"
        for cell in cells:
            if isinstance(cell, str) and cell not in read:
                read[cell] = _read(cell, marks, separator, place)
        placed.append((place, [read.get(cell, cell) for cell in cells]))
    return [tidy(each).removeprefix("# ") for each in header.cells], placed


def _header(head: Sequence[Row], wanted: Collection[str]) -> tuple[tuple[int, int], Row]:
    """The likeliest header, after how many expected names and how many cells it has."""
    merits = [
        ((sum(plain_name(cell) in wanted for cell in row.cells), len(filled(row.cells))), row)
        for row in head
    ]
    return max(merits, key=lambda pair: pair[0], default=((0, 0), Row(0, [])))


def _in_text(data: bytes, origin: str, wanted: Collection[str]) -> tuple[str, Row]:
    heads, errors = heads_by_separator(data, _SEPARATORS, origin, 0)
    found = {separator: _header(head, wanted) for separator, head in heads.items()}
    if errors and not any(merit[0] for merit, _ in found.values()):
        raise errors[0]
    best = max(found, key=lambda each: found[each][0])
    return best, found[best][1]


def _in_workbook(data: bytes, origin: str, wanted: Collection[str]) -> tuple[Row, Iterator[Row]]:
    book = workbooks.Book(data, origin)
    found = {x: _header(book.head(x, Reading()), wanted) for x in book.candidates(None)}
    sheet = max(found, key=lambda each: found[each][0])
    (count, _), header = found[sheet]
    if count and len(alike := [x for x in found if found[x][0][0] == count]) > 1:
        raise ValueError(
            f"{origin} has such a table on several sheets: {', '.join(map(repr, alike))}. Hide "
            "the others, or save the one that you want in a file of its own."
        )
    return header, book.rows(sheet, header.line)


def _read(cell: str, marks: Sequence[str], separator: str, place: str) -> str:
    """`marks` are the decimal marks that the file's cells show."""
    if isinstance(cell, spelling.UnsavedFormula):
        raise ValueError(
            f"{place}: the formula {shown(cell)} has no saved result. Open the workbook in a "
            "spreadsheet program, recalculate it and save it."
        )
    text = spelling.plain(cell)
    readings = {mark: x.value for mark in ".," if (x := spelling.read_number(text, mark))}
    if not readings or text.isdecimal():
        return text if readings else " ".join(cell.strip("\u200b\ufeff\x00").split())
    if len(set(readings.values())) > 1:
        # Semicolons separate fields where the comma is the decimal mark.
        usual = "," if separator == ";" else "."
        if len(marks) != 1 and usual not in text:
            raise ValueError(
                f"{place}: {shown(cell)} may be {readings['.']:g} or {readings[',']:g}. Write it "
                "with no mark between thousands, or with more or fewer than three decimals."
            )
        readings = {"": readings[marks[0] if len(marks) == 1 else usual]}
    numeral = Numeral(text)
    numeral.value = next(iter(readings.values()))
    return numeral
