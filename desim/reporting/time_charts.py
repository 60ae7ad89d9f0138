"""Charts against simulated time."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from desim._estimate import Estimate, Floats
from desim.reporting.axes import bounds, label_axes, legend, plain_ticks, say, ticks_like
from desim.reporting.document import ByTime, Rates, Timeline
from desim.reporting.numbers import percent, titled
from desim.reporting.style import BLUE, INK, ORANGE, PALE_BLUE, SERIES

_MOST_STEPS = 3_000
_LINES = {"capacity": INK, "waiting": ORANGE, "blocked": SERIES[2]}


def by_time(axes: Axes, chart: ByTime) -> None:
    if all(math.isnan(each.value) for each in chart.estimates):
        return say(axes, "Nothing was recorded")
    times = np.array([(start, start + chart.width) for start in chart.starts]).ravel()
    _steps_with_band(axes, times, chart.estimates, "estimate")
    slots = MaxNLocator(7, steps=[1, 2, 3, 4, 6, 8, 10], integer=True)
    ticks = slots.tick_values(0, (times[-1] - times[0]) / chart.width)
    axes.xaxis.set_major_locator(MultipleLocator((ticks[1] - ticks[0]) * chart.width))
    axes.set_xlim(times[0], times[-1])
    if chart.time_unit != chart.estimates[0]._wording.time_unit:
        axes.xaxis.set_major_formatter(lambda time, _: chart.time_text(time))
    ticks_like(axes.yaxis, chart.estimates)
    time = "time in the period" if chart.period else "time"
    label_axes(axes, titled(time, chart.time_unit), chart.output)


def rates(axes: Axes, chart: Rates) -> None:
    _steps_with_band(axes, chart.edges.repeat(2)[1:-1], chart.estimates, "rate")
    if chart.ticks:
        axes.set_xticks(list(chart.ticks), list(chart.ticks.values()))
    axes.margins(x=0.01)
    axes.set_ylim(bottom=0)
    label_axes(axes, *chart.axes)


def _steps_with_band(axes: Axes, times: Floats, estimates: Sequence[Estimate], name: str) -> None:
    """`times` has each slot's start and end. An empty slot is a gap."""
    values, lows, highs = bounds(estimates).repeat(2, axis=1)
    band = axes.fill_between(times, lows, highs, color=PALE_BLUE, linewidth=0)
    (line,) = axes.plot(times, values, color=BLUE, linewidth=1.2)
    legend(axes, {name: line, f"{percent(estimates[0].confidence)} interval": band})


def timeline(axes: Axes, chart: Timeline) -> None:
    key: dict[str, Artist] = {}
    for label, steps in chart.steps.items():
        times, values = _thinned(*steps)
        times, values = np.append(times, chart.span[1]), np.append(values, values[-1])
        if label in _LINES:
            line = "--" if label == "capacity" else "-"
            (key[label],) = axes.step(
                times, values, line, where="post", color=_LINES[label], lw=1.2
            )
        else:
            face, edge = (SERIES[3], SERIES[3]) if label == "broken" else (PALE_BLUE, BLUE)
            key[label] = axes.fill_between(
                times, values, step="post", facecolor=face, edgecolor=edge, linewidth=0.4
            )
    if chart.span[0] < chart.span[1]:
        axes.set_xlim(*chart.span)
    plain_ticks(axes.yaxis, whole=all((each % 1 == 0).all() for _, each in chart.steps.values()))
    label_axes(axes, titled("time", chart.time_unit), "")
    legend(axes, key)


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Where the steps are too many to see, keep the least and the largest of each group."""
    if len(times) <= _MOST_STEPS:
        return times, values
    groups = np.array_split(np.arange(len(times)), _MOST_STEPS // 2)
    extremes = {each[f(values[each])] for each in groups for f in (np.argmin, np.argmax)}
    kept = sorted({0, *extremes, len(times) - 1})
    return times[kept], values[kept]
