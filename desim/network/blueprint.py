"""A network after checking, with stations by number: what the engines and the theory read."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from desim._estimate import Floats
from desim.modeling.randomness.distributions import Distribution, block_sampler
from desim.modeling.randomness.families import uniform
from desim.network.station import Station
from desim.network.varying import VaryingArrivals, gap_sampler, long_run_rate
from desim.sources.base import Kind, Plan
from desim.sources.identity import Identity, identity_of

# A destination outside the network, and the place of an output that covers all of it.
EXIT = WHOLE = -1
# Beyond this many customers present, a run fails rather than fill the memory.
MOST_PRESENT = 1_000_000
# Work this little over a quantum fits in it, so that rounding never adds a slice.
QUANTUM_SLACK = 1 + 1e-9

_UNIFORM = uniform()

KINDS: Mapping[str, Kind] = {
    "wait": "tally",
    "response": "tally",
    "loss": "tally",
    "queue": "level",
    "utilization": "level",
    "present": "level",
    "throughput": "counter",
}

# For each station, its destinations with their probabilities, all above zero.
Routes = tuple[Mapping[int, float], ...]


class Probe(NamedTuple):
    """One of the measures in KINDS, taken at a station or over the WHOLE network."""

    station: int
    measure: str

    def _identity(self) -> Identity:
        return identity_of("output", self)


@dataclass(frozen=True)
class Blueprint:
    names: tuple[str, ...]
    stations: tuple[Station, ...]
    arrivals: Mapping[int, Distribution | VaryingArrivals]
    routes: Routes
    initial: tuple[int, ...]
    closed: bool
    outputs: Mapping[str, Probe]
    stop: tuple[Probe, int] | None

    def _identity(self) -> Identity:
        return identity_of("Network", self)

    def stream(self, station: int, purpose: str) -> str:
        """The name of a station's stream for "arrivals", "service", "order" or "routing"."""
        return f"{self.names[station]}.{purpose}"

    def sampler(
        self, station: int, purpose: str, plan: Plan, replication: int
    ) -> Callable[[int], Floats]:
        """A function that gives the next k values of that stream."""
        name = self.stream(station, purpose)
        if purpose == "arrivals":
            gaps = self.arrivals[station]
            if isinstance(gaps, VaryingArrivals):
                return gap_sampler(gaps, plan, replication, name)
            return block_sampler(gaps, plan, replication, name)
        values = self.stations[station].service if purpose == "service" else _UNIFORM
        return block_sampler(values, plan, replication, name)

    def known_mean(self, station: int, purpose: str) -> float:
        """The mean of that stream, or NaN if its draws cannot be control variates."""
        found = {"arrivals": self.steady_gaps(station), "service": self.stations[station].service}
        distribution = found.get(purpose, _UNIFORM if purpose == "routing" else None)
        return distribution.mean if distribution and distribution._can_control else math.nan

    def steady_gaps(self, station: int) -> Distribution | None:
        """The distribution of the time between arrivals there, if it has one."""
        gaps = self.arrivals.get(station)
        return gaps if isinstance(gaps, Distribution) else None

    def edges(self, station: int) -> list[float]:
        """A routing uniform picks the first destination whose edge is above it."""
        return [*list(itertools.accumulate(self.routes[station].values()))[:-1], math.inf]

    @property
    def thinks(self) -> bool:
        """Whether the first station holds a closed network's customers between their trips."""
        return self.closed and self.stations[0].servers == math.inf

    @property
    def recurrent(self) -> set[int]:
        """The stations that are visited for ever."""
        entrances = [
            station
            for station, gaps in self.arrivals.items()
            if isinstance(gaps, Distribution) or long_run_rate(gaps)
        ]
        return reachable(self.routes, [0] if self.closed else entrances)


def reachable(routes: Sequence[Iterable[int]], starts: Iterable[int]) -> set[int]:
    found, pending = set(), list(starts)
    while pending:
        station = pending.pop()
        if station != EXIT and station not in found:
            found.add(station)
            pending.extend(routes[station])
    return found


def probes_of(
    names: Sequence[str], stations: Sequence[Station], closed: bool
) -> tuple[dict[str, Probe], list[str]]:
    """Every output that a network can report, and those that it reports unless told otherwise.

    The latter leave out what is constant or repeats another.
    """
    probes = {
        measure: Probe(WHOLE, measure) for measure in ("wait", "response", "present", "throughput")
    }
    usual, queues = [], False
    for index, (name, station) in enumerate(zip(names, stations, strict=True)):
        measures = ["wait", "response", "queue", "utilization", "present", "loss"]
        if station.servers == math.inf:
            measures.remove("utilization")
            shown = ["present"]
        elif station.servers == station.capacity:
            shown = ["utilization"]
        else:
            shown, queues = ["wait", "queue", "utilization"], True
        if station.capacity is not None:
            shown.append("loss")
        probes |= {f"{name}.{measure}": Probe(index, measure) for measure in measures}
        usual += [f"{name}.{measure}" for measure in shown]
    whole = ["wait", "response"] if queues else ["response"]
    whole += ["throughput"] if closed else ["present", "throughput"]
    return probes, whole + usual
