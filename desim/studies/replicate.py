"""Independent replications, to a precision or to a fixed count."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

from desim import _checks
from desim._estimate import Estimate, Floats
from desim._outputs import Output, parse_outputs, resolve_outputs
from desim.estimators.assessment import Assessment
from desim.estimators.guarded import Spread, assess_independent
from desim.estimators.independent import student
from desim.execution.replications import Replications
from desim.execution.runner import Runner, advance_together
from desim.reporting.document import Chart, Document
from desim.sources.base import Engine, Source
from desim.sources.functions import as_source
from desim.stopping.precision import Verdict, each_confidence
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.studies import narration
from desim.studies.controller import Budget, Outcome, drive
from desim.studies.planning import describe_plan, make_plan
from desim.studies.result import Result

# The skewness of a mean at which a 95% t interval covers about 93%.
_HARMFUL_SKEWNESS = 0.4


def replicate(
    source: Source | Callable[..., Any],
    *,
    outputs: str | Iterable[str] | None = None,
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    relative: float | None = None,
    absolute: float | None = None,
    replications: int | None = None,
    rule: Literal["auto", "two-stage", "sequential"] = "auto",
    initial: int | None = None,
    antithetic: bool = False,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Result:
    """Run independent replications until every output reaches the precision.

    Args:
        source: a model, or a function `f(seed)` that returns a number or a mapping of numbers.
        outputs: what to estimate; all by default. "wait:std" and "wait:p95" describe how the
            replications' values of "wait" spread.
        until: the simulated time at which a replication ends, unless it ends itself.
        warmup: the simulated time to cut from each replication, or "auto" for a pilot to find.
        relative, absolute: the largest half-width, as a share of the estimate or in its units.
            Either is enough. The default is `relative=0.05`.
        replications: a fixed count in place of a precision. Means then get the t interval.
        rule: "auto" holds its coverage. "two-stage" and "sequential" are the textbook rules.
        initial: how many replications run before the first look: 60, or 10 for a textbook rule.
        antithetic: run mirrored pairs, and treat each pair's mean as one value.
        confidence: of each interval, or of all together with `simultaneous`.
        seed: makes the study repeatable. If omitted, one is drawn and reported.
        max_replications, max_seconds: budgets. A study that meets one is not `converged`.
        workers, executor, store, engine, progress: where and how it runs. None of them changes
            the answer.
    """
    options = dict(locals())
    model = as_source(options.pop("source"))
    wanted = parse_outputs(outputs)
    confidence = _checks.confidence(confidence)
    simultaneous = _checks.flag("simultaneous", simultaneous)
    pairing = 2 if _checks.flag("antithetic", antithetic) else 1
    stopping = ReplicationRule.checked(
        rule, relative, absolute, replications, initial, max_replications, pairing
    )
    budget = Budget.checked("max_replications", stopping.most, "replications", max_seconds)
    _check_statistics(wanted or (), rule, pairing)

    with Runner(workers, executor, store) as runner:
        seed = options["seed"] = runner.seed(seed, [model])
        plan = make_plan(
            [model], wanted, seed=seed, until=until, warmup=warmup, engine=engine,
            antithetic=antithetic,
        )  # fmt: skip
        study = _Study(
            runner.replications(model, plan), wanted, stopping, confidence, simultaneous, pairing
        )
        outcome = drive(
            study.advance,
            study.judge,
            first_look=stopping.first_look,
            budget=budget,
            title=model.name,
            precision=stopping.precision,
            progress=progress,
        )
        outcome, charts = study.conclude(outcome)

    paired = ", in mirrored pairs" if antithetic else ""
    story = [f"Ran {outcome.done:,} replications of {model!r}{paired}, with seed {seed}."]
    if until is not None or warmup is not None:
        story.append(describe_plan(plan, warmup))
    story += [outcome.reason] * outcome.converged
    story += narration.together(confidence, len(outcome.estimates) if simultaneous else 1)
    document = Document(
        title=f"Replications of {model.name}",
        answer=narration.answer(outcome),
        tables=[narration.estimates_table(outcome.estimates)],
        story=story,
        warnings=narration.doubts(outcome),
        charts=charts,
        **narration.settings_and_call(replicate, {"model": model}, options),
    )
    return outcome.result(seed, document)


def _check_statistics(outputs: Iterable[Output], rule: str, pairing: int) -> None:
    for output in outputs:
        if output.statistic != "mean" and (rule != "auto" or pairing > 1):
            option = "antithetic=True" if pairing > 1 else f"rule={rule!r}"
            raise ValueError(f"{option} is for means, not for {output.label!r}. Leave it out.")


class _Study:
    """Joins the table of replications to the estimator and the rule."""

    def __init__(
        self,
        table: Replications,
        wanted: tuple[Output, ...] | None,
        stopping: ReplicationRule,
        confidence: float,
        simultaneous: bool,
        pairing: int,
    ) -> None:
        self._table = table
        self._wanted = wanted
        self._stopping = stopping
        self._confidence = confidence
        self._simultaneous = simultaneous
        self._pairing = pairing
        self._is_checked = False

    def advance(self, target: int, expected: int) -> int:
        if not self._is_checked and target > (early := 2 * self._pairing):
            # A misspelt or empty output is better refused now than after the first look.
            done = advance_together([self._table], early, expected)
            if done == early:
                self._is_checked = True
                for output in self._outputs(done):
                    self._values(output, done)
            return done
        return advance_together([self._table], target, expected)

    def judge(self, done: int) -> Verdict:
        done -= done % self._pairing
        if not done:
            return Verdict({}, "No replication finished.", self._stopping.first_look)
        outputs = self._outputs(done)
        level = each_confidence(self._confidence, len(outputs) if self._simultaneous else 1)
        assessments = {}
        for output in outputs:
            values = self._values(output, done)
            if output.statistic == "mean" and not self._stopping.is_guarded:
                assessment = Assessment(student(values, level))
            else:
                assessment = assess_independent(values, level, output)
            if self._pairing > 1:
                assessment = replace(assessment, estimate=replace(assessment.estimate, n=done))
            assessments[output.label] = assessment
        return self._stopping.judge(assessments, done)

    def conclude(self, outcome: Outcome) -> tuple[Outcome, list[Chart]]:
        """Add what only the last estimates need, and draw the charts."""
        done = outcome.done - outcome.done % self._pairing
        source, plan = self._table.source, self._table.plan
        estimates: dict[str, Estimate] = {}
        charts: list[Chart] = []
        for output in self._outputs(done) if done else ():
            values, estimate = self._values(output, done), outcome.estimates[output.label]
            estimates[output.label] = estimate = replace(
                estimate,
                warmup=plan.warmup,
                truth=source.truth(output.label, plan),
                notes=(*estimate.notes, *_skewness_note(output.label, estimate, values)),
            )
            precision = self._stopping.precision
            charts += narration.narrowing(outcome, output.label, precision, "replications")
            charts += narration.histogram(output.label, values, estimate, "replications")
        return replace(outcome, estimates=estimates, done=done), charts

    def _outputs(self, done: int) -> tuple[Output, ...]:
        return resolve_outputs(self._wanted, self._table.names(done), self._table.source.name)

    def _values(self, output: Output, done: int) -> Floats:
        values = self._table.column(output.name, done)
        return values if self._pairing == 1 else (values[::2] + values[1::2]) / 2


def _skewness_note(label: str, estimate: Estimate, values: Floats) -> list[str]:
    if estimate.method != "iid" or len(values) < 20:
        return []
    if abs(Spread.of([values]).skewness) < _HARMFUL_SKEWNESS:
        return []
    return [
        f"{label!r} is strongly skewed, so this t interval holds the true value less often than "
        'it claims. Name a precision with rule="auto", which allows for that.'
    ]
