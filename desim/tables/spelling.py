"""The ways in which people and programs write one number."""

import re
from typing import Any, Literal, NamedTuple

import numpy as np

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "missing", "."}
)
TRUTH = {"true": 1.0, "false": 0.0}
INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)

# Not Unicode's own normal form, which would turn 10² into 102.
_PLAIN_FORMS = {
    **{0xFF01 + offset: 0x21 + offset for offset in range(94)},
    **dict.fromkeys(map(ord, "−–"), ord("-")),
    **dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), ord(" ")),
    **dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff")),
    ord("’"): ord("'"),
    ord("￦"): ord("₩"),
}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(
        rf"(?P<sign>[+-]?)(?P<before>[$€£¥₩]?) ?(?P<digits>{digits})"
        r"(?:[eEdD](?P<power>[+-]?\d+))? ?(?P<after>[%$€£¥₩]?|\[[^\W\d][^\[\]]*\])",
        re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Number(NamedTuple):
    value: float
    unit: str


class UnsavedFormula(str):
    """A workbook's formula whose result is not in the file."""


_NUMBERS = (int, float, np.number, UnsavedFormula)


def plain(text: str) -> str:
    return (text if text.isascii() else text.translate(_PLAIN_FORMS)).strip(" \t\r\n\x00")


def read_number(text: str, decimal: str) -> Number | None:
    """Read plain text as a number with the given decimal mark, if it is one."""
    match = _GRAMMARS[decimal].fullmatch(text)
    if match is None:
        return None
    sign, before, digits, gap, power, after = match.groups()
    digits = (digits.replace(gap, "") if gap else digits).replace(",", ".")
    exponent = int(power[:9] if power else 0) - (2 if after == "%" else 0)
    return Number(float(f"{sign}{digits}e{exponent}"), before + after)


def possible_marks(text: str) -> list[str]:
    """The decimal marks under which plain text is a number."""
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]


def kind(cell: Any) -> Literal["blank", "missing", "number", "text"]:
    if cell is None:
        return "blank"
    if isinstance(cell, _NUMBERS):
        return "number"
    if not isinstance(cell, str):
        return "text"
    text = plain(cell)
    if not text:
        return "blank"
    if text.casefold() in MISSING:
        return "missing"
    if possible_marks(text) or text.casefold() in TRUTH or INFINITE.fullmatch(text):
        return "number"
    return "text"


def is_bare_integer(cell: Any) -> bool:
    return type(cell) is int or (isinstance(cell, str) and plain(cell).isdecimal())
