"""Stored replications that lack their details, as the release 9e4b79a wrote them."""

import contextlib
import sqlite3

import pytest

import desim

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::desim.StatisticalWarning")


@desim.model
def kiosk(env, patience: float = 0.0, share: float = 1.0):
    patience *= env.stream("impatient days").bernoulli(share)()
    till = env.resource("till")
    gap, work = env.stream("gaps").exponential(mean=2), env.stream("work").uniform(0.5, 1.5)

    def customer(need):
        with till.request() as turn:
            yield turn | env.timeout(patience) if patience else turn
            yield env.timeout(need)

    while env.now < 600:
        yield env.timeout(gap())
        env.process(customer(work()))


def store_without_details(path, model, **options):
    desim.replicate(model, outputs="till.utilization", replications=20, store=path, **options)
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("DROP TABLE details")


def test_they_answer_what_they_can(tmp_path):
    store_without_details(path := tmp_path / "old.db", kiosk(), seed=1)
    options = {"outputs": "till.wait", "replications": 30, "seed": 1}
    result = desim.replicate(kiosk(), store=path, **options)
    assert result["till.wait"].value == desim.replicate(kiosk(), **options)["till.wait"].value
    assert "lack their counts" in " ".join(str(result).split())


@pytest.mark.parametrize("label", ["till.wait:pooled", "till.left"])
def test_another_question_runs_them_again_once(label, tmp_path):
    options = {"until": 100, "seed": 1}
    store_without_details(path := tmp_path / "old.db", kiosk(), **options)
    before = desim.Store(path).replications(1)
    options |= {"outputs": label, "replications": 20}
    with pytest.warns(UserWarning, match="20 stored replications .* lack the counts"):
        result = desim.replicate(kiosk(), store=path, **options)
    assert result.to_dict() == desim.replicate(kiosk(), **options).to_dict()
    assert result.to_dict() == desim.replicate(kiosk(), store=path, **options).to_dict()
    assert desim.Store(path).replications(1).equals(before)


def test_days_that_an_idle_timer_lengthened_are_not_mixed_with_new_ones(tmp_path):
    model, path = kiosk(patience=1e4, share=0.5), tmp_path / "old.db"
    store_without_details(path, model, seed=1)
    options = {"outputs": "till.utilization", "seed": 1, "store": path}
    with pytest.warns(UserWarning, match="timers that nobody waited for"):
        desim.replicate(model, replications=10, **options)
    desim.replicate(model, replications=12, **options)
    assert list(desim.Store(path).studies()["replications"]) == [20, 12]


def test_a_study_with_an_automatic_warm_up_continues(tmp_path):
    options = {"outputs": "wait", "until": 2000, "warmup": "auto", "seed": 1}
    model, path = desim.models.mm1(0.5), tmp_path / "runs.db"
    desim.replicate(model, replications=10, store=path, **options)
    continued = desim.replicate(model, replications=20, store=path, **options)
    assert continued.to_dict() == desim.replicate(model, replications=20, **options).to_dict()
    assert list(desim.Store(path).studies()["replications"]) == [20]
