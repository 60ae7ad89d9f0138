"""Picking the best of several alternatives."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from desim import _checks
from desim._estimate import Floats
from desim._precision import Precision
from desim.estimators.replications import assess_independent
from desim.sources.base import Engine, Source
from desim.sources.functions import as_source
from desim.stopping.feasibility import RepeatedInterval
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.stopping.selection import FIRST_STAGE, KimNelson, is_first_stage_enough
from desim.stopping.verdict import Verdict
from desim.studies.core.options import (
    Estimands,
    Execution,
    Sampling,
    Settings,
    Streams,
    Studied,
    with_shared_options,
)
from desim.studies.core.running.afresh import afresh
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.scenarios import ALTERNATIVES, Scenario
from desim.studies.core.wording import summary
from desim.studies.core.wording.call import Arguments
from desim.studies.core.wording.outcome import Outcome
from desim.studies.select_best.result import Race, Selection, describe

# Every replication is screened, but they run in steps: at most 2% run on after their drop.
_STEP = 1.02
_FIRST_STAGE_STEP = 1.5


@with_shared_options
def select_best(
    alternatives: Mapping[Any, Source | Callable[..., Any]],
    *,
    output: str | None = None,
    goal: Literal["min", "max"],
    indifference: float,
    study: Studied = "replicate",
    streams: Streams = "common",
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    period: float | None = None,
    initial: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    verify: bool = True,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Selection:
    """Replicate the alternatives, dropping each once it is clearly behind, until one is left.

    This is Kim and Nelson's fully sequential procedure. If the best mean leads all others by
    `indifference` or more, it is the one chosen, with probability `confidence` at least. The
    winner is then estimated on fresh replications, since those that chose it flatter it.

    Where models meet plain functions, `until` and `warmup` apply to the models. For long-run
    values, give ``study="steady_state"``.

    Parameters
    ----------
    alternatives : mapping
        A name for each of at least two models or functions ``f(seed)``. A name may be any key,
        such as ``(20, 80)``.
    output : str, optional
        The output whose mean decides, which may be pooled or a ratio, as in `replicate`. It may be
        left out if there is only one.
    goal : {"min", "max"}
        Whether less or more is better.
    indifference : float
        The smallest difference that matters, in the output's units.
    initial : int, optional
        The replications of the first stage, which gives the variances: 50 by default. It grows
        while a variance rests on a few rare values.
    confidence : float, default 0.95
        The least chance of choosing the best, if it leads by `indifference` or more.

    Returns
    -------
    Selection
        The name of the best, each alternative's mean, and each rival's gap to the best.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong. An alternative that lacks the output is refused after one
        replication.
    ModelError
        If an alternative fails, or a replication has no value for an output.

    Warns
    -----
    ConvergenceWarning
        If a budget or Ctrl-C stops the study while several alternatives are left.
    StatisticalWarning
        If the pilot of ``warmup="auto"`` finds that the output has not settled.

    Examples
    --------
    >>> import desim
    >>> stocks = {top: desim.models.inventory(order_up_to=top) for top in (30, 60, 120)}
    >>> desim.select_best(stocks, output="total", goal="min", indifference=1, seed=1).best
    60
    """
    arguments = Arguments(select_best, locals())
    sources = _checked_sources(alternatives)
    estimands = Estimands.checked(None if output is None else [output], confidence)
    sampling = Sampling.checked(until, warmup, engine, streams, period=period)
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    if estimands.outputs and estimands.outputs[0].statistic != "mean":
        raise ValueError(
            f"select_best ranks means, so it cannot take output={output!r}. Let each replication "
            "report that figure as an output of its own, or use compare."
        )
    _checks.choice("goal", goal, ("min", "max"))
    indifference = _checks.number("indifference", indifference, above=0)
    sampling = sampling.for_study(study, Precision(None, indifference))
    rule = ReplicationRule.for_choice(initial, FIRST_STAGE, max_replications)

    named = [Scenario(source, repr(name)) for name, source in sources.items()]
    settings, title = Settings(estimands, sampling, execution), f"the best of {len(sources)}"
    with Experiment.open(named, settings, ALTERNATIVES) as experiment:
        for run in experiment.attempts():
            selecting, check = _Study(run, rule.first_look, goal, indifference), run.outputs.only
            outcome = run.drive(selecting.judge, title, rule, check, counts=selecting.counts)
        race = selecting.conclude(list(sources), outcome.done)
        if race.leader is not None and (outcome.converged or outcome.only_unsettled):
            outcome, race = _with_fresh_estimate(run, outcome, race, rule.most)
    scaled = summary.on_one_scale([{race.output: each} for each in race.estimates])
    means = [each[race.output] for each in scaled]
    gaps = {index: summary.as_difference(gap, means[index]) for index, gap in race.gaps.items()}
    race = replace(race, estimates=means, gaps=gaps)
    outcome = replace(outcome, estimates=dict(zip(sources, means, strict=False)))
    call = arguments.call({"alternatives": sources}, run.seed)
    return Selection(outcome, describe(outcome, race, run), call, race)


def _with_fresh_estimate(
    run: Experiment, outcome: Outcome, race: Race, most: int
) -> tuple[Outcome, Race]:
    assert race.leader is not None
    estimates = list(race.estimates)
    outputs = [run.outputs.only(outcome.done)]
    fresh, doubts = afresh(run, race.leader, outputs, estimates[race.leader].n, most)
    if race.output in fresh.estimates:
        estimates[race.leader] = fresh.estimates[race.output]
        race = replace(race, estimates=estimates, fresh=fresh.done)
    if not (fresh.converged or fresh.only_unsettled):  # The race has had the same review.
        outcome = outcome.cut_short_like(fresh)
    return replace(outcome, remarks=[*outcome.remarks, *doubts]), race


def _checked_sources(alternatives: Any) -> dict[Any, Source]:
    alternatives = _checks.as_mapping(alternatives)
    if not isinstance(alternatives, Mapping):
        raise TypeError(
            "alternatives must map names to models, as in {'five': bank(tellers=5), 'six': "
            f"bank(tellers=6)}}, got {type(alternatives).__name__}."
        )
    if len(alternatives) < 2:
        raise ValueError(
            f"alternatives must hold at least two to choose from, got {len(alternatives)}. For one "
            "model, use replicate."
        )
    sources, shown = {}, [str(name) for name in alternatives]
    for name, given in alternatives.items():
        if shown.count(str(name)) > 1:
            raise ValueError(f"Two alternatives would both be shown as {name}. Rename one.")
        try:
            sources[name] = as_source(given)
        except TypeError as error:
            raise TypeError(f"Alternative {name!r}: {error}") from None
    return sources


class _Study:
    """Joins the alternatives' tables to the procedure."""

    def __init__(self, run: Experiment, first: int, goal: str, indifference: float) -> None:
        self._run = run
        self._first = self._first_stage = first
        self._goal = goal
        self._indifference = indifference
        self._procedure: KimNelson | None = None
        self._survivors = run.scenarios.accepted

    def counts(self, look: int) -> dict[int, int]:
        return dict.fromkeys(self._survivors, look)

    def judge(self, done: int) -> Verdict:
        indifference, confidence = self._indifference, self._run.estimands.confidence
        if self._procedure is not None:
            self._procedure.extend(self._values(done)[:, self._procedure.done :])
        elif done < self._first_stage:
            return Verdict({}, "The first stage is not done.", self._first_stage)
        elif is_first_stage_enough(
            values := self._values(done), indifference, self._first, confidence
        ):
            self._first_stage = done
            self._procedure = KimNelson(values, self._first - 1, indifference, confidence)
        else:
            self._first_stage = math.ceil(done * _FIRST_STAGE_STEP)
            return Verdict({}, "The variances still rest on a few rare values.", self._first_stage)
        survivors = self._survivors = self._procedure.survivors
        if len(survivors) == 1:
            return Verdict({}, "Every alternative but one was dropped.", converged=True)
        names = ", ".join(self._run.scenarios[each].name for each in survivors)
        reason = f"Still in the running: {names}."
        return Verdict({}, reason, int(done * _STEP) + 1, self._procedure.expected)

    def conclude(self, names: Sequence[Any], done: int) -> Race:
        run, procedure = self._run, self._procedure
        label = next((each.label for each in run.outputs.wanted or ()), "the output")
        race = Race(names, label, self._indifference)
        if not done:
            return race
        if procedure is None:
            race = replace(race, leader=int(self._values(done).mean(axis=1).argmax()))
        else:
            done, leader, drops = procedure.done, procedure.leader, procedure.drops
            race = replace(race, leader=leader, drops=drops, first_stage=self._first_stage)
        assert race.leader is not None
        output, confidence = run.outputs.only(done), run.estimands.confidence
        # A gap's interval allows for the leader's being chosen, and for when the rival was dropped.
        repeated = RepeatedInterval((1 - confidence) / 2 / (len(names) - 1), self._first)
        estimates, gaps = [], {}
        for index in range(len(names)):
            count = race.drops[index].replication if index in race.drops else done
            values = run.scenarios.values(index, output, count)
            estimate = assess_independent(values, confidence, output).estimate
            estimates.append(run.scenarios.annotated(index, output, estimate))
            if index != race.leader:
                behind = values - run.scenarios.values(race.leader, output, count)
                gap = repeated.estimate(behind if self._goal == "min" else -behind)
                gaps[index] = replace(gap, confidence=confidence)
        total = sum(each.n for each in estimates)
        return replace(race, estimates=estimates, gaps=gaps, total=total)

    def _values(self, done: int) -> Floats:
        """A row for each alternative that still runs, signed so that larger is better."""
        output = self._run.outputs.only(done)
        values = np.stack(
            [self._run.scenarios.values(each, output, done) for each in self._survivors]
        )
        return values if self._goal == "max" else -values
