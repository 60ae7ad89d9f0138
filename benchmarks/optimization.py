"""How often `optimize` is right, at nominal 90%, and how much it simulates."""

import argparse
import math
import random
import resource
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from measuring import print_table, repeater, sized
from scipy.optimize import brentq

import desim
from desim.models import inventory, mmc

CONFIDENCE = 0.9
ARRIVAL_RATE = 10.0
# The model, its candidates, the options and the right choice.
Problem = tuple[Any, Any, dict[str, Any], dict[str, Any]]
Noise = Callable[[random.Random, float], float]


def erlang_c(servers: int, service_rate: float = 1.0) -> float:
    """The chance of waiting."""
    load, blocked = ARRIVAL_RATE / service_rate, 1.0
    for count in range(1, servers + 1):
        blocked = load * blocked / (count + load * blocked)
    return blocked / (1 - load / servers * (1 - blocked))


def mean_wait(servers: int, service_rate: float = 1.0) -> float:
    return erlang_c(servers, service_rate) / (servers * service_rate - ARRIVAL_RATE)


def share_below(time: float, servers: int) -> float:
    return 1 - erlang_c(servers) * math.exp(-(servers - ARRIVAL_RATE) * time)


def staffing() -> Iterator[tuple[str, Problem]]:
    centre, grid = mmc(arrival_rate=ARRIVAL_RATE), {"servers": range(9, 21)}
    steady = {"minimize": "servers", "study": "steady_state"}
    right = next(n for n in range(11, 21) if share_below(0.25, n) >= 0.9)
    limit = {"subject_to": "wait.below_0.25 >= 0.9", "tolerance": 0.01}
    yield "M/M/c, 90% wait under 0.25", (centre, grid, steady | limit, {"servers": right})
    low, high = share_below(0.25, 13), share_below(0.25, 14)
    limit = {"subject_to": f"wait.below_0.25 >= {(low + high) / 2}", "tolerance": (high - low) / 2}
    yield "M/M/c, 13 and 14 servers at the edges", (centre, grid, steady | limit, {"servers": 14})

    def design(servers: int, wait: float) -> dict[str, Any]:
        least = 1.001 * ARRIVAL_RATE / servers
        rate = brentq(lambda rate: mean_wait(servers, rate) - wait, least, 10 * least)
        return {"servers": servers, "service_rate": rate}

    designs = [design(servers, 0.33) for servers in (8, 9, 10, 11)]
    designs += [design(12, 0.27), design(13, 0.1)]
    limit = {"subject_to": "wait:pooled <= 0.3", "tolerance": 0.03}
    name = "M/M/c, mean wait, 4 cheaper rivals at the edge"
    yield name, (centre, designs, steady | limit, designs[4])
    days = {"minimize": "servers", "until": 600, "warmup": 100}
    yield f"{name}, by replications", (centre, designs, days | limit, designs[4])


def at_the_edges(noise: Noise, rivals: int, limit: float, tolerance: float, sign: int) -> Problem:
    """The cheaper rivals miss by the tolerance, the next clears by it, and the last is safe."""

    def model(seed: int, place: int) -> float:
        clearance = -1 if place < rivals else 1 + (place > rivals) / 2
        return noise(random.Random(seed), limit + sign * clearance * tolerance)

    options = {"minimize": "place", "tolerance": tolerance, "streams": "independent"}
    options["subject_to"] = f"value {'>=' if sign > 0 else '<='} {limit}"
    return model, {"place": range(rivals + 2)}, options, {"place": rivals}


def normal(rng: random.Random, mean: float) -> float:
    return rng.gauss(mean)


def lognormal(rng: random.Random, mean: float) -> float:
    return mean * rng.lognormvariate(-0.5, 1)


def mostly_zero(rng: random.Random, mean: float) -> float:
    return rng.expovariate(0.1 / mean) if rng.random() < 0.1 else 0.0


def event(rng: random.Random, mean: float) -> float:
    return float(rng.random() < mean)


def costly_event(rng: random.Random, mean: float) -> float:
    return 1000 * event(rng, mean / 1000)


