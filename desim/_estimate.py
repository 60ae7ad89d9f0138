"""One estimate with its confidence interval."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from desim._notices import Notice
from desim.reporting.numbers import Wording, describe

Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A value, and the confidence interval that should hold the true one. It is frozen.

    Parameters
    ----------
    value : float
        The estimate.
    low : float
        The interval's lower limit.
    high : float
        Its upper limit. For a skewed output the interval is longer on one side, so use the limits
        and not `value` ± `half_width`.
    confidence : float
        The confidence level of this interval. With `simultaneous` it is higher than the study's.
    method : str
        How the interval was made, such as ``"guarded"``, ``"iid"`` or ``"order-statistics"`` for
        replications, and ``"auto"`` for one long run.
    n : int
        The replications, or the observations of one run with the warm-up counted in.
    warmup : float, default 0
        What was cut: the simulated time of each replication, or the observations of one run.
    truth : float, optional
        The value that theory gives, if the model knows it.
    notes : tuple of str, optional
        Warnings and remarks, in plain words.
    details : mapping, optional
        The method's own figures. For a level or counter in steady state, ``warmup_time`` is the
        time that was cut.
    _wording : optional
        Private. A study sets it to the label and unit with which the estimate prints.
    _notices : optional
        Private. A result words these, and adds them to `notes`.

    Examples
    --------
    >>> import desim
    >>> estimate = desim.Estimate(value=9, low=8.5, high=9.7, confidence=0.95, method="iid", n=40)
    >>> print(estimate)
    9.00 (95% interval 8.50 to 9.70)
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
    # Only for people, so it is in no JSON or DataFrame.
    _wording: Wording = field(default=Wording(), repr=False, compare=False)
    _notices: tuple[Notice, ...] = field(default=(), repr=False, compare=False)

    @property
    def half_width(self) -> float:
        """Half of `high` − `low`. A study's precision applies to this."""
        return (self.high - self.low) / 2

    def to_dict(self) -> dict[str, Any]:
        """Give the estimate as data that is valid as strict JSON.

        Returns
        -------
        dict
            Every field, and ``half_width``. A number that is infinite or NaN becomes None.
        """
        entries = {each.name: getattr(self, each.name) for each in fields(self) if each.compare}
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
