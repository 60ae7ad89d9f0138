import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from desim import Estimate
from desim.reporting.numbers import describe, duration, number, percent, relative_precision, rounded

INF, NAN = math.inf, math.nan


def estimate(value, low, high):
    return Estimate(value=value, low=low, high=high, confidence=0.95, method="t", n=10)


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((9.0234, 8.6101, 9.4321), ("9.02", "8.61", "9.43", "0.41")),
        ((123456.7, 119987, 126954), ("123,500", "120,000", "127,000", "3,500")),
        ((5.0, 4.9002, 5.0998), ("5.00", "4.90", "5.10", "0.10")),
        ((-0.0001, -0.3, 0.3), ("0.00", "-0.30", "0.30", "0.30")),
        ((1.04e-7, 0.9e-7, 1.2e-7), ("1.04e-7", "0.90e-7", "1.20e-7", "1.5e-8")),
        ((3e15, 2.88e15, 3.12e15), ("3.00e15", "2.88e15", "3.12e15", "1.2e14")),
        ((0.1 + 0.2,) * 3, ("0.3", "0.3", "0.3", "0")),
        ((1.23456, -INF, INF), ("1.235", "-inf", "inf", "inf")),
        ((NAN, NAN, NAN), ("n/a",) * 4),
    ],
)
def test_rounding_follows_the_interval(figures, expected):
    assert rounded(estimate(*figures)) == expected


@settings(derandomize=True, deadline=None)
@given(st.floats(-1, 1), st.floats(1e-9, 10), st.integers(-200, 200))
def test_rounding_moves_nothing_by_more_than_a_twentieth_of_the_half_width(value, width, power):
    exact = estimate(*(each * 10.0**power for each in (value, value - width, value + width)))
    figures = (exact.value, exact.low, exact.high, exact.half_width)
    for text, figure in zip(rounded(exact), figures, strict=True):
        assert abs(float(text.replace(",", "")) - figure) <= 0.051 * exact.half_width


@settings(derandomize=True, deadline=None)
@given(st.floats(), st.floats(), st.floats())
def test_any_floats_give_short_text(value, low, high):
    assert all(0 < len(text) < 30 for text in rounded(estimate(value, low, high)))


def test_describe():
    assert describe(estimate(9.0234, 8.61, 9.43)) == "9.02 (95% interval 8.61 to 9.43)"
    assert describe(estimate(2.5, -INF, INF)) == "2.5 (no interval)"
    assert describe(estimate(NAN, -INF, INF)) == "no estimate"


def test_percent_never_rounds_up_to_certainty():
    shares = [0, 0.05, 0.95, 0.98333, 0.99995, 1]
    assert [percent(each) for each in shares] == ["0%", "5%", "95%", "98.3%", "99.995%", "100%"]


def test_other_figures():
    assert [number(x) for x in (1234567.8, 0.000012345, 2.5)] == ["1,234,568", "1.234e-5", "2.5"]
    assert [duration(s) for s in (3.2, 150.1, 9000, 4e5)] == ["3 s", "3 min", "2.5 h", "4.6 days"]
    assert relative_precision(estimate(-10, -10.46, -9.54)) == "±4.6%"
    assert relative_precision(estimate(0, -1, 1)) == ""
