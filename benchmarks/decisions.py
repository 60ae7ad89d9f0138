"""How often `compare` covers the truth and `select_best` is right, both at nominal 90%.

It also measures a winner's interval. The default of 1,000 trials takes about 35 CPU-minutes.
"""

import argparse
import math
import random
import statistics
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from measuring import print_table, repeater, sized
from periodic_review import POLICIES, periodic_review

import desim
from desim.models import erer1, inventory, mm1

CONFIDENCE = 0.9
STREAMS = ("common", "independent")
Draw = Callable[[int], float]
# For each output, the reference's and the alternative's (mean, standard deviation).
Moments = Mapping[str, tuple[tuple[float, float], tuple[float, float]]]

# Hong's two systems, with moments from 200,000 replications by a separate program.
RATES = {"arrival_rate": 1.0, "service_rate": 1 / 0.9, "customers": 500}
QUEUES: Moments = {
    "wait": ((3.522, 1.957), (6.613, 4.077)),
    "queue": ((3.553, 2.052), (6.706, 4.324)),
    "utilization": ((0.8919, 0.0371), (0.8855, 0.0491)),
}
INVENTORIES: Moments = {
    "ordering": ((84.92, 2.655), (97.68, 2.994)),
    "holding": ((26.882, 0.975), (9.124, 0.539)),
    "shortage": ((9.543, 1.824), (18.318, 2.422)),
}


def lognormal(sigma: float, shared: float) -> Draw:
    """Under common streams, its logarithm has correlation `shared` with that of `shared=1`."""

    def draw(seed: int) -> float:
        rng = random.Random(seed)
        return math.exp(sigma * (shared * rng.gauss() + math.sqrt(1 - shared**2) * rng.gauss()))

    return draw


def lognormal_figures(sigma: float) -> dict[str, float]:
    mean = math.exp(sigma**2 / 2)
    return {
        "value": mean,
        "value:std": mean * math.sqrt(math.expm1(sigma**2)),
        "value:p90": math.exp(sigma * statistics.NormalDist().inv_cdf(0.9)),
    }


def relative_truth(moments: Moments, suffix: str) -> dict[str, float]:
    column = 1 if suffix else 0
    return {name + suffix: 1 - b[column] / a[column] for name, (a, b) in moments.items()}


def comparisons() -> Iterator[tuple[str, str, tuple[Any, Any], dict[str, float], dict[str, Any]]]:
    """The system, the statistic, the two sides, the true relative differences and the options."""
    queues = erer1(**RATES), mm1(**RATES)
    inventories = inventory(), inventory(order_up_to=40)
    for system, sides, moments, statistic, suffix, precisions in (
        ("queues", queues, QUEUES, "means", "", (0.07, 0.2)),
        ("queues", queues, QUEUES, "deviations", ":std", (0.5, 1.0)),
        ("inventory", inventories, INVENTORIES, "means", "", (0.05, 0.06)),
        ("inventory", inventories, INVENTORIES, "deviations", ":std", (0.2, 0.2)),
    ):
        for streams, precision in zip(STREAMS, precisions, strict=True):
            options = {"absolute": precision, "streams": streams}
            yield system, statistic, sides, relative_truth(moments, suffix), options
    two_stage = {"streams": "independent", "rule": "two-stage", "initial": 100, "absolute": 1.0}
    yield "queues", "deviations", queues, relative_truth(QUEUES, ":std"), two_stage
    skewed = lognormal(0.8, 1.0), lognormal(1.0, 0.8)
    first, second = lognormal_figures(0.8), lognormal_figures(1.0)
    for statistic, label, precision in (
        ("mean", "value", 0.15),
        ("deviation", "value:std", 1.0),
        ("90th percentile", "value:p90", 0.3),
    ):
        truth = {label: 1 - second[label] / first[label]}
        yield "lognormal", statistic, skewed, truth, {"absolute": precision, "streams": "common"}


