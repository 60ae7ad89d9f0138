"""The ways in which people and programs write a date, a time of day or a duration."""

import datetime
import functools
import re
from typing import Any, NamedTuple

from desim.tables.spelling import plain

# Where the year, the month and the day stand.
ORDERS = {"year-first": (0, 1, 2), "day-first": (2, 1, 0), "month-first": (2, 0, 1)}
DAY = 86400

# Not those of `calendar`, which follow the locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|at|t|[년월일年月日]"
)
_CLOCK = re.compile(
    r"(?P<early>오[전후]|[上下]午|午[前後])? ?(?<!\d)(?P<hours>\d{1,3}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?(?![\d:.,]\d|\d) ?(?P<late>(?i:[ap]\.? ?m\b\.?))? ?"
    r"(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<past>\d\d)?)?"
    r"(?: ?(?P<zone>[A-Z]{1,3}?)[DS]?T\b)?(?=$|,? )"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T _]?([0-2]\d):?([0-5]\d):?([0-5]\d)?(\D.*)?)?"
)
_DAYS = re.compile(r"(\d+) days?,?")
_AFTERNOON = re.compile("p|오후|下午|午後", re.IGNORECASE)


class Stamp(NamedTuple):
    """`date` has three words or none, and `offset` is the seconds ahead of UTC, if it is given.

    `parts` counts the numbers of the clock: 2 for 08:30, and 0 for a bare date. `zone` is what a
    zone's names share in summer and winter, such as E for EST and EDT. They give no sure offset.
    """

    date: tuple[str, ...]
    seconds: float
    parts: int
    offset: float | None = None
    zone: str | None = None


def read_stamp(cell: Any) -> Stamp | None:
    """Take a cell apart, if it is a date, a time or both."""
    if isinstance(cell, datetime.timedelta):
        return Stamp((), cell.total_seconds(), 3)
    text = f"{cell:.15g}" if isinstance(cell, float) else plain(str(cell))
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hours, minutes, seconds, rest = compact.groups("")
        text = f"{year}-{month}-{day} " + (hours and f"{hours}:{minutes}:{seconds or '00'}{rest}")
    clock = _CLOCK.search(text)
    if clock is None:
        date = _date_words(text)
        return Stamp(date, 0.0, 0) if date else None
    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    days = _DAYS.fullmatch(rest)
    date = () if days or not rest else _date_words(rest)
    hour = int(clock["hours"])
    if half := clock["early"] or clock["late"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * bool(_AFTERNOON.match(half))
    total = hour * 3600 + int(clock["minutes"]) * 60 + (int(days[1]) * DAY if days else 0)
    if date is None or (date and total > DAY):
        return None
    offset = 0.0 if clock["utc"] else None
    if clock["sign"]:
        ahead = int(clock["ahead"]) * 3600 + int(clock["past"] or 0) * 60
        offset = ahead if clock["sign"] == "+" else -ahead
    second = float((clock["seconds"] or "0").replace(",", "."))
    return Stamp(date, total + second, 3 if clock["seconds"] else 2, offset, clock["zone"])


@functools.lru_cache(maxsize=4096)
def _date_words(text: str) -> tuple[str, ...] | None:
    words = tuple(
        word
        for word in re.findall(r"\d+|[^\W\d_]+", text.casefold())
        if not _FILLER.fullmatch(word)
    )
    # Commas and spaces alone set apart columns, as in 1,5,20.
    is_marked = re.search(r"[-/].*[-/]|\..*\.|[^\W\d_]", text) and not re.search(r"[;|\t]", text)
    is_date = is_marked and any(read_date(words, order) for order in ORDERS)
    return words if is_date else None


def read_date(words: tuple[str, ...], order: str) -> datetime.date | None:
    """The date that these words give in this order, if they give one."""
    if len(words) != 3:
        return None
    year, month, day = (words[place] for place in ORDERS[order])
    named = [str(at + 1) for at, name in enumerate(_MONTHS) if name.startswith(month) and month[2:]]
    try:
        century = {2: 1900 if int(year) > 68 else 2000, 4: 0}[len(year)]
        return datetime.date(century + int(year), int(named[0] if named else month), int(day))
    except (KeyError, ValueError, OverflowError):
        return None
