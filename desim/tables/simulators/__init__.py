"""Simulators' own formats, which are told by their content. Each has a file here."""

import re
from collections.abc import Callable, Iterable, Sequence

from desim.tables.simulators import arena, jaamsim, lammps, netlogo, omnet
from desim.tables.table import Row, Table

RowReader = Callable[[Iterable[Row], str, str | None], Table]
# Text without one of these has no `row_reader`.
ROW_SIGNS = re.compile(rb"(?i)attrname|\[run\W+number\]|\*\*\* \w+ \*\*\*")


def read_text(data: bytes, start: bytes, origin: str) -> Table | None:
    """Read a format that has a grammar of its own, if the `start` of the text shows one."""
    for format_ in (omnet, arena, lammps):
        if format_.SIGNATURE.search(start):
            return format_.read(data, origin)
    return None


def row_reader(head: Sequence[Row]) -> RowReader | None:
    """The reader for a format that is rows of cells, but no plain table."""
    if omnet.is_export(head):
        return omnet.read_export
    if netlogo.is_spreadsheet(head):
        return netlogo.read_spreadsheet
    return jaamsim.read_report if jaamsim.is_report(head) else None
