"""Saying what a response surface shows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from desim._estimate import Estimate
from desim.estimators.designs import Design
from desim.estimators.surface import LackOfFit, StationaryPoint, SurfaceFit
from desim.reporting.document import Chart, Contours, Document, Forest, Table
from desim.reporting.numbers import number, percent, rounded
from desim.studies.core import summary
from desim.studies.core.loop import Outcome
from desim.studies.core.scenarios import Scenarios
from desim.studies.response_surface.result import Surface

# Enough repeats detect any misfit, so it is a warning only when it is also large.
SIGNIFICANT = 0.01
POOR_FIT = 0.95
_MOST_CONTOURS = 3
_GRID = 61


def describe(outcome: Outcome, surface: Surface, run: Scenarios) -> Document:
    fit, point, estimates = surface.fit, surface.stationary_point, outcome.estimates
    design, model, streams = fit.design, run.tables[0].source.name, run.sampling.streams
    output = next((each.label for each in run.estimands.outputs or ()), "the output")
    title = f"Response surface of {model}: {output}"
    story = [
        f"Ran {model} at the {len(design.points)} points of a central composite design (alpha = "
        f"{number(design.alpha)}), {fit.count:,} times over, on {streams} random numbers with "
        f"seed {run.seed}.",
        *run.describe(),
        *[outcome.reason] * outcome.converged,
        *summary.together(run.estimands, len(estimates)),
        *_on_integers(design),
    ]
    if fit.count < 2:
        return Document(title, summary.qualified(outcome, ""), story=story)
    story += _on_streams(surface, streams == "common")
    variances = zip(estimates, np.diag(surface.covariance), strict=True)
    if unnoted := [term for term, each in variances if each == 0 and not estimates[term].notes]:
        story.append(on_constant_terms(unnoted, fit.count))
    answer = _answer(output, design, point)
    # With spaces, a long label has somewhere to break.
    effects = {term.replace("*", " × "): estimates[term] for term in design.terms[1:]}
    return Document(
        title=title,
        answer=answer if outcome.converged else f"Not converged. So far: {answer}",
        tables=[_coefficients(estimates, surface, streams == "common"), _factors(design, point)],
        story=story + _on_fit(surface.lack_of_fit),
        warnings=_on_poor_fit(surface.lack_of_fit, output),
        charts=[
            Forest("Coefficients", f"effect on {output}, factors coded -1 to +1", effects, 0.0),
            *_contours(fit, output, point),
        ],
    )


def on_constant_terms(terms: Sequence[str], repeats: int) -> str:
    return (
        f"These coefficients were the same in every repeat, up to rounding: {', '.join(terms)}. An "
        f"event that is too rare to show in {repeats:,} repeats could have been missed."
    )


def _shown(estimate: Estimate) -> Estimate:
    """Without an allowance for rounding error, which would print as a dozen idle digits."""
    if estimate.half_width < 1e-8 * abs(estimate.value):
        return replace(estimate, low=estimate.value, high=estimate.value)
    return estimate


def _answer(output: str, design: Design, point: StationaryPoint) -> str:
    if point.kind == "none":
        return f"The fitted {output} is a plane or a ridge, with no single stationary point."
    where = ", ".join(f"{name}={rounded(_shown(e)).value}" for name, e in point.intervals.items())
    side = "inside" if point.inside else "outside"
    if not point.certain:
        return (
            f"The fitted {output} has no clear optimum: its curvature cannot be told from zero in "
            f"some direction. As fitted, it has a {point.kind} at {where}, {side} the region."
        )
    sentence = f"The fitted {output} has a {point.kind} at {where}, {side} the region"
    if not point.inside:
        return f"{sentence}. That is an extrapolation, and the region's extremes lie on its edge."
    sentence += f", where it is {_shown(point.response)}."
    if point.kind == "saddle":
        return f"{sentence} A saddle is no optimum: the region's extremes lie on its edge."
    nearest = [f"{f.name}={round(point.location[f.name])}" for f in design.factors if f.integer]
    return sentence + (f" In whole numbers, that is near {', '.join(nearest)}." if nearest else "")


def _on_integers(design: Design) -> list[str]:
    sentences = []
    for factor in design.factors:
        if factor.integer:
            levels = ", ".join(map(str, sorted({point[factor.name] for point in design.points})))
            sentences.append(f"{factor.name} takes whole numbers, and was run at {levels}.")
    if design.rounded:
        sentences.append(
            "Rounding moved some points, so the design is not exactly the one named. The fit "
            "uses the values that were run."
        )
    return sentences


def _on_streams(surface: Surface, is_common: bool) -> list[str]:
    sentences = []
    if not math.isnan(surface.correlation):
        sentences.append(
            f"Runs at two points have a mean correlation of {surface.correlation:z.2f}."
        )
    ours, theirs = (
        (number(float(np.trace(each)), 3), number(surface.fit.determinant(each), 3))
        for each in (surface.covariance, surface.independent)
    )
    sentence = f"The coefficients' covariance has trace {ours[0]} and determinant {ours[1]}"
    if is_common:
        sentence += f"; independent streams would give {theirs[0]} and {theirs[1]}"
    return [*sentences, f"{sentence}."]


def _on_fit(test: LackOfFit) -> list[str]:
    if math.isnan(test.p_value):
        return ["The design has no point to spare for a test of lack of fit."]
    p_value = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.2g}"
    if test.p_value >= SIGNIFICANT:
        sign = "no" if test.p_value >= 0.1 else "only a weak"
        return [f"There is {sign} sign that a quadratic fails to fit ({p_value})."]
    return [
        f"The true surface is not exactly quadratic (lack of fit, {p_value}). The fit explains "
        f"{percent(test.r_squared)} of the variation between points, and misses them by about "
        f"{number(test.misfit, 2)}. The intervals are for the quadratic that fits them best."
    ]


def _on_poor_fit(test: LackOfFit, output: str) -> list[str]:
    if not (test.p_value < SIGNIFICANT and test.r_squared < POOR_FIT):
        return []
    return [
        f"A quadratic describes {output} poorly here: it explains {percent(test.r_squared)} of the "
        "variation between points. Narrow the ranges, or use sweep, before you trust its optimum."
    ]


def _coefficients(estimates: Mapping[str, Estimate], surface: Surface, is_common: bool) -> Table:
    figures = summary.estimates_table({t: _shown(e) for t, e in estimates.items()}, "term")
    rows = [
        [*row[:4], *[_saving(surface.variance_saved[term])] * is_common]
        for term, row in zip(estimates, figures.rows, strict=True)
    ]
    title = "Coefficients, for factors coded -1 to +1 and centred squares"
    return Table([*figures.columns[:4], *["variance saved"] * is_common], rows, title)


def _saving(share: float) -> str:
    return f"{share:z.0%}" if share > -0.005 else f"none: {number(1 - share, 3)} times as large"


def _factors(design: Design, point: StationaryPoint) -> Table:
    rows = []
    for factor in design.factors:
        run = [each[factor.name] for each in design.points]
        spans = [(factor.low, factor.high), (min(run), max(run))]
        where = "none" if point.kind == "none" else str(_shown(point.intervals[factor.name]))
        rows.append([factor.name, *(f"{low:.6g} to {high:.6g}" for low, high in spans), where])
    return Table(["factor", "range", "run from", "stationary point"], rows, "Factors")


def _contours(fit: SurfaceFit, output: str, point: StationaryPoint) -> list[Chart]:
    """Slices over the pairs of factors that matter most, through the optimum if there is one."""
    design, factors = fit.design, fit.design.factors
    level = np.array([factor.code(point.location[factor.name]) for factor in factors])
    is_shown = point.certain and (point.inside or len(factors) == 2)
    through = level if is_shown else np.zeros(len(factors))
    slope, curvature = design.split(fit.mean)
    sizes = np.abs(slope) + np.abs(curvature).sum(axis=0)
    pairs = sorted(design.pairs, key=lambda pair: -sizes[list(pair)].sum())[:_MOST_CONTOURS]
    charts: list[Chart] = []
    for pair in sorted(pairs):
        first, second = (factors[index] for index in pair)
        x, y = (np.linspace(min(c), max(c), _GRID) for c in design.coded[:, pair].T)
        coded = np.tile(through, (_GRID**2, 1))
        coded[:, pair] = np.column_stack([each.ravel() for each in np.meshgrid(x, y)])
        held = ", ".join(
            f"{factor.name}={number(factor.middle + factor.half_range * value, 3)}"
            for factor, value in zip(factors, through, strict=True)
            if factor not in (first, second)
        )
        marked = (point.location[first.name], point.location[second.name])
        charts.append(
            Contours(
                title=f"Fitted {output}" + (f" at {held}" if held else ""),
                factors=(first.name, second.name),
                x=first.middle + first.half_range * x,
                y=second.middle + second.half_range * y,
                heights=(design.rows(coded) @ fit.mean).reshape(_GRID, _GRID),
                points=np.array([[p[first.name], p[second.name]] for p in design.points], float),
                stationary=marked if is_shown else None,
            )
        )
    return charts
