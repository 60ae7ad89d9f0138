"""One place in a network where customers are served."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from desim import _checks
from desim.modeling.randomness.distributions import Distribution
from desim.modeling.randomness.families import as_distribution
from desim.sources.identity import Identity, identity_of

Discipline = Literal["fifo", "lifo", "random", "round-robin"]
DISCIPLINES: tuple[Discipline, ...] = ("fifo", "lifo", "random", "round-robin")
_OTHER_NAMES = {"fcfs": "fifo", "lcfs": "lifo", "siro": "random", "rr": "round-robin"}


@dataclass(frozen=True, init=False, repr=False)
class Station:
    """One place in a `Network`, where servers share a queue.

    A station cannot be changed once it is made. Each parameter can be read as an attribute.

    Parameters
    ----------
    service : Distribution, frozen scipy.stats distribution or float
        The work that one visit needs, as a time. A number stands for a constant.
    servers : int
        The number of servers. `math.inf` makes a delay station, where nobody waits.
    capacity : int, optional
        The most customers present, in service or waiting. A customer who finds the station full is
        turned away. By default there is no limit.
    discipline : str
        The order of service: "fifo", "lifo" (not preemptive), "random" (or "siro") or
        "round-robin".
    quantum : float, optional
        The most work that round robin does for a customer in one turn. Round robin needs it.
    overhead : float
        The time that each turn of round robin takes beyond its work.
    initial : int
        The number of customers who arrive at time 0. They are observed like any others.
    label : str, optional
        The words for it in reports. With "the nurse", its wait is "Wait for the nurse".

    Raises
    ------
    TypeError
        If `service` is not a distribution of numbers.
    ValueError
        If `service` has a negative lower limit, `capacity` is less than `initial` or than a finite
        number of `servers`, or `discipline` is unknown or does not fit `servers`, `quantum` and
        `overhead`. An unbounded distribution with a positive mean, such as a normal one, is refused
        only when it draws a negative time.

    Examples
    --------
    Two servers, with room for three more customers to wait:

    >>> import desim
    >>> desim.Station(desim.distributions.exponential(mean=4), servers=2, capacity=5)
    Station(exponential(mean=4.0), servers=2, capacity=5)
    """

    service: Distribution
    servers: float = 1
    capacity: int | None = None
    discipline: Discipline = "fifo"
    quantum: float | None = None
    overhead: float = 0.0
    initial: int = 0
    label: str = ""

    def __init__(
        self,
        service: Any,
        *,
        servers: float = 1,
        capacity: int | None = None,
        discipline: str = "fifo",
        quantum: float | None = None,
        overhead: float = 0.0,
        initial: int = 0,
        label: str | None = None,
    ) -> None:
        is_delay = servers == math.inf
        checked: dict[str, Any] = {
            "service": duration("service", service),
            "servers": math.inf if is_delay else _checks.whole("servers", servers, at_least=1),
            "capacity": None
            if capacity in (None, math.inf)
            else _checks.whole("capacity", capacity, at_least=1),
            "discipline": _discipline(discipline),
            "quantum": None if quantum is None else _checks.number("quantum", quantum, above=0),
            "overhead": _checks.number("overhead", overhead, at_least=0),
            "initial": _checks.whole("initial", initial, at_least=0),
        }
        if label is not None:
            checked["label"] = _checks.text("label", label, example="the nurse")
        vars(self).update(checked)
        self._check_room()
        self._check_slicing()

    def _check_room(self) -> None:
        if self.capacity is None:
            return
        if self.capacity < self.servers < math.inf:
            raise ValueError(
                f"capacity={self.capacity} is less than servers={self.servers}. Capacity counts "
                f"those in service too: for {self.capacity} places to wait, give "
                f"capacity={self.capacity + self.servers}."
            )
        if self.initial > self.capacity:
            raise ValueError(f"initial={self.initial} is more than capacity={self.capacity}.")

    def _check_slicing(self) -> None:
        if self.servers == math.inf and self.discipline != "fifo":
            raise ValueError(
                f"discipline={self.discipline!r} orders a queue, but with servers=inf nobody "
                "waits. Leave discipline out."
            )
        if self.discipline == "round-robin":
            if self.quantum is None:
                raise ValueError("discipline='round-robin' needs a quantum, such as quantum=0.1.")
        elif self.quantum is not None or self.overhead:
            raise ValueError(
                "quantum and overhead apply to discipline='round-robin' only, got "
                f"discipline={self.discipline!r}."
            )

    def _identity(self) -> Identity:
        return identity_of("Station", self)

    def __repr__(self) -> str:
        service, *options = self._identity().fields.items()
        return f"Station({service[1]!r}{''.join(f', {name}={x!r}' for name, x in options)})"


def duration(name: str, given: Any) -> Distribution:
    """Adapt a distribution of times, refusing one that is plainly not."""
    distribution = as_distribution(given, name)
    if math.isnan(distribution.minimum):
        raise TypeError(f"{name} must give numbers, got {distribution!r}.")
    # An unbounded one, such as normal(10, 1), is refused only if it draws a negative time.
    if distribution.minimum < 0 and (distribution.minimum > -math.inf or distribution.mean <= 0):
        raise ValueError(f"{name} is a time and cannot be negative, got {distribution!r}.")
    return distribution


def _discipline(given: Any) -> Discipline:
    if isinstance(given, str):
        plain = given.lower().replace("_", "-").replace(" ", "-")
        for known in DISCIPLINES:
            if _OTHER_NAMES.get(plain, plain) == known:
                return known
    raise ValueError(_checks.unknown("discipline", given, DISCIPLINES))
