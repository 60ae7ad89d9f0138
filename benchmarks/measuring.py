"""Timing and table printing that the benchmarks share."""

import random
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from loky import get_reusable_executor


def best_seconds(
    contenders: Mapping[str, Callable[[], object]],
    *,
    rounds: int = 3,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, float]:
    """Time each contender's fastest round. They take turns, so that drift hits all alike."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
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
