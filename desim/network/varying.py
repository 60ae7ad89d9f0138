"""Arrivals at a network whose rate varies over time."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from desim._estimate import Floats
from desim.modeling.randomness import arrivals
from desim.modeling.randomness.distributions import block_sampler
from desim.modeling.randomness.families import exponential
from desim.sources.base import Plan
from desim.sources.identity import Identity, identity_of


@dataclass(frozen=True, init=False)
class VaryingArrivals:
    """Poisson arrivals at a `Network`, with a rate that varies over time.

    These are the arrivals that `env.stream(name).arrivals` gives to a model. Their gaps are
    computed in Python, which makes a small network much slower.

    Parameters
    ----------
    rate : mapping or float
        Arrivals per unit of time. A mapping takes each starting time, the first of which is 0, to
        the rate from then on.
    period : float, optional
        The length of the cycle after which the rate repeats.
    end : float, optional
        The time from which nobody arrives.

    Raises
    ------
    TypeError
        If `rate` is a function or a list.
    ValueError
        If a rate is negative or all are 0, or the mapping does not start at time 0 or has a time
        that is not below `period`.

    Examples
    --------
    A rush from time 60 to 90, and nobody after 120:

    >>> import desim
    >>> arrivals = desim.VaryingArrivals({0: 0.5, 60: 2.0, 90: 0.5}, end=120)
    >>> cafe = desim.Network({"till": desim.Station(0.6)}, arrivals=arrivals)
    >>> round(desim.replicate(cafe, replications=20, seed=1)["throughput"].value)
    105
    """

    rate: Mapping[float, float]
    period: float | None = None
    end: float | None = None

    def __init__(
        self,
        rate: float | Mapping[float, float],
        *,
        period: float | None = None,
        end: float | None = None,
    ) -> None:
        if callable(rate):
            raise TypeError(
                "A network is data, so rate must map each starting time to the rate from then on, "
                "as in {0: 2.0, 60: 5.0}. A rate function needs a model: env.stream(name).arrivals."
            )
        arrivals.Arrivals(rate, period, None, end, float, float)  # It checks, and draws nothing.
        pieces = rate.items() if hasattr(rate, "items") else [(0, rate)]
        table = dict(sorted((float(time), float(value)) for time, value in pieces))
        if not any(table.values()):
            raise ValueError(f"rate must be above 0 at some time, got {rate!r}.")
        vars(self).update(rate=table, period=period, end=end)

    def _identity(self) -> Identity:
        return identity_of("VaryingArrivals", self)


def long_run_rate(varying: VaryingArrivals) -> float:
    starts, rates = list(varying.rate), list(varying.rate.values())
    if varying.end is not None:
        return 0.0
    if varying.period is None:
        return rates[-1]
    return float(np.diff([*starts, varying.period]) @ rates) / varying.period


def gap_sampler(
    varying: VaryingArrivals, plan: Plan, replication: int, stream: str
) -> Callable[[int], Floats]:
    """Like `block_sampler`. Once no arrival is left, the gaps are infinite."""
    sample = block_sampler(exponential(1.0), plan, replication, stream)
    units = itertools.chain.from_iterable(sample(256).tolist() for _ in itertools.count())
    draws = units.__next__, float
    after = arrivals.Arrivals(varying.rate, varying.period, None, varying.end, *draws).gap

    def gaps() -> Iterator[float]:
        now = 0.0
        while now < math.inf:
            yield (gap := after(now))
            now += gap

    endless = itertools.chain(gaps(), itertools.repeat(math.inf))
    return lambda count: np.fromiter(endless, float, count)
