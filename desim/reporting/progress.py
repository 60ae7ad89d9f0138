"""Whether a study's progress is shown, and where."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from desim import _checks
from desim._precision import Precision
from desim.reporting import displays

# Held by the outermost study, so that the studies which it runs stay quiet.
_OUTERMOST = threading.Lock()


@contextmanager
def show_progress(
    progress: bool | None, title: str, unit: str, precision: Precision | None = None
) -> Iterator[displays.Status]:
    """Show progress while the block runs. None shows it on a terminal or in Jupyter."""
    if progress is not None:
        _checks.flag("progress", progress)
    status = displays.Status(title, unit, precision)
    if not _OUTERMOST.acquire(blocking=False):
        yield status
        return
    try:
        terminal, notebook = displays.is_terminal(sys.stderr), _in_notebook()
        wanted = terminal or notebook if progress is None else progress
        if not wanted or _in_worker():
            yield status
            return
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
