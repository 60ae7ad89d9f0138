"""Theory against independently computed values, and the engine against theory."""

import math

import numpy as np
import pytest
from scipy import stats

import desim
from desim import Network, Station, models
from desim import distributions as dist
from desim.sources.base import Plan

EXP = dist.exponential
LEE = {"arrival_rate": 1.0, "service_rate": 1 / 0.9}
CHUN = {"arrival_rate": 1.0, "service_rate": 1.25}
BATCHES = 40


@pytest.mark.parametrize(
    ("source", "output", "expected"),
    [
        (models.mm1(), "wait", 9),
        (models.mm1(initial=113), "wait", 9),
        (models.mm1(), "queue", 8.1),
        (models.mm1(), "utilization", 0.9),
        (models.mm1(), "wait:std", math.sqrt(99)),
        (models.mm1(), "wait:p95", 10 * math.log(0.9 / 0.05)),
        (models.mm1(), "wait:p5", 0),
        (models.mm1(**CHUN, discipline="LIFO"), "wait", 3.2),
        (models.mm1(**CHUN, discipline="siro"), "wait", 3.2),
        (models.mm1(arrival_rate=1.0, capacity=4), "loss", 1 / 5),
        (models.mmc(), "wait", 0.81 / 0.19),
        (models.mmc(arrival_rate=2.0, servers=3, capacity=3), "loss", 4 / 19),
        (models.mh21(), "wait", 8),
        (models.e4m1(), "wait", 1.81391),
        (models.erer1(phases=1), "wait", 9),
        (models.tandem(), "wait", 17.8333),
        (models.time_sharing(terminals=1), "wait", 0),
        (models.ggc(arrivals=EXP(1), service=0.8, servers=1), "wait", 1.6),
    ],
)
def test_steady_state_values(source, output, expected):
    assert source.truth(output) == pytest.approx(expected, rel=1e-5, abs=0)


def test_time_sharing_matches_a_long_independent_simulation():
    assert models.time_sharing().truth("response") == pytest.approx(8.244, abs=0.004)


@pytest.mark.parametrize(
    ("customers", "expected"), [(1, 0), (25, 2.124489), (320, 6.006103), (500, 6.609784)]
)
def test_the_exact_transient_mean(customers, expected):
    source = models.mm1(**LEE, customers=customers)
    assert source.truth("wait", Plan(1)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("source", "output", "plan"),
    [
        (models.mm1(), "wait", Plan(1, until=100)),
        (models.mm1(customers=25), "wait", None),
        (models.mm1(customers=25), "wait", Plan(1, until=10)),
        (models.mm1(customers=25), "wait", Plan(1, warmup=2)),
        (models.mm1(customers=25), "wait:std", Plan(1)),
        (models.mm1(customers=25), "queue", Plan(1)),
        (models.mm1(customers=25, discipline="lifo"), "wait", Plan(1)),
        (models.mm1(customers=25, capacity=3), "wait", Plan(1)),
        (models.mmc(customers=25), "wait", Plan(1)),
        (models.mm1(arrival_rate=1.0), "wait", None),
        (models.mm1(discipline="lifo"), "wait:p95", None),
        (models.mm1(), "queue:std", None),
        (models.mm1(), "unknown", None),
        (models.tandem(), "wait:std", None),
        (models.ggc(), "wait", None),
        (models.ggc(arrivals=desim.VaryingArrivals({0: 0.5, 5: 1.0}, period=9)), "wait", None),
        (Network({"a": Station(0.5), "b": Station(EXP(0.5))}, arrivals=EXP(1)), "b.wait", None),
    ],
)
def test_no_value_where_none_applies(source, output, plan):
    assert source.truth(output, plan) is None


def batch_statistics(source, span):
    """For each label, its value in each of BATCHES long stretches of one run."""
    run, found, last = source.start(Plan(seed=1), None), {}, {}
    for batch in range(BATCHES + 1):
        start, steps = run.now, []
        while run.now < (batch + 1) * span:
            steps.append(run.advance((batch + 1) * span))
        for name, kind in run.kinds.items():
            values = np.concatenate([step[name].values for step in steps])
            if kind == "tally":
                # Squares about the true mean, since a batch's own deviation is biased low.
                squares = np.mean((values - (source.truth(name) or 0)) ** 2)
                beyond = np.mean(values > (source.truth(f"{name}:p90") or 0))
                figures = {name: values.mean(), f"{name}:std": squares, f"{name}:p90": beyond}
            elif kind == "counter":
                figures = {name: values.sum() / span}
            else:
                times = np.concatenate([[start], *(step[name].times for step in steps), [run.now]])
                values = np.append(last.get(name, 0.0), values)
                figures, last[name] = {name: values @ np.diff(times) / span}, values[-1]
            for label, figure in figures.items():
                found.setdefault(label, []).append(figure)
    return {label: np.array(figures[1:]) for label, figures in found.items()}


def one_station(gaps, service, **options):
    measures = ["wait", "response", "present", "loss"]
    report = ["wait", "throughput", *(f"s.{measure}" for measure in measures)]
    return Network({"s": Station(service, **options)}, arrivals=gaps, report=report)


