"""One estimate from runs that are already over: the method that suits their shape."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from desim import _checks
from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim._precision import Precision
from desim.estimators.assessment import round_count
from desim.estimators.long_run.fixed import auto, auto_level
from desim.estimators.methods import Method
from desim.estimators.replications import assess_independent
from desim.estimators.t_interval import student
from desim.estimators.textbook_parts import look_correlated
from desim.estimators.transient import observations_to_cut
from desim.stopping.textbook import required_replications
from desim.tables.selection import Run, Sample

MOST_SLICES = 2**20
FEW_VALUES = 200
NO_WIDTH = "The interval has no width: the method finds no variation in these data, or only ties."
ON_REPLICATION_MEANS = ("auto", "iid")
# Their degrees of freedom grow with n, whereas a method with batches keeps its own.
ON_INDEPENDENT_VALUES = ("iid", "replication-deletion")


@dataclass(frozen=True)
class Question:
    """What is to be estimated, and how. `options` belong to the method."""

    method: Method
    confidence: float
    precision: Precision | None
    warmup: float | str | None
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Answer:
    """`means` has each replication's mean, if the estimate rests on replications."""

    estimate: Estimate
    means: Floats | None = None


def answer(sample: Sample, output: Output, question: Question) -> Answer:
    """Estimate one output. The estimate's notes are the warnings on it."""
    name = question.method.name
    if output.statistic != "mean" and name != "auto":
        raise ValueError(
            f"Method {name!r} estimates means. For {output.label!r}, use method 'auto'."
        )
    if sample.replicated:
        found = _across_replications(sample.runs, output, question)
    elif name == "replication-deletion" or (sample.summarized and name == "auto"):
        found = _one_value_each(sample.runs[0], output, question)
    else:
        found = Answer(_along_one_run(sample.runs[0], output, question))
    estimate = found.estimate
    if estimate.half_width == 0 and not estimate.notes:
        estimate = _noted(estimate, NO_WIDTH)
    return replace(found, estimate=_with_needed(estimate, question.precision))


def _one_value_each(run: Run, output: Output, question: Question) -> Answer:
    if run.times is not None or question.warmup:
        raise ValueError(
            "Each value here stands for one replication, so there is no warm-up or time to go by. "
            "For several rows a replication, give by (--by)."
        )
    return Answer(_of_means(run.values, output, question), run.values)


def _across_replications(runs: Sequence[Run], output: Output, question: Question) -> Answer:
    method, warmup = question.method, question.warmup
    if len(runs) < 2:
        raise ValueError(
            "An interval across replications needs at least 2, and the data have 1. For one long "
            "run, leave by (--by) out."
        )
    if method.takes == "series" and method.name not in ON_REPLICATION_MEANS:
        raise ValueError(
            f"Method {method.name!r} is for one long run, and the data have {len(runs):,} "
            "replications. Use 'auto', 'iid', 'replication-deletion' or 'procrustes', or give one "
            "replication alone."
        )
    if method.name != "procrustes" and any(run.values.ndim > 1 for run in runs):
        raise ValueError(
            f"Method {method.name!r} takes one series for each replication, got shape "
            f"{runs[0].values.shape}. Only 'procrustes' takes several outputs."
        )
    timed, notes = runs[0].times is not None, tuple[str, ...]()
    if timed:
        if warmup is None and method.name == "replication-deletion":
            warmup = "mser"
        runs, cut, notes = _levels_after(runs, warmup)
        count = min(max(len(run.values) for run in runs), MOST_SLICES)
        series, warmup = (
            [level_averages(run, count if method.name == "procrustes" else 1) for run in runs],
            0,
        )
    else:
        series = [run.values for run in runs]
    if method.takes == "replications":
        estimate = method.apply(series, question.confidence, warmup=warmup, **question.options)
        dropped = int(estimate.warmup)
        means = np.array([each[dropped:].mean(axis=0) for each in series])
    else:
        dropped, on_warmup = observations_to_cut(_as_count(warmup or 0), series)
        means = np.array([each[dropped:].mean() for each in series])
        estimate = _noted(_of_means(means, output, question), *on_warmup)
    estimate = _noted(replace(estimate, warmup=cut if timed else dropped), *notes)
    return Answer(estimate, means if means.ndim == 1 else None)


