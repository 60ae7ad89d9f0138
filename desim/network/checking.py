"""From a user's description of a network to its Blueprint, with an error for what cannot work."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from desim import _checks
from desim.modeling.randomness.distributions import Distribution
from desim.network.blueprint import (
    EXIT,
    KINDS,
    MOST_PRESENT,
    Blueprint,
    Probe,
    Routes,
    probes_of,
    reachable,
)
from desim.network.station import Station, duration
from desim.network.varying import VaryingArrivals


def blueprint_of(
    stations: Any, arrivals: Any, routing: Any, population: Any, stop_after: Any, report: Any
) -> Blueprint:
    names, parts = _stations(stations)
    closed = population is not None
    if closed and arrivals is not None:
        raise ValueError(
            "Give arrivals for an open network or population for a closed one, not both. For "
            "customers who are there at the start of an open one, use Station(initial=...)."
        )
    entrances = _arrivals(arrivals, names)
    routes = _routes(routing, names, closed)
    initial = _initial(names, parts, population)
    _check_paths(names, routes, entrances, initial, closed)
    probes, usual = probes_of(names, parts, closed)
    outputs = _outputs(usual if report is None else report, probes)
    stop = None if stop_after is None else _stop(stop_after, {**probes, **outputs})
    return Blueprint(names, parts, entrances, routes, initial, closed, outputs, stop)


def _stations(given: Any) -> tuple[tuple[str, ...], tuple[Station, ...]]:
    given = _checks.as_mapping(given)
    example = "as in {'desk': desim.Station(service)}"
    if not isinstance(given, Mapping):
        raise TypeError(f"stations must map names to stations, {example}, got {given!r}.")
    if not given:
        raise ValueError(f"stations is empty. Give at least one, {example}.")
    for name, station in given.items():
        if not isinstance(name, str):
            raise TypeError(f"A station's name must be a string, got {name!r}.")
        if name in ("", "exit"):
            raise ValueError(f"A station cannot be called {name!r}. Choose another name.")
        if not isinstance(station, Station):
            raise TypeError(f"Station {name!r} must be a desim.Station, got {station!r}.")
    return tuple(given), tuple(given.values())


def _number_of(name: Any, names: tuple[str, ...], where: str) -> int:
    if name not in names:
        raise ValueError(_checks.unknown("station", name, names, where))
    return names.index(name)


def _arrivals(given: Any, names: tuple[str, ...]) -> dict[int, Distribution | VaryingArrivals]:
    if given is None:
        return {}
    given = _checks.as_mapping(given)
    entrances = given if isinstance(given, Mapping) else {names[0]: given}
    found = {_number_of(at, names, "arrivals"): _gaps(at, gaps) for at, gaps in entrances.items()}
    return dict(sorted(found.items()))


def _gaps(name: str, given: Any) -> Distribution | VaryingArrivals:
    if isinstance(given, VaryingArrivals):
        return given
    gaps = duration(f"arrivals at {name!r}", given)
    if gaps.mean == 0:
        raise ValueError(
            f"arrivals at {name!r} is the time between arrivals, and must not always be 0, got "
            f"{given!r}."
        )
    return gaps


def _routes(given: Any, names: tuple[str, ...], closed: bool) -> Routes:
    end = 0 if closed else EXIT
    if given is None:
        return tuple({after: 1.0} for after in [*range(1, len(names)), end])
    given = _checks.as_mapping(given)
    if not isinstance(given, Mapping):
        raise TypeError(
            "routing must map each station to the next, or to probabilities, as in "
            f"{{'desk': {{'clerk': 0.3, 'exit': 0.7}}}}, got {given!r}."
        )
    routes: list[Mapping[int, float]] = [{end: 1.0}] * len(names)
    for name, onward in given.items():
        routes[_number_of(name, names, "routing")] = _route(name, onward, names, closed)
    return tuple(routes)


def _route(name: str, given: Any, names: tuple[str, ...], closed: bool) -> dict[int, float]:
    where = f"the routing from {name!r}"
    given = _checks.as_mapping(given)
    if not isinstance(given, str | Mapping):
        raise TypeError(
            f"The routing from {name!r} must be a station's name, or map names to probabilities, "
            f"got {given!r}."
        )
    shares = {}
    for target, share in ({given: 1.0} if isinstance(given, str) else given).items():
        if target == "exit" and closed:
            raise ValueError(
                f"A closed network has no 'exit', but {where} names it. Route to {names[0]!r}, "
                "where each trip ends."
            )
        index = _number_of(target, names if closed else (*names, "exit"), where)
        shares[EXIT if target == "exit" else index] = _checks.number(
            f"The probability of going from {name!r} to {target!r}", share, at_least=0, at_most=1
        )
    total = math.fsum(shares.values())
    if abs(total - 1) > 1e-6:
        may_leave = total < 1 and not closed
        remedy = f" Add 'exit': {1 - total:.8g} for those who leave." if may_leave else ""
        raise ValueError(f"The routing from {name!r} must sum to 1, got {total:.8g}.{remedy}")
    # Sorted, so that the order in which the routes are written does not change a run.
    return {index: share / total for index, share in sorted(shares.items()) if share}


def _initial(
    names: tuple[str, ...], stations: tuple[Station, ...], population: Any
) -> tuple[int, ...]:
    counts = [station.initial for station in stations]
    if population is not None:
        population = _checks.whole("population", population, at_least=1)
        if sum(counts) > population:
            raise ValueError(
                f"The stations' initial customers number {sum(counts)}, which is more than "
                f"population={population}."
            )
        counts[0] += population - sum(counts)
        first = f"{names[0]!r}, the first station of a closed network,"
        if (stations[0].capacity or population) < population:
            raise ValueError(
                f"{first} takes back those whom others turn away, so its capacity must be at "
                f"least population={population}, got {stations[0].capacity}."
            )
        if stations[0].service.mean == 0:
            raise ValueError(f"{first} must take time, or the clock might never move.")
    if sum(counts) > MOST_PRESENT:
        option = "initial" if population is None else "population"
        raise ValueError(f"{option} must be at most {MOST_PRESENT:,} in all, got {sum(counts):,}.")
    return tuple(counts)


def _check_paths(
    names: tuple[str, ...],
    routes: Routes,
    entrances: Iterable[int],
    initial: tuple[int, ...],
    closed: bool,
) -> None:
    starts = [*entrances, *(index for index, count in enumerate(initial) if count)]
    if not starts:
        raise ValueError(
            "The network has no customers. Give arrivals for an open one, or population for a "
            "closed one."
        )
    sources: list[list[int]] = [[] for _ in names]
    ends: list[int] = []
    for index, route in enumerate(routes):
        for target in route:
            (ends if target == (0 if closed else EXIT) else sources[target]).append(index)
    visited, finishing = reachable(routes, starts), reachable(sources, ends)
    for index, name in enumerate(names):
        if index not in finishing:
            goal = repr(names[0] if closed else "exit")
            raise ValueError(f"No route leads from {name!r} to {goal}. Add one to routing.")
    for index, name in enumerate(names):
        if index not in visited:
            raise ValueError(
                f"No customer can reach {name!r}. Add it to routing or to arrivals, or remove it."
            )


def _outputs(given: Any, probes: Mapping[str, Probe]) -> dict[str, Probe]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    given = _checks.as_mapping(given)
    pairs = list(given.items() if isinstance(given, Mapping) else ((x, x) for x in given))
    if not pairs:
        raise ValueError("report is empty. Name at least one output, or leave it out.")
    for label, name in pairs:
        if not (isinstance(label, str) and isinstance(name, str)):
            raise TypeError(f"report names outputs by strings such as 'wait', got {given!r}.")
        if name not in probes:
            raise ValueError(_checks.unknown("output", name, probes, "report"))
    return {label: probes[name] for label, name in pairs}


def _stop(given: Any, probes: Mapping[str, Probe]) -> tuple[Probe, int]:
    given = _checks.as_mapping(given)
    if not isinstance(given, Mapping) or len(given) != 1:
        raise TypeError(
            "stop_after must map one output to a number of observations, as in "
            f"{{'response': 500}}, got {given!r}."
        )
    [(name, count)] = given.items()
    tallies = [each for each, probe in probes.items() if KINDS[probe.measure] == "tally"]
    if name not in tallies:
        raise ValueError(_checks.unknown("per-customer output", name, tallies, "stop_after"))
    return probes[name], _checks.whole(f"stop_after[{name!r}]", count, at_least=1)
