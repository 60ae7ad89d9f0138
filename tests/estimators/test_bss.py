import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import desim
from desim.estimators.bss import arma, bss


def simulate(ar, ma, n, seed=1):
    noise = np.random.default_rng(seed).standard_normal(n + 500)
    return lfilter(np.append(1, -np.array(ma)), np.append(1, -np.array(ar)), noise)[500:]


# Chun's process 15, which ARMA(1,1) fits only after batching.
WAVY = simulate([1.32, -0.687], [-0.4], 8192)


def sizes(estimate):
    return [each["batch_size"] for each in estimate.details["tried"]]


def test_the_default_is_the_papers():
    assert bss(WAVY, 0.9) == bss(WAVY, 0.9, order="ARMA(1,1)", selection="first", level=0.01)


def test_sizes_double_until_one_fits_and_each_failure_has_its_reason():
    estimate = bss(WAVY, 0.9)
    *failed, chosen = estimate.details["tried"]
    assert len(failed) >= 2
    assert sizes(estimate) == [2**power for power in range(len(failed) + 1)]
    assert "Ljung-Box" in failed[0]["failure"]
    assert failed[0]["p_value"] < 0.01
    assert all(each["failure"] for each in failed)
    assert chosen["failure"] is None
    assert chosen["p_value"] >= 0.01
    assert estimate.details["batch_size"] == chosen["batch_size"]


@pytest.mark.parametrize(("order", "parameters"), [("ar1", 1), ("ar2", 2), ("arma11", 2)])
@pytest.mark.parametrize("values", [WAVY, simulate([0.9], [], 2048)], ids=["wavy", "smooth"])
def test_the_interval_follows_equation_6_and_its_degrees_of_freedom(order, parameters, values):
    estimate = bss(values, 0.9, order=order)
    found = estimate.details
    means = values.reshape(-1, found["batch_size"]).mean(axis=1)
    k = len(means)
    variance = found["noise_variance"] * (1 - sum(found["ma"])) ** 2
    variance /= k * (1 - sum(found["ar"])) ** 2
    b = variance / stats.sem(means) ** 2
    df = max(1, min(k / b - parameters - 1, k - parameters - 1))
    assert found["df"] == pytest.approx(df)
    expected = stats.t.interval(0.9, df, values.mean(), math.sqrt(variance))
    assert (estimate.low, estimate.high) == pytest.approx(expected)


def test_min_tries_every_size_and_takes_the_least_statistic():
    estimate = bss(WAVY, 0.9, selection="min", level=0.3)
    assert sizes(estimate) == [2**power for power in range(10)]
    passed = [each for each in estimate.details["tried"] if not each["failure"]]
    assert all(each["p_value"] >= 0.3 for each in passed)
    assert estimate.details["ljung_box"] == min(each["ljung_box"] for each in passed)


def test_last_searches_from_the_largest_size_down():
    assert sizes(bss(WAVY, 0.9, order="ar1", selection="last"))[0] == 512


def test_level_zero_takes_the_smallest_size():
    assert sizes(bss(WAVY, 0.9, level=0, batch_sizes=[6, 3])) == [3]


def test_it_says_so_when_no_size_fits():
    with pytest.warns(desim.StatisticalWarning, match="No batch size from 1 to 1,000"):
        estimate = desim.analyze(WAVY, method="bss", batch_sizes=[1, 2, 1000])
    assert (estimate.low, estimate.high) == (-math.inf, math.inf)
    assert estimate.value == WAVY.mean()
    assert estimate.details["batch_size"] is None
    assert "16 batches" in estimate.details["tried"][-1]["failure"]
    json.dumps(estimate.to_dict(), allow_nan=False)


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
def test_a_unit_root_in_the_moving_average_never_gives_an_interval_without_width():
    estimates = [bss(simulate([], [], 32, seed), 0.9) for seed in range(100)]
    failures = [each["failure"] or "" for e in estimates for each in e.details["tried"]]
    assert any("unit root" in failure for failure in failures)
    assert min(each.half_width for each in estimates) > 0.01


def test_mean_half_width_is_that_of_the_papers_table_5():
    widths = [bss(simulate([0.9], [], 512, seed), 0.9).half_width for seed in range(200)]
    # Process 1: 0.72, with deviation 0.14 over 200 trials.
    assert np.mean(widths) == pytest.approx(0.72, abs=0.005 + 3 * 0.14 * math.sqrt(2 / 200))


def test_arma_finds_the_order_and_follows_section_2():
    estimate = arma(WAVY, 0.9)
    found = estimate.details
    assert found["order"] == (2, 1)
    assert found["ar"] + found["ma"] == pytest.approx((1.32, -0.687, -0.4), abs=0.04)
    c = ((1 - sum(found["ma"])) / (1 - sum(found["ar"]))) ** 2
    error = math.sqrt(found["noise_variance"] * c / 8192)
    assert estimate.half_width == pytest.approx(stats.t.ppf(0.95, 8192 / c - 4) * error)
    assert found["df"] == pytest.approx(8192 / c - 4)


def test_arma_warns_when_its_model_does_not_fit():
    with pytest.warns(desim.StatisticalWarning, match=r"AR\(1\) does not fit"):
        desim.analyze(WAVY, method="arma", order=(1, 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": "garch"}, "order must be 'ar1'"),
        ({"order": 2}, "order must be 'ar1'"),
        ({"order": (4, 0)}, "at most 3"),
        ({"selection": "frist"}, "Did you mean 'first'"),
        ({"level": 5}, "give 0.05"),
        ({"batch_sizes": []}, "batch_sizes is empty"),
        ({"batch_sizes": 8}, "batch_sizes must be a list"),
        ({"batch_sizes": [0]}, "at least 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bss(WAVY, 0.9, **options)
