"""Tallies, levels and counters.

Recording only appends to a buffer. Between time slices the buffers are drained: a long run
hands the records on, and a replication folds them into sums.
"""

import math
import sys
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterable, Mapping
from math import isfinite
from typing import Any, ClassVar

import numpy as np
import simpy

from desim import _checks
from desim._errors import BadOutputError
from desim._estimate import Floats
from desim._outputs import in_range
from desim.modeling.base.clock import Clock
from desim.sources.base import Kind, Meaning, Records, Row
from desim.sources.details import NOT_NEGATIVE, SHARE, Detail, range_of
from desim.sources.faults import OWN_ENVIRONMENT, Fault
from desim.sources.parts import percentile

# How many calls may lie between an event and what it records.
_DEEPEST_CALL = 14


def _is_called_by_another(env: Clock) -> bool:
    frame: Any = sys._getframe(2)
    for _ in range(_DEEPEST_CALL):
        if frame is None or frame.f_globals.get("__name__") == "desim.modeling.running":
            break
        if frame.f_code.co_name == "step":
            stepped = frame.f_locals.get("self")
            if isinstance(stepped, simpy.Environment):
                return stepped is not env
        frame = frame.f_back
    return False


class _Told(array):  # type: ignore[type-arg]
    """A buffer that tells of each value. Only a trace and `by_time` pay for that."""

    tell: Callable[[float], None]

    def append(self, value: float) -> None:
        array.append(self, value)
        self.tell(value)


class Collector(ABC):
    _kind: ClassVar[Kind]

    def __init__(self, env: Clock, name: str) -> None:
        self._env = env
        self._name = name
        self._values = array("d")
        self._times = array("d")
        if log := env._log:
            self._values = _Told("d")
            self._values.tell = lambda value: log.add("recorded", name, value)
        self._sum = 0.0
        self._range = SHARE
        self._is_unused = True

    def _outputs(self) -> list[str]:
        """The names of its outputs in a long run."""
        return [self._name]

    def _meanings(self, own: Meaning) -> dict[str, Meaning]:
        """What to say of its outputs, given what the model said of it."""
        return {self._name: own}

    def _drain(self) -> dict[str, Records]:
        """Hand over the new records, by output."""
        return {self._name: Records(emptied(self._values), emptied(self._times))}

    @abstractmethod
    def _fold(self, start: float, records: dict[str, Records]) -> None:
        """Add what was drained to a replication's sums, which run from the time `start`."""

    def _forget(self, now: float) -> None:
        """Start the sums afresh, at the end of the warm-up."""
        self._sum = 0.0

    def _totals(self, now: float) -> dict[str, tuple[float, float | None]]:
        """Each output's sum so far, with its count of observations if it has one."""
        return {self._name: (self._sum, None)}

    @abstractmethod
    def _summary(self, start: float, end: float) -> Row:
        """The replication's outputs and their details, once all is folded."""

    def _note_range(self, values: Floats) -> None:
        if self._range and len(values):
            most = values.max() if self._range == SHARE else math.inf
            self._range = min(self._range, range_of(values.min(), most))

    def _check_first(self) -> None:
        """A tally or a counter needs no clock, unless the study says when to start or stop."""
        self._is_unused, plan = False, self._env._plan
        if (plan.until or plan.warmup) and not self._env._now and _is_called_by_another(self._env):
            self._env._report(Fault("foreign record", self._name))

    def _refuse(self, value: float) -> BadOutputError:
        return BadOutputError(
            f"The {self._kind} {self._name!r} was given {value} at time {self._env.now:g}. Only "
            "finite numbers can be recorded."
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._name!r})"


