"""Where the table begins among a file's first rows, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

from desim.tables.spelling import is_bare_integer, kind
from desim.tables.table import (
    FIRST_COLUMNS,
    Notes,
    Reading,
    Row,
    counted,
    folded,
    option,
    shown,
    tidy,
)

HEAD_ROWS = 400

_RULE = re.compile(r"[-=_+:|\s]*(---|===)[-=_+:|\s]*|(```|~~~)\w*")
UNIT = re.compile(
    r"[(\[].*[)\]]|%|-|m?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days|count|초|분|시간|명|개"
)
# What stands between two digits keeps them apart, and a minus sign stays.
_GAP = r"(?:[\s_.#'()\[\]]|(?<=[^\W_])-|-(?!\d))+"
_PUNCTUATION = re.compile(rf"(?P<digits>(?<=\d){_GAP}(?=\d))|{_GAP}")
# An index or a statistic in brackets is no unit: it makes another quantity.
_LAST_UNIT = re.compile(
    r"(?<=.)[(\[](?!([\d, ]+|max\w*|minimum|sd|std\w*|var|median|p\d+)[)\]])[^()\[\]]*[)\]]$"
)
_SPOILT_NUMBER = re.compile(r"[-+<>~(]?\d[\d.,]*\s?\S{0,4}|[^\d]{0,10}\d+[.,]\d+\D{0,10}|#\S+[!?]")


class NoNumbersError(ValueError):
    """No table was found, since no row holds a number."""


@dataclass(frozen=True)
class Layout:
    """The data come after line `after`. `numeric` lists the columns that hold numbers."""

    names: Sequence[str]
    after: int
    numeric: Sequence[int]


def cell_at(cells: Sequence[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else None


def filled(cells: Sequence[Any]) -> list[int]:
    return [column for column, cell in enumerate(cells) if kind(cell) != "blank"]


def is_empty(cells: Sequence[Any]) -> bool:
    """Whether a row is blank, a ruled line or a code fence."""
    for cell in cells:
        if cell is not None and not (
            isinstance(cell, str) and (not cell.strip() or _RULE.fullmatch(cell.strip()))
        ):
            return False
    return True


def is_comment(cells: Sequence[Any]) -> bool:
    """Whether a row starts with #, and not as #N/A, #DIV/0! or #12 do."""
    first = cells[0]
    return isinstance(first, str) and re.match(r"\s*#(?![A-Z/0]{3,}\b|\d)", first) is not None


