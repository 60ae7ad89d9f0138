"""A document's charts as matplotlib figures, made without pyplot."""

import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from desim.reporting import document as shapes
from desim.reporting import fit_charts, run_charts, study_charts, style, time_charts
from desim.reporting.axes import legend_columns, plain_ticks, say
from desim.reporting.document import Chart, Document

_WIDTH, _HEIGHT, _ROW_HEIGHT = 4.6, 2.9, 0.32
_MOST_OUTPUTS_IN_A_FIGURE = 6


class Kind(NamedTuple):
    draw: Callable[[Axes, Any], None]
    title: str
    caption: str


KINDS: dict[type, Kind] = {
    shapes.Narrowing: Kind(
        run_charts.narrowing,
        "The interval as the study went on",
        "Each point is the estimate at one check of the stopping rule.",
    ),
    shapes.Trace: Kind(
        run_charts.trace,
        "The run and its warm-up",
        "After any warm-up, there should be no trend.",
    ),
    shapes.Autocorrelation: Kind(
        run_charts.autocorrelation,
        "Autocorrelation of the batch means",
        "It should die away within a few lags.",
    ),
    shapes.Histogram: Kind(
        run_charts.histogram,
        "Distribution",
        "The interval is for the estimate, not for single values.",
    ),
    shapes.ByTime: Kind(
        time_charts.by_time, "By time", "The band is each slot's own interval, and a gap is empty."
    ),
    shapes.Timeline: Kind(time_charts.timeline, "", ""),
    shapes.Forest: Kind(study_charts.forest, "", "Each estimate with its interval."),
    shapes.Curves: Kind(study_charts.curves, "", "Each point is an estimate with its interval."),
    shapes.Contours: Kind(
        study_charts.contours, "", "The fitted surface, which is darker where it is higher."
    ),
    shapes.CoverageChart: Kind(
        study_charts.coverage,
        "Coverage against nominal",
        "A line that lies wholly to the left of the nominal level shows too many misses.",
    ),
    shapes.FittedHistogram: Kind(
        fit_charts.histogram, "Histogram", "A family that fits follows the tops of the bars."
    ),
    shapes.Quantiles: Kind(
        fit_charts.quantiles,
        "Q-Q plot",
        "A family that fits keeps to the line, though its last few points may stray.",
    ),
    shapes.Rates: Kind(time_charts.rates, "Rate of arrival", "Each slice's rate and its interval."),
}


class StudyFigure(Figure):
    """A figure that pyplot does not know of, and that can still show itself."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()


def draw(document: Document) -> Figure:
    """One figure, with a row for each output where outputs have several charts each."""
    groups = by_output(document.charts)
    outputs = [name for name in groups if name is not None]
    left_out = outputs[_MOST_OUTPUTS_IN_A_FIGURE:]
    rows = _rows([charts for name, charts in groups.items() if name not in left_out])
    heights = [max(map(_height, row)) + 0.3 for row in rows] or [1.0]
    columns = max(map(len, rows), default=1)
    width = max(map(_width, document.charts), default=_WIDTH) * columns
    spacing = ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.12)
    with matplotlib.rc_context(style.SETTINGS):
        figure = StudyFigure((width, sum(heights) + 0.4), layout=spacing)
        figure.suptitle(style.shortened(document.title, 46 * columns), x=0.01, ha="left", size=11)
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        for row, charts in enumerate(rows):
            for column, chart in enumerate(charts):
                axes = figure.add_subplot(grid[row, column])
                _draw_chart(axes, chart)
                _set_title(axes, chart)
        if not rows:
            say(figure.add_subplot(grid[0, 0]), "This result has nothing to plot")
        if left_out:
            remark = f"{len(left_out)} more outputs are not drawn. Choose some with outputs=[...]."
            figure.supxlabel(remark, x=0.01, ha="left", size=9, color=style.MUTED)
        _choose_fonts(figure)
    return figure


def as_svg(chart: Chart) -> str:
    """One chart as an element to put in a page."""
    drawing = io.StringIO()
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.* does not support .* natively")
        figure = Figure((_width(chart), _height(chart)), layout="constrained")
        _draw_chart(figure.add_subplot(), chart)
        _choose_fonts(figure)
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    svg = drawing.getvalue()
    body = svg[svg.index("</defs>") + len("</defs>") :]
    # Users' text has its angle brackets escaped, so these patterns only ever meet tags.
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r"(<use [^>]*?)xlink:href", r"\1href", body)
    width, height = figure.get_size_inches() * 72
    return f'<svg viewBox="0 0 {width:g} {height:g}" role="img">{body}'


def by_output(charts: Sequence[Chart]) -> dict[str | None, list[Chart]]:
    """Each output's own charts. Those of the study as a whole come first, under None."""
    groups: dict[str | None, list[Chart]] = {None: []}
    for chart in charts:
        groups.setdefault(getattr(chart, "output", None), []).append(chart)
    return {name: group for name, group in groups.items() if group}