class Tally(Collector):
    """Observations that each count once, such as one for each customer. `env.tally` makes one.

    Its output is the mean of the observations, both in a replication and in steady state.

    Examples
    --------
    >>> import desim
    >>> wait = desim.Environment(seed=1).tally("wait")
    >>> wait.record(2.5)
    >>> wait.record(0.0)
    >>> wait.count
    2
    """

    _kind = "tally"

    def __init__(self, env: Clock, name: str, percentiles: Any = None, ranges: Any = None) -> None:
        super().__init__(env, name)
        self._is_timed = env._plan.by_time is not None
        if self._is_timed:
            self._values = _Told("d")
            self._values.tell = lambda value: self._times.append(env._now)
        self._percentiles = _named_percentiles(name, percentiles)
        self._ranges = _named_ranges(name, ranges)
        self._is_true_or_false = False
        self._drained = 0
        self._counted = 0
        self._hits = dict.fromkeys(self._ranges, 0.0)
        self._kept: list[Floats] = []

    @property
    def count(self) -> int:
        """The number of observations since time 0, including those of the warm-up."""
        return self._drained + len(self._values)

    def record(self, value: float) -> None:
        """Record one observation.

        Parameters
        ----------
        value : float
            The observation. True and False count as 1 and 0, and their mean shows as a percentage.

        Raises
        ------
        ValueError
            If `value` is NaN or infinite.
        """
        if not isfinite(value):
            raise self._refuse(value)
        if self._is_unused:
            self._check_first()
            self._is_true_or_false = isinstance(value, (bool, np.bool_))
        self._values.append(value)

    def _outputs(self) -> list[str]:
        return [self._name, *self._ranges]

    def _meanings(self, own: Meaning) -> dict[str, Meaning]:
        found = {self._name: own._replace(measure="bool") if self._is_true_or_false else own}
        for name, limits in self._ranges.items():
            found[name] = Meaning(part=f"{self._name}.{_label(*limits)}", measure="share")
        return found

    def _drain(self) -> dict[str, Records]:
        values, times = emptied(self._values), emptied(self._times) if self._is_timed else None
        self._drained += len(values)
        records = {self._name: Records(values, times)}
        for name, (low, high) in self._ranges.items():
            records[name] = Records(in_range(values, low, high), times)
        return records

    def _fold(self, start: float, records: dict[str, Records]) -> None:
        values = records[self._name].values
        self._note_range(values)
        self._counted += len(values)
        self._sum += float(values.sum())
        for name in self._hits:
            self._hits[name] += float(records[name].values.sum())
        if self._percentiles:
            self._kept.append(values)

    def _forget(self, now: float) -> None:
        self._sum, self._counted, self._kept = 0.0, 0, []
        self._hits = dict.fromkeys(self._ranges, 0.0)

    def _totals(self, now: float) -> dict[str, tuple[float, float | None]]:
        sums = {self._name: self._sum, **self._hits}
        return {name: (total, self._counted) for name, total in sums.items()}

    def _summary(self, start: float, end: float) -> Row:
        count = self._counted or math.nan
        row = {self._name: self._sum / count} | dict.fromkeys(self._percentiles, math.nan)
        if self._percentiles and self._counted:
            ordered = np.sort(np.concatenate(self._kept))
            row |= {name: percentile(ordered, x) for name, x in self._percentiles.items()}
        row |= {name: hits / count for name, hits in self._hits.items()}
        for name in self._outputs():
            row[Detail.COUNT.of(name)] = self._counted
            row[Detail.RANGE.of(name)] = self._range if name == self._name else SHARE
        return row


class Area:
    """The area under a level, up to the time `since` at which it took its last `value`."""

    closed = value = since = 0.0

    def add(self, start: float, values: Floats, times: Any) -> None:
        times = np.maximum(times, start)
        between = (values[:-1] * (times[1:] - times[:-1])).sum()
        self.closed += float(self.value * (times[0] - self.since) + between)
        self.value, self.since = float(values[-1]), float(times[-1])

    def forget(self, now: float) -> None:
        self.closed, self.since = 0.0, now

    def up_to(self, now: float) -> float:
        return self.closed + self.value * (now - self.since)


class Level(Collector):
    """A quantity that holds its value between changes. `env.level` makes one.

    Its output is the average over time, both in a replication and in steady state.

    Examples
    --------
    >>> import desim
    >>> stock = desim.Environment(seed=1).level("stock", initial=10)
    >>> stock.add(-3)
    >>> stock.value
    7
    """

    _kind = "level"

    def __init__(self, env: Clock, name: str, initial: float = 0) -> None:
        super().__init__(env, name)
        if not isfinite(initial):
            raise self._refuse(initial)
        self._value = initial
        self._values.append(initial)
        self._times.append(0.0)
        self._area = Area()

    @property
    def value(self) -> float:
        """The present value."""
        return self._value

    def set(self, value: float) -> None:
        """Hold a new value from now on.

        Parameters
        ----------
        value : float
            The new value.

        Raises
        ------
        ValueError
            If `value` is NaN or infinite.
        """
        if value != self._value:
            if not isfinite(value):
                raise self._refuse(value)
            self._value = value
            self._values.append(value)
            self._times.append(now := self._env._now)
            if not now:
                self._check_clock()

    def add(self, amount: float = 1) -> None:
        """Raise or lower the level.

        Parameters
        ----------
        amount : float
            The change. A negative amount lowers the level.

        Raises
        ------
        ValueError
            If the new value is NaN or infinite.
        """
        self.set(self._value + amount)

    def _check_clock(self) -> None:
        if _is_called_by_another(self._env):
            raise BadOutputError(
                f"The level {self._name!r} was changed from an environment of the model's own, "
                f"whose time desim cannot see. {OWN_ENVIRONMENT}"
            )

    def _fold(self, start: float, records: dict[str, Records]) -> None:
        own = records[self._name]
        if len(own.values):
            self._note_range(own.values)
            self._area.add(start, own.values, own.times)

    def _forget(self, now: float) -> None:
        self._area.forget(now)

    def _totals(self, now: float) -> dict[str, tuple[float, float | None]]:
        return {self._name: (self._area.up_to(now), None)}

    def _summary(self, start: float, end: float) -> Row:
        area = self._area
        if end == start:
            return {self._name: math.nan}
        # A level that never changed gives its value exactly, free of rounding.
        mean = area.closed / (end - start) + area.value * ((end - area.since) / (end - start))
        return {self._name: mean, Detail.RANGE.of(self._name): self._range}


