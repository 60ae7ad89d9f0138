"""Which character separates the fields of a text file, and the rows that it gives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from desim.tables import limits
from desim.tables.layout import HEAD_ROWS, even_width, is_empty, narrowed, numeric_rows
from desim.tables.spelling import kind
from desim.tables.table import Reading, Row, option, shown

# ASCII's own unit separator, which no file uses: with it, each line is one field.
LONE_COLUMN = "\x1f"
# Ties go to the first. Commas come late because they also stand inside numbers.
CANDIDATES = ("\t", ";", "|", ",", " ", LONE_COLUMN)
# A very wide table shows its layout in fewer rows.
HEAD_CELLS = 50_000
_QUOTED_LINE = re.compile(rb'(?m)^"((?:[^"\n]++|"")*+)"[,;\t]*$')


def split_rows(data: bytes, separator: str, origin: str, after: int = 0) -> Iterator[Row]:
    """Yield the rows of UTF-8 text that follow line `after`."""
    lines: Iterator[str] = islice(io.TextIOWrapper(io.BytesIO(data), "utf-8"), after, None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    if len(data) > limits.MAX_FIELDS:
        lines = (_within_limit(line, separator, origin) for line in lines)
    # The csv module has one limit for the whole process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), len(data)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    for cells in reader:
        line = after + done + 1
        if reader.line_num > done + 1:
            _check_quotes(cells, separator, f"{origin}, line {line}")
        done = reader.line_num
        yield Row(line, cells)


def _within_limit(line: str, separator: str, origin: str) -> str:
    if len(line) > limits.MAX_FIELDS and (count := line.count(separator)) > limits.MAX_FIELDS:
        size = f"it has a line of {count:,} fields"
        raise limits.too_large(origin, size, f"{limits.MAX_FIELDS:,}")
    return line


def unquoted(data: bytes) -> bytes:
    """Undo what a spreadsheet program saves when it took each line of a CSV file for one cell."""
    lines = [line for line in islice(io.BytesIO(data), 40) if line.strip(b'",;\t\n')]
    for line in lines[len(lines) // 2 :]:
        match = _QUOTED_LINE.match(line)
        if not (match and re.search(rb"[,;\t]", match[1]) and kind(match[1].decode()) == "text"):
            return data
    return _QUOTED_LINE.sub(lambda match: match[1].replace(b'""', b'"'), data)


def _check_quotes(cells: Sequence[str], separator: str, where: str) -> None:
    """Refuse a quoted cell that has swallowed the rows below it."""
    for cell in cells:
        like_rows = [
            "number" in map(kind, line.split(separator))
            and (separator == LONE_COLUMN or line.count(separator) >= max(1, len(cells) - 1))
            for line in filter(None, cell.split("\n", HEAD_ROWS)[1:HEAD_ROWS])
        ]
        if 2 * sum(like_rows) > len(like_rows):
            raise ValueError(
                f"{where}: a quotation mark is left open, so the rows below became part of "
                f"the cell {shown(cell)}. Close the quotation or remove the mark."
            )


def head_rows(data: bytes, separator: str, origin: str, after: int) -> list[Row]:
    head: list[Row] = []
    size = 0
    for row in split_rows(data, separator, origin, after):
        if not is_empty(row.cells):
            head.append(row)
            size += max(len(row.cells), len(row.cells[0]) // 10)
        if len(head) == HEAD_ROWS or (size > HEAD_CELLS and len(head) >= 20):
            break
    return head


def heads_by_separator(
    data: bytes, separators: Iterable[str], origin: str, after: int
) -> tuple[dict[str, list[Row]], list[ValueError]]:
    """The first rows as each separator splits them, and the errors of those that cannot."""
    heads, errors = {}, []
    for separator in separators:
        try:
            heads[separator] = head_rows(data, separator, origin, after)
        except ValueError as error:
            errors.append(error)
    return heads, errors


def find_separator(
    data: bytes, origin: str, reading: Reading, *, second_asked: bool
) -> tuple[str, int]:
    """Return the separator, and how many lines to skip.

    `csv.Sniffer` is of no use here: it takes decimal commas and title rows for structure. So each
    candidate is tried, and the one that gives a header over the most numbers wins.
    """
    skip = reading.skip_rows or 0
    declared = re.match(rb'"?sep=(.)"?[,;\t]*\n', data, re.IGNORECASE)
    if declared:
        skip = max(skip, 1)
    if reading.separator or declared:
        return reading.separator or (declared[1].decode() if declared else ""), skip
    present = [x for x in CANDIDATES if x == LONE_COLUMN or x.encode() in data[: 2**20]]
    heads, errors = heads_by_separator(data, present, origin, skip)
    merits = {candidate: _merit(head, candidate) for candidate, head in heads.items()}
    if not any(numbers for _, numbers in merits.values()):
        # The numbers of a sparse column may begin further down.
        even = [each for each, head in heads.items() if each != " " and even_width(head) > 1]
        if errors and not even:
            raise errors[0]
        return next(iter(even), LONE_COLUMN), skip
    best = max(merits, key=lambda candidate: merits[candidate])
    if best == "," and (lone := _as_decimal_commas(heads.get(LONE_COLUMN, []), heads[best])):
        if reading.decimal == ",":
            return LONE_COLUMN, skip
        has_header = merits[best][0]
        padded = any(re.search(r",0\d", row.cells[0]) for row in heads[LONE_COLUMN])
        if not has_header and (padded or len({len(row.cells) for row in heads[best][-50:]}) > 1):
            return LONE_COLUMN, skip
        if reading.decimal is None and (padded or not (has_header or second_asked)):
            raise ValueError(
                f"{origin}, line {lone.line}: {shown(lone.cells[0])} may be one number or two "
                f"columns. Give {option('decimal', ',')} for a decimal comma, "
                f"{option('separator', ',')} for two columns or, if the comma separates thousands, "
                f"{option('separator', 'tab')} with {option('decimal', '.')}."
            )
    return best, skip


def _merit(head: Sequence[Row], separator: str) -> tuple[bool, float]:
    """Whether there is a header as wide as the rows, and how many numbers a row holds."""
    head = narrowed(head)
    sample = numeric_rows(head)
    if not sample:
        return False, 0
    width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    # A stray row or two of numbers, in metadata or cut out of text, make no table.
    is_stray = 6 * len(sample) < len(head) - 30
    is_sparse = separator != " " and even_width(head) == width > 1
    if (width == 1) != (separator == LONE_COLUMN) or (is_stray and not is_sparse):
        return False, 0
    cells = [cell for row in sample for cell in row.cells]
    if separator == " " and any(
        kind(cell) == "text" and re.search("[,;|]", cell) for cell in cells
    ):
        return False, 0
    below = [row for row in head if row.line >= sample[0].line]
    numbers = sum(kind(cell) == "number" for cell in cells) / len(below)
    return _has_header(head, sample[0].line, width, separator), numbers


def _has_header(head: Sequence[Row], line: int, width: int, separator: str) -> bool:
    """Whether the nearest row of words above `line` has a name for each of `width` columns."""
    for row in reversed([row for row in head if row.line < line]):
        kinds = set(map(kind, row.cells))
        if "number" in kinds or "text" not in kinds:
            continue
        if separator == LONE_COLUMN:
            return re.search(r"\S[,;|\t]\S|\d[,;|]$", row.cells[0]) is None
        # Rows may stop before a last column of remarks, or end in one separator too many.
        return len(row.cells) >= width - all(each.cells[-1] == "" for each in head[-2:])
    return False


def _as_decimal_commas(lines: Sequence[Row], split: Sequence[Row]) -> Row | None:
    """The first line with a comma, if every line of numbers could be a single number."""
    wanted = {row.line for row in numeric_rows(narrowed(split))}
    sample = [row for row in lines if row.line in wanted]
    if not sample or any(kind(row.cells[0]) != "number" for row in sample):
        return None
    return next(row for row in lines if "," in row.cells[0] and kind(row.cells[0]) == "number")
