"""Charts that set alternatives, parameters or trials side by side."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import PercentFormatter

from desim._estimate import Estimate
from desim.reporting.axes import (
    bounds,
    interval_row,
    label_axes,
    legend,
    limits,
    name_rows,
    say,
    scale_x,
    ticks_like,
)
from desim.reporting.document import Contours, CoverageChart, Curves, Forest
from desim.reporting.style import BLUE, INK, MARKERS, MUTED, ORANGE, SERIES, shortened

_HEIGHTS = LinearSegmentedColormap.from_list("heights", ["#f6f9fc", "#79a9d6"])

MOST_ROWS = 40
MOST_CURVES = 14


def forest(axes: Axes, chart: Forest) -> None:
    shown = _forest_rows(chart)
    axes.set_xlim(limits([*bounds(shown.values()).flat, chart.reference]))
    if chart.reference is not None:
        axes.axvline(chart.reference, color=MUTED, linewidth=1, linestyle="--")
    for row, (name, estimate) in enumerate(shown.items()):
        interval_row(axes, row, estimate, ORANGE if name == chart.highlight else BLUE)
    name_rows(axes, list(shown))
    for name, label in zip(shown, axes.get_yticklabels(), strict=True):
        label.set_color(ORANGE if name == chart.highlight else INK)
    ticks_like(axes.xaxis, shown.values())
    label_axes(axes, chart.axis, "")


def _forest_rows(chart: Forest) -> dict[str, Estimate]:
    """If there are too many rows, keep the highlighted one and its closest rivals, or the first."""
    names = list(chart.estimates)
    if chart.highlight is not None and chart.highlight in names:
        best = chart.estimates[chart.highlight].value
        names.sort(
            key=lambda name: (name != chart.highlight, abs(chart.estimates[name].value - best))
        )
    return {name: each for name, each in chart.estimates.items() if name in names[:MOST_ROWS]}


def coverage(axes: Axes, chart: CoverageChart) -> None:
    left, right = limits([*bounds(chart.observed.values()).flat, *chart.nominal.values(), 1.0])
    axes.set_xlim(left, right)
    key = {}
    for row, (name, observed) in enumerate(chart.observed.items()):
        nominal = chart.nominal[name]
        interval_row(axes, row, observed, ORANGE if observed.high < nominal else BLUE)
        (key["nominal"],) = axes.plot(
            [nominal, nominal], [row - 0.4, row + 0.4], "--", color=INK, linewidth=1, zorder=1
        )
    name_rows(axes, list(chart.observed))
    axes.set_xticks([tick for tick in axes.get_xticks() if left <= tick <= 1 + 1e-9])
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if right - left > 0.05 else 1))
    label_axes(axes, "intervals that held the true value", "")
    legend(axes, key)


def curves(axes: Axes, chart: Curves) -> None:
    shown = list(chart.curves.items())[:MOST_CURVES]
    settings = list(dict.fromkeys(x for _, points in shown for x, _ in points))
    if not settings:
        return say(axes, "No point was finished")
    named = any(isinstance(x, str) or not np.isfinite(x) for x in settings)
    key = {}
    for index, (label, points) in enumerate(shown):
        colour, marker = SERIES[index % len(SERIES)], MARKERS[index % len(MARKERS)]
        places = np.array([settings.index(x) if named else x for x, _ in points], float)
        order = np.argsort(places)
        places = places[order]
        values, lows, highs = bounds(estimate for _, estimate in points)[:, order]
        if named:
            places += 0.5 * ((index + 0.5) / len(shown) - 0.5)
        else:
            axes.fill_between(places, lows, highs, color=colour, alpha=0.18, linewidth=0)
        axes.vlines(places, lows, highs, color=colour, linewidth=1)
        line = "" if named else "-"
        (key[label],) = axes.plot(places, values, marker + line, color=colour, markersize=4)
    if named:
        _name_columns(axes, [str(x) for x in settings])
    else:
        scale_x(axes, np.array(settings, float))
    ticks_like(axes.yaxis, (estimate for _, points in shown for _, estimate in points))
    for limit in chart.limits:
        axes.axhline(limit, color=INK, linewidth=1, linestyle="--")
        axes.text(1.01, limit, "limit", va="center", transform=axes.get_yaxis_transform())
    label_axes(axes, chart.parameter, chart.output)
    if len(key) > 1:
        legend(axes, key)


def _name_columns(axes: Axes, names: list[str]) -> None:
    room = 50 // len(names)
    if room >= 8 or max(map(len, names)) <= room:
        labels = [textwrap.fill(shortened(name, 3 * room), max(room, 1)) for name in names]
        axes.set_xticks(range(len(names)), labels)
    else:
        labels = [shortened(name, 16) for name in names]
        axes.set_xticks(range(len(names)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(names) - 0.5)


def contours(axes: Axes, chart: Contours) -> None:
    if not np.isfinite(chart.heights).any():
        return say(axes, "No surface was fitted")
    if np.nanmax(chart.heights) - np.nanmin(chart.heights) > 1e-12 * np.nanmax(abs(chart.heights)):
        filled = axes.contourf(chart.x, chart.y, chart.heights, levels=9, cmap=_HEIGHTS)
        lines = axes.contour(filled, colors=BLUE, linewidths=0.6, linestyles="solid")
        labels = axes.yaxis.get_major_formatter().format_ticks(list(lines.levels))
        axes.clabel(lines, fmt=dict(zip(lines.levels, labels, strict=True)), fontsize=8, colors=INK)
    axes.use_sticky_edges = False
    axes.margins(0.03)
    key: dict[str, Any] = {}
    (key["design points"],) = axes.plot(
        *np.reshape(chart.points, (-1, 2)).T, "o", color=INK, mec="white", ms=6
    )
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    if chart.stationary is not None:
        x, y = chart.stationary
        if left <= x <= right and bottom <= y <= top:
            (key["stationary point"],) = axes.plot(x, y, "*", color=ORANGE, mec="white", ms=13)
    axes.grid(visible=False)
    label_axes(axes, *chart.factors)
    legend(axes, key)
