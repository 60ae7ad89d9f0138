"""Tables whose columns already have types: DataFrames, arrays, .npy and Parquet files."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._notices import Notice
from desim.tables import limits
from desim.tables.table import Cells, Table, place


def _row(index: int) -> Notice:
    return place("row", index + 1)


def _as_cells(values: NDArray[Any]) -> Cells:
    return values if values.dtype.kind in "fiubmM" else values.astype(object)


def _series_cells(series: Any) -> Cells:
    values = series.to_numpy()
    if values.dtype.kind in "fiubmM":
        return values
    # pandas has four ways to say missing, and None is the one that all readers here know.
    cells = series.to_numpy(dtype=object, copy=True)
    cells[series.isna().to_numpy()] = None
    return cells


def table_from_frame(frame: Any, origin: str = "the DataFrame") -> Table:
    """A DataFrame's columns, followed by the named levels of its index."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    labels: Sequence[Any] = [*frame.columns, *levels]
    names = [" ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels]

    def cells(column: int) -> Cells:
        if column < frame.shape[1]:
            return _series_cells(frame.iloc[:, column])
        return _series_cells(frame.index.get_level_values(labels[column]).to_series())

    return Table(origin, names, cells, _row)


def table_from_array(array: NDArray[Any], origin: str) -> Table:
    if array.dtype.names:
        fields = array.dtype.names
        return Table(origin, fields, lambda column: _as_cells(array[fields[column]].ravel()), _row)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{origin} has shape {array.shape}, but a table has one or two dimensions."
        )
    grid = array[:, np.newaxis] if array.ndim == 1 else array
    return Table(origin, [""] * grid.shape[1], lambda column: _as_cells(grid[:, column]), _row)


def read_npy(data: bytes, origin: str) -> NDArray[Any]:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:
        # A damaged header surfaces as whatever NumPy's parser of Python literals raises.
        if "allow_pickle" in str(error):
            raise ValueError(
                f"{origin} holds pickled Python objects, and loading those can run code. Save "
                "numbers instead, as in numpy.save(path, numpy.asarray(values, dtype=float))."
            ) from None
        raise ValueError(f"{origin} is a damaged .npy file ({error}). Save it again.") from None


def read_parquet(data: bytes, origin: str) -> Table:
    import pyarrow
    from pyarrow import parquet

    def damaged(error: Exception) -> ValueError:
        return ValueError(f"{origin} is a damaged Parquet file ({error}). Save it again.")

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
    except (pyarrow.ArrowException, OSError) as error:
        raise damaged(error) from None
    limits.check_rows(origin, file.metadata.num_rows)
    fields = file.schema_arrow.names

    def cells(column: int) -> Cells:
        try:
            read = file.read([fields[column]])
        except (pyarrow.ArrowException, OSError) as error:
            raise damaged(error) from None
        return _series_cells(read.column(fields[:column].count(fields[column])).to_pandas())

    names = ["" if name.startswith("__index_level_") else name for name in fields]
    return Table(origin, names, cells, _row)
