"""What `fit_arrivals` returns, prints and warns of."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from desim._estimate import Estimate
from desim.estimators.fitting.rates import Counts, Dispersion, dispersion, mean_limits
from desim.reporting.document import Document, Rates, Table
from desim.reporting.numbers import number, percent, rounded
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result
from desim.studies.fit.cycle import WEEKDAYS, Cycle
from desim.studies.fit.result import paste_table
from desim.tables.table import Notes, counted, option
from desim.tables.times import moment

if TYPE_CHECKING:
    import pandas

ENOUGH_IN_A_SLICE = 10


@dataclass(frozen=True)
class Record:
    """The counts of `runs` records. The times are as they were read, and `origin` is time 0."""

    counts: Counts
    cycle: Cycle
    origin: float
    first: float
    last: float
    runs: int

    def when(self, time: float, form: str = "%Y-%m-%d %H:%M") -> str:
        if self.cycle.kind != "dates":
            return f"time {number(time / self.cycle.scale, 6)}"
        return f"{WEEKDAYS[moment(time).weekday()]} {moment(time):{form}}"


class ArrivalsResult(Result):
    """What `fit_arrivals` returns: a `Result` that maps each time slice to its rate.

    A slice is named by its start, as in ``"09:00"``, ``"Mon 09:00"`` or, for plain numbers,
    ``"540"``. An estimate's `n` is the number of periods in which its slice was observed.

    Attributes
    ----------
    rates : dict
        Each slice's starting time, and its arrivals per unit of time to four digits.
    period : float
        The length of the cycle, in the same unit.
    unit : str or None
        That unit, such as ``"minutes"``. It is None if it is just that of the numbers given.
    dispersion : float
        The variance of a slice's count over its mean, which is 1 for Poisson arrivals. It is NaN
        if the periods are too few.
    code : str
        The Python to paste into a model. It makes `gap`, which gives the time to the next arrival.

    Examples
    --------
    >>> import numpy as np
    >>> import desim
    >>> seconds = np.random.default_rng(1).integers(28 * 86400, size=5000)
    >>> times = np.datetime64("2024-01-01T00:00:00") + seconds
    >>> result = desim.fit_arrivals(times, every="day", period="week", unit="hours")
    >>> result.period, list(result.rates)[:3], result["Tue 00:00"].n
    (168, [0, 24, 48], 4)
    """

    def __init__(
        self, title: str, record: Record, confidence: float, notes: Notes, call: Call
    ) -> None:
        counts, cycle = record.counts, record.cycle
        by_slice, by_day = dispersion(counts), dispersion(counts.merged(cycle.day))
        estimates = _estimates(record, confidence, widened=by_slice.is_high or by_day.is_high)
        self.rates = {
            each.details["start"]: float(f"{each.value:.4g}") for each in estimates.values()
        }
        self.period = cycle.start(cycle.slices)
        self.unit = cycle.unit
        self.dispersion = by_slice.ratio
        self.code = _code(self.rates, self.period, cycle)
        not_poisson = list(_not_poisson(cycle, by_slice, by_day))
        story = [*_story(record), *notes.remarks]
        if math.isfinite(by_slice.ratio) and not not_poisson:
            story.append(
                f"The counts look Poisson: their variance is {by_slice.ratio:.2f} times their mean."
            )
        document = Document(
            title=title,
            answer=_answer(record),
            tables=[_table(estimates, cycle, confidence), paste_table(self.code)],
            story=story,
            warnings=[*map(str, notes.warnings), *_gaps(record), *_too_few(record), *not_poisson],
            charts=[_chart(estimates, cycle)],
        )
        super().__init__(Outcome(estimates, True, "All the data were fitted."), document, call)

    def _extras(self) -> dict[str, Any]:
        names = ("rates", "period", "unit", "dispersion", "code")
        return {name: getattr(self, name) for name in names}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the rates as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each slice, with the columns ``start``, ``value``, ``low``, ``high``,
            ``arrivals`` and ``n``. The value is the rate.
        """
        frame = super().to_frame().rename_axis("slice")
        for name in ("start", "arrivals"):
            frame[name] = [each.details[name] for each in self.values()]
        return frame[["start", "value", "low", "high", "arrivals", "n"]]


