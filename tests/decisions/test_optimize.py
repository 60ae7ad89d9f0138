import json
import math
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from benchmarks.periodic_review import POLICIES, periodic_review
from desim.cli.app import main
from desim.models import inventory, mmc
from desim.stopping.feasibility import RepeatedInterval
from desim.studies.optimize import search

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning")

STAFF = {"staff": range(1, 9)}
CHEAPEST = {"minimize": "staff", "subject_to": "wait <= 2.75", "tolerance": 0.2, "seed": 1}


def desk(seed, staff=1):
    """Four staff are the fewest whose wait is under 2.75."""
    noise = random.Random(seed + staff).gauss()
    return {"wait": 10 / staff + noise, "cost": 3 * staff + 30 / staff + noise}


def never(seed, staff=1):
    pytest.fail("Bad arguments must be refused before anything runs.")


def counted(model, calls):
    def run(seed, staff=1):
        calls[staff] += 1
        return model(seed, staff)

    return run


def test_a_known_cost_goes_upward_and_stops_at_the_first_that_passes():
    calls = Counter()
    options = CHEAPEST | {"minimize": lambda staff: 20 * staff, "verify": False}
    result = desim.optimize(counted(desk, calls), {"staff": [8, 4, 1, 6, 2, 3, 5]}, **options)
    assert (result.converged, result.best, result.objective) == (True, {"staff": 4}, 80)
    assert list(calls) == [1, 2, 3, 4]
    assert result.replications == calls.total()
    assert result.to_frame()["reason"]["staff=1"] == "wait is above 2.75"
    assert result._document.answer.startswith("Choose staff=4.")


def test_a_known_value_goes_downward():
    options = {"maximize": "staff", "subject_to": "wait >= 2.25", "tolerance": 0.2, "seed": 1}
    assert desim.optimize(desk, STAFF, **options).best == {"staff": 4}


def test_a_simulated_objective_is_settled_among_those_that_pass():
    options = {"minimize": "cost", "indifference": 0.2, "seed": 1}
    assert desim.optimize(desk, STAFF, **options).best == {"staff": 3}
    result = desim.optimize(desk, STAFF, subject_to="wait <= 2.25", tolerance=0.2, **options)
    assert result.best == {"staff": 5}
    assert list(result.to_frame()["outcome"]) == ["fails"] * 4 + ["chosen"] + ["worse"] * 3
    assert result.objective == result["cost"].value == pytest.approx(21, abs=4 / math.sqrt(50))
    options = {"maximize": "cost", "indifference": 0.2, "tolerance": 0.2, "seed": 1}
    assert desim.optimize(desk, STAFF, subject_to="2.25 <= wait <= 6", **options).best == {
        "staff": 2
    }


def test_the_reference_inventory_problem():
    def policy(seed, s, top):
        return periodic_review(s, top)(seed)

    policies = [{"s": s, "top": top} for s, top in POLICIES]
    result = desim.optimize(policy, policies, minimize="value", indifference=1, seed=1)
    assert result.best == {"s": 20, "top": 80}
    assert abs(result["value"].value - 112.742) < 2 * result["value"].half_width


def test_staffing_in_steady_state_agrees_with_erlang_c():
    # By Erlang's formula, 86.5% wait under 0.25 with 13 servers, and 93.6% with 14.
    result = desim.optimize(
        mmc(arrival_rate=10), {"servers": range(9, 30)}, minimize="servers", study="steady_state",
        subject_to="wait.below_0.25 >= 90%", tolerance=0.01, seed=1,
    )  # fmt: skip
    assert (result.converged, result.best) == (True, {"servers": 14})
    assert abs(result["wait.below_0.25"].value - 0.936) < 2 * result["wait.below_0.25"].half_width
    assert list(result.skipped) == ["servers=9", "servers=10"]


@desim.model
def clinic(env, doctors=1, rooms=5):
    if rooms < doctors:
        raise ValueError("Every doctor needs a room.")
    staff, late = env.resource("staff", capacity=doctors), env.tally("late")
    gap, visit = env.stream("gap").exponential(mean=1), env.stream("visit").exponential(mean=1.5)

    def patient(length):
        came = env.now
        with staff.request() as turn:
            yield turn
            late.record(env.now - came > 1)
            yield env.timeout(length)

    while True:
        yield env.timeout(gap())
        env.process(patient(visit()))


