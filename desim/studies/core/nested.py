"""What is shared by the studies that run others: coverage, sweeps and response surfaces."""

import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import desim
from desim._errors import quiet
from desim.execution.replications import TIME_SLICE_SECONDS
from desim.sources.base import Source

T = TypeVar("T")


def run_inner(study: Callable[..., T], /, *arguments: Any, **options: Any) -> T:
    """Run a study without its warnings, and pass Ctrl-C on."""
    with quiet():
        answer = study(*arguments, **options)
    # A study catches Ctrl-C to return what it has, but the user meant the outer study.
    if getattr(answer, "_interrupted", False):
        raise KeyboardInterrupt
    return answer


class _Verbatim(str):
    """Python text that stands as it is in the call that repeats a study."""

    __repr__ = str.__str__


def as_written(given: Any) -> object:
    """What stands for an argument in that call: a function goes by its name."""
    if isinstance(given, Source) or not callable(given):
        return given
    if isinstance(given, functools.partial):
        keywords = [f"{key}={value!r}" for key, value in given.keywords.items()]
        arguments = [*(repr(as_written(each)) for each in (given.func, *given.args)), *keywords]
        return _Verbatim(f"functools.partial({', '.join(arguments)})")
    name = getattr(given, "__name__", "")
    if name in desim.__all__ and getattr(desim, name) is given:
        return _Verbatim(f"desim.{name}")
    return _Verbatim(name if name.isidentifier() else "function")


class Collector(Generic[T]):
    """Gathers results as they arrive, a short spell at a time, for the controller."""

    def __init__(self, results: Iterator[T]) -> None:
        self.items: list[T] = []
        self._results = results

    def advance(self, target: int, expected: int) -> int:
        deadline = time.monotonic() + TIME_SLICE_SECONDS
        while len(self.items) < target and time.monotonic() < deadline:
            self.items.append(next(self._results))
        return len(self.items)
