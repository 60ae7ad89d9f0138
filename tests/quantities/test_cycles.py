"""A model that repeats a cycle is measured over whole periods."""

import itertools
import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.distributions import exponential
from desim.sources.slots import common_period

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning")

# Busy for 90 units of time in each 100, which alone make more than a first look's records.
RATES, PERIOD, STAY = {0: 100.0, 90: 2.0}, 100, 0.01
PRESENT = (0.9 * 100 + 0.1 * 2) * STAY


def car_wash(rates=RATES, period=PERIOD):
    bays = desim.Station(exponential(mean=STAY), servers=math.inf)
    return desim.Network({"bays": bays}, arrivals=desim.VaryingArrivals(rates, period=period))


@desim.model
def lamp(env, declared: bool = False):
    """It is on for the first 7 units of time in each 10, and read at random times."""
    gap = env.stream("readers").arrivals({0: 4, 7: 1} if declared else 3, period=10)
    lit, seen = env.level("lit"), env.tally("seen")

    def switch():
        while True:
            lit.set(1)
            yield env.timeout(7)
            lit.set(0)
            yield env.timeout(3)

    env.process(switch())
    while True:
        yield env.timeout(gap())
        seen.record(lit.value)


def readings(seed, period=50, swing=3.0):
    generator, pattern = np.random.default_rng(seed), np.sin(np.arange(period) * 2 * np.pi / period)
    while True:
        yield 10 + swing * pattern + generator.normal(size=period)


def assert_near(estimate, truth):
    assert abs(estimate.value - truth) <= 2 * estimate.half_width  # About 4 standard errors.


def test_a_long_run_takes_the_period_from_the_arrivals():
    result = desim.steady_state(car_wash(), outputs="present", relative=0.1, seed=1)
    assert result.converged
    assert result["present"].details["period"] == PERIOD
    assert result["present"].details["periods"] >= 16
    assert result["present"].details["warmup_time"] % PERIOD == 0
    assert_near(result["present"], PRESENT)
    assert "whole periods of 100," in " ".join(str(result).split())


def test_a_tally_weights_busy_hours_by_their_observations():
    estimate = desim.steady_state(lamp(declared=True), outputs="seen", seed=1)["seen"]
    assert_near(estimate, 4 * 7 / (4 * 7 + 3))


def test_a_period_may_be_given():
    result = desim.steady_state(lamp(), outputs="seen", period=10, relative=0.01, seed=1)
    assert result["seen"].details["period"] == 10
    assert_near(result["seen"], 0.7)


def test_a_rate_that_never_changes_declares_no_period():
    result = desim.steady_state(car_wash({0: 5.0}, 1e9), outputs="present", seed=1)
    assert "period" not in result["present"].details


def test_too_few_periods_do_not_converge():
    with pytest.warns(desim.ConvergenceWarning, match="of the 16 whole periods"):
        desim.steady_state(car_wash(), outputs="present", max_observations=50_000, seed=1)


def test_intervals_over_periods_cover():
    def study(seed):
        return desim.steady_state(readings(seed), period=50, relative=0.002)

    (found,) = desim.coverage(study, truth=10, trials=200, seed=1).values()
    assert found.value >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 200)


def test_an_undeclared_cycle_is_named():
    with pytest.warns(desim.StatisticalWarning, match=r"about every 500 observations.*period=500"):
        desim.steady_state(readings(1, period=500))


@pytest.mark.parametrize("seed", range(5))
def test_no_cycle_is_named_in_a_queue(seed):
    assert not desim.steady_state(desim.models.mm1(0.7), relative=0.1, seed=seed).warnings


@pytest.mark.parametrize("until", [800, 850])
def test_replications_keep_whole_periods(until):
    model = car_wash({0: 2.0, 90: 0.04})
    result = desim.replicate(model, outputs="present", until=until, warmup="auto", seed=1)
    assert result["present"].warmup > 0
    assert (until - result["present"].warmup) % PERIOD == 0
    assert_near(result["present"], PRESENT / 50)


def test_replications_of_too_few_periods_do_not_converge():
    with pytest.warns(desim.ConvergenceWarning, match="too few of the model's periods.*until=80"):
        desim.replicate(lamp(), outputs="seen", until=25, warmup="auto", period=10, seed=1)


def test_analyze_leaves_out_an_unfinished_period():
    values = np.concatenate(list(itertools.islice(readings(1, swing=30), 41)))[:-25]
    estimate = desim.analyze(values, period=50)
    assert estimate.value == pytest.approx(values[int(estimate.warmup) : 2000].mean())
    assert estimate.half_width < 5 / math.sqrt(2000)
    assert_near(estimate, 10)


def test_analyze_takes_a_period_in_the_units_of_time():
    times = np.add.outer(np.arange(0, 400, 10.0), [0, 7]).ravel()
    heights = np.random.default_rng(1).normal(5, 0.1, 40)
    log = {"clock": times, "lit": np.column_stack([heights, np.zeros(40)]).ravel()}
    assert_near(desim.analyze(log, column="lit", time="clock", period=10), 3.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: desim.steady_state(lamp(), period=-1), "period"),
        (lambda: desim.steady_state(readings(1), period=2.5), "period must be a whole number"),
        (lambda: desim.replicate(lamp(), until=100, period=10), "Give one of those too"),
        (lambda: desim.analyze(np.arange(30.0), period=50), "period must fit"),
    ],
)
def test_a_period_that_cannot_apply_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@settings(derandomize=True, database=None)
@given(st.lists(st.integers(1, 12), min_size=1, max_size=3), st.sampled_from([0.1, 1, 60]))
def test_the_common_period_is_the_least_common_multiple(counts, unit):
    assert common_period(each * unit for each in counts) == pytest.approx(math.lcm(*counts) * unit)


@pytest.mark.parametrize("until", [60, 140, 270])
def test_the_pilot_names_a_cycle_that_was_not_declared(until):
    with warnings.catch_warnings(action="ignore"):
        result = desim.replicate(lamp(), outputs="seen", until=until, warmup="auto", seed=1)
    (period,) = re.findall(r"repeats itself about every ([\d.]+)", " ".join(result.warnings))
    assert float(period) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("until", [330, 730, 2000])
def test_the_pilot_takes_no_clock_tick_for_a_cycle(until):
    @desim.model
    def conveyor(env):
        load, boxes = env.stream("loads").uniform(9, 11), env.counter("boxes")
        while True:
            yield env.timeout(1)
            boxes.add(load())

    assert not desim.replicate(conveyor(), until=until, warmup="auto", seed=1).warnings
