"""Numbers as text, in their units, with no more digits than their interval supports."""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple, Protocol

MISSING = "n/a"
# A float holds no more than this many digits that mean anything.
_MOST_DIGITS = 15


@dataclass(frozen=True)
class Wording:
    """How people read an estimate. With the unit "%" it is a share, and 0.9 shows as 90%.

    `gloss` says what a share is a share of. `time_unit` is that of the model.
    """

    label: str = ""
    unit: str = ""
    time_unit: str = ""
    gloss: str = ""
    is_in_points: bool = False

    @property
    def scale(self) -> int:
        return 100 if self.sign or self.is_in_points else 1

    @property
    def sign(self) -> str:
        """What every figure carries."""
        return "%" if self.unit == "%" else ""

    @property
    def unit_name(self) -> str:
        """What is said once, in a sentence or a heading."""
        return "" if self.sign else self.unit

    def of_difference(self) -> "Wording":
        return replace(self, unit="percentage points", is_in_points=True) if self.sign else self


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
    @property
    def _wording(self) -> Wording: ...


class Rounded(NamedTuple):
    value: str
    low: str
    high: str
    half_width: str


def rounded(estimate: Interval) -> Rounded:
    """Show the half-width to two significant digits, and the rest to the same decimal place.

    A share's figures have their percent sign. Any other unit is left to a heading.
    """
    wording = estimate._wording
    figures = (estimate.value, estimate.low, estimate.high, estimate.half_width)
    shown = _rounded([wording.scale * each for each in figures])
    return Rounded(*(_signed(each, wording) for each in shown))


def _rounded(figures: list[float]) -> Rounded:
    width = figures[-1]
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
    """One line, such as ``9.02 minutes (95% interval 8.61 to 9.43)``."""
    value, low, high, _ = rounded(estimate)
    value = _named(value, estimate._wording)
    if math.isnan(estimate.value):
        return "no estimate"
    if not (math.isfinite(estimate.low) or math.isfinite(estimate.high)):
        return f"{value} (no interval)"
    return f"{value} ({percent(estimate.confidence)} interval {low} to {high})"


def quantity(value: float, like: Interval) -> str:
    """A plain number, such as a limit, in the manner of an estimate: ``90%``, ``5 minutes``."""
    return with_unit(value, like._wording)


def amount(value: float, like: Interval) -> str:
    """The same for a difference: ``1 percentage point``, ``5 minutes``."""
    return with_unit(value, like._wording.of_difference())


def with_unit(value: float, wording: Wording) -> str:
    return _named(figure(value, wording, 8), wording)


def figure(value: float, wording: Wording, digits: int) -> str:
    """A plain number for a table, whose heading has the unit."""
    return _signed(number(wording.scale * value, digits), wording)


def titled(words: str, unit: str) -> str:
    """The heading of a column or an axis."""
    return f"{words} ({unit})" if unit else words


def clock(time: float, unit: str) -> str:
    """Hours and minutes, such as ``21:00``, or "" unless it is a whole minute within a day."""
    minutes = time / {"seconds": 60, "minutes": 1}.get(unit, math.nan)
    fits = 0 <= minutes <= 1440 and not minutes % 1
    return "{}:{:02}".format(*divmod(int(minutes), 60)) if fits else ""


def time_span(shown: str, unit: str, *, is_total: bool = False) -> str:
    """A simulated time, in the model's unit if it has one."""
    if not unit:
        return f"{shown} units of {'simulated ' if is_total else ''}time"
    return _named(shown, Wording(unit=unit)) + (" of simulated time" if is_total else "")


def singular(unit: str) -> str:
    """``minutes`` as ``minute``. A symbol such as ``ms``, or a harder plural, stays as it is."""
    return re.sub(r"(?<=[a-z]{3})(?<![su])(?<![hisx]e)s$", "", unit)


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


def _signed(shown: str, wording: Wording) -> str:
    return shown + wording.sign if shown[-1].isdigit() else shown


def _named(shown: str, wording: Wording) -> str:
    unit = wording.unit_name
    return f"{shown} {singular(unit) if shown == '1' else unit}".rstrip()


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