def test_an_overloaded_or_refused_model_is_skipped_in_steady_state():
    result = desim.optimize(
        clinic, [{"doctors": 1}, {"doctors": 2, "rooms": 1}, {"doctors": 2}, {"doctors": 3}],
        minimize="doctors", subject_to="late <= 15%", tolerance=0.02, study="steady_state", seed=1,
    )  # fmt: skip
    assert result.best == {"doctors": 3}  # Erlang's formula gives 46% late for two, 8.7% for three.
    overloaded, refused = result.skipped.values()
    assert "overloaded" in overloaded
    assert refused == "Every doctor needs a room."


@pytest.mark.parametrize("options", [{"until": 200}, {"until": 2000, "warmup": "auto"}])
def test_a_refused_candidate_is_listed_and_skipped(options):
    result = desim.optimize(
        clinic, {"doctors": [4], "rooms": [3, 4]}, minimize="rooms",
        subject_to="late:pooled <= 0.1", tolerance=0.02, seed=1, **options,
    )  # fmt: skip
    assert result.best == {"doctors": 4, "rooms": 4}
    assert result.skipped == {"doctors=4, rooms=3": "Every doctor needs a room."}
    assert "Every doctor needs a room" in str(result)


def test_a_fault_is_not_skipped_and_nor_are_all_candidates():
    def faulty(seed, staff):
        return {"wait": math.sqrt(-1) if staff == 2 and seed % 7 == 0 else 9 + seed % 5}

    with pytest.raises(desim.ModelError, match=r"At staff=2: .*math domain"):
        desim.optimize(faulty, STAFF, **CHEAPEST)
    with pytest.raises(ValueError, match=r"At reorder_point=9.: .* must not exceed"):
        desim.optimize(inventory, {"reorder_point": [90, 95]}, minimize="total", indifference=1)


def test_a_candidate_that_serves_nobody_does_not_pass():
    def calls(seed, staff):
        served = staff * random.Random(seed).randint(5, 9)
        return {"waited": served * random.Random(seed).random(), "served": served}

    options = CHEAPEST | {"subject_to": "waited/served <= 100%"}
    result = desim.optimize(calls, {"staff": [0, 1]}, **options)
    assert result.best == {"staff": 1}
    assert "never observed" in result.skipped["staff=0"]
    assert "at most 100%" in str(result)


def test_if_nothing_passes_it_names_the_nearest():
    result = desim.optimize(desk, STAFF, **CHEAPEST | {"subject_to": "wait <= 0"})
    assert (result.converged, result.best, result.objective) == (True, None, None)
    assert result.nearest["staff"] >= 7
    assert result._document.answer.startswith("No candidate meets the limit. The nearest is")


@pytest.mark.parametrize(
    ("noise", "limit", "tolerance", "rivals", "trials"),
    [
        (lambda rng, mean: rng.gauss(mean), 0, 0.3, 4, 200),
        (lambda rng, mean: mean * rng.lognormvariate(-1.125, 1.5), 1, 0.6, 9, 220),
        (lambda rng, mean: 500.0 * (rng.random() < mean / 500), 15, 10, 2, 120),
    ],
    ids=["normal", "lognormal", "rare and costly"],
)
def test_the_promise_holds_with_rivals_at_the_edges(noise, limit, tolerance, rivals, trials):
    """A small risk is the hardest to keep, and its excess shows in the fewest trials.

    With no allowances, about one lognormal choice in ten is wrong, and 12 in 220 are accepted.
    """

    def model(seed, place):
        return noise(random.Random(seed), limit + (tolerance if place < rivals else -tolerance))

    options = {"subject_to": f"value <= {limit}", "tolerance": tolerance, "confidence": 0.98}
    options |= {"minimize": "place", "streams": "independent"}
    places = {"place": range(rivals + 1)}
    with desim._errors.quiet():
        found = (desim.optimize(model, places, seed=x, **options) for x in range(trials))
        wrong = sum(each.best != {"place": rivals} for each in found)
    assert wrong <= stats.binom.isf(0.001, trials, 0.02)


