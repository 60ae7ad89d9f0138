"""Seeded coverage of the default rules. The long studies are in benchmarks/."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import desim
from desim._outputs import parse_output
from desim.estimators.long_run.variance import fit_batches
from desim.estimators.long_run.warmup import warmup_batches
from desim.estimators.replications import assess_independent

quick = settings(derandomize=True, max_examples=25, deadline=None)


def least_coverage(nominal, trials):
    """A rule that covers as it claims falls below this once in a thousand seeds."""
    return stats.binom.ppf(0.001, trials, nominal) / trials


def blocks(draw, seed):
    generator = np.random.default_rng(seed)
    return (draw(generator) for _ in itertools.count())


def ar1(generator, phi, n):
    """Stationary, with unit variance."""
    noise = generator.normal(0, math.sqrt(1 - phi * phi), n)
    return signal.lfilter([1], [1, -phi], noise, zi=[phi * generator.normal()])[0]


def test_the_default_rule_covers_a_skewed_output_where_the_textbook_rule_fails():
    def covered(rule):
        options = {"relative": 0.3, "confidence": 0.9, "rule": rule}
        model = desim.models.reliability()
        found = desim.coverage(
            lambda seed: desim.replicate(model, seed=seed, **options),
            truth=7 / 9,
            trials=600,
            seed=1,
        )
        return found["lifetime"].value

    assert covered("sequential") < least_coverage(0.9, 600) <= covered("auto")


def assert_covers(study, model, output, truth, relative, trials):
    options = {"outputs": output, "relative": relative, "confidence": 0.9}
    found = desim.coverage(
        lambda seed: study(model, seed=seed, **options), truth=truth, trials=trials, seed=1
    )
    assert found[output].value >= least_coverage(0.9, trials)


def weibull(seed, power):
    """A seed is itself uniform, and making a generator would take most of the time."""
    return (-math.log((seed + 0.5) / 2**32)) ** power


@pytest.mark.parametrize(
    ("power", "output", "truth", "relative", "trials"),
    [(2, "value", 2, 0.4, 2000), (1, "value:std", 1, 0.2, 800)],
)
def test_replicate_covers_a_long_tail(power, output, truth, relative, trials):
    """With no stopping allowance these cover about 84% and 79%, which so many trials refuse."""
    assert_covers(desim.replicate, lambda x: weibull(x, power), output, truth, relative, trials)


@pytest.mark.parametrize(
    ("output", "truth", "relative"),
    [("wait", 9, 0.15), ("wait:p90", 10 * math.log(9), 0.25), ("queue", 8.1, 0.15)],
)
def test_steady_state_covers_a_busy_queue(output, truth, relative):
    """With no stopping allowance these cover about 80%, and 500 trials accept 85.6%."""
    model = desim.models.mm1(arrival_rate=0.9, service_rate=1.0)
    assert_covers(desim.steady_state, model, output, truth, relative, trials=500)


@pytest.mark.parametrize("output", ["value:p50", "value:p95", "value:std"])
def test_percentiles_and_deviations_of_independent_values_cover_with_ties(output):
    truth = {"value:p50": math.log(1.6), "value:p95": math.log(16), "value:std": 0.96**0.5}[output]
    samples = np.maximum(np.random.default_rng(1).exponential(size=(1000, 300)) + math.log(0.8), 0)
    estimates = [assess_independent(each, 0.9, parse_output(output)).estimate for each in samples]
    assert np.mean([e.low <= truth <= e.high for e in estimates]) >= least_coverage(0.9, 1000)


def test_a_percentile_among_ties_is_exact():
    light = desim.models.mm1(arrival_rate=0.3)
    estimate = desim.steady_state(light, outputs="wait:p50", seed=1)["wait:p50"]
    assert (estimate.low, estimate.high) == (0, 0)


def walk(seed, drift, floor=-math.inf):
    level = 0.0
    for steps in blocks(lambda generator: generator.normal(drift, 1, 5000), seed):
        path = level + steps.cumsum()
        path -= np.minimum(np.minimum.accumulate(path - floor), 0)
        level = path[-1]
        yield 1000 + path


@pytest.mark.parametrize("shape", [(0.0,), (0.5,), (0.01, 0.0)], ids=["walk", "trend", "overload"])
def test_an_output_that_never_settles_is_never_a_success(shape):
    for seed in range(20):
        with pytest.warns(desim.ConvergenceWarning, match="has not settled"):
            desim.steady_state(walk(seed, *shape), relative=0.5, max_observations=60_000)


def test_an_endless_trend_is_given_up_long_before_the_budget():
    with pytest.warns(desim.ConvergenceWarning, match="no steady state"):
        assert desim.steady_state(walk(1, 0.5), max_observations=10**7)["value"].n < 5_000_000


@pytest.mark.parametrize(("phi", "slow", "noise"), [(0.5, 1, 0), (0.95, 1, 0), (0.99, 0.2, 1)])
def test_the_fitted_variance_matches_theory_even_under_noise(phi, slow, noise):
    generator, size, count, trials = np.random.default_rng(1), 32, 1500, 40
    n = size * count
    ratios = []
    for _ in range(trials):
        values = slow * ar1(generator, phi, n) + noise * generator.normal(size=n)
        fit = fit_batches(values.reshape(count, size).mean(axis=1), n)
        ratios.append(n * fit.error**2 / (slow**2 * (1 + phi) / (1 - phi) + noise**2))
    # Never too small. Doubt about an unseen slow part may add up to a quarter.
    assert 1 - 3 * stats.sem(ratios) < np.mean(ratios) < 1.25


def test_a_stationary_start_is_rarely_cut():
    generator = np.random.default_rng(1)
    cuts = [warmup_batches(ar1(generator, 0.7, 1024)) for _ in range(300)]
    # Eight widths, each beyond four deviations, make a false alarm far rarer than 1 in 100.
    assert np.count_nonzero(cuts) <= stats.binom.isf(0.001, 300, 0.01)


def test_the_tail_of_a_transient_is_followed_under_noise():
    generator, transient = np.random.default_rng(1), 4 * np.exp(-np.arange(1500) / 60)
    cuts = [warmup_batches(transient + generator.normal(size=1500)) for _ in range(100)]
    biases = [transient[cut:].mean() * math.sqrt(1500 - cut) for cut in cuts]
    assert np.mean(biases) < 0.5  # In standard errors, which costs under 3 points of coverage.


@quick
@given(st.integers(0, 1000), st.sampled_from([-1e6, -1.0, 1e-9, 7.0]), st.floats(-100, 100))
@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
def test_intervals_follow_a_change_of_units(seed, scale, shift):
    values = np.exp(ar1(np.random.default_rng(seed), 0.8, 3000))
    mean = parse_output("value")
    for bound in (desim.analyze, lambda x: assess_independent(x, 0.95, mean).estimate):
        plain, changed = bound(values), bound(scale * (values + shift))
        expected = sorted([scale * (plain.low + shift), scale * (plain.high + shift)])
        assert [changed.low, changed.high] == pytest.approx(expected, abs=1e-6 * abs(scale))


@quick
@given(
    st.lists(st.sampled_from([0.0, 0.0, 1.0, -2.5, 1e12]), min_size=2, max_size=120),
    st.sampled_from(["value", "value:std", "value:p50", "value:p99"]),
)
def test_any_stream_gives_an_ordered_interval_and_no_false_success(values, output):
    with pytest.warns(desim.ConvergenceWarning):
        estimate = desim.steady_state(values, outputs=output)[output]
    independent = assess_independent(np.array(values), 0.95, parse_output(output)).estimate
    for each in (estimate, independent):
        assert each.low <= each.high
        assert math.isnan(each.value) or each.low <= each.value <= each.high


@pytest.mark.parametrize("observations", [1e4, 1e9, 1e15])
def test_a_trend_has_a_small_effective_sample_size_however_long_the_run(observations):
    for count in (600, 1000, 1900):
        assert fit_batches(np.arange(float(count)), observations).effective_size < 4
