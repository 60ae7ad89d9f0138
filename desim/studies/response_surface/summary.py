"""Saying what a response surface shows."""

from collections.abc import Mapping, Sequence

import numpy as np

from desim._estimate import Estimate
from desim.estimators.designs import Design
from desim.estimators.surface import LackOfFit, StationaryPoint, SurfaceFit
from desim.reporting.document import Chart, Contours, Document, Forest, Table
from desim.reporting.numbers import Wording, amount, number, percent, titled
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.wording import summary
from desim.studies.core.wording.outcome import Outcome
from desim.studies.response_surface import decision
from desim.studies.response_surface.checking import SIGNIFICANT, Checked
from desim.studies.response_surface.decision import span, tidied
from desim.studies.response_surface.result import Surface

_MOST_CONTOURS = 3
_GRID = 61


def describe(outcome: Outcome, surface: Surface, checked: Checked, run: Experiment) -> Document:
    fit, point, estimates = surface.fit, surface.stationary_point, outcome.estimates
    design, model, streams = fit.design, run.scenarios[0].source.name, run.sampling.streams
    output = next((each.label for each in run.outputs.wanted or ()), "the output")
    story = [
        f"Ran {model} at the {len(design.points)} points of a central composite design, "
        f"{fit.count:,} times over, on {streams} random numbers with seed {run.seed}.",
        *run.describe(),
        *outcome.success,
        *summary.together(run.estimands, len(estimates)),
        *_on_integers(design),
    ]
    if fit.count < 2:
        title = f"Response surface of {model}: {output}"
        return Document(title, summary.qualified(outcome, ""), story=story)
    like = run.scenarios.annotated(0, run.outputs.only(fit.count), estimates[design.terms[0]])
    output = summary.shown(output, like)
    variances = zip(estimates, np.diag(surface.covariance), strict=True)
    if unnoted := [term for term, each in variances if each == 0 and not estimates[term].notes]:
        story.append(on_constant_terms(unnoted, fit.count))
    answer = decision.answer(output, surface, checked, like)
    # With spaces, a long label has somewhere to break.
    effects = {
        term.replace("*", " × "): summary.as_difference(estimates[term], like)
        for term in design.terms[1:]
    }
    effect = titled("effect", like._wording.of_difference().unit)
    return Document(
        title=f"Response surface of {model}: {output}",
        answer=answer if outcome.converged else f"Not converged. So far: {answer}",
        tables=decision.settings_table(surface, checked),
        story=[*story, *_on_fit(surface.lack_of_fit, like, checked), *_on_check(checked)],
        warnings=decision.warnings(output, surface, checked, outcome.converged),
        warns_first=True,
        charts=[
            *_contours(fit, output, like._wording, point),
            Forest("Coefficients", f"{effect}, factors coded -1 to +1", effects, 0.0),
        ],
        appendix=[
            _factors(design, point),
            _coefficients(estimates, surface, streams == "common"),
            _statistics(surface, streams == "common"),
        ],
    )


def on_constant_terms(terms: Sequence[str], repeats: int) -> str:
    return (
        f"These coefficients were the same in every repeat, up to rounding: {', '.join(terms)}. An "
        f"event that is too rare to show in {repeats:,} repeats could have been missed."
    )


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


def _on_fit(test: LackOfFit, like: Estimate, checked: Checked) -> list[str]:
    """Only a misfit is news, since the design's points can fit a surface of any shape."""
    if not test.p_value < SIGNIFICANT or (checked.check and checked.check.moved):
        return []
    misfit = amount(float(f"{test.misfit:.2g}"), like)
    return [
        f"The true surface is not exactly quadratic. The fit explains {percent(test.r_squared)} of "
        f"the variation between the design's points, and misses them by about {misfit}."
    ]


def _on_check(checked: Checked) -> list[str]:
    if checked.check is None:
        return ["The fit was not checked between the design's points, where it may be far off."]
    sentence = f"{checked.check.runs:,} more runs checked the fit at its optimum and on each side."
    if not checked.check.moved:
        sentence += " The table says roughly how far a misfit that they missed could move it."
    return [" ".join([sentence, *checked.hindrances])]


def _statistics(surface: Surface, is_common: bool) -> Table:
    p_value = surface.lack_of_fit.p_value
    p_text = "< 0.001" if p_value < 0.001 else number(p_value, 2)
    rows = [
        ["axial distance (alpha)", number(surface.fit.design.alpha)],
        ["p-value of lack of fit, at the design's points alone", p_text],
        ["mean correlation of runs at two points", number(round(surface.correlation, 2))],
    ]
    covariances = {"of the coefficients' covariance": surface.covariance}
    if is_common:
        covariances["that independent streams would give"] = surface.independent
    for words, each in covariances.items():
        rows.append([f"trace {words}", number(float(np.trace(each)), 3)])
        rows.append([f"determinant {words}", number(surface.fit.determinant(each), 3)])
    return Table(["statistic", "value"], rows, "The design and the fit")


def _coefficients(estimates: Mapping[str, Estimate], surface: Surface, is_common: bool) -> Table:
    figures = summary.estimates_table({t: tidied(e) for t, e in estimates.items()}, "term")
    columns, rows = list(figures.columns[:4]), [list(row[:4]) for row in figures.rows]
    if is_common:
        columns.append("variance saved")
        for term, row in zip(estimates, rows, strict=True):
            row.append(_saving(surface.variance_saved[term]))
    title = "Coefficients, for factors coded -1 to +1 and centred squares"
    return Table(columns, rows, title)


def _saving(share: float) -> str:
    return f"{share:z.0%}" if share > -0.005 else f"none: {number(1 - share, 3)} times as large"


def _factors(design: Design, point: StationaryPoint) -> Table:
    rows = []
    for factor in design.factors:
        run = [each[factor.name] for each in design.points]
        where = "none" if point.kind == "none" else str(tidied(point.intervals[factor.name]))
        rows.append([factor.name, span(factor.low, factor.high), span(min(run), max(run)), where])
    columns = ["factor", "range", "run from", "stationary point of the quadratic"]
    return Table(columns, rows, "Factors")


def _contours(
    fit: SurfaceFit, output: str, wording: Wording, point: StationaryPoint
) -> list[Chart]:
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
                title=f"{titled(output, wording.unit)}, as fitted{f' at {held}' if held else ''}",
                factors=(first.name, second.name),
                x=first.middle + first.half_range * x,
                y=second.middle + second.half_range * y,
                heights=wording.scale * (design.rows(coded) @ fit.mean).reshape(_GRID, _GRID),
                points=np.array([[p[first.name], p[second.name]] for p in design.points], float),
                stationary=marked if is_shown else None,
            )
        )
    return charts
