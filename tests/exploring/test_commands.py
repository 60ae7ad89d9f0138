import json

import pandas as pd
import pytest

from desim.cli.app import main

MODELS = """
import numpy as np
import desim

def bowl(seed, a: float = 0, b: int = 0, floor: float = 9):
    return floor + (a + 1) ** 2 + (b - 1) ** 2 + np.random.default_rng(seed).normal()

def stream(seed, mean=5.0):
    random = np.random.default_rng(seed)
    while True:
        yield random.normal(mean, 1, 1000)

def study(seed, count=5):
    return desim.replicate(bowl, replications=count, seed=seed)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    (tmp_path / "explored.py").write_text(MODELS)
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        found = main(line.split())
        printed = capsys.readouterr()
        assert found == status, printed.err
        return json.loads(printed.out) if "--json" in line else printed.out + printed.err

    return command


def test_sweep_takes_lists_and_ranges_and_writes_csv(run):
    line = "sweep explored.py:bowl --vary a=0.1:0.3:0.1 --vary b=1,4 --set floor=100 --seed 1"
    data = run(f"{line} --csv out.csv --json")
    table = pd.read_csv("out.csv")
    assert list(zip(table["a"], table["b"], strict=True))[-2:] == [(0.3, 1), (0.3, 4)]
    assert table["value"][1] - table["value"][0] == pytest.approx(9)
    assert data["estimates"]["value[a=0.1, b=1]"]["value"] == pytest.approx(101.21, abs=0.6)


def test_a_sweep_that_stops_short_still_writes_its_table(run):
    run("sweep explored.py:bowl --vary b=1:3 --relative 0.01% --max-replications 70 --csv o.csv", 3)
    assert list(pd.read_csv("o.csv")["converged"]) == [False] * 3


def test_response_surface_finds_the_optimum_and_writes_a_report(run, tmp_path):
    data = run(
        "response-surface explored.py:bowl --vary a=-2:2 --vary b=0:4 --alpha rotatable "
        "--replications 4 --json --report surface.html"
    )
    assert data["stationary_point"]["location"] == pytest.approx({"a": -1, "b": 1})
    assert {each["parameters"]["b"] for each in data["design"]} == {-1, 0, 2, 4, 5}
    assert "minimum at a=-1, b=1" in (tmp_path / "surface.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "n"),
    [
        ("replicate explored.py:bowl --replications 4 --truth 11", 4),
        ("explored.py:study --set count=7 --truth value=11", 7),
    ],
)
def test_coverage_of_replications(run, line, n):
    found = run(f"coverage {line} --trials 100 --seed 1 --json")["estimates"]["value"]
    assert (found["n"], found["details"]["mean_n"]) == (100, n)
    assert found["value"] > 0.95 - 4 * 0.0218


def test_coverage_gives_a_stream_each_trials_seed(run):
    data = run("coverage steady-state explored.py:stream --truth 5 --trials 5 --json")
    assert data["estimates"]["value"]["details"]["bias_standard_error"] > 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep mm1 --vary arrival_rate", "name=value"),
        ("sweep mm1 --vary arrival_rate=", "is empty"),
        ("sweep mm1 --vary arrival_rate=0.9:0.5:0.1", "is empty"),
        ("sweep mm1 --vary arrival_rate=0.5:0.9", "needs a step"),
        ("sweep mm1 --vary arrival_rate=0.5:0.9:0", "not a range"),
        ("sweep mm1 --vary arrival_rate=0.5 --set arrival_rate=0.6", "both --set and --vary"),
        ("sweep mm1 --vary arival_rate=0.5", "Did you mean 'arrival_rate'"),
        ("sweep mm1 --vary arrival_rate=0.5 --csv explored.py", "would overwrite"),
        ("sweep mm1 --vary arrival_rate=0.5 --csv nowhere/o.csv", "no folder"),
        ("response-surface explored.py:bowl --vary a=1 --vary b=0:4", "LOW:HIGH"),
        ("response-surface explored.py:bowl --vary a=0:1", "2 to 8 factors"),
        ("coverage mm1", "study comes before the model"),
        ("coverage steady-state", "Name the model"),
        ("coverage steady-state mm1 --until 5", "--until does not apply"),
        ("coverage explored.py:study --truth nine", "truth must be a number"),
        ("coverage explored.py:study", "--truth value="),
    ],
)
def test_bad_input_has_status_2(run, line, message):
    assert message in run(line, 2)
