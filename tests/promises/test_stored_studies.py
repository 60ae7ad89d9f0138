"""Studies that the release 9e4b79a stored must continue.

Each store beside this file was written by running this file as a script on the release 9e4b79a.
Bytecode differs between minor versions of Python, so each has its own store. Never write one again
to make a test pass.
"""

import functools
import shutil
import sys
import warnings
from pathlib import Path

import pytest

import desim
from desim import distributions, models

STORE = Path(__file__).with_name("version-1-python-{}.{}.db".format(*sys.version_info))
STORED = 4

IMPORTED = [
    *(getattr(desim, name) for name in ("model", "observe", "mser5", "welch_average", "analyze")),
    *(desim.replicate, desim.steady_state, desim.compare, desim.select_best, desim.sweep),
    *(desim.response_surface, desim.coverage, desim.Result, desim.Comparison, desim.Selection),
    *(desim.Estimate, desim.Environment, desim.Store, desim.Network, desim.Station),
    *(desim.VaryingArrivals, desim.ModelError, desim.StatisticalWarning, desim.ConvergenceWarning),
    *(distributions.Distribution, distributions.exponential, distributions.empirical),
]
SERVICE_TIMES = [
    distributions.exponential(1.0),
    distributions.erlang(2, 1.0),
    distributions.gamma(2.0, 0.5),
    distributions.hyperexponential(1.0, 2.0),
    distributions.uniform(0, 2),
    distributions.triangular(0, 1, 2),
    distributions.normal(1, 0.01),
    distributions.lognormal(1, 1),
    distributions.weibull(2.0),
    distributions.poisson(1.0),
    distributions.bernoulli(0.5),
    distributions.discrete([1, 2], [0.5, 0.5]),
    distributions.empirical([0.5, 1.0, 2.0]),
    distributions.constant(1.0),
]


@desim.model
def shop(env, speed: float = 1.0, demand: float = 0.5):
    till = env.resource("till", capacity=1, percentiles=[90])
    gap = env.stream("arrivals").exponential(mean=1 / demand)
    needs = [env.stream("service").sample(each) for each in SERVICE_TIMES]

    def customer(work):
        with till.request() as turn:
            yield turn
            yield env.timeout(work)

    while True:
        for need in needs:
            yield env.timeout(gap())
            env.process(customer(need() / speed))


def imports_from_desim(seed):
    return seed % 100 + len(IMPORTED)


def clinic():
    stations = {"nurse": desim.Station(distributions.exponential(1.0), servers=2)}
    return desim.Network(stations, arrivals=desim.VaryingArrivals({0: 1.0, 10: 0.5}, period=20))


def points(study, **options):
    axes = {"speed": (1.0, 2.0), "demand": (0.4, 0.6)}
    return functools.partial(study, shop, axes, until=30, **options)


def one(model, **options):
    return functools.partial(desim.replicate, model, **options)


INDEPENDENT = {"streams": "independent"}
STUDIES = {
    **{
        name: one(getattr(models, name)(), until=100)
        for name in ("mm1", "mmc", "erer1", "e4m1", "mh21", "tandem", "time_sharing", "ar", "arma")
    },
    "ggc": one(models.ggc(*SERVICE_TIMES[:2], servers=2), until=100),
    **{name: one(getattr(models, name)()) for name in ("bank", "inventory", "reliability")},
    "a network": one(clinic, until=50),
    "a user's model": one(shop(demand=0.7), until=30, warmup=5, antithetic=True),
    "a function": one(imports_from_desim),
    "compare": functools.partial(desim.compare, shop, shop(speed=3), until=30, **INDEPENDENT),
    "sweep": points(desim.sweep, **INDEPENDENT),
    "surface": points(desim.response_surface, output="till.wait", **INDEPENDENT),
}

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::desim.StatisticalWarning", "ignore:.*made with other versions"
)


@pytest.mark.skipif(not STORE.exists(), reason="no store was written with this Python")
@pytest.mark.parametrize("name", STUDIES)
def test_a_version_1_study_continues(name, tmp_path, runs):
    path = shutil.copy(STORE, tmp_path)
    before = desim.Store(path).studies()
    continued = STUDIES[name](replications=STORED + 2, store=path)
    after = desim.Store(path).studies()
    assert list(after["fingerprint"]) == list(before["fingerprint"])
    assert set(after["replications"] - before["replications"]) == {0, 2}
    assert set(runs) == {STORED, STORED + 1}
    # The stored replications must also be the ones that the model gives today.
    fresh = STUDIES[name](replications=STORED + 2, seed=continued.seed)
    for output, estimate in fresh.items():
        assert continued[output].value == pytest.approx(estimate.value, rel=1e-9)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in STUDIES.values():
        study(replications=STORED, seed=7, store=STORE)
