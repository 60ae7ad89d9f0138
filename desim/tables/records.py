"""Files that list statistics by name, run after run, and the table of the one that is asked for."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from desim import _checks
from desim._notices import Notice, notice
from desim.tables.columns import matching
from desim.tables.table import Cells, Notes, Record, Table, counted, option, place

_IN_SOME_RUNS = (
    "Only {share} runs have {subject!r}. If the others are unlike them, as interrupted runs may "
    "be, the estimate is biased."
)
_REPEATED = (
    "A run has {subject!r} more than once, and all were read together. Give the statistics "
    "different names, and join each file only once."
)


def table_of(
    records: Sequence[Record],
    origin: str,
    names: Sequence[str],
    settings: Sequence[str],
    separator: str | None = None,
) -> Table:
    """A row for each record. `names` are the file's own columns, which keep their positions."""
    if not records:
        raise ValueError(f"{origin} is a simulator's file, but it holds no results.")
    names = list(dict.fromkeys([*names, "value", "run", *settings, "statistic"]))
    return Table(
        origin,
        names,
        lambda column: _cells(records, names[column]),
        lambda row: place("line", records[row].line),
        separator=separator,
        run=names.index("run"),
        settings=[names.index(each) for each in settings],
        records=records,
    )


def _cells(records: Sequence[Record], name: str) -> Cells:
    cells = (each.statistic if name == "statistic" else each.cells.get(name) for each in records)
    return np.fromiter(cells, object, len(records))


def statistics_called(records: Sequence[Record], asked: str | int) -> list[str]:
    """Match a whole name, or its end: "Net.desk.wait:vector" is "desk.wait:vector" and "wait"."""
    known = list(dict.fromkeys(each.statistic for each in records))
    if found := matching(known, asked):
        return [known[at] for at in found]
    ends = [
        (form.split(".", dots)[-1], name)
        for name in known
        for form in {name, name.removesuffix(":vector")}
        for dots in range(name.count(".") + 1)
    ]
    return list(dict.fromkeys(ends[at][1] for at in matching([end for end, _ in ends], asked)))


def chosen(
    table: Table, kept: Sequence[Record], asked: str | int | None, notes: Notes
) -> list[Record]:
    """The records of one statistic: the one that is `asked` for, or else the only one."""
    found = list(dict.fromkeys(each.statistic for each in kept))
    if asked is not None:
        known, found = found, statistics_called(kept, asked)
        if not found:
            raise ValueError(_checks.unknown("statistic", asked, known, table.origin))
    if len(found) > 1 and (asked is not None or len({each.name for each in kept}) > 1):
        listed = ", ".join(map(repr, found[:30])) + (", ..." if len(found) > 30 else "")
        raise ValueError(
            f"{table.origin} has several statistics: {listed}. Choose one, as in "
            f"{option('column', found[0])}."
        )
    records = [each for each in kept if each.statistic in found]
    runs, having = ({each.cells["run"] for each in some} for some in (kept, records))
    if having != runs:
        share = f"{len(having):,} of {len(runs):,}"
        notes.warnings.append(notice(_IN_SOME_RUNS, found[0], share=share))
    if len({(each.cells["run"], each.statistic) for each in records}) < len(records):
        notes.warnings.append(notice(_REPEATED, found[0]))
    return records


def unfolded(table: Table, records: Sequence[Record], notes: Notes) -> Table:
    """The table of these records alone, with a row for each value of a series."""
    series = [each.series() if each.series else {} for each in records]
    sizes = [len(each["value"]) if each else 1 for each in series]
    starts = np.cumsum([0, *sizes])
    if 0 in sizes:
        notes.warnings.append(
            f"Left out {counted(sizes.count(0), 'empty vector')} of {len(sizes):,}, the first "
            f"declared on line {records[sizes.index(0)].line}."
        )

    def cells(column: int) -> Cells:
        name = table.names[column]
        if all(name in each for each in series):
            return np.concatenate([each[name] for each in series])
        return np.repeat(_cells(records, name), sizes)

    def place_of(row: int) -> Notice:
        at = int(np.searchsorted(starts, row, side="right")) - 1
        kind = "line {line}, value {value}" if series[at] else "line {line}"
        return notice(kind, line=records[at].line, value=row - starts[at] + 1)

    return dataclasses.replace(table, cells=cells, place=place_of, records=())
