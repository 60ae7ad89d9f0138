"""Studies that run inside another study: a coverage study's trials, and a sweep's points."""

import time
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from desim._errors import quiet
from desim.execution.replications import SPELL_SECONDS

T = TypeVar("T")


def run_inner(study: Callable[..., T], /, *arguments: Any, **options: Any) -> T:
    """Run a study without its warnings, and pass Ctrl-C on."""
    with quiet():
        answer = study(*arguments, **options)
    # A study catches Ctrl-C to return what it has, but the user meant the outer study.
    if getattr(answer, "_interrupted", False):
        raise KeyboardInterrupt
    return answer


class Collector(Generic[T]):
    """Gathers results as they arrive, a short spell at a time, for the controller."""

    def __init__(self, results: Iterator[T]) -> None:
        self.items: list[T] = []
        self._results = results

    def advance(self, target: int, expected: int) -> int:
        deadline = time.monotonic() + SPELL_SECONDS
        while len(self.items) < target and time.monotonic() < deadline:
            self.items.append(next(self._results))
        return len(self.items)
