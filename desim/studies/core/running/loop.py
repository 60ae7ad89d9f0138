"""The one loop that drives work under a rule, within budgets and until Ctrl-C."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from desim._errors import warn
from desim._estimate import Estimate
from desim._notices import Text, joined
from desim._precision import Precision
from desim.execution.replications import TIME_SLICE_SECONDS
from desim.execution.workers.pool import WorkersLost
from desim.reporting.progress import show_progress
from desim.sources import time_limit
from desim.stopping.effort import Effort
from desim.stopping.slow_parts import Postponement
from desim.stopping.verdict import Verdict
from desim.studies.core.options import Execution
from desim.studies.core.wording.outcome import Outcome

T = TypeVar("T")

LONG_SECONDS = 3.0
INTERRUPTED = "Interrupted by Ctrl-C."


@dataclass(frozen=True)
class Budget:
    """How many units of work a study may do. `option` is the argument that raises `most`."""

    most: int
    option: str = "max_replications"
    unit: str = "replications"
    # The value of that argument, if it counts in another unit.
    given: int | None = None


class SourceExhausted(Exception):
    """Raised by `advance` when there is no more data. Its one argument becomes the reason."""


@dataclass(frozen=True)
class Loop:
    """A study that has chosen the length of its runs itself `abandons_runs` when its time is up."""

    title: str
    budget: Budget
    execution: Execution
    precision: Precision | None = None
    abandons_runs: bool = False

    def drive(
        self,
        advance: Callable[[int, int], int],
        judge: Callable[[int], Verdict],
        first_look: int,
        postponement: Callable[[int], Postponement] = lambda done: Postponement(),
        why_slow: Callable[[], str] = str,
    ) -> Outcome:
        """Alternate work and judgement until the rule stops or something cuts the study short.

        `advance(target, expected)` works for one time slice toward `target` units, and returns how
        many are done in all. `expected` is the projected total, for work done ahead. `judge(done)`
        sees the first `done` units. After an early end it is called once more, with any count from
        0 up, and must still give its best estimates. `postponement(done)` puts off the looks while
        it calls for more. `why_slow` is told once the study has taken a while.
        """
        budget, execution = self.budget, self.execution
        looks: list[Mapping[str, Estimate]] = []
        done, target, expected = 0, first_look, first_look
        interrupted, is_slow, effort = False, False, Effort(self.precision)
        advice: Text = ""
        delay: list[Text] = []

        def outcome(verdict: Verdict, converged: bool, reason: Text) -> Outcome:
            remarks = [*(delay if converged else ()), *filter(None, [effort.advice(done)])]
            found = Outcome(verdict.estimates, converged, reason, done, looks, interrupted)
            return replace(found, remarks=remarks, needs=effort.needs)

        with (
            show_progress(execution.progress, self.title, budget.unit, self.precision) as display,
            time_limit.ending_at(execution.deadline if self.abandons_runs else None),
        ):
            try:
                while True:
                    done = advance(min(target, budget.most), min(expected, budget.most))
                    if done >= target and (put_off := postponement(done)).least > done:
                        target, expected = put_off.next_look(done), put_off.least
                        delay = put_off.delay
                    elif done >= target:
                        verdict = judge(done)
                        looks.append(verdict.estimates)
                        effort.update(verdict.needs, done)
                        if verdict.next_look is None:
                            ended = outcome(verdict, verdict.converged, verdict.reason)
                            return replace(ended, only_unsettled=verdict.only_unsettled)
                        target = max(verdict.next_look, done + 1)
                        expected = max(verdict.expected or target, target)
                        advice, delay = effort.advice(expected), []
                    display.update(done, expected, looks[-1] if looks else {}, str(advice))
                    if done and not is_slow and time.time() - execution.started >= LONG_SECONDS:
                        is_slow = True
                        if why := why_slow():
                            warn(why, UserWarning)
                    if done >= budget.most:
                        most = budget.given or budget.most
                        raise SourceExhausted(f"The budget {budget.option}={most:,} ran out.")
                    if execution.is_out_of_time:
                        raise time_limit.OutOfTime
            except KeyboardInterrupt:
                cause, interrupted = INTERRUPTED, True
            except time_limit.OutOfTime:
                cause = f"The time budget max_seconds={execution.max_seconds:g} ran out."
            except (SourceExhausted, WorkersLost) as end:
                (cause,) = end.args
        try:
            verdict = judge(done)
        except ValueError:
            if interrupted and not done:  # The model had not even made its outputs.
                raise KeyboardInterrupt from None
            raise
        if not looks or looks[-1] != verdict.estimates:
            looks.append(verdict.estimates)
        verdict = postponement(done).applied(verdict, done)
        # The data may be enough at the last moment, though the next look was not yet due.
        if verdict.converged and not interrupted:
            return outcome(verdict, True, verdict.reason)
        return outcome(verdict, False, joined(cause, "" if verdict.converged else verdict.reason))


def take_steps(steps: Iterator[None]) -> bool:
    """Work through them for one time slice, and say whether they have come to an end."""
    deadline = time.monotonic() + TIME_SLICE_SECONDS
    return all(time.monotonic() <= deadline for _ in steps)


def gather(results: Iterator[T], finished: list[T]) -> Callable[[int, int], int]:
    """The `advance` of a study whose units of work are whole studies. It fills `finished`."""

    def advance(target: int, expected: int) -> int:
        deadline = time.monotonic() + TIME_SLICE_SECONDS
        while len(finished) < target and time.monotonic() < deadline:
            finished.append(next(results))
        return len(finished)

    return advance
