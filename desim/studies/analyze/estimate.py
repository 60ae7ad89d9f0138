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
from desim.estimators.limits import limits_seen, within
from desim.estimators.long_run.fixed import auto, auto_level, auto_periods
from desim.estimators.long_run.periods import LEAST_PERIODS
from desim.estimators.methods import Method
from desim.estimators.ratios import linearized
from desim.estimators.replications import assess_independent
from desim.estimators.t_interval import student
from desim.estimators.textbook_parts import look_correlated
from desim.estimators.transient import observations_to_cut
from desim.stopping.textbook import required_replications
from desim.studies.analyze.runs import (
    level_averages,
    levels_after,
    on_warmup,
    period_means,
    run_length,
    whole_periods,
)
from desim.tables.selection import Run, Sample

MOST_SLICES = 2**20
FEW_VALUES = 200
NO_WIDTH = "The interval has no width: the method finds no variation in these data, or only ties."
ON_REPLICATION_MEANS = ("auto", "iid")
# Their degrees of freedom grow with n, whereas a method with batches keeps its own.
ON_INDEPENDENT_VALUES = ("iid", "replication-deletion")
# An estimate from the means of periods gives these in periods, and not in the data's time.
TIME_DETAILS = ("time", "warmup_time")


@dataclass(frozen=True)
class Question:
    """What is to be estimated, and how. `options` belong to the method."""

    method: Method
    confidence: float
    precision: Precision | None
    warmup: float | str | None
    options: Mapping[str, Any]
    period: float | None = None


@dataclass(frozen=True)
class Answer:
    """`means` has each replication's mean, if the estimate rests on replications."""

    estimate: Estimate
    means: Floats | None = None


def answer(sample: Sample, output: Output, question: Question) -> Answer:
    """Estimate one output. The estimate's notes are the warnings on it."""
    name = question.method.name
    if not output.is_plain_mean and name != "auto":
        raise ValueError(
            f"Method {name!r} estimates means. For {output.label!r}, use method 'auto'."
        )
    if question.period is not None:
        found = _by_periods(sample, output, question, question.period)
    elif sample.replicated:
        found = _across_replications(sample.runs, output, question)
        notes = _on_warmup(sample.runs, found.estimate, question)
        found = replace(found, estimate=_noted(found.estimate, *notes))
    elif name == "replication-deletion" or (sample.summarized and name == "auto"):
        found = _one_value_each(sample.runs[0], output, question)
    else:
        found = Answer(_along_one_run(sample.runs[0], output, question))
    estimate = found.estimate
    if name == "auto":
        values = [run.values for run in sample.runs]
        least, most = min(map(np.min, values)), max(map(np.max, values))
        low, high = limits_seen(least, most, sum(map(len, values)))
        estimate = within(estimate, (low, math.inf if output.statistic == "std" else high))
    if estimate.half_width == 0 and not estimate.notes:
        estimate = _noted(estimate, NO_WIDTH)
    return replace(found, estimate=_with_needed(estimate, question.precision))


def _by_periods(sample: Sample, output: Output, question: Question, period: float) -> Answer:
    """Estimate from each run's whole periods, after any warm-up that the user gave."""
    timed, warmup = sample.runs[0].times is not None, question.warmup
    if sample.summarized or question.method.name == "regenerative":
        raise ValueError(
            f"period={period:g} needs values in the order of time, and a method that batches them. "
            "Leave it out."
        )
    given = None if isinstance(warmup, str) else warmup
    runs = [whole_periods(run, period, given or 0) for run in sample.runs]
    means = [Run(period_means(run, period)) for run in runs]
    plain = replace(question, period=None, warmup=warmup if given is None else 0)
    if output.statistic != "mean" and not sample.replicated:
        estimate = _along_one_run(runs[0], output, replace(plain, warmup=None) if given else plain)
        cut = estimate.details.get("warmup_time", estimate.warmup)
        if len(means[0].values) < LEAST_PERIODS:
            estimate = _noted(estimate, f"The data hold fewer than {LEAST_PERIODS} whole periods.")
        found = Answer(estimate)
    else:
        if sample.replicated or question.method.name != "auto":
            found = answer(replace(sample, runs=means), output, replace(plain, precision=None))
        else:
            values, level = runs[0].values, question.confidence
            found = Answer(auto_periods(means[0].values, values, level, cuts=warmup != 0))
        start = 0.0 if runs[0].times is None else float(runs[0].times[0])
        cut = found.estimate.warmup * period
        cut += (start if cut or given else 0.0) if timed else given or 0
    estimate, rows = found.estimate, len(sample.runs[0].values)
    details = {k: v for k, v in estimate.details.items() if k not in TIME_DETAILS}
    details["period"] = period
    if sample.replicated:
        return replace(found, estimate=replace(estimate, warmup=cut, details=details))
    if timed:
        details["warmup_time"] = cut
        cut = int(np.searchsorted(sample.runs[0].times, cut))  # type: ignore[arg-type]
    return Answer(replace(estimate, n=rows, warmup=int(cut), details=details))


def _on_warmup(runs: Sequence[Run], estimate: Estimate, question: Question) -> list[str]:
    """The warning that replications begin with a transient that is not cut. 0 declines it."""
    if question.method.name != "auto" or question.warmup == 0:
        return []
    first = 0.0 if runs[0].times is None else float(runs[0].times[0])
    return on_warmup(runs, max(estimate.warmup - first, 0.0), estimate.half_width)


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
        runs, cut, notes = levels_after(runs, warmup)
        count = min(max(len(run.values) for run in runs), MOST_SLICES)
        series = [level_averages(run, count if method.name == "procrustes" else 1) for run in runs]
        warmup = 0
    else:
        series = [run.values for run in runs]
    if method.takes == "replications":
        estimate = method.apply(series, question.confidence, warmup=warmup, **question.options)
        dropped = int(estimate.warmup)
        means = np.array([each[dropped:].mean(axis=0) for each in series])
    else:
        dropped, on_cut = observations_to_cut(_as_count(warmup or 0), series)
        means = np.array([each[dropped:].mean() for each in series])
        values = means
        if output.pooled:
            weights = np.array([run_length(run) - dropped for run in runs])
            values = linearized(means * weights, weights)
        estimate = _noted(_of_means(values, output, question), *on_cut)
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
    cut, on_cut = observations_to_cut(_as_count(question.warmup or 0), [run.values])
    found = auto(run.values[cut:], question.confidence, output=output, cuts=question.warmup != 0)
    notes = list(found.notes)
    if notes and rows < FEW_VALUES:
        notes[-1] += " If each value comes from its own replication, use method 'iid'."
    return replace(found, n=rows, warmup=found.warmup + cut, notes=(*on_cut, *notes))


def _along_one_level(whole: Run, output: Output, question: Question) -> Estimate:
    name, rows = question.method.name, len(whole.values)
    if name == "regenerative":
        raise ValueError("Method 'regenerative' takes observations, not a level. Leave time out.")
    (run,), cut, notes = levels_after([whole], question.warmup)
    assert run.times is not None
    if name == "auto":
        values, cuts = np.append(run.values, run.values[-1]), question.warmup != 0
        found = auto_level(run.times, values, question.confidence, output=output, cuts=cuts)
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
