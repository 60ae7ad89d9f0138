"""Shifts, against days worked by hand and against Ciw."""

import math

import numpy as np
import pandas as pd
import pytest
import simpy

import desim

KINDS = ["plain", "priority", "preemptive"]
pytestmark = pytest.mark.filterwarnings("ignore:The interval for .* has no width")


def job(env, crew, start, length):
    yield env.timeout(start)
    with crew.request() as turn:
        yield turn
        env.tally("start").record(env.now)
        yield env.timeout(length)


@desim.model
def crew(env, jobs=(), changes=(), attribute="capacity", **options):
    made = env.resource("crew", **options)
    for start, length in jobs:
        env.process(job(env, made, start, length))
    for time, capacity in changes:
        yield env.timeout(time - env.now)
        setattr(made, attribute, capacity)


def starts(model, until=100):
    return desim.observe(model, output="start", until=until, seed=1).tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", ["table", "capacity", "_capacity"])
@pytest.mark.parametrize(
    ("table", "jobs", "until", "utilization"),
    [
        ({0: 1, 10: 4}, [(0, 100)], 100, 100 / 370),
        ({0: 1, 8: 0}, [(0, 8)], 24, 1),
        ({0: 4, 10: 1}, [(0, 11), (0, 20), (0, 20), (0, 20)], 20, 1),
        # Two are on duty until 10, one stays on until 15, and three come at 20.
        ({0: 2, 10: 0, 20: 3}, [(5, 10), (21, 3)], 30, 13 / (20 + 5 + 30)),
        ({0: 0, 10: 2}, [(12, 4)], 20, 4 / 20),
    ],
)
def test_utilization_is_work_over_duty(once, kind, way, table, jobs, until, utilization):
    by_hand = {"capacity": table[0], "changes": list(table.items())[1:], "attribute": way}
    model = crew(jobs=jobs, kind=kind, **({"capacity": table} if way == "table" else by_hand))
    assert once(model, until=until)["crew.utilization"] == pytest.approx(utilization)


@pytest.mark.parametrize("kind", KINDS)
def test_a_rise_starts_all_who_fit_and_a_fall_lets_them_finish(kind):
    model = crew(jobs=[(0, 8)] * 6, capacity={0: 0, 5: 3, 10: 1}, kind=kind)
    assert starts(model) == [5, 5, 5, 13, 21, 29]
    by_hand = crew(jobs=[(0, 8)] * 6, capacity=0, changes=[(5, 3), (10, 1)], kind=kind)
    assert starts(by_hand) == [5, 5, 5, 13, 21, 29]


def test_a_shift_ends_before_what_is_due_at_that_time():
    model = crew(jobs=[(0, 8), (0, 1), (8, 1)], capacity={0: 1, 8: 0}, period=24)
    assert starts(model) == [0, 24, 25]


def test_a_series_is_a_table():
    assert starts(crew(jobs=[(0, 1)], capacity=pd.Series({6: 1, 0: 0}))) == [6]


def test_a_warm_up_cuts_duty_too(once):
    model = crew(jobs=[(0, 15)], capacity={0: 1, 10: 4})
    assert once(model, until=20, warmup=5)["crew.utilization"] == pytest.approx(10 / 45)


def test_a_resource_that_is_made_late_has_followed_its_table(once):
    @desim.model
    def late(env):
        yield env.timeout(25)
        yield from env.resource("crew", capacity={0: 1, 5: 3}, period=10).use(5)

    assert once(late, until=30)["crew.utilization"] == pytest.approx(5 / 60)


def test_shifts_keep_a_day_going_only_for_those_who_wait(once):
    model = crew(jobs=[(9, 2)], capacity={0: 1, 8: 0}, period=24)
    assert once(model)["crew.queue"] == pytest.approx(15 / 26)
    closed = crew(jobs=[(0, 1), (9, 2)], capacity={0: 1, 8: 0})
    assert once(closed, outputs="crew.left") == {"crew.left": 1}


def test_a_request_preempts_in_overtime_but_not_when_closed():
    def lost_at(capacity):
        env = desim.Environment(seed=1)
        desk, lost = env.resource("desk", {0: 2, 1: capacity}, kind="preemptive"), []

        def user(start, priority):
            yield env.timeout(start)
            with desk.request(priority=priority) as turn:
                try:
                    yield turn
                    yield env.timeout(10)
                except simpy.Interrupt:
                    lost.append((env.now, desk.count))

        for start, priority in ((0, 1), (0, 1), (2, 0)):
            env.process(user(start, priority))
        env.run(until=5)
        return lost

    assert (lost_at(1), lost_at(0)) == ([(2, 2)], [])


