"""The families of distributions.

Every value comes from one uniform, and rises with it (in a mixture, within each phase). So common
and antithetic random numbers work for all of them, even across a change of parameter or family.
"""

import copyreg
import functools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim import _checks
from desim._estimate import Floats
from desim.modeling.randomness.choices import choices_of, listed, observations_of
from desim.modeling.randomness.distributions import Distribution, _Scipy


def constant(value: float) -> Distribution:
    """A distribution that always gives the same value.

    Parameters
    ----------
    value : float
        The value.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If `value` is not a number.
    ValueError
        If `value` is NaN or infinite.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.constant(3)
    >>> distribution.mean, distribution.variance
    (3.0, 0.0)
    """
    value = _checks.number("value", value)
    return Distribution(
        "constant",
        {"value": value},
        lambda u: np.full(len(u), value),
        mean=value,
        variance=0.0,
        minimum=value,
    )


def exponential(mean: float | None = None, *, rate: float | None = None) -> Distribution:
    """The exponential distribution, given by either its mean or its rate.

    Parameters
    ----------
    mean : float, optional
        The mean, above 0.
    rate : float, optional
        The rate, which is 1 / mean.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If both or neither of `mean` and `rate` are given.
    ValueError
        If the one that is given is not above 0.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.exponential(rate=4)
    >>> distribution.mean
    0.25
    """
    given = _one_of("exponential", mean=mean, rate=rate)
    scale = given if rate is None else 1 / given

    def invert(u: Floats) -> Floats:
        values = 1.0 - u
        np.log(values, out=values)
        values *= -scale
        return values

    return Distribution(
        "exponential", {"mean": scale}, invert, mean=scale, variance=scale * scale, minimum=0.0
    )


def erlang(k: int, mean: float) -> Distribution:
    """The Erlang distribution: the sum of `k` exponential phases with equal means.

    Parameters
    ----------
    k : int
        The number of phases, at least 1.
    mean : float
        The mean of the sum, not of one phase. It must be above 0.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If an argument is not a number.
    ValueError
        If `k` is not whole, or an argument is out of range.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.erlang(k=4, mean=2.0)
    >>> distribution.mean, distribution.variance
    (2.0, 1.0)
    """
    k, mean = _checks.whole("k", k, at_least=1), _checks.number("mean", mean, above=0)
    return Distribution(
        "erlang",
        {"k": k, "mean": mean},
        (exponential(mean) if k == 1 else gamma(k, mean=mean))._invert,
        mean=mean,
        variance=mean * mean / k,
        minimum=0.0,
    )


def gamma(shape: float, scale: float | None = None, *, mean: float | None = None) -> Distribution:
    """The gamma distribution, given by its shape and either its scale or its mean.

    Parameters
    ----------
    shape : float
        The shape, above 0. A shape of 1 gives the exponential distribution.
    scale : float, optional
        The scale, above 0.
    mean : float, optional
        The mean, which is shape × scale.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If both or neither of `scale` and `mean` are given.
    ValueError
        If an argument is not above 0.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.gamma(shape=2, mean=6)
    >>> distribution.mean, distribution.variance
    (6.0, 18.0)
    """
    shape = _checks.number("shape", shape, above=0)
    unit = _one_of("gamma", scale=scale, mean=mean) / (1 if mean is None else shape)
    return Distribution(
        "gamma",
        {"shape": shape, "scale": unit},
        lambda u: _quantiles().gamma_quantiles(shape, u) * unit,
        mean=shape * unit,
        variance=shape * unit * unit,
        minimum=0.0,
    )


