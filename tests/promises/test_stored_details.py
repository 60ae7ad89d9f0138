"""Studies that the release 41fb3cd stored, with their details, must continue.

The stores beside this file were written by running it as a script on that release, once for each
minor version of Python. Never write one again, or edit a model here, to make a test pass.
"""

import functools
import lzma
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import simpy

import desim
from desim import distributions, models
from desim.models import bank, mm1

STORE = Path(__file__).with_name("details-1-python-{}.{}.db.xz".format(*sys.version_info))
STORED = 4
# The names that the release had, however many there are today.
NAMES = """ArrivalsResult Comparison ConvergenceWarning CoverageResult Environment Estimate
FitResult Model ModelError Network Optimum Result Selection Station StatisticalWarning Store
SurfaceResult SweepResult Trace VaryingArrivals analyze compare coverage distributions fit
fit_arrivals model models mser5 observe optimize replicate response_surface select_best simpy
steady_state sweep trace welch_average"""
FAMILIES = """Distribution bernoulli constant discrete empirical erlang exponential gamma
hyperexponential lognormal normal poisson triangular uniform weibull"""
CANNED = "ar arma bank e4m1 erer1 ggc inventory mh21 mm1 mmc reliability tandem time_sharing"
IMPORTED = [
    getattr(module, name)
    for module, names in [(desim, NAMES), (distributions, FAMILIES), (models, CANNED)]
    for name in names.split()
]
WARDS = pd.DataFrame({"beds": [2, 3], "stay": [1.5, 2.5]}, index=["east", "west"])


def imports_from_desim(seed):
    return seed % 100 + len(IMPORTED)


@desim.model(time_unit="minutes")
def plant(env, machines=1, jobs=15):
    press = env.resource(
        "press", {0: machines, 10: machines + 1}, period=20, label="the press", ranges=[(0, 1)]
    )
    oven = env.resource("oven", uptime=distributions.exponential(10), repair=1)
    shelf, tank = env.store("shelf", label="the shelf"), env.container("tank", 100, init=100)
    late, made = env.tally("late", label="Late jobs"), env.counter("made", unit="parts")
    scrap = env.level("scrap.utilization", unit="%")
    gap, work = env.stream("gaps").exponential(2.0), env.stream("work").uniform(0.5, 2.5)

    def job(need):
        arrived = env.now
        yield from press.use(need)
        yield from oven.use(need / 2)
        yield tank.get(1)
        yield shelf.put(need)
        late.record(env.now - arrived > 3)
        made.add()
        scrap.set(need / 10)

    for _ in range(jobs):
        yield env.timeout(gap())
        env.process(job(work()))


@desim.model
def shop(env, tills=1, service=1.0, rate=0.5):
    till = env.resource("till", tills)
    gap, work = env.stream("gaps").exponential(rate=rate), env.stream("work").sample(service)
    while True:
        yield env.timeout(gap())
        env.process(till.use(work()))


SHOP = shop(service=distributions.exponential(1.0))


@desim.model
def errand(env):
    desk, work = env.resource("desk"), env.stream("work").exponential(1.0)
    for _ in range(5):
        env.process(desk.use(work()))


@desim.model
def pausing(env, share):
    """On a `share` of the days the press has shifts, which stopped during the pause."""
    has_shifts = env.stream("days").bernoulli(share)()
    press = env.resource("press", {0: 1, 5: 2} if has_shifts else 1)
    yield env.timeout(6) | env.event()
    for _ in range(2):
        env.process(press.use(env.stream("work").uniform(1, 2)()))


def in_either_order(env, a, b, need):
    first, second = (a, b) if need < 0.7 else (b, a)
    with first.request() as turn:
        yield turn
        yield env.timeout(2)
        yield env.process(second.use(need))


def twice(env, a, b, need):
    with a.request() as turn:
        yield turn
        yield a.request()


def not_releasing(env, a, b, need):
    yield a.request()


def not_yielding(env, a, b, need):
    with a.request():
        yield env.timeout(need)


def sometimes_leaving(env, a, b, need):
    """Yielding on some days clears the fault that the others show."""
    with a.request() as turn:
        yield env.timeout(need)
        if env.stream("days").bernoulli(0.1)():
            yield turn


def not_yielding_use(env, a, b, need):
    a.use(need)
    yield env.timeout(need)


def on_another_clock(env, a, b, need):
    with a.request() as turn:
        yield turn
        yield simpy.Environment().timeout(need)


def lacking_a_supply(env, a, b, need):
    with a.request() as turn:
        yield turn
        yield env.store("parts").get()


