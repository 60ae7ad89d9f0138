"""Simulators' own formats. Each sample has three runs whose mean waits are 3, 5 and 3."""

import csv
import io
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")

SAMPLES = Path(__file__).parent / "samples"
WAIT = "mean [wait] of turtles"
# The statistic, and the condition that picks the three runs out of the others.
WAITS = {
    "omnet.sca": ("wait:mean", "load=0.5"),
    "omnet.vec": ("desk.wait", "load=0.5"),
    "scavetool.csv": ("Shop.desk.wait:mean", "load=0.5"),
    "netlogo_table.csv": (WAIT, "load=0.5"),
    "netlogo_spreadsheet.csv": (WAIT, "load=0.5"),
    "jaamsim.dat": ("[Desk].Wait", "Scenario=1"),
    "jaamsim.rep": ("Desk.Wait", "scenario=1"),
    "arena.out": ("Desk 1.WaitTime", None),
    "log.lammps": ("Temp", "block=2"),
    "energy.xvg": ("Kinetic En.", None),
}
ROWS_OF_CELLS = [name for name in WAITS if name.endswith(".csv") or name.startswith("jaamsim")]


def text(name):
    return (SAMPLES / name).read_text()


def rows(name):
    return list(csv.reader(io.StringIO(text(name)), delimiter="," if ".csv" in name else "\t"))


def check(content, name):
    column, where = WAITS[name]
    found = desim.analyze(io.BytesIO(content), column=column, where=where, method="iid")
    # The standard error is 2/3, and Student's critical value 4.3027.
    assert (found.n, found.value, found.half_width) == pytest.approx((3, 11 / 3, 2.8684), abs=1e-4)
    return found


@pytest.mark.parametrize("name", WAITS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.filterwarnings("error::desim.StatisticalWarning")
def test_a_statistic_is_read_by_its_name_across_runs(name, encoding):
    check(text(name).replace("\n", "\r\n").encode(encoding), name)


@pytest.mark.parametrize("name", [name for name in WAITS if WAITS[name][1]])
def test_settings_that_were_read_together_are_named(name):
    column, where = WAITS[name]
    with pytest.warns(desim.StatisticalWarning, match=f"together.*--where {where[:-1]}"):
        desim.analyze(SAMPLES / name, column=column, method="iid")


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    name=st.sampled_from(ROWS_OF_CELLS),
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    padded=st.booleans(),
)
def test_a_spreadsheet_program_may_save_the_file_again(name, separator, quoting, padded):
    width, stream = max(map(len, rows(name))) * padded, io.StringIO()
    writer = csv.writer(stream, delimiter=separator, quoting=quoting)
    writer.writerows(row + [""] * (width - len(row)) for row in rows(name))
    check(stream.getvalue().encode(), name)


@pytest.mark.parametrize("name", ROWS_OF_CELLS)
def test_the_same_cells_in_a_workbook(name):
    cells = [[float(x) if x.replace(".", "").isdecimal() else x for x in row] for row in rows(name)]
    book = openpyxl.Workbook()
    for row in cells:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    check(stream.getvalue(), name)


@pytest.mark.parametrize("name", ["netlogo_table.csv", "netlogo_spreadsheet.csv"])
def test_each_line_saved_as_one_cell(name):
    lines = ('"' + line.replace('"', '""') + '"\n' for line in text(name).splitlines())
    check("".join(lines).encode(), name)


def test_behaviorspaces_names_are_known_in_a_dataframe():
    frame = pd.read_csv(SAMPLES / "netlogo_table.csv", skiprows=6)
    assert desim.analyze(frame, where={"load": 0.5}, method="iid").n == 3


