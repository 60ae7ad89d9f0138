"""Holding a study open until the slow parts of its model have shown their effect.

An output cannot reveal a breakdown that has not happened yet, but the model's streams and timers
can. See docs/methods/stopping.md.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from desim._estimate import Floats
from desim.sources.base import SlowPart

LEAST_TURNS = 20
# How many times its longest delay a run must last, for a timer that repeats and for one change.
REPEATED, ONCE = 10, 3
# In observations: the wait for a part that gives no sign of when it will act, and the longest wait.
BLIND_WAIT, LONGEST_WAIT = 200_000, 2_000_000
# The same for replications. The first is a multiple of those before the first look.
BLIND_FACTOR, MOST_REPLICATIONS_HELD = 10, 5_000


@dataclass
class Hold:
    """The study must grow to `least` units, because of `reason`."""

    least: int = 0
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def extend(self, least: float, reason: str) -> None:
        if least > self.least:
            self.least, self.reason = math.ceil(least), reason


def hold_run(parts: Iterable[SlowPart], now: float, done: int, most: int) -> Hold:
    """For a run that has made `done` records by time `now`, of a budget of `most`."""
    hold, longest, rate = Hold(), max(LONGEST_WAIT, most // 500), done / now
    for part in parts:
        needed, lacking = _need(part, now, done)
        if needed <= done:
            continue
        first_turn = part.time * rate
        if part.kind == "known" or (done < longest and (part.turns or first_turn < longest)):
            limit = math.inf if part.kind == "known" else longest
            hold.extend(min(needed, limit), f"The run is too short: {part.name} {lacking}.")
        elif part.turns or (part.kind != "stream" and first_turn < 10 * longest):
            hold.warnings.append(
                f"The run ended at time {now:.4g}, while {part.name} {lacking}. If that part "
                "affects the outputs, the intervals are too narrow. To wait for it, raise "
                f"max_observations to {500 * needed:.0e}."
            )
        elif part.kind != "stream":
            hold.remarks.append(f"The estimates leave out that {part.name} {lacking}.")
    return hold


def _need(part: SlowPart, now: float, done: int) -> tuple[float, str]:
    """The records that this part calls for, and a clause that says why."""
    rate = done / now
    if part.kind == "unused":
        return BLIND_WAIT, "has never been drawn from"
    if part.kind == "known":
        return LEAST_TURNS * part.time * rate, f"takes about {part.time:.3g} for each turn"
    if part.kind != "stream":
        turns = REPEATED if part.kind == "timer" else ONCE
        return turns * part.time * rate, f"acts only after {part.time:.4g} units of time"
    if part.turns >= LEAST_TURNS:
        return 0, ""
    # A value that was drawn may be the time, or the number of jobs, until the next draw.
    until_due = ONCE * max(part.time * rate, part.time if part.time < BLIND_WAIT else 0)
    if not part.turns:
        return until_due, "has been drawn from only at the start"
    until_given_up = max(until_due, BLIND_WAIT, REPEATED * part.last_turn * rate)
    needed = min(done * LEAST_TURNS / part.turns, until_given_up)
    return needed, f"has been drawn from only {part.turns} times"


def hold_replications(draws: Mapping[str, Floats], is_overdue: bool, first_look: int) -> Hold:
    """`draws` has how often each stream was drawn from in each replication.

    `is_overdue` says that replications usually end with a timer that is longer than they are.
    """
    hold = Hold()
    for name, counts in draws.items():
        usual = float(np.median(counts))
        unusual = int(np.count_nonzero(counts != usual))
        if usual > 2 or unusual >= LEAST_TURNS:
            continue
        reason = f"{name!r} has come into play in only {unusual} of {len(counts):,} replications."
        if unusual:
            hold.extend(min(len(counts) * LEAST_TURNS / unusual, MOST_REPLICATIONS_HELD), reason)
        elif not usual or is_overdue:
            hold.extend(min(BLIND_FACTOR * first_look, MOST_REPLICATIONS_HELD), reason)
    return hold
