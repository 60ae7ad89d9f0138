import itertools
import json
import math
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim.sources.functions import replication_seed

# Section 4 of Lee, "Simulation output data analysis techniques".
LEE = [1.051, 6.438, 2.646, 0.805, 1.505, 0.546, 2.281, 2.822, 0.414, 1.307]


def replaying(values):
    remaining = iter(values)
    return lambda seed: next(remaining)


def normal(seed, mean=10.0):
    return np.random.default_rng(seed).normal(mean, 2)


def test_fixed_count_gives_lees_interval():
    estimate = desim.replicate(replaying(LEE), replications=10, confidence=0.9)["value"]
    assert (estimate.value, estimate.half_width) == pytest.approx((1.9815, 1.0324), abs=1e-4)


@pytest.mark.parametrize(("goal", "total"), [({"absolute": 0.5}, 37), ({"relative": 0.15}, 100)])
@pytest.mark.filterwarnings("ignore:.*strongly skewed")
def test_two_stages_run_lees_totals(goal, total):
    source = replaying([*LEE, *[2.0] * 200])
    result = desim.replicate(source, rule="two-stage", initial=10, confidence=0.9, **goal)
    assert (result["value"].n, result.converged) == (total, True)


def test_two_stages_that_miss_do_not_look_like_success():
    source = replaying([*LEE, *[-20.0, 24.0] * 50])
    with pytest.warns(desim.ConvergenceWarning, match="do not guarantee"):
        result = desim.replicate(source, rule="two-stage", absolute=0.5, confidence=0.9)
    assert (result["value"].n, result.converged) == (37, False)


def test_textbook_sequential_rule_stops_at_the_first_narrow_interval():
    values = np.random.default_rng(1).normal(5, 2, 2000)
    expected = next(
        n
        for n in itertools.count(10)
        if stats.t.ppf(0.975, n - 1) * stats.sem(values[:n]) <= 0.05 * values[:n].mean()
    )
    assert desim.replicate(replaying(values), rule="sequential")["value"].n == expected


def test_every_output_reaches_the_precision_with_bonferroni_levels():
    def both(seed):
        return pd.Series({"a": normal(seed), "b": normal(seed + 1, mean=-3)})

    result = desim.replicate(both, relative=0.04, simultaneous=True, seed=1)
    assert list(result) == ["a", "b"]
    for estimate in result.values():
        assert estimate.confidence == pytest.approx(0.975)
        assert estimate.half_width <= 0.04 * abs(estimate.value)
    assert result.to_frame().loc["b", "low"] == result["b"].low


def test_either_precision_is_enough():
    result = desim.replicate(normal, relative=0.0001, absolute=0.2, seed=1)
    assert result.converged
    assert 0.15 < result["value"].half_width <= 0.2


def test_a_drawn_seed_repeats_the_study():
    first = desim.replicate(normal)
    assert desim.replicate(normal, seed=first.seed).to_dict() == first.to_dict()


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 2**63 - 1))
def test_function_seeds_never_repeat(key):
    seeds = replication_seed(np.uint64(key), np.arange(300_000, dtype=np.uint64))
    assert seeds.max() < 2**32
    assert len(np.unique(seeds)) == len(seeds)


@pytest.mark.parametrize("constant", [0.1, 0.0])
def test_a_constant_finishes_and_says_what_it_could_have_missed(constant):
    with pytest.warns(desim.StatisticalWarning, match="could have been missed"):
        result = desim.replicate(lambda seed: constant)
    assert result.converged
    assert (result["value"].low, result["value"].high) == (constant, constant)


def test_a_start_without_variation_is_not_taken_for_a_constant():
    source = replaying(itertools.chain([1.0] * 200, itertools.cycle([1.0] * 19 + [21.0])))
    assert desim.replicate(source, relative=0.1)["value"].value == pytest.approx(2, abs=0.2)


def test_relative_precision_on_a_zero_mean_names_the_remedy():
    with pytest.warns(desim.ConvergenceWarning, match="absolute="):
        result = desim.replicate(replaying(itertools.cycle([-1.0, 1.0])))
    assert not result.converged
    assert result["value"].n < 10_000


@pytest.mark.parametrize("budget", [{"max_replications": 100}, {"max_seconds": 1e-9}])
def test_budgets_return_what_there_is(budget):
    with pytest.warns(desim.ConvergenceWarning, match=next(iter(budget))):
        result = desim.replicate(normal, relative=1e-4, seed=1, **budget)
    assert not result.converged
    assert 0 < result["value"].n <= 100
    assert "Not converged" in str(result)


