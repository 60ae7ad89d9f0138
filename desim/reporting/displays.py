"""A running study's status, drawn on a terminal, in a notebook or in a log."""

import html
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from desim._estimate import Estimate
from desim._precision import Precision
from desim.reporting.numbers import duration, relative_precision, rounded
from desim.reporting.text import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

_MOST_OUTPUTS = 5
_REDRAW_SECONDS = 0.25
_LOG_SECONDS = 5.0


def is_terminal(stream: object) -> bool:
    """A standard stream may be None, or a stand-in that only writes."""
    return getattr(stream, "isatty", bool)()


class Status:
    """The latest figures. Another thread draws them, so a slow replication cannot block it."""

    def __init__(self, title: str, unit: str, precision: Precision | None) -> None:
        self.title = printable(title)
        self._unit = unit
        self._precision = precision
        self._started = time.monotonic()
        self._done = self._expected = 0
        self._estimates: Mapping[str, Estimate] = {}
        self._first: tuple[float, int] | None = None
        self._rate = 0.0
        self.advice = ""

    def update(
        self, done: int, expected: int, estimates: Mapping[str, Estimate], advice: str = ""
    ) -> None:
        """Note that `done` units of about `expected` are finished. Cheap to call often."""
        self.advice = printable(advice)
        self._done, self._expected, self._estimates = done, max(done, expected), dict(estimates)
        # The rate leaves out the first time slice, which includes compiling and starting workers.
        now = time.monotonic()
        if self._first is None:
            self._first = (now, done) if done else None
        elif now > self._first[0]:
            self._rate = (done - self._first[1]) / (now - self._first[0])

    @property
    def share(self) -> float | None:
        return self._done / self._expected if self._expected else None

    def work(self) -> str:
        elapsed = duration(time.monotonic() - self._started)
        if not self._expected:
            return f"starting, {elapsed}"
        total = f"{self._expected:,}"
        if self._precision is not None:
            total = f"about {round(self._expected, 3 - len(str(self._expected))):,}"
        line = f"{self._done:,} of {total} {self._unit}, {elapsed}"
        if self._rate > 0:
            line += f", about {duration(max(1, (self._expected - self._done) / self._rate))} left"
        return line

    def outputs(self) -> list[tuple[str, str, str]]:
        """Name, estimate and precision, for the outputs that are furthest from their precision."""
        estimates, precision = self._estimates, self._precision
        shown = [name for name, each in estimates.items() if not math.isnan(each.value)]
        if precision is not None:
            worst = sorted(shown, key=lambda name: -precision.of(name).shortfall(estimates[name]))
            shown = sorted(worst[:_MOST_OUTPUTS], key=shown.index)
        return [
            (printable(name), *self._figures(name, estimates[name]))
            for name in shown[:_MOST_OUTPUTS]
        ]

    def _figures(self, name: str, estimate: Estimate) -> tuple[str, str]:
        value, _, _, half_width = rounded(estimate)
        if not math.isfinite(estimate.half_width):
            return value, "no interval yet"
        asked = f"stops at {self._precision.of(name)}" if self._precision else ""
        parts = [relative_precision(estimate), asked]
        return f"{value} ± {half_width}", ", ".join(filter(None, parts))


@contextmanager
def on_terminal(status: Status) -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live

    live = Live(
        console=Console(stderr=True),
        get_renderable=lambda: _terminal_view(status),
        refresh_per_second=1 / _REDRAW_SECONDS,
        transient=True,
        # What the model prints goes above the display, unless it is bound for a file or a pipe.
        redirect_stdout=is_terminal(sys.stdout),
    )
    with live:
        yield


def _terminal_view(status: Status) -> "RenderableType":
    from rich.console import Group
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    heading, outputs = Table.grid(padding=(0, 2)), Table.grid(padding=(0, 2))
    bar = ProgressBar(
        None if status.share is None else 1,
        status.share or 0,
        width=32,
        complete_style="cyan",
        finished_style="cyan",
        pulse_style="cyan",
    )
    heading.add_row(Text(status.title, "bold"), bar)
    for name, estimate, precision in status.outputs():
        outputs.add_row(Text(name), Text(estimate), Text(precision, "dim"))
    advice = [Text(status.advice, "yellow")] if status.advice else []
    return Group(heading, Text(status.work()), outputs, *advice)


@contextmanager
def in_notebook(status: Status) -> Iterator[None]:
    """Update one output in place, which needs no widget extension."""
    from IPython.display import display

    handle = display(_notebook_view(status), raw=True, display_id=True)
    try:
        with _every(_REDRAW_SECONDS, lambda: handle.update(_notebook_view(status), raw=True)):
            yield
    finally:
        handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _notebook_view(status: Status) -> dict[str, str]:
    value = "" if status.share is None else f' value="{status.share:.3f}"'
    lines = [
        f"<b>{html.escape(status.title)}</b>",
        f"<progress{value}></progress> {html.escape(status.work())}",
        *("&emsp;".join(map(html.escape, cells)) for cells in status.outputs()),
        *filter(None, [html.escape(status.advice)]),
    ]
    page = f'<div class="tex2jax_ignore mathjax_ignore">{"<br>".join(lines)}</div>'
    return {"text/plain": _line(status), "text/html": page}


@contextmanager
def as_log(status: Status) -> Iterator[None]:
    """A line every few seconds, for progress that was asked for where nothing can be redrawn."""
    stream = sys.stderr

    def write() -> None:
        print(_line(status), file=stream, flush=True)

    write()
    with _every(_LOG_SECONDS, write):
        yield


def _line(status: Status) -> str:
    outputs = [
        f"{name} {estimate}" + (f" ({precision})" if precision else "")
        for name, estimate, precision in status.outputs()
    ]
    return "; ".join([f"{status.title}: {status.work()}", *outputs, *filter(None, [status.advice])])


@contextmanager
def _every(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(seconds):
            action()

    thread = threading.Thread(target=repeat, name="desim progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
