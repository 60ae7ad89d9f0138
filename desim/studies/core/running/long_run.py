"""Joins one long run to the series that summarise it, and to the default rule."""

import functools
import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from desim import _checks
from desim._errors import ModelError
from desim._notices import Text, joined
from desim._outputs import Output, part_of, parts_named, resolve_outputs, watched_names
from desim._precision import Precision
from desim.estimators.assessment import Assessment
from desim.estimators.limits import limits_seen, within
from desim.estimators.long_run.controlled import batches_for, with_controls
from desim.estimators.long_run.hidden_cycle import on_hidden_cycle
from desim.estimators.long_run.interval import assess_run
from desim.estimators.long_run.periods import Checkpoints, assess_batches, with_enough_periods
from desim.estimators.long_run.series import Series
from desim.estimators.long_run.textbook import assess_by_textbook, fine_batches
from desim.reporting.numbers import Wording
from desim.sources.base import Inspectable, Kind, Plan, Records, SlowPart, Source
from desim.sources.failures import pointing_to_trace
from desim.sources.faults import standing
from desim.sources.functions import as_source
from desim.sources.iterables import IterableFeed
from desim.sources.pacing import STALL_EVENTS, Feed, PacedRun, Step
from desim.sources.parts import part_records
from desim.sources.slots import NOTHING, Path, Timed, common_period
from desim.stopping.sequential import FIRST_OBSERVATIONS, LEAST_GROWTH, OBSERVATIONS, SequentialRule
from desim.stopping.slow_parts import Postponement, postponement_of_run
from desim.stopping.verdict import Verdict
from desim.studies.core.options import Settings
from desim.studies.core.running.by_time import ByPeriod
from desim.studies.core.running.loop import Budget, Loop, SourceExhausted
from desim.studies.core.wording.glossary import Glossary, time_unit_of
from desim.studies.core.wording.outcome import Outcome

# A model may make a collector on first use, so a name is unknown only after some work.
_NAMING_EVENTS = 100_000
# In a shorter run, a wait that an interrupt will end could pass for a deadlock.
_FIRST_CHECK_EVENTS = 20_000
# A ratio's batches begin once a batch of the run so far would hold this many records.
_FIRST_BATCH = 64
# The same for control variates.
_FIRST_CONTROLLED_BATCH = 128
# A cycle in a shorter run than this has cost little, and is named without a warning.
_COSTLY_RUN = 4 * FIRST_OBSERVATIONS


def steady_state_rule(precision: Precision, max_observations: int) -> SequentialRule:
    most = _checks.whole("max_observations", max_observations, at_least=2)
    return SequentialRule(precision, OBSERVATIONS, FIRST_OBSERVATIONS, most)


