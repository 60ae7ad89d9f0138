"""The one loop that drives work under a rule, within budgets and until Ctrl-C."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from desim import _checks
from desim._errors import ConvergenceWarning, warn
from desim._estimate import Estimate
from desim._precision import Precision
from desim.reporting.document import Document
from desim.reporting.progress import show_progress
from desim.stopping.verdict import Verdict
from desim.studies.core.result import Result


@dataclass(frozen=True)
class Budget:
    """How much work a study may do. `option` is the argument that raises `most`."""

    most: int
    option: str
    unit: str
    seconds: float | None

    @classmethod
    def checked(cls, option: str, most: Any, unit: str, max_seconds: Any) -> "Budget":
        if max_seconds is not None:
            max_seconds = _checks.number("max_seconds", max_seconds, above=0)
        return cls(_checks.whole(option, most, at_least=2), option, unit, max_seconds)


@dataclass(frozen=True)
class Outcome:
    estimates: Mapping[str, Estimate]
    converged: bool
    reason: str
    done: int
    looks: Sequence[Mapping[str, Estimate]]
    interrupted: bool = False

    def result(self, seed: int | None, document: Document) -> Result:
        return Result(
            self.estimates,
            converged=self.converged,
            reason=self.reason,
            seed=seed,
            document=document,
            interrupted=self.interrupted,
        )


class SourceExhausted(Exception):
    """Raised by `advance` when there is no more data. Its message becomes the reason."""


def drive(
    advance: Callable[[int, int], int],
    judge: Callable[[int], Verdict],
    *,
    first_look: int,
    budget: Budget,
    title: str,
    precision: Precision | None = None,
    progress: bool | None = None,
) -> Outcome:
    """Alternate work and judgement until the rule stops or something cuts the study short.

    `advance(target, expected)` does a short spell of work toward `target` units, and returns
    how many are done in all. `expected` is the projected total, for work done ahead.
    `judge(done)` sees the first `done` units. After an early end it is called once more, with
    any count from 0 up, and must still give its best estimates.
    """
    started = time.monotonic()
    looks: list[Mapping[str, Estimate]] = []
    done, target, expected = 0, first_look, first_look
    verdict, interrupted = None, False
    with show_progress(progress, title, budget.unit, precision) as display:
        try:
            while True:
                done = advance(min(target, budget.most), min(expected, budget.most))
                if done >= target:
                    verdict = judge(done)
                    looks.append(verdict.estimates)
                    if verdict.next_look is None:
                        return _finish(verdict, verdict.converged, verdict.reason, done, looks)
                    target = max(verdict.next_look, done + 1)
                    expected = max(verdict.expected or target, target)
                display.update(done, expected, verdict.estimates if verdict else {})
                if done >= budget.most:
                    cause = f"The budget {budget.option}={budget.most:,} ran out."
                    break
                if budget.seconds is not None and time.monotonic() - started >= budget.seconds:
                    cause = f"The time budget max_seconds={budget.seconds:g} ran out."
                    break
        except KeyboardInterrupt:
            cause, interrupted = "Interrupted by Ctrl-C.", True
        except SourceExhausted as end:
            cause = str(end)
    verdict = judge(done)
    if not looks or looks[-1] != verdict.estimates:
        looks.append(verdict.estimates)
    # The data may be enough at the last moment, though the next look was not yet due.
    if verdict.converged and not interrupted:
        return _finish(verdict, True, verdict.reason, done, looks)
    reason = cause if verdict.converged else f"{cause} {verdict.reason}"
    return _finish(verdict, False, reason, done, looks, interrupted)


def _finish(
    verdict: Verdict,
    converged: bool,
    reason: str,
    done: int,
    looks: Sequence[Mapping[str, Estimate]],
    interrupted: bool = False,
) -> Outcome:
    if not converged:
        warn(f"The study stopped short. {reason}", ConvergenceWarning)
    return Outcome(verdict.estimates, converged, reason, done, looks, interrupted)
