"""Whether a study's progress is shown, and where."""

import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from desim import _checks
from desim._estimate import Estimate
from desim._precision import Precision
from desim.reporting import displays

# Held by the outermost study, so that the studies which it runs stay quiet.
_OUTERMOST = threading.Lock()


class Display(Protocol):
    def update(
        self, done: int, expected: int, estimates: Mapping[str, Estimate], advice: str = ""
    ) -> None:
        """Note that `done` units of about `expected` are finished. Cheap to call often."""


class _Hidden:
    def update(
        self, done: int, expected: int, estimates: Mapping[str, Estimate], advice: str = ""
    ) -> None:
        pass


@contextmanager
def show_progress(
    progress: bool | None, title: str, unit: str, precision: Precision | None = None
) -> Iterator[Display]:
    """Show progress while the block runs. None shows it on a terminal or in Jupyter."""
    if progress is not None:
        _checks.flag("progress", progress)
    if not _OUTERMOST.acquire(blocking=False):
        yield _Hidden()
        return
    try:
        terminal, notebook = displays.is_terminal(sys.stderr), _in_notebook()
        wanted = terminal or notebook if progress is None else progress
        if not wanted or _in_worker():
            yield _Hidden()
            return
        status = displays.Status(title, unit, precision)
        show = displays.in_notebook if notebook else displays.on_terminal if terminal else None
        with (show or displays.as_log)(status):
            yield status
    finally:
        _OUTERMOST.release()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _in_worker() -> bool:
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is not None and multiprocessing.parent_process() is not None
