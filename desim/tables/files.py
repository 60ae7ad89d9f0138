"""Read a file as a table or an array. Its first bytes decide its format, not its name."""

import difflib
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from desim.tables import limits, workbooks
from desim.tables.decoding import as_utf8
from desim.tables.delimited import read_delimited
from desim.tables.frames import read_npy, read_parquet
from desim.tables.table import Notes, Reading, Table

COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\x00": "lzma"}
FOREIGN_STARTS = {
    b"ITEM: TIME": "a LAMMPS dump, which has a table of atoms for each step",
    b"%PDF": "a PDF document",
    b"SQLite format 3": "a database",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
}
FOREIGN_SUFFIXES = {
    ".vci": "only the index to the .vec file of its name",
    ".json": "JSON",
    ".jsonl": "JSON",
    ".html": "HTML",
    ".xml": "XML",
}


def is_file(data: object) -> bool:
    return isinstance(data, str | os.PathLike | io.IOBase) or (
        hasattr(data, "read") and hasattr(data, "seek")
    )


def name_of(file: Any) -> str:
    if isinstance(file, str | os.PathLike):
        return "standard input" if file == "-" else os.fsdecode(file)
    name = getattr(file, "name", None)
    return name if isinstance(name, str) else "the file"


def read_file(
    file: Any, reading: Reading, columns: Sequence[str], labels: Sequence[str], notes: Notes
) -> Table | NDArray[Any]:
    """Read a path, an open file or "-". `columns` and `labels` are what the user asked for."""
    origin = name_of(file)
    data = content_of(file, origin)
    if data.startswith(workbooks.STARTS):
        return workbooks.read_workbook(data, origin, reading, columns, notes)
    if reading.sheet is not None:
        raise ValueError(f"{origin} is not a workbook, so it has no sheets. Leave sheet out.")
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, origin)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\x00" in data[:1024]):
        return read_parquet(data, origin)
    foreign = [what for start, what in FOREIGN_STARTS.items() if data.startswith(start)]
    if what := (foreign[0] if foreign else FOREIGN_SUFFIXES.get(Path(origin).suffix.lower())):
        raise ValueError(f"{origin} is {what}. Save the table as CSV, TSV, xlsx, Parquet or .npy.")
    encoding = "utf-8" if isinstance(file, io.TextIOBase) else reading.encoding
    data = as_utf8(data, origin, encoding, [*columns, *labels], notes)
    return read_delimited(data, origin, reading, columns, notes)


def content_of(file: Any, origin: str) -> bytes:
    data = _bytes_of(file, origin)
    for start, module in COMPRESSIONS.items():
        if data.startswith(start):
            try:
                with import_module(module).open(io.BytesIO(data)) as stream:
                    return _within_limit(stream, origin)
            except (ValueError, MemoryError):
                raise
            except Exception as error:
                # Each of the three libraries has its own exceptions.
                raise ValueError(f"{origin} is a damaged {module} file ({error}).") from None
    return data


def _bytes_of(file: Any, origin: str) -> bytes:
    if not isinstance(file, str | os.PathLike):
        return _within_limit(file, origin)
    if file == "-":
        return _within_limit(getattr(sys.stdin, "buffer", sys.stdin), origin)
    path = Path(os.path.expanduser(file))
    try:
        with path.open("rb") as stream:
            if (size := os.fstat(stream.fileno()).st_size) > limits.MAX_BYTES:
                limit = limits.mebibytes(limits.MAX_BYTES)
                raise limits.too_large(origin, f"it has {limits.mebibytes(size)}", limit)
            return stream.read() if size else _within_limit(stream, origin)
    except FileNotFoundError:
        raise MissingFileError(_not_found(path)) from None
    except OSError as error:
        raise ValueError(
            f"Cannot read {origin}: {error.strerror}. Give the path of a file."
        ) from None


class MissingFileError(FileNotFoundError, ValueError):
    """A bad argument like any other, which `except FileNotFoundError` also catches."""


def _not_found(path: Path) -> str:
    try:
        others = [each.name for each in path.parent.iterdir()]
    except OSError:
        others = []
    nearest = difflib.get_close_matches(path.name, others, n=1)
    hint = f" Did you mean {str(path.with_name(nearest[0]))!r}?" if nearest else ""
    return f"The file {str(path)!r} does not exist.{hint}"


def _within_limit(stream: IO[Any], origin: str) -> bytes:
    content = io.BytesIO()
    while block := stream.read(2**24):
        content.write(block.encode() if isinstance(block, str) else block)
        if content.tell() > limits.MAX_BYTES:
            limit = limits.mebibytes(limits.MAX_BYTES)
            raise limits.too_large(origin, f"it holds more than {limit}", limit)
    return content.getvalue()
