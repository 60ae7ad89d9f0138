"""Arena's summary report (.out): for each replication, tables that are aligned with spaces."""

import re

from desim.tables.records import table_of
from desim.tables.spelling import kind
from desim.tables.table import Record, Table, tidy

SIGNATURE = re.compile(rb"Summary for Replication +(\d+) +of +(\d+)")
_COLUMN = re.compile(r"Half[ -][Ww]idth|Final Value|\S+")


def read(data: bytes, origin: str) -> Table:
    records: list[Record] = []
    names: dict[str, None] = {}
    columns: list[str] = []
    run = report = 0
    for line, text in enumerate(map(tidy, data.decode().split("\n")), start=1):
        if heading := SIGNATURE.search(text.encode()):
            run, columns = run + 1, []
            # Joined reports of several replications each may be of different models.
            report += heading[1] == b"1" != heading[2]
        elif text.split()[:1] == ["Identifier"]:
            # The closing table, which counts replications, sums up the others.
            columns = [] if "Replications" in text else _COLUMN.findall(text)
            names |= dict.fromkeys(columns)
        elif columns and len(words := text.rsplit(None, len(columns) - 1)) == len(columns):
            words = ["" if word == "--" else word for word in words]
            if kind(words[1]) != "text" and all(map(_is_figure, words[2:])):
                cells = dict(zip(columns, words, strict=True))
                own = {"value": words[1], "run": run, "report": report}
                records.append(Record("", words[0], line, cells | own))
    return table_of(records, origin, list(names), ["report"])


def _is_figure(word: str) -> bool:
    return kind(word) != "text" or word.startswith("(") or word == "Infinite"
