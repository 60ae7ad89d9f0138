"""Numbers as text, with no more digits than their interval supports."""

import math
from decimal import Decimal
from typing import NamedTuple, Protocol

MISSING = "n/a"
# A float holds no more than this many digits that mean anything.
_MOST_DIGITS = 15


class Interval(Protocol):
    """What is read of an Estimate, which prints itself through this module."""

    @property
    def value(self) -> float: ...
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def half_width(self) -> float: ...
    @property
    def confidence(self) -> float: ...


class Rounded(NamedTuple):
    value: str
    low: str
    high: str
    half_width: str


def rounded(estimate: Interval) -> Rounded:
    """Show the half-width to two significant digits, and the rest to the same decimal place."""
    width = estimate.half_width
    figures = (estimate.value, estimate.low, estimate.high, width)
    if not 0 < width < math.inf:
        return Rounded(*(number(each, 10 if width == 0 else 4) for each in figures))
    top = max(_exponent(each) for each in figures if math.isfinite(each) and each)
    place = max(_exponent(float(f"{width:.1e}")) - 1, top - _MOST_DIGITS + 1)
    if _in_scientific_notation(top, place):
        value, low, high = (_scientific(each, top, place) for each in figures[:3])
        return Rounded(value, low, high, number(width, 2))
    value, low, high, half_width = (_fixed(each, place) for each in figures)
    return Rounded(value, low, high, half_width if round(width, -place) else number(width, 2))


def describe(estimate: Interval) -> str:
    """One line, such as ``9.02 (95% interval 8.61 to 9.43)``."""
    value, low, high, _ = rounded(estimate)
    if math.isnan(estimate.value):
        return "no estimate"
    if not (math.isfinite(estimate.low) or math.isfinite(estimate.high)):
        return f"{value} (no interval)"
    return f"{value} ({percent(estimate.confidence)} interval {low} to {high})"


def number(value: float, digits: int = 4) -> str:
    """A number without an interval, to `digits` significant digits. Whole digits are kept."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else f"{value}"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e12:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{_trimmed(mantissa)}e{int(exponent)}"
    return _trimmed(_fixed(value, min(0, _exponent(value) - digits + 1)))


def percent(share: float) -> str:
    """0.95 as ``95%``, to three significant digits. Nothing short of 1 shows as 100%."""
    if not math.isfinite(share):
        return MISSING
    digits = 3
    while share < 1 and number(100 * share, digits) == "100" and digits < _MOST_DIGITS:
        digits += 1
    return f"{number(100 * share, digits)}%"


def relative_precision(estimate: Interval) -> str:
    """The half-width as a share of the value, such as ``±4.6%``, or "" if it has none."""
    share = estimate.half_width / abs(estimate.value) if estimate.value else math.nan
    return f"±{number(100 * share, 2)}%" if math.isfinite(share) else ""


def duration(seconds: float) -> str:
    """A time as people say it: ``42 s``, ``3 min``, ``2.5 h``."""
    for unit, length, limit in (("s", 1, 99.5), ("min", 60, 99.5), ("h", 3600, 48)):
        count = seconds / length
        if count < limit:
            return f"{number(count, 2) if unit == 'h' else round(count)} {unit}"
    return f"{number(seconds / 86400, 2)} days"


def _exponent(value: float) -> int:
    return Decimal(repr(float(value))).adjusted()


def _in_scientific_notation(top: int, place: int) -> bool:
    return top >= 12 or top < -4 or (place < -9 and top < -2)


def _fixed(value: float, place: int) -> str:
    if not math.isfinite(value):
        return number(value)
    return f"{round(float(value), -place):z,.{max(0, -place)}f}"


def _scientific(value: float, top: int, place: int) -> str:
    if not math.isfinite(value):
        return number(value)
    return f"{Decimal(float(value)).scaleb(-top):z.{top - place}f}e{top}"


def _trimmed(digits: str) -> str:
    return digits.rstrip("0").rstrip(".") if "." in digits else digits
