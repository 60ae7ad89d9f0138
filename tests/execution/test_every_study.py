"""Every study gives one answer, wherever it runs and however often it is cut short."""

import functools
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import desim

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::desim.StatisticalWarning")


@desim.model
def shop(env, speed: float = 1.0, demand: float = 0.5):
    till = env.resource("till", capacity=1)
    gap = env.stream("arrivals").exponential(mean=1 / demand)
    need = env.stream("service").exponential(mean=1 / speed)

    def customer(work):
        with till.request() as turn:
            yield turn
            yield env.timeout(work)

    while True:
        yield env.timeout(gap())
        env.process(customer(need()))


def trial(seed):
    return desim.replicate(lambda each: random.Random(each).random(), replications=5, seed=seed)


BUSY = "till.utilization"
REPLICATED = {
    "replicate": lambda **options: desim.replicate(
        shop, until=20, outputs=BUSY, antithetic=True, **options
    ),
    "compare": lambda **options: desim.compare(
        shop, shop(speed=2), until=20, outputs=BUSY, absolute=0.05, streams="independent", **options
    ),
    "select_best": lambda **options: desim.select_best(
        {speed: shop(speed=speed) for speed in (1.0, 1.1, 1.2, 3.0)},
        **{"until": 20, "output": BUSY, "goal": "max", "indifference": 0.02, **options},
    ),
    "optimize": lambda **options: desim.optimize(
        shop,
        {"speed": [0.8, 1.0, 2.0, 3.0]},
        **{"minimize": "speed", "subject_to": f"{BUSY} <= 0.35", "tolerance": 0.02},
        **{"until": 20, **options},
    ),
    "sweep": lambda **options: desim.sweep(
        shop, {"speed": [1, 2, 3]}, until=20, outputs=BUSY, relative=0.1, **options
    ),
    "response_surface": lambda **options: desim.response_surface(
        shop,
        {"speed": (1.0, 2.0), "demand": (0.4, 0.6)},
        **{"until": 20, "output": BUSY, "absolute": 0.05, **options},
    ),
}
STUDIES = {
    **REPLICATED,
    "steady sweep": lambda **options: desim.sweep(
        shop, {"speed": [2, 3]}, outputs=BUSY, relative=0.2, **options
    ),
    "coverage": lambda **options: desim.coverage(trial, truth=0.5, trials=40, **options),
}


@functools.cache
def expected(name):
    return STUDIES[name](seed=1).to_dict()


@pytest.mark.parametrize("name", STUDIES)
def test_workers_do_not_change_the_answer(name):
    assert STUDIES[name](seed=1, workers=2).to_dict() == expected(name)
    with ThreadPoolExecutor(5) as executor:
        assert STUDIES[name](seed=1, executor=executor).to_dict() == expected(name)


@pytest.mark.parametrize("name", STUDIES)
def test_a_cluster_does_not_change_the_answer(name, client):
    assert STUDIES[name](seed=1, executor=client).to_dict() == expected(name)


@pytest.mark.parametrize("name", REPLICATED)
def test_resuming_does_not_change_the_answer(name, tmp_path):
    study, store = STUDIES[name], tmp_path / "study.db"
    begun = study(seed=1, store=store, max_seconds=1e-9)
    assert not begun.converged
    with ThreadPoolExecutor(2) as executor:
        resumed = study(store=store, executor=executor).to_dict()
    assert resumed == study(seed=1).to_dict()
    before = store.read_bytes()
    assert study(store=store).to_dict() == resumed
    assert store.read_bytes() == before
