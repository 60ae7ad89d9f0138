"""CSV and its relatives: one number a line, and fields set apart by tabs, semicolons or spaces."""

import dataclasses
import io
import re
from collections.abc import Sequence
from itertools import islice

from desim.tables import body, limits, simulators
from desim.tables.bulk import read_in_bulk
from desim.tables.dialects import (
    find_separator,
    head_rows,
    heads_by_separator,
    split_rows,
    unquoted,
)
from desim.tables.layout import HEAD_ROWS, Layout, find_layout
from desim.tables.simulators import netlogo, xvg
from desim.tables.spelling import kind
from desim.tables.table import Notes, Reading, Row, Table

# Below this size, loading Arrow takes longer than reading cell by cell.
BULK_FROM_BYTES = 2**19
SURE_TO_FIT_BYTES = 2**25


def read_delimited(
    data: bytes, origin: str, reading: Reading, columns: Sequence[str], notes: Notes
) -> Table:
    """Read UTF-8 text. `columns` are the names or positions that the user asked for."""
    if len(data) > SURE_TO_FIT_BYTES:
        limits.check_memory(origin, len(data), data.count(b"\n"))
    data = unquoted(data)
    if table := _simulators_own(data, origin, reading):
        return table
    if not reading.skip_rows and (layout := xvg.layout_of(data, origin)):
        separator, head = " ", head_rows(data, " ", origin, layout.after)
    else:
        separator, skip = find_separator(data, origin, reading, second_asked="2" in columns)
        head = head_rows(data, separator, origin, skip)
        if len(head) == 1 and len(head[0].cells) > 1 and not columns and _only_numbers(head[0]):
            rows = [Row(head[0].line, [cell]) for cell in head[0].cells if cell.strip()]
            layout = Layout([""], 0, [0])
            return body.table_from_rows(rows, layout, origin, reading, notes, separator)
        head = list(netlogo.from_header(head) or head)
        layout = find_layout(head, origin, "line", reading, columns, notes)
        layout = _with_row_names(layout, head, separator)
        if separator == " " and len(layout.names) > len(head[-1].cells):
            layout = _with_spaced_names(layout, data, len(head[-1].cells))
    if len(data) >= BULK_FROM_BYTES:
        table = read_in_bulk(data, separator, head, layout, origin, reading, columns, notes)
        if table is not None:
            return table
        if data.count(b"\n") * len(layout.names) > limits.MAX_UNTIDY_CELLS:
            raise body.too_untidy(origin)
    rows_below = split_rows(data, separator, origin, layout.after)
    return body.table_from_rows(rows_below, layout, origin, reading, notes, separator)


def _simulators_own(data: bytes, origin: str, reading: Reading) -> Table | None:
    """Whoever skips the first lines of a log has picked a plain table out of it."""
    skip = reading.skip_rows or 0
    start = b"".join(islice(io.BytesIO(data), skip, skip + HEAD_ROWS))[: 2**16]
    if not skip and (table := simulators.read_text(data, start, origin)):
        return table
    if simulators.ROW_SIGNS.search(start):
        heads, _ = heads_by_separator(data, reading.separator or "\t;,|", origin, skip)
        for separator, head in heads.items():
            if read := simulators.row_reader(head):
                return read(split_rows(data, separator, origin, skip), origin, separator)
    return None


def _only_numbers(row: Row) -> bool:
    return "text" not in map(kind, row.cells)


def _with_row_names(layout: Layout, head: Sequence[Row], separator: str) -> Layout:
    """R's write.table numbers the rows in a column that the header leaves out."""
    rows = [row.cells for row in head if row.line > layout.after]
    numbered = all(
        len(cells) == len(layout.names) + 1 and cells[0] == str(number) and cells[-1]
        for number, cells in enumerate(rows, start=1)
    )
    # With commas, the extra field may as well come from a decimal comma.
    if numbered and separator != ",":
        return dataclasses.replace(layout, names=["", *layout.names])
    return layout


def _with_spaced_names(layout: Layout, data: bytes, width: int) -> Layout:
    """In aligned columns, single spaces belong to the names."""
    line = next(islice(io.BytesIO(data), max(layout.after - 1, 0), None)).decode()
    names = re.split(r"\s\s+|\t", line.strip("# \t\n"))
    return dataclasses.replace(layout, names=names) if len(names) == width else layout
