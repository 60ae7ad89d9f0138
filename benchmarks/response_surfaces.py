"""`response_surface`: its coverage of a known quadratic, and its check of the optimum.

Name a table, as in `response_surfaces.py catches`, to make only that one.
"""

import functools
import math
import random
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from measuring import print_table, sized
from statsmodels.regression.linear_model import OLS

import desim

TRIALS = sized(500, 2)
RANGES = {"a": (-1, 1), "b": (-1, 1)}
# 10 + a − b + 2a² + 2b², whose squares average 2/3 over the design.
TERMS = {"intercept": 10 + 8 / 3, "a": 1, "b": -1, "a^2": 2, "b^2": 2, "a*b": 0}
LOCATION = {"optimum a": -0.25, "optimum b": 0.25}
TRUTH = TERMS | LOCATION | {f"plain {term}": value for term, value in TERMS.items()}


@functools.lru_cache(maxsize=1024)
def shocks(seed: int, is_skewed: bool) -> list[float]:
    draw = random.Random(seed)
    return [draw.expovariate(1) - 1 if is_skewed else draw.gauss() for _ in range(10)]


def quadratic(seed: int, a: float, b: float, is_skewed: bool) -> float:
    """One shock is shared by all points and one is the point's own. Both vary in size."""
    noise = shocks(seed, is_skewed)
    own = noise[round(3 * a + b) + 4]
    return 10 + a - b + 2 * a * a + 2 * b * b + (1 + a / 2) * noise[9] + (0.5 + b / 4) * own


def study(seed: int, streams: str, is_skewed: bool) -> dict[str, desim.Estimate]:
    model = functools.partial(quadratic, is_skewed=is_skewed)
    result = desim.response_surface(model, RANGES, streams=streams, seed=seed)
    assert result.converged
    a, b = result.design.to_numpy().T
    rows = np.column_stack([np.ones(9), a, b, a * a - 2 / 3, b * b - 2 / 3, a * b])
    runs = result.responses.to_numpy()
    plain = OLS(runs.ravel(), np.tile(rows, (len(runs), 1))).fit()
    estimates = dict(result)
    estimates |= {f"optimum {k}": each for k, each in result.stationary_point.intervals.items()}
    for term, value, (low, high) in zip(TERMS, plain.params, plain.conf_int(), strict=True):
        estimates[f"plain {term}"] = desim.Estimate(
            value=value, low=low, high=high, confidence=0.95, method="ols", n=len(runs)
        )
    return estimates


def row(streams: str, is_skewed: bool) -> list[str]:
    trial = functools.partial(study, streams=streams, is_skewed=is_skewed)
    seed = 2 * (streams == "common") + is_skewed
    found = desim.coverage(trial, truth=TRUTH, trials=TRIALS, seed=seed, progress=False)

    def span(names: list[str]) -> str:
        shares = [found[name].value for name in names]
        return " to ".join(dict.fromkeys(f"{each:.1%}" for each in (min(shares), max(shares))))

    effects = list(TERMS)[1:]
    groups = [["intercept"], effects, list(LOCATION)]
    groups += [["plain intercept"], [f"plain {term}" for term in effects]]
    repeats = f"{found['a'].details['mean_n']:.0f}"
    return [streams, "exponential" if is_skewed else "normal", repeats, *map(span, groups)]


def coverage() -> None:
    columns = ["Streams", "Noise", "Mean repeats", "Intercept", "Other coefficients", "Optimum"]
    print_table(
        [*columns, "Plain regression: intercept", "Plain regression: others"],
        (row(streams, skewed) for streams in ("common", "independent") for skewed in (False, True)),
    )


Shape = Callable[..., float]
# The check's constants were chosen on seeds below this.
FIRST_SEED = 100_000
# Each is least at zero, which every trial puts at a new place.
MISFITS: dict[str, tuple[int, Shape]] = {
    "a² + a³/4 + b²": (2, lambda a, b: a * a + a**3 / 4 + b * b),
    "exp(1.5a) − 1.5a + b²": (2, lambda a, b: math.exp(1.5 * a) - 1.5 * a + b * b),
    "a + 4/(a + 2) + b²": (2, lambda a, b: a + 4 / (a + 2) + b * b),
    "a² (1 + b/2) + b²": (2, lambda a, b: a * a * (1 + b / 2) + b * b),
    "max(2a, −a) + b²": (2, lambda a, b: max(2 * a, -a) + b * b),
    "exp(a + b) − a − b + a² + b² + c²": (
        3,
        lambda a, b, c: math.exp(a + b) - a - b + a * a + b * b + c * c,
    ),
    "a² + a³/4 + b² (1 + c/2) + c² + d²": (
        4,
        lambda a, b, c, d: a * a + a**3 / 4 + b * b * (1 + c / 2) + c * c + d * d,
    ),
}


