import csv
import io
import json
import math
import random
import shutil
import sqlite3
import struct
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.cli.app import main
from desim.execution.runner import Runner
from desim.execution.store import database
from desim.execution.store.blocks import pack
from desim.execution.store.csv_export import csv_text
from desim.sources.base import Plan
from desim.sources.functions import as_source

VERSION_1 = Path(__file__).with_name("version-1.db")
calls = []

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::desim.StatisticalWarning")


def draw(seed, mean=1.0):
    calls.append(seed)
    return random.Random(seed).expovariate(1 / mean)


@pytest.fixture
def path(tmp_path):
    calls.clear()
    return tmp_path / "study ?#%.db"


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as sql, sql:
        return sql.execute(statement).fetchall()


def test_the_same_call_runs_nothing_and_a_tighter_one_only_adds(path):
    first = desim.replicate(draw, relative=0.2, store=path)
    assert desim.replicate(draw, relative=0.2, store=path).to_dict() == first.to_dict()
    assert len(calls) == first["value"].n + 2  # Each call has checked one.
    tighter = desim.replicate(draw, relative=0.1, store=path)
    assert len(calls) - 4 == tighter["value"].n > first["value"].n
    assert tighter.to_dict() == desim.replicate(draw, relative=0.1, seed=first.seed).to_dict()
    assert desim.replicate(draw, relative=0.2, store=path).to_dict() == first.to_dict()


def test_a_call_without_a_seed_keeps_its_own_beside_other_seeds(path):
    drawn = desim.replicate(draw, replications=5, store=path).seed
    desim.replicate(draw, replications=5, seed=2**80, store=path)
    assert desim.replicate(draw, replications=5, store=path).seed == drawn
    assert list(desim.Store(path).studies()["seed"]) == [drawn, 2**80]


def test_a_changed_parameter_is_named_and_kept_apart(path):
    first = desim.replicate(draw, replications=20, seed=1, store=path)
    doubled = as_source(draw)(mean=2.0)
    with pytest.warns(UserWarning, match=r"study 1 .*: parameter mean is 2.0 and was 1.0\."):
        desim.replicate(doubled, replications=20, seed=1, store=path)
    store = desim.Store(path)
    assert np.allclose(store.replications(2), 2 * store.replications(1))
    calls.clear()
    assert desim.replicate(draw, replications=20, seed=1, store=path).to_dict() == first.to_dict()
    assert len(calls) == 1


def test_the_run_length_counts_and_the_engine_does_not(path):
    options = {"replications": 3, "seed": 1, "store": path, "outputs": "queue"}
    desim.replicate(desim.models.mm1(), until=50, engine="simpy", **options)
    desim.replicate(desim.models.mm1(), until=50.0, **options)
    with pytest.warns(UserWarning, match=r"until is 60.0 and was 50.0"):
        desim.replicate(desim.models.mm1(), until=60, engine="simpy", **options)
    assert len(desim.Store(path).studies()) == 2


def test_more_points_are_no_change_but_a_replaced_one_is(path):
    def study(*means):
        sources = [as_source(draw)(mean=mean) for mean in means]
        with Runner(store=path) as runner:
            seed = runner.seed(None, sources)
            for source in sources:
                runner.replications(source, Plan(seed)).fill(1)
        return seed

    seed = study(2, 3)
    assert study(1, 2, 3) == seed
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert study(1, 2, 4, 5) == seed
    assert ["mean is 4 and was 3" in str(each.message) for each in heard] == [True]


def test_a_model_that_changes_its_own_state_still_resumes(path):
    cache, limit = {}, [1.0]

    def caching(seed):
        return cache.setdefault(seed, draw(seed)) * limit[0]

    for count in (10, 20, 30):
        desim.replicate(caching, replications=count, store=path)
    assert len(set(calls)) == 30
    assert len(desim.Store(path).studies()) == 1
    limit[0] = 2.0
    with pytest.warns(UserWarning, match="limit changed"):
        desim.replicate(caching, replications=10, store=path)


def test_resuming_under_other_versions_says_so(path, monkeypatch):
    desim.replicate(draw, replications=5, store=path)
    monkeypatch.setattr(np, "__version__", "99.0")
    with pytest.warns(UserWarning, match=r"other versions: numpy is 99\.0"):
        desim.replicate(draw, replications=5, store=path)
    assert len(calls) == 5 + 2


def test_work_before_a_failure_is_kept(path):
    def failing(seed):
        return draw(seed) if seed % 20 else 1 / 0

    with pytest.raises(desim.ModelError) as caught:
        desim.replicate(failing, replications=500, seed=1, store=path)
    assert len(desim.Store(path).replications()) == caught.value.replication > 0


ROWS = st.lists(st.dictionaries(st.sampled_from("abc"), st.floats()), min_size=1, max_size=12)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(ROWS, st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), max_size=4))
def test_overlapping_writes_keep_each_row_once_and_exactly(tmp_path_factory, rows, ranges):
    study = database.Study("f", "m", "model", 1, 1, {}, {}, {}, {}, database.now())
    with closing(database.Database(tmp_path_factory.mktemp("s") / "s.db", create=True)) as store:
        for start, stop in [*ranges, (0, len(rows))]:
            store.write([], [(study, pack(start, rows[start:stop]))])
        found = [
            (block.names, block.part(index, index + 1).values.tobytes())
            for block in store.blocks(1)
            for index in range(block.start, block.stop)
        ]
    assert found == [(tuple(row), struct.pack(f"{len(row)}d", *row.values())) for row in rows]


