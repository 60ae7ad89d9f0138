"""Models that are stuck or disconnected, each beside a sound one that looks like it."""

import pytest
import simpy

import desim

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")


def with_arrivals(customer):
    @desim.model
    def shop(env):
        a, b = env.resource("a"), env.resource("b", 2)
        gap, work = env.stream("gaps").exponential(3.0), env.stream("work").exponential(1.0)
        served = env.counter("served")

        def visit(need):
            yield from customer(env, a, b, need)
            served.add()

        while True:
            yield env.timeout(gap())
            env.process(visit(work()))

    return shop


def in_either_order(env, a, b, need):
    first, second = (a, b) if need < 0.7 else (b, a)
    with first.request() as turn:
        yield turn
        yield env.timeout(2)
        yield env.process(second.use(need))


def twice(env, a, b, need):
    with a.request() as turn:
        yield turn
        yield env.timeout(need)
        if need > 1:
            yield a.request() & b.request()


def forgetting_to_release(env, a, b, need):
    turn = b.request()
    yield turn
    yield env.timeout(need)
    if need < 3:
        b.release(turn)


def leaving_without_cancelling(env, a, b, need):
    turn = a.request()
    if turn in (yield turn | env.timeout(0.5)):
        yield env.timeout(need)
        a.release(turn)


def not_yielding(env, a, b, need):
    with a.request():
        yield env.timeout(need)


def not_yielding_use(env, a, b, need):
    a.use(need)
    yield env.timeout(need)


def on_another_clock(env, a, b, need):
    with a.request() as turn:
        yield turn
        yield simpy.Environment().timeout(need)


def borrowing_twice(env, a, b, need):
    crew = env.container("crew", 4, init=4)
    for _ in range(2):
        yield crew.get(2)
        yield env.timeout(need / 2)
    yield crew.put(4)


def lacking_a_supply(env, a, b, need):
    with a.request() as turn:
        yield turn
        yield env.store("parts").get()


