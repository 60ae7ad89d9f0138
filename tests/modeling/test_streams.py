import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim import distributions as d
from desim.modeling.randomness.distributions import block_sampler
from desim.modeling.randomness.families import as_distribution
from desim.modeling.randomness.quantiles import gamma_quantiles
from desim.sources.base import Plan

SIGMA = math.sqrt(math.log(1 + (3 / 2) ** 2))
CONTINUOUS = [
    (d.exponential(2), stats.expon(scale=2)),
    (d.exponential(rate=4), stats.expon(scale=0.25)),
    (d.erlang(1, 2), stats.expon(scale=2)),
    (d.erlang(4, 2), stats.gamma(4, scale=0.5)),
    (d.erlang(40, 2), stats.gamma(40, scale=0.05)),
    (d.gamma(0.5, 3), stats.gamma(0.5, scale=3)),
    (d.gamma(2.5, mean=5), stats.gamma(2.5, scale=2)),
    (d.uniform(-1, 3), stats.uniform(-1, 4)),
    (d.triangular(1, 2, 5), stats.triang(0.25, 1, 4)),
    (d.triangular(1, 1, 5), stats.triang(0, 1, 4)),
    (d.normal(-1, 2), stats.norm(-1, 2)),
    (d.lognormal(2, 3), stats.lognorm(SIGMA, scale=2 * math.exp(-(SIGMA**2) / 2))),
    (d.weibull(0.5, 2), stats.weibull_min(0.5, scale=2)),
    (d.empirical([3, 1, 2], interpolate=True), stats.uniform(1, 2)),
    (as_distribution(stats.beta(2, 3, scale=4)), stats.beta(2, 3, scale=4)),
]
DISCRETE = [
    (d.poisson(0.3), stats.poisson(0.3)),
    (d.poisson(250), stats.poisson(250)),
    (d.poisson(2e6), stats.poisson(2e6)),
    (d.bernoulli(0.3), stats.bernoulli(0.3)),
    (d.discrete({0: 0.25, 1: 0.5, 2: 0.25, -7: 0}), stats.binom(2, 0.5)),
    (d.empirical([1, 0, 2, 1]), stats.binom(2, 0.5)),
    (as_distribution(stats.geom(0.2)), stats.geom(0.2)),
]
MIXTURES = [d.hyperexponential(0.8, 2), d.hyperexponential(means=[3, 1], probabilities=[0.2, 0.8])]
ALL = [ours for ours, _ in CONTINUOUS + DISCRETE] + MIXTURES


def draws(distribution, count, replication=0, name="s", **plan):
    return block_sampler(distribution, Plan(1, **plan), replication, name)(count)


def stream():
    return desim.Environment(seed=1).stream("s")


@pytest.mark.parametrize(("ours", "theirs"), CONTINUOUS + DISCRETE, ids=lambda x: repr(x)[:20])
def test_values_and_moments_are_scipys(ours, theirs):
    count = 20_000
    points = theirs.ppf(np.linspace(0.01, 0.99, 50))
    shares = np.sort(draws(ours, count)).searchsorted(points, side="right") / count
    # Kolmogorov's bound at the 0.1% level.
    assert np.abs(shares - theirs.cdf(points)).max() < 1.95 / math.sqrt(count)
    assert (ours.mean, ours.variance) == pytest.approx((theirs.mean(), theirs.var()))
    assert ours.minimum == theirs.support()[0]


@pytest.mark.parametrize("shape", [0.02, 0.1, 0.7, 3, 150, 1e4, 1e5])
def test_gamma_quantiles_are_scipys_in_any_block(shape):
    u = np.r_[2.0**-53, 1e-9, np.linspace(0.001, 0.999, 2000), 1 - 1e-9, 1 - 2.0**-53]
    values = gamma_quantiles(shape, u)
    assert values == pytest.approx(stats.gamma(shape).ppf(u), rel=1e-8, abs=0)
    assert [gamma_quantiles(shape, u[k : k + 1])[0] for k in range(50)] == values[:50].tolist()


def test_hyperexponential_has_balanced_means():
    first = (1 + math.sqrt(3 / 5)) / 2

    def cdf(x):
        return 1 - sum(p * np.exp(-2 * p * x / 0.8) for p in (first, 1 - first))

    assert stats.kstest(draws(MIXTURES[0], 20_000), cdf).pvalue > 0.001
    assert (MIXTURES[0].mean, MIXTURES[0].variance) == pytest.approx((0.8, 1.6**2))
    assert (MIXTURES[1].mean, MIXTURES[1].variance) == pytest.approx((1.4, 5.2 - 1.4**2))


@pytest.mark.parametrize("distribution", [*ALL, d.constant(2)], ids=repr)
def test_a_stream_gives_the_block_samplers_values(distribution):
    expected = draws(distribution, 400).tolist()
    copy = pickle.loads(pickle.dumps(distribution))
    assert (copy, repr(copy), hash(copy)) == (distribution, repr(distribution), hash(distribution))
    samplers = [stream().sample(copy)]
    if distribution.kind != "scipy":
        samplers.append(getattr(stream(), distribution.kind)(**distribution.parameters))
    for draw in samplers:
        assert [draw() for _ in expected] == expected


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sampled_from(ALL), st.lists(st.integers(0, 70), min_size=1, max_size=5))
def test_block_sizes_change_nothing(distribution, sizes):
    take = block_sampler(distribution, Plan(1), 0, "s")
    assert np.array_equal(np.concatenate([take(k) for k in sizes]), draws(distribution, sum(sizes)))


