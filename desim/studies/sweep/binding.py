"""Giving the model each point's values, and noting those that it refuses."""

import math
from collections.abc import Sequence
from dataclasses import replace

from desim.sources.base import Engine, Plan, Source
from desim.sources.functions import Recipe, SeedFunction
from desim.studies.core.candidates import Candidates
from desim.studies.core.options import Execution
from desim.studies.core.running.refusals import Refusals
from desim.studies.sweep.points import Point

# A model that is still going after this many events is taken to run for ever.
PROBE_EVENTS = 250_000


class Bound:
    """The sweep's points, and the model with each one's values unless it refuses them."""

    def __init__(self, candidates: Candidates) -> None:
        self.written, self.refused = candidates.written, Refusals()
        self.points: list[Point] = []
        self._sources: dict[int, Source] = {}
        for index in range(len(candidates)):
            text = candidates.text(index)
            name = text if candidates.names else ""
            self.points.append(Point(text, candidates.values(index), name))
            with self.points[index].naming(), self.refused.noting(index):
                self._sources[index] = candidates.source(index)

    def accepted(self) -> list[tuple[int, Source]]:
        """It raises the first refusal if there are none."""
        found = [pair for pair in self._sources.items() if pair[0] not in self.refused]
        if not found and self.refused.first is not None:
            with self.points[next(iter(self.refused))].naming():
                raise self.refused.first
        return found

    def ends(self, engine: Engine | None, execution: Execution) -> bool:
        """Whether the model ends by itself, at the first point that it accepts."""
        for index, source in self.accepted():
            with self.points[index].naming(), self.refused.noting(index, source):
                return _ends(source, engine, execution)
        return True

    def with_results(self, results: Sequence[Point]) -> list[Point]:
        """Every point in order, given the results of those that were accepted."""
        if all(each.refusal for each in results):
            raise ValueError(f"At {results[0].text}: {results[0].refusal}")
        run = iter(results)
        return [
            replace(point, refusal=self.refused[index]) if index in self.refused else next(run)
            for index, point in enumerate(self.points)
        ]


def _ends(source: Source, engine: Engine | None, execution: Execution) -> bool:
    while isinstance(source, Recipe):
        source = source.built
    if isinstance(source, SeedFunction):
        return True
    try:
        run = source.start(Plan(seed=0, engine=engine), watch=())
    except ValueError:  # It has no long run. Any other fault will show in its replications.
        return True
    while not run.ended and run.events < PROBE_EVENTS and not execution.is_out_of_time:
        run.advance(math.inf)
    return run.ended
