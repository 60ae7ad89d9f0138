import json
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from benchmarks.periodic_review import POLICIES, periodic_review
from desim.stopping.selection import KimNelson


def normal(mean):
    return lambda seed: mean + random.Random(seed).gauss(0, 1)


def never(seed):
    pytest.fail("Bad arguments must be refused before anything runs.")


def step_by_step(values, first, delta, alpha):
    """The procedure as it is usually written: means, W, and one replication at a time."""
    k = len(values)
    eta = ((2 * alpha / (k - 1)) ** (-2 / (first - 1)) - 1) / 2
    h2 = 2 * eta * (first - 1)
    s2 = [[np.var(a[:first] - b[:first], ddof=1) for b in values] for a in values]
    alive, dropped, r = list(range(k)), {}, first
    while len(alive) > 1:
        means = values[:, :r].mean(axis=1)
        for i in alive:
            w = [max(0, delta / (2 * r) * (h2 * s2[i][j] / delta**2 - r)) for j in range(k)]
            if any(means[i] < means[j] - w[j] for j in alive):
                dropped[i] = r
        alive, r = [i for i in alive if i not in dropped], r + 1
    return alive, dropped


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(8, 20), st.integers(1, 300))
def test_blocks_of_any_size_give_the_textbook_drops(seed, k, first, block):
    rng = np.random.default_rng(seed)
    values = rng.normal(rng.uniform(0, 0.6, (k, 1)), rng.uniform(0.5, 1.2, (k, 1)), (k, 4000))
    procedure = KimNelson(values[:, :first], first - 1, 0.3, 0.9)
    while len(procedure.survivors) > 1:
        procedure.extend(values[procedure.survivors, procedure.done : procedure.done + block])
    dropped = {each: drop.replication for each, drop in procedure.drops.items()}
    assert (procedure.survivors, dropped) == step_by_step(values, first, 0.3, 0.1)


@pytest.mark.parametrize(("goal", "sign"), [("max", 1), ("min", -1)])
def test_it_reports_each_drop_and_stops_running_the_dropped(goal, sign):
    means, seen = {"far": -3, "near": 0, "top": 0.2}, {"far": [], "near": [], "top": []}

    def source(name):
        def run(seed):
            seen[name].append(means[name] + random.Random(seed).uniform(-2, 2))
            return sign * seen[name][-1]

        return run

    result = desim.select_best(
        {name: source(name) for name in means},
        goal=goal, indifference=0.2, streams="independent", seed=1,
    )  # fmt: skip
    values = np.array([np.resize(each, 5000) for each in seen.values()])
    alive, dropped = step_by_step(values, 50, 0.2, 0.05)
    names = list(means)
    assert result.converged
    assert result.survivors == (result.best,) == (names[alive[0]],)
    assert result.dropped == {names[each]: count for each, count in dropped.items()}
    for name, count in result.dropped.items():
        assert count == result[name].n <= len(seen[name]) <= 1.02 * count + 1
        assert f"dropped after {count:,}" in str(result)


def test_the_reference_problem():
    alternatives = {policy: periodic_review(*policy) for policy in POLICIES}
    results = [
        desim.select_best(alternatives, goal="min", indifference=1, seed=seed) for seed in range(40)
    ]
    assert sum(each.best == (20, 80) for each in results) >= stats.binom.ppf(0.001, 40, 0.95)
    exact = [114.176, 112.742, 130.550, 130.699, 147.382]
    for policy, cost in zip(POLICIES, exact, strict=True):
        means = [each[policy].value for each in results]
        assert abs(np.mean(means) - cost) < 4 * stats.sem(means)


def happens(chance):
    return lambda seed: float(random.Random(seed).random() < chance)


@pytest.mark.parametrize(
    ("best", "rival", "indifference"),
    [(normal(0.2), normal(0), 0.2), (happens(0.06), happens(0.02), 0.04)],
    ids=["normal", "rare events"],
)
def test_the_promise_holds_with_all_rivals_at_the_edge(best, rival, indifference):
    alternatives, trials = {"a": rival, "b": rival, "best": best}, 120
    options = {"indifference": indifference, "streams": "independent", "confidence": 0.9}
    right = sum(
        desim.select_best(alternatives, goal="max", seed=seed, **options).best == "best"
        for seed in range(trials)
    )
    assert right >= stats.binom.ppf(0.001, trials, 0.9)


@pytest.mark.parametrize("source", [normal(0), lambda seed: 1.0])
def test_identical_alternatives_finish_with_the_first(source):
    result = desim.select_best({"a": source, "b": source}, goal="min", indifference=0.1, seed=1)
    assert (result.converged, result.best) == (True, "a")
    assert "in a tie" in str(result)


