"""Replications, levels and conditions, against values worked out by other means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import desim

LEVELS = "time,queue\n0,0\n2,3\n2,1\n5,2\n10,7\n"


def t_interval(values):
    return stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))


def test_simmers_arrivals_with_unfinished_patients(read):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "name": [f"patient{i}" for i in range(120)],
            "activity_time": np.where(rng.random(120) < 0.1, np.nan, rng.exponential(10, 120)),
            "resource": "nurse",
            "replication": rng.integers(1, 7, 120),
            "wait_time_unseen": np.nan,
        }
    )
    content = frame.to_csv(index=False, na_rep="NA")
    estimate = read(content, column="activity_time", by="replication")
    means = frame.groupby("replication").activity_time.mean()
    assert (estimate.low, estimate.high) == pytest.approx(t_interval(means))
    assert (estimate.n, estimate.details["missing"]) == (6, frame.activity_time.isna().sum())


def test_simmers_resources_with_replications_and_resources_interleaved(read):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(
        {
            "resource": rng.choice(["nurse", "doctor"], 200),
            "time": np.sort(rng.uniform(0, 80, 200)),
            "server": rng.integers(0, 6, 200),
            "queue_size": "Inf",
            "replication": rng.integers(1, 6, 200),
        }
    )
    options = {"column": "server", "time": "time", "by": "replication"}
    estimate = read(frame.to_csv(index=False), where="resource=Nurse", **options)
    means = [
        np.average(run.server[:-1], weights=np.diff(run.time))
        for _, run in frame[frame.resource == "nurse"].groupby("replication")
    ]
    assert (estimate.low, estimate.high) == pytest.approx(t_interval(means))
    with pytest.warns(desim.StatisticalWarning, match="'resource' has 2 different.*--where"):
        desim.analyze(frame, method="iid", **options)


@pytest.mark.parametrize(
    ("content", "options", "mean"),
    [
        (LEVELS, {}, 13 / 10),
        (LEVELS, {"until": 12}, 27 / 12),
        (LEVELS, {"until": 6}, 5 / 6),
        (LEVELS, {"warmup": 3}, 12 / 7),
        (LEVELS.replace("2,1", "2,NA"), {}, 10 / 7),
        ("time,queue\n08:00:00,1\n08:00:30,4\n08:02:00,0\n", {}, 390 / 120),
        ("time,queue\n2024-01-31 23:00,1\n2024-02-01 00:00,4\n2024-02-01 03:00,0\n", {}, 13 / 4),
    ],
)
def test_a_level_holds_until_the_next_row(read, content, options, mean):
    assert read(content, column="queue", time="time", **options).value == pytest.approx(mean)


def test_a_series_takes_its_times_from_its_index():
    index = pd.DatetimeIndex(["2024-01-01", "2024-01-02", "2024-01-05"], name="at")
    estimate = desim.analyze(pd.Series([1, 4, 0], index), time="at", method="iid")
    assert estimate.value == pytest.approx(13 / 4)


def test_labels_match_by_what_they_mean(read):
    content = "k,rep,x\nNurse,1,1\n nurse ,1.0,3\nNURSE,2,6\ndoctor,2,99\n"
    assert read(content, column="x", by="rep", where="K=nurse").value == 4
    assert read(content, column="x", where={"rep": 1}).value == 2
    assert read(content, column="x", where=["k=nurse", "k=doctor", "rep=2"]).value == 52.5


def test_seeds_too_long_for_a_float_stay_apart(read):
    content = "seed,x\n" + "".join(f"{2**63 + i // 2},{i}\n" for i in range(6))
    assert read(content, column="x", by="seed").n == 3


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,x\n0,1\n5,2\n3,1\n", {"time": "t"}, "line 4.*time goes back, from 5 to 3.*--by"),
        ("t,x\n0,1\n,2\n3,1\n", {"time": "t"}, "line 3.*time is missing"),
        ("t,x\n1,1\n1,2\n", {"time": "t"}, "no time passes"),
        ("t,x\n1/2/2024,1\n1/3/2024,2\n", {"time": "t"}, "a date or a time"),
        (LEVELS.replace("queue", "x"), {"time": "time", "warmup": 10}, "before the data end"),
        ("r,x\n1,1\n,2\n2,1\n", {"by": "r"}, "line 3.*replication is missing"),
        ("r,x\n1,1\n1,2\n", {"by": "r"}, "at least 2"),
        ("r,x\n1,1\n2,2\n", {"by": "x"}, "different column"),
        ("k,x\nnurse,1\nnurse,2\n", {"where": "k=nures"}, "Did you mean 'nurse'"),
        ("k,x\na,1\nb,2\n", {"where": ["k=a", "x=2"]}, "No row"),
        ("k,x\na,1\nb,2\n", {"where": "x>=1"}, "column=value"),
        ("k,x\na,1\nb,2\n", {"until": 4}, "give time"),
    ],
)
def test_rows_that_make_no_run_are_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, column="x", **options)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ({"replication": [1, 1, 2, 2], "x": [1, 2, 3, 5]}, {}, "2 replications.*--by replication"),
        ({"r": [1, 2, 3], "x": [1, None, 5]}, {"by": "r"}, "1 replication with nothing.*'2'"),
        ({"k": ["a", None, "a"], "x": [1, 2, 5]}, {"where": "k=a"}, "row 2.*blank"),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out 1 missing")
def test_rows_that_may_not_belong_together_are_doubted(frame, options, message):
    with pytest.warns(desim.StatisticalWarning, match=message):
        desim.analyze(pd.DataFrame(frame), column="x", method="iid", **options)
