"""What `fit` and `fit_arrivals` share: their data, their units of time and the call to quote."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from desim import _checks
from desim._estimate import Floats
from desim.studies.core.wording.call import Call
from desim.tables import files
from desim.tables.selection import Request, Sample
from desim.tables.table import Reading
from desim.tables.times import Source, checked_timezone

# In seconds.
UNITS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
DEFAULT_UNIT = "minutes"
_SHORT_UNITS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "d": "days"}


def unit_named(word: str) -> str:
    word = word.strip().lower()
    return _SHORT_UNITS.get(word, word.removesuffix("s") + "s")


def checked_unit(unit: Any) -> str | None:
    if isinstance(unit, str) and unit_named(unit) in UNITS:
        return unit_named(unit)
    return unit if unit is None else _checks.choice("unit", unit, UNITS)


def checked_source(
    data: Any,
    formats: tuple[str, ...],
    *,
    column: Any,
    by: Any,
    where: Any,
    time_format: Any,
    timezone: Any = None,
    by_column: Any = False,
    **reading: Any,
) -> Source:
    return Source(
        data,
        Request.checked(column, by, None, None, where, by_column),
        Reading.checked(**reading),
        time_format if time_format is None else _checks.choice("time_format", time_format, formats),
        checked_timezone(timezone),
    )


def runs_of(sample: Sample) -> list[Floats]:
    if any(run.times is not None for run in sample.runs):
        raise ValueError(
            f"{sample.name!r} is a level, such as a queue's length, and no input of a model. "
            "Choose another column (--column), or use desim.analyze."
        )
    return [run.values.ravel() for run in sample.runs]


def title_of(data: Any) -> str:
    return f" in {files.name_of(data)}" if files.is_file(data) else ""


def quoted(study: Callable[..., Any], given: Mapping[str, Any]) -> Call:
    """`given` begins with the data, which go by their argument's name unless they are a path."""
    (name, data), *rest = given.items()
    is_path = isinstance(data, str | os.PathLike) and data != "-"
    defaults = study.__kwdefaults__ or {}
    options = {key: repr(each) for key, each in rest if repr(each) != repr(defaults.get(key))}
    first = repr(os.fsdecode(data)) if is_path else name
    arguments = ", ".join([first, *(f"{key}={text}" for key, text in options.items())])
    return Call(None, {name: first} | options, f"desim.{study.__name__}({arguments})")
