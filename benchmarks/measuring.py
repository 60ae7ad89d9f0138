"""Sizes, timing and table printing that the benchmarks share.

With TINY_BENCHMARKS=1 in the environment, a script runs all of its code on as little work as it
can, and its figures mean nothing. tests/test_benchmarks.py runs every script that way.
"""

import os
import random
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any, TypeVar

from loky import get_reusable_executor

IS_TINY = os.environ.get("TINY_BENCHMARKS") == "1"
# The exit status of a script that lacks what all of it needs, such as the network.
UNAVAILABLE = 77
T = TypeVar("T")


def sized(full: T, tiny: T) -> T:
    return tiny if IS_TINY else full


def scaled_trials(full: int, scale: float) -> int:
    return sized(max(round(full * scale), 10), 2)


def has_peer(module: str) -> bool:
    """Whether a library that desim is compared with is installed. If not, a line says so."""
    if find_spec(module) is None:
        print(f"{module} is not installed, so its rows are left out.\n", flush=True)
        return False
    return True


def best_seconds(
    contenders: Mapping[str, Callable[[], object]],
    *,
    rounds: int = 3,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, float]:
    """Time each contender's fastest round. They take turns, so that drift hits all alike."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(sized(rounds, 1)):
        for name, work in contenders.items():
            started = clock()
            work()
            best[name] = min(best[name], clock() - started)
    return best


def repeater(seed: int, trials: int, workers: int) -> Callable[..., list[Any]]:
    """A function that runs `trial(seed)` on seeds that come from the label of its row."""

    def repeat(trial: Callable[[int], Any], row: str) -> list[Any]:
        seeds = random.Random(f"{seed} {row}").sample(range(2**31), trials)
        if workers == 1:
            return list(map(trial, seeds))
        return list(get_reusable_executor(workers).map(trial, seeds, chunksize=10))

    return repeat


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, a row as soon as it is ready."""
    print("| " + " | ".join(columns) + " |")
    print("|" + "---|" * len(columns))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
