"""Threads overlap, and yet each replication has the global generators as if to itself."""

# ruff: noqa: NPY002

import random
import threading
import time
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
import pytest

import desim
from desim.execution.runner import Runner
from desim.execution.workers.executor_pool import pool_for
from desim.sources import turns
from desim.sources.base import Plan
from desim.sources.functions import as_source

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::desim.StatisticalWarning")


class Shared:
    """Reaches every thread's copy of a model as the same object."""

    def __init__(self, thing):
        self.thing = thing
        vars(threading).setdefault("_shared_by_tests", {})[id(self)] = self

    def __reduce__(self):
        return eval, (f"__import__('threading')._shared_by_tests[{id(self)}]",)


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(turns, "GRACE_SECONDS", 0.1)
    monkeypatch.setattr(turns, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(threading, "_shared_by_tests", {}, raising=False)


@pytest.mark.parametrize("kind", ["function", "model"])
def test_replications_that_wait_overlap_from_the_start(kind):
    barrier = Shared(threading.Barrier(6))

    @desim.model
    def waiting(env):
        env.tally("value").record(barrier.thing.wait(60))
        yield env.timeout(1)

    source = waiting if kind == "model" else lambda seed: barrier.thing.wait(60)
    with ThreadPoolExecutor(6) as executor:
        result = desim.replicate(source, replications=6, executor=executor, verify=False)
    assert result["value"].value == 2.5


@desim.model
def ported(env, chance=1.0):
    time.sleep(0.001)
    is_drawn = env.stream("branch").uniform(0, 1)() < chance
    env.tally("value").record(random.random() if is_drawn else 0)
    time.sleep(0.001)
    env.tally("value").record(np.random.normal() if is_drawn else 0)
    yield env.timeout(1)


def reseeding(seed, chance=1.0):
    random.seed(seed)
    time.sleep(0.001)
    return random.random()


@pytest.mark.parametrize("source", [ported, reseeding])
@pytest.mark.parametrize("chances", [[1.0, 0.9], [0.0, 0.05]])
def test_those_that_use_the_generators_have_the_serial_answer(source, chances):
    def sweep(**options):
        return desim.sweep(source, {"chance": chances}, replications=60, seed=1, **options)

    expected, before = sweep().to_dict(), random.getstate()
    with ThreadPoolExecutor(5) as executor:
        assert sweep(executor=executor).to_dict() == expected
        assert random.getstate() == before


def test_long_runs_that_use_the_generators_have_the_serial_answer():
    @desim.model
    def noise(env, mean=1.0):
        time.sleep(0.002)
        while True:
            yield env.timeout(1)
            env.tally("x").record(random.expovariate(1 / mean))

    def sweep(**options):
        return desim.sweep(noise, {"mean": [1, 2, 3]}, relative=0.2, seed=1, **options).to_dict()

    with ThreadPoolExecutor(3) as executor:
        assert sweep(executor=executor) == sweep()


@pytest.mark.parametrize("draws", [False, True])
def test_a_hung_replication_holds_up_no_later_study(draws, wait_until, recwarn):
    began, release = Shared(threading.Event()), Shared(threading.Event())

    def hang(seed):
        if draws:
            random.random()
        began.thing.set()
        return release.thing.wait(120)

    options = {"replications": 10, "seed": 1, "max_seconds": 60}
    expected = desim.replicate(ported, **options).to_dict()
    with ThreadPoolExecutor(1) as stuck, ThreadPoolExecutor(3) as fresh:
        try:
            with Runner(executor=stuck) as runner:
                table = runner.replications(as_source(hang), Plan(1))
                wait_until(lambda: table.fill(1) or began.thing.is_set())
            assert any("still running" in str(each.message) for each in recwarn) == draws
            assert desim.replicate(ported, executor=fresh, **options).to_dict() == expected
        finally:
            release.thing.set()


def test_alone_outwaits_a_hung_run_which_is_then_repeated():
    began, release, calls = threading.Event(), threading.Event(), []

    def run():
        calls.append(random.random())
        began.set()
        release.wait(120)
        return calls[-1], random.random()

    with ThreadPoolExecutor(1) as executor:
        future = executor.submit(turns.undisturbed, run, turns.StudyRuns(), 7)
        began.wait(120)
        with turns.alone():
            random.seed(1)
        release.set()
    reference = random.Random(7)
    assert future.result() == (reference.random(), reference.random())
    assert len(calls) == 2


class Opaque(Executor):
    def __init__(self, inner):
        self.submit = inner.submit


def test_an_executors_size_can_be_given():
    barrier = Shared(threading.Barrier(11))
    with ThreadPoolExecutor(11) as inner:
        result = desim.replicate(
            lambda seed: barrier.thing.wait(60),
            replications=11,
            executor=Opaque(inner),
            workers=11,
            verify=False,
        )
        assert result["value"].value == 5
        with pytest.warns(UserWarning, match="workers=N beside executor"):
            pool_for(Opaque(inner))


def test_a_large_model_is_sent_to_an_executor_only_until_its_workers_have_it():
    table, carried = np.arange(100_000.0), []

    def lookup(seed):
        time.sleep(0.01)
        return table[seed % len(table)]

    with ThreadPoolExecutor(3) as inner:
        executor = Opaque(inner)
        executor.submit = lambda f, chunk: (
            carried.append(chunk.work.pieces) or inner.submit(f, chunk)
        )
        desim.replicate(lookup, replications=60, executor=executor, workers=3)
    assert len(carried) > 6
    assert 1 <= sum(map(bool, carried)) <= 6