def edges() -> Iterator[tuple[str, Problem]]:
    for rivals in (1, 9):
        yield f"normal, {rivals} at the edge", at_the_edges(normal, rivals, 0, 0.2, -1)
    for sign, words in ((-1, "upper"), (1, "lower")):
        name = f"lognormal, {words} limit, 9 at the edge"
        yield name, at_the_edges(lognormal, 9, 1, 0.15, sign)
    yield "lognormal, upper limit, 99 at the edge", at_the_edges(lognormal, 99, 1, 0.15, -1)
    yield "mostly zero, 9 at the edge", at_the_edges(mostly_zero, 9, 1, 0.3, -1)
    yield "events, 3% against 1%, 4 at the edge", at_the_edges(event, 4, 0.02, 0.01, -1)
    name = "a cost of 1,000, 0.3% against 0.1%, 1 at the edge"
    yield name, at_the_edges(costly_event, 1, 2, 1, -1)

    def two_limits(seed: int, place: int) -> dict[str, float]:
        rng, (late, lost) = random.Random(seed), [(1, -1), (-1, 1), (-1, -1), (-2, -2)][place]
        came = rng.randint(5, 35)
        left = sum(rng.random() < 0.1 + 0.01 * lost for _ in range(came))
        return {"wait": rng.expovariate(1 / (1 + 0.1 * late)), "lost": left, "came": came}

    options = {"minimize": "place", "subject_to": ["wait <= 1", "lost/came <= 10%"]}
    options |= {"tolerance": {"wait": 0.1, "lost/came": 0.01}, "streams": "independent"}
    yield (
        "a mean and a ratio, 2 at the edge",
        (two_limits, {"place": range(4)}, options, {"place": 2}),
    )

    def simulated(noise: Noise) -> Problem:
        def model(seed: int, place: int) -> dict[str, float]:
            rng = random.Random(seed)
            cost, wait = (0.5, 0.2) if place < 5 else (1.2, -0.2) if place < 10 else (1.0, -0.2)
            return {"cost": noise(rng, cost), "wait": rng.gauss(wait)}

        options = {"minimize": "cost", "indifference": 0.2, "streams": "independent"}
        options |= {"subject_to": "wait <= 0", "tolerance": 0.2}
        return model, {"place": range(11)}, options, {"place": 10}

    for noise in (normal, lognormal):
        yield f"a simulated {noise.__name__} cost, 10 at the edges", simulated(noise)


def solving(problem: Problem) -> Callable[[int], tuple[bool, bool, int]]:
    model, candidates, options, right = problem

    def trial(seed: int) -> tuple[bool, bool, int]:
        with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
            result = desim.optimize(
                model, candidates, confidence=CONFIDENCE, seed=seed, progress=False, **options
            )
        return result.best == right, bool(result.warnings), result.replications

    return trial


def policies(seed: int) -> list[object]:
    step = sized(1, 10)
    grid = {"reorder_point": range(10, 50, 2 * step), "order_up_to": range(50, 110, 3 * step)}
    common: dict[str, Any] = {"seed": seed, "progress": False}
    started = time.process_time()
    best = desim.optimize(inventory, grid, minimize="total", indifference=0.5, **common)
    middle = time.process_time()
    swept = desim.sweep(inventory, grid, outputs="total", absolute=0.25, **common)
    share = (middle - started) / (time.process_time() - middle)
    total, least = sum(x.n for x in swept.values()), min(x.value for x in swept.values())
    excess = swept.at(**best.best or {})["total"].value - least
    ratios = f"{best.replications / total:.3f}", f"{share:.2f}"
    return [seed, f"{best.replications:,}", f"{total:,}", *ratios, best.name, f"{excess:.2f}"]


def largest(seed: int) -> Iterator[list[object]]:
    def bowl(seed: int, a: int, b: int) -> float:
        return math.hypot(a - 200, b - 100) + random.Random(seed + 400 * b + a).gauss()

    grid = {"a": range(sized(400, 4)), "b": range(sized(250, 3))}
    started = time.process_time()
    result = desim.optimize(bowl, grid, minimize="value", indifference=0.5, seed=seed)
    seconds, started = time.process_time() - started, time.process_time()
    for index in range(result.replications // 10):
        bowl(index, 1, 1)
    ratio = seconds / (10 * (time.process_time() - started))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    yield [result.name, f"{result.replications:,}", f"{ratio:.1f}", f"{megabytes:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="of staffing, edges, policies and largest")
    parser.add_argument("--trials", type=int, default=sized(1000, 1))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    repeat = repeater(given.seed, given.trials, given.workers)

    def rows(problems: Iterator[tuple[str, Problem]]) -> Iterator[list[object]]:
        for name, problem in problems:
            right, warned, work = map(
                statistics.fmean, zip(*repeat(solving(problem), name), strict=True)
            )
            error = math.sqrt(right * (1 - right) / given.trials)
            yield [name, f"{right:.1%} ± {100 * error:.1f}", f"{warned:.1%}", f"{work:,.0f}"]

    wanted = given.tables or ["largest", "staffing", "edges", "policies"]
    if "largest" in wanted:
        columns = ["choice", "replications", "time over the bare calls", "peak memory, MB"]
        print_table(columns, largest(given.seed))
    for table in (staffing, edges):
        if table.__name__ in wanted:
            print_table(["problem", "right", "warned", "mean replications"], rows(table()))
    if "policies" in wanted:
        columns = ["seed", "optimize", "sweep", "ratio", "ratio of times", "choice", "excess"]
        print_table(columns, map(policies, range(given.seed, given.seed + sized(5, 1))))


if __name__ == "__main__":
    main()
