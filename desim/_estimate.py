"""One estimate with its confidence interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim.reporting.numbers import describe

Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A value and the interval from `low` to `high` that should hold the true one.

    `n` counts replications, or observations with the warm-up counted in. `warmup` is what was
    cut: observations of one run, or the simulated time of each replication. `truth` is the
    value that theory gives, where the model knows it. `notes` are doubts and remarks in plain
    words, and `details` holds figures that belong to the method.
    """

    value: float
    low: float
    high: float
    confidence: float
    method: str
    n: int
    warmup: float = 0
    truth: float | None = None
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def to_dict(self) -> dict[str, Any]:
        """Return data that is valid as strict JSON: an infinite bound becomes None."""
        entries = {each.name: getattr(self, each.name) for each in fields(self)}
        return plain_data({**entries, "half_width": self.half_width})

    def __str__(self) -> str:
        return describe(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def plain_data(value: Any) -> Any:
    """Turn `value` into lists, dicts, text and finite numbers."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Estimate):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {str(key): plain_data(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(each) for each in value]
    return repr(value)
