import html
import io
import json
import re
import statistics

import numpy as np
import pytest

import desim
from desim.cli.app import main

RUNS = "replication,wait,cost\n1,1,5\n2,4,7\n1,3,6\n2,NA,8\n3,9,4\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text(RUNS)
    values = np.random.default_rng(1).exponential(size=2000).round(2)
    np.savetxt("long.csv", np.c_[np.arange(2000), values], delimiter=",", header="t,x", comments="")

    def command(line):
        return main(["analyze", *line.split()]), *capfd.readouterr()

    return command


def test_json_has_the_shape_of_every_study(run):
    status, out, err = run("runs.csv --column WAIT --column 3 --by replication --method iid --json")
    result = json.loads(out)
    assert (status, result["converged"], result["seed"]) == (0, True, None)
    assert list(result["estimates"]) == ["wait", "cost"]
    wait = result["estimates"]["wait"]
    assert (wait["value"], wait["n"], wait["details"]["missing"]) == (5, 3, 1)
    assert wait["high"] == pytest.approx(5 + 4.302653 * statistics.stdev([2, 4, 9]) / 3**0.5)
    assert "1 missing cell" in err


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("1\n2\n6\n".encode("utf-16"))))
    status, out, _ = run("- --method iid")
    assert status == 0
    assert "The mean of value is 3.0 " in out


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("long.csv --column x --relative 20%", 0, "The data give ±20%"),
        ("long.csv --column x --relative 1%", 3, "not ±1%. That takes about"),
        ("long.csv --column x --method bss --order ar1 --batch-sizes 2,4", 0, "What was tried"),
        ("long.csv --column x --method batch-means --warmup 100", 0, "first 100 values"),
        ("long.csv --column x --method regenerative --cycle-starts 0,5,9,2000", 0, "Only 3 cycles"),
        ("long.csv --column x:p90 --time t --warmup 50.5", 0, "90% point of x"),
        ("runs.csv --column cost --where replication=1", 3, "use method 'iid'"),
        ("runs.csv --column wiat", 2, "Did you mean 'wait'?"),
        ("run.csv", 2, "Did you mean 'runs.csv'?"),
        ("long.csv --column x --warmup soon", 2, "warmup must be"),
        ("long.csv --column x --batches 5", 2, "set method to"),
    ],
)
def test_status_and_wording(run, line, status, words):
    found, out, err = run(line)
    assert found == status
    assert words in " ".join((err if status == 2 else out).split())


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
@pytest.mark.parametrize(
    "line",
    ["long.csv --column x --time t --warmup 20", "runs.csv --column wait --by replication"],
)
def test_the_report_has_charts_and_a_call_that_repeats_it(run, tmp_path, line):
    status, out, _ = run(f"{line} --json --report report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert status == 0
    assert "<svg" in page or "<img" in page
    call = re.search(r"desim\.analyze\(.*?\)", html.unescape(page))[0]
    (printed,) = json.loads(out)["estimates"].values()
    assert eval(call, {"desim": desim}).low == printed["low"]
