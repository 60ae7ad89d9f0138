"""Running a sweep's points: by replications, all side by side, or by one long run each."""

import functools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from desim._estimate import Estimate
from desim.execution.replications import TIME_SLICE_SECONDS, Replications
from desim.execution.runner import Runner
from desim.stopping.verdict import Verdict
from desim.studies.core.loop import Outcome
from desim.studies.core.nested import Collector, run_inner
from desim.studies.replication_study import ReplicationStudy
from desim.studies.steady_state import steady_state
from desim.studies.sweep.grid import at_point, point_text

_MOST_NAMED = 3


@dataclass(frozen=True)
class Point:
    """One combination of values, and what its study has found so far."""

    values: Mapping[str, Any]
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    converged: bool = False
    reason: str = "It was not run."


def label(output: str, values: Mapping[str, Any]) -> str:
    return f"{output}[{point_text(values)}]"


def overall(points: Sequence[Point], success: str) -> Verdict:
    """The verdict on the whole sweep, if it were to stop now."""
    short = [each for each in points if not each.converged]
    if not short:
        return Verdict({}, success, converged=True)
    named = " ".join(f"At {point_text(each.values)}: {each.reason}" for each in short[:_MOST_NAMED])
    return Verdict({}, f"{len(short):,} of {len(points):,} points did not converge. {named}")


class ReplicatedPoints:
    """Points that gain replications together, so that a sweep cut short has a figure for each.

    Each is judged at the same looks as it would be by `replicate`, and stops on its own.
    """

    def __init__(
        self,
        values: Sequence[Mapping[str, Any]],
        tables: Sequence[Replications],
        make_study: Callable[[Replications], ReplicationStudy],
        first_look: int,
        most: int,
        success: str,
    ) -> None:
        self._tables = tables
        self._studies = [make_study(table) for table in tables]
        self._most = most
        self._success = success
        self._points = [Point(each) for each in values]
        self._judged_at = [0] * len(values)
        self._expected = [first_look] * len(values)
        self._next_looks = dict.fromkeys(range(len(values)), first_look)

    def advance(self, target: int, expected: int) -> int:
        deadline = time.monotonic() + TIME_SLICE_SECONDS
        counts = {index: self._tables[index].count for index in self._next_looks}
        for index, look in self._next_looks.items():
            look, ahead = min(look, self._most), min(self._expected[index], self._most)
            self._tables[index].request(look, ahead)
        for index in sorted(counts, key=counts.__getitem__):
            if counts[index] >= target or time.monotonic() > deadline:
                break
            with at_point(self._points[index].values):
                counts[index] = self._studies[index].advance(target, target)
        return min(target, *counts.values())

    def judge(self, done: int) -> Verdict:
        due = [index for index, look in self._next_looks.items() if min(look, self._most) <= done]
        # With no point due, the sweep has been cut short, and every open point is judged.
        for index in due or list(self._next_looks):
            self._look(index, done)
        verdict = overall(self._points, self._success)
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
        points = []
        for point, study, done in zip(self._points, self._studies, self._judged_at, strict=True):
            outcome = Outcome(point.estimates, point.converged, point.reason, done, ())
            points.append(replace(point, estimates=study.conclude(outcome)[0].estimates))
        return points

    def _look(self, index: int, done: int) -> None:
        values = self._points[index].values
        with at_point(values):
            verdict = self._studies[index].judge(done)
        self._points[index] = Point(values, verdict.estimates, verdict.converged, verdict.reason)
        self._judged_at[index] = done
        if verdict.next_look is None:
            del self._next_looks[index]
        else:
            self._next_looks[index] = max(verdict.next_look, done + 1)
            self._expected[index] = max(verdict.expected or 0, self._next_looks[index])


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
        runner: Runner,
        options: Mapping[str, Any],
        seconds: float | None,
        success: str,
    ) -> None:
        self._runs = runs
        self._success = success
        # By the wall clock, since the workers are other processes.
        deadline = None if seconds is None else time.time() + seconds
        settle = functools.partial(_settle, options, deadline)
        self._finished = Collector(
            runner.map(settle, runs, lambda run: f"{point_text(run.values)}, seed {run.seed}")
        )
        self.advance = self._finished.advance

    def judge(self, done: int) -> Verdict:
        verdict = overall(self.conclude(), self._success)
        return verdict if done == len(self._runs) else replace(verdict, next_look=len(self._runs))

    def conclude(self) -> list[Point]:
        finished = self._finished.items
        return [*finished, *(Point(run.values) for run in self._runs[len(finished) :])]


def _settle(options: Mapping[str, Any], deadline: float | None, run: SteadyPoint) -> Point:
    seconds = None if deadline is None else round(deadline - time.time(), 3)
    if seconds is not None and seconds <= 0:
        return Point(run.values, reason="The time budget ran out before it began.")
    with at_point(run.values):
        result = run_inner(steady_state, run.make(), seed=run.seed, max_seconds=seconds, **options)
    return Point(run.values, dict(result), result.converged, result.reason)


def all_estimates(points: Iterable[Point]) -> dict[str, Estimate]:
    return {
        label(output, point.values): estimate
        for point in points
        for output, estimate in point.estimates.items()
    }
