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
            yield env.timeout(1000)
        except simpy.Interrupt:
            return

    watchdog = env.process(sleeper()) if timer == "interrupted" else None
    if timer == "never yielded":
        env.timeout(1000)
    with machine.request() as turn:
        yield turn | env.timeout(1000) if timer == "lost a race" else turn
        yield env.timeout(6)
    yield env.timeout(4)
    if watchdog:
        watchdog.interrupt()
    if timer == "awaited":
        yield env.timeout(90)


@pytest.mark.parametrize(
    ("timer", "utilization"),
    [("lost a race", 0.6), ("interrupted", 0.6), ("never yielded", 0.6), ("awaited", 0.06)],
)
def test_only_a_timer_that_is_awaited_lengthens_the_day(timer, utilization):
    result = desim.replicate(one_job(timer=timer), replications=2)
    assert result["machine.utilization"].value == pytest.approx(utilization)
