"""JaamSim's output report (.rep). Its run outputs (.dat) are a table, for which see `roles`."""

import re
from collections.abc import Iterable, Sequence

from desim.tables.layout import cell_at, filled
from desim.tables.records import table_of
from desim.tables.spelling import kind
from desim.tables.table import Record, Row, Table, tidy

_RUN = re.compile(r"##### (?:SCENARIO (\S+) - REPLICATION \d+|RUN (?:(\S+)-)?\d+) #####")
_CLASS = re.compile(r"\*\*\* \w+ \*\*\*")


def is_report(head: Sequence[Row]) -> bool:
    """Whether there are only headings, and lines of an entity, an output, a value and a unit."""
    lines = [row.cells for row in head if len(filled(row.cells[:5])) > 1]
    return (
        any(_CLASS.fullmatch(str(row.cells[0])) for row in head)
        and all(len(cells) >= 4 and kind(cells[3]) == "text" for cells in lines[:20])
        and any(kind(cell_at(cells, 2)) == "number" for cells in lines)
    )


def read_report(rows: Iterable[Row], origin: str, separator: str | None) -> Table:
    records, scenario, run = [], "1", 1
    seen: set[tuple[str, str]] = set()
    for row in rows:
        entity, output, value, unit = (cell_at(row.cells, column) for column in range(4))
        entity, output = tidy(entity or ""), tidy(output or "")
        heading = _RUN.fullmatch(entity)
        # A lone run has no heading, so joined reports show only in an output that comes again.
        if seen and (heading or (entity, output) in seen):
            run, seen = run + 1, set()
        if heading:
            scenario = heading[1] or heading[2] or "1"
        elif entity and output:
            seen.add((entity, output))
            if unit and unit != "-" and kind(f"{value}[{unit}]") == "number":
                value = f"{value}[{unit}]"
            cells = {"entity": entity, "output": output, "value": value, "unit": unit}
            cells |= {"run": run, "scenario": scenario}
            records.append(Record(entity, output, row.line, cells))
    names = ["entity", "output", "value", "unit"]
    return table_of(records, origin, names, ["scenario", "entity"], separator)
