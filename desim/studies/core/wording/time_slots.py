"""The tables and sentences on outputs by slot of time."""

import math
from collections.abc import Mapping, Sequence

from desim._estimate import Estimate
from desim.reporting import numbers
from desim.reporting.document import ByTime, Table

_OUTPUTS_IN_A_TABLE = 3


def rows_of(slotted: ByTime) -> list[dict[str, float]]:
    rows = []
    for start, each in zip(slotted.starts, slotted.estimates, strict=True):
        low, high = (math.nan, math.nan) if math.isnan(each.value) else (each.low, each.high)
        rows.append({"start": start, "value": each.value, "low": low, "high": high})
    return rows


def tables(found: Mapping[str, ByTime]) -> list[Table]:
    made, outputs = [], list(found.values())
    for first in range(0, len(outputs), _OUTPUTS_IN_A_TABLE):
        group = outputs[first : first + _OUTPUTS_IN_A_TABLE]
        cells = [dict(zip(x.starts, map(_cell, x.estimates), strict=True)) for x in group]
        longest = max(group, key=lambda each: each.starts[-1])
        rows = [
            [longest.time_text(start), *(each.get(start, "") for each in cells)]
            for start in sorted({start for each in cells for start in each})
        ]
        level = numbers.percent(longest.estimates[0].confidence)
        columns = [numbers.titled("from time", longest.time_unit), *(x.output for x in group)]
        made.append(Table(columns, rows, f"By time, with {level} intervals"))
    return made


def _cell(estimate: Estimate) -> str:
    value, low, high, _ = numbers.rounded(estimate)
    if math.isnan(estimate.value):
        return ""
    return f"{value} ({low} to {high})" if math.isfinite(estimate.half_width) else f"{value} (?)"


def on_slots(found: Mapping[str, ByTime], labels: Sequence[str], width: float | None) -> list[str]:
    sentences = []
    for first in list(found.values())[:1]:
        unit = first.estimates[0]._wording.time_unit
        covered = numbers.time_span(f"{first.width:g}", unit)
        if first.period:
            covered += f", folded over the period of {first.period:g} {unit}".rstrip()
        sentences.append(
            f"Each row by time covers {covered}. An observation counts when it is recorded, so a "
            "wait counts when it ends. The precision is for the whole run, so these intervals are "
            "wider."
        )
    if width is not None and (lacking := [each for each in labels if each not in found]):
        sentences.append(
            f"Only means, shares and ratios are given by time, so not {', '.join(lacking)}."
        )
    return sentences
