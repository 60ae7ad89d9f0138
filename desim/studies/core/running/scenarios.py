"""Replications of one or more scenarios, side by side: a model, alternatives or a design."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Self

from desim._errors import ModelError
from desim._estimate import Estimate, Floats
from desim._outputs import Output, resolve_outputs, watched_names
from desim._precision import Precision
from desim.estimators.controls import Controlled
from desim.execution.replications import Replications
from desim.execution.runner import Runner, advance_together
from desim.reporting.document import ByTime
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.details import Detail
from desim.sources.functions import is_plain
from desim.sources.verifying import Verifier
from desim.stopping.slow_parts import BLIND_FACTOR, Hold
from desim.stopping.verdict import Verdict
from desim.studies.core.naming import grouped, naming, where
from desim.studies.core.options import Estimands, Execution, Sampling, Streams
from desim.studies.core.running import by_time
from desim.studies.core.running.lengths import LongPilot
from desim.studies.core.running.loop import Budget, drive
from desim.studies.core.running.pilot import PILOT_RUNS
from desim.studies.core.running.planning import Planned, make_plan, uncut_plan
from desim.studies.core.running.planning import Scenario as Scenario
from desim.studies.core.running.readings import Readings, estimable
from desim.studies.core.running.refusals import Refusals, screen
from desim.studies.core.running.review import Review
from desim.studies.core.running.verification import Verification
from desim.studies.core.wording.glossary import time_unit_of
from desim.studies.core.wording.outcome import Outcome

# A model may make an output on a rare branch, so a name that it lacks at first gets this long.
_NAMING_REPLICATIONS, _NAMING_SECONDS = 32, 2.0
_ALONE = (
    "One replication gives no interval, and another seed may give a very different value. For an "
    "answer, name a precision or run more replications."
)
_UNREPEATED = (
    "These estimates come from workers whose results do not repeat in this process, so they may be "
    "wrong. Run the study without workers."
)
_UNCHECKED = (
    "Some stored replications lack their counts, so the study could not check for anyone who was "
    "left waiting, or for events that are rare."
)


def runner_for(estimands: Estimands, execution: Execution) -> Runner:
    verifier = Verifier(watched_names(estimands.outputs)) if execution.verify else None
    return Runner(execution.workers, execution.executor, execution.store, verifier)


class Scenarios:
    """A table of replications for each scenario, which is known by its position.

    `until` and `warmup` go to the models among them, so that a model can meet a plain function.
    Only the scenarios in `running` gain replications. A study that `skips` the scenarios which the
    model refuses finds them in `refused`, and they have no table. If all are refused, it raises.
    """

    _PREPOSITION = "At"
    _ASKING_FOR_ONE = "Choose the one to fit"

    @classmethod
    @contextmanager
    def open(
        cls,
        scenarios: Sequence[Scenario],
        estimands: Estimands,
        sampling: Sampling,
        execution: Execution,
        *,
        skips: bool = False,
    ) -> Iterator[Self]:
        with runner_for(estimands, execution) as runner:
            refusals = Refusals() if skips else None
            yield cls(runner, scenarios, estimands, sampling, execution, refusals)

    def __init__(
        self,
        runner: Runner,
        scenarios: Sequence[Scenario],
        estimands: Estimands,
        sampling: Sampling,
        execution: Execution,
        refusals: Refusals | None = None,
        planned: Planned | None = None,
    ) -> None:
        self.scenarios = scenarios
        self.estimands = estimands
        self.sampling = sampling
        self.running = list(range(len(scenarios)))
        self.seed = runner.seed(execution.seed, [each.source for each in scenarios])
        self._skips = refusals is not None
        self.refused = Refusals() if refusals is None else refusals
        self.tables: dict[int, Replications] = {}
        self._execution, self._opened_at = replace(execution, seed=self.seed), time.monotonic()
        self._is_named = self._is_checked = False
        self._trial, self._started = 1, self._opened_at
        self._waits, self._blind_wait, self._first_look = False, 0, 1
        self._precision: Precision | None = None
        self._check: Callable[[int], object] = self.outputs
        self._runner = runner
        self._verification = Verification(runner, self._model_of) if runner.verifier else None
        self._readings: dict[int, Readings] = {}
        self._estimated: dict[int, tuple[Readings, tuple[Output, ...], list[str]]] = {}
        self._planned = planned or self._make_plan()
        self.plan = self._planned.plan
        #: Why a scenario has failed though it may be precise: a deadlock, or a short warm-up.
        self.unsettled = dict(self._planned.unsettled)
        self.has_short_warmup = False
        self._open_tables()

    @property
    def long_pilots(self) -> list[LongPilot]:
        """For runs that stand for the steady state, each model's pilot."""
        return list(self._planned.long_pilots.values())

    def beside(
        self, more: Sequence[Scenario], *, fresh: str = "", skips: bool = False
    ) -> "Scenarios":
        """Further scenarios on the same workers, store, plan and time budget, with no new pilot.

        With a label as `fresh`, they have random numbers that this study has not used.
        """
        plan = replace(self.plan, seed=derive_seed(self.seed, fresh) if fresh else self.seed)
        if all(is_plain(each.source) for each in more):
            plan = Plan(plan.seed)
        known = {id(self.scenarios[index].source): index for index in self.tables}
        same = {i: known[id(x.source)] for i, x in enumerate(more) if id(x.source) in known}
        unsettled, pilots = self._planned.unsettled, self._planned.long_pilots
        planned = Planned(
            replace(self._planned.pilot, plan=plan),
            {new: unsettled[old] for new, old in same.items() if old in unsettled},
            {new: pilots[old] for new, old in same.items() if old in pilots},
        )
        # With independent streams, they must not repeat the random numbers of the first ones.
        placed = [replace(each, position=len(self.scenarios) + i) for i, each in enumerate(more)]
        settings = self.estimands, self.sampling, self._execution.after(self._opened_at)
        return Scenarios(self._runner, placed, *settings, Refusals() if skips else None, planned)

    def drive(
        self,
        judge: Callable[[int], Verdict],
        title: str,
        first_look: int,
        budget: Budget,
        precision: Precision | None = None,
        check: Callable[[int], object] | None = None,
        *,
        rule: str = "auto",
        holds_all: bool = True,
    ) -> Outcome:
        """Run the study. The first replications come alone, so that `check` can refuse early.

        Without `holds_all`, `judge` must `hold` each scenario itself.
        """

        def hold(done: int) -> Hold:
            return self.hold(self.running if holds_all else (), done)

        self.expect(first_look, budget.most, rule)
        self._precision, self._check = precision, check or self.outputs
        execution = self._execution.after(self._opened_at)
        outcome = drive(
            self.advance,
            judge,
            title,
            first_look,
            budget,
            precision,
            execution,
            hold,
            self.why_slow,
        )
        outcome = self._reviewed(outcome, is_guarded=rule == "auto")
        return replace(outcome, warnings=[*self._on_repeating(outcome), *outcome.warnings])

    def expect(self, first_look: int, most: int, rule: str = "auto") -> None:
        """Say what rule is to come. A study that does not `drive` calls this, and `advance`."""
        self._waits, self._first_look = rule != "fixed", min(first_look, most)
        # The pilots of long runs have waited for the slow parts.
        is_blind = rule == "auto" and not self.plan.stagger
        self._blind_wait = min(BLIND_FACTOR * first_look, most) * is_blind
        self._started = time.monotonic()

    def advance(self, target: int, expected: int) -> int:
        """Work for one time slice toward `target` replications of each that is running."""
        if self._is_checked:
            return self._advance(self.running, target, expected)
        trial = self._trial
        if not self._is_named:
            if self._advance(self._first_to_check(), trial, expected) < trial:
                return 0
            if self._may_name_later(trial, min(target, _NAMING_REPLICATIONS)):
                self._trial *= 2
                return 0
            self._check(trial)
            self._is_named = True
        if self._advance(self.running, trial, expected) < trial:
            return 0
        labels = [each.label for i in self.running for each in self.outputs_of(i, trial)]
        if self._precision is not None:
            self._precision.check_names(dict.fromkeys(labels))
        self._is_checked = True
        self._estimated.clear()
        return trial

    @property
    def why_slow(self) -> str:
        return max(each.source._why_slow(self.sampling.engine) for each in self.tables.values())

    def hold(self, indices: Sequence[int], done: int) -> Hold:
        """What these wait for: any observation of an output, and by default their rare parts."""
        hold = Hold()
        for index in indices if self._waits and self._is_checked else ():
            named = self._resolve(index, done) if self.estimands.outputs else ()
            self.readings(index, done).extend_hold(hold, named, self._blind_wait)
        hold.least += hold.least % self.sampling.pairing
        return hold

    def outputs(self, done: int) -> tuple[Output, ...]:
        """The outputs that every scenario is to estimate, and in the same way."""
        return self._estimable(
            list(self.tables), self._resolve(next(iter(self.tables)), done), done
        )

    def outputs_of(self, index: int, done: int) -> tuple[Output, ...]:
        """The outputs asked for, or else all that this scenario has."""
        return self._estimable([index], self._resolve(index, done), done)

    def only_output(self, done: int) -> Output:
        """The output of a study that takes just one."""
        first, *others = self.outputs(done)
        if others:
            names = ", ".join(repr(each.label) for each in (first, *others))
            raise ValueError(
                f"{self.scenarios[0].source.name} has the outputs {names}. {self._ASKING_FOR_ONE}, "
                f"as in output={first.label!r} (--output {first.label})."
            )
        if self.estimands.outputs is None:
            self.estimands = replace(self.estimands, outputs=(Output(first.label, first.name),))
        return first

    def readings(self, index: int, done: int) -> Readings:
        if index not in self._readings or self._readings[index].done != done:
            self._readings[index] = Readings(self.tables[index], done)
        return self._readings[index]

    def values(self, index: int, output: Output, done: int) -> Floats:
        """The independent values in one scenario's first `done` replications."""
        with self.naming(index):
            readings = self.readings(index, done)
            return readings.independent(readings.values(output))

    def controlled(self, index: int, output: Output, done: int) -> Controlled:
        """Those values, less what the control variates explain, if the study has them."""
        values = self.values(index, output, done)
        is_mean = output.statistic == "mean"
        return self.readings(index, done).controlled(values) if is_mean else Controlled(values)

    def unobserved(self, index: int, outputs: Sequence[Output], done: int) -> list[Output]:
        """Those with nothing to estimate them from, unless the study has nothing else."""
        found = list(filter(self.readings(index, done).is_unobserved, outputs))
        return found if len(found) < len(outputs) or len(self.tables) > 1 else []

    def annotated(self, index: int, output: Output, estimate: Estimate) -> Estimate:
        return self.readings(index, estimate.n).annotated(output, estimate)

    def by_time(self, outputs: Sequence[Output], done: int) -> dict[str, ByTime]:
        return by_time.from_replications(self.readings(0, done), outputs, self.estimands.confidence)

    def describe(self, *, always: bool = False) -> list[str]:
        """The sentence on how long each replication ran and what was cut, if the user said."""
        units = {time_unit_of(each.source) for each in self.tables.values()}
        unit = units.pop() if len(units) == 1 else ""
        plan, sentence = self.plan, self._planned.describe(self.sampling, always, unit)
        remarks = [
            f" That does not apply to {self.scenarios[index].name}, a plain function."
            for index, table in self.tables.items()
            if (table.plan.until, table.plan.warmup) != (plan.until, plan.warmup)
        ]
        return [sentence + "".join(remarks)] if sentence else []

    def naming(self, index: int) -> AbstractContextManager[None]:
        """Say in which scenario an error arose."""
        return naming(where([self.scenarios[index].name], self._PREPOSITION))

    def _make_plan(self) -> Planned:
        if self.sampling.warmup == "auto" and self.sampling.until is not None:
            plan = uncut_plan(self.seed, self.sampling)
            for index, each in enumerate(self.scenarios):
                if self._skips and not is_plain(each.source):
                    with self._skipping(index):
                        screen(each.source, index, self.refused, is_steady=False)
                if self._verification and index not in self.refused and not is_plain(each.source):
                    self._verification.before_pilot(index, each.source, plan)

        def is_stored(source: Source, plan: Plan) -> bool:
            return self._runner.has_stored(source, replace(plan, seed=self._seed_of(0, plan.seed)))

        accepted = {index: self.scenarios[index] for index in self.running}
        settings = self.estimands, self.sampling, self._execution
        return make_plan(accepted, *settings, self._PREPOSITION, is_stored)

    def _open_tables(self) -> None:
        has_model = not all(is_plain(self.scenarios[index].source) for index in self.running)
        opened: dict[tuple[int, int], Replications] = {}
        for index in list(self.running):
            source, seed = self.scenarios[index].source, self._seed_of(index, self.plan.seed)
            plan = Plan(seed) if has_model and is_plain(source) else replace(self.plan, seed=seed)
            with self._skipping(index), self.naming(index):
                if (key := (self._identity(index), seed)) not in opened:
                    opened[key] = self._runner.replications(source, plan, bool(plan.edges))
                self.tables[index] = opened[key]

    @contextmanager
    def _skipping(self, index: int) -> Iterator[None]:
        """Drop the scenario if its model refuses it in this block, and the study skips such."""
        if not self._skips:
            yield
            return
        with self.refused.noting(index, self.scenarios[index].source):
            yield
        if index in self.refused:
            prefix = where([self.scenarios[index].name], self._PREPOSITION)
            self.refused[index] = self.refused[index].removeprefix(prefix)
            self.running.remove(index)
            self.tables.pop(index, None)
            if not self.running and self.refused.first is not None:
                raise self.refused.first

    def _advance(self, indices: Sequence[int], target: int, expected: int) -> int:
        try:
            done = advance_together([self.tables[each] for each in indices], target, expected)
        except Exception as error:
            # Only the table that is furthest behind raises its failure.
            index = min(indices, key=lambda each: self.tables[each].count)
            is_first = not self.tables[index].count
            may_refuse = is_first and isinstance(error, ModelError)
            skipping = self._skipping(index) if may_refuse else nullcontext()
            prefix = where([self.scenarios[index].name], self._PREPOSITION)
            with skipping, naming(prefix, self.scenarios[index].advice * is_first):
                raise
            return 0
        is_due = done >= target >= self._first_look
        if self._verification and not self._verification.workers_agree(self.tables, is_due=is_due):
            self._runner.drop_workers()
            self._open_again(self.tables.values(), needs_details=bool(self.plan.edges))
            return 0
        for table in {self.tables[each] for each in indices if self.tables[each].lacks_details}:
            if done and Readings(table, done).needs_details(self.estimands.outputs):
                # All of them, since alternatives must estimate an output in the same way.
                running = [self.tables[each] for each in self.running]
                self._open_again([x for x in running if x.lacks_details], needs_details=True)
                return 0
        return done

    def _open_again(self, tables: Iterable[Replications], *, needs_details: bool) -> None:
        again = {
            table: self._runner.replications(table.source, table.plan, needs_details)
            for table in dict.fromkeys(tables)
        }
        self.tables = {index: again.get(table, table) for index, table in self.tables.items()}
        self._readings.clear()

    def _resolve(self, index: int, done: int) -> tuple[Output, ...]:
        readings, source = self.readings(index, done), self.scenarios[index].source.name
        with self.naming(index):
            names = readings.names, source, readings.on_request
            return resolve_outputs(self.estimands.outputs, *names)

    def _estimable(
        self, indices: Sequence[int], outputs: tuple[Output, ...], done: int
    ) -> tuple[Output, ...]:
        """Pool or leave out the outputs that some replications lack, and note it for the review."""
        # An alternative that was dropped has fewer replications.
        readings = [self.readings(each, min(done, self.tables[each].count)) for each in indices]
        is_named = self.estimands.outputs is not None
        outputs, left_out = estimable(outputs, readings, is_named, is_trial=not self._is_checked)
        for index, each in zip(indices, readings, strict=True):
            with self.naming(index):
                each.check(outputs)
            self._estimated[index] = each, outputs, left_out
        return outputs

    def _may_name_later(self, done: int, most: int) -> bool:
        if 2 * done > most or time.monotonic() - self._started > _NAMING_SECONDS:
            return False
        for index in self._first_to_check():
            try:
                self._resolve(index, done)
            except ValueError:
                # Only a SimPy model makes outputs late.
                if self.readings(index, done).has(Detail.OVERDUE):
                    return True
        return False

    def _reviewed(self, outcome: Outcome, *, is_guarded: bool) -> Outcome:
        """Add what the replications show beyond the estimates, once for all whom it concerns."""
        warnings, remarks = list[tuple[int, str]](), list[tuple[int, str]]()
        alone = [_ALONE] * (outcome.converged and outcome.done == self.sampling.pairing)
        for index, (readings, outputs, left_out) in sorted(self._estimated.items()):
            warnings += [(index, each) for each in left_out]
            done = readings.done - readings.done % self.sampling.pairing
            deadlock, faults = readings.faults()
            warnings += [(index, str(each)) for each in faults]
            if deadlock:
                self.unsettled[index] = str(deadlock)
            elif readings.table.lacks_details:
                remarks.append((index, _UNCHECKED))
            elif done > self.sampling.pairing:
                readings = self.readings(index, done)
                observed = [each for each in outputs if not readings.is_unobserved(each)]
                review = Review(readings, observed, self.estimands.confidence, is_guarded)
                remarks += [(index, each) for each in review.remarks()]
                by_pilot = self.unsettled.get(index, "")
                # As many replications as the pilot's judge better, if they hold enough periods.
                is_overruled = done >= PILOT_RUNS and not self._planned.pilot.is_too_short
                self.unsettled[index] = review.unsettled() or by_pilot * (not is_overruled)
                self.has_short_warmup |= bool(self.unsettled[index])
                warnings += [(index, each) for each in review.warnings()]
        for index, pilot in self._planned.long_pilots.items():
            warnings += [(index, each) for each in pilot.study.held.warnings]
            remarks += [(index, each) for each in pilot.study.held.remarks]
        self.unsettled = {index: why for index, why in self.unsettled.items() if why}
        if self.unsettled:
            reasons = [outcome.reason] * (not outcome.converged)
            reason = " ".join(reasons + self._grouped(self.unsettled.items()))
            outcome = replace(
                outcome, converged=False, reason=reason, only_unsettled=outcome.converged
            )
        return replace(
            outcome,
            warnings=[
                *alone,
                *self._grouped(warnings),
                *self._on_mixed_means(),
                *self._planned.pilot.warnings,
            ],
            remarks=[*self._grouped(remarks), *outcome.remarks],
        )

    def _on_repeating(self, outcome: Outcome) -> list[str]:
        # With a fixed count and nowhere else to run, a plain function is called just so often.
        is_bare = not (self._waits or self._execution.is_distributed)
        if self._verification is None or outcome.interrupted:
            return []
        # A time budget may have run out before the workers were checked.
        if not self._verification.workers_agree(self.tables, is_due=True):
            self._runner.drop_workers()
            return [_UNREPEATED]
        tables = {i: x for i, x in self.tables.items() if not (is_bare and is_plain(x.source))}
        return self._grouped(self._verification.warnings(tables))

    def _on_mixed_means(self) -> list[str]:
        """The points of a sweep stop one by one, so each has chosen its own way to estimate."""
        ways = {(x.label, x.pooled) for _, outputs, _ in self._estimated.values() for x in outputs}
        return [
            f"{label!r} is the pooled mean at some points, and the mean of the replications' means "
            f"at others. To compare like with like, ask for '{label}:pooled'."
            for label, pooled in sorted(ways)
            if pooled and (label, False) in ways
        ]

    def _grouped(self, found: Iterable[tuple[int, str]]) -> list[str]:
        return grouped([(self.scenarios[i].name, text) for i, text in found], self._PREPOSITION)

    def _seed_of(self, index: int, seed: int) -> int:
        position = self.scenarios[index].position
        return point_seed(seed, index if position is None else position, self.sampling.streams)

    def _model_of(self, index: int) -> int:
        """The first scenario with this one's model. The points of a design all have one."""
        return next(iter(self.tables or self.running))

    def _identity(self, index: int) -> int:
        """Points of one source share a table, if they have the same random numbers."""
        return id(self.scenarios[index].source)

    def _first_to_check(self) -> Sequence[int]:
        """The first of many points is enough to refuse a misspelt output."""
        return self.running[:1]


def point_seed(seed: int, index: int, streams: Streams) -> int:
    return seed if streams == "common" else derive_seed(seed, "point", index)