def _of_means(means: Floats, output: Output, question: Question) -> Estimate:
    _require_two(len(means))
    if question.method.name != "auto":
        return replace(student(means, question.confidence), method=question.method.name)
    found = assess_independent(means, question.confidence, output)
    estimate = replace(
        found.estimate, details={**found.estimate.details, "reliable": found.growth <= 1}
    )
    if found.growth > 1:
        return _noted(
            estimate,
            f"With {len(means):,} replications, the interval {found.shortcoming}. About "
            f"{round_count(math.ceil(len(means) * found.growth)):,} would settle it.",
        )
    return estimate


def _along_one_run(run: Run, output: Output, question: Question) -> Estimate:
    method, rows = question.method, len(run.values)
    if method.takes == "replications":
        raise ValueError(
            f"Method {method.name!r} needs several replications. Give by (--by), or a series for "
            "each replication."
        )
    _require_two(rows)
    if run.times is not None:
        return _along_one_level(run, output, question)
    if method.name != "auto":
        return _by_textbook(run.values, question.warmup, question)
    cut, on_warmup = observations_to_cut(_as_count(question.warmup or 0), [run.values])
    found = auto(run.values[cut:], question.confidence, output=output)
    notes = list(found.notes)
    if notes and rows < FEW_VALUES:
        notes[-1] += " If each value comes from its own replication, use method 'iid'."
    return replace(found, n=rows, warmup=found.warmup + cut, notes=(*on_warmup, *notes))


def _along_one_level(whole: Run, output: Output, question: Question) -> Estimate:
    name, rows = question.method.name, len(whole.values)
    if name == "regenerative":
        raise ValueError("Method 'regenerative' takes observations, not a level. Leave time out.")
    (run,), cut, notes = _levels_after([whole], question.warmup)
    assert run.times is not None
    if name == "auto":
        found = auto_level(
            run.times, np.append(run.values, run.values[-1]), question.confidence, output=output
        )
        if more := found.details["warmup_time"]:
            cut = float(run.times[0] + more)
    else:
        slices = level_averages(run, min(max(len(run.values), 2), MOST_SLICES))
        found = _by_textbook(slices, None, question)
        found = replace(found, details={**found.details, "slices": len(slices)})
    found, warmup = _noted(found, *notes), found.warmup + rows - len(run.values)
    return replace(found, n=rows, warmup=warmup, details={**found.details, "warmup_time": cut})


def _by_textbook(values: Floats, warmup: float | str | None, question: Question) -> Estimate:
    estimate = question.method.apply(values, question.confidence, warmup=warmup, **question.options)
    if question.method.name == "iid" and look_correlated(values[int(estimate.warmup) :]):
        return _noted(
            estimate,
            "Neighbouring values are correlated or sorted, and method 'iid' takes them to be "
            "independent, so the interval may be far too narrow. Method 'auto' allows for that.",
        )
    return estimate


def _require_two(count: int) -> None:
    if count < 2:
        raise ValueError(f"An interval needs at least 2 values, and the data have {count}.")


def _as_count(warmup: float | str) -> int | str:
    return warmup if isinstance(warmup, str) else _checks.whole("warmup", warmup)


def _noted(estimate: Estimate, *notes: str) -> Estimate:
    return replace(estimate, notes=(*estimate.notes, *notes))


def _with_needed(estimate: Estimate, precision: Precision | None) -> Estimate:
    """Add about how large n must be for the precision, or None if that cannot be told."""
    if precision is None:
        return estimate
    shortfall, for_trust = precision.shortfall(estimate), estimate.details.get("needed", estimate.n)
    if for_trust is None or not shortfall < 1e6:
        needed: int | None = None
    elif estimate.method in ON_INDEPENDENT_VALUES:
        needed = required_replications(estimate, precision)
    else:
        needed = max(for_trust, math.ceil(estimate.n * shortfall**2))
    return replace(estimate, details={**estimate.details, "needed": needed})


def level_averages(run: Run, count: int) -> Floats:
    """A level's averages over `count` equal intervals of time."""
    assert run.times is not None
    if run.values.min() == run.values.max():
        return np.full(count, run.values[0])
    clock, centre = run.times - run.times[0], run.values.mean()
    area = np.append(0.0, np.cumsum((run.values - centre) * np.diff(clock)))
    at_edges = np.interp(np.linspace(0, clock[-1], count + 1), clock, area)
    return centre + np.diff(at_edges) * (count / clock[-1])


def _levels_after(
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
