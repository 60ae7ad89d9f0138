import math
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import desim
from desim.cli.app import main
from desim.studies.core.running import lengths

QUEUE = desim.models.mm1(arrival_rate=0.6)


@desim.model
def desk(env, load: float = 0.5, speed: float = 1.0):
    server, served = env.resource("desk", percentiles=[90]), env.counter("served")
    gap, work = env.stream("gap").exponential(rate=load), env.stream("work").exponential(1 / speed)

    def customer(need):
        yield from server.use(need)
        served.add()

    while True:
        yield env.timeout(gap())
        env.process(customer(work()))


def is_near(estimate, truth):
    """Two half-widths are at least four standard errors."""
    return abs(estimate.value - truth) <= 2 * estimate.half_width


def test_each_kind_of_output_has_its_long_run_value():
    truths = {"desk.wait": 1, "desk.queue": 0.5, "desk.utilization": 0.5, "served": 0.5}
    result = desim.steady_state(desk, runs="many", seed=1)
    assert list(result) == list(truths)
    truths |= {"desk.wait.below_2": 1 - 0.5 / math.e, "desk.queue/served": 1}
    result = desim.steady_state(desk, runs="many", outputs=truths, seed=1)
    assert result.converged
    assert not result.warnings
    assert all(is_near(result[name], truth) for name, truth in truths.items())


def test_they_cover_after_a_crowded_start():
    trials, crowded = 40, QUEUE(initial=100)
    found = [
        desim.steady_state(crowded, outputs="wait", runs="many", seed=x) for x in range(trials)
    ]
    waits = [each["wait"] for each in found]
    assert sum(x.low <= 1.5 <= x.high for x in waits) >= stats.binom.ppf(1e-4, trials, 0.95)
    assert {x.truth for x in waits} == {QUEUE.truth("wait")}
    # The first 100 customers take 250 units of time to clear.
    assert np.median([x.details["warmup_time"] for x in waits]) > 250


def test_runs_are_longer_at_a_tighter_precision():
    loose, tight = (
        desim.steady_state(QUEUE, outputs="wait", runs="many", relative=each, seed=1)[
            "wait"
        ].details
        for each in (0.1, 0.005)
    )
    assert tight["run_time"] > 5 * loose["run_time"]
    assert tight["warmup_time"] > loose["warmup_time"]


def test_workers_a_store_and_the_engine_change_nothing(tmp_path):
    options = {"outputs": "desk.wait", "relative": 0.2, "seed": 1}
    expected = desim.steady_state(desk, runs="many", **options).to_dict()
    for other in ({"workers": 2}, {"workers": 1}, {"store": tmp_path / "a.db", "engine": "simpy"}):
        assert desim.steady_state(desk, **options, **other).to_dict() == expected


