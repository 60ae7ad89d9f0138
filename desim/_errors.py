"""The exceptions and warnings that desim raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class ModelError(RuntimeError):
    """The model failed while it ran. `seed` and `replication` repeat the failure.

    The model's own exception, if it raised one, is the ``__cause__``.
    """

    def __init__(
        self, message: str, seed: int | None = None, replication: int | None = None
    ) -> None:
        super().__init__(message, seed, replication)
        self.seed = seed
        self.replication = replication

    def __str__(self) -> str:
        return str(self.args[0])


class BadOutputError(ModelError, ValueError):
    """The model ran, but gave a value that no estimate can use, such as NaN."""


class StatisticalWarning(UserWarning):
    """There is a reason to doubt an interval."""


class ConvergenceWarning(StatisticalWarning):
    """A study stopped before it reached its precision."""


PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_is_quiet = ContextVar("is_quiet", default=False)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence `warn` in this thread, for a study whose doubts an outer study reports."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(message: str, category: type[Warning] = StatisticalWarning) -> None:
    """Warn at the first line outside desim, however deep the caller is."""
    if _is_quiet.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
