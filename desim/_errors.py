"""The exceptions and warnings that desim raises."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar


class ModelError(RuntimeError):
    """The model failed while it ran.

    The model's own exception, if it raised one, is the ``__cause__``. If the model gave a NaN or
    an infinite value, or a replication had no observation of an output, the error is a
    ``ValueError`` as well. Such replications are never dropped, since that would bias the answer.

    Parameters
    ----------
    message : str
        What failed, with the lines of the model's own code.
    seed : int, optional
        The study's seed. It is kept as an attribute, and repeats the failure.
    replication : int, optional
        The number of the replication that failed. It is kept as an attribute too.

    Examples
    --------
    >>> import desim
    >>> try:
    ...     desim.replicate(lambda seed: 1 / 0, seed=1)
    ... except desim.ModelError as error:
    ...     print(error.seed, error.replication, repr(error.__cause__))
    1 0 ZeroDivisionError('division by zero')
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
    """An interval may not hold the true value as often as it claims.

    Each one is also in the result's `warnings`.

    Examples
    --------
    To make a script fail on any such warning, turn them into errors.

    >>> import warnings
    >>> import desim
    >>> with warnings.catch_warnings(action="error", category=desim.StatisticalWarning):
    ...     desim.replicate(lambda seed: 4, seed=1)
    Traceback (most recent call last):
    desim._errors.StatisticalWarning: 'value' stayed at 4 for ...
    """


class ConvergenceWarning(StatisticalWarning):
    """A study stopped before it reached its precision, so its result is not `converged`.

    Examples
    --------
    >>> import warnings
    >>> import desim
    >>> with warnings.catch_warnings(action="ignore", category=desim.ConvergenceWarning):
    ...     result = desim.replicate(desim.models.reliability(), max_replications=100, seed=1)
    >>> result.converged
    False
    """


PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_OWN_FRAMES = PACKAGE_FOLDER, contextlib.__file__
_is_quiet = ContextVar("is_quiet", default=False)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Silence `warn` in this thread, for the trials of a coverage study."""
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
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
