"""Ctrl-C and kill -9, on real processes."""

import json
import os
import re
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import desim

# While the file "hold" exists, one replication never ends.
STUDY = """
    import json, os, random, sys, time
    import desim

    def model(seed):
        if random.Random(seed).random() < 0.02 and os.path.exists("hold"):
            try:
                os.close(os.open("held", os.O_CREAT | os.O_EXCL))
                time.sleep(600)
            except FileExistsError:
                pass
        time.sleep(float(os.environ.get("PAUSE", 0)))
        with open("calls.log", "a") as log:
            print(seed, file=log)
        return random.Random(seed).expovariate(1)

    print(json.dumps(desim.replicate(model, **json.loads(sys.argv[1])).to_dict()))
"""


@pytest.fixture
def study(write, python):
    script = write("study.py", STUDY)
    return lambda pause="0", **options: python(script, json.dumps(options), PAUSE=pause)


def finish(process):
    printed, complaints = process.communicate(timeout=120)
    assert process.returncode == 0, complaints
    assert "Traceback" not in complaints
    return json.loads(printed)


def stored(path):
    try:
        return int(desim.Store(path).studies()["replications"].sum())
    except (FileNotFoundError, ValueError):  # Not made yet.
        return 0


def family(process):
    return [child.pid for child in psutil.Process(process.pid).children(recursive=True)]


@pytest.mark.parametrize("workers", [1, 2])
def test_work_is_saved_while_a_slow_replication_runs(
    study, tmp_path, log, wait_until, wait_until_gone, workers
):
    (tmp_path / "hold").touch()
    options = {"replications": 300, "seed": 1, "store": "study.db"}
    process = study(workers=workers, pause="0.002", **options)
    wait_until((tmp_path / "held").exists)
    # A stuck worker holds back its own two chunks, and no more.
    wait_until(lambda: stored(tmp_path / "study.db") >= (len(log.read()) if workers == 1 else 150))
    children = family(process)
    process.kill()
    wait_until_gone(children)

    kept, before = stored(tmp_path / "study.db"), len(log.read())
    resumed = finish(study(verify=False, **options))
    assert kept > 0
    assert len(log.read()) - before == 300 - kept
    assert resumed == finish(study(replications=300, seed=1))


def test_a_killed_study_continues_without_a_seed(study, tmp_path, wait_until):
    process = study(pause="0.1", store="study.db")
    wait_until(lambda: stored(tmp_path / "study.db"))
    process.kill()
    process.wait()
    [seed] = desim.Store(tmp_path / "study.db").studies()["seed"]
    assert finish(study(store="study.db")) == finish(study(seed=seed))


def test_a_kill_in_the_middle_of_a_write_is_rolled_back(tmp_path, python):
    path = tmp_path / "study.db"
    desim.replicate(lambda seed: seed, replications=5000, seed=1, store=path)
    before = desim.Store(path).replications()
    half_a_write = (
        "import os, sqlite3; sql = sqlite3.connect('study.db'); sql.execute('PRAGMA cache_size=1');"
        "sql.execute('UPDATE blocks SET data = zeroblob(900000)'); os.kill(os.getpid(), 9)"
    )
    python("-c", half_a_write).wait()
    assert (tmp_path / "study.db-journal").exists()
    assert desim.Store(path).replications().equals(before)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_returns_what_there_is_and_leaves_no_process(
    study, tmp_path, wait_until, wait_until_gone, workers
):
    process = study(pause="0.01", replications=10**6, workers=workers, store="study.db")
    wait_until(lambda: stored(tmp_path / "study.db") >= 50)
    children = family(process)
    os.killpg(process.pid, signal.SIGINT)
    result = finish(process)
    wait_until_gone(children)
    assert not result["converged"]
    assert "Ctrl-C" in result["reason"]
    assert 2 <= result["estimates"]["value"]["n"] <= stored(tmp_path / "study.db")


def test_workers_end_with_their_study(log):
    desim.replicate(
        lambda seed: log.add(os.getpid()) or seed, replications=20, workers=2, verify=False
    )
    assert os.getpid() not in log.read()
    assert not any(map(psutil.pid_exists, log.read()))


def test_studies_share_one_file_at_the_same_time(study, tmp_path):
    processes = [
        study(pause="0.003", replications=300, seed=seed, store="study.db") for seed in (1, 1, 2)
    ]
    first, twin, other = map(finish, processes)
    assert first == twin != other
    store = desim.Store(tmp_path / "study.db")
    for number, row in store.studies().iterrows():
        values = store.replications(number)["value"]
        assert list(values.index) == list(range(300))
        expected = (first if row["seed"] == 1 else other)["estimates"]["value"]["value"]
        assert values.mean() == pytest.approx(expected)
    with closing(sqlite3.connect(tmp_path / "study.db")) as sql:
        assert sql.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_full_disk_costs_neither_the_result_nor_the_store(write, python, tmp_path):
    script = write(
        "full.py",
        """
        import os, resource, desim
        def study(count):
            return desim.replicate(lambda seed: seed, replications=count, seed=1, store="study.db")
        study(100)
        resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("study.db"), -1))
        print(study(50_000)["value"].n)
        """,
    )
    printed, complaints = python(script).communicate(timeout=120)
    assert printed == "50000\n"
    assert "Could not write to the store" in complaints
    kept = stored(tmp_path / "study.db")
    lost = re.search(r"Up to ([\d,]+) finished replications were not saved", complaints)[1]
    assert 50_000 - kept <= int(lost.replace(",", "")) <= 49_900
    assert len(desim.Store(tmp_path / "study.db").replications()) == kept >= 100


def test_a_kill_while_a_released_store_changes_its_format_loses_nothing(write, python, tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name("version-1.db"), tmp_path / "study.db"))
    before, table = path.read_bytes(), desim.Store(path).replications()
    script = write(
        "dying.py",
        """
        import os, desim
        from desim.execution.store.database import Database

        def add_and_die(self, *work, add=Database._add_study):
            self._sql.execute("PRAGMA cache_size = 1")
            add(self, *work)
            os.kill(os.getpid(), 9)

        Database._add_study = add_and_die
        desim.replicate(lambda seed: seed, replications=5000, store="study.db")
        """,
    )
    assert python(script).wait() == -9
    assert path.read_bytes() != before
    assert desim.Store(path).replications().equals(table)
    assert path.read_bytes() == before
