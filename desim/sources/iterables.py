"""An iterable of numbers, or of 1-D arrays of them, as one long run."""

import itertools
import math
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from desim._errors import BadOutputError
from desim._estimate import Floats
from desim.sources.base import Kind, Records
from desim.sources.failures import FAILURES, model_failure
from desim.sources.pacing import STEP_RECORDS, Step

_TIME_SLICE_SECONDS = 0.05


class IterableFeed:
    """Reads no item before it is needed. Each array is a run of successive observations."""

    stalled = False

    def __init__(self, items: Iterable[Any], name: str) -> None:
        if isinstance(items, np.ndarray) or hasattr(items, "to_numpy"):
            array = np.asarray(items)
            if array.ndim != 1 and not isinstance(items, np.ndarray):
                raise TypeError(
                    "steady_state takes one column, not a whole table: give frame[name]."
                )
            items = [array] if array.ndim == 1 else array
        self.kinds: Mapping[str, Kind] = {"value": "tally"}
        self.events = 0
        self.ended = False
        self._items: Iterator[Any] = iter(items)
        self._name = name
        self._gives_arrays: bool | None = None
        self._read_size = 1
        self._unread: Floats = np.empty(0)
        self._pending: list[Floats] = []
        self._missing = 0

    def work(self, wanted: int, until: float = math.inf) -> Step | None:
        if not self._pending:
            self._missing = int(min(wanted, STEP_RECORDS, until - self.events))
        if not len(self._unread):
            self._unread = self._read()
        values, self._unread = self._unread[: self._missing], self._unread[self._missing :]
        if not np.isfinite(values).all():
            index = int(np.isfinite(values).argmin())
            raise BadOutputError(
                f"Observation {self.events + index + 1:,} of {self._name} is {values[index]}. "
                "Observations must be finite numbers."
            )
        self._pending.append(values)
        self._missing -= len(values)
        self.events += len(values)
        return self.flush() if self._missing == 0 or self.ended else None

    def flush(self) -> Step:
        pending, self._pending = self._pending, []
        records = {"value": Records(np.concatenate(pending))} if pending else {}
        return Step(records, self.events)

    def _read(self) -> Floats:
        """Read the next array, or as many of the needed numbers as fit in one time slice."""
        count = 1 if self._gives_arrays is not False else min(self._read_size, self._missing)
        started = time.monotonic()
        try:
            items = list(itertools.islice(self._items, count))
        except FAILURES as error:
            raise model_failure(error, self._name, None, None) from error
        is_quick = time.monotonic() - started < _TIME_SLICE_SECONDS / 2
        self._read_size = 4 * count if is_quick else max(count // 2, 1)
        if not items:
            self.ended = True
            return np.empty(0)
        self._gives_arrays = np.ndim(items[0]) > 0
        return self._as_numbers(items)

    def _as_numbers(self, items: list[Any]) -> Floats:
        try:
            values = np.asarray(items[0] if self._gives_arrays else items)
        except ValueError:  # Numbers and arrays are mixed.
            values = np.hstack(items)
        if values.ndim != 1 or values.dtype.kind not in "fiubO":
            raise self._no_numbers(items)
        try:
            return values.astype(float)  # A copy, since a source may refill its array.
        except (TypeError, ValueError):
            raise self._no_numbers(items) from None

    def _no_numbers(self, items: list[Any]) -> BadOutputError:
        culprit = next((each for each in items if not isinstance(each, int | float)), items[0])
        return BadOutputError(
            f"{self._name} gave {culprit!r:.60}. It must give numbers, or 1-D arrays of numbers."
        )
