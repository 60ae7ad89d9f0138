"""The one plan under which a study's scenarios run: its length, its warm-up and what it records."""

import functools
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from desim._notices import Text, worded
from desim._outputs import parts_named, watched_names
from desim.estimators.assessment import rough
from desim.execution.runner import Runner, take
from desim.reporting.numbers import number, time_span
from desim.sources.base import Plan, Source
from desim.sources.functions import is_plain
from desim.sources.slots import common_period
from desim.sources.time_limit import OutOfTime
from desim.studies.core.options import Estimands, Sampling, Settings
from desim.studies.core.running.lengths import LongPilot, for_pilot, long_pilot, long_plan
from desim.studies.core.running.pilot import sliced, warmup_pilots, with_margin
from desim.studies.core.running.refusals import screen
from desim.studies.core.running.scenarios import Scenarios
from desim.studies.core.wording.glossary import time_unit_of


@dataclass(frozen=True)
class Planned:
    """The plan, and what its pilots found. The mappings go by the scenarios' indices.

    It `is_too_short` if it holds too few periods for a check of its warm-up.
    """

    plan: Plan
    unsettled: Mapping[int, Text] = field(default_factory=dict)
    long_pilots: Mapping[int, LongPilot] = field(default_factory=dict)
    warnings: Sequence[Text] = ()
    is_too_short: bool = False

    def for_others(self, plan: Plan, same: Mapping[int, int]) -> "Planned":
        """For further scenarios, some of which are the `same` as those with these indices."""
        unsettled = {new: self.unsettled[x] for new, x in same.items() if x in self.unsettled}
        pilots = {new: self.long_pilots[x] for new, x in same.items() if x in self.long_pilots}
        return replace(self, plan=plan, unsettled=unsettled, long_pilots=pilots)

    def describe(self, sampling: Sampling, always: bool, unit: str) -> str:
        """The sentence on how long each replication ran and what was cut, if the user said."""
        plan, is_piloted = self.plan, sampling.warmup == "auto"
        if sampling.long_runs is not None and plan.until is not None:
            warmup = f"{number(rough(plan.warmup + plan.stagger))} {unit}".rstrip()
            sentence = (
                "Each run measured the steady state for "
                f"{time_span(number(plan.until - plan.warmup), unit)}, after a warm-up of about "
                f"{warmup}. A pilot run chose both."
            )
            if sampling.long_runs.stretch > 1:
                sentence += " Shorter runs had not settled, so the study began again with these."
            return sentence
        if plan.until is None and sampling.warmup is None and not always:
            return ""
        length = "ran to its own end"
        if plan.until is not None:
            length = f"ran for {plan.until:,g} {unit}" if unit else f"ran until time {plan.until:g}"
        if plan.warmup:
            warmup = f"{plan.warmup:,g} {unit}" if unit else f"{plan.warmup:g}"
            cut = f"a warm-up of {warmup}{', found by a pilot,' if is_piloted else ''} was cut"
        else:
            cut = f"nothing was cut{': a pilot found no warm-up' if is_piloted else ''}"
        return f"Each {length}, and {cut}."


def uncut_plan(seed: int, sampling: Sampling) -> Plan:
    """The plan before any warm-up is known."""
    plan = Plan(seed, sampling.until, 0.0, sampling.antithetic, sampling.engine)
    return replace(plan, controls=sampling.controls)


def make_plan(
    runner: Runner, scenarios: Scenarios, settings: Settings
) -> Generator[None, None, Planned]:
    """Run any pilots, a step at a time. `settings` have the study's seed."""
    estimands, sampling, seed = settings.estimands, settings.sampling, settings.execution.seed
    assert seed is not None
    plan = uncut_plan(seed, sampling)
    if sampling.long_runs is not None:
        pilots = yield from _long_pilots(runner, scenarios, settings)
        plan = long_plan(plan, list(pilots.values()), sampling.long_runs)
        planned = Planned(plan, long_pilots=pilots)
    elif sampling.warmup == "auto":
        planned = yield from _with_warmup(runner, scenarios, estimands, plan, sampling.period)
    elif sampling.period is not None and sampling.by_time is None:
        raise ValueError(
            f'period={sampling.period:g} tells warmup="auto" how to cut whole periods, and '
            "by_time how to fold the run. Give one of those too, or leave period out."
        )
    else:
        planned = Planned(replace(plan, warmup=sampling.warmup or 0.0))
    first = next(iter(_models(scenarios).values()))
    return replace(planned, plan=_with_named(planned.plan, estimands, sampling, first))


def _models(scenarios: Scenarios) -> dict[int, Source]:
    """Those that have a clock. If none has, the plain functions will say so."""
    sources = {index: scenarios[index].source for index in scenarios.accepted}
    return {index: each for index, each in sources.items() if not is_plain(each)} or sources


def _with_warmup(
    runner: Runner, scenarios: Scenarios, estimands: Estimands, plan: Plan, period: float | None
) -> Generator[None, None, Planned]:
    """The plan has the longest of the scenarios' warm-ups."""
    if plan.until is None:
        raise ValueError('warmup="auto" needs until, the length of a replication. Give it too.')
    for index, source in _models(scenarios).items():
        if scenarios.arrangement.skips and not is_plain(source):
            with scenarios.skipping(index):
                screen(source, index, scenarios.refused, is_steady=False)
            yield
        if scenarios.verification and index not in scenarios.refused and not is_plain(source):
            scenarios.verification.before_pilot(index, source, plan)
            yield
    sources = list((models := _models(scenarios)).values())
    pilots = yield from warmup_pilots(runner, sources, plan, estimands.outputs, period)
    cut = max(each.cut for each in pilots)
    # A study that was stored before cuts had a margin keeps its own, so that it continues.
    without_margin = replace(plan, warmup=cut, seed=scenarios.seed_of(0, plan.seed))
    if not (any(x.ends_early for x in pilots) or runner.has_stored(sources[0], without_margin)):
        cut = with_margin(cut, plan.until)
    plan, too_short = sliced(plan, cut, common_period(x for each in pilots for x in each.periods))
    unsettled = {index: too_short or x.unsettled for index, x in zip(models, pilots, strict=True)}
    on_cycles = [each.on_cycle for each in pilots if each.on_cycle]
    return Planned(plan, unsettled, warnings=on_cycles[:1], is_too_short=bool(too_short))


def _long_pilots(
    runner: Runner, scenarios: Scenarios, settings: Settings
) -> Generator[None, None, dict[int, LongPilot]]:
    pilots = {id(each.source): each.pilot for each in scenarios if each.pilot}
    sources = {id(each.source): each.source for each in scenarios if not each.pilot}
    run = functools.partial(long_pilot, for_pilot(settings))
    results = runner.map_in_steps(run, sources.values())
    for index, each in enumerate(scenarios):
        if id(each.source) not in pilots:
            with scenarios.naming(index):
                (pilot,) = yield from take(results, 1)
                if settings.execution.is_out_of_time:
                    raise OutOfTime
                if not pilot.outcome.converged:
                    raise ValueError(
                        f"The pilot run of {each.source!r} could not choose a run length. "
                        + worded(pilot.outcome.reason, time_unit_of(each.source))
                    )
            pilots[id(each.source)] = pilot
    return {index: pilots[id(each.source)] for index, each in enumerate(scenarios)}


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
