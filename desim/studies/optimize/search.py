"""Going through the candidates: the cheapest first, or a few hundred at a time."""

import functools
import random
import sys
from collections.abc import Generator, Iterator
from dataclasses import replace

from desim._estimate import Estimate
from desim._notices import Text, across_scenarios, joined, where
from desim.execution.runner import Runner, take
from desim.sources.base import Source
from desim.sources.time_limit import OutOfTime
from desim.stopping.feasibility import RepeatedInterval
from desim.stopping.replications import ReplicationRule
from desim.stopping.verdict import Verdict
from desim.studies.core.candidates import Candidates
from desim.studies.core.naming import naming
from desim.studies.core.options import Settings
from desim.studies.core.running.afresh import afresh
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.lengths import for_pilot
from desim.studies.core.running.loop import Budget, Loop, take_steps
from desim.studies.core.running.refusals import Refusals, screen
from desim.studies.core.running.scenarios import Arrangement, Scenario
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
        settings: Settings,
        rule: ReplicationRule,
    ) -> None:
        self.candidates, self.question = candidates, question
        self.estimands, self.sampling = settings.estimands, settings.sampling
        self.trials: dict[int, Trial] = {}
        self.best: Trial | None = None
        self.seed = settings.execution.seed
        self.replications = self.fresh = 0
        self.lengths: list[str] = []
        self._runner, self._settings, self._rule = runner, settings, rule
        # Each rival can do harm in one way, and the right choice can fail each of its limits.
        ways = max(len(candidates) - 1 + len(question.limits), 1)
        self._risk = (1 - self.estimands.confidence) / ways
        share = 1 - _PILOTS_SHARE_OF_RISK if self.sampling.long_runs else 1
        self._repeated = RepeatedInterval(share * self._risk, min(rule.first_look, rule.most))
        self._contest: Contest | None = None
        self._is_seeded = self._is_done = False
        self._refusals = Refusals()
        self._warnings: list[tuple[str, Text]] = []
        self._unsettled: list[tuple[str, Text]] = []

    def drive(self) -> Outcome:
        steps, count = self._steps(), len(self.candidates)

        def advance(target: int, expected: int) -> int:
            self._is_done = take_steps(steps)
            return count if self._is_done else min(self._decided, count - 1)

        def judge(done: int) -> Verdict:
            return Verdict({}, "", converged=self._is_done)

        budget, title = Budget(sys.maxsize, unit="candidates"), self.candidates.model_name
        is_steady = self.sampling.long_runs is not None
        loop = Loop(title, budget, self._settings.execution, abandons_runs=is_steady)
        outcome = loop.drive(advance, judge, count)
        contest = self._contest
        self._conclude()
        outcome = replace(outcome, warnings=across_scenarios(self._warnings))
        if self._is_done and all(each.outcome == "skipped" for each in self.trials.values()):
            index, trial = next(iter(self.trials.items()))
            raise ValueError(f"No candidate could be judged. {self._prefix(index)}{trial.reason}")
        if self._is_done and contest is not None and self.best is not None:
            outcome = self._with_fresh_estimates(outcome, contest, self.best)
        outcome = outcome.as_unsettled(across_scenarios(self._unsettled), has_short_warmup=True)
        return self._with_undecided(outcome)

    @property
    def _decided(self) -> int:
        waiting = self._contest.running if self._contest else ()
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
            self._settings, self._is_seeded = self._settings.with_seed(self.seed), True
        if self.sampling.long_runs is not None:
            opened = yield from self._piloted(opened)
        if not opened:
            return
        trials = list(map(self._trial, opened))
        run = Experiment(self._runner, opened, self._settings, Arrangement(skips=True))
        self._contest = Contest(run, trials, self.question, self._repeated, self._rule)
        try:
            yield from self._contest.steps()
        except Exception as error:
            if error is not run.scenarios.refused.first:
                raise
        finally:
            for place, reason in run.scenarios.refused.items():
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

    def _piloted(self, opened: list[Scenario]) -> Generator[None, None, list[Scenario]]:
        """Those that have a steady state, and that their pilots do not rule out."""
        kept, risk = [], _PILOTS_SHARE_OF_RISK * self._risk
        settings = for_pilot(self._settings)
        run = functools.partial(pilots.screened, self.question.limits, risk, settings)
        results = self._runner.map_in_steps(run, [each.source for each in opened])
        for each in opened:
            trial = self._trial(each)
            with naming(self._prefix(trial.index)):
                (found,) = yield from take(results, 1)
            if settings.execution.is_out_of_time:
                raise OutOfTime
            if found.obstacle:
                trial.skip(found.obstacle)
            else:
                trial.estimates = found.bounds
                self.question.check_shares(found.shares)
                kept.append(replace(each, pilot=found.pilot))
        new = [self._trial(each) for each in kept if self._trial(each) is not self.best]
        pilots.rule_out(new, self.question)
        return [each for each in kept if self._trial(each).outcome in ("undecided", "passes")]

    def _conclude(self) -> None:
        """Take in what the open candidates have shown."""
        contest, self._contest = self._contest, None
        if contest is not None:
            contest.conclude()
            self.best = contest.leader or self.best
            self.lengths = contest.run.describe() if contest.run.planned else self.lengths
            self.replications += sum(table.count for table in contest.run.scenarios.tables.values())
            self._warnings += contest.warnings
            self._unsettled += contest.unsettled()

    def _with_fresh_estimates(self, outcome: Outcome, contest: Contest, best: Trial) -> Outcome:
        place = contest.trials.index(best)
        outputs = list(contest.outputs(place, best.count).values())
        fresh, remarks = afresh(contest.run, place, outputs, best.count, self._rule.most)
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
            f"{where(left, 'At')}The budget max_replications={self._rule.most:,} ran out before "
            "a decision. Raise it, or widen the tolerance or the indifference."
        )
        found = replace(outcome, converged=False, reason=joined(reason, outcome.reason))
        return replace(found, only_unsettled=False, needs_longer_runs=False)

    def _trial(self, scenario: Scenario) -> Trial:
        assert scenario.position is not None
        return self.trials[scenario.position]

    def _prefix(self, index: int) -> str:
        return where([self.candidates.text(index)], "At")
