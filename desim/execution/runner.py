"""Where a study's independent runs happen."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

from desim import _checks
from desim.execution.replications import Replications
from desim.sources.base import Plan, Source

T = TypeVar("T")
R = TypeVar("R")


class Runner:
    """One study's workers and store, released when its `with` block ends."""

    def __init__(self, workers: Any = None, executor: Any = None, store: Any = None) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def seed(self, given: Any, sources: Sequence[Source]) -> int:
        """The study's seed: the one given, else the stored one for these sources, else new."""
        return _checks.seed(given)

    def replications(self, source: Source, plan: Plan) -> Replications:
        return Replications(source, plan)

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Apply `function` to each item on the workers, and yield the results in order."""
        return map(function, items)


def advance_together(tables: Sequence[Replications], target: int, expected: int) -> int:
    """A short spell of work on several tables, as the controller's `advance`."""
    for table in tables:
        table.request(target, expected)
    min(tables, key=lambda table: table.count).fill(target)
    return min(target, *(table.count for table in tables))
