"""Random models do the same however they word their waits, and however their run is ended."""

import contextlib
import random

import pytest
import simpy

import desim
from desim.distributions import exponential
from desim.sources.base import Plan
from desim.sources.details import Detail

FAR = 400
CHANGES = [
    {"capacity": {0: 1, 4: 0}, "period": 9},
    {"capacity": {0: 0, 3: 2, 7: 1}, "period": 11},
    {"capacity": {0: 1, 6: 0, 15: 1}},
    {"uptime": exponential(mean=6), "repair": exponential(mean=3)},
    {"capacity": {0: 2, 5: 0}, "period": 8, "uptime": 7.3, "repair": 2.1},
]
CONDITIONS = [
    lambda env, event: event | env.event(),
    lambda env, event: env.all_of([event]),
    lambda env, event: env.any_of([env.event(), (event | env.event()) & env.timeout(0)]),
    lambda env, event: simpy.AnyOf(env, [env.event(), event]),
]


class Workshop:
    """Each step begins with a random pause, so that a condition's extra events break no tie."""

    STEPS = ("use", "use", "hold", "park", "renege", "child", "trade", "plain", "call", "interrupt")

    def __init__(self, env, seed, log, has_conditions=False):
        self.env, self.log, self.has_conditions = env, log, has_conditions
        self.wording, layout = random.Random(seed), random.Random(seed)
        self.resources = [
            env.resource(name, kind=layout.choice(["priority", "preemptive"]), **options)
            for name, options in zip("ab", layout.sample(CHANGES, 2), strict=True)
        ]
        self.store, self.door = env.store("store", 1), simpy.Resource(env)
        self.processes = [env.process(self.life(random.Random(f"{seed} {n}"))) for n in range(4)]

    def wait(self, event):
        return self.wording.choice(CONDITIONS)(self.env, event) if self.has_conditions else event

    def sleep(self, dice):
        return self.wait(self.env.timeout(dice.uniform(0.1, 5)))

    def life(self, dice):
        for step in dice.choices(self.STEPS, k=3):
            with contextlib.suppress(simpy.Interrupt):
                yield self.sleep(dice)
                yield from getattr(self, step)(dice, dice.choice(self.resources))
            self.log.append((self.env.now, step))

    def use(self, dice, resource):
        yield from resource.use(dice.uniform(0.1, 5), dice.randrange(3))

    def hold(self, dice, resource):
        with resource.request(dice.randrange(3), dice.random() < 0.5) as turn:
            yield self.wait(turn)
            yield self.sleep(dice)
            yield from dice.choice(self.resources).use(dice.uniform(0.1, 5), 3)

    def park(self, dice, resource):
        with resource.request(4) as turn:
            yield self.wait(turn)
            yield self.wait(self.env.event())

    def renege(self, dice, resource):
        with resource.request(-1, preempt=False) as turn:
            yield self.wait(turn | self.env.timeout(dice.uniform(0.1, 5)))

    def child(self, dice, resource):
        work = resource.use(dice.uniform(0.1, 5))
        yield self.wait(self.env.process(work))

    def trade(self, dice, resource):
        with self.store.put(1) if dice.random() < 0.6 else self.store.get() as request:
            yield self.wait(request)

    def plain(self, dice, resource):
        with self.door.request() as turn:
            yield self.wait(turn)
            yield self.sleep(dice)

    def call(self, dice, resource):
        answer = self.env.event()
        self.env.timeout(dice.uniform(0.1, 9)).callbacks.append(lambda _: answer.succeed())
        yield self.wait(answer)

    def interrupt(self, dice, resource):
        victim = dice.choice(self.processes)
        if victim.is_alive and victim is not self.env.active_process:
            victim.interrupt()
        yield self.sleep(dice)


def model_of(seed, log, has_conditions=False):
    return desim.model(lambda env: Workshop(env, seed, log, has_conditions))


def replicated(seed, until=None, has_conditions=False):
    log = []
    row = model_of(seed, log, has_conditions).prepare(Plan(1, until, details=True))(0)
    return sorted(log), {key for key in row if key.startswith(Detail.FAULT.of(at="deadlock"))}


def traced(seed, log):
    desim.trace(model_of(seed, log, has_conditions=True), seed=1)


def observed(seed, log):
    model = model_of(seed, log, has_conditions=True)
    desim.observe(model, output="a.queue", observations=10**6, seed=1)


def run_by_hand(seed, log):
    env = desim.Environment(seed=1)
    Workshop(env, seed, log, has_conditions=True)
    env.run(until=2)
    env.run()


def run_to_an_event(seed, log):
    env = desim.Environment(seed=1)
    Workshop(env, seed, log, has_conditions=True)
    with pytest.raises(RuntimeError, match="No scheduled events left"):
        env.run(until=env.event())


def test_neither_conditions_nor_a_far_end_change_what_happens():
    deadlocks = 0
    for seed in range(150):
        expected = replicated(seed, until=FAR)
        assert replicated(seed) == expected, seed
        assert replicated(seed, has_conditions=True) == expected, seed
        deadlocks += bool(expected[1])
    assert deadlocks > 5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("run", [traced, observed, run_by_hand, run_to_an_event])
def test_nor_does_the_way_of_running(run):
    for seed in range(25):
        run(seed, log := [])
        assert sorted(log) == replicated(seed, until=FAR)[0], seed
