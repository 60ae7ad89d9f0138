"""Running a sweep's points: by replications, all side by side, or by one long run each."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

from desim._estimate import Estimate
from desim._notices import Notice, Text, across_scenarios, joined
from desim._precision import Precision
from desim.execution.runner import Runner
from desim.stopping.replications import ReplicationRule
from desim.stopping.sequential import SequentialRule
from desim.stopping.verdict import Verdict
from desim.studies.core.naming import naming
from desim.studies.core.options import Settings
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.loop import Budget, Loop, gather
from desim.studies.core.running.overload import OverloadAwareRun
from desim.studies.core.wording import summary
from desim.studies.core.wording.outcome import Outcome
from desim.studies.replicate import ReplicationStudy

_MOST_NAMED = 3


@dataclass(frozen=True)
class Point:
    """One scenario, and what its study has found so far. With a `refusal`, it is skipped."""

    text: str
    values: Mapping[str, Any]
    name: str = ""
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    converged: bool = False
    reason: Text = "It was not run."
    needs: Mapping[str, float] = field(default_factory=dict)
    warnings: Sequence[Text] = ()
    remarks: Sequence[Text] = ()
    refusal: Text = ""

    def naming(self) -> AbstractContextManager[None]:
        return naming(f"At {self.text}: ")

    def label(self, output: str) -> str:
        return f"{output}[{self.text}]"

    def labelled(self) -> dict[str, Estimate]:
        return {self.label(output): each for output, each in self.estimates.items()}

    def after(self, found: Verdict | Outcome, remarks: Sequence[Text]) -> "Point":
        figures = found.estimates, found.converged, found.reason, found.needs
        return Point(self.text, self.values, self.name, *figures, remarks=remarks)


def overall(points: Sequence[Point], precision: Precision | None) -> Verdict:
    """The verdict on the whole sweep, if it were to stop now."""
    points = [each for each in points if not each.refusal]
    short = [each for each in points if not each.converged]
    needs: dict[str, float] = {}
    for point in points:
        needs |= {label: max(need, needs.get(label, 0)) for label, need in point.needs.items()}
    if not short:
        success = (
            f"Every point reached {precision}." if precision else "Every point was run as asked."
        )
        return Verdict({}, success, converged=True, needs=needs)
    named = across_scenarios((each.text, each.reason) for each in short)[:_MOST_NAMED]
    reason = joined(f"{len(short):,} of {len(points):,} points did not converge.", *named)
    return Verdict({}, reason, needs=needs)


class ReplicatedPoints:
    """Points that gain replications together, so that a sweep cut short has a figure for each.

    Each is judged at the same looks as it would be by `replicate`, and stops on its own.
    """

    def __init__(self, points: Sequence[Point], run: Experiment, rule: ReplicationRule) -> None:
        self._run = run
        self._rule = rule
        self._studies = [ReplicationStudy(run, index, rule) for index in range(len(points))]
        self._points = list(points)
        self._judged_at = [0] * len(points)
        self._expected = [rule.first_look] * len(points)
        self._next_looks = dict.fromkeys(range(len(points)), rule.first_look)

    def drive(self, title: str) -> Outcome:
        rule = self._rule
        if precision := rule.precision:  # The progress display names each output with its point.
            aliases = {x.label(each): each for x in self._points for each in precision.by_output}
            rule = replace(rule, precision=replace(precision, aliases=aliases))
        outcome = self._run.drive(self._judge, title, rule, counts=self._counts, postpones=False)
        remarks = _remarks(each for each in self._points if each.converged)
        return replace(outcome, remarks=[*outcome.remarks, *remarks])

    def describe(self) -> list[str]:
        (length,) = self._run.describe(always=True)
        spreads = summary.across_replications(self._run.estimands.outputs or ())
        return [f"Every point was run by replications. {length}", *spreads]

    def _judge(self, done: int) -> Verdict:
        most = self._rule.most
        for index, reason in self._run.scenarios.refused.items():
            self._points[index] = replace(self._points[index], refusal=reason)
            self._next_looks.pop(index, None)
        due = [index for index, look in self._next_looks.items() if min(look, most) <= done]
        # With no point due, the sweep has been cut short, and every open point is judged.
        for index in due or list(self._next_looks):
            self._look(index, done)
        verdict = overall(self._points, self._rule.precision)
        if not self._next_looks:
            return verdict
        slowest = max(self._next_looks, key=self._expected.__getitem__)
        return replace(
            verdict,
            estimates=self._points[slowest].labelled(),
            next_look=min(self._next_looks.values()),
            expected=self._expected[slowest],
        )

    def conclude(self) -> list[Point]:
        points = [
            replace(point, estimates=study.conclude(point.estimates, done))
            for point, study, done in zip(self._points, self._studies, self._judged_at, strict=True)
        ]
        for index, reason in self._run.unsettled.items():
            points[index] = replace(points[index], converged=False, reason=reason)
        return points

    def _look(self, index: int, done: int) -> None:
        verdict = self._studies[index].judge(done)
        put_off = self._run.postponement([index], done, self._rule)
        remarks = put_off.delay if put_off.least > done else self._points[index].remarks
        remarks, verdict = remarks if verdict.converged else (), put_off.applied(verdict, done)
        self._points[index] = self._points[index].after(verdict, remarks)
        self._judged_at[index] = done
        if verdict.next_look is None:
            del self._next_looks[index]
            return
        self._next_looks[index] = look = max(verdict.next_look, done + 1)
        self._expected[index] = max(verdict.expected or 0, look)

    def _counts(self, look: int) -> dict[int, int]:
        """Workers go on to each point's next look, though another point's may come first."""
        return {index: min(each, self._rule.most) for index, each in self._next_looks.items()}


@dataclass(frozen=True)
class SteadyPoint:
    """A point's work in steady state. `make` gives its model or its stream of numbers."""

    point: Point
    make: Callable[[], Any]
    seed: int


