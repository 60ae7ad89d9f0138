"""OMNeT++: .sca and .vec files, alone or joined, and scavetool's CSV of records (CSV-R)."""

import functools
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from desim._estimate import Floats
from desim.tables.columns import numbers_replications
from desim.tables.layout import cell_at, is_empty
from desim.tables.records import table_of
from desim.tables.table import Record, Row, Table, folded, shown

SIGNATURE = re.compile(
    rb"(?m)^run[ \t].+\n\s*(attr|itervar|config|param|par|scalar|statistic|vector)[ \t]+\S+[ \t]"
    rb"|^vector \d+ +\S+ +\S"
)
EXPORT_COLUMNS = {"run", "type", "module", "name", "attrname", "attrvalue"}
FIELDS = ("count", "mean", "stddev", "min", "max")
VECTOR_COLUMNS = {"E": "event", "T": "time", "V": "value"}
# An entry is any line but a vector's data, which begin with its number.
_ENTRY = re.compile(rb"\n[ \t]*([^\d\s#].*)")
_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*)"|(\S+)')
_LEAST_TOKENS = {"run": 2, "scalar": 4, "statistic": 3, "field": 3, "vector": 4, "attr": 3}


class _Results:
    """Gathers what both forms say: each run's settings, and each result with its attributes."""

    def __init__(self) -> None:
        self.records: list[Record] = []
        self.settings: dict[str, dict[str, str]] = {}
        self.modes: dict[tuple[str, str], str] = {}

    def add(self, line: int, cells: Mapping[str, Any], series: Any = None) -> None:
        self.records.append(Record(cells["module"], cells["name"], line, cells, series))

    def add_field(self, line: int, cells: Mapping[str, Any], field: str, value: Any) -> None:
        name = f"{cells['name']}:{field}"
        self.add(line, {**cells, "type": "field", "name": name, "value": value})
        if field == "mean":
            self.add(line, {**cells, "value": value})

    def describe_run(self, run: str, kind: str, name: str, value: str) -> None:
        settings = self.settings.setdefault(run, {})
        if kind == "itervar" or name in ("configname", "strategy", "measurement", "repetition"):
            settings[name] = value
        elif name == "iterationvars":
            # Before version 5, this attribute alone holds the iteration variables.
            settings |= {**dict(re.findall(r"\$(\w+)=(.*?)(?=, \$|$)", value)), **settings}

    def table(self, origin: str, names: Sequence[str], separator: str | None = None) -> Table:
        taken = {*names, "run", "time", "value"}
        settings = {
            run: {"$" * (name in taken) + name: value for name, value in each.items()}
            for run, each in self.settings.items()
        }
        records = [
            _with_mode(
                replace(each, cells={**each.cells, **settings.get(each.cells["run"], {})}),
                self.modes.get((each.owner, each.name)),
            )
            for each in self.records
        ]
        # The measurement's label only repeats the iteration variables, where there are any.
        known = dict.fromkeys(name for each in settings.values() for name in each)
        varied = sorted(known, key=lambda name: name == "measurement")
        if any(map(numbers_replications, known.keys() - {"repetition"})):
            varied = [name for name in varied if name != "measurement"]
        return table_of(records, origin, names, [*varied, "module"], separator)


def _with_mode(record: Record, mode: str | None) -> Record:
    """Apply a vector's interpolation mode, which says what holds between two of its values."""
    if (series := record.series) is None:
        return record

    def shifted() -> Mapping[str, Floats]:
        return {**(read := series()), "value": np.roll(read["value"], -1)}

    if mode == "backward-sample-hold":
        return replace(record, series=shifted, is_level=True)
    return replace(record, is_level={"sample-hold": True, "none": False}.get(mode or ""))