@desim.model
def desk(env, table=((0, 2), (8, 0), (12, 3)), period=24):
    servers = env.resource("desk", capacity=dict(table), period=period)
    gap, work = env.stream("gaps").exponential(1.0), env.stream("work").exponential(1.0)
    while True:
        yield env.timeout(gap())
        env.process(servers.use(work()))


def test_steady_state_takes_the_period_and_weights_by_duty():
    # All the work that arrives is done, in 52 hours of duty and a little overtime.
    outputs = ["desk.utilization", "desk.utilization/desk.queue"]
    result = desim.steady_state(desk, outputs=outputs, relative=0.1, seed=1)
    long = desim.replicate(desk, outputs=outputs, until=2400, warmup=24, replications=10, seed=2)
    assert result["desk.utilization"].details["period"] == 24
    error = 2 * result["desk.utilization"].half_width
    assert 24 / 55 - error < result["desk.utilization"].value < 24 / 52 + error
    for name in outputs:
        error = math.hypot(result[name].half_width, long[name].half_width)
        assert abs(result[name].value - long[name].value) < 2 * error


def test_a_capacity_that_the_model_sets_is_weighted_in_steady_state(is_near):
    @desim.model
    def alternating(env):
        desk, length = env.resource("desk"), env.stream("lengths").exponential(1.0)
        desk.request()
        while True:
            for capacity in (1, 4):
                desk.capacity = capacity
                yield env.timeout(length())

    result = desim.steady_state(alternating, outputs="desk.utilization", relative=0.02, seed=1)
    assert is_near(result["desk.utilization"], 1 / 2.5)


def test_the_warm_up_of_shifts_is_cut_by_whole_periods():
    result = desim.replicate(desk, outputs="desk.utilization", until=240, warmup="auto", seed=1)
    assert result.converged
    assert result["desk.utilization"].warmup == 48


def test_days_with_nobody_on_duty_are_pooled(is_near):
    @desim.model
    def on_call(env):
        capacity = env.stream("called").discrete([0, 1, 3])()
        yield from env.resource("crew", capacity={0: capacity, 10: 0}).use(5)

    result = desim.replicate(on_call, outputs="crew.utilization", until=10, seed=1)
    assert is_near(result["crew.utilization"], (5 + 5) / (10 + 30))


def test_every_wait_is_the_same_as_in_ciw():
    ciw = pytest.importorskip("ciw")
    generator = np.random.default_rng(1)
    gaps, works = generator.exponential(1.0, 2000), generator.uniform(0.2, 2.5, 2000)
    # Ciw replaces all its servers at each change, so the shifts are parted by closed hours.
    shifts = ciw.Schedule(numbers_of_servers=[2, 0, 3, 0], shift_end_dates=[8, 11, 21, 24])
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), math.inf])],
        service_distributions=[ciw.dists.Sequential(works.tolist())],
        number_of_servers=[shifts],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(2500)
    theirs = sorted(each.service_start_date for each in simulation.get_all_records())
    jobs = list(zip(gaps.cumsum(), works, strict=True))
    ours = starts(crew(jobs=jobs, capacity={0: 2, 8: 0, 11: 3, 21: 0}, period=24), until=2500)
    assert len(ours) == 2000
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": -1}, "capacity must be at least 0, got -1"),
        ({"capacity": {0: 2, 5: -1}}, "capacity must be at least 0, got -1"),
        ({"capacity": {0: 1.5}}, "capacity must be a whole number"),
        ({"capacity": {60: 2}}, "capacity must start at time 0"),
        ({"capacity": {}}, "capacity must start at time 0"),
        ({"capacity": {0: 1, 24: 2}, "period": 24}, "below period=24, got 24"),
        ({"capacity": {"8:00": 1}}, "A time in capacity must be a number"),
        ({"capacity": [(0, 1), (8, 2)]}, "as a mapping from each starting time"),
        ({"capacity": 2, "period": 24}, "period=24 repeats a table"),
        ({"capacity": {0: 2}, "period": 0}, "period must be greater than 0"),
        ({"repair": 5}, "repair=5 but no uptime"),
        ({"uptime": 5}, "uptime=5 but no repair"),
        ({"uptime": 0, "repair": 1}, "uptime must be a positive time"),
        ({"uptime": 5, "repair": -1}, "repair must be a positive time"),
        ({"uptime": desim.distributions.exponential, "repair": 1}, r"call exponential\(...\)"),
        ({"uptime": 5, "repair": 1, "capacity": math.inf}, "uptime needs a finite capacity"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        desim.Environment(seed=1).resource("desk", **options)


def test_a_bad_capacity_changes_nothing():
    desk = desim.Environment(seed=1).resource("desk", 2)
    with pytest.raises(ValueError, match="capacity must be at least 0"):
        desk.capacity = -1
    assert desk.capacity == 2
