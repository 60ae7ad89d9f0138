"""Joins one long run to the series that summarise it, and to the default rule."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from desim._outputs import Output, resolve_outputs
from desim._precision import each_confidence
from desim.estimators.long_run.interval import assess_run
from desim.estimators.long_run.series import Series
from desim.sources.base import Records
from desim.sources.pacing import STALL_EVENTS, Feed, Step
from desim.stopping.sequential import OBSERVATIONS, SequentialRule
from desim.stopping.verdict import Verdict
from desim.studies.core.loop import SourceExhausted

# A model may make a collector on first use, so a name is unknown only after some work.
_NAMING_EVENTS = 100_000
_NOTHING = Records(np.empty(0), np.empty(0))


class LongRun:
    """Work is counted in records of the output that has most."""

    def __init__(
        self,
        feed: Feed,
        name: str,
        wanted: tuple[Output, ...] | None,
        rule: SequentialRule,
        confidence: float,
        simultaneous: bool,
        truth: Callable[[str], float | None],
    ) -> None:
        self.series: dict[str, Series] = {}
        self.now = 0.0
        self._feed = feed
        self._name = name
        self._wanted = wanted
        self._rule = rule
        self._confidence = confidence
        self._simultaneous = simultaneous
        self._truth = functools.cache(truth)
        self._done = 0

    @property
    def outputs(self) -> tuple[Output, ...]:
        return resolve_outputs(self._wanted, self._feed.kinds, self._name)

    def advance(self, target: int, expected: int) -> int:
        feed = self._feed
        if feed.ended:
            raise SourceExhausted(f"The data ended after {self._done:,} observations.")
        if step := feed.work(target - self._done):
            self._add(step)
        if feed.events > _NAMING_EVENTS:
            self._check_recorded()
        if feed.stalled:
            if any(feed.kinds[each.name] == "tally" for each in self.outputs):
                raise SourceExhausted(
                    f"{self._name} stopped recording after {self._done:,} observations."
                )
            # A level that no event changes is as good as observed to be constant.
            self._done = min(max(target, OBSERVATIONS.zero), self._rule.most)
        return self._done

    def judge(self, done: int) -> Verdict:
        self._add(self._feed.flush())
        outputs = self.outputs
        level = each_confidence(self._confidence, len(outputs) if self._simultaneous else 1)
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
                    f"{self._name} never recorded {output.name!r} in {self._feed.events:,} events. "
                    "Call its record() in the model, or leave it out of outputs."
                )
