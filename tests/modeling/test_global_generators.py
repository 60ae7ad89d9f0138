"""A model that draws from `random` or `numpy.random` depends on its seed alone."""

# ruff: noqa: NPY002

import pickle
import random

import numpy as np
import pytest

import desim
from desim.sources.base import Plan

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")


@desim.model
def ported(env, seeding=None):
    if seeding:
        seeding(env)
    while True:
        yield env.timeout(random.expovariate(1))
        env.tally("x").record(np.random.normal(10))


def states():
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))


@pytest.fixture(params=["usual", "spare normal", "another kind"])
def users_generators(request):
    bits = np.random.get_bit_generator()
    if request.param == "another kind":
        np.random.set_bit_generator(np.random.PCG64())
    random.seed(5)
    np.random.seed(5)
    if request.param != "usual":
        random.gauss()
        np.random.normal()
    yield
    np.random.set_bit_generator(bits)


STUDIES = {
    "replicate": lambda seed: desim.replicate(ported, until=9, replications=5, seed=seed),
    "pilot": lambda seed: desim.replicate(
        ported, until=200, warmup="auto", replications=3, seed=seed
    ),
    "steady_state": lambda seed: desim.steady_state(ported, relative=0.1, seed=seed),
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_repeats_and_leaves_the_users_states(name, users_generators):
    before = states()
    first = STUDIES[name](1)
    assert states() == before
    random.random(), np.random.random()
    assert STUDIES[name](1).to_dict() == first.to_dict()
    assert STUDIES[name](2)["x"].value != first["x"].value
    assert first["x"].half_width > 0


def test_the_users_states_come_back_after_an_error(users_generators):
    before = states()
    failing = ported(seeding=lambda env: random.random() / 0)
    for study in (desim.steady_state, lambda model: desim.replicate(model, until=5)):
        with pytest.raises(desim.ModelError):
            study(failing)
        assert states() == before


def test_pausing_changes_nothing_though_others_draw_meanwhile():
    whole = ported.start(Plan(1), None, 3).advance(40)["x"].values
    run, other, parts = ported.start(Plan(1), None, 3), ported.start(Plan(2), None), []
    for until in range(1, 41):
        parts += [*records.values] if (records := run.advance(until).get("x")) else []
        other.advance(until), random.random(), np.random.normal()
    assert parts == list(whole)
    assert ported.prepare(Plan(1, until=40))(3)["x"] == pytest.approx(whole.mean(), rel=1e-12)
    trace = desim.trace(ported, until=40, seed=1, replication=3)
    assert list(trace[trace["name"] == "x"]["value"]) == parts


def test_a_model_that_seeds_them_itself_keeps_its_numbers():
    def seeding(env):
        random.seed(env.replication_seed)
        np.random.seed(env.replication_seed)

    seed = desim.Environment(seed=1).replication_seed
    trace = desim.trace(ported(seeding), until=20, seed=1)
    first = trace[trace["name"] == "x"].iloc[0]
    assert first["time"] == random.Random(seed).expovariate(1)
    assert first["value"] == np.random.RandomState(seed).normal(10)


def test_a_fixed_seed_is_still_pointed_out():
    fixed = ported(lambda env: (random.seed(42), np.random.seed(42)))
    assert "seed" in " ".join(desim.replicate(fixed, until=9, seed=1).warnings)


def test_a_generator_made_from_the_replications_seed_is_not_the_global_one():
    def seeding(env):
        assert random.Random(env.replication_seed).random() != random.random()

    desim.replicate(ported(seeding), until=9, replications=2, seed=1)