def lacking_room(env, a, b, need):
    bin = env.store("bin", 1)
    yield bin.put(need)
    yield bin.get()
    with a.request() as turn:
        yield turn
        yield bin.put(need)
        yield bin.put(need)


def with_a_plain_resource(env, a, b, need):
    own = simpy.Resource(env)
    with a.request() as turn:
        yield turn
        yield own.request()
        yield own.request()


def handing_over(env, a, b, need):
    def take():
        yield (turn := b.request())
        return turn

    turn = yield env.process(take())
    yield env.timeout(4 * need)
    b.release(turn)


def making_again(env, a, b, need):
    yield env.all_of([env.process(env.resource("tool", 1).use(need)) for _ in range(2)])


CUSTOMERS = [
    *(in_either_order, twice, not_releasing, not_yielding, sometimes_leaving, not_yielding_use),
    *(on_another_clock, lacking_a_supply, lacking_room, with_a_plain_resource, handing_over),
    making_again,
]


@desim.model
def faulty(env, customer):
    a, b = env.resource('Ann\'s "desk"; or \\ not'), env.resource("b", 2)
    gap, work = env.stream("gaps").exponential(2.0), env.stream("work").exponential(1.0)
    while True:
        env.process(customer(env, a, b, need := work()))
        env.tally("need").record(need)
        yield env.timeout(gap())


@desim.model
def disconnected(env):
    env.level("beds")
    own = simpy.Environment()
    if env.stream("days").bernoulli(0.5)():
        own.timeout(1).callbacks.append(lambda _: env.tally("stay").record(own.now))
        own.run()


def clinic(nurses=2):
    stations = {
        "nurse": desim.Station(distributions.erlang(2, 1.0), servers=nurses, label="the nurse"),
        "doctor": desim.Station(1.5, capacity=3, discipline="lifo", initial=1),
    }
    return desim.Network(
        stations,
        arrivals={"nurse": desim.VaryingArrivals({0: 1.0, 10: 0.5}, end=30), "doctor": 9.0},
        routing={"nurse": {"doctor": 0.3, "exit": 0.7}},
        stop_after={"response": 20},
        time_unit="hours",
    )


def busy_bank(tellers=2):
    return bank(tellers, closing_time=30, separate_lines=True)


def wait_in_theory(seed):
    from desim.models import mmc

    load = 0.1 + seed % 80 / 100
    return mm1(load).truth("wait") + models.erer1(load).truth("wait") + mmc(load).truth("wait")


def day_at_the_bank(seed):
    return desim.observe(bank(closing_time=20), output="wait", observations=5, seed=seed).mean()


def from_a_table(seed, wards, weights):
    return seed % 100 + float(wards["beds"] @ weights)


def ranked(seed, kinds):
    """The order of the categories matters on one day in ten."""
    return seed % 100 + (seed % 10 == 0) * {"urgent": 100, "routine": 200}[kinds.min()]


def by_rank(*order):
    kinds = pd.Series(pd.Categorical(["urgent", "routine"], order, ordered=True))
    return functools.partial(ranked, kinds=kinds)


def one(model, **given):
    return lambda more, **options: desim.replicate(
        model, replications=STORED + 2 * more, **given, **options
    )


def fitted(more, **options):
    service = desim.fit([0.5, 1.0, 0.25, 2.0, 0.75] * 4).distributions["exponential"]
    times = [day * 20 + time for day in range(9) for time in (1, 2, 3, 4, 5, 6, 7, 15)]
    found = desim.fit_arrivals(times, every=10, period=20)
    arrivals = desim.VaryingArrivals(found.rates, period=found.period)
    return one(models.ggc(arrivals, service), until=40)(more, **options)


def many_runs(model, **given):
    """Another precision would give the runs another length, so the call stays the same."""
    return lambda more, **options: desim.steady_state(model, relative=0.2, **given, **options)


def compare(more, **options):
    asked = {"outputs": "late", "until": 30, "replications": STORED + 2 * more}
    return desim.compare(plant, plant(2), **asked, **options)


def sweep(more, **options):
    return desim.sweep(
        mm1, {"arrival_rate": [0.5, 0.9]}, until=30, replications=4 + more, **options
    )


def select_best(more, **options):
    alternatives = {"one": SHOP(rate=0.6), "two": SHOP(2, rate=0.6)}
    asked = {"output": "till.wait", "goal": "min", "indifference": 0.1 if more else 5}
    return desim.select_best(alternatives, until=20, initial=5 + more, **asked, **options)


