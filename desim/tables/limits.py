"""How much desim will read. Each limit keeps a run within a few gigabytes of memory."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

MAX_BYTES = 2**30
MAX_WORKBOOK_BYTES = 2**28
MAX_FIELDS = 2**23
MAX_ROWS = 100_000_000
MAX_UNTIDY_CELLS = 20_000_000


_REMEDY = (
    "Save only the rows and columns that you need, as Parquet or plain CSV, or load them yourself "
    "and give desim.analyze the array."
)


class RefusedError(ValueError):
    """A file that desim does not read, for a reason that the message gives."""


def too_large(origin: str, size: str, limit: str) -> RefusedError:
    return RefusedError(f"{origin} is too large: {size}, and the limit is {limit}. {_REMEDY}")


def check_rows(origin: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise too_large(origin, f"it has {rows:,} rows", f"{MAX_ROWS:,}")


def check_memory(origin: str, size: int, rows: int) -> None:
    """Refuse text of `size` bytes in advance, as the system may kill a process that runs short."""
    check_rows(origin, rows)
    if (needed := 2 * size + 32 * rows) > (memory := _memory()):
        raise too_large(origin, f"it takes about {mebibytes(needed)} of memory", mebibytes(memory))


def _memory() -> int:
    """The least of the machine's memory, the container's and the process's own limit."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    known = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    known.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with contextlib.suppress(OSError, ValueError):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(each for each in known if each > 0)


@contextlib.contextmanager
def memory_reported(origin: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise ValueError(f"{origin} is too large for the memory that is free. {_REMEDY}") from None


def mebibytes(size: int) -> str:
    return f"{size / 2**20:,.0f} MiB"
