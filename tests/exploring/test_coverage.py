import functools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim.estimators.t_interval import student
from desim.studies.coverage.result import binomial_interval


def t_interval(seed):
    return student(np.random.default_rng(seed).normal(3, 2, 10), 0.9)


def normal(seed):
    return np.random.default_rng(seed).normal(3, 2)


def pair(seed):
    first, second = np.random.default_rng(seed).normal(size=2)
    return {"a": 3 + first, "b": second - 1}


def test_an_exact_interval_covers_as_promised():
    trials = 3000
    result = desim.coverage(t_interval, truth=3, trials=trials, seed=1)
    found = result["value"]
    assert result.converged
    assert found.n == trials
    assert found.value == pytest.approx(0.9, abs=4 * math.sqrt(0.09 / trials))
    details = found.details
    assert (details["nominal"], details["mean_n"], details["std_n"]) == (0.9, 10, 0)
    assert details["bias_standard_error"] == pytest.approx(2 / math.sqrt(10 * trials), rel=0.06)
    assert abs(details["bias"]) < 4 * details["bias_standard_error"]
    half_width = stats.chi(9, scale=stats.t.ppf(0.95, 9) * 2 / math.sqrt(9 * 10))
    error = half_width.std() / math.sqrt(trials)
    assert details["mean_half_width"] == pytest.approx(half_width.mean(), abs=4 * error)
    assert details["std_half_width"] == pytest.approx(half_width.std(), abs=4 * error)
    assert found.value + details["too_low"] + details["too_high"] == pytest.approx(1)


def test_a_wrong_truth_shows_as_bias_and_missed_coverage():
    result = desim.coverage(t_interval, truth={"mean": 4}, trials=300, seed=1)
    details = result["mean"].details
    assert details["bias"] == pytest.approx(-1, abs=4 * details["bias_standard_error"])
    assert details["too_low"] > details["too_high"]
    assert "less than the 90% promised" in " ".join(str(result).split())


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(1, 5000), st.floats(0, 1), st.sampled_from([0.9, 0.95, 0.99]))
def test_the_binomial_interval_is_scipys(count, share, confidence):
    hits = round(share * count)
    expected = stats.binomtest(hits, count).proportion_ci(confidence)
    found = binomial_interval(hits, count, confidence)
    assert (found.low, found.high) == pytest.approx(tuple(expected), abs=1e-8)


def test_joint_coverage_of_independent_outputs_is_the_product():
    study = functools.partial(desim.replicate, pair, replications=5, confidence=0.7)
    result = desim.coverage(study, truth={"a": 3, "b": -1}, trials=400, seed=2)
    product = result["a"].value * result["b"].value
    assert result.joint.value == pytest.approx(product, abs=4 * 0.21 / math.sqrt(400))
    assert result.joint.value == result.trials.groupby("trial")["covered"].all().mean()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["joint"]["n"] == 400
    assert {"value", "bias", "mean_n"} <= set(result.to_frame().columns)


def test_trials_that_stop_short_are_misses_with_one_warning():
    study = functools.partial(desim.replicate, normal, relative=0.001, max_replications=20)
    with pytest.warns(desim.StatisticalWarning, match="10 of 10 trials") as raised:
        result = desim.coverage(study, truth=3, trials=10, seed=1)
    assert len(raised) == 1
    assert (result["value"].value, result.not_converged, result.converged) == (0, 1, True)
    assert "did not converge" in result.warnings[0]


def test_the_truth_defaults_to_the_models_own():
    study = functools.partial(
        desim.steady_state, desim.models.mm1(arrival_rate=0.5), outputs=["wait"], relative=0.2
    )
    assert desim.coverage(study, trials=3, seed=1)["wait"].details["truth"] == pytest.approx(1)


def test_seeds_are_distinct_and_repeat_their_trials():
    trials = desim.coverage(t_interval, truth=3, trials=500, seed=2**40).trials
    assert trials["seed"].is_unique
    assert trials["seed"].between(0, 2**32 - 1).all()
    assert t_interval(int(trials["seed"][7])).value == trials["value"][7]


def test_workers_do_not_change_the_answer():
    alone, shared = (
        desim.coverage(lambda s: t_interval(s), truth=3, trials=60, seed=1, workers=count)
        for count in (1, 2)
    )
    assert alone.trials.equals(shared.trials)


def test_ctrl_c_inside_a_trial_keeps_the_finished_ones():
    calls = iter(range(1000))

    def source(seed):
        if next(calls) == 5 * 7 + 3:
            raise KeyboardInterrupt
        return normal(seed)

    study = functools.partial(desim.replicate, source, replications=5)
    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.coverage(study, truth=3, trials=100, seed=1)
    assert (result.converged, result["value"].n, result.not_converged) == (False, 7, 0)


def test_ctrl_c_before_any_trial_still_gives_a_result():
    def study(seed):
        raise KeyboardInterrupt

    with pytest.warns(desim.ConvergenceWarning):
        result = desim.coverage(study, truth=3)
    assert "No trial gave an estimate" in str(result)
    assert result.to_frame().empty


def test_a_study_that_ignores_its_seed_is_pointed_out():
    result = desim.coverage(lambda seed: t_interval(1), truth=3, trials=5)
    assert "ignore its seed" in result.warnings[0]


def test_a_failing_trial_names_its_seed():
    with pytest.raises(desim.ModelError, match=r"trial 0, called with seed \d+.*ZeroDivision"):
        desim.coverage(lambda seed: 1 / 0, truth=3)


TWO_OUTPUTS = functools.partial(desim.coverage, lambda s: {"a": t_interval(s), "b": t_interval(s)})


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: desim.coverage(3, truth=3), TypeError, "function of a seed"),
        (lambda: desim.coverage(desim.models.mm1(), truth=3), TypeError, "the model mm1"),
        (lambda: desim.coverage(lambda: 1, truth=3), TypeError, "must take a seed"),
        (lambda: desim.coverage(desim.replicate, truth=3), TypeError, "also needs 'source'"),
        (lambda: desim.coverage(normal, truth=3), TypeError, "Result or an Estimate"),
        (lambda: desim.coverage(t_interval), ValueError, "does not know the true value"),
        (lambda: desim.coverage(t_interval, truth=math.nan), ValueError, "truth must be"),
        (lambda: desim.coverage(t_interval, truth={}), ValueError, "truth is empty"),
        (lambda: desim.coverage(t_interval, truth=3, trials=0), ValueError, "trials"),
        (lambda: TWO_OUTPUTS(truth=3), ValueError, "truth is one number"),
        (lambda: TWO_OUTPUTS(truth={"A": 3}), ValueError, "Did you mean 'a'"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
