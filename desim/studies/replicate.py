"""Independent replications, to a precision or to a fixed count."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

from desim._estimate import Estimate
from desim._notices import joined, notice
from desim._outputs import Output
from desim._precision import Limit
from desim.estimators.assessment import Assessment
from desim.estimators.controls import Controlled
from desim.estimators.replications import assess_independent, is_badly_skewed
from desim.estimators.t_interval import student
from desim.reporting.document import Chart, Document
from desim.sources.base import Engine, Source
from desim.sources.functions import as_source
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule, RuleName
from desim.stopping.verdict import Verdict
from desim.studies.core.options import Estimands, Execution, Sampling, Settings, with_shared_options
from desim.studies.core.running.by_time import from_replications
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.scenarios import Scenario
from desim.studies.core.wording import summary
from desim.studies.core.wording.call import Arguments
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result
from desim.studies.core.wording.time_slots import on_slots

_AFTER_THE_END = "A level's later rows are averages over the replications that had not ended yet."
_SKEWED = (
    "{subject!r} is strongly skewed, so this t interval holds the true value less often than it "
    'claims. Name a precision with rule="auto", which allows for that.'
)


@with_shared_options
def replicate(
    source: Source | Callable[..., Any],
    *,
    outputs: str | Iterable[str] | None = None,
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    period: float | None = None,
    by_time: float | None = None,
    relative: Limit = None,
    absolute: Limit = None,
    replications: int | None = None,
    rule: RuleName = "auto",
    initial: int | None = None,
    antithetic: bool = False,
    control_variates: bool = False,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    verify: bool = True,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Result:
    """Run independent replications until every output reaches the precision.

    Each replication gives one value of each output. The study estimates the mean of those
    values, or their standard deviation or a percentile.

    Parameters
    ----------
    source : Model, Network or callable
        A model, a function that builds one, or a function ``f(seed)`` that runs one replication
        and returns a number, a mapping or a pandas Series. A lone number is called ``"value"``.

    Returns
    -------
    Result
        An estimate of each output, whose `n` counts replications.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the model never ends and there is no `until`.
    ModelError
        If the model fails, or has no value for an output that was named.

    Warns
    -----
    ConvergenceWarning
        If a budget or Ctrl-C stops the study, an output cannot reach the precision, the
        model is deadlocked, or ``warmup="auto"`` leaves a bias.
    StatisticalWarning
        If an interval may not hold, as when an output never varied or many were left waiting.

    Examples
    --------
    >>> import desim
    >>> result = desim.replicate(desim.models.reliability(), relative=0.1, seed=1)
    >>> lifetime = result["lifetime"]
    >>> result.converged, lifetime.half_width <= 0.1 * lifetime.value
    (True, True)
    """
    arguments = Arguments(replicate, locals())
    model = as_source(source)
    estimands = Estimands.checked(outputs, confidence, simultaneous)
    sampling = Sampling.checked(
        until, warmup, engine, "common", antithetic, period, by_time, control_variates
    )
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    stopping = ReplicationRule.checked(
        rule, relative, absolute, replications, initial, max_replications, sampling.pairing
    )
    check_statistics(estimands, sampling, rule)

    with Experiment.open([Scenario(model)], Settings(estimands, sampling, execution)) as run:
        study = ReplicationStudy(run, 0, stopping)
        outcome = run.drive(study.judge, model.name, stopping)

    outcome, charts = study.finish(outcome, "replications")
    paired = ", in mirrored pairs" if antithetic else ""
    document = Document(
        title=f"Replications of {model.name}",
        answer=summary.answer(outcome),
        tables=[summary.estimates_table(outcome.estimates)],
        story=[
            f"Ran {summary.replications(outcome.done)} of {model!r}{paired}, with seed {run.seed}.",
            *run.describe(),
            *outcome.success,
            *summary.savings(outcome.estimates, sampling.controls),
            *summary.across_replications(estimands.outputs or ()),
            *on_slots(outcome.by_time, list(outcome.estimates), sampling.by_time),
            *([_AFTER_THE_END] if outcome.by_time and until is None else []),
            *summary.together(estimands, len(outcome.estimates)),
        ],
        charts=charts,
    )
    return Result(outcome, document, arguments.call({"model": model}, run.seed))


def check_statistics(estimands: Estimands, sampling: Sampling, rule: RuleName) -> None:
    for output in estimands.outputs or ():
        if output.statistic != "mean" and (rule != "auto" or sampling.antithetic):
            option = "antithetic=True" if sampling.antithetic else f"rule={rule!r}"
            raise ValueError(f"{option} is for means, not for {output.label!r}. Leave it out.")


class ReplicationStudy:
    """Joins one scenario's replications to their estimator and rule."""

    def __init__(self, run: Experiment, index: int, stopping: ReplicationRule) -> None:
        self._run, self._index, self._stopping = run, index, stopping.started()
        stopping.check_outputs(run.estimands.outputs)

    def judge(self, done: int) -> Verdict:
        done -= done % self._stopping.pairing
        if not done:
            return Verdict({}, "No replication finished.", self._stopping.first_look)
        scenarios, outputs = self._run.scenarios, self._run.outputs.of(self._index, done)
        level = self._run.estimands.level(len(outputs))
        readings = scenarios.readings(self._index, done)
        observed = [each for each in outputs if not readings.is_unobserved(each)]
        if not observed and len(scenarios.tables) == 1:
            observed = list(outputs)  # The study has nothing else, so these are to be refused.
        assessments = {each.label: self._assess(each, done, level) for each in observed}
        verdict = self._stopping.judge(assessments, done) if assessments else Verdict({}, "")
        if len(observed) == len(outputs):
            return verdict
        reason = notice(
            "{labels} cannot be estimated: in {done:,} replications, there was no observation or "
            "nothing to divide by.",
            labels=" and ".join(repr(x.label) for x in outputs if x.label not in assessments),
            done=done,
        )
        others = "" if verdict.converged else verdict.reason
        return replace(verdict, converged=False, reason=joined(reason, others))

    def _estimated(self, estimates: Mapping[str, Estimate], done: int) -> list[Output]:
        outputs = self._run.outputs.of(self._index, done) if done else ()
        return [each for each in outputs if each.label in estimates]

    def conclude(self, estimates: Mapping[str, Estimate], done: int) -> dict[str, Estimate]:
        """Add what only the last estimates need."""
        concluded = {}
        done -= done % self._stopping.pairing
        for output in self._estimated(estimates, done):
            estimate = self._run.scenarios.annotated(self._index, output, estimates[output.label])
            if estimate.method == "iid" and is_badly_skewed(
                [self._controlled(output, done).values]
            ):
                skewed = notice(_SKEWED, output.label)
                estimate = replace(estimate, _notices=(*estimate._notices, skewed))
            concluded[output.label] = estimate
        return concluded

    def finish(self, outcome: Outcome, unit: str) -> tuple[Outcome, list[Chart]]:
        """The outcome of a study that has only this scenario, and its charts."""
        done = outcome.done - outcome.done % self._stopping.pairing
        estimates, charts = self.conclude(outcome.estimates, done), list[Chart]()
        outcome = replace(outcome, estimates=estimates, done=done)
        if not done:
            return outcome, charts
        readings = self._run.scenarios.readings(self._index, done)
        outputs = self._estimated(estimates, done)
        for output in outputs:
            charts += summary.narrowing(outcome, output.label, self._stopping.precision, unit)
            # No replication has a pooled mean or a ratio of its own, but a long run comes close.
            if readings.are_long_runs or not (output.pooled or output.over):
                values = self._run.scenarios.values(self._index, output, done)
                charts += summary.histogram(output.label, values, estimates[output.label], unit)
        slots = from_replications(readings, outputs, self._run.estimands.confidence)
        return replace(outcome, by_time=slots), charts

    def _controlled(self, output: Output, done: int) -> Controlled:
        """The values, less what the control variates explain, if the study has them."""
        values = self._run.scenarios.values(self._index, output, done)
        if output.statistic != "mean":
            return Controlled(values)
        return self._run.scenarios.readings(self._index, done).controlled(values)

    def _assess(self, output: Output, done: int, level: float) -> Assessment:
        controlled = self._controlled(output, done)
        values = controlled.values
        if output.statistic == "mean" and not self._stopping.is_guarded:
            assessment = Assessment(student(values, level))
        else:
            assessment = assess_independent(values, level, output)
        if self._stopping.precision is None and assessment.growth > 1 and len(values) > 1:
            # A fixed count cannot wait for more, so the user is warned.
            kind = "{subject!r} {shortcoming}. Run more replications."
            note = notice(kind, output.label, shortcoming=assessment.shortcoming)
            assessment = Assessment(replace(assessment.estimate, _notices=(note,)))
        estimate = replace(assessment.estimate, n=done)
        if self._run.sampling.controls:
            estimate = replace(estimate, details={**estimate.details, **controlled.details})
        if not self._stopping.is_guarded and estimate.half_width == 0:
            estimate = replace(estimate, _notices=(summary.on_no_width(output.label, done),))
        return replace(assessment, estimate=estimate)