@pytest.mark.parametrize("finished", [0, 1, 75])
def test_ctrl_c_returns_the_finished_replications(finished):
    calls = itertools.count()

    def source(seed):
        if next(calls) == finished:
            raise KeyboardInterrupt
        return normal(seed)

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.replicate(source, relative=1e-3, seed=1)
    assert not result.converged
    assert [each.n for each in result.values()] == [finished] * bool(finished)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_failure_shows_the_users_line_and_the_seed_that_repeats_it():
    seeds = []

    def fragile(seed):
        seeds.append(seed)
        return 1 / (4 - len(seeds))

    with pytest.raises(desim.ModelError, match=r"1 / \(4 - len") as caught:
        desim.replicate(fragile, seed=9)
    assert (caught.value.seed, caught.value.replication) == (9, 3)
    assert str(seeds[-1]) in str(caught.value)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize("returned", [math.nan, math.inf, None, "3", [1, 2], {"a": "x"}])
def test_unusable_outputs_are_refused(returned):
    with pytest.raises(desim.ModelError, match="replication 0"):
        desim.replicate(lambda seed: returned)


def test_a_misspelt_output_is_caught_early_with_the_nearest_name():
    seeds = []
    with pytest.raises(ValueError, match=r"Did you mean 'counter\.wait'"):
        desim.replicate(lambda seed: seeds.append(seed) or {"counter.wait": 1}, outputs=["wiat"])
    assert len(seeds) <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relative": 5}, "give 0.05"),
        ({"relative": math.nan}, "relative"),
        ({"absolute": 0}, "absolute"),
        ({"confidence": 95}, "give 0.95"),
        ({"confidence": 0.05}, "0.95"),
        ({"rule": "sequental"}, "Did you mean 'sequential'"),
        ({"replications": 0}, "at least 1"),
        ({"replications": 10, "relative": 0.1}, "fixes the count"),
        ({"seed": -1}, "seed"),
        ({"until": 10}, "plain function"),
        ({"until": 10, "warmup": 10}, "less than until"),
        ({"warmup": "auto"}, "needs until"),
        ({"antithetic": True}, "plain function"),
        ({"outputs": []}, "empty"),
        ({"outputs": "value:p100"}, "between 0 and 100"),
        ({"outputs": "value:std", "rule": "two-stage"}, "for means"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(options, message):
    with pytest.raises(ValueError, match=message):
        desim.replicate(lambda seed: pytest.fail("it ran"), **options)


@desim.model
def draws(env, shift: float = 0.0):
    """Uniform draws whose mean falls from `shift` + 1.5 toward 1.5."""
    noise, tally = env.stream("noise").uniform(1, 2), env.tally("x")
    while True:
        tally.record(noise() + shift * math.exp(-env.now / 10))
        yield env.timeout(1)


def test_antithetic_pairs_cancel_a_linear_output():
    estimate = desim.replicate(draws, until=5, replications=20, antithetic=True, seed=1)["x"]
    assert estimate.n == 20
    assert (estimate.low, estimate.high) == pytest.approx((1.5, 1.5))


def test_a_pilot_cuts_enough_that_the_remaining_bias_is_negligible():
    estimate = desim.replicate(draws(shift=20), until=400, warmup="auto", seed=1)["x"]
    bias = 20 * 10 * math.exp(-estimate.warmup / 10) / (400 - estimate.warmup)
    assert bias < estimate.half_width / 10
    assert estimate.warmup <= 200


def test_a_pilot_warns_when_replications_are_too_short_to_settle():
    with pytest.warns(desim.StatisticalWarning, match="longer until"):
        desim.replicate(draws(shift=20), until=30, warmup="auto", replications=5, seed=1)


def test_a_fixed_count_too_small_for_a_percentile_says_so():
    with pytest.warns(desim.StatisticalWarning, match="too few values beyond the percentile"):
        result = desim.replicate(normal, outputs="value:p95", replications=10, seed=1)
    assert result["value:p95"].high == math.inf


def test_a_seed_argument_may_have_a_default_and_another_usual_name():
    named = desim.replicate(lambda random_state=None: normal(random_state), seed=1)
    assert named["value"] == desim.replicate(normal, seed=1)["value"]


@desim.model
def quitting(env):
    yield env.timeout(1)
    sys.exit(4)


@pytest.mark.parametrize("source", [quitting, lambda seed: sys.exit(4)])
def test_a_model_that_exits_is_a_failure_with_its_seed(source):
    with pytest.raises(desim.ModelError, match=r"seed 1, replication 0.*exit\(4\)"):
        desim.replicate(source, seed=1)
