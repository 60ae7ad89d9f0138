"""One replication is run again: in this process, against a worker, and against the store."""

import collections
import dataclasses
import enum
import io
import itertools
import os
import random
import sqlite3
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pytest

import desim
from desim.execution.store.database import _uri
from desim.execution.store.fingerprint import Fingerprints
from desim.sources.functions import as_source

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::desim.StatisticalWarning")
AGAIN = "was run again with the same seed"


def draw(seed, a=0.0, b=0.0):
    return 9 + a * a + b * b + random.Random(seed).random()


def leaking():
    class Totals:
        sum = count = 0

    def day(seed, a=0.0, b=0.0):
        Totals.sum += draw(seed, a, b)
        Totals.count += 1
        return Totals.sum / Totals.count

    return day


@desim.model
def backlog(env, waiting=()):
    queue, gap = env.level("queue", 20), env.stream("gaps").exponential(1.0)
    while waiting:
        queue.add(waiting.pop())
    while True:
        yield env.timeout(gap())
        queue.add(gap() / 100 - 0.01)


FEW = {"seed": 1, "max_replications": 100}
STUDIES = {
    "replicate": lambda f, **more: desim.replicate(f, **FEW, **more),
    "compare": lambda f, **more: desim.compare(draw, f, absolute=1, **FEW, **more),
    "sweep": lambda f, **more: desim.sweep(f, {"a": [0, 1]}, **FEW, **more),
    "select_best": lambda f, **more: desim.select_best(
        {"sound": draw, "other": f}, goal="min", indifference=1, **FEW, **more
    ),
    "response_surface": lambda f, **more: desim.response_surface(
        f, {"a": (-1.0, 1.0), "b": (-1.0, 1.0)}, absolute=9, **FEW, **more
    ),
}


def repeats(result):
    return not any(AGAIN in each for each in result.warnings)


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_every_study_warns_once_of_a_leak_and_is_silent_without(study):
    assert sum(AGAIN in each for each in study(leaking()).warnings) == 1
    assert repeats(study(leaking(), verify=False))
    assert repeats(study(draw))


@pytest.mark.parametrize("options", [{}, {"warmup": "auto"}, {"antithetic": True}])
def test_a_parameter_that_is_used_up(options):
    options = {"until": 50, "replications": 6, "seed": 1, **options}
    assert not repeats(desim.replicate(backlog([1] * 9), **options))
    assert repeats(desim.replicate(backlog, **options))


def test_a_generator_with_no_seed():
    assert not repeats(desim.replicate(lambda seed: np.random.default_rng().random(), **FEW))


def test_only_the_outputs_that_are_estimated_count_and_last_bits_do_not():
    calls = itertools.count()

    def timed(seed):
        return {"wait": draw(seed) * (1 + 1e-14 * next(calls)), "seconds": next(calls)}

    assert repeats(desim.replicate(timed, outputs="wait", **FEW))
    assert not repeats(desim.replicate(timed, **FEW))


@pytest.mark.parametrize(
    ("options", "extra"),
    [({"replications": 9}, 0), ({"relative": 0.1}, 1), ({"replications": 40, "workers": 2}, 1)],
)
def test_the_check_costs_one_replication_or_none(options, extra, log):
    result = desim.replicate(lambda seed: log.add(seed) or draw(seed), seed=1, **options)
    assert len(log.read()) == result["value"].n + extra


def elsewhere(change):
    here = os.getpid()
    return lambda seed: draw(seed) + (change() if os.getpid() != here else 0)


def test_workers_that_differ_are_neither_used_nor_stored(tmp_path):
    options = {"replications": 30, "seed": 1}
    with pytest.warns(UserWarning, match="on a worker and .* here") as heard:
        result = desim.replicate(
            elsewhere(lambda: 1), workers=2, store=tmp_path / "s.db", **options
        )
    assert len(heard) == 1
    assert result.to_dict() == desim.replicate(draw, **options).to_dict()
    stored = desim.Store(tmp_path / "s.db").replications(1)["value"]
    assert (len(stored), stored.mean()) == (30, pytest.approx(result["value"].value))


def test_even_one_replication_on_a_worker_is_checked():
    with pytest.warns(UserWarning, match="on a worker"):
        result = desim.replicate(elsewhere(lambda: 100), replications=1, workers=2, seed=1)
    assert result["value"].value < 100


def test_a_leak_on_the_workers_is_found():
    with pytest.warns(UserWarning, match="on a worker"):
        assert not repeats(desim.replicate(leaking(), replications=30, workers=2, seed=1))


def test_a_model_that_runs_only_on_the_workers_still_works(tmp_path):
    def remote(seed):
        if threading.current_thread() is threading.main_thread():
            raise OSError("no licence here")
        return draw(seed)

    for count in (20, 40):
        options = {"replications": count, "seed": 1}
        with (
            ThreadPoolExecutor(2) as pool,
            pytest.warns(UserWarning, match="not be checked") as heard,
        ):
            result = desim.replicate(remote, executor=pool, store=tmp_path / "s.db", **options)
        assert len(heard) == 1
        assert result.to_dict() == desim.replicate(draw, **options).to_dict()


def test_a_changed_data_file_starts_a_new_study_and_the_old_one_comes_back(tmp_path):
    data, path = tmp_path / "rate.txt", tmp_path / "s.db"

    def value(rate, count):
        data.write_text(str(rate))
        return desim.replicate(
            lambda seed: float(data.read_text()) + draw(seed), replications=count, store=path
        )["value"].value

    first = value(0, 10)
    with pytest.warns(UserWarning, match="do not repeat: in replication 1, 'value' was"):
        assert value(5, 10) == pytest.approx(first + 5)
    assert value(0, 20) == pytest.approx(value(5, 20) - 5)
    assert desim.Store(path).studies().replications.tolist() == [20, 20]


