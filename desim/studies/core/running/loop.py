"""The one loop that drives work under a rule, within budgets and until Ctrl-C."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

from desim._errors import warn
from desim._estimate import Estimate
from desim._precision import Precision
from desim.execution.replications import TIME_SLICE_SECONDS
from desim.execution.workers.pool import WorkersLost
from desim.reporting.progress import show_progress
from desim.stopping.effort import Effort
from desim.stopping.slow_parts import Hold
from desim.stopping.verdict import Verdict
from desim.studies.core.options import Execution
from desim.studies.core.wording.outcome import Outcome

T = TypeVar("T")

LONG_SECONDS = 3.0


@dataclass(frozen=True)
class Budget:
    """How many units of work a study may do. `option` is the argument that raises `most`."""

    most: int
    option: str = "max_replications"
    unit: str = "replications"
    # The value of that argument, if it counts in another unit.
    given: int | None = None


class SourceExhausted(Exception):
    """Raised by `advance` when there is no more data. Its message becomes the reason."""


def drive(
    advance: Callable[[int, int], int],
    judge: Callable[[int], Verdict],
    title: str,
    first_look: int,
    budget: Budget,
    precision: Precision | None,
    execution: Execution,
    hold: Callable[[int], Hold] = lambda done: Hold(),
    why_slow: str = "",
) -> Outcome:
    """Alternate work and judgement until the rule stops or something cuts the study short.

    `advance(target, expected)` works for one time slice toward `target` units, and returns
    how many are done in all. `expected` is the projected total, for work done ahead.
    `judge(done)` sees the first `done` units. After an early end it is called once more, with
    any count from 0 up, and must still give its best estimates. `hold(done)` puts off the looks
    while it calls for more. `why_slow` is told once the study has taken a while.
    """
    started, seconds = time.monotonic() - execution.spent, execution.max_seconds
    looks: list[Mapping[str, Estimate]] = []
    done, target, expected = 0, first_look, first_look
    verdict, interrupted, effort, advice = None, False, Effort(precision), ""
    delay: list[str] = []

    def outcome(verdict: Verdict, converged: bool, reason: str) -> Outcome:
        remarks = [*delay * converged, *filter(None, [effort.advice(done)])]
        return Outcome(
            verdict.estimates,
            converged,
            reason,
            done,
            looks,
            interrupted,
            (),
            remarks,
            effort.needs,
        )

    with show_progress(execution.progress, title, budget.unit, precision) as display:
        try:
            while True:
                done = advance(min(target, budget.most), min(expected, budget.most))
                if done >= target and (held := hold(done)).least > done:
                    target, expected, delay = held.next_look(done), held.least, held.delay
                elif done >= target:
                    verdict = judge(done)
                    looks.append(verdict.estimates)
                    effort.update(verdict.needs, done)
                    if verdict.next_look is None:
                        return outcome(verdict, verdict.converged, verdict.reason)
                    target = max(verdict.next_look, done + 1)
                    expected = max(verdict.expected or target, target)
                    advice, delay = effort.advice(expected), []
                display.update(done, expected, verdict.estimates if verdict else {}, advice)
                if why_slow and time.monotonic() - started >= LONG_SECONDS:
                    warn(why_slow, UserWarning)
                    why_slow = ""
                if done >= budget.most:
                    cause = f"The budget {budget.option}={budget.given or budget.most:,} ran out."
                    break
                if seconds is not None and time.monotonic() - started >= seconds:
                    cause = f"The time budget max_seconds={seconds:g} ran out."
                    break
        except KeyboardInterrupt:
            cause, interrupted = "Interrupted by Ctrl-C.", True
        except (SourceExhausted, WorkersLost) as end:
            cause = str(end)
    verdict = judge(done)
    if not looks or looks[-1] != verdict.estimates:
        looks.append(verdict.estimates)
    if done:
        verdict = hold(done).applied(verdict, done)
    # The data may be enough at the last moment, though the next look was not yet due.
    if verdict.converged and not interrupted:
        return outcome(verdict, True, verdict.reason)
    return outcome(verdict, False, f"{cause} {verdict.reason * (not verdict.converged)}".strip())


def gather(results: Iterator[T], finished: list[T]) -> Callable[[int, int], int]:
    """The `advance` of a study whose units of work are whole studies. It fills `finished`."""

    def advance(target: int, expected: int) -> int:
        deadline = time.monotonic() + TIME_SLICE_SECONDS
        while len(finished) < target and time.monotonic() < deadline:
            finished.append(next(results))
        return len(finished)

    return advance
