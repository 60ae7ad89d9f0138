"""A column of durations or of timestamps as seconds, with no guess where it has two readings."""

import datetime
import re
import zoneinfo
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from desim import _checks
from desim._estimate import Floats
from desim.tables import columns, frames, spelling
from desim.tables.loading import sample_of
from desim.tables.mixing import GROUPING_NAMES
from desim.tables.selection import Request, Sample
from desim.tables.stamps import DAY, ORDERS, Stamp, read_date, read_stamp
from desim.tables.table import Cells, Notes, Reading, Table, counted, folded, option, shown
from desim.tables.timed_files import open_timed

# Dates are seconds on the local clock since 1970. A clock has no date, and numbers have no unit.
Kind = Literal["dates", "clock", "numbers"]

# Unreadable times still make a column of times, or another column would be taken in its place.
Shape = Literal["date", "clock", "both", "unreadable"] | None

CLOCK_FORMATS = ("h:m", "m:s")
TIME_FORMATS = (*ORDERS, *CLOCK_FORMATS, "excel", "unix", "numbers")
EPOCH = datetime.datetime(1970, 1, 1)
_EXCEL_AT_EPOCH = 25569
# Programs put a time that has no date on a day before 1901.
_BEFORE_DATES = -69 * 365 * DAY


@dataclass(frozen=True)
class Source:
    """The data, and how to read them."""

    data: Any
    request: Request
    reading: Reading
    time_format: str | None = None
    timezone: str | None = None


def read_durations(source: Source, notes: Notes) -> tuple[Sample, Kind]:
    """Numbers as `analyze` reads them, or durations such as 0:12:30 in seconds."""
    table = _opened(source, notes)
    if not isinstance(table, Table) or table.records or source.request.by_column:
        return sample_of(table, source.request, source.reading, notes), "numbers"
    if source.request.column is not None:
        column = columns.find_column(table, source.request.column, "column")
    else:
        clocks = [each for each in range(len(table.names)) if _shape(table, each) == "clock"]
        column = columns.only_column(_with(table, clocks, np.full(2, 0.5)), _taken(table, source))
    if (shape := _shape(table, column)) in (None, "unreadable"):
        return _select(table, column, None, source, notes), "numbers"
    if shape != "clock":
        raise ValueError(
            f"{table.origin}: column {table.title(column)} holds dates, not durations. For rates "
            "of arrival, use desim.fit_arrivals (--arrivals). For durations, subtract each start "
            "from its end."
        )
    seconds = _seconds(table, [column], source, notes, are_durations=True)
    return _select(table, column, seconds, source, notes), "clock"


def read_timestamps(source: Source, notes: Notes) -> tuple[Sample, Kind]:
    """The moments at which things happened, with a run for each value of `by`."""
    table = _opened(replace(source, data=_with_index(source.data)), notes)
    if not isinstance(table, Table) or table.records:
        return _from_numbers(sample_of(table, source.request, source.reading, notes), source, notes)
    shapes = {each: _shape(table, each) for each in range(len(table.names))}
    column = _time_column(table, shapes, source)
    if shapes[column] is None:
        return _from_numbers(_select(table, column, None, source, notes), source, notes)
    parts = _parts(table, column, shapes, notes)
    seconds = _seconds(table, parts, source, notes)
    if table.settings is None:
        # A column of dates or shifts goes with the times, and would pass for a setting.
        table = replace(table, settings=columns.named_like(tuple(table.names), GROUPING_NAMES))
    if np.nanmax(seconds, initial=-np.inf) < _BEFORE_DATES:
        return _select(table, column, seconds % DAY, source, notes), "clock"
    kind: Kind = "clock" if shapes[parts[0]] == "clock" else "dates"
    return _select(table, column, seconds, source, notes), kind


def moment(seconds: float) -> datetime.datetime:
    return EPOCH + datetime.timedelta(seconds=float(seconds))


def checked_timezone(name: Any) -> str | None:
    try:
        return name if name is None else zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(
            f"Unknown timezone {name!r}. Give a name such as 'Europe/Berlin', 'America/New_York' "
            "or 'UTC'."
        ) from None


def are_clock_changes(seconds: Floats, timezone: str) -> Any:
    """Whether daylight saving skips or repeats each of these local times."""
    import pandas

    local = pandas.to_datetime(np.rint(seconds), unit="s")
    return local.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT").isna()


def _with_index(data: Any) -> Any:
    """Make a column of a pandas index of dates, which would be dropped if it had no name."""
    if not hasattr(data, "iloc") or data.index.dtype.kind != "M":
        return data
    if data.ndim == 1:
        return data if data.dtype.kind == "M" else _with_index(data.to_frame())
    return data.rename_axis(data.index.name or "index")


