"""The end of a replication: who is left waiting, and when a day with no `until` is over."""

import pytest
import simpy

import desim
from desim.distributions import constant, exponential

pytestmark = pytest.mark.filterwarnings("error::desim.StatisticalWarning", "ignore:.*no width")
LEFT = "still waiting for 'desk'"


@desim.model
def counter(env, kind: str = "resource", gap: float = 1.0, service: float = 2.0):
    """The desk is a resource, or a store or container that is filled at the pace of service."""
    between = env.stream("arrivals").exponential(mean=gap)
    desk = getattr(env, kind)("desk")

    def customer():
        if kind == "resource":
            with desk.request() as turn:
                yield turn
                yield env.timeout(service)
        else:
            yield desk.get(*[1] * (kind == "container"))

    def supply():
        while kind != "resource":
            yield env.timeout(service)
            desk.put(1)

    env.process(supply())
    while True:
        yield env.timeout(between())
        env.process(customer())


def network(gaps, service):
    return desim.Network({"desk": desim.Station(service)}, arrivals=gaps)


OVERLOADED = [
    *(counter(kind=kind) for kind in ("resource", "store", "container")),
    network(exponential(mean=1.0), constant(2.0)),
]


@pytest.mark.parametrize("model", OVERLOADED, ids=repr)
def test_those_left_waiting_are_warned_of(model):
    with pytest.warns(desim.StatisticalWarning, match=f"{LEFT}.*missing from 'desk.wait'"):
        desim.replicate(model, outputs="desk.wait", until=60, seed=1)


def test_every_study_warns():
    model, options = counter(), {"until": 60, "seed": 1}
    for study in [
        lambda: desim.compare(model, model(service=3), outputs="desk.wait", **options),
        lambda: desim.sweep(model, {"service": [2, 3]}, outputs="desk.wait:pooled", **options),
        lambda: desim.select_best(
            {1: model, 2: model(service=3)}, output="desk.wait", goal="min", indifference=1,
            **options,
        ),
    ]:  # fmt: skip
        with pytest.warns(desim.StatisticalWarning, match=LEFT):
            study()


def test_outputs_that_count_everyone_are_not_warned_of():
    assert desim.replicate(counter(), outputs="desk.queue", until=60, seed=1).converged


@pytest.mark.parametrize("seed", range(5))
def test_a_few_left_at_a_quiet_desk_are_not_warned_of(seed):
    model = counter(service=0.5)
    assert desim.replicate(model, outputs="desk.wait", until=500, relative=0.1, seed=seed).converged


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_left_counts_the_queue_at_the_end(engine):
    # Ten arrive by time 10.5, and service starts at 1, 4, 7 and 10.
    model, options = network(constant(1.0), constant(3.0)), {"until": 10.5, "replications": 2}
    result = desim.replicate(model, outputs="desk.left", engine=engine, **options)
    assert result["desk.left"].value == 6


def test_left_is_estimated_only_when_named():
    model, options = counter(kind="store"), {"until": 200.5, "replications": 100, "seed": 1}
    left = desim.replicate(model, outputs="desk.left", **options)["desk.left"]
    # 200.5 arrive on average, and 100 are supplied. The count's standard deviation is 14.2.
    assert left.value == pytest.approx(100.5, abs=4 * 1.42)
    with pytest.warns(desim.StatisticalWarning):
        assert "desk.left" not in desim.replicate(model, **options)


@desim.model
def one_job(env, timer: str):
    """The machine works from time 0 to 6, and the day is over at time 10."""
    machine = env.resource("machine")

    def sleeper():
        try:
            yield env.timeout(1000) | env.event() if "race" in timer else env.timeout(1000)
        except simpy.Interrupt:
            return

    watchdog = env.process(sleeper()) if "interrupted" in timer else None
    if timer == "forgotten process":
        env.process(sleeper())
    if timer == "never yielded":
        env.timeout(1000)
    with machine.request() as turn:
        yield turn | env.timeout(1000) if timer == "lost a race" else turn
        yield env.timeout(6)
    yield env.timeout(4)
    if watchdog:
        watchdog.interrupt()
    if timer == "awaited":
        yield env.timeout(2)


