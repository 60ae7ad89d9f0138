import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import desim
from desim.estimators.methods import METHODS

LEE = [1.051, 6.438, 2.646, 0.805, 1.505, 0.546, 2.281, 2.822, 0.414, 1.307]
SERIES_METHODS = [name for name, each in METHODS.items() if each.takes == "series"]


def ar1(n, phi=0.8, seed=1):
    return 10 + signal.lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=n))


def long_form(runs):
    steps = [(rep, x) for row in zip(*runs, strict=True) for rep, x in enumerate(row)]
    return pd.DataFrame(steps, columns=["rep", "x"])


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        tuple,
        iter,
        np.array,
        pd.Series,
        pd.DataFrame,
        lambda values: {"wait": values},
        lambda values: np.array(values)[:, np.newaxis],
        lambda values: np.ma.masked_equal([*values, -1], -1),
    ],
)
def test_lees_ten_values_in_any_container(wrap):
    estimate = desim.analyze(wrap(LEE), method="iid", confidence=0.9)
    assert (estimate.value, estimate.half_width) == pytest.approx((1.9815, 1.0324), abs=5e-5)


@pytest.mark.parametrize(("goal", "needed"), [({"absolute": 0.5}, 37), ({"relative": 0.15}, 100)])
def test_a_missed_precision_says_how_much_it_takes(goal, needed):
    with pytest.warns(desim.ConvergenceWarning, match=f"about {needed} "):
        estimate = desim.analyze(LEE, method="iid", confidence=0.9, **goal)
    assert estimate.details["needed"] == needed


def test_auto_projects_the_run_that_theory_calls_for():
    # Var(mean) is 25/n, so ±0.01 takes 1.96² · 25 / 0.01² observations.
    with pytest.warns(desim.ConvergenceWarning):
        estimate = desim.analyze(ar1(100_000), absolute=0.01)
    assert estimate.details["needed"] == pytest.approx(960_400, rel=0.35)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (ar1(300, phi=0.99), {}, "too short or too correlated|Do not trust"),
        (ar1(2000), {"method": "iid"}, "correlated"),
        (np.full(500, 2.5), {}, "no width"),
        (np.random.default_rng(1).normal(size=(400, 2)), {}, "400 replications.*transpose"),
        (pd.Series([1.0, None, 2.0]), {"method": "iid"}, "1 missing cell"),
    ],
)
def test_a_doubt_is_warned_of_once_and_noted(data, options, message):
    with pytest.warns(desim.StatisticalWarning, match=message) as caught:
        estimate = desim.analyze(data, **options)
    assert [str(each.message) for each in caught] == list(estimate.notes)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
@pytest.mark.parametrize("method", SERIES_METHODS)
def test_each_method_takes_a_warmup_and_a_file(method, tmp_path):
    values = np.maximum(ar1(3000) - 9, 0)
    np.savetxt(tmp_path / "run.txt", np.append(np.full(100, 50.0), values))
    found = desim.analyze(tmp_path / "run.txt", method=method, warmup=100)
    expected = desim.analyze(values, method=method)
    assert (found.low, found.high) == pytest.approx((expected.low, expected.high))
    assert (found.n, found.warmup, found.method) == (3100, expected.warmup + 100, method)


@pytest.mark.parametrize("method", ["iid", "replication-deletion"])
def test_replications_as_rows_as_ragged_lists_and_in_long_form(method):
    runs = np.array([ar1(50, seed=seed) for seed in range(5)])
    means = runs[:, 10:].mean(axis=1)
    expected = stats.t.interval(0.95, 4, means.mean(), stats.sem(means))
    ragged = [
        [*run, *[mean] * extra] for extra, (run, mean) in enumerate(zip(runs, means, strict=True))
    ]
    for data, options in [(runs, {}), (ragged, {}), (long_form(runs), {"by": "rep"})]:
        estimate = desim.analyze(data, method=method, warmup=10, **options)
        assert (estimate.low, estimate.high) == pytest.approx(expected)
        assert (estimate.n, estimate.warmup) == (5, 10)


def test_a_row_for_each_replication_is_not_taken_for_a_run():
    values = np.random.default_rng(3).normal(size=60)
    values[:8] += 2
    estimate = desim.analyze(pd.DataFrame({"replication": range(1, 61), "cost": values}))
    assert (estimate.value, estimate.warmup) == (pytest.approx(values.mean()), 0)


@pytest.mark.parametrize(
    ("label", "truth"),
    [("x", 10), ("x:std", 1 / 0.6), ("x:p95", 10 + stats.norm.ppf(0.95) / 0.6)],
)
def test_statistics_of_one_run(label, truth):
    values = ar1(100_000)
    estimate = desim.analyze({"x": values}, column=label, confidence=0.999)
    assert estimate.low < truth < estimate.high < estimate.low + 0.3
    assert desim.analyze(values, column=label.replace("x", "value"), confidence=0.999) == estimate


@pytest.mark.parametrize("method", ["auto", "batch-means", "bss"])
def test_a_level_is_weighted_by_time(method):
    # On for a mean time of 3 and off for 1, so on for three quarters of the time.
    on = np.arange(20_000) % 2
    spans = np.random.default_rng(2).exponential(1 + 2 * on)
    frame = {"t": 1000 + np.cumsum(spans) - spans, "on": on}
    estimate = desim.analyze(frame, time="t", method=method, confidence=0.999)
    assert estimate.low < 0.75 < estimate.high < estimate.low + 0.04


