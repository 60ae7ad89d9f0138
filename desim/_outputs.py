"""What a user asks to have estimated: "wait", "wait:p95", "wait:pooled" or "lost/arrivals"."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from desim import _checks

if TYPE_CHECKING:
    from desim._estimate import Floats

_STATISTIC = re.compile(r"(.+):(mean|pooled|std|p\d+(?:\.\d+)?)", re.DOTALL)
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_PART = re.compile(
    rf"below_{_NUMBER}|from_{_NUMBER}|at_{_NUMBER}|{_NUMBER}_to_{_NUMBER}|p(\d+(?:\.\d+)?)|max"
)


@dataclass(frozen=True)
class Output:
    """A statistic of the values that a source reports under `name`.

    A mean may be `pooled` over all observations, or be divided by the mean of the output `over`.
    """

    label: str
    name: str
    statistic: Literal["mean", "std", "quantile"] = "mean"
    probability: float = 0.5
    pooled: bool = False
    over: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,) if self.over is None else (self.name, self.over)

    @property
    def is_pooled_on_request(self) -> bool:
        """A study also pools a mean of its own accord, if some replications lack it."""
        return self.label == f"{self.name}:pooled"

    @property
    def is_plain_mean(self) -> bool:
        return self.statistic == "mean" and not self.pooled and self.over is None


@dataclass(frozen=True)
class Part:
    """The share of the tally or level `of` in a range, or else a percentile within one run."""

    of: str
    low: float = -math.inf
    high: float = math.inf
    percent: float = math.nan

    @property
    def is_share(self) -> bool:
        return math.isnan(self.percent)


def parts_named(name: str) -> list[Part]:
    """Each way to read a name such as "wait.below_5". Its start may have dots of its own."""
    parts = []
    for dot in range(len(name) - 1, 0, -1):
        if name[dot] == "." and (match := _PART.fullmatch(name, dot + 1)):
            below, least, at, low, high, percent = (x and float(x) for x in match.groups())
            ends = [x for x in (least, at, low, -math.inf) if x is not None][:1]
            ends += [x for x in (below, at, high, math.inf) if x is not None][:1]
            if match[0] == "max" or percent is not None:
                part = Part(name[:dot], percent=100.0 if percent is None else float(percent))
            else:
                part = Part(name[:dot], *map(float, ends))
            if part.low <= part.high and not (part.percent > 100):
                parts.append(part)
    return parts


def part_of(name: str, known: Collection[str]) -> Part | None:
    return next((each for each in parts_named(name) if each.of in known), None)


def in_range(values: "Floats", low: float, high: float) -> "Floats":
    """1 where low ≤ x < high, or where x is both, and 0 elsewhere."""
    return (values == low if low == high else (low <= values) & (values < high)).astype(float)


def parse_output(label: Any) -> Output:
    if not isinstance(label, str):
        raise TypeError(f"An output is named by a string such as 'wait', got {label!r}.")
    match = _STATISTIC.fullmatch(label)
    if match is None:
        return Output(label, label)
    name, suffix = match.groups()
    if suffix == "pooled":
        return Output(label, name, pooled=True)
    if suffix in ("mean", "std"):
        return Output(label, name, "mean" if suffix == "mean" else "std")
    percent = float(suffix[1:])
    if not 0 < percent < 100:
        raise ValueError(
            f"The percentile in {label!r} must be between 0 and 100, as in '{name}:p95' or "
            f"'{name}:p99.9'."
        )
    return Output(label, name, "quantile", percent / 100)


def parse_outputs(labels: Any) -> tuple[Output, ...] | None:
    """Parse the `outputs` argument. None stands for all that the source has."""
    if labels is None:
        return None
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        labels = [labels]
    outputs = tuple(dict.fromkeys(parse_output(label) for label in labels))
    if not outputs:
        raise ValueError("outputs is empty. Name at least one output, or leave it out for all.")
    return outputs


def watched_names(outputs: tuple[Output, ...] | None) -> set[str] | None:
    """Every name that these outputs may turn out to need, or None for all."""
    if outputs is None:
        return None
    parts = [part for each in outputs for pair in _as_ratios(each.name) for part in pair]
    return {*(each.name for each in outputs), *(each.label for each in outputs), *parts}


def resolve_outputs(
    outputs: tuple[Output, ...] | None,
    available: Collection[str],
    source: str,
    on_request: Collection[str] = (),
) -> tuple[Output, ...]:
    """Check the outputs against what `source` has, or take all but those `on_request`."""
    if not available:
        raise ValueError(
            f"{source} has no outputs. Record one with env.tally, env.level, env.counter or "
            "env.resource, or return a number."
        )
    if outputs is None:
        return tuple(Output(name, name) for name in available)
    known = dict.fromkeys([*available, *on_request])
    return tuple(_resolved(each, known, source) for each in outputs)


def _resolved(output: Output, known: Collection[str], source: str) -> Output:
    if output.pooled and output.label in known:
        return Output(output.label, output.label)
    if output.name in known:
        return output
    ratios = _as_ratios(output.name)
    for above, below in ratios:
        if above in known and below in known:
            if not output.is_plain_mean:
                raise ValueError(
                    f"{output.name!r} is one ratio of two means, so {output.label!r} has no "
                    "meaning. Have each replication report its own ratio, or drop the colon."
                )
            return Output(output.label, above, over=below)
    halves = [pair for pair in ratios if pair[0] in known or pair[1] in known]
    name = next((part for pair in halves for part in pair if part not in known), output.name)
    message = _checks.unknown("output", name, known, source)
    if ":" in name and halves:
        message += " The parts of a ratio are plain names, with no colon."
    elif ":" in name:
        message += " After a colon may come 'pooled', 'std' or a percentile such as 'p95'."
    elif part := part_of(name, known):
        message += (
            f" Only a model's tallies and levels have shares, percentiles and maxima of their own. "
            f"For a percentile over replications, write a colon, as in '{part.of}:p90'."
        )
    elif name.rpartition(".")[0] in known:
        message += (
            " After a tally or level may come .below_5, .from_5, .0_to_5, .at_0, .p90 or .max."
        )
    raise ValueError(message)


def _as_ratios(name: str) -> list[tuple[str, str]]:
    """Each way to read the name as a ratio. Its parts may have slashes of their own."""
    return [(name[:i].strip(), name[i + 1 :].strip()) for i, sign in enumerate(name) if sign == "/"]
