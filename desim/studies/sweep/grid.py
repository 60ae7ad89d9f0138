"""The points of a sweep, and how they and a design's are named."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from desim._errors import BadOutputError, ModelError

MOST_POINTS = 100_000


def checked_grid(grid: Any) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping):
        raise TypeError(
            f"grid must map names to their values, as in {{'servers': [1, 2, 3]}}, got {grid!r}."
        )
    if not grid:
        raise ValueError("grid is empty. Name a parameter and its values: {'servers': [1, 2, 3]}.")
    checked = {name: _checked_values(name, values) for name, values in grid.items()}
    if math.prod(map(len, checked.values())) > MOST_POINTS:
        raise ValueError(
            f"The grid over {', '.join(checked)} has more than {MOST_POINTS:,} points. Give fewer "
            "values, or fit a response_surface."
        )
    return checked


def _checked_values(name: Any, given: Any) -> list[Any]:
    if not isinstance(name, str):
        raise TypeError(f"A parameter is named by a string, got {name!r} in grid.")
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"The values of {name!r} must be a list, as in [{given!r}], got {given!r}.")
    values = [
        each.item() if isinstance(each, np.generic) else each
        for each in itertools.islice(given, MOST_POINTS + 1)
    ]
    if not values:
        raise ValueError(f"The range of {name!r} is empty: got {given!r}. Give at least one value.")
    if isinstance(given, set | frozenset):  # Its order can change from one run to the next.
        values.sort(
            key=lambda each: (each, "") if isinstance(each, int | float) else (0, str(each))
        )
    seen = set()
    for value in values:
        if isinstance(value, float) and math.isnan(value):
            raise ValueError(f"The values of {name!r} include NaN. Leave it out.")
        if (text := value_text(value)) in seen:
            raise ValueError(f"The values of {name!r} include {text} twice. Give each value once.")
        seen.add(text)
    return values


def grid_points(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination, with the last parameter changing fastest."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def value_text(value: Any) -> str:
    # Twelve digits hide the noise in 0.1 * 3, so that users can look a point up as 0.3.
    if isinstance(value, float):
        return f"{value:z.12g}"
    name = getattr(value, "__name__", "")
    return name if name.isidentifier() else str(value)


def point_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in point.items())


@contextmanager
def at_point(point: Mapping[str, Any], advice: str = "") -> Iterator[None]:
    """Say at which point a model failed or was refused."""
    try:
        yield
    except (ModelError, ValueError, TypeError) as error:
        if type(error) in (ModelError, BadOutputError, ValueError, TypeError) and error.args:
            message = f"At {point_text(point)}: {error}" + (f"\n{advice}" if advice else "")
            error.args = (message, *error.args[1:])
        raise
