"""Finding the warm-up of replications from a pilot, for warmup="auto"."""

import functools
import itertools
import math
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim._estimate import Floats
from desim._notices import Text, notice
from desim._outputs import Output, parts_named, watched_names
from desim.estimators.long_run.hidden_cycle import cycle_warning, cycles_in_runs
from desim.estimators.t_interval import student
from desim.estimators.transient import mser_point
from desim.estimators.warmup_bias import EDGES
from desim.execution.runner import Runner, take
from desim.sources.base import Plan, Source, derive_seed
from desim.sources.replicating import pilot_probe, pilot_slices

PILOT_RUNS = 20
SLICES = 100
LEAST_PERIODS = 4
# As a share of the mean. A model that moves in ticks has a cycle, but one that does no harm.
LEAST_BIAS_OF_A_CYCLE = 0.005
_HARM_OF_A_CYCLE = "biases the estimate, unless the part that is kept holds whole cycles"
_UNSETTLED = (
    "{subject!r} has not settled by half of until={until:g}, so the estimate is not a steady-state "
    "one. Give a longer until."
)

Runs = Iterator[list[dict[str, Floats]]]


@dataclass(frozen=True)
class WarmupPilot:
    """`cut` is twice the MSER point of the pilot's mean curve, and at most half the run."""

    cut: float
    periods: Collection[float]
    ends_early: bool
    unsettled: Text = ""
    on_cycle: Text = ""


def warmup_pilots(
    runner: Runner,
    sources: Sequence[Source],
    plan: Plan,
    outputs: tuple[Output, ...] | None,
    period: float | None,
) -> Generator[None, None, list[WarmupPilot]]:
    """They have their own random numbers, so that their choice cannot bias the study."""
    assert plan.until is not None
    until, own = plan.until, Plan(derive_seed(plan.seed, "pilot"), engine=plan.engine)
    for source in sources:
        source.prepare(replace(plan, warmup=until / 2))

    def in_slices(some: Iterable[Source], count: int, watch: Collection[str] | None) -> Runs:
        edges = [until * (column + 1) / count for column in range(count)]
        run = functools.partial(pilot_slices, own, watch, edges)
        return runner.map_in_steps(run, itertools.product(some, range(PILOT_RUNS)))

    probes = runner.map_in_steps(functools.partial(pilot_probe, own, until), sources)
    pilots = []
    for periods, ends_early in (yield from take(probes, len(sources))):
        periods = {*periods, *filter(None, [period])}
        # MSER cannot tell a cycle from a transient. The study checks the cut by whole periods.
        pilots.append(WarmupPilot(0.0 if ends_early else until / 20, periods, ends_early))
    # An output such as "wait.p90" exists only in replications, and follows its tally.
    names = watched_names(outputs) or set()
    watch = {*names, *(part.of for name in names for part in parts_named(name))} or None
    acyclic = {index: sources[index] for index, each in enumerate(pilots) if not each.periods}
    runs = in_slices(acyclic.values(), SLICES, watch)
    for index, source in acyclic.items():
        curves = yield from _stacked(runs, SLICES)
        on_cycle: Text = ""
        for name in () if pilots[index].ends_early else curves:
            # Long slices would mistake a short cycle for another, so finer ones measure it.
            if not on_cycle and _cycle_share(*curves[name]):
                finer = yield from _stacked(in_slices([source], 7 * SLICES, [name]), 7 * SLICES)
                if share := _cycle_share(*finer[name]):
                    on_cycle = cycle_warning(name, share * until, _HARM_OF_A_CYCLE, is_time=True)
        cut, unsettled = _cut(curves, until)
        pilots[index] = replace(pilots[index], cut=cut, unsettled=unsettled, on_cycle=on_cycle)
    return pilots


