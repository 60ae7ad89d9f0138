"""Saying which settings are best, what they give, and how far to trust that."""

from collections.abc import Mapping
from dataclasses import replace

from desim._estimate import Estimate
from desim.estimators.designs import Factor
from desim.estimators.surface_check import OptimumCheck
from desim.reporting.document import Table
from desim.reporting.numbers import amount, percent, rounded
from desim.studies.core.naming import point_text, value_text
from desim.studies.response_surface.checking import SIGNIFICANT, Checked
from desim.studies.response_surface.result import Surface

POOR_FIT = 0.95


def tidied(estimate: Estimate) -> Estimate:
    """Without an allowance for rounding error, which would print as a dozen idle digits."""
    if estimate.half_width < 1e-8 * abs(estimate.value):
        return replace(estimate, low=estimate.value, high=estimate.value)
    return estimate


def answer(output: str, surface: Surface, checked: Checked, like: Estimate) -> str:
    point, check = surface.stationary_point, checked.check
    if checked.settings is None:
        return _without_optimum(output, surface)
    where = point_text(checked.settings)
    if check and check.moved:
        return (
            f"{output} seems to have its {point.kind} near {point_text(check.location)}, and not "
            f"where the fit puts it. At the fit's {where}, it is {tidied(check.response)}."
        )
    design, doubt = surface.fit.design, _doubt(surface, check)
    fitted = surface.fit.predict(design.code(checked.settings), surface.confidence)
    response = tidied(check.response if check else replace(fitted, _wording=like._wording))
    kind = point.kind if point.inside else f"{point.kind} within these ranges"
    found = f"its {kind} at {where}, where it is {response}"
    said = f"{output} seems to have {found}, but {doubt}." if doubt else f"{output} has {found}."
    return said if point.inside else f"{said} That is on their edge: look beyond it too."


def _doubt(surface: Surface, check: OptimumCheck | None) -> str:
    if check is None:
        return "the fit was not checked there"
    if _is_poor(surface):
        return "the fit is poor"
    for factor in surface.fit.design.factors:
        if check.bounds.get(factor.name) in (None, (factor.low, factor.high)):
            return f"the runs around it could not confirm {factor.name}"
    return ""


def _without_optimum(output: str, surface: Surface) -> str:
    point = surface.stationary_point
    opening = f"{output} has no clear optimum"
    if point.kind == "none":
        return f"{opening}: its fit is a plane or a ridge, with no single stationary point."
    where = ", ".join(f"{name}={rounded(tidied(e)).value}" for name, e in point.intervals.items())
    found = f"a {point.kind} at {where}, {'inside' if point.inside else 'outside'} the ranges"
    if point.certain:
        return f"{opening}: its fit has {found}, so the best settings seem to lie on their edge."
    return (
        f"{opening}: its curvature cannot be told from zero in some direction. As fitted, it has "
        f"{found}."
    )


def warnings(output: str, surface: Surface, checked: Checked, converged: bool) -> list[str]:
    found, kind = [], surface.stationary_point.kind
    if checked.check and checked.check.moved:
        found.append(_on_moved(surface, checked.check))
    # A study that stopped short has its warning already.
    elif checked.settings and not checked.check and converged:
        found.append(
            f"The fitted {kind} could not be checked, so it may be far from the true one. "
            f"{' '.join(checked.hindrances)} To be sure of it, use optimize over a grid of "
            "settings that the model accepts."
        )
    if _is_poor(surface):
        found.append(
            f"A quadratic describes {output} poorly here: it explains "
            f"{percent(surface.lack_of_fit.r_squared)} of the variation between points. Narrow the "
            "ranges, or use sweep, before you trust its optimum."
        )
    return found


def _is_poor(surface: Surface) -> bool:
    return surface.lack_of_fit.p_value < SIGNIFICANT and surface.lack_of_fit.r_squared < POOR_FIT


def _on_moved(surface: Surface, check: OptimumCheck) -> str:
    kind, factors = surface.stationary_point.kind, surface.fit.design.factors
    moves = " and ".join(
        f"a {'higher' if check.location[name] > check.settings[name] else 'lower'} {name}"
        for name in check.moved
    )
    ranges = {each.name: _narrower(each, check.location[each.name]) for each in factors}
    flags = " ".join(f"--vary {name}={low}:{high}" for name, (low, high) in ranges.items())
    remedy = f"Fit again over narrower ranges, as in factors={ranges} ({flags}), or use"
    if all(ranges[each.name] == (each.low, each.high) for each in factors):
        remedy = "Use"
    gain = amount(float(f"{check.gain:.1g}"), check.response)
    better = f", and better by roughly {gain}" if check.gain > 0 else ""
    return (
        f"The surface is not quadratic, and the fit has put the {kind} in the wrong place: do not "
        f"rely on its intervals. Runs around it point to {moves}. The true {kind} seems to be near "
        f"{point_text(check.location)}{better}. {remedy} optimize over a grid, which assumes no "
        "shape."
    )


def _narrower(factor: Factor, value: float) -> tuple[float, float]:
    """Half of the range, around `value`. A curve needs three whole numbers."""
    reach = max(0.5, factor.integer / factor.half_range)
    middle = min(max(factor.code(value), reach - 1), 1 - reach)
    return factor.setting(middle - reach), factor.setting(middle + reach)


def settings_table(surface: Surface, checked: Checked) -> list[Table]:
    if checked.settings is None:
        return []
    point, check, level = surface.stationary_point, checked.check, percent(surface.confidence)
    columns = {"range": {f.name: span(f.low, f.high) for f in surface.fit.design.factors}}
    is_moved = bool(check and check.moved)
    columns["as fitted" if is_moved else "best"] = _texts(checked.settings)
    if check and is_moved:
        columns["runs point to"] = _texts(check.location)
    elif point.inside:
        columns[f"{level} interval, if the fit holds"] = _spans(point.intervals)
    if check and not is_moved:
        columns["allowing for unseen misfit"] = {
            name: span(*each) for name, each in check.bounds.items()
        }
    rows = [
        [name, *(column.get(name, "not confirmed") for column in columns.values())]
        for name in checked.settings
    ]
    return [Table(["factor", *columns], rows, "Settings")]


def span(low: float, high: float) -> str:
    return f"{low:.6g} to {high:.6g}"


def _texts(point: Mapping[str, float]) -> dict[str, str]:
    return {name: value_text(value) for name, value in point.items()}


def _spans(intervals: Mapping[str, Estimate]) -> dict[str, str]:
    return {name: " to ".join(rounded(tidied(each))[1:3]) for name, each in intervals.items()}
