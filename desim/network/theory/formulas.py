"""The steady state of one station."""

import math
from dataclasses import dataclass

import numpy as np

from desim.modeling.randomness.distributions import Distribution
from desim.network.station import Station
from desim.network.theory import families

# Sums over more states than this are not worth the wait.
_MOST_STATES = 1_000_000


@dataclass(frozen=True)
class Solution:
    """`rate` counts the customers admitted. What theory does not give is None.

    `tail` = (p, r) says that P(wait > x) = p exp(-r x).
    """

    rate: float
    wait: float | None = None
    wait_variance: float | None = None
    tail: tuple[float, float] | None = None
    loss: float = 0.0


def many_servers(rate: float, station: Station) -> Solution:
    """M/M/c, by Erlang's C formula: P(wait > x) = C exp(-(c μ - λ) x) under FIFO."""
    servers, offered = int(station.servers), rate * station.service.mean
    blocked = _erlang_b(servers, offered)
    delayed = blocked / (1 - offered / servers * (1 - blocked))
    return _exponential_tail(rate, delayed, servers / station.service.mean - rate, station)


def _erlang_b(servers: int, offered: float) -> float:
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
        if not blocked:
            break
    return blocked


def _exponential_tail(rate: float, delayed: float, decay: float, station: Station) -> Solution:
    if station.discipline != "fifo":
        return Solution(rate, delayed / decay)
    return Solution(rate, delayed / decay, delayed * (2 - delayed) / decay**2, (delayed, decay))


def general_service(rate: float, station: Station) -> Solution:
    """M/G/1, by Pollaczek and Khinchine: E[W] = λ E[S²] / (2 (1 - ρ)).

    Under FIFO, E[W²] = 2 E[W]² + λ E[S³] / (3 (1 - ρ)). LIFO divides that by 1 - ρ, and random
    order by 1 - ρ / 2.
    """
    service = station.service
    if station.quantum or not math.isfinite(service.variance):
        return Solution(rate)
    load = rate * service.mean
    wait = rate * (service.variance + service.mean**2) / (2 * (1 - load))
    third = families.third_moment(service)
    if third is None:
        return Solution(rate, wait)
    square = 2 * wait**2 + rate * third / (3 * (1 - load))
    square /= {"lifo": 1 - load, "random": 1 - load / 2}.get(station.discipline, 1)
    return Solution(rate, wait, square - wait**2)


def limited_room(rate: float, station: Station) -> Solution | None:
    """M/M/c/K from its birth and death rates, and M/G/c/c, which has the same law."""
    capacity, mean = station.capacity or 0, families.mean_occupation(station)
    is_memoryless = families.is_exponential(station.service) and not station.overhead
    if not mean or capacity > _MOST_STATES or not (is_memoryless or station.servers >= capacity):
        return None
    present = np.arange(capacity + 1)
    busy = np.minimum(present, station.servers)
    logs = np.concatenate([[0.0], np.log(rate * mean / busy[1:]).cumsum()])
    pmf = np.exp(logs - logs.max())
    pmf /= pmf.sum()
    admitted = float(pmf @ busy) / mean
    return Solution(admitted, float(pmf @ (present - busy)) / admitted, loss=float(pmf[-1]))


def general_arrivals(gaps: Distribution, station: Station) -> Solution:
    """G/M/1, and Erlang service with gamma gaps."""
    rate, phases = 1 / gaps.mean, families.gamma_shape(station.service)
    transform, shape = families.laplace(gaps), families.gamma_shape(gaps)
    if station.quantum or transform is None or phases is None:
        return Solution(rate)
    if phases == 1:
        return _exponential_service(rate, transform, station)
    if shape is None or phases != int(phases) or phases > 1000:
        return Solution(rate)
    return _erlang_service(gaps.mean, shape, int(phases), station)


def _exponential_service(rate: float, gaps: families.Transform, station: Station) -> Solution:
    """The probability of waiting is the root in (0, 1) of σ = A*(μ (1 - σ)), found by bisection."""
    service_rate, low, high = 1 / station.service.mean, 0.0, 1.0
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (middle, high) if gaps(service_rate * (1 - middle)) > middle else (low, middle)
    return _exponential_tail(rate, low, service_rate * (1 - low), station)


def _erlang_service(mean_gap: float, shape: float, phases: int, station: Station) -> Solution:
    """With k phases of rate ν, the wait's cumulants come from the k roots of A*(z) = (1 - z/ν)^k
    in the right half-plane: E[W] = Σ 1/z - k/ν, and under FIFO Var[W] = Σ 1/z² - k/ν²."""
    phase_rate = phases / station.service.mean
    turns = np.exp(2j * np.pi * np.arange(phases) / phases)
    roots = np.full(phases, phase_rate, complex)
    for _ in range(100):  # Newton's method
        base = 1 + roots * mean_gap / shape
        part = phase_rate * turns * base ** (-shape / phases)
        step = (roots - phase_rate + part) / (1 - part * mean_gap / (phases * base))
        roots -= step
        if (abs(step) <= 1e-9 * abs(roots)).all():
            break
    else:
        return Solution(1 / mean_gap)
    wait = max(float((1 / roots).sum().real) - phases / phase_rate, 0.0)
    variance = max(float((1 / roots**2).sum().real) - phases / phase_rate**2, 0.0)
    return Solution(1 / mean_gap, wait, variance if station.discipline == "fifo" else None)
