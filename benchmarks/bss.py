"""Time Chun's batch-size selection beside the same procedure on statsmodels' ARIMA."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measuring import best_seconds, print_table, sized
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA

import desim

CONFIDENCE, LEVEL, SERIES = 0.9, 0.01, sized(5, 1)
LENGTHS = sized((512, 8192), (64,))


def with_desim(values: np.ndarray) -> tuple[int | None, float]:
    estimate = desim.analyze(values, method="bss", confidence=CONFIDENCE)
    return estimate.details["batch_size"], estimate.half_width


def default_fit(means: np.ndarray) -> tuple[Any, float]:
    fit = ARIMA(means, order=(1, 0, 1)).fit()
    return fit, fit.params[-1]


def tuned_fit(means: np.ndarray) -> tuple[Any, float]:
    """Spare statsmodels the search for the mean and the variance, and the standard errors."""
    model = ARIMA(means - means.mean(), order=(1, 0, 1), trend="n", concentrate_scale=True)
    fit = model.fit(cov_type="none")
    return fit, fit.scale


def with_statsmodels(values: np.ndarray, fitter: Callable) -> tuple[int | None, float]:
    """ARMA(1,1), and the first size that passes."""
    size = 1
    while (count := len(values) // size) >= 16:
        means = values[: count * size].reshape(count, size).mean(axis=1)
        fit, noise_variance = fitter(means)
        phi, theta = fit.arparams[0], -fit.maparams[0]
        errors = fit.standardized_forecasts_error[0]
        p_value = acorr_ljungbox(errors, lags=[10], model_df=2)["lb_pvalue"].iloc[0]
        if p_value >= LEVEL and 1 - theta >= 1 / count:
            variance = noise_variance * ((1 - theta) / (1 - phi)) ** 2 / count
            df = max(1, min(count * stats.sem(means) ** 2 / variance, count) - 3)
            return size, stats.t.ppf((1 + CONFIDENCE) / 2, df) * math.sqrt(variance)
        size *= 2
    return None, math.inf


def arma(ar: list[float], ma: list[float], n: int, rng: np.random.Generator) -> np.ndarray:
    polynomials = [np.append(1, -np.array(each)) for each in (ma, ar)]
    return signal.lfilter(*polynomials, rng.standard_normal(n + 1000))[1000:]


def waits(n: int, rng: np.random.Generator) -> np.ndarray:
    walk = np.append(0, np.cumsum(rng.exponential(0.8, n + 999) - rng.exponential(1, n + 999)))
    return (walk - np.minimum.accumulate(walk))[1000:]


PROCESSES = {
    "AR(1), φ = 0.9": lambda n, rng: arma([0.9], [], n, rng),
    "ARMA(2,1), Chun's process 15": lambda n, rng: arma([1.32, -0.687], [-0.4], n, rng),
    "M/M/1 waits, ρ = 0.8": waits,
}


def row(name: str, n: int) -> list[str]:
    rng = np.random.default_rng(1)
    samples = [PROCESSES[name](n, rng) for _ in range(SERIES)]
    procedures = {
        "desim": with_desim,
        "default": partial(with_statsmodels, fitter=default_fit),
        "tuned": partial(with_statsmodels, fitter=tuned_fit),
    }
    answers = {}

    def work(contender: str) -> None:
        answers[contender] = [procedures[contender](each) for each in samples]

    seconds = best_seconds({each: partial(work, each) for each in procedures}, rounds=2)
    same = sum(
        ours[0] == theirs[0] and math.isclose(ours[1], theirs[1], rel_tol=0.01)
        for ours, theirs in zip(answers["desim"], answers["tuned"], strict=True)
    )
    peers = [
        f"{1000 * seconds[each] / SERIES:.0f} ({seconds[each] / seconds['desim']:.0f}×)"
        for each in ("default", "tuned")
    ]
    return [
        name,
        f"{n:,}",
        f"{1000 * seconds['desim'] / SERIES:.2f}",
        *peers,
        f"{same} of {SERIES}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    columns = ["Process", "n", "desim, ms", "Default ARIMA, ms", "Tuned ARIMA, ms", "Same answer"]
    print_table(columns, (row(name, n) for name in PROCESSES for n in LENGTHS))
