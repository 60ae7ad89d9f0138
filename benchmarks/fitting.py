"""How often `fit` finds the true family, and how well its tests, intervals and warnings work.

Name the parts to run, or none for all: families, size, warnings, arrivals.
"""

import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from measuring import print_table, sized
from scipy import stats

import desim
from desim.estimators.fitting import families, likelihood
from desim.estimators.fitting.goodness import p_value
from desim.estimators.fitting.measured import Measured

N = 1000
Draw = Callable[[np.random.Generator], np.ndarray]


class Mixture:
    """Two exponential phases with balanced means."""

    def __init__(self, cv: float) -> None:
        self.p = (1 + math.sqrt((cv * cv - 1) / (cv * cv + 1))) / 2
        self.phases = stats.expon(0, 0.5 / self.p), stats.expon(0, 0.5 / (1 - self.p))

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        one, other = (each.rvs(size, random_state) for each in self.phases)
        return np.where(random_state.random(size) < self.p, one, other)

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        return np.log(self.p * self.phases[0].pdf(x) + (1 - self.p) * self.phases[1].pdf(x))


# The samples are SciPy's, and owe nothing to desim's streams.
TRUTHS: dict[str, Any] = {
    "exponential": stats.expon(0, 4),
    "erlang, 2 phases": stats.gamma(2),
    "erlang, 6 phases": stats.gamma(6),
    "gamma, shape 0.5": stats.gamma(0.5),
    "gamma, shape 2.5": stats.gamma(2.5),
    "gamma, shape 12.5": stats.gamma(12.5),
    "weibull, shape 0.7": stats.weibull_min(0.7),
    "weibull, shape 1.3": stats.weibull_min(1.3),
    "weibull, shape 3.5": stats.weibull_min(3.5),
    "lognormal, sigma 0.2": stats.lognorm(0.2),
    "lognormal, sigma 1.2": stats.lognorm(1.2),
    "hyperexponential, cv 1.3": Mixture(1.3),
    "hyperexponential, cv 3": Mixture(3),
    "uniform, 2 to 8": stats.uniform(2, 6),
    "triangular, 1, 2, 6": stats.triang(0.2, 1, 5),
    "triangular, 2, 5, 8": stats.triang(0.5, 2, 6),
    "normal, 10 ± 2": stats.norm(10, 2),
    "normal, 100 ± 3": stats.norm(100, 3),
    "poisson, mean 3": stats.poisson(3),
    "poisson, mean 80": stats.poisson(80),
    "bernoulli, 0.2": stats.bernoulli(0.2),
}
RIVALS = {
    "exponential": lambda x: stats.expon(0, x.mean()),
    "gamma": lambda x: stats.gamma(*stats.gamma.fit(x, floc=0)),
    "weibull": lambda x: stats.weibull_min(*stats.weibull_min.fit(x, floc=0)),
    "lognormal": lambda x: stats.lognorm(*stats.lognorm.fit(x, floc=0)),
    "normal": lambda x: stats.norm(x.mean(), x.std()),
    "erlang": lambda x: stats.gamma(k := max(round(x.mean() ** 2 / x.var()), 1), 0, x.mean() / k),
}
FIT_WARNINGS = {
    "no fit": "No family",
    "few": "There are only",
    "correlation": "correlated",
    "drift": "drift:",
    "sorted": "sorted",
    "outliers": "outlier",
    "zeros": "are 0,",
    "negative": "negative value",
    "rounding": "coarse",
    "mean": "fitted mean",
    "heaping": "rounded more",
}
ARRIVAL_WARNINGS = {
    "too variable": "understate",
    "too regular": "overstate",
    "gaps": "Arrivals stop",
    "few arrivals": "rests on about",
    "few periods": "less than two",
}


def generator(name: str) -> np.random.Generator:
    return np.random.default_rng(list(name.encode()))


def family_of(name: str) -> str:
    return name.partition(",")[0]


def is_twin(truth: Any, rival: str) -> bool:
    """Whether N values cannot tell the rival family's nearest member from the truth.

    They cannot if even the most powerful test at 5%, which knows both, has less than 80% power.
    """
    if rival not in RIVALS or hasattr(truth, "pmf"):
        return False
    x = truth.rvs(sized(400_000, 1000), generator(rival))
    x = x[x > 0]
    divergence = np.mean(truth.logpdf(x) - RIVALS[rival](x).logpdf(x))
    return stats.norm.cdf(math.sqrt(2 * N * max(divergence, 0)) - stats.norm.isf(0.05)) < 0.8


