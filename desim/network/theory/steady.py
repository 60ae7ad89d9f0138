"""An output's true value in steady state, where theory gives it exactly."""

import math
from dataclasses import replace

from desim._outputs import Output
from desim.network.blueprint import EXIT, WHOLE, Blueprint, Probe, reachable
from desim.network.station import Station
from desim.network.theory import families, formulas, traffic
from desim.network.theory.closed import solve_closed
from desim.network.theory.formulas import Solution


def steady_value(blueprint: Blueprint, probe: Probe, asked: Output) -> float | None:
    if blueprint.stop or not blueprint.recurrent or traffic.overload(blueprint):
        return None
    outside = map(blueprint.steady_gaps, blueprint.arrivals)
    if not all(gaps and gaps.minimum >= 0 and gaps.mean < math.inf for gaps in outside):
        return None
    index, measure = probe
    if index == WHOLE and [list(route) for route in blueprint.routes] == [[EXIT]]:
        index = 0
    if index == WHOLE:
        return _end_to_end(blueprint, measure) if asked.statistic == "mean" else None
    [solution], station = _solve(blueprint, [index]), blueprint.stations[index]
    if solution is None:
        return None
    if asked.statistic == "mean":
        return _mean(solution, station, measure)
    if measure == "wait":
        return _wait_spread(solution, asked)
    return _response_spread(solution, station, asked) if measure == "response" else None


def _solve(blueprint: Blueprint, indices: list[int]) -> list[Solution | None]:
    if blueprint.closed:
        solutions = solve_closed(blueprint)
        return [solutions[index] if solutions else None for index in indices]
    rates = traffic.flows(blueprint, traffic.arrival_rates(blueprint), {}).tolist()
    sources: list[list[int]] = [[] for _ in rates]
    for index, route in enumerate(blueprint.routes):
        for target in route.keys() - {EXIT}:
            sources[target].append(index)
    recurrent = blueprint.recurrent
    return [
        _solve_open(blueprint, index, rates[index], reachable(sources, sources[index]) & recurrent)
        if index in recurrent
        else None
        for index in indices
    ]


def _solve_open(
    blueprint: Blueprint, index: int, rate: float, upstream: set[int]
) -> Solution | None:
    """`upstream` holds the stations from which customers reach this one, itself if they return."""
    station, feeders = blueprint.stations[index], [blueprint.stations[at] for at in upstream]
    if any(each.capacity for each in feeders):
        return None
    outside = [gaps for at in {index, *upstream} if (gaps := blueprint.steady_gaps(at))]
    # Jackson: each such station behaves as if its arrivals were Poisson, and the customers who
    # leave them for good are a Poisson stream.
    is_jackson = all(map(families.is_exponential, outside)) and all(
        map(families.is_memoryless_or_delay, feeders)
    )
    if station.capacity:
        return formulas.limited_room(rate, station) if is_jackson else None
    if station.servers == math.inf:
        return Solution(rate, 0.0)
    if is_jackson and families.is_memoryless_or_delay(station):
        solution = formulas.many_servers(rate, station)
        if station.servers > 1 or index in upstream:
            return solution
        return replace(
            solution, wait_variance=formulas.general_service(rate, station).wait_variance
        )
    if station.servers == 1 and is_jackson:
        return formulas.general_service(rate, station)
    if station.servers == 1 and not upstream:
        return formulas.general_arrivals(outside[0], station)
    return Solution(rate)


def _mean(solution: Solution, station: Station, measure: str) -> float | None:
    """The rest follows from the mean wait by Little's law."""
    rate, wait, occupation = solution.rate, solution.wait, families.mean_occupation(station)
    if occupation is None:
        return None
    known = {
        "throughput": rate,
        "loss": solution.loss,
        "utilization": rate * occupation / station.servers,
    }
    if wait is not None:
        response = wait + occupation
        known |= {"wait": wait, "queue": rate * wait}
        known |= {"response": response, "present": rate * response}
    return known.get(measure)


def _end_to_end(blueprint: Blueprint, measure: str) -> float | None:
    indices = sorted(blueprint.recurrent)
    solutions = [each for each in _solve(blueprint, indices) if each and not each.loss]
    if len(solutions) < len(indices):
        return None
    trips = (
        solutions[0].rate if blueprint.closed else sum(traffic.arrival_rates(blueprint).values())
    )
    if measure == "throughput":
        return trips
    total = 0.0
    for index, solution in zip(indices, solutions, strict=True):
        part = _mean(
            solution, blueprint.stations[index], "queue" if measure == "wait" else "present"
        )
        if part is None:
            return None
        if not (measure == "response" and index == 0 and blueprint.thinks):
            total += part
    return total if measure == "present" else total / trips


def _wait_spread(solution: Solution, asked: Output) -> float | None:
    if asked.statistic == "std":
        return None if solution.wait_variance is None else math.sqrt(solution.wait_variance)
    if solution.tail is None:
        return None
    delayed, decay = solution.tail
    return math.log(max(delayed / (1 - asked.probability), 1.0)) / decay


def _response_spread(solution: Solution, station: Station, asked: Output) -> float | None:
    if asked.statistic == "std":
        variance = solution.wait_variance
        return None if variance is None else math.sqrt(variance + station.service.variance)
    # Behind one exponential FIFO server, the response time is itself exponential.
    if solution.tail is None or station.servers > 1:
        return None
    return -math.log1p(-asked.probability) / solution.tail[1]