def test_a_repeated_interval_holds_at_all_its_looks():
    repeated, trials = RepeatedInterval(0.05, 10), 300
    paths = np.random.default_rng(1).normal(size=(trials, 1000))
    misses = sum(any(repeated.estimate(x[:n]).low > 0 for n in repeated.looks(1000)) for x in paths)
    assert misses <= stats.binom.ppf(0.999, trials, 0.05)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(2, 200), st.integers(200, 10**7))
def test_the_looks_share_one_risk(first, most):
    repeated, values = RepeatedInterval(0.01, first), np.arange(first, dtype=float)
    looks = list(repeated.looks(most))
    assert (looks[0], looks[-1], looks) == (first, most, sorted(set(looks)))
    assert sum(1 - repeated.confidence_at(each) for each in range(len(looks))) <= 2 * 0.01
    assert repeated.estimate(values).half_width > stats.sem(values) * stats.t.isf(0.01, first - 1)


def test_the_choice_is_not_flattered():
    options = {"maximize": "value", "indifference": 1, "streams": "independent"}
    means = [
        desim.optimize(
            lambda seed, place: random.Random(seed).gauss(), {"place": range(20)}, seed=x, **options
        ).objective
        for x in range(25)
    ]
    assert abs(np.mean(means)) < 4 * stats.sem(means)


def test_a_hopeless_candidate_is_out_at_once_however_fine_the_tolerance():
    result = desim.optimize(desk, {"staff": [1, 8]}, **CHEAPEST | {"tolerance": 1e-9})
    assert list(result.to_frame()["replications"]) == [50, 50]


def test_candidates_in_several_groups_give_the_same_choice(monkeypatch):
    monkeypatch.setattr(search, "MOST_OPEN", 3)
    options = {"subject_to": "wait <= 2.25", "tolerance": 0.2, "indifference": 0.2, "seed": 1}
    result = desim.optimize(desk, {"staff": range(1, 15)}, minimize="cost", **options)
    assert result.best == {"staff": 5}
    assert Counter(result.to_frame()["outcome"]) == {"fails": 4, "chosen": 1, "worse": 9}


@pytest.mark.parametrize("goal", [{}, {"minimize": "cost", "indifference": 0.2}])
def test_threads_and_stores_change_nothing(goal, tmp_path):
    options = CHEAPEST | goal | {"streams": "independent"}
    alone = desim.optimize(desk, STAFF, **options).to_dict()
    with ThreadPoolExecutor(2) as pool:
        assert desim.optimize(desk, STAFF, executor=pool, **options).to_dict() == alone
    store = tmp_path / "desk.db"
    with pytest.warns(desim.ConvergenceWarning):
        desim.optimize(desk, STAFF, store=store, max_replications=4, **options)
    for _ in range(2):
        assert (
            desim.optimize(desk, STAFF, store=store, **options | {"seed": None}).to_dict() == alone
        )


def test_a_budget_leaves_a_candidate_undecided_and_goes_on():
    options = CHEAPEST | {"subject_to": "wait <= 5", "tolerance": 1e-4, "max_replications": 100}
    with pytest.warns(desim.ConvergenceWarning, match=r"At staff=2: .*max_replications=100"):
        result = desim.optimize(desk, STAFF, **options)
    assert (result.converged, result.best) == (False, {"staff": 3})
    assert result._document.answer.startswith("Not converged")


@pytest.mark.parametrize("goal", [{}, {"minimize": "cost", "indifference": 0.2}])
@pytest.mark.parametrize("after", [0, 1, 30, 120, 420, -10])
def test_ctrl_c_gives_what_is_known(goal, after, tmp_path):
    calls, options = Counter(), CHEAPEST | goal | {"verify": False}
    after %= desim.optimize(desk, STAFF, **options).replications

    def interrupted(seed, staff):
        if calls.total() > after:
            raise KeyboardInterrupt
        return desk(seed, staff)

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.optimize(counted(interrupted, calls), STAFF, **options)
    assert result.best in (None, {"staff": 4})
    assert "Not converged" in str(result)
    assert json.dumps(result.to_dict(), allow_nan=False)


