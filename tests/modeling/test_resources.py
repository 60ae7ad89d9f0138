import random

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.sources.base import Plan

PLAIN = {
    "plain": simpy.Resource,
    "priority": simpy.PriorityResource,
    "preemptive": simpy.PreemptiveResource,
    "container": simpy.Container,
    "plain store": simpy.Store,
    "priority store": simpy.PriorityStore,
    "filter store": simpy.FilterStore,
}
HORIZON = 30


def outputs(function, **plan):
    return desim.model(function).prepare(Plan(1, **plan))(0)


def recording(env, kind, capacity):
    if kind == "container":
        return env.container("r", capacity)
    if kind.endswith("store"):
        return env.store("r", capacity, kind=kind.split()[0])
    return env.resource("r", capacity, kind=kind)


def crowd(env, resource, kind, seed, log):
    """Customers who renege, preempt and are interrupted, at whole times so that ties abound."""
    rng = random.Random(seed)

    def ask():
        if kind == "plain":
            return resource.request()
        if kind in ("priority", "preemptive"):
            return resource.request(priority=rng.randrange(3))
        if rng.random() < 0.5:
            return resource.put(rng.randint(1, 2))
        return resource.get(rng.randint(1, 2)) if kind == "container" else resource.get()

    def customer(name):
        try:
            yield env.timeout(rng.randrange(HORIZON))
            with ask() as request:
                if not isinstance(request, simpy.resources.base.Put) or kind in list(PLAIN)[:3]:
                    asked = env.now
                    request.callbacks.append(lambda _: log.append(("wait", env.now - asked)))
                outcome = yield request | env.timeout(rng.randrange(6))
                log.append((name, env.now, request in outcome))
                if request in outcome:
                    yield env.timeout(rng.randrange(5))
        except simpy.Interrupt:
            log.append((name, env.now, "interrupted"))

    def heckler(customers):
        for _ in range(8):
            yield env.timeout(rng.randrange(5))
            if (victim := rng.choice(customers)).is_alive:
                victim.interrupt()

    env.process(heckler([env.process(customer(name)) for name in range(40)]))


def snapshot(resource):
    if isinstance(resource, simpy.Resource):
        return {"queue": len(resource.queue), "utilization": resource.count / resource.capacity}
    level = resource.level if isinstance(resource, simpy.Container) else len(resource.items)
    return {"queue": len(resource.get_queue), "blocked": len(resource.put_queue), "level": level}


@pytest.mark.parametrize("kind", PLAIN)
@settings(derandomize=True, max_examples=20, deadline=None)
@given(seed=st.integers(0, 10**6), capacity=st.integers(2, 3))
def test_plain_simpy_watched_from_outside_gives_the_same(kind, seed, capacity):
    env, plain_log, snapshots = simpy.Environment(), [], []
    resource = PLAIN[kind](env, capacity)
    crowd(env, resource, kind, seed, plain_log)
    for time in range(HORIZON):
        env.run(until=time + 0.5)
        snapshots.append(snapshot(resource))
    expected = {f"r.{key}": np.mean([each[key] for each in snapshots]) for key in snapshots[0]}
    waits = [entry[1] for entry in plain_log if entry[0] == "wait"]
    expected["r.wait"] = np.mean(waits) if waits else np.nan

    log = []

    def model(env):
        ours = recording(env, kind, capacity)
        assert isinstance(ours, PLAIN[kind])
        crowd(env, ours, kind, seed, log)

    assert outputs(model, until=HORIZON) == pytest.approx(expected, nan_ok=True)
    assert log == plain_log


def test_reneging_counts_in_the_queue_but_not_in_the_wait():
    def model(env):
        desk = env.resource("desk", ranges=[(0, 0)], percentiles=[100])

        def customer(patience):
            with desk.request() as turn:
                if turn in (yield turn | env.timeout(patience)):
                    yield env.timeout(6)

        for patience in (1, 2, 99):
            env.process(customer(patience))

    assert outputs(model, until=10) == pytest.approx(
        {
            "desk.wait": 3,
            "desk.wait.p100": 6,
            "desk.wait.at_0": 0.5,
            "desk.queue": (2 + 6) / 10,
            "desk.utilization": 1,
        }
    )


def test_items_changed_directly_are_seen():
    def model(env):
        shelf = env.store("shelf", kind="filter")
        shelf.items = ["a", "b"]
        yield env.timeout(1)
        shelf.items.extend("cd")
        yield env.timeout(1)
        shelf.items.remove("a")
        assert (yield shelf.get(lambda item: item == "c")) == "c"
        yield env.timeout(1)

    assert outputs(model) == pytest.approx(
        {"shelf.level": 8 / 3, "shelf.wait": 0, "shelf.queue": 0}
    )
