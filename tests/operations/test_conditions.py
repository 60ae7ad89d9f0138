"""Shifts and breakdowns go on while anyone can act, however the model words its waits."""

import contextlib
import functools
import operator

import pytest
import simpy

import desim
from desim.distributions import exponential

pytestmark = pytest.mark.filterwarnings("ignore:The interval for .* has no width")

WAITS = {
    "or": lambda env, timer: timer | env.event(),
    "and": lambda env, timer: timer & env.timeout(0),
    "all_of": lambda env, timer: env.all_of([timer]),
    "nested": lambda env, timer: env.any_of([env.event(), (timer | env.event()) & env.timeout(0)]),
    "SimPy's class": lambda env, timer: simpy.AnyOf(env, [timer, env.event()]),
    "long chain": lambda env, timer: functools.reduce(
        operator.or_, [env.event() for _ in range(30)], timer
    ),
}
CHANGES = {
    "shifts": {"capacity": {0: 1, 8: 0}, "period": 24},
    "breakdowns": {"uptime": exponential(mean=10), "repair": 5},
}


def pause(env, delay, wait):
    timer = env.timeout(delay)
    return WAITS[wait](env, timer) if wait else timer


@desim.model
def batch(env, changes, wait=None):
    press, setup = env.resource("press", **CHANGES[changes]), env.stream("setup").uniform(2, 4)
    for _ in range(20):
        yield pause(env, setup(), wait)
        yield from press.use(2)
    env.tally("makespan").record(env.now)


@desim.model
def shop(env, changes, wait=None):
    press, gap = env.resource("press", **CHANGES[changes]), env.stream("gap").exponential(mean=8)
    while True:
        yield pause(env, gap(), wait)
        env.process(press.use(1))


@pytest.mark.parametrize("wait", WAITS)
@pytest.mark.parametrize("changes", CHANGES)
def test_a_condition_gives_what_its_timer_gives(changes, wait, once):
    assert once(batch(changes, wait)) == pytest.approx(once(batch(changes)), rel=1e-12)
    assert once(batch(changes, wait))["makespan"] == once(batch(changes), until=1e4)["makespan"]


@pytest.mark.parametrize("changes", CHANGES)
def test_so_does_it_in_steady_state(changes):
    timer, condition = (
        desim.observe(shop(changes, wait), output="press.wait", observations=300, seed=1)
        for wait in (None, "or")
    )
    assert timer.mean() > 0
    assert list(condition) == list(timer)


def test_a_closed_desk_opens_for_one_who_comes_from_a_condition(once):
    @desim.model
    def day(env):
        desk = env.resource("desk", capacity={0: 0, 5: 1}, period=10)
        env.resource("press", uptime=20, repair=1)
        yield env.timeout(6) | env.event()
        yield from desk.use(1)
        env.tally("done").record(env.now)

    assert once(day, outputs="done") == {"done": 7}


def test_a_condition_that_nobody_waits_for_keeps_nothing_going(once):
    @desim.model
    def day(env):
        env.resource("press", uptime=1, repair=1)

        def sleeper():
            with pytest.raises(simpy.Interrupt):
                yield env.timeout(1e9) | env.event()

        sleeping = env.process(sleeper())
        yield env.timeout(4)
        sleeping.interrupt()

    assert once(day, outputs="press.down") == {"press.down": 0.5}


def test_the_next_shift_comes_for_one_who_will_preempt(once):
    @desim.model
    def day(env):
        crane = env.resource("crane", kind="preemptive", capacity={0: 1, 8: 0}, period=24)

        def parked():
            with crane.request(priority=1) as turn, pytest.raises(simpy.Interrupt):  # noqa: PT012
                yield turn
                yield env.event()

        env.process(parked())
        yield env.timeout(10)
        yield from crane.use(1)
        env.tally("done").record(env.now)

    assert once(day, outputs="done") == {"done": 25}


@pytest.mark.parametrize("until", [None, 100])
def test_so_does_it_for_one_who_stood_behind_someone_who_gave_up(until, once):
    @desim.model
    def day(env):
        crane = env.resource("crane", kind="preemptive", capacity={0: 1, 8: 1}, period=24)

        def visit(priority, preempt, patience):
            request = crane.request(priority, preempt)
            with request, contextlib.suppress(simpy.Interrupt):
                yield env.timeout(patience)
                request.cancel()
                yield env.event()

        env.process(visit(1, True, 0))
        env.process(visit(-1, False, 2))
        yield env.timeout(1)
        yield from crane.use(1)
        env.tally("done").record(env.now)

    assert once(day, outputs="done", until=until) == {"done": 9}


def test_shifts_go_on_in_a_second_call_of_run():
    env = desim.Environment(seed=1)
    press = env.resource("press", **CHANGES["shifts"])
    env.process(press.use(1))
    env.run()

    def late():
        yield env.timeout(10 - env.now)
        yield from press.use(1)
        return env.now

    assert env.run(env.process(late())) == 25