def title_of(chart: Chart) -> str:
    match chart:
        case shapes.Curves():
            part = _part(study_charts.MOST_CURVES, len(chart.curves), "curves")
            return f"{chart.output} against {chart.parameter}{part}"
        case shapes.Forest():
            return chart.title + _part(study_charts.MOST_ROWS, len(chart.estimates), "rows")
    return getattr(chart, "title", KINDS[type(chart)].title)


def _part(most: int, count: int, unit: str) -> str:
    return f" ({most} of {count} {unit})" if count > most else ""


def _draw_chart(axes: Axes, chart: Chart) -> None:
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    axes.grid(visible=True, axis="y")
    KINDS[type(chart)].draw(axes, chart)


def _set_title(axes: Axes, chart: Chart) -> None:
    title = title_of(chart)
    if isinstance(chart, shapes.Autocorrelation):  # The others name their output on an axis.
        title = f"Autocorrelation: {chart.output}"
    elif isinstance(chart, shapes.Narrowing) and chart.axis:
        title = chart.output
    key_rows = _key_rows(chart) if isinstance(chart, shapes.Curves) else bool(axes.get_legend())
    axes.set_title(style.shortened(title), pad=6 + 14 * key_rows)


def _key_rows(chart: shapes.Curves) -> int:
    names = [style.shortened(name, 44) for name in chart.curves][: study_charts.MOST_CURVES]
    return math.ceil(len(names) / legend_columns(names)) if len(names) > 1 else 0


def _rows(groups: Sequence[Sequence[Chart]]) -> list[Sequence[Chart]]:
    if len(groups) > 1 and len({len(group) for group in groups}) == 1 and 2 <= len(groups[0]) <= 4:
        return list(groups)
    charts = [chart for group in groups for chart in group]
    if charts and is_wide(charts[0]):
        return [[chart] for chart in charts]
    columns = 2 if len(charts) in (2, 4) else 3
    return [charts[start : start + columns] for start in range(0, len(charts), columns)]


def is_wide(chart: Chart) -> bool:
    return isinstance(chart, shapes.Timeline)


def _width(chart: Chart) -> float:
    return 2.1 * _WIDTH if is_wide(chart) else _WIDTH


def _height(chart: Chart) -> float:
    match chart:
        case shapes.Timeline():
            return 1.9
        case shapes.Forest(estimates=rows):
            return 1.0 + _ROW_HEIGHT * min(len(rows), study_charts.MOST_ROWS)
        case shapes.CoverageChart(observed=rows):
            return 1.0 + _ROW_HEIGHT * len(rows)
        case shapes.Contours():
            return 3.8
        case shapes.Curves():
            return _HEIGHT + 0.2 * _key_rows(chart)
    return _HEIGHT


def _choose_fonts(figure: Figure) -> None:
    texts = figure.findobj(Text)
    fonts = style.fonts_for("".join(text.get_text() for text in texts).replace("\n", ""))
    for text in texts:
        text.set_fontfamily([style.FONT, *fonts])
