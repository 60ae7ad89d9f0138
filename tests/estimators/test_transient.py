import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim


def decaying(seed, n=2000):
    return 20 * np.exp(-np.arange(n) / 40) + np.random.default_rng(seed).standard_normal(n)


@pytest.mark.parametrize("seed", range(5))
def test_mser5_minimises_its_statistic(seed):
    values = decaying(seed, 2003)
    means = values[:2000].reshape(-1, 5).mean(axis=1)
    statistics = [means[cut:].var() / (400 - cut) for cut in range(201)]
    assert desim.mser5(values) == 5 * np.argmin(statistics) > 50


def test_mser5_survives_a_transient_that_dwarfs_the_noise():
    values = 1e9 + np.random.default_rng(1).standard_normal(1000)
    values[:100] = 0
    assert desim.mser5(values) == 100 + desim.mser5(values[100:] - 1e9)


def test_mser5_takes_lists_series_and_replications():
    runs = np.array([decaying(seed) for seed in range(3)])
    expected = desim.mser5(runs.mean(axis=0))
    assert desim.mser5(runs) == desim.mser5(runs.tolist()) == desim.mser5(iter(runs)) == expected
    assert desim.mser5(pd.Series(runs.mean(axis=0), index=range(5, 2005))) == expected


def test_mser5_cuts_nothing_from_a_constant():
    assert desim.mser5([0.1] * 100) == 0


def test_mser5_warns_when_the_series_never_settles():
    with pytest.warns(desim.StatisticalWarning, match="half of the run"):
        assert desim.mser5(np.arange(100.0)) == 50


def test_welch_average_by_hand():
    runs = [[0, 2, 4, 12, 2, 8, 99], [2, 2, 8, 2, 6, 2]]
    # The average run is 1, 2, 6, 7, 4, 5.
    assert desim.welch_average(runs, window=2) == pytest.approx([1, 3, 4, 4.8])


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 60), st.floats(-9, 9), st.floats(0, 0.99))
def test_welch_average_leaves_a_line_as_it_is(length, slope, share):
    line, window = slope * np.arange(length), int(share * length / 2)
    assert desim.welch_average(line, window=window) == pytest.approx(
        line[: length - window], abs=1e-9
    )


@pytest.mark.parametrize("function", [desim.mser5, desim.welch_average])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1.0] * 30 + [np.nan], "nan at position 30"),
        ("runs.csv", "series of numbers"),
        (None, "series of numbers"),
        ([], "series of numbers"),
        (np.ones((3, 30, 2)), "shape"),
    ],
)
def test_bad_data(function, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(data)


def test_too_little_data():
    with pytest.raises(ValueError, match="at least 20"):
        desim.mser5(range(19))
    with pytest.raises(ValueError, match="less than half"):
        desim.welch_average(range(10), window=5)
