"""A table as read from any source, and the options that say how to read it."""

import codecs
import functools
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from desim import _checks
from desim._notices import Notice, Text, notice

# Floats where the source has already settled what the numbers are, otherwise objects.
Cells = NDArray[Any]

# A very wide table is judged by this many columns. The others are read only on demand.
FIRST_COLUMNS = 50
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00\x1a\u200b-\u200f\ufeff]")


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]


@dataclass
class Notes:
    """How the data were read. `warnings` are raised as warnings, and `remarks` are only shown."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[Text] = field(default_factory=list)

    def extend(self, other: "Notes") -> None:
        self.remarks += other.remarks
        self.warnings += other.warnings


@dataclass(frozen=True)
class Reading:
    """The options that settle how a file is read. None leaves the matter to detection."""

    sheet: str | int | None = None
    header: bool | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: frozenset[str] = frozenset()

    @classmethod
    def checked(cls, *, missing: Any = None, **given: Any) -> "Reading":
        given = {name: value for name, value in given.items() if value is not None}
        if not isinstance(given.get("header", True), bool):
            raise TypeError(
                f"header must be True or False, got {given['header']!r}. To start further down, "
                "give skip_rows."
            )
        if not isinstance(given.get("sheet", ""), str):
            given["sheet"] = _checks.whole("sheet", given["sheet"], at_least=1)
        for name in {"skip_rows", "skip_footer"} & set(given):
            given[name] = _checks.whole(name, given[name], at_least=0)
        if "decimal" in given:
            _checks.choice("decimal", given["decimal"], [".", ","])
        if "separator" in given:
            given["separator"] = _checked_separator(given["separator"])
        if "encoding" in given:
            _check_encoding(given["encoding"])
        if isinstance(missing, str) or not isinstance(missing, Iterable):
            missing = [] if missing is None else [missing]
        return cls(missing=frozenset(str(each).strip().casefold() for each in missing), **given)


def _checked_separator(value: Any) -> str:
    separator = SEPARATOR_NAMES.get(str(value).lower(), value)
    if not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"separator must be one character, 'tab' or 'space', got {value!r}.")
    return separator


def _check_encoding(value: Any) -> None:
    try:
        "".encode(codecs.lookup(value).name)
    except (LookupError, TypeError):
        raise ValueError(
            f"Unknown encoding {value!r}. Give a name such as 'utf-8', 'cp1252' or 'cp949'."
        ) from None


@dataclass(frozen=True)
class Record:
    """One statistic of one run: a "value" among its `cells`, or a `series` of them with times.

    `is_level` says that each value of the series holds until the next. None leaves that open.
    """

    owner: str
    name: str
    line: int
    cells: Mapping[str, Any]
    series: Callable[[], Mapping[str, Cells]] | None = None
    is_level: bool | None = False

    @property
    def statistic(self) -> str:
        return f"{self.owner}.{self.name}" if self.owner else self.name


@dataclass(frozen=True)
class Table:
    """Named columns of cells, each read once. An unnamed column has the name "".

    `place` says where a row stands in its source, such as "line 7". `summaries` says why some rows
    look like totals, though they may be data, and `typed` says that people may have typed in
    the source, so that its last row may be a total without a label. `default` is the column to
    take if none is named.

    A simulator's own format also tells which column numbers the `run`, and which hold the runs'
    `settings`. If it lists statistics by name, each row is one of the `records`.
    """

    origin: str
    names: Sequence[str]
    cells: Callable[[int], Cells]
    place: Callable[[int], Notice]
    separator: str | None = None
    summaries: Mapping[int, str] = field(default_factory=dict)
    typed: bool = False
    default: int | None = None
    run: int | None = None
    settings: Sequence[int] | None = None
    records: Sequence[Record] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "cells", functools.cache(self.cells))

    @property
    def first_columns(self) -> range:
        return range(min(len(self.names), FIRST_COLUMNS))

    def title(self, column: int) -> str:
        return repr(self.names[column]) if self.names[column] else str(column + 1)

    def locate(self, row: int, column: int) -> str:
        return f"{self.origin}, {self.place(row)}, column {self.title(column)}"

    def warning(self, kind: str, column: int, row: int, **facts: Any) -> Notice:
        """One that other columns may share. `kind` has the column's title as `{subject!r}`."""
        subject: Any = self.names[column] or column + 1
        return notice(kind, subject, origin=self.origin, place=self.place(row), **facts)


def place(unit: str, number: int) -> Notice:
    """Such as "line 7"."""
    return notice("{unit} {number}", unit=unit, number=number)


def tidy(text: object) -> str:
    """Drop what a reader of the text would not see."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFKC", str(text))).split())


def folded(text: object) -> str:
    """The form in which names and labels are compared."""
    return tidy(text).casefold().removesuffix(".")


def option(name: str, value: object) -> str:
    """Spell an option for both Python and the command line."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    values = value if isinstance(value, list) else [value]
    flags = " ".join(f"--{flag} {shlex.quote(str(each))}" for each in values)
    return f"{name}={value!r} ({flags})"


def shown(cell: object) -> str:
    """Quote a cell, cut to a length that fits in a message."""
    text = str(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
