"""What a model patches or inspects is honoured, as plain SimPy would honour it."""

import contextlib
import functools
from fractions import Fraction
from unittest import mock

import pytest
import simpy
from simpy.resources.resource import PriorityRequest, Request

import desim
from desim.sources.base import Plan

pytestmark = pytest.mark.usefixtures("_no_collections")

END = 12


def customers(env, desk, shelf, seen, unit=1):
    def customer(number):
        with desk.request(priority=-number) as turn:
            yield turn | env.timeout(4 * unit)
            yield shelf.put(number)
            yield env.timeout(3 * unit)
        seen.append((env.now, (yield shelf.get())))

    for number in range(8):
        env.process(customer(number))
        yield env.timeout(unit)


def spy(patches, seen, env, owner, name):
    """Wrap a method in the way of SimPy's recipes for monitoring."""
    original = getattr(owner, name)

    @functools.wraps(original, updated=())
    def wrapper(*arguments, **options):
        seen.append((name, env.now))
        return original(*arguments, **options)

    patches.enter_context(mock.patch.object(owner, name, wrapper))


def run(how, change):
    """`change(env, desk, shelf, patches, seen)` is made at time 2.5, in the thick of the run."""
    seen = []

    def start(env, desk, shelf):
        def meddler():
            yield env.timeout(2.5)
            assert getattr(env, "_is_compiled", how != "compiled")
            change(env, desk, shelf, patches, seen)

        env.process(customers(env, desk, shelf, seen))
        env.process(meddler())

    @desim.model
    def model(env):
        start(env, env.resource("desk", kind="priority"), env.store("shelf"))

    with contextlib.ExitStack() as patches:
        if isinstance(how, str):
            row = model.prepare(Plan(1, until=END, engine=how, details=True))(99)
            return list(seen), repr(row)
        env = how.Environment()
        start(env, how.PriorityResource(env), how.Store(env))
        env.run(until=END)
        return list(seen)


TARGETS = {
    **dict.fromkeys(["step", "schedule", "timeout", "process"], lambda env, desk, shelf: env),
    **dict.fromkeys(["request", "release", "_do_put", "_do_get"], lambda env, desk, shelf: desk),
    **dict.fromkeys(["put", "get"], lambda env, desk, shelf: shelf),
}
CLASSES = [
    (simpy.Environment, "step"),
    (simpy.Environment, "schedule"),
    (simpy.Event, "succeed"),
    (simpy.Event, "__or__"),
    (Request, "cancel"),
    (PriorityRequest, "__init__"),
    (simpy.events.Condition, "__init__"),
]
PATCHES = [(target, name) for name, target in TARGETS.items()]
PATCHES += [(lambda *objects, kind=kind: kind, name) for kind, name in CLASSES]


@pytest.mark.parametrize(("target", "name"), PATCHES)
def test_a_patch_sees_every_call(target, name):
    def change(env, desk, shelf, patches, seen):
        spy(patches, seen, env, target(env, desk, shelf), name)

    def calls(seen):
        return [each for each in seen if each[0] == name and each[1] < END]

    expected, (seen, row) = run(simpy, change), run("compiled", change)
    assert len(calls(expected)) >= 2
    assert calls(run(desim.simpy, change)) == calls(expected)
    assert (seen, row) == run("simpy", change)
    # SimPy's run has one more step, for its own end.
    assert calls(seen) == calls(expected)[: len(calls(expected)) - (name == "step")]


def read_the_event_list(env, desk, shelf, patches, seen):
    seen += [(time, type(event).__name__) for time, _, _, event in sorted(env._queue) if time < END]


def drop_an_event(env, desk, shelf, patches, seen):
    env._queue[:] = sorted(env._queue)[1:]


def move_a_request(env, desk, shelf, patches, seen):
    request = desk.queue.pop()
    request.resource = other = simpy.PriorityResource(env)
    other.queue.append(request)
    other._trigger_put(None)


def use_fractions(env, desk, shelf, patches, seen):
    env._now = Fraction(5, 2)
    env.process(customers(env, desk, shelf, seen, Fraction(1, 3)))


def serve_last_first(env, desk, shelf, patches, seen):
    class Stack(list):
        def append(self, item):
            self.insert(0, item)

    if not hasattr(shelf, "_name"):
        shelf.items = Stack(shelf.items)
    desk.queue.reverse()


@pytest.mark.parametrize(
    "change", [read_the_event_list, drop_an_event, move_a_request, use_fractions, serve_last_first]
)
def test_meddling_has_its_effect(change):
    expected = run(simpy, change)
    assert expected != run(simpy, lambda *arguments: None)
    assert run(desim.simpy, change) == expected
    assert run("compiled", change) == run("simpy", change)


def test_fractions_stay_exact():
    env, seen = desim.simpy.Environment(), []
    desk, shelf = desim.simpy.PriorityResource(env), desim.simpy.Store(env)
    env.process(customers(env, desk, shelf, seen, Fraction(1, 3)))
    env.run()
    assert seen[0][0] == 1
    assert {type(time) for time, _ in seen} == {Fraction}


def test_a_class_that_was_patched_beforehand_gets_its_own_arguments(monkeypatch):
    def request(self, *, who):
        seen.append(who)
        return Request(self)

    @desim.model
    def model(env):
        yield env.resource("desk").request(who="first")

    seen = []
    monkeypatch.setattr(simpy.Resource, "request", request)
    model.prepare(Plan(1))(0)
    assert seen == ["first"]


def test_a_subclass_keeps_its_rule_and_slows_only_itself():
    class Stack(desim.simpy.Store):
        def _do_get(self, event):
            if self.items:
                event.succeed(self.items.pop())

    class Named(desim.simpy.Environment):
        def __init__(self, name):
            super().__init__(initial_time=5)
            self.name, self._step, self.store = name, 0.1, Stack(self)

    env = Named("shop")
    for item in "abc":
        env.store.put(item)
    assert env.run(env.store.get()) == "c"
    assert (env.now, env._is_compiled) == (5, True)


def test_the_types_are_simpys():
    env = desim.simpy.Environment()
    desk, timer = desim.simpy.PreemptiveResource(env), env.timeout(1)
    assert isinstance(env, simpy.Environment)
    assert isinstance(timer, simpy.Timeout)
    assert isinstance(timer | timer, simpy.events.Condition)
    assert isinstance(env.process(x for x in [timer]), desim.simpy.Process)
    assert isinstance(desk.request(), PriorityRequest)
    assert isinstance(desk, simpy.PreemptiveResource)
    assert isinstance(desim.Environment().resource("desk"), desim.simpy.Resource)
    assert not isinstance(desim.simpy.Resource(env), desim.simpy.PriorityResource)
    assert set(simpy.__all__) <= set(vars(desim.simpy))
    assert desim.simpy.util.start_delayed is simpy.util.start_delayed
