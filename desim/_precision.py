"""The precision and the confidence that a user asks for."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from desim import _checks
from desim._estimate import Estimate

DEFAULT_RELATIVE = 0.05
# A half-width for all outputs, or one for each output that is named.
Limit = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Precision:
    """The largest half-width allowed. With both kinds, either is enough.

    The outputs in `by_output` have their own, so ask `of` before anything else. `aliases` gives
    the output for each further name under which it is shown.
    """

    relative: float | None
    absolute: float | None
    by_output: Mapping[str, "Precision"] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def checked(cls, relative: Limit, absolute: Limit, of: str = "") -> "Precision":
        relative, absolute = _checks.as_mapping(relative), _checks.as_mapping(absolute)
        if isinstance(relative, Mapping) or isinstance(absolute, Mapping):
            named = [each for each in (relative, absolute) if isinstance(each, Mapping)]
            own = {
                label: cls.checked(_entry(relative, label), _entry(absolute, label), f"[{label!r}]")
                for mapping in named
                for label in mapping
            }
            return replace(cls.checked(_entry(relative), _entry(absolute)), by_output=own)
        if relative is None and absolute is None:
            return cls(DEFAULT_RELATIVE, None)
        return cls(
            None if relative is None else _checks.share(f"relative{of}", relative, example=0.05),
            None if absolute is None else _checks.number(f"absolute{of}", absolute, above=0),
        )

    def of(self, label: str) -> "Precision":
        own = self.by_output.get(self.aliases.get(label, label))
        return own or Precision(self.relative, self.absolute)

    def check_names(self, labels: Collection[str]) -> None:
        for label in self.by_output:
            if label not in labels:
                raise ValueError(_checks.unknown("output", label, labels, "relative or absolute"))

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
        if self.by_output:
            return "the precision asked for"
        parts = [f"±{self.relative * 100:g}%"] if self.relative else []
        parts += [f"±{self.absolute:g}"] if self.absolute else []
        return " or ".join(parts)


def _entry(limit: Limit, label: str | None = None) -> float | None:
    if not isinstance(limit, Mapping):
        return limit
    return None if label is None else limit.get(label)


def each_confidence(confidence: float, count: float) -> float:
    """Bonferroni: the level at which `count` intervals all hold with `confidence`."""
    return confidence if count == 1 else 1 - (1 - confidence) / count
