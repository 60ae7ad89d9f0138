"""The precision and the confidence that a user asks for."""

import math
from dataclasses import dataclass
from typing import Any

from desim import _checks
from desim._estimate import Estimate

DEFAULT_RELATIVE = 0.05


@dataclass(frozen=True)
class Precision:
    """The largest half-width allowed. With both kinds, either is enough."""

    relative: float | None
    absolute: float | None

    @classmethod
    def checked(cls, relative: Any, absolute: Any) -> "Precision":
        if relative is None and absolute is None:
            return cls(DEFAULT_RELATIVE, None)
        return cls(
            None if relative is None else _checks.share("relative", relative, example=0.05),
            None if absolute is None else _checks.number("absolute", absolute, above=0),
        )

    def allowed(self, value: float) -> float:
        """The half-width that is good enough around `value`."""
        return max(self.absolute or 0.0, (self.relative or 0.0) * abs(value))

    def shortfall(self, estimate: Estimate) -> float:
        """The half-width as a multiple of what is allowed: at most 1 once it is met."""
        if estimate.half_width == 0:
            return 0.0
        allowed = self.allowed(estimate.value)
        return estimate.half_width / allowed if allowed > 0 else math.inf

    def __str__(self) -> str:
        parts = [f"±{self.relative * 100:g}%"] if self.relative else []
        parts += [f"±{self.absolute:g}"] if self.absolute else []
        return " or ".join(parts)


def each_confidence(confidence: float, count: float) -> float:
    """Bonferroni: the level at which `count` intervals all hold with `confidence`."""
    return confidence if count == 1 else 1 - (1 - confidence) / count
