"""Classic queues, each a short use of Network.

With `customers=m`, a replication of a single station ends when the m-th customer starts service,
and one of a larger network when the m-th customer has been through it.
"""

import math
from collections.abc import Iterable
from typing import Any

from desim import _checks
from desim.modeling.randomness.distributions import Distribution
from desim.modeling.randomness.families import (
    erlang,
    exponential,
    hyperexponential,
    lognormal,
    uniform,
)
from desim.models.describing import canned
from desim.network.network import Network
from desim.network.station import Station

_UNIFORM_GAPS = uniform(0.0, 2.0)
_LOGNORMAL_SERVICE = lognormal(mean=1.6, std=0.8)


@canned
def mm1(
    arrival_rate: float = 0.9,
    service_rate: float = 1.0,
    customers: int | None = None,
    *,
    discipline: str = "fifo",
    initial: int = 0,
    capacity: int | None = None,
) -> Network:
    """One server with Poisson arrivals and exponential service, in FIFO, LIFO or random order.

    Outputs
    -------
    Its outputs are `wait`, `queue` and `utilization`, and `loss` if it has a capacity.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.mm1(arrival_rate=0.8).truth("wait"), 3)
    4.0

    The first 25 customers wait less than those in the long run:

    >>> model = desim.models.mm1(arrival_rate=0.8, customers=25)
    >>> result = desim.replicate(model, outputs="wait", seed=1)
    >>> round(result["wait"].value)
    2
    """
    service = exponential(_mean("service_rate", service_rate))
    station = Station(service, discipline=discipline, initial=initial, capacity=capacity)
    return _single("mm1", _poisson(arrival_rate), station, customers)


@canned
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
    """Several servers that share one queue, with Poisson arrivals and exponential service.

    Outputs
    -------
    Its outputs are `wait`, `queue` and `utilization`, and `loss` if it has a capacity.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.mmc(servers=3).truth("wait"), 3)
    0.296
    """
    station = Station(
        exponential(_mean("service_rate", service_rate)),
        servers=_checks.whole("servers", servers, at_least=1),
        discipline=discipline,
        initial=initial,
        capacity=capacity,
    )
    return _single("mmc", _poisson(arrival_rate), station, customers)


@canned
def erer1(
    arrival_rate: float = 0.9,
    service_rate: float = 1.0,
    phases: int = 2,
    customers: int | None = None,
    *,
    initial: int = 0,
) -> Network:
    """Er/Er/1: one server, with times between arrivals and service times that are both Erlang.

    Parameters
    ----------
    phases : int
        The number of phases, r, in both Erlang distributions.

    Outputs
    -------
    Its outputs are `wait`, `queue` and `utilization`.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.erer1(phases=3).truth("wait"), 3)
    2.831
    """
    phases = _checks.whole("phases", phases, at_least=1)
    gaps = erlang(phases, _mean("arrival_rate", arrival_rate))
    service = erlang(phases, _mean("service_rate", service_rate))
    return _single("erer1", gaps, Station(service, initial=initial), customers)


@canned
def e4m1(
    arrival_rate: float = 1.0,
    service_rate: float = 1.25,
    customers: int | None = None,
    *,
    initial: int = 0,
) -> Network:
    """E4/M/1: one exponential server, with four-phase Erlang times between arrivals.

    Outputs
    -------
    Its outputs are `wait`, `queue` and `utilization`.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.e4m1(service_rate=2.0).truth("wait"), 3)
    0.216
    """
    gaps = erlang(4, _mean("arrival_rate", arrival_rate))
    service = exponential(_mean("service_rate", service_rate))
    return _single("e4m1", gaps, Station(service, initial=initial), customers)


@canned
def mh21(
    arrival_rate: float = 1.0,
    service_rate: float = 1.25,
    cv: float = 2.0,
    customers: int | None = None,
    *,
    initial: int = 0,
) -> Network:
    """M/H2/1: one server, with Poisson arrivals and highly variable, hyperexponential service.

    Parameters
    ----------
    cv : float
        The standard deviation of the service time divided by its mean, at least 1. The two phases
        have balanced means.

    Outputs
    -------
    Its outputs are `wait`, `queue` and `utilization`.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.mh21(cv=3.0).truth("wait"), 3)
    16.0
    """
    service = hyperexponential(_mean("service_rate", service_rate), cv)
    return _single("mh21", _poisson(arrival_rate), Station(service, initial=initial), customers)


@canned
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
    """G/G/c: servers that share one queue, with any distributions of arrivals and service.

    Parameters
    ----------
    arrivals : distribution, float or VaryingArrivals
        The time between arrivals: one of `desim.distributions`, a frozen `scipy.stats`
        distribution, a number for a constant, or `desim.VaryingArrivals`.
    service : distribution or float
        The service time: one of `desim.distributions`, a frozen `scipy.stats` distribution, or a
        number for a constant.

    Outputs
    -------
    Its outputs are `wait`, `queue` and `utilization`, and `loss` if it has a capacity.

    Examples
    --------
    >>> import desim
    >>> model = desim.models.ggc(service=desim.distributions.erlang(3, 1.5))
    >>> result = desim.steady_state(model, outputs="utilization", relative=0.01, seed=1)
    >>> round(result["utilization"].value, 2)
    0.75
    """
    station = Station(
        service,
        servers=_checks.whole("servers", servers, at_least=1),
        discipline=discipline,
        initial=initial,
        capacity=capacity,
    )
    return _single("ggc", arrivals, station, customers)


@canned
def tandem(
    arrival_rate: float = 1.0,
    mean_services: Iterable[float] = (0.9, 0.7, 0.9),
    customers: int | None = None,
) -> Network:
    """Exponential FIFO servers in a line. The outputs wait and response cover the whole line.

    Parameters
    ----------
    arrival_rate : float
        The rate of the Poisson arrivals at the first stage.
    mean_services : list of float
        The mean service time of each stage, in order.
    customers : int, optional
        End a replication when this many customers have left. By default the line never ends.

    Outputs
    -------
    `wait` is a customer's total wait, and `response` the time in the line. The other outputs are
    `present` and `throughput`, and for each stage `stage1.wait`, `stage1.queue`,
    `stage1.utilization` and so on.

    Refusals
    --------
    If a parameter is out of range, or `mean_services` is empty.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.tandem(mean_services=[0.5, 0.8]).truth("response"), 3)
    5.0
    """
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


@canned
def time_sharing(
    terminals: int = 35,
    mean_think: float = 25.0,
    mean_service: float = 0.8,
    quantum: float = 0.1,
    overhead: float = 0.015,
    customers: int | None = None,
) -> Network:
    """A computer that serves its terminals' jobs in turn, a quantum at a time.

    Each terminal thinks, sends a job, and waits until the job is done. All start by thinking.

    Parameters
    ----------
    terminals : int
        The number of terminals.
    mean_think : float
        The mean of the exponential think time.
    mean_service : float
        The mean of a job's work, which is exponential.
    quantum : float
        The most work that the processor does for a job in one turn.
    overhead : float
        The time that each turn takes beyond its work.
    customers : int, optional
        End a replication when this many jobs are done. By default the computer never stops.

    Outputs
    -------
    Its outputs are `response`, `wait` (over all of a job's turns), `queue`, `utilization` and
    `throughput`.

    Examples
    --------
    >>> import desim
    >>> round(desim.models.time_sharing(terminals=20).truth("response"), 3)
    2.344
    """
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
    measures = ["wait", "queue"] if station.capacity != station.servers else []
    measures += ["utilization"] if station.capacity is None else ["utilization", "loss"]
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