def tally(results: Iterable[desim.Result], words: Mapping[str, str]) -> Counter[str]:
    texts = [" ".join(each.warnings) for each in results]
    return Counter(name for text in texts for name in words if words[name] in text)


def shares(counts: Mapping[str, int], trials: int) -> str:
    ranked = sorted(counts.items(), key=lambda each: -each[1])
    return ", ".join(f"{name} {100 * count / trials:.3g}%" for name, count in ranked) or "none"


def rank_families(trials: int = sized(100, 1)) -> None:
    alarms: Counter[str] = Counter()

    def rows() -> Iterator[Sequence[object]]:
        for name, truth in TRUTHS.items():
            rng = generator(name)
            results = [desim.fit(truth.rvs(N, rng)) for _ in range(trials)]
            alarms.update(tally(results, FIT_WARNINGS))
            winners = Counter(each.best.kind for each in results)
            right = winners.pop(family_of(name), 0)
            twins = {kind: winners.pop(kind) for kind in list(winners) if is_twin(truth, kind)}
            either = (right + sum(twins.values())) / trials
            others = shares(twins, trials), shares(winners, trials)
            yield name, f"{right / trials:.0%}", f"{either:.0%}", *others

    print_table(["Truth", "True family", "Or a twin", "Twins", "Misses"], rows())
    print(f"False alarms: {shares(alarms, trials * len(TRUTHS))}.\n")


def size_of_test(trials: int = sized(250, 1)) -> None:
    """Only the true family is fitted, which is ten times quicker than `desim.fit`."""

    def cell(name: str, n: int, is_rounded: bool = False) -> str:
        rng, found = generator(f"{name} {n} {is_rounded}"), []
        for _ in range(trials):
            values = 1.0 * TRUTHS[name].rvs(n, rng)
            data = Measured.of(np.round(values * 4) / 4 if is_rounded else values)
            kind = families.for_counts if hasattr(TRUTHS[name], "pmf") else families.for_times
            own = [each for each in kind(data) if each.name == family_of(name)]
            found += map(p_value, likelihood.maximized(own, data))
        everything.extend(found)
        return " / ".join(f"{np.mean(np.less(found, level)):.1%}" for level in (0.01, 0.05))

    everything: list[float] = []
    names = [list(TRUTHS)[at] for at in (0, 4, 7, 10, 12, 13, 14, 16, 18)]
    print_table(
        ["Truth", "30 values", "1,000 values", "200, rounded to 0.25"],
        ([name, cell(name, 30), cell(name, N), cell(name, 200, True)] for name in names),
    )
    print("In all:", *(f"{np.mean(np.less(everything, level)):.1%}" for level in (0.01, 0.05)))


def warn_of_values(trials: int = sized(50, 1)) -> None:
    def times(rng: np.random.Generator, n: int = 300) -> np.ndarray:
        return rng.gamma(2.5, 4, n)

    def sound(n: int, decimals: int) -> Draw:
        laws = [stats.expon(0, 10), stats.gamma(2.5, 0, 4), stats.lognorm(1, 0, 8)]
        return lambda rng: laws[rng.integers(3)].rvs(n, rng).round(decimals)

    def spoilt(share: float, change: Callable[[np.ndarray], Any]) -> Draw:
        def draw(rng: np.random.Generator) -> np.ndarray:
            values = times(rng)
            chosen = rng.choice(len(values), round(share * len(values)), replace=False)
            values[chosen] = change(values[chosen])
            return values.round()

        return draw

    def correlated(rng: np.random.Generator) -> np.ndarray:
        noise = rng.normal(size=301)
        return stats.gamma.ppf(stats.norm.cdf((3 * noise[1:] + noise[:-1]) / 10**0.5), 2.5)

    cases: dict[str, tuple[Draw, int]] = {
        "sound, 30 values": (sound(30, 9), 4 * trials),
        "sound, 300 values to one decimal": (sound(300, 1), 4 * trials),
    }
    faults: dict[str, Draw] = {
        "15 values": lambda rng: times(rng, 15),
        "correlation 0.3": correlated,
        "the mean rises by 75%": lambda rng: times(rng) * np.linspace(1, 1.75, 300),
        "sorted": lambda rng: np.sort(times(rng)),
        "5% zeros": spoilt(0.05, lambda _: 0),
        "one value is 999": spoilt(1 / 300, lambda _: 999),
        "one value is −1": spoilt(1 / 300, lambda _: -1),
        "all rounded to 5": spoilt(1, lambda x: 5 * np.round(x / 5)),
        "half rounded to 5": spoilt(0.5, lambda x: 5 * np.round(x / 5)),
        "lognormal with sigma 4, 40 values": lambda rng: rng.lognormal(0, 4, 40),
        "a third take 25 longer": spoilt(1 / 3, lambda x: x + 25),
    }
    cases |= {name: (draw, trials) for name, draw in faults.items()}

    def row(name: str, draw: Draw, count: int) -> Sequence[object]:
        rng = generator(name)
        results = (desim.fit(draw(rng)) for _ in range(count))
        return name, count, shares(tally(results, FIT_WARNINGS), count)

    print_table(["Data", "Trials", "Warnings"], (row(name, *cases[name]) for name in cases))


