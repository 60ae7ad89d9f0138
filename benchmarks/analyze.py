"""Time and memory of `desim.analyze` with method auto, from one to ten million rows."""

import multiprocessing
import resource
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import pyarrow
from measuring import best_seconds, print_table, sized
from pyarrow import csv
from scipy import signal

import desim

SIZES = sized((10**6, 2 * 10**6, 5 * 10**6, 10**7), (10**4,))
MEGABYTE = 1e6


def ar1(rows: int) -> np.ndarray:
    return 10 + signal.lfilter([1], [1, -0.9], np.random.default_rng(1).normal(size=rows))


def write_file(path: Path, rows: int) -> None:
    csv.write_csv(pyarrow.table({"customer": np.arange(rows), "wait": ar1(rows)}), path)


def analyze_file(path: Path) -> object:
    return desim.analyze(path, column="wait")


def read_with_pandas(path: Path) -> object:
    return pandas.read_csv(path)["wait"].std()


def time_file(path: Path) -> dict[str, float]:
    return best_seconds(
        {"desim": lambda: analyze_file(path), "peer": lambda: read_with_pandas(path)}, rounds=2
    )


def peak_growth(work: Callable[[Path], object], path: Path) -> float:
    """Arrow's memory is hidden from tracemalloc, so this asks the system."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    work(path)
    unit = 1 if sys.platform == "darwin" else 1024
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * unit / MEGABYTE


def in_new_process(work: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def cells(source: str, size: int, seconds: dict[str, float], megabytes: float) -> list[str]:
    millions = size / 10**6
    return [
        source,
        f"{size:,}",
        f"{seconds['desim']:.3f}",
        f"{seconds['desim'] / millions:.4f}",
        f"{seconds['desim'] / seconds['peer']:.2f}",
        f"{megabytes:.0f}",
        f"{megabytes / millions:.1f}",
    ]


def from_array(size: int) -> list[str]:
    values = ar1(size)
    seconds = best_seconds({"desim": lambda: desim.analyze(values), "peer": values.std}, rounds=5)
    tracemalloc.start()
    desim.analyze(values)
    return cells("array", size, seconds, tracemalloc.get_traced_memory()[1] / MEGABYTE)


def rows() -> Iterator[list[str]]:
    for size in SIZES:
        yield in_new_process(from_array, size)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "waits.csv"
        for size in SIZES:
            in_new_process(write_file, path, size)
            megabytes = in_new_process(peak_growth, analyze_file, path)
            source = f"CSV, {path.stat().st_size / MEGABYTE:.0f} MB"
            yield cells(source, size, in_new_process(time_file, path), megabytes)


if __name__ == "__main__":
    multiprocessing.set_forkserver_preload(
        ["pandas", "scipy.signal", "desim.studies.analyze.study"]
    )
    times = ["CPU s", "CPU s per million rows", "time / baseline's"]
    print_table(["source", "rows", *times, "peak MB", "MB per million rows"], rows())
