"""Summaries of a long run whose memory does not grow with it, or grows as its square root.

Position is counted in observations, or in simulated time for a time-weighted output. Each
summary is immutable, so Ctrl-C cannot leave one half updated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats

MOST_BATCHES = 2048
FAR = 1e5


@dataclass(frozen=True)
class Batches:
    """Running totals at up to `most` evenly spaced positions. The spacing doubles.

    The totals are of the values less `origin`, which keeps the digits of small noise on a large
    mean.
    """

    edges: Floats = field(default_factory=lambda: np.zeros(1))
    width: float = 0.0
    length: float = 0.0
    total: float = 0.0
    origin: float = 0.0
    most: int = MOST_BATCHES

    @property
    def means(self) -> Floats:
        return self.origin + np.diff(self.edges) / (self.width or 1.0)

    def mean_after(self, cut: int) -> float:
        """The mean without the first `cut` batches. The unfinished last batch counts."""
        return self.origin + float(self.total - self.edges[cut]) / (self.length - cut * self.width)

    def about(self, least: float, most: float, count: int) -> "Batches":
        """Move the origin to the next `count` values, if they are close together, far from it."""
        shift = least - self.origin
        if count < 2 or least == most or abs(shift) < FAR * (most - least):
            return self
        edges = self.edges - shift * self.width * np.arange(len(self.edges))
        return replace(self, edges=edges, total=self.total - shift * self.length, origin=least)

    def with_values(self, values: Floats) -> "Batches":
        def totals_at(positions: Floats) -> Floats:
            shifted = values - self.origin if self.origin else values
            return sums_before(shifted, (positions - self.length).astype(np.intp))

        return self.extended(self.length + len(values), totals_at, least_width=1.0)

    def extended(
        self, length: float, totals_at: Callable[[Floats], Floats], least_width: float = 0.0
    ) -> "Batches":
        """Go on to `length`. `totals_at` gives the total from the old length to each position."""
        if length <= self.length:
            return self
        width = max(_spacing(length, self.most), least_width)
        edges = self.edges[:: _thinning(self.width, width, len(self.edges))]
        positions = np.append(np.arange(len(edges), length // width + 1) * width, length)
        totals = self.total + totals_at(positions)
        edges = np.concatenate((edges, totals[:-1]))
        return Batches(edges, width, length, float(totals[-1]), self.origin, self.most)


@dataclass(frozen=True)
class Sample:
    """One value from a pseudo-random place in each of many equal slots, in order.

    The place varies so that a periodic output cannot fall in step with it. Up to `base` values
    are all kept. Of n beyond that, at most √(base · n) are kept if it `grows`, else `base`.
    """

    base: int
    grows: bool
    pieces: tuple[Floats, ...] = ()
    count: int = 0
    width: float = 0.0
    length: float = 0.0
    # The value for the slot that is still open, if its place has already gone by.
    pending: float = math.nan

    @property
    def values(self) -> Floats:
        return np.concatenate(self.pieces) if self.pieces else np.empty(0)

    def with_values(self, values: Floats) -> "Sample":
        length = self.length + len(values)
        if length <= self.base:
            pieces = (*self.pieces, values.copy())
            return replace(self, pieces=pieces, count=int(length), width=1.0, length=length)
        return self.extended(
            length, lambda places: values[(places - self.length).astype(np.intp)], length
        )

    def extended(
        self, length: float, values_at: Callable[[Floats], Floats], wanted: float
    ) -> "Sample":
        """Go on to `length`, with up to `wanted` slots if the size limit allows."""
        if length <= self.length:
            return self
        most = math.sqrt(self.base * wanted) if self.grows else self.base
        sample = self._widened(_spacing(length, min(wanted, most)))
        slots = np.arange(sample.count, math.ceil(length / sample.width))
        places = (slots + _scatter(slots)) * sample.width
        is_new = (places >= self.length) & (places < length)
        picked = np.full(len(slots), sample.pending)
        picked[is_new] = values_at(places[is_new])
        closed = int(length // sample.width) - sample.count
        return replace(
            sample,
            pieces=(*sample.pieces, picked[:closed]) if closed else sample.pieces,
            count=sample.count + closed,
            length=length,
            pending=float(picked[-1]) if is_new[-1] or len(slots) == 1 else math.nan,
        )

    def _widened(self, width: float) -> "Sample":
        if width <= self.width:
            return self
        if not self.width:
            return replace(self, width=width)
        factor, values = width / self.width, self.values
        slots = np.arange(int(self.count // factor))
        kept = values[((slots + _scatter(slots)) * factor).astype(np.intp)]
        pending = float(values[-1]) if len(values) else self.pending
        return replace(self, pieces=(kept,), count=len(kept), width=width, pending=pending)


def sums_before(values: Floats, stops: NDArray[np.intp]) -> Floats:
    """The sum of values[:stop] for each of the sorted stops: faster than a full cumulative sum."""
    if not len(values):
        return np.zeros(len(stops))
    bounds = np.concatenate(([0], stops, [len(values)]))
    is_new = bounds[1:] > bounds[:-1]
    parts = np.zeros(len(is_new))
    parts[is_new] = np.add.reduceat(values, bounds[:-1][is_new])
    return parts.cumsum()[:-1]


def _scatter(slots: NDArray[np.int_]) -> Floats:
    """A fixed hash of each slot's number into [0, 1), the same however the run is cut up."""
    mixed = (slots.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(44)) / 2.0**20


def _spacing(length: float, most: float) -> float:
    """The least power of two that cuts `length` into fewer than `most` parts."""
    return math.ldexp(1.0, math.frexp(length / most)[1])


def _thinning(old: float, new: float, count: int) -> int:
    return int(min(new / old, count)) if old else 1
