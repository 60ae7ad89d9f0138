"""The fifteen test processes of Chun's section 4.2."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

import desim
from desim import models

# The paper deletes "sufficiently many" observations, and does not say how many.
WARMUP = 5000
LOAD_80 = {"arrival_rate": 1.0, "service_rate": 1.25}


@dataclass(frozen=True)
class Arma:
    """x = Σφx + e − Σθe, with unit normal noise."""

    ar: tuple[float, ...]
    ma: tuple[float, ...] = ()
    mean = 0.0

    def sample(self, n: int, seed: int) -> np.ndarray:
        noise = np.random.default_rng(seed).standard_normal(WARMUP + n)
        above, below = ([1, *(-each for each in part)] for part in (self.ma, self.ar))
        return lfilter(above, below, noise)[WARMUP:]


@dataclass(frozen=True)
class Queue:
    model: Any
    output: str = "wait"

    @property
    def mean(self) -> float:
        return self.model.truth(self.output)

    def sample(self, n: int, seed: int) -> np.ndarray:
        run = desim.observe(self.model, output=self.output, observations=WARMUP + n, seed=seed)
        return run.to_numpy()[WARMUP:]


PROCESSES: dict[int, Arma | Queue] = {
    1: Arma((0.9,)),
    2: Arma((1.3435, -0.9225)),
    3: Queue(models.mm1(**LOAD_80)),
    4: Queue(models.mm1(**LOAD_80, discipline="lifo")),
    5: Queue(models.mm1(**LOAD_80, discipline="random")),
    6: Queue(models.time_sharing(), "response"),
    7: Arma((0.9, -0.18), (-0.9,)),
    8: Queue(models.tandem(arrival_rate=1.0, mean_services=(0.9, 0.7, 0.9))),
    9: Queue(models.e4m1(**LOAD_80)),
    10: Queue(models.mh21(**LOAD_80, cv=2.0)),
    11: Arma((0.5,)),
    12: Arma((0.8,)),
    13: Arma((0.5, -0.7)),
    14: Arma((0.7,), (-0.4,)),
    15: Arma((1.32, -0.687), (-0.4,)),
}
