"""`max_seconds` bounds every part of a study, and a count that is out of reach is refused.

The models move a clock of their own, so nothing here depends on the speed of the machine.
"""

import os
import threading
import time

import pytest

import desim
from desim.studies.core.running import experiment

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
BUDGET = 200


class Clock:
    now = 0.0


@pytest.fixture
def clock(monkeypatch):
    clock, started = Clock(), time.time()
    monkeypatch.setattr(time, "time", lambda: started + clock.now)
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    return clock


def costing(clock, set_up=0.0, event=0.0):
    @desim.model
    def slow(env, a=1.0, b=1.0):
        x, draw = env.tally("x"), env.stream("x").exponential(1.0)
        clock.now += set_up
        while True:
            yield env.timeout(1)
            clock.now += event
            x.record(a * b * draw())

    return slow


STUDIES = {
    "replicate": lambda model, **given: desim.replicate(model, **given),
    "compare": lambda model, **given: desim.compare(model, model(a=1.001), **given),
    "select_best": lambda model, **given: desim.select_best(
        {a: model(a=1 + a / 1e3) for a in range(9)}, goal="min", indifference=1e-3, **given
    ),
    "sweep": lambda model, **given: desim.sweep(model, {"a": range(1, 30)}, **given),
    "response_surface": lambda model, **given: desim.response_surface(
        model, {"a": (1, 2), "b": (1, 2)}, **given
    ),
    "optimize": lambda model, **given: desim.optimize(
        model, {"a": range(1, 30)}, minimize="x", indifference=0.01, **given
    ),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("warmup", [5, "auto"])
def test_it_bounds_pilots_and_checks_to_one_replication(study, warmup, clock):
    model = costing(clock, set_up=30)
    result = STUDIES[study](model, until=50, warmup=warmup, max_seconds=BUDGET, seed=1)
    assert BUDGET <= clock.now <= BUDGET + 30
    assert not result.converged
    assert "max_seconds=200 ran out" in result.reason
    assert "Not converged" in str(result)


@pytest.mark.parametrize("study", [each for each in STUDIES if each != "replicate"])
def test_it_bounds_the_pilots_of_a_steady_state(study, clock):
    model = costing(clock, event=0.04)
    result = STUDIES[study](model, study="steady_state", max_seconds=BUDGET, seed=1)
    assert BUDGET <= clock.now <= BUDGET + 20
    assert "max_seconds=200 ran out" in result.reason


def test_a_run_that_desim_made_too_long_is_given_up_for_the_pilot(clock):
    model = costing(clock, event=0.001)
    result = desim.steady_state(model, runs="many", relative=1e-4, max_seconds=BUDGET, seed=1)
    assert BUDGET <= clock.now <= BUDGET + 40
    assert "only the pilot" in str(result)
    assert abs(result["x"].value - 1) < 2 * result["x"].half_width
    assert not result.converged


@desim.model
def where_it_runs(env, a=1.0, home=None):
    assert (os.getpid(), threading.get_ident()) != home
    x, draw = env.tally("x"), env.stream("x").exponential(a)
    while True:
        yield env.timeout(1)
        x.record(draw())


@pytest.mark.parametrize("lengths", [{"until": 50, "warmup": "auto"}, {"study": "steady_state"}])
def test_pilots_run_on_the_workers_to_the_same_answer(lengths):
    options = {"replications": 4, "seed": 1, "verify": False, **lengths}
    away = where_it_runs(home=(os.getpid(), threading.get_ident()))
    found = desim.compare(away, away(a=2), workers=2, **options)
    assert found.to_dict() == desim.compare(where_it_runs, where_it_runs(a=2), **options).to_dict()


def die(seed):
    return seed % 6


@pytest.mark.parametrize(
    "count", [{"replications": 10**15}, {"initial": 10**15, "max_replications": 10**15}]
)
def test_a_count_that_cannot_fit_is_refused(count):
    with pytest.raises(ValueError, match=r"1,000,000,000,000,000 replications would need .* GB"):
        desim.replicate(die, seed=1, **count)


def test_so_is_one_that_would_take_years(clock, monkeypatch):
    monkeypatch.setattr(experiment, "_memory", lambda: 1e12)
    with pytest.raises(ValueError, match=r"would take about .* days\. .*max_seconds"):
        desim.replicate(costing(clock, set_up=30), until=2, replications=10**7, seed=1)


def test_but_not_if_a_budget_bounds_it():
    for budget in ({"max_seconds": 0.01}, {"max_replications": 50}):
        assert desim.replicate(die, replications=10**15, seed=1, **budget)["value"].n


def test_optimize_begins_no_replication_after_its_first_has_used_up_the_time(clock):
    question = {"minimize": "a", "subject_to": "x <= 2", "tolerance": 0.1, "until": 5, "seed": 1}
    desim.optimize(costing(clock, set_up=300), {"a": [1]}, max_seconds=BUDGET, **question)
    assert clock.now == 300


def interrupted_at(number, calls):
    @desim.model
    def stopped(env, a=1.0, b=1.0):
        calls.append(a)
        if len(calls) == number:
            raise KeyboardInterrupt
        x, draw = env.tally("x"), env.stream("x").uniform(1, 1.01)
        while True:
            yield env.timeout(1)
            x.record(a * b * draw())

    return stopped


@pytest.mark.parametrize("study", ["replicate", "compare", "select_best", "optimize"])
def test_ctrl_c_in_the_last_check_keeps_the_result(study):
    calls = []
    whole = STUDIES[study](interrupted_at(0, calls), until=2, seed=1)
    result = STUDIES[study](interrupted_at(len(calls), []), until=2, seed=1)
    assert dict(result) == dict(whole)
    assert whole.converged
    assert (result.converged, result.reason) == (False, "Interrupted by Ctrl-C.")


@pytest.mark.parametrize("study", ["compare", "select_best", "response_surface"])
def test_ctrl_c_before_a_pilot_has_outputs_is_no_fault_of_the_model(study):
    result = STUDIES[study](interrupted_at(1, []), study="steady_state", seed=1)
    assert "Ctrl-C" in result.reason
    assert "Not converged" in str(result)


def test_nor_is_it_in_one_long_run():
    with pytest.raises(KeyboardInterrupt):
        desim.steady_state(interrupted_at(1, []), seed=1)