def numeric_rows(rows: Sequence[Row]) -> list[Row]:
    """The rows that hold a number, less the first half, which may be metadata."""
    found = [row for row in rows if not is_comment(row.cells) and "number" in map(kind, row.cells)]
    return found[len(found) // 2 :]


def narrowed(head: Sequence[Row]) -> Sequence[Row]:
    """The first columns, which tell a wide table's layout if they hold numbers."""
    if all(len(row.cells) <= FIRST_COLUMNS for row in head):
        return head
    cut = [Row(row.line, row.cells[:FIRST_COLUMNS]) for row in head]
    return cut if numeric_rows(cut[-5:]) and not any(is_empty(row.cells) for row in cut) else head


def even_width(head: Sequence[Row]) -> int:
    """The number of fields that all the later rows have, or 0."""
    widths = {len(row.cells) for row in head[len(head) // 2 :]}
    return widths.pop() if len(widths) == 1 else 0


def plain_name(name: object) -> str:
    """A name without the punctuation that means nothing: "Wait time (min)" is "waittimemin"."""
    return _PUNCTUATION.sub(lambda gap: "." if gap["digits"] else "", folded(name))


def bare_name(name: object) -> str:
    """A plain name without its unit, so that "Wait time (min)" is "waittime"."""
    return plain_name(_LAST_UNIT.sub("", folded(name)))


def find_layout(
    head: Sequence[Row],
    origin: str,
    unit: str,
    reading: Reading,
    names: Sequence[str],
    notes: Notes,
) -> Layout:
    """Find the header in `head`, the first rows that are not empty.

    `names` are the columns that the user asked for, and `unit` is "line" or "row".
    """
    whole, head = head, narrowed(head)
    sample = numeric_rows(head)
    numeric = _numeric_columns(sample)
    if not numeric and (layout := _without_numbers(whole, names)):
        return layout
    if not numeric:
        raise NoNumbersError(
            f"{origin} has no rows of numbers"
            + (f"; its last {unit} read is {shown(_text(head[-1]))}." if head else ": it is empty.")
        )
    lines = {row.line for row in sample}
    width = Counter(len(row.cells) for row in whole if row.line in lines).most_common(1)[0][0]
    used = sorted({column for row in sample for column in filled(row.cells)})
    if reading.header is not None:
        at, start = (0, 1) if reading.header else (None, 0)
    else:
        finder = _Finder(head, numeric, used, f"{origin}, {unit}", notes)
        at, start = finder.header_and_start(names)
    above = start if at is None else at
    if above:
        notes.remarks.append(
            f"Left out {counted(above, unit)} above the table, starting with "
            f"{shown(_text(head[0]))}."
        )
    after = head[start - 1].line if start else head[0].line - 1
    if at is None:
        return Layout([""] * max(width, used[-1] + 1), after, numeric)
    return Layout(_names(whole[at].cells, width), after, numeric)


def _without_numbers(head: Sequence[Row], names: Sequence[str]) -> Layout | None:
    """A header over rows whose numbers are few or further down, in an asked or a blank column."""
    width, later = even_width(head), head[len(head) // 2 :]
    wanted = {bare_name(name) for name in names}
    for row in head[: len(head) // 2] if width and len(head) >= 20 else ():
        named = [at for at, cell in enumerate(row.cells[:width]) if kind(cell) == "text"]
        if len(row.cells) == width and len(named) >= max(min(width, 2), width - 1):
            numeric = [
                at
                for at in named
                if all(kind(each.cells[at]) != "text" for each in later)
                or (width > 1 and bare_name(row.cells[at]) in wanted)
            ]
            return Layout(_names(row.cells, width), row.line, numeric[-1:]) if numeric else None
    return None


def _numeric_columns(sample: Sequence[Row]) -> list[int]:
    counts = Counter(
        (column, kind(cell)) for row in sample for column, cell in enumerate(row.cells)
    )
    return sorted(
        column
        for (column, found), count in counts.items()
        if found == "number" and count >= counts[column, "text"]
    )


def _text(row: Row) -> str:
    return " ".join(str(row.cells[column]).strip() for column in filled(row.cells))


def _names(cells: Sequence[Any], width: int) -> list[str]:
    names = ["" if cell is None else tidy(cell) for cell in cells]
    if names[0] == "#" and len(names) == width + 1:
        return names[1:]
    # NumPy and gnuplot write the header as a comment.
    return [re.sub(r"^#\s+", "", names[0]), *names[1:]]


@dataclass(frozen=True)
class _Finder:
    head: Sequence[Row]
    numeric: Sequence[int]
    used: Sequence[int]
    where: str
    notes: Notes

    def header_and_start(self, names: Sequence[str]) -> tuple[int | None, int]:
        """Return the indexes of the header, if there is one, and of the first row of data."""
        rows = range(len(self.head))
        # In a sparse table, no row need be full.
        sparse = (index for index in rows if "number" in self._kinds(index))
        first = next(chain(filter(self._is_data, rows), sparse), 0)
        at = self._named(names, first)
        if at is None:
            headers = [index for index in range(first) if self._is_header(index)]
            plain = [index for index in headers if not is_comment(self.head[index].cells)]
            at = max(plain or headers, default=None)
            if at is None:
                start = next((index for index in range(first) if not self._is_title(index)), first)
                return (start, start + 1) if self._is_numbered_header(start) else (None, start)
            if at and self._is_units(at) and self._names_every_number(at - 1):
                at -= 1
            elif at and len(self.numeric) == 1 and self._names_every_number(at - 1):
                self._warn_of_header(at)
        if at + 1 < len(self.head) and self._is_units(at + 1):
            self.notes.remarks.append(f"Took {shown(_text(self.head[at + 1]))} for a row of units.")
            return at, at + 2
        return at, at + 1

    def _kinds(self, index: int) -> list[str]:
        return [kind(cell_at(self.head[index].cells, column)) for column in self.numeric]

    def _is_data(self, index: int) -> bool:
        kinds, cells = self._kinds(index), self.head[index].cells
        full = 2 * len(filled(cells)) > len(self.used)
        return "number" in kinds and "text" not in kinds and full and not is_comment(cells)

    def _is_title(self, index: int) -> bool:
        """Whether a row above a table without a header can be left out."""
        cells = self.head[index].cells
        starts_with_words = kind(cells[filled(cells)[0]]) == "text"
        return is_comment(cells) or (starts_with_words and len(filled(cells)) < len(self.used))

    def _is_header(self, index: int) -> bool:
        kinds, cells = self._kinds(index), self.head[index].cells
        if "text" not in kinds or "number" in kinds:
            return False
        if len(self.used) > 1 and filled(cells)[-1] <= self.used[0]:
            return False
        if is_comment(cells) and len(self.used) not in (len(filled(cells)), len(filled(cells)) - 1):
            return False
        texts = [tidy(cell_at(cells, column)) for column in self.numeric]
        return not all(_SPOILT_NUMBER.fullmatch(text) for text in texts)

    def _names_every_number(self, index: int) -> bool:
        return self._is_header(index) and set(self._kinds(index)) == {"text"}

    def _is_units(self, index: int) -> bool:
        kinds, cells = self._kinds(index), self.head[index].cells
        units = [UNIT.fullmatch(folded(cells[column])) is not None for column in filled(cells)]
        return "number" not in kinds and "text" in kinds and 2 * sum(units) >= len(units)

    def _named(self, names: Sequence[str], first: int) -> int | None:
        """The row that holds the most of the asked names. Metadata may hold some of them too."""
        wanted = {bare_name(name) for name in names if kind(name) == "text"}
        best, most = None, 0
        for index, row in enumerate(self.head):
            if index >= first and best is not None and self._is_header(best):
                break
            count = len(wanted & {bare_name(cell) for cell in row.cells if isinstance(cell, str)})
            if not count or count < most or self._is_data(index):
                continue
            # Metadata may hold a row of bare numbers, as NetLogo's does. More of them are data.
            bare = sum("text" not in map(kind, each.cells) for each in self.head[:index])
            if bare <= (best is None and self._is_header(index)):
                best, most = index, count
        return best

    def _warn_of_header(self, at: int) -> None:
        """Warn if the lower of two rows of words may be a mistyped first value."""
        above = self.head[at - 1]
        if above.line + 1 == self.head[at].line and not is_comment(above.cells):
            self.notes.warnings.append(
                f"{self.where} {self.head[at].line}: took {shown(_text(self.head[at]))} for the "
                "header and the text above it for a title. Name the column (--column) to be sure."
            )

    def _is_numbered_header(self, index: int) -> bool:
        """Whether a first row with numbers in it names the columns, as pandas' "0,1,2" does."""
        row, kinds, below = self.head[index], self._kinds(index), self.head[index + 1 :]
        columns = [each for each in self.numeric if kind(cell_at(row.cells, each)) == "number"]
        question = (
            f"{self.where} {row.line}: {shown(_text(row))} may be a header or data. Give "
            f"{option('header', True)} or {option('header', False)}"
        )
        counts_up = self._counts_up(index)
        if counts_up and (kinds[0] == "blank" or (kinds[0] == "text" and len(columns) > 1)):
            return True
        if columns and "text" in kinds:
            raise ValueError(f"{question}.")
        rest = [cell_at(each.cells, column) for each in below for column in columns]
        if not counts_up or len(below) < 3 or any(map(is_bare_integer, rest)):
            return False
        if len(columns) > 1:
            raise ValueError(f"{question}.")
        # A program that writes "3.0" further down would have written "0.0" here.
        header = any(str(cell).strip().endswith(".0") for cell in rest)
        if header or len(below) >= 10:
            reading = "a header" if header else "data"
            self.notes.warnings.append(f"{question}; it was read as {reading}.")
        return header

    def _counts_up(self, index: int) -> bool:
        cells = [cell for cell in self.head[index].cells if kind(cell) == "number"]
        if not cells or not all(map(is_bare_integer, cells)):
            return False
        return all(int(left) < int(right) for left, right in pairwise(cells))
