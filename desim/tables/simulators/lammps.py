"""A LAMMPS log: the thermodynamic output of each run command, among other text."""

import re

import numpy as np

from desim.tables.table import Cells, Table, place

SIGNATURE = re.compile(rb"(?m)^(LAMMPS \(|Per MPI rank memory|Memory usage per proc|Loop time of )")


def read(data: bytes, origin: str) -> Table:
    """Number the blocks as a setting: they are stages, such as minimization and equilibration."""
    rows: list[dict[str, float]] = []
    lines, block = [], 0
    columns: list[str] = []
    for line, text in enumerate(data.decode().split("\n"), start=1):
        words = text.split()
        if "Step" in words and all(re.fullmatch(r"[A-Za-z][\w/\[\]]*", each) for each in words):
            block, columns = block + 1, words
        elif text.startswith("Loop time"):
            columns = []
        elif columns and len(words) == len(columns):
            try:
                rows.append({**dict(zip(columns, map(float, words), strict=True)), "block": block})
            except ValueError:
                continue  # Warnings stand among the rows.
            lines.append(line)
    if not rows:
        raise ValueError(
            f"{origin} is a LAMMPS log with no table of thermodynamic output. Write one with "
            "thermo_style one or custom, and with the step among its columns."
        )
    names = sorted({name: None for row in rows for name in row}, key=lambda name: name == "block")

    def cells(column: int) -> Cells:
        return np.array([row.get(names[column], np.nan) for row in rows])

    return Table(
        origin, names, cells, lambda row: place("line", lines[row]), settings=[len(names) - 1]
    )
