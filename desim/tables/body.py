"""The rows below a header, less those that are not data: comments, totals and closing notes."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from desim.tables import limits
from desim.tables.layout import Layout, cell_at, filled, is_comment, is_empty
from desim.tables.spelling import kind
from desim.tables.table import (
    Cells,
    Notes,
    Reading,
    Row,
    Table,
    counted,
    option,
    place,
    shown,
    tidy,
)

FOOTER_ROWS = 20
TOTAL_WORDS = frozenset(
    {"total", "totals", "subtotal", "grand total", "overall", "sum", "mean", "average", "avg"}
    | {"합계", "총계", "소계", "평균", "summe", "gesamt", "mittelwert", "moyenne", "合計", "合计"}
)
# These are also units and people's names, so they count only beside one of the words above.
_STATISTIC = re.compile(
    r"min(imum)?|max(imum)?|median|count|n|var(iance)?|s[de]|(std|stdev|standard|lower|upper)\b.*"
    r"|half.?width|(\d+ ?% )?(ci|confidence)\b.*|\d\d%|표준편차"
)


def word_of(cell: Any) -> str:
    return cell.strip(" \t:.*").casefold() if isinstance(cell, str) else ""


def names_a_statistic(word: str) -> bool:
    return word in TOTAL_WORDS or _STATISTIC.fullmatch(word) is not None


def table_from_rows(
    rows: Iterable[Row],
    layout: Layout,
    origin: str,
    reading: Reading,
    notes: Notes,
    separator: str | None = None,
) -> Table:
    """Gather the rows into columns. `separator` is None for a workbook, whose rows may be short."""
    unit = "row" if separator is None else "line"
    kept, blanks = _without_asides(rows, layout, origin, unit, notes)
    del kept[len(kept) - footer_length(kept, layout, unit, reading, notes) :]
    if blank := sum(kept[0].line < line < kept[-1].line for line in (blanks if kept else ())):
        notes.remarks.append(f"Passed over {counted(blank, f'blank {unit}')}.")
    summaries: dict[int, str] = {}
    data: list[Row] = []
    subtotals = []
    # Rows may stop before a last column of remarks. If all do, a name was split in two.
    named = len(layout.names) - (layout.names[-1] == "")
    may_be_short = separator != " " and any(len(row.cells) >= named for row in kept)
    for row in kept:
        labels = [
            column
            for column, cell in enumerate(row.cells)
            if isinstance(cell, str) and word_of(cell) in TOTAL_WORDS
        ]
        if labels and labels[0] in layout.numeric and "number" in map(kind, row.cells):
            subtotals.append(row)
            continue
        if labels:
            summaries[len(data)] = f"is called {shown(row.cells[labels[0]])}"
        if separator is not None and len(row.cells) != len(layout.names):
            _check_width(row, layout, origin, separator, may_be_short)
        data.append(row)
    if subtotals:
        notes.remarks.append(
            f"Left out {counted(len(subtotals), 'row')} of totals, from {unit} {subtotals[0].line}."
        )
    if data and reading.skip_footer is None and _lacks_its_number(data, layout):
        summaries[len(data) - 1] = "does not begin with a number, as the others do,"

    def cells(column: int) -> Cells:
        return np.fromiter((cell_at(row.cells, column) for row in data), object, len(data))

    return Table(
        origin,
        layout.names,
        cells,
        lambda row: place(unit, data[row].line),
        separator=separator,
        summaries=summaries,
        typed=reading.skip_footer is None,
    )


def _without_asides(
    rows: Iterable[Row], layout: Layout, origin: str, unit: str, notes: Notes
) -> tuple[list[Row], list[int]]:
    """Return the rows that may be data, and the lines that are blank."""
    kept: list[Row] = []
    headers, blanks = [], []
    comments = size = 0
    marker = layout.numeric[0]
    name = cell_at(layout.names, marker)
    for row in rows:
        size += len(row.cells)
        if size > limits.MAX_UNTIDY_CELLS:
            raise too_untidy(origin)
        if is_empty(row.cells):
            # A lone column's missing cell is written as "", which leaves one empty field.
            if len(layout.names) > 1 or list(row.cells) != [""]:
                blanks.append(row.line)
                continue
        elif is_aside(row, layout):
            comments += 1
            continue
        elif name and cell_at(row.cells, marker) == name and _repeats_header(row, layout):
            headers.append(row.line)
            continue
        kept.append(row)
    if comments:
        notes.remarks.append(f"Passed over {counted(comments, 'comment')}.")
    if headers:
        notes.warnings.append(
            f"{origin}, {unit} {headers[0]}: the header comes again, as if files had been joined. "
            "The parts were read as one table."
        )
    return kept, blanks


def too_untidy(origin: str) -> ValueError:
    limit = f"{limits.MAX_UNTIDY_CELLS:,} unless it is plain rows of plain numbers"
    return limits.too_large(origin, "it has too many cells to read one by one", limit)


def is_aside(row: Row, layout: Layout) -> bool:
    """Whether a row is a comment, and not data whose label begins with #."""
    return is_comment(row.cells) and not _has_all_numbers(row, layout)


