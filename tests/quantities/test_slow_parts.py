"""A study waits for the rare parts of a model, but not for ever."""

import math
import warnings

import pytest

import desim
from desim.distributions import exponential

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning")


@desim.model
def oven(env, trouble: str = "none"):
    """A tray takes 1 unit of time on average. Each kind of trouble costs a tenth of that."""
    bake, trays = env.stream("bake").uniform(0.9, 1.1), env.counter("trays")
    env.stream("set-up").uniform(0, 1)()
    stop = {}

    def cleaning():
        while True:
            yield env.timeout(20_000)
            stop["length"] = 2200.0

    if trouble == "timer":
        env.process(cleaning())
    if trouble == "far-off timer":
        env.process(wait(env, 1e12))
    if trouble == "chance":
        jams, clearing = env.stream("jams").bernoulli(1e-4), env.stream("clearing").erlang(9, 1000)
    while True:
        if trouble == "chance" and jams():
            stop["length"] = clearing()
        yield env.timeout(bake() + stop.pop("length", 0))
        trays.add()


def wait(env, delay):
    yield env.timeout(delay)


def assert_near(estimate, truth):
    assert abs(estimate.value - truth) <= 2 * estimate.half_width  # About 4 standard errors.


@pytest.mark.parametrize(("trouble", "rate"), [("timer", 0.89), ("chance", 1 / 1.1)])
def test_a_long_run_waits_for_a_rare_stoppage(trouble, rate):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*repeats itself about every 20")  # It does.
        result = desim.steady_state(oven(trouble=trouble), relative=0.1, seed=1)
    assert result.converged
    assert result["trays"].n >= 80_000
    assert_near(result["trays"], rate)


@pytest.mark.parametrize("trouble", ["none", "far-off timer"])
def test_a_set_up_draw_or_a_far_off_timer_holds_nothing(trouble):
    result = desim.steady_state(oven(trouble=trouble), seed=1)
    assert result.converged
    assert result["trays"].n < 20_000
    assert ("takes 1,000,000,000,000 units" in " ".join(str(result).split())) == (trouble != "none")


def test_a_budget_that_ends_the_wait_says_what_was_waited_for():
    @desim.model
    def scale(env):
        env.process(wait(env, 20_000))
        weigh, weight = env.stream("weights").normal(10, 1), env.tally("weight")
        while True:
            yield env.timeout(1)
            weight.record(weigh())

    with pytest.warns(desim.ConvergenceWarning, match="'wait' takes 20,000 units"):
        desim.steady_state(scale(), max_observations=19_000, seed=1)


def test_a_network_waits_for_a_rare_route():
    stations = {
        "till": desim.Station(exponential(mean=0.1), servers=math.inf),
        "audit": desim.Station(exponential(mean=500), servers=math.inf),
    }
    routing = {"till": {"audit": 1e-4, "exit": 1 - 1e-4}, "audit": "exit"}
    network = desim.Network(stations, arrivals=exponential(mean=1.0), routing=routing)
    estimate = desim.steady_state(network, outputs="response", relative=0.2, seed=1)["response"]
    assert estimate.n >= 200_000
    assert_near(estimate, 0.15)


@desim.model
def delivery(env, chance: float = 0.01):
    hours, mend = env.stream("drive").normal(8, 0.2)(), env.stream("repair").uniform(30, 50)
    if env.stream("punctures").bernoulli(chance)():
        hours += mend()
    env.tally("hours").record(hours)
    yield env.timeout(hours)


def test_replications_wait_for_a_rare_branch():
    for seed in range(5):  # Without the wait, more than half of all studies would stop at 60.
        estimate = desim.replicate(delivery(), relative=0.1, seed=seed)["hours"]
        assert estimate.n >= 1000
        assert_near(estimate, 8.4)


def test_a_branch_that_is_never_taken_holds_replications_only_for_a_while():
    result = desim.replicate(delivery(chance=0), seed=1)
    assert (result.converged, result["hours"].n) == (True, 600)


@pytest.mark.filterwarnings("ignore:.*strongly skewed")
def test_a_fixed_count_is_not_held():
    assert desim.replicate(delivery(), replications=10, seed=1)["hours"].n == 10


@desim.model
def coin(env):
    """Nothing but the coin shows the jams, which take a fixed time."""
    work, jams = env.stream("work").uniform(0.5, 1.5), env.stream("jams").bernoulli(2e-4)
    cycle = env.tally("cycle")
    while True:
        cycle.record(work() + 1000 * jams())
        yield env.timeout(1)


def test_a_rare_outcome_of_a_busy_stream_is_waited_for():
    for estimate in [
        desim.steady_state(coin(), relative=0.2, seed=1)["cycle"],
        desim.replicate(coin(), until=50.5, relative=0.2, seed=1)["cycle"],
    ]:
        assert estimate.n * (51 if estimate.method == "guarded" else 1) >= 20 / 2e-4 * 0.99
        assert_near(estimate, 1.2)


def test_the_result_says_what_it_waited_for():
    assert "wait for the stream 'repair'" in " ".join(
        str(desim.replicate(delivery(chance=0), seed=1)).split()
    )


def test_an_unused_stream_does_not_fail_a_study_with_a_small_budget():
    assert desim.replicate(delivery(chance=0), max_replications=100, seed=1).converged


def test_each_point_of_a_sweep_waits_for_itself_alone():
    result = desim.sweep(delivery, {"chance": [0, 0.5]}, relative=0.3, seed=1)
    assert [each.n for each in result.values()] == [600, 60]


def test_a_rate_function_with_no_period_is_watched_for_longer():
    @desim.model
    def hotline(env):
        gap = env.stream("calls").arrivals(lambda t: 2 if t % 7000 < 5000 else 0.25, maximum=2)
        calls = env.counter("calls")
        while True:
            yield env.timeout(gap())
            calls.add()

    with pytest.warns(desim.StatisticalWarning, match="repeats itself about every (699|70[01])0"):
        assert_near(desim.steady_state(hotline(), relative=0.2, seed=1)["calls"], 1.5)


def test_selection_waits_too():
    choices = {"sturdy": delivery(chance=0), "frail": delivery(chance=0.01)}
    result = desim.select_best(choices, goal="max", indifference=0.3, seed=1)
    assert result.best == "frail"
    assert "first stage of 2,000" in " ".join(str(result).split())


def test_a_sweep_says_what_each_point_waited_for():
    @desim.model
    def van(env, chance=0.5):
        breaks = env.stream("breaks").bernoulli(chance)
        env.tally("hours").record(8 + env.stream("traffic").uniform()() + 0.1 * breaks())

    result = desim.sweep(van, {"chance": [0.5, 0.02]}, until=1, relative=0.1, seed=1)
    (remark,) = result.to_dict()["remarks"]
    assert remark.startswith("At chance=0.02: The study ran longer")
    assert "'breaks'" in remark
    assert [result.at(chance=x)["hours"].n for x in (0.5, 0.02)] == [60, 1000]
