"""Which column numbers the runs and which hold their settings, where the names tell the writer."""

import re
from dataclasses import replace

import numpy as np

from desim.tables import columns
from desim.tables.simulators.netlogo import RUN, STEP
from desim.tables.table import Table

_JAAMSIM_OUTPUT = re.compile(r"(\[[^\[\]]+\]|this)\.\w")


def with_roles(table: Table) -> Table:
    """The names are the same in the simulator's file, a workbook and a DataFrame."""
    names = list(table.names)
    if table.settings is not None:
        return table
    if RUN in names:
        run = names.index(RUN)
        if STEP not in names:
            return replace(table, run=run)
        settings = [at for at in range(names.index(STEP)) if at > run or names[at] == "[reporter]"]
        return replace(table, run=run, settings=settings)
    if STEP in names and any(name.startswith(("(mean) ", "(std) ")) for name in names):
        return replace(table, settings=range(names.index(STEP)))
    if "RunId" in names and "iteration" in names:
        return replace(table, run=names.index("RunId"), settings=_mesa_parameters(table) or None)
    if is_jaamsims(table) and names[0] == "Scenario":
        return replace(table, settings=[0])
    return table


def is_jaamsims(table: Table) -> bool:
    labelled = list(table.names[:2]) == ["Scenario", "Replication"] and "" in table.names
    return labelled or any(_JAAMSIM_OUTPUT.match(table.names[each]) for each in table.first_columns)


def _mesa_parameters(table: Table) -> list[int]:
    """Parameters come before outputs, and with the iteration and seed they identify a run."""
    names = list(table.names)
    runs = columns.label_codes(table.cells(names.index("RunId")))[0]
    firsts = np.unique(runs, return_index=True)[1]
    repeats = [at for at in columns.replication_columns(table) if names[at] != "RunId"]
    later = table.first_columns[names.index("RunId") + 1 :]
    key = np.zeros(len(firsts), np.intp)
    parameters = []
    for column in dict.fromkeys([names.index("iteration"), *repeats, *later]):
        if key.max(initial=0) + 1 >= len(firsts):
            break
        if names[column] in ("Step", "AgentID"):
            continue
        key = columns.combined(key, columns.label_codes(table.cells(column)[firsts])[0])
        if names[column] != "iteration" and column not in repeats:
            parameters.append(column)
    return parameters