SLICED = {"discipline": "round-robin", "quantum": 0.2}
JACKSON = Network(
    {
        "a": Station(EXP(0.3), discipline="lifo"),
        "b": Station(EXP(1.0), servers=2),
        "c": Station(dist.uniform(1, 3), servers=math.inf),
        "d": Station(dist.lognormal(0.4, 0.2)),
    },
    arrivals={"a": EXP(1.0), "b": EXP(4.0)},
    routing={"a": {"a": 0.2, "b": 0.5, "d": 0.3}, "b": "c", "c": {"a": 0.4, "exit": 0.6}},
)
CLOSED = {"a": Station(EXP(0.3), **SLICED), "b": Station(EXP(1.0), servers=2)}
CLOSED_ROUTES = {"a": {"a": 0.1, "b": 0.6, "c": 0.3}}
# Each with the number of its outputs' means, deviations and percentiles that theory gives.
CASES = {
    "M/M/1": (models.mm1(), 5),
    "M/M/1 from 113": (models.mm1(initial=113), 5),
    "LIFO": (models.mm1(**CHUN, discipline="lifo"), 4),
    "SIRO": (models.mm1(**CHUN, discipline="random"), 4),
    "M/M/2": (models.mmc(), 5),
    "M/M/2/6": (models.mmc(arrival_rate=2.5, capacity=6), 4),
    "E2/E2/1": (models.erer1(arrival_rate=0.8), 4),
    "E4/M/1": (models.e4m1(), 5),
    "M/H2/1": (models.mh21(), 4),
    "G/G/2": (models.ggc(), 1),
    "tandem": (models.tandem(), 19),
    "time-sharing": (models.time_sharing(), 5),
    "M/G/2/2": (one_station(EXP(1), dist.uniform(1, 2), servers=2, capacity=2), 6),
    "M/U/1": (one_station(EXP(1), dist.uniform(0.2, 1.2), discipline="lifo"), 9),
    "U/M/1": (one_station(dist.uniform(0.2, 1.8), EXP(0.7)), 12),
    "H2/M/1": (one_station(dist.hyperexponential(1, 1.5), EXP(0.6)), 12),
    "Gamma/E3/1": (one_station(dist.gamma(0.5, mean=1), dist.erlang(3, 0.6)), 9),
    "scipy": (one_station(EXP(1), stats.beta(1, 1, 0.2)), 6),
    "Jackson": (JACKSON, 17),
    "closed": (
        Network(
            CLOSED | {"c": Station(2.0, servers=math.inf)}, routing=CLOSED_ROUTES, population=6
        ),
        10,
    ),
    "repairman": (
        Network(
            {"up": Station(EXP(8), servers=math.inf), "fix": Station(dist.erlang(2, 1.0))},
            population=7,
        ),
        7,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_long_runs_agree_with_theory(case):
    source, known = CASES[case]
    compared = 0
    for label, figures in batch_statistics(source, 4000 if case == "scipy" else 25_000).items():
        truth = source.truth(label)
        if truth is not None:
            expected = {"std": truth**2, "p90": 0.1}.get(label.partition(":")[2], truth)
            error = figures.std(ddof=1) / math.sqrt(BATCHES)
            assert abs(figures.mean() - expected) <= 4.5 * error + 1e-9, label
            compared += 1
    assert compared == known


def replicated(source, count):
    run = source.prepare(Plan(seed=1))
    rows = [run(index) for index in range(count)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize(
    ("source", "published"),
    [
        (models.erer1(**LEE, customers=500), [(3.522, 1.957), (3.553, 2.052), (0.8919, 0.0371)]),
        (models.mm1(**LEE, customers=500), [(6.613, 4.077), (6.706, 4.324), (0.8855, 0.0491)]),
    ],
)
def test_hongs_queues_match_an_independent_simulation(source, published):
    columns = replicated(source, 4000)
    assert list(columns) == ["wait", "queue", "utilization"]
    for values, (mean, deviation) in zip(columns.values(), published, strict=True):
        error = deviation / math.sqrt(len(values))
        assert values.mean() == pytest.approx(mean, abs=4 * error)
        spread = error * math.sqrt(stats.kurtosis(values) + 2) / 2
        assert values.std(ddof=1) == pytest.approx(deviation, abs=4 * spread)


@pytest.mark.parametrize(
    "source",
    [
        models.mm1(**LEE, customers=25),
        models.mm1(**LEE, customers=25, initial=6),
        models.mm1(customers=4, initial=9),
        models.mm1(arrival_rate=2.0, customers=10),
        models.erer1(phases=3, customers=25),
        models.e4m1(customers=25),
        models.tandem(mean_services=[0.9], customers=5),
    ],
    ids=repr,
)
def test_replications_agree_with_the_transient_mean(source):
    waits = replicated(source, 4000)["wait"]
    error = waits.std(ddof=1) / math.sqrt(len(waits))
    assert waits.mean() == pytest.approx(source.truth("wait", Plan(1)), abs=4 * error)