class SteadyPoints:
    """One steady-state study for each point, spread over the workers."""

    def __init__(
        self, runs: Sequence[SteadyPoint], settings: Settings, rule: SequentialRule
    ) -> None:
        self._runs, self._execution, self._precision = runs, settings.execution, rule.precision
        self._settle = functools.partial(_settle, settings.for_one_run(), rule)
        self._finished: list[Point] = []

    def drive(self, title: str) -> Outcome:
        count = len(self._runs)
        # The count of points is no budget: it is always met by the last of them.
        loop = Loop(title, Budget(count + 1, "points", "points"), self._execution)
        with Runner(self._execution.workers, self._execution.executor) as runner:
            found = runner.map(self._settle, self._runs, lambda x: f"{x.point.text}, seed {x.seed}")
            outcome = loop.drive(gather(found, self._finished), self._judge, count)
        warnings = across_scenarios((x.text, text) for x in self._finished for text in x.warnings)
        return replace(outcome, warnings=warnings, remarks=_remarks(self._finished))

    def describe(self) -> list[str]:
        return [
            "Every point was one long run in steady state, which found and cut its own warm-up."
        ]

    def conclude(self) -> list[Point]:
        return [*self._finished, *(run.point for run in self._runs[len(self._finished) :])]

    def _judge(self, done: int) -> Verdict:
        verdict = overall(self.conclude(), self._precision)
        return verdict if done == len(self._runs) else replace(verdict, next_look=len(self._runs))


def _settle(settings: Settings, rule: SequentialRule, run: SteadyPoint) -> Point:
    if settings.execution.is_out_of_time:
        return replace(run.point, reason="The time budget ran out before it began.")
    with run.point.naming():
        study = OverloadAwareRun(run.make(), settings.with_seed(run.seed), rule)
        outcome = study.drive()
    if outcome.interrupted:  # The user meant to stop the whole sweep.
        raise KeyboardInterrupt
    if not outcome.converged and study.overload:
        advice = "Add capacity, or give until to replicate it."
        return replace(run.point, refusal=joined(study.overload, advice))
    return replace(run.point.after(outcome, outcome.remarks), warnings=outcome.warnings)


def _remarks(points: Iterable[Point]) -> list[Notice]:
    return across_scenarios((x.text, text) for x in points for text in x.remarks)[:_MOST_NAMED]
