"""A stream's control variates: sums over its draws whose mean is zero, whatever the model does."""

from array import array
from collections.abc import Callable
from typing import Any

from desim.modeling.base.collectors import Level
from desim.sources.details import control

# Each draw takes time for each level. Those that the model makes later than these are left out.
MOST_LEVELS = 32


class Controls:
    """Adds up each draw less its mean, alone and times each level as it stood before."""

    def __init__(self, levels: list[Level]) -> None:
        self.levels = levels
        self.sums = array("d", [0.0]) * (1 + MOST_LEVELS)

    def scored(self, draw: Callable[[], Any], mean: float) -> Callable[[], Any]:
        sums, levels = self.sums, self.levels

        def draw_and_score() -> Any:
            value = draw()
            score = float(value) - mean
            sums[0] += score
            for place, level in enumerate(levels, 1):
                sums[place] += score * float(level._value)
            return value

        return draw_and_score

    def totals(self, stream: str) -> dict[str, float]:
        weights = ["", *(each._name for each in self.levels)]
        names = [control(stream, each) for each in weights]
        return dict(zip(names, self.sums, strict=False))