def selections() -> Iterator[tuple[str, dict[Any, Draw], Any, dict[str, Any]]]:
    """The problem, its alternatives, the best of them and the options."""
    policies = {policy: periodic_review(*policy) for policy in POLICIES}
    for streams in STREAMS:
        options = {"goal": "min", "indifference": 1, "streams": streams}
        yield "5 inventory policies", policies, (20, 80), options

    def normal(position: int, mean: float) -> Draw:
        def draw(seed: int) -> float:
            rng = random.Random(seed)
            shared, *own = (rng.gauss() for _ in range(position + 2))
            return mean + 0.6 * shared + 0.8 * own[-1]

        return draw

    def skewed(mean: float) -> Draw:
        return lambda seed: mean + random.Random(seed).expovariate(1)

    def rare(chance: float) -> Draw:
        return lambda seed: float(random.Random(seed).random() < chance)

    for problem, count, make, gap, streams in (
        ("2 normal", 2, normal, 0.2, "independent"),
        ("5 normal", 5, normal, 0.2, "independent"),
        ("5 normal", 5, normal, 0.2, "common"),
        ("5 exponential", 5, lambda _, lead: skewed(lead), 0.2, "independent"),
        ("3 events, 2% against 4%", 3, lambda _, lead: rare(0.02 + lead), 0.02, "independent"),
    ):
        # The best comes last, since a tie goes to the first.
        alternatives = {i: make(i, gap * (i == count - 1)) for i in range(count)}
        options = {"goal": "max", "indifference": gap, "streams": streams}
        yield f"{problem}, at the edge", alternatives, count - 1, options

    def costly(chance: float, usual: float, cost: float) -> Draw:
        # A seed is itself uniform, and making a generator would take most of the time.
        return lambda seed: usual + cost * (seed < chance * 2**32)

    for problem, worse, usual, cost, streams in (
        ("failures, 0.1% against 0.01%", 0.001, 0, 1, "common"),
        ("failures, 0.06% against 0.01%, at the edge", 0.0006, 0, 1, "independent"),
        ("failures that add 1,000 to 50, 0.1% against 0.01%", 0.001, 50, 1000, "common"),
    ):
        alternatives = {0: costly(worse, usual, cost), 1: costly(0.0001, usual, cost)}
        options = {"goal": "min", "indifference": 0.0005 * cost, "streams": streams}
        yield problem, alternatives, 1, options

    def steady(seed: int) -> float:
        return random.Random(seed).gauss(lognormal_figures(1.0)["value"] - 0.4, 0.2)

    # The best owes its lead to large values that a short first stage may not meet.
    alternatives = {0: steady, 1: steady, 2: lognormal(1.0, 1.0)}
    for initial in (50, 20):
        options = {"goal": "max", "indifference": 0.4, "streams": "independent", "initial": initial}
        yield (
            f"lognormal against 2 steady, at the edge, `initial={initial}`",
            alternatives,
            2,
            options,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="of compare, select and winner")
    parser.add_argument("--trials", type=int, default=sized(1000, 1))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    run = repeater(given.seed, given.trials, given.workers)

    def repeat(trial: Callable[[int], tuple[bool, int]], row: str) -> list[str]:
        """The share of trials that were right, with its standard error, and their mean work."""
        share, work = map(statistics.fmean, zip(*run(trial, row), strict=True))
        error = math.sqrt(share * (1 - share) / given.trials)
        return [f"{share:.1%} ± {100 * error:.1f}", f"{work:,.0f}"]

    def comparison_rows() -> Iterator[list[object]]:
        for system, statistic, sides, truth, options in comparisons():
            row = [system, statistic, options["streams"], options.get("rule", "auto")]
            row.append(f"{options['absolute']:.0%}")
            # A row's seeds come from its short labels, so changing those would change its figures.
            figures = repeat(comparing(sides, truth, options), str(row))
            yield [system, statistic.replace("deviation", "standard deviation"), *row[2:], *figures]

    def selection_rows() -> Iterator[list[object]]:
        for problem, alternatives, best, options in selections():
            row = [problem, options["streams"], options["indifference"]]
            yield [*row, *repeat(selecting(alternatives, best, options), str(row))]

    def winner_rows() -> Iterator[list[object]]:
        for study in ("select_best", "optimize"):
            for count, noise in (
                (2, "normal"),
                (10, "normal"),
                (100, "normal"),
                (10, "exponential"),
            ):
                row = [study, count, noise]
                shares = zip(*run(among_equals(study, count, noise), str(row)), strict=True)
                winner, gap = map(statistics.fmean, shares)
                error = math.sqrt(winner * (1 - winner) / given.trials)
                yield [
                    *row,
                    f"{winner:.1%} ± {100 * error:.1f}",
                    f"{gap:.1%}" if study == "select_best" else "",
                ]

    wanted = given.tables or ["compare", "select", "winner"]
    if "compare" in wanted:
        columns = ["system", "statistic", "streams", "rule", "half-width", "coverage", "mean n"]
        print_table(columns, comparison_rows())
    if "select" in wanted:
        columns = ["problem", "streams", "indifference", "best chosen", "mean total replications"]
        print_table(columns, selection_rows())
    if "winner" in wanted:
        print_table(["study", "alternatives", "output", "winner", "all gaps"], winner_rows())


def among_equals(study: str, count: int, noise: str) -> Callable[[int], tuple[bool, float]]:
    """Whether the winner's 95% interval holds its mean of 0, and whether all the gaps' do."""

    def draw(seed: int, place: int = 0) -> float:
        rng = random.Random(seed)
        return rng.gauss() if noise == "normal" else rng.expovariate(1) - 1

    def trial(seed: int) -> tuple[bool, float]:
        options: dict[str, Any] = {"indifference": 0.5, "streams": "independent", "seed": seed}
        if study == "optimize":
            own = desim.optimize(draw, {"place": range(count)}, maximize="value", **options)[
                "value"
            ]
            return own.low <= 0 <= own.high, math.nan
        result = desim.select_best(dict.fromkeys(range(count), draw), goal="max", **options)
        own = result[result.best]
        return own.low <= 0 <= own.high, all(x.low <= 0 <= x.high for x in result.gaps.values())

    return trial


def comparing(
    sides: tuple[Any, Any], truth: Mapping[str, float], options: Mapping[str, Any]
) -> Callable[[int], tuple[bool, int]]:
    def trial(seed: int) -> tuple[bool, int]:
        with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
            result = desim.compare(
                *sides, outputs=truth, measure="relative", confidence=CONFIDENCE, seed=seed,
                progress=False, **options,
            )  # fmt: skip
        holds = all(each.low <= truth[label] <= each.high for label, each in result.items())
        # Two stages promise no precision, so only the default rule must converge to count.
        return holds and (result.converged or "rule" in options), max(e.n for e in result.values())

    return trial


def selecting(
    alternatives: Mapping[Any, Draw], best: Any, options: Mapping[str, Any]
) -> Callable[[int], tuple[bool, int]]:
    def trial(seed: int) -> tuple[bool, int]:
        result = desim.select_best(
            alternatives, confidence=CONFIDENCE, seed=seed, progress=False, **options
        )
        race = sum(result.dropped.values()) + max(result.dropped.values())
        return result.best == best, race + result[result.best].n

    return trial


if __name__ == "__main__":
    main()
