"""Replications of one or more scenarios, side by side: a model, alternatives or a design."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Self

from desim._estimate import Estimate, Floats
from desim._outputs import Output, resolve_outputs
from desim._precision import Precision
from desim.execution.replications import Replications
from desim.execution.runner import Runner, advance_together
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.functions import Recipe, SeedFunction
from desim.stopping.verdict import Verdict
from desim.studies.core.loop import Budget, Outcome, drive
from desim.studies.core.naming import naming
from desim.studies.core.options import Estimands, Execution, Sampling, Streams
from desim.studies.core.pilot import pilot_warmup

_MOST_NAMED = 3


@dataclass(frozen=True)
class Scenario:
    """Messages call it by `name`. `advice` says what to try if its first replication fails."""

    source: Source
    name: str = ""
    advice: str = ""


class Scenarios:
    """A table of replications for each scenario, which is known by its position.

    `until` and `warmup` go to the models among them, so that a model can meet a plain function.
    Only the scenarios in `running` gain replications.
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
    ) -> Iterator[Self]:
        with Runner(execution.workers, execution.executor, execution.store) as runner:
            yield cls(runner, scenarios, estimands, sampling, execution)

    def __init__(
        self,
        runner: Runner,
        scenarios: Sequence[Scenario],
        estimands: Estimands,
        sampling: Sampling,
        execution: Execution,
    ) -> None:
        self.scenarios = scenarios
        self.estimands = estimands
        self.sampling = sampling
        self.running = list(range(len(scenarios)))
        self.seed = runner.seed(execution.seed, [each.source for each in scenarios])
        self._execution = execution
        self._is_checked = False
        self._warnings: list[str] = []
        models = [each for each in scenarios if not _is_plain(each.source)]
        self.plan = self._make_plan(models or scenarios)
        self.tables: list[Replications] = []
        opened: dict[tuple[int, int], Replications] = {}
        for index, each in enumerate(scenarios):
            plan = Plan(self.seed) if models and _is_plain(each.source) else self.plan
            plan = replace(plan, seed=self._seed_of(index))
            if (key := (self._identity(index), plan.seed)) not in opened:
                with self.naming(index):
                    opened[key] = runner.replications(each.source, plan)
            self.tables.append(opened[key])

    def drive(
        self,
        judge: Callable[[int], Verdict],
        title: str,
        first_look: int,
        budget: Budget,
        precision: Precision | None = None,
        check: Callable[[int], object] | None = None,
    ) -> Outcome:
        """Run the study. The first replications come alone, so that `check` can refuse early."""

        def advance(target: int, expected: int) -> int:
            if self._is_checked:
                return self._advance(self.running, target, expected)
            if not self._advance(self._first_to_check(), 1, expected):
                return 0
            (check or self.outputs)(1)
            if not self._advance(self.running, 1, expected):
                return 0
            for index in self.running:
                self.outputs_of(index, 1)
            self._is_checked = True
            return 1

        outcome = drive(advance, judge, title, first_look, budget, precision, self._execution)
        return replace(outcome, warnings=self._warnings)

    def outputs(self, done: int) -> tuple[Output, ...]:
        """The outputs that the whole study is about."""
        return self.outputs_of(0, done)

    def outputs_of(self, index: int, done: int) -> tuple[Output, ...]:
        """The outputs asked for, or else all that this scenario has."""
        table = self.tables[index]
        with self.naming(index):
            outputs = resolve_outputs(self.estimands.outputs, table.names(done), table.source.name)
            for output in outputs:
                table.column(output.name, 1)
        return outputs

    def only_output(self, done: int) -> Output:
        """The output of a study that takes just one."""
        first, *others = self.outputs(done)
        if others:
            names = ", ".join(repr(each.label) for each in (first, *others))
            raise ValueError(
                f"{self.tables[0].source.name} has the outputs {names}. {self._ASKING_FOR_ONE}, "
                f"as in output={first.label!r} (--output {first.label})."
            )
        self.estimands = replace(self.estimands, outputs=(first,))
        return first

    def values(self, index: int, output: Output, done: int) -> Floats:
        """The independent values in one scenario's first `done` replications."""
        with self.naming(index):
            values = self.tables[index].column(output.name, done)
        return (values[::2] + values[1::2]) / 2 if self.sampling.antithetic else values

    def annotated(self, index: int, output: Output, estimate: Estimate) -> Estimate:
        """The estimate with the warm-up that was cut, and the value that theory gives."""
        table = self.tables[index]
        truth = table.source.truth(output.label, table.plan)
        return replace(estimate, warmup=table.plan.warmup, truth=truth)

    def describe(self, *, always: bool = False) -> list[str]:
        """The sentence on how long each replication ran and what was cut, if the user said."""
        plan, is_piloted = self.plan, self.sampling.warmup == "auto"
        if plan.until is None and self.sampling.warmup is None and not always:
            return []
        length = "ran to its own end" if plan.until is None else f"ran until time {plan.until:g}"
        if plan.warmup:
            cut = f"a warm-up of {plan.warmup:g}{', found by a pilot,' * is_piloted} was cut"
        else:
            cut = f"nothing was cut{': a pilot found no warm-up' * is_piloted}"
        remarks = [
            f" That does not apply to {each.name}, a plain function."
            for each, table in zip(self.scenarios, self.tables, strict=True)
            if (table.plan.until, table.plan.warmup) != (plan.until, plan.warmup)
        ]
        return [f"Each {length}, and {cut}.{''.join(remarks)}"]

    def naming(self, index: int) -> AbstractContextManager[None]:
        """Say in which scenario an error arose."""
        return naming(self._where([self.scenarios[index]]))

    def _where(self, scenarios: Sequence[Scenario]) -> str:
        names = list(dict.fromkeys(each.name for each in scenarios if each.name))
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED:,} more"]
        joint = "; " if len(names) > 2 else " and "
        return f"{self._PREPOSITION} {joint.join(names)}: " if names else ""

    def _make_plan(self, models: Sequence[Scenario]) -> Plan:
        sampling = self.sampling
        plan = Plan(self.seed, sampling.until, 0.0, sampling.antithetic, sampling.engine)
        if sampling.warmup != "auto":
            return replace(plan, warmup=sampling.warmup or 0.0)
        cuts, concerned = [], dict[str, list[Scenario]]()
        for each in models:
            cut, warnings = pilot_warmup(each.source, plan, self.estimands.outputs)
            cuts.append(cut)
            for warning in warnings:
                concerned.setdefault(warning, []).append(each)
        self._warnings += [self._where(where) + warning for warning, where in concerned.items()]
        return replace(plan, warmup=max(cuts))

    def _advance(self, indices: Sequence[int], target: int, expected: int) -> int:
        try:
            return advance_together([self.tables[each] for each in indices], target, expected)
        except Exception:
            # Only the table that is furthest behind raises its failure.
            index = min(indices, key=lambda each: self.tables[each].count)
            advice = "" if self.tables[index].count else self.scenarios[index].advice
            with naming(self._where([self.scenarios[index]]), advice):
                raise

    def _seed_of(self, index: int) -> int:
        return point_seed(self.seed, index, self.sampling.streams)

    def _identity(self, index: int) -> int:
        """Points of one source share a table, if they have the same random numbers."""
        return id(self.scenarios[index].source)

    def _first_to_check(self) -> Sequence[int]:
        """The first of many points is enough to refuse a misspelt output."""
        return [0]


