"""Finding the warm-up of replications from a pilot, for warmup="auto"."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from desim._estimate import Floats
from desim._outputs import Output, parts_named, watched_names
from desim.estimators.long_run.hidden_cycle import cycle_warning, cycles_in_runs
from desim.estimators.t_interval import student
from desim.estimators.transient import mser_point
from desim.estimators.warmup_bias import EDGES
from desim.sources.base import Foreseeing, Plan, Source, derive_seed
from desim.sources.failures import pointing_to_trace
from desim.sources.replicating import slice_run
from desim.sources.slots import common_period

PILOT_RUNS = 20
SLICES = 100
LEAST_PERIODS = 4
# As a share of the mean. A model that moves in ticks has a cycle, but one that does no harm.
LEAST_BIAS_OF_A_CYCLE = 0.005


@dataclass(frozen=True)
class Pilot:
    """`cut` is twice the MSER point of the pilot's mean curve, and at most half the run."""

    cut: float
    periods: Collection[float]
    unsettled: str = ""
    ends_early: bool = False
    on_cycle: str = ""


@dataclass(frozen=True)
class Piloted:
    """`plan` has the longest of the sources' warm-ups. `unsettled` has a reason or "" for each."""

    plan: Plan
    unsettled: Sequence[str] = ()
    warnings: Sequence[str] = ()
    is_too_short: bool = False


def piloted(
    sources: Sequence[Source],
    plan: Plan,
    outputs: tuple[Output, ...] | None,
    period: float | None,
    is_stored: Callable[[Plan], bool],
) -> Piloted:
    pilots = []
    for source in sources:
        with pointing_to_trace(source, Plan(derive_seed(plan.seed, "pilot"), plan.until)):
            pilots.append(_run_pilot(source, plan, outputs, period))
    period = common_period(each for pilot in pilots for each in pilot.periods)
    cut = max(each.cut for each in pilots)
    # A study that was stored before cuts had a margin keeps its own, so that it continues.
    if not (any(each.ends_early for each in pilots) or is_stored(replace(plan, warmup=cut))):
        cut = _with_margin(cut, plan.until or 0.0)
    plan, too_short = sliced(plan, cut, period)
    on_cycles = [each.on_cycle for each in pilots if each.on_cycle]
    reasons = [too_short or each.unsettled for each in pilots]
    return Piloted(plan, reasons, on_cycles[:1], bool(too_short))


def _run_pilot(
    source: Source, plan: Plan, outputs: tuple[Output, ...] | None, period: float | None
) -> Pilot:
    """The pilot has its own random numbers, so that its choice cannot bias the study."""
    if plan.until is None:
        raise ValueError('warmup="auto" needs until, the length of a replication. Give it too.')
    source.prepare(replace(plan, warmup=plan.until / 2))
    pilot = Plan(derive_seed(plan.seed, "pilot"), engine=plan.engine)
    run = source.start(pilot, ())
    while run.now < plan.until and not run.ended:
        run.advance(plan.until)
    periods = {*(run.periods if isinstance(run, Foreseeing) else ()), *filter(None, [period])}
    if periods:
        # MSER cannot tell a cycle from a transient. The study checks the cut by whole periods.
        return Pilot(0.0 if run.ended else plan.until / 20, periods, ends_early=run.ended)
    # An output such as "wait.p90" exists only in replications, and follows its tally.
    names = watched_names(outputs) or set()
    watch = {*names, *(part.of for name in names for part in parts_named(name))} or None
    until = plan.until

    def in_slices(count: int, watch: Collection[str] | None) -> dict[str, Floats]:
        edges = [until * (column + 1) / count for column in range(count)]
        runs = [slice_run(source, pilot, watch, index, edges) for index in range(PILOT_RUNS)]
        names, nothing = dict.fromkeys(x for run in runs for x in run), np.zeros((2, count))
        return {x: np.stack([run.get(x, nothing) for run in runs], axis=1) for x in names}

    cut, unsettled, on_cycle = 0, "", ""
    for name, (totals, weights) in in_slices(SLICES, watch).items():
        # Long slices would mistake a short cycle for another, so finer ones measure it.
        if not (on_cycle or run.ended) and _cycle_share(totals, weights):
            share = _cycle_share(*in_slices(7 * SLICES, [name])[name])
            harm = "biases the estimate, unless the part that is kept holds whole cycles"
            on_cycle = cycle_warning(name, share * until, "units of time", harm) if share else ""
        seen = np.flatnonzero(weights.sum(axis=0))
        if len(seen) < 10:
            continue
        curve = totals.sum(axis=0)[seen] / weights.sum(axis=0)[seen]
        own_cut = min(2 * int(seen[mser_point(curve)]), SLICES // 2)
        if _still_moves(totals[:, own_cut:], weights[:, own_cut:]):
            own_cut = SLICES // 2
            if _still_moves(totals[:, own_cut:], weights[:, own_cut:]):
                unsettled = unsettled or (
                    f"{name!r} has not settled by half of until={plan.until:g}, so the estimate "
                    "is not a steady-state one. Give a longer until."
                )
        cut = max(cut, own_cut)
    return Pilot(plan.until * cut / SLICES, (), unsettled, run.ended, on_cycle)


def _cycle_share(totals: Floats, weights: Floats) -> float | None:
    """A cycle's length as a share of the run, if the slices after the first fifth show one."""
    mean = totals.sum() / (weights.sum() or math.inf)
    totals, weights = (each[:, each.shape[1] // 5 :] for each in (totals, weights))
    least_swing = LEAST_BIAS_OF_A_CYCLE * abs(totals.sum()) / len(totals)
    cycles = cycles_in_runs(totals - mean * weights, least_swing)
    return cycles and 0.8 / cycles


def _with_margin(cut: float, until: float) -> float:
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