def read(data: bytes, origin: str) -> Table:
    results, run, line = _Results(), "", 0
    current: dict[str, Any] = {}
    letters = ""
    # A vector's number holds within its run's part of the file.
    for text in re.split(rb"\n(?=run[ \t])", data):
        part = b"\n" + text
        for offset, (kind, *words) in _entries(part, origin, line):
            if kind == "run":
                # Old files number their runs, and the numbers need not differ.
                run, current = (
                    f"{words[0]} on line {offset}" if words[0].isdecimal() else words[0],
                    {},
                )
            elif kind in ("attr", "itervar") and not current:
                results.describe_run(run, kind, words[0], " ".join(words[1:]))
            elif kind == "attr" and words[0] == "interpolationmode":
                results.modes[current["module"], current["name"]] = words[1]
            elif kind == "field" and current:
                results.add_field(offset, current, words[0], _number(words[1]))
            elif kind in ("scalar", "statistic", "histogram", "par"):
                current = {"run": run, "type": kind, "module": words[0], "name": words[1]}
                if kind == "scalar":
                    results.add(offset, {**current, "value": _number(words[2])})
            elif kind == "vector":
                current = {"run": run, "vector": words[0], "module": words[1], "name": words[2]}
                own = words[3] if words[3:] and set(words[3]) <= set(VECTOR_COLUMNS) else "TV"
                letters = max(letters, own, key=len)
                where = f"{origin}, line {offset}"
                results.add(offset, current, functools.partial(_vector, part, words[0], own, where))
        line += part.count(b"\n")
    first = ["vector", *(VECTOR_COLUMNS[each] for each in letters)] if letters else []
    return results.table(origin, [*first, "type", "module", "name", "value"])


def _entries(part: bytes, origin: str, line: int) -> Iterator[tuple[int, list[str]]]:
    position = 0
    for entry in _ENTRY.finditer(part):
        line += part.count(b"\n", position, entry.end())
        position, text = entry.end(), entry[1].decode()
        tokens = [bare or re.sub(r"\\(.)", r"\1", quoted) for quoted, bare in _TOKEN.findall(text)]
        if len(tokens) < _LEAST_TOKENS.get(tokens[0], 3 * (tokens[0] in ("histogram", "par"))):
            raise ValueError(
                f"{origin}, line {line}: the OMNeT++ entry {shown(text)} is cut short. Remove the "
                "line, or the run if it was interrupted."
            )
        yield line, tokens


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _vector(part: bytes, number: str, letters: str, where: str) -> dict[str, Floats]:
    lines = re.findall(rb"\n *%b[ \t](.*)" % re.escape(number.encode()), part)
    try:
        with warnings.catch_warnings(action="ignore"):  # A vector may be empty.
            grid = np.loadtxt(io.BytesIO(b"\n".join(lines))).reshape(len(lines), len(letters))
    except ValueError:
        raise ValueError(
            f"{where}: not every line of vector {number} has its {len(letters)} numbers. If the "
            "run was interrupted, remove the vector's last line."
        ) from None
    return {VECTOR_COLUMNS[letter]: grid[:, at] for at, letter in enumerate(letters)}


def is_export(head: Sequence[Row]) -> bool:
    return any(set(map(folded, row.cells[:30])) >= EXPORT_COLUMNS for row in head[:20])


def read_export(rows: Iterable[Row], origin: str, separator: str | None) -> Table:
    results = _Results()
    names: list[str] = []
    all_names: dict[str, None] = {}
    for row in rows:
        if (not names or folded(cell_at(row.cells, 0)) == names[0]) and is_export([row]):
            names = [folded(each) for each in row.cells]
            all_names |= dict.fromkeys(filter(None, names))
        if not names or is_empty(row.cells):
            continue
        if not is_empty(row.cells[len(names) :]):
            raise ValueError(
                f"{origin}, line {row.line} has more fields than the header. A cell may hold the "
                "separator without quotes. Export the results again."
            )
        cells: dict[str, Any] = dict.fromkeys(names) | dict(zip(names, row.cells, strict=False))
        kind, attribute = cells["type"], (str(cells["attrname"]), str(cells["attrvalue"]))
        if kind in ("runattr", "itervar"):
            results.describe_run(cells["run"], kind, *attribute)
        elif kind == "attr" and attribute[0] == "interpolationmode":
            results.modes[cells["module"], cells["name"]] = attribute[1]
        elif kind == "scalar":
            results.add(row.line, cells)
        elif kind in ("statistic", "histogram"):
            for field in FIELDS:
                results.add_field(row.line, cells, field, cells.get(field))
        elif kind == "vector":
            where = f"{origin}, line {row.line}"
            results.add(row.line, cells, functools.partial(_exported_vector, cells, where))
    return results.table(origin, [*all_names, "time"], separator)


def _exported_vector(cells: Mapping[str, Any], where: str) -> dict[str, Floats]:
    try:
        texts = (str(cells.get(name) or "") for name in ("vectime", "vecvalue"))
        times, values = np.array([text.split() for text in texts], dtype=float)
    except ValueError:
        raise ValueError(
            f"{where}: vectime and vecvalue do not hold equally many numbers. A spreadsheet "
            "program cuts long cells short, so give the file as scavetool wrote it."
        ) from None
    return {"time": times, "vectime": times, "value": values, "vecvalue": values}
