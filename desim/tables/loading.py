"""Whatever `analyze` is given, as runs of finite numbers."""

import dataclasses
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats
from desim.tables import files, frames, limits
from desim.tables.selection import UNTIL_WITHOUT_TIME, Request, Run, Sample, select
from desim.tables.table import Notes, Reading, Table, counted

KINDS_OF_DATA = "an array, a list, a Series, a DataFrame or the path of a file"
MAX_DRAINED = 10_000_000


def open_data(data: Any, request: Request, reading: Reading, notes: Notes) -> Any:
    """Read a file, once, or wrap a table. Arrays and lists stay as they are."""
    if files.is_file(data):
        with limits.memory_reported(files.name_of(data)):
            opened = files.read_file(data, reading, request.columns, request.labels, notes)
        if isinstance(opened, Table) or (opened.ndim > 1 and not _needs_a_table(request)):
            return opened
        return frames.table_from_array(opened, files.name_of(data))
    for name in ("sheet", "header", "skip_rows", "skip_footer", "separator", "encoding"):
        if getattr(reading, name) is not None:
            raise ValueError(f"{name} is for files, and data is not a file. Leave it out.")
    if isinstance(data, Mapping):
        import pandas

        data = pandas.DataFrame({name: pandas.Series(each) for name, each in data.items()})
    elif hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if hasattr(data, "iloc"):
        if data.ndim == 2:
            return frames.table_from_frame(data)
        name = "value" if data.name is None else data.name
        table = frames.table_from_frame(data.to_frame(name), "the Series")
        return dataclasses.replace(table, default=0)
    if isinstance(data, bytes) or not (isinstance(data, Iterable) or hasattr(data, "__array__")):
        raise TypeError(f"data must be {KINDS_OF_DATA}, got {data!r:.80}.{_hint(data)}")
    if isinstance(data, Iterable) and not isinstance(data, Sized):
        data = _drained(data)
    if _needs_a_table(request) or (isinstance(data, np.ndarray) and data.dtype.names):
        return frames.table_from_array(np.asarray(data), "the array")
    return data


def _needs_a_table(request: Request) -> bool:
    """Whether columns are named. "value" is only what an array's values are called."""
    return request.by_column or request.columns not in ([], ["value"])


def _hint(data: Any) -> str:
    return " To run a model, use desim.replicate or desim.steady_state." if callable(data) else ""


def _drained(values: Iterable[Any]) -> list[Any]:
    drained = list(islice(values, MAX_DRAINED + 1))
    if len(drained) > MAX_DRAINED:
        raise ValueError(
            f"data gave more than {MAX_DRAINED:,} items and may never end. Give an array, or let "
            "desim.steady_state read as far as it needs."
        )
    return drained


def sample_of(opened: Any, request: Request, reading: Reading, notes: Notes) -> Sample:
    if isinstance(opened, Table):
        with limits.memory_reported(opened.origin):
            return select(opened, request, reading, notes)
    if request.until is not None:
        raise ValueError(UNTIL_WITHOUT_TIME)
    if isinstance(opened, list | tuple) and opened and np.ndim(opened[0]) > 0:
        parts = list(opened)
    else:
        array = np.asanyarray(opened)
        if array.ndim == 0:
            raise TypeError(f"data must be {KINDS_OF_DATA}, got {opened!r:.80}.")
        if array.ndim == 1 and not (array.size and np.ndim(array[0])):
            return Sample("value", [Run(_finite(array, "data", notes))])
        if array.ndim == 2 and 1 in array.shape:
            return Sample("value", [Run(_finite(array.ravel(), "data", notes))])
        parts = list(array)
        if array.ndim == 2 and len(array) > 10 * array.shape[1]:
            notes.warnings.append(
                f"The array was read as {len(array):,} replications of "
                f"{counted(array.shape[1], 'value')}, one in each row. If its columns are the "
                "replications, transpose it or give by_column=True (--by-column); if they are "
                "outputs, give column (--column)."
            )
    runs = [
        Run(_finite(np.asanyarray(part), f"data[{index}]", notes), label=str(index + 1))
        for index, part in enumerate(parts)
    ]
    return Sample("value", runs, replicated=len(runs) > 1)


def _finite(array: NDArray[Any], name: str, notes: Notes) -> Floats:
    if isinstance(array, np.ma.MaskedArray):
        if masked := int(np.ma.count_masked(array)):
            notes.remarks.append(f"Left out {counted(masked, 'masked value')} of {name}.")
        array = array.compressed() if masked else array.data
    if not array.size or not array.ndim:
        raise ValueError(f"{name} must hold a sequence of numbers, got {array.tolist()!r}.")
    if array.dtype.kind not in "fiub":
        for index, each in enumerate(array.flat):
            if array.dtype.kind != "O" or isinstance(each, str) or not hasattr(each, "__float__"):
                each = each.item() if isinstance(each, np.generic) else each
                raise TypeError(f"{name} must hold real numbers, but item {index} is {each!r:.80}.")
    values = np.asarray(array, dtype=float)
    if not (finite := np.isfinite(values)).all():
        index = int(finite.argmin())
        raise ValueError(
            f"{name} must hold finite numbers, but item {index} is {values.flat[index]} (NaN or "
            f"infinite: {values.size - finite.sum():,} in all). Remove them, or give a pandas "
            "Series, whose missing values are counted and left out."
        )
    return values