@dataclass(frozen=True)
class Rota:
    nurses: int = 1
    pay: float = 10.0


def test_named_scenarios_and_fields_of_a_dataclass(tmp_path):
    def ward(seed, rota=Rota()):
        return desk(seed, rota.nurses)

    plans = pd.DataFrame({"name": ["lean", "<b>usual</b>", "rich"], "nurses": [2, 5, 8]})
    options = CHEAPEST | {"minimize": lambda nurses, pay: nurses * pay, "outputs": "cost"}
    result = desim.optimize(ward, plans, where=lambda nurses: nurses < 8, **options)
    assert (result.name, result.best, result.objective) == ("<b>usual</b>", {"nurses": 5}, 50)
    assert list(result) == ["wait", "cost"]
    assert "<b>usual" not in result.report(tmp_path / "rota.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": None}, "either minimize or maximize"),
        ({"maximize": "staff"}, "not both"),
        ({"subject_to": "wait is short"}, "subject_to cannot read"),
        ({"subject_to": "wait <= __import__('os').getpid()"}, "subject_to cannot read"),
        ({"subject_to": "wait:p90 <= 3"}, r"'wait\.p90'"),
        ({"subject_to": None}, "tolerance=0.2 is for limits"),
        ({"subject_to": None, "tolerance": None}, "nothing to simulate"),
        ({"tolerance": None}, "'wait' needs a tolerance"),
        ({"tolerance": 0}, "tolerance must be greater than 0"),
        ({"tolerance": {"wiat": 1}}, "Did you mean 'wait'"),
        ({"minimize": "cost"}, "needs indifference"),
        ({"minimize": lambda staff: staff, "indifference": 1}, "cannot apply"),
        (
            {"minimize": lambda staff: math.nan},
            "At staff=1: the value of minimize must be a finite",
        ),
        ({"minimize": lambda stuff: stuff}, "stuff"),
        ({"where": lambda staff: False}, "allows none"),
        ({"initial": 50, "max_replications": 10}, "Raise the budget"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        desim.optimize(never, STAFF, **CHEAPEST | options)


def test_an_unknown_output_is_refused_after_one_replication():
    calls = Counter()
    with pytest.raises(ValueError, match="Did you mean 'cost'"):
        desim.optimize(counted(desk, calls), STAFF, minimize="cots", indifference=1)
    assert calls.total() == 1


@pytest.mark.parametrize("length", [{"until": 100}, {"study": "steady_state"}])
def test_a_share_written_without_its_percent_sign_is_refused(length):
    options = {"minimize": "servers", "subject_to": "utilization <= 85", "tolerance": 0.01}
    with pytest.raises(ValueError, match=r"Write 0\.85 or 85%"):
        desim.optimize(mmc(arrival_rate=1), {"servers": [2, 3]}, **options, **length)


def test_the_command_line(capsys):
    command = "optimize inventory --vary reorder_point=20:60:20 --vary order_up_to=40,60 --seed 1"
    assert main([*command.split(), "--json", "--minimize", "total", "--indifference", "1"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["best"] == {"reorder_point": 20, "order_up_to": 60}
    assert list(found["skipped"]) == ["reorder_point=60, order_up_to=40"]
    known = ["--minimize", "2*reorder_point + order_up_to", "--subject-to", "shortage <= 5"]
    assert main([*command.split(), *known, "--tolerance", "shortage=0.5"]) == 0
    assert "Choose reorder_point=40, order_up_to=60" in capsys.readouterr().out
    assert main([*command.split(), "--minimize", "total"]) == 2
    assert "--indifference" in capsys.readouterr().err


def test_a_repeated_interval_holds_far_out_in_a_skewed_tail():
    risk, trials = 0.001, 20_000
    samples = np.random.default_rng(1).lognormal(-0.5, 1, (trials, 50))
    # Only a sample with a low mean can miss.
    low = samples[samples.mean(axis=1) < 0.75]
    misses = sum(RepeatedInterval(risk, 50).estimate(each).high < 1 for each in low)
    assert misses <= stats.binom.ppf(0.99, trials, risk / 9)