KILLED = """
import pathlib, time, desim

@desim.model
def queue(env):
    if env._plan.until:
        with open("began", "a") as log:
            log.write("x")
        time.sleep(0.2 * pathlib.Path("slow").exists())
    desk, gap = env.resource("desk"), env.stream("gap").exponential(2)
    while True:
        yield env.timeout(gap())
        env.process(desk.use(1))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_study_resumes_to_the_same_answer(tmp_path):
    (tmp_path / "model.py").write_text(KILLED)
    began, slow = tmp_path / "began", tmp_path / "slow"
    command = [sys.executable, "-m", "desim", "steady-state", "model.py:queue", "--json"]

    def run(*more):
        began.write_text("")
        done = subprocess.run([*command, *more], cwd=tmp_path, capture_output=True, check=True)
        return done.stdout.decode(), len(began.read_text())

    slow.touch()
    began.touch()
    with subprocess.Popen([*command, "--store", "runs.db"], cwd=tmp_path) as process:
        while len(began.read_text()) < 18 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGKILL)
    slow.unlink()
    resumed, count = run("--store", "runs.db")
    seed = resumed.partition('"seed": ')[2].partition(",")[0]
    fresh, all_runs = run("--runs", "many", "--seed", seed)
    assert resumed == fresh
    assert count < all_runs - 3


def test_a_cycle_is_measured_in_whole_periods():
    @desim.model
    def week(env):
        gap, came = env.stream("gap").arrivals({0: 9.0, 1: 0.0}, period=7), env.counter("came")
        while True:
            yield env.timeout(gap())
            came.add()

    result = desim.steady_state(week, runs="many", by_time=3.5, relative=0.01, seed=1)
    rows = result.by_time()
    assert is_near(result["came"], 9 / 7)
    assert abs(rows.value[0] - 9) < rows.high[0] - rows.low[0]
    assert rows.value[1] == 0


def test_runs_do_not_all_meet_a_timer_in_the_same_phase():
    @desim.model
    def lamp(env):
        is_on, noise = env.level("on"), env.stream("noise").uniform(0, 0.01)
        while True:
            is_on.set(1 + noise())
            yield env.timeout(7)
            is_on.set(0)
            yield env.timeout(3)

    assert is_near(desim.steady_state(lamp, runs="many", seed=1)["on"], 0.7 * 1.005)


def test_nor_a_cycle_that_the_model_reads_from_the_clock():
    @desim.model
    def tide(env):
        height, noise = env.tally("height"), env.stream("noise").normal(10, 0.1)
        while True:
            yield env.timeout(1)
            height.record(noise() + math.sin(2 * math.pi * env.now / 333))

    assert is_near(desim.steady_state(tide, runs="many", seed=1)["height"], 10)


@pytest.fixture
def hasty_pilots(monkeypatch):
    """As if every pilot had missed the warm-up."""
    usual = lengths.LongPilot.of
    monkeypatch.setattr(lengths.LongPilot, "of", lambda run: replace(usual(run), cut=40.0))
    monkeypatch.setattr(lengths, "LEAST_SHARE_OF_PILOT", 0)


def test_runs_that_show_a_bias_are_made_again_longer(hasty_pilots):
    result = desim.steady_state(QUEUE(initial=60), outputs="wait", runs="many", seed=1)
    assert "began again" in " ".join(str(result).split())
    assert result.converged
    assert is_near(result["wait"], 1.5)


def crowded(rate=0.6, speed=1.0):
    return desim.models.mm1(rate, speed, initial=60)


STEADY = {"study": "steady_state", "seed": 1}
RESTARTED = {
    "compare": lambda: desim.compare(crowded(), 1.0, outputs="wait", replications=24, **STEADY),
    "select_best": lambda: desim.select_best(
        {"slow": crowded(), "fast": crowded(speed=1.1)},
        output="wait", goal="min", indifference=0.3, **STEADY,
    ),
    "response_surface": lambda: desim.response_surface(
        crowded, {"rate": (0.5, 0.6), "speed": (1.0, 1.1)},
        output="wait", replications=24, **STEADY,
    ),
    "optimize": lambda: desim.optimize(
        crowded, {"speed": [1.0, 1.1]},
        minimize="speed", subject_to="wait <= 2.5", tolerance=0.3, **STEADY,
    ),
}  # fmt: skip


@pytest.mark.parametrize("study", RESTARTED)
def test_every_steady_state_study_starts_again_so(study, hasty_pilots):
    result = RESTARTED[study]()
    assert "began again" in " ".join(str(result).split())
    assert result.converged
    assert study != "optimize" or result.best == {"speed": 1.0}  # Its true wait is 1.5.


def test_an_overloaded_model_ends_as_in_one_run():
    with pytest.warns(desim.ConvergenceWarning, match="has not settled"):
        result = desim.steady_state(
            desk(load=1.5), outputs="desk.wait", runs="many", max_observations=30_000, seed=1
        )
    assert (result.converged, result.seed) == (False, 1)
    assert "only the pilot" in str(result)


def test_the_budget_counts_observations():
    with pytest.warns(desim.ConvergenceWarning, match="max_observations=200,000 ran out"):
        result = desim.steady_state(
            QUEUE, outputs="wait", runs="many", relative=0.001, max_observations=200_000, seed=1
        )
    assert 150_000 < result["wait"].n <= 200_000


def test_the_time_budget_is_for_the_pilot_and_the_runs_together():
    with pytest.warns(desim.ConvergenceWarning, match=r"max_seconds=0\.3 ran out"):
        result = desim.steady_state(desk, runs="many", relative=0.003, max_seconds=0.3, seed=1)
    assert not result.converged


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (QUEUE, {"runs": "one", "workers": 2}, 'workers=2 needs runs="many"'),
        (QUEUE, {"runs": "several"}, "Unknown runs"),
        (QUEUE, {"runs": "many", "outputs": "wait:p90"}, "cannot estimate 'wait:p90'"),
        (desk, {"runs": "many", "outputs": "desk.wait.p90"}, "cannot estimate 'desk.wait.p90'"),
        (QUEUE(customers=5), {"runs": "many"}, "no steady state"),
        (range(9), {"runs": "many"}, "Many runs need a model"),
        (QUEUE, {"rule": "bss", "runs": "many"}, "one plain run"),
        (QUEUE, {"rule": "bss", "outputs": "wait:std"}, "rule='bss' cannot estimate"),
        (QUEUE, {"rule": "batch-means", "outputs": "wait/queue"}, "not for the ratio"),
        (QUEUE, {"rule": "two-stage"}, "Unknown rule"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(ValueError, match=message):
        desim.steady_state(source, seed=1, **options)


def test_a_comparison_in_steady_state():
    result = desim.compare(QUEUE, QUEUE(arrival_rate=0.5), study="steady_state", seed=1)
    truths = {"wait": 0.5, "queue": 0.4, "utilization": 0.1}
    assert {name: each.truth for name, each in result.items()} == pytest.approx(truths)
    assert all(is_near(result[name], truth) for name, truth in truths.items())
    assert result["wait"].details["variance_saved"] > 0.3
    with pytest.raises(ValueError, match=r"until=5\.0 cannot apply"):
        desim.compare(QUEUE, QUEUE, study="steady_state", until=5)
    with pytest.raises(TypeError, match="plain function"):
        desim.compare(QUEUE, lambda seed: 1.0, study="steady_state")


def test_a_selection_in_steady_state(capsys):
    command = "select-best mm1 --vary arrival_rate=0.5,0.3,0.4 --output wait --goal min"
    assert main([*command.split(), "--indifference", "0.1", "--study", "steady-state"]) == 0
    printed = capsys.readouterr().out
    assert "The best is arrival_rate=0.3," in printed
    assert "measured the steady state" in printed


def test_a_response_surface_in_steady_state():
    @desim.model
    def settling(env, a=0.0, b=0.0):
        noise, value, state = env.stream("noise").normal(), env.tally("y"), 500.0
        while True:
            state = 0.9 * state + noise()
            value.record((a - 1) ** 2 + (b - 2) ** 2 + state)
            yield env.timeout(1)

    options = {"study": "steady_state", "streams": "independent", "replications": 8, "seed": 1}
    result = desim.response_surface(settling, {"a": (0, 3), "b": (0, 3)}, **options)
    # The mean of the output over the design's nine points, free of the start at 500.
    assert is_near(next(iter(result.values())), 0.5 + 2 * 1.5**2 * 2 / 3)


@pytest.mark.parametrize("rule", ["bss", "batch-means"])
def test_a_textbook_rule_gives_the_methods_interval_on_what_it_read(rule):
    values = 10 + np.random.default_rng(1).exponential(size=50_000)
    found = desim.steady_state(values, rule=rule, absolute=0.02)["value"]
    expected = desim.analyze(values[found.warmup : found.n], method=rule)
    assert (found.method, found.half_width <= 0.02, found.n < 20_000) == (rule, True, True)
    assert (found.low, found.high) == pytest.approx((expected.low, expected.high))
