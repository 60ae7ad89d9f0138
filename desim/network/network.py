"""A queueing network described as data."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from desim import _checks
from desim._outputs import parse_output
from desim.network import lines, runs
from desim.network.blueprint import WHOLE, Probe
from desim.network.checking import draw_up
from desim.network.compiled_engine import CompiledSimulation, Template
from desim.network.station import Station
from desim.sources.base import Plan, Row, Run, Source


class Network(Source):
    """Stations, and how customers arrive and move among them. It works wherever a model does.

    `arrivals` is the time between arrivals at the first station, as a distribution, a number
    or VaryingArrivals, or it maps stations to such times. `population` makes a closed network
    instead, whose customers start at the first station and end each trip there.

    `routing` maps a station to the next one, or to a mapping from stations and "exit" to their
    chances. A station that it leaves out ends the trip. With no routing at all, the stations
    form a line.

    `stop_after={"response": 500}` ends a replication at that output's 500th observation.
    `report` lists the outputs to keep, or maps new names to them.
    """

    def __init__(
        self,
        stations: Mapping[str, Station],
        *,
        arrivals: Any = None,
        routing: Mapping[str, str | Mapping[str, float]] | None = None,
        population: int | None = None,
        stop_after: Mapping[str, int] | None = None,
        report: Iterable[str] | Mapping[str, str] | None = None,
        name: str = "network",
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, got {name!r}.")
        self.name = name
        self._blueprint = draw_up(stations, arrivals, routing, population, stop_after, report)

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        if plan.until is None:
            self._check_ending()
        probes = runs.probes_for(self._blueprint, self._blueprint.outputs)
        return runs.replicator(self.name, self._blueprint, plan, self._engine(plan, probes, False))

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        blueprint = self._blueprint
        watched = [name for name in blueprint.outputs if watch is None or name in watch]
        probes = runs.probes_for(blueprint, watched)
        stepper: runs.Stepper
        if plan.engine in (None, "compiled") and lines.is_line(blueprint, probes):
            stepper = lines.Line(blueprint, probes, plan, replication)
        else:
            stepper = self._engine(plan, probes, True)(replication)
        return runs.NetworkRun(self.name, blueprint, watched, stepper, (plan.seed, replication))

    def _engine(
        self, plan: Plan, probes: list[Probe], keeps: bool
    ) -> Callable[[int], runs.Simulation]:
        if _checks.choice("engine", plan.engine or "compiled", ("compiled", "simpy")) == "compiled":
            template = Template(self._blueprint, probes, keeps)
            return functools.partial(CompiledSimulation, template, plan)
        from desim.network.simpy_engine import SimPySimulation

        return functools.partial(SimPySimulation, self._blueprint, probes, plan, keeps=keeps)

    def _check_ending(self) -> None:
        blueprint = self._blueprint
        if not blueprint.recurrent:
            return
        if blueprint.stop is None:
            raise ValueError(
                f"{self.name} never ends, so a replication needs a length. Give until=... "
                "(--until on the command line), or a number of customers: customers=... for a "
                "canned queue, stop_after=... for a Network. For the long run, use steady_state."
            )
        station = blueprint.stop[0].station
        if station != WHOLE and station not in blueprint.recurrent:
            raise ValueError(
                f"{self.name} may never end: stop_after counts at {blueprint.names[station]!r}, "
                "which customers stop reaching. Give until=... as well."
            )

    def check_steady_state(self) -> None:
        from desim.network.theory.traffic import check_loads

        if self._blueprint.stop:
            raise ValueError(
                f"{self.name} ends after {self._blueprint.stop[1]:,} customers, so it has no "
                "steady state. Use replicate, or leave out customers (stop_after in a Network)."
            )
        if not self._blueprint.recurrent:
            raise ValueError(
                f"{self.name} ends when its last customer has left, so it has no steady "
                "state. Use replicate, or give it arrivals that go on for ever."
            )
        check_loads(self.name, self._blueprint)

    def truth(self, output: str, plan: Plan | None = None) -> float | None:
        from desim.network.theory.steady import steady_value
        from desim.network.theory.transient import replication_value

        asked = parse_output(output)
        probe = self._blueprint.outputs.get(asked.name)
        if probe is None:
            return None
        if plan is None:
            return steady_value(self._blueprint, probe, asked)
        return replication_value(self._blueprint, probe, asked, plan)

    def definition(self) -> object:
        return self._blueprint

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self._blueprint.names)})"
