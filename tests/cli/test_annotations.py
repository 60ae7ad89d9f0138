"""Annotations give the kinds of parameters, even beside names that only a type checker imports."""

import sys

import pytest

MODELS = """
import dataclasses, random
from typing import TYPE_CHECKING, NamedTuple
import desim

if TYPE_CHECKING:
    from desim import Environment
    from hospital import Rota

@dataclasses.dataclass
class Ward:
    rota: Rota | None = None
    beds: int | None = None

class Staff(NamedTuple):
    rota: Rota | None = None
    nurses: int | None = None

@desim.model
def ward(
    env: Environment,
    ward: Ward = Ward(),
    staff: Staff = Staff(),
    doctors: int | None = None,
    cooks: int = 0,
    rotas: list[Rota] = (),
):
    counts = [x for x in (ward.beds, staff.nurses, doctors, cooks) if x is not None]
    assert all(type(each) is int for each in counts), counts
    env.tally("heads").record(sum(counts) + env.stream("noise").uniform(-0.01, 0.01)())
    yield env.timeout(1)

def waits(seed: int, rota: Rota | None = None):
    draw = random.Random(seed).random
    while True:
        yield draw()
"""
WHOLE = ["beds", "nurses", "doctors", "cooks"]
RUN = "--until 1 --replications 3 --seed 1 --json"


@pytest.fixture(autouse=True, params=["deferred", "text"])
def _models(request, tmp_path):
    if request.param == "deferred" and sys.version_info < (3, 14):
        pytest.skip("Annotations are deferred from Python 3.14 on.")
    future = "from __future__ import annotations" if request.param == "text" else ""
    (tmp_path / "typed.py").write_text(future + MODELS)


@pytest.mark.parametrize("name", WHOLE)
def test_set_takes_the_annotated_kind(shell, name):
    found = shell(f"replicate typed.py:ward --set {name}=3.0 {RUN}").json
    assert found["estimates"]["heads"]["value"] == pytest.approx(3, abs=0.01)
    refused = shell(f"replicate typed.py:ward --set {name}=2.5 {RUN}")
    assert f"{name} must be a whole number" in refused.err


def test_vary_takes_the_annotated_kind(shell):
    varied = " ".join(f"--vary {name}=1.0:2.0" for name in WHOLE[:3])
    ended = shell(f"sweep typed.py:ward {varied} {RUN}")
    assert ended.status == 0, ended.err


def test_a_response_surface_finds_the_integers(shell):
    ended = shell(f"response-surface typed.py:ward --vary doctors=1:4 --vary cooks=1:4 {RUN}")
    assert ended.status == 0, ended.err


def test_a_generator_is_studied(shell):
    found = shell("steady-state typed.py:waits --absolute 0.02 --seed 1 --json").json
    assert found["estimates"]["value"]["value"] == pytest.approx(0.5, abs=0.04)
