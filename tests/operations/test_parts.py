"""Shares, percentiles and maxima that are asked for by name."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim import models
from desim.distributions import exponential

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::desim.StatisticalWarning")


@desim.model
def scripted(env, steps=()):
    tally, level, counter = env.tally("ward.2"), env.level("stock"), env.counter("sold")
    for delay, value in steps:
        yield env.timeout(delay)
        tally.record(value)
        level.set(value)
        counter.add()


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-2, 4)), min_size=1), st.integers(0, 3))
def test_each_part_is_what_numpy_gives(once, steps, warmup):
    steps = [(3, 1), *steps]
    times, values = np.cumsum([delay for delay, _ in steps]), np.array([x for _, x in steps])
    until = int(times[-1]) + 1
    held = np.append(0, values)[np.searchsorted(times, np.arange(warmup, until), side="right")]
    expected = {}
    for name, x, method in (("ward.2", values, "linear"), ("stock", held, "inverted_cdf")):
        expected |= {
            f"{name}.below_1": np.mean(x < 1),
            f"{name}.from_1.5": np.mean(x >= 1.5),
            f"{name}.-1_to_2": np.mean((x >= -1) & (x < 2)),
            f"{name}.0_to_3": np.mean((x >= 0) & (x < 3)),
            f"{name}.at_0": np.mean(x == 0),
            f"{name}.p75": np.percentile(x, 75, method=method),
            f"{name}.max": x.max(),
        }
    found = once(scripted(steps), outputs=list(expected), until=until, warmup=warmup)
    assert found == pytest.approx(expected)


def test_a_canned_queue_gives_its_service_level(is_near):
    # Erlang's delay formula gives 1/3 for two servers at load 1/2.
    queue = models.mmc(servers=2, arrival_rate=1, service_rate=1)
    truths = {"wait.below_1": 1 - math.exp(-1) / 3, "wait.at_0": 2 / 3, "queue.at_0": 5 / 6}
    long = desim.steady_state(queue, outputs=[*truths, "wait.p90"], relative=0.02, seed=1)
    days = desim.replicate(queue, outputs=list(truths), until=1000, warmup=50, seed=1)
    assert all(is_near(each[name], truths[name]) for each in (long, days) for name in truths)
    assert is_near(long["wait.p90"], math.log(10 / 3))


def test_a_ward_is_full_as_often_as_erlang_says(is_near):
    @desim.model
    def ward(env):
        beds, gap = env.resource("beds", 3), env.stream("gaps").exponential(1.0)
        stay = env.stream("stays").uniform(1, 3)
        while True:
            yield env.timeout(gap())
            if beds.count < 3:
                env.process(beds.use(stay()))

    result = desim.steady_state(ward, outputs="beds.utilization.at_1", seed=1)
    assert is_near(result["beds.utilization.at_1"], (8 / 6) / (1 + 2 + 2 + 8 / 6))


SOURCES = {
    "network": (models.mmc(), "wait", {"until": 60, "warmup": 7}),
    "count": (models.mm1(customers=30), "wait", {}),
    "tandem": (models.tandem(), "response", {"until": 90}),
    "inventory": (models.inventory(months=12), "total", {}),
    "inventory, cut": (models.inventory(), "total", {"until": 10, "warmup": 3}),
    "inventory, in SimPy": (models.inventory(months=12), "total", {"engine": "simpy", "warmup": 2}),
    "ar": (models.ar(), "value", {"until": 25, "warmup": 4}),
    "bank": (models.bank(), "wait", {}),
}


@pytest.mark.parametrize("name", SOURCES)
def test_parts_and_slots_are_of_the_very_observations_that_the_mean_is(name):
    source, output, options = SOURCES[name]
    options = {"replications": 5, "seed": 1, **options}
    outputs = [f"{output}:pooled", f"{output}.max"]
    result = desim.replicate(source, outputs=outputs, by_time=1e6, **options)
    plain = desim.replicate(source, outputs=outputs[0], **options)
    assert result[outputs[0]] == plain[outputs[0]]
    assert result.by_time(outputs[0]).value.tolist() == pytest.approx([plain[outputs[0]].value])
    assert result[outputs[1]].value > plain[outputs[0]].value


def test_an_output_with_no_clock_is_one_observation():
    outputs = ["lifetime", "lifetime.max", "lifetime.from_0"]
    result = desim.replicate(models.reliability(), outputs=outputs, replications=9, seed=1)
    assert [result[name].value for name in outputs[1:]] == [result["lifetime"].value, 1]


def test_an_iterable_has_shares():
    values = np.random.default_rng(1).random(100_000)
    estimate = desim.steady_state(values, outputs="value.below_0.3")["value.below_0.3"]
    assert abs(estimate.value - 0.3) < 2 * estimate.half_width


@desim.model
def till(env, rate=0.5, **declared):
    desk = env.resource("till", **declared)
    gap, work = env.stream("gaps").sample(exponential(rate=rate)), env.stream("work").uniform(0, 2)
    while True:
        yield env.timeout(gap())
        env.process(desk.use(work()))


DAY = {"until": 60, "replications": 12, "seed": 1}
PARTS = ["till.wait.below_1", "till.wait.below_1:pooled", "till.wait.p90"]


def test_a_name_means_the_same_as_if_it_were_declared():
    declared = desim.replicate(till(percentiles=[90], ranges=[(None, 1)]), outputs=PARTS, **DAY)
    assert dict(desim.replicate(till, outputs=PARTS, **DAY)) == dict(declared)


def test_they_are_estimated_only_if_named():
    assert list(desim.replicate(till, **DAY)) == ["till.wait", "till.queue", "till.utilization"]


def test_every_study_takes_them():
    name, busy = "till.queue.max", till(rate=0.9)
    values = [desim.replicate(each, outputs=name, **DAY)[name].value for each in (till, busy)]
    swept = desim.sweep(till, {"rate": [0.5, 0.9]}, outputs=name, **DAY)
    assert [each.value for each in swept.values()] == values
    compared = desim.compare(till, busy, outputs=name, **DAY)
    assert compared[name].value == pytest.approx(values[0] - values[1])
    choices = {"calm": till, "busy": busy}
    best = desim.select_best(choices, output=name, goal="min", indifference=1, until=60, seed=1)
    assert best.best == "calm"


def test_workers_and_stores_give_the_same_answer(tmp_path):
    options = {"outputs": [*PARTS, "till.queue.max"], "by_time": 20, **DAY}
    expected = desim.replicate(till, **options).to_dict()
    assert desim.replicate(till, workers=2, **options).to_dict() == expected
    for _ in range(2):
        assert desim.replicate(till, store=tmp_path / "s.db", **options).to_dict() == expected


def test_a_store_runs_again_only_for_a_part_that_it_lacks(tmp_path):
    def check(outputs, count=12):
        options = {**DAY, "outputs": outputs, "replications": count}
        stored = desim.replicate(till, store=tmp_path / "s.db", **options)
        assert stored.to_dict() == desim.replicate(till, **options).to_dict()

    check(PARTS)
    check("till.wait.p90")
    check(None, 15)
    with pytest.warns(UserWarning, match="15 stored replications .* run again"):
        check("till.wait.p50")
    check("till.wait", 20)
    assert len(desim.Store(tmp_path / "s.db").studies()) == 1


@pytest.mark.parametrize(
    ("study", "output", "message"),
    [
        (desim.replicate, "sold.max", "Only a model's tallies and levels"),
        (desim.replicate, "stock.under_5", "may come .below_5"),
        (desim.replicate, "stock.p101", "may come .below_5"),
        (desim.replicate, "stock.max:pooled", "cannot be pooled"),
        (desim.steady_state, "stock.max", "no long-run value"),
    ],
)
def test_what_has_no_meaning_is_refused(study, output, message):
    with pytest.raises(ValueError, match=message):
        study(scripted([(1, 1)] * 9), outputs=output, seed=1)