def foreign_database(path):
    run_sql(path, "CREATE TABLE studies (title)")


def newer_store(path):
    shutil.copy(VERSION_1, path)
    run_sql(path, "PRAGMA user_version = 3")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: path.write_text("wait,queue\n1,2\n" * 50), "not a desim store"),
        (lambda path: path.write_text("x"), "not a desim store"),
        (foreign_database, "not a desim store"),
        (newer_store, "newer version of desim"),
        (lambda path: path.write_bytes(VERSION_1.read_bytes()[:5000]), "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_and_left_alone(path, make, words):
    make(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=words):
        desim.replicate(draw, store=path)
    with pytest.raises(ValueError, match=words):
        desim.Store(path)
    assert path.read_bytes() == before
    assert not calls


def test_damaged_values_are_never_used(path):
    desim.replicate(draw, replications=5, store=path)
    run_sql(path, "UPDATE blocks SET data = zeroblob(length(data))")
    with pytest.raises(ValueError, match="fail their checksum"):
        desim.replicate(draw, replications=5, store=path)


def test_bad_paths_are_named(path):
    with pytest.raises(ValueError, match="does not exist"):
        desim.replicate(draw, store=path / "study.db")
    with pytest.raises(ValueError, match="is a folder"):
        desim.replicate(draw, store=path.parent)
    with pytest.raises(FileNotFoundError, match="no store"):
        desim.Store(path)
    assert not path.exists()


def test_a_write_that_fails_is_tried_again(path, monkeypatch, wait_until):
    monkeypatch.setattr(database, "BUSY_SECONDS", 0.01)
    with Runner(store=path) as runner, closing(sqlite3.connect(path)) as other:
        table = runner.replications(as_source(draw), Plan(1))
        other.execute("BEGIN EXCLUSIVE")
        with warnings.catch_warnings(record=True, action="always") as heard:
            wait_until(lambda: table.fill(table.count + 1) and heard)
        other.rollback()
    assert "locked. The study goes on" in str(heard[0].message)
    assert len(desim.Store(path).replications()) == table.count


@pytest.fixture
def version_1(tmp_path):
    return str(shutil.copy(VERSION_1, tmp_path))


def test_a_version_1_store_is_read(version_1):
    store = desim.Store(version_1)
    studies = store.studies()
    assert list(studies["parameters"]) == [{"scale": 1}, {"scale": 2.5}]
    assert list(studies["replications"]) == [4, 2]
    assert list(studies["seed"]) == [7, 7]
    expected = {"wait": [0, 1, 2, 3.0], "=cost": [0.1, math.nan, 0.1, math.nan]}
    assert store.replications(1).equals(pd.DataFrame(expected))
    assert store.replications().loc[(2, 1), "wait"] == 2.5


def test_a_version_1_store_is_added_to(version_1):
    before = desim.Store(version_1).replications()
    with pytest.warns(UserWarning, match="the model changed"):
        desim.replicate(draw, replications=3, store=version_1)
    assert desim.Store(version_1).replications().loc[[1, 2], before.columns].equals(before)


def test_a_version_1_store_gains_the_tables_of_a_new_one(path, version_1):
    for each in (path, version_1):
        with warnings.catch_warnings(action="ignore"):
            desim.replicate(draw, replications=2, store=each)
    query = """SELECT t.name, c.* FROM sqlite_master t, pragma_table_info(t.name) c
        WHERE t.type = 'table' ORDER BY t.name, c.cid"""
    assert run_sql(path, query) == run_sql(version_1, query)
    assert run_sql(version_1, "PRAGMA user_version") == [(2,)]


def test_show_lists_studies_and_values(version_1, capsys):
    def show(*options):
        assert main(["show", version_1, *options]) == 0
        return capsys.readouterr().out

    assert "scale=2.5" in show()
    assert ["1", "2.5", "n/a"] in map(str.split, show("--study", "2").splitlines())
    assert show("--csv").splitlines()[:2] == ["study,replication,wait,'=cost", "1,0,0.0,0.1"]
    [study] = json.loads(show("--json", "--study", "2"))["studies"]
    assert study["values"] == {"wait": [0, 2.5], "=cost": [0.1, None]}
    assert main(["show", version_1, "--study", "3"]) == 2
    assert "Choose from 1 to 2" in capsys.readouterr().err


def test_show_writes_a_report(version_1, tmp_path):
    assert main(["show", version_1, "--study", "2", "--report", str(tmp_path / "r.html")]) == 0
    assert "scale=2.5" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_an_empty_store_is_shown(path, capsys):
    with Runner(store=path):
        pass
    assert desim.Store(path).to_csv() == "study,replication\n"
    assert main(["show", str(path)]) == 0
    assert "no finished replication" in capsys.readouterr().out


def test_csv_keeps_every_digit_and_never_overwrites_the_store(path, tmp_path):
    desim.replicate(lambda seed: {"study": -draw(seed)}, replications=9, store=path)
    store = desim.Store(path)
    store.to_csv(tmp_path / "out.csv")
    _, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert [float(row[2]) for row in rows] == [-draw(seed) for seed in calls[:9]]
    with pytest.raises(ValueError, match="the store itself"):
        store.to_csv(path)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1"])
@pytest.mark.parametrize("separator", ",;")
def test_text_cannot_become_a_formula(text, separator):
    frame = pd.DataFrame({text: [text]}, index=pd.Index([text], name="name"))
    for row in csv.reader(io.StringIO(csv_text(frame), newline=""), delimiter=separator):
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)
