"""The trials on which the tuned constants are varied. Each knows its right answer exactly."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import coverage_processes as processes
import coverage_study
import numpy as np
import operations_models as operations
import optimization
from coverage_operations import watched_trial
from simpy.events import ProcessGenerator

import desim
from desim.estimators.warmup_bias import EDGES, Transient, find_transient

CONFIDENCE = 0.9


class Outcome(NamedTuple):
    """`answer` holds whatever else shows that a constant has changed the trial."""

    is_right: bool
    cost: float
    answer: object = None


Trial = Callable[[int], Outcome]


def covering(study: coverage_study.Study, *names: str) -> dict[str, Trial]:
    """Processes of the coverage study, each at its loosest precision."""
    if study is coverage_study.steady_state:
        known = processes.STEADY_SUITE + processes.OTHER_RUNS + processes.RUN_STATISTICS
    else:
        known = processes.REPLICATION_SUITE + processes.OTHER_REPLICATIONS
        known += processes.REPLICATION_STATISTICS

    def trial_of(name: str) -> Trial:
        (process,) = (each for each in known if each.name == name)

        def trial(seed: int) -> Outcome:
            result = study(process, process.precisions[0], CONFIDENCE, seed)
            found = result[process.output]
            covers = result.converged and found.low <= process.truth <= found.high
            return Outcome(covers, found.n, (found.low, found.high))

        return trial

    return {name: trial_of(name) for name in names}


def choosing(problem: optimization.Problem) -> Trial:
    solve = optimization.solving(problem)

    def trial(seed: int) -> Outcome:
        is_right, _, replications = solve(seed)
        return Outcome(is_right, replications)

    return trial


def skewed_rivals(sigma: float, rivals: int, tolerance: float) -> Trial:
    def noise(rng: random.Random, mean: float) -> float:
        return mean * rng.lognormvariate(-(sigma**2) / 2, sigma)

    return choosing(optimization.at_the_edges(noise, rivals, 1, tolerance, -1))


def slowest_server(*waits: float) -> Trial:
    """M/M/1 queues with these mean waits. The last clears a limit of 1 by the tolerance."""
    rate = 0.5
    designs = [{"service_rate": rate / 2 + math.sqrt(rate**2 / 4 + rate / x)} for x in waits]
    options = {"minimize": "service_rate", "study": "steady_state", "subject_to": "wait <= 1"}
    options |= {"tolerance": 1 - waits[-1], "streams": "independent"}
    return choosing((desim.models.mm1(arrival_rate=rate), designs, options, designs[-1]))


def warned_of_warm_up(runs: int, length: int, *, is_ample: bool = False) -> Trial:
    """Short runs must be warned of unless their interval covers, and ample ones must not be."""
    case = operations.empty_starts(0.8, runs, length)

    def trial(seed: int) -> Outcome:
        covered, n, warnings = watched_trial(case, seed)
        return Outcome(not warnings if is_ample else covered or bool(warnings), n, warnings)

    return trial


def _transient(runs: np.ndarray, cut: int) -> Transient:
    edges = np.unique(np.ceil(runs.shape[1] * np.array(EDGES)))
    totals = np.add.reduceat(runs, np.append(0, edges[:-1]).astype(int), axis=1)
    return find_transient(totals, np.tile(np.diff(edges, prepend=0), (len(runs), 1)), edges, cut)


def bias_of(shape: Callable[[np.ndarray], np.ndarray]) -> Trial:
    """The bias of a curve that falls to zero must be found within a factor of two."""
    curve, cut = shape(np.arange(256)), 64

    def trial(seed: int) -> Outcome:
        runs = curve + np.random.default_rng(seed).normal(size=(60, len(curve)))
        found = _transient(runs, cut)
        return Outcome(0.5 < found.bias / curve[cut:].mean() < 2, runs.size, found)

    return trial


def endless_rise(load: float, length: int) -> Trial:
    """The waits of an M/M/1 queue must be said to rise without end just if it is overloaded."""

    def trial(seed: int) -> Outcome:
        generator, shape = np.random.default_rng(seed), (200, length)
        walks = (generator.exponential(1, shape) - generator.exponential(1 / load, shape)).cumsum(1)
        found = _transient(walks - np.minimum(np.minimum.accumulate(walks, axis=1), 0), length // 4)
        return Outcome(found.rises == (load > 1), walks.size, found)

    return trial


@desim.model
def back_office(env: desim.Environment, load: float, room: float) -> ProcessGenerator:
    """Each call leaves a form for a clerk, whose queue does not show in the calls' lengths."""
    clerk, talk = env.resource("clerk"), env.tally("talk")
    gap = env.stream("calls").exponential(mean=1.0)
    work = env.stream("forms").exponential(mean=load)

    def form(need: float) -> ProcessGenerator:
        with clerk.request() as turn:
            yield turn
            yield env.timeout(need)

    while True:
        yield env.timeout(length := gap())
        talk.record(length)
        if len(clerk.queue) < room:
            env.process(form(work()))


def hidden_backlog(load: float, room: float = math.inf) -> Trial:
    """The study must converge just if the clerk's queue has a steady state."""
    model, is_steady = back_office(load=load, room=room), load < 1 or room < math.inf

    def trial(seed: int) -> Outcome:
        result = desim.steady_state(model, outputs="talk", seed=seed)
        return Outcome(result.converged == is_steady, result["talk"].n)

    return trial