def hyperexponential(
    mean: float | None = None,
    cv: float | None = None,
    *,
    means: Iterable[float] | None = None,
    probabilities: Iterable[float] | None = None,
) -> Distribution:
    """A mixture of exponential distributions, for highly variable times.

    Give either `mean` and `cv`, or `means` and `probabilities`. The first pair makes two phases
    with balanced means: each contributes half of the mean.

    Parameters
    ----------
    mean : float, optional
        The mean of the mixture, above 0.
    cv : float, optional
        The coefficient of variation, which is the standard deviation divided by the mean. It must
        be at least 1.
    means : list of float, optional
        The mean of each phase, above 0.
    probabilities : list of float, optional
        The probability of each phase. They must add up to 1.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If the arguments are not exactly one of the two pairs.
    ValueError
        If an argument is out of range, or the two lists differ in length.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.hyperexponential(means=[1, 5], probabilities=[0.5, 0.5])
    >>> distribution.mean, distribution.variance
    (3.0, 17.0)
    """
    parameters: dict[str, Any]
    if means is None and probabilities is None:
        mean, cv = _checks.number("mean", mean, above=0), _checks.number("cv", cv, at_least=1)
        first = (1 + math.sqrt((cv * cv - 1) / (cv * cv + 1))) / 2
        pmf = np.array([first, 1 - first])
        scales, parameters = mean / (2 * pmf), {"mean": mean, "cv": cv}
    elif mean is None and cv is None:
        scales = np.array([_checks.number("means", x, above=0) for x in listed("means", means)])
        pmf = _checked_probabilities(listed("probabilities", probabilities), len(scales))
        parameters = {"means": tuple(scales.tolist()), "probabilities": tuple(pmf.tolist())}
        order = np.argsort(scales, kind="stable")
        scales, pmf = scales[order], pmf[order]
        mean = float(pmf @ scales)
    else:
        raise TypeError("hyperexponential takes mean and cv, or else means and probabilities.")
    edges = _edges(pmf)
    widths = np.diff(edges, prepend=0.0)

    def invert(u: Floats) -> Floats:
        # The uniform picks the phase, and its place within that phase's share is uniform again.
        phase = edges.searchsorted(u, side="right")
        return np.log((edges[phase] - u) / widths[phase]) * -scales[phase]

    return Distribution(
        "hyperexponential",
        parameters,
        invert,
        mean=mean,
        variance=float(2 * pmf @ scales**2) - mean * mean,
        minimum=0.0,
    )


def uniform(low: float = 0.0, high: float = 1.0) -> Distribution:
    """The continuous uniform distribution.

    Parameters
    ----------
    low : float
        The lower limit.
    high : float
        The upper limit.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If an argument is not a number.
    ValueError
        If `low` is above `high`.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.uniform(2, 8)
    >>> distribution.mean, distribution.variance
    (5.0, 3.0)
    """
    low, high = _ordered(low=low, high=high)
    return Distribution(
        "uniform",
        {"low": low, "high": high},
        lambda u: low + (high - low) * u,
        mean=(low + high) / 2,
        variance=(high - low) ** 2 / 12,
        minimum=low,
    )


def triangular(low: float, mode: float, high: float) -> Distribution:
    """The triangular distribution, given by its limits and its most likely value.

    Parameters
    ----------
    low : float
        The lower limit.
    mode : float
        The most likely value.
    high : float
        The upper limit.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If an argument is not a number.
    ValueError
        If the order is not `low <= mode <= high`.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.triangular(low=1, mode=2, high=6)
    >>> distribution.mean
    3.0
    """
    low, mode, high = _ordered(low=low, mode=mode, high=high)
    left, right, span = mode - low, high - mode, high - low

    def invert(u: Floats) -> Floats:
        rising, falling = np.sqrt(u * (span * left)), np.sqrt((1.0 - u) * (span * right))
        return np.where(u * span < left, low + rising, high - falling)

    return Distribution(
        "triangular",
        {"low": low, "mode": mode, "high": high},
        invert,
        mean=(low + mode + high) / 3,
        variance=(span * span - left * right) / 18,
        minimum=low,
    )


def normal(mean: float = 0.0, std: float = 1.0) -> Distribution:
    """The normal distribution.

    Its values can be negative, which a delay cannot. For times, prefer `lognormal` or `gamma`.

    Parameters
    ----------
    mean : float
        The mean.
    std : float
        The standard deviation.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If an argument is not a number.
    ValueError
        If `std` is negative.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.normal(mean=10, std=2)
    >>> distribution.variance, distribution.minimum
    (4.0, -inf)
    """
    mean, std = _checks.number("mean", mean), _checks.number("std", std, at_least=0)
    return Distribution(
        "normal",
        {"mean": mean, "std": std},
        lambda u: mean + std * _quantiles().normal_quantiles(u),
        mean=mean,
        variance=std * std,
        minimum=-math.inf if std else mean,
    )


