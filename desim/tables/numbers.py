"""Read a column of cells as numbers, with one decimal mark for all and without guessing."""

import datetime
import decimal
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats
from desim.tables import spelling
from desim.tables.table import Cells, Notes, Reading, Table, folded, option, shown

Rows = NDArray[np.intp]

MARK_NAMES = {".": "point", ",": "comma"}
EVIDENCE_ROWS = 1000
# The common types come first, as the test against an abstract one is slow.
_NUMBER_OR_NONE = float | int | None | np.bool_ | decimal.Decimal | numbers.Real
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def read_numbers(table: Table, column: int, rows: Rows, reading: Reading, notes: Notes) -> Floats:
    """Return the given rows of a column, with NaN for missing cells."""
    cells = table.cells(column)
    cells = cells if len(rows) == len(cells) else cells[rows]
    if cells.dtype.kind in "fiub":
        values = cells.astype(float, copy=False)
    else:
        values = _read_cells(table, column, rows, cells, reading, notes)
    for word in reading.missing:
        if spelling.INFINITE.fullmatch(word):
            values = np.where(np.isinf(values), np.nan, values)
        elif marks := spelling.possible_marks(word):
            code = spelling.read_number(word, marks[0])
            values = np.where(values == (code and code.value), np.nan, values)
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{table.locate(int(rows[infinite.argmax()]), column)}: the value is infinite, so no "
            f"mean exists. To leave such cells out, give {option('missing', 'inf')}."
        )
    return values


def read_times(table: Table, column: int, rows: Rows, reading: Reading, notes: Notes) -> Floats:
    """Like `read_numbers`, but dates and clock readings count too, in seconds."""
    cells = table.cells(column)[rows]
    if cells.dtype.kind == "M":
        known = cells[~np.isnat(cells)]
        cells = cells - (known.min() if known.size else cells)
    if cells.dtype.kind == "m":
        seconds = cells / np.timedelta64(1, "s")
    elif cells.dtype.kind == "O" and any(_seconds(cell) is not None for cell in cells[:100]):
        seconds = np.array([_seconds(cell) for cell in cells], dtype=float)
        for index in np.flatnonzero(np.isnan(seconds)):
            if spelling.kind(cells[index]) not in ("blank", "missing"):
                raise ValueError(
                    f"{table.locate(int(rows[index]), column)}: {shown(cells[index])} is not a "
                    "time like the others. Write times as numbers, 08:30:00 or 2024-01-31 08:30:00."
                )
        seconds -= np.nanmin(seconds)
    else:
        return read_numbers(table, column, rows, reading, notes)
    notes.remarks.append("Times are counted in seconds.")
    return seconds


