"""Giving up a run whose length desim chose, when the study's time is up."""

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar

_deadline = ContextVar[float | None]("deadline", default=None)


class OutOfTime(BaseException):
    """Like Ctrl-C, it is no failure of the model."""


@contextlib.contextmanager
def ending_at(deadline: float | None) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check() -> None:
    """An engine calls this between its batches of events."""
    if (deadline := _deadline.get()) is not None and time.time() > deadline:
        raise OutOfTime
