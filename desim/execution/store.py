"""Reading a store."""

import os
from collections.abc import Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from desim import _checks
from desim.execution.blocks import Block, merged
from desim.execution.csv_export import csv_text
from desim.execution.database import Database, store_path

if TYPE_CHECKING:
    import pandas

_COLUMNS = (
    *("study", "model", "parameters", "settings", "seed", "replications", "outputs"),
    *("started", "fingerprint"),
)


class Store:
    """Reads the file that `store=` writes. It may be read while a study is running.

    Each model with its parameters, settings and seed is one numbered study, so a comparison
    appears as two, and a sweep as one for each point.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = store_path(path)
        self._open().close()

    def studies(self) -> "pandas.DataFrame":
        """Return a row for each stored study, indexed by its number."""
        import pandas

        return pandas.DataFrame(list_studies(self), columns=list(_COLUMNS)).set_index("study")

    def replications(self, study: int | None = None) -> "pandas.DataFrame":
        """Return a column for each output, and a row for each replication of one study or all.

        The index holds the replication's number, and for all studies the study's number too.
        """
        import pandas

        with closing(self._open()) as database:
            numbers = list(database.studies())
            if study is not None:
                return _frame(database.blocks(chosen_study(study, numbers)))
            frames = {number: _frame(database.blocks(number)) for number in numbers}
        return pandas.concat(frames or {0: _frame([])}, names=["study"])

    def to_csv(
        self, path: str | os.PathLike[str] | None = None, *, study: int | None = None
    ) -> str:
        """Return `replications(study)` as CSV, and write it to `path` if one is given.

        Every digit is kept, and no name can become a formula in a spreadsheet.
        """
        text = csv_text(self.replications(study))
        if path is not None:
            if os.path.exists(path) and self._path.samefile(path):
                raise ValueError(f"{path} is the store itself. Name another file for the CSV.")
            with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
                file.write(text)
        return text

    def __fspath__(self) -> str:
        return str(self._path)

    def __repr__(self) -> str:
        return f"Store({str(self._path)!r})"

    def _open(self) -> Database:
        return Database(self._path, create=False)


def list_studies(store: Store) -> list[dict[str, Any]]:
    """The rows of `Store.studies`, as plain data."""
    with closing(store._open()) as database:
        rows = [
            (
                *(number, each.model, each.parameters, each.settings, each.seed),
                *(*database.contents(number), each.started, each.fingerprint),
            )
            for number, each in database.studies().items()
        ]
    return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def chosen_study(study: Any, numbers: list[int]) -> int:
    number = _checks.whole("study", study)
    if number not in numbers:
        held = f"Choose from 1 to {max(numbers)}." if numbers else "It holds none."
        raise ValueError(f"The store has no study {number}. {held}")
    return number


def _frame(blocks: Iterable[Block]) -> "pandas.DataFrame":
    import pandas

    blocks = merged(blocks)
    names = list(dict.fromkeys(name for block in blocks for name in block.names))
    total = sum(block.stop - block.start for block in blocks)
    values, index, row = np.full((total, len(names)), np.nan), np.empty(total, np.int64), 0
    for block in blocks:
        count = block.stop - block.start
        columns = [names.index(name) for name in block.names]
        values[row : row + count, columns] = np.reshape(block.values, (count, len(columns)))
        index[row : row + count] = np.arange(block.start, block.stop)
        row += count
    return pandas.DataFrame(values, index=pandas.Index(index, name="replication"), columns=names)
