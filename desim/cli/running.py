"""Running a study for a subcommand, and presenting its result."""

import json
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import typer

from desim import _checks
from desim._errors import PACKAGE_FOLDER, StatisticalWarning
from desim.cli.options import with_limits
from desim.cli.statuses import STOPPED_SHORT, reader_may_leave

if TYPE_CHECKING:
    from desim.reporting.document import Document
    from desim.studies.core.wording.result import Result

ARGUMENTS: ContextVar[Sequence[str]] = ContextVar("arguments", default=())


def run_study(
    study: Callable[..., "Result"],
    /,
    *,
    as_json: bool | None,
    report: Path | None,
    title: str | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> None:
    """Call `study` with the options that were given, present its result, and set the status.

    Load the user's files inside `study`, so that what they print cannot spoil the JSON.
    """
    given = {name: value for name, value in with_limits(options).items() if value is not None}
    check_report(report, title)
    with ExitStack() as stack:
        if as_json:
            stack.enter_context(printing_to_stderr())
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = _show_warning
        # The result carries these itself.
        warnings.simplefilter("ignore", StatisticalWarning)
        if scheduler is not None:
            from desim.execution.workers.cluster import connect

            given["executor"] = stack.enter_context(connect(scheduler))
        result = study(**given)
    with reader_may_leave():
        if as_json:
            print_json(result.to_dict())
        else:
            print(result)
    for warning in result.warnings if as_json else ():
        _show_warning(warning, StatisticalWarning)
    write_report(result._document, report, result.seed, title)
    if not result.converged:
        if scheduler is not None and not (as_json or sys.stdout.isatty()):
            _show_warning(result.reason, UserWarning)  # For the error log of a cluster's batch job.
        raise typer.Exit(STOPPED_SHORT)


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str = "",
    lineno: int = 0,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    from desim.reporting.text import printable

    # desim's own warnings point at its caller, which here is Typer and of no use to anyone.
    is_ours = not filename or filename.startswith((PACKAGE_FOLDER, *typer.__path__))
    where = "" if is_ours else f" ({filename}, line {lineno})"
    print(f"Warning: {printable(str(message))}{where}", file=sys.stderr)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False), flush=True)


def check_report(path: Path | None, title: str | None = None) -> None:
    """Refuse a report that could not be written, before the work that it is to hold."""
    if path is not None:
        from desim.reporting.page import checked_path, checked_title

        checked_path(path)
        checked_title(title)
    elif title is not None:
        raise ValueError(
            f"--title {title!r} heads a report. Add --report FILE.html, or leave it out."
        )


def check_csv(path: Path | None) -> None:
    """Refuse a file that could not be written, before the work that it is to hold."""
    if path is not None:
        _checks.writable(path, "table", "table.csv")


def write_report(
    document: "Document", path: Path | None, seed: int | None = None, title: str | None = None
) -> None:
    """Write the report, if one was asked for, with the command that repeats it."""
    if path is None:
        return
    from desim.reporting.page import write_page

    words = ["desim", *ARGUMENTS.get()]
    if seed is not None and not any(word.partition("=")[0] == "--seed" for word in words):
        words += ["--seed", str(seed)]
    written = write_page(document, path, shlex.join(words), title)
    print(f"Wrote the report to {written}", file=sys.stderr)


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Divert standard output, also that of compiled code and of workers started meanwhile."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        _flush_c_streams()
        os.dup2(original, 1)
        os.close(original)


def _flush_c_streams() -> None:
    import ctypes

    with suppress(OSError, TypeError):  # Windows has no one C library to ask.
        ctypes.CDLL(None).fflush(None)
