"""A warm-up that is too short makes a study fail, and one that is long enough does not."""

import re

import numpy as np
import pytest

import desim
from desim import models
from desim.estimators.warmup_bias import EDGES, find_transient

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning")
QUEUE = models.mm1(arrival_rate=0.75)
AUTO = {"outputs": "wait", "warmup": "auto", "seed": 1}


def test_a_short_until_is_not_converged_and_its_advice_works():
    with pytest.warns(desim.ConvergenceWarning, match="'wait' has not settled") as raised:
        assert not desim.replicate(QUEUE, until=60, **AUTO).converged
    advised = float(re.findall(r"until=([\d.e+]*\d)", str(raised[0].message))[-1])
    result = desim.replicate(QUEUE, until=advised, **AUTO)
    assert result.converged
    assert abs(result["wait"].value - 3) < 2 * result["wait"].half_width


def test_the_pooled_mean_is_free_of_the_bias_of_short_replications():
    queue, options = models.mm1(arrival_rate=0.5), {"until": 200, "warmup": "auto", "seed": 1}
    with pytest.warns(desim.ConvergenceWarning, match="too low.* ask for 'wait:pooled'"):
        desim.replicate(queue, outputs="wait", relative=0.03, **options)
    pooled = desim.replicate(queue, outputs="wait:pooled", relative=0.03, **options)["wait:pooled"]
    assert abs(pooled.value - 1) < 2 * pooled.half_width


def test_compare_checks_each_side():
    with pytest.warns(desim.ConvergenceWarning, match="has not settled"):
        assert not desim.compare(QUEUE, QUEUE(service_rate=1.3), until=60, **AUTO).converged


@pytest.mark.parametrize("seed", range(10))
def test_an_ample_until_passes(seed):
    assert desim.replicate(QUEUE, until=5000, **{**AUTO, "seed": seed}).converged


@desim.model
def triage(env):
    """Urgent patients are seen promptly, while the others' queue grows without end."""
    doctor, urgent_wait = env.resource("doctor", kind="priority"), env.tally("urgent_wait")
    gap, is_urgent = env.stream("gaps").exponential(mean=0.8), env.stream("class").bernoulli(0.2)

    def patient(urgent):
        came = env.now
        with doctor.request(priority=not urgent) as turn:
            yield turn
            if urgent:
                urgent_wait.record(env.now - came)
            yield env.timeout(1)

    while True:
        yield env.timeout(gap())
        env.process(patient(is_urgent()))


def test_a_growing_queue_fails_the_study_whatever_is_asked_for():
    with pytest.warns(desim.ConvergenceWarning, match="'doctor.queue'.* still rising"):
        desim.replicate(triage(), outputs="urgent_wait", until=300, warmup="auto", seed=1)


def cooling(seed, size, runs=400, rate=0.05, length=200):
    noise = np.random.default_rng(seed).normal(size=(runs, length))
    return 10 + size * np.exp(-rate * np.arange(length)) + noise


@pytest.mark.parametrize("size", [-20, 20])
@pytest.mark.parametrize("cut", [25, 50, 75])
def test_the_bias_of_an_exponential_decay_is_found_within_a_factor_of_two(size, cut):
    edges = np.unique(np.ceil(200 * np.array(EDGES)))
    totals = np.add.reduceat(cooling(1, size), np.append(0, edges[:-1]).astype(int), axis=1)
    weights = np.tile(np.diff(edges, prepend=0), (len(totals), 1))
    truth = size * np.exp(-0.05 * np.arange(cut, 200)).mean()
    assert 0.5 < find_transient(totals, weights, edges, cut).bias / truth < 2


def test_analyze_warns_of_a_warm_up_in_several_runs():
    runs = cooling(1, size=3, runs=20)
    with pytest.warns(desim.StatisticalWarning, match="begin with a warm-up.*higher"):
        desim.analyze(runs)
    with pytest.warns(desim.StatisticalWarning, match="Cut more of it"):
        desim.analyze(runs, warmup=10)
    assert desim.analyze(runs, warmup=0).value == pytest.approx(runs.mean())


@pytest.mark.parametrize("seed", range(10))
def test_analyze_is_silent_on_runs_that_start_in_steady_state(seed):
    assert not desim.analyze(cooling(seed, size=0, runs=20)).notes
