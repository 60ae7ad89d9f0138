"""Columns by name or position, and the labels that they hold."""

import functools
import re
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim import _checks
from desim.tables import spelling
from desim.tables.body import names_a_statistic, word_of
from desim.tables.layout import bare_name, plain_name
from desim.tables.table import Cells, Table, folded, option, tidy

REPLICATION_NAMES = re.compile(
    r"(this|simulation)?(rep|repl|replication|replicate|repetition|run|\w*seed|trial|반복)"
    r"(id|no|nr|num|number)?"
)
INDEX_NAMES = re.compile(r"|index|id|no|n|i|row|obs|observation|unnamed:0|번호")
CLOCK_NAMES = re.compile(
    r"(sim|simulation|thissim)?(t|time|timestamp|timestep|clock|step|tick|ticks|date|minute|hour|day"
    r"|weekday|week|month|quarter|year|period|cycle|batch|round|iteration|generation|epoch)"
    r"(id|no|number|ofday|ofweek)?(/1)?"
)


def numbers_replications(name: str) -> bool:
    return REPLICATION_NAMES.fullmatch(bare_name(name)) is not None


def is_index(name: str) -> bool:
    return INDEX_NAMES.fullmatch(bare_name(name)) is not None


def is_counter(name: str) -> bool:
    """Whether a name is that of a replication's number or of the time."""
    return numbers_replications(name) or CLOCK_NAMES.fullmatch(bare_name(name)) is not None


def replication_columns(table: Table) -> Sequence[int]:
    return named_like(tuple(table.names), REPLICATION_NAMES)


@functools.lru_cache(2)
def named_like(names: tuple[str, ...], pattern: re.Pattern[str]) -> Sequence[int]:
    """The columns whose bare names match. The search spares most of a very wide table the test."""
    likely = (at for at, name in enumerate(names) if pattern.search(name.casefold()))
    return [at for at in likely if pattern.fullmatch(bare_name(names[at]))]


def matching(names: Sequence[str], asked: str | int) -> list[int]:
    """Match a name as written, then whatever its case and punctuation, then without a unit.

    What was asked keeps its brackets, so that "Queue[2]" never finds "Queue[1]".
    """
    forms: list[tuple[Any, Any]] = [(str, tidy), (folded, folded)]
    if not is_position(asked):
        forms += [(plain_name, plain_name), (bare_name, plain_name)]
    for known, form in forms:
        wanted = form(asked)
        if found := [at for at, name in enumerate(names) if name and known(name) == wanted]:
            return found
    return []


def is_position(asked: str | int) -> bool:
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
    if is_position(asked):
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


def only_column(table: Table, taken: Collection[int | None]) -> int:
    """The one column of numbers that has no other role and does not just number the rows."""
    if table.default is not None:
        return table.default
    numeric = _value_columns(table, taken)
    if len(numeric) == 1:
        return numeric[0]
    titles = ", ".join(table.title(column) for column in numeric[:30])
    example = next(filter(None, (table.names[each] for each in numeric[::-1])), numeric[-1] + 1)
    remedy = f"Choose one, as in {option('column', example)}."
    if any(map(numbers_replications, _families(table, numeric))):
        remedy = f"If each is a replication, give {option('by_column', True)}."
    raise ValueError(f"{table.origin} has several columns: {titles}. {remedy}")


def side_by_side(table: Table, taken: Collection[int | None], asked: str | int | None) -> list[int]:
    """The columns that each hold a replication: those called `asked` and a number, if any."""
    numeric = _value_columns(table, taken)
    families = _families(table, numeric)
    if asked is not None and (asked != "value" or "value" in families):
        if found := matching(list(families), asked):
            return list(families.values())[found[0]]
        raise ValueError(
            "With by_column, column is the name that the replications' columns have before their "
            "number. " + _checks.unknown("name", asked, filter(None, families), table.origin)
        )
    if len(families) > 1:
        raise ValueError(
            f"{table.origin} has several sets of numbered columns: {', '.join(map(repr, families))}"
            f". Choose one, as in {option('column', max(families))}."
        )
    if families:
        return families.popitem()[1]
    # Of columns with names of their own, the first may be the clock and the last a summary.
    return [
        column
        for column in numeric
        if not CLOCK_NAMES.fullmatch(bare_name(table.names[column]))
        and not names_a_statistic(word_of(table.names[column]))
        and not (column == 0 and _rises_evenly(table.cells(column)[:1000]))
    ]


def _families(table: Table, numeric: Sequence[int]) -> dict[str, list[int]]:
    """The columns whose names differ only in their last number, by what is left of the name."""
    families: dict[str, list[int]] = {}
    for column in numeric:
        stem, found = re.subn(r"[\s_.#-]*[(\[]?\d+[)\]]?(?=\D*$)", "", table.names[column])
        # pandas calls three columns of one name x, x.1 and x.2.
        if found or stem:
            families.setdefault(stem, []).append(column)
    return {stem: members for stem, members in families.items() if len(members) > 1}


def _value_columns(table: Table, taken: Collection[int | None]) -> list[int]:
    roles = {*taken, table.run, *(table.settings or ())}
    free = [column for column in range(len(table.names)) if column not in roles]
    if table.run is not None:
        counters = ("[step]", "[steps]", "[total steps]", "Step", "iteration")
        free = [each for each in free if table.names[each] not in counters] or free
    numeric = [column for column in free if _holds_numbers(table.cells(column))] or free
    if not numeric:
        raise ValueError(f"{table.origin} has no column left to analyze.")
    if len(numeric) > 1:
        numeric = [column for column in numeric if not _numbers_rows(table, column)] or numeric
    return numeric


def _holds_numbers(cells: Cells) -> bool:
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "fiub"
    return "number" in map(spelling.kind, islice((each for each in cells if each != ""), 1000))


def _numbers_rows(table: Table, column: int) -> bool:
    if not is_index(table.names[column]):
        return numbers_replications(table.names[column])
    labels = [label_of(cell) for cell in table.cells(column)[:1000]]
    return labels in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def _rises_evenly(cells: Cells) -> bool:
    numbers = [each for each in map(label_of, cells) if isinstance(each, int | float)]
    steps = np.diff(numbers)
    return len(steps) > 2 and steps[0] > 0 and np.allclose(steps, steps[0])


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
    try:
        raw, distinct = _factorized(cells)
    except TypeError:
        return label_codes(np.fromiter(map(str, cells), object, len(cells)))
    codes: dict[object, int] = {}
    merged = np.array([codes.setdefault(label_of(each), len(codes)) for each in distinct], np.intp)
    spellings = [distinct[index] for index in np.unique(merged, return_index=True)[1]]
    return merged[raw], list(codes), spellings


def _factorized(cells: Cells) -> tuple[NDArray[np.intp], list[Any]]:
    if len(cells) > 50_000:  # Below this, loading pandas takes longer than the loop.
        import pandas

        raw, distinct = pandas.factorize(cells, use_na_sentinel=False)
        return raw, list(distinct)
    seen: dict[Any, int] = {}
    codes = (seen.setdefault(each, len(seen)) for each in cells)
    return np.fromiter(codes, np.intp, len(cells)), list(seen)


def combined(codes: NDArray[np.intp], others: NDArray[np.intp]) -> NDArray[np.intp]:
    """Number the pairs of two codes."""
    return _factorized(codes * (others.max() + 1) + others)[0]


def label_text(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return str(int(cell)) if whole else tidy(cell)