def _has_all_numbers(row: Row, layout: Layout) -> bool:
    return all(kind(cell_at(row.cells, column)) == "number" for column in layout.numeric)


def _repeats_header(row: Row, layout: Layout) -> bool:
    return all(
        tidy(cell or "") == name for cell, name in zip(row.cells, layout.names, strict=False)
    )


def footer_length(
    rows: Sequence[Row], layout: Layout, unit: str, reading: Reading, notes: Notes
) -> int:
    """Count the rows at the end that sum up the table or remark on it."""
    if reading.skip_footer is not None:
        return min(reading.skip_footer, len(rows))
    length = 0
    has_total = False
    for count, row in enumerate(reversed(rows[-FOOTER_ROWS:]), start=1):
        labels = _fresh_labels(row, rows[-count - 1000 : -count])
        if not labels and not _is_note(row, layout):
            break
        has_total = has_total or bool(labels & TOTAL_WORDS)
        if has_total or (not labels and length == count - 1):
            length = count
    if length:
        first = rows[-length]
        (notes.warnings if has_total else notes.remarks).append(
            f"Left out {counted(length, 'row')} of {'totals' if has_total else 'text'} below the "
            f"table, from {shown(first.cells[filled(first.cells)[0]])} on {unit} {first.line}. To "
            f"keep all rows, give {option('skip_footer', 0)}."
        )
    return length


def _fresh_labels(row: Row, above: Sequence[Row]) -> set[str]:
    """The row's names of statistics, but for those that are categories in the rows above."""
    return {
        word
        for column, word in enumerate(map(word_of, row.cells))
        if names_a_statistic(word)
        and len(filled(row.cells)) > 1
        and all(word_of(cell_at(other.cells, column)) != word for other in above)
    }


def _is_note(row: Row, layout: Layout) -> bool:
    """Whether a row is one piece of text. Under a lone column, that may be a spoilt number."""
    columns = filled(row.cells)
    if len(columns) != 1 or kind(row.cells[columns[0]]) != "text":
        return False
    named = [column for column, name in enumerate(layout.names) if name] or layout.numeric
    if len(named) == 1 or columns[0] > named[0]:
        return False
    return columns[0] in layout.numeric or " " in str(row.cells[columns[0]]).strip()


def _lacks_its_number(data: Sequence[Row], layout: Layout) -> bool:
    """Whether the last row alone has no number in the first column of numbers, as a total has."""
    *above, last = (kind(cell_at(row.cells, layout.numeric[0])) for row in data[-FOOTER_ROWS:])
    return len(layout.numeric) > 1 and last in ("text", "blank") and set(above) == {"number"}


def _check_width(row: Row, layout: Layout, origin: str, separator: str, may_be_short: bool) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    found, expected = len(row.cells), len(layout.names)
    if found > expected and not filled(row.cells[expected:]):
        return
    if found < expected and may_be_short and _has_all_numbers(row, layout):
        return
    text = shown(separator.join(map(str, row.cells)))
    if len(layout.names) > 1 and "number" not in (
        kind(cell_at(row.cells, each)) for each in layout.numeric
    ):
        raise ValueError(
            f"{origin}, line {row.line}: {text} is text among the "
            "rows, as in a report or a log. Save the one table that you want in a file of its own."
        )
    if found > expected:
        cause = "A cell may hold the separator without quotes"
        cause += ", such as a number with a decimal or thousands comma" if separator == "," else ""
    else:
        cause = "A cell may have been left out, or a name in the header may hold the separator"
    raise ValueError(
        f"{origin}, line {row.line}: {text} has "
        f"{counted(found, 'field')}, but the table has {expected}. {cause}. Correct the line, or "
        "give separator (--separator), skip_rows (--skip-rows) or skip_footer (--skip-footer)."
    )
