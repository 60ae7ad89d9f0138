"""The queue and the confidence level that run through Lee's paper."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from common import Experiment
from scipy.signal import lfilter

import desim

K = TypeVar("K")
T = TypeVar("T")

CONFIDENCE = 0.9
MEAN_SERVICE = 0.9
STEADY_WAIT = MEAN_SERVICE**2 / (1 - MEAN_SERVICE)


def queue(customers: int | None = None) -> Any:
    return desim.models.mm1(arrival_rate=1, service_rate=1 / MEAN_SERVICE, customers=customers)


def exact_average_waits(customers: int) -> np.ndarray:
    """d(m) for m = 1 to `customers`, from the number of customers whom each arrival finds.

    Between two arrivals, each next event is a departure with the same chance, until none is left.
    """
    departure = 1 / (1 + MEAN_SERVICE)
    found, waits = np.ones(1), []
    for _ in range(customers):
        waits.append(MEAN_SERVICE * found @ np.arange(len(found)))
        busy = lfilter([1 - departure], [1, -departure], found[::-1])[::-1]
        found = np.append(1 - busy.sum(), busy)
    return np.cumsum(waits) / np.arange(1, customers + 1)


def repeat(
    run: Experiment, trials: int, trial: Callable[[K, int], T], cells: Mapping[K, str]
) -> dict[K, list[T]]:
    """Call `trial(cell, seed)` so many times for each cell. Cells of one name share their seeds."""

    def quietly(work: tuple[K, int]) -> T:
        # The trials measure how often intervals fail, so warnings of that are expected.
        with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
            return trial(*work)

    # One call for all cells, since each starts new workers.
    work = [(cell, run.seed_for(name, i)) for i in range(trials) for cell, name in cells.items()]
    found = run.map(quietly, work)
    return {cell: found[place :: len(cells)] for place, cell in enumerate(cells)}


def holds(estimate: desim.Estimate, truth: float) -> bool:
    return estimate.low <= truth <= estimate.high


def share(hits: Sequence[bool]) -> list[float]:
    """A share and its standard error."""
    value = float(np.mean(hits))
    return [round(value, 3), round(math.sqrt(value * (1 - value) / len(hits)), 3)]
