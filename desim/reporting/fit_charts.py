"""Charts of a model's inputs beside the data that they were fitted to."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from desim.reporting.axes import label_axes, legend, limits, plain_ticks
from desim.reporting.document import FittedHistogram, Quantiles
from desim.reporting.style import MARKERS, MUTED, PALE_BLUE, SERIES


def histogram(axes: Axes, chart: FittedHistogram) -> None:
    key: dict[str, Artist] = {}
    key["data"] = axes.stairs(chart.shares, chart.edges, fill=True, color=PALE_BLUE)
    middles = (chart.edges[:-1] + chart.edges[1:]) / 2
    for at, (name, shares) in enumerate(chart.fitted.items()):
        line = f"{MARKERS[at] * (len(middles) < 15)}{'--' if at else '-'}"
        (key[name],) = axes.plot(middles, shares, line, color=SERIES[at], zorder=3 - at / 10)
    axes.set_ylim(bottom=0)
    plain_ticks(axes.xaxis, whole=bool((middles % 1 == 0).all()))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    label_axes(axes, chart.name, "share of values")
    legend(axes, key)


def quantiles(axes: Axes, chart: Quantiles) -> None:
    key: dict[str, Artist] = {}
    ends = limits(chart.observed, 0.03)
    axes.plot(ends, ends, color=MUTED, linewidth=0.8)
    for at, (name, fitted) in enumerate(chart.fitted.items()):
        (key[name],) = axes.plot(
            fitted, chart.observed, MARKERS[at], color=SERIES[at], markersize=3, zorder=3 - at / 10
        )
    label_axes(axes, "the family's quantile", chart.name)
    legend(axes, key)