def test_a_levels_warmup_is_found_across_replications():
    rng = np.random.default_rng(6)
    times = np.tile(np.arange(1000.0), 6)
    level = 5 + 40 * (times < 200) + rng.normal(size=6000)
    frame = {"rep": np.repeat(range(6), 1000), "t": times, "x": level}
    estimate = desim.analyze(frame, by="rep", time="t", method="replication-deletion")
    assert 199 < estimate.warmup < 300
    assert estimate.value == pytest.approx(5, abs=4 / math.sqrt(4000))


def test_cycles_may_be_marked_in_a_column():
    values, marks = ar1(400), np.arange(400) % 8 == 0
    by_name = desim.analyze(
        {"x": values, "idle": marks}, column="x", method="regenerative", cycle_starts="idle"
    )
    assert by_name == desim.analyze(values, method="regenerative", cycle_starts=marks)


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
def test_procrustes_takes_several_columns():
    first, second = (np.array([ar1(100, seed=k + seed) for seed in range(3)]) for k in (0, 5))
    frame = long_form(first).assign(y=long_form(second).x)
    found = desim.analyze(frame, column=["x", "y"], by="rep", method="procrustes")
    assert found == desim.analyze(np.stack([first, second], axis=2), method="procrustes")
    assert found.details["outputs"][1]["value"] == pytest.approx(second.mean())


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ([1, math.nan, 2], {}, ValueError, "item 1 is nan"),
        ([[1, 2], [3, math.inf]], {}, ValueError, r"data\[1\].*item 1 is inf"),
        ([1, None, 2], {}, TypeError, "item 1 is None"),
        (["1", "2"], {}, TypeError, "real numbers"),
        ([1j, 2j], {}, TypeError, "real numbers"),
        ([1, [2, 3]], {}, ValueError, "sequence"),
        ([], {}, ValueError, "sequence of numbers"),
        ([1.0], {}, ValueError, "at least 2"),
        (None, {}, TypeError, "data must be"),
        ({1.0, 2.0}, {}, TypeError, "data must be"),
        (len, {}, TypeError, "desim.replicate"),
        (LEE, {"method": "bach-means"}, ValueError, "Did you mean 'batch-means'"),
        (LEE, {"confidence": 95}, ValueError, "give 0.95"),
        (LEE, {"batches": 5}, TypeError, "set method to 'batch-means'"),
        (LEE, {"colum": "x"}, TypeError, "Did you mean 'column'"),
        (LEE, {"column": ["a", "b"]}, TypeError, "one column"),
        (LEE, {"column": "value:p95", "method": "iid"}, ValueError, "use method 'auto'"),
        (LEE, {"warmup": -1}, ValueError, "warmup"),
        (LEE, {"warmup": 10}, ValueError, "less than the 10"),
        (LEE, {"header": 0}, TypeError, "skip_rows"),
        (LEE, {"separator": ";"}, ValueError, "for files"),
        (LEE, {"method": "procrustes"}, ValueError, "several replications"),
        ([LEE, LEE], {"method": "bss"}, ValueError, "one long run"),
        (np.ones((2, 3, 4)), {}, ValueError, "Only 'procrustes'"),
    ],
)
def test_bad_input(data, options, error, message):
    with pytest.raises(error, match=message):
        desim.analyze(data, **options)


def test_an_endless_iterable_is_refused(monkeypatch):
    monkeypatch.setattr("desim.tables.loading.MAX_DRAINED", 100)
    with pytest.raises(ValueError, match="steady_state"):
        desim.analyze(itertools.count())


def test_both_t_intervals_on_replications_need_the_same_count():
    runs = np.random.default_rng(1).normal(10, 1, size=(8, 30))
    std = runs.mean(axis=1).std(ddof=1)
    least = next(n for n in range(8, 99) if stats.t.ppf(0.975, n - 1) * std / n**0.5 <= 0.05)
    for method in ("iid", "replication-deletion"):
        with pytest.warns(desim.ConvergenceWarning):
            estimate = desim.analyze(runs, method=method, absolute=0.05, warmup=0)
        assert estimate.details["needed"] == least == 25


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((400,), {"method": "auto"}),
        ((400,), {"method": "batch-means"}),
        ((400,), {"method": "regenerative", "cycle_starts": range(0, 400, 5)}),
        ((4, 100), {"method": "auto"}),
        ((4, 100), {"method": "replication-deletion"}),
        ((4, 100), {"method": "procrustes"}),
    ],
)
def test_a_warm_up_that_is_not_over_is_raised_once_and_noted(shape, options):
    rising = np.arange(shape[-1]) + np.random.default_rng(1).normal(size=shape)
    with pytest.warns(desim.StatisticalWarning) as raised:
        estimate = desim.analyze(rising, warmup="mser", **options)
    assert [str(each.message) for each in raised] == list(estimate.notes)
    assert sum("half of the run" in note for note in estimate.notes) == 1


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning", "ignore::desim.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "whole"),
    [
        ({"column": "x"}, np.mean),
        ({"column": "x", "period": 10}, np.mean),
        ({"column": "x", "time": "t", "until": 2000}, np.mean),
        ({"column": "x", "time": "t", "until": 2000, "period": 10}, np.mean),
        ({"column": "x:std"}, np.std),
        ({"column": "x:p95"}, lambda values: np.quantile(values, 0.95)),
    ],
)
def test_a_warmup_of_zero_cuts_nothing(options, whole):
    values = ar1(2000) + np.maximum(300 - np.arange(2000), 0)
    table = {"t": np.arange(2000), "x": values}
    assert desim.analyze(table, **options).warmup > 0
    found = desim.analyze(table, warmup=0, **options)
    assert (found.warmup, found.value) == (0, pytest.approx(whole(values), rel=0.01))
    assert found.low < found.value < found.high
