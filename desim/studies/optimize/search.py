"""Going through the candidates: the cheapest first, or a few hundred at a time."""

import functools
import random
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from desim._estimate import Estimate
from desim.execution.replications import TIME_SLICE_SECONDS
from desim.execution.runner import Runner
from desim.sources.base import Source
from desim.stopping.feasibility import RepeatedInterval
from desim.stopping.verdict import Verdict
from desim.studies.core.candidates import Candidates
from desim.studies.core.naming import grouped, naming, where
from desim.studies.core.options import Estimands, Execution, Sampling
from desim.studies.core.running.afresh import afresh
from desim.studies.core.running.lengths import LongPilot, PilotFailed
from desim.studies.core.running.loop import Budget, SourceExhausted, drive
from desim.studies.core.running.planning import Scenario
from desim.studies.core.running.refusals import Refusals, screen
from desim.studies.core.running.scenarios import Scenarios
from desim.studies.core.wording.outcome import Outcome
from desim.studies.optimize import pilots
from desim.studies.optimize.contest import Contest
from desim.studies.optimize.question import Question
from desim.studies.optimize.trials import Trial

# This bounds the memory.
MOST_OPEN = 500
_PILOTS_SHARE_OF_RISK = 0.1


class Search:
    """`trials` has the candidates that were reached, in that order."""

    def __init__(
        self,
        runner: Runner,
        candidates: Candidates,
        question: Question,
        settings: tuple[Estimands, Sampling, Execution],
        first: int,
        most: int,
    ) -> None:
        self.candidates, self.question = candidates, question
        self.estimands, self.sampling, self._execution = settings
        self.trials: dict[int, Trial] = {}
        self.best: Trial | None = None
        self.seed = self._execution.seed
        self.replications = self.fresh = 0
        self.lengths: list[str] = []
        self._runner, self._most = runner, most
        # Each rival can do harm in one way, and the right choice can fail each of its limits.
        ways = max(len(candidates) - 1 + len(question.limits), 1)
        self._risk = (1 - self.estimands.confidence) / ways
        share = 1 - _PILOTS_SHARE_OF_RISK * (self.sampling.long_runs is not None)
        self._repeated = RepeatedInterval(share * self._risk, first)
        self._contest: Contest | None = None
        self._is_seeded = self._is_done = False
        self._refusals = Refusals()
        self._warnings: list[tuple[str, str]] = []
        self._started = time.monotonic()

    def drive(self) -> Outcome:
        steps, count = self._steps(), len(self.candidates)

        def advance(target: int, expected: int) -> int:
            deadline = time.monotonic() + TIME_SLICE_SECONDS
            for _ in steps:
                if time.monotonic() > deadline:
                    return min(self._decided, count - 1)
            self._is_done = True
            return count

        def judge(done: int) -> Verdict:
            return Verdict({}, "", converged=self._is_done)

        budget, title = Budget(sys.maxsize, unit="candidates"), self.candidates.model_name
        outcome = drive(advance, judge, title, count, budget, None, self._execution)
        contest = self._contest
        self._conclude()
        outcome = replace(outcome, warnings=grouped(self._warnings, "At"))
        if self._is_done and all(each.outcome == "skipped" for each in self.trials.values()):
            index, trial = next(iter(self.trials.items()))
            raise ValueError(f"No candidate could be judged. {self._prefix(index)}{trial.reason}")
        if self._is_done and contest is not None and self.best is not None:
            outcome = self._with_fresh_estimates(outcome, contest, self.best)
        return self._with_undecided(outcome)

    @property
    def _decided(self) -> int:
        waiting = self._contest.run.running if self._contest else ()
        return max(len(self.trials) - len(waiting), 0)

    def _steps(self) -> Iterator[None]:
        question, order = self.question, list(range(len(self.candidates)))
        if question.costs:
            order.sort(key=lambda index: question.sign * question.costs[index])
        else:
            # Each group is then a fair sample, so a good candidate is found early.
            random.Random(0).shuffle(order)
        size = 1 if question.costs else MOST_OPEN
        for start in range(0, len(order), size):
            self._conclude()
            self._runner.release()
            holder = [self.best.index] if self.best else []
            yield from self._settle(sorted([*holder, *order[start : start + size]]))
            if question.costs and self._contest and self._contest.leader:
                return

    def _settle(self, indices: list[int]) -> Iterator[None]:
        opened = []
        for index in indices:
            self.trials.setdefault(index, Trial(index))
            if source := self._bound(index):
                opened.append(Scenario(source, self.candidates.text(index), position=index))
            yield
        if opened and not self._is_seeded:
            self.seed = self._runner.seed(self.seed, [each.source for each in opened])
            self._execution, self._is_seeded = replace(self._execution, seed=self.seed), True
        if self.sampling.long_runs is not None:
            opened = self._piloted(opened)
        if not opened:
            return
        trials, refusals = [self._trial(each) for each in opened], Refusals()
        try:
            settings = self.estimands, self.sampling, self._execution.after(self._started)
            run = Scenarios(self._runner, opened, *settings, refusals)
            self._contest = Contest(run, trials, self.question, self._repeated, self._most)
            yield from self._contest.steps()
        except Exception as error:
            if error is not refusals.first:
                raise
        finally:
            for place, reason in refusals.items():
                trials[place].skip(reason)

    def _bound(self, index: int) -> Source | None:
        """The candidate's model, unless it refuses the candidate."""
        with naming(self._prefix(index)):
            with self._refusals.noting(index):
                source = self.candidates.source(index)
            if index not in self._refusals and self.sampling.long_runs is not None:
                screen(source, index, self._refusals, is_steady=True)
        if index in self._refusals:
            self.trials[index].skip(self._refusals[index])
            return None
        return source

    def _piloted(self, opened: list[Scenario]) -> list[Scenario]:
        """Those that have a steady state, and that their pilots do not rule out."""
        kept = []
        kind = functools.partial(pilots.Pilot, self.question, _PILOTS_SHARE_OF_RISK * self._risk)
        for each in opened:
            trial, execution = self._trial(each), self._execution.after(self._started)
            try:
                with naming(self._prefix(trial.index)):
                    pilot = LongPilot.run(
                        each.source, self.estimands, self.sampling, execution, kind
                    )
            except PilotFailed as failure:
                reason, seconds = failure.pilot.outcome.reason, execution.max_seconds
                if seconds and self._execution.after(self._started).spent >= seconds:
                    raise SourceExhausted(reason.partition(". ")[0] + ".") from None
                trial.skip(cast(pilots.Pilot, failure.pilot.study).overload or reason)
            else:
                bounds = cast(pilots.Pilot, pilot.study).bounds
                trial.estimates = {label: bounds(x) for label, x in pilot.outcome.estimates.items()}
                shares = [label for label, x in trial.estimates.items() if x._wording.unit == "%"]
                self.question.check_shares(shares)
                kept.append(replace(each, pilot=pilot))
        new = [self._trial(each) for each in kept if self._trial(each) is not self.best]
        pilots.rule_out(new, self.question)
        return [each for each in kept if self._trial(each).outcome in ("undecided", "passes")]

    def _conclude(self) -> None:
        """Take in what the open candidates have shown."""
        contest, self._contest = self._contest, None
        if contest is not None:
            contest.conclude()
            self.best = contest.leader or self.best
            self.lengths = contest.run.describe()
            self.replications += sum(table.count for table in contest.run.tables.values())
            self._warnings += contest.warnings

    def _with_fresh_estimates(self, outcome: Outcome, contest: Contest, best: Trial) -> Outcome:
        place = contest.trials.index(best)
        outputs = list(contest.outputs(place, best.count).values())
        fresh, remarks = afresh(contest.run, place, outputs, best.count, self._most)
        estimates: dict[str, Estimate] = {}
        if best.estimates.keys() <= fresh.estimates.keys():
            self.fresh, estimates = fresh.done, dict(fresh.estimates)
        self.replications += fresh.done
        return replace(
            fresh,
            estimates=estimates,
            warnings=[*outcome.warnings, *fresh.warnings],
            remarks=[*fresh.remarks, *remarks],
        )

    def _with_undecided(self, outcome: Outcome) -> Outcome:
        left = [
            self.candidates.text(index)
            for index, each in self.trials.items()
            if each.outcome in ("undecided", "passes") and each is not self.best
        ]
        if not (left and self._is_done):
            return outcome
        reason = (
            f"{where(left, 'At')}The budget max_replications={self._most:,} ran out before a "
            "decision. Raise it, or widen the tolerance or the indifference."
        )
        reason = f"{reason} {outcome.reason}".strip()
        return replace(outcome, converged=False, reason=reason, only_unsettled=False)

    def _trial(self, scenario: Scenario) -> Trial:
        assert scenario.position is not None
        return self.trials[scenario.position]

    def _prefix(self, index: int) -> str:
        return where([self.candidates.text(index)], "At")