FAULTY = {
    on_another_clock: ("an environment that is never run", False),
    borrowing_twice: ("deadlocked: the process 'visit' waits for something from 'crew'", False),
    in_either_order: ("deadlocked: the process 'use' waits for", False),
    twice: ("waits for 'a', which it holds itself", False),
    forgetting_to_release: ("without releasing its unit of 'b'", None),
    leaving_without_cancelling: ("without releasing its unit of 'a'", None),
    not_yielding: ("'visit' made a request for 'a' and never yielded it", True),
    not_yielding_use: ("use on 'a' was never yielded", True),
}
STUDIES = {
    "replicate": lambda model: desim.replicate(model, until=600, replications=10, seed=1),
    "steady_state": lambda model: desim.steady_state(
        model, outputs="served", max_observations=8000, relative=0.2, max_seconds=60, seed=1
    ),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("customer", FAULTY)
def test_the_fault_is_named(customer, study):
    message, converges = FAULTY[customer]
    result = STUDIES[study](with_arrivals(customer))
    assert sum(message in each for each in result.warnings) == 1
    assert converges in (None, result.converged)


def in_one_order(env, a, b, need):
    with b.request() as turn:
        yield turn
        yield env.process(a.use(4 * need))


def with_a_time_limit(env, a, b, need):
    first, second = (a, b) if need < 0.7 else (b, a)
    with first.request() as turn:
        yield turn
        yield env.timeout(2)
        with second.request() as turn:
            yield turn | env.timeout(100)


def handing_over(env, a, b, need):
    def take():
        yield (turn := b.request())
        return turn

    turn = yield env.process(take())
    yield env.timeout(4 * need)
    b.release(turn)


def booking_ahead(env, a, b, need):
    with a.request() as turn:
        yield env.timeout(1)
        yield turn
        yield env.timeout(need)


def balking_or_polling(env, a, b, need):
    with a.request() as turn:
        while need > 1 and not turn.triggered:
            yield env.timeout(0.1)
        if turn.triggered:
            yield env.timeout(need)


def looking_once(env, a, b, need):
    with a.request() as turn:
        yield env.timeout(0.5)
        if turn.triggered:
            yield env.timeout(need)


def leaving_if_it_is_busy(env, a, b, need):
    with a.request() as turn:
        yield env.timeout(0.5)
        if len(a.queue) < 2:
            yield turn
            yield env.timeout(2 * need)


def borrowing_once(env, a, b, need):
    crew = env.container("crew", 4, init=4)
    yield crew.get(3)
    yield env.timeout(4 * need)
    yield crew.put(3)


def planning_its_steps(env, a, b, need):
    for step in [a.use(need), b.use(need)]:
        yield from step


@pytest.mark.parametrize(
    "customer",
    [
        in_one_order,
        with_a_time_limit,
        handing_over,
        booking_ahead,
        balking_or_polling,
        looking_once,
        planning_its_steps,
        leaving_if_it_is_busy,
        borrowing_once,
    ],
)
def test_a_sound_model_is_left_alone(customer):
    result = desim.replicate(
        with_arrivals(customer), outputs="served", until=300, replications=30, seed=1
    )
    assert result.converged
    assert not [each for each in result.warnings if "was seen in" in each]


@desim.model
def loop(env, parts=3):
    """Two machines pass parts round. With four, both are blocked for ever."""
    stores = [env.store("left", 1), env.store("right", 1)]

    def machine(source, sink):
        work = env.stream("work").exponential(1.0)
        while True:
            part = yield source.get()
            yield env.timeout(work())
            yield sink.put(part)
            env.counter("passed").add()

    env.process(machine(*stores))
    env.process(machine(*stores[::-1]))
    for part in range(parts):
        yield stores[part % 2].put(part)


def test_blocking_in_a_circle_is_a_deadlock():
    assert STUDIES["replicate"](loop(3)).converged
    result = STUDIES["replicate"](loop(4))
    assert not result.converged
    assert "waits for room in 'left'" in result.reason
    with pytest.raises(ValueError, match=r"ended at time .* deadlocked"):
        desim.steady_state(loop(4), seed=1)


def test_a_deadlock_fails_the_point_or_the_side_that_has_it():
    options = {"outputs": "left.level", "until": 50, "replications": 5, "seed": 1}
    swept = desim.sweep(loop, {"parts": [3, 4]}, **options)
    assert not swept.converged
    assert "At parts=4: The model is deadlocked" in swept.reason
    assert not desim.compare(loop(3), loop(4), **options).converged


def test_a_holder_that_waits_for_a_supply_that_never_comes():
    warnings = STUDIES["replicate"](with_arrivals(lacking_a_supply)).warnings
    assert any("'visit' waits for something from 'parts'" in each for each in warnings)


def test_a_warm_up_does_not_hide_a_deadlock():
    with pytest.raises(desim.ModelError, match="deadlocked"):
        desim.replicate(loop(4), outputs="left.wait", until=90, warmup=80, replications=5, seed=1)


@pytest.mark.parametrize("keeps_them", [True, False])
def test_a_worker_that_skips_a_release(keeps_them):
    @desim.model
    def cell(env):
        tools, kept = env.resource("tools", 10), []
        for _ in range(3):
            turn = tools.request()
            kept += [turn] * keeps_them
            yield turn
            yield env.timeout(250)

    warnings = STUDIES["replicate"](cell).warnings
    assert any("without releasing its unit of 'tools'" in x for x in warnings) != keeps_them


def test_a_wait_for_a_capacity_that_the_model_will_raise_is_no_deadlock():
    @desim.model
    def lift(env):
        staff = env.resource("staff", 2)
        staff.capacity = 1
        env.timeout(1000).callbacks.append(lambda _: setattr(staff, "capacity", 2))
        yield staff.request() & staff.request()

    assert STUDIES["replicate"](lift).converged


@pytest.mark.parametrize("until", [None, 480])
def test_a_tally_of_another_environment_is_sound_unless_the_study_sets_the_length(until):
    @desim.model
    def ward(env):
        own = simpy.Environment()
        own.timeout(1).callbacks.append(lambda _: env.tally("stay").record(own.now))
        own.run()

    warnings = desim.replicate(ward, until=until, replications=2).warnings
    assert any("until and warmup do not apply" in each for each in warnings) == bool(until)


@pytest.mark.parametrize("runs_it", [True, False])
def test_a_class_with_its_own_environment(runs_it):
    @desim.model
    def ward(env):
        beds, own = env.level("beds"), simpy.Environment()

        def patient():
            yield own.timeout(1)
            beds.add(1)

        own.process(patient())
        if runs_it:
            own.run(until=10)

    if runs_it:
        with pytest.raises(desim.ModelError, match="'beds' was changed from an environment"):
            STUDIES["replicate"](ward)
    else:
        assert any("started no process" in each for each in STUDIES["replicate"](ward).warnings)


@pytest.mark.parametrize(
    ("changes", "is_idle"),
    [({"capacity": {0: 1, 8: 0}}, True), ({"uptime": 5, "repair": 1}, False)],
)
def test_shifts_are_no_process_but_breakdowns_need_none(changes, is_idle):
    model = desim.model(lambda env: env.resource("press", **changes))
    warnings = STUDIES["replicate"](model).warnings
    assert any("started no process" in each for each in warnings) == is_idle


def test_a_request_is_watched_though_it_lets_another_in():
    @desim.model
    def cell(env):
        press = env.resource("press")

        def worker():
            with press.request() as turn:
                yield turn
                yield env.timeout(2)
            with press.request():
                yield env.timeout(1)

        env.process(worker())
        env.process(press.use(5))

    assert any("never yielded it" in each for each in STUDIES["replicate"](cell).warnings)


@pytest.mark.parametrize("is_shared", [False, True])
def test_one_constructor_with_one_name(is_shared):
    @desim.model
    def line(env):
        def worker():
            yield from env.resource("machine", 1).use(1)

        if is_shared:
            [env.process(worker()) for _ in range(3)]
        else:
            [env.process(env.resource("machine", 1).use(1)) for _ in range(3)]

    warnings = STUDIES["replicate"](line).warnings
    assert any("made the resource 'machine' several times" in x for x in warnings) != is_shared
