"""A study by replications: its scenarios taken through pilots, a rule and a review."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

from desim._notices import Text, joined
from desim._outputs import watched_names
from desim.execution.runner import Runner
from desim.reporting.numbers import duration
from desim.sources.base import Plan, derive_seed
from desim.sources.functions import is_plain
from desim.sources.time_limit import OutOfTime
from desim.sources.verifying import Verifier
from desim.stopping.replications import ReplicationRule
from desim.stopping.slow_parts import BLIND_FACTOR, Postponement
from desim.stopping.verdict import Verdict
from desim.studies.core.options import Settings
from desim.studies.core.running.findings import review_scenarios
from desim.studies.core.running.lengths import lengthened
from desim.studies.core.running.loop import INTERRUPTED, Budget, Loop, take_steps
from desim.studies.core.running.outputs import Outputs
from desim.studies.core.running.planning import Planned, make_plan, uncut_plan
from desim.studies.core.running.scenarios import POINTS, Arrangement, Scenario, Scenarios
from desim.studies.core.wording.glossary import time_unit_of
from desim.studies.core.wording.outcome import Outcome

# Once its pace has been timed for this long, a count that would take over a year is refused.
_TIMING_SECONDS, _YEAR = 5.0, 365 * 86_400
_ALONE = (
    "One replication gives no interval, and another seed may give a very different value. For an "
    "answer, name a precision or run more replications."
)
_UNREPEATED = (
    "These estimates come from workers whose results do not repeat in this process, so they may be "
    "wrong. Run the study without workers."
)


def runner_for(settings: Settings) -> Runner:
    execution = settings.execution
    verifier = Verifier(watched_names(settings.estimands.outputs)) if execution.verify else None
    return Runner(execution.workers, execution.executor, execution.store, verifier)


class Experiment:
    """Nothing runs before `drive`. A study with a loop of its own steps through `prepare`."""

    @classmethod
    @contextmanager
    def open(
        cls, scenarios: Sequence[Scenario], settings: Settings, arrangement: Arrangement = POINTS
    ) -> Iterator["Experiment"]:
        with runner_for(settings) as runner:
            yield cls(runner, scenarios, settings, arrangement)

    def __init__(
        self,
        runner: Runner,
        scenarios: Sequence[Scenario],
        settings: Settings,
        arrangement: Arrangement = POINTS,
        planned: Planned | None = None,
    ) -> None:
        self.seed = runner.seed(settings.execution.seed, [each.source for each in scenarios])
        self._settings, self.planned = settings.with_seed(self.seed), planned
        self.estimands, self.sampling = settings.estimands, settings.sampling
        self.execution = self._settings.execution
        self.scenarios = Scenarios(
            runner, arrangement, self.sampling.streams, self.estimands.outputs
        )
        for each in scenarios:
            self.scenarios.add(each)
        self.outputs = Outputs(self.scenarios, self.estimands.outputs)
        #: Why a scenario has failed though it may be precise: a deadlock, or a short warm-up.
        self.unsettled: dict[int, Text] = {}
        self._runner = runner
        self._outcome = Outcome({}, False, "")

    @property
    def plan(self) -> Plan:
        return self.planned.plan if self.planned else uncut_plan(self.seed, self.sampling)

    def attempts(self) -> Iterator["Experiment"]:
        """Itself, and then the same with longer runs while those driven have not settled."""
        attempt = self
        yield attempt
        for longer in lengthened(self._settings):
            if not (attempt._outcome.needs_longer_runs and self.planned):
                return
            self._runner.release()
            pilots = self.planned.long_pilots
            scenarios = [replace(self.scenarios[index], pilot=pilots[index]) for index in pilots]
            attempt = Experiment(self._runner, scenarios, longer, self.scenarios.arrangement)
            yield attempt

    def on_fresh_seeds(
        self, more: Sequence[Scenario], purpose: str, *, skips: bool = False
    ) -> "Experiment":
        """Further scenarios on the same workers, store, plan and time budget, with no new pilot."""
        assert self.planned is not None
        plan = replace(self.plan, seed=derive_seed(self.seed, purpose))
        if all(is_plain(each.source) for each in more):
            plan = Plan(plan.seed)
        known = {id(self.scenarios[index].source): index for index in self.scenarios.tables}
        same = {i: known[id(x.source)] for i, x in enumerate(more) if id(x.source) in known}
        # With independent streams, they must not repeat the random numbers of the first ones.
        placed = [replace(each, position=len(self.scenarios) + i) for i, each in enumerate(more)]
        wanted = replace(self.estimands, outputs=self.outputs.wanted)
        settings = replace(self._settings, estimands=wanted)
        planned = self.planned.for_others(plan, same)
        return Experiment(self._runner, placed, settings, Arrangement(skips=skips), planned)

    def planning(self) -> Iterator[None]:
        if self.planned is None:
            self.planned = yield from make_plan(self._runner, self.scenarios, self._settings)

    def prepare(self, first_look: int, check: Callable[[int], object]) -> Iterator[None]:
        """The steps before a rule can look: the pilots, the tables and the first replications."""
        if self.planned and self.execution.is_out_of_time:  # An earlier part has used it up.
            raise OutOfTime
        yield from self.planning()
        yield from self.scenarios.open_tables(self.plan)
        yield from self.outputs.check_early(first_look, check)

    def drive(
        self,
        judge: Callable[[int], Verdict],
        title: str,
        rule: ReplicationRule,
        check: Callable[[int], object] | None = None,
        *,
        budget: Budget | None = None,
        counts: Callable[[int], Mapping[int, int]] | None = None,
        postpones: bool = True,
    ) -> Outcome:
        """Run the study. `check` may refuse the outputs of the first replications.

        `counts` turns the next look into the replications wanted of each scenario that still runs.
        Unless this `postpones` the looks, `judge` must wait for each scenario's rare parts itself.
        """
        scenarios, first = self.scenarios, min(rule.first_look, rule.most)
        wanted = counts or (lambda target: dict.fromkeys(scenarios.accepted, target))
        steps, ready_at = self.prepare(first, check or self.outputs.shared), 0.0

        def advance(target: int, expected: int) -> int:
            nonlocal ready_at
            if not ready_at:
                if not take_steps(steps):
                    return 0
                ready_at = time.monotonic()
                if rule.precision is not None:
                    rule.precision.check_names(dict.fromkeys(self.outputs.labels))
                self._check_room(first)
                if target > (done := min(each.count for each in scenarios.tables.values())):
                    return done
            done = scenarios.advance(wanted(target), expected)
            self._check_pace(first, done, time.monotonic() - ready_at)
            return done

        def postponement(done: int) -> Postponement:
            return self.postponement(wanted(done) if postpones else (), done, rule)

        def why_slow() -> str:
            sources = (table.source for table in scenarios.tables.values())
            return max((each._why_slow(self.sampling.engine) for each in sources), default="")

        budget, is_steady = budget or Budget(rule.most), self.sampling.long_runs is not None
        loop = Loop(title, budget, self.execution, rule.precision, abandons_runs=is_steady)
        outcome = loop.drive(advance, judge, rule.first_look, postponement, why_slow)
        self._outcome = self._reviewed(outcome, rule.name) if self.planned else outcome
        return self._outcome

    def postponement(
        self, indices: Iterable[int], done: int, rule: ReplicationRule
    ) -> Postponement:
        """What these wait for: any observation of an output, and by default their rare parts."""
        found = Postponement()
        # The pilots of long runs have waited for the slow parts.
        is_blind = rule.is_guarded and not self.plan.stagger
        blind_wait = min(BLIND_FACTOR * rule.first_look, rule.most) if is_blind else 0
        for index in indices if done and rule.name != "fixed" else ():
            named = self.outputs.resolved(index, done) if self.outputs.wanted else ()
            self.scenarios.readings(index, done).postpone(found, named, blind_wait)
        found.least += found.least % self.sampling.pairing
        return found

    def describe(self, *, always: bool = False) -> list[str]:
        """The sentences on how long each replication ran and what was cut, if the user said."""
        if self.planned is None:
            return ["The study ended before its replications began."]
        plan, tables = self.plan, self.scenarios.tables
        units = {time_unit_of(each.source) for each in tables.values()}
        sentence = self.planned.describe(
            self.sampling, always, units.pop() if len(units) == 1 else ""
        )
        for index, table in tables.items():
            if sentence and (table.plan.until, table.plan.warmup) != (plan.until, plan.warmup):
                sentence += (
                    f" That does not apply to {self.scenarios[index].name}, a plain function."
                )
        return [sentence] if sentence else []

    def _check_room(self, count: int) -> None:
        size = 8 * count * sum(len(x.row(0)) for x in set(self.scenarios.tables.values()))
        if self.execution.max_seconds is None and size > _memory():
            raise _too_many(count, f"need {size / 1e9:,.0f} GB of memory, more than there is")

    def _check_pace(self, count: int, done: int, seconds: float) -> None:
        is_timed = self.execution.max_seconds is None and seconds > _TIMING_SECONDS and done > 1
        if is_timed and (left := (count - done) * seconds / done) > _YEAR:
            raise _too_many(count, f"take about {duration(left)}")

    def _reviewed(self, outcome: Outcome, rule: str) -> Outcome:
        """Add what the replications show beyond the estimates, once for all whom it concerns."""
        assert self.planned is not None
        confidence, pairing = self.estimands.confidence, self.sampling.pairing
        found = review_scenarios(self.scenarios, self.outputs, self.planned, confidence, rule)
        try:
            warnings = self._on_repeating(outcome, rule)
        except KeyboardInterrupt:
            reason = joined(INTERRUPTED, "" if outcome.converged else outcome.reason)
            outcome = replace(outcome, converged=False, reason=reason, interrupted=True)
            warnings = []
        if outcome.converged and outcome.done == pairing:
            warnings.append(_ALONE)
        self.unsettled = found.unsettled
        reasons = self.scenarios.grouped(found.unsettled.items())
        outcome = outcome.as_unsettled(reasons, found.has_short_warmup)
        remarks = [*found.remarks, *outcome.remarks]
        return replace(outcome, warnings=[*warnings, *found.warnings], remarks=remarks)

    def _on_repeating(self, outcome: Outcome, rule: str) -> list[Text]:
        verification, tables = self.scenarios.verification, self.scenarios.tables
        # A single long run gives no interval, and repeating it could double the time budget.
        is_needless = bool(self.plan.stagger) and outcome.done < 2 and not outcome.converged
        if verification is None or outcome.interrupted or is_needless:
            return []
        # A time budget may have run out before the workers were checked.
        if not verification.workers_agree(tables, is_due=True):
            self._runner.drop_workers()
            return [_UNREPEATED]
        # With a fixed count and nowhere else to run, a plain function is called just so often.
        if rule == "fixed" and not self.execution.is_distributed:
            tables = {index: each for index, each in tables.items() if not is_plain(each.source)}
        return list(self.scenarios.grouped(verification.warnings(tables, self.execution)))


def _memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not tell.
        return 1e12


def _too_many(count: int, obstacle: str) -> ValueError:
    return ValueError(
        f"{count:,} replications would {obstacle}. Give a smaller replications or initial, name a "
        "precision, or bound the study with max_seconds."
    )
