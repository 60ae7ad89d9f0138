"""An estimate together with whether it can be trusted yet."""

from dataclasses import dataclass

from desim._estimate import Estimate


@dataclass(frozen=True)
class Assessment:
    """`growth` is the factor by which the data must grow before `estimate` can be trusted.

    Above 1, `shortcoming` says why, as a clause that follows the output's name. `constant` marks an
    output that has not varied, and `drifting` one that shows no sign of a steady state.
    `seen` is the output's own count of observations, if it has fewer than the study.
    """

    estimate: Estimate
    growth: float = 1.0
    shortcoming: str = ""
    constant: bool = False
    drifting: bool = False
    seen: int | None = None


def round_count(count: float) -> int:
    """Round a projected count to two significant digits, since it is no more accurate than that."""
    return int(float(f"{count:.2g}"))


def rough(value: float) -> float:
    """The value to three significant digits, for a message."""
    return float(f"{value:.3g}")
