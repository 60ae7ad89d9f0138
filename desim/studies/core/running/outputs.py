"""Which outputs a study estimates, and in what way, going by what its scenarios report."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from desim._notices import Notice, notice
from desim._outputs import Output, resolve_outputs
from desim.sources.details import Detail
from desim.sources.functions import built
from desim.studies.core.running.readings import Readings
from desim.studies.core.running.scenarios import Scenarios

# A model may make an output on a rare branch, so a name that it lacks at first gets this long.
_NAMING_REPLICATIONS, _NAMING_SECONDS = 32, 2.0
_LEFT_OUT = (
    "{subject!r} is left out: some replications gave NaN or no value for it, and the others alone "
    "would give a biased answer. To silence this, name the outputs."
)


class Estimated(NamedTuple):
    """What was last estimated of one scenario, with a warning for each output that was left out."""

    readings: Readings
    outputs: tuple[Output, ...]
    left_out: list[Notice]


class Outputs:
    """`wanted` are those that the user named, or None for all."""

    def __init__(self, scenarios: Scenarios, wanted: tuple[Output, ...] | None) -> None:
        self.wanted = wanted
        self.estimated: dict[int, Estimated] = {}
        self.are_checked = False
        #: The labels of all that the first replications had to estimate.
        self.labels: list[str] = []
        self._scenarios = scenarios

    def check_early(self, most: int, check: Callable[[int], object]) -> Iterator[None]:
        """Run the first replications alone, so that `check` can refuse a misspelt output soon."""
        scenarios, count = self._scenarios, 1

        def first() -> list[int]:
            # The first of many points is enough.
            return scenarios.accepted[: None if scenarios.arrangement.are_alternatives else 1]

        def reach(indices: Callable[[], list[int]]) -> Iterator[None]:
            while scenarios.advance(dict.fromkeys(indices(), count), most, is_trial=True) < count:
                yield

        yield from reach(first)
        started = time.monotonic()
        while (
            2 * count <= min(most, _NAMING_REPLICATIONS)
            and time.monotonic() - started <= _NAMING_SECONDS
            and any(self._may_come_later(index, count) for index in first())
        ):
            count *= 2
            yield
            yield from reach(first)
        check(count)
        if len(first()) < len(scenarios.accepted):
            yield
            yield from reach(lambda: scenarios.accepted)
        self.labels = [x.label for index in scenarios.accepted for x in self.of(index, count)]
        self.are_checked = True
        self.estimated.clear()

    def of(self, index: int, done: int) -> tuple[Output, ...]:
        """The outputs asked for, or else all that this scenario has."""
        return self._estimable([index], self.resolved(index, done), done)

    def shared(self, done: int) -> tuple[Output, ...]:
        """The outputs that every scenario is to estimate, and in the same way."""
        indices = list(self._scenarios.tables)
        if self._scenarios.arrangement.are_alternatives:
            return self._estimable(indices, self._of_alternatives(done), done)
        return self._estimable(indices, self.resolved(indices[0], done), done)

    def only(self, done: int) -> Output:
        """The output of a study that takes just one."""
        first, *others = self.shared(done)
        if others:
            are_alternatives = self._scenarios.arrangement.are_alternatives
            request = "Say which output decides" if are_alternatives else "Choose the one to fit"
            raise ValueError(
                f"{self._scenarios[0].source.name} has the outputs "
                f"{_listed([each.label for each in (first, *others)])}. {request}, as in "
                f"output={first.label!r} (--output {first.label})."
            )
        self.wanted = self.wanted or (Output(first.label, first.name),)
        return first

    def resolved(self, index: int, done: int) -> tuple[Output, ...]:
        readings, source = self._scenarios.readings(index, done), self._scenarios[index].source
        with self._scenarios.naming(index):
            return resolve_outputs(self.wanted, readings.names, source.name, readings.on_request)

    def _of_alternatives(self, done: int) -> tuple[Output, ...]:
        """They may be different models, so each must be checked for the outputs."""
        tables = self._scenarios.tables
        readings = [Readings(table, done) for table in tables.values()]
        names = [dict.fromkeys(each.names) for each in readings]
        known = list(dict.fromkeys(each for found in names for each in found))
        where = " and ".join(dict.fromkeys(table.source.name for table in tables.values()))
        outputs = resolve_outputs(self.wanted, known, where, readings[0].on_request)
        for index, found, own in zip(tables, names, readings, strict=True):
            needed = [name for each in outputs for name in each.names if name not in found]
            if lacking := [name for name in needed if name not in own.on_request]:
                remedy = "Give them the same output names."
                if shared := [each for each in known if all(each in x for x in names)]:
                    remedy = f"Name outputs that all have (--output): {_listed(shared)}."
                raise ValueError(
                    f"The alternatives have different outputs: {self._scenarios[index].name} "
                    f"lacks {_listed(lacking)} and has {_listed(list(found)) or 'none'}. {remedy}"
                )
        return outputs

    def _estimable(
        self, indices: Sequence[int], outputs: tuple[Output, ...], done: int
    ) -> tuple[Output, ...]:
        """Pool a tally that some replications never observed, and leave out any other with gaps.

        One that the user named, or the last, is kept so as to be refused.
        """
        scenarios, is_named = self._scenarios, self.wanted is not None
        # An alternative that was dropped has fewer replications.
        readings = [scenarios.readings(i, min(done, scenarios.tables[i].count)) for i in indices]
        kept, left_out = [], []
        for output in outputs:
            if not any(each.gaps(output) for each in readings):
                kept.append(output)
            elif all(each.can_pool(output) for each in readings) and (
                is_named
                or not self.are_checked
                or not any(each.is_unobserved(output) for each in readings)
            ):
                kept.append(replace(output, pooled=True))
            elif is_named:
                kept.append(output)
            else:
                left_out.append(notice(_LEFT_OUT, output.label))
        if not kept:
            kept, left_out = [replace(x, pooled=readings[0].can_pool(x)) for x in outputs], []
        outputs = tuple(kept)
        for index, each in zip(indices, readings, strict=True):
            with scenarios.naming(index):
                for output in outputs:
                    each.check(output)
            self.estimated[index] = Estimated(each, outputs, left_out)
        return outputs

    def _may_come_later(self, index: int, done: int) -> bool:
        """Whether an output is unknown so far to a SimPy model, which alone can make one late."""
        try:
            self.resolved(index, done)
        except ValueError:
            is_network = built(self._scenarios[index].source)._is_network
            return self._scenarios.readings(index, done).has(Detail.END) and not is_network
        return False


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, dict.fromkeys(names)))
