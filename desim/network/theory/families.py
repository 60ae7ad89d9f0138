"""What the formulas need of a distribution beyond its mean and variance."""

import math
from collections.abc import Callable

from desim.modeling.randomness.distributions import Distribution
from desim.network.blueprint import QUANTUM_SLACK
from desim.network.station import Station

# s -> E[exp(-s X)]
Transform = Callable[[float], float]


def gamma_shape(times: Distribution) -> float | None:
    """The shape, if the distribution is gamma, Erlang or exponential."""
    if times.kind == "exponential":
        return 1.0
    return times.parameters.get({"erlang": "k", "gamma": "shape"}.get(times.kind, ""))


def is_exponential(times: Distribution) -> bool:
    return gamma_shape(times) == 1


def _gamma_mixture(times: Distribution) -> list[tuple[float, float, float]] | None:
    """Each component's weight, shape and scale."""
    if shape := gamma_shape(times):
        return [(1.0, shape, times.mean / shape)]
    if times.kind != "hyperexponential":
        return None
    given = times.parameters
    if "means" in given:
        return [(p, 1.0, m) for p, m in zip(given["probabilities"], given["means"], strict=True)]
    first = (1 + math.sqrt((given["cv"] ** 2 - 1) / (given["cv"] ** 2 + 1))) / 2
    return [(p, 1.0, times.mean / (2 * p)) for p in (first, 1 - first)]


def laplace(times: Distribution) -> Transform | None:
    if times.variance == 0:
        return lambda s: math.exp(-s * times.mean)
    if times.kind == "uniform":
        low, span = times.minimum, times.parameters["high"] - times.minimum
        return lambda s: math.exp(-s * low) * -math.expm1(-s * span) / (s * span)
    if parts := _gamma_mixture(times):
        return lambda s: sum(p * (1 + s * scale) ** -shape for p, shape, scale in parts)
    return None


def third_moment(times: Distribution) -> float | None:
    if times.variance == 0 or times.kind == "uniform":
        return times.mean**3 + 3 * times.mean * times.variance
    if times.kind == "lognormal":
        return (times.mean + times.variance / times.mean) ** 3
    if parts := _gamma_mixture(times):
        return sum(p * k * (k + 1) * (k + 2) * scale**3 for p, k, scale in parts)
    return None


def mean_occupation(station: Station) -> float | None:
    """How long a visit keeps a server busy on average, overhead included."""
    service, quantum = station.service, station.quantum
    if not service.minimum >= 0 or not math.isfinite(service.mean):
        return None
    if not (quantum and station.overhead):
        return service.mean
    if is_exponential(service):
        return service.mean - station.overhead / math.expm1(-quantum / service.mean)
    if service.variance == 0:
        slices = max(1, math.ceil(service.mean / quantum - (QUANTUM_SLACK - 1)))
        return service.mean + station.overhead * slices
    return None


def occupation_laplace(station: Station) -> Transform | None:
    """The transform of that time, if the number present behaves as it would under FIFO.

    Under round robin it does for exponential work, whose slices are all alike.
    """
    quantum, overhead = station.quantum, station.overhead
    if quantum is None:
        return laplace(station.service)
    if not is_exponential(station.service):
        return None
    rate = 1 / station.service.mean

    def transform(s: float) -> float:
        last = rate / (rate + s) * math.exp(-s * overhead) * -math.expm1(-(rate + s) * quantum)
        return last / -math.expm1(-s * overhead - (rate + s) * quantum)

    return transform


def is_memoryless_or_delay(station: Station) -> bool:
    """Whether the station, given room for all, keeps a network's product form."""
    if station.servers == math.inf:
        return mean_occupation(station) is not None
    return is_exponential(station.service) and not station.overhead