class Alternatives(Scenarios):
    """Scenarios that may be different models, so that each must be checked for the outputs."""

    _PREPOSITION = "In"
    _ASKING_FOR_ONE = "Say which output decides"

    def outputs(self, done: int) -> tuple[Output, ...]:
        names = [table.names(done) for table in self.tables]
        known = list(dict.fromkeys(each for found in names for each in found))
        where = " and ".join(dict.fromkeys(table.source.name for table in self.tables))
        outputs = resolve_outputs(self.estimands.outputs, known, where)
        shared = [each for each in known if all(each in found for found in names)]
        for scenario, found in zip(self.scenarios, names, strict=True):
            if lacking := [each.name for each in outputs if each.name not in found]:
                remedy = (
                    f"Name outputs that all have (--output): {_listed(shared)}."
                    if shared
                    else "Give them the same output names."
                )
                raise ValueError(
                    f"The alternatives have different outputs: {scenario.name} lacks "
                    f"{_listed(lacking)} and has {_listed(found) or 'none'}. {remedy}"
                )
        return outputs

    def _seed_of(self, index: int) -> int:
        # Stores hold these seeds, so they cannot be derived as those of points are.
        is_own = index and self.sampling.streams == "independent"
        return derive_seed(self.seed, "alternative", index) if is_own else self.seed

    def _identity(self, index: int) -> int:
        return index

    def _first_to_check(self) -> Sequence[int]:
        return self.running


def point_seed(seed: int, index: int, streams: Streams) -> int:
    return seed if streams == "common" else derive_seed(seed, "point", index)


def _is_plain(source: Source) -> bool:
    return _is_plain(source.built) if isinstance(source, Recipe) else type(source) is SeedFunction


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, dict.fromkeys(names)))
