"""A quadratic in several parameters, from repeats of a central composite design."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from desim import _checks
from desim._estimate import Estimate
from desim._precision import DEFAULT_RELATIVE, Limit, Precision
from desim.estimators.designs import Design
from desim.estimators.surface import SurfaceFit
from desim.sources.base import Engine, Source
from desim.sources.functions import as_source
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.stopping.sequential import SequentialRule, WaitLimits
from desim.stopping.verdict import Verdict
from desim.studies.core.naming import naming, point_text
from desim.studies.core.options import (
    Estimands,
    Execution,
    Sampling,
    Settings,
    Streams,
    Studied,
    with_shared_options,
)
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.loop import Budget
from desim.studies.core.running.scenarios import Scenario
from desim.studies.core.wording.call import Arguments
from desim.studies.core.wording.outcome import Outcome
from desim.studies.response_surface.checking import check_optimum
from desim.studies.response_surface.factors import advice_at, checked_design
from desim.studies.response_surface.result import Surface, SurfaceResult
from desim.studies.response_surface.summary import describe, on_constant_terms

MOST_REPEATS = 100_000
# Shorter than for replications, since one repeat is 9 to 273 of them.
WAIT_LIMITS = WaitLimits("repeats", constant=300, zero=300, give_up=300)


@with_shared_options
def response_surface(
    model: Source | Callable[..., Any],
    factors: Mapping[str, tuple[float, float]],
    *,
    output: str | None = None,
    study: Studied = "replicate",
    streams: Streams = "common",
    alpha: Literal["orthogonal", "rotatable", "face-centered"] | float = "orthogonal",
    center_points: int = 1,
    integers: Iterable[str] | None = None,
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    period: float | None = None,
    relative: Limit = None,
    absolute: Limit = None,
    replications: int | None = None,
    initial: int | None = None,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_replications: int = MOST_REPEATS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    verify: bool = True,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> SurfaceResult:
    """Fit a quadratic to one output over 2 to 8 factors, and find its optimum.

    The whole design is repeated until every coefficient is precise enough. The intervals come
    from the scatter between repeats, so they hold under common streams too.

    A minimum or a maximum is then checked by runs around it, between the design's points. They
    add half as many runs as the design took, and up to twice as many if a misfit is suspected.

    Parameters
    ----------
    factors : mapping of str to (float, float)
        Each parameter to vary, with the ``(low, high)`` that are coded −1 and +1. These are the
        design's corners.
    output : str, optional
        The response, whose mean is fitted. It may be left out if the model has only one.
    alpha : {"orthogonal", "rotatable", "face-centered"} or float, default "orthogonal"
        The axial points' distance from the centre, in half-ranges. Above 1 they lie outside the
        ranges.
    center_points : int, default 1
        The copies of the centre in each repeat. Under common streams they are one run.
    integers : iterable of str, optional
        The factors to round to whole numbers, by default those annotated as ``int``. Their ranges
        must hold three whole numbers.
    relative : float, optional
        The largest half-width of each coefficient, as a share of that coefficient. It cannot be
        reached on a coefficient of zero, so give `absolute` as well. With neither, a half-width
        must be within 5% of the greatest of three things: the coefficient, the largest
        coefficient other than the intercept, and one run's standard deviation.
    absolute : float, optional
        The largest half-width of each coefficient, in the output's units.
    replications : int, optional
        A fixed number of repeats of the design, in place of a precision.
    initial : int, optional
        The repeats to run before the rule is first applied, 60 by default.
    simultaneous : bool, default False
        Make `confidence` hold for all the coefficients together, by Bonferroni's inequality.
    max_replications : int, default 100_000
        The most repeats of the design. A study that reaches this budget before its precision is
        not `converged`.

    Returns
    -------
    SurfaceResult
        The coefficients, the stationary point and the checks of the fit.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the model refuses a point of the design.
    ModelError
        If the model fails, or a replication has no value for an output.

    Warns
    -----
    ConvergenceWarning
        If a budget or Ctrl-C stops the study, or a coefficient cannot reach the precision.
    StatisticalWarning
        If a quadratic fits poorly or misplaces the optimum, the optimum could not be checked, or
        the output never varied or has not settled.

    Examples
    --------
    >>> import random
    >>> import desim
    >>> def cost(seed, a=0.0, b=0.0):
    ...     return (a - 1) ** 2 + (b - 2) ** 2 + random.Random(seed).gauss(0, 0.1)
    >>> ranges = {"a": (0, 3), "b": (0, 3)}
    >>> surface = desim.response_surface(cost, ranges, streams="independent", seed=1)
    >>> {name: round(value) for name, value in surface.stationary_point.location.items()}
    {'a': 1, 'b': 2}
    """
    arguments = Arguments(response_surface, locals())
    design = checked_design(model, factors, integers, alpha, center_points)
    estimands = Estimands.checked(None if output is None else [output], confidence, simultaneous)
    sampling = Sampling.checked(until, warmup, engine, streams, period=period)
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    if estimands.outputs and estimands.outputs[0].statistic != "mean":
        raise ValueError(
            f"A surface is fitted to the mean of an output, got {output!r}. Have each replication "
            "report the statistic as an output, as env.tally(name, percentiles=...) does."
        )
    if replications is not None:
        _checks.whole("replications", replications, at_least=2)
    if replications is not None and max_replications == MOST_REPEATS:
        max_replications = MOST_REPLICATIONS
    rule = ReplicationRule.checked(
        "auto", relative, absolute, replications, initial, max_replications
    )
    sampling = sampling.for_study(study, rule.precision)
    points, is_scaled = _points(model, design), relative is None and absolute is None
    title = f"Response surface of {points[0].source.name}"
    budget = Budget(rule.most, unit="repeats")
    # A scaled precision is known only from the data.
    shown = replace(rule, precision=None) if is_scaled else rule

    with Experiment.open(points, Settings(estimands, sampling, execution)) as experiment:
        for run in experiment.attempts():
            repeats = _Repeats(design, run, rule, is_scaled)
            outcome = run.drive(repeats.judge, title, shown, run.outputs.only, budget=budget)
        surface = Surface.of(repeats.fit(outcome.done), estimands.confidence, streams == "common")
        most = 0 if outcome.interrupted or execution.is_out_of_time else rule.most
        checked = check_optimum(model, run, surface, most)

    interrupted = outcome.interrupted or checked.interrupted
    outcome = replace(outcome, estimates=repeats.conclude(outcome), interrupted=interrupted)
    ranges = {factor.name: (factor.level(-1), factor.level(1)) for factor in design.factors}
    whole = None if integers is None else [each.name for each in design.factors if each.integer]
    call = arguments.call({"model": model, "factors": ranges}, run.seed, integers=whole)
    document = describe(outcome, surface, checked, run)
    return SurfaceResult(outcome, document, call, surface, checked.check)


def _points(model: Any, design: Design) -> list[Scenario]:
    """Points that are alike get one source, so that under common streams they are run once."""
    # The first corner is the user's own choice, so a misspelt factor needs no further advice.
    sources = {0: as_source(model, design.points[0])}
    points = []
    for point, first_alike in zip(design.points, design.first_alike, strict=True):
        advice = advice_at(design, point)
        if first_alike not in sources:
            with naming(f"At {point_text(point)}: ", advice):
                sources[first_alike] = as_source(model, point)
        points.append(Scenario(sources[first_alike], point_text(point), advice))
    return points


@dataclass
class _Repeats:
    """Joins the points' replications to the fit and the rule."""

    _design: Design
    _run: Experiment
    _rule: ReplicationRule
    _is_scaled: bool
    _is_constant: bool = False

    def fit(self, done: int) -> SurfaceFit:
        responses = np.empty((done, len(self._design.points)))
        if done:
            output = self._run.outputs.only(done)
            for index in self._run.scenarios.accepted:
                responses[:, index] = self._run.scenarios.values(index, output, done)
        self._is_constant = done > 1 and not np.ptp(responses, axis=0).any()
        return SurfaceFit(self._design, responses, guarded=self._rule.is_guarded)

    def conclude(self, outcome: Outcome) -> dict[str, Estimate]:
        """The rule notes each coefficient that never varied, and one warning can name them all.

        While the intercept varies, common streams have only cancelled the noise, as they should.
        """
        estimates = outcome.estimates
        constant = [term for term, each in estimates.items() if each._notices or self._is_constant]
        notes = (on_constant_terms(constant, outcome.done),) if "intercept" in constant else ()
        warmup = self._run.plan.warmup
        return {
            term: replace(each, warmup=warmup, notes=notes if term in constant else (), _notices=())
            for term, each in estimates.items()
        }

    def judge(self, done: int) -> Verdict:
        rule = self._rule
        if not done:
            return Verdict({}, "No repeat of the design finished.", rule.first_look)
        fit, terms = self.fit(done), self._design.terms
        level, weights = self._run.estimands.level(len(terms)), np.eye(len(terms))
        assessments = {term: fit.assess(weights[row], level) for row, term in enumerate(terms)}
        if rule.precision is None:
            return rule.judge(assessments, done)
        precision, remark = rule.precision.of(self._run.outputs.only(done).label), ""
        if self._is_scaled and done > 1:
            effect = float(np.abs(fit.mean[1:]).max())
            floor = float(f"{DEFAULT_RELATIVE * max(effect, fit.noise):.2g}")
            precision = Precision(DEFAULT_RELATIVE, floor or None)
            scale = "the largest effect" if effect >= fit.noise else "one run's standard deviation"
            remark = f", which is {DEFAULT_RELATIVE:.0%} of {scale}" if floor else ""
        sequential = SequentialRule(precision, WAIT_LIMITS, rule.first_look, rule.most)
        verdict = replace(sequential.judge(assessments, done), needs={})
        if not verdict.converged:
            return verdict
        return replace(verdict, reason=f"Every coefficient reached {precision}{remark}.")
