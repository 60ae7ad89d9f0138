import math
import pickle
import tracemalloc

import cloudpickle
import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.modeling import running
from desim.sources.base import Plan
from models.bank import bank


def outputs(function, **plan):
    return desim.model(function).prepare(Plan(1, **plan))(0)


def staircase(env):
    """At each time t from 1 to 10, all three collectors get t."""
    level, tally, counter = env.level("level", initial=100), env.tally("tally"), env.counter("sum")
    for time in range(1, 11):
        yield env.timeout(1)
        level.set(time)
        tally.record(time)
        counter.add(time)


@pytest.mark.parametrize(
    ("plan", "expected"),
    [
        ({}, (145 / 10, 5.5, 55)),
        ({"until": 4}, (106 / 4, 2, 6)),
        ({"until": 4.5}, (108 / 4.5, 2.5, 10)),
        ({"until": 20}, (245 / 20, 5.5, 55)),
        ({"until": 5, "warmup": 3}, (3.5, 3.5, 7)),
        ({"until": 5, "warmup": 2.5}, (8 / 2.5, 3.5, 7)),
        ({"until": 0.5}, (100, math.nan, 0)),
    ],
)
def test_the_window_runs_from_the_warmup_to_the_end(plan, expected):
    assert tuple(outputs(staircase, **plan).values()) == pytest.approx(expected, nan_ok=True)


def test_stop_ends_the_replication_before_any_other_event():
    def model(env):
        def closer():
            yield env.timeout(3)
            env.stop()
            env.counter("after").add(2)

        env.process(closer())
        env.process(staircase(env))

    assert outputs(model, until=9) == pytest.approx(
        {"level": 103 / 3, "tally": 1.5, "sum": 3, "after": 2}
    )


def test_percentiles_and_ranges():
    def model(env):
        tally = env.tally("x", percentiles=[50, 99.5], ranges=[(None, 10), (10, 35), (90, None)])
        for value in range(101):
            tally.record(value)
        assert tally.count == 101

    shares = {"x.below_10": 10 / 101, "x.10_to_35": 25 / 101, "x.from_90": 11 / 101}
    assert outputs(model) == pytest.approx({"x": 50, "x.p50": 50, "x.p99.5": 99.5, **shares})
    run = desim.model(model).start(Plan(1), ["x.from_90"])
    assert run.kinds == dict.fromkeys(["x", *shares], "tally")
    assert run.advance(1)["x.from_90"].values.tolist() == [0] * 90 + [1] * 11


def test_a_name_gives_one_object():
    env = desim.Environment(seed=1)
    assert env.resource("r", 2) is env.resource("r") is env.resource("r", capacity=2, kind="plain")
    assert env.level("x") is env.level("x", initial=0)
    assert env.stream("x") is env.stream("x")
    for ask, message in [
        (lambda: env.resource("r", 3), "cannot have capacity=3"),
        (lambda: env.tally("x"), "already a level"),
        (lambda: env.tally("r.wait"), "two outputs"),
        (lambda: env.tally("wait:p90"), "statistic"),
        (lambda: env.tally("y", percentiles=[0.9]), "give 90"),
        (lambda: env.tally("y", ranges=[0, 5]), "pairs"),
        (lambda: env.resource("s", 1.5), "whole number"),
        (lambda: env.resource("s", kind="preemtive"), "Did you mean 'preemptive'"),
        (lambda: env.resource(2), "needs a name"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            ask()


def test_parameters_bind_and_run_nothing():
    assert repr(bank(tellers=6)(mean_service=1)) == "bank(tellers=6, mean_service=1)"
    assert bank.parameters == {"tellers": 5, "mean_service": 4.0}
    with pytest.raises(TypeError, match="Did you mean 'tellers'"):
        bank(teller=6)
    assert bank(6, mean_service=1).parameters == {"tellers": 6, "mean_service": 1}
    with pytest.raises(TypeError, match="too many"):
        bank(6, tellers=6)
    with pytest.raises(TypeError, match="desim supplies env"):
        bank(simpy.Environment())
    with pytest.raises(TypeError, match="needs a value for 'size'"):
        outputs(lambda env, size: None)
    with pytest.raises(TypeError, match="environment first"):
        desim.model(lambda: None)


def test_a_shipped_model_and_a_hand_made_environment_repeat_a_replication():
    plan, model = Plan(7, until=50), bank(tellers=4)
    row = model.prepare(plan)(3)
    assert pickle.loads(cloudpickle.dumps(model)).prepare(plan)(3) == row
    env = desim.Environment(seed=7, replication=3)
    bank.__wrapped__(env, tellers=4)
    env.run(until=50)
    assert np.mean(env.tally("time_in_bank")._values) == pytest.approx(row["time_in_bank"])


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.floats(0, 60), max_size=8))
def test_pausing_changes_nothing(pauses):
    whole = bank.start(Plan(1), None).advance(60)
    run, steps = bank.start(Plan(1), None), []
    for until in [*sorted(pauses), 60]:
        steps.append(run.advance(until))
        while run.now < until:
            steps.append(run.advance(until))
    for name, records in whole.items():
        assert np.array_equal(np.concatenate([each[name].values for each in steps]), records.values)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda env: env.tally("x").record(math.nan), "'x' was given nan at time 2"),
        (lambda env: env.level("x").set(math.inf), "'x' was given inf"),
        (lambda env: env.level("x", math.nan), "'x' was given nan"),
        (lambda env: env.counter("x").add(-math.inf), "'x' was given -inf"),
        (lambda env: env.timeout(math.nan), "got nan at time 2"),
        (lambda env: env.timeout(-1), "got -1"),
        (lambda env: simpy.Timeout(env, math.nan), "got nan"),
        (lambda env: env.run(5), "desim does the running"),
    ],
)
def test_bad_values_show_the_users_line_and_no_parent_can_hide_them(act, message):
    def model(env):
        def child():
            yield env.timeout(2)
            act(env)

        try:
            yield env.process(child())
        except ValueError:
            env.counter("hidden").add()

    with pytest.raises(desim.ModelError, match=message) as caught:
        outputs(model)
    assert isinstance(caught.value, ValueError)
    assert "act(env)" in str(caught.value)