def bowl(*x: float) -> float:
    return sum(each * each for each in x) + x[0] * x[1]


def trial(seed: int, count: int, shape: Shape, noise: str, size: float, **options: Any) -> tuple:
    """A study, and the true optimum. Unless the noise is all shared, it has three parts."""
    origin = np.random.default_rng(seed).uniform(-0.5, 0.5, count).tolist()

    def mean(x: list[float]) -> float:
        return shape(*(value - start for value, start in zip(x, origin, strict=True)))

    def model(seed: int, **point: float) -> float:
        x = list(point.values())
        shock = shocks(seed, noise == "exponential")
        if noise == "shared":
            return mean(x) + size * shock[9]
        own = shock[hash(tuple(x)) % 8]
        return mean(x) + size * (0.6 * shock[9] + 0.6 * x[0] * shock[8] + 0.7 * own)

    ranges = dict.fromkeys("abcd"[:count], (-1, 1))
    result = desim.response_surface(model, ranges, seed=seed, progress=False, **options)
    return result, dict(zip(ranges, origin, strict=True))


def extra_runs(results: list) -> str:
    return f"{np.mean([each.check.runs / each.responses.size for each in results]):.0%}"


def false_alarms(trials: int = sized(400, 1)) -> None:
    cases = [
        (2, "independent", "normal", None),
        (2, "independent", "exponential", None),
        (2, "common", "normal", None),
        (2, "common", "exponential", None),
        (2, "common", "shared", None),
        (2, "independent", "exponential", 5),
        (3, "common", "exponential", None),
        (4, "independent", "normal", 10),
    ]

    def line(index: int, count: int, streams: str, noise: str, repeats: int | None) -> list:
        start, options = FIRST_SEED + index * trials, {"streams": streams, "replications": repeats}
        found = [trial(start + i, count, bowl, noise, 0.2, **options)[0] for i in range(trials)]
        found = [each for each in found if each.check]
        alarms = f"{sum(bool(each.check.moved) for each in found)} of {len(found)}"
        return [count, streams, noise, repeats or "by the rule", alarms, extra_runs(found)]

    columns = ["Factors", "Streams", "Noise", "Repeats", "False alarms", "Extra runs"]
    print_table(columns, (line(index, *case) for index, case in enumerate(cases)))


def catches(trials: int = sized(50, 1)) -> None:
    def line(name: str, streams: str, noise: str, size: float) -> list:
        found, errors, caught, covered, after = [], [], [], [], []
        for seed in range(FIRST_SEED, FIRST_SEED + trials):
            result, truth = trial(seed, *MISFITS[name], noise, size, streams=streams)
            fitted, check = result.stationary_point.intervals, result.check
            found.append(result)
            # Twice the half-width is beyond what chance explains.
            if any(abs(fitted[k].value - x) > 2 * fitted[k].half_width for k, x in truth.items()):
                errors.append(max(abs(check.settings[k] - x) for k, x in truth.items()))
                caught.append(bool(check.moved))
                if check.moved:
                    after.append(max(abs(check.location[k] - x) for k, x in truth.items()))
                else:
                    spans = dict.fromkeys(truth, (math.nan, math.nan)) | dict(check.bounds)
                    covered.append(all(spans[k][0] <= x <= spans[k][1] for k, x in truth.items()))
        missed = [error for error, is_caught in zip(errors, caught, strict=True) if not is_caught]
        seen = [error for error, is_caught in zip(errors, caught, strict=True) if is_caught]
        return [
            name,
            f"{noise} {size}",
            f"{sum(caught)} of {len(caught)}",
            f"{np.median(seen) / 2:.1%} → {np.median(after) / 2:.1%}" if seen else "",
            f"{max(missed) / 2:.1%}" if missed else "",
            f"{sum(covered)} of {len(covered)}" if missed else "",
            extra_runs(found),
        ]

    noises = [
        ("common", "shared", 0.2),
        ("independent", "normal", 0.05),
        ("independent", "normal", 0.2),
    ]
    columns = ["Surface", "Noise", "Caught", "Error when caught", "Largest missed"]
    print_table(
        [*columns, "Missed, but within the bounds", "Extra runs"],
        (line(name, *noise) for name in MISFITS for noise in noises),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    tables = {each.__name__: each for each in (coverage, false_alarms, catches)}
    for name in sys.argv[1:] or tables:
        tables[name]()
