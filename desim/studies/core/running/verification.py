"""When a study repeats a replication: against its workers, and against itself."""

import math
import time
from collections.abc import Callable, Iterator, Mapping

from desim._errors import warn
from desim.execution.replications import Replications
from desim.execution.runner import Runner
from desim.sources.base import Plan, Row, Source
from desim.sources.replicating import prepare
from desim.studies.core.options import Execution

# The workers' rows wait no longer than this to be checked and stored.
_LONGEST_WAIT_SECONDS = 1.0


class Verification:
    """`model_of` is the same for the scenarios that one check stands for."""

    def __init__(self, runner: Runner, model_of: Callable[[int], int]) -> None:
        assert runner.verifier is not None
        self._runner, self._verifier, self._model_of = runner, runner.verifier, model_of
        self._first_arrival: float | None = None
        # For each model whose workers agreed: the rows beyond which that check may not reach.
        self._agreed: dict[int, float] = {}
        self._before_pilot: dict[int, tuple[Plan, int, Row]] = {}

    def before_pilot(self, index: int, source: Source, plan: Plan) -> None:
        """A pilot would use up a model's state before the first replication could show it."""
        if self._model_of(index) == index:
            self._before_pilot[index] = plan, 0, prepare(source, plan)(0)

    def workers_agree(self, tables: Mapping[int, Replications], *, is_due: bool) -> bool:
        """`is_due` says that the rows are about to be used."""
        for index, table in tables.items():
            if not table.unchecked:
                continue
            now, model = time.monotonic(), self._model_of(index)
            self._first_arrival = self._first_arrival or now
            # A row that followed others on its worker shows what they left behind.
            is_late = sum(x.stop - x.start for x in table.unchecked) > 2 * self._runner.slots
            if model not in self._agreed:
                if not (is_due or is_late or now - self._first_arrival > _LONGEST_WAIT_SECONDS):
                    continue
                block = max(table.unchecked, key=lambda each: each.stop)
                if not self._agrees(table, block.stop - 1, block.row(block.stop - 1)):
                    return False
                self._agreed[model] = math.inf if is_late else max(block.stop, self._runner.slots)
            table.trust_workers()
        return True

    def _agrees(self, table: Replications, index: int, row: Row) -> bool:
        here = self._verifier.run(table.source, table.plan, index, "The workers' results")
        if found := self._verifier.difference(row, here, ("on a worker", "here")):
            warn(
                f"Replication {index} of {table.source.name} does not repeat: {found}. The "
                "workers' results are neither used nor stored, and the study carries on in this "
                "process. The workers may have other data files, environment variables, library "
                "versions or numbers of BLAS threads, or the model may depend on more than its "
                "seed. If an output is meant to vary, as a run time does, name the others, or give "
                "verify=False (--no-verify).",
                UserWarning,
            )
        return not found

    def warnings(
        self, tables: Mapping[int, Replications], execution: Execution
    ) -> Iterator[tuple[int, str]]:
        """At the end, when all that the replications may have left behind is there."""
        seen = set()
        for index, table in tables.items():
            model, first = self._model_of(index), self._first_result(index, table)
            if first is not None and model not in seen and not execution.is_out_of_time:
                seen.add(model)
                if warning := self._verifier.on_repeating(table.source, *first):
                    yield index, warning

    def _first_result(self, index: int, table: Replications) -> tuple[Plan, int, Row] | None:
        if index in self._before_pilot:
            return self._before_pilot[index]
        number = table.first_run_here
        is_beyond = table.count > self._agreed.get(self._model_of(index), math.inf)
        if is_beyond and not self._verifier.has_failed:
            number = table.count - 1
        return None if number is None else (table.plan, number, table.row(number))
