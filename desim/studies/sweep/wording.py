"""How a sweep reads: its first sentence, its table of scenarios and its charts."""

import itertools
import math
import shlex
import textwrap
from collections.abc import Mapping, Sequence

from desim._constraints import Constraint
from desim._estimate import Estimate
from desim._notices import across_scenarios
from desim.reporting import numbers
from desim.reporting.document import Chart, Curves, Document, Forest, Table
from desim.studies.core.naming import point_text, value_text
from desim.studies.core.wording import summary
from desim.studies.core.wording.outcome import Outcome
from desim.studies.sweep.limits import CLOSE, FAIL, PASS, STANDINGS, UNKNOWN, against, standing
from desim.studies.sweep.points import Point

_MOST_NAMED = 5
_MOST_ROWS = 200
# The characters that fit across a report. The columns that are left over go to its appendix.
_WIDEST = 112
_LONGEST_NOTE, _NARROWEST_NOTE = 70, 20

Columns = list[tuple[str, list[str]]]


def describe(
    model: str,
    outcome: Outcome,
    points: Sequence[Point],
    limits: Sequence[Constraint],
    story: Sequence[str],
) -> Document:
    # For each output, one estimate that shows its label and its unit. Those with limits come first.
    found = {name: each for point in points for name, each in point.estimates.items()}
    limited = [each.output.label for each in limits if each.output.label in found]
    likes = {name: found[name] for name in [*limited, *found]}
    run = [each for each in points if not each.refusal]
    answer = _decision(points, limits, likes) if limits and likes else _span(run, likes)
    if limits and likes and outcome.converged:  # Otherwise it follows "So far,".
        answer = answer[0].upper() + answer[1:]
    shown = _shown(points, limits)
    table, *appendix = _tables(shown, limits, likes)
    remarks = _on_close(run, limits) + _on_skipped(points, len(shown) < len(points))
    if len(shown) < len(points):
        which = ", giving room first to those that pass" if limits else ""
        remarks.append(
            f"The table shows {len(shown)} of the {len(points):,} scenarios{which}. For all, use "
            "to_frame() or to_csv() (--csv)."
        )
    over = f"{len(points):,} scenarios" if points[0].name else ", ".join(points[0].values)
    return Document(
        title=f"Sweep of {model} over {over or 'its defaults'}",
        answer=summary.qualified(outcome, answer),
        tables=[table],
        story=[*remarks, *story],
        charts=[_chart(name, like, run, limits) for name, like in likes.items()],
        appendix=appendix,
    )


def _span(points: Sequence[Point], likes: Mapping[str, Estimate]) -> str:
    output = next(iter(likes), "")
    known = [(x.estimates[output], x.text) for x in points if output in x.estimates]
    known = sorted((x for x in known if math.isfinite(x[0].value)), key=lambda x: x[0].value)
    if not known:
        return ""
    least, most = (f"{each} at {text}" for each, text in (known[0], known[-1]))
    said = f"runs from {least} to {most}." if known[1:] else f"is {least}."
    return f"{summary.shown(output, likes[output])} {said}"


def _decision(
    points: Sequence[Point], limits: Sequence[Constraint], likes: Mapping[str, Estimate]
) -> str:
    that = " that ran" if any(each.refusal for each in points) else ""
    points = [each for each in points if not each.refusal]
    groups: dict[str, list[Point]] = {each: [] for each in STANDINGS}
    for point in points:
        groups[standing(limits, point.estimates)].append(point)
    passed, close = groups[PASS], groups[CLOSE]
    goal, count = "the limits" if len(limits) > 1 else "the limit", len(points)
    if len(passed) == count > 1:
        sentences = [f"all {count:,} scenarios{that} meet {goal}"]
    elif passed:
        verb = "meets" if len(passed) == 1 else "meet"
        share = f"{len(passed):,} of {count:,} scenarios{that}" if count > 1 else "one scenario"
        sentences = [f"{share} {verb} {goal}: {_listed(passed)}"]
    else:
        verb = "meets" if len(groups[FAIL]) == count else "is sure to meet"
        sentences = [f"no scenario {verb} {goal}"]
    if close:
        sentences.append(f"Too close to tell: {_listed(close)}")
    elif not passed and len(groups[FAIL]) > 1:
        nearest = max(groups[FAIL], key=lambda each: _least_slack(each, limits))
        sentences.append(f"The nearest is {nearest.text}")
    if unknown := groups[UNKNOWN]:
        sentences.append(f"There is no interval to judge by at {_listed(unknown)}")
    said = "; ".join(_limit_text(each, likes) for each in limits)
    return ". ".join([*sentences, f"{goal.capitalize()}: {said}."])


def _listed(points: Sequence[Point]) -> str:
    named, more = "; ".join(x.text for x in points[:_MOST_NAMED]), len(points) - _MOST_NAMED
    return f"{named}; and {more:,} more" if more > 0 else named


def _limit_text(limit: Constraint, likes: Mapping[str, Estimate]) -> str:
    if (like := likes.get(limit.output.label)) is None:
        return limit.text
    return f"{summary.shown(limit.output.label, like)} must be {summary.bound(limit, like)}"


def _least_slack(point: Point, limits: Sequence[Constraint]) -> float:
    known = [(x, point.estimates.get(x.output.label)) for x in limits]
    return min(x.slack(each.value) / (abs(x.bound) or 1) for x, each in known if each)


