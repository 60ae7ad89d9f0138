import itertools
import json
import math
import tracemalloc

import numpy as np
import pytest

import desim


def noise(seed, mean=10.0, size=1000):
    generator = np.random.default_rng(seed)
    while True:
        yield generator.normal(mean, 5, size)


@desim.model
def lamp(env, unit: float = 1.0):
    """On for 1 and off for 3 on average: lit a quarter of the time, one cycle in 4."""
    spell = env.stream("spells").exponential(mean=unit)
    lit, cycles, on_time = env.level("lit"), env.counter("cycles"), env.tally("on_time")
    while True:
        yield env.timeout(3 * spell())
        lit.set(1)
        on = spell()
        yield env.timeout(on)
        lit.set(0)
        cycles.add()
        on_time.record(on)


def near(estimate, truth):
    """Within two half-widths, which is about four standard errors."""
    return abs(estimate.value - truth) <= 2 * estimate.half_width


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_tallies_levels_and_counters_converge_together_in_any_unit_of_time(unit):
    result = desim.steady_state(lamp(unit=unit), relative=0.03, seed=1)
    assert result.converged
    for name, truth in {"lit": 0.25, "cycles": 0.25 / unit, "on_time": unit}.items():
        assert near(result[name], truth), name
        assert result[name].half_width <= 0.03 * result[name].value


def test_percentiles_and_deviations_of_a_level_are_weighted_by_time():
    outputs = ["lit:p70", "lit:p80", "lit:std", "on_time:p90", "on_time:std"]
    result = desim.steady_state(lamp, outputs=outputs, seed=2)
    assert result.converged
    assert (result["lit:p70"].high, result["lit:p80"].low) == (0, 1)
    assert near(result["lit:std"], math.sqrt(0.25 * 0.75))
    assert near(result["on_time:p90"], math.log(10))
    assert near(result["on_time:std"], 1)


def test_the_estimate_is_the_mean_of_what_observe_gives_after_the_warmup():
    estimate = desim.steady_state(lamp, outputs="on_time", seed=3)["on_time"]
    raw = desim.observe(lamp, output="on_time", observations=estimate.n, seed=3)
    assert estimate.value == pytest.approx(raw[estimate.warmup :].mean(), rel=1e-12)


def test_numbers_and_arrays_give_one_answer_and_are_read_no_further_than_needed():
    read = itertools.count()
    numbers = (x for block in noise(1) for x in block if next(read) >= 0)
    from_numbers = desim.steady_state(numbers, relative=0.005)["value"]
    assert from_numbers == desim.steady_state(noise(1), relative=0.005)["value"]
    assert next(read) == from_numbers.n


def test_a_source_may_refill_one_buffer():
    def refilled():
        buffer = np.empty(1000)
        for block in noise(1):
            buffer[:] = block
            yield buffer

    assert desim.steady_state(refilled())["value"] == desim.steady_state(noise(1))["value"]


def test_a_transient_is_cut_and_reported():
    start = 10 + 500 * np.exp(-np.arange(3000) / 200)
    stream = itertools.chain([start + next(noise(1, 0, 3000))], noise(2))
    result = desim.steady_state(stream, relative=0.01)
    assert result["value"].warmup > 200 * math.log(500)
    assert near(result["value"], 10)
    assert "Cut as warm-up" in str(result)


def test_memory_for_means_does_not_grow_with_the_run():
    def peak(observations):
        tracemalloc.start()
        with pytest.warns(desim.ConvergenceWarning):
            desim.steady_state(noise(1), relative=1e-6, max_observations=observations)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4_000_000) < 1.2 * peak(400_000)


@pytest.mark.parametrize("source", [lamp, noise(1)])
def test_the_budget_is_never_exceeded(source):
    with pytest.warns(desim.ConvergenceWarning, match="max_observations"):
        result = desim.steady_state(source, relative=1e-4, max_observations=12_345, seed=1)
    assert max(each.n for each in result.values()) == 12_345


