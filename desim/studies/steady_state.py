"""One long run, to a precision."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from desim import _checks
from desim._outputs import Output, resolve_outputs
from desim._precision import Precision
from desim.estimators.long_run.interval import assess_run
from desim.estimators.long_run.series import Series
from desim.reporting import numbers
from desim.reporting.document import Chart, Document
from desim.sources.base import Engine, Plan, Records, Source
from desim.sources.functions import as_source
from desim.sources.iterables import IterableFeed
from desim.sources.pacing import STALL_EVENTS, Feed, PacedRun, Step
from desim.stopping.sequential import FIRST_OBSERVATIONS, OBSERVATIONS, SequentialRule
from desim.stopping.verdict import Verdict
from desim.studies.core import summary
from desim.studies.core.call import Arguments
from desim.studies.core.loop import Budget, Outcome, SourceExhausted, drive
from desim.studies.core.options import Estimands, Execution, Sampling, with_shared_options
from desim.studies.core.result import Result

MOST_OBSERVATIONS = 1_000_000_000
# A model may make a collector on first use, so a name is unknown only after some work.
_NAMING_EVENTS = 100_000
_NOTHING = Records(np.empty(0), np.empty(0))


@with_shared_options
def steady_state(
    source: Source | Callable[..., Source] | Iterable[Any],
    *,
    outputs: str | Iterable[str] | None = None,
    relative: float | None = None,
    absolute: float | None = None,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_observations: int = MOST_OBSERVATIONS,
    max_seconds: float | None = None,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Result:
    """Run one long simulation until every output's long-run value reaches the precision.

    The study finds and cuts each output's warm-up, and allows for the correlation between
    observations. A level is weighted by time, and a counter becomes a rate.

    Parameters
    ----------
    source : Model, Network or iterable
        A model that never ends, or an iterable of numbers or of 1-D arrays of successive numbers.
        An iterable is read no further than needed, brings its own randomness, and has the output
        ``"value"``.
    outputs : str or iterable of str, optional
        The outputs to estimate, by default all. Each must reach the precision. ``"wait:std"`` and
        ``"wait:p95"`` ask for the standard deviation or a percentile of single observations.
    max_observations : int, default 1_000_000_000
        The budget, counted in records of the output that has most. Each change of a level is a
        record. A study that reaches the budget before its precision is not `converged`.
    max_seconds : float, optional
        A budget of wall-clock time.

    Returns
    -------
    Result
        An estimate of each output, whose `n` counts observations, the warm-up included.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the model ends, is known to be overloaded or never records
        an output.
    ModelError
        If the model fails, or gives a value that is not finite.

    Warns
    -----
    ConvergenceWarning
        If a budget, Ctrl-C or the end of an iterable stops the study, or an output drifts or
        cannot reach the precision.
    StatisticalWarning
        If an output never varied, so that a rare event could have been missed.

    Examples
    --------
    >>> import desim
    >>> queue = desim.models.mm1(arrival_rate=0.5)
    >>> wait = desim.steady_state(queue, outputs="wait", seed=1)["wait"]
    >>> wait.truth, wait.half_width <= 0.05 * wait.value
    (1.0, True)
    """
    arguments = Arguments(steady_state, locals())
    estimands = Estimands.checked(outputs, confidence, simultaneous)
    stopping = steady_state_rule(Precision.checked(relative, absolute), max_observations)
    sampling = Sampling.checked(engine=engine)
    execution = Execution.checked(seed, max_seconds, progress)

    study = SteadyStateStudy(source, estimands, stopping, sampling, execution)
    outcome = study.drive()

    counted = max(study.series.values(), key=lambda each: (each.kind == "tally", each.n))
    observations = f"{counted.n:,} {'observations' if counted.kind == 'tally' else 'changes'}"
    charts: list[Chart] = []
    for output in study.outputs:
        estimate = outcome.estimates[output.label]
        charts += summary.narrowing(outcome, output.label, stopping.precision, "observations")
        charts += summary.run_charts(output.label, study.series[output.name], estimate)
    document = Document(
        title=f"Steady state of {study.name}",
        answer=summary.answer(outcome),
        tables=[summary.estimates_table(outcome.estimates)],
        story=[
            f"Read {observations} from {study.name}."
            if study.model is None
            else f"Ran {study.model!r} once, with seed {study.seed}, for {observations} and "
            f"{numbers.number(study.now)} units of simulated time.",
            summary.warmups(outcome.estimates),
            *[outcome.reason] * outcome.converged,
            *summary.together(estimands, len(outcome.estimates)),
        ],
        charts=charts,
    )
    return Result(outcome, document, arguments.call({"model": study.model or ...}, study.seed))


def steady_state_rule(precision: Precision, max_observations: int) -> SequentialRule:
    most = _checks.whole("max_observations", max_observations, at_least=2)
    return SequentialRule(precision, OBSERVATIONS, FIRST_OBSERVATIONS, most)


class SteadyStateStudy:
    """Joins one long run to its estimator and rule. Work is in records of the busiest output."""

    def __init__(
        self,
        source: Any,
        estimands: Estimands,
        rule: SequentialRule,
        sampling: Sampling,
        execution: Execution,
    ) -> None:
        self.model = model = _as_model(source)
        self.name: str = model.name if model else getattr(source, "__name__", "the stream")
        self.seed = execution.seed
        self.series: dict[str, Series] = {}
        self.now = 0.0
        self._estimands = estimands
        self._wanted = wanted = estimands.outputs
        self._rule = rule
        self._execution = execution
        self._truth = functools.cache(lambda label: model.truth(label) if model else None)
        self._done = 0
        if model is None:
            self._feed: Feed = IterableFeed(source, self.name)
            resolve_outputs(wanted, self._feed.kinds, self.name)
        else:
            self.seed = _checks.seed(self.seed)
            model.check_steady_state()
            watch = None if wanted is None else {output.name for output in wanted}
            self._feed = PacedRun(model.start(Plan(self.seed, engine=sampling.engine), watch))

    def drive(self) -> Outcome:
        rule, budget = self._rule, Budget(self._rule.most, "max_observations", "observations")
        return drive(
            self._advance,
            self._judge,
            self.name,
            rule.least,
            budget,
            rule.precision,
            self._execution,
        )

    @property
    def outputs(self) -> tuple[Output, ...]:
        return resolve_outputs(self._wanted, self._feed.kinds, self.name)

    def _advance(self, target: int, expected: int) -> int:
        feed = self._feed
        if feed.ended and self.model is not None:
            _ = self.outputs  # A misspelt output is the likelier mistake, and raises here.
            raise ValueError(
                f"{self.name} ended at time {self.now:g}, so it has no steady state to measure. "
                "Use replicate for a model that ends, or let this one run for ever."
            )
        if feed.ended:
            raise SourceExhausted(f"The data ended after {self._done:,} observations.")
        if step := feed.work(target - self._done):
            self._add(step)
        if feed.events > _NAMING_EVENTS:
            self._check_recorded()
        if feed.stalled:
            if any(feed.kinds[each.name] == "tally" for each in self.outputs):
                raise SourceExhausted(
                    f"{self.name} stopped recording after {self._done:,} observations."
                )
            # A level that no event changes is as good as observed to be constant.
            self._done = min(max(target, OBSERVATIONS.zero), self._rule.most)
        return self._done

    def _judge(self, done: int) -> Verdict:
        self._add(self._feed.flush())
        outputs = self.outputs
        level = self._estimands.level(len(outputs))
        assessments = {}
        for output in outputs:
            series = self.series[output.name]
            assessment = assess_run(series, level, output)
            truth = self._truth(output.label)
            assessments[output.label] = replace(
                assessment,
                estimate=replace(assessment.estimate, truth=truth),
                # Theory knows that it settles, however long that takes.
                drifting=assessment.drifting and truth is None,
                seen=series.n if series.kind == "tally" else None,
            )
        return self._rule.judge(assessments, self._done)

    def _add(self, step: Step) -> None:
        for name, kind in self._feed.kinds.items():
            outputs = [each for each in self._wanted or () if each.name == name]
            if outputs or self._wanted is None:
                series = self.series.get(name) or Series.empty(kind, outputs)
                self.series[name] = series = self._extended(series, step, name)
                self._done = max(self._done, series.n)
        self.now = step.now

    def _extended(self, series: Series, step: Step, name: str) -> Series:
        records, now = step.records.get(name, _NOTHING), step.now
        room = self._rule.most - series.n
        if room == 0:
            return series
        if series.kind == "tally":
            return series.with_values(records.values[:room])
        assert records.times is not None
        if len(records.times) > room:
            now = float(records.times[room])
        add = series.with_changes if series.kind == "level" else series.with_amounts
        return add(records.times[:room], records.values[:room], now)

    def _check_recorded(self) -> None:
        for output in self.outputs:
            series = self.series.get(output.name)
            is_empty = series is not None and series.kind == "tally" and not series.n
            # Rare observations are waited for as long as a stalled run would be.
            if is_empty and self._feed.events > STALL_EVENTS:
                raise ValueError(
                    f"{self.name} never recorded {output.name!r} in {self._feed.events:,} events. "
                    "Call its record() in the model, or leave it out of outputs."
                )


def _as_model(source: Any) -> Source | None:
    """The source as a model, or None if it is an iterable."""
    if inspect.isgeneratorfunction(source) and "env" not in inspect.signature(source).parameters:
        raise TypeError(
            f"{source.__name__} is a generator function. Pass what it returns: {source.__name__}()."
        )
    if callable(source):
        return as_source(source)
    if isinstance(source, str | bytes | Mapping) or not isinstance(source, Iterable):
        raise TypeError(
            f"The source must be a desim model or an iterable of numbers, got {source!r:.60}. "
            "For a file, use analyze."
        )
    return None
