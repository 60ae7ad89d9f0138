"""Replications and long runs on top of either engine."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

from desim._errors import BadOutputError
from desim.modeling.randomness import arrivals
from desim.network.blueprint import KINDS, MOST_PRESENT, WHOLE, Blueprint, Probe
from desim.network.varying import VaryingArrivals
from desim.sources import time_limit
from desim.sources.base import Kind, Plan, Records, Row, SlowPart
from desim.sources.details import (
    NOT_NEGATIVE,
    SHARE,
    Detail,
    Passing,
    Slicer,
    Stage,
    added_since,
    as_planned,
    stage_details,
)
from desim.sources.failures import model_failure
from desim.sources.faults import Fault

# One `advance` returns early after this many steps, which bounds its time and its records.
_MOST_STEPS = 64
_END, _STOPPED = Detail.END.of(), Detail.STOPPED.of()

# An output's sum or area, its count of observations, and a level's value and when it took it.
Totals = tuple[float, int, float, float]


class Stepper(Protocol):
    """One run of a network, as far as a long run needs it."""

    now: float
    ended: bool

    @property
    def events(self) -> int: ...

    @property
    def is_full(self) -> bool:
        """Whether records must be taken before the next step."""

    def step(self, until: float) -> None:
        """Run events before `until` for at most a few milliseconds.

        If none is left before it, and the network has not ended, `now` becomes `until`.
        """

    def take(self) -> Sequence[Records]:
        """What each probe has recorded since the last call."""

    def controls(self) -> Row:
        """The sums of the control variates up to `now`, if the plan asks for them."""


class Simulation(Stepper, Protocol):
    """One run of a network, which also keeps each probe's totals."""

    stopped: bool

    def forget(self, now: float) -> None:
        """Start the totals afresh."""

    def totals(self) -> Sequence[Totals]: ...


def probes_for(blueprint: Blueprint, outputs: Iterable[str]) -> list[Probe]:
    """What an engine must measure to report `outputs`, and to know when to stop."""
    probes = [blueprint.outputs[name] for name in outputs]
    return list(dict.fromkeys(probes + ([blueprint.stop[0]] if blueprint.stop else [])))


def replication_probes(blueprint: Blueprint) -> list[Probe]:
    """Those of every output, and those that show who was served at each station and who not."""
    stations = range(len(blueprint.stations))
    checks = [Probe(each, measure) for each in stations for measure in ("wait", "queue")]
    return list(dict.fromkeys(probes_for(blueprint, blueprint.outputs) + checks))


def replicator(
    name: str, blueprint: Blueprint, plan: Plan, begin: Callable[[int], Simulation]
) -> Callable[[int], Row]:
    """`begin` starts a replication that measures the `replication_probes`."""
    probes = replication_probes(blueprint)
    columns = [
        (label, probes.index(probe), KINDS[probe.measure], Detail.COUNT.of(label))
        for label, probe in blueprint.outputs.items()
    ]
    stations = [
        (station, probes.index(Probe(index, "wait")), probes.index(Probe(index, "queue")))
        for index, station in enumerate(blueprint.names)
    ]
    stages: list[tuple[Stage, str, int, int]] = [("queued", *each) for each in stations]
    trips = Probe(WHOLE, "response"), Probe(WHOLE, "present")
    # Those who are turned away partway would add to the time inside, and never finish.
    loses = len(stations) > 1 and any(each.capacity is not None for each in blueprint.stations)
    if set(trips) <= set(probes) and not (loses or blueprint.closed):
        stages.append(("inside", "", probes.index(trips[0]), probes.index(trips[1])))
    sliced = {label: (place, kind) for label, place, kind, _ in columns}
    reported = set(blueprint.outputs.values())
    sliced |= {
        f"{station}.queue": (queue, "level")
        for station, _, queue in stations
        if probes[queue] not in reported
    }
    constant: Row = {}
    for label, probe in blueprint.outputs.items():
        is_share = probe.measure in ("utilization", "loss")
        constant[Detail.RANGE.of(label)] = SHARE if is_share else NOT_NEGATIVE
        constant |= {Detail.COUNTER.of(label): 1.0} if probe.measure == "throughput" else {}
    warmup, until = plan.warmup, math.inf if plan.until is None else plan.until

    def replicate(index: int) -> Row:
        slicer, at_start, controls = Slicer(plan), [0.0] * len(probes), Row()
        try:
            run = begin(index)
            for position, pause in enumerate(slicer.pauses):
                while run.now < pause and not run.ended:
                    time_limit.check()
                    run.step(pause)
                if plan.edges:
                    totals, now = run.totals(), run.now if run.stopped else pause
                    sums = {k: _sums(totals[at], kind, now) for k, (at, kind) in sliced.items()}
                    slicer.add(position, sums)
                if pause == warmup:
                    at_start = [each[2] for each in run.totals()]
                    run.forget(warmup)
                    controls = run.controls()
        except Exception as error:
            raise model_failure(error, name, plan.seed, index) from error
        end = run.now if run.stopped or plan.until is None else until
        if warmup and end <= warmup:
            raise ValueError(
                f"warmup={warmup:g} outlasts {name}, which ended at time {end:g} (seed "
                f"{plan.seed}, replication {index}). Shorten the warm-up, or make the "
                "replication longer."
            )
        row, totals = {}, run.totals()
        for label, place, kind, counted in columns:
            total, count, value, since = totals[place]
            if kind == "tally":
                row[label] = total / count if count else math.nan
                row[counted] = count
            elif kind == "counter":
                row[label] = float(count)
            else:
                area = total + value * (end - since)
                row[label] = area / (end - warmup) if end > warmup else math.nan
        for stage, name_there, tally, level in stages:
            (time, done, _, _), left = totals[tally], totals[level][2]
            # By Little's law, the area under the level is all the time there, finished or not.
            last = Passing(done, time, left, _sums(totals[level], "level", end)[0] - time)
            row |= stage_details(stage, name_there, Passing(0, 0, at_start[level], 0), last, left)
        row |= {_END: end, _STOPPED: float(run.stopped)} | constant | slicer.row
        return as_planned(
            row | added_since(controls, run.controls()) if plan.controls else row, plan
        )

    return replicate


