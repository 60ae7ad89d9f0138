"""Failures, Ctrl-C and memory on the compiled core."""

import gc
import os
import signal
import threading
import tracemalloc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.modeling.compiled import loading
from desim.sources.base import Plan
from desim.sources.parts import percentile


@desim.model
def crowded(env, made=None):
    """It ends with processes waiting in every way."""
    desk, shelf, tank = (
        env.resource("desk", kind="priority"),
        env.store("shelf"),
        env.container("t"),
    )
    gap = env.stream("arrivals").exponential(1.0)
    if made is not None:
        made.append(weakref.ref(env))

    def customer():
        with desk.request() as turn:
            if turn in (yield turn | env.timeout(3)):
                yield env.timeout(2)
        with shelf.get() as item, tank.get(1) as amount:
            yield item & amount | env.timeout(5)
        yield from desk.use(0.1)

    while True:
        yield env.timeout(gap())
        env.process(customer())


def test_a_finished_replication_is_freed():
    made = []
    crowded(made=made).prepare(Plan(1, until=20, details=True))(40)
    assert type(made[0]()).__mro__[1].__module__.endswith("core")
    gc.collect()
    gc.collect()  # Closing the generators makes new garbage.
    assert made[0]() is None


@pytest.mark.parametrize("grows", ["events", "replications"])
def test_nothing_is_left_behind(grows):
    def left_after(size):
        until, count = (50 * size, 1) if grows == "events" else (20, size)
        tracemalloc.start()
        try:
            list(map(crowded.prepare(Plan(1, until=until, details=True)), range(count)))
            gc.collect()
            gc.collect()
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    left_after(5)
    # One float for each customer would come to 96,000 bytes or more.
    assert left_after(200) < 30_000


def test_an_event_that_anyone_can_still_see_is_not_used_again():
    env, kept, weak = desim.simpy.Environment(), [], []

    def process():
        for number in range(60):
            event = env.timeout(1, number)
            assert not vars(event)
            if number % 3 == 0:
                kept.append(event)
            elif number % 3 == 1:
                weak.append(weakref.ref(event))
            else:
                event.label = number
            yield event

    env.run(env.process(process()))
    assert [each.value for each in kept] == list(range(0, 60, 3))
    assert not any(each() for each in weak)


def test_long_chains_do_not_overflow_the_stack():
    env, event = desim.simpy.Environment(), None
    for _ in range(300_000):
        event = env.timeout(0, event)
    env.run()
    event = env.event()
    for _ in range(100_000):
        event |= env.event()
    event.succeed()
    with pytest.raises(RecursionError):
        env.run()


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_failure_shows_the_models_lines_and_no_others(engine):
    def job(desk):
        yield from desk.use(1)
        desk._env.timeout(-1)

    @desim.model
    def model(env):
        yield env.process(job(env.resource("desk")))

    with pytest.raises(desim.ModelError, match="must not be negative") as caught:
        desim.replicate(model, replications=2, seed=1, engine=engine)
    assert "desk._env.timeout(-1)" in str(caught.value)
    assert str(caught.value).count('File "') == 1


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
def test_ctrl_c_ends_a_script_that_would_run_for_ever():
    env = desim.simpy.Environment()

    def clock():
        while True:
            yield env.timeout(1)

    env.process(clock())
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            env.run()
    finally:
        signal.signal(signal.SIGINT, before)
    assert env.now > 0


@pytest.mark.parametrize(
    "drive", [lambda env: env.run(), lambda env: [env.step() for _ in range(3)]]
)
def test_a_models_own_compiled_environment_is_noticed(drive):
    @desim.model
    def model(env):
        own, stock = desim.simpy.Environment(), env.level("stock")

        def process():
            yield own.timeout(1)
            stock.add(1)

        own.process(process())
        drive(own)

    with pytest.raises(desim.ModelError, match="environment of the model's own"):
        desim.replicate(model, until=5, seed=1)


def test_a_core_that_is_older_than_its_source_is_not_used(monkeypatch):
    monkeypatch.setattr(loading, "source_digest", lambda: "edited since")
    assert "older than its source" in loading.why_missing.__wrapped__()


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1), st.floats(0, 100) | st.integers(0, 100))
def test_the_percentile_is_numpys(values, percent):
    assert percentile(np.sort(values), percent) == np.percentile(values, percent)
