"""Checking a response surface's factors, and laying out its design."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from desim import _checks
from desim.estimators.designs import LEAST_FACTORS, MOST_FACTORS, Design, Factor, axial_distance

_INTEGER_ANNOTATIONS = (int, int | None, "int", "int | None")
_EXAMPLE = "{'reorder_point': (20, 40), 'order_up_to': (60, 80)}"


def checked_design(
    model: Any, ranges: Any, integers: Any, alpha: Any, center_points: Any
) -> Design:
    ranges = _checks.as_mapping(ranges)
    if not isinstance(ranges, Mapping) or not all(isinstance(name, str) for name in ranges):
        raise TypeError(f"factors must map names to ranges, as in {_EXAMPLE}, got {ranges!r}.")
    whole = _integer_names(model, ranges, integers)
    factors = [_checked_factor(name, ends, name in whole) for name, ends in ranges.items()]
    if not LEAST_FACTORS <= len(factors) <= MOST_FACTORS:
        remedy = "For one parameter, use sweep." if len(factors) < 2 else "Fix the lesser ones."
        raise ValueError(
            f"A response surface takes {LEAST_FACTORS} to {MOST_FACTORS} factors, got "
            f"{len(factors)}: {list(ranges)}. {remedy}"
        )
    center_points = _checks.whole("center_points", center_points, at_least=0)
    design = Design(factors, axial_distance(alpha, len(factors), center_points), center_points)
    if np.linalg.matrix_rank(design.matrix) < len(design.terms):
        raise ValueError(
            f"With alpha={alpha!r} and center_points={center_points} the design has too few points "
            f"to tell the curvatures of {', '.join(ranges)} apart. Give center_points=1."
        )
    return design


def _integer_names(model: Any, names: Collection[str], integers: Any) -> set[str]:
    if integers is None:
        try:
            declared = _checks.signature(model).parameters.values()
        except (TypeError, ValueError):
            return set()
        return {each.name for each in declared if each.annotation in _INTEGER_ANNOTATIONS}
    if not isinstance(integers, Iterable):
        raise TypeError(f"integers must list factors by name, got {integers!r}.")
    listed = [integers] if isinstance(integers, str) else list(integers)
    for name in listed:
        if name not in names:
            raise ValueError(_checks.unknown("factor", name, names, "integers"))
    return set(listed)


def _checked_factor(name: str, ends: Any, is_integer: bool) -> Factor:
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise TypeError(
            f"The range of {name!r} must be a pair (low, high), got {ends!r}. To run a list of "
            "values, use sweep."
        )
    low, high = (_checks.number(f"Each end of the range of {name!r}", each) for each in ends)
    if low >= high:
        raise ValueError(
            f"The range of {name!r} is empty: got ({low:g}, {high:g}). Give (low, high) with low "
            "below high."
        )
    if is_integer and not (low.is_integer() and high.is_integer()):
        raise ValueError(
            f"{name!r} takes whole numbers, so its range must end on them, got ({low:g}, "
            f"{high:g}). If it can take fractions, list the factors that cannot in integers=[...]."
        )
    if is_integer and high - low < 2:
        raise ValueError(
            f"{name!r} takes whole numbers, and ({low:g}, {high:g}) holds too few points: a curve "
            "needs three. Widen the range, or use sweep."
        )
    return Factor(name, low, high, is_integer)


def advice_at(design: Design, point: Mapping[str, float]) -> str:
    """What to try if the model refuses this point, which the user never chose."""
    advice = []
    for factor in design.factors:
        value = point[factor.name]
        if not factor.low <= value <= factor.high:
            advice.append(
                f"This axial point lies outside the range of {factor.name}. To stay inside, give "
                'alpha="face-centered" (--alpha face-centered).'
            )
        if not factor.integer and factor.low.is_integer() and factor.high.is_integer():
            advice.append(
                "A factor that takes only whole numbers must be annotated as int, or listed in "
                "integers=[...] (--integer NAME)."
            )
    return " ".join(dict.fromkeys(advice))
