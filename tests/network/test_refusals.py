"""Bad descriptions are refused by name, before anything runs."""

import math

import pytest

import desim
from desim import Network, Station, VaryingArrivals, models
from desim import distributions as dist

EXP = dist.exponential
TWO = {"desk": Station(1), "clerk": Station(1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"service": -1}, "service is a time and cannot be negative"),
        ({"service": dist.uniform(-1, 2)}, "cannot be negative"),
        ({"service": "fast"}, "service must be a number, a distribution"),
        ({"service": dist.discrete(["a", "b"])}, "service must give numbers"),
        ({"servers": 0}, "servers must be at least 1"),
        ({"servers": 1.5}, "servers must be a whole number"),
        ({"servers": 3, "capacity": 2}, "give capacity=5"),
        ({"capacity": 2, "initial": 3}, "initial=3 is more than capacity=2"),
        ({"discipline": "lifp"}, "Did you mean 'lifo'"),
        ({"discipline": "round-robin"}, "needs a quantum"),
        ({"discipline": "round-robin", "quantum": 0}, "quantum must be greater than 0"),
        ({"overhead": 0.1}, "apply to discipline='round-robin' only"),
        ({"servers": math.inf, "discipline": "lifo"}, "nobody waits"),
    ],
)
def test_stations(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Station(**{"service": 1, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stations": {}}, "stations is empty"),
        ({"stations": [Station(1)]}, "must map names to stations"),
        ({"stations": {"exit": Station(1)}}, "cannot be called 'exit'"),
        ({"stations": {"desk": EXP(1)}}, "'desk' must be a desim.Station"),
        ({"arrivals": None}, "has no customers"),
        ({"arrivals": 0}, "must not always be 0"),
        ({"arrivals": -2}, "arrivals at 'desk' is a time"),
        ({"arrivals": {"dsk": 1}}, "Unknown station 'dsk' in arrivals. Did you mean 'desk'"),
        ({"arrivals": {"clerk": 1}}, "No customer can reach 'desk'"),
        ({"population": 3}, "not both"),
        ({"routing": {"desk": {"clerk": 0.7}}}, "from 'desk' must sum to 1, got 0.7.*'exit': 0.3"),
        ({"routing": {"desk": {"clerk": 1, "exit": 0.5}}}, "must sum to 1, got 1.5"),
        ({"routing": {"desk": {"clerk": -1, "exit": 2}}}, "from 'desk' to 'clerk' must be at"),
        ({"routing": {"desk": {"clerk": math.nan}}}, "must be a finite number"),
        ({"routing": {"desk": "clark"}}, "routing from 'desk'. Did you mean 'clerk'"),
        ({"routing": {"door": "desk"}}, "Unknown station 'door' in routing"),
        ({"routing": {"desk": ["clerk"]}}, "must be a station's name"),
        ({"routing": [[0, 1], [0, 0]]}, "routing must map each station"),
        ({"routing": {"desk": "clerk", "clerk": "desk"}}, "No route leads from 'desk' to 'exit'"),
        ({"report": ["desk.wiat"]}, "Did you mean 'desk.wait'"),
        ({"report": []}, "report is empty"),
        ({"stop_after": 500}, "stop_after must map one output"),
        ({"stop_after": {"desk.queue": 5}}, "Unknown per-customer output 'desk.queue'"),
        ({"stop_after": {"wait": 0}}, "must be at least 1"),
    ],
)
def test_open_networks(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Network(**{"stations": TWO, "arrivals": 2, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": 0}, "population must be at least 1"),
        ({"population": 10**7}, "population must be at most 1,000,000"),
        ({"routing": {"desk": "clerk", "clerk": "exit"}}, "closed network has no 'exit'"),
        ({"routing": {"desk": "clerk", "clerk": "clerk"}}, "No route leads from 'desk' to 'desk'"),
        ({"stations": {"desk": Station(1, initial=4)}}, "more than population=3"),
        ({"stations": {"desk": Station(1, capacity=2)}}, "at least population=3"),
        ({"stations": {"desk": Station(0)}}, "must take time"),
    ],
)
def test_closed_networks(options, message):
    with pytest.raises(ValueError, match=message):
        Network(**{"stations": TWO, "population": 3, **options})


@pytest.mark.parametrize(
    ("rate", "message"),
    [({0: -1}, "at least 0"), ({5: 1}, "start at time 0"), (0, "above 0"), (abs, "is data")],
)
def test_varying_arrivals(rate, message):
    with pytest.raises((ValueError, TypeError), match=message):
        VaryingArrivals(rate)


@pytest.mark.parametrize(
    ("model", "parameter", "value"),
    [
        (models.mm1, "arrival_rate", -1),
        (models.mm1, "service_rate", 0),
        (models.mm1, "customers", 0),
        (models.mm1, "initial", -1),
        (models.mmc, "servers", math.inf),
        (models.erer1, "phases", 1.5),
        (models.mh21, "cv", 0.5),
        (models.tandem, "mean_services", [0.5, -1]),
        (models.tandem, "mean_services", 0.5),
        (models.time_sharing, "terminals", 0),
        (models.time_sharing, "overhead", -1),
    ],
)
def test_the_catalogue_names_the_parameter(model, parameter, value):
    with pytest.raises((ValueError, TypeError), match=f"^{parameter} must"):
        model(**{parameter: value})


def sliced(service):
    cpu = Station(service, discipline="round-robin", quantum=1, overhead=0.5)
    return Network({"cpu": cpu}, arrivals=EXP(1))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (models.mm1(arrival_rate=1.0), "'server' has load 1 "),
        (models.mmc(arrival_rate=3.0), "'server' has load 1.5 "),
        (models.tandem(mean_services=[0.5, 1.2]), "'stage2' has load 1.2 "),
        (
            Network({"a": Station(0.6)}, arrivals=1, routing={"a": {"a": 0.5, "exit": 0.5}}),
            "'a' has load 1.2 ",
        ),
        (
            Network({"a": Station(EXP(1), capacity=1), "b": Station(3)}, arrivals=EXP(1)),
            "'b' has load 1.5 ",
        ),
        (sliced(0.6), "'cpu' has load 1.1 "),
        (sliced(dist.uniform(0.5, 0.7)), "'cpu' has load 1.09"),
        (models.ggc(arrivals=VaryingArrivals({0: 1, 1: 3}, period=2)), "has load 1.6 "),
        (models.ggc(arrivals=VaryingArrivals(1, end=9)), "ends when its last customer has left"),
        (models.mm1(customers=25), "ends after 25 customers"),
    ],
)
def test_no_steady_state(source, message):
    with pytest.raises(ValueError, match=message):
        desim.steady_state(source)


@pytest.mark.parametrize(
    "source",
    [
        models.mm1(arrival_rate=2.0, capacity=5),
        models.ggc(arrivals=1, service=1, servers=1),
        models.ggc(arrivals=VaryingArrivals({0: 9, 1: 1})),
        Network({"a": Station(2, capacity=1), "b": Station(1.5)}, arrivals=dist.uniform(0, 2)),
        Network({"a": Station(50, servers=math.inf)}, arrivals=1),
    ],
)
def test_heavy_but_stable_networks_pass(source):
    assert source.check_steady_state() is None


def test_a_replication_needs_an_end():
    for source in (models.mm1(), models.time_sharing()):
        with pytest.raises(ValueError, match=r"never ends.*until"):
            desim.replicate(source)
    backlog = {"old": Station(1, initial=2), "new": Station(1)}
    with pytest.raises(ValueError, match=r"may never end.*'old'"):
        desim.replicate(Network(backlog, arrivals={"new": 2}, stop_after={"old.wait": 3}))
