"""Named streams of random values, drawn in blocks and handed out one at a time."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import simpy

from desim._estimate import Floats
from desim.modeling import arrivals, families
from desim.modeling.distributions import Distribution, Transform
from desim.modeling.families import as_distribution
from desim.modeling.seeding import open_uniforms
from desim.sources.base import Plan

T = TypeVar("T")

_FIRST_BLOCK = 64
_LARGEST_BLOCK = 2048
_FEW_SAMPLERS = 4
_MOST_REMEMBERED = 128


class _Cursor:
    """A place in a sequence of uniforms. Samplers that share it never use one twice."""

    def __init__(self, take: Callable[[int], Floats]) -> None:
        self._take = take
        self._next_place = itertools.count().__next__
        self._block: Floats = np.empty(0)
        self._start = 0

    def sampler(self, transform: Transform) -> Callable[[], Any]:
        next_place = self._next_place
        values: list[Any] = []
        start, size = 0, 1

        def draw() -> Any:
            nonlocal values, start, size
            place = next_place()
            try:
                return values[place - start]
            except IndexError:
                # Only a sampler that takes a good part of the stream gains from working ahead.
                is_busy = values and place - start - len(values) < 8
                size = min(32 * size, _LARGEST_BLOCK) if is_busy else 1
                start, values = place, transform(self._uniforms(place, size)).tolist()
                return values[0]

        return draw

    def _uniforms(self, place: int, most: int) -> Floats:
        offset = place - self._start
        if offset >= len(self._block):
            size = min(4 * len(self._block) or _FIRST_BLOCK, _LARGEST_BLOCK)
            self._block, self._start, offset = self._take(size), place, 0
        return self._block[offset : offset + most]


class Stream:
    """One source of randomness. Each method returns a function that gives the next value.

    The values depend on the seed, the replication and the stream's name alone. Asking for a
    distribution again continues the stream, whether or not the parameters have changed.
    """

    def __init__(self, env: simpy.Environment, plan: Plan, replication: int, name: str) -> None:
        self._env = env
        self._plan = plan
        self._name = name
        self._cursor = _Cursor(open_uniforms(plan, replication, name))
        self._samplers: dict[Any, Callable[[], Any]] = {}

    def constant(self, value: float) -> Callable[[], float]:
        """Always `value`."""
        return self._remembered(families.constant, value)

    def exponential(
        self, mean: float | None = None, *, rate: float | None = None
    ) -> Callable[[], float]:
        """Exponential, given by its mean or by its rate, which is 1 / mean."""
        given = mean if rate is None else rate if mean is None else None
        is_varying = len(self._samplers) > _FEW_SAMPLERS
        if is_varying and isinstance(given, float) and 0 < given < math.inf:
            # Scaling gives the same value far sooner than a sampler for each new mean.
            scale = float(given if rate is None else 1 / given)
            unit = self._remembered(_exponential, 1, None)
            return lambda: scale * unit()
        return self._remembered(_exponential, mean, rate)

    def erlang(self, k: int, mean: float) -> Callable[[], float]:
        """The sum of `k` exponential phases. `mean` is that of the sum."""
        return self._remembered(families.erlang, k, mean)

    def gamma(
        self, shape: float, scale: float | None = None, *, mean: float | None = None
    ) -> Callable[[], float]:
        """Gamma, given by its shape and either its scale or its mean."""
        return self._remembered(_gamma, shape, scale, mean)

    def hyperexponential(
        self,
        mean: float | None = None,
        cv: float | None = None,
        *,
        means: Iterable[float] | None = None,
        probabilities: Iterable[float] | None = None,
    ) -> Callable[[], float]:
        """A mixture of exponentials, by `mean` and `cv` or by `means` and `probabilities`."""
        return self._remembered(
            _mixture, mean, cv, _frozen("means", means), _frozen("probabilities", probabilities)
        )

    def uniform(self, low: float = 0.0, high: float = 1.0) -> Callable[[], float]:
        """Uniform between `low` and `high`."""
        return self._remembered(families.uniform, low, high)

    def triangular(self, low: float, mode: float, high: float) -> Callable[[], float]:
        """Triangular between `low` and `high`, with its peak at `mode`."""
        return self._remembered(families.triangular, low, mode, high)

    def normal(self, mean: float = 0.0, std: float = 1.0) -> Callable[[], float]:
        """Normal. It can be negative, so for a delay prefer `lognormal` or `gamma`."""
        return self._remembered(families.normal, mean, std)

    def lognormal(self, mean: float, std: float) -> Callable[[], float]:
        """Lognormal. `mean` and `std` are those of the values, not of their logarithms."""
        return self._remembered(families.lognormal, mean, std)

    def weibull(self, shape: float, scale: float = 1.0) -> Callable[[], float]:
        """Weibull, with P(value > x) = exp(-(x / scale) ** shape)."""
        return self._remembered(families.weibull, shape, scale)

    def poisson(self, mean: float) -> Callable[[], int]:
        """Poisson counts."""
        return self._remembered(families.poisson, mean)

    def bernoulli(self, p: float) -> Callable[[], bool]:
        """True with probability `p`, else False."""
        if isinstance(p, float) and 0 <= p <= 1:
            unit, threshold = self.uniform(), 1 - float(p)
            return lambda: unit() > threshold
        return self._remembered(families.bernoulli, p)

    def discrete(
        self, values: Iterable[T], probabilities: Iterable[float] | None = None
    ) -> Callable[[], T]:
        """One of `values`, which may be any objects, each as likely unless `probabilities` says.

        A mapping from values to probabilities gives both.
        """
        if isinstance(values, Mapping) and probabilities is None:
            probabilities = values.values()
        # Drawing a position leaves the values as they are, even equal or unhashable ones.
        choices = families.listed("values", values)
        position = self._remembered(
            _position, len(choices), _frozen("probabilities", probabilities)
        )
        return lambda: choices[position()]

    def empirical(self, data: Iterable[float], *, interpolate: bool = False) -> Callable[[], float]:
        """One of the observed `data` or, with `interpolate`, a value between two neighbours."""
        return self._remembered(_empirical, _frozen("data", data), interpolate)

    def sample(self, distribution: Any) -> Callable[[], Any]:
        """Draw from a `desim.distributions` object, a frozen scipy.stats one, or a number."""
        return self._remembered(_unwrap, _Identity(distribution))

    def arrivals(
        self,
        rate: float | Mapping[float, float] | Callable[[float], float],
        *,
        period: float | None = None,
        maximum: float | None = None,
        end: float | None = None,
    ) -> Callable[[], float]:
        """The time from now to the next arrival of a Poisson process whose rate varies.

        `rate` maps each starting time to the rate from then on, or is a function of time that
        never exceeds `maximum`. It repeats every `period`, and is zero from `end`. When no
        arrival is left, the gap is infinite, and `env.timeout` waits on it for ever.
        """
        gap = arrivals.gaps(rate, period, maximum, end, self.exponential(1.0), self.uniform())
        env = self._env
        return lambda: gap(env._now)

    def _remembered(self, *recipe: Any) -> Callable[[], Any]:
        """The sampler for `family, *arguments`, kept for a model that asks again and again."""
        try:
            return self._samplers[recipe]
        except KeyError:
            if len(self._samplers) >= _MOST_REMEMBERED:
                self._samplers.clear()
        except TypeError:  # Arguments that have no hash are wrong, and the family says how.
            return self._sampler(recipe[0](*recipe[1:]))
        sampler = self._samplers[recipe] = self._sampler(recipe[0](*recipe[1:]))
        return sampler

    def _sampler(self, distribution: Distribution) -> Callable[[], Any]:
        return self._cursor.sampler(distribution._transform(self._plan.antithetic))

    def __repr__(self) -> str:
        return f"Stream({self._name!r})"


class _Identity:
    """A key that compares by identity, since comparing distributions can be slow."""

    def __init__(self, given: Any) -> None:
        self.given = given

    def __hash__(self) -> int:
        return id(self.given)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.given is self.given


def _frozen(name: str, given: Any) -> Any:
    return given if given is None else families.listed(name, given)


def _unwrap(key: _Identity) -> Distribution:
    return as_distribution(key.given)


def _exponential(mean: Any, rate: Any) -> Distribution:
    return families.exponential(mean, rate=rate)


def _gamma(shape: Any, scale: Any, mean: Any) -> Distribution:
    return families.gamma(shape, scale, mean=mean)


def _mixture(mean: Any, cv: Any, means: Any, probabilities: Any) -> Distribution:
    return families.hyperexponential(mean, cv, means=means, probabilities=probabilities)


def _position(count: int, probabilities: Any) -> Distribution:
    return families.discrete(range(count), probabilities)


def _empirical(data: Any, interpolate: Any) -> Distribution:
    return families.empirical(data, interpolate=interpolate)
