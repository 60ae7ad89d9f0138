"""Exit statuses, and errors as messages in place of tracebacks."""

import functools
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from desim._errors import ModelError

MODEL_FAILED = 1
BAD_INPUT = 2
STOPPED_SHORT = 3


def with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            with reader_may_leave():
                command(**options)
        except (typer.Exit, typer.BadParameter):
            raise
        except KeyboardInterrupt:
            _fail(STOPPED_SHORT, "Interrupted by Ctrl-C before there was a result.")
        except ModelError as error:
            _fail(MODEL_FAILED, str(error))
        except (ValueError, TypeError, OSError) as error:
            _fail(BAD_INPUT, f"{_wording(error)}\n{users_lines(error)}")
        except (Exception, SystemExit) as error:
            if not users_lines(error):
                raise  # A fault in desim itself, whose traceback is worth having.
            _fail(MODEL_FAILED, f"{type(error).__name__}: {error}\n{users_lines(error)}")

    return run


@contextmanager
def reader_may_leave() -> Iterator[None]:
    """Carry on when the reader of standard output, such as `head`, has all that it wants."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # Python would try the pipe again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def users_lines(error: BaseException) -> str:
    """The part of a traceback that lies in the user's own files."""
    from desim.sources.failures import user_frames

    frames = [each for each in user_frames(error) if os.path.isfile(each.filename)]
    return "".join(traceback.format_list(frames))


def _wording(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.strerror}: {error.filename}"
    return str(error)


def _fail(status: int, message: str) -> NoReturn:
    print(f"Error: {message.rstrip()}", file=sys.stderr)
    raise typer.Exit(status)