def _opened(source: Source, notes: Notes) -> Any:
    """A table, or else arrays of plain numbers."""
    opened = open_timed(source.data, source.request, source.reading, notes)
    if isinstance(opened, Table) or np.ndim(first := next(iter(opened), 0)):
        return opened
    is_time = isinstance(first, np.timedelta64) or read_stamp(first)
    if is_time or source.reading.missing or first is None or isinstance(first, str):
        return frames.table_from_array(np.asarray(opened), "the array")
    return opened


def _shape(table: Table, column: int) -> Shape:
    """What most of a column's cells hold, if they are times."""
    cells = table.cells(column)
    if cells.dtype.kind == "m":
        return "clock"
    some = cells[:: len(cells) // 200 + 1]
    filled = [each for each in some if each == each and spelling.kind(each) in ("number", "text")]
    stamps = list(filter(None, map(read_stamp, filled)))
    if 2 * len(stamps) <= len(filled):
        has_clock = sum(bool(re.search(r"\d[:h][0-5]\d", str(each))) for each in filled)
        return "unreadable" if 2 * has_clock > len(filled) else None
    if 2 * sum(not each.date for each in stamps) > len(stamps):
        return "clock"
    return "both" if any(each.seconds for each in stamps) else "date"


def _taken(table: Table, source: Source) -> set[int]:
    named = [source.request.by, *source.request.where]
    return {columns.find_column(table, each, "column") for each in named if each is not None}


def _with(table: Table, replaced: Iterable[int], cells: Cells) -> Table:
    return replace(table, cells=lambda each: cells if each in replaced else table.cells(each))


def _select(
    table: Table, column: int, seconds: Floats | None, source: Source, notes: Notes
) -> Sample:
    if seconds is not None:
        table = replace(_with(table, [column], seconds), typed=False)
    return sample_of(replace(table, default=column), source.request, source.reading, notes)


def _time_column(table: Table, shapes: dict[int, Shape], source: Source) -> int:
    if source.request.column is not None:
        return columns.find_column(table, source.request.column, "column")
    taken = _taken(table, source)
    timed = [each for each, shape in shapes.items() if shape and each not in taken]
    timed = [each for each in timed if shapes[each] != "date"] or timed
    if len(timed) > 1:
        raise ValueError(
            f"{table.origin} has several columns of times: {', '.join(map(table.title, timed))}. "
            f"Choose one, as in {option('column', table.names[timed[0]] or timed[0] + 1)}."
        )
    return timed[0] if timed else columns.only_column(table, taken)


def _parts(table: Table, column: int, shapes: dict[int, Shape], notes: Notes) -> list[int]:
    """The columns that make up a timestamp, if its date, time and AM or PM stand apart."""
    parts = [column]
    wanted = {"clock": "date", "date": "clock"}.get(shapes[column] or "", "")
    if len(others := [each for each, shape in shapes.items() if shape == wanted]) == 1:
        parts = sorted([column, *others], key=lambda each: shapes[each] == "clock")
    for beside in (parts[-1] + 1, parts[-1] - 1):
        if beside in shapes and {"am", "pm"} & set(map(folded, table.cells(beside)[:20])):
            parts.append(beside)
            break
    if len(parts) > 1:
        notes.remarks.append(f"Joined the columns {' and '.join(map(table.title, parts))}.")
    return parts


def _seconds(
    table: Table, parts: Sequence[int], source: Source, notes: Notes, *, are_durations: bool = False
) -> Floats:
    """Each row's time, or NaN if it is missing."""
    first = table.cells(parts[0])
    if len(parts) == 1 and first.dtype.kind in "mM":
        _note_as_written(source, notes)
        since = first - np.datetime64(0, "s") if first.dtype.kind == "M" else first
        return since / np.timedelta64(1, "s")
    cells = first if len(parts) == 1 else _joined([table.cells(each) for each in parts])
    absent = spelling.MISSING | source.reading.missing
    rows, stamps = [], []
    for row, cell in enumerate(cells):
        if cell is None or cell != cell or spelling.plain(str(cell)).casefold() in absent:
            continue
        if (stamp := read_stamp(cell)) is None:
            raise ValueError(
                f"{table.locate(row, parts[0])}: {shown(cell)} is not a time such as 08:30:00 or "
                f"2024-01-31 08:30:00. Correct the cell or, to leave such cells out, give "
                f"{option('missing', str(cell).strip()[:60])}."
            )
        rows.append(row)
        stamps.append(stamp)
    column = _Column(table, parts[0], cells, rows, stamps)
    column.check_alike([not each.date for each in stamps], "only one has a date")
    zones = [each.zone if each.offset is None else True for each in stamps]
    column.check_alike(zones, "their time zones differ")
    found = np.array([each.seconds for each in stamps])
    if stamps and stamps[0].date:
        found += column.midnights(source.time_format, notes)
        if stamps[0].offset is not None:
            found = _local(found, np.array([each.offset for each in stamps]), source, notes)
        else:
            _note_as_written(source, notes)
    elif stamps:
        found /= column.clock_scale(found, source.time_format, are_durations)
    seconds = np.full(len(cells), np.nan)
    seconds[rows] = found
    return seconds


def _joined(parts: Sequence[Cells]) -> Cells:
    """A date cell's own midnight is dropped. A row with a date and no time is missing."""
    texts = []
    for date, *rest in zip(*parts, strict=True):
        stamp = read_stamp(date)
        words = "/".join(stamp.date) if stamp and stamp.date else date
        is_missing = spelling.kind(rest[0]) in ("blank", "missing") or rest[0] != rest[0]
        rest = [each.item() if isinstance(each, np.timedelta64) else each for each in rest]
        texts.append(None if is_missing else " ".join(map(str, [words, *rest])))
    return np.array(texts, dtype=object)


@dataclass(frozen=True)
class _Column:
    """The cells that are not missing: their `rows` and their `stamps`."""

    table: Table
    column: int
    cells: Cells
    rows: Sequence[int]
    stamps: Sequence[Stamp]

    def _quote(self, at: int) -> str:
        row = self.rows[at]
        return f"{self.table.locate(row, self.column)}: {shown(self.cells[row])}"

    def check_alike(self, traits: Sequence[object], reason: str) -> None:
        if len(set(traits)) > 1:
            other = [each == traits[0] for each in traits].index(False)
            raise ValueError(
                f"{self._quote(other)} is unlike {shown(self.cells[self.rows[0]])}, since "
                f"{reason}. Write all alike."
            )

    def clock_scale(self, seconds: Floats, time_format: str | None, are_durations: bool) -> int:
        """60 if 12:30 means minutes and seconds, which a spreadsheet saves as 12:30:00."""
        is_short = [each.parts == 2 for each in self.stamps]
        if (seconds % 60).any():
            if time_format == "m:s" or are_durations:
                self.check_alike(is_short, "only one has three parts")
            return 1
        if time_format in CLOCK_FORMATS:
            return 60 if time_format == "m:s" else 1
        if are_durations:
            is_unclear = any(is_short) or bool(np.median(seconds) >= 3600)
        else:
            is_unclear = any(is_short) and seconds.max() > DAY
        if is_unclear:
            raise ValueError(
                f"{self._quote(0)} may stand for hours and minutes, or for minutes and seconds. "
                f"Give {option('time_format', 'h:m')} or {option('time_format', 'm:s')}."
            )
        return 1

    def midnights(self, time_format: str | None, notes: Notes) -> Floats:
        """Those that begin the dates, in the one order of day, month and year that suits all."""
        written = [each.date for each in self.stamps]
        distinct = list(dict.fromkeys(written))
        is_iso = all(len(words[0]) == 4 and words[0].isdecimal() for words in distinct)
        orders = [time_format] if time_format in ORDERS and not is_iso else list(ORDERS)
        tried = {order: [read_date(words, order) for words in distinct] for order in orders}
        readings = {order: list(filter(None, each)) for order, each in tried.items() if all(each)}
        if not readings:
            order = max(tried, key=lambda each: tried[each].index(None))
            raise ValueError(
                f"{self._quote(written.index(distinct[tried[order].index(None)]))} is not a "
                f"{order} date{'' if len(orders) == 1 else ', as those above it are'}. Write all "
                "dates alike. If a spreadsheet converted only some, it swapped their day and month."
            )
        years = {order: len({each.year for each in dates}) for order, dates in readings.items()}
        # 13/01/24 and 14/01/24 are hardly one day of 2013 and one of 2014.
        readings = {each: readings[each] for each in years if years[each] == min(years.values())}
        if len(set(map(tuple, readings.values()))) > 1:
            choices = [
                f"{option('time_format', order)} if they run from {min(dates)} to {max(dates)}"
                for order, dates in readings.items()
            ]
            raise ValueError(
                f"{self._quote(0)} and the other dates can be read in more than one way. Give "
                f"{', or '.join(choices)}."
            )
        order, dates = readings.popitem()
        if order != "year-first":
            notes.remarks.append(f"The dates were read as {order}.")
        bare = [each.parts == 0 for each in self.stamps]
        if 0 < sum(bare) < len(bare):
            notes.warnings.append(
                f"{self._quote(bare.index(True))} has no time of day, and was counted at midnight "
                f"({counted(sum(bare), 'such cell')}). If the time is unknown, empty the cell."
            )
        days = dict(zip(distinct, ((each - EPOCH.date()).days for each in dates), strict=True))
        return np.array([days[words] for words in written], dtype=float) * DAY


def _note_as_written(source: Source, notes: Notes) -> None:
    if source.timezone is not None:
        notes.remarks.append(
            f"The times have no offset, so they were taken to be on the clock of {source.timezone} "
            "already. If they are in UTC, write Z after each."
        )


def _local(written: Floats, offsets: Floats, source: Source, notes: Notes) -> Floats:
    """People keep to the local clock, so that is the one by which rates repeat."""
    if source.timezone is not None:
        import pandas

        universal = pandas.to_datetime(np.floor(written - offsets), unit="s", utc=True)
        local = universal.tz_convert(source.timezone).tz_localize(None)
        return (local - EPOCH).total_seconds().to_numpy() + written % 1
    example = option("timezone", "Europe/Berlin")
    # Daylight saving moves the clocks by an hour, twice a year.
    changes = np.count_nonzero(np.diff(offsets[np.argsort(written - offsets)]))
    if np.ptp(offsets) > 3600 or changes > 2 + np.ptp(written) / (90 * DAY):
        raise ValueError(
            f"The times are written in different time zones. Name the one in which the arrivals "
            f"happened, as in {example}."
        )
    if not offsets.any():
        notes.warnings.append(
            "The times are in UTC, so the hours of the table are too. Elsewhere, the peaks are "
            f"then at the wrong hours. Name the place, as in {example}, or give timezone='UTC'."
        )
    return written


def _is_bare_clock(values: Floats) -> bool:
    """Whether numbers look like 0830 and 1745, and are too many to do so by chance."""
    distinct = np.unique(values.round(6))
    is_clock = (distinct % 1 == 0) & (distinct % 100 < 60) & (distinct <= 2400)
    return bool(is_clock.all() and len(distinct) >= 20 and np.ptp(distinct) > 100)


def _from_numbers(sample: Sample, source: Source, notes: Notes) -> tuple[Sample, Kind]:
    """Numbers are times on a model's clock, unless they are Unix times or Excel's dates."""
    values = np.concatenate([run.values for run in sample.runs])
    least, most, form = values.min(), values.max(), source.time_format
    # Unix times of the years 2001 to 2096, in seconds and down to nanoseconds.
    scales = [each for each in (1, 1e3, 1e6, 1e9) if 1e9 * each <= least and most < 4e9 * each]
    if form == "unix" or (scales and form not in ("numbers", "excel")):
        notes.remarks.append("The numbers were read as Unix times, which count from 1970 in UTC.")
        values = values / (scales[0] if scales else 1)
        _checks.number("A Unix time", float(np.abs(values).max()), at_most=9e9)
        values = _local(values, np.zeros(len(values)), source, notes)
    elif form == "excel":
        _checks.number("An Excel date", float(np.abs(values).max()), at_most=1e5)
        values = np.rint((values - _EXCEL_AT_EPOCH) * DAY)
        _note_as_written(source, notes)
    elif form != "numbers" and least >= 32874 and most < 55000:
        raise ValueError(
            f"The times, such as {least:.10g}, may be Excel's dates, from "
            f"{moment((least - _EXCEL_AT_EPOCH) * DAY):%Y-%m-%d} on. Give "
            f"{option('time_format', 'excel')} if so, or else {option('time_format', 'numbers')}."
        )
    elif form != "numbers" and (_is_bare_clock(values) or _is_bare_clock(100 * values)):
        raise ValueError(
            f"The times, such as {most:g}, may be hours and minutes with no colon, since the last "
            f"two digits never reach 60. Write them as in 08:30 if so, or else give "
            f"{option('time_format', 'numbers')}."
        )
    elif form not in (None, "numbers"):
        raise ValueError(f"time_format is {form!r}, but the times are plain numbers. Leave it out.")
    else:
        return sample, "numbers"
    parts = np.split(values, np.cumsum([len(run.values) for run in sample.runs])[:-1])
    runs = [replace(run, values=part) for run, part in zip(sample.runs, parts, strict=True)]
    if values.max() < _BEFORE_DATES:
        return replace(sample, runs=[replace(x, values=x.values % DAY) for x in runs]), "clock"
    return replace(sample, runs=runs), "dates"
