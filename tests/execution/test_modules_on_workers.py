"""A user's module exists once on a worker, as it is in memory, wherever it is installed."""

import importlib
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import desim
from desim.execution.runner import Runner
from desim.execution.shipping.packing import Shipment, Unpacked
from desim.execution.shipping.user_modules import Belongings
from desim.sources.base import Plan
from desim.sources.functions import as_source

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::desim.StatisticalWarning")

SETTINGS = "class g:\n    nurses = 1\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write files, and import the module `clinic` from among them."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load_files(files, folder="project"):
        for name, text in files.items():
            (tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / folder / name).write_text(text)
        monkeypatch.syspath_prepend(tmp_path / folder)
        return importlib.import_module("clinic")

    yield load_files
    for name in [each for each in sys.modules if each.startswith("clinic")]:
        del sys.modules[name]


def value(source, **options):
    return desim.replicate(source, replications=4, seed=1, **options)["value"].value


def on_threads(source):
    with ThreadPoolExecutor(2) as executor:
        return value(source, executor=executor)


def copied(thing):
    shipment = Shipment(by_value=True)
    shipment.add(thing)
    unpacked = Unpacked(shipment.parcel)
    unpacked.extend(shipment.parcel.pieces)
    return unpacked.things[0]


WAYS = {
    "absolute": "from clinic.params import g as found",
    "dotted": "import clinic.params; found = clinic.params.g",
    "relative": "from . import params; found = params.g",
    "computed": "found = importlib.import_module('clinic.' + 'params'.lower()).g",
    "late importlib": "from importlib import import_module as f; found = f('clinic.params').g",
    "by name": "found = globals()['par' + 'ams'.lower()].g",
    "not yet loaded": "from .late import found",
}
LATE = """
from __future__ import annotations
import dataclasses
from .params import g as found
@dataclasses.dataclass
class Ward:
    beds: int
"""


def package(way):
    run = f"def run(seed):\n    {way}\n    g.nurses += 0\n    return g.nurses * (found is g)"
    return {
        "clinic/__init__.py": f"import importlib\nfrom .params import g\n{run}",
        "clinic/params.py": SETTINGS,
        "clinic/late.py": LATE,
    }


@pytest.mark.parametrize("way", WAYS)
def test_an_import_inside_a_function_finds_the_one_copy(load, way):
    clinic = load(package(WAYS[way]))
    clinic.g.nurses = 5
    run = copied(clinic.run)
    clinic.g.nurses = 7
    assert run(0) == 5
    assert "clinic.late" not in sys.modules


def test_libraries_on_a_worker_find_that_copy_too(load):
    way = "import pickle, sys; found = pickle.loads(pickle.dumps(sys.modules['clinic'].g))"
    clinic = load(package(way))
    clinic.g.nurses = 5
    assert value(clinic.run, workers=2) == 5


RECORD = {"clinic-1.dist-info/RECORD": "clinic.py,,\n"}


@pytest.mark.parametrize("how", ["defines the model", "from a folder", "with no records"])
def test_an_installed_package_of_the_users_travels(load, how, tmp_path):
    origin = json.dumps({"url": tmp_path.as_uri(), "dir_info": {}})
    records = {
        "defines the model": RECORD,
        "from a folder": RECORD | {"clinic-1.dist-info/direct_url.json": origin},
        "with no records": {},
    }
    files = {"clinic.py": f"{SETTINGS}def run(seed): return g.nurses", **records[how]}
    clinic = load(files, "site-packages")
    clinic.g.nurses = 5
    source = copied(
        as_source(clinic.run if how == "defines the model" else lambda s: clinic.run(s))
    )
    clinic.g.nurses = 7
    assert source.prepare(Plan(1))(0) == {"value": 5}


def test_an_installed_package_with_compiled_parts_is_imported_with_a_warning(load, monkeypatch):
    clinic = load({"clinic.py": "def run(seed): return 1", **RECORD}, "site-packages")
    monkeypatch.setitem(sys.modules, "clinic.fast", SimpleNamespace(__file__="fast.so"))
    with pytest.warns(UserWarning, match="clinic, an installed package with compiled parts"):
        assert on_threads(clinic.run) == 1


@pytest.mark.parametrize("folder", ["site-packages", "target"])
def test_a_library_stays_wherever_it_is_installed(load, folder):
    load({"clinic.py": SETTINGS, **RECORD}, folder)
    assert not Belongings().has_module("clinic")


UNCOPYABLE = """
import threading, desim
LOCK = threading.Lock()
NOTHING = object()
def guard(lock): return lambda: lock
held = guard(LOCK)
class g:
    nurses = 1
class Rota:
    def __init__(self): self.lock, self.shifts = threading.Lock(), 1
rota = Rota()
@desim.model
def run(env, given=NOTHING):
    with LOCK:
        env.tally("value").record(g.nurses * rota.shifts * (given is NOTHING))
    yield env.timeout(1)
"""


def test_a_module_that_must_be_imported_keeps_its_settings_and_warns(load):
    clinic = load({"clinic.py": UNCOPYABLE})
    clinic.g.nurses, clinic.rota.shifts = 5, 3
    with pytest.warns(UserWarning, match="except clinic.LOCK, clinic.held, clinic.rota.lock"):
        assert value(clinic.run, workers=2) == 15


def test_a_class_that_cannot_be_rebuilt_is_imported_with_its_settings(load):
    text = """
class Base:
    def __init_subclass__(cls, *, ward): pass
class g(Base, ward=1):
    nurses = 1
def run(seed): return g.nurses
"""
    clinic = load({"clinic.py": text})
    clinic.g.nurses = 5
    with pytest.warns(UserWarning, match="import your files afresh"):
        assert on_threads(clinic.run) == 5


def test_the_points_of_a_sweep_share_one_copy_of_the_data():
    table = np.ones(100_000)
    source = as_source(lambda seed, k=0: id(table))
    with Runner(workers=2) as runner:
        tables = [runner.replications(source(k=k), Plan(1)) for k in range(10)]
        pieces = runner._dispatcher._shipment.parcel.pieces
        for each in tables:
            while not each.fill(1):
                pass
    assert sum(len(each.data) for each in pieces) < 1.1 * table.nbytes
    assert len({each.column("value", 1)[0] for each in tables}) <= 2


def test_workers_cap_their_threads_unless_the_user_has(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setenv("MKL_NUM_THREADS", "3")

    def limits(seed):
        return {name: int(os.environ[f"{name}_NUM_THREADS"]) for name in ("OPENBLAS", "MKL")}

    found = desim.replicate(limits, replications=2, workers=-1, verify=False)
    assert (found["OPENBLAS"].value, found["MKL"].value) == (1, 3)
