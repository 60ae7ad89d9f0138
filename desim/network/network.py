"""A queueing network described as data."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from desim import _checks
from desim._outputs import parse_output
from desim.network import lines, runs
from desim.network.blueprint import WHOLE, Probe
from desim.network.checking import blueprint_of
from desim.network.compiled_engine import CompiledSimulation, Template
from desim.network.station import Station
from desim.sources.base import Meaning, Plan, Row, Run, Source
from desim.sources.meanings import checked_time_unit, of_place

_OF_THE_WHOLE = {
    "wait": Meaning("Total wait", measure="time"),
    "response": Meaning("Time in the system", measure="time"),
    "present": Meaning("Number in the system"),
    "throughput": Meaning("Throughput"),
}


class Network(Source):
    """A queueing network described as data. Studies take it wherever they take a model.

    Parameters
    ----------
    stations : mapping
        Each station's name, and its `Station`. The order decides which station is the first.
    arrivals : distribution, float, VaryingArrivals or mapping, optional
        The time between arrivals at the first station, given like a station's `service` or as
        `VaryingArrivals`. A mapping from stations to such times lets customers enter at several.
    routing : mapping, optional
        For each station, the name of the next one, or a mapping from stations and "exit" to
        probabilities that add up to 1. A station that is left out ends the trip. With no routing at
        all, the stations form a line.
    population : int, optional
        The number of customers in a closed network, in place of `arrivals`. Those whom no station's
        `initial` places start at the first station.
    stop_after : mapping, optional
        One output and a count. `{"response": 500}` ends a replication at that output's 500th
        observation, including those of the warm-up.
    report : list or mapping, optional
        The outputs to keep, or a mapping from new names to them.
    name : str
        The name that results and messages show.
    time_unit : str, optional
        What its times count, such as "minutes". Reports then give waits, warm-ups and rates in that
        unit. Nothing is converted.

    Raises
    ------
    TypeError
        If an argument does not have one of these forms.
    ValueError
        If a station or an output is unknown, probabilities do not add up to 1, a time is negative,
        nobody can reach or leave a station, there are no customers, or both `arrivals` and
        `population` are given.

    Notes
    -----
    A trip runs from arrival to exit. In a closed network it runs from one arrival at the first
    station to the next. If that is a delay station, the time there is think time, and is not part
    of `response`.

    A customer who is turned away leaves an open network, and starts a new trip in a closed one. The
    lost trip gives no end-to-end observation.

    Examples
    --------
    Three patients in ten go on from the nurse to the doctor:

    >>> import desim
    >>> from desim.distributions import exponential
    >>> clinic = desim.Network(
    ...     {"nurse": desim.Station(exponential(4)), "doctor": desim.Station(exponential(10))},
    ...     arrivals=exponential(8),
    ...     routing={"nurse": {"doctor": 0.3, "exit": 0.7}},
    ... )
    >>> result = desim.replicate(clinic, until=480, replications=20, seed=1)
    >>> round(result["nurse.wait"].value, 1)
    2.7
    """

    _is_network = True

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
        time_unit: str | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, got {name!r}.")
        self.name, self._time_unit = name, checked_time_unit(time_unit)
        self._blueprint = blueprint_of(stations, arrivals, routing, population, stop_after, report)

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        if plan.until is None:
            self._check_ending()
        probes = runs.replication_probes(self._blueprint)
        run = runs.replicator(self.name, self._blueprint, plan, self._engine(plan, probes, False))
        if not (plan.controls and plan.engine == "simpy"):
            return run
        compiled = self.prepare(replace(plan, engine="compiled"))
        return lambda index: compiled(index) | run(index)  # The first adds only the controls.

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        blueprint = self._blueprint
        watched = [name for name in blueprint.outputs if watch is None or name in watch]
        probes = runs.probes_for(blueprint, watched)
        stepper = controlling = self._stepper(plan, probes, replication)
        # The controls must not depend on the engine, nor on the outputs that chose the stepper.
        is_other = plan.engine == "simpy" or lines.is_line(blueprint, [])
        if plan.controls and is_other and not isinstance(stepper, lines.Line):
            compiled, least = replace(plan, engine="compiled"), runs.probes_for(blueprint, [])
            controlling = self._stepper(compiled, least, replication)
        origin = plan.seed, replication
        return runs.NetworkRun(self.name, blueprint, watched, stepper, controlling, origin)

    def _stepper(self, plan: Plan, probes: list[Probe], replication: int) -> runs.Stepper:
        if plan.engine in (None, "compiled") and lines.is_line(self._blueprint, probes):
            return lines.Line(self._blueprint, probes, plan, replication)
        return self._engine(plan, probes, True)(replication)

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
        """Give the exact value of an output, where queueing theory has a formula for it.

        Parameters
        ----------
        output : str
            An output, such as "wait", or a statistic of one, such as "wait:p95".
        plan : optional
            Leave it out, to get the steady-state value. Studies pass their own settings here, to
            get the expected value in one replication.

        Returns
        -------
        float or None
            The value, or None if no exact formula applies or the network has no such output.

        Examples
        --------
        >>> import desim
        >>> from desim.distributions import exponential
        >>> queue = desim.Network({"desk": desim.Station(exponential(1))}, arrivals=exponential(2))
        >>> round(queue.truth("wait"), 6)
        1.0
        """
        from desim.network.theory.steady import steady_value
        from desim.network.theory.transient import replication_value

        asked = parse_output(output)
        probe = self._blueprint.outputs.get(asked.name)
        if probe is None:
            return None
        if plan is None:
            return steady_value(self._blueprint, probe, asked)
        return replication_value(self._blueprint, probe, asked, plan)

    def _meaning(self, output: str) -> Meaning:
        blueprint, (place, _, ending) = self._blueprint, output.rpartition(".")
        probe = blueprint.outputs.get(output)
        if probe is None and ending == "left" and place in blueprint.names:
            probe = Probe(blueprint.names.index(place), ending)
        if probe is None:
            stations = dict(zip(blueprint.names, blueprint.stations, strict=True))
            return Meaning(stations[output].label if output in stations else "")
        if probe.station != WHOLE:
            return of_place(probe.measure, blueprint.stations[probe.station].label)
        whole = _OF_THE_WHOLE[probe.measure]
        return whole if any(x.label for x in blueprint.stations) else whole._replace(label="")

    def definition(self) -> object:
        return self._blueprint

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self._blueprint.names)})"