def _seconds(cell: Any) -> float | None:
    if isinstance(cell, datetime.time):
        cell = cell.isoformat()
    if isinstance(cell, str):
        if clock := _CLOCK.fullmatch(cell.strip()):
            return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
        if not _ISO_DATE.match(cell.strip()):
            return None
        try:
            cell = datetime.datetime.fromisoformat(cell.strip())
        except ValueError:
            return None
    if isinstance(cell, datetime.datetime):
        return (cell if cell.tzinfo else cell.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(cell, datetime.date):
        return _seconds(cell.isoformat())
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else None


def marks_shown(cells: Iterable[Any]) -> dict[str, int]:
    """For each decimal mark, the first cell that is a number under that mark alone."""
    found: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and (
            ("," in cell and "," not in found) or ("." in cell and "." not in found)
        ):
            marks = spelling.possible_marks(spelling.plain(cell))
            if len(marks) == 1:
                found.setdefault(marks[0], index)
    return found


def _read_cells(
    table: Table, column: int, rows: Rows, cells: Cells, reading: Reading, notes: Notes
) -> Floats:
    mark = reading.decimal or _decimal_mark(table, column, notes)
    values = np.full(len(cells), np.nan)
    units: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if isinstance(cell, str):
            text = spelling.plain(cell)
            word = text.casefold()
            if word in spelling.MISSING or word in reading.missing:
                continue
            if number := spelling.read_number(text, mark):
                values[index] = number.value
                if number.value:
                    units.setdefault(number.unit, index)
                continue
            cell = math.inf if spelling.INFINITE.fullmatch(text) else spelling.TRUTH.get(word, cell)
        if isinstance(cell, np.timedelta64) or not isinstance(cell, _NUMBER_OR_NONE):
            row = int(rows[index])
            raise ValueError(f"{table.locate(row, column)}: {_complaint(table, column, row, mark)}")
        if cell is not None:
            values[index] = cell
    if len(units) > 1:
        first, second = sorted(units.values())[:2]
        raise ValueError(
            f"{table.locate(int(rows[second]), column)}: {shown(cells[second])} is not in the same "
            f"unit as {shown(cells[first])} on {table.place(int(rows[first]))}. Write all alike."
        )
    if "%" in units:
        notes.remarks.append("Percentages were read as shares: 50% is 0.5.")
    notes.remarks += [f"The values are in {unit}." for unit in units if unit.startswith("[")]
    return values


def _complaint(table: Table, column: int, row: int, mark: str) -> str:
    cell = table.cells(column)[row]
    if isinstance(cell, spelling.UnsavedFormula):
        return (
            f"the formula {shown(cell)} has no saved result. Open the workbook in a spreadsheet "
            "program, recalculate it and save it."
        )
    if not isinstance(cell, str):
        return f"{shown(cell)} is a {type(cell).__name__}, not a number. Convert it to a number."
    text = spelling.plain(cell)
    if marks := spelling.possible_marks(text):
        return (
            f"{shown(cell)} is not a number with a decimal {MARK_NAMES[mark]}. Correct the cell, "
            f"or give {option('decimal', marks[0])}."
        )
    if spelling.possible_marks(text.strip("()-")) and text[-1] in ")-":
        return f"{shown(cell)} is not a number. If it is negative, put a minus sign in front."
    if _seconds(text) is not None or re.fullmatch(r"\d+[/:.]\d+[/:.]\d+.*|\d+:\d\d", text):
        return (
            f"{shown(cell)} is a date or a time, not a number. Convert it to a number. A time "
            "column may also hold 08:30:00 or 2024-01-31 08:30:00."
        )
    # Leaving out a cell that holds a value, or the heading of other values, gives a wrong mean.
    if re.search(r"\d", text) and not text.startswith("#"):
        return f"{shown(cell)} is not a number. Write the number alone, or as in 7.5[min]."
    if _is_heading(table, column, row):
        return (
            f"{shown(cell)} is not a number, but looks like the heading of another table. Save "
            "the table that you want in a file of its own."
        )
    remedy = option("missing", text) if len(text) <= 30 else "it to missing (--missing)"
    return (
        f"{shown(cell)} is not a number. If it heads other values, save those in a file of their "
        f"own. Only if it stands for a missing value, give {remedy}. Rows above or below the table "
        "take skip_rows (--skip-rows) or skip_footer (--skip-footer)."
    )


def _is_heading(table: Table, column: int, row: int) -> bool:
    """Whether a row has different words in all the columns in which the next row has numbers."""
    pairs = [table.cells(each)[row : row + 2] for each in table.first_columns]
    words = [pair[0] for pair in pairs if len(pair) == 2 and spelling.kind(pair[1]) == "number"]
    if len(set(words)) > 1 and all(spelling.kind(word) == "text" for word in words):
        return True
    return folded(table.cells(column)[row]) == folded(table.names[column])


def _decimal_mark(table: Table, column: int, notes: Notes) -> str:
    """Take the mark that the column shows, or else the one that the other columns show."""
    cells = table.cells(column)
    found = marks_shown(cells)
    if len(found) == 2:
        first, second = sorted(found.values())
        raise ValueError(
            f"{table.locate(second, column)}: {shown(cells[second])} does not have the same "
            f"decimal mark as {shown(cells[first])} on {table.place(first)}. Write all alike."
        )
    if found:
        return next(iter(found))
    marked = (row for row, cell in enumerate(cells) if _has_two_readings(cell))
    row = next(marked, None)
    if row is None:
        return "."
    elsewhere = {
        mark
        for other in table.first_columns
        for mark in marks_shown(table.cells(other)[:EVIDENCE_ROWS])
    }
    if len(elsewhere) == 1:
        return elsewhere.pop()
    return _mark_by_custom(table, column, row, notes)


def _has_two_readings(cell: Any) -> bool:
    if not isinstance(cell, str) or ("," not in cell and "." not in cell):
        return False
    return len(spelling.possible_marks(spelling.plain(cell))) == 2


def _mark_by_custom(table: Table, column: int, row: int, notes: Notes) -> str:
    """Settle a column in which every mark has three digits after it, as in 1.234 and 1,234."""
    cells = table.cells(column)
    mark = "," if "," in cells[row] else "."
    other = "." if mark == "," else ","
    question = (
        f"{table.locate(row, column)}: the {MARK_NAMES[mark]} in {shown(cells[row])} may be a "
        "decimal mark or may separate thousands."
    )
    # 987 beside 1.234 is how grouped whole numbers look; three fixed decimals give 987.000.
    hundreds = any(spelling.is_bare_integer(cell) and len(str(cell).strip()) == 3 for cell in cells)
    if mark == "." and table.separator == ",":
        return mark
    if hundreds or (mark == "," and table.separator != ";"):
        raise ValueError(
            f"{question} Give {option('decimal', mark)} for the first, or "
            f"{option('decimal', other)} for the second."
        )
    if table.separator == ";":
        # Semicolons separate fields where the comma is the decimal mark, so a point is unusual.
        (notes.warnings if mark == "." else notes.remarks).append(
            f"{question} It was read as a decimal mark; if that is wrong, give "
            f"{option('decimal', other)}."
        )
    return mark