def _estimates(record: Record, confidence: float, *, widened: bool) -> dict[str, Estimate]:
    counts, cycle = record.counts, record.cycle
    figures = np.array([counts.means, *mean_limits(counts, confidence, widened=widened)])
    rows = zip((figures.T / cycle.every).tolist(), counts.periods, counts.totals, strict=True)
    return {
        cycle.label(index): Estimate(
            value=value,
            low=low,
            high=high,
            confidence=confidence,
            method="quasi-poisson" if widened else "poisson",
            n=int(periods),
            details={"start": cycle.start(index), "arrivals": int(total)},
        )
        for index, ((value, low, high), periods, total) in enumerate(rows)
    }


def _per(cycle: Cycle) -> str:
    return f"per {cycle.unit.removesuffix('s') if cycle.unit else 'unit of time'}"


def _time_zero(cycle: Cycle) -> str:
    if cycle.kind == "numbers":
        return "the data's time 0"
    return "Monday 00:00" if cycle.is_weekly else "00:00"


def _code(rates: Mapping[float, float], period: float, cycle: Cycle) -> str:
    # Lines break only between entries.
    entries = textwrap.wrap(" ".join(f"{time}:{rate}," for time, rate in rates.items()), 80)
    return "\n".join(
        [
            f"rates = {{  # Arrivals {_per(cycle)}. Time 0 is {_time_zero(cycle)}.",
            *(f"    {line.replace(':', ': ')}" for line in entries),
            "}",
            f"gap = env.stream('arrivals').arrivals(rates, period={period})",
        ]
    )


def _answer(record: Record) -> str:
    cycle, means = record.cycle, record.counts.means
    clock = f"in {cycle.unit}" if cycle.unit else "in the data's unit"
    peak = ("time " if cycle.kind == "numbers" else "") + cycle.label(int(means.argmax()))
    return (
        f"About {number(means.sum(), 3)} arrive in a {cycle.noun}. The rate peaks at "
        f"{number(means.max() / cycle.every, 3)} {_per(cycle)}, from "
        f"{peak}. The model must count time {clock}, from {_time_zero(cycle)}."
    )


def _table(estimates: Mapping[str, Estimate], cycle: Cycle, confidence: float) -> Table:
    rows = []
    for label, each in estimates.items():
        if arrivals := each.details["arrivals"]:
            value, low, high, _ = rounded(each)
            start = number(each.details["start"], 6)
            rows.append([label, start, f"{arrivals:,}", f"{each.n:,}", value, f"{low} to {high}"])
    rate, interval = f"rate {_per(cycle)}", f"{percent(confidence)} interval"
    return Table(["from", "model time", "arrivals", f"{cycle.noun}s", rate, interval], rows)


def _story(record: Record) -> Iterator[str]:
    counts, cycle = record.counts, record.cycle
    read, used = int(counts.cells.sum()), int(counts.totals.sum())
    records = f", in {record.runs:,} separate records" if record.runs > 1 else ""
    first, last = record.when(record.first), record.when(record.last)
    yield f"Read {read:,} arrivals from {first} to {last}{records}."
    if partial := int((~counts.observed & ~counts.gaps & (counts.totals > 0)).sum()):
        yield (
            f"Left out {counted(partial, 'slice')}, with {counted(read - used, 'arrival')}, that "
            "the record does not seem to cover in full."
        )
    if closed := int((counts.totals == 0).sum()):
        opening = cycle.start(int((counts.totals > 0).argmax()))
        yield (
            f"The table omits {counted(closed, 'slice')} with no arrivals, where the rate is 0."
            + (f" Nobody arrives in the model before time {opening}." if opening else "")
        )
    if cycle.kind == "dates" and cycle.days != 1 and (cycle.days != 7 or not cycle.is_weekly):
        yield f"The periods are counted from {record.when(record.origin)}."


