"""The scenarios of `compare` and `select_best`."""

from collections.abc import Sequence

from desim._outputs import Output, resolve_outputs
from desim.sources.base import derive_seed
from desim.studies.core.running.readings import Readings
from desim.studies.core.running.scenarios import Scenarios


class Alternatives(Scenarios):
    """Scenarios that may be different models, so that each must be checked for the outputs."""

    _PREPOSITION = "In"
    _ASKING_FOR_ONE = "Say which output decides"

    def outputs(self, done: int) -> tuple[Output, ...]:
        readings = [Readings(table, done) for table in self.tables.values()]
        names = [each.names for each in readings]
        known = list(dict.fromkeys(each for found in names for each in found))
        where = " and ".join(dict.fromkeys(table.source.name for table in self.tables.values()))
        outputs = resolve_outputs(self.estimands.outputs, known, where, readings[0].on_request)
        shared = [each for each in known if all(each in found for found in names)]
        for scenario, found, own in zip(self.scenarios, names, readings, strict=True):
            needed = [name for each in outputs for name in each.names if name not in found]
            if lacking := [name for name in needed if name not in own.on_request]:
                remedy = (
                    f"Name outputs that all have (--output): {_listed(shared)}."
                    if shared
                    else "Give them the same output names."
                )
                raise ValueError(
                    f"The alternatives have different outputs: {scenario.name} lacks "
                    f"{_listed(lacking)} and has {_listed(found) or 'none'}. {remedy}"
                )
        return self._estimable(range(len(self.tables)), outputs, done)

    def _seed_of(self, index: int, seed: int) -> int:
        # Stores hold these seeds, so they cannot be derived as those of points are.
        is_own = index and self.sampling.streams == "independent"
        return derive_seed(seed, "alternative", index) if is_own else seed

    def _model_of(self, index: int) -> int:
        """Alternatives that are settings of one function share a check."""
        functions = [getattr(each.source, "__wrapped__", each) for each in self.scenarios]
        return functions.index(functions[index])

    def _identity(self, index: int) -> int:
        return index

    def _first_to_check(self) -> Sequence[int]:
        return self.running


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, dict.fromkeys(names)))