@pytest.mark.parametrize("length", [0, 1, 20, 5000])
def test_a_stream_that_ends_returns_what_it_has(length):
    values = next(noise(1, size=length))
    with pytest.warns(desim.ConvergenceWarning, match=f"The data ended after {length:,}"):
        result = desim.steady_state(list(values), relative=1e-4)
    assert (result.converged, result["value"].n) == (False, length)
    json.dumps(result.to_dict(), allow_nan=False)


def test_ctrl_c_returns_what_there_is():
    def interrupted():
        yield from itertools.islice(noise(1), 30)
        raise KeyboardInterrupt

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.steady_state(interrupted(), relative=1e-4)
    assert (result.converged, result["value"].n) == (False, 30_000)


@pytest.mark.parametrize("start", [[], [50.0] * 300])
def test_a_constant_finishes_with_its_exact_value(start):
    with pytest.warns(desim.StatisticalWarning, match="stayed at 0.1"):
        result = desim.steady_state(itertools.chain(start, itertools.repeat(0.1)))
    assert result.converged
    assert (result["value"].low, result["value"].high) == (0.1, 0.1)


@desim.model
def neglectful(env, cycles: float = math.inf):
    env.tally("forgotten")
    env.level("still", initial=3)
    while env.now < cycles:
        yield env.timeout(1)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("desim.sources.pacing.STALL_EVENTS", 20_000)
    monkeypatch.setattr("desim.studies.core.running.long_run.STALL_EVENTS", 20_000)
    monkeypatch.setattr("desim.studies.core.running.long_run._NAMING_EVENTS", 1_000)


def test_a_level_that_never_changes_finishes(impatient):
    with pytest.warns(desim.StatisticalWarning, match="stayed at 3"):
        assert desim.steady_state(neglectful, outputs="still").converged


@pytest.mark.parametrize(
    ("source", "outputs", "message"),
    [
        (neglectful, "forgotten", "never recorded 'forgotten'"),
        (neglectful, "stil", "Did you mean 'still'"),
        (neglectful(cycles=50), "still", "Use replicate"),
        (lamp, "cycles:p50", "counter is a rate"),
        ([1.0, 2.0, math.nan], None, "Observation 3 .* nan"),
        ([1.0, "two"], None, "'two'"),
        ([np.ones((2, 2))], None, "1-D"),
        (noise(1), "wait", "'value'"),
    ],
)
def test_bad_sources_are_named(impatient, source, outputs, message):
    with pytest.raises(ValueError, match=message):
        desim.steady_state(source, outputs=outputs)


@pytest.mark.parametrize("source", ["runs.csv", 3, noise, lambda seed: 1.0])
def test_sources_of_the_wrong_kind_are_refused(source):
    with pytest.raises(TypeError):
        desim.steady_state(source)


def test_observe_repeats_a_replication_of_a_study():
    runs = [desim.observe(lamp, output="lit", until=50, seed=4, replication=i) for i in range(2)]
    shares = [np.diff([*run.index, 50]) @ run.to_numpy() / 50 for run in runs]
    study = desim.replicate(lamp, outputs="lit", until=50, replications=2, seed=4)
    assert study["lit"].value == pytest.approx(np.mean(shares))


@pytest.mark.parametrize("gap", [1.0, 0.37])
@pytest.mark.filterwarnings("ignore:.*stayed at")
def test_a_model_without_randomness_finishes(gap):
    model = desim.models.ggc(arrivals=gap, service=0.7 * gap, servers=1)
    result = desim.steady_state(model, outputs="utilization", max_observations=3_000_000)
    assert result.converged
    assert result["utilization"].value == pytest.approx(0.7, abs=1e-3)


def test_a_level_ends_with_the_last_change_that_the_budget_allows():
    with pytest.warns(desim.ConvergenceWarning):
        result = desim.steady_state(lamp, outputs="lit", max_observations=500, seed=1)
    changes = desim.observe(lamp, output="lit", observations=501, seed=1)
    assert result["lit"].details["time"] == changes.index[-1]
