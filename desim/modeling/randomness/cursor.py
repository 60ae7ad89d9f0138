"""Handing out a stream's values one at a time, though they are made in blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._estimate import Floats
from desim.modeling.randomness.distributions import Transform

_FIRST_BLOCK = 64
_LARGEST_BLOCK = 2048


class Cursor:
    """A place in a sequence of uniforms. Samplers that share it never use one twice."""

    def __init__(self, take: Callable[[int], Floats]) -> None:
        self._take = take
        self.place = 0
        #: How many values to make at the very first draw.
        self.head_start = 1
        # The largest of the values that began a block: a sign of how far off the next draw may be.
        self.largest = 0.0
        self._block: Floats = np.empty(0)
        self._start = 0

    def sampler(self, transform: Transform) -> Callable[[], Any]:
        values: list[Any] = []
        start, size = 0, 1

        def draw() -> Any:
            nonlocal values, start, size
            place = self.place
            self.place = place + 1
            try:
                return values[place - start]
            except IndexError:
                block, size = self.refill(transform, place, start, len(values), size)
                start, values = place, block.tolist()
                return values[0]

        return draw

    def refill(
        self, transform: Transform, place: int, start: int, count: int, size: int
    ) -> tuple[NDArray[Any], int]:
        """A sampler's next values and size. At `start` it asked for `size` and got `count`."""
        # Only a sampler that takes a good part of the stream gains from working ahead.
        is_busy = count and place - start - count < 8
        least = 1 if place else self.head_start
        size = min(32 * size, _LARGEST_BLOCK) if is_busy else least
        values = transform(self._uniforms(place, size))
        if isinstance(first := values.item(0), int | float):
            self.largest = max(self.largest, first)
        return values, size

    def _uniforms(self, place: int, most: int) -> Floats:
        offset = place - self._start
        if offset >= len(self._block):
            size = min(4 * len(self._block) or max(most, _FIRST_BLOCK), _LARGEST_BLOCK)
            self._block, self._start, offset = self._take(size), place, 0
        return self._block[offset : offset + most]
