"""Joins a table of replications to its estimator and rule."""

from collections.abc import Iterable
from dataclasses import replace

from desim._estimate import Estimate, Floats
from desim._outputs import Output, resolve_outputs
from desim._precision import each_confidence
from desim.estimators.assessment import Assessment
from desim.estimators.replications import Spread, assess_independent
from desim.estimators.t_interval import student
from desim.execution.replications import Replications
from desim.execution.runner import advance_together
from desim.reporting.document import Chart
from desim.stopping.replications import ReplicationRule
from desim.stopping.verdict import Verdict
from desim.studies.core import summary
from desim.studies.core.loop import Outcome

# The skewness of a mean at which a 95% t interval covers about 93%.
_HARMFUL_SKEWNESS = 0.4


def check_statistics(outputs: Iterable[Output], rule: str, pairing: int) -> None:
    for output in outputs:
        if output.statistic != "mean" and (rule != "auto" or pairing > 1):
            option = "antithetic=True" if pairing > 1 else f"rule={rule!r}"
            raise ValueError(f"{option} is for means, not for {output.label!r}. Leave it out.")


class ReplicationStudy:
    """`advance` and `judge` are the controller's; `pairing` is 2 for antithetic pairs."""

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
            if self._stopping.precision is None and assessment.growth > 1:
                # A fixed count cannot wait for more, so the doubt goes to the user.
                doubt = f"{output.label!r} {assessment.shortcoming}. Run more replications."
                assessment = Assessment(replace(assessment.estimate, notes=(doubt,)))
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
            charts += summary.narrowing(outcome, output.label, precision, "replications")
            charts += summary.histogram(output.label, values, estimate, "replications")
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
