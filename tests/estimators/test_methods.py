"""The registry, and the textbook methods against their formulas written out the slow way."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import desim
from desim.estimators.methods import METHODS, method_named

VALUES = np.random.default_rng(1).exponential(size=400)
TEXTBOOK = [name for name in METHODS if name not in ("auto", "iid")]
quietly = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")


def run(method, values=VALUES, **options):
    return desim.analyze(values, method=method, confidence=0.9, **options)


def run_on_any(method, values, confidence=0.9):
    """Give one series to any method, in the form that it takes."""
    data = values.reshape(4, -1) if METHODS[method].takes == "replications" else values
    options = {"cycle_starts": range(0, len(values), 7)} if method == "regenerative" else {}
    return desim.analyze(data, method=method, confidence=confidence, **options)


def assert_interval(estimate, value, variance, df):
    expected = stats.t.interval(0.9, df, value, math.sqrt(variance))
    assert (estimate.low, estimate.high) == pytest.approx(expected)


def test_lees_example_9_6():
    waits = np.array([1.051, 6.438, 2.646, 0.805, 1.505, 0.546, 2.281, 2.822, 0.414, 1.307])
    for estimate in (run("iid", waits), run("batch-means", waits, batch_size=1)):
        assert (estimate.value, estimate.half_width) == pytest.approx((1.9815, 1.0324), abs=1e-4)


def test_batch_means():
    means = [VALUES[start : start + 50].mean() for start in range(0, 400, 50)]
    estimate = run("batch-means", batches=8)
    assert_interval(estimate, VALUES.mean(), stats.sem(means) ** 2, 7)
    assert estimate == run("batch-means", batch_size=50)


def test_the_number_of_batches_is_kept_when_it_does_not_divide_the_run():
    estimate = run("batch-means", VALUES[:59])
    assert (estimate.details["batches"], estimate.n) == (20, 59)


def test_overlapping_batch_means():
    n, m = 400, 40
    squares = sum((VALUES[i : i + m].mean() - VALUES.mean()) ** 2 for i in range(n - m + 1))
    variance = m * squares / ((n - m + 1) * (n - m))
    assert_interval(run("overlapping-batch-means", batch_size=m), VALUES.mean(), variance, 13.5)


def test_standardized_time_series():
    areas = [np.cumsum(batch - batch.mean()).sum() for batch in VALUES.reshape(10, 40)]
    variance = 12 * np.sum(np.square(areas)) / ((40**3 - 40) * 10 * 400)
    assert_interval(run("standardized-time-series"), VALUES.mean(), variance, 10)


def test_spectral():
    frequencies, power = signal.periodogram(VALUES, return_onesided=False)
    paired = [each[1:51].reshape(25, 2).mean(axis=1) for each in (frequencies, power)]
    line, covariance = np.polyfit(paired[0], np.log(paired[1]) + 0.270, 2, cov="unscaled")
    spread = 0.645 * covariance[-1, -1]
    found = run("spectral").details
    assert found["standard_error"] ** 2 * 400 == pytest.approx(
        math.exp(line[-1] - spread / 2), rel=1e-3
    )
    assert round(found["df"]) == 7


@pytest.mark.parametrize("method", ["batch-means", "overlapping-batch-means"])
def test_batches_that_are_too_short_draw_a_warning(method):
    with pytest.warns(desim.StatisticalWarning, match="correlated"):
        assert run(method, (VALUES - 1).cumsum(), batch_size=5).notes


WAITS = np.array([4.0, 0, 1, 3, 0, 0, 2, 5, 1, 0, 6, 0, 9])
SUMS, LENGTHS = np.array([4, 0, 8, 6]), np.array([3, 1, 4, 2])


def test_regenerative_uses_the_complete_cycles_between_zeros():
    with pytest.warns(desim.StatisticalWarning, match="Only 4 cycles"):
        estimate = run("regenerative", WAITS)
    (zz, zl), (_, ll) = np.cov(SUMS, LENGTHS)
    assert_interval(estimate, 1.8, (zz - 2 * 1.8 * zl + 1.8**2 * ll) / (2.5**2 * 4), 3)
    assert (estimate.n, estimate.warmup) == (13, 1)


def test_regenerative_doubts_a_queue_that_stops_emptying():
    with pytest.warns(desim.StatisticalWarning, match="last 80% of the run"):
        run("regenerative", np.append(np.tile([0, 1], 50), np.arange(400.0)))


@quietly
def test_the_jackknife_leaves_out_each_cycle_in_turn():
    without = [np.delete(SUMS, i).sum() / np.delete(LENGTHS, i).sum() for i in range(4)]
    pseudo = 4 * 1.8 - 3 * np.array(without)
    estimate = run("regenerative", WAITS, jackknife=True)
    assert_interval(estimate, pseudo.mean(), stats.sem(pseudo) ** 2, 3)


@quietly
def test_cycle_starts_as_positions_or_a_mask():
    expected = run("regenerative", WAITS).value + 1
    for starts in ([1, 4, 5, 9, 11], WAITS == 0):
        assert run("regenerative", WAITS + 1, cycle_starts=starts).value == pytest.approx(expected)
    assert run("regenerative", WAITS, cycle_starts=[0, 5, 13]).value == WAITS.mean()
    assert run("regenerative", WAITS, warmup=2).warmup == 4


@pytest.mark.parametrize("jackknife", [False, True])
def test_regenerative_covers_the_wait_of_a_queue(jackknife):
    rng, hits = np.random.default_rng(1), 0
    for _ in range(400):
        walk = np.append(0, np.cumsum(rng.exponential(0.5, 10_000) - rng.exponential(1, 10_000)))
        estimate = run("regenerative", walk - np.minimum.accumulate(walk), jackknife=jackknife)
        hits += estimate.low <= 0.5 <= estimate.high
    assert hits / 400 == pytest.approx(0.9, abs=3 * math.sqrt(0.09 / 400))


def test_replication_deletion_takes_runs_of_any_lengths():
    runs = [np.array(each) for each in ([9.0, 1, 3], [9.0, 4], [9.0, 5, 6, 7])]
    estimate = run("replication-deletion", runs, warmup=1)
    assert_interval(estimate, 4, stats.sem([2, 4, 6]) ** 2, 2)
    assert (estimate.n, estimate.warmup) == (3, 1)


@pytest.mark.parametrize("method", ["iid", "batch-means", "bss"])
def test_a_warmup_is_cut_and_counted_in_n(method):
    values = np.append(np.full(50, 99.0), VALUES)
    estimate = run(method, values, warmup=50)
    assert (estimate.low, estimate.n, estimate.warmup) == (run(method).low, 450, 50)
    assert run(method, values, warmup="mser").warmup == desim.mser5(values)


@quietly
@pytest.mark.parametrize("method", TEXTBOOK)
@settings(derandomize=True, deadline=None, max_examples=5)
@given(unit=st.sampled_from([-1e-6, 3.0, 1e9]), origin=st.floats(-1e4, 1e4))
def test_the_interval_follows_a_change_of_unit_and_origin(method, unit, origin):
    values = signal.lfilter([1], [1, -0.5], VALUES)
    plain, moved = run_on_any(method, values), run_on_any(method, unit * (values + origin))
    assert moved.value / unit - origin == pytest.approx(plain.value)
    assert moved.half_width / abs(unit) == pytest.approx(plain.half_width, rel=1e-3)


@quietly
@pytest.mark.parametrize("method", TEXTBOOK)
def test_estimates_are_named_ordered_and_valid_json(method):
    narrow, wide = run_on_any(method, VALUES), run_on_any(method, VALUES, 0.99)
    assert wide.low < narrow.low < narrow.value < narrow.high < wide.high
    assert json.loads(json.dumps(wide.to_dict(), allow_nan=False))["method"] == method


@pytest.mark.parametrize("method", TEXTBOOK)
@pytest.mark.parametrize("constant", [0.0, 0.1])
def test_constant_data_give_no_width_and_say_so(method, constant):
    with pytest.warns(desim.StatisticalWarning, match="no variation"):
        estimate = run_on_any(method, np.full(400, constant))
    assert estimate.low == estimate.high == pytest.approx(constant)


@pytest.mark.parametrize("method", TEXTBOOK)
def test_one_value_is_refused(method):
    with pytest.raises(ValueError, match="needs at least"):
        METHODS[method].apply(np.ones(1), 0.9)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("batch-means", {"batches": 4, "batch_size": 100}, "not both"),
        ("batch-means", {"batches": 1}, "batches must be at least 2"),
        ("batch-means", {"batch_size": 300}, "at least 600 observations for batch_size=300"),
        ("batch-means", {"warmup": 400}, "less than the 400 observations"),
        ("batch-means", {"warmup": "welch"}, "or 'mser'"),
        ("batch-means", {"batchs": 4}, "Did you mean 'batches'"),
        ("batch-means", {"jackknife": True}, "set method to 'regenerative'"),
        ("spectral", {"points": 101}, "at least 404"),
        ("regenerative", {}, "at least 2 complete cycles"),
        ("regenerative", {"cycle_starts": [0, 9, 5]}, "got 5 after 9"),
        ("regenerative", {"cycle_starts": [0, 2.5, 9]}, "whole positions"),
        ("regenerative", {"cycle_starts": [0, 9, 401]}, "from 0 to 400"),
        ("regenerative", {"cycle_starts": [True, False]}, "one entry for each"),
        ("regenerative", {"cycle_starts": "zeros"}, "list of positions"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        METHODS[method].apply(VALUES, 0.9, **options)


def test_names_are_looked_up_forgivingly():
    assert method_named("Batch_Means") is METHODS["batch-means"]
    with pytest.raises(ValueError, match="Did you mean 'spectral'"):
        method_named("spectrum")
