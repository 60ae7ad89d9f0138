"""Small networks whose runs can be worked out on paper, and networks inside studies."""

import math
import pickle

import numpy as np
import pytest

import desim
from desim import Network, Station, models
from desim import distributions as dist
from desim.network import blueprint, simpy_engine
from desim.sources.base import Plan


@pytest.fixture(params=["compiled", "simpy"])
def engine(request):
    return request.param


def row(source, engine, **plan):
    return source.prepare(Plan(1, engine=engine, **plan))(0)


def records(source, engine, output, until):
    return source.start(Plan(1, engine=engine), [output]).advance(until)[output]


def test_a_replication_ends_as_the_last_customer_starts_service(engine):
    # Arrivals at 1, 2, 3, 4 and starts at 1, 3, 5. The arrival at 5 comes after that start.
    source = models.ggc(arrivals=1, service=2, servers=1, customers=3)
    assert row(source, engine) == pytest.approx({"wait": 1, "queue": 4 / 5, "utilization": 4 / 5})


def test_the_warm_up_is_left_out_but_counts_toward_the_stop(engine):
    source = models.ggc(arrivals=1, service=2, servers=1, customers=3)
    assert row(source, engine, warmup=3.0) == {"wait": 1.5, "queue": 1.5, "utilization": 1}
    with pytest.raises(ValueError, match="warmup=6 outlasts ggc, which ended at time 5"):
        row(source, engine, warmup=6.0)


def test_events_at_until_are_not_run(engine):
    network = Network({"a": Station(0.5)}, arrivals=1)
    assert row(network, engine, until=3.5)["throughput"] == 2


@pytest.mark.parametrize(("discipline", "waits"), [("fifo", [0, 2, 4]), ("lifo", [0, 1, 1])])
def test_waits_come_in_order_of_service(engine, discipline, waits):
    # Arrivals at 1, 2, 3, ... and starts at 1, 4, 7.
    source = models.ggc(arrivals=1, service=3, servers=1, discipline=discipline)
    assert records(source, engine, "wait", 8).values.tolist() == waits


def test_a_place_is_freed_before_an_arrival_at_the_same_instant(engine):
    line = {name: Station(1, capacity=1) for name in "ab"}
    found = row(Network(line, arrivals=1), engine, until=50.0)
    assert (found["a.loss"], found["b.loss"], found["response"]) == (0, 0, 2)


def test_arrivals_at_one_instant_come_in_the_order_of_their_stations(engine):
    # At time 2 the customer from "a" takes the one place, so the other never counts as present.
    stations = {"a": Station(0), "b": Station(0.5, capacity=1)}
    found = records(Network(stations, arrivals={"b": 2, "a": 1}), engine, "present", 3)
    assert found.values.tolist() == [0, 1, 0, 1, 0]


def test_a_full_station_turns_customers_away(engine):
    found = row(Network({"a": Station(1.5, capacity=1)}, arrivals=1), engine, until=10.75)
    assert (found["a.loss"], found["throughput"]) == (0.5, 5)


def test_a_closed_network_takes_back_those_turned_away(engine):
    stations = {"home": Station(1, servers=math.inf), "desk": Station(2.5, capacity=1)}
    network = Network(stations, population=3, report=["present", "response"])
    assert row(network, engine, until=100.0) == {"present": 3, "response": 2.5}


def test_round_robin_slices_and_overhead(engine):
    # Each job takes slices of 1.1, 1.1 and 0.6 in turn, so they leave at 5.0 and 5.6.
    cpu = Station(2.5, discipline="round-robin", quantum=1, overhead=0.1, initial=2)
    network = Network({"cpu": cpu})
    assert records(network, engine, "response", 9).values == pytest.approx([5.0, 5.6])
    assert records(network, engine, "cpu.wait", 9).values == pytest.approx([2.2, 2.8])
    assert row(network, engine)["cpu.utilization"] == pytest.approx(1)
    assert row(network, engine, until=11.2)["cpu.utilization"] == pytest.approx(0.5)