def _sums(totals: Totals, kind: Kind, now: float) -> tuple[float, float | None]:
    total, count, value, since = totals
    if kind == "tally":
        return total, count
    return count if kind == "counter" else total + value * (now - since), None


class NetworkRun:
    """The `Run` of a network. `stepper` measures `probes_for` the watched outputs.

    The control variates come from `controlling`, which may be a second run of the same events.
    """

    def __init__(
        self,
        name: str,
        blueprint: Blueprint,
        watched: Sequence[str],
        stepper: Stepper,
        controlling: Stepper,
        origin: tuple[int, int],
    ) -> None:
        probes = probes_for(blueprint, watched)
        self.kinds: Mapping[str, Kind] = {
            label: KINDS[probe.measure] for label, probe in blueprint.outputs.items()
        }
        self._places = {label: probes.index(blueprint.outputs[label]) for label in watched}
        self._name, self._stepper, self._origin = name, stepper, origin
        self.now, self.ended, self._fresh = 0.0, False, True
        self._blueprint, self._controlling = blueprint, controlling
        varying = [
            each for each in blueprint.arrivals.values() if isinstance(each, VaryingArrivals)
        ]
        self.periods = {
            period for each in varying for period in arrivals.periods(each.rate, each.period)
        }
        self._last_change = max(
            (arrivals.last_change(each.rate, each.period, each.end) for each in varying),
            default=0.0,
        )
        _keep_freed_memory()

    def slow_parts(self) -> Sequence[SlowPart]:
        return self._slow_parts

    def faults(self) -> Sequence[Fault]:
        return ()

    def controls(self) -> Row:
        other = self._controlling
        while other.now < self.now and not other.ended:
            other.step(self.now)
        return other.controls()

    @functools.cached_property
    def _slow_parts(self) -> list[SlowPart]:
        from desim.network.theory.traffic import turn_times

        parts = [SlowPart(name, "known", time) for name, time in turn_times(self._blueprint)]
        return [*parts, SlowPart("the arrival rate", "change", self._last_change)]

    @property
    def events(self) -> int:
        return self._stepper.events

    def advance(self, until: float) -> Mapping[str, Records]:
        stepper = self._stepper
        for _ in range(_MOST_STEPS):
            if stepper.ended or stepper.now >= until or stepper.is_full:
                break
            try:
                stepper.step(until)
            except Exception as error:
                raise model_failure(error, self._name, *self._origin) from error
        taken = stepper.take()
        found = {label: taken[place] for label, place in self._places.items()}
        if self._fresh:
            self._fresh = False
            for label, records in found.items():
                if self.kinds[label] == "level" and records.times is not None:
                    # Every level starts at 0: initial customers arrive like any others.
                    found[label] = Records(
                        *(np.append(0.0, x) for x in (records.values, records.times))
                    )
        # Last, so that after Ctrl-C the clock is not ahead of the records handed over.
        self.now, self.ended = stepper.now, stepper.ended
        return found


@functools.cache
def _keep_freed_memory() -> None:
    """Free one large block, untouched, after which glibc keeps as much for reuse.

    Until then it returns each step's arrays to the system, and paging them in again takes half of
    a study's time.
    """
    np.empty(1 << 21)


def bad_time(stream: str, value: float) -> BadOutputError:
    return BadOutputError(
        f"The stream {stream!r} drew {value:g}, but a time must be finite and not negative. Use a "
        "distribution that stays above zero, such as lognormal or gamma."
    )


def overflow(blueprint: Blueprint, present: Sequence[int], now: float) -> RuntimeError:
    fullest = max(range(len(present)), key=present.__getitem__)
    return RuntimeError(
        f"The network holds more than {MOST_PRESENT:,} customers at time {now:g}, "
        f"{present[fullest]:,} of them at {blueprint.names[fullest]!r}, which cannot keep up. Add "
        "servers, give it a capacity, or end the run sooner."
    )
