"""However the same arrivals are saved, they give the same rates or a refusal."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.tables.stamps import read_date, read_stamp

# Two weeks from a Monday. The clocks of Berlin go forward on the last day.
MINUTES = np.sort(np.random.default_rng(0).integers(14 * 1440, size=300))
MINUTES = MINUTES[MINUTES % 1440 >= 360]
TIMES = pd.Series(pd.Timestamp("2024-03-18") + pd.to_timedelta(MINUTES, unit="min"))
COUNTS = np.bincount(MINUTES % (7 * 1440) // 360, minlength=28).tolist()
BERLIN = TIMES.dt.tz_localize("Europe/Berlin")
UNIX = (BERLIN - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
SERIAL = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


def counts(times, **options):
    result = desim.fit_arrivals(times, every="6h", period="week", **options)
    return result.to_frame()["arrivals"].tolist()


def saved(columns, encoding="utf-8", **options):
    return io.BytesIO(pd.DataFrame(columns).to_csv(index=False, **options).encode(encoding))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y, %H:%M",
        "%d-%b-%y %H:%M",
        "%A, %B %d, %Y at %I:%M %p",
        "%Y%m%d%H%M%S",
        "%Y년 %m월 %d일 %H:%M",
        "%Y/%m/%d %H:%M CET",
    ],
)
@pytest.mark.parametrize(
    ("others", "options"),
    [
        ({}, {}),
        ({"desk": "Süd"}, {"sep": ";"}),
        ({"took": 2.5}, {}),
        ({"desk": "Süd", "took": 2.5}, {"sep": "\t", "encoding": "utf-16"}),
    ],
)
def test_spellings_and_separators(form, others, options):
    assert counts(saved({"arrived": TIMES.dt.strftime(form), **others}, **options)) == COUNTS


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (TIMES[::-1], {}),
        (TIMES.to_numpy(), {}),
        (list(TIMES), {}),
        (pd.Series(2.5, TIMES), {}),
        ({"date": TIMES.dt.date, "time": TIMES.dt.time}, {}),
        (BERLIN, {}),
        (BERLIN.dt.tz_convert("Asia/Tokyo"), {"timezone": "Europe/Berlin"}),
        (UNIX, {"timezone": "Europe/Berlin"}),
        (1000 * UNIX, {"timezone": "Europe/Berlin"}),
        (SERIAL.round(5), {"time_format": "excel"}),
    ],
)
def test_objects(times, options):
    assert counts(times, **options) == COUNTS


@pytest.mark.parametrize(
    "columns", [{"arrived": TIMES}, {"date": TIMES.dt.date, "time": TIMES.dt.time, "took": 2.5}]
)
def test_workbooks(columns, tmp_path):
    pd.DataFrame(columns).to_excel(file := tmp_path / "visits.xlsx", index=False)
    assert counts(file) == COUNTS


def test_a_sheet_of_times_is_not_passed_over_for_one_of_numbers(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "visits.xlsx") as book:
        pd.DataFrame({"arrived": TIMES}).to_excel(book, sheet_name="log", index=False)
        pd.DataFrame({"visits": COUNTS}).to_excel(book, sheet_name="summary", index=False)
    with pytest.raises(ValueError, match="several sheets"):
        counts(file)
    assert counts(file, column="arrived") == counts(file, sheet="log") == COUNTS


def test_a_column_of_dates_is_no_setting():
    even = pd.Series(pd.date_range("2024-01-01", periods=400, freq="45min"))[:384]
    file = saved({"visited": even.dt.date, "at": even.dt.time, "took": 2.5})
    found = desim.fit_arrivals(file, every="6h", period="day").warnings
    assert not any("different values" in each for each in found)


@pytest.mark.parametrize("form", ["%d/%m/%Y\t%I:%M\t%p", "%Y-%m-%d %p %I:%M"])
def test_a_date_a_time_and_its_half_of_the_day_are_joined(form):
    assert counts(io.StringIO("\n".join(TIMES.dt.strftime(form)))) == COUNTS


def test_dates_with_two_readings_need_their_order():
    early = TIMES[MINUTES < 10 * 1440] - pd.Timedelta(days=14 + 3)
    written = early.dt.strftime("%m/%d/%Y %H:%M")
    with pytest.raises(ValueError, match=r"day-first.*2024-01-03.*month-first.*2024-03-01"):
        counts(written)
    assert counts(written, time_format="month-first") == counts(early)


def test_an_hour_that_the_clocks_skip_is_not_observed():
    hours = pd.date_range("2024-03-29", "2024-04-02", freq="5min", tz="Europe/Berlin")[:-1]
    found = desim.fit_arrivals(hours, every=1, period=24, timezone="Europe/Berlin")
    assert set(found.rates.values()) == {12}


def with_cell(form, cell):
    return [*TIMES.dt.strftime(form), cell]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (SERIAL, "time_format='excel'"),
        ({"in": TIMES, "out": TIMES}, "column='in'"),
        (with_cell("%d/%m/%Y %H:%M", "03/31/2024 09:00"), "not a day-first date"),
        (with_cell("%Y-%m-%d %H:%M", "09:00"), "only one has a date"),
        (with_cell("%Y-%m-%d %H:%M", "2024-03-31 09:00Z"), "time zones differ"),
        (with_cell("%Y-%m-%d %H:%M EST", "2024-03-31 09:00 PST"), "time zones differ"),
        (with_cell("%Y-%m-%d %H:%M+01:00", "2024-03-31 09:00-05:00"), "different time zones"),
        (with_cell("%Y-%m-%d %H:%M", "2024-03-31 25:00"), "is not a time"),
        ({"at": TIMES.dt.strftime("%d/%m %H:%M"), "ticket": TIMES.index}, "is not a time"),
        (saved({"arrived": TIMES.dt.strftime("%d/%m_%Hh%M")}), "2024-01-31 08:30"),
    ],
)
def test_refusals(times, words):
    with pytest.raises(ValueError, match=words):
        counts(times)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(
    st.datetimes(pd.Timestamp("1970"), pd.Timestamp("2068")),
    st.sampled_from(
        [
            ("%Y-%m-%d", "year-first"),
            ("%d.%m.%y", "day-first"),
            ("%m/%d/%Y", "month-first"),
            ("%a %d %b %Y", "day-first"),
        ]
    ),
    st.sampled_from(["%H:%M:%S", "%I:%M:%S %p", "%I:%M:%S%p"]),
)
def test_what_strftime_writes_is_read_back(moment, date, clock):
    stamp = read_stamp(moment.strftime(f"{date[0]} {clock}"))
    assert read_date(stamp.date, date[1]) == moment.date()
    assert stamp.seconds == 3600 * moment.hour + 60 * moment.minute + moment.second