def _stacked(results: Runs, count: int) -> Generator[None, None, dict[str, Floats]]:
    """Each output's totals and weights in the next pilot's runs, by run and by slice."""
    runs = yield from take(results, PILOT_RUNS)
    names, nothing = dict.fromkeys(x for run in runs for x in run), np.zeros((2, count))
    return {x: np.stack([run.get(x, nothing) for run in runs], axis=1) for x in names}


def _cut(curves: Mapping[str, Floats], until: float) -> tuple[float, Text]:
    """The longest of the outputs' cuts, and why it is not enough, if it is not."""
    cut, reasons = 0, []
    for name, (totals, weights) in curves.items():
        seen = np.flatnonzero(weights.sum(axis=0))
        if len(seen) < 10:
            continue
        curve = totals.sum(axis=0)[seen] / weights.sum(axis=0)[seen]
        own_cut = min(2 * int(seen[mser_point(curve)]), SLICES // 2)
        if _still_moves(totals[:, own_cut:], weights[:, own_cut:]):
            own_cut = SLICES // 2
            if _still_moves(totals[:, own_cut:], weights[:, own_cut:]):
                reasons.append(notice(_UNSETTLED, name, until=until))
        cut = max(cut, own_cut)
    return until * cut / SLICES, reasons[0] if reasons else ""


def _cycle_share(totals: Floats, weights: Floats) -> float | None:
    """A cycle's length as a share of the run, if the slices after the first fifth show one."""
    mean = totals.sum() / (weights.sum() or math.inf)
    totals, weights = (each[:, each.shape[1] // 5 :] for each in (totals, weights))
    least_swing = LEAST_BIAS_OF_A_CYCLE * abs(totals.sum()) / len(totals)
    cycles = cycles_in_runs(totals - mean * weights, least_swing)
    return cycles and 0.8 / cycles


def with_margin(cut: float, until: float) -> float:
    """Twice the pilot's cut and a tenth of the run more, but at most half of it.

    MSER stops where the transient sinks into the pilot's noise, and a study's error is far
    smaller. Cutting too much only costs time, whereas cutting too little fails the study.
    """
    return min(2 * cut + until / 10, until / 2)


def sliced(plan: Plan, cut: float, period: float | None) -> tuple[Plan, str]:
    """The plan with this cut and the slices that check it, and why they cannot, if so."""
    assert plan.until is not None
    until, times = plan.until, [plan.until * each for each in EDGES]
    if period is None:
        # An edge right beside the cut would make a slice with nothing in it.
        edges = {each for each in times if abs(each - cut) > until / 512}
        return replace(plan, warmup=cut, edges=tuple(sorted({cut, *edges} - {0}))), ""
    count = int(until / period + 1e-9)
    start = until - count * period if until - count * period > 1e-9 * period else 0.0
    if count < 2:
        return plan, _too_few_periods(until, period)
    # What is kept is whole periods, and so is each slice but for an odd first one.
    cut_count = max(min(math.ceil((cut - start) / period - 1e-9), count // 2), 1)
    counts = {cut_count, *(max(round((each - start) / period), 1) for each in times[:-1])}
    whole = [start + each * period for each in sorted(counts) if each < count]
    plan = replace(plan, warmup=start + cut_count * period, edges=(*whole, until))
    return plan, _too_few_periods(until, period) if count < LEAST_PERIODS else ""


def _too_few_periods(until: float, period: float) -> str:
    return (
        f"until={until:g} holds too few of the model's periods of {period:g} to cut a warm-up "
        f"and check that it has settled. Give a longer until, such as until={8 * period:g}."
    )


def _still_moves(totals: Floats, weights: Floats) -> bool:
    """Whether the runs agree that the later half of these slices differs from the earlier."""
    middle = totals.shape[1] // 2
    mean = totals.sum() / (weights.sum() or math.inf)
    excess = totals - mean * weights
    rise = student(excess[:, middle:].sum(axis=1) - excess[:, :middle].sum(axis=1), 0.999)
    rounding = 1e-9 * float(np.abs(totals).sum(axis=1).max())
    return rise.low > rounding or rise.high < -rounding
