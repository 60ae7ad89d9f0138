"""The steady state of closed networks."""

import itertools
import math

import numpy as np

from desim._estimate import Floats
from desim.network.blueprint import Blueprint
from desim.network.theory import families
from desim.network.theory.formulas import Solution
from desim.network.theory.traffic import flows

# Convolution takes about stations × population² operations.
_MOST_OPERATIONS = 1e7


def solve_closed(blueprint: Blueprint) -> list[Solution] | None:
    population = sum(blueprint.initial)
    if any((station.capacity or population) < population for station in blueprint.stations):
        return None
    if len(blueprint.recurrent) < len(blueprint.stations):
        return None
    return _finite_source(blueprint, population) or _product_form(blueprint, population)


def _finite_source(blueprint: Blueprint, population: int) -> list[Solution] | None:
    """One server fed by N terminals that think for exponential times of rate λ (Takács).

    With service of mean b and transform B*, the server is idle for the share
    1 / (1 + N λ b Σ_k C(N - 1, k) Π_{j ≤ k} (1 / B*(j λ) - 1)).
    """
    if not blueprint.thinks or [list(route) for route in blueprint.routes] != [[1], [0]]:
        return None
    terminals, server = blueprint.stations
    transform, mean = families.occupation_laplace(server), families.mean_occupation(server)
    if not (transform and mean and server.servers == 1):
        return None
    if not families.is_exponential(terminals.service):
        return None
    think, total, term = terminals.service.mean, 1.0, 1.0
    for count in range(1, population):
        term *= (population - count) / count * (1 / max(transform(count / think), 1e-300) - 1)
        total += term
        if total > 1e100 or not term:
            break
    rate = (1 - 1 / (1 + population * mean / think * total)) / mean
    wait = max(population / rate - think - mean, 0.0) if population > 1 else 0.0
    return [Solution(rate, 0.0), Solution(rate, wait)]


def _product_form(blueprint: Blueprint, population: int) -> list[Solution] | None:
    """Gordon and Newell's product form, by convolution in logarithms."""
    stations = blueprint.stations
    if len(stations) * population**2 > _MOST_OPERATIONS:
        return None
    if not all(map(families.is_memoryless_or_delay, stations)):
        return None
    visits, present = flows(blueprint, {0: 1.0}, {}), np.arange(population + 1)
    weights = []
    for visit, station in zip(visits, stations, strict=True):
        with np.errstate(divide="ignore"):
            steps = np.log(visit * station.service.mean / np.minimum(present[1:], station.servers))
        weights.append(np.concatenate([[0.0], steps.cumsum()]))
    nobody = np.where(present == 0, 0.0, -math.inf)
    before = list(itertools.accumulate(weights, _convolve, initial=nobody))
    after = list(itertools.accumulate(weights[::-1], _convolve, initial=nobody))[::-1]
    trips = math.exp(before[-1][-2] - before[-1][-1])
    solutions = []
    for index, station in enumerate(stations):
        others = _convolve(before[index], after[index + 1])
        pmf = np.exp(weights[index] + others[::-1] - before[-1][-1])
        queue = float(pmf @ np.maximum(present - station.servers, 0))
        rate = trips * float(visits[index])
        solutions.append(Solution(rate, queue / rate))
    return solutions


def _convolve(first: Floats, second: Floats) -> Floats:
    return np.array(
        [np.logaddexp.reduce(first[: n + 1] + second[n::-1]) for n in range(len(first))]
    )
