import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim import distributions as d
from desim.estimators.controls import controlled
from desim.sources.base import Plan
from desim.sources.details import Detail, control

BUSY = desim.models.mm1(arrival_rate=0.8)
CLINIC = desim.Network(
    {
        "nurse": desim.Station(d.gamma(2, mean=1), servers=2),
        "doctor": desim.Station(d.uniform(0, 3)),
    },
    arrivals=d.exponential(1),
    routing={"nurse": {"doctor": 0.4, "exit": 0.6}},
)
FAMILIES = [
    d.exponential(2), d.erlang(3, 2), d.gamma(0.5, 2), d.hyperexponential(2, 1.5), d.uniform(1, 4),
    d.triangular(0, 1, 5), d.normal(-3, 2), d.lognormal(2, 1), d.weibull(1.5, 2), d.poisson(3),
    d.bernoulli(0.2), d.discrete([1, 5], [0.9, 0.1]), d.empirical([1, 2, 9]),
    d.empirical([1, 2, 9], interpolate=True), stats.beta(2, 5, loc=3),
]  # fmt: skip


@desim.model
def shop(env):
    """Its draws depend on its state, and it ends when they say so."""
    till, kind = env.resource("till", uptime=d.exponential(9), repair=1), env.stream("kind")
    gap, work = env.stream("arrivals").arrivals({0: 0.5, 5: 1.5}, period=10), env.stream("work")
    while len(till.queue) < 5:
        yield env.timeout(gap())
        is_quick = kind.bernoulli(0.3 + 0.1 * len(till.queue))()
        env.process(till.use(0.2 if is_quick else work.exponential(1 + env.now / 1000)()))
    env.stop()


def controls_of(source, count, **plan):
    run = source.prepare(Plan(1, details=True, controls=True, **plan))
    rows = list(map(run, range(count)))
    names = {name for row in rows for name in row if name.startswith(Detail.CONTROL.of())}
    return {name: np.array([row.get(name, 0.0) for row in rows]) for name in names}


def is_centred(values):
    return abs(values.mean()) <= 4.5 * values.std() / math.sqrt(len(values))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda each: getattr(each, "kind", "scipy"))
def test_each_familys_control_has_the_mean_zero(family):
    @desim.model
    def draws(env):
        draw = env.stream("x").sample(family)
        env.tally("x").record(sum(draw() for _ in range(2000)))

    values = controls_of(draws, 40)[control("x")]
    assert values.std() > 0
    assert is_centred(values)


@pytest.mark.parametrize(("source", "least"), [(shop, 12), (CLINIC, 12)])
def test_weighted_controls_have_the_mean_zero(source, least):
    found = controls_of(source, 800, until=40, warmup=0 if source is shop else 10)
    assert sum(each.std() > 0 for each in found.values()) >= least
    assert all(map(is_centred, found.values()))


def test_a_lines_controls_have_the_mean_zero():
    rows = []
    for index in range(1500):
        run = desim.models.mm1(initial=3).start(Plan(1, controls=True), ["wait"], index)
        run.advance(3.0)
        rows.append(list(run.controls().values()))
    assert np.shape(rows) == (1500, 4)
    assert all(map(is_centred, np.transpose(rows)))


@pytest.mark.parametrize(
    "family",
    [stats.pareto(1.5), stats.cauchy(), d.lognormal(1, 2), d.constant(1), d.discrete(["a", "b"])],
)
def test_a_long_tail_or_a_draw_that_is_no_number_is_left_out(family):
    @desim.model
    def draws(env):
        env.tally("x").record(env.stream("x").sample(family)() is None)

    assert not controls_of(draws, 2)[control("x")].any()


@pytest.mark.parametrize(
    ("study", "source", "options"),
    [
        (desim.replicate, shop, {"until": 50, "replications": 60}),
        (desim.replicate, CLINIC, {"until": 50, "replications": 60, "antithetic": True}),
        (desim.steady_state, CLINIC, {"outputs": "response", "relative": 0.3}),
        (desim.steady_state, desim.models.mm1(0.6), {"outputs": "wait", "relative": 0.1}),
    ],
)
@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
def test_the_engine_does_not_change_the_answer(study, source, options):
    compiled, python = (
        study(source, control_variates=True, seed=1, engine=engine, **options)
        for engine in ("compiled", "simpy")
    )
    assert compiled.to_dict() == python.to_dict()
    assert any(each.details["controls"] for each in compiled.values())


