"""`desim.fit_arrivals`: rates of arrival by the time of day or week, from timestamps."""

import datetime
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from desim import _checks
from desim._estimate import Floats
from desim.estimators.fitting import rates
from desim.estimators.fitting.measured import rounding_step
from desim.reporting.numbers import number
from desim.studies.fit import inputs
from desim.studies.fit.arrivals_result import ArrivalsResult, Record
from desim.studies.fit.cycle import Cycle
from desim.tables.stamps import DAY
from desim.tables.table import Notes, option
from desim.tables.times import TIME_FORMATS, are_clock_changes, moment, read_timestamps

MOST_CELLS = 20_000_000


def fit_arrivals(
    times: ArrayLike | Iterable[Any] | str | os.PathLike[str] | IO[Any],
    *,
    every: float | str | datetime.timedelta,
    period: float | str | datetime.timedelta,
    unit: str | None = None,
    timezone: str | None = None,
    confidence: float = 0.95,
    column: str | int | None = None,
    by: str | int | None = None,
    where: Mapping[Any, Any] | str | Sequence[str] | None = None,
    time_format: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> ArrivalsResult:
    """Find the rate of arrival in each hour of the day or week, from the times of arrivals.

    For dates, time 0 of the model is midnight, and in a weekly period that which begins Monday.
    The parts of the first and last period that the record does not cover are left out, and so are
    whole days on which arrivals were to be expected and none came.

    Parameters
    ----------
    times : array_like, DataFrame, mapping, path or file
        One time for each arrival, in any order, in the forms that `analyze` takes. They may be
        dates with times, times of day, Unix times, Excel's serial dates, or numbers on a model's
        clock. A date in a column of its own is joined to the time.
    every : float, str or timedelta
        The length of a time slice, within which the rate is constant: a number in the model's unit
        of time, or a length such as ``"hour"`` or ``"15 min"``.
    period : float, str or timedelta
        The length of the cycle after which the rates repeat, such as 1440, ``"day"`` or ``"week"``.
    unit : {"seconds", "minutes", "hours", "days"}, optional
        The model's unit of time, which the rates are per. For dates it is by default the one that
        makes `period` a day or a week, so hours for 24, and minutes if `period` is a word. Plain
        numbers are taken to be in this unit already.
    timezone : str, optional
        Where the arrivals happened, such as ``"Europe/Berlin"``. Unix times and times with an
        offset are converted to that clock. By default times count as they are written.
    confidence : float, default 0.95
        The confidence level of each interval.
    column, where
        Which times to use, as in `analyze`.
    by : str or int, optional
        The column that tells separate records apart, such as days or replications that each have
        their own clock. The rates are then those of one record.
    time_format : str, optional
        What times with two readings mean: ``"day-first"``, ``"month-first"``, ``"year-first"``,
        ``"h:m"``, ``"m:s"``, ``"excel"``, ``"unix"`` or ``"numbers"``. An error asks for it where
        it is needed.
    missing, sheet, header, skip_rows, skip_footer, separator, decimal, encoding
        How to read a file, as in `analyze`.

    Returns
    -------
    ArrivalsResult
        Its `rates` and `period` are what `env.stream(name).arrivals` and `VaryingArrivals` take.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, a time cannot be read or has two readings, or the times are
        coarser than `every`.
    OSError
        If the file cannot be opened.

    Warns
    -----
    StatisticalWarning
        If the counts do not look Poisson, days were left out, the arrivals or the periods are too
        few, or the hours are those of UTC.

    Examples
    --------
    Thirty days, with 1 arrival a minute from 08:00 to 16:00:

    >>> import numpy as np
    >>> import desim
    >>> rng = np.random.default_rng(1)
    >>> times = 1440 * rng.integers(30, size=14400) + rng.uniform(480, 960, size=14400)
    >>> result = desim.fit_arrivals(times, every=480, period=1440)
    >>> result.rates
    {0: 0.0, 480: 1.0, 960: 0.0}
    >>> arrivals = desim.VaryingArrivals(result.rates, period=result.period)
    """
    call = inputs.quoted(fit_arrivals, locals())
    unit, confidence = inputs.checked_unit(unit), _checks.confidence(confidence)
    source = inputs.checked_source(
        times,
        TIME_FORMATS,
        column=column,
        by=by,
        where=where,
        time_format=time_format,
        timezone=timezone,
        missing=missing,
        sheet=sheet,
        header=header,
        skip_rows=skip_rows,
        skip_footer=skip_footer,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    notes = Notes()
    sample, kind = read_timestamps(source, notes)
    if timezone is not None and kind != "dates":
        raise ValueError(f"timezone is {timezone!r}, but the times have no dates. Leave it out.")
    cycle = Cycle.checked(every, period, unit, kind)
    runs = inputs.runs_of(sample)
    everyone = np.concatenate(runs)
    origin = _origin(everyone, cycle)
    width = cycle.every * cycle.scale
    records = [(run - origin) / width for run in runs]
    _check_times(runs, records, cycle)
    if kind != "numbers":
        notes.warnings += _lacks_afternoons(everyone)
    counts = rates.count(records, cycle.slices, cycle.day)
    if source.timezone is not None and width <= 3600:
        middles = origin + width * (counts.starts[:, None] + np.arange(cycle.slices) + 0.5)
        changed = are_clock_changes(middles.ravel(), source.timezone).reshape(middles.shape)
        counts = replace(counts, observed=counts.observed & ~changed)
    record = Record(counts, cycle, origin, everyone.min(), everyone.max(), len(runs))
    named = "" if sample.name == "value" else f" ({sample.name})"
    title = f"Arrivals{named}{inputs.title_of(times)}"
    return ArrivalsResult(title, record, confidence, notes, call)


def _origin(times: Floats, cycle: Cycle) -> float:
    """Time 0: for dates, the midnight before the first, or that which begins its Monday."""
    if cycle.kind != "dates":
        return 0.0
    first = times.min()
    return float(first // DAY - (moment(first).weekday() if cycle.is_weekly else 0)) * DAY


def _lacks_afternoons(times: Floats) -> Iterator[str]:
    hours = set(np.unique(times % DAY // 3600))
    if {1, 12} <= hours <= set(range(1, 13)):
        yield (
            "The hours run from 1 to 12, as on a 12-hour clock with no AM or PM. If so, the "
            "afternoon's arrivals were counted at night. Write 13:30 or 1:30 PM."
        )


def _check_times(runs: Sequence[Floats], records: Sequence[Floats], cycle: Cycle) -> None:
    """`records` are the runs' times, measured in slices."""
    distinct = np.unique(np.concatenate(records))
    if len(distinct) < 2:
        raise ValueError("times holds only one time. Give one for each arrival.")
    if sum(np.ptp(each) + cycle.slices for each in records) > MOST_CELLS:
        first, last = min(map(np.min, runs)), max(map(np.max, runs))
        shown = (lambda x: str(moment(x))) if cycle.kind == "dates" else number
        raise ValueError(
            f"The times run from {shown(first)} to {shown(last)}, which is more than "
            f"{MOST_CELLS:,} slices. Correct a stray time, or give a longer every (--every)."
        )
    step = rounding_step(distinct)
    if step > 1.001 and sum(map(len, records)) > max(len(distinct), 10):
        raise ValueError(
            f"The times come only in steps of {number(step * cycle.every)} "
            f"{cycle.unit or 'units'}, as dates with no time of day do, so they cannot fill slices "
            f"of {number(cycle.every)}. Write times of day as in 08:30, choose another column, "
            "or give a longer every (--every)."
        )
    if cycle.kind == "clock" and cycle.period * cycle.scale > DAY >= max(map(np.max, runs)):
        raise ValueError(
            "The times have no dates, so they cannot fill a period of more than a day. Write each "
            f"with its date, or give {option('period', 'day')}."
        )
    # Times that start again each day would pile up in one, at many times the true rate.
    for each in records if cycle.kind != "dates" else ():
        is_short = np.ptp(each) < cycle.slices or cycle.kind == "clock"
        if is_short and (np.maximum.accumulate(each) - each).max() > np.ptp(each) / 2:
            raise ValueError(
                "The times have no dates and go back, so the number of days that they cover is "
                "unknown. Write them as in 2024-01-31 08:30, or name the column that tells the "
                f"days apart, as in {option('by', 'day')}. If they are all of one period, sort "
                "them. If they are gaps between arrivals, add them up, or use desim.fit."
            )