def optimize(more, **options):
    asked = {"minimize": "tills", "subject_to": "till.wait.below_1 >= 60%", "tolerance": 0.2}
    asked |= {"until": 25, "initial": 10 + 20 * more}
    return desim.optimize(SHOP(rate=1.5), {"tills": [1, 3]}, **asked, **options)


STUDIES = {
    **{
        name: one(getattr(models, name)(), until=50)
        for name in CANNED.split()
        if name not in ("bank", "inventory", "reliability")
    },
    "bank": one(bank(closing_time=60, shares=True)),
    "inventory": one(models.inventory(months=12)),
    "reliability": one(models.reliability(2)),
    "another mm1": one(mm1(0.5, customers=20, discipline="random", initial=2, capacity=5)),
    "another arma": one(models.arma([0.5, 0.2], 0.3, mean=3, start=1, length=30)),
    "another inventory": one(
        models.inventory(10, 50, None, 12, review="position", demand_size={1: 1}, lead_time=0.5)
    ),
    "a network": one(clinic),
    "a wrapped bank": one(busy_bank),
    "imported queues": one(wait_in_theory),
    "an imported bank": one(day_at_the_bank),
    "every public name": one(imports_from_desim),
    "shifts and words": one(plant, until=40),
    "no until": one(errand),
    **{each.__name__: one(faulty(each), until=40, outputs="need") for each in CUSTOMERS},
    "disconnected": one(disconnected, until=10, outputs="beds"),
    "named parts": one(SHOP, until=30, outputs=["till.wait.below_1", "till.wait.p90"]),
    "by_time": one(SHOP, until=40, by_time=20, outputs="till.queue"),
    "automatic warm-up": one(mm1(0.4), until=400, warmup="auto", outputs="wait"),
    "control variates": one(SHOP, until=50, control_variates=True),
    "antithetic": one(SHOP, until=30, warmup=5, antithetic=True),
    "fitted": fitted,
    "pandas": one(functools.partial(from_a_table, wards=WARDS, weights=WARDS["stay"])),
    "many runs": many_runs(mm1(0.3), outputs="utilization"),
    "many runs of the inventory": many_runs(models.inventory(months=None), outputs="shortage"),
    "compare": compare,
    "sweep": sweep,
    "select_best": select_best,
    "optimize": optimize,
}
# Only running these again can show that they are right, and not all of them are.
DOUBTFUL = {
    "untouched": (plant(jobs=6), 6),
    "touched": (pausing(0.01), 300),
    "categories": (by_rank("urgent", "routine"), 40),
}

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::desim.StatisticalWarning", "ignore:.*made with other versions"
)


@pytest.fixture
def path(tmp_path, monkeypatch):
    if not STORE.exists():
        pytest.skip("no store was written with this Python")
    # The release hashed this class by its module, and the stores were written with pandas 3.
    monkeypatch.setattr(type(WARDS.index.names), "__module__", "pandas.api.typing")
    (tmp_path / "study.db").write_bytes(lzma.decompress(STORE.read_bytes()))
    return tmp_path / "study.db"


def counts(path):
    return desim.Store(path).studies()["replications"]


def roughly(data):
    """Another machine wrote the store, so the last bits may differ."""
    if isinstance(data, dict):
        return {key: roughly(each) for key, each in data.items()}
    if isinstance(data, list):
        return list(map(roughly, data))
    return pytest.approx(data, rel=1e-9) if isinstance(data, float) else data


def assert_same(continued, fresh):
    assert continued.to_dict() == roughly(fresh.to_dict())
    assert str(continued) == str(fresh)