def test_names_may_be_any_keys(tmp_path):
    result = desim.select_best(
        {(1, 2): normal(0), (3, 4): normal(5), "<i>": normal(1)}, goal="max", indifference=1, seed=1
    )
    assert result.best == (3, 4)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["best"] == "(3, 4)"
    assert list(result.to_frame()["best"]) == [False, True, False]
    assert "<i>" not in result.report(tmp_path / "best.html").read_text(encoding="utf-8")


def test_threads_change_nothing():
    alternatives = {mean: normal(mean) for mean in (0, 0.2, 0.3)}
    options = {"goal": "max", "indifference": 0.2, "streams": "independent", "seed": 1}
    with ThreadPoolExecutor(2) as pool:
        threaded = desim.select_best(alternatives, executor=pool, **options)
    assert threaded.to_dict() == desim.select_best(alternatives, **options).to_dict()


@pytest.mark.parametrize("most", [5, 200])
def test_a_budget_leaves_a_leader_and_survivors(most):
    with pytest.warns(desim.ConvergenceWarning, match="max_replications"):
        result = desim.select_best(
            {"a": normal(0), "b": normal(0), "c": normal(-50)},
            goal="max", indifference=0.01, streams="independent", max_replications=most, seed=1,
        )  # fmt: skip
    assert not result.converged
    assert result.survivors == (("a", "b", "c") if most == 5 else ("a", "b"))
    assert result.best == max("ab", key=lambda name: result[name].value)
    assert "Not converged. The leader so far" in str(result)


def test_ctrl_c_before_anything_finished():
    def interrupted(seed):
        raise KeyboardInterrupt

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.select_best({"a": interrupted, "b": interrupted}, goal="min", indifference=1)
    assert (result.best, result.to_dict()["best"], len(result.to_frame())) == (None, None, 0)


TWO = {"a": never, "b": never}


@pytest.mark.parametrize(
    ("alternatives", "options", "message"),
    [
        ([never, never], {}, "must map names to models"),
        ({"a": never}, {}, "at least two"),
        ({"a": never, "b": 3}, {}, "Alternative 'b'"),
        ({1: never, "1": never}, {}, "both be shown as 1"),
        (TWO, {"goal": "minimum"}, "Unknown goal"),
        (TWO, {"indifference": 0}, "indifference must be greater than 0"),
        (TWO, {"output": "wait:p95"}, "ranks means"),
        (TWO, {"initial": 1}, "initial must be at least 2"),
        (TWO, {"initial": 50, "max_replications": 10}, "Raise the budget"),
        (
            {"a": lambda seed: {"x": 1}, "b": lambda seed: {"y": 1}},
            {"output": "x"},
            "'b' lacks 'x'",
        ),
        (dict.fromkeys("ab", lambda seed: {"x": 1, "y": 1}), {}, "which output decides"),
    ],
)
def test_bad_arguments(alternatives, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        desim.select_best(alternatives, **{"goal": "min", "indifference": 1, **options})


def test_the_winner_is_not_flattered_and_the_gaps_hold():
    trials, options = 40, {"goal": "max", "indifference": 1, "streams": "independent"}
    results = [
        desim.select_best(dict.fromkeys(range(20), normal(0)), seed=seed, **options)
        for seed in range(trials)
    ]
    means = [each[each.best].value for each in results]
    assert abs(np.mean(means)) < 4 * stats.sem(means)
    held = sum(all(gap.low <= 0 <= gap.high for gap in each.gaps.values()) for each in results)
    assert held >= stats.binom.ppf(0.001, trials, 0.95)


@pytest.mark.parametrize(
    ("goal", "best", "rival"), [("min", "low", "high"), ("max", "high", "low")]
)
def test_a_gap_is_how_much_worse_a_rival_is(goal, best, rival):
    sources = {"low": normal(1), "high": normal(4)}
    result = desim.select_best(sources, goal=goal, indifference=1, seed=1)
    assert (result.best, list(result.gaps)) == (best, [rival])
    assert result.gaps[rival].value == result.to_frame()["gap"][rival] == pytest.approx(3)


@pytest.mark.parametrize(("usual", "cost"), [(0, 1), (1, -1), (50, 1000)])
def test_rare_failures_are_not_decided_by_a_tie(usual, cost):
    def failing(chance):
        return lambda seed: usual + cost * (seed < chance * 2**32)

    options = {"goal": "min" if cost > 0 else "max", "indifference": abs(cost) / 2000}
    sources, trials = {"old": failing(0.001), "new": failing(0.0001)}, 6
    results = [desim.select_best(sources, seed=seed, **options) for seed in range(trials)]
    assert sum(each.best == "new" for each in results) >= stats.binom.ppf(0.001, trials, 0.95)
    # In fewer, "old" would never have failed more than one time in twenty.
    assert min(min(each.dropped.values()) for each in results) >= 3_000
