"""Reading the papers' figures from experiments/published/.

A file there is CSV below some lines of comment, one of which starts with "# Source:". Numbers
keep the digits that the paper prints, since those say how far each may have been rounded.
"""

import csv
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, Self

FOLDER = Path(__file__).resolve().parent.parent / "published"


class Printed(float):
    """A number as a paper prints it. `rounding` is half a unit of its last digit."""

    text: str
    rounding: float

    def __new__(cls, text: str) -> Self:
        self = super().__new__(cls, text)
        self.text = text
        self.rounding = 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)
        return self

    def __getnewargs__(self) -> tuple[str]:  # type: ignore[override]
        return (self.text,)

    def __str__(self) -> str:
        return self.text


def published_rows(name: str) -> list[dict[str, Any]]:
    """Read a file such as "kwon/table4". A cell is a Printed, text, or None if it is empty."""
    path = FOLDER / f"{name}.csv"
    lines = path.read_text(encoding="utf-8").splitlines()
    if not any(line.startswith("# Source:") for line in lines):
        raise ValueError(f"{path} must say where its figures are from, in a '# Source:' line.")
    header, *rows = csv.reader(line for line in lines if line and not line.startswith("#"))
    return [dict(zip(header, map(_cell, row), strict=True)) for row in rows]


def published_table(name: str, *keys: str) -> dict[Any, dict[str, Any]]:
    """The rows of a file by their `keys` columns, or by the first: a tuple if there are several."""
    rows = published_rows(name)
    keys = keys or (next(iter(rows[0])),)
    labels = [tuple(row[key] for key in keys) if len(keys) > 1 else row[keys[0]] for row in rows]
    if len(set(labels)) < len(rows):
        raise ValueError(f"The columns {keys} do not tell the rows of {name} apart.")
    return dict(zip(labels, rows, strict=True))


def _cell(text: str) -> Printed | str | None:
    text = text.strip()
    try:
        return Printed(text) if Decimal(text).is_finite() else text
    except InvalidOperation:
        return text or None
