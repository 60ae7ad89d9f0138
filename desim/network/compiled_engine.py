"""The compiled engine: lays a network out in tables, and feeds the kernel."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats
from desim.network import layout, runs
from desim.network.blueprint import KINDS, QUANTUM_SLACK, WHOLE, Blueprint, Probe
from desim.network.kernel import run_events
from desim.sources.base import Plan, Records, Row
from desim.sources.details import control

Table = NDArray[np.void]

_ORDERS = {"lifo": layout.LAST, "random": layout.ANY}
_FIRST_ROOM = 64
# For each output, unless there are so many that they must share.
_MOST_RECORDS = 1 << 17
_NO_RECORDS, _NO_CONTROLS = np.empty((0, 0)), np.empty(0, layout.CONTROL)


class Template:
    """A network's tables at time 0. Each run copies them."""

    def __init__(self, blueprint: Blueprint, probes: Sequence[Probe], keeps: bool = False) -> None:
        self.blueprint = blueprint
        self.keeps = min(_MOST_RECORDS, _MOST_RECORDS * 16 // (len(probes) + 1) + 1) if keeps else 0
        self.is_timed = [KINDS[probe.measure] != "tally" for probe in probes]
        self.streams: list[tuple[int, str]] = []
        count = len(blueprint.stations)

        self.run = np.zeros(1, layout.RUN)
        self.run["closed"], self.run["thinks"] = blueprint.closed, blueprint.thinks
        self.run["keeps"], self.run["unplaced"] = self.keeps, sum(blueprint.initial)

        self.stations = np.zeros(count, layout.STATION)
        routes: list[tuple[float, int]] = []
        for index in range(count):
            self._describe(index, len(routes))
            routes += zip(blueprint.edges(index), blueprint.routes[index], strict=True)
        self.routes = np.array(routes, layout.ROUTE)
        self.room = _assign_slots(self.stations)

        clocks = [(math.inf, index, False, 0) for index in reversed(range(count))]
        for index in blueprint.arrivals:
            clocks.append((math.inf, index, True, self._stream(index, "arrivals")))
        self.clocks = np.array(clocks, layout.CLOCK)

        self.outputs = np.zeros(len(probes), layout.OUTPUT)
        for measure in KINDS:
            self.run[f"{measure}_row"] = self.stations[f"{measure}_row"] = layout.UNMEASURED
        for row, (index, measure) in enumerate(probes):
            (self.run[0] if index == WHOLE else self.stations[index])[f"{measure}_row"] = row

        # The first block is a guess at what a replication needs. No result depends on it.
        self.first_block = 256
        if blueprint.stop:
            probe, needed = blueprint.stop
            self.outputs["needed"][probes.index(probe)] = min(needed, layout.UNLIMITED)
            self.first_block = min(needed + needed // 8 + 32, layout.DRAWS_PER_BLOCK)

    @functools.cached_property
    def controls(self) -> Table:
        table = np.zeros(len(self.streams), layout.CONTROL)
        table["mean"] = [self.blueprint.known_mean(*each) for each in self.streams]
        return table

    @functools.cached_property
    def control_names(self) -> list[list[str]]:
        streams = [self.blueprint.stream(*each) for each in self.streams]
        return [[control(name, weight) for weight in ("", *layout.WEIGHTS)] for name in streams]

    def _describe(self, index: int, first_route: int) -> None:
        station, route = self.blueprint.stations[index], self.blueprint.routes[index]
        quantum = station.quantum or math.inf
        fields = {
            "quantum": quantum,
            "slack": quantum * QUANTUM_SLACK,
            "overhead": station.overhead,
            "servers": min(station.servers, layout.UNLIMITED),
            "capacity": min(station.capacity or math.inf, layout.UNLIMITED),
            "order": _ORDERS.get(station.discipline, layout.FIRST),
            "initial": self.blueprint.initial[index],
            "room": _FIRST_ROOM,
            "clock": len(self.stations) - 1 - index,
            "target": next(iter(route)),
            "first_route": first_route,
            "routes": len(route),
            "service_stream": self._stream(index, "service"),
        }
        if station.discipline == "random":
            fields["order_stream"] = self._stream(index, "order")
        if len(route) > 1:
            fields["routing_stream"] = self._stream(index, "routing")
        row = self.stations[index]
        for name, value in fields.items():
            row[name] = value

    def _stream(self, station: int, purpose: str) -> int:
        self.streams.append((station, purpose))
        return len(self.streams) - 1


def _assign_slots(stations: Table) -> int:
    """Place each station's line and heap, and return how many customers there is room for."""
    room = stations["room"]
    stations["line"] = 2 * (room.cumsum() - room)
    stations["heap"] = stations["line"] + room
    return int(room.sum())


class CompiledSimulation:
    def __init__(self, template: Template, plan: Plan, replication: int) -> None:
        self.now, self.ended, self.stopped, self.is_full = 0.0, False, False, False
        self._template = template
        self._run, self._stations = _copy(template.run), _copy(template.stations)
        self._clocks, self._outputs = _copy(template.clocks), _copy(template.outputs)
        self._customers = np.empty(template.room, layout.CUSTOMER)
        self._slots = np.empty(2 * template.room, np.uint32)
        self._values = self._times = _NO_RECORDS
        if template.keeps:
            # An event changes a level twice when a customer rejoins the station that it left.
            shape = (len(self._outputs), template.keeps + 1)
            self._values, self._times = np.empty(shape), np.empty(shape)

        count = len(template.streams)
        self._samplers: list[Callable[[int], Floats]] = [
            template.blueprint.sampler(station, purpose, plan, replication)
            for station, purpose in template.streams
        ]
        self._blocks = [template.first_block] * count
        self._draws = np.empty((count, layout.DRAWS_PER_BLOCK))
        self._drawn = np.empty(count, np.uint32)
        self._empty: Sequence[int] = range(count)
        self._controls = _NO_CONTROLS
        if plan.controls:
            self._run["has_controls"], self._controls = True, _copy(template.controls)

    @property
    def events(self) -> int:
        return int(self._run["events"][0])

    def step(self, until: float) -> None:
        for stream in self._empty:
            self._refill(stream)
        self._empty = ()
        status = run_events(
            self._run,
            self._stations,
            self._template.routes,
            self._customers,
            self._slots,
            self._clocks,
            self._outputs,
            self._values,
            self._times,
            self._draws,
            self._drawn,
            self._controls,
            float(until),
        )
        self.now = until if status & layout.REACHED else self._run.item(0)[0]
        if status & (layout.BAD_TIME | layout.OVERFLOW):
            raise self._failure(status)
        if status & (layout.STOPPED | layout.DRAINED):
            self.ended, self.stopped = True, bool(status & layout.STOPPED)
            return
        self.is_full = bool(status & layout.RECORDS_FULL)
        if status & layout.STREAM_EMPTY:
            drawn = enumerate(self._drawn.tolist())
            self._empty = [stream for stream, count in drawn if count == layout.DRAWS_PER_BLOCK]
        if status & layout.STATION_FULL:
            self._make_room()

    def _refill(self, stream: int) -> None:
        size = self._blocks[stream]
        self._blocks[stream] = min(2 * size, layout.DRAWS_PER_BLOCK)
        self._draws[stream, -size:] = self._samplers[stream](size)
        self._drawn[stream] = layout.DRAWS_PER_BLOCK - size

    def _make_room(self) -> None:
        before, stations = _copy(self._stations), self._stations
        stations["room"][stations["busy"] + stations["waiting"] == stations["room"]] *= 4
        room = _assign_slots(stations)
        slots = np.empty(2 * room, np.uint32)
        moves = zip(
            *(before[name].tolist() for name in ("line", "room", "head")),
            *(stations[name].tolist() for name in ("line", "heap")),
            strict=True,
        )
        for start, size, head, line, heap in moves:
            ring, head = self._slots[start : start + size], head % size
            slots[line : line + size] = np.concatenate([ring[head:], ring[:head]])
            slots[heap : heap + size] = self._slots[start + size : start + 2 * size]
        stations["head"] = 0
        customers = np.empty(room, layout.CUSTOMER)
        customers[: len(self._customers)] = self._customers
        self._slots, self._customers = slots, customers

    def _failure(self, status: int) -> Exception:
        blueprint = self._template.blueprint
        if status & layout.BAD_TIME:
            stream = self._run["bad_stream"][0]
            value = self._draws[stream, self._drawn[stream] - 1]
            return runs.bad_time(blueprint.stream(*self._template.streams[stream]), value)
        present = (self._stations["busy"] + self._stations["waiting"]).tolist()
        return runs.overflow(blueprint, present, self.now)

    def take(self) -> Sequence[Records]:
        counts = zip(self._outputs["kept"].tolist(), self._template.is_timed, strict=True)
        self._outputs["kept"], self.is_full = 0, False
        return [
            Records(
                self._values[row, :kept].copy(),
                self._times[row, :kept].copy() if is_timed else None,
            )
            for row, (kept, is_timed) in enumerate(counts)
        ]

    def forget(self, now: float) -> None:
        outputs = self._outputs
        outputs["needed"] -= outputs["count"]
        outputs["total"], outputs["count"], outputs["since"] = 0.0, 0, now

    def controls(self) -> Row:
        rows: Any = self._controls.tolist()
        return {
            name: total
            for place, (mean, *totals) in enumerate(rows)
            if not math.isnan(mean)
            for name, total in zip(self._template.control_names[place], totals, strict=True)
        }

    def totals(self) -> Sequence[runs.Totals]:
        rows: Any = self._outputs.tolist()
        return [(total, count, value, since) for total, value, since, count, _, _ in rows]


def _copy(table: Table) -> Table:
    # NumPy copies a table field by field, which would take longer than a short replication.
    return np.frombuffer(bytearray(table.tobytes()), table.dtype)
