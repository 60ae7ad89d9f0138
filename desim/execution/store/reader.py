"""Reading a store."""

import os
from collections.abc import Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from desim import _checks
from desim.execution.store.blocks import Block, count_of, merged
from desim.execution.store.csv_export import csv_text
from desim.execution.store.database import Database, store_path

if TYPE_CHECKING:
    import pandas

_COLUMNS = (
    *("study", "model", "parameters", "settings", "seed", "replications", "outputs"),
    *("started", "fingerprint"),
)


class Store:
    """A reader of the file that a study's `store=` option writes.

    A store may be read while a study writes to it. It keeps every finished replication, so it can
    hold a few more than the result used. After an interrupted parallel study it can have gaps,
    which the next run fills.

    Parameters
    ----------
    path : str or path-like
        The store's file.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is empty, is not a store, is damaged, or has a newer format than this desim
        reads.
    OSError
        If the file cannot be opened, or another program has locked it.

    Examples
    --------
    >>> import desim
    >>> def die(seed):
    ...     return seed % 6 + 1
    >>> result = desim.replicate(die, replications=5, seed=1, store="dice.db")
    >>> store = desim.Store("dice.db")
    >>> store.studies().loc[1, "model"]
    'die'
    >>> store.replications(study=1)["value"].tolist()
    [3.0, 1.0, 6.0, 4.0, 4.0]
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = store_path(path)
        self._open().close()

    def studies(self) -> "pandas.DataFrame":
        """List the stored studies.

        Returns
        -------
        pandas.DataFrame
            A row for each study, indexed by its number, `study`. The columns are `model`,
            `parameters`, `settings`, `seed`, `replications`, `outputs`, `started` and
            `fingerprint`.
        """
        import pandas

        return pandas.DataFrame(list_studies(self), columns=list(_COLUMNS)).set_index("study")

    def replications(self, study: int | None = None) -> "pandas.DataFrame":
        """Read the replications of one study, or of all.

        Parameters
        ----------
        study : int, optional
            The study's number, as `studies` lists it. By default all are read.

        Returns
        -------
        pandas.DataFrame
            A column for each output. The index is `replication` for one study, and `study` and
            `replication` for all. NaN marks an output that had no observation.

        Raises
        ------
        ValueError
            If the store has no such study, or is damaged.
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
        """Export the table that `replications` gives as CSV.

        Every digit is kept. Text that a spreadsheet could take for a formula, such as an output
        called `=cost`, gets an apostrophe in front.

        Parameters
        ----------
        path : str or path-like, optional
            A file to write, in UTF-8. An existing file is replaced.
        study : int, optional
            The study's number. By default all are exported.

        Returns
        -------
        str
            The CSV text, whether or not it was also written to a file.

        Raises
        ------
        ValueError
            If `path` is the store itself, or the store has no such study or is damaged.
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
        rows = []
        for number, each in database.studies().items():
            blocks = database.blocks(number)
            described = number, each.model, each.parameters, each.settings, each.seed
            rows.append(
                (*described, count_of(blocks), _names(blocks), each.started, each.fingerprint)
            )
    return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def chosen_study(study: Any, numbers: list[int]) -> int:
    number = _checks.whole("study", study)
    if number not in numbers:
        held = f"Choose from 1 to {max(numbers)}." if numbers else "It holds none."
        raise ValueError(f"The store has no study {number}. {held}")
    return number


def _names(blocks: Iterable[Block]) -> list[str]:
    return list(dict.fromkeys(name for block in blocks for name in block.names))


def _frame(blocks: Iterable[Block]) -> "pandas.DataFrame":
    import pandas

    blocks = merged(blocks)
    names, total = _names(blocks), count_of(blocks)
    values, index, row = np.full((total, len(names)), np.nan), np.empty(total, np.int64), 0
    for block in blocks:
        count = block.stop - block.start
        columns = [names.index(name) for name in block.names]
        values[row : row + count, columns] = np.reshape(block.values, (count, len(columns)))
        index[row : row + count] = np.arange(block.start, block.stop)
        row += count
    return pandas.DataFrame(values, index=pandas.Index(index, name="replication"), columns=names)
