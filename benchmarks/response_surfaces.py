"""Coverage of a known quadratic by `response_surface`, beside a plain regression on its runs."""

import functools
import random

import numpy as np
from measuring import print_table
from statsmodels.regression.linear_model import OLS

import desim

TRIALS = 500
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


if __name__ == "__main__":
    columns = ["Streams", "Noise", "Mean repeats", "Intercept", "Other coefficients", "Optimum"]
    print_table(
        [*columns, "Plain regression: intercept", "Plain regression: others"],
        (row(streams, skewed) for streams in ("common", "independent") for skewed in (False, True)),
    )
