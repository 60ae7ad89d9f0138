"""What a user asks to have estimated: "wait", "wait:std" or "wait:p95"."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from desim import _checks

_STATISTIC = re.compile(r"(.+):(mean|std|p\d+(?:\.\d+)?)", re.DOTALL)
# A percentile of the observations within one replication, such as "wait.p90".
OWN_PERCENTILE = re.compile(r"(.+)\.p(\d+(?:\.\d+)?)", re.DOTALL)


@dataclass(frozen=True)
class Output:
    """A statistic of the values that a source reports under `name`."""

    label: str
    name: str
    statistic: Literal["mean", "std", "quantile"] = "mean"
    probability: float = 0.5


def parse_output(label: Any) -> Output:
    if not isinstance(label, str):
        raise TypeError(f"An output is named by a string such as 'wait', got {label!r}.")
    match = _STATISTIC.fullmatch(label)
    if match is None:
        return Output(label, label)
    name, suffix = match.groups()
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


def resolve_outputs(
    outputs: tuple[Output, ...] | None, available: Collection[str], source: str
) -> tuple[Output, ...]:
    """Check the outputs against what `source` has, or take all of them."""
    if not available:
        raise ValueError(
            f"{source} has no outputs. Record one with env.tally, env.level, env.counter or "
            "env.resource, or return a number."
        )
    if outputs is None:
        return tuple(Output(name, name) for name in available)
    for output in outputs:
        if output.name not in available:
            message = _checks.unknown("output", output.name, available, source)
            if ":" in output.name:
                message += " After a colon may come 'std' or a percentile such as 'p95'."
            elif (own := OWN_PERCENTILE.fullmatch(output.name)) and own[1] in available:
                message += (
                    " For each replication's own percentile, give the tally or resource "
                    f"percentiles=[{own[2]}]. In steady state, ask for '{own[1]}:p{own[2]}'."
                )
            raise ValueError(message)
    return outputs