def fit_rates(trials: int = sized(1000, 1)) -> None:
    # Arrivals in each hour, at a place that opens from 08:00 to 18:00.
    shape = np.array([0] * 8 + [6, 12, 18, 14, 8, 10, 12, 10, 6, 4] + [0] * 6)

    def record(
        rng: np.random.Generator, days: int = 20, scale: float = 1, factors: Any = 1
    ) -> np.ndarray:
        counts = rng.poisson(np.outer(np.ones(days) * factors, scale * shape)).ravel()
        return np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum())

    def cut(rng: np.random.Generator) -> np.ndarray:
        times = record(rng, 5, 5)
        return times[(times > rng.uniform(8, 18)) & (times < 96 + rng.uniform(8, 18))]

    def holidays(rng: np.random.Generator) -> np.ndarray:
        return record(rng, factors=~np.isin(np.arange(20), (6, 13)))

    def booked(rng: np.random.Generator) -> np.ndarray:
        counts = rng.binomial(np.tile(2 * shape, 20), 0.8)
        return np.repeat(np.arange(len(counts)), counts) + rng.random(counts.sum())

    cases: dict[str, tuple[Draw, float]] = {
        "Poisson, 20 days": (record, 1),
        "Poisson, 3 days": (lambda rng: record(rng, 3), 1),
        "Poisson, 5 a day for 60 days": (lambda rng: record(rng, 60, 0.05), 0.05),
        "Poisson, 5 days, the first and last in part": (cut, 5),
        "Poisson, 2 of 20 days closed": (holidays, 1),
        "Poisson, 1 day": (lambda rng: record(rng, 1, 3), 3),
        "Poisson, 10 a day for 4 days": (lambda rng: record(rng, 4, 0.1), 0.1),
        "groups of 1 to 3": (
            lambda rng: np.repeat(x := record(rng), rng.integers(1, 4, len(x))),
            2,
        ),
        "demand varies by 20% between days": (
            lambda rng: record(rng, factors=rng.gamma(25, 0.04, 20)),
            1,
        ),
        "appointments, 80% kept": (booked, 1.6),
    }

    def row(name: str, draw: Draw, scale: float) -> Sequence[object]:
        rng, truth = generator(name), scale * shape[8:18]
        results = [desim.fit_arrivals(draw(rng), every=1, period=24) for _ in range(trials)]
        found = [[(x.value, x.low, x.high) for x in each.values()][8:18] for each in results]
        values, lows, highs = np.moveaxis(found, 2, 0)
        covered, bias = np.mean((lows <= truth) & (truth <= highs)), values.mean() / truth.mean()
        alarms = shares(tally(results, ARRIVAL_WARNINGS), trials)
        return name, f"{covered:.1%}", f"{bias - 1:+.1%}", alarms

    rows = (row(name, *cases[name]) for name in cases)
    print_table(["Arrivals", "Coverage", "Bias", "Warnings"], rows)


PARTS = {
    "families": rank_families,
    "size": size_of_test,
    "warnings": warn_of_values,
    "arrivals": fit_rates,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
