"""One run of a paper's script: its options, its workers and where its output goes."""

import argparse
import csv
import hashlib
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from . import markdown
from .agreement import Comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
R = TypeVar("R")

RESULTS = Path(__file__).resolve().parent.parent / "results"
_COMPARISON_COLUMNS = ("published", "ours", "standard_error", "p_value", "verdict", "test")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Experiment:
    """Use it in a `with` block. What it prints is also kept in `folder`, as report.md."""

    quick: bool
    seed: int
    workers: int
    folder: Path
    started: float

    @classmethod
    def from_command_line(cls, name: str, description: str | None) -> Self:
        parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        add = parser.add_argument
        add("--quick", action="store_true", help="run a small design, in under a minute")
        add("--seed", type=int, default=1, help="the seed of all random numbers (default: 1)")
        add("--workers", type=int, default=_cores(), help="processes (default: one a core)")
        add("--out", type=Path, default=RESULTS, help=f"files go in OUT/{name}/")
        options = parser.parse_args()
        if options.seed < 0:
            parser.error(f"--seed must be at least 0, got {options.seed}")
        if options.workers < 1:
            parser.error(f"--workers must be at least 1, got {options.workers}")
        folder = options.out / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "report.md").write_text("")
        except OSError as error:
            parser.error(f"cannot write in {folder}: {error.strerror}")
        return cls(options.quick, options.seed, options.workers, folder, time.monotonic())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            design = "Quick design, too small for firm verdicts" if self.quick else "Full design"
            self.say(f"{design}; seed {self.seed}.")
            print(f"Took {time.monotonic() - self.started:.0f} s. Files are in {self.folder}")

    def size(self, *, full: T, quick: T) -> T:
        return quick if self.quick else full

    def seed_for(self, *part: int | float | str) -> int:
        """A seed below 2**32 for one part of the experiment, such as ("table 4", trial)."""
        key = "/".join(map(str, (self.seed, *part))).encode()
        return int.from_bytes(hashlib.blake2b(key, digest_size=4).digest())

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Apply `function`, which may be a closure, to each item on the workers, in order.

        Give each item its own seed, so that the number of workers never changes a result.
        """
        work = list(items)
        if self.workers == 1:
            return [function(each) for each in work]
        from loky import ProcessPoolExecutor, wrap_non_picklable_objects

        pool = ProcessPoolExecutor(self.workers, env=_ONE_THREAD)
        try:
            chunk = max(1, len(work) // (16 * self.workers))
            return list(pool.map(wrap_non_picklable_objects(function), work, chunksize=chunk))
        finally:
            pool.shutdown(kill_workers=True)

    def say(self, text: str) -> None:
        """Print a paragraph of Markdown."""
        print(text, end="\n\n", flush=True)
        with (self.folder / "report.md").open("a", encoding="utf-8") as report:
            report.write(f"{text}\n\n")

    def table(
        self, name: str, title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]
    ) -> None:
        """Print figures that have no published counterpart, and write them to `name`.csv."""
        listed = list(rows)
        self.say(f"### {title}\n\n{markdown.table(columns, listed)}")
        self.write_csv(name, columns, listed)

    def compare(
        self,
        name: str,
        title: str,
        labels: Sequence[str],
        comparisons: Mapping[Any, Comparison],
        *,
        grid: bool = False,
    ) -> None:
        """Print published figures beside ours, and write them to `name`.csv.

        A key of `comparisons` has a value for each of `labels`, as a tuple if there are several.
        With `grid`, the last label runs across the page.
        """
        labelled = {
            key if isinstance(key, tuple) else (key,): each for key, each in comparisons.items()
        }
        layout = markdown.gridded if grid else markdown.listed
        self.say(f"### {title}\n\n{layout(labels, labelled)}\n\n{markdown.summary(labelled)}")
        rows = [
            [*key, each.published, each.ours, each.error, each.p_value, each.verdict, each.test]
            for key, each in labelled.items()
        ]
        self.write_csv(name, [*(each or "column" for each in labels), *_COMPARISON_COLUMNS], rows)

    def write_csv(
        self, name: str, columns: Sequence[str], rows: Iterable[Sequence[object]]
    ) -> None:
        with (self.folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows(["" if cell is None else str(cell) for cell in row] for row in rows)

    def figure(self, name: str, title: str, figure: "Figure") -> None:
        """Save a matplotlib figure as `name`.png."""
        figure.savefig(self.folder / f"{name}.png", dpi=150, bbox_inches="tight")
        self.say(f"![{title}]({name}.png)")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
