"""Reading a long run in steps of a wanted size, the same steps on every engine."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from desim.sources.base import Kind, Records, Run

# Records in one step: few enough to stay in the processor's cache.
STEP_RECORDS = 2**17
# After this many events without a record, the run is taken to have stalled.
STALL_EVENTS = 2_000_000
_FIRST_TIME = 2.0**-20


@dataclass(frozen=True)
class Step:
    records: Mapping[str, Records]
    now: float


class Feed(Protocol):
    """Observations on demand, from a model or an iterable."""

    @property
    def kinds(self) -> Mapping[str, Kind]: ...

    @property
    def events(self) -> int: ...

    @property
    def ended(self) -> bool: ...

    @property
    def stalled(self) -> bool:
        """Whether the source runs on without recording anything."""

    def work(self, wanted: int, until: float = math.inf) -> Step | None:
        """Work for one time slice toward `wanted` more records. Return the step once complete."""

    def flush(self) -> Step:
        """Hand over the unfinished step."""


class AroundRun:
    """Shows the state of the run that it steers."""

    _run: Run

    @property
    def kinds(self) -> Mapping[str, Kind]:
        return self._run.kinds

    @property
    def events(self) -> int:
        return self._run.events

    @property
    def ended(self) -> bool:
        return self._run.ended


class PacedRun(AroundRun):
    """Turns a wanted count into a span of simulated time, from the rate of records so far."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._goal: float | None = None
        #: No event at this time or later has run.
        self.horizon = 0.0
        self._counts: Counter[str] = Counter()
        self._pending: defaultdict[str, list[Records]] = defaultdict(list)
        self._pending_count = 0
        self._events_at_last_record = 0
        self._recent_rate = 0.0
        self._step_start = 0.0

    @property
    def stalled(self) -> bool:
        idle = self._run.events - self._events_at_last_record
        return idle > max(STALL_EVENTS, self._events_at_last_record)

    def work(self, wanted: int, until: float = math.inf) -> Step | None:
        if self._goal is None:
            self._goal = self.horizon = min(self._next_goal(min(wanted, STEP_RECORDS)), until)
        arrived = 0
        for name, records in self._run.advance(self._goal).items():
            if len(records.values):
                self._pending[name].append(records)
                self._counts[name] += len(records.values)
                arrived = max(arrived, len(records.values))
        if arrived:
            self._pending_count += arrived
            self._events_at_last_record = self._run.events
        is_whole = self._run.now >= self._goal or self._pending_count > 16 * STEP_RECORDS
        return self.flush() if is_whole or self.ended or self.stalled else None

    def flush(self) -> Step:
        now, pending = self._run.now, self._pending
        self._pending, self._pending_count, self._goal = defaultdict(list), 0, None
        step = Step({name: join_records(pieces) for name, pieces in pending.items()}, now)
        if now > self._step_start:
            most = max((len(each.values) for each in step.records.values()), default=0)
            self._recent_rate = most / (now - self._step_start)
        self._step_start = now
        return step

    def _next_goal(self, wanted: int) -> float:
        now = self._run.now
        if now == 0:
            return _FIRST_TIME
        # A burst at the start says nothing of the rate, so time grows by a bounded factor.
        farthest = now * (8 if self._recent_rate == 0 else 3)
        rate = max(self._counts.values(), default=0) / now
        if self._recent_rate == 0 or not rate / 2 < self._recent_rate < 2 * rate:
            rate = self._recent_rate
        # Aiming a little past the count avoids a series of tiny steps.
        span = (wanted + 2 * math.sqrt(wanted) + 2) / rate if rate else math.inf
        return min(max(now + span, now * (1 + 1e-9)), farthest, 1e300)


def join_records(pieces: list[Records]) -> Records:
    if len(pieces) == 1:
        return pieces[0]
    times = [each.times for each in pieces if each.times is not None]
    values = np.concatenate([each.values for each in pieces])
    joined = Records(values, np.concatenate(times) if times else None)
    if pieces[-1].weights is None:
        return joined
    weights = [np.ones(len(x.values)) if x.weights is None else x.weights for x in pieces]
    return replace(joined, weights=np.concatenate(weights))