def _on_close(points: Sequence[Point], limits: Sequence[Constraint]) -> list[str]:
    for point in (each for each in points if standing(limits, each.estimates) == CLOSE):
        name = next(x.output.label for x in limits if against(x, point.estimates) == CLOSE)
        width = point.estimates[name].half_width / 3
        flag = shlex.quote(f"{name}={width:.1g}")
        example = f", such as absolute={{{name!r}: {width:.1g}}} (--absolute {flag})"
        return [
            "Where it is too close to tell, an interval lies on both sides of a limit. Change to "
            f"a finer precision{example if math.isfinite(width) else ''}, or use optimize, which "
            "runs until it can tell."
        ]
    return []


def _on_skipped(points: Sequence[Point], is_cut: bool) -> list[str]:
    """The reasons that the table has no room for."""
    room = 0 if is_cut else _LONGEST_NOTE
    long = [(each.text, each.refusal) for each in points if len(str(each.refusal)) > room]
    return [f"Skipped {each}" for each in across_scenarios(long, "at")[:_MOST_NAMED]]


def _shown(points: Sequence[Point], limits: Sequence[Constraint]) -> list[Point]:
    def rank(index: int) -> tuple[bool, int]:
        point = points[index]
        return bool(point.refusal), STANDINGS.index(standing(limits, point.estimates))

    return [points[index] for index in sorted(sorted(range(len(points)), key=rank)[:_MOST_ROWS])]


def _tables(
    points: Sequence[Point], limits: Sequence[Constraint], likes: Mapping[str, Estimate]
) -> list[Table]:
    """The table of scenarios, and then those for what it has no room for."""
    values = [(name, [value_text(x.values[name]) for x in points]) for name in points[0].values]
    is_named = bool(points[0].name or not values)
    keys = [("scenario", [each.text for each in points])] if is_named else values
    outputs = [
        (summary.heading(name, like), [_cell(each.estimates.get(name)) for each in points])
        for name, like in likes.items()
    ]
    sizes = [max((each.n for each in x.estimates.values()), default=0) for x in points]
    verdicts = [("limits", [_verdict(each, limits) for each in points])] if limits else []
    last = [("n", [f"{x:,}" if x else "" for x in sizes]), ("note", list(map(_note, points)))]
    if len(likes) == 1:
        found = [next(iter(each.estimates.values()), None) for each in points]
        last.insert(0, ("theory", [summary.theory(each) if each else "" for each in found]))
    # A note may wrap, so it takes little room.
    note = [("", [each[:_NARROWEST_NOTE] for each in last[-1][1]])] if any(last[-1][1]) else []
    count = max(
        _fitting(keys + verdicts + last[:-1] + note, outputs), len({x.output for x in limits})
    )
    columns, values = verdicts + outputs[:count] + last, values if is_named else []
    is_roomy = _width(keys + values + columns[:-1] + note) <= _WIDEST
    levels = dict.fromkeys(numbers.percent(each.confidence) for each in likes.values())
    title = f"Estimates, with {' or '.join(levels)} intervals" if levels else ""
    tables = [_table(keys + (values if is_roomy else []) + columns, title)]
    while outputs := outputs[count:]:
        count = _fitting(keys, outputs)
        tables.append(_table(keys + outputs[:count], "Further outputs"))
    return [*tables, _table(keys + values, "Parameters")] if values and not is_roomy else tables


def _width(columns: Columns) -> int:
    """A heading wraps between its words."""
    return sum(3 + max(map(len, [*heading.split(), *cells])) for heading, cells in columns)


def _fitting(fixed: Columns, more: Columns) -> int:
    """How many more columns there is room for. There is always room for two."""
    widths = itertools.accumulate((_width([each]) for each in more), initial=_width(fixed))
    return max(2, len(list(itertools.takewhile(lambda width: width <= _WIDEST, widths))) - 1)


def _table(columns: Columns, title: str) -> Table:
    headings, cells = zip(*columns[:1], *(x for x in columns[1:] if any(x[1])), strict=True)
    return Table(headings, list(zip(*cells, strict=True)), title)


def _cell(estimate: Estimate | None) -> str:
    if estimate is None:
        return ""
    value, low, high, _ = numbers.rounded(estimate)
    has_interval = math.isfinite(estimate.low) or math.isfinite(estimate.high)
    return f"{value} ({low} to {high})" if has_interval else value


def _verdict(point: Point, limits: Sequence[Constraint]) -> str:
    return "" if point.refusal else standing(limits, point.estimates)


def _note(point: Point) -> str:
    if point.refusal:
        return f"skipped: {textwrap.shorten(str(point.refusal), _LONGEST_NOTE, placeholder=' ...')}"
    return "" if point.converged else "not converged"


def _chart(
    output: str, like: Estimate, points: Sequence[Point], limits: Sequence[Constraint]
) -> Chart:
    """Along the parameter with the most values, and a curve for each setting of the others.

    Scenarios that have names, or too little in common to make curves, stand side by side.
    """
    heading, having = summary.heading(output, like), [x for x in points if output in x.estimates]
    bounds = [each.bound for each in limits if each.output.label == output]
    counts = {name: len({value_text(x.values[name]) for x in points}) for name in points[0].values}
    if counts and not points[0].name:
        across = max(counts, key=counts.__getitem__)
        is_numeric = all(type(each.values[across]) in (int, float) for each in points)
        curves: dict[str, list[tuple[float | str, Estimate]]] = {}
        for point in having:
            others = dict(point.values)
            value = others.pop(across)
            place = value if is_numeric else value_text(value)
            curves.setdefault(point_text(others), []).append((place, point.estimates[output]))
        if len(curves) <= max(1, 2 * len(points) / 3):
            return Curves(heading, across, curves, bounds)
    estimates = {each.text: each.estimates[output] for each in having}
    if len(bounds) > 1:  # A forest has room for one line.
        return Curves(heading, "scenario", {"": list(estimates.items())}, bounds)
    return Forest(f"{heading} in each scenario", heading, estimates, next(iter(bounds), None))
