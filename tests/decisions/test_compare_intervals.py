"""The intervals of `compare` against SciPy, Hong's tables and their own definitions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import desim
from desim._outputs import parse_output
from desim.estimators.differences import MomentContrast
from desim.estimators.differences_percentile import PercentileContrast

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")

NOISE = np.random.default_rng(1).normal(size=(2, 1000))
FIRST, SECOND = 10 + NOISE[0, :15], 9 + 1.5 * NOISE[0, :15] + NOISE[1, :15]


def with_moments(values, mean, deviation):
    return mean + deviation * (values - values.mean()) / values.std(ddof=1)


def limits(estimate):
    return estimate.low, estimate.high


@pytest.mark.parametrize(
    ("streams", "method", "test"),
    [
        ("common", "paired-t", stats.ttest_rel(FIRST, SECOND)),
        ("independent", "welch", stats.ttest_ind(FIRST, SECOND, equal_var=False)),
    ],
)
def test_plain_differences_are_scipys(replay, streams, method, test):
    found = desim.compare(replay(FIRST), replay(SECOND), replications=15, streams=streams)["value"]
    assert limits(found) == pytest.approx(tuple(test.confidence_interval(0.95)))
    assert found.method == method


def test_a_known_side_gives_the_one_sample_interval(replay):
    low, high = stats.ttest_1samp(FIRST - 9, 0).confidence_interval(0.95)
    assert limits(desim.compare(replay(FIRST), 9, replications=15)["value"]) == pytest.approx(
        (low, high)
    )
    swapped = desim.compare({"value": 9}, replay(FIRST), replications=15)
    assert limits(swapped["value"]) == pytest.approx((-high, -low))


def test_a_known_alternative_gives_hongs_equation_7(replay):
    low, high = stats.ttest_1samp(FIRST, 0).confidence_interval(0.95)
    found = desim.compare(replay(FIRST), 9, replications=15, measure="relative")["value"]
    assert limits(found) == pytest.approx((1 - 9 / low, 1 - 9 / high))


@pytest.mark.parametrize("sign", [1, -1])
def test_paired_fieller_limits_are_where_the_t_test_just_rejects(replay, sign):
    result = desim.compare(
        replay(sign * FIRST), replay(SECOND), replications=15, measure="relative"
    )
    for limit in limits(result["value"]):
        test = stats.ttest_1samp(SECOND - (1 - limit) * sign * FIRST, 0)
        assert test.pvalue == pytest.approx(0.05)
    assert result["value"].low < result["value"].value < result["value"].high


@pytest.mark.parametrize(
    ("reference", "alternative", "pilot", "precision", "printed", "required"),
    [
        ((3.5543, 1.9810), (6.7855, 4.2780), 1000, 0.07, (-103.43, -79.07), 3022),
        ((3.5847, 2.0798), (6.8818, 4.5439), 1000, 0.07, (-105.15, -79.55), 3334),
        ((0.8926, 0.0372), (0.8878, 0.0484), 1000, 0.07, (0.02, 1.05), 6),
        ((84.8978, 2.5836), (97.7325, 2.9160), 500, 0.02, (-15.63, -14.58), 35),
        ((26.8870, 0.9408), (9.1355, 0.5163), 500, 0.02, (65.78, 66.26), 8),
        ((9.5911, 1.8368), (18.3257, 2.4434), 500, 0.02, (-95.93, -86.37), 2849),
    ],
)
def test_hongs_rows_of_means(replay, reference, alternative, pilot, precision, printed, required):
    result = desim.compare(
        replay(with_moments(NOISE[0, :pilot], *reference)),
        replay(with_moments(NOISE[1, :pilot], *alternative)),
        measure="relative", streams="independent", rule="two-stage", initial=pilot,
        absolute=precision, confidence=0.9, effective_count=6, max_replications=pilot,
    )  # fmt: skip
    # The paper's first inventory row is 0.015 points off its own printed inputs.
    assert 100 * np.array(limits(result.pilot["value"])) == pytest.approx(printed, abs=0.02)
    assert result.required == {"value": required}
    assert f"{required:,}" in str(result)


def test_deviations_follow_hongs_equations_8_to_10(replay):
    y, x = np.exp(0.4 * NOISE[0]), np.exp(0.6 * NOISE[1])
    z = stats.norm.ppf(0.975)

    def hong(n):
        vx, vy = (
            each.var(ddof=1) ** 2 * (2 / (n - 1) + stats.kurtosis(each) / n) for each in (x, y)
        )
        sx, sy = x.var(ddof=1), y.var(ddof=1)
        roots = np.roots([sy**2 - z * z * vy, -2 * sx * sy, sx**2 - z * z * vx])
        return np.sort(1 - np.sqrt(roots))

    result = desim.compare(
        replay(y), replay(x), outputs="value:std", measure="relative", streams="independent",
        rule="two-stage", initial=1000, absolute=0.05, max_replications=1000,
    )  # fmt: skip
    assert limits(result["value:std"]) == pytest.approx(hong(1000))
    required = optimize.brentq(lambda n: np.ptp(hong(n)) / 2 - 0.05, 1000, 1e7)
    assert result.required["value:std"] == math.ceil(required)


def test_variance_saved_is_the_share_that_the_covariance_takes(replay):
    result = desim.compare(replay(FIRST), replay(SECOND), replications=15)
    expected = 1 - (FIRST - SECOND).var() / (FIRST.var() + SECOND.var())
    assert result.variance_saved["value"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "level"),
    [({}, 0.975), ({"simultaneous": False}, 0.95), ({"effective_count": 1.25}, 0.96)],
)
def test_bonferroni(replay, options, level):
    sides = replay(a=FIRST, b=SECOND), replay(a=SECOND, b=FIRST)
    result = desim.compare(*sides, replications=15, **options)
    expected = stats.ttest_rel(FIRST, SECOND).confidence_interval(level)
    assert limits(result["a"]) == pytest.approx(tuple(expected))
    assert result["a"].confidence == pytest.approx(level)


def contrast(first, second, statistic, is_relative, is_paired):
    if statistic == "p50":
        return PercentileContrast(first, second, is_relative, is_paired, parse_output("x:p50"))
    return MomentContrast(first, second, is_relative, is_paired, statistic == "std")


VALUES = st.sampled_from([0.0, 1.0, -1.0, 0.1]) | st.integers(-(10**6), 10**6).map(
    lambda k: k / 999
)
CASES = (
    st.lists(st.tuples(VALUES, VALUES), min_size=2, max_size=40),
    st.sampled_from(["mean", "std", "p50"]),
    st.booleans(),
    st.booleans(),
)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(*CASES, st.sampled_from([2.0**-500, 2.0**500]))
def test_any_data_give_ordered_limits_in_any_units(pairs, statistic, is_relative, is_paired, unit):
    first, second = np.array(pairs).T
    made = contrast(first, second, statistic, is_relative, is_paired)
    found = made.guarded(0.9).estimate
    for each in [found, *([made.textbook(0.9)] if statistic != "p50" else [])]:
        assert each.low <= each.value <= each.high
        assert not math.isnan(each.half_width)
    scaled = contrast(first * unit, second * unit, statistic, is_relative, is_paired).guarded(0.9)
    factor = 1 if is_relative else unit
    assert limits(scaled.estimate) == (found.low * factor, found.high * factor)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(*CASES[:2], st.booleans())
def test_swapping_the_sides_mirrors_a_difference(pairs, statistic, is_paired):
    first, second = np.array(pairs).T
    one = contrast(first, second, statistic, False, is_paired).guarded(0.9).estimate
    other = contrast(second, first, statistic, False, is_paired).guarded(0.9).estimate
    assert limits(one) == pytest.approx((-other.high, -other.low), abs=1e-6)


@pytest.mark.parametrize("is_relative", [False, True])
@pytest.mark.parametrize("is_paired", [False, True])
@pytest.mark.parametrize(
    ("statistic", "first", "second"),
    [
        ("mean", stats.lognorm(0.5).mean(), stats.lognorm(0.6, scale=1.2).mean()),
        ("std", stats.lognorm(0.5).std(), stats.lognorm(0.6, scale=1.2).std()),
        ("p50", 1.0, 1.2),
    ],
)
def test_guarded_intervals_cover_skewed_outputs(statistic, first, second, is_paired, is_relative):
    truth = (first - second) / (first if is_relative else 1)
    rng, trials, hits = np.random.default_rng(2), 250, 0
    for own, other in rng.normal(size=(trials, 2, 200)):
        shared = 0.8 * own + 0.6 * other if is_paired else other
        sides = np.exp(0.5 * own), 1.2 * np.exp(0.6 * shared)
        found = contrast(*sides, statistic, is_relative, is_paired).guarded(0.8).estimate
        hits += found.low <= truth <= found.high
    assert stats.binom.ppf(0.001, trials, 0.8) <= hits < trials
