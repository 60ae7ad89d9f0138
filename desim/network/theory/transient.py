"""An output's expected value in one replication, where theory gives it exactly."""

import numpy as np

from desim._outputs import Output
from desim.network.blueprint import EXIT, Blueprint, Probe
from desim.network.theory import families
from desim.sources.base import Plan

_MOST_CUSTOMERS = 1_000_000
_MOST_CUSTOMERS_AFTER_BACKLOG = 5000


def replication_value(
    blueprint: Blueprint, probe: Probe, asked: Output, plan: Plan
) -> float | None:
    """The expected average wait of the first m customers of one FIFO server."""
    if plan.until is not None or plan.warmup or asked.statistic != "mean":
        return None
    station, gaps = blueprint.stations[0], blueprint.steady_gaps(0)
    if [list(route) for route in blueprint.routes] != [[EXIT]] or gaps is None:
        return None
    if (station.servers, station.capacity, station.discipline) != (1, None, "fifo"):
        return None
    if probe.measure != "wait" or blueprint.stop is None:
        return None
    # The station's wait is recorded as service starts, and the others as it ends. Only a stop
    # counted at the same point leaves the output with exactly m observations.
    (counted, count), at_start = blueprint.stop, Probe(0, "wait")
    if counted.measure == "loss" or (counted == at_start) != (probe == at_start):
        return None
    shapes = families.gamma_shape(gaps), families.gamma_shape(station.service)
    if shapes[0] is None or shapes[1] is None or count > _MOST_CUSTOMERS:
        return None
    if station.initial <= 1:
        return _from_empty(count, gaps.mean, shapes[0], station.service.mean, shapes[1])
    if shapes == (1, 1) and count <= _MOST_CUSTOMERS_AFTER_BACKLOG:
        return _after_backlog(count, station.initial, gaps.mean, station.service.mean)
    return None


def _from_empty(count: int, gap: float, gap_shape: float, work: float, work_shape: float) -> float:
    """Spitzer's identity: customer n waits Σ_{k<n} E[max(U_k, 0)] / k on average.

    U_k is k service times less k gaps. Both sums are gamma, so the mean of its positive part is
    a difference of two incomplete beta functions.
    """
    from scipy.special import betainc

    k = np.arange(1, count)
    split = 1 / (1 + (gap / gap_shape) / (work / work_shape))
    rises = work * betainc(k * gap_shape, k * work_shape + 1, split)
    rises -= gap * betainc(k * gap_shape + 1, k * work_shape, split)
    return float(rises @ (count - k)) / count


def _after_backlog(count: int, initial: int, gap: float, work: float) -> float:
    """M/M/1: track the distribution of the number that each arrival finds and must wait for."""
    from scipy.signal import lfilter

    initial = min(initial, count)
    served_first = gap / (gap + work)
    found = initial * (initial - 1) / 2
    # The probabilities that the last arrival left n, n - 1, ..., 1 present.
    pmf = np.zeros(initial)
    pmf[0] = 1.0
    for present in range(initial, count):
        pmf = lfilter([1 - served_first], [1, -served_first], pmf)
        found += float(pmf @ np.arange(present, 0, -1))
        pmf = np.append(pmf, 1 - pmf.sum())
    return work * found / count
