"""NetLogo's BehaviorSpace: the table, which has a preamble, and the spreadsheet."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np

from desim.tables.layout import cell_at, is_empty
from desim.tables.spelling import kind
from desim.tables.table import Cells, Row, Table, place, tidy

RUN, STEP = "[run number]", "[step]"
# Version 6.4 renamed the second of these to the third.
DATA_HEADINGS = ("[all run data]", "[initial & final values]", "[final value]")


def from_header(head: Sequence[Row]) -> Sequence[Row]:
    """The first rows without the preamble, or none if they are not BehaviorSpace's."""
    labels = [tidy(row.cells[0]) if len(row.cells) > 1 else "" for row in head[:20]]
    if RUN in labels:
        return head[labels.index(RUN) :]
    return head[labels.index("min-pxcor") + 2 :] if "min-pxcor" in labels else []


def is_spreadsheet(head: Sequence[Row]) -> bool:
    rows = from_header(head)
    return bool(rows) and tidy(rows[0].cells[0]) == RUN and kind(rows[0].cells[1]) == "number"


def read_spreadsheet(rows: Iterable[Row], origin: str, separator: str | None) -> Table:
    """Stack the runs, which stand side by side, as the table has them."""
    top, *below = from_header([row for row in rows if not is_empty(row.cells)])
    labels = [tidy(row.cells[0] or "") for row in below]
    if RUN in labels:
        raise ValueError(
            f"{origin}, line {below[labels.index(RUN)].line}: another BehaviorSpace spreadsheet "
            "begins. Give one at a time."
        )
    at = next((at for at, label in enumerate(labels) if label in DATA_HEADINGS), len(below))
    # The rows in brackets sum up each run, and the rows above them are its settings.
    count = next((at for at, label in enumerate(labels) if label.startswith("[")), at)
    steps = [row for row in below[:at] if row.cells[0] in ("[steps]", "[total steps]")]
    of_runs, data = [top, *below[:count], *steps], below[at + 1 :]
    runs = [
        list(columns)
        for label, columns in groupby(range(1, len(top.cells)), lambda each: top.cells[each])
        if kind(label) != "blank"
    ]
    reporters = [tidy(cell_at(below[at].cells, each)) for each in runs[0]] if data else []
    if data and labels[at] != DATA_HEADINGS[0]:
        data = data[-1:]
    # A run that ended before the others has blank cells below it.
    places = [
        (row, run)
        for run in runs
        for row in data or steps
        if not is_empty(row.cells[run[0] : run[-1] + 1])
    ]

    def cells(column: int) -> Cells:
        if column < len(of_runs):
            found = (cell_at(of_runs[column].cells, run[0]) for _, run in places)
        else:
            found = (cell_at(row.cells, run[0] + column - len(of_runs)) for row, run in places)
        return np.fromiter(found, object, len(places))

    return Table(
        origin,
        [*(tidy(row.cells[0]) for row in of_runs), *reporters],
        cells,
        lambda row: place("line", places[row][0].line),
        separator=separator,
        run=0,
        settings=range(1, count + 1),
    )
