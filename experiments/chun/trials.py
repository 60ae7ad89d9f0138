"""One trial of each of the paper's experiments: a fresh series, and every interval on it."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

import desim

from .processes import PROCESSES

CONFIDENCE = 0.9
SIZES = (512, 1024, 2048, 8192)
FACTORIAL_PROCESSES = range(1, 11)
MODELS = ("ar1", "ar2", "arma11")
RULES = {
    f"{name}.α{round(100 * level):02}": (selection, level)
    for name, selection in (("1st", "first"), ("min", "min"))
    for level in (0.3, 0.05, 0.01, 0.0)
}

SEQUENTIAL_BATCHES = 128
SEQUENTIAL_MOST_OBSERVATIONS = 2**20
# The largest lag-1 correlation of the batch means at which each sequential rule may stop.
SEQUENTIAL_RULES = {"fit passes": 1.0, "fit passes, r₁ ≤ 0.4": 0.4}


class Interval(NamedTuple):
    """`half_width` is NaN where the method gave no interval. `fits` counts the models fitted."""

    method: str
    n: int
    value: float
    half_width: float
    fits: int = 0


def fixed_size_trial(process: int, seed: int) -> list[Interval]:
    """Each size takes the start of one series, and all methods see the same data."""
    series = PROCESSES[process].sample(max(SIZES), seed)
    intervals = []
    for n in SIZES:
        variants = {
            "batch-means": {"method": "batch-means", "batches": 4},
            "bss": {"method": "bss"},
            "every size": {"method": "bss", "batch_sizes": range(1, n // 16 + 1)},
            "largest first": {"method": "bss", "selection": "last"},
        }
        for name, options in variants.items():
            intervals.append(_interval(name, _analyze(series[:n], **options)))
        if process in FACTORIAL_PROCESSES:
            intervals.extend(every_treatment(series[:n]))
    return intervals


def every_treatment(series: np.ndarray) -> Iterator[Interval]:
    """The 3 models × 8 rules. Rules only choose among the fits, so each model is fitted once."""
    for model in MODELS:
        survey = _analyze(series, method="bss", order=model, selection="min", level=0)
        for rule, (selection, level) in RULES.items():
            half_width = _half_width(survey.details["tried"], selection, level)
            yield Interval(f"{model} {rule}", len(series), survey.value, half_width)


def _half_width(tried: Sequence[Mapping[str, Any]], selection: str, level: float) -> float:
    passed = [each for each in tried if not each["failure"] and each["p_value"] >= level]
    if not passed:
        return math.nan
    chosen = passed[0] if selection == "first" else min(passed, key=lambda each: each["ljung_box"])
    return stdtrit(chosen["df"], (1 + CONFIDENCE) / 2) * math.sqrt(chosen["variance"])


def sequential_trial(process: int, seed: int) -> list[Interval]:
    """The paper's sketch: keep the number of batches, and double the run until a rule is met."""
    stopped: dict[str, Interval] = {}
    n, series = min(SIZES), np.empty(0)
    while len(stopped) < len(SEQUENTIAL_RULES) and n <= SEQUENTIAL_MOST_OBSERVATIONS:
        if len(series) < n:
            # The same seed gives the same start, so this continues the run.
            series = PROCESSES[process].sample(max(2 * n, max(SIZES)), seed)
        estimate = _analyze(series[:n], method="bss", batch_sizes=[n // SEQUENTIAL_BATCHES])
        means = series[:n].reshape(SEQUENTIAL_BATCHES, -1).mean(axis=1) - estimate.value
        correlation = (means[1:] @ means[:-1]) / (means @ means)
        for rule, largest in SEQUENTIAL_RULES.items():
            if math.isfinite(estimate.half_width) and correlation <= largest:
                stopped.setdefault(rule, _interval(rule, estimate))
        n *= 2
    return [
        stopped.get(rule, Interval(rule, n // 2, math.nan, math.nan)) for rule in SEQUENTIAL_RULES
    ]


def _analyze(series: np.ndarray, **options: Any) -> desim.Estimate:
    with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
        return desim.analyze(series, confidence=CONFIDENCE, **options)


def _interval(name: str, estimate: desim.Estimate) -> Interval:
    half_width = estimate.half_width if math.isfinite(estimate.half_width) else math.nan
    fits = len(estimate.details.get("tried", ()))
    return Interval(name, estimate.n, estimate.value, half_width, fits)