class Counter(Collector):
    """Amounts that add up, such as the number of lost sales. `env.counter` makes one.

    Its output is the total in a replication, and the rate per unit of time in steady state.

    Examples
    --------
    >>> import desim
    >>> sold = desim.Environment(seed=1).counter("sold")
    >>> sold.add()
    >>> sold.add(4)
    >>> sold.total
    5
    """

    _kind = "counter"
    # The most that was added at one instant. Only the check of a warm-up needs it.
    _step = 0.0
    _total: float = 0

    @property
    def total(self) -> float:
        """All that has been added since time 0, including during the warm-up."""
        return self._total

    def add(self, k: float = 1) -> None:
        """Add to the total.

        Parameters
        ----------
        k : float
            The amount, which may be fractional or negative.

        Raises
        ------
        ValueError
            If `k` is NaN or infinite.
        """
        if not isfinite(k):
            raise self._refuse(k)
        if self._is_unused:
            self._check_first()
        self._total += k
        self._values.append(k)
        self._times.append(self._env._now)

    def _fold(self, start: float, records: dict[str, Records]) -> None:
        amounts, times = records[self._name].values, records[self._name].times
        self._note_range(amounts)
        if len(amounts) and self._env._plan.edges:
            _, instants = np.unique(np.asarray(times), return_inverse=True)
            self._step = max(self._step, float(np.abs(np.bincount(instants, amounts)).max()))
        self._sum += float(amounts.sum())

    def _summary(self, start: float, end: float) -> Row:
        name, sign = self._name, min(self._range, NOT_NEGATIVE)
        return {name: self._sum, Detail.COUNTER.of(name): self._step, Detail.RANGE.of(name): sign}


def emptied(buffer: "array[float]") -> Floats:
    values = np.array(buffer)
    del buffer[:]
    return values


def _named_percentiles(tally: str, given: Any) -> dict[str, float]:
    if given is None:
        return {}
    percents = [
        _checks.number("percentiles", each, at_least=0, at_most=100)
        for each in (given if isinstance(given, Iterable) else [given])
    ]
    if percents and 0 < max(percents) < 1:
        raise ValueError(
            f"percentiles run from 0 to 100, got {given!r}. For the 90th give 90, not 0.9."
        )
    return {f"{tally}.p{percent:.12g}": percent for percent in percents}


def _named_ranges(tally: str, given: Any) -> dict[str, tuple[float, float]]:
    if given is None:
        return {}
    given = _checks.as_mapping(given)
    labelled = given.items() if isinstance(given, Mapping) else ((None, each) for each in given)
    ranges = {}
    for label, pair in labelled:
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise TypeError(f"ranges must hold pairs, as in [(0, 5), (5, None)], got {pair!r}.")
        low, high = _limit(pair[0], -math.inf), _limit(pair[1], math.inf)
        if low > high:
            raise ValueError(f"A range must be (low, high) with low <= high, got {pair!r}.")
        ranges[f"{tally}.{_label(low, high) if label is None else label}"] = low, high
    return ranges


def _limit(given: Any, open_end: float) -> float:
    return open_end if given is None or given == open_end else _checks.number("ranges", given)


def _label(low: float, high: float) -> str:
    if low == high:
        return f"at_{low:.12g}"
    if high == math.inf:
        return f"from_{low:.12g}"
    return f"below_{high:.12g}" if low == -math.inf else f"{low:.12g}_to_{high:.12g}"
