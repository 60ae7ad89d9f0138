"""Named streams of random values, drawn in blocks and handed out one at a time."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from desim.modeling.base.clock import Clock
from desim.modeling.randomness import arrivals, families
from desim.modeling.randomness.choices import choices_of, listed, observations_of
from desim.modeling.randomness.controls import Controls
from desim.modeling.randomness.cursor import Cursor
from desim.modeling.randomness.distributions import Distribution
from desim.modeling.randomness.families import as_distribution
from desim.modeling.randomness.seeding import open_uniforms
from desim.sources.base import Plan

T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])

_HEAD_START = 256
_FEW_SAMPLERS = 4
_MOST_REMEMBERED = 128


def _as_its_family(method: Method) -> Method:
    """Complete the docstring of a method that draws from the distribution of the same name."""
    method.__doc__ = f"""{method.__doc__}

        Parameters
        ----------
        {", ".join(list(inspect.signature(method).parameters)[1:])}
            As in `desim.distributions.{method.__name__}`, which also lists the errors.

        Returns
        -------
        callable
            A function of no arguments that gives the next value.
        """
    return method


class Stream:
    """One named source of randomness. `env.stream` makes one.

    A stream has a method for each function of `desim.distributions`, with the same name and
    arguments. Each returns a function that gives the next value, so `stream.exponential(2)` is
    short for `stream.sample(desim.distributions.exponential(2))`.

    The values depend only on the seed, the replication and the stream's name, so streams do not
    affect each other. Give each source of randomness its own, and draw a customer's needs on
    arrival, so that the designs you compare see the same customers.

    Asking for a distribution again continues the stream, even if its parameters have changed. So a
    process may call `env.stream("work").exponential(mean=m)()` with a new `m` each time.

    Notes
    -----
    A stream is a sequence of uniform numbers from PCG64DXSM, whose state is a BLAKE2 hash of the
    seed, the replication and the name. The k-th value drawn is the quantile of the k-th uniform,
    whichever distribution is asked for. Antithetic pairs, which swap u for 1 − u, therefore work
    for every distribution.

    There are three departures from exact quantiles. Gamma and Erlang quantiles are interpolated, to
    a relative error of 10⁻⁸. A hyperexponential splits the uniform among its phases. A SciPy family
    with no formula for its quantiles uses the uniform to seed its own sampler, except in antithetic
    pairs.

    Examples
    --------
    >>> import desim
    >>> env = desim.Environment(seed=1)
    >>> gap = env.stream("arrivals").exponential(mean=2.0)
    >>> round(gap(), 2), round(gap(), 2)
    (0.77, 1.55)
    >>> size = env.stream("sizes").discrete({"small": 0.7, "large": 0.3})
    >>> size()
    'small'
    """

    def __init__(self, env: Clock, plan: Plan, replication: int, name: str) -> None:
        self._env = env
        self._plan = plan
        self._name = name
        self._replication = replication
        self._cursor = env._twin(Cursor)(open_uniforms(plan, replication, name))
        self._controls = env._twin(Controls)(env._levels) if plan.controls else None
        self._samplers: dict[Any, Callable[[], Any]] = {}
        self._periods: set[float] = set()
        self._last_change = 0.0
        # The largest, since a model may ask for a new chance with each customer.
        self._rare_chance = 0.0

    @property
    def _draws(self) -> int:
        return self._cursor.place

    @_as_its_family
    def constant(self, value: float) -> Callable[[], float]:
        """Give the same value every time."""
        return self._remembered(families.constant, value)

    @_as_its_family
    def exponential(
        self, mean: float | None = None, *, rate: float | None = None
    ) -> Callable[[], float]:
        """Draw from the exponential distribution."""
        given = mean if rate is None else rate if mean is None else None
        is_varying = len(self._samplers) > _FEW_SAMPLERS
        if is_varying and isinstance(given, float) and 0 < given < math.inf:
            # Scaling gives the same value far sooner than a sampler for each new mean.
            scale = float(given if rate is None else 1 / given)
            unit = self._remembered(_unscored, families.exponential, 1)
            return self._scored(lambda: scale * unit(), scale)
        return self._remembered(_exponential, mean, rate)

    @_as_its_family
    def erlang(self, k: int, mean: float) -> Callable[[], float]:
        """Draw from the Erlang distribution."""
        return self._remembered(families.erlang, k, mean)

    @_as_its_family
    def gamma(
        self, shape: float, scale: float | None = None, *, mean: float | None = None
    ) -> Callable[[], float]:
        """Draw from the gamma distribution."""
        return self._remembered(_gamma, shape, scale, mean)

    @_as_its_family
    def hyperexponential(
        self,
        mean: float | None = None,
        cv: float | None = None,
        *,
        means: Iterable[float] | None = None,
        probabilities: Iterable[float] | None = None,
    ) -> Callable[[], float]:
        """Draw from the hyperexponential distribution."""
        return self._remembered(
            _mixture, mean, cv, _frozen("means", means), _frozen("probabilities", probabilities)
        )

    @_as_its_family
    def uniform(self, low: float = 0.0, high: float = 1.0) -> Callable[[], float]:
        """Draw from the uniform distribution."""
        return self._remembered(families.uniform, low, high)

    @_as_its_family
    def triangular(self, low: float, mode: float, high: float) -> Callable[[], float]:
        """Draw from the triangular distribution."""
        return self._remembered(families.triangular, low, mode, high)

    @_as_its_family
    def normal(self, mean: float = 0.0, std: float = 1.0) -> Callable[[], float]:
        """Draw from the normal distribution."""
        return self._remembered(families.normal, mean, std)

    @_as_its_family
    def lognormal(self, mean: float, std: float) -> Callable[[], float]:
        """Draw from the lognormal distribution."""
        return self._remembered(families.lognormal, mean, std)

    @_as_its_family
    def weibull(self, shape: float, scale: float = 1.0) -> Callable[[], float]:
        """Draw from the Weibull distribution."""
        return self._remembered(families.weibull, shape, scale)

    def poisson(self, mean: float) -> Callable[[], int]:
        """Draw from the Poisson distribution.

        Parameters
        ----------
        mean
            As in `desim.distributions.poisson`, which also lists the errors.

        Returns
        -------
        callable
            A function of no arguments that gives the next count.
        """
        return self._remembered(families.poisson, mean)

    def bernoulli(self, p: float) -> Callable[[], bool]:
        """Draw from the Bernoulli distribution.

        Parameters
        ----------
        p
            As in `desim.distributions.bernoulli`, which also lists the errors.

        Returns
        -------
        callable
            A function of no arguments that gives the next True or False.
        """
        if isinstance(p, float) and 0 <= p <= 1:
            unit, threshold = self._remembered(_unscored, families.uniform), 1 - float(p)
            self._rare_chance = max(self._rare_chance, min(p, threshold))
            return self._scored(lambda: unit() > threshold, p)
        return self._remembered(families.bernoulli, p)

    @_as_its_family
    def discrete(
        self, values: Iterable[T], probabilities: Iterable[float] | None = None
    ) -> Callable[[], T]:
        """Draw one of the given values."""
        # Drawing a position leaves the values as they are, even equal or unhashable ones.
        choices, probabilities = choices_of(values, probabilities)
        position = self._remembered(
            _position, len(choices), _frozen("probabilities", probabilities)
        )
        return lambda: choices[position()]

    @_as_its_family
    def empirical(self, data: Iterable[float], *, interpolate: bool = False) -> Callable[[], float]:
        """Draw from observed data."""
        return self._remembered(_empirical, observations_of(data), interpolate)

    def sample(self, distribution: Any) -> Callable[[], Any]:
        """Draw from a distribution that is given as an object, such as a model's parameter.

        Parameters
        ----------
        distribution : Distribution, frozen scipy.stats distribution or float
            What to draw from. A number stands for a constant.

        Returns
        -------
        callable
            A function of no arguments that gives the next value.

        Raises
        ------
        TypeError
            If `distribution` is none of these.
        ValueError
            If a SciPy distribution does not have one valid number for each of its parameters.
        """
        return self._remembered(_unwrap, _Identity(distribution))

    def arrivals(
        self,
        rate: float | Mapping[float, float] | Callable[[float], float],
        *,
        period: float | None = None,
        maximum: float | None = None,
        end: float | None = None,
    ) -> Callable[[], float]:
        """Draw the gaps of a Poisson process whose rate varies over time.

        Parameters
        ----------
        rate : mapping, callable or float
            Arrivals per unit of time. A mapping takes each starting time, the first of which is 0,
            to the rate from then on. A function takes a time and returns the rate.
        period : float, optional
            The length of the cycle after which the rate repeats.
        maximum : float, optional
            A rate that the function never exceeds. Give it with a function, and only then.
        end : float, optional
            The time from which nobody arrives.

        Returns
        -------
        callable
            A function of no arguments that gives the time from the moment of the call to the next
            arrival. When no arrival is left, `env.timeout(gap())` waits for ever.

        Raises
        ------
        TypeError
            If `maximum` is missing with a function, or is given without one.
        ValueError
            If a rate is negative, or the mapping does not start at time 0 or has a time that is not
            below `period`. A function's rate is checked against 0 and `maximum` as gaps are drawn.

        Notes
        -----
        A table of rates is inverted exactly, and a function is sampled by thinning.

        Examples
        --------
        One guest a minute comes to lunch, but four a minute from 240 to 330, and the same each day.
        Nobody comes for coffee after 480.

        >>> import math
        >>> import desim
        >>> @desim.model
        ... def canteen(env):
        ...     lunch = env.stream("lunch").arrivals({0: 1.0, 240: 4.0, 330: 1.0}, period=1440)
        ...     coffee = env.stream("coffee").arrivals(
        ...         lambda t: 1 + math.sin(t / 60), maximum=2, end=480
        ...     )
        ...     guests = env.counter("guests")
        ...     def door(gap):
        ...         while True:
        ...             yield env.timeout(gap())
        ...             guests.add()
        ...     env.process(door(lunch))
        ...     env.process(door(coffee))
        >>> round(desim.replicate(canteen, until=600, replications=10, seed=1)["guests"].value)
        1405
        """
        draws = self.exponential(1.0), self.uniform()
        process = self._env._twin(arrivals.Arrivals)(rate, period, maximum, end, *draws)
        self._periods.update(arrivals.periods(rate, period))
        self._last_change = max(self._last_change, arrivals.last_change(rate, period, end))
        return process.sampler(self._env)

    def _branch(self, number: int, distribution: Distribution) -> Callable[[], Any]:
        """A sampler with numbers of its own, whose draws count as this stream's."""
        branch = Stream(self._env, self._plan, self._replication, f"{self._name} {number}")
        branch._controls = self._controls
        return functools.partial(self._counted, branch._sampler(distribution))

    def _counted(self, draw: Callable[[], Any]) -> Any:
        self._cursor.place += 1
        return draw()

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
        self._rare_chance = max(self._rare_chance, distribution._least_chance)
        # Each block has a fixed cost, which a short replication feels. But some values are dear,
        # and a long run learns `largest` from its first few small blocks.
        is_eager = self._plan.details and distribution.kind not in ("scipy", "gamma")
        self._cursor.head_start = _HEAD_START if is_eager else 1
        draw = self._cursor.sampler(distribution._transform(self._plan.antithetic))
        is_control = self._controls and distribution._can_control
        return self._scored(draw, distribution.mean) if is_control else draw

    def _scored(self, draw: Callable[[], Any], mean: float) -> Callable[[], Any]:
        return draw if self._controls is None else self._controls.scored(draw, mean)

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
    return given if given is None else listed(name, given)


def _unwrap(key: _Identity) -> Distribution:
    return as_distribution(key.given)


def _unscored(family: Callable[..., Distribution], *arguments: float) -> Distribution:
    """The same distribution with no mean: what is made from its draws is the control."""
    standard = family(*arguments)
    nothing = dict.fromkeys(("mean", "variance", "minimum"), math.nan)
    return Distribution(standard.kind, {}, standard._invert, **nothing)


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
