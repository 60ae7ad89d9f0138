import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import desim
from desim.models import inventory, inventory_compiled
from desim.sources.base import Plan

# Means and standard deviations of 200,000 replications of an independent program.
HONG = {
    80: {"ordering": (84.92, 2.655), "holding": (26.882, 0.975), "shortage": (9.543, 1.824)},
    40: {"ordering": (97.68, 2.994), "holding": (9.124, 0.539), "shortage": (18.318, 2.422)},
}

systems = st.builds(
    inventory,
    reorder_point=st.sampled_from([-5, 20, 33.5, 40]),
    order_up_to=st.sampled_from([40, 71.3]),
    initial_level=st.sampled_from([None, -3, 60]),
    months=st.integers(6, 25),
    review_period=st.sampled_from([0.1, 0.5, 0.892, 1, 2]),
    review=st.sampled_from(["level", "position"]),
    mean_demand_gap=st.sampled_from([0.1, 2]),
    demand_size=st.sampled_from([3, {1: 0.5, 9: 0.5}, desim.distributions.gamma(2, 1.5)]),
    lead_time=st.sampled_from([0, 1, 2, (0.5, 1), (0, 6), {0: 0.5, 1: 0.5}]),
)


@pytest.mark.parametrize("order_up_to", HONG)
def test_hongs_costs(order_up_to):
    count = 4000
    run = inventory(order_up_to=order_up_to).prepare(Plan(1))
    rows = [run(index) for index in range(count)]
    for name, (mean, std) in HONG[order_up_to].items():
        values = np.array([row[name] for row in rows])
        assert abs(values.mean() - mean) < 4 * std / math.sqrt(count)
        assert abs(values.std() - std) < 4 * std / math.sqrt(2 * count)
    assert rows[0]["total"] == pytest.approx(sum(rows[0][name] for name in HONG[80]))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(systems, st.sampled_from([None, 5, 5.5]), st.sampled_from([0, 2, 2.5]), st.booleans())
def test_the_engines_give_the_same_replications(system, until, warmup, antithetic):
    simpy, compiled = (
        system.prepare(Plan(3, until, warmup, antithetic, engine))(1)
        for engine in ("simpy", "compiled")
    )
    assert compiled == pytest.approx(simpy, abs=1e-9)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(systems, st.sampled_from([4, 2**15]))
def test_the_engines_give_the_same_observations(system, block):
    def observations(engine):
        run, seen = system.start(Plan(3, engine=engine), ["total"]), []
        for until in (0.5, 3, 4.5, 100):
            values = []
            while run.now < until and not run.ended:
                values += run.advance(until)["total"].values.tolist()
            seen += [*values, run.now]
        return seen

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inventory_compiled, "_BLOCK", block)
        assert observations("compiled") == pytest.approx(observations("simpy"), abs=1e-9)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(
    ("review", "lead_time", "orders", "held"),
    [("position", 1.5, 1, 80 * 2.5), ("level", 1.5, 2, 80 * 2.5 + 80 * 1.5), ("level", 1, 1, 240)],
)
def test_outstanding_orders_with_no_demand(engine, review, lead_time, orders, held):
    system = inventory(initial_level=0, months=4, demand_size=0, review=review, lead_time=lead_time)
    row = system.prepare(Plan(1, engine=engine))(0)
    assert (row["ordering"], row["holding"]) == pytest.approx((orders * 272 / 4, held / 4))


def test_the_long_run_orders_what_is_demanded():
    system = inventory(months=None, setup_cost=0)
    cost = desim.steady_state(system, outputs="ordering", relative=0.01, seed=1)["ordering"]
    assert abs(cost.value - 3 * 25) < 2 * cost.half_width


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"reorder_point": 90}, "reorder_point must not exceed order_up_to"),
        ({"review": "postion"}, "Did you mean 'position'"),
        ({"lead_time": (1, 0.5)}, "lead_time"),
        ({"lead_time": desim.distributions.normal(1, 1)}, "lead_time .* never negative"),
        ({"demand_size": {1: 0.5}}, "demand_size: probabilities"),
        ({"holding_cost": -1}, "holding_cost"),
        ({"review_period": 0}, "review_period"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        inventory(**parameters)


def test_studies_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="months=None"):
        desim.steady_state(inventory())
    with pytest.raises(ValueError, match="never ends"):
        desim.replicate(inventory(months=None))
    with pytest.raises(ValueError, match="warmup=120"):
        desim.replicate(inventory(), warmup=120)
