"""Replications and long runs on top of either engine."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

from desim._errors import BadOutputError
from desim.network.blueprint import KINDS, MOST_PRESENT, Blueprint, Probe
from desim.sources.base import Kind, Plan, Records, Row
from desim.sources.failures import model_failure

# One `advance` returns early after this many steps, which bounds its time and its records.
_MOST_STEPS = 64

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


def replicator(
    name: str, blueprint: Blueprint, plan: Plan, begin: Callable[[int], Simulation]
) -> Callable[[int], Row]:
    """`begin` starts a replication that measures `probes_for` all of the outputs."""
    probes = probes_for(blueprint, blueprint.outputs)
    columns = [
        (label, probes.index(probe), KINDS[probe.measure])
        for label, probe in blueprint.outputs.items()
    ]
    warmup, until = plan.warmup, math.inf if plan.until is None else plan.until

    def replicate(index: int) -> Row:
        try:
            run = begin(index)
            if warmup:
                while run.now < warmup and not run.ended:
                    run.step(warmup)
                run.forget(warmup)
            while run.now < until and not run.ended:
                run.step(until)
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
        for label, place, kind in columns:
            total, count, value, since = totals[place]
            if kind == "tally":
                row[label] = total / count if count else math.nan
            elif kind == "counter":
                row[label] = float(count)
            else:
                area = total + value * (end - since)
                row[label] = area / (end - warmup) if end > warmup else math.nan
        return row

    return replicate


class NetworkRun:
    """The `Run` of a network. `stepper` measures `probes_for` the watched outputs."""

    def __init__(
        self,
        name: str,
        blueprint: Blueprint,
        watched: Sequence[str],
        stepper: Stepper,
        origin: tuple[int, int],
    ) -> None:
        probes = probes_for(blueprint, watched)
        self.kinds: Mapping[str, Kind] = {
            label: KINDS[probe.measure] for label, probe in blueprint.outputs.items()
        }
        self._places = {label: probes.index(blueprint.outputs[label]) for label in watched}
        self._name, self._stepper, self._origin = name, stepper, origin
        self.now, self.ended, self._fresh = 0.0, False, True
        _keep_freed_memory()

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
