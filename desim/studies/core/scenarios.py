"""Alternatives that run side by side, for `compare` and `select_best`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from desim import _checks
from desim._outputs import Output, resolve_outputs
from desim.execution.replications import Replications
from desim.execution.runner import Runner, advance_together
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.functions import Recipe, SeedFunction
from desim.studies.core.options import describe_plan, make_plan

STREAMS = ("common", "independent")


class Alternatives:
    """A table of replications for each source. A key says how messages name that source.

    `until` and `warmup` go to the models among them, so that a model can meet a plain function.
    """

    def __init__(
        self,
        runner: Runner,
        sources: Mapping[str, Source],
        outputs: tuple[Output, ...] | None,
        options: Mapping[str, Any],
    ) -> None:
        self._options = options
        self.wanted = outputs
        self._is_checked = False
        models = [each for each in sources.values() if not _is_plain(each)]
        self.plan = make_plan(
            models or list(sources.values()),
            outputs,
            **{name: options[name] for name in ("seed", "until", "warmup", "engine")},
        )
        self.tables: dict[str, Replications] = {}
        for position, (name, source) in enumerate(sources.items()):
            plan = Plan(self.plan.seed) if models and _is_plain(source) else self.plan
            if position and options["streams"] == "independent":
                plan = replace(plan, seed=derive_seed(plan.seed, "alternative", position))
            self.tables[name] = runner.replications(source, plan)

    def advance(
        self,
        tables: Sequence[Replications],
        target: int,
        expected: int,
        check: Callable[[int], object],
    ) -> int:
        """A spell of work. The first replication comes alone, so that `check` can refuse early."""
        if self._is_checked:
            return advance_together(tables, target, expected)
        done = advance_together(tables, 1, expected)
        if done:
            self._is_checked = True
            check(done)
        return done

    def outputs(self, done: int) -> tuple[Output, ...]:
        """The outputs asked for, or else all. Every alternative must have each of them."""
        names = {name: table.names(done) for name, table in self.tables.items()}
        known = list(dict.fromkeys(each for found in names.values() for each in found))
        where = " and ".join(dict.fromkeys(table.source.name for table in self.tables.values()))
        outputs = resolve_outputs(self.wanted, known, where)
        shared = [each for each in known if all(each in found for found in names.values())]
        for name, found in names.items():
            if lacking := [each.name for each in outputs if each.name not in found]:
                remedy = (
                    f"Name outputs that all have (--output): {_listed(shared)}."
                    if shared
                    else "Give them the same output names."
                )
                raise ValueError(
                    f"The alternatives have different outputs: {name} lacks {_listed(lacking)} "
                    f"and has {_listed(found) or 'none'}. {remedy}"
                )
        for table in self.tables.values():
            for output in outputs:
                table.column(output.name, 1)
        return outputs

    def describe(self) -> list[str]:
        """The sentence on how long each replication ran, if the user said."""
        if self._options["until"] is None and self._options["warmup"] is None:
            return []
        unbound = [name for name, table in self.tables.items() if _is_plain(table.source)]
        remarks = [f"That does not apply to {name}, a plain function." for name in unbound]
        return [" ".join([describe_plan(self.plan, self._options["warmup"]), *remarks])]


def checked_streams(streams: Any) -> str:
    return _checks.choice("streams", streams, STREAMS)


def _is_plain(source: Source) -> bool:
    return _is_plain(source.built) if isinstance(source, Recipe) else type(source) is SeedFunction


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, dict.fromkeys(names)))
