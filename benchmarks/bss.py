"""Time Chun's batch-size selection beside the same procedure on statsmodels' ARIMA."""

import math
import warnings

import numpy as np
from measuring import best_seconds, print_table
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA

import desim

CONFIDENCE, LEVEL, SERIES = 0.9, 0.01, 10


def with_desim(values: np.ndarray) -> tuple[int | None, float]:
    estimate = desim.analyze(values, method="bss", confidence=CONFIDENCE)
    return estimate.details["batch_size"], estimate.half_width


def with_statsmodels(values: np.ndarray) -> tuple[int | None, float]:
    """ARMA(1,1) and the first size that passes, with statsmodels spared all needless work."""
    size = 1
    while (count := len(values) // size) >= 16:
        means = values[: count * size].reshape(count, size).mean(axis=1)
        model = ARIMA(means - means.mean(), order=(1, 0, 1), trend="n", concentrate_scale=True)
        fit = model.fit(cov_type="none")
        phi, theta = fit.params[0], -fit.params[1]
        errors = fit.standardized_forecasts_error[0]
        p_value = acorr_ljungbox(errors, lags=[10], model_df=2)["lb_pvalue"].iloc[0]
        if p_value >= LEVEL and 1 - theta >= 1 / count:
            variance = fit.scale * ((1 - theta) / (1 - phi)) ** 2 / count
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
    ours, theirs = {}, {}
    seconds = best_seconds(
        {
            "desim": lambda: ours.update(enumerate(map(with_desim, samples))),
            "statsmodels": lambda: theirs.update(enumerate(map(with_statsmodels, samples))),
        },
        rounds=2,
    )
    same = sum(
        ours[each][0] == theirs[each][0]
        and math.isclose(ours[each][1], theirs[each][1], rel_tol=0.01)
        for each in ours
    )
    return [
        name,
        f"{n:,}",
        f"{1000 * seconds['desim'] / SERIES:.2f}",
        f"{1000 * seconds['statsmodels'] / SERIES:.0f}",
        f"{seconds['statsmodels'] / seconds['desim']:.0f}×",
        f"{same} of {SERIES}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    columns = ["Process", "n", "desim, ms", "statsmodels, ms", "Speed-up", "Same answer"]
    print_table(columns, (row(name, n) for name in PROCESSES for n in (512, 8192)))
