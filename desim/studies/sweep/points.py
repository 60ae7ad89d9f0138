"""Running a sweep's points: by replications, all side by side, or by one long run each."""

import functools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from desim._estimate import Estimate
from desim._precision import Precision
from desim.execution.runner import Runner
from desim.stopping.replications import ReplicationRule
from desim.stopping.sequential import SequentialRule
from desim.stopping.verdict import Verdict
from desim.studies.core import summary
from desim.studies.core.long_run import SteadyStateStudy
from desim.studies.core.loop import Budget, Outcome, drive, gather
from desim.studies.core.naming import at_point, grouped, point_text
from desim.studies.core.options import Estimands, Execution, Sampling
from desim.studies.core.scenarios import Scenarios
from desim.studies.replicate import ReplicationStudy

_MOST_NAMED = 3


@dataclass(frozen=True)
class Point:
    """One combination of values, and what its study has found so far."""

    values: Mapping[str, Any]
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    converged: bool = False
    reason: str = "It was not run."
    needs: Mapping[str, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()


def label(output: str, values: Mapping[str, Any]) -> str:
    return f"{output}[{point_text(values)}]"


def overall(points: Sequence[Point], precision: Precision | None) -> Verdict:
    """The verdict on the whole sweep, if it were to stop now."""
    short = [each for each in points if not each.converged]
    needs: dict[str, float] = {}
    for point in points:
        needs |= {label: max(need, needs.get(label, 0)) for label, need in point.needs.items()}
    if not short:
        success = (
            f"Every point reached {precision}." if precision else "Every point was run as asked."
        )
        return Verdict({}, success, converged=True, needs=needs)
    named = " ".join(f"At {point_text(each.values)}: {each.reason}" for each in short[:_MOST_NAMED])
    return Verdict(
        {}, f"{len(short):,} of {len(points):,} points did not converge. {named}", needs=needs
    )


class ReplicatedPoints:
    """Points that gain replications together, so that a sweep cut short has a figure for each.

    Each is judged at the same looks as it would be by `replicate`, and stops on its own.
    """

    def __init__(
        self, values: Sequence[Mapping[str, Any]], scenarios: Scenarios, rule: ReplicationRule
    ) -> None:
        self._scenarios = scenarios
        self._rule = rule
        self._studies = [ReplicationStudy(scenarios, index, rule) for index in range(len(values))]
        self._points = [Point(each) for each in values]
        self._judged_at = [0] * len(values)
        self._expected = [rule.first_look] * len(values)
        self._next_looks = dict.fromkeys(range(len(values)), rule.first_look)

    def drive(self, title: str) -> Outcome:
        rule, budget = self._rule, Budget(self._rule.most)
        outcome = self._scenarios.drive(
            self._judge,
            title,
            rule.first_look,
            budget,
            rule.precision,
            rule=rule.name,
            holds_all=False,
        )
        return replace(
            outcome, remarks=[*outcome.remarks, *_remarks(x for x in self._points if x.converged)]
        )

    def describe(self) -> list[str]:
        (length,) = self._scenarios.describe(always=True)
        spreads = summary.across_replications(self._scenarios.estimands.outputs or ())
        return [f"Every point was run by replications. {length}", *spreads]

    def _judge(self, done: int) -> Verdict:
        most = self._rule.most
        due = [index for index, look in self._next_looks.items() if min(look, most) <= done]
        # With no point due, the sweep has been cut short, and every open point is judged.
        for index in due or list(self._next_looks):
            self._look(index, done)
        verdict = overall(self._points, self._rule.precision)
        self._scenarios.running = list(self._next_looks)
        if not self._next_looks:
            return verdict
        slowest = max(self._next_looks, key=self._expected.__getitem__)
        point = self._points[slowest]
        return replace(
            verdict,
            estimates={label(name, point.values): each for name, each in point.estimates.items()},
            next_look=min(self._next_looks.values()),
            expected=self._expected[slowest],
        )

    def conclude(self) -> list[Point]:
        points = [
            replace(point, estimates=study.conclude(point.estimates, done))
            for point, study, done in zip(self._points, self._studies, self._judged_at, strict=True)
        ]
        for index, reason in self._scenarios.unsettled.items():
            points[index] = replace(points[index], converged=False, reason=reason)
        return points

    def _look(self, index: int, done: int) -> None:
        values, verdict = self._points[index].values, self._studies[index].judge(done)
        held = self._scenarios.hold([index], done)
        remarks = held.delay if held.least > done else self._points[index].remarks
        remarks, verdict = remarks if verdict.converged else (), held.applied(verdict, done)
        self._points[index] = Point(
            values, verdict.estimates, verdict.converged, verdict.reason, verdict.needs, (), remarks
        )
        self._judged_at[index] = done
        if verdict.next_look is None:
            del self._next_looks[index]
            return
        self._next_looks[index] = look = max(verdict.next_look, done + 1)
        self._expected[index] = max(verdict.expected or 0, look)
        # Workers go on to this point's next look, though another point's may come first.
        self._scenarios.tables[index].request(min(look, self._rule.most), 0)


@dataclass(frozen=True)
class SteadyPoint:
    """A point's work in steady state. `make` gives its model or its stream of numbers."""

    values: Mapping[str, Any]
    make: Callable[[], Any]
    seed: int


class SteadyPoints:
    """One steady-state study for each point, spread over the workers."""

    def __init__(
        self,
        runs: Sequence[SteadyPoint],
        estimands: Estimands,
        rule: SequentialRule,
        sampling: Sampling,
    ) -> None:
        self._runs = runs
        self._precision = rule.precision
        self._settle = functools.partial(_settle, estimands, rule, sampling)
        self._finished: list[Point] = []

    def drive(self, title: str, execution: Execution) -> Outcome:
        # By the wall clock, since the workers are other processes.
        deadline = execution.max_seconds and time.time() + execution.max_seconds
        settle, count = functools.partial(self._settle, deadline), len(self._runs)
        with Runner(execution.workers, execution.executor) as runner:
            results = runner.map(
                settle, self._runs, lambda run: f"{point_text(run.values)}, seed {run.seed}"
            )
            # The count of points is no budget: it is always met by the last of them.
            advance, budget = gather(results, self._finished), Budget(count + 1, "points", "points")
            outcome = drive(advance, self._judge, title, count, budget, None, execution)
        found = [(each, warning) for each in self._finished for warning in each.warnings]
        warnings = [f"At {point_text(each.values)}: {warning}" for each, warning in found]
        return replace(outcome, warnings=warnings[:_MOST_NAMED], remarks=_remarks(self._finished))

    def describe(self) -> list[str]:
        return [
            "Every point was one long run in steady state, which found and cut its own warm-up."
        ]

    def conclude(self) -> list[Point]:
        return [*self._finished, *(Point(run.values) for run in self._runs[len(self._finished) :])]

    def _judge(self, done: int) -> Verdict:
        verdict = overall(self.conclude(), self._precision)
        return verdict if done == len(self._runs) else replace(verdict, next_look=len(self._runs))


def _settle(
    estimands: Estimands,
    rule: SequentialRule,
    sampling: Sampling,
    deadline: float | None,
    run: SteadyPoint,
) -> Point:
    seconds = None if deadline is None else round(deadline - time.time(), 3)
    if seconds is not None and seconds <= 0:
        return Point(run.values, reason="The time budget ran out before it began.")
    execution = Execution.checked(run.seed, seconds, progress=False)
    with at_point(run.values):
        outcome = SteadyStateStudy(run.make(), estimands, rule, sampling, execution).drive()
    if outcome.interrupted:  # The user meant to stop the whole sweep.
        raise KeyboardInterrupt
    return Point(
        run.values,
        outcome.estimates,
        outcome.converged,
        outcome.reason,
        outcome.needs,
        outcome.warnings,
        outcome.remarks,
    )


def _remarks(points: Iterable[Point]) -> list[str]:
    found = [(point_text(x.values), text) for x in points for text in x.remarks]
    return grouped(found, "At")[:_MOST_NAMED]


def all_estimates(points: Iterable[Point]) -> dict[str, Estimate]:
    return {
        label(output, point.values): estimate
        for point in points
        for output, estimate in point.estimates.items()
    }
