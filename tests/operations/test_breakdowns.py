"""Breakdowns and `use`, against a Markov chain and against cases worked by hand."""

import math

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.distributions import exponential


@desim.model
def press(env, gap=30.0, work=9.0, uptime=24.0, repair=6.0):
    machine = env.resource("press", uptime=exponential(uptime), repair=exponential(repair))
    next_gap, need = env.stream("gaps").exponential(gap), env.stream("work").exponential(work)
    present = env.level("present")

    def part(need):
        present.add(1)
        yield from machine.use(need)
        present.add(-1)

    while True:
        yield env.timeout(next_gap())
        env.process(part(need()))


def chain(gap, work, uptime, repair, most=200):
    """The stationary chances of (parts present, is broken)."""
    rates = np.zeros((most, 2, most, 2))
    for n in range(most):
        rates[n, 0, n, 1], rates[n, 1, n, 0] = 1 / uptime, 1 / repair
        if n:
            rates[n - 1, 0, n, 0] = rates[n - 1, 1, n, 1] = 1 / gap
            rates[n, 0, n - 1, 0] = 1 / work
    generator = rates.reshape(2 * most, 2 * most)
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    return np.linalg.solve(generator.T, np.eye(2 * most)[0]).reshape(most, 2)


@pytest.mark.parametrize("times", [(30, 9, 24, 6), (2, 1, 40, 5)])
def test_one_machine_agrees_with_its_markov_chain(times, is_near):
    chances = chain(*times)
    present = chances.sum(axis=1) @ np.arange(len(chances))
    # The first part holds the machine unless it came while that was broken and idle.
    service = times[1] * (1 + times[3] / times[2])
    truths = {
        "present": present,
        "press.wait": present * times[0] - service,
        "press.utilization": chances[1:, 0].sum(),
        "press.down": chances[:, 1].sum(),
        "present.at_0": chances[0].sum(),
    }
    result = desim.steady_state(press(*times), outputs=list(truths), relative=0.08, seed=1)
    assert not result.warnings
    assert [name for name, truth in truths.items() if not is_near(result[name], truth)] == []


@desim.model
def by_hand(env, jobs=(), **options):
    machine = env.resource("press", **options)

    def part(start, work, priority=0, is_plain=False):
        yield env.timeout(start)
        if is_plain:
            with machine.request() as turn:
                yield turn
                yield env.timeout(work)
        else:
            yield from machine.use(work, priority)
        env.tally("end").record(env.now)

    for each in jobs:
        env.process(part(*each))


def ends(model):
    return desim.observe(model, output="end", until=1000, seed=1).tolist()


def test_use_pauses_and_a_repair_is_neither_a_customer_nor_work(once):
    model = by_hand(jobs=[(0, 15), (1, 1)], uptime=10, repair=3)
    assert ends(model) == [18, 19]
    assert once(model, until=20) == pytest.approx(
        {
            "press.wait": 17 / 2,
            "press.queue": 17 / 20,
            "press.utilization": 16 / 20,
            "press.down": 3 / 20,
            "end": 18.5,
        }
    )


def test_a_plain_request_finishes_first(once):
    model = by_hand(jobs=[(0, 15, 0, True), (1, 1, 0, True)], uptime=10, repair=3)
    assert ends(model) == [15, 19]
    assert once(model, until=25)["press.down"] == pytest.approx(3 / 25)


def test_work_that_ends_as_the_unit_fails_is_done():
    assert ends(by_hand(jobs=[(0, 10), (0, 1)], uptime=10, repair=3)) == [10, 14]


def test_preempted_work_resumes_ahead_of_its_equals(once):
    model = by_hand(jobs=[(0, 10, 1), (0, 1, 1), (4, 2, 0)], kind="preemptive")
    assert ends(model) == [6, 12, 13]
    assert once(model)["press.wait"] == pytest.approx(12 / 3)


def test_an_urgent_job_takes_the_unit_when_it_is_repaired():
    model = by_hand(jobs=[(0, 12, 1), (11, 1, 0)], kind="preemptive", uptime=10, repair=3)
    assert ends(model) == [14, 16]


