"""The words and the unit of each output, derived from what its source says of it."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from desim._outputs import Output, Part, part_of
from desim.reporting.numbers import Wording, singular, with_unit
from desim.sources.base import Kind, Meaning, Source
from desim.sources.functions import built
from desim.sources.meanings import PERCENT

# The unit of a percentage that the model has multiplied by 100 itself.
SCALED_PERCENT = "percent"


def time_unit_of(source: Source) -> str:
    """The model's unit of time, or "" if it names none."""
    return built(source)._time_unit


@dataclass(frozen=True)
class Glossary:
    """`meanings` came from running `source`, whose `own` outputs are not parts of others."""

    source: Source
    meanings: Mapping[str, Meaning]
    own: Collection[str]
    kind_of: Callable[[str], Kind]
    is_within_0_and_1: Callable[[str], bool]

    def wording(self, output: Output, *, is_long_run: bool) -> Wording:
        """In the long run a counter is a rate, and a spread is that of single observations."""
        found = self._named(output.name, is_long_run)
        if output.over is not None:
            return self._ratio(output.name, output.over, is_long_run)
        if output.statistic == "mean":
            return _extended(found, ", pooled" if output.is_pooled_on_request else "", found.gloss)
        if output.statistic == "std":
            words = ", standard deviation" + ("" if is_long_run else " between replications")
            return _extended(found.of_difference(), words)
        words = _percentile(100 * output.probability) + ("" if is_long_run else " of replications")
        return _extended(found, words)

    def is_share(self, output: Output) -> bool:
        """Whether the source vouches that it lies from 0 to 1. A user's unit proves nothing."""
        if output.over is not None or output.statistic == "std":
            return False
        if part := self._part_named(output.name):
            return part.is_share or self.is_share(Output(part.of, part.of))
        measure = self._meaning(output.name).measure
        return measure == "share" or (measure == "bool" and self.is_within_0_and_1(output.name))

    def _part_named(self, name: str) -> Part | None:
        general = self._meaning(name).part
        part = part_of(general or name, self.own)
        # A model's own output may have a name that only looks like a share's.
        return part if general or name not in self.own or (part and not part.is_share) else None

    def _named(self, name: str, is_rate: bool) -> Wording:
        time_unit, meaning = time_unit_of(self.source), self._meaning(name)
        label, unit = meaning.label, meaning.unit
        if (part := self._part_named(name)) and not (label or unit):
            return self._part(part)
        if not unit and self.is_share(Output(name, name)):
            gloss = f"the share of True in {name}" if meaning.measure == "bool" else ""
            return Wording(label, PERCENT, time_unit, gloss)
        if unit == PERCENT and not self.is_within_0_and_1(name):
            unit = SCALED_PERCENT
        if is_rate and (unit or time_unit) and self.kind_of(name) == "counter":
            unit = f"{unit} per {singular(time_unit) or 'unit of time'}".strip()
        return Wording(label, time_unit if meaning.measure == "time" else unit, time_unit)

    def _meaning(self, name: str) -> Meaning:
        return self.meanings.get(name) or built(self.source)._meaning(name)

    def _part(self, part: Part) -> Wording:
        whole = self._named(part.of, is_rate=False)
        if not part.is_share:
            return _extended(whole, _percentile(part.percent))
        span = _span(part, whole)
        if self.kind_of(part.of) == "level":
            words, gloss = f", share of time {span}", f"the share of time with {part.of} {span}"
        else:
            words, gloss = f" {span}", f"the share of {part.of} {span}"
        return _extended(replace(whole, unit=PERCENT), words, gloss)

    def _ratio(self, above: str, below: str, is_long_run: bool) -> Wording:
        """It is never taken for a share, since nothing says that one is a part of the other."""
        are_counts = [self.kind_of(each) == "counter" for each in (above, below)]
        top, bottom = (self._named(x, is_long_run and not all(are_counts)) for x in (above, below))
        unit = ""
        if top.unit not in ("", PERCENT, bottom.unit) and bottom.unit != PERCENT:
            if bottom.unit and "per " not in top.unit + bottom.unit:
                unit = f"{top.unit} per {singular(bottom.unit)}"
            elif all(are_counts):
                unit = top.unit
        label = f"{top.label or above} / {bottom.label or below}"
        return Wording(label if top.label or bottom.label else "", unit, top.time_unit)


def _extended(wording: Wording, words: str, gloss: str = "") -> Wording:
    return replace(wording, label=wording.label and wording.label + words, gloss=gloss)


def _percentile(percent: float) -> str:
    if percent == 100:
        return ", maximum"
    figure = f"{percent:.12g}"
    endings = {} if figure[-2:-1] == "1" else {"1": "st", "2": "nd", "3": "rd"}
    return f", {figure}{endings.get(figure[-1], 'th')} percentile"


def _span(part: Part, whole: Wording) -> str:
    low, high = (with_unit(each, whole) for each in (part.low, part.high))
    if part.low == part.high:
        return f"at {low}"
    if part.high == math.inf:
        return f"at {low} or more"
    return f"under {high}" if part.low == -math.inf else f"from {low} to under {high}"
