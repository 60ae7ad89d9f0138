"""Parts that several charts use."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator

from desim._estimate import Estimate, Floats
from desim.reporting.numbers import Wording, number
from desim.reporting.style import MUTED, shortened


class PlainTicks(Formatter):
    """Ticks such as 2,500 and 1.5M, with just the digits that tell them apart."""

    def __init__(self, wording: Wording | None = None) -> None:
        self._wording = wording or Wording()

    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(self._wording.scale * x, 6) + self._wording.sign

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        scaled = [self._wording.scale * each for each in values]
        return [each + self._wording.sign for each in self._labels(scaled)]

    def _labels(self, values: Sequence[float]) -> list[str]:
        largest = max(map(abs, values), default=0.0)
        # Arithmetic leaves ticks such as 2e-17 where zero is meant.
        ticks = [0.0 if abs(value) < 1e-12 * largest else value for value in values]
        for digits in range(6, 16):
            labels = [_compact(tick, digits, largest) for tick in ticks]
            if len(set(labels)) == len(labels):
                break
        if any(letter.isalpha() for label in labels for letter in label):
            return labels
        decimals = max((len(label.partition(".")[2]) for label in labels), default=0)
        return [f"{tick:z,.{decimals}f}" for tick in ticks]


def _compact(value: float, digits: int, largest: float) -> str:
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if 1e5 <= largest < 1e12 and abs(value) >= size:
            return number(value / size, digits) + letter
    return number(value, digits)


def plain_ticks(axis: Axis, *, whole: bool = False) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    axis.set_major_formatter(PlainTicks())


def ticks_like(axis: Axis, estimates: Iterable[Estimate]) -> None:
    """Mark the axis in percent if all of these are shares, or in points if they are their gaps."""
    wordings = [each._wording for each in estimates]
    if len({(each.scale, each.sign) for each in wordings}) == 1:
        axis.set_major_formatter(PlainTicks(wordings[0]))


def scale_x(axes: Axes, positions: Floats) -> None:
    """Suit the x axis to the positions: logarithmic if they grow by factors, as 1, 10, 100 do."""
    first, last = positions.min(), positions.max()
    if not (0 < 30 * first <= last and np.percentile(positions, 25) < last / 10):
        return plain_ticks(axes.xaxis, whole=bool((positions % 1 == 0).all()))
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if last < 500 * first else (1,)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(PlainTicks())


def label_axes(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(shortened(x, 60))
    axes.set_ylabel(textwrap.fill(shortened(y, 80), 32))


def legend(axes: Axes, entries: Mapping[str, Any]) -> None:
    """A key above the plot, where it hides no data."""
    names = [shortened(name, 44) for name in entries]
    key = axes.legend(
        list(entries.values()),
        [""] * len(names),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=legend_columns(names),
        borderaxespad=0.2,
        borderpad=0.1,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
    )
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, name in zip(key.get_texts(), names, strict=True):
        text.set_text(name)


def legend_columns(names: Sequence[str]) -> int:
    if sum(len(name) + 5 for name in names) <= 58:
        return max(1, len(names))
    return max(1, 54 // (max(map(len, names)) + 5))


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Label rows 0, 1, ... from the top down."""
    labels = [textwrap.fill(shortened(name), 26, max_lines=2, placeholder="…") for name in names]
    axes.set_yticks(range(len(names)), labels)
    axes.set_ylim(max(len(names), 1) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(visible=False, axis="y")
    axes.grid(visible=True, axis="x")


def interval_row(axes: Axes, row: int, estimate: Estimate, colour: str) -> None:
    """One interval in a row. Set the limits first: an infinite one runs to the edge, dotted."""
    left, right = axes.get_xlim()
    ends = np.clip([estimate.low, estimate.high], left, right)
    line = "-" if math.isfinite(estimate.half_width) else ":"
    axes.plot(ends, [row, row], line, color=colour, linewidth=2)
    axes.plot(estimate.value, row, "o", color=colour, markersize=6, markeredgecolor="white")


def bounds(estimates: Iterable[Estimate]) -> Floats:
    """Rows of values, lows and highs, with NaN, which is not drawn, for what is not finite."""
    figures = np.array([(each.value, each.low, each.high) for each in estimates], float)
    return np.where(np.isfinite(figures), figures, np.nan).reshape(-1, 3).T


def limits(values: Iterable[float | None], margin: float = 0.08) -> tuple[float, float]:
    finite = [value for value in values if value is not None and math.isfinite(value)] or [0.0]
    low, high = min(finite), max(finite)
    size = max(abs(low), abs(high))
    room = margin * (high - low if high - low > 1e-12 * size else size or 1.0)
    return low - room, high + room


def say(axes: Axes, text: str) -> None:
    """A remark in place of a plot that has nothing to show."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, color=MUTED, ha="center", va="center", transform=axes.transAxes)