def test_reading_gives_every_replication_and_changes_nothing(path):
    before, store = path.read_bytes(), desim.Store(path)
    table = store.replications()
    assert table.groupby("study").size().tolist() == counts(path).tolist()
    assert table.notna().any(axis=1).all()
    STUDIES["bank"](False, store=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_continues(name, path, runs):
    before = counts(path)
    continued = STUDIES[name](True, store=path)
    added = counts(path) - before
    # Each replication that was run is a new one of a study that was there.
    assert added.notna().all()
    assert added.sum() == len(runs)
    assert runs or name.startswith("many runs")
    assert continued.seed == 7
    assert_same(continued, STUDIES[name](True, seed=7, store=path.with_name("fresh.db")))


def test_a_share_is_told_from_a_unit_of_percent(path):
    from desim.execution.runner import Runner
    from desim.sources.base import Plan
    from desim.sources.details import Detail

    def details(store):
        with Runner(store=store) as runner:
            table = runner.replications(plant, Plan(7, until=40.0))
            while table.fill(STORED) < STORED:
                pass
            return set(table.names(STORED, Detail.MEANING.of()))

    assert details(path) == details(None)
    assert sum('"unit": "%"' in each for each in details(path)) == 1


@pytest.mark.parametrize("name", ["untouched", "categories"])
def test_replications_in_doubt_are_run_again_once_and_as_needed(name, path, runs):
    (model, stored), before = DOUBTFUL[name], counts(path)
    with pytest.warns(UserWarning, match=f"^{stored} stored .* checked once"):
        desim.replicate(model, replications=4, store=path)
    assert runs == [0, 1, 2, 3]
    with pytest.warns(UserWarning, match=f"^{stored - 4} stored .* checked once"):
        desim.replicate(model, replications=stored + 2, store=path)
    continued = desim.replicate(model, replications=stored + 3, store=path)
    assert runs == list(range(stored + 3))
    assert sorted(counts(path) - before)[-2:] == [0, 3]
    assert_same(continued, desim.replicate(model, replications=stored + 3, seed=7))


@pytest.mark.parametrize("options", [{}, {"verify": False}, {"executor": ThreadPoolExecutor(2)}])
def test_one_touched_replication_among_hundreds_is_never_used(options, path, runs):
    (model, stored), before = DOUBTFUL["touched"], counts(path)
    with pytest.warns(UserWarning, match="stopped shifts and breakdowns") as heard:
        continued = desim.replicate(model, replications=stored, store=path, **options)
    assert "starts afresh" in str(heard[-1].message)
    store = desim.Store(path)
    old, new = map(store.replications, store.studies().query("model == 'pausing'").index)
    assert 1 <= (abs(old - new.loc[old.index]) > 1e-9).any(axis=1).sum() <= 6
    runs.clear()
    again = desim.replicate(model, replications=stored, store=path)
    assert not runs
    assert len(counts(path)) == len(before) + 1
    for result in (continued, again):
        assert_same(result, desim.replicate(model, replications=stored, seed=7))


@pytest.mark.parametrize("was_continued", [False, True])
def test_another_order_of_categories_is_another_study(was_continued, path):
    (model, stored), other = DOUBTFUL["categories"], by_rank("routine", "urgent")
    with warnings.catch_warnings(record=True, action="always") as heard:
        if was_continued:
            desim.replicate(model, replications=stored + 20, store=path)
        continued = desim.replicate(other, replications=stored + 20, store=path)
    assert any("starts afresh" in str(each.message) for each in heard)
    assert_same(continued, desim.replicate(other, replications=stored + 20, seed=7))


@pytest.mark.parametrize(
    ("revised", "name"),
    [
        ("models.bank", "bank"),
        ("models.bank", "a wrapped bank"),
        ("models.bank", "an imported bank"),
        ("models.mm1", "imported queues"),
        ("models.erer1", "imported queues"),
        ("models.mmc", "imported queues"),
        ("models.inventory", "inventory"),
        ("Network", "a network"),
        ("Network", "tandem"),
        ("Model", "no until"),
        ("exponential", "no until"),
    ],
)
def test_a_new_revision_starts_its_studies_afresh(revised, name, path, runs, monkeypatch):
    from desim.sources.identity import REVISIONS

    before = counts(path)
    # The first time the study is a released one, and the second time it is a new one.
    for revision in (98, 99):
        monkeypatch.setitem(REVISIONS, revised, revision)
        with pytest.warns(UserWarning, match=f"revision {revision} of desim.{revised}, .* is new"):
            STUDIES[name](False, seed=7, store=path)
    STUDIES[name](False, seed=7, store=path)
    STUDIES["pandas"](False, seed=7, store=path)
    assert runs == 2 * list(range(STORED))
    assert counts(path).tolist() == [*before, STORED, STORED]


@pytest.mark.parametrize("name", ["twice", "not_yielding", "sometimes_leaving"])
def test_rewording_a_warning_changes_no_study(name, path, runs, monkeypatch):
    from desim.sources import faults

    STUDIES[name](True, store=path)
    for kind, words in faults._WORDS.items():
        monkeypatch.setitem(faults._WORDS, kind, f"Take care. {words}")
    runs.clear()
    continued = STUDIES[name](True, store=path)
    assert not runs
    assert ("Take care." in str(continued.warnings)) == (name != "sometimes_leaving")
    assert_same(continued, STUDIES[name](True, seed=7))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.db")
        for study in STUDIES.values():
            study(False, seed=7, store=path)
        for model, count in DOUBTFUL.values():
            desim.replicate(model, replications=count, seed=7, store=path)
        STORE.write_bytes(lzma.compress(path.read_bytes()))
