"""AR and ARMA processes: correlated output whose true mean and variance are known."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from desim import _checks, distributions
from desim._estimate import Floats
from desim._outputs import parse_output
from desim.modeling.randomness.distributions import block_sampler
from desim.models.describing import canned
from desim.sources.base import Kind, Plan, Records, Row, Run, Source

_BLOCK = 2**16


@canned
def ar(
    phi: Any = 0.9,
    mean: float = 10.0,
    noise_std: float = 1.0,
    start: float | None = None,
    length: int | None = None,
) -> Source:
    """An autoregressive process: `arma` with no moving average.

    Outputs
    -------
    Its one output is `value`.

    Refusals
    --------
    If the process is not stationary, or a parameter is out of range.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.ar(phi=0.6).truth("value:std"), 3)
    1.25
    """
    return _Arma("ar", phi, (), mean, noise_std, start, length)


@canned
def arma(
    phi: Any = 0.7,
    theta: Any = -0.4,
    mean: float = 10.0,
    noise_std: float = 1.0,
    start: float | None = None,
    length: int | None = None,
) -> Source:
    """An ARMA process with normal noise, one observation for each unit of time.

    The output is mean + x, where `x[t] = Σ phi[i]·x[t-i] + e[t] - Σ theta[j]·e[t-j]` and e is the
    noise. Observation i, counted from 0, happens at time i, so `until` and `warmup` count
    observations.

    Parameters
    ----------
    theta : float or list of float
        The moving-average coefficients, from lag 1 on. Their sign is the opposite of that in
        statsmodels.

    Outputs
    -------
    Its one output is `value`.

    Refusals
    --------
    If the process is not stationary, or a parameter is out of range.

    Examples
    --------
    >>> import desim
    >>> model = desim.models.arma(phi=[0.5, 0.2], theta=0.3, length=500)
    >>> result = desim.replicate(model, outputs="value", replications=20, seed=1)
    >>> round(result["value"].value, 1)
    10.0
    """
    return _Arma("arma", phi, theta, mean, noise_std, start, length)


def _polynomial(name: str, given: Any) -> Floats:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return np.array([1.0, *(-_checks.number(name, each) for each in listed)])


class _Arma(Source):
    def __init__(
        self, name: str, phi: Any, theta: Any, mean: Any, noise_std: Any, start: Any, length: Any
    ) -> None:
        self.name = name
        parts = _polynomial("phi", phi), _polynomial("theta", theta)
        if np.abs(np.roots(parts[0])).max(initial=0) > 1 - 1e-9:
            raise ValueError(
                f"phi={phi!r} gives a process that never settles. A single phi must lie between "
                "-1 and 1, and in general the roots of 1 - Σ phi[i]·z^i outside the unit circle."
            )
        size = max(2, *map(len, parts))
        self.ar, self.ma = (np.pad(each, (0, size - len(each))) for each in parts)
        self.mean = _checks.number("mean", mean)
        self.noise = distributions.normal(0, _checks.number("noise_std", noise_std, above=0))
        self._start = None if start is None else _checks.number("start", start)
        self.length = math.inf if length is None else _checks.whole("length", length, at_least=1)
        # The steady covariance of the filter's state z for unit noise, where z' = Az + Be.
        step, push = np.eye(size - 1, k=1), self.ma[1:] - self.ar[1:]
        step[:, 0] = -self.ar[1:]
        self._covariance = np.outer(push, push)
        for _ in range(64):  # Each pass doubles the number of terms in Σ AᵏBBᵀAᵏᵀ.
            self._covariance += step @ self._covariance @ step.T
            step = step @ step
        spreads, axes = np.linalg.eigh(self._covariance)
        self._root = (axes * np.sqrt(spreads.clip(0))) @ axes.T

    def first_state(self, draw: Callable[[int], Floats]) -> Floats:
        if self._start is None:
            return self._root @ draw(len(self._root))
        return (self.mean - self._start) * self.ar[:0:-1].cumsum()[::-1]

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        cut, end = self._span(plan)

        def run(index: int) -> Row:
            draw = block_sampler(self.noise, plan, index, "noise")
            return {"value": _ArmaRun(self, draw).average(cut, end)}

        return run

    def _span(self, plan: Plan) -> tuple[int, int]:
        end = min(self.length, math.inf if plan.until is None else plan.until)
        if end == math.inf:
            raise ValueError(
                f"{self.name} never ends. Give length=... or until=..., or use steady_state."
            )
        if math.ceil(plan.warmup) >= math.ceil(end):
            raise ValueError(
                f"warmup={plan.warmup:g} outlasts the {math.ceil(end)} observations of "
                f"{self.name}. Shorten the warm-up, or make the replication longer."
            )
        return math.ceil(plan.warmup), math.ceil(end)

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        draw = block_sampler(self.noise, plan, replication, "noise")
        return _ArmaRun(self, draw, is_watched=watch is None or "value" in watch)

    def check_steady_state(self) -> None:
        if self.length < math.inf:
            raise ValueError(
                f"{self.name} ends after {self.length} observations, so it has no steady state. "
                "Use replicate, or leave out length."
            )

    def truth(self, output: str, plan: Plan | None = None) -> float | None:
        asked = parse_output(output)
        if asked.name != "value" or (plan is not None and asked.statistic != "mean"):
            return None
        if plan is not None and self._start is not None:
            # The process is linear, so its mean follows the path that has no noise.
            return _ArmaRun(self, np.zeros).average(*self._span(plan))
        std = math.sqrt(self.noise.variance * (1 + self._covariance[0, 0]))
        if asked.statistic == "quantile":
            return NormalDist(self.mean, std).inv_cdf(asked.probability)
        return self.mean if asked.statistic == "mean" else std


class _ArmaRun:
    """Observation i, counted from 0, happens at time i."""

    def __init__(
        self, process: _Arma, draw: Callable[[int], Floats], is_watched: bool = True
    ) -> None:
        from scipy.signal import lfilter

        self._filter = lfilter
        self._process = process
        self._draw = draw
        self._is_watched = is_watched
        self._state = process.first_state(draw)
        self.kinds: Mapping[str, Kind] = {"value": "tally"}
        self.now = 0.0
        self.events = 0

    @property
    def ended(self) -> bool:
        return self.events >= self._process.length

    def advance(self, until: float) -> Mapping[str, Records]:
        target = math.ceil(min(until, self._process.length, 2.0**53))
        values = next(self._blocks(target), np.empty(0))
        is_short = self.events < target or self.ended
        self.now = float(max(self.now, self.events - 1 if is_short else until))
        return {"value": Records(values)} if self._is_watched else {}

    def average(self, cut: int, end: int) -> float:
        for _ in self._blocks(cut):
            pass
        return sum(float(values.sum()) for values in self._blocks(end)) / (end - cut)

    def _blocks(self, target: int) -> Iterator[Floats]:
        process = self._process
        while self.events < target:
            noise = self._draw(min(target - self.events, _BLOCK))
            values, self._state = self._filter(process.ma, process.ar, noise, zi=self._state)
            self.events += len(values)
            yield values + process.mean
