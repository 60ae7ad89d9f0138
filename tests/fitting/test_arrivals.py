"""`fit_arrivals` on records whose rates are known."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim.cli.app import main

HOURLY = {"every": 1, "period": 24}
SHAPE = np.array([0] * 8 + [30, 60, 90, 45] + [0] * 12)
MONDAY = pd.Timestamp("2024-01-01")


def hours_of(counts):
    """So many arrivals in each hour, at random within it."""
    counts = np.ravel(counts)
    offsets = np.random.default_rng(0).random(counts.sum())
    return np.sort(np.repeat(np.arange(len(counts)), counts) + offsets)


def poisson(days, factors=1.0):
    return np.random.default_rng(1).poisson(np.outer(np.ones(days) * factors, SHAPE))


def dated(hours):
    return MONDAY + pd.to_timedelta(np.floor(hours * 3600), unit="s")


def rates(result):
    return np.array(list(result.rates.values()))


def test_rates_and_intervals_are_those_of_the_counts():
    counts = poisson(10)
    result = desim.fit_arrivals(hours_of(counts), **HOURLY)
    assert not result.warnings
    assert rates(result) == pytest.approx(counts.mean(axis=0))
    total, row = counts[:, 9].sum(), result.to_frame().loc["9"]
    assert (row.start, row.arrivals, row.n) == (9, total, 10)
    assert stats.poisson.sf(total - 1, 10 * row.low) == pytest.approx(0.025)
    assert stats.poisson.cdf(total, 10 * row.high) == pytest.approx(0.025)
    busy = counts[:, 8:12]
    assert result.dispersion == pytest.approx(np.mean(busy.var(axis=0, ddof=1) / busy.mean(axis=0)))


def test_the_pasted_code_and_a_network_have_these_rates():
    result, days = desim.fit_arrivals(dated(hours_of(poisson(10))), every=60, period=1440), 20
    assert result.code in "\n".join(map(str.rstrip, str(result).splitlines()))
    env, seen = desim.Environment(seed=1), []
    exec(result.code, names := {"env": env})

    def arrive():
        while True:
            yield env.timeout(names["gap"]())
            seen.append(int(env.now % 1440 // 60))

    env.process(arrive())
    env.run(days * 1440)
    expected = rates(result) * 60 * days
    assert (np.abs(np.bincount(seen, minlength=24) - expected) <= 4 * np.sqrt(expected)).all()

    arrivals = desim.VaryingArrivals(result.rates, period=result.period)
    network = desim.Network({"desk": desim.Station(0.1)}, arrivals=arrivals)
    busy = desim.replicate(
        network, until=1440, outputs="desk.utilization", engine="simpy", replications=days, seed=1
    )
    assert busy["desk.utilization"].value * 14400 * days == pytest.approx(
        expected.sum(), abs=4 * expected.sum() ** 0.5
    )


@pytest.mark.parametrize(
    ("options", "unit", "period", "per_hour"),
    [
        ({"every": 1, "period": 24}, "hours", 24, 1),
        ({"every": 3600, "period": 86400}, "seconds", 86400, 3600),
        ({"every": "hour", "period": "day"}, "minutes", 1440, 60),
        ({"every": datetime.timedelta(hours=1), "period": "day", "unit": "h"}, "hours", 24, 1),
    ],
)
def test_the_unit_of_time(options, unit, period, per_hour):
    result = desim.fit_arrivals(dated(hours_of([SHAPE] * 3)), **options)
    assert (result.unit, result.period) == (unit, period)
    assert result.rates[9 * per_hour] == pytest.approx(60 / per_hour, rel=1e-3)


@pytest.mark.parametrize(("start", "stop"), [(9.5, 10.5), (8.6, 11.6), (10, 9)])
def test_part_of_a_first_or_last_day_lowers_no_rate(start, stop):
    hours = hours_of([SHAPE] * 4)
    result = desim.fit_arrivals(hours[(hours > start) & (hours < 72 + stop)], **HOURLY)
    assert rates(result) == pytest.approx(SHAPE)


def test_a_gap_in_the_record_is_left_out_and_named():
    hours = hours_of([SHAPE] * 8)
    result = desim.fit_arrivals(dated(hours[(hours < 48 + 9.5) | (hours > 96 + 10.5)]), **HOURLY)
    assert rates(result) == pytest.approx(SHAPE)
    assert "Thu 2024-01-04" in result.warnings[0]


def test_a_week_starts_on_monday_and_keeps_its_closed_days():
    is_open = np.arange(23) % 7 < 5
    hours = hours_of(poisson(23, is_open))
    result = desim.fit_arrivals(dated(hours[hours > 48]), every="day", period="week", unit="days")
    assert not result.warnings
    assert [each.n for each in result.values()] == [3] * 7
    assert rates(result) == pytest.approx(is_open[:7] * 225, abs=4 * (225 / 3) ** 0.5)
    assert result["Sat 00:00"].value == 0


def test_a_quiet_day_of_rare_arrivals_counts():
    result = desim.fit_arrivals(hours_of([2, 0, 1, 0, 0, 3, 1, 1]), every=1, period=1)
    assert result.rates == {0: 1}


def test_by_gives_the_rates_of_one_record():
    hours = hours_of([SHAPE] * 3)
    frame = pd.DataFrame({"day": hours // 24, "time": hours % 24})
    assert rates(desim.fit_arrivals(frame, by="day", **HOURLY)) == pytest.approx(SHAPE)
    with pytest.raises(ValueError, match="by='day'"):
        desim.fit_arrivals(frame, column="time", **HOURLY)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (np.repeat(hours_of(poisson(10)), 3), "understate"),
        (hours_of(poisson(10, [1, 1.5] * 5)), "a day's total"),
        (hours_of([SHAPE] * 10), "overstate"),
        (hours_of(poisson(1)), "less than two whole periods"),
        (hours_of(poisson(5, 0.02)), "rests on about"),
        (dated(hours_of(poisson(5)) + 3).strftime("%Y-%m-%d %I:%M"), "12-hour clock"),
        (dated(hours_of(poisson(5))).tz_localize("UTC"), "in UTC"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_fault_in_the_record_is_named(times, words):
    unit = {"unit": "hours"} if "day" in words else {}
    assert any(words in each for each in desim.fit_arrivals(times, **HOURLY, **unit).warnings)


def test_intervals_widen_for_groups():
    counts = 3 * poisson(30)
    found = desim.fit_arrivals(hours_of(counts), **HOURLY)["10"]
    low, high = stats.ttest_1samp(counts[:, 10], 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.1 * (high - low))


WEEK = dated(hours_of([SHAPE] * 7))


@pytest.mark.parametrize(
    ("times", "options", "words"),
    [
        (WEEK, {"every": 7}, "must divide"),
        (WEEK, {"every": "fortnight"}, "fortnight"),
        (WEEK, {"period": 12}, "unit='minutes'"),
        (WEEK, {"timezone": "Berlin"}, "Europe/Berlin"),
        (WEEK.normalize(), {}, "no time of day"),
        (list(WEEK.time), {}, "go back"),
        (sorted(WEEK.time), {"period": 168}, "more than a day"),
        (WEEK.hour * 100 + WEEK.minute, {}, "no colon"),
        ([1.5, 30], {"period": "day"}, "plain numbers"),
        ([1.5, 30], {"time_format": "day-first"}, "plain numbers"),
        ([1.5, 30], {"timezone": "UTC"}, "no dates"),
        ([1.5, 1e8], {}, "stray"),
        ([1.5], {}, "only one time"),
    ],
)
def test_refusals(times, options, words):
    with pytest.raises(ValueError, match=words):
        desim.fit_arrivals(times, **HOURLY | options)


def test_the_command_gives_the_same(tmp_path, capsys):
    file, page = tmp_path / "visits.csv", tmp_path / "report.html"
    pd.DataFrame({"arrived": WEEK}).to_csv(file)
    assert main(["fit", str(file), "--arrivals", "--json", "--report", str(page)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["rates"]["540"], answer["period"], answer["unit"]) == (1, 1440, "minutes")
    assert "Rate of arrival" in page.read_text(encoding="utf-8")
    assert main(["fit", str(file), "--arrivals", "--counts"]) == 2


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sets(st.floats(0, 500), min_size=2), st.sampled_from([1, 6, 24]), st.integers(-3, 3))
def test_whole_periods_earlier_or_later_change_nothing(times, every, shift):
    times = np.unique(np.append(np.round(list(times), 2), [30.01, 30.02, 60.75]))
    first, second = (
        desim.fit_arrivals(times + 24 * each, every=every, period=24, time_format="numbers")
        for each in (0, shift)
    )
    assert first.rates == second.rates
    assert all(each.low <= each.value <= each.high for each in first.values())
    desim.VaryingArrivals(first.rates, period=first.period)
