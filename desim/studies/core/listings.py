"""The forms in which people hold scenarios: a grid, dicts, a DataFrame or a file."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from desim import _checks
from desim.studies.core.naming import naming, value_text
from desim.studies.core.parameters import Parameters, is_text, parse_parameter
from desim.tables import files
from desim.tables.layout import plain_name
from desim.tables.named_rows import Numeral, read_named_rows

_NAME_KEYS = ("name", "scenario")
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")
_TOTALS = ("total", "totals", "grand total", "sum")
_MISSING = ("na", "n/a", "#n/a", "nan")


class Entry(NamedTuple):
    """One scenario. `place` says where it stands in what the user gave."""

    values: dict[str, Any]
    name: str = ""
    place: str = ""


def is_grid(given: Any) -> bool:
    return isinstance(given, Mapping) and not (
        given and all(isinstance(each, Mapping) for each in given.values())
    )


def checked_axes(grid: Mapping[Any, Any], argument: str, most: int) -> dict[str, list[Any]]:
    """Each parameter's values, of which no more are read than will show that there are too many."""
    if not grid:
        raise ValueError(
            f"{argument} is empty. Name a parameter and its values: {{'servers': [1, 2, 3]}}."
        )
    return {_key(name, argument): _axis(name, values, most) for name, values in grid.items()}


def _key(name: Any, place: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"A parameter is named by a string, got {name!r} in {place}.")
    return name


def _axis(name: str, given: Any, most: int) -> list[Any]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"The values of {name!r} must be a list, as in [{given!r}], got {given!r}.")
    values = list(map(_plain, itertools.islice(given, most + 1)))
    if not values:
        raise ValueError(f"The range of {name!r} is empty: got {given!r}. Give at least one value.")
    if isinstance(given, set | frozenset):  # Its order can change from one run to the next.
        values.sort(
            key=lambda each: (each, "") if isinstance(each, int | float) else (0, str(each))
        )
    seen = set()
    for value in values if len(values) <= most else ():
        if isinstance(value, float) and math.isnan(value):
            raise ValueError(f"The values of {name!r} include NaN. Leave it out.")
        if (text := value_text(value)) in seen:
            raise ValueError(f"The values of {name!r} include {text} twice. Give each value once.")
        seen.add(text)
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, np.float32):  # Its 0.1 is not a float's.
        return float(str(value))
    return value.item() if isinstance(value, np.generic) else value


def entries(given: Any, parameters: Parameters, argument: str, most: int) -> Iterator[Entry]:
    """The scenarios of any form but a grid. A file is read to no more than `most` rows."""
    cells = _Cells(parameters, argument)
    given = given.to_pandas() if hasattr(given, "to_pandas") else given
    if files.is_file(given):
        header, rows = read_named_rows(given, [*parameters.names, *_NAME_KEYS], most)
        return cells.of_table(header, rows, files.name_of(given))
    if hasattr(given, "iloc") and given.ndim == 2:
        return cells.of_table(*_frame_rows(given, parameters, argument), argument)
    if isinstance(given, Mapping):
        return (
            cells.of_dict(each, f"{argument}[{name!r}]")._replace(name=value_text(name))
            for name, each in given.items()
        )
    if isinstance(given, bytes) or not isinstance(given, Iterable):
        raise _not_a_form(argument, argument, given)
    return (cells.of_dict(each, f"{argument}[{at}]") for at, each in enumerate(given))


def _not_a_form(argument: str, place: str, given: Any) -> TypeError:
    return TypeError(
        f"{argument} must map names to their values, as in "
        "{'servers': [1, 2, 3]}, or be a list of dicts, a DataFrame or the path of a CSV file or "
        f"a workbook, but {place} is {given!r:.80}."
    )


def _frame_rows(
    frame: Any, parameters: Parameters, argument: str
) -> tuple[list[str], list[tuple[str, Sequence[Any]]]]:
    if levels := [x for x in frame.index.names if x in (*parameters.names, *_NAME_KEYS)]:
        frame = frame.reset_index([each for each in levels if each not in frame.columns])
    # pandas gives this name to a column that a file left unnamed.
    header = [re.sub(r"^Unnamed: \d+$", "", _key(each, argument)) for each in frame.columns]
    columns = [
        ["" if is_blank else cell for cell, is_blank in zip(x.array, x.isna(), strict=True)]
        for _, x in frame.items()
    ]
    if not levels and all(isinstance(each, str) for each in frame.index):
        header, columns = ["", *header], [list(frame.index), *columns]
    rows = zip(frame.index, *columns, strict=True)
    return header, [(f"{argument}, row {label!r}", cells) for label, *cells in rows]