@pytest.mark.parametrize(
    ("timer", "utilization"),
    [
        ("lost a race", 0.6),
        ("interrupted", 0.6),
        ("interrupted race", 0.6),
        ("never yielded", 0.6),
        ("awaited", 0.5),
    ],
)
def test_only_a_timer_that_is_awaited_lengthens_the_day(timer, utilization):
    result = desim.replicate(one_job(timer=timer), replications=2)
    assert result["machine.utilization"].value == pytest.approx(utilization)


def test_a_process_that_sleeps_on_long_after_the_work_is_warned_of():
    with pytest.warns(desim.StatisticalWarning, match="after time 6, .* waited on until 1,?000"):
        desim.replicate(one_job(timer="forgotten process"), replications=2)


@desim.model
def in_tray(env, service: float = 2.0, kind: str = "plain"):
    """Jobs wait as the items of a store, and a clerk takes them. The newest may come first."""
    tray, gap = env.store("tray", kind=kind), env.stream("gaps").exponential(mean=1)
    wait = env.tally("wait", ranges={"short": (None, 5)})
    size, sizes = env.tally("size"), env.stream("sizes").uniform(1, 500)

    def clerk():
        while True:
            came = -(yield tray.get())
            wait.record(env.now - came)
            size.record(sizes())
            yield env.timeout(service)

    env.process(clerk())
    while True:
        yield env.timeout(gap())
        tray.put(-env.now)


def test_jobs_that_wait_as_items_count_for_the_tallies_that_follow_them():
    with pytest.warns(desim.StatisticalWarning, match="waiting in 'tray'.*missing from 'wait'\\."):
        desim.replicate(in_tray(), outputs=["wait", "size"], until=60, seed=1)
    with pytest.warns(desim.StatisticalWarning, match="missing from 'wait.short'"):
        desim.replicate(in_tray(), outputs="wait.short", until=60, relative=0.2, seed=1)
    assert desim.replicate(in_tray(), outputs="size", until=60, seed=1).converged


@pytest.mark.parametrize(
    "study",
    [
        lambda model: desim.steady_state(model, outputs="wait", relative=0.2, seed=1),
        lambda model: desim.replicate(
            model, outputs="wait", relative=0.2, until=400, warmup="auto", seed=1
        ),
    ],
)
def test_a_pile_that_grows_under_the_newest_jobs_has_no_steady_state(study):
    with pytest.warns(desim.ConvergenceWarning, match="'tray.level' has not settled"):
        assert not study(in_tray(kind="priority")).converged
    assert study(in_tray(kind="priority", service=0.6)).converged


@desim.model
def ward(env, closes: str = ""):
    beds, gap = (
        env.resource("beds", capacity=1 if closes else 99),
        env.stream("gaps").exponential(1),
    )
    need, stay, asked = env.stream("needs").exponential(10), env.tally("stay"), env.tally("asked")

    def patient(days):
        came = env.now
        asked.record(days)
        with beds.request() as bed:
            yield bed
            yield env.timeout(days)
        stay.record(env.now - came)
        left.append(came)
        if closes == "after a count" and len(left) == 10:
            env.stop()

    left = []
    while env.now < 100 or closes != "by the clock":
        yield env.timeout(gap())
        env.process(patient(need()))
    env.stop()


def test_those_still_in_service_count_too():
    with pytest.warns(desim.StatisticalWarning, match="served by 'beds'.*missing from 'stay'\\."):
        desim.replicate(ward(), outputs=["stay", "asked"], until=30, seed=1)
    beds = desim.Station(exponential(mean=10), servers=99)
    model = desim.Network({"beds": beds}, arrivals=exponential(mean=1))
    with pytest.warns(desim.StatisticalWarning, match="still in the network.*from 'response'"):
        desim.replicate(model, outputs="response", until=30, seed=1)


def test_a_model_that_stops_itself_is_warned_of_unless_it_counts_its_customers():
    with pytest.warns(desim.StatisticalWarning, match="waiting for 'beds'.*from 'stay'\\."):
        desim.replicate(ward(closes="by the clock"), outputs=["stay", "asked"], seed=1)
    assert desim.replicate(ward(closes="after a count"), outputs="stay", seed=1).converged
