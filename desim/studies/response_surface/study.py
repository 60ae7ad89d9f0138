"""A quadratic in several parameters, from repeats of a central composite design."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from desim import _checks
from desim._outputs import Output, parse_output, resolve_outputs
from desim._precision import DEFAULT_RELATIVE, Precision, each_confidence
from desim.estimators.designs import Design
from desim.estimators.surface import SurfaceFit
from desim.execution.replications import Replications
from desim.execution.runner import Runner
from desim.sources.base import Engine, Plan, Source, derive_seed
from desim.sources.functions import as_source
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.stopping.sequential import Patience, SequentialRule
from desim.stopping.verdict import Verdict
from desim.studies.core import summary
from desim.studies.core.loop import Budget, drive
from desim.studies.core.nested import as_written
from desim.studies.core.options import describe_plan, make_plan
from desim.studies.response_surface.factors import advice_at, checked_design
from desim.studies.response_surface.result import SurfaceResult
from desim.studies.response_surface.summary import describe_surface
from desim.studies.sweep.grid import at_point

MOST_REPEATS = 100_000
# Shorter than for replications, since one repeat is 9 to 273 of them.
PATIENCE = Patience("repeats", constant=300, zero=300, hopeless=300)


def response_surface(
    model: Source | Callable[..., Any],
    factors: Mapping[str, tuple[float, float]],
    *,
    output: str | None = None,
    streams: Literal["common", "independent"] = "common",
    alpha: Literal["orthogonal", "rotatable", "face-centered"] | float = "orthogonal",
    center_points: int = 1,
    integers: Iterable[str] | None = None,
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    relative: float | None = None,
    absolute: float | None = None,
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
    engine: Engine | None = None,
    progress: bool | None = None,
) -> SurfaceResult:
    """Fit a quadratic to one output over 2 to 8 factors, and find where it is level.

    The whole design is repeated until every coefficient is precise enough. The intervals come
    from the scatter between repeats, so they hold under common streams too.

    Args:
        model: a model, a function `f(seed, a=..., b=...)`, or a function that builds a model.
        factors: each parameter to vary, with its (low, high). These are the design's corners.
        output: the response. It may be left out if the model has only one.
        streams: "common" gives all points of a repeat the same random numbers.
        alpha: how far the axial points lie from the centre, in half-ranges. They can lie outside
            the ranges unless the design is "face-centered".
        center_points: how many times the centre counts in each repeat.
        integers: the factors to round to whole numbers; by default those annotated as `int`.
        relative, absolute: the largest half-width of each coefficient. With neither, 5% of the
            coefficient, of the largest effect or of one run's standard deviation is enough, so
            that a coefficient of zero does no harm.
        replications, initial, max_replications: these count repeats of the design, which is to
            say replications of each point.

    The other options are those of `replicate`.
    """
    options = dict(locals())
    del options["model"], options["factors"]
    design = checked_design(model, factors, integers, alpha, center_points)
    if integers is not None:
        options["integers"] = [factor.name for factor in design.factors if factor.integer]
    wanted = _checked_output(output)
    _checks.choice("streams", streams, ("common", "independent"))
    count = len(design.terms) if _checks.flag("simultaneous", simultaneous) else 1
    level = each_confidence(_checks.confidence(confidence), count)
    if replications is not None and max_replications == MOST_REPEATS:
        max_replications = MOST_REPLICATIONS
    rule = ReplicationRule.checked(
        "auto", relative, absolute, replications, initial, max_replications
    )
    budget = Budget.checked("max_replications", rule.most, "repeats", max_seconds)
    # The first corner is the user's own choice, so a misspelt factor needs no further advice.
    sources = [as_source(model, design.points[0])]
    for point in design.points[1:]:
        with at_point(point, advice_at(design, point)):
            sources.append(as_source(model, point))

    with Runner(workers, executor, store) as runner:
        seed = options["seed"] = runner.seed(seed, sources)
        plan = make_plan(sources, wanted, seed=seed, until=until, warmup=warmup, engine=engine)
        tables = _open_tables(runner, design, sources, plan, streams)
        is_scaled = relative is None and absolute is None
        repeats = _Repeats(design, tables, wanted, rule, level, is_scaled)
        outcome = drive(
            repeats.advance,
            repeats.judge,
            first_look=rule.first_look,
            budget=budget,
            title=f"Response surface of {sources[0].name}",
            precision=None if is_scaled else rule.precision,
            progress=progress,
        )
        fit = repeats.fit(outcome.done)

    estimates = {term: replace(e, warmup=plan.warmup) for term, e in outcome.estimates.items()}
    ranges = {factor.name: (factor.level(-1), factor.level(1)) for factor in design.factors}
    shown = {"model": as_written(model), "factors": ranges}
    return describe_surface(
        sources[0].name,
        repeats.output,
        fit,
        replace(outcome, estimates=estimates),
        [describe_plan(plan, warmup)] if until is not None or warmup is not None else [],
        options,
        summary.settings_and_call(response_surface, shown, options),
    )


def _checked_output(output: Any) -> tuple[Output] | None:
    if output is None:
        return None
    parsed = parse_output(output)
    if parsed.statistic != "mean":
        raise ValueError(
            f"A surface is fitted to the mean of an output, got {output!r}. Have each replication "
            "report the statistic as an output, as env.tally(name, percentiles=...) does."
        )
    return (parsed,)


def _open_tables(
    runner: Runner, design: Design, sources: Sequence[Source], plan: Plan, streams: str
) -> list[Replications]:
    """A table for each point. Under common streams, points that are alike share one."""
    tables: list[Replications] = []
    for index, (source, point) in enumerate(zip(sources, design.points, strict=True)):
        if streams == "common" and design.first_alike[index] < index:
            tables.append(tables[design.first_alike[index]])
            continue
        seed = plan.seed if streams == "common" else derive_seed(plan.seed, "point", index)
        with at_point(point):
            tables.append(runner.replications(source, replace(plan, seed=seed)))
    return tables


class _Repeats:
    """Joins the points' tables to the fit and the rule."""

    def __init__(
        self,
        design: Design,
        tables: Sequence[Replications],
        wanted: tuple[Output] | None,
        rule: ReplicationRule,
        confidence: float,
        is_scaled: bool,
    ) -> None:
        self.output = wanted[0].name if wanted else "the output"
        self._design = design
        self._tables = tables
        self._wanted = wanted
        self._rule = rule
        self._confidence = confidence
        self._is_scaled = is_scaled
        self._is_checked = False

    def advance(self, target: int, expected: int) -> int:
        if not self._is_checked:
            # One run is enough to refuse a misspelt output, and one repeat an impossible point.
            target = expected = 1
        for table in self._tables:
            table.request(target, expected)
        index = min(range(len(self._tables)), key=lambda each: self._tables[each].count)
        point = self._design.points[index]
        with at_point(point, "" if self._is_checked else advice_at(self._design, point)):
            self._tables[index].fill(target)
        if not self._is_checked and self._tables[index].count:
            self.output = self._resolve(self._tables[index])
        done = min(target, *(table.count for table in self._tables))
        if done and not self._is_checked:
            self._is_checked = True
            self.fit(done)
        return done

    def fit(self, done: int) -> SurfaceFit:
        responses = np.empty((done, len(self._tables)))
        for index, table in enumerate(self._tables if done else ()):
            with at_point(self._design.points[index]):
                responses[:, index] = table.column(self.output, done)
        return SurfaceFit(self._design, responses, guarded=self._rule.is_guarded)

    def judge(self, done: int) -> Verdict:
        rule = self._rule
        if not done:
            return Verdict({}, "No repeat of the design finished.", rule.first_look)
        fit, terms = self.fit(done), self._design.terms
        assessments = {
            term: fit.assess(weights, self._confidence)
            for term, weights in zip(terms, np.eye(len(terms)), strict=True)
        }
        if rule.precision is None:
            return rule.judge(assessments, done)
        precision, remark = rule.precision, ""
        if self._is_scaled and done > 1:
            effect = float(np.abs(fit.mean[1:]).max())
            floor = float(f"{DEFAULT_RELATIVE * max(effect, fit.noise):.2g}")
            precision = Precision(DEFAULT_RELATIVE, floor or None)
            scale = "the largest effect" if effect >= fit.noise else "one run's standard deviation"
            remark = f", which is {DEFAULT_RELATIVE:.0%} of {scale}" if floor else ""
        sequential = SequentialRule(precision, PATIENCE, rule.first_look, rule.most)
        verdict = sequential.judge(assessments, done)
        if not verdict.converged:
            return verdict
        return replace(verdict, reason=f"Every coefficient reached {precision}{remark}.")

    def _resolve(self, table: Replications) -> str:
        names, model = table.names(1), table.source.name
        outputs = resolve_outputs(self._wanted, names, model)
        if len(outputs) > 1:
            raise ValueError(
                f"{model} has the outputs {', '.join(map(repr, names))}. Choose the one to fit, as "
                f"in output={names[0]!r} (--output {names[0]})."
            )
        self._wanted = (outputs[0],)
        return outputs[0].name