def _gaps(record: Record) -> Iterator[str]:
    counts, cycle = record.counts, record.cycle
    lost = (counts.gaps & (counts.totals > 0)).reshape(len(counts.cells), -1, cycle.day).any(axis=2)
    rows, days = np.nonzero(lost)
    if not len(rows):
        return
    starts = record.origin + (counts.starts[rows] + days * cycle.day) * cycle.every * cycle.scale
    named = ", ".join(record.when(each, "%Y-%m-%d") for each in starts[:4])
    noun, more = "day" if cycle.days else "period", " and more" if len(rows) > 4 else ""
    weekly = f" If it is closed on the same days each week, give {option('period', 'week')}."
    yield (
        f"Arrivals stop on {counted(len(rows), noun)}: {named}{more}. "
        f"The gaps were left out as closed or not recorded, so the rates are those of an open "
        f"{noun}, and a model that runs on them has no such gaps."
    ) + (weekly if cycle.days == 1 else "")


def _too_few(record: Record) -> Iterator[str]:
    counts, cycle = record.counts, record.cycle
    busy = counts.totals > 0
    if np.median(counts.periods[busy]) < 2 or not counts.periods.all():
        yield (
            f"The record covers less than two whole {cycle.noun}s, so the rates may not be "
            "typical. A slice that it does not cover gets the rate 0, and one that it covers in "
            f"part gets too low a rate. Record more {cycle.noun}s, or give a shorter period "
            "(--period)."
        )
    if (typical := counts.totals[busy].mean()) < ENOUGH_IN_A_SLICE:
        yield (
            f"A slice's rate rests on about {counted(round(typical), 'arrival')}, so much of the "
            "pattern is chance, which the model would repeat. Give a longer every (--every), or "
            "record more."
        )


def _not_poisson(cycle: Cycle, by_slice: Dispersion, by_day: Dispersion) -> Iterator[str]:
    if by_slice.is_high or by_day.is_high:
        span = "day" if cycle.days else "period"
        what = f"a {span}'s total" if by_day.is_high else "a slice's count"
        ratio = by_day.ratio if by_day.is_high else by_slice.ratio
        weekly = f"If weekdays differ, give {option('period', 'week')}. "
        yield (
            f"The counts do not look Poisson: the variance of {what} is {number(ratio, 2)} times "
            "its mean. The intervals allow for that, but a model on these rates will understate "
            f"its queues. {weekly if cycle.days == 1 else ''}If people come in groups, keep one "
            "row for each group and draw its size. If demand changes from day to day, multiply the "
            "rates by a random factor in each replication."
        )
    elif by_slice.is_low:
        yield (
            f"The counts do not look Poisson: the variance of a slice's count is only "
            f"{by_slice.ratio:.2f} times its mean, as with appointments. A model on these rates "
            "will overstate its queues. Model the schedule itself, or give the gaps to desim.fit. "
            "If a row stands for several arrivals, the rates are too low: give each its own row."
        )


def _chart(estimates: Mapping[str, Estimate], cycle: Cycle) -> Rates:
    names: list[str] = []
    if cycle.is_weekly and cycle.days == 7:
        names = [*WEEKDAYS, ""]
    elif cycle.kind != "numbers" and cycle.days == 1:
        names = [f"{hour:02}:00" for hour in range(0, 25, 4)]
    ticks = dict(zip(np.linspace(0, cycle.period, len(names)).tolist(), names, strict=True))
    clock = f"time of the {cycle.noun}" if ticks else f"time, in {cycle.unit or 'units'}"
    edges = np.linspace(0, cycle.period, cycle.slices + 1)
    return Rates((clock, f"arrivals {_per(cycle)}"), edges, list(estimates.values()), ticks)
