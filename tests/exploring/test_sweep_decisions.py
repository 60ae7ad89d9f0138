"""A sweep's limits, names and skipped points, and how they read."""

import random

import pandas as pd
import pytest

import desim


def level(seed, mean=0.0):
    if mean < 0:
        raise ValueError("mean must not be negative.")
    return {"y": mean + random.Random(seed).uniform(-1, 1)}


@desim.model
def desk(env, gap=2.0, fails_at=None):
    assert gap > 0, "The gap must be positive."
    clerk, wait = env.resource("clerk"), env.tally("wait")
    draw = env.stream("gap").exponential(gap)

    def customer():
        came = env.now
        with clerk.request() as turn:
            yield turn
            wait.record(env.now - came)
            yield env.timeout(1)

    while fails_at is None or env.now < fails_at:
        env.process(customer())
        yield env.timeout(draw())
    raise ValueError("A bug.")


PLANS = {"=low": {"mean": 1}, "bad": {"mean": -1}, "edge": {"mean": 5}, "<b>high": {"mean": 9}}


def test_each_scenario_is_held_against_the_limits(tmp_path):
    result = desim.sweep(level, PLANS, subject_to="0 <= y <= 5", replications=50, seed=1)
    standings = {"=low": "pass", "edge": "too close to tell", "<b>high": "fail"}
    assert {x["scenario"]: x["limits"] for x in result.to_dict()["points"]} == standings
    written = pd.read_csv(result.to_csv(tmp_path / "plans.csv"))
    assert list(written.iloc[0, :4]) == ["'=low", "pass", 1, "y"]
    assert result.skipped == {"bad": "mean must not be negative."}
    assert (result.converged, result.warnings) == (True, ())
    assert result.at("edge") == result.at(mean=5) == {"y": result["y[edge]"]}
    with pytest.raises(KeyError, match="Did you mean 'edge'"):
        result.at("egde")
    printed = " ".join(str(result).split())
    assert "1 of 3 scenarios that ran meets the limits: =low. Too close to tell: edge." in printed
    assert "absolute={'y': 0.05}" in printed
    page = result.report(tmp_path / "plans.html").read_text(encoding="utf-8")
    assert "<b>high" not in page
    assert "skipped: mean must not be negative." in page


def test_if_none_passes_it_names_the_nearest():
    result = desim.sweep(level, {"mean": [9, 7, 8]}, subject_to="y < 5", seed=1)
    assert "No scenario meets the limit. The nearest is mean=7." in str(result)


def test_an_output_near_zero_needs_no_more_precision_than_its_limit():
    result = desim.sweep(level, {"mean": [0]}, subject_to="y <= 5", max_replications=100, seed=1)
    assert result.converged


def test_a_skipped_point_leaves_the_others_their_random_numbers():
    def last(first):
        grid = {"mean": [first, 5]}
        return desim.sweep(level, grid, streams="independent", replications=9, seed=1).at(mean=5)

    assert last(-1) == last(1)


@pytest.mark.parametrize("options", [{}, {"until": 50}, {"until": 50, "warmup": "auto"}])
def test_a_model_may_refuse_a_point_as_it_starts(options):
    result = desim.sweep(desk, {"gap": [0, 9]}, outputs="wait", absolute=1, seed=1, **options)
    assert result.skipped["gap=0"].startswith("The gap must be positive.")
    assert list(result) == ["wait[gap=9]"]


@pytest.mark.parametrize("options", [{}, {"until": 50}])
def test_a_later_error_is_a_fault(options):
    with pytest.raises(desim.ModelError, match=r"At fails_at=9: .*A bug"):
        desim.sweep(desk, {"fails_at": [None, 9]}, outputs="wait", absolute=1, **options)


def test_a_queue_that_grows_without_end_is_soon_skipped():
    result = desim.sweep(desk, {"gap": [0.2, 2]}, outputs="wait", absolute=1, seed=1)
    assert result.converged
    assert "'clerk.queue' grew steadily" in result.skipped["gap=0.2"]


def test_a_large_sweep_stays_readable_and_warns_once():
    def constant(seed, a):
        return {f"y{each}": a for each in range(12)}

    with pytest.warns(desim.StatisticalWarning, match="no width.*also holds for 'y1'") as caught:
        result = desim.sweep(constant, {"a": range(201)}, replications=2, verify=False)
    assert len(caught) == 1
    assert max(map(len, str(result).splitlines())) <= 112
    assert "shows 200 of the 201" in str(result)
    assert all(f" y{each}" in str(result) for each in range(12))
    assert len(result.to_frame()) == 201 * 12


def test_the_call_in_the_report_repeats_the_sweep():
    result = desim.sweep(level, PLANS, where=lambda mean: mean > 1, subject_to="y<7", seed=1)
    assert eval(result._document.call).to_dict() == result.to_dict()