def lognormal(mean: float, std: float) -> Distribution:
    """The lognormal distribution, given by the mean and standard deviation of its values.

    Parameters
    ----------
    mean : float
        The mean of the values, not of their logarithms.
    std : float
        The standard deviation of the values, not of their logarithms.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If an argument is not a number.
    ValueError
        If `mean` is not above 0, or `std` is negative.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.lognormal(mean=3, std=2)
    >>> distribution.mean, distribution.variance
    (3.0, 4.0)
    """
    mean, std = _checks.number("mean", mean, above=0), _checks.number("std", std, at_least=0)
    sigma = math.sqrt(math.log1p((std / mean) ** 2))
    return Distribution(
        "lognormal",
        {"mean": mean, "std": std},
        lambda u: mean * np.exp(sigma * (_quantiles().normal_quantiles(u) - sigma / 2)),
        mean=mean,
        variance=std * std,
        minimum=0.0 if std else mean,
    )


def weibull(shape: float, scale: float = 1.0) -> Distribution:
    """The Weibull distribution, with P(value > x) = exp(-(x / scale) ** shape).

    Parameters
    ----------
    shape : float
        The shape, at least 0.02. The failure rate falls with age if the shape is below 1, and rises
        if it is above 1.
    scale : float
        The scale, above 0.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If an argument is not a number.
    ValueError
        If an argument is out of range.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.weibull(shape=0.5, scale=3)
    >>> distribution.mean
    6.0
    """
    # Below this shape the variance overflows.
    shape = _checks.number("shape", shape, at_least=0.02)
    scale = _checks.number("scale", scale, above=0)
    mean = scale * math.gamma(1 + 1 / shape)
    return Distribution(
        "weibull",
        {"shape": shape, "scale": scale},
        lambda u: scale * (-np.log(1.0 - u)) ** (1 / shape),
        mean=mean,
        variance=max(scale * scale * math.gamma(1 + 2 / shape) - mean * mean, 0.0),
        minimum=0.0,
    )


def poisson(mean: float) -> Distribution:
    """The Poisson distribution, whose values are integers.

    Parameters
    ----------
    mean : float
        The mean count.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If `mean` is not a number.
    ValueError
        If `mean` is negative.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.poisson(mean=4)
    >>> distribution.mean, distribution.variance
    (4.0, 4.0)
    """
    mean = _checks.number("mean", mean, at_least=0)
    return Distribution(
        "poisson",
        {"mean": mean},
        lambda u: _quantiles().poisson_quantiles(mean, u),
        mean=mean,
        variance=mean,
        minimum=0.0,
    )


def bernoulli(p: float) -> Distribution:
    """The Bernoulli distribution, whose values are True and False. They count as 1 and 0.

    Parameters
    ----------
    p : float
        The probability of True.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If `p` is not a number.
    ValueError
        If `p` is not between 0 and 1.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.bernoulli(p=0.25)
    >>> distribution.mean
    0.25
    """
    p = _checks.number("p", p, at_least=0, at_most=1)
    return Distribution(
        "bernoulli",
        {"p": p},
        lambda u: u > 1 - p,
        mean=p,
        variance=p * (1 - p),
        minimum=float(p == 1),
    )


def discrete(values: Iterable[Any], probabilities: Iterable[float] | None = None) -> Distribution:
    """A choice among given values.

    Parameters
    ----------
    values : list or mapping
        The values, which may be any objects. A mapping from values to probabilities gives both
        arguments at once. So does a pandas Series of probabilities, or one from `value_counts`.
        Any other Series is a list of values.
    probabilities : list of float, optional
        The probability of each value. By default all are equally likely.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If `values` is a string, or a set, which has no fixed order.
    ValueError
        If there are no values, or the probabilities are negative, do not add up to 1 or do not
        match the values in number.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.discrete({1: 0.5, 2: 0.25, 4: 0.25})
    >>> distribution.mean
    2.0
    """
    choices, probabilities = choices_of(values, probabilities)
    if probabilities is None:
        probabilities = [1 / len(choices)] * len(choices)
    pmf = _checked_probabilities(listed("probabilities", probabilities), len(choices))
    table, edges = np.fromiter(choices, object, len(choices)), _edges(pmf)
    mean = variance = minimum = math.nan
    if all(isinstance(each, numbers.Real) for each in choices):
        points = np.array([_checks.number("values", float(each)) for each in choices])
        mean, minimum = float(pmf @ points), float(points[pmf > 0].min())
        variance = float(pmf @ (points - mean) ** 2)
        if all(type(each) in (int, float) for each in choices):
            table = np.array(choices)
    return Distribution(
        "discrete",
        {"values": choices, "probabilities": tuple(pmf.tolist())},
        lambda u: table[edges.searchsorted(u)],
        mean=mean,
        variance=variance,
        minimum=minimum,
    )


