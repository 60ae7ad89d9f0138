"""Charts against simulated time."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator

from desim._estimate import Floats
from desim.reporting.axes import bounds, label_axes, legend, plain_ticks, say
from desim.reporting.document import ByTime, Timeline
from desim.reporting.numbers import percent
from desim.reporting.style import BLUE, INK, ORANGE, PALE_BLUE, SERIES

_MOST_STEPS = 3_000
_LINES = {"capacity": INK, "waiting": ORANGE, "blocked": SERIES[2]}


def by_time(axes: Axes, chart: ByTime) -> None:
    values, lows, highs = bounds(chart.estimates)
    if np.isnan(values).all():
        return say(axes, "Nothing was recorded")
    # Each slot is a flat step, and an empty one is a gap.
    times = np.array([(start, start + chart.width) for start in chart.starts]).ravel()
    band = axes.fill_between(times, lows.repeat(2), highs.repeat(2), color=PALE_BLUE, linewidth=0)
    (line,) = axes.plot(times, values.repeat(2), color=BLUE)
    slots = MaxNLocator(7, steps=[1, 2, 3, 4, 6, 8, 10], integer=True)
    ticks = slots.tick_values(0, (times[-1] - times[0]) / chart.width)
    axes.xaxis.set_major_locator(MultipleLocator((ticks[1] - ticks[0]) * chart.width))
    axes.set_xlim(times[0], times[-1])
    label_axes(axes, "time in the period" if chart.period else "time", chart.output)
    legend(axes, {"estimate": line, f"{percent(chart.estimates[0].confidence)} interval": band})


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
    label_axes(axes, "time", "")
    legend(axes, key)


def _thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Where the steps are too many to see, keep the least and the largest of each group."""
    if len(times) <= _MOST_STEPS:
        return times, values
    groups = np.array_split(np.arange(len(times)), _MOST_STEPS // 2)
    extremes = {each[f(values[each])] for each in groups for f in (np.argmin, np.argmax)}
    kept = sorted({0, *extremes, len(times) - 1})
    return times[kept], values[kept]