def test_each_point_of_a_sweep_is_checked_against_the_store(tmp_path, monkeypatch):
    def study():
        return desim.sweep(
            lambda seed, name: float(os.environ[name]) + draw(seed),
            {"name": ["DESIM_A", "DESIM_B"]},
            replications=5,
            store=tmp_path / "s.db",
        )

    monkeypatch.setenv("DESIM_A", "0")
    monkeypatch.setenv("DESIM_B", "0")
    study()
    monkeypatch.setenv("DESIM_B", "7")
    with pytest.warns(UserWarning, match="do not repeat"):
        first, second = (each.value for each in study().values())
    assert second == pytest.approx(first + 7)


@pytest.mark.parametrize("start", ["4", "None", "{'n': 4}"])
def test_a_state_that_was_left_behind_is_not_the_starting_state(start, tmp_path):
    names = {"__name__": "__main__"}
    exec(
        f"class g: nurses = {start}\n"
        "def run(seed, nurses=None):\n"
        "    g.nurses = nurses or g.nurses\n"
        "    return seed % 7\n",
        names,
    )
    options = {"replications": 3, "seed": 1, "store": tmp_path / "s.db"}
    with warnings.catch_warnings(action="ignore"):
        desim.replicate(names["run"], **options)
        desim.sweep(names["run"], {"nurses": [6]}, **options)
        desim.replicate(names["run"], **options)
    assert len(desim.Store(tmp_path / "s.db").studies()) == 3


def with_attrs(value):
    frame = pd.DataFrame({"a": [1]})
    frame.attrs["k"] = value
    return frame


def with_mean(value):
    class Acuity(enum.Enum):
        HIGH = 1

    Acuity.HIGH.mean = value
    return Acuity


@pytest.mark.parametrize(
    "holding",
    [
        lambda x: {"a": x}.values(),
        lambda x: {x: 1}.keys(),
        lambda x: collections.OrderedDict(a=x).items(),
        lambda x: itertools.count(x),
        with_attrs,
        with_mean,
        lambda x: dataclasses.make_dataclass("C", [("k", float, x)]),
    ],
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_edit_is_noticed_wherever_the_value_is_held(holding):
    def prints(value):
        held = holding(value)
        models = as_source(lambda seed: held), as_source(lambda seed, x: x, {"x": held})
        return [Fingerprints().of(each).digest for each in models]

    assert prints(1) == prints(1)
    assert not set(prints(1)) & set(prints(2))


def test_a_value_that_is_set_in_a_module_that_a_function_imports(write, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write("ward_settings.py", "BEDS = 1\n").parent)

    def model(seed):
        import ward_settings

        return ward_settings.BEDS

    before = Fingerprints().of(as_source(model)).digest
    model(1)
    assert Fingerprints().of(as_source(model)).digest == before
    sys.modules["ward_settings"].BEDS = 2
    assert Fingerprints().of(as_source(model)).digest != before
    del sys.modules["ward_settings"]


def test_what_cannot_be_read_never_counts_as_unchanged(tmp_path):
    numbers, lock = (x for x in range(9)), threading.Lock()
    options = {"replications": 3, "seed": 1, "store": tmp_path / "s.db"}
    for _ in range(2):
        desim.replicate(lambda seed: bool(lock) * draw(seed), **options)
    options["store"] = tmp_path / "other.db"

    def model(seed):
        return bool(numbers) * draw(seed)

    desim.replicate(model, **options)
    with pytest.warns(UserWarning, match="a generator that it uses cannot be read"):
        desim.replicate(model, **options)


def test_a_study_that_the_first_release_hashed_in_part_continues(tmp_path, monkeypatch):
    mix = {"a": 1}.values()

    def model(seed):
        return sum(mix) * draw(seed)

    with monkeypatch.context() as first_release:
        first_release.setattr("desim.execution.store.hashing.Hasher.rest", lambda _: [])
        seed = desim.replicate(model, replications=5, store=tmp_path / "s.db").seed
    with closing(sqlite3.connect(tmp_path / "s.db")) as sql, sql:
        sql.execute("UPDATE studies SET seal = NULL")
    assert desim.replicate(model, replications=9, store=tmp_path / "s.db").seed == seed
    assert desim.Store(tmp_path / "s.db").studies().replications.tolist() == [9]


@pytest.mark.parametrize("encoding", ["cp1252", "cp949"])
@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_results_print_in_windows_code_pages(study, encoding, monkeypatch):
    str(study(draw)).encode(encoding)
    named = desim.replicate(lambda seed: {"대기 größe": draw(seed)}, replications=9, seed=1)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(named, flush=True)
    assert ("größe" if encoding == "cp1252" else "대기").encode(
        encoding
    ) in stream.buffer.getvalue()


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\server\home\a b.db", "file:////server/home/a%20b.db"),
        (r"C:\runs\#1?.db", "file:///C:/runs/%231%3F.db"),
    ],
)
def test_a_windows_path_gives_sqlite_no_host(path, uri):
    assert _uri(PureWindowsPath(path)) == uri


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_of_compiled_code_is_rebuilt(pattern, write, python, tmp_path):
    script = write(
        "adding.py",
        """
        from desim.network.compiling import compiled

        @compiled
        def add(a, b):
            return a + b

        print(add(1, 2))
        """,
    )

    def run():
        return python(script, NUMBA_CACHE_DIR=str(tmp_path / "cache")).communicate()

    assert run() == ("3\n", "")
    (file,) = (tmp_path / "cache").rglob(pattern)
    file.write_bytes(file.read_bytes()[:20])
    assert run() == ("3\n", "")
    assert file.stat().st_size > 20
