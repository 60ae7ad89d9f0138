"""A user's files must mean the same on a worker as they do here."""

import json
import linecache
import random
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import desim
from desim.cli.app import main

SCRIPT = """
    import dataclasses, enum, functools, random
    import desim
    import ward_config

    ward_config.RATE = 3.0

    class Shift(enum.Enum):
        DAY = 1

    @dataclasses.dataclass
    class Ward:
        shift: Shift

    @functools.cache
    def factor(ward_size):
        return ward_size * 2

    def model(seed, ward=Ward(Shift.DAY)):
        from ward_extras.late import bonus
        ward_config.generator = random.Random(seed)
        return ward_config.draw() * factor(ward.shift is Shift.DAY) + bonus

    serial, parallel = (desim.replicate(model, replications=8, seed=1, workers=n) for n in (1, 2))
    print(serial.to_dict() == parallel.to_dict())
"""


def test_a_script_without_a_main_guard_runs_on_workers(write, python):
    config = "import ward_config\nRATE = 1.0\ndef draw(): return generator.expovariate(RATE)"
    write("ward_config.py", config)
    write("ward_extras/late.py", "from .later import bonus")
    write("ward_extras/later.py", "bonus = 5")
    printed, complaints = python(write("script.py", SCRIPT)).communicate(timeout=120)
    assert printed == "True\n", complaints


@pytest.mark.parametrize(
    "obstacle",
    [
        "import threading\nTHING = threading.Lock()",
        "class Fussy:\n    def __reduce__(self): return int, ('not a number',)\nTHING = Fussy()",
    ],
)
def test_a_file_that_cannot_be_copied_is_imported(write, capsys, monkeypatch, obstacle):
    monkeypatch.setattr(sys, "path", list(sys.path))
    file = write("ward.py", f"{obstacle}\ndef model(seed): return THING and seed % 10")
    command = ["replicate", f"{file}:model", "--replications", "9", "--seed", "1", "--json"]
    results = []
    for workers in "12":
        assert main([*command, "--workers", workers]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0] == results[1]


def test_what_is_bound_to_a_global_generator_stays_bound_to_it():
    gap, stay = random.expovariate, scipy.stats.gamma(2)

    def model(seed):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        return gap(1) + stay.rvs()

    with ThreadPoolExecutor(2) as executor:
        copied = desim.replicate(model, replications=20, seed=1, executor=executor)
    assert copied.to_dict() == desim.replicate(model, replications=20, seed=1).to_dict()


def test_a_notebooks_line_is_shown_though_the_worker_has_no_file(monkeypatch):
    cell, name = "def model(seed):\n    return seed / 0\n", "/nowhere/cell-1.py"
    monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(True), name))
    notebook = {"__name__": "__main__"}
    exec(compile(cell, name, "exec"), notebook)
    with pytest.raises(desim.ModelError, match=r"line 2, in model\n    return seed / 0"):
        desim.replicate(notebook["model"], workers=2)


@pytest.mark.filterwarnings("ignore:.*cannot be copied")
def test_a_model_that_no_worker_can_load_is_explained():
    class Fussy:
        def __reduce__(self):
            return __import__, ("a_library_that_the_worker_lacks",)

    thing = Fussy()
    words = "could not load the model: ModuleNotFoundError"
    with ThreadPoolExecutor(2) as executor, pytest.raises(desim.ModelError, match=words):
        desim.replicate(lambda seed: thing and seed, executor=executor)


ANNOTATED = """
    import abc, dataclasses, functools, random, threading, typing
    import simpy

    if typing.TYPE_CHECKING:
        from hospital import Rota

    LOCK = threading.Lock()  # The model does not use it, so no annotation may bring it along.
    type Rate = float | Rota

    class Defaults:
        beds: int = 2
        rota: Rota = None

    @dataclasses.dataclass(frozen=True)
    class Ward:
        rotas: list[Rota] = ()
        linen: simpy.Store[int] | None = None
        neighbour: Ward | None = None

    class Staff(typing.NamedTuple):
        rota: Rota | None = None
        nurses: int = 3

    class Desk(abc.ABC):
        @functools.cache
        def serve[T: Rota](self, work: T, *, extra: Rota = 1) -> T:
            return work + extra

    def model(seed: int, rate: Rate = 1.0, ward: Ward = Ward(), staff: Staff = Staff()):
        import annotationlib
        declared = annotationlib.get_annotations(Defaults, format=annotationlib.Format.FORWARDREF)
        sizes = len(declared) + (declared["beds"] is int) + len(dataclasses.fields(ward))
        return Desk().serve(random.Random(seed).expovariate(rate)) + sizes + staff.nurses
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="Annotations are deferred from 3.14 on.")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("where", ["workers", "cluster"])
def test_annotations_may_name_what_only_a_type_checker_imports(write, monkeypatch, request, where):
    monkeypatch.syspath_prepend(write("typed_ward.py", ANNOTATED).parent)
    monkeypatch.delitem(sys.modules, "typed_ward", raising=False)
    from typed_ward import model

    on = {"workers": 2} if where == "workers" else {"executor": request.getfixturevalue("client")}
    serial = desim.replicate(model, replications=8, seed=1)
    assert desim.replicate(model, replications=8, seed=1, **on).to_dict() == serial.to_dict()
