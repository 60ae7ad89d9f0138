"""How often each method for one long run covers the true mean, at a fixed run length."""

import warnings

import numpy as np
from bss import arma, waits
from measuring import print_table, sized

import desim

CONFIDENCE, TRIALS, N = 0.9, sized(500, 2), 8192
METHODS = {
    "auto": {},
    "iid": {},
    "batch-means": {},
    "overlapping-batch-means": {},
    "standardized-time-series": {},
    "spectral": {},
    "arma": {},
    "bss": {},
    "regenerative": {},
    "regenerative, jackknife": {"jackknife": True},
}


def cell(name: str, samples: list[np.ndarray], truth: float) -> str:
    method = name.partition(",")[0]
    if method == "regenerative" and samples[0].min() != 0:
        return "no cycles"
    found = [
        desim.analyze(each, method=method, confidence=CONFIDENCE, **METHODS[name])
        for each in samples
    ]
    bounded = [each for each in found if np.isfinite(each.half_width)]
    hits = sum(each.low <= truth <= each.high for each in bounded)
    return f"{hits / TRIALS:.0%}, ±{np.median([each.half_width for each in bounded]):.3f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", desim.StatisticalWarning)
    rng = np.random.default_rng(1)
    processes = {
        "AR(1), φ = 0.9": ([arma([0.9], [], N, rng) for _ in range(TRIALS)], 0.0),
        "M/M/1 waits, ρ = 0.8": ([waits(N, rng) for _ in range(TRIALS)], 3.2),
    }
    rows = ([f"`{name}`", *(cell(name, *each) for each in processes.values())] for name in METHODS)
    print_table(["Method", *processes], rows)