class _Cells:
    """Gives cells the types that the model wants, and leaves the blank ones out."""

    def __init__(self, parameters: Parameters, argument: str) -> None:
        self._parameters, self._argument = parameters, argument
        self._name_keys = [each for each in _NAME_KEYS if not parameters.matching(each)]
        self._kinds: dict[str, tuple[str, ...]] = {}

    def of_dict(self, given: Any, place: str) -> Entry:
        given = _checks.as_mapping(given)
        if not isinstance(given, Mapping):
            raise _not_a_form(self._argument, place, given)
        return self._entry(given.items(), place, is_table=False)

    def of_table(
        self, header: Sequence[str], rows: Sequence[tuple[str, Sequence[Any]]], origin: str
    ) -> Iterator[Entry]:
        known = [*self._parameters.names, *self._name_keys]
        # People write "Reorder point" over a column.
        spelt = {plain_name(each): each for each in known}
        keys = [x if x in known or not x else spelt.get(plain_name(x), x) for x in header]
        remarks = {key for key in keys if key.lower() in _REMARKS and key not in known}
        for at, key in enumerate(keys):
            if key and key in keys[:at]:
                raise ValueError(f"{origin} has two columns for {key!r}. Keep one.")
            if key and key not in (*self._name_keys, *remarks):
                with naming(f"{origin}: "):
                    self._parameters.route(key)
        for place, cells in rows:
            # pandas and R write their row labels in a first column that has no name.
            label = cells[0] if keys[:1] == [""] else ""
            pairs = list(itertools.zip_longest(keys, cells, fillvalue=""))[keys[:1] == [""] :]
            if strays := [cell for key, cell in pairs if not key and str(cell)]:
                raise ValueError(
                    f"{place}: {strays[0]!r} is under no name. Give its column a parameter's name, "
                    "or put quotation marks around a cell that holds a comma."
                )
            pairs = [(key, cell) for key, cell in pairs if key and key not in remarks]
            entry = self._entry(pairs, place, is_table=True)
            if not entry.name and isinstance(label, str) and not label.isdecimal():
                entry = entry._replace(name=str(label))
            if entry.name.lower() in _TOTALS and cells is rows[-1][1]:
                raise ValueError(f"{place} looks like a row of totals. Delete it, or rename it.")
            if entry.values or entry.name:
                yield entry

    def _entry(self, pairs: Iterable[tuple[Any, Any]], place: str, *, is_table: bool) -> Entry:
        values, name = {}, ""
        for key, given in pairs:
            cell = _plain(given)
            if isinstance(cell, float) and math.isnan(cell):
                continue
            if key in self._name_keys:
                text = "" if cell is None else value_text(cell).strip()
                name = ", ".join(filter(None, (name, text)))
                continue
            if key not in self._kinds:
                self._kinds[key] = self._parameters.slot(_key(key, place)).kinds
            kinds = self._kinds[key]
            # Text in a dict was meant as text, unless the parameter takes none.
            if isinstance(cell, str) and (is_table or (kinds and "str" not in kinds)):
                if not cell.strip() or (cell.lower() in _MISSING and not is_text(kinds)):
                    continue
                if isinstance(cell, Numeral) and not is_text(kinds):
                    cell = value_text(cell.value) if cell.value.is_integer() else repr(cell.value)
                try:
                    cell = parse_parameter(key, kinds, str(cell).strip())
                except (ValueError, TypeError) as error:
                    raise ValueError(f"{place}: {error}") from None
            # An int serves for a float, so it is the safer guess where the model does not say.
            if type(cell) is float and cell.is_integer() and kinds[:1] in ((), ("int",)):
                cell = int(cell)
            if is_table and type(cell) in (int, float) and kinds[:1] in (("bool",), ("str",)):
                with naming(f"{place}: "):
                    cell = parse_parameter(key, kinds, value_text(cell))
            values[key] = cell
        return Entry(values, name, place)
