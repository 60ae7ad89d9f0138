"""Means over all observations, ratios of means, and replications that lack a value."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim.estimators.ratios import linearized

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning")


@desim.model
def surgery(env, least: int = 1, most: int = 5, minutes: float = 1.0):
    """Patients come together and are seen in turn, so the k-th waits k − 1 consultations."""
    wait = env.tally("wait", percentiles=[90])
    count = env.stream("patients").discrete(list(range(least, most + 1)))()
    env.counter("patients").add(count)
    for place in range(count):
        wait.record(place * minutes)
        if place >= 3:
            env.counter("late").add()  # Many days never make this counter.
    yield env.timeout(1)


def pooled(least=1, most=5):
    counts = np.arange(least, most + 1)
    return (counts * (counts - 1) / 2).sum() / counts.sum()


def assert_near(estimate, truth):
    assert abs(estimate.value - truth) <= 2 * estimate.half_width  # About 4 standard errors.


def text(result):
    return " ".join(str(result).split())


def test_the_two_means_and_a_ratio():
    outputs = ["wait", "wait:pooled", "late/patients", "late"]
    result = desim.replicate(surgery(), outputs=outputs, relative=0.04, seed=1)
    for label, truth in zip(outputs, [1.0, pooled(), 3 / 15, 3 / 5], strict=True):
        assert_near(result[label], truth)
    assert "ask for 'wait:pooled'" not in text(result)


def test_the_result_says_when_the_two_means_differ():
    result = desim.replicate(surgery(), outputs="wait", seed=1)
    assert "Over all observations the mean is 1.3" in text(result)
    assert "ask for 'wait:pooled'" in result.to_dict()["remarks"][0]
    assert "pooled" not in text(desim.replicate(desim.models.mm1(customers=20), seed=1))


def test_a_day_with_no_observation_gives_the_pooled_mean():
    result = desim.replicate(surgery(least=0), outputs="wait", seed=1)
    assert_near(result["wait"], pooled(least=0))
    assert result["wait"].details["pooled"]
    assert "its estimate is the pooled mean" in text(result)


def test_an_unnamed_percentile_with_gaps_is_left_out():
    with pytest.warns(desim.StatisticalWarning, match="'wait.p90' is left out"):
        result = desim.replicate(surgery(least=0), relative=0.2, seed=1)
    assert set(result) == {"wait", "patients", "late"}


def test_a_fixed_count_has_the_ratio_estimators_t_interval():
    pairs = np.random.default_rng(1).uniform(1, 2, (30, 2))
    rows = iter({"lost": lost, "calls": calls} for lost, calls in pairs)
    found = desim.replicate(lambda seed: next(rows), outputs="lost/calls", replications=30)
    (x, y), ((xx, xy), (_, yy)) = pairs.mean(axis=0), np.cov(pairs.T)
    error = math.sqrt((xx - 2 * x / y * xy + (x / y) ** 2 * yy) / 30) / y
    assert found["lost/calls"].value == pytest.approx(x / y)
    assert found["lost/calls"].half_width == pytest.approx(stats.t.ppf(0.975, 29) * error)


def test_pooled_intervals_cover():
    def study(seed):
        return desim.replicate(surgery(least=0), outputs="wait:pooled", relative=0.15, seed=seed)

    (found,) = desim.coverage(study, truth=pooled(least=0), trials=150, seed=1).values()
    assert found.value >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 150)


@pytest.mark.parametrize("streams", ["common", "independent"])
def test_compare(streams):
    options = {"outputs": ["wait:pooled", "late/patients"], "relative": 0.15, "streams": streams}
    result = desim.compare(surgery(most=8), surgery(), **options, seed=1)
    assert_near(result["wait:pooled"], pooled(most=8) - pooled())
    assert_near(result["late/patients"], 15 / 36 - 3 / 15)


def test_compare_pools_both_sides_if_one_has_empty_days():
    result = desim.compare(surgery(most=8), surgery(least=0), outputs="wait", relative=0.1, seed=1)
    assert_near(result["wait"], pooled(most=8) - pooled(least=0))


def test_select_best_goes_by_the_mean_that_is_named():
    # The steady surgery has 1.5 by either mean, and the uneven one has 1.25 or, pooled, 1.67.
    choices = {"steady": surgery(least=4, most=4), "uneven": surgery(most=6)}
    options = {"goal": "min", "indifference": 0.1, "confidence": 0.99, "seed": 1}
    assert desim.select_best(choices, output="wait", **options).best == "uneven"
    assert desim.select_best(choices, output="wait:pooled", **options).best == "steady"


def test_sweep():
    result = desim.sweep(surgery, {"most": [3, 6]}, outputs="wait:pooled", seed=1)
    for most in (3, 6):
        assert_near(result[f"wait:pooled[most={most}]"], pooled(most=most))


def test_workers_change_nothing():
    options = {"outputs": ["wait", "late/patients"], "relative": 0.2, "seed": 1}
    alone, shared = (desim.replicate(surgery(least=0), workers=n, **options) for n in (1, 2))
    assert alone.to_dict() == shared.to_dict()


@desim.model
def turnstile(env):
    """Arrivals come at rate 2, and 1 in 4 is refused. The others pay 3 on average."""
    gap, fare = env.stream("gaps").exponential(mean=0.5), env.stream("fares").uniform(2, 4)
    is_refused = env.stream("refusals").bernoulli(0.25)
    arrivals, refused, paid = env.counter("arrivals"), env.counter("refused"), env.tally("paid")
    while True:
        yield env.timeout(gap())
        arrivals.add()
        refused.add() if is_refused() else paid.record(fare())


@pytest.mark.parametrize(("label", "truth"), [("refused/arrivals", 0.25), ("paid/arrivals", 1.5)])
def test_a_ratio_in_steady_state(label, truth):
    result = desim.steady_state(turnstile(), outputs=label, relative=0.02, seed=1)
    assert result.converged
    assert_near(result[label], truth)


def test_an_output_with_that_very_name_is_no_ratio():
    found = desim.replicate(
        lambda seed: {"a": 1, "b": 2, "a/b": 7 + seed % 2}, outputs="a/b", replications=50, seed=1
    )
    assert 7 < found["a/b"].value < 8


def sometimes(seed):
    generator = np.random.default_rng(seed)
    return {"cost": generator.normal(10), "repair": math.nan if generator.random() < 0.3 else 1.0}


def test_nan_from_a_function_is_left_out_unless_it_is_named():
    with pytest.warns(desim.StatisticalWarning, match="'repair' is left out"):
        assert list(desim.replicate(sometimes, seed=1)) == ["cost"]
    assert list(desim.replicate(sometimes, outputs="cost", seed=1)) == ["cost"]
    with pytest.raises(desim.ModelError, match=r"no value for 'repair'.*total and a count"):
        desim.replicate(sometimes, outputs="repair", seed=1)


@pytest.mark.parametrize(
    ("source", "label", "message"),
    [
        (sometimes, "cost:pooled", "Return a total and a count"),
        (surgery, "wait.p90:pooled", "percentiles cannot be pooled"),
        (surgery, "wait/patients:p90", "has no meaning"),
        (surgery, "wait/patiens", "patients"),
        (surgery(least=0, most=0), "wait", "it was not observed"),
        (lambda seed: {"a": seed % 2, "b": 0}, "a/b", "its denominator 'b' was zero"),
    ],
)
def test_what_cannot_be_estimated_is_refused(source, label, message):
    with pytest.raises(ValueError, match=message):
        desim.replicate(source, outputs=label, replications=20, seed=1)


def test_a_denominator_near_zero_is_warned_of():
    def margins(seed):
        return dict(zip("ab", np.random.default_rng(seed).normal([5, 0.1]), strict=True))

    with pytest.warns(desim.StatisticalWarning, match="can hardly be told from zero"):
        desim.replicate(margins, outputs="a/b", replications=30, seed=1)


@settings(derandomize=True, database=None)
@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(0.1, 100)), min_size=2, max_size=30))
def test_linearized_values_average_to_the_ratio(pairs):
    above, below = np.array(pairs).T
    assert linearized(above, below).mean() == pytest.approx(above.sum() / below.sum(), abs=1e-9)


def test_a_fixed_count_warns_if_few_replications_had_an_observation():
    with pytest.warns(desim.StatisticalWarning, match=r"rests on only \d+ of the 40"):
        desim.replicate(surgery(least=-20), outputs="wait", replications=40, seed=1)


def test_an_output_that_is_never_observed_does_not_lose_the_others():
    with pytest.warns(desim.ConvergenceWarning, match="'wait' cannot be estimated"):
        result = desim.sweep(
            surgery(least=0), {"most": [0, 5]}, outputs="wait", max_replications=2000, seed=1
        )
    assert_near(result["wait[most=5]"], pooled(least=0))
    assert "most" in str(result)


def test_a_sweep_warns_if_its_points_estimate_different_means():
    with pytest.warns(desim.StatisticalWarning, match="pooled mean at some points"):
        desim.sweep(surgery, {"least": [0, 1]}, outputs="wait", relative=0.2, seed=1)
