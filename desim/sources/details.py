"""What a replication reports beside its outputs, so that a study can pool and check them.

Details travel in the replication's row, under names that no output can have. `Detail` lists them
all, with the spellings that stores keep. docs/reference/store.md gives their meanings.
"""

import enum
import functools
import json
import operator
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from desim.sources.base import Plan, Row

MARK = "\0"
# The value of `Detail.VERSION`. Raise it when a detail changes its spelling or its meaning.
DETAILS_VERSION = 2.0
# The values of `Detail.RANGE`: what all of an output's records were.
ANY_SIGN, NOT_NEGATIVE, SHARE = 0.0, 1.0, 2.0
# Where someone can be when a replication ends: in a queue, an item in a store, in service, or
# anywhere in a network.
Stage = Literal["queued", "stored", "held", "inside"]
STAGES: tuple[Stage, ...] = get_args(Stage)
Effect = Literal["deadlock", "fault", "cleared"]
# What goes in the braces of a detail: the number of a slice or a slot, a stage or an effect.
Position = int | Stage | Effect | None


class Detail(enum.StrEnum):
    VERSION = "version"
    # Of the whole replication.
    END = "end"
    STOPPED = "stopped"
    IDLE = "idle"
    OVERDUE = "overdue"
    LAST_CHANGE = "last change"
    PARTS_ADDED = "added"
    SLOT_END = "slot end"
    SLOTS_PER_PERIOD = "slots per period"
    # Of an output.
    COUNT = "count"
    COUNTER = "counter"
    RANGE = "range"
    FIRST_CAPACITY = "unit"
    EXCESS_DUTY = "excess"
    PART = "part"
    SLICE_TOTAL = "total {}"
    SLICE_COUNT = "count {}"
    SLOT_TOTAL = "slot total {}"
    SLOT_WEIGHT = "slot weight {}"
    # Of a stream.
    DRAWS = "draws"
    CHANCE = "chance"
    CONTROL = "control"
    # Of a stage at a place.
    DONE = "{} done"
    TIME = "{} time"
    BACKLOG = "{} backlog"
    BACKLOG_TIME = "{} backlog time"
    LEFT = "{} left"
    # Of a record, since a row holds only numbers. See `as_json`.
    MEANING = "meaning"
    FAULT = "{}"

    def of(self, name: str = "", at: Position = None) -> str:
        """Its key in a row."""
        return f"{MARK}{self.format(at)}:{name}"


STAGE_FIGURES = (Detail.DONE, Detail.TIME, Detail.BACKLOG, Detail.BACKLOG_TIME, Detail.LEFT)


def split(key: str) -> tuple[str, str]:
    """A detail's key with no name, or "" for an output, and the name."""
    end = key.index(":") + 1 if key.startswith(MARK) else 0
    return key[:end], key[end:]


def as_json(fields: Mapping[str, Any]) -> str:
    """Empty fields are left out, so that a record can gain one and keep its stored form."""
    return json.dumps({name: each for name, each in fields.items() if each}, sort_keys=True)


def control(stream: str, weight: str = "") -> str:
    """The sum of a stream's draws less their mean, each times the `weight` as it stood before."""
    return Detail.CONTROL.of(f"{stream} × {weight}" if weight else stream)


def added_since(start: Mapping[str, float], totals: Mapping[str, float]) -> Row:
    return {name: total - start.get(name, 0.0) for name, total in totals.items()}


def as_planned(row: Row, plan: Plan) -> Row:
    """The row without its details, unless the plan asks for them."""
    return row if plan.details else {name: x for name, x in row.items() if name[:1] != MARK}


def is_level(has: Callable[[Detail], bool]) -> bool:
    """`has` says whether an output has a certain detail."""
    return has(Detail.RANGE) and not (has(Detail.COUNT) or has(Detail.COUNTER))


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
    return [each.of(place, stage) for each in STAGE_FIGURES]


class Slicer:
    """Turns running totals into the details of the plan's slices.

    An engine runs to each of `pauses`, and reports its totals there if the plan has slices. At the
    end of the warm-up, it starts its totals afresh.
    """

    def __init__(self, plan: Plan) -> None:
        until = np.inf if plan.until is None else plan.until
        self.pauses = plan.edges or ((plan.warmup, until) if plan.warmup else (until,))
        self.row: Row = {}
        self._warmup = plan.warmup
        self._before: Mapping[str, tuple[float, float | None]] = {}

    def add(self, position: int, totals: Mapping[str, tuple[float, float | None]]) -> None:
        """Each output's total, with its count of observations if it is a tally."""
        for name, (total, count) in totals.items():
            total_before, count_before = self._before.get(name, (0.0, 0.0))
            self.row[Detail.SLICE_TOTAL.of(name, position)] = total - total_before
            if count is not None:
                self.row[Detail.SLICE_COUNT.of(name, position)] = count - (count_before or 0.0)
        self._before = {} if self.pauses[position] == self._warmup else totals
