import functools
import itertools
import multiprocessing.connection
import os
import random
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import desim
from desim.execution.runner import Runner, advance_together
from desim.execution.workers import local_pool
from desim.sources.base import Plan
from desim.sources.functions import as_source


def draw(seed):
    return random.Random(seed).expovariate(1)


@functools.cache
def seeds(count):
    """The seeds that a plain function gets under seed=1."""
    given = []
    desim.replicate(lambda seed: given.append(seed) or draw(seed), replications=count, seed=1)
    return given


def answer(source, **options):
    return desim.replicate(source, seed=1, **options).to_dict()


def fill(tables, target, expected=None):
    while advance_together(tables, target, expected or target) < target:
        pass


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor


def spawning_pool():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


def test_fast_replications_cannot_bias_the_answer():
    def slow_when_large(seed):
        time.sleep(draw(seed) / 1000)
        return {"x": draw(seed), "y": -draw(seed + 1)}

    options = {"relative": 0.15, "rule": "sequential"}
    assert answer(slow_when_large, workers=3, **options) == answer(slow_when_large, **options)


def test_a_standard_process_pool_runs_a_lambda_and_stays_open():
    with spawning_pool() as executor:
        assert answer(lambda seed: draw(seed), executor=executor) == answer(draw)
        assert executor.submit(abs, -1).result() == 1


def test_threads_take_turns_at_the_global_generators(threads):
    def global_draw(seed):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        time.sleep(0.0005)
        return random.random() + np.random.random()  # noqa: NPY002

    expected = answer(global_draw, replications=200)
    assert answer(global_draw, replications=200, executor=threads) == expected


def test_each_thread_has_its_own_copy_of_the_model(threads):
    class Settings:
        seed = None

        def read(self):
            return draw(Settings.seed)

    def through_shared_state(seed):
        Settings.seed = seed
        time.sleep(0.0005)
        return Settings().read()

    method = Settings.read
    found = answer(through_shared_state, replications=200, executor=threads)
    assert found == answer(draw, replications=200)
    assert Settings.read is method


def test_what_cannot_be_pickled_runs_on_threads_but_is_refused_for_processes(threads):
    lock = threading.Lock()

    def locking(seed):
        with lock:
            return draw(seed)

    with pytest.warns(UserWarning, match="the threads share it"):
        assert answer(locking, executor=threads) == answer(draw)
    with pytest.raises(TypeError, match=r"locking cannot be sent to workers.*lock"):
        answer(locking, workers=2)


def test_a_large_model_reaches_every_worker(threads):
    table = np.arange(100_000.0)

    def lookup(seed):
        return table[seed % len(table)]

    assert answer(lookup, executor=threads) == answer(lookup)


@pytest.mark.parametrize(
    ("options", "spare"),
    [({"replications": 10}, 0), ({"relative": 0.05}, 0.25), ({"rule": "sequential"}, 0.25)],
)
def test_little_runs_beyond_the_stopping_point(log, options, spare):
    with ThreadPoolExecutor(4) as executor:
        result = answer(lambda seed: log.add(seed) or draw(seed), executor=executor, **options)
    calls, used = log.read(), result["estimates"]["value"]["n"]
    assert len(calls) - len(set(calls)) in (1, 2)  # The checks.
    assert used <= len(set(calls)) <= used * (1 + spare)


def test_cheap_items_go_out_in_few_chunks():
    class Counting(ThreadPoolExecutor):
        chunks = 0

        def submit(self, *call):
            self.chunks += 1
            return super().submit(*call)

    with Counting(2) as executor, Runner(executor=executor) as runner:
        assert list(runner.map(lambda x: -x, range(100_000))) == [-x for x in range(100_000)]
    assert executor.chunks < 2_000


def test_map_yields_all_before_a_failure(threads):
    with Runner(executor=threads) as runner:
        results = runner.map(lambda x: 1 / (x - 500) / (x - 700), range(1000))
        assert len(list(itertools.islice(results, 500))) == 500
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_a_study_inside_a_worker_stays_there(threads):
    def trial(_):
        return desim.replicate(lambda seed: os.getpid() + draw(seed), replications=5, workers=2)

    with Runner(executor=threads) as runner:
        [result] = runner.map(trial, [0])
    expected = desim.replicate(draw, replications=5, seed=result.seed)["value"].value
    assert result["value"].value == pytest.approx(os.getpid() + expected, abs=1e-6)


def test_a_daemonic_process_runs_its_study_itself_and_says_so(python, write):
    script = """
        import concurrent.futures, multiprocessing, random
        import desim

        def draw(seed):
            return random.Random(seed).expovariate(1)

        def study():
            for where in {"workers": 2}, {"executor": concurrent.futures.ProcessPoolExecutor(2)}:
                print(desim.replicate(draw, replications=9, seed=1, **where)["value"].value)

        if __name__ == "__main__":
            process = multiprocessing.Process(target=study, daemon=True)
            process.start()
            process.join()
    """
    printed, warned = python(write("study.py", script)).communicate(timeout=120)
    expected = desim.replicate(draw, replications=9, seed=1)["value"].value
    assert [float(line) for line in printed.split()] == [expected, expected]
    assert "UserWarning: workers=2 needs new processes" in warned
    assert "UserWarning: executor needs new processes" in warned


