"""Cutting and averaging runs that are already over: by time, by periods and at their start."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from desim import _checks
from desim._estimate import Floats
from desim.estimators.transient import observations_to_cut
from desim.estimators.warmup_bias import EDGES, HARMFUL_SHARE, find_transient
from desim.reporting.numbers import number
from desim.tables.selection import Run


def run_length(run: Run) -> float:
    return len(run.values) if run.times is None else float(run.times[-1] - run.times[0])


def level_averages(run: Run, count: int) -> Floats:
    """A level's averages over `count` equal intervals of time."""
    assert run.times is not None
    if run.values.min() == run.values.max():
        return np.full(count, run.values[0])
    clock, centre = run.times - run.times[0], run.values.mean()
    area = np.append(0.0, np.cumsum((run.values - centre) * np.diff(clock)))
    at_edges = np.interp(np.linspace(0, clock[-1], count + 1), clock, area)
    return centre + np.diff(at_edges) * (count / clock[-1])


def levels_after(
    runs: Sequence[Run], warmup: float | str | None
) -> tuple[Sequence[Run], float, tuple[str, ...]]:
    """Cut each level at the time `warmup` on its own clock, or at the time that MSER-5 picks."""
    if not warmup:
        return runs, 0.0, ()
    clocks = [run.times for run in runs if run.times is not None]
    notes: tuple[str, ...] = ()
    start, end = max(each[0] for each in clocks), min(each[-1] for each in clocks)
    if isinstance(warmup, str):
        if start >= end:
            raise ValueError("The replications share no span of time. Give warmup as a time.")
        count = 500
        slices = [level_averages(_between(run, start, end), count) for run in runs]
        cut, notes = observations_to_cut("mser", slices)
        if not cut:
            return runs, 0.0, ()
        warmup = float(start + (end - start) * cut / count)
    if warmup >= end:
        raise ValueError(f"warmup must be before the data end at time {end:g}, got {warmup:g}.")
    return [_between(run, warmup, math.inf) for run in runs], warmup, notes


def _between(run: Run, start: float, end: float) -> Run:
    assert run.times is not None
    first = max(int(np.searchsorted(run.times, start, side="right")) - 1, 0)
    last = min(int(np.searchsorted(run.times, end)), len(run.values))
    times = run.times[first : last + 1].clip(start, end)
    return replace(run, values=run.values[first:last], times=times)


def whole_periods(run: Run, period: float, warmup: float) -> Run:
    """The run from `warmup` on, as far as it fills whole periods."""
    if run.times is None:
        size, start = _checks.whole("Without time, period", period), _checks.whole("warmup", warmup)
        count = (len(run.values) - start) // size
        whole = replace(run, values=run.values[start : start + count * size])
    else:
        begin = max(warmup, float(run.times[0])) if warmup else float(run.times[0])
        count = int((run.times[-1] - begin) / period + 1e-9)
        whole = _between(run, begin, begin + count * period)
    if count < 1:
        raise ValueError(
            f"period must fit into each run, got {period:g} for a run of length "
            f"{run_length(run):g}. Give it as a count of values, or in the units of time."
        )
    return whole


def period_means(run: Run, period: float) -> Floats:
    count = round(run_length(run) / period)
    if run.times is not None:
        return level_averages(run, count)
    return run.values.reshape(count, -1, *run.values.shape[1:]).mean(axis=1)


def on_warmup(runs: Sequence[Run], cut: float, half_width: float) -> list[str]:
    """The warning that replications begin with a transient, of which `cut` is cut too little."""
    length, timed = min(map(run_length, runs)), runs[0].times is not None
    edges = np.array(EDGES) * length
    edges = np.unique(edges if timed else np.ceil(edges))
    if len(edges) < 3:
        return []
    totals = np.diff([_totals_to(run, np.append(0, edges)) for run in runs])
    weights = np.tile(np.diff(edges, prepend=0), (len(runs), 1))
    found = find_transient(totals, weights, edges, min(cut, length / 2))
    bias = found.bias * length / float(np.mean([run_length(run) for run in runs]))
    if not abs(bias) > HARMFUL_SHARE * half_width > 0:
        return []
    remedy = "Cut more of it" if cut else 'Cut it, as with warmup="mser" (--warmup mser)'
    remedy = "Run them for longer" if found.trend or cut >= length / 4 else remedy
    return [
        f"The replications begin with a warm-up, which makes the mean about {number(abs(bias), 2)} "
        f"{'higher' if bias > 0 else 'lower'} than in the long run. {remedy}. If you want the mean "
        "over whole replications, their start included, give warmup=0."
    ]


def _totals_to(run: Run, positions: Floats) -> Floats:
    """The sum of a run's values, or the area under its level, up to each position."""
    if run.times is None:
        return np.append(0.0, run.values.cumsum())[positions.astype(int)]
    areas = np.append(0.0, np.cumsum(run.values * np.diff(run.times)))
    return np.interp(positions, run.times - run.times[0], areas)
