"""What a replication reports beside its outputs, so that a study can pool and check them.

Details travel in the replication's row, under names that no output can have. Stores keep them, so
docs/reference/store.md lists their names and meanings.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple, get_args

import numpy as np

from desim.sources.base import Plan, Row

MARK = "\0"
# The values of the detail "range": what all of an output's records were.
ANY_SIGN, NOT_NEGATIVE, SHARE = 0.0, 1.0, 2.0
# Where someone can be when a replication ends: in a queue, an item in a store, in service, or
# anywhere in a network.
Stage = Literal["queued", "stored", "held", "inside"]
STAGES: tuple[Stage, ...] = get_args(Stage)
STAGE_FIGURES = ("done", "time", "backlog", "backlog time", "left")


def detail(what: str, of: str = "") -> str:
    return f"{MARK}{what}:{of}"


def control(stream: str, weight: str = "") -> str:
    """The sum of a stream's draws less their mean, each times the `weight` as it stood before."""
    return detail("control", f"{stream} × {weight}" if weight else stream)


def added_since(start: Mapping[str, float], totals: Mapping[str, float]) -> Row:
    return {name: total - start.get(name, 0.0) for name, total in totals.items()}


VERSION = detail("version")


def as_planned(row: Row, plan: Plan) -> Row:
    """The row without its details, unless the plan asks for them."""
    return row if plan.details else {name: x for name, x in row.items() if name[:1] != MARK}


def is_level(has: Callable[[str], bool]) -> bool:
    """`has` says whether an output has a certain detail."""
    return has("range") and not (has("count") or has("counter"))


def range_of(least: float, most: float) -> float:
    return ANY_SIGN if least < 0 else SHARE if most <= 1 else NOT_NEGATIVE


class Passing(NamedTuple):
    """Those who have passed through a stage so far, and those who are in it, with their times."""

    done: float
    time: float
    present: float
    present_time: float


NOBODY = Passing(0.0, 0.0, 0.0, 0.0)


def stage_details(stage: Stage, place: str, start: Passing, end: Passing, left: float) -> Row:
    """`start` is at the end of the warm-up. `left` may count more than customers."""
    figures = (*map(operator.sub, end, start), left)
    return dict(zip(_stage_names(stage, place), figures, strict=True))


@functools.lru_cache(1024)
def _stage_names(stage: Stage, place: str) -> list[str]:
    return [detail(f"{stage} {what}", place) for what in STAGE_FIGURES]


class Slicer:
    """Turns running totals into the details of the plan's slices.

    An engine runs to each of `pauses`, and reports its totals there if the plan has slices. At the
    end of the warm-up, it starts its totals afresh.
    """

    def __init__(self, plan: Plan) -> None:
        until = np.inf if plan.until is None else plan.until
        self.pauses = plan.edges or (*[plan.warmup] * bool(plan.warmup), until)
        self.row: Row = {}
        self._warmup = plan.warmup
        self._before: Mapping[str, tuple[float, float | None]] = {}

    def add(self, position: int, totals: Mapping[str, tuple[float, float | None]]) -> None:
        """Each output's total, with its count of observations if it is a tally."""
        for name, (total, count) in totals.items():
            total_before, count_before = self._before.get(name, (0.0, 0.0))
            self.row[detail(f"total {position}", name)] = total - total_before
            if count is not None:
                self.row[detail(f"count {position}", name)] = count - (count_before or 0.0)
        self._before = {} if self.pauses[position] == self._warmup else totals