def test_more_workers_than_one_wait_can_take_all_deliver(monkeypatch, log):
    def wait_as_on_windows(pipes, seconds):
        if len(pipes) > 2:
            raise ValueError(f"need at most 2 handles, got a sequence of length {len(pipes)}")
        return multiprocessing.connection.wait(pipes, seconds)

    monkeypatch.setattr(local_pool, "wait", wait_as_on_windows)
    monkeypatch.setattr(local_pool, "_MOST_PIPES", 2)
    found = answer(lambda seed: log.add(os.getpid()) or draw(seed), replications=40, workers=3)
    assert found["estimates"] == answer(draw, replications=40)["estimates"]
    assert len(set(log.read()) - {os.getpid()}) == 3


class JamError(Exception):
    pass


def failing_at(*indices):
    bad = {seeds(100)[index] for index in indices}

    def machine(seed):
        if seed in bad:
            raise JamError("the belt jammed")
        return draw(seed)

    return machine


def test_the_lowest_failure_reaches_the_user_with_its_traceback():
    with pytest.raises(desim.ModelError, match=r'raise JamError\("the belt') as caught:
        answer(failing_at(41, 42, 90), replications=100, workers=2)
    assert (caught.value.seed, caught.value.replication) == (1, 41)
    assert type(caught.value.__cause__) is JamError
    assert "in machine" in caught.value.__cause__.__notes__[0]


def test_an_exception_that_cannot_travel_still_shows_its_line(threads):
    def machine(seed):
        raise JamError(threading.Lock())

    with pytest.raises(desim.ModelError, match=r"raise JamError\(threading"):
        answer(machine, executor=threads)


@pytest.mark.parametrize("parallel", [False, True])
def test_of_several_tables_the_lowest_failure_is_raised(threads, parallel):
    with Runner(executor=threads if parallel else None) as runner:
        sources = [as_source(failing_at(index)) for index in (70, 30, 50)]
        tables = [runner.replications(source, Plan(1)) for source in sources]
        fill(tables, 30, 100)
        with pytest.raises(desim.ModelError) as caught:
            fill(tables, 100)
    assert caught.value.replication == 30


def dying_at(index, log, times):
    fatal = seeds(100)[index]

    def crashing(seed):
        if seed == fatal and len(log.read()) < times:
            log.add(os.getpid())
            os.kill(os.getpid(), signal.SIGKILL)
        return draw(seed)

    return crashing


def test_a_worker_that_dies_is_replaced(log):
    found = answer(dying_at(57, log, times=2), replications=100, workers=2)
    assert found == answer(draw, replications=100)
    assert len(log.read()) == 2


def test_a_replication_that_always_kills_ends_the_study_with_its_seed(log):
    with pytest.raises(desim.ModelError, match=rf"seed {seeds(100)[57]}.*signal 9") as caught:
        answer(dying_at(57, log, times=99), replications=100, workers=2)
    assert (caught.value.seed, caught.value.replication) == (1, 57)


def test_a_death_beyond_the_stopping_point_changes_nothing(log, wait_until):
    with Runner(workers=2) as runner:
        table = runner.replications(as_source(dying_at(51, log, times=99)), Plan(1))
        fill([table], 50, 100)
        wait_until(lambda: table.fill(50) and log.read())
        fill([table], 51, 100)
        assert list(table.column("value", 51)) == [draw(seed) for seed in seeds(100)[:51]]


def test_a_study_outlives_a_broken_process_pool(log):
    with spawning_pool() as executor, pytest.warns(UserWarning, match="broke the executor"):
        found = answer(dying_at(57, log, times=1), replications=100, executor=executor)
    assert found == answer(draw, replications=100)


@pytest.mark.parametrize("parallel", [False, True])
def test_an_interrupt_keeps_every_replication_before_it(threads, parallel):
    last = seeds(100)[60]

    def interrupted(seed):
        if seed == last:
            raise KeyboardInterrupt
        return draw(seed)

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        found = answer(interrupted, replications=100, executor=threads if parallel else None)
    assert found["estimates"]["value"]["n"] == 60


def test_a_model_that_exits_on_a_worker_is_a_failure(threads):
    with pytest.raises(desim.ModelError, match=r"replication 0.*exit\(4\)"):
        answer(lambda seed: sys.exit(4), executor=threads)


def test_a_closed_executor_is_named():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    with pytest.raises(ValueError, match="executor takes no work"):
        answer(draw, executor=executor)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"workers": 0}, ValueError, "-1 for every core"),
        ({"workers": -2}, ValueError, "-1 for every core"),
        ({"workers": 1.5}, ValueError, "whole number"),
        ({"workers": "2"}, TypeError, "whole number"),
        ({"executor": "dask"}, TypeError, "Client"),
        ({"executor": ThreadPoolExecutor}, TypeError, "executor must be"),
        ({"workers": -1, "executor": object()}, ValueError, "Give their number"),
        ({"store": 3}, TypeError, "path of a file"),
    ],
)
def test_bad_options_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        answer(draw, **options)