class JamError(Exception):
    def __init__(self, machine, part):
        super().__init__(f"{machine} on {part}")


@pytest.mark.parametrize("stops", [False, True])
def test_a_failure_names_the_line_seed_and_replication(stops):
    @desim.model
    def model(env):
        yield env.timeout(1)
        if stops:
            env.stop()
        raise JamError("lathe", 4)

    with pytest.raises(desim.ModelError, match=r"seed 5, replication 2.*lathe on 4") as caught:
        model.prepare(Plan(5))(2)
    assert 'raise JamError("lathe", 4)' in str(caught.value)
    assert isinstance(caught.value.__cause__, JamError)


def test_ctrl_c_comes_out_though_a_parent_catches_everything():
    def model(env):
        def child():
            yield env.timeout(1)
            raise KeyboardInterrupt

        try:
            yield env.process(child())
        except BaseException:
            env.counter("hidden").add()

    with pytest.raises(KeyboardInterrupt):
        outputs(model)


@desim.model
def ticker(env, delay=1):
    tally, level = env.tally("tally"), env.level("level")
    while True:
        yield env.timeout(delay)
        tally.record(1)
        level.add()


def test_endless_models_are_refused(monkeypatch):
    monkeypatch.setattr(running, "MOST_EVENTS", 50_000)
    monkeypatch.setattr(type(ticker), "_most_events", 50_000)
    with pytest.raises(ValueError, match=r"never to end.*until="):
        outputs(ticker)
    assert outputs(ticker, until=100_000)["tally"] == 1
    with pytest.raises(ValueError, match="no time passes"):
        outputs(ticker(delay=0), until=5)


def test_a_run_stuck_at_one_instant_still_pauses():
    run = ticker(delay=0).start(Plan(1), None)
    assert 0 < len(run.advance(5)["tally"].values) <= run.events < 100_000
    assert (run.now, run.ended) == (0, False)


@pytest.mark.parametrize("plan", [{"warmup": 10}, {"warmup": 12}, {"warmup": 5, "until": 5}])
def test_a_warmup_that_outlasts_the_replication(plan):
    with pytest.raises(ValueError, match="warmup="):
        outputs(staircase, **plan)


def long_run(until):
    run = ticker.start(Plan(1), ["tally"])
    while run.now < until:
        run.advance(until)


@pytest.mark.parametrize("work", [lambda until: outputs(ticker, until=until), long_run])
def test_memory_does_not_grow_with_the_length(work, monkeypatch):
    monkeypatch.setattr(running, "_EVENTS_PER_DRAIN", 512)
    peaks = []
    for until in (2_000, 2_000, 20_000):
        tracemalloc.start()
        work(until)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_a_model_with_a_generator_of_its_own_repeats_and_varies():
    @desim.model
    def model(env):
        env.tally("u").record(np.random.RandomState(env.replication_seed).random())

    first, again = ([model.prepare(Plan(1))(k)["u"] for k in range(50)] for _ in range(2))
    assert first == again
    assert len(set(first)) == 50


def test_a_stream_that_was_not_called():
    with pytest.raises(desim.ModelError, match="Call a stream"):
        outputs(lambda env: env.timeout(env.stream("s").exponential(1)))


def test_written_out_events_have_all_that_simpys_have():
    def fields(env):
        process = env.process(event for event in [env.event()])
        return [(type(x), set(vars(x))) for x in (env.timeout(1), process, process.target)]

    assert fields(desim.Environment()) == fields(simpy.Environment())


def test_simpys_way_of_tracing_works():
    times = []

    def model(env):
        step = env.step
        env.step = lambda: (times.append(env.peek()), step())
        env.timeout(3)
        env.timeout(1)

    outputs(model)
    assert times == [1, 3]
