"""Replications of one or more scenarios, side by side: a model, alternatives or a design."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace

from desim._errors import ModelError
from desim._estimate import Estimate, Floats
from desim._notices import Notice, Text, across_scenarios, where
from desim._outputs import Output
from desim.execution.replications import Replications
from desim.execution.runner import Runner, advance_together
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.functions import is_plain
from desim.studies.core.naming import naming
from desim.studies.core.options import Streams
from desim.studies.core.running.lengths import LongPilot
from desim.studies.core.running.readings import Readings
from desim.studies.core.running.refusals import Refusals
from desim.studies.core.running.verification import Verification


@dataclass(frozen=True)
class Scenario:
    """Messages call it by `name`. `advice` says what to try if its first replication fails."""

    source: Source
    name: str = ""
    advice: str = ""
    # For a study that opens a few scenarios at a time: its place among all, and its pilot if run.
    position: int | None = None
    pilot: LongPilot | None = None


@dataclass(frozen=True)
class Arrangement:
    """Alternatives may be different models, whereas points are settings of one.

    A study that `skips` the scenarios which their model refuses still raises if all are refused.
    """

    are_alternatives: bool = False
    skips: bool = False

    @property
    def preposition(self) -> str:
        return "In" if self.are_alternatives else "At"


POINTS, ALTERNATIVES = Arrangement(), Arrangement(are_alternatives=True)


class Scenarios:
    """A table of replications for each scenario, which is known by the order of adding.

    `wanted` are the outputs that the study has named. A scenario that is `refused` has no table.
    """

    def __init__(
        self,
        runner: Runner,
        arrangement: Arrangement,
        streams: Streams,
        wanted: tuple[Output, ...] | None,
    ) -> None:
        self.arrangement = arrangement
        self.tables: dict[int, Replications] = {}
        self.refused = Refusals()
        self.verification = Verification(runner, self._model_of) if runner.verifier else None
        self._runner, self._streams, self._wanted = runner, streams, wanted
        self._scenarios: list[Scenario] = []
        self._readings: dict[int, Readings] = {}

    def __getitem__(self, index: int) -> Scenario:
        return self._scenarios[index]

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self._scenarios)

    def __len__(self) -> int:
        return len(self._scenarios)

    @property
    def accepted(self) -> list[int]:
        return [index for index in range(len(self)) if index not in self.refused]

    def add(self, scenario: Scenario) -> None:
        self._scenarios.append(scenario)

    def open_tables(self, plan: Plan) -> Iterator[None]:
        """A step for each, since a store may have to repeat a replication.

        The plan's times go to the models alone, so that a model can meet a plain function.
        """
        has_model = not all(is_plain(self[index].source) for index in self.accepted)
        opened: dict[tuple[int, int], Replications] = {}
        for index in self.accepted:
            source, seed = self[index].source, self.seed_of(index, plan.seed)
            own = Plan(seed) if has_model and is_plain(source) else replace(plan, seed=seed)
            # Points of one source share a table, if they have the same random numbers.
            key = index if self.arrangement.are_alternatives else id(source), seed
            with self.skipping(index):
                if key not in opened:
                    opened[key] = self._runner.replications(source, own, bool(own.edges))
                self.tables[index] = opened[key]
            if len(self) > 1:
                yield

    def advance(self, counts: Mapping[int, int], expected: int, *, is_trial: bool = False) -> int:
        """Work for one time slice toward the least of `counts`, and return how many all have.

        Workers go on to each scenario's own count. They need no check yet for a trial's rows.
        """
        target = min(counts.values())
        tables = {index: self.tables[index] for index in counts if index in self.tables}
        for index, table in tables.items():
            if counts[index] > target:
                table.request(counts[index], 0)
        try:
            done = advance_together(list(tables.values()), target, expected) if tables else 0
        except Exception as error:
            # Only the table that is furthest behind raises its failure.
            index = min(tables, key=lambda each: tables[each].count)
            if tables[index].count:
                with self.naming(index):
                    raise
            with self.skipping(index, self[index].advice, isinstance(error, ModelError)):
                raise
            return 0
        is_due = done >= target and not is_trial
        if self.verification and not self.verification.workers_agree(self.tables, is_due=is_due):
            self._runner.drop_workers()
            self._open_again(self.tables.values(), needs_details=False)
            return 0
        lacking = {table for table in tables.values() if table.lacks_details}
        if done and any(Readings(each, done).needs_details(self._wanted) for each in lacking):
            # All of them, since alternatives must estimate an output in the same way.
            self._open_again([x for x in self.tables.values() if x.lacks_details], True)
            return 0
        return done

    def readings(self, index: int, done: int) -> Readings:
        if index not in self._readings or self._readings[index].done != done:
            self._readings[index] = Readings(self.tables[index], done)
        return self._readings[index]

    def values(self, index: int, output: Output, done: int) -> Floats:
        """The independent values in one scenario's first `done` replications."""
        with self.naming(index):
            readings = self.readings(index, done)
            return readings.independent(readings.values(output))

    def annotated(self, index: int, output: Output, estimate: Estimate) -> Estimate:
        return self.readings(index, estimate.n).annotated(output, estimate)

    def seed_of(self, index: int, seed: int) -> int:
        if not self.arrangement.are_alternatives:
            position = self[index].position
            return point_seed(seed, index if position is None else position, self._streams)
        # Stores hold these seeds, so they cannot be derived as those of points are.
        is_own = index and self._streams == "independent"
        return derive_seed(seed, "alternative", index) if is_own else seed

    def grouped(self, found: Iterable[tuple[int, Text]]) -> list[Notice]:
        named = [(self[index].name, text) for index, text in found]
        return across_scenarios(named, self.arrangement.preposition)

    def naming(self, index: int, advice: str = "") -> AbstractContextManager[None]:
        """Say in which scenario an error arose."""
        return naming(where([self[index].name], self.arrangement.preposition), advice)

    @contextmanager
    def skipping(self, index: int, advice: str = "", may_refuse: bool = True) -> Iterator[None]:
        """As `naming`, but drop the scenario if its model refuses it and the study skips such."""
        noting = self.refused.noting(index, self[index].source)
        skips = may_refuse and self.arrangement.skips
        with self.naming(index, advice), noting if skips else nullcontext():
            yield
        if index in self.refused:
            self.tables.pop(index, None)
            if len(self.refused) == len(self) and self.refused.first is not None:
                with self.naming(next(iter(self.refused)), advice):
                    raise self.refused.first

    def _open_again(self, tables: Iterable[Replications], needs_details: bool) -> None:
        again = {
            x: self._runner.replications(x.source, x.plan, needs_details or bool(x.plan.edges))
            for x in dict.fromkeys(tables)
        }
        self.tables = {index: again.get(table, table) for index, table in self.tables.items()}
        self._readings.clear()

    def _model_of(self, index: int) -> int:
        """The first scenario with this one's model, so that one check stands for them all."""
        if not self.arrangement.are_alternatives:
            return next(each for each in range(len(self)) if each not in self.refused)
        functions = [getattr(each.source, "__wrapped__", each) for each in self._scenarios]
        return functions.index(functions[index])


def point_seed(seed: int, index: int, streams: Streams) -> int:
    return seed if streams == "common" else derive_seed(seed, "point", index)
