"""Charts of how one output's estimate came about."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from desim._estimate import Floats
from desim.reporting.axes import (
    bounds,
    label_axes,
    legend,
    limits,
    plain_ticks,
    say,
    scale_x,
    ticks_like,
)
from desim.reporting.document import Autocorrelation, Histogram, Narrowing, Trace
from desim.reporting.numbers import percent
from desim.reporting.style import BLUE, GRID, INK, MUTED, ORANGE, PALE_BLUE

_MOST_LAGS = 20


def narrowing(axes: Axes, chart: Narrowing) -> None:
    looks = [look for look in chart.looks if math.isfinite(look.value) and look.n > 0]
    if not looks:
        return say(axes, "No estimate yet")
    sizes = np.array([look.n for look in looks])
    values, lows, highs = bounds(looks)
    band = axes.fill_between(sizes, lows, highs, color=PALE_BLUE, linewidth=0)
    (line,) = axes.plot(sizes, values, "o-" if len(looks) <= 30 else "-", color=BLUE, ms=3.5)
    axes.vlines(sizes[-1], lows[-1], highs[-1], color=BLUE, linewidth=2)
    key = {"estimate": line, f"{percent(looks[-1].confidence)} interval": band}
    if (allowed := chart.allowed) is not None and math.isfinite(allowed):
        # The precision is a width, so it is split around the estimate as the last interval is.
        last = looks[-1]
        below = (last.value - last.low) / last.half_width if 0 < last.half_width < math.inf else 1
        for height in (last.value - below * allowed, last.value + (2 - below) * allowed):
            key["precision asked for"] = axes.axhline(height, color=ORANGE, lw=1, linestyle="--")
    # The first intervals can be so wide that they would flatten the last.
    span = 8 * max(allowed or 0.0, looks[-1].half_width)
    if 0 < span < math.inf:
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, values[-1] - span), min(top, values[-1] + span))
    scale_x(axes, sizes)
    if len(looks) == 1:
        axes.set_xticks(sizes)
    ticks_like(axes.yaxis, looks[-1:])
    label_axes(axes, chart.unit, chart.axis or chart.output)
    legend(axes, key)


def trace(axes: Axes, chart: Trace) -> None:
    if not np.isfinite(chart.means).any():
        return say(axes, "Nothing was recorded")
    key: dict[str, Artist] = {}
    (key["batch means"],) = axes.plot(chart.positions, chart.means, color=BLUE, linewidth=0.9)
    if math.isfinite(chart.estimate.value):
        key["estimate"] = axes.axhline(chart.estimate.value, color=INK, linewidth=1)
    if chart.warmup > 0:
        key["warm-up"] = axes.axvspan(0, chart.warmup, color=ORANGE, alpha=0.18, linewidth=0)
        axes.axvline(chart.warmup, color=ORANGE, linewidth=1)
    axes.margins(x=0.02)
    ticks_like(axes.yaxis, [chart.estimate])
    label_axes(axes, chart.unit, chart.output)
    legend(axes, key)


def autocorrelation(axes: Axes, chart: Autocorrelation) -> None:
    means = chart.batch_means[np.isfinite(chart.batch_means)]
    if len(means) < 4 or np.ptp(means) == 0:
        return say(axes, "Too few batches" if len(means) < 4 else "The batch means do not vary")
    correlations = sample_autocorrelations(means, min(_MOST_LAGS, len(means) // 2))
    lags = np.arange(1, len(correlations) + 1)
    chance = 1.96 / math.sqrt(len(means))
    band = axes.axhspan(-chance, chance, color=GRID, linewidth=0, zorder=0)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.vlines(lags, 0, correlations, color=BLUE)
    axes.plot(lags, correlations, "o", color=BLUE, markersize=3.5)
    axes.set_ylim(min(-0.5, correlations.min() - 0.1, -chance - 0.1), 1.05)
    axes.grid(visible=False)
    plain_ticks(axes.xaxis, whole=True)
    label_axes(axes, "lag, in batches", "autocorrelation")
    legend(axes, {"within chance, if independent": band})


def sample_autocorrelations(values: Floats, lags: int) -> Floats:
    """r_k = Σ (x_t − x̄)(x_{t+k} − x̄) / Σ (x_t − x̄)², for k from 1 to `lags`."""
    centred = (values - values.mean()) / np.ptp(values)
    products = [centred[:-lag] @ centred[lag:] for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred)


def histogram(axes: Axes, chart: Histogram) -> None:
    if not len(chart.shares):
        return say(axes, "Nothing was recorded")
    axes.stairs(chart.shares, chart.edges, fill=True, color=PALE_BLUE)
    axes.stairs(chart.shares, chart.edges, color=BLUE, linewidth=0.8)
    estimate = chart.estimate
    key: dict[str, Artist] = {}
    if math.isfinite(estimate.value):
        key["estimate"] = axes.axvline(estimate.value, color=INK, linewidth=1)
    if math.isfinite(estimate.half_width):
        band = axes.axvspan(estimate.low, estimate.high, color=INK, alpha=0.15, linewidth=0)
        key[f"{percent(estimate.confidence)} interval"] = band
    axes.set_xlim(limits([chart.edges[0], chart.edges[-1], estimate.value], 0.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ticks_like(axes.xaxis, [estimate])
    label_axes(axes, chart.output, f"share of {chart.unit}")
    legend(axes, key)
