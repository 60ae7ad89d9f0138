import functools
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import desim


def cost(seed, scale=1.0, shift=0.0):
    noise = np.random.default_rng(seed).exponential()
    return {"cost": shift + scale * noise, "noise": noise}


@desim.model
def ticker(env, mean: float = 1.0, count: int | None = None):
    draw, size = env.stream("size").uniform(mean / 2, 3 * mean / 2), env.tally("size")
    while count is None or env.now < count:
        size.record(draw())
        yield env.timeout(1)


GRID = {"scale": [1, 2], "shift": [0, 30]}


@pytest.mark.parametrize("options", [{"relative": 0.1}, {"relative": 0.2, "rule": "sequential"}])
def test_each_point_is_what_replicate_gives(options):
    result = desim.sweep(cost, GRID, outputs="cost", seed=1, **options)
    assert result.converged
    for scale in GRID["scale"]:
        for shift in GRID["shift"]:
            source = functools.partial(cost, scale=scale, shift=shift)
            alone = desim.replicate(source, outputs="cost", seed=1, **options)
            assert result.at(scale=scale, shift=shift) == dict(alone)
    assert result["cost[scale=1, shift=0]"].n > result["cost[scale=1, shift=30]"].n


def test_streams_are_common_unless_told_otherwise():
    def noises(**options):
        frame = desim.sweep(cost, GRID, replications=5, seed=1, **options).to_frame()
        return frame.query("output == 'noise'")["value"].nunique()

    assert (noises(), noises(streams="independent")) == (1, 4)


def test_the_table_is_tidy_and_its_csv_holds_no_formula(tmp_path):
    grid = {"n": np.arange(1, 4) * 0.1, "policy": ["=1+1", "plain"]}
    result = desim.sweep(lambda seed, n, policy: n + len(policy), grid, replications=2)
    frame = result.to_frame()
    assert list(frame.columns[:4]) == ["parameter_n", "policy", "output", "value"]
    assert list(frame["value"]) == pytest.approx([4.1, 5.1, 4.2, 5.2, 4.3, 5.3])
    assert result.at(n=0.3, policy="plain")["value"].value == pytest.approx(5.3)
    written = pd.read_csv(result.to_csv(tmp_path / "sweep.csv"))
    assert list(written["policy"][:2]) == ["'=1+1", "plain"]
    assert len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["points"]) == 6


def test_a_point_is_looked_up_by_all_its_values():
    result = desim.sweep(cost, GRID, replications=2)
    with pytest.raises(TypeError, match="value for shift"):
        result.at(scale=1)
    with pytest.raises(KeyError, match="has 1, 2"):
        result.at(scale=3, shift=0)


def test_a_queue_that_never_ends_is_swept_in_steady_state():
    rates = [0.3, 0.5, 0.7]
    result = desim.sweep(desim.models.mm1, {"arrival_rate": rates}, outputs="wait", seed=1)
    for rate in rates:
        found = result.at(arrival_rate=rate)["wait"]
        assert found.value == pytest.approx(rate / (1 - rate), abs=2 * found.half_width)
        assert found.half_width <= 0.05 * found.value
    alone = desim.steady_state(desim.models.mm1(arrival_rate=0.7), outputs="wait", seed=1)
    assert result.at(arrival_rate=0.7)["wait"].low == alone["wait"].low


@pytest.mark.parametrize(
    ("model", "options", "is_steady"),
    [
        (ticker, {}, True),
        (ticker, {"until": 20, "warmup": 5}, False),
        (ticker(count=20), {}, False),
        (desim.models.ar, {}, True),
    ],
)
def test_the_study_is_chosen_by_whether_the_model_ends(model, options, is_steady):
    result = desim.sweep(model, {"mean": [10.0]}, seed=1, **options)
    assert result.converged
    assert ("long run" in str(result)) == is_steady


def test_a_function_that_yields_is_swept_in_steady_state():
    def stream(seed, mean):
        random = np.random.default_rng(seed)
        while True:
            yield random.normal(mean, 1, 1000)

    result = desim.sweep(stream, {"mean": [5, 7]}, seed=1)
    assert result["value[mean=7]"].value - result["value[mean=5]"].value == pytest.approx(2)


def test_simultaneous_intervals_share_the_confidence_over_points_and_outputs():
    result = desim.sweep(cost, GRID, replications=3, simultaneous=True, confidence=0.92)
    assert [each.confidence for each in result.values()] == pytest.approx([0.99] * 8)


def test_one_hopeless_point_does_not_cost_the_others():
    def level(seed, mean):
        return np.random.default_rng(seed).normal(mean)

    with pytest.warns(desim.ConvergenceWarning, match="1 of 2 points.*At mean=0") as caught:
        result = desim.sweep(level, {"mean": [0, 10]}, max_replications=200, seed=1)
    assert len(caught) == 1
    assert list(result.to_frame()[["n", "converged"]].itertuples(False)) == [
        (200, False),
        (60, True),
    ]