def empirical(data: Iterable[float], *, interpolate: bool = False) -> Distribution:
    """The distribution of observed data.

    Parameters
    ----------
    data : list or array of float
        The observations.
    interpolate : bool
        If False, each value is one of the observations, and all are equally likely. If True, each
        gap between neighbouring observations is equally likely, and the value is uniform within the
        gap.

    Returns
    -------
    Distribution
        The distribution.

    Raises
    ------
    TypeError
        If `data` is a set, or holds anything but numbers.
    ValueError
        If `data` is empty, or holds a NaN or an infinite value.

    Examples
    --------
    >>> import desim
    >>> distribution = desim.distributions.empirical([4.0, 1.0, 2.5, 4.5])
    >>> distribution.mean, distribution.minimum
    (3.0, 1.0)
    """
    interpolate = _checks.flag("interpolate", interpolate)
    observed = observations_of(data)
    points = np.array(observed)
    if points.ndim != 1 or points.dtype.kind not in "biuf" or not np.isfinite(points).all():
        points = np.array([_checks.number("Each value in data", each) for each in observed])
    points.sort()
    low, high = (points[:-1], points[1:]) if interpolate and len(points) > 1 else (points, points)
    middles, gaps = (1.0 * low + high) / 2, 1.0 * high - low

    def invert(u: Floats) -> NDArray[Any]:
        place = u * len(low)
        index = place.astype(np.intp)
        return low[index] + (place - index) * gaps[index] if interpolate else low[index]

    return Distribution(
        "empirical",
        {"data": tuple(points.tolist()), "interpolate": interpolate},
        invert,
        mean=float(middles.mean()),
        variance=float(middles.var() + (gaps**2).mean() / 12),
        minimum=float(points[0]),
    )


@functools.cache
def _quantiles() -> Any:
    # A model with only exponential times need not wait for SciPy.
    from desim.modeling.randomness import quantiles

    return quantiles


def _one_of(family: str, **options: float | None) -> float:
    given = [(name, value) for name, value in options.items() if value is not None]
    if len(given) != 1:
        raise TypeError(f"{family} takes exactly one of {' and '.join(options)}.")
    return _checks.number(*given[0], above=0)


def _ordered(**given: float) -> list[float]:
    values = [_checks.number(name, value) for name, value in given.items()]
    if values != sorted(values):
        shown = ", ".join(f"{name}={value}" for name, value in given.items())
        raise ValueError(f"The order must be {' <= '.join(given)}, got {shown}.")
    return values


def _checked_probabilities(given: tuple[Any, ...], count: int) -> Floats:
    pmf = [_checks.number("probabilities", each, at_least=0) for each in given]
    if len(pmf) != count:
        raise ValueError(f"There are {len(pmf)} probabilities for {count} values.")
    total = math.fsum(pmf)
    if abs(total - 1) > 1e-6:
        raise ValueError(
            f"probabilities must add up to 1, got {total:.8g}. Divide weights by their sum."
        )
    return np.array(pmf)


def _edges(pmf: Floats) -> Floats:
    # The last edge is exactly 1, so that every uniform finds a value.
    edges = pmf.cumsum()
    return edges / edges[-1]


def as_distribution(given: Any, name: str = "distribution") -> Distribution:
    """Adapt a Distribution, a number (a constant) or a frozen scipy.stats distribution.

    `name` is the argument's name, for errors.
    """
    if isinstance(given, Distribution):
        return given
    if isinstance(given, numbers.Real):
        return constant(_checks.number(name, given))
    if hasattr(given, "support") and hasattr(given, "ppf"):
        if getattr(given, "numargs", 0) or isinstance(given, type):
            raise TypeError(
                f"{name} must be a frozen distribution: call it with its parameters, as in "
                "scipy.stats.gamma(2, scale=3)."
            )
        return _Scipy(given)
    # SciPy's newer classes are left out: pickling turns any Normal into the standard one.
    raise TypeError(
        f"{name} must be a number, a distribution such as desim.distributions.exponential(mean=1), "
        f"or a frozen scipy.stats distribution such as scipy.stats.norm(5, 2), got {given!r}."
    )


def _rebuild(kind: str, parameters: dict[str, Any]) -> Distribution:
    return globals()[kind](**parameters)


# A distribution holds a closure, so it is pickled as the call that made it.
copyreg.pickle(Distribution, lambda each: (_rebuild, (each._kind, each._parameters)))
