"""What people write, though the manual does not show it."""

import math
import operator

import pandas as pd
import pytest
import simpy

import desim
from desim.distributions import discrete, empirical, exponential

COLUMN = pd.Series([10, 10, 10, 40])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arguments",
    [
        (COLUMN.value_counts(normalize=True),),
        (COLUMN.value_counts(),),
        (pd.Series({40: 0.25, 10: 0.75}),),
        (COLUMN,),
        ([10, 40], pd.Series({40: 0.25, 10: 0.75})),
        ([10, 40], {40: 0.25, 10: 0.75}),
        (pd.Series([10, 40]), pd.Series([0.75, 0.25])),
    ],
)
def test_a_series_is_read_as_it_is_meant(arguments):
    assert discrete(*arguments).mean == 17.5
    draw = desim.Environment(seed=1).stream("size").discrete(*arguments)
    assert {draw() for _ in range(100)} == {10, 40}


def test_a_series_that_may_be_either_is_not_read_in_silence():
    with pytest.warns(UserWarning, match="an index of its own, which is ignored"):
        assert discrete(pd.Series({10: 75, 40: 25})).mean == 50
    with pytest.raises(ValueError, match="must add up to 1"):
        discrete(pd.Series({1: 0.33, 2: 0.33, 3: 0.33}))
    for table in (COLUMN.value_counts(), {10: 0.75, 40: 0.25}):
        with pytest.raises(TypeError, match="Give that to discrete"):
            empirical(table)
    with pytest.raises(TypeError, match="must be a list"):
        discrete(COLUMN.to_frame())


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
def test_every_mapping_may_be_a_series():
    def studies(table):
        stations = table({"a": desim.Station(exponential(0.5)), "b": desim.Station(0.2)})
        network = desim.Network(
            stations,
            arrivals=table({"a": 1.0}),
            routing=table({"a": table({"exit": 0.75, "b": 0.25})}),
            report=table({"delay": "wait"}),
            stop_after=table({"response": 20}),
        )
        stock = desim.models.inventory(months=6, demand_size=table({1: 0.25, 4: 0.75}))
        return [
            desim.replicate(network, absolute=table({"delay": 0.5}), seed=1),
            desim.replicate(stock, replications=3, seed=1),
            desim.sweep(desim.models.mm1, table({"customers": [5, 9]}), replications=3, seed=1),
        ]

    for one, other in zip(studies(dict), studies(pd.Series), strict=True):
        assert dict(one) == dict(other)


@pytest.mark.parametrize(
    "change",
    [
        lambda till: till.queue.clear(),
        lambda till: [till.queue.pop() for _ in range(3)],
        lambda till: operator.delitem(till.put_queue, slice(None)),
        lambda till: operator.setitem(till.queue, slice(None), []),
        lambda till: setattr(till, "put_queue", []),
    ],
)
@pytest.mark.parametrize("kind", ["plain", "priority"])
def test_a_queue_that_is_changed_directly_is_recorded(once, change, kind):
    @desim.model
    def shop(env):
        till = env.resource("till", kind=kind)
        for _ in range(4):
            till.request()
        yield env.timeout(10)
        change(till)
        yield env.timeout(10)
        till.users.clear()

    found = once(shop, until=100)
    assert (found["till.queue"], found["till.utilization"]) == pytest.approx((0.3, 0.2))


def test_stores_and_containers_that_are_changed_directly_are_recorded(once):
    @desim.model
    def depot(env):
        tank, shelf = env.container("tank", 10, init=4), env.store("shelf")
        shelf.get()
        yield env.timeout(10)
        shelf.get_queue.clear()
        shelf.items += ["a", "b"]
        tank._level = 0

    found = once(depot, until=40, outputs=["tank.level", "shelf.queue", "shelf.level"])
    assert list(found.values()) == [1, 0.25, 1.5]


def test_an_infinite_timeout_never_fires(once):
    @desim.model
    def shop(env):
        till = env.resource("till")
        env.process(till.use(4))
        yield env.timeout(1)
        with till.request() as turn:
            yield turn | env.timeout(math.inf) | simpy.Timeout(env, math.inf)
            yield env.timeout(4)

    assert once(shop) == {"till.wait": 1.5, "till.queue": 3 / 8, "till.utilization": 1}


@pytest.mark.parametrize(
    "study",
    [
        desim.replicate,
        lambda model, **options: desim.compare(model, model(customers=9), **options),
        lambda model, **options: desim.sweep(model, {"customers": [5, 9]}, **options),
    ],
)
def test_one_replication_gives_values_with_no_interval(study, tmp_path):
    with pytest.warns(desim.StatisticalWarning, match="One replication gives no interval"):
        result = study(desim.models.mm1(customers=5), replications=1, seed=1)
    assert result.converged
    assert len(result.warnings) == 1
    assert all(math.isfinite(x.value) and x.half_width == math.inf for x in result.values())
    assert result.report(tmp_path / "one.html").exists()


@pytest.mark.parametrize(
    ("kind", "taken"), [("plain", [3, 1, 2]), ("priority", [1, 2, 3]), ("filter", [1, 2])]
)
def test_a_store_with_no_room_hands_items_over(once, kind, taken):
    @desim.model
    def line(env):
        gap = env.store("gap", 0, kind=kind)
        for item in (3, 1, 2):
            gap.put(item)
        while True:
            yield env.timeout(2)
            item = yield gap.get(lambda x: x < 3) if kind == "filter" else gap.get()
            env.tally("item").record(item)
            assert not gap.items

    assert desim.observe(line, output="item", until=20, seed=1).tolist() == taken
    assert once(line, until=5)["gap.blocked"] == pytest.approx((3 * 2 + 2 * 2 + 1) / 5)


def test_a_line_with_no_buffer_agrees_with_theory(is_near):
    @desim.model
    def line(env):
        gap, made = env.store("gap", 0), env.counter("made")
        first, second = (env.stream(name).exponential(1.0) for name in "ab")

        def supply():
            while True:
                yield env.timeout(first())
                yield gap.put("part")

        env.process(supply())
        while True:
            yield gap.get()
            yield env.timeout(second())
            made.add()

    result = desim.steady_state(line, seed=1)
    assert not result.warnings
    assert is_near(result["made"], 2 / 3)
    assert is_near(result["gap.blocked"], 1 / 3)


def test_one_replication_has_no_spread():
    with pytest.raises(ValueError, match="'wait:std' describes how replications differ"):
        desim.compare(desim.models.mm1(customers=5), 1.0, outputs="wait:std", replications=1)


def test_a_request_that_was_sent_home_can_still_be_cancelled():
    env = desim.Environment(seed=1)
    till = env.resource("till")
    _, second = till.request(), till.request()
    till.queue.clear()
    second.cancel()
    assert till.queue == []
    with pytest.raises(ValueError, match="not in list"):
        till.queue.remove("nobody")


def test_a_user_who_is_added_beyond_the_capacity_is_on_duty(once):
    @desim.model
    def desk(env):
        clerks = env.resource("clerks")
        env.process(clerks.use(4))
        yield env.timeout(1)
        clerks.users.append(None)
        yield env.timeout(1)
        clerks.users.remove(None)

    assert once(desk, until=9)["clerks.utilization"] == 5 / 10
