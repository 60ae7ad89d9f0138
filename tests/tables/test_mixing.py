"""Rows that do not belong together: other settings, summaries, and replications side by side."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")


def grid(**factors):
    return pd.DataFrame(itertools.product(*factors.values()), columns=list(factors))


def advised(frame, **options):
    """The conditions that the warning of mixed settings gives, and the estimate."""
    found = desim.analyze(frame, column="y", method="iid", **options)
    notes = " ".join(note for note in found.notes if "read together" in note)
    return re.findall(r"--where ([^ )]+)", notes), found


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    levels=st.sampled_from([[0.2, 0.5], [1, 2, 3], ["fifo", "lifo"], [*range(10, 60, 10)]]),
    count=st.integers(4, 12),
    number=st.sampled_from(["rep", "seed", "iteration", None]),
    in_turn=st.booleans(),
)
def test_the_advice_on_a_sweep_picks_one_setting(levels, count, number, in_turn):
    factors = [("p", levels), (number or "unsaved", range(count))]
    frame = grid(**dict(factors[::-1] if in_turn else factors))
    frame["y"] = 20 * pd.factorize(frame.p)[0] + np.random.default_rng(1).normal(size=len(frame))
    frame = frame.drop(columns="unsaved", errors="ignore")
    where, _ = advised(frame)
    again, found = advised(frame, where=where)
    assert (again, found.n) == ([], count)
    assert found.value == pytest.approx(frame.y[frame.p == levels[0]].mean())


@pytest.mark.parametrize(
    ("frame", "options", "where"),
    [
        (grid(a=["x", "z"], b=[10, 20], seed=range(3)), {}, ["a=x", "b=10"]),
        (grid(load=[0.5, 0.9], rep=range(20))[15:], {}, ["load=0.5"]),
        (grid(load=np.arange(20) / 20, rep=range(3)), {}, ["load=0.0"]),
        (grid(load=[0.5, 0.9], rep=range(3), time=range(20)), {"by": "rep"}, ["load=0.5"]),
        (grid(rep=range(3), time=range(20)), {"by": "rep"}, []),
        (grid(rep=range(3), customer=range(20)), {"by": "rep"}, []),
        (grid(rep=range(10), load=[0.5]), {}, []),
    ],
)
def test_settings_show_in_the_layout_even_if_they_change_nothing(frame, options, where):
    frame = frame.assign(y=np.random.default_rng(2).normal(size=len(frame)))
    found = advised(frame, **options)[0]
    assert [each.removesuffix(".0") for each in found] == [x.removesuffix(".0") for x in where]


def test_mesas_parameters_are_told_from_its_outputs_steps_and_agents():
    frame = grid(iteration=range(3), width=[10], N=[10, 50], Step=range(4), AgentID=range(2))
    frame.insert(0, "RunId", np.arange(len(frame)) // 8)
    frame = frame.assign(extinct=frame.RunId > 3, y=np.arange(len(frame)))
    assert advised(frame)[0] == ["N=10"]
    where, found = advised(frame, where="N=10")
    assert (where, found.n, found.value) == ([], 3, 19.5)


@pytest.mark.parametrize("label", ["", "all", "Promedio", "Median", "mean (95% CI)"])
def test_a_closing_row_without_its_replication_is_left_out(read, label):
    found = read(f"rep,y\n1,3\n2,5\n3,4\n4,8\n{label},50\n", column="y")
    assert (found.n, found.value) == (4, 5)
    assert "Left out 1 row" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("rep,y\nAll,5\n1,3\n2,5\n3,4\n4,8\n", "line 2 is not numbered"),
        ("name,y\nRep 1,3\nRep 2,5\nRep 3,4\nSummary,4\n", "line 5 is not numbered"),
        ("[A].X,y\n1,3\n2,5\n2,7\n1.5,5\n", "5 is the mean"),
        ("t,y\n0,1\n1,5\n2,2\n0,8\n1,3\n2,4\n", "line 5.*starts again"),
    ],
)
def test_rows_that_may_be_no_data_are_doubted(read, content, message):
    assert re.search(message, " ".join(read(content, column="y").notes))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Rep 1,Rep 2,Rep 3\n1,2,9\n3,4,\n", {}),
        ("time,Rep 1,Rep 2,Rep 3,Mean\n0,1,2,9,4\n1,3,4,9,5.3\n", {}),
        ("step,A,B,C,max\n0,1,2,9,9\n1,3,4,9,9\n", {}),
        ("x,x.1,x.2\n1,2,9\n3,4,9\n", {}),
        ("q1,w1,q2,w2,q3,w3\n0,1,0,2,0,9\n0,3,0,4,0,9\n", {"column": "w"}),
        ("t,r1,r2,r3\n0,5,0,9\n1,1,4,9\n4,0,0,0\n", {"time": "t"}),
    ],
)
def test_a_replication_in_each_column(read, content, options):
    found = read(content, by_column=True, **options)
    assert (found.n, found.value, found.details["missing"]) == (3, pytest.approx(14 / 3), 0)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Rep 1,Rep 2\n1,2\n3,4\n", {}, "--by-column"),
        ("q1,w1,q2,w2\n1,2,3,4\n5,6,7,8\n", {"by_column": True}, "several sets.*--column w"),
        ("x\n1\n2\n", {"by_column": True}, "does not have a replication in each column"),
        ("r,x\n1,1\n2,2\n", {"by_column": True, "by": "r"}, "only one"),
    ],
)
def test_columns_that_are_no_replications_are_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("text", ["duration\n44 min\n1.2 h\n9 min\n", "x,unit\n44,s\n2,min\n9,s\n"])
def test_values_in_different_units_are_warned_of(text, tmp_path):
    (path := tmp_path / "units.csv").write_text(text)
    with pytest.warns(desim.StatisticalWarning, match="different units"):
        desim.analyze(path, method="iid")
