"""A distribution as data, and its values in blocks."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats
from desim.modeling.randomness.seeding import open_uniforms
from desim.sources.base import Plan
from desim.sources.identity import Identity

Transform = Callable[[Floats], NDArray[Any]]

# In standard deviations, at those quantiles. An exponential reaches 10.5, and a lognormal whose
# standard deviation equals its mean reaches 23.5.
_LONGEST_TAIL, _FAR_OUT = 25, np.array([1e-5, 1 - 1e-5])


class Distribution:
    """A probability distribution with fixed parameters.

    The functions of `desim.distributions` make them. Give one to a `Station`, or pass it as a
    model's parameter and draw from it with `env.stream(name).sample`.

    Examples
    --------
    >>> import desim
    >>> service = desim.distributions.erlang(k=4, mean=2.0)
    >>> service.kind, service.mean, service.variance
    ('erlang', 2.0, 1.0)
    >>> draw = desim.Environment(seed=1).stream("service").sample(service)
    >>> round(draw(), 2)
    0.79
    """

    def __init__(
        self,
        kind: str,
        parameters: dict[str, Any],
        invert: Transform,
        *,
        mean: float,
        variance: float,
        minimum: float,
    ) -> None:
        self._kind = kind
        self._parameters = parameters
        # Turns uniforms into values. It leaves its argument alone.
        self._invert = invert
        self._summary = (mean, variance, minimum)

    @property
    def kind(self) -> str:
        """The name of the function that made it, such as "exponential", or else "scipy"."""
        return self._kind

    @property
    def parameters(self) -> Mapping[str, Any]:
        """A read-only mapping from the names of its parameters to their values."""
        return MappingProxyType(self._parameters)

    @property
    def mean(self) -> float:
        """The mean, or NaN if the values are not numbers."""
        return self._summary[0]

    @property
    def variance(self) -> float:
        """The variance, or NaN if the values are not numbers."""
        return self._summary[1]

    @property
    def minimum(self) -> float:
        """The lower limit of the values, which may be `-inf`, or NaN if they are not numbers."""
        return self._summary[2]

    @property
    def _least_chance(self) -> float:
        """That of the rarest outcome, or 0. A long table's tail is no event of its own."""
        p = self._parameters.get("p") if self._kind == "bernoulli" else None
        chances = self._parameters.get("probabilities", ()) if p is None else (p, 1 - p)
        return min(filter(None, chances), default=0.0) if len(chances) <= 5 else 0.0

    @property
    def _can_control(self) -> bool:
        """Whether its draws can be control variates.

        A long tail holds part of the mean that a study may never see, and with it no sign of how
        the outputs respond there. The correction for that part would be a guess.
        """
        if not (math.isfinite(self.mean) and 0 < self.variance < math.inf):
            return False
        ends = self._transform(True)(_FAR_OUT).tolist()
        return max(abs(x - self.mean) for x in ends) <= _LONGEST_TAIL * math.sqrt(self.variance)

    def _transform(self, antithetic: bool) -> Transform:
        return self._invert

    def _identity(self) -> Identity:
        return Identity(self._kind, self._parameters)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Distribution):
            return NotImplemented
        return (self._kind, self._parameters) == (other._kind, other._parameters)

    def __hash__(self) -> int:
        return hash((self._kind, *self._parameters))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        return f"{self._kind}({shown})"


class _Scipy(Distribution):
    """A frozen scipy.stats distribution."""

    def __init__(self, frozen: Any) -> None:
        self._kind, self._frozen = "scipy", frozen
        # A histogram or a table has no parameters to freeze, and is its own family.
        self._family = getattr(frozen, "dist", frozen)
        arguments, keywords = getattr(frozen, "args", ()), getattr(frozen, "kwds", {})
        self._parameters = {"name": self._family.name, "args": arguments, **keywords}
        least = frozen.support()[0]
        if np.ndim(least) or np.isnan(least):
            raise ValueError(f"{self!r} needs one valid number for each of its parameters.")
        self._least = float(least)

    @functools.cached_property
    def _summary(self) -> tuple[float, float, float]:  # type: ignore[override]
        # Lazy, since SciPy integrates numerically for some families.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return float(self._frozen.mean()), float(self._frozen.var()), self._least

    @property
    def minimum(self) -> float:
        return self._least

    @property
    def _can_control(self) -> bool:
        # The mean of a user's own family comes from a numerical integral, which can be far off.
        return type(self._family).__module__.startswith("scipy.") and super()._can_control

    def _transform(self, antithetic: bool) -> Transform:
        # With no formula, SciPy finds each quantile by a search that takes milliseconds.
        own = [vars(each) for each in type(self._family).__mro__ if "rv_" not in each.__name__]
        searches = any("_rvs" in each for each in own) and not any("_ppf" in each for each in own)
        return self._seed_and_draw if searches and not antithetic else self._quantiles

    def _quantiles(self, uniforms: Floats) -> NDArray[Any]:
        values = self._frozen.ppf(uniforms)
        is_whole = hasattr(self._family, "pmf") and (values == np.floor(values)).all()
        return values.astype(np.int64) if is_whole else values

    def _seed_and_draw(self, uniforms: Floats) -> NDArray[Any]:
        generators = map(np.random.default_rng, (uniforms * 2**53).astype(np.int64).tolist())
        return np.array([self._frozen.rvs(random_state=each) for each in generators])

    def __eq__(self, other: object) -> bool:
        # Histograms and tables keep their data out of their parameters.
        grid = np.linspace(0.01, 0.99, 25)
        return (
            isinstance(other, _Scipy)
            and self._parameters == other._parameters
            and np.array_equal(self._frozen.ppf(grid), other._frozen.ppf(grid))
        )

    __hash__ = Distribution.__hash__

    def __repr__(self) -> str:
        named = dict(self._parameters)
        name, shown = named.pop("name"), [str(each) for each in named.pop("args")]
        shown += [f"{key}={value}" for key, value in named.items()]
        return f"scipy.stats.{name}({', '.join(shown)})"

    def _identity(self) -> Identity:
        return Identity(self._kind, {"frozen": self._frozen})

    def __reduce__(self) -> tuple[Any, ...]:
        return _Scipy, (self._frozen,)


def block_sampler(
    distribution: Distribution, plan: Plan, replication: int, stream_name: str
) -> Callable[[int], Floats]:
    """Return a function that gives the next k values of a named stream, as a new array.

    Whatever the sizes asked for, the values are those that `env.stream(stream_name)` gives.
    """
    uniforms = open_uniforms(plan, replication, stream_name)
    transform = distribution._transform(plan.antithetic)
    return lambda count: np.asarray(transform(uniforms(count)), dtype=np.float64)
