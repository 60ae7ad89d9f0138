"""Columns by name or position, and the labels that they hold."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim import _checks
from desim.tables import spelling
from desim.tables.layout import bare_name, plain_name
from desim.tables.table import Cells, Table, folded, option, tidy

REPLICATION_NAMES = re.compile(
    r"(rep|repl|replication|replicate|run|seed|trial|반복)(id|no|number)?"
)
INDEX_NAMES = re.compile(r"|index|id|no|n|i|row|obs|observation|unnamed:0|번호")


def matching(names: Sequence[str], asked: str | int) -> list[int]:
    """Match a name as written, then whatever its case and punctuation, then without a unit.

    What was asked keeps its brackets, so that "Queue[2]" never finds "Queue[1]".
    """
    forms: list[tuple[Any, Any]] = [(str, tidy), (folded, folded)]
    if not _is_position(asked):
        forms += [(plain_name, plain_name), (bare_name, plain_name)]
    for known, form in forms:
        wanted = form(asked)
        if found := [at for at, name in enumerate(names) if name and known(name) == wanted]:
            return found
    return []


def _is_position(asked: str | int) -> bool:
    return re.fullmatch(r"-?\d+", str(asked)) is not None


def find_column(table: Table, asked: str | int, role: str) -> int:
    matches = matching(table.names, asked)
    if len(matches) > 1:
        positions = " and ".join(str(column + 1) for column in matches)
        raise ValueError(
            f"{table.origin} has more than one column called {asked!r}, at positions "
            f"{positions}. Choose by position, as in {option(role, matches[0] + 1)}."
        )
    if matches:
        return matches[0]
    if _is_position(asked):
        if 1 <= int(asked) <= len(table.names):
            return int(asked) - 1
        raise ValueError(
            f"{table.origin} has no column {asked}. Positions count from 1, up to "
            f"{len(table.names)} here."
        )
    if asked == "value" and list(table.names) == [""]:
        return 0
    if not any(table.names):
        raise ValueError(
            f"No header was found in {table.origin}, so there is no column {asked!r}. Give a "
            f"position, as in {option(role, 1)}, or {option('header', True)} if there is a header."
        )
    raise ValueError(_checks.unknown("column", asked, filter(None, table.names), table.origin))


def only_column(table: Table, taken: Collection[int]) -> int:
    """The one column of numbers that has no other role and does not just number the rows."""
    if table.default is not None:
        return table.default
    free = [column for column in range(len(table.names)) if column not in taken]
    numeric = [column for column in free if _holds_numbers(table.cells(column))] or free
    if len(numeric) > 1:
        numeric = [column for column in numeric if not _numbers_rows(table, column)] or numeric
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise ValueError(f"{table.origin} has no column left to analyze.")
    titles = ", ".join(table.title(column) for column in numeric[:30])
    example = table.names[numeric[-1]] or numeric[-1] + 1
    raise ValueError(
        f"{table.origin} has several columns: {titles}. Choose one, as in "
        f"{option('column', example)}."
    )


def _holds_numbers(cells: Cells) -> bool:
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "fiub"
    return any(spelling.kind(cell) == "number" for cell in cells[:1000])


def _numbers_rows(table: Table, column: int) -> bool:
    name = bare_name(table.names[column])
    if not (INDEX_NAMES.fullmatch(name) or REPLICATION_NAMES.fullmatch(name)):
        return False
    labels = [label_of(cell) for cell in table.cells(column)[:1000]]
    return labels in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def label_of(cell: Any) -> object:
    """The form in which labels are compared: 1 is "1.0", "Nurse " is "nurse", and None is blank."""
    if isinstance(cell, np.generic):
        cell = cell.item()
    if cell is None or cell != cell:
        return None
    if isinstance(cell, int | float):
        return cell
    text = spelling.plain(str(cell))
    if text.isdecimal() and len(text) < 100:
        return int(text)
    if marks := spelling.possible_marks(text):
        number = spelling.read_number(text, marks[0])
        if number and not number.unit:
            return number.value
    word = folded(text)
    # "None" and "NA" may be real categories, such as a policy or a region.
    return spelling.TRUTH.get(word, word) if word else None


def label_codes(cells: Cells) -> tuple[NDArray[np.intp], list[object], list[Any]]:
    """Number the labels as they appear: each cell's code, each code's label and spelling."""
    if cells.dtype.kind == "O":
        seen: dict[Any, int] = {}
        try:
            raw = np.fromiter(
                (seen.setdefault(each, len(seen)) for each in cells), np.intp, len(cells)
            )
        except TypeError:
            return label_codes(np.fromiter(map(str, cells), object, len(cells)))
        distinct = list(seen)
    else:
        values, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
        order = np.argsort(first)
        distinct, raw = list(values[order]), np.argsort(order)[inverse]
    codes: dict[object, int] = {}
    merged = np.array([codes.setdefault(label_of(each), len(codes)) for each in distinct], np.intp)
    spellings = [distinct[index] for index in np.unique(merged, return_index=True)[1]]
    return merged[raw], list(codes), spellings


def label_text(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return str(int(cell)) if whole else tidy(cell)
