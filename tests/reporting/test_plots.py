import dataclasses
import io
import math
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.text import Text
from statsmodels.tsa.stattools import acf

from desim.reporting import document as shapes
from desim.reporting.axes import PlainTicks
from desim.reporting.plots import KINDS, as_svg, draw
from desim.reporting.run_charts import sample_autocorrelations


def axes_of(*charts):
    return draw(shapes.Document("", "", charts=charts)).axes


@pytest.mark.filterwarnings("ignore:Glyph")
def test_every_kind_is_drawn_and_names_stay_text(document_about):
    name = r"_대기 $\nope{$"
    document = document_about(name)
    assert {type(chart) for chart in document.charts} == set(KINDS)
    figure = draw(document)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(figure.axes) == len(document.charts)
    for axes in figure.axes:
        assert any(name in text.get_text() for text in axes.findobj(Text))


def test_narrowing_shows_each_look_and_the_target(interval):
    looks = [interval(8, 2, 10), interval(9, 0.4, 40)]
    (axes,) = axes_of(shapes.Narrowing("wait", looks, 0.45, "replications"))
    estimate, lower, upper = axes.lines
    assert estimate.get_xydata().tolist() == [[10, 8], [40, 9]]
    assert (lower.get_ydata()[0], upper.get_ydata()[0]) == pytest.approx((8.55, 9.45))


def test_a_curve_runs_in_the_order_of_its_parameter(interval):
    points = [(3, interval(30, 1)), (1, interval(10, 1)), (2, interval(20, 1))]
    (axes,) = axes_of(shapes.Curves("wait", "load", {"": points}))
    assert axes.lines[0].get_xydata().tolist() == [[1, 10], [2, 20], [3, 30]]


@pytest.mark.parametrize(
    ("values", "scale"), [([1, 10, 100], "log"), (range(1, 101), "linear"), ([0, 1, 100], "linear")]
)
def test_a_parameter_that_grows_by_factors_gets_a_log_axis(values, scale, interval):
    (axes,) = axes_of(shapes.Curves("wait", "n", {"": [(x, interval(1, 1)) for x in values]}))
    assert axes.get_xscale() == scale


def test_autocorrelations_agree_with_statsmodels():
    values = np.random.default_rng(2).normal(size=80).cumsum()
    assert sample_autocorrelations(values, 10) == pytest.approx(acf(values, nlags=10)[1:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("value", "width"), [(0, 0), (2, math.inf), (math.nan, math.nan)])
def test_studies_that_stopped_early_still_plot(value, width, interval):
    odd, flat, empty = interval(value, width), np.full(8, float(value)), np.empty(0)
    charts = [
        shapes.Narrowing("x", [odd], 0.05 * value, "replications"),
        shapes.Trace("x", np.arange(8.0), flat, 0, odd, "time"),
        shapes.Autocorrelation("x", flat),
        shapes.Histogram("x", empty, empty, odd, "replications"),
        shapes.Forest("x", "x", {"a": odd}),
        shapes.Curves("x", "p", {"": [(1, odd)]}),
        shapes.Contours("x", ("a", "b"), *[np.arange(2.0)] * 2, flat[:4].reshape(2, 2), empty),
        shapes.CoverageChart({"a": odd}, {"a": 0.95}),
    ]
    figure = draw(shapes.Document("", "", charts=charts))
    figure.savefig(io.BytesIO(), dpi=20)
    assert len(figure.axes) == len(charts)


def test_many_outputs_are_cut_short_and_say_so(interval):
    chart = shapes.Narrowing("", [interval(1, 1)], None, "replications")
    charts = [dataclasses.replace(chart, output=f"x{k}") for k in range(40)]
    charts += [shapes.Forest("", "", {"": interval(1, 1)}, output=f"x{k}") for k in range(40)]
    figure = draw(shapes.Document("", "", charts=charts))
    assert len(figure.axes) == 2 * 6
    assert "34 more outputs" in figure.get_supxlabel()


def test_a_crowded_forest_keeps_the_best_and_its_rivals(interval):
    estimates = {f"{k}": interval(k, 1) for k in range(200)}
    (axes,) = axes_of(shapes.Forest("Means", "", estimates, highlight="199"))
    assert [int(label.get_text()) for label in axes.get_yticklabels()] == list(range(160, 200))
    assert axes.get_title("left") == "Means (40 of 200 rows)"


def test_a_chart_is_drawn_the_same_every_time(document_about):
    chart = document_about("wait").charts[0]
    assert as_svg(chart) == as_svg(chart)


def test_ticks_differ_and_stay_short():
    assert PlainTicks().format_ticks([0, 5e5, 1.5e6]) == ["0", "500k", "1.5M"]
    assert PlainTicks().format_ticks([-0.1, 2e-17, 0.1]) == ["-0.1", "0.0", "0.1"]
    assert PlainTicks().format_ticks([1.0000001, 1.0000002]) == ["1.0000001", "1.0000002"]


def test_pyplot_and_the_users_settings_are_left_alone():
    script = """
import sys, matplotlib
from desim.reporting.document import Document, Forest
from desim.reporting.plots import draw
before = repr(dict.items(matplotlib.rcParams))
draw(Document("", "", charts=[Forest("", "", {})]))._repr_png_()
assert repr(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == 0