def test_rounding_adds_no_slice(engine):
    cpu = Station(0.4, discipline="round-robin", quantum=0.1, overhead=1, initial=1)
    assert row(Network({"cpu": cpu}), engine)["response"] == pytest.approx(4.4)


def test_a_level_starts_at_zero_and_then_records_changes(engine):
    found = records(Network({"a": Station(1, servers=2, initial=3)}), engine, "a.utilization", 9)
    assert found.values.tolist() == [0, 0.5, 1, 0.5, 0]
    assert found.times.tolist() == [0, 0, 0, 1, 2]


def test_a_network_draws_what_a_model_with_the_same_streams_does(engine):
    rates = {0: 0.5, 20: 2.0}

    @desim.model
    def desk(env):
        clerk = env.resource("desk")
        gap = env.stream("desk.arrivals").arrivals(rates, end=40)
        work = env.stream("desk.service").erlang(2, 0.8)

        def customer():
            with clerk.request() as turn:
                yield turn
                yield env.timeout(work())

        while True:
            yield env.timeout(gap())
            env.process(customer())

    arrivals = desim.VaryingArrivals(rates, end=40)
    network = Network({"desk": Station(dist.erlang(2, 0.8))}, arrivals=arrivals)
    expected, found = row(desk, None, until=200.0), row(network, engine, until=200.0)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert row(network, engine)["throughput"] == found["throughput"] > 20


def test_a_negative_time_fails_with_its_stream_and_seed(engine):
    source = models.ggc(service=dist.normal(1, 1))
    with pytest.raises(desim.ModelError, match=r"seed 1, replication 0.*'server\.service' drew -"):
        row(source, engine, until=1000.0)


def test_an_overloaded_replication_fails_before_it_fills_the_memory(engine, monkeypatch):
    monkeypatch.setattr(simpy_engine, "MOST_PRESENT", 500)
    with pytest.raises(desim.ModelError, match=f"{blueprint.MOST_PRESENT:,} customers.*'server'"):
        row(models.mm1(arrival_rate=50.0), engine, until=1e18)


@pytest.mark.parametrize(
    "source", [models.mm1(), models.mmc(), models.time_sharing(quantum=1e-9)], ids=repr
)
def test_one_advance_is_bounded(source, engine):
    run = source.start(Plan(1, engine=engine), None)
    handed = run.advance(math.inf)
    assert 0 < run.now < 1e7
    assert max(len(each.values) for each in handed.values()) < 2_000_000


@pytest.mark.parametrize("source", [models.mm1(arrival_rate=0.5), models.mmc(arrival_rate=1.0)])
def test_the_engine_changes_no_study(source):
    for study, options in [
        (desim.steady_state, {"relative": 0.2, "outputs": ["wait", "queue", "wait:p90"]}),
        (desim.replicate, {"replications": 8, "until": 60, "warmup": 5}),
    ]:
        compiled, reference = (
            study(source, seed=1, engine=engine, **options) for engine in ("compiled", "simpy")
        )
        assert dict(compiled) == dict(reference)


def test_a_study_shows_the_true_value():
    result = desim.steady_state(models.mm1(arrival_rate=0.5), outputs="wait", seed=1)
    assert result["wait"].truth == pytest.approx(1)


def test_a_network_survives_pickling_and_is_found_in_the_store(tmp_path):
    def build(mean):
        return Network({"a": Station(dist.exponential(mean))}, arrivals=desim.VaryingArrivals(1))

    def study(source, **options):
        return desim.replicate(source, until=20, replications=5, seed=1, **options)["response"]

    store = tmp_path / "runs.db"
    first = study(build(0.5), store=store)
    assert study(pickle.loads(pickle.dumps(build(0.5))), store=store) == first
    with pytest.warns(UserWarning, match="definition changed"):
        assert study(build(0.6), store=store) == study(build(0.6)) != first


def test_common_random_numbers_pair_two_queues():
    slow, fast = (models.mm1(service_rate=x, customers=50).prepare(Plan(1)) for x in (1.0, 1.1))
    assert np.all([slow(index)["wait"] > fast(index)["wait"] for index in range(30)])
