"""Tables of figures and of comparisons, as Markdown."""

import math
from collections.abc import Iterable, Mapping, Sequence

from .agreement import LEVEL, Comparison
from .published import Printed

Labelled = Mapping[tuple[object, ...], Comparison]


def table(columns: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)


def listed(labels: Sequence[str], comparisons: Labelled) -> str:
    """A row for each comparison."""
    rows = [
        [*label, each.published, _ours(each), _p_value(each), _verdict(each)]
        for label, each in comparisons.items()
    ]
    return table([*labels, "published", "ours ± standard error", "p", "verdict"], rows)


def gridded(labels: Sequence[str], comparisons: Labelled) -> str:
    """A cell for each comparison, and a column for each value of the last label."""
    cells = {
        label: f"{_cell(each.published)} / {_ours(each)} {_verdict(each)}"
        for label, each in comparisons.items()
    }
    across = list(dict.fromkeys(label[-1] for label in cells))
    down = dict.fromkeys(label[:-1] for label in cells)
    rows = [[*row, *(cells.get((*row, column)) for column in across)] for row in down]
    headings = [f"{labels[-1]} {_cell(column)}".strip() for column in across]
    key = "Each cell is published / ours ± standard error."
    return f"{table([*labels[:-1], *headings], rows)}\n\n{key}"


def summary(comparisons: Labelled) -> str:
    """How many figures agree, and by which tests."""
    found = list(comparisons.values())
    tests = "; ".join(dict.fromkeys(each.test for each in found))
    text = f"{sum(each.agrees for each in found)} of {len(found)} agree. Test: {tests}."
    if any(each.p_value is not None for each in found):
        text += f" A figure differs if p < {LEVEL:g}, as one in {1 / LEVEL:g} may by chance."
    return text


def _ours(comparison: Comparison) -> str:
    if not comparison.error:
        return f"{comparison.ours:.6g}"
    decimals = max(0, 1 - math.floor(math.log10(comparison.error)))
    if decimals > 7:
        return f"{comparison.ours:.3g} ± {comparison.error:.2g}"
    return f"{comparison.ours:.{decimals}f} ± {comparison.error:.{decimals}f}"


def _p_value(comparison: Comparison) -> str | None:
    if comparison.p_value is None:
        return None
    return "<0.001" if comparison.p_value < 0.001 else f"{comparison.p_value:.3f}"


def _verdict(comparison: Comparison) -> str:
    return comparison.verdict if comparison.agrees else f"**{comparison.verdict}**"


def _cell(value: object) -> str:
    if isinstance(value, float) and not isinstance(value, Printed):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return "" if value is None else str(value).replace("|", "\\|")
