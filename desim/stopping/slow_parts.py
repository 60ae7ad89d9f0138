"""Postponing a study's end until the slow parts of its model have shown their effect.

An output cannot reveal a breakdown that has not happened yet, but the model's streams and timers
can. See docs/methods/checks.md.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from desim._estimate import Floats
from desim._notices import Text, notice
from desim.estimators.assessment import rough, round_count
from desim.sources.base import RARE, SlowPart
from desim.stopping.verdict import Verdict

LEAST_TURNS = 20
# How many times its longest delay a run must last, for a timer that repeats and for one change.
REPEATED, ONCE = 10, 3
# In observations: the wait for a part that gives no sign of when it will act, and the longest wait.
BLIND_WAIT, LONGEST_WAIT = 200_000, 2_000_000
# The same for replications. The first is a multiple of those before the first look.
BLIND_FACTOR, MOST_REPLICATIONS_HELD = 10, 5_000
_UNUSED = notice("has never been used")
# A queue that has grown in step with the run is waited out from the first of these lengths on, and
# fails the study at the second. It must also be this share of the run's records.
SUSPECT_BACKLOG, SURE_BACKLOG, LEAST_BACKLOG_SHARE = 50, 1_000, 0.002


@dataclass
class Postponement:
    """The study must grow to `least` units, because of what `part` is still `lacking`."""

    least: int = 0
    part: str = ""
    lacking: Text = ""
    warnings: list[Text] = field(default_factory=list)
    remarks: list[Text] = field(default_factory=list)
    # Why no length would do, if so.
    unsettled: Text = ""

    def extend(self, least: float, part: str = "", lacking: Text = "") -> None:
        if least > self.least:
            self.least, self.part, self.lacking = math.ceil(least), part, lacking

    def next_look(self, done: int) -> int:
        """The part may come into play sooner than expected, so a study at most doubles."""
        return min(self.least, 2 * done)

    def applied(self, verdict: Verdict, done: int) -> Verdict:
        """The verdict, put off if this calls for more than is `done`."""
        if self.least <= done:
            return verdict
        reason, look = self.reason if verdict.converged else verdict.reason, self.next_look(done)
        return replace(verdict, converged=False, reason=reason, next_look=look, expected=self.least)

    @property
    def reason(self) -> Text:
        kind = "The study is too short, since {part} {lacking}."
        return notice(kind, part=self.part, lacking=self.lacking) if self.part else ""

    @property
    def delay(self) -> list[Text]:
        """The sentence for a study that this has made longer."""
        sentence = f"The study ran longer than its precision needed, to wait for {self.part}."
        if self.lacking is _UNUSED:
            sentence += " Leave out a stream that the model does not use."
        return [sentence] if self.part else []


def postponement_of_run(
    parts: Iterable[SlowPart], now: float, done: int, most: int
) -> Postponement:
    """For a run that has made `done` records by time `now`, of a budget of `most`."""
    found, longest, rate = Postponement(), max(LONGEST_WAIT, most // 500), done / now
    for part in parts:
        needed, lacking = _need(part, now, done, min(BLIND_WAIT, most))
        if needed <= done:
            continue
        first_turn = part.time * rate if part.time < math.inf else 0.0
        has_acted = part.kind != "chance" and bool(part.turns)
        if part.kind == "backlog" and part.turns >= SURE_BACKLOG:
            found.unsettled = notice(
                "{part} has not settled: it has grown steadily to {length:,.0f}. The model may "
                "have no steady state, as when a queue is overloaded, and those who still wait are "
                "in no estimate. Add capacity, or use replicate with until.",
                part=part.name,
                length=part.turns,
            )
        elif part.kind in ("known", "backlog"):
            found.extend(needed, part.name, lacking)
        elif done < longest and (has_acted or first_turn < longest):
            found.extend(min(needed, longest), part.name, lacking)
        elif has_acted or (part.kind != "stream" and first_turn < 10 * longest):
            kind = (
                "The run ended at time {now:,.15g}, and {part} {lacking}. If that part affects the "
                "outputs, the intervals are too narrow. To wait for it, raise max_observations to "
                "{most:,}."
            )
            facts = {"now": rough(now), "most": round_count(550 * needed)}
            found.warnings.append(notice(kind, part=part.name, lacking=lacking, **facts))
        elif part.kind != "stream":
            kind = "The estimates leave out {part}, which {lacking}."
            found.remarks.append(notice(kind, part=part.name, lacking=lacking))
    return found


def slow_times(parts: Iterable[SlowPart], now: float) -> tuple[float, float]:
    """The last single change, and the longest time between turns, of those that a run has seen."""
    changes, turns = [0.0], [0.0]
    for part in parts:
        if part.kind == "change":
            changes.append(part.time)
        elif part.kind in ("timer", "known", "chance"):
            turns.append(part.time)
        elif part.kind == "stream" and part.turns >= LEAST_TURNS:
            turns.append(now / part.turns)
    return max(x for x in changes if x < now), max(x for x in turns if x < now)


def _need(part: SlowPart, now: float, done: int, blind_wait: int) -> tuple[float, Text]:
    """The records that this part calls for, and a clause that says why."""
    rate, time = done / now, rough(part.time)
    if part.kind == "unused":
        return blind_wait, _UNUSED
    if part.kind == "backlog":
        is_long = part.turns >= max(SUSPECT_BACKLOG, LEAST_BACKLOG_SHARE * done)
        return 2 * done if is_long else 0, "is still growing"
    if part.kind == "change" and part.time == math.inf:
        return blind_wait, "is a function with no period, and may yet change"
    if part.kind in ("known", "chance"):
        lacking = notice("takes about {time:,.15g} for each turn", time=time)
        return LEAST_TURNS * part.time * rate, lacking
    if part.kind != "stream":
        turns = REPEATED if part.kind == "timer" else ONCE
        return turns * part.time * rate, notice("takes {time:,.15g time} to act", time=time)
    if part.turns >= LEAST_TURNS:
        return 0, ""
    # A value that was drawn may be the time, or the number of jobs, until the next draw.
    until_due = ONCE * max(part.time * rate, part.time if part.time < BLIND_WAIT else 0)
    if not part.turns:
        return until_due, "has been drawn from only at the start"
    until_given_up = max(until_due, blind_wait, REPEATED * part.last_turn * rate)
    needed = min(done * LEAST_TURNS / part.turns, until_given_up)
    return needed, notice("has been drawn from only {turns} times", turns=part.turns)


def postponement_of_replications(
    turns: Mapping[str, Floats], chances: Mapping[str, float], is_overdue: bool, blind_wait: int
) -> Postponement:
    """`turns` has how often each part came into play in each replication.

    `chances` has that of a part's rarest outcome at each turn. `is_overdue` says that replications
    usually end with a timer that is longer than they are.
    """
    found, most = Postponement(), MOST_REPLICATIONS_HELD
    for part, counts in turns.items():
        done, usual = len(counts), float(np.median(counts))
        expected = float(counts.sum()) * chances.get(part, 0.0)
        if expected and chances[part] < RARE and expected * most / done >= 1:
            kind = "is expected only {expected:.2g} times in {done:,} replications"
            lacking: Text = notice(kind, expected=expected, done=done)
            least = min(done * LEAST_TURNS / expected, most)
            found.extend(round(least), f"the rare outcome of {part}", lacking)
        unusual = int(np.count_nonzero(counts != usual))
        if usual > 2 or unusual >= LEAST_TURNS:
            continue
        if unusual:
            kind = "has come into play in only {unusual} of {done:,} replications"
            lacking = notice(kind, unusual=unusual, done=done)
            found.extend(min(done * LEAST_TURNS / unusual, most), part, lacking)
        elif not usual or is_overdue:
            lacking = "may have drawn a time beyond the end" if usual else _UNUSED
            found.extend(min(blind_wait, most), part, lacking)
    return found
