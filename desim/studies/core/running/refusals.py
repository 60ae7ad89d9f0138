"""Telling a model's refusal of its parameters from a fault in the model."""

import contextlib
from collections.abc import Iterator

from desim._errors import ModelError
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.functions import is_plain

# Long enough for the events at time 0.
_INSTANT = 1e-9


def _set_up(source: Source) -> None:
    """Raise what a model raises before any time passes. A plain function is run whole."""
    until = None if is_plain(source) else _INSTANT
    # A model may have no outputs to give so soon.
    with contextlib.suppress(ValueError):
        source.prepare(Plan(derive_seed(0, "refusal"), until))(0)


def refusal(error: BaseException, source: Source | None = None) -> str:
    """The model's reason, if this error refuses its parameters, and otherwise "".

    A ValueError from binding or checking them does. A failure of the model's own code does only if
    it is a ValueError or an assertion, and `source` repeats it at its start on other random
    numbers. Anything else is a fault, and skipping it would hide a candidate from the user.
    """
    if not isinstance(error, ModelError):
        return str(error) if isinstance(error, ValueError) else ""
    cause = error.__cause__
    if source is None or not isinstance(cause, ValueError | AssertionError):
        return ""
    try:
        _set_up(source)
    except ModelError as again:
        if repr(again.__cause__) == repr(cause):
            return str(cause) or "An assertion in the model failed."
    return ""


class Refusals(dict[int, str]):
    """The reason of each scenario that was refused. `first` is the first of their errors."""

    first: Exception | None = None

    @contextlib.contextmanager
    def noting(self, index: int, source: Source | None = None) -> Iterator[None]:
        """Note a refusal in this block, and let any other error through."""
        try:
            yield
        except Exception as error:
            if not (reason := refusal(error, source)):
                raise
            self[index], self.first = reason, self.first or error


def screen(source: Source, index: int, refused: Refusals, *, is_steady: bool) -> None:
    """Note if the model refuses these values, before a study that could not skip them itself."""
    # A fault is left to the study, whose message can say how to repeat it.
    with contextlib.suppress(ModelError), refused.noting(index, source):
        if is_steady:
            source.check_steady_state()
        if not is_plain(source):
            _set_up(source)
        elif not is_steady:  # On other numbers than those on which a refusal must repeat.
            source.prepare(Plan(0))(0)