@pytest.mark.parametrize(
    ("name", "options", "mean"),
    [
        # A run's level is its repetition for 3 units of time, and then 4 for 1.
        ("omnet.vec", {"column": "queue", "where": "load=0.5"}, 7 / 4),
        ("scavetool.csv", {"column": "queue:vector", "where": "load=0.5"}, 7 / 4),
        ("omnet.vec", {"column": "queue", "where": "load=0.5", "until": 5}, 16 / 5),
        ("omnet.vec", {"column": 4, "where": ["1=1", "load=0.5"]}, 11 / 3),
        ("omnet.sca", {"column": "till[1].jobs done", "where": "load=0.9"}, 24),
        ("omnet.sca", {"column": "life:histogram", "where": "load=0.5"}, 14 / 3),
        ("scavetool.csv", {"column": "life:histogram:max", "where": "load=0.5"}, 99),
        ("scavetool.csv", {"column": "value", "where": ["type=scalar", "load=0.5"]}, 11 / 3),
        ("jaamsim.rep", {"column": "StateTimes[Idle]", "where": "scenario=2"}, 1.5),
        ("arena.out", {"column": "NumberOut"}, 102),
        ("arena.out", {"column": "Maximum", "where": "Identifier=Desk 1.WaitTime"}, 19.5),
        ("energy.xvg", {"column": 3}, -18.125 / 3),
    ],
)
def test_other_statistics_of_the_samples(name, options, mean):
    found = desim.analyze(SAMPLES / name, method="iid", **options)
    assert (found.n, found.value) == (3, pytest.approx(mean))


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (text("omnet.vec"), 4, r"several statistics.*--column Shop.desk.wait:vector"),
        (text("omnet.sca"), "jobs done", r"several statistics.*till\[0\].*till\[1\]"),
        (text("omnet.sca"), "till[2].jobs done", "Unknown statistic"),
        (text("omnet.sca"), "wait:max", "Unknown statistic"),
        (text("omnet.sca").split("\n\nversion")[0], "wait:mean", "one such run.* is 3"),
        (text("omnet.sca") + "scalar Shop.desk", "wait:mean", "cut short"),
        (text("omnet.vec") + "1\t7\t5", "wait", "not every line of vector 1"),
        (text("scavetool.csv").replace("0 4 9", "0 4"), "queue", "equally many"),
        (text("netlogo_spreadsheet.csv") * 2, WAIT, "another BehaviorSpace spreadsheet"),
        (text("jaamsim.rep").replace("5.0\tmin", "5.0\th"), "Wait", "same unit"),
        (text("arena.out"), "Idle.WaitTime", "has no numbers"),
        (text("energy.xvg") + "&\n0 1 2\n", 2, "several data sets"),
        ("LAMMPS (2 Aug 2023)\nunits lj\nmass 1 1.0\n", "Temp", "no table"),
        ("ITEM: TIMESTEP\n0\n", "x", "LAMMPS dump"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(read, content, column, message):
    with pytest.raises(ValueError, match=message):
        read(content, column=column)


def test_a_vector_without_a_mode_is_doubted_if_it_looks_like_a_level():
    content = "vector 0 Net.q size 1\n0 0 0\n0 1 1\n0 2 2\n0 9 1\n0 10 0\n"
    with pytest.warns(desim.StatisticalWarning, match="looks like a level.*--time time"):
        desim.analyze(io.StringIO(content), method="iid")
    assert desim.analyze(io.StringIO(content), time="time", method="iid").value == 1.6


def test_runs_that_lack_the_statistic_are_counted(read):
    found = read(
        text("omnet.sca").replace("wait:mean 5", "x 5"), column="wait:mean", where="load=0.5"
    )
    assert found.n == 2
    assert "Only 2 of 3 runs" in found.notes[0]


def test_joined_files_that_may_not_belong_together_are_doubted(read):
    assert "more than once" in read(text("omnet.sca") * 2, column="wait:mean").notes[0]
    assert "--where report=1" in read(text("arena.out") * 2, column="NumberOut").notes[0]


def test_an_empty_vector_is_counted(read):
    content = text("omnet.vec").replace("1\t0\t1\t2\n1\t1\t2\t4\n1\t2\t3\t9\n", "")
    assert "1 empty vector of 3" in read(content, column="wait", where="load=0.5").notes[0]


def test_jaamsims_means_are_left_out_though_the_last_scenario_is_unfinished():
    check("".join(text("jaamsim.dat").splitlines(keepends=True)[:-2]).encode(), "jaamsim.dat")


def test_a_backward_hold_reaches_back_to_the_previous_time(read):
    content = text("omnet.vec").replace("sample-hold", "backward-sample-hold")
    assert read(content, column="queue", where="load=0.5").value == 21 / 4


def test_a_spreadsheet_of_final_values_and_of_runs_that_end_early(read):
    top = '"[run number]","1","2"\n"load","1","1"\n"[steps]","2","1"\n\n'
    assert read(top + '"[initial & final values]","x","x"\n,"0","0"\n,"4","8"\n').value == 6
    assert read(top + '"[all run data]","x","x"\n,"1","7"\n,"2","9"\n,"3",\n').value == 5