def test_a_holder_that_puts_off_a_repair_can_be_preempted():
    env = desim.Environment(seed=1)
    machine = env.resource("press", kind="preemptive", uptime=5, repair=1)

    def holder():
        with machine.request(priority=5) as turn, pytest.raises(simpy.Interrupt):
            yield turn & env.timeout(50)

    env.process(holder())
    env.run(until=8)
    env.run(env.process(machine.use(2)))
    assert env.now == 8 + 1 + 2


def test_down_is_a_share_of_duty_and_a_spare_does_not_stand_in(once):
    model = by_hand(jobs=[(11, 1)], capacity={0: 2, 5: 1}, uptime=10, repair=4)
    assert ends(model) == [15]
    assert once(model, until=20)["press.down"] == pytest.approx(4 / 25)


def test_breakdowns_do_not_keep_a_day_going(once):
    found = once(by_hand(jobs=[(0, 15)], uptime=10, repair=3))
    assert found["press.utilization"] == pytest.approx(15 / 18)


def test_each_unit_fails_on_its_own(is_near):
    model = by_hand(capacity=3, uptime=exponential(4), repair=exponential(1))
    outputs = ["press.down", "press.down.at_0"]
    result = desim.replicate(model, outputs=outputs, until=300, warmup=10, relative=0.02, seed=1)
    assert is_near(result["press.down"], 0.2)
    assert is_near(result["press.down.at_0"], 0.8**3)


def test_another_unit_leaves_the_first_its_failures():
    def failures(capacity):
        model = by_hand(capacity=capacity, uptime=exponential(4), repair=exponential(1))
        return set(desim.trace(model, until=50, seed=1).query("action == 'broke down'").time)

    assert set() < failures(1) < failures(2)


def test_a_study_waits_for_a_rare_breakdown():
    model = press(gap=2, work=1, uptime=5000, repair=1)
    result = desim.steady_state(model, outputs="press.utilization", relative=0.2, seed=1)
    assert result["press.utilization"].details["time"] > 10 * 5000


def test_an_endless_uptime_never_fails(once):
    assert once(by_hand(jobs=[(0, 5)], uptime=math.inf, repair=1))["press.down"] == 0


@pytest.mark.parametrize("when", [2, 11])
def test_an_interrupt_gives_up_the_unit_or_the_place(when):
    env = desim.Environment(seed=1)
    machine, log = env.resource("press", uptime=10, repair=3), []

    def part(name):
        try:
            yield from machine.use(20 if name != "last" else 1)
            log.append((name, env.now))
        except simpy.Interrupt:
            pass

    first, second, _ = map(env.process, map(part, ["first", "second", "last"]))
    env.run(until=when)
    second.interrupt()
    first.interrupt()
    env.run()
    assert log == [("last", 3 if when == 2 else 14)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1,), "must not be negative or NaN, got -1"),
        ((math.nan,), "must not be negative or NaN"),
        ((lambda: 1,), "Call a stream"),
        ((1, "high"), "priority must be a number"),
        ((1, 2), "priority=2 would do nothing"),
    ],
)
def test_bad_work_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        desim.Environment(seed=1).resource("press").use(*arguments)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 12), st.integers(0, 7), st.integers(0, 2)), min_size=1, max_size=10
    ),
    st.lists(st.integers(0, 3), min_size=3, max_size=3).filter(any),
    st.integers(2, 9),
    st.integers(0, 4),
)
def test_all_work_is_done_once_whatever_ties_there_are(jobs, sizes, uptime, repair):
    table = dict(zip((0, 3, 6), sizes, strict=True))
    model = by_hand(
        jobs=jobs, capacity=table, period=9, kind="preemptive", uptime=uptime, repair=repair
    )
    events = desim.trace(model, until=600, seed=1)
    is_cut_off = len(events[events.name == "end"]) < len(jobs)
    # A unit may be broken in every shift, if the two cycles keep in step.
    assert not is_cut_off or 9 % (uptime + repair) == 0
    signs = events.action.map({"got": -1, "resumed": -1, "lost": 1, "paused": 1, "released": 1})
    worked = (events.time * signs).dropna().groupby(events.process).sum()
    assert is_cut_off or sorted(worked) == sorted(work for _, work, _ in jobs)
    shares = events[events.name.isin(["press.utilization", "press.down"])].value
    assert shares.between(0, 1).all()