@pytest.mark.parametrize("distribution", ALL, ids=repr)
def test_antithetic_pairs_pull_apart(distribution):
    even, odd, next_pair = (draws(distribution, 2000, k, antithetic=True) for k in (2, 3, 4))
    assert stats.spearmanr(even, odd).statistic < -0.2
    assert abs(stats.spearmanr(odd, next_pair).statistic) < 4 / math.sqrt(2000)


@pytest.mark.parametrize("distribution", ALL, ids=repr)
def test_common_numbers_work_across_families(distribution):
    assert stats.spearmanr(draws(distribution, 500), draws(d.exponential(1), 500)).statistic > 0.5


def test_streams_differ_by_seed_replication_and_name_alone():
    def first(seed, replication, name, others=()):
        env = desim.Environment(seed=seed, replication=replication)
        for other in others:
            env.stream(other).uniform()()
        return env.stream(name).uniform()()

    assert first(1, 0, "a") == first(1, 0, "a", others="bc")
    keys = [(1, 0, "a"), (2, 0, "a"), (1, 1, "a"), (1, 0, "b"), (1, 11, "a"), (11, 1, "a")]
    assert len({first(*key) for key in keys}) == len(keys)


def test_a_changing_parameter_continues_the_stream_in_bounded_memory():
    means = np.linspace(1, 2, 6000).tolist()
    expected = (draws(d.exponential(1), len(means)) * means).tolist()
    source = stream()
    tracemalloc.start()
    matches = all(source.exponential(mean=m)() == x for m, x in zip(means, expected, strict=True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matches
    assert peak < 500_000


def test_distributions_on_one_stream_share_no_uniform():
    source = stream()
    unit, double, phases = source.uniform(), source.uniform(0, 2), source.erlang(2, 1)
    rows = np.array([(unit(), double() / 2, phases()) for _ in range(3000)])
    assert np.array_equal(rows[:, :2], draws(d.uniform(), 9000).reshape(-1, 3)[:, :2])
    assert np.abs(np.corrcoef(rows.T) - np.eye(3)).max() < 4 / math.sqrt(3000)


def test_values_keep_their_types():
    source = stream()
    assert type(source.poisson(3)()) is int
    assert type(source.sample(stats.binom(5, 0.5))()) is int
    assert source.bernoulli(1)() is True
    assert source.discrete([["a"], ["b"]], [0, 1])() == ["b"]
    assert source.sample(d.discrete([(1, 2), (3, 4)], [1, 0]))() == (1, 2)


@pytest.mark.parametrize(
    "frozen", [stats.zipf(3), stats.vonmises(2), stats.rv_histogram(([1, 3], [0, 1, 2]))]
)
def test_unusual_scipy_distributions(frozen):
    values = draws(as_distribution(frozen), 400)
    share = frozen.cdf(1)
    assert abs((values <= 1).mean() - share) < 4 * math.sqrt(share * (1 - share) / 400)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda s: s.exponential(mean=-1), "mean must be greater than 0"),
        (lambda s: s.exponential(1, rate=1), "exactly one of mean and rate"),
        (lambda s: s.exponential([1]), "mean must be a number"),
        (lambda s: s.triangular(1, 5, 2), "low <= mode <= high"),
        (lambda s: s.hyperexponential(1, 0.5), "cv must be at least 1"),
        (lambda s: s.discrete([1, 2], [0.5, 0.6]), "add up to 1"),
        (lambda s: s.discrete([1, 2], [1]), "1 probabilities for 2 values"),
        (lambda s: s.discrete({"a", "b"}), "fixed order"),
        (lambda s: s.empirical([1, math.nan]), "finite"),
        (lambda s: s.empirical([]), "empty"),
        (lambda s: s.sample(stats.gamma), "frozen"),
        (lambda s: s.sample(stats.gamma(-1)), "valid number"),
        (lambda s: s.sample(stats.multivariate_normal([0, 0])), "must be a number"),
        (lambda s: s.arrivals({5: 1}), "start at time 0"),
        (lambda s: s.arrivals({0: 1, 9: 2}, period=8), "below period"),
        (lambda s: s.arrivals([1, 2]), "starting time"),
        (lambda s: s.arrivals(math.sin), "maximum"),
        (lambda s: s.arrivals(lambda t: 3, maximum=2)(), "between 0 and maximum=2"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(stream())


def arrival_times(until=None, **options):
    env, times = desim.Environment(seed=1), []

    def door():
        gap = env.stream("door").arrivals(**options)
        while True:
            yield env.timeout(gap())
            times.append(env.now)

    env.process(door())
    env.run(until)
    return np.array(times)


@pytest.mark.parametrize(
    ("options", "each_cycle"),
    [
        ({"rate": {0: 1, 1: 0, 2: 5}}, [1, 0, 5]),
        ({"rate": {0: 0, 1: 0.2, 2: 0}}, [0, 0.2, 0]),
        ({"rate": lambda t: 2 * t, "maximum": 6}, [1, 3, 5]),
    ],
)
def test_arrivals_follow_a_periodic_rate(options, each_cycle):
    counts, _ = np.histogram(arrival_times(3000, period=3, **options) % 3, bins=[0, 1, 2, 3])
    expected = 1000 * np.array(each_cycle)
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"rate": {0: 50, 10: 0}},
        {"rate": 50, "end": 10},
        {"rate": lambda t: 50, "maximum": 80, "end": 10},
    ],
)
def test_arrivals_can_cease(options):
    times = arrival_times(**options)
    assert times.max() < 10
    assert abs(len(times) - 500) < 4 * math.sqrt(500)