def test_a_time_budget_leaves_an_estimate_at_every_point():
    def slow(seed, scale):
        time.sleep(0.001)
        return cost(seed, scale)

    with pytest.warns(desim.ConvergenceWarning, match="max_seconds"):
        result = desim.sweep(slow, {"scale": [1, 2, 3]}, relative=0.001, max_seconds=1, seed=1)
    assert len(result) == 6
    assert not result.converged


def test_ctrl_c_in_steady_state_keeps_the_finished_points():
    def stream(seed, mean):
        yield np.random.default_rng(seed).normal(mean, 1, 1000 if mean == 6 else 10**5)
        raise KeyboardInterrupt

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.sweep(stream, {"mean": [5, 6, 7]}, seed=1)
    assert list(result) == ["value[mean=5]"]


def test_where_it_runs_does_not_change_the_answer(tmp_path):
    study = functools.partial(desim.sweep, ticker, {"mean": [1, 2]}, streams="independent")
    with ThreadPoolExecutor(2) as executor:
        steady = study(seed=1, study="steady_state", executor=executor)
    assert steady.to_frame().equals(study(seed=1, study="steady_state").to_frame())
    stored = study(until=3, relative=0.03, workers=2, store=tmp_path / "s.db")
    assert dict(stored) == dict(study(until=3, relative=0.03, seed=stored.seed))
    assert dict(stored) == dict(study(until=3, relative=0.03, store=tmp_path / "s.db"))


def test_a_failure_names_its_point():
    with pytest.raises(desim.ModelError, match=r"At x=0: .*seed 1.*ZeroDivisionError"):
        desim.sweep(lambda seed, x: 1 / x, {"x": [1, 0]}, seed=1)


def test_an_overloaded_point_is_listed_and_skipped(recwarn):
    result = desim.sweep(desim.models.mm1, {"arrival_rate": [1.2, 0.3]}, outputs="wait", seed=1)
    assert (result.converged, result.warnings, len(recwarn)) == (True, (), 0)
    assert list(result) == ["wait[arrival_rate=0.3]"]
    assert result.skipped["arrival_rate=1.2"].startswith("mm1 is overloaded")
    assert result.to_dict()["skipped"] == result.skipped
    assert "skipped: mm1 is overloaded" in str(result)
    with pytest.raises(KeyError, match="was skipped: mm1 is overloaded"):
        result.at(arrival_rate=1.2)
    with pytest.raises(ValueError, match=r"^At arrival_rate=1\.2: mm1 is overloaded"):
        desim.sweep(desim.models.mm1, {"arrival_rate": [1.2, 1.5]})


def never(seed, size=1):
    raise AssertionError("Bad input must be refused before anything runs.")


@pytest.mark.parametrize(
    ("grid", "options", "error", "message"),
    [
        ({}, {}, ValueError, "grid is empty"),
        ([1, 2], {}, TypeError, "grid must map"),
        ({"size": range(5, 1)}, {}, ValueError, "range of 'size' is empty"),
        ({"size": 3}, {}, TypeError, "'size' must be a list"),
        ({"size": "abc"}, {}, TypeError, "'size' must be a list"),
        ({"size": [1, 1.0]}, {}, ValueError, "1 twice"),
        ({"size": [float("nan")]}, {}, ValueError, "NaN"),
        ({"size": range(10**12)}, {}, ValueError, "more than"),
        ({"sise": [1]}, {}, TypeError, "Did you mean 'size'"),
        ({"size": [1]}, {"study": "steady"}, ValueError, "Did you mean 'steady_state'"),
        ({"size": [1]}, {"study": "steady_state"}, TypeError, "no steady state"),
        ({"size": [1]}, {"study": "steady_state", "until": 5}, ValueError, "until=5 is for"),
        ({"size": [1]}, {"study": "replicate", "max_observations": 9}, ValueError, "steady state"),
        ({"size": [1]}, {"relative": 5}, ValueError, "relative"),
        ({"size": [1]}, {"streams": "same"}, ValueError, "streams"),
    ],
)
def test_bad_input_is_refused_by_name(grid, options, error, message):
    with pytest.raises(error, match=message):
        desim.sweep(never, grid, **options)


def test_a_model_with_no_long_run_is_replicated():
    result = desim.sweep(desim.models.reliability, {"scale": [1, 2]}, relative=0.2, seed=1)
    assert result.at(scale=2)["lifetime"].value == 2 * result.at(scale=1)["lifetime"].value


@pytest.mark.filterwarnings("ignore::desim.ConvergenceWarning")
def test_each_point_has_its_own_two_stages():
    def noisy(seed, spread=1.0):
        return np.random.default_rng(seed).normal(10, spread)

    rule = {"rule": "two-stage", "absolute": 0.3, "seed": 1}
    result = desim.sweep(noisy, {"spread": [1.0, 3.0]}, **rule)
    for spread in (1.0, 3.0):
        alone = desim.replicate(functools.partial(noisy, spread=spread), **rule)
        assert result.at(spread=spread)["value"] == alone["value"]