def test_they_agree_with_least_squares():
    generator = np.random.default_rng(1)
    x = generator.normal(size=(4000, 30))
    y = 5 + 2 * x[:, 3] - x[:, 7] + generator.normal(size=4000)
    found = controlled(y, np.column_stack([x, x[:, 3], np.zeros(4000)]), 4000)
    intercept = np.linalg.lstsq(np.column_stack([np.ones(4000), x[:, [3, 7]]]), y)[0][0]
    assert found.values.mean() == pytest.approx(intercept, abs=0.2 / math.sqrt(4000))
    assert found.gain == pytest.approx(6, rel=4 * math.sqrt(4 / 4000))
    assert found.count in (2, 3)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 80), st.integers(0, 200), st.integers(-100, 100))
def test_they_never_add_variance_and_do_not_depend_on_the_units(seed, n, count, power):
    generator = np.random.default_rng(seed)
    x = generator.standard_t(3, size=(n, count))
    y = generator.normal(size=n) + x[:, :1].sum(axis=1)
    found, scaled = controlled(y, x, n), controlled(y * 2.0**power, x / 2.0**power, n)
    assert found.values.var() <= 1.3 * y.var()
    assert 1 <= found.gain <= 2 + n / 4
    assert scaled.values == pytest.approx(found.values * 2.0**power)


def test_many_controls_that_explain_nothing_are_not_used():
    generator = np.random.default_rng(1)
    trials = [
        (generator.exponential(size=60), generator.normal(size=(60, 300))) for _ in range(100)
    ]
    assert sum(controlled(y, x, 60).gain > 1 for y, x in trials) <= 10


@pytest.mark.parametrize(
    ("study", "source"), [(desim.steady_state, BUSY), (desim.replicate, BUSY(customers=200))]
)
def test_they_cover_with_less_simulation(study, source):
    trials = 30
    found = [study(source, outputs="wait", control_variates=True, seed=x) for x in range(trials)]
    waits = [each["wait"] for each in found]
    assert sum(x.low <= x.truth <= x.high for x in waits) >= stats.binom.ppf(1e-4, trials, 0.95)
    assert np.mean([x.n for x in waits]) < study(source, outputs="wait", seed=1)["wait"].n / 2
    assert f"removed {waits[0].details['variance_saved']:.0%} of the variance" in str(found[0])


def test_a_rare_outcome_that_has_not_come_up_neither_biases_nor_hinders():
    """Its control is then minus its chance times the number of draws, and so follows the output."""

    @desim.model
    def day(env):
        gap, is_odd = env.stream("gap").exponential(1), env.stream("odd").bernoulli(1e-9)
        while True:
            yield env.timeout(gap())
            env.counter("came").add(1 + is_odd())

    came = desim.replicate(day, until=50, replications=200, control_variates=True, seed=1)["came"]
    assert abs(came.value - 50) < 2 * came.half_width < 1


def test_a_sweep_gives_what_its_study_would():
    options = {"outputs": "wait", "control_variates": True, "relative": 0.1, "seed": 1}
    swept = desim.sweep(BUSY, {"arrival_rate": [0.6]}, **options)["wait[arrival_rate=0.6]"]
    assert swept == desim.steady_state(BUSY(arrival_rate=0.6), **options)["wait"]


def test_spreads_are_left_as_they_are():
    options = {"outputs": "wait:std", "relative": 0.3, "seed": 1}
    result = desim.replicate(BUSY(customers=20), control_variates=True, **options)
    assert (
        result["wait:std"].high == desim.replicate(BUSY(customers=20), **options)["wait:std"].high
    )
    assert "saved nothing" in str(result)


@pytest.mark.filterwarnings("ignore:.*starts afresh")
def test_a_store_keeps_them_apart_from_a_plain_study(tmp_path):
    options = {"outputs": "wait", "replications": 80, "seed": 1}
    source, store = BUSY(customers=50), tmp_path / "runs.db"
    expected = desim.replicate(source, control_variates=True, **options)["wait"]
    desim.replicate(source, store=store, **options)
    for _ in range(2):
        assert (
            desim.replicate(source, control_variates=True, store=store, **options)["wait"]
            == expected
        )


@pytest.mark.parametrize(
    ("study", "source"), [(desim.replicate, lambda seed: seed), (desim.steady_state, range(99))]
)
def test_what_has_no_streams_is_refused(study, source):
    with pytest.raises(ValueError, match="control_variates=True needs the streams"):
        study(source, control_variates=True)
