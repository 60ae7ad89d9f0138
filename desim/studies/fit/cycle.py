"""The period of `fit_arrivals` and its time slices, in the model's unit of time."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

from desim import _checks
from desim.studies.fit.inputs import DEFAULT_UNIT, UNITS, unit_named
from desim.tables.stamps import DAY
from desim.tables.table import option
from desim.tables.times import Kind

WEEK = 7 * DAY
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MOST_SLICES = 20_000
_LENGTHS = {**UNITS, "weeks": WEEK}


@dataclass(frozen=True)
class Cycle:
    """`every` and `period` are in `unit`, which plain numbers need not have."""

    every: float
    period: float
    unit: str | None
    kind: Kind

    @classmethod
    def checked(cls, every: Any, period: Any, unit: str | None, kind: Kind) -> "Cycle":
        given = {"every": every, "period": period}
        numbers = {
            name: _checks.number(name, each, above=0)
            for name, each in given.items()
            if not isinstance(each, str | datetime.timedelta)
        }
        seconds = {name: _seconds(name, given[name]) for name in given if name not in numbers}
        if unit is None and (seconds or kind != "numbers"):
            unit = _implied_unit(numbers, kind)
        lengths = numbers | {name: each / UNITS[unit or ""] for name, each in seconds.items()}
        slices = lengths["period"] / lengths["every"]
        if not 1 <= round(slices) <= MOST_SLICES or abs(slices - round(slices)) > 1e-6:
            raise ValueError(
                f"every must divide period into a whole number of slices, at most {MOST_SLICES:,}, "
                f"got every={every!r} and period={period!r}."
            )
        return cls(lengths["period"] / round(slices), lengths["period"], unit, kind)

    @property
    def slices(self) -> int:
        return round(self.period / self.every)

    @property
    def scale(self) -> int:
        """What a time as read is divided by, to be in the model's unit."""
        return 1 if self.kind == "numbers" else UNITS[self.unit or ""]

    @property
    def days(self) -> int:
        """The days in a period, or 0 unless days are made of whole slices and fill it."""
        days = self.period * UNITS[self.unit] / DAY if self.unit else 0
        is_whole = round(days) and abs(days - round(days)) < 1e-9
        return round(days) if is_whole and self.slices % round(days) == 0 else 0

    @property
    def day(self) -> int:
        """The slices in a day, or else in a period."""
        return self.slices // (self.days or 1)

    @property
    def is_weekly(self) -> bool:
        return self.kind == "dates" and round(self.period * self.scale) % WEEK == 0

    @property
    def noun(self) -> str:
        return "day" if self.days == 1 else "week" if self.days == 7 else "period"

    def start(self, index: int) -> float:
        time = float(f"{index * self.every:.12g}")
        return int(time) if time.is_integer() else time

    def label(self, index: int) -> str:
        """Such as "Mon 09:00", or the time itself if it is on no clock."""
        if self.kind == "numbers" or self.every * self.scale < 1:
            return str(self.start(index))
        day, second = divmod(round(index * self.every * self.scale), DAY)
        clock = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}".removesuffix(":00")
        if self.is_weekly and self.period * self.scale < 2 * WEEK - 1:
            return f"{WEEKDAYS[day % 7]} {clock}"
        return f"day {day + 1} {clock}" if self.period * self.scale > DAY + 1 else clock


def _seconds(name: str, length: str | datetime.timedelta) -> float:
    text = length if isinstance(length, str) else f"{length.total_seconds():f} s"
    match = re.fullmatch(r"\s*(\d*\.?\d+)?\s*([A-Za-z]+)\s*", text)
    if match is None or unit_named(match[2]) not in _LENGTHS or not float(match[1] or 1):
        raise ValueError(
            f"{name} must be a number, or a length such as '15 min', 'hour', 'day' or 'week', got "
            f"{text!r}."
        )
    return float(match[1] or 1) * _LENGTHS[unit_named(match[2])]


def _implied_unit(numbers: dict[str, float], kind: Kind) -> str:
    """Period 24 means hours, and 1440 minutes. Any other bare number could mean anything."""
    if kind == "numbers":
        raise ValueError(
            "The times are plain numbers, so the length of an hour or a day is unknown. Give their "
            f"unit, as in {option('unit', 'minutes')}, or give every and period as numbers."
        )
    if not numbers:
        return DEFAULT_UNIT
    for unit, length in UNITS.items():
        if numbers.get("period", 0) * length in (DAY, WEEK):
            return unit
    given = " and ".join(f"{name}={each:g}" for name, each in numbers.items())
    raise ValueError(
        f"The unit of {given} is unknown. Give your model's unit of time, as in "
        f"{option('unit', 'minutes')}."
    )
