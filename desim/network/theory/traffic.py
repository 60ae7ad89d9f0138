"""The flows through a network, and whether its stations can carry them."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from desim._estimate import Floats
from desim.modeling.randomness.distributions import block_sampler
from desim.network.blueprint import EXIT, Blueprint
from desim.network.station import Station
from desim.network.theory import families, formulas
from desim.network.varying import VaryingArrivals, long_run_rate
from desim.sources.base import Plan


def flows(
    blueprint: Blueprint, entering: Mapping[int, float], passed: Mapping[int, float]
) -> Floats:
    """Solve the traffic equations for each station's arrival rate.

    A station in `passed` sends on only that share of its arrivals. In a closed network, a return
    to the first station is an exit.
    """
    count = len(blueprint.stations)
    balance, outside = np.eye(count), np.zeros(count)
    for index, route in enumerate(blueprint.routes):
        outside[index] = entering.get(index, 0.0)
        for target, probability in route.items():
            if target != (0 if blueprint.closed else EXIT):
                balance[target, index] -= probability * passed.get(index, 1.0)
    return np.linalg.solve(balance, outside).astype(np.float64)


def arrival_rates(blueprint: Blueprint) -> dict[int, float]:
    """A mean gap that is infinite or undefined gives no arrivals in the long run."""
    rates = {
        index: long_run_rate(gaps) if isinstance(gaps, VaryingArrivals) else 1 / gaps.mean
        for index, gaps in blueprint.arrivals.items()
    }
    return {index: rate for index, rate in rates.items() if rate > 0}


def turn_times(blueprint: Blueprint) -> Iterator[tuple[str, float]]:
    """The mean time between the arrivals at each entrance and station, and of each service.

    A service time that has a rare outcome counts by the time between those.

    In a closed network these are lower bounds, from the rate at which its bottleneck could serve.
    """
    means = [station.service.mean for station in blueprint.stations]
    entering = {0: 1.0} if blueprint.closed else arrival_rates(blueprint)
    rates = flows(blueprint, entering, {})
    if blueprint.closed:
        places = [min(each.servers, sum(blueprint.initial)) for each in blueprint.stations]
        rates, entering = rates / (np.nanmax(rates * means / places) or math.inf), {}
    for index, name in enumerate(blueprint.names):
        if rates[index] > 1e-12 * rates.max():
            gap = 1 / entering.get(index, rates[index])
            rare = 1 / (rates[index] * (blueprint.stations[index].service._least_chance or 1))
            service = means[index] if means[index] < math.inf else 0
            yield f"the station {name!r}", max(gap, rare, service)


def overload(blueprint: Blueprint) -> tuple[int, float] | None:
    """The first station that surely cannot keep up, and its load or a lower bound on it."""
    if blueprint.closed:
        return None
    passed = {
        index: _least_share_admitted(blueprint, index)
        for index, station in enumerate(blueprint.stations)
        if station.capacity
    }
    rates = flows(blueprint, arrival_rates(blueprint), passed).tolist()
    for index, (rate, station) in enumerate(zip(rates, blueprint.stations, strict=True)):
        if station.capacity or station.servers == math.inf or rate <= 0:
            continue
        load = rate * _least_occupation(station) / station.servers
        if load > 1 + 1e-12 or (load > 1 - 1e-12 and not _is_clockwork(blueprint)):
            return index, load
    return None


def check_loads(name: str, blueprint: Blueprint) -> None:
    if found := overload(blueprint):
        index, load = found
        raise ValueError(
            f"{name} is overloaded, so it has no steady state: station {blueprint.names[index]!r} "
            f"has load {load:.4g} (arrival rate × mean service time / servers), and its queue "
            "grows without end unless that is below 1. Slow the arrivals, speed up the service, "
            "add servers or a capacity, or study a finite period with replicate."
        )


def _is_clockwork(blueprint: Blueprint) -> bool:
    """With nothing random, a load of exactly 1 builds no queue."""
    times = [
        *map(blueprint.steady_gaps, blueprint.arrivals),
        *(x.service for x in blueprint.stations),
    ]
    return all(x and x.variance == 0 for x in times) and all(len(x) == 1 for x in blueprint.routes)


def _least_share_admitted(blueprint: Blueprint, index: int) -> float:
    gaps = blueprint.steady_gaps(index)
    if gaps and families.is_exponential(gaps) and not any(index in x for x in blueprint.routes):
        solution = formulas.limited_room(1 / gaps.mean, blueprint.stations[index])
        return 1 - solution.loss if solution else 0.0
    return 0.0


def _least_occupation(station: Station) -> float:
    exact = families.mean_occupation(station)
    if exact is not None or not (station.quantum and station.overhead):
        return station.service.mean if exact is None else exact
    # The unused part of the last slice is between 0 and 1, so this sample gives its mean to 0.002.
    slices = block_sampler(station.service, Plan(seed=0), 0, "load")(1 << 16) / station.quantum
    unused = float((np.ceil(slices - 1e-9) - slices).mean()) - 0.01
    return station.service.mean + station.overhead * (
        station.service.mean / station.quantum + unused
    )
