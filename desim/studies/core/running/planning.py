"""The one plan under which a study's scenarios run: its length, its warm-up and what it records."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from desim._outputs import parts_named, watched_names
from desim.estimators.assessment import rough
from desim.reporting.numbers import number
from desim.sources.base import Plan, Source
from desim.sources.functions import is_plain
from desim.studies.core.naming import naming, where
from desim.studies.core.options import Estimands, Execution, Sampling
from desim.studies.core.running.lengths import LongPilot, long_plan
from desim.studies.core.running.pilot import Piloted, piloted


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
class Planned:
    """The plan, and what its pilots found. The mappings go by the scenarios' positions."""

    pilot: Piloted
    unsettled: Mapping[int, str] = field(default_factory=dict)
    long_pilots: Mapping[int, LongPilot] = field(default_factory=dict)

    @property
    def plan(self) -> Plan:
        return self.pilot.plan

    def describe(self, sampling: Sampling, always: bool, unit: str) -> str:
        """The sentence on how long each replication ran and what was cut, if the user said."""
        plan, is_piloted = self.plan, sampling.warmup == "auto"
        if plan.stagger and plan.until is not None:
            warmup = f"{number(rough(plan.warmup + plan.stagger))} {unit}".rstrip()
            return (
                f"Each run measured the steady state for {number(plan.until - plan.warmup)} units "
                f"of time, after a warm-up of about {warmup}. "
                "A pilot run chose both."
            )
        if plan.until is None and sampling.warmup is None and not always:
            return ""
        length = "ran to its own end"
        if plan.until is not None:
            length = f"ran for {plan.until:,g} {unit}" if unit else f"ran until time {plan.until:g}"
        if plan.warmup:
            warmup = f"{plan.warmup:,g} {unit}" if unit else f"{plan.warmup:g}"
            cut = f"a warm-up of {warmup}{', found by a pilot,' * is_piloted} was cut"
        else:
            cut = f"nothing was cut{': a pilot found no warm-up' * is_piloted}"
        return f"Each {length}, and {cut}."


def uncut_plan(seed: int, sampling: Sampling) -> Plan:
    """The plan before any warm-up is known."""
    plan = Plan(seed, sampling.until, 0.0, sampling.antithetic, sampling.engine)
    return replace(plan, controls=sampling.controls)


def make_plan(
    scenarios: Mapping[int, Scenario],
    estimands: Estimands,
    sampling: Sampling,
    execution: Execution,
    preposition: str,
    is_stored: Callable[[Source, Plan], bool],
) -> Planned:
    """`execution` has the study's seed. `is_stored` says if the first release stored a plan."""
    assert execution.seed is not None
    plan = uncut_plan(execution.seed, sampling)
    models = {i: each.source for i, each in scenarios.items() if not is_plain(each.source)}
    sources = models or {i: each.source for i, each in scenarios.items()}
    first = next(iter(sources.values()))
    if sampling.long_runs is not None:
        pilots = _long_pilots(scenarios, estimands, sampling, execution, preposition)
        plan = long_plan(plan, list(pilots.values()), sampling.long_runs)
        planned = Planned(Piloted(plan), long_pilots=pilots)
    elif sampling.warmup == "auto":
        found = piloted(
            list(sources.values()), plan, estimands.outputs, sampling.period,
            lambda old: is_stored(first, old),
        )  # fmt: skip
        planned = Planned(found, dict(zip(sources, found.unsettled, strict=True)))
    elif sampling.period is not None and sampling.by_time is None:
        raise ValueError(
            f'period={sampling.period:g} tells warmup="auto" how to cut whole periods, and '
            "by_time how to fold the run. Give one of those too, or leave period out."
        )
    else:
        planned = Planned(Piloted(replace(plan, warmup=sampling.warmup or 0.0)))
    plan = _with_named(planned.plan, estimands, sampling, first)
    return replace(planned, pilot=replace(planned.pilot, plan=plan))


def _long_pilots(
    scenarios: Mapping[int, Scenario],
    estimands: Estimands,
    sampling: Sampling,
    execution: Execution,
    preposition: str,
) -> dict[int, LongPilot]:
    started, pilots = time.monotonic(), dict[int, LongPilot]()
    for each in scenarios.values():
        if id(each.source) not in pilots:
            with naming(where([each.name], preposition)):
                pilots[id(each.source)] = each.pilot or LongPilot.run(
                    each.source, estimands, sampling, execution.after(started)
                )
    return {index: pilots[id(each.source)] for index, each in scenarios.items()}


def _with_named(plan: Plan, estimands: Estimands, sampling: Sampling, first: Source) -> Plan:
    names, width = sorted(watched_names(estimands.outputs) or ()), sampling.by_time
    if width is None:
        return replace(plan, named=tuple(filter(parts_named, names)))
    if is_plain(first):
        raise ValueError(
            f"by_time={width:g} needs a desim model, but {first.name} is a plain function that "
            "runs its own simulation. Leave by_time out."
        )
    return replace(plan, named=tuple(names), by_time=(width, sampling.period))
