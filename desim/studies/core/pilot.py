"""Finding the warm-up of replications from a pilot, for warmup="auto"."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from desim._estimate import Floats
from desim._outputs import Output
from desim.estimators.t_interval import student
from desim.estimators.transient import mser_point
from desim.sources.base import Plan, Run, Source, derive_seed

PILOT_RUNS = 20
SLICES = 100


def pilot_warmup(
    source: Source, plan: Plan, outputs: tuple[Output, ...] | None
) -> tuple[float, list[str]]:
    """Twice the MSER point of the pilot's mean curve, at most half the run, and any warnings.

    The pilot has its own random numbers, so the cut cannot bias the study; cutting too much
    only costs time. MSER stops where the transient sinks into the pilot's noise, and doubling
    leaves a remainder that is small beside a study's far smaller error too.
    """
    if plan.until is None:
        raise ValueError('warmup="auto" needs until, the length of a replication. Give it too.')
    source.prepare(replace(plan, warmup=plan.until / 2))
    pilot = Plan(derive_seed(plan.seed, "pilot"), engine=plan.engine)
    # An output such as "wait.p90" exists only in replications, and follows its tally.
    names = [each.name for each in outputs or ()]
    watch = {*names, *(name.rpartition(".")[0] for name in names)} or None
    runs = [_slices(source, pilot, watch, index, plan.until) for index in range(PILOT_RUNS)]
    cut, warnings = 0, []
    for name in dict.fromkeys(name for run in runs for name in run):
        totals, weights = np.stack([run[name] for run in runs], axis=1)
        seen = np.flatnonzero(weights.sum(axis=0))
        if len(seen) < 10:
            continue
        curve = totals.sum(axis=0)[seen] / weights.sum(axis=0)[seen]
        own_cut = min(2 * int(seen[mser_point(curve)]), SLICES // 2)
        if _still_moves(totals[:, own_cut:], weights[:, own_cut:]):
            own_cut = SLICES // 2
            if _still_moves(totals[:, own_cut:], weights[:, own_cut:]):
                warnings.append(
                    f"{name!r} has not settled by half of until={plan.until:g}, so the estimate "
                    "is not a steady-state one. Give a longer until."
                )
        cut = max(cut, own_cut)
    return plan.until * cut / SLICES, warnings


def _slices(
    source: Source, plan: Plan, watch: Collection[str] | None, index: int, until: float
) -> dict[str, Floats]:
    """For each output, its total and its weight in each slice of one run."""
    run: Run = source.start(plan, watch, index)
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros((2, SLICES)))
    levels: dict[str, float] = {}
    for column in range(SLICES):
        end = until * (column + 1) / SLICES
        while run.now < end and not run.ended:
            start, fresh = run.now, run.advance(end)
            for name in {*fresh, *levels}:
                records = fresh.get(name)
                values = records.values if records else np.empty(0)
                if run.kinds[name] == "tally":
                    sums[name][:, column] += values.sum(), len(values)
                    continue
                total, levels[name], before = values.sum(), 0.0, levels.get(name, 0.0)
                if run.kinds[name] == "level":
                    times = records.times if records else None
                    bounds = np.concatenate(([start], [] if times is None else times, [run.now]))
                    values = np.concatenate(([before], values))
                    total, levels[name] = np.diff(bounds) @ values, values[-1]
                sums[name][:, column] += total, run.now - start
    return sums


def _still_moves(totals: Floats, weights: Floats) -> bool:
    """Whether the runs agree that the later half of these slices differs from the earlier."""
    middle = totals.shape[1] // 2
    mean = totals.sum() / (weights.sum() or math.inf)
    excess = totals - mean * weights
    rise = student(excess[:, middle:].sum(axis=1) - excess[:, :middle].sum(axis=1), 0.999)
    rounding = 1e-9 * float(np.abs(totals).sum(axis=1).max())
    return rise.low > rounding or rise.high < -rounding
