"""The finished replications of one source under one plan, in index order."""

import time
from array import array

import numpy as np

from desim._errors import BadOutputError
from desim._estimate import Floats
from desim.sources.base import Plan, Row, Source

SPELL_SECONDS = 0.1


class Replications:
    """A table that grows on demand. What it shows of the first n rows never depends on how many
    more are finished, nor on where they ran."""

    def __init__(self, source: Source, plan: Plan) -> None:
        self.source = source
        self.plan = plan
        self.count = 0
        self._run = source.prepare(plan)
        self._columns: dict[str, array[float]] = {}
        self._first_seen: dict[str, int] = {}

    def request(self, target: int, expected: int) -> None:
        """Say that `target` rows are needed, and about `expected` in the end. Never blocks."""

    def fill(self, target: int) -> int:
        """Work or wait for a short spell, and return how many rows are ready, at most `target`."""
        deadline = time.monotonic() + SPELL_SECONDS
        while self.count < target:
            self._append(self._run(self.count))
            if time.monotonic() > deadline:
                break
        return min(self.count, target)

    def names(self, count: int) -> list[str]:
        """The outputs that appear in the first `count` rows."""
        return [name for name, first in self._first_seen.items() if first < count]

    def column(self, name: str, count: int) -> Floats:
        """One output's first `count` values. A replication that lacks it is an error."""
        values = np.frombuffer(self._columns[name][:count])
        gaps = np.isnan(values)
        if gaps.any():
            index = int(gaps.argmax())
            raise BadOutputError(
                f"{self.source.name} has no value for {name!r} (seed {self.plan.seed}, replication "
                f"{index}): it recorded no observation there, or returned NaN. Leaving such "
                "replications out would bias the answer. Make each one longer, record a value in "
                "every one, or leave this output out of outputs.",
                self.plan.seed,
                index,
            )
        return values

    def _append(self, row: Row) -> None:
        if row.keys() != self._columns.keys():
            for name in row:
                if name not in self._columns:
                    self._columns[name] = array("d", [np.nan]) * self.count
                    self._first_seen[name] = self.count
        for name, values in self._columns.items():
            values.append(row.get(name, np.nan))
        self.count += 1
