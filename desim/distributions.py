"""Distributions as data, for a network's description or a model's parameters.

A stream has a method of the same name for each, and draws from any with `sample`.
"""

from desim.modeling.randomness.distributions import Distribution
from desim.modeling.randomness.families import (
    bernoulli,
    constant,
    discrete,
    empirical,
    erlang,
    exponential,
    gamma,
    hyperexponential,
    lognormal,
    normal,
    poisson,
    triangular,
    uniform,
    weibull,
)

__all__ = [
    "Distribution",
    "bernoulli",
    "constant",
    "discrete",
    "empirical",
    "erlang",
    "exponential",
    "gamma",
    "hyperexponential",
    "lognormal",
    "normal",
    "poisson",
    "triangular",
    "uniform",
    "weibull",
]
