"""Random models, full of ties, do the same on the compiled core as in SimPy."""

import contextlib
import functools
import gc
import random
import warnings
from fractions import Fraction

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.distributions import discrete
from desim.sources.base import Plan

END = 30
RESOURCES = {
    "plain": "Resource",
    "priority": "PriorityResource",
    "preemptive": "PreemptiveResource",
}
STORES = {"plain": "Store", "priority": "PriorityStore", "filter": "FilterStore"}
DELAYS = (0, 0, 1, 1, 2, 3, 0.5, 1.0, 0.1, np.float64(1.5), np.int64(1))


def from_library(library):
    def make(env, what, kind, capacity):
        if what == "container":
            return library.Container(env, 2 * capacity + 1, capacity)
        names = RESOURCES if what == "resource" else STORES
        return getattr(library, names[kind])(env, capacity)

    return make


def from_desim(env, what, kind, capacity, **options):
    name = f"{what} {len(env._named)}"
    if what == "container":
        return env.container(name, 2 * capacity + 1, capacity)
    return getattr(env, what)(name, capacity, kind=kind, **options)


class World:
    """Each process picks its steps at random, so one event out of order changes all that follow."""

    STEPS = ("sleep", "hold", "hold", "request", "renege", "pour", "stock", "condition", "signal")
    STEPS += ("interrupt", "child", "listen", "look")

    def __init__(self, env, make, seed, log):
        self.env, self.log, self.make = env, log, make
        self.random = random.Random(seed)
        self.pick, self.chance = self.random.choice, lambda p: self.random.random() < p
        self.steps = self.random.sample(self.STEPS, self.random.randint(3, len(self.STEPS)))
        self.resources = [self.made("resource", kind) for kind in [*RESOURCES] * 2]
        self.stores = [self.made("store", kind) for kind in STORES]
        self.tank = self.made("container", None)
        for each in (self.resources, self.stores):
            each[:] = self.random.sample(each, self.random.randint(1, 3))
        self.flag, self.processes = env.event(), []
        for number in range(self.random.randint(1, self.pick([8, 8, 50]))):
            self.processes.append(env.process(self.life(number, 25)))

    def made(self, what, kind):
        make = from_library(simpy) if self.chance(0.15) else self.make
        return make(self.env, what, kind, self.random.randint(1, 3))

    def note(self, *what):
        sizes = [(len(each.users), len(each.queue)) for each in self.resources]
        sizes += [(list(x.items), len(x.put_queue), len(x.get_queue)) for x in self.stores]
        self.log.append((repr(self.env.now), self.env.peek(), *what, sizes, self.tank.level))

    def life(self, number, length):
        for _ in range(length):
            step = self.pick(self.steps)
            try:
                self.note(number, step, (yield from getattr(self, step)()))
            except simpy.Interrupt as interrupt:
                self.note(number, "interrupted", getattr(interrupt.cause, "usage_since", "by hand"))
            except KeyError as error:
                self.note(number, "failed", error.args)
        return number

    def timeout(self):
        if self.chance(0.05):
            return simpy.Timeout(self.env, self.pick(DELAYS), "SimPy's own")
        return self.env.timeout(self.pick(DELAYS), self.random.randrange(9))

    def ask(self, resource):
        if not isinstance(resource, simpy.PriorityResource) or self.chance(0.1):
            return resource.request()
        return resource.request(priority=self.pick([0, 1, 1.5, -1]), preempt=self.chance(0.7))

    def sleep(self):
        return (yield self.timeout())

    def hold(self):
        with self.ask(self.pick(self.resources)) as turn:
            yield turn
            yield self.timeout()
            return turn.usage_since

    def request(self):
        turn = self.ask(resource := self.pick(self.resources))
        try:
            yield turn
            yield self.timeout()
        except simpy.Interrupt:
            turn.cancel()
        release = resource.release(turn)
        if self.chance(0.5):
            yield release

    def renege(self):
        with self.ask(self.pick(self.resources)) as turn:
            if served := turn in (yield turn | self.timeout()):
                yield self.timeout()
        return served

    def patiently(self, claim):
        with claim:
            found = yield claim | self.timeout()
        return (found[claim], found == found.todict()) if claim in found else "gave up"

    def pour(self):
        act = self.pick([self.tank.put, self.tank.get])
        return self.patiently(act(self.pick([1, 2, 0.5])))

    def stock(self):
        store, item = self.pick(self.stores), self.random.randrange(6)
        if self.chance(0.5):
            return self.patiently(store.put(item))
        is_choosy = isinstance(store, simpy.FilterStore) and self.chance(0.7)
        return self.patiently(store.get(lambda x: x % 2 == item % 2) if is_choosy else store.get())

    def tree(self, depth):
        if not depth or self.chance(0.3):
            return self.pick([self.timeout, self.timeout, lambda: self.flag])()
        events = [self.tree(depth - 1) for _ in range(self.pick([0, 2, 2, 2, 3]))]
        if len(events) == 2 and self.chance(0.7):
            return events[0] & events[1] if self.chance(0.5) else events[0] | events[1]
        env = self.env
        own = [functools.partial(each, env) for each in (simpy.AllOf, simpy.AnyOf)]
        return self.pick([env.all_of, env.any_of, env.all_of, env.any_of, *own])(events)

    def condition(self):
        timer = self.timeout()
        found = yield self.tree(3) | timer & timer
        return repr(list(found.values()))

    def signal(self):
        flag, self.flag = self.flag, self.env.event()
        if self.chance(0.2):
            flag.fail(KeyError(self.env.now)).defused = True
        else:
            flag.succeed(self.env.now)
        yield self.timeout()

    def interrupt(self):
        victim = self.pick(self.processes)
        if victim.is_alive and victim is not self.env.active_process:
            victim.interrupt()
        yield self.timeout()

    def child(self):
        def failing():
            yield from self.sleep()
            raise KeyError("child")

        if self.chance(0.2):
            child = self.env.process(failing())
            child.defused = True
        else:
            child = self.env.process(self.life(len(self.processes), 1))
            self.processes.append(child)
        self.note(type(child.target).__name__ if self.chance(0.3) else child.is_alive)
        return (yield child)

    def listen(self):
        event = self.timeout()
        event.callbacks.append(lambda event: self.note("heard", event.value))
        yield event
        return (yield event), event.processed

    def look(self):
        """What makes the core hand an event, a resource or everything back to Python."""
        resource, target = self.pick(self.resources), self.pick(self.processes).target
        self.note([each.__name__ for each in getattr(target, "callbacks", None) or ()])
        if resource.queue and hasattr(last := resource.queue[-1], "key"):
            last.key = (-2, *last.key[1:])
        if self.chance(0.01):
            self.note(
                [(time, rank, type(x).__name__) for time, rank, _, x in sorted(self.env._queue)]
            )
        if self.chance(0.01):
            yield self.env.timeout(Fraction(1, 3))
        if self.chance(0.03):
            release = resource.release
            resource.release = lambda turn: (self.note("released"), release(turn))[1]
        yield self.timeout()


