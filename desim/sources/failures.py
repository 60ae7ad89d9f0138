"""Turning an exception in a user's code into a ModelError that shows their line."""

import ast
import inspect
import os
import reprlib
import shlex
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from desim._errors import PACKAGE_FOLDER, BadOutputError, ModelError
from desim.sources.base import Plan, Source

_LIBRARIES = tuple({sysconfig.get_path(each) + os.sep for each in ("stdlib", "purelib", "platlib")})
# Cython names its files by their paths in the project.
_COMPILED_CORE = "desim/modeling/compiled/"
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
    hidden = PACKAGE_FOLDER, _COMPILED_CORE, *_LIBRARIES
    return [each for each in frames if not each.filename.startswith(hidden)]


@contextmanager
def pointing_to_trace(source: Source, plan: Plan) -> Iterator[None]:
    """Add to a model's failure the call and the command that show what led up to it."""
    try:
        yield
    except ModelError as error:
        if error.replication is not None:
            error.args = (
                f"{error}\n{_trace_advice(source, plan, error.replication)}",
                *error.args[1:],
            )
        raise


def _trace_advice(source: Source, plan: Plan, replication: int) -> str:
    options = {"until": f"{plan.until:.15g}"} if plan.until else {}
    options |= {"seed": str(plan.seed), "replication": str(replication)}
    given = getattr(source, "_given", {})
    settings = ", ".join(f"{name}={reprlib.repr(value)}" for name, value in given.items())
    arguments = [source.name + f"({settings})" * bool(given), *map("=".join, options.items())]
    arguments += ["antithetic=True"] * plan.antithetic
    advice = f"To see its events:\n  desim.trace({', '.join(arguments)})"
    typed = {name: _typed(value) for name, value in given.items()}
    if (target := _on_command_line(source)) and None not in typed.values():
        words = [x for name, value in typed.items() for x in ("--set", f"{name}={value}")]
        words += [x for name, value in options.items() for x in (f"--{name}", value)]
        words += ["--antithetic"] * plan.antithetic
        advice += f"\n  {shlex.join(['desim', 'trace', target, *words])}"
    return advice


def _on_command_line(source: Source) -> str:
    """Its name there, or "" if it was made inside a function or a notebook."""
    function = inspect.unwrap(getattr(source, "__wrapped__", type))
    if not inspect.isfunction(function) or function.__qualname__ != source.name:
        return ""
    path = function.__code__.co_filename
    if path.startswith(PACKAGE_FOLDER):
        return source.name
    return f"{path.removeprefix(os.getcwd() + os.sep)}:{source.name}" * os.path.isfile(path)


def _typed(value: Any) -> str | None:
    """As --set reads it, or None if it cannot be typed."""
    if isinstance(value, str):
        return value
    text = repr(value)
    try:
        if not hasattr(value, "_transform"):  # A distribution prints as its call.
            ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return None
    return text if len(text) < 200 and "..." not in text else None
