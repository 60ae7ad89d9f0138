"""The two kinds of work that go to workers: a source's replications, and calls of a function."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from desim._errors import ModelError
from desim.execution.store.blocks import Block, pack
from desim.sources import replicating
from desim.sources.base import Plan, Row, Source, derive_seed
from desim.sources.functions import SeedFunction, replication_seed


class _ThisThread(threading.local):
    is_worker = False


this_thread = _ThisThread()


class Work(Protocol):
    """Numbered items that can run anywhere, in any order."""

    @property
    def name(self) -> str: ...

    def prepare(self) -> Callable[[int], Any]:
        """Return the function from an item's index to its result."""

    def pack(self, start: int, results: list[Any]) -> list[Any]:
        """Put consecutive results in the form in which they travel."""

    def blame(self, index: int, what: str) -> ModelError:
        """The error for an item that went wrong outside the user's code."""


@dataclass(frozen=True)
class Replicating:
    source: Source
    plan: Plan

    @property
    def name(self) -> str:
        return self.source.name

    def prepare(self) -> Callable[[int], Row]:
        return replicating.prepare(self.source, self.plan)

    def pack(self, start: int, results: list[Row]) -> list[Block]:
        return pack(start, results)

    def blame(self, index: int, what: str) -> ModelError:
        seed = self.plan.seed
        where = f"seed {seed}, replication {index}"
        if isinstance(self.source, SeedFunction):
            where += f", called with seed {replication_seed(derive_seed(seed, 'function'), index)}"
        return ModelError(f"{self.name} failed ({where}): {what}", seed, index)


@dataclass(frozen=True)
class Calling:
    """The items travel with the function, so that they share one copy of the user's classes."""

    function: Callable[[Any], Any]
    items: Sequence[Any]
    describe: Callable[[Any], str]
    name = "The study"

    def prepare(self) -> Callable[[int], Any]:
        return lambda index: self.function(self.items[index])

    def pack(self, start: int, results: list[Any]) -> list[Any]:
        return results

    def blame(self, index: int, what: str) -> ModelError:
        return ModelError(f"{self.name} failed ({self.describe(self.items[index])}): {what}")


def run_items(
    function: Callable[[int], Any], indices: range, deadline: float, results: list[Any]
) -> None:
    """Append results until the deadline. Those before an exception stay in `results`."""
    clock, keep = time.monotonic, results.append
    for index in indices:
        keep(function(index))
        if clock() > deadline:
            break