class Plant(World):
    """With what only desim has, so the reference is its Python engine."""

    STEPS = (*World.STEPS, "use", "use", "use", "resize", "record")

    def made(self, what, kind):
        options, capacity = {}, self.random.randint(what != "store" or self.chance(0.7), 3)
        if what == "resource" and self.chance(0.5):
            options = {"uptime": discrete([1, 2.5, 4]), "repair": discrete([0, 1, 2])}
        if what == "resource" and self.chance(0.4):
            capacity, options["period"] = {0: capacity, 2: self.pick([0, 1, 4]), 3.5: 2}, 5
        return from_desim(self.env, what, kind, capacity, **options)

    def use(self):
        resource = self.pick(self.resources)
        priority = self.pick([0, 1, -1]) * isinstance(resource, simpy.PriorityResource)
        yield from resource.use(self.pick(DELAYS), priority)

    def resize(self):
        self.pick(self.resources).capacity = self.random.randint(0, 3)
        yield self.timeout()

    def record(self):
        env, stream = self.env, self.env.stream("values")
        value = self.pick([stream.normal, stream.uniform, lambda: stream.poisson(2)])()()
        env.tally("values", percentiles=[50], ranges=[(0, 1)]).record(value)
        env.counter("total").add(value)
        self.pick([env.level("height").add, env.level("height").set])(value)
        gap = env.stream("gaps").arrivals({0: 0.0, 1: 1.5, 1.5: 0.2}, period=2)
        yield env.timeout(gap())
        return repr(env.counter("total").total), repr(env.level("height").value)


@contextlib.contextmanager
def without_collections():
    """One would close lost generators at a time that depends on memory."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def log_of_script(library, seed):
    env, log = library.Environment(), []
    with without_collections():
        World(env, from_library(library), seed, log)
        try:
            env.run(until=END / 3)
            while env.peek() < END / 2:
                env.step()
            env.run(until=END)
        except (RuntimeError, KeyError, simpy.Interrupt) as error:
            log.append(type(error))
        return list(log)


def log_and_row(kind, seed, **plan):
    log = []

    @desim.model
    def model(env):
        kind(env, from_desim, seed, log)

    model._most_events = 1  # Shifts keep a model going while anyone waits for a unit.
    with without_collections(), warnings.catch_warnings(action="ignore"):
        try:
            # The first 30 replications watch for a forgotten yield.
            row = model.prepare(Plan(1, details=True, **plan))(seed % 60)
        except (desim.ModelError, ValueError) as error:
            log.append(type(error.__cause__ or error))
            row = {}
        return list(log), {name: float(value).hex() for name, value in row.items()}


SEEDS = given(st.integers(0, 2**32))
QUICK = settings(max_examples=100, deadline=None, derandomize=True, database=None)


@QUICK
@SEEDS
def test_a_script_does_the_same_as_in_simpy(seed):
    assert log_of_script(desim.simpy, seed) == log_of_script(simpy, seed)


@QUICK
@SEEDS
def test_a_model_does_the_same_as_in_simpy(seed):
    env, expected = simpy.Environment(), []
    with without_collections():
        World(env, from_library(simpy), seed, expected)
        try:
            while env.peek() < END:
                env.step()
        except (RuntimeError, KeyError, simpy.Interrupt) as error:
            expected.append(type(error))
        expected = list(expected)
    assert log_and_row(World, seed, until=END)[0] == expected


@pytest.mark.parametrize("plan", [{"until": END, "warmup": 3, "by_time": (10, None)}, {}])
@QUICK
@SEEDS
def test_the_engines_give_the_same_bits(plan, seed):
    assert log_and_row(Plant, seed, **plan) == log_and_row(Plant, seed, engine="simpy", **plan)


def test_the_random_models_mostly_stay_compiled_and_run_long():
    """Or else the tests above would compare Python with Python, or nothing with nothing."""
    compiled = lines = 0
    for seed in range(40):
        env, log = desim.simpy.Environment(), []
        World(env, from_library(desim.simpy), seed, log)
        with contextlib.suppress(RuntimeError, KeyError, simpy.Interrupt):
            env.run(until=END)
        compiled, lines = compiled + env._is_compiled, lines + len(log)
    assert 20 <= compiled < 40
    assert lines > 40 * 100
