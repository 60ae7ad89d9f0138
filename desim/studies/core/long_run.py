"""Joins one long run to the series that summarise it, and to the default rule."""

import functools
import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from desim import _checks
from desim._outputs import Output, resolve_outputs, watched_names
from desim._precision import Precision
from desim.estimators.assessment import Assessment
from desim.estimators.limits import limits_seen, within
from desim.estimators.long_run.hidden_cycle import on_hidden_cycle
from desim.estimators.long_run.interval import assess_run
from desim.estimators.long_run.periods import (
    Checkpoints,
    assess_batches,
    common_period,
    with_enough_periods,
)
from desim.estimators.long_run.series import Series
from desim.sources.base import Foreseeing, Plan, Records, Source
from desim.sources.functions import as_source
from desim.sources.iterables import IterableFeed
from desim.sources.pacing import STALL_EVENTS, Feed, PacedRun, Step
from desim.stopping.sequential import FIRST_OBSERVATIONS, LEAST_GROWTH, OBSERVATIONS, SequentialRule
from desim.stopping.slow_parts import Hold, hold_run
from desim.stopping.verdict import Verdict
from desim.studies.core.loop import Budget, Outcome, SourceExhausted, drive
from desim.studies.core.options import Estimands, Execution, Sampling

# A model may make a collector on first use, so a name is unknown only after some work.
_NAMING_EVENTS = 100_000
_NOTHING = Records(np.empty(0), np.empty(0))
# A ratio's batches begin once a batch of the run so far would hold this many records.
_FIRST_BATCH = 64
# A cycle in a shorter run than this has cost little, and is named without a warning.
_COSTLY_RUN = 4 * FIRST_OBSERVATIONS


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
        self._watch = watched_names(wanted)
        self._given_period = sampling.period
        self._period: float | None = None
        self._checkpoints: Checkpoints | None = None
        self._foresight: Foreseeing | None = None
        self._held, self._delay = Hold(), list[str]()
        if model is None:
            self._feed: Feed = IterableFeed(source, self.name)
            resolve_outputs(wanted, self._feed.kinds, self.name)
            if sampling.period is not None:
                _checks.whole("For an iterable, period", sampling.period)
        else:
            self.seed = _checks.seed(self.seed)
            model.check_steady_state()
            run = model.start(Plan(self.seed, engine=sampling.engine), self._watch)
            self._feed, self._foresight = (
                PacedRun(run),
                run if isinstance(run, Foreseeing) else None,
            )

    def drive(self) -> Outcome:
        rule, budget = self._rule, Budget(self._rule.most, "max_observations", "observations")
        outcome = drive(
            self._advance,
            self._judge,
            self.name,
            rule.least,
            budget,
            rule.precision,
            self._execution,
        )
        estimates, cycles = dict(outcome.estimates), list[str]()
        for output in self.outputs:
            parts = [self.series[name] for name in output.names]
            limits = [limits_seen(each.least, each.most, each.n) for each in parts]
            low, high = (
                limits[0]
                if output.over is None and output.statistic != "std"
                else (min(limits)[0], math.inf)
            )
            estimates[output.label] = within(estimates[output.label], (low, high))
            if self._period is None and not cycles:
                time = None if self.model is None else self.now
                cycles = on_hidden_cycle(output.name, parts[0], time)
        is_costly = outcome.done >= _COSTLY_RUN
        remarks = [*self._delay * outcome.converged, *self._held.remarks, *outcome.remarks]
        return replace(
            outcome,
            estimates=estimates,
            warnings=self._held.warnings + cycles * is_costly,
            remarks=remarks + cycles * (not is_costly),
            only_unsettled=outcome.reason == self._held.unsettled,
        )

    def describe(self) -> list[str]:
        if self._period is None:
            return []
        count = int(self.now / self._period)
        return [f"It was batched by whole periods of {self._period:g}, and holds {count:,}."]

    @property
    def outputs(self) -> tuple[Output, ...]:
        outputs = resolve_outputs(self._wanted, self._feed.kinds, self.name)
        # In one long run, every mean is over all the observations.
        return tuple(replace(each, pooled=False) for each in outputs)

    def _advance(self, target: int, expected: int) -> int:
        feed = self._feed
        if feed.ended and self.model is not None and not self._held.least:
            _ = self.outputs  # A misspelt output is the likelier mistake, and raises here.
            raise ValueError(
                f"{self.name} ended at time {self.now:g}, so it has no steady state to measure. "
                "Use replicate for a model that ends, or let this one run for ever."
            )
        if feed.ended:
            raise SourceExhausted(f"The data ended after {self._done:,} observations.")
        self._keep_checkpoints()
        pause = self._checkpoints.next if self._checkpoints else math.inf
        if step := feed.work(target - self._done, pause):
            self._add(step)
        if feed.events > _NAMING_EVENTS:
            self._check_recorded()
        if feed.stalled:
            if any(feed.kinds[name] == "tally" for each in self.outputs for name in each.names):
                raise SourceExhausted(
                    f"{self.name} stopped recording after {self._done:,} observations."
                )
            # A level that no event changes is as good as observed to be constant.
            self._done = min(max(target, OBSERVATIONS.zero), self._rule.most)
        return self._done

    def _keep_checkpoints(self) -> None:
        """A tally's records have no times, so the run pauses where batches of equal time end."""
        declared = self._foresight.periods if self._foresight else ()
        period = common_period([*declared, *filter(None, [self._given_period])])
        if period is not None and period != self._period:
            self._add(self._feed.flush())
            self._period = period
            self._checkpoints = Checkpoints(self.now * (self.now >= period), period, self.series)
        elif self._checkpoints is None and self._done >= _FIRST_BATCH and self._has_ratio_of_tally:
            self._add(self._feed.flush())
            self._checkpoints = Checkpoints(0.0, self.now, self.series) if self.now else None
            self._add(self._feed.flush())

    @property
    def _has_ratio_of_tally(self) -> bool:
        kinds = self._feed.kinds
        ratios = [each for each in self._wanted or () if each.name not in kinds]
        return any(kinds.get(name) == "tally" for name in watched_names(tuple(ratios)) or ())

    def _judge(self, done: int) -> Verdict:
        self._add(self._feed.flush())
        outputs = self.outputs
        self._rule.precision.check_names([each.label for each in outputs])
        level = self._estimands.level(len(outputs))
        assessments = {}
        for output in outputs:
            series, assessment = self.series[output.name], self._assess(output, level)
            truth = self._truth(output.label)
            assessments[output.label] = replace(
                assessment,
                estimate=replace(assessment.estimate, truth=truth),
                # Theory knows that it settles, however long that takes.
                drifting=assessment.drifting and truth is None,
                seen=series.n if series.kind == "tally" else None,
            )
        verdict = self._rule.judge(assessments, self._done)
        if self._foresight is None or not self.now or self._feed.stalled:
            return verdict
        # The slow parts are watched at every look, though they matter only at the last.
        parts = list(self._foresight.slow_parts())
        if not verdict.converged:
            return verdict
        self._held = (
            Hold() if self._feed.ended else hold_run(parts, self.now, done, self._rule.most)
        )
        if self._held.unsettled:
            return Verdict(verdict.estimates, self._held.unsettled)
        if self._held.least <= done:
            return verdict
        self._delay = self._held.delay
        # Small steps would only look again and again at a run that is still too short.
        next_look = max(self._held.next_look(done), math.ceil(LEAST_GROWTH * done))
        return replace(self._held.applied(verdict, done), next_look=next_look)

    def _assess(self, output: Output, level: float) -> Assessment:
        parts, checkpoints = [self.series[name] for name in output.names], self._checkpoints
        if output.statistic != "mean" or (self._period is None and output.over is None):
            return with_enough_periods(assess_run(parts[0], level, output), self.now, self._period)
        if checkpoints is not None:
            sums, width = [checkpoints.sums(name) for name in output.names], checkpoints.width
        else:  # Levels and counters are batched by time already.
            count = min(len(each.batches.means) * (each.kind != "tally") for each in parts)
            width = parts[0].batches.width
            sums = [(each.batches.means[:count] * width, np.full(count, width)) for each in parts]
        n = max(each.n for each in parts)
        is_noisy = any(each.has_fine_noise for each in parts)
        assessment = assess_batches(sums, n, width, level, self._period, is_noisy)
        if self.model is not None:
            return assessment
        details = {k: v for k, v in assessment.estimate.details.items() if "time" not in k}
        estimate = assessment.estimate
        cut = round(estimate.details.get("warmup_time", 0))
        return replace(assessment, estimate=replace(estimate, details=details, warmup=cut))

    def _add(self, step: Step) -> None:
        for name, kind in self._feed.kinds.items():
            if self._watch is None or name in self._watch:
                outputs = [each for each in self._wanted or () if each.name == name]
                series = self.series.get(name) or Series.empty(kind, outputs)
                self.series[name] = series = self._extended(series, step, name)
                self._done = max(self._done, series.n)
        self.now = step.now
        if self._checkpoints is not None and self.now >= self._checkpoints.next:
            self._checkpoints.add(self.series)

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
        for name in [name for each in self.outputs for name in each.names]:
            series = self.series.get(name)
            is_empty = series is not None and series.kind == "tally" and not series.n
            # Rare observations are waited for as long as a stalled run would be.
            if is_empty and self._feed.events > STALL_EVENTS:
                raise ValueError(
                    f"{self.name} never recorded {name!r} in {self._feed.events:,} events. "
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
