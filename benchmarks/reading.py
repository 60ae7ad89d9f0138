"""What untidy files cost `desim.analyze`, and how well it tells mixed settings from sound runs."""

import functools
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas
from measuring import best_seconds, print_table, sized
from python_calamine import CalamineWorkbook

import desim

ROWS = sized(1_000_000, 5_000)
SHEET_ROWS = sized(100_000, 100)
TRIALS = sized(200, 2)
Frame = pandas.DataFrame
Rng = np.random.Generator


def texts() -> dict[str, str]:
    """Each has a million values, and a column called wait."""
    waits = np.random.default_rng(1).exponential(3, ROWS).round(6).tolist()
    lines = ["customer,wait", *(f"{row},{wait}" for row, wait in enumerate(waits))]
    lunch, tea = 3 * ROWS // 10, 7 * ROWS // 10
    commented = [*lines[:lunch], "# lunch", *lines[lunch:tea], "# tea", *lines[tea:]]
    names = [f"x{each}" for each in range(ROWS // 50)]
    names[12_345 % len(names)] = "wait"
    wide = [names, *np.reshape(waits, (50, -1)).tolist()]
    layouts = {
        "clean": lines,
        "two comments among the rows": commented,
        "aligned with spaces": ["{:>10} {:>12}".format(*line.split(",")) for line in lines],
        f"{len(names):,} columns of 50 rows": [",".join(map(str, row)) for row in wide],
    }
    return {name: "\n".join(each) + "\n" for name, each in layouts.items()}


def analyze(path: Path) -> object:
    return desim.analyze(path, column="wait")


def text_times(folder: Path) -> Iterator[list[str]]:
    paths = {}
    for name, text in texts().items():
        paths[name] = folder / f"{len(paths)}.csv"
        paths[name].write_text(text)
    work = {name: functools.partial(analyze, path) for name, path in paths.items()}
    seconds = best_seconds(work, rounds=7)
    for name, path in paths.items():
        size, ratio = path.stat().st_size / 1e6, seconds[name] / seconds["clean"]
        yield [name, f"{size:.0f}", f"{seconds[name]:.2f}", f"{ratio:.1f}"]


def workbook_times(folder: Path) -> Iterator[list[str]]:
    path = folder / "waits.xlsx"
    waits = np.random.default_rng(1).exponential(3, SHEET_ROWS)
    Frame({"customer": range(SHEET_ROWS), "wait": waits}).to_excel(path, index=False)
    work = {
        "`desim.analyze`": lambda: analyze(path),
        "python-calamine alone": lambda: (
            CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        ),
        "`pandas.read_excel` with openpyxl": lambda: pandas.read_excel(path, engine="openpyxl"),
    }
    return ([name, f"{seconds:.2f}"] for name, seconds in best_seconds(work).items())


def replications(rng: Rng) -> Frame:
    """One row each, with outputs that take few values and go with the wait."""
    size = rng.choice([5, 10, 20, 30, 100])
    wait = rng.gamma(9, 1 / 3, size)
    outputs = {"time": rng.poisson(wait), "lost": rng.poisson(wait / 6), "late": wait > 3}
    return Frame({"rep": range(size), "staff": 3, "wait": wait, **outputs})


def customers(rng: Rng) -> Frame:
    """One run of a queue."""
    size = rng.choice([30, 200, 2000])
    walk = np.cumsum(rng.exponential(0.8, size) - rng.exponential(1, size))
    wait = walk - np.minimum.accumulate(np.minimum(walk, 0))
    kinds = {"kind": rng.choice(["new", "old"], size), "ahead": rng.poisson(wait)}
    return Frame({"wait": wait, "waited": wait > 0, "day": np.arange(size) // 10, **kinds})


def customers_of_replications(rng: Rng) -> Frame:
    runs = [customers(rng)[:200] for _ in range(rng.choice([4, 10, 30]))]
    runs = [run.assign(rep=rep, jammed=run.wait.max() > 8) for rep, run in enumerate(runs)]
    return pandas.concat(runs)


def sweep(rng: Rng, order: str) -> Frame:
    """Each step of the setting moves the mean by three standard deviations."""
    levels, size = rng.choice([2, 3, 5]), rng.choice([5, 10, 30])
    level, rep = np.divmod(np.arange(levels * size), size)
    frame = Frame({"rep": rep, "staff": 2 + level, "wait": rng.normal(30 - 3 * level)})
    if order == "shuffled":
        return frame.sample(frac=1, random_state=rng)
    return frame.sort_values(order, kind="stable").drop(columns="rep")


TABLES: dict[str, Callable[[Rng], Frame]] = {
    "sound: one row for each replication": replications,
    "sound: the same without their numbers": lambda rng: replications(rng).drop(columns="rep"),
    "sound: the customers of one run": customers,
    "sound: the customers of several replications": customers_of_replications,
    "sweep: setting after setting": functools.partial(sweep, order="staff"),
    "sweep: the settings in turn": functools.partial(sweep, order="rep"),
    "sweep: shuffled, with replication numbers": functools.partial(sweep, order="shuffled"),
}


def warned(folder: Path) -> Iterator[list[str]]:
    path, rng = folder / "runs.csv", np.random.default_rng(1)
    signs = ("read together", "no replication number", "as data", "the mean of", "starts again")
    for name, make in TABLES.items():
        count = 0
        for _ in range(TRIALS):
            make(rng).to_csv(path, index=False)
            by = "rep" if make is customers_of_replications else None
            notes = desim.analyze(path, column="wait", by=by, method="iid").notes
            count += any(sign in note for sign in signs for note in notes)
        yield [name, f"{count} of {TRIALS}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        print_table(["file", "MB", "CPU s", "time / clean file's"], text_times(Path(name)))
        print_table(["reader", "CPU s"], workbook_times(Path(name)))
        print_table(["table", "warned"], warned(Path(name)))