class SteadyStateStudy:
    """Joins one long run to its estimator and rule. Work is in records of the busiest output."""

    def __init__(
        self, source: Any, settings: Settings, rule: SequentialRule, method: str = "auto"
    ) -> None:
        estimands, sampling, execution = settings.estimands, settings.sampling, settings.execution
        self.model = model = as_model(source)
        self.name: str = model.name if model else getattr(source, "__name__", "the stream")
        self.seed = execution.seed
        self.series: dict[str, Series] = {}
        self.now = 0.0
        self._estimands = estimands
        self._wanted = wanted = estimands.outputs
        self._rule, self._method, self.most = rule, method, rule.most
        self._has_controls = sampling.controls
        # What asked for a study that takes only means, if anything did.
        self._only_means = "" if method == "auto" else f"rule={method!r}"
        self.slow_parts: list[SlowPart] = []
        self._execution = execution
        self._truth = functools.cache(lambda label: model.truth(label) if model else None)
        self._why_slow = model._why_slow(sampling.engine) if model else ""
        self._done = 0
        self._watch = watched_names(wanted)
        self._given_period = sampling.period
        self.period: float | None = None
        self._checkpoints: Checkpoints | None = None
        self._foresight: Inspectable | None = None
        self.postponement, self._delay = Postponement(), list[Text]()
        self._duties: dict[str, Path] = {}
        self._next_check = _FIRST_CHECK_EVENTS
        width = sampling.by_time
        self._by_period = None if width is None else ByPeriod(width, sampling.period)
        if model is None:
            self._feed: Feed = IterableFeed(source, self.name)
            _ = self.outputs
            if sampling.controls:
                raise ValueError(
                    f"control_variates=True needs the streams of a desim model, but {self.name} "
                    "gives only numbers. Leave control_variates out."
                )
            if sampling.period is not None:
                _checks.whole("For an iterable, period", sampling.period)
        else:
            self.seed = _checks.seed(self.seed)
            model.check_steady_state()
            wholes = {part.of for name in self._watch or () for part in parts_named(name)}
            with pointing_to_trace(model, Plan(self.seed, until=1.0)):
                slots = None if width is None else (width, sampling.period)
                plan = Plan(self.seed, engine=sampling.engine, by_time=slots)
                plan = replace(plan, controls=sampling.controls)
                run = model.start(plan, self._watch and self._watch | wholes)
            self._run = run
            is_timed = getattr(run, "times_its_tallies", False)
            self._feed = PacedRun(run if width is None or is_timed else Timed(run, width))
            self._foresight = run if isinstance(run, Inspectable) else None

    def drive(self) -> Outcome:
        budget = Budget(self.most, "max_observations", "observations")
        loop = Loop(self.name, budget, self._execution, self._rule.precision)
        try:
            outcome = loop.drive(
                self._advance, self._judge, self._rule.least, why_slow=lambda: self._why_slow
            )
        except ModelError:
            if self.model is None or self.seed is None or not isinstance(self._feed, PacedRun):
                raise
            with pointing_to_trace(self.model, Plan(self.seed, math.ceil(self._feed.horizon))):
                raise
        estimates, cycles = dict(outcome.estimates), list[Text]()
        for output in self.outputs:
            parts = [self.series[name] for name in output.names]
            limits = [limits_seen(each.least, each.most, each.n) for each in parts]
            low, high = min(limits)
            is_open = output.over is not None or output.statistic == "std"
            estimate = within(estimates[output.label], (low, math.inf if is_open else high))
            estimates[output.label] = replace(estimate, _wording=self._wording(output))
            if self.period is None and not cycles:
                time = None if self.model is None else self.now
                cycles += on_hidden_cycle(output.name, parts[0], time)
        deadlock, faults = self._faults()
        warnings = [*faults, *self.postponement.warnings]
        remarks = [*(self._delay if outcome.converged else ()), *self.postponement.remarks]
        remarks += outcome.remarks
        (warnings if outcome.done >= _COSTLY_RUN else remarks).extend(cycles)
        slots, confidence = self._by_period, self._estimands.confidence
        # In a slot, a counter is a total.
        in_slots = {each: self._wording(each, is_long_run=False) for each in self.outputs}
        return replace(
            outcome,
            estimates=estimates,
            converged=outcome.converged and not deadlock,
            reason=deadlock or outcome.reason,
            warnings=warnings,
            remarks=remarks,
            only_unsettled=bool(deadlock) or outcome.only_unsettled,
            by_time=slots.found(in_slots, self.now, confidence) if slots else {},
        )

    def _wording(self, output: Output, *, is_long_run: bool = True) -> Wording:
        return self.glossary.wording(output, is_long_run=is_long_run) if self.model else Wording()

    @functools.cached_property
    def glossary(self) -> Glossary:
        """For a model's run that has ended."""

        def is_within_0_and_1(name: str) -> bool:
            series = self.series.get(name)
            return series is None or (series.least >= 0 and series.most <= 1 + 1e-9)

        assert self.model is not None
        found, own = getattr(self._run, "meanings", {}), self._feed.kinds
        return Glossary(self.model, found, own, self._kinds.__getitem__, is_within_0_and_1)

    def check_means(self, who: str) -> None:
        """Refuse standard deviations and percentiles: now, or once the outputs are known."""
        self._only_means = who
        _ = self._asked

    def describe(self) -> list[str]:
        if self.period is None or self._method != "auto":
            return []
        count = int(self.now / self.period)
        period = f"{self.period:g} {time_unit_of(self.model) if self.model else ''}".rstrip()
        return [f"It was batched by whole periods of {period}, and holds {count:,}."]

    @property
    def outputs(self) -> tuple[Output, ...]:
        outputs = resolve_outputs(self._asked, self._kinds, self.name)
        # In one long run, every mean is over all the observations.
        return tuple(replace(each, pooled=False) for each in outputs)

    @property
    def _kinds(self) -> Mapping[str, Kind]:
        """The run's own outputs, and the shares of them that were asked for."""
        kinds = dict(self._feed.kinds)
        wholes = [name for name, kind in kinds.items() if kind != "counter"]
        for name in sorted(self._watch or ()):
            if (part := part_of(name, wholes)) and part.is_share:
                kinds.setdefault(name, kinds[part.of])
        return kinds

    @property
    def _asked(self) -> tuple[Output, ...] | None:
        asked = self._wanted and tuple(_in_long_run(x, self._feed.kinds) for x in self._wanted)
        for output in asked or ():
            if output.statistic != "mean" and self._only_means:
                raise ValueError(
                    f"{self._only_means} cannot estimate {output.label!r}. Ask for a mean, or for "
                    f"a share such as '{output.name}.below_5', or use one run of steady_state with "
                    "its default rule."
                )
        return asked

    def _faults(self) -> tuple[Text, list[Text]]:
        """A deadlock, if there is one, and the warnings of a model that is disconnected."""
        found = standing(self._foresight.faults()) if self._foresight else []
        deadlock = next((each.notice for each in found if each.effect == "deadlock"), "")
        return deadlock, [each.notice for each in found if each.effect == "fault"]

    def _refusal(self, message: str) -> ValueError:
        deadlock, faults = self._faults()
        return ValueError(str(joined(message, deadlock, *faults)))

    def _advance(self, target: int, expected: int) -> int:
        feed = self._feed
        if feed.ended and self.model is not None and not self.postponement.least:
            _ = self.outputs  # A misspelt output is the likelier mistake, and raises here.
            advice = " Use replicate for a model that ends, or let this one run for ever."
            raise self._refusal(
                f"{self.name} ended at time {self.now:g}, so it has no steady state to measure."
                + ("" if any(self._faults()) else advice)
            )
        if feed.ended:
            raise SourceExhausted(f"The data ended after {self._done:,} observations.")
        self._keep_checkpoints()
        pause = self._checkpoints.next if self._checkpoints else math.inf
        if step := feed.work(target - self._done, pause):
            self._add(step)
        if feed.events > self._next_check and not feed.ended:
            self._next_check = 2 * feed.events
            if deadlock := self._faults()[0]:
                raise SourceExhausted(deadlock)
        if feed.events > _NAMING_EVENTS:
            self._check_recorded()
        if feed.stalled:
            if any(self._kinds[name] == "tally" for each in self.outputs for name in each.names):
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
        if period is not None and period != self.period:
            self._add(self._feed.flush())
            self.period = period
            start = self.now if self.now >= period else 0.0
            self._checkpoints = Checkpoints(start, period, self.series, self._controls())
        elif self._checkpoints is None and self._needs_checkpoints:
            self._add(self._feed.flush())
            self._checkpoints = Checkpoints(0.0, self.now, {}, {}) if self.now else None
            self._add(self._feed.flush())

    @property
    def _needs_checkpoints(self) -> bool:
        if self._done >= _FIRST_BATCH and self._has_uneven_ratio:
            return True
        return self._has_controls and self._done >= _FIRST_CONTROLLED_BATCH

    def _controls(self) -> Mapping[str, float]:
        return self._foresight.controls() if self._foresight and self._has_controls else {}

    @property
    def _has_uneven_ratio(self) -> bool:
        ratios = [each for each in self._wanted or () if each.name not in self.series]
        names = watched_names(tuple(ratios)) or set()
        return not all(map(self._is_batched_by_time, names & self.series.keys()))

    def _is_batched_by_time(self, name: str) -> bool:
        return self.series[name].kind != "tally" and name not in self._duties

    def _judge(self, done: int) -> Verdict:
        self._add(self._feed.flush())
        outputs = self.outputs
        self._rule.precision.check_names([each.label for each in outputs])
        level = self._estimands.level(len(outputs))
        assessments = {}
        for output in outputs:
            series, assessment = self.series[output.name], self._assess(output, level)
            if self._has_controls and output.statistic == "mean" and self._checkpoints:
                sums = [self._checkpoints.sums(name) for name in output.names]
                assessment = with_controls(assessment, sums, self._checkpoints.controls())
            truth = self._truth(output.label)
            assessments[output.label] = replace(
                assessment,
                estimate=replace(assessment.estimate, truth=truth),
                # Theory knows that it settles, however long that takes.
                drifting=assessment.drifting and truth is None,
                seen=series.n if series.kind == "tally" else None,
            )
        if self._checkpoints and self.period is None and not self._has_uneven_ratio:
            # They are only for the control variates, and each costs a pause.
            self._checkpoints.most = max(batches_for(x.estimate) for x in assessments.values())
        verdict = self._rule.judge(assessments, self._done)
        if self._foresight is None or not self.now or self._feed.stalled:
            return verdict
        # The slow parts are watched at every look, though they matter only at the last.
        self.slow_parts = parts = list(self._foresight.slow_parts())
        if not verdict.converged:
            return verdict
        self.postponement = (
            Postponement()
            if self._feed.ended
            else postponement_of_run(parts, self.now, done, self._rule.most)
        )
        if self.postponement.unsettled:
            return Verdict(verdict.estimates, self.postponement.unsettled, only_unsettled=True)
        if self.postponement.least <= done:
            return verdict
        self._delay = self.postponement.delay
        # Small steps would only look again and again at a run that is still too short.
        next_look = max(self.postponement.next_look(done), math.ceil(LEAST_GROWTH * done))
        return replace(self.postponement.applied(verdict, done), next_look=next_look)

    def _assess(self, output: Output, level: float) -> Assessment:
        parts, checkpoints = [self.series[name] for name in output.names], self._checkpoints
        if self._method != "auto":
            if output.over is not None:
                raise ValueError(
                    f"rule={self._method!r} is for means, not for the ratio {output.label!r}. "
                    "Leave it out."
                )
            return assess_by_textbook(parts[0], level, self._method)
        if output.statistic != "mean" or (self.period is None and output.over is None):
            return with_enough_periods(assess_run(parts[0], level, output), self.now, self.period)
        if checkpoints is not None:
            sums, width = [checkpoints.sums(name) for name in output.names], checkpoints.width
        else:
            is_even = all(map(self._is_batched_by_time, output.names))
            count = min(len(each.batches.means) for each in parts) if is_even else 0
            width = parts[0].batches.width
            sums = [(each.batches.means[:count] * width, np.full(count, width)) for each in parts]
        n = max(each.n for each in parts)
        is_noisy = any(each.has_fine_noise for each in parts)
        assessment = assess_batches(sums, n, width, level, self.period, is_noisy)
        if self.model is not None:
            return assessment
        estimate, details = assessment.estimate, dict(assessment.estimate.details)
        # An iterable has no clock: its times are counts.
        cut, _ = round(details.pop("warmup_time", 0)), details.pop("time", 0)
        return replace(assessment, estimate=replace(estimate, details=details, warmup=cut))

    def _add(self, step: Step) -> None:
        asked, own = self._asked, self._feed.kinds
        wanted = watched_names(asked)
        for name, kind in self._kinds.items():
            if wanted is None or name in wanted:
                part = None if name in own else part_of(name, own)
                records = step.records.get(part.of if part else name, NOTHING)
                records = part_records(part, records) if part else records
                outputs = [each for each in asked or () if each.name == name]
                series = self.series.get(name) or self._new_series(kind, outputs)
                if self._by_period:
                    if records.times is None:  # An iterable's time is the count of its values.
                        counts = np.arange(len(records.values), dtype=float)
                        records = Records(records.values, series.n + counts)
                    self._by_period.add(name, kind, records, step.now, self.period)
                self.series[name] = series = self._extended(series, records, step.now, name)
                self._done = max(self._done, series.n)
        self.now = step.now
        if self._checkpoints is not None and self.now >= self._checkpoints.next:
            self._checkpoints.add(self.series, self._controls())

    def _new_series(self, kind: Kind, outputs: list[Output]) -> Series:
        fine = fine_batches() if self._method != "auto" and kind == "tally" else None
        return replace(Series.empty(kind, outputs), fine=fine)

    def _extended(self, series: Series, records: Records, now: float, name: str) -> Series:
        room = self._rule.most - series.n
        if room == 0:
            return series
        if series.kind == "tally":
            return series.with_values(records.values[:room])
        times = records.times
        if records.weights is not None or name in self._duties:
            # A share of the time on duty has a clock of its own, which counts that time.
            path = self._duties.setdefault(name, Path(series.batches.length))
            clock = series.batches.length + path.extend(records, now).lengths.cumsum()
            times, now = clock[:-1], float(clock[-1])
        assert times is not None
        if len(times) > room:
            now = float(times[room])
        add = series.with_changes if series.kind == "level" else series.with_amounts
        return add(times[:room], records.values[:room], now)

    def _check_recorded(self) -> None:
        for name in [name for each in self.outputs for name in each.names]:
            series = self.series.get(name)
            is_empty = series is not None and series.kind == "tally" and not series.n
            # Rare observations are waited for as long as a stalled run would be.
            if is_empty and self._feed.events > STALL_EVENTS:
                raise self._refusal(
                    f"{self.name} never recorded {name!r} in {self._feed.events:,} events. "
                    "Call its record() in the model, or leave it out of outputs."
                )


def _in_long_run(output: Output, kinds: Mapping[str, Kind]) -> Output:
    """With only one run, "wait.p90" is the same as "wait:p90"."""
    part = None if output.name in kinds else part_of(output.name, kinds)
    if part is None or part.is_share or kinds[part.of] == "counter":
        return output
    if not (0 < part.percent < 100 and output.is_plain_mean):
        raise ValueError(
            f"{output.label!r} has no long-run value, since it depends on the length of a run. Use "
            f"replicate with until, or ask for a percentile such as '{part.of}.p99'."
        )
    return Output(output.label, part.of, "quantile", part.percent / 100)


def as_model(source: Any) -> Source | None:
    """The source as a model, or None if it is an iterable."""
    if inspect.isgeneratorfunction(source) and "env" not in _checks.signature(source).parameters:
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
