"""Classic queues, each a short use of Network.

With `customers=m`, a replication of a single station ends when the m-th customer starts service,
and one of a larger network when the m-th customer has been through it.
"""

import math
from collections.abc import Iterable
from typing import Any

from desim import _checks
from desim.modeling.distributions import Distribution
from desim.modeling.families import erlang, exponential, hyperexponential, lognormal, uniform
from desim.network.network import Network
from desim.network.station import Station
from desim.sources.functions import Recipe

_UNIFORM_GAPS = uniform(0.0, 2.0)
_LOGNORMAL_SERVICE = lognormal(mean=1.6, std=0.8)


@Recipe
def mm1(
    arrival_rate: float = 0.9,
    service_rate: float = 1.0,
    customers: int | None = None,
    *,
    discipline: str = "fifo",
    initial: int = 0,
    capacity: int | None = None,
) -> Network:
    """One server with Poisson arrivals and exponential service, in FIFO, LIFO or random order."""
    service = exponential(_mean("service_rate", service_rate))
    station = Station(service, discipline=discipline, initial=initial, capacity=capacity)
    return _single("mm1", _poisson(arrival_rate), station, customers)


@Recipe
def mmc(
    arrival_rate: float = 1.8,
    service_rate: float = 1.0,
    servers: int = 2,
    customers: int | None = None,
    *,
    discipline: str = "fifo",
    initial: int = 0,
    capacity: int | None = None,
) -> Network:
    """Several servers that share one queue, with Poisson arrivals and exponential service."""
    station = Station(
        exponential(_mean("service_rate", service_rate)),
        servers=_checks.whole("servers", servers, at_least=1),
        discipline=discipline,
        initial=initial,
        capacity=capacity,
    )
    return _single("mmc", _poisson(arrival_rate), station, customers)


@Recipe
def erer1(
    arrival_rate: float = 0.9,
    service_rate: float = 1.0,
    phases: int = 2,
    customers: int | None = None,
    *,
    initial: int = 0,
) -> Network:
    """Er/Er/1: one server, with gaps and service times that are both Erlang."""
    phases = _checks.whole("phases", phases, at_least=1)
    gaps = erlang(phases, _mean("arrival_rate", arrival_rate))
    service = erlang(phases, _mean("service_rate", service_rate))
    return _single("erer1", gaps, Station(service, initial=initial), customers)


@Recipe
def e4m1(
    arrival_rate: float = 1.0,
    service_rate: float = 1.25,
    customers: int | None = None,
    *,
    initial: int = 0,
) -> Network:
    """E4/M/1: one exponential server, with Erlang gaps of four phases."""
    gaps = erlang(4, _mean("arrival_rate", arrival_rate))
    service = exponential(_mean("service_rate", service_rate))
    return _single("e4m1", gaps, Station(service, initial=initial), customers)


@Recipe
def mh21(
    arrival_rate: float = 1.0,
    service_rate: float = 1.25,
    cv: float = 2.0,
    customers: int | None = None,
    *,
    initial: int = 0,
) -> Network:
    """M/H2/1: one server, with Poisson arrivals and highly variable, hyperexponential service."""
    service = hyperexponential(_mean("service_rate", service_rate), cv)
    return _single("mh21", _poisson(arrival_rate), Station(service, initial=initial), customers)


@Recipe
def ggc(
    arrivals: Any = _UNIFORM_GAPS,
    service: Any = _LOGNORMAL_SERVICE,
    servers: int = 2,
    customers: int | None = None,
    *,
    discipline: str = "fifo",
    initial: int = 0,
    capacity: int | None = None,
) -> Network:
    """G/G/c: servers that share one queue, with any distributions of gaps and service times."""
    station = Station(
        service,
        servers=_checks.whole("servers", servers, at_least=1),
        discipline=discipline,
        initial=initial,
        capacity=capacity,
    )
    return _single("ggc", arrivals, station, customers)


@Recipe
def tandem(
    arrival_rate: float = 1.0,
    mean_services: Iterable[float] = (0.9, 0.7, 0.9),
    customers: int | None = None,
) -> Network:
    """Exponential servers in a line. The outputs wait and response cover the whole line."""
    if isinstance(mean_services, str) or not isinstance(mean_services, Iterable):
        raise TypeError(
            f"mean_services must list each stage's mean, as in [0.9, 0.7], got {mean_services!r}."
        )
    means = [_checks.number("mean_services", mean, above=0) for mean in mean_services]
    if not means:
        raise ValueError("mean_services is empty. Give a mean for each stage, as in [0.9, 0.7].")
    return Network(
        {f"stage{number}": Station(exponential(mean)) for number, mean in enumerate(means, 1)},
        arrivals=_poisson(arrival_rate),
        stop_after=_after("response", customers),
        name="tandem",
    )


@Recipe
def time_sharing(
    terminals: int = 35,
    mean_think: float = 25.0,
    mean_service: float = 0.8,
    quantum: float = 0.1,
    overhead: float = 0.015,
    customers: int | None = None,
) -> Network:
    """A computer that serves its terminals' jobs in turn, a quantum at a time."""
    think = exponential(_checks.number("mean_think", mean_think, above=0))
    work = exponential(_checks.number("mean_service", mean_service, above=0))
    return Network(
        {
            "terminals": Station(think, servers=math.inf),
            "cpu": Station(work, discipline="round-robin", quantum=quantum, overhead=overhead),
        },
        population=_checks.whole("terminals", terminals, at_least=1),
        stop_after=_after("response", customers),
        report={
            "response": "response",
            "wait": "cpu.wait",
            "queue": "cpu.queue",
            "utilization": "cpu.utilization",
            "throughput": "throughput",
        },
        name="time_sharing",
    )


def _single(name: str, gaps: Any, station: Station, customers: int | None) -> Network:
    measures = ["wait", "queue"] * (station.capacity != station.servers)
    measures += ["utilization"] + ["loss"] * (station.capacity is not None)
    return Network(
        {"server": station},
        arrivals=gaps,
        stop_after=_after("server.wait", customers),
        report={measure: f"server.{measure}" for measure in measures},
        name=name,
    )


def _mean(name: str, rate: float) -> float:
    return 1 / _checks.number(name, rate, above=0)


def _poisson(arrival_rate: float) -> Distribution:
    return exponential(_mean("arrival_rate", arrival_rate))


def _after(output: str, customers: int | None) -> dict[str, int] | None:
    if customers is None:
        return None
    return {output: _checks.whole("customers", customers, at_least=1)}
