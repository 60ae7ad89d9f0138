"""Intervals that have no width, are skewed, or reach beyond what their output can be."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning")


def replaying(values):
    remaining = iter(values)
    return lambda seed: next(remaining)


def warned(study, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(study(*arguments, **options).warnings)


@pytest.mark.parametrize("count", [2, 10, 100, 3000])
def test_a_fixed_count_warns_of_no_width(count):
    options = {"replications": count}
    assert "no width" in warned(desim.replicate, lambda seed: 0.0, **options)
    assert "same in all" in warned(desim.compare, lambda seed: 0.0, lambda seed: 1.0, **options)
    assert "no width" in warned(desim.sweep, lambda seed, a: a, {"a": [1, 2]}, **options)


@pytest.mark.parametrize("count", [3, 5, 30, 3000])
def test_a_fixed_count_warns_of_one_event_among_none(count):
    values = [1.0] + [0.0] * count
    assert "skewed" in warned(desim.replicate, replaying(values), replications=count)
    assert "skewed" in warned(desim.compare, replaying(values), 0.5, replications=count)


@pytest.mark.parametrize("count", [5, 10, 30])
def test_normal_values_are_seldom_called_skewed(count):
    samples = np.random.default_rng(1).normal(10, 1, (400, count))
    alarms = [bool(warned(desim.replicate, replaying(x), replications=count)) for x in samples]
    assert np.mean(alarms) <= 0.02 + 3 * np.sqrt(0.02 * 0.98 / 400)


@desim.model
def spells(env):
    """Nearly always in time, and nearly never waiting."""
    is_late = env.stream("late").bernoulli(0.02)
    wait, in_time = env.tally("wait"), env.tally("in_time")
    for _ in range(10):
        late = is_late()
        wait.record(30 * late)
        in_time.record(not late)
    yield env.timeout(1)


@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(st.integers(0, 1000), st.integers(2, 30))
def test_intervals_stay_within_what_the_output_can_be(seed, count):
    with warnings.catch_warnings(action="ignore"):
        result = desim.replicate(spells(), replications=count, seed=seed)
    assert result["wait"].low >= 0
    assert 0 <= result["in_time"].low <= result["in_time"].value <= result["in_time"].high <= 1


def test_a_few_positive_values_from_a_function_set_no_limit():
    estimate = desim.replicate(replaying([0.1, 0.5, 0.9]), replications=3)["value"]
    assert estimate.low < 0 < 1 < estimate.high


def test_a_difference_may_be_negative():
    result = desim.compare(replaying([0, 1] * 50), 0.5, replications=100)
    assert result["value"].low < 0 < result["value"].high


def noise(seed, count=None):
    return np.random.default_rng(seed).normal(0, 1e-3, count)


@pytest.mark.parametrize(
    "estimate",
    [
        lambda shift: desim.replicate(lambda seed: shift + noise(seed), absolute=1, seed=1)[
            "value"
        ],
        lambda shift: desim.steady_state(shift + noise(1, 10**5), absolute=1)["value"],
        lambda shift: desim.analyze(shift + noise(1, 10**4)),
        lambda shift: desim.analyze(shift + noise(1, (30, 100))),
        lambda shift: desim.analyze(shift + noise(1, 10**4), period=100),
        lambda shift: desim.steady_state(shift + noise(1, 10**5), absolute=1, period=100)["value"],
    ],
)
def test_a_large_offset_does_not_make_noise_a_constant(estimate):
    assert estimate(1e9).half_width == pytest.approx(estimate(0).half_width, rel=0.05)
