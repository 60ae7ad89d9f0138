"""The points of a sweep."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from desim import _checks
from desim.studies.core.naming import value_text

MOST_POINTS = 100_000


def checked_grid(grid: Any) -> dict[str, list[Any]]:
    grid = _checks.as_mapping(grid)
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
