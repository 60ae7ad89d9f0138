"""Turning an exception in a user's code into a ModelError that shows their line."""

import os
import sysconfig
import traceback

from desim._errors import PACKAGE_FOLDER, BadOutputError, ModelError

_LIBRARIES = tuple({sysconfig.get_path(each) + os.sep for each in ("stdlib", "purelib", "platlib")})
# A model's exit() would otherwise end the study in silence, with no seed to repeat it.
FAILURES = (Exception, SystemExit)


def model_failure(
    error: BaseException, source: str, seed: int | None, replication: int | None, remark: str = ""
) -> ModelError:
    """Build the error to raise ``from error``.

    The message carries the user's frames itself, so that they survive the trip from a worker.
    """
    where = f"seed {seed}" if replication is None else f"seed {seed}, replication {replication}"
    where = "" if seed is None else f" ({where}{remark})"
    ours = isinstance(error, BadOutputError)
    what = str(error) if ours else f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        what = f"It called exit({error.code!r})."
    lines = "".join(traceback.format_list(user_frames(error))).rstrip()
    message = f"{source} failed{where}: {what}" + (f"\n{lines}" if lines else "")
    return (BadOutputError if ours else ModelError)(message, seed, replication)


def user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    # SimPy raises a copy of a process's exception, with the original as its cause.
    frames = traceback.extract_tb(error.__traceback__)
    while type(error.__cause__) is type(error):
        error = error.__cause__
        frames.extend(traceback.extract_tb(error.__traceback__))
    return [each for each in frames if not each.filename.startswith((PACKAGE_FOLDER, *_LIBRARIES))]
