"""For one seed, every engine gives the same observations, wherever the run pauses."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import desim
from desim import distributions as dist
from desim.network import lines
from desim.network.blueprint import KINDS, probes_of
from desim.sources.base import Plan

# Halves add up exactly, so these make events fall due together, and on the pauses.
TIED = [0.5, 1.0, 2.0, dist.discrete([0.0, 0.5, 1.5]), dist.poisson(1.0)]
SMOOTH = [
    dist.exponential(0.7),
    dist.erlang(3, 1.2),
    dist.hyperexponential(0.9, 2.0),
    dist.uniform(0.1, 0.9),
    dist.lognormal(1.0, 1.5),
    stats.expon(0.1, 0.5),
]
VARYING = [
    desim.VaryingArrivals({0: 2.0, 3: 0.0, 5: 0.5}, period=8),
    desim.VaryingArrivals(1.5, end=12),
]
TIMES = st.sampled_from(TIED) | st.sampled_from(TIED + SMOOTH)
PAUSES = st.lists(st.integers(0, 120).map(lambda k: k / 2) | st.floats(0, 60), max_size=4)
SEEDS = st.integers(0, 2**32)


def quickly(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


@st.composite
def stations(draw, may_be_full):
    servers = draw(st.sampled_from([1, 1, 2, 5, math.inf]))
    options = {"servers": servers, "initial": draw(st.sampled_from([0, 0, 1, 3, 70]))}
    if may_be_full and draw(st.booleans()):
        options["capacity"] = (3 if servers == math.inf else servers) + draw(st.integers(0, 3))
        options["initial"] = min(options["initial"], options["capacity"])
    if servers < math.inf:
        options["discipline"] = draw(st.sampled_from(["fifo", "lifo", "random", "round-robin"]))
    if options.get("discipline") == "round-robin":
        options["quantum"] = draw(st.sampled_from([0.3, 0.5]))
        options["overhead"] = draw(st.sampled_from([0.0, 0.05, 0.5]))
    return desim.Station(draw(TIMES), **options)


@st.composite
def networks(draw):
    names, closed = list("abcd"[: draw(st.integers(1, 4))]), draw(st.booleans())
    parts = {name: draw(stations(not (closed and name == "a"))) for name in names}
    onward = [*names[1:], "a" if closed else "exit"]
    routing = {}
    for name, following in zip(names, onward, strict=True):
        targets = {following, *draw(st.lists(st.sampled_from(names + onward), max_size=2))}
        routing[name] = {target: 1 / len(targets) for target in targets}
    options = {}
    if closed:
        options["population"] = sum(x.initial for x in parts.values()) + draw(st.integers(1, 9))
    elif all(x.initial for x in parts.values()) and draw(st.booleans()):
        pass  # No arrivals: the network drains.
    else:
        doors = {"a", *draw(st.lists(st.sampled_from(names), max_size=2))}
        options["arrivals"] = {
            door: draw(TIMES | st.sampled_from(VARYING)) for door in sorted(doors)
        }
    if draw(st.booleans()):
        counted = ["response", "wait", f"{names[-1]}.wait", "a.response", "a.loss"]
        options["stop_after"] = {draw(st.sampled_from(counted)): draw(st.integers(1, 60))}
    everything, _ = probes_of(names, list(parts.values()), closed)
    return desim.Network(parts, routing=routing, report=list(everything), **options)


def trace(source, plan, pauses, watch=None):
    """What a long run hands over between each pause and the next."""
    run, steps = source.start(plan, watch, 1), []
    for pause in pauses:
        step = {}
        while True:
            for name, records in run.advance(pause).items():
                values, times = step.setdefault(name, ([], []))
                values += records.values.tolist()
                times += [] if records.times is None else records.times.tolist()
            if run.ended or run.now >= pause:
                break
        steps.append((step, run.now, run.ended))
    return steps


def joined(steps):
    return {
        name: [[x for step, _, _ in steps for x in step[name][part]] for part in (0, 1)]
        for name in steps[0][0]
    }


def outcome(source, plan):
    try:
        return source.prepare(dataclasses.replace(plan, details=True))(3)
    except ValueError as error:
        return str(error)


@quickly(120)
@given(networks(), SEEDS, PAUSES, PAUSES)
def test_long_runs_agree_and_ignore_their_pauses(network, seed, pauses, other_pauses):
    pauses = [*sorted(pauses), 60.0]
    compiled = trace(network, Plan(seed, engine="compiled"), pauses)
    assert compiled == trace(network, Plan(seed, engine="simpy"), pauses)
    assert joined(compiled) == joined(trace(network, Plan(seed), [*sorted(other_pauses), 60.0]))


@quickly(120)
@given(
    networks(),
    SEEDS,
    st.sampled_from([None, 20.0, 47.3]),
    st.sampled_from([0.0, 0.0, 2.0, 7.7]),
    st.booleans(),
)
def test_replications_agree(network, seed, until, warmup, antithetic):
    edges = (1.0, warmup, 11.0, until) if until and warmup else ()
    compiled, reference = (
        outcome(network, Plan(seed, until, warmup, antithetic, engine, edges=edges))
        for engine in ("compiled", "simpy")
    )
    np.testing.assert_equal(compiled, reference)


@quickly(40)
@given(
    st.lists(TIMES, min_size=1, max_size=3),
    st.sampled_from([2.5, dist.exponential(2.2), dist.discrete([0.0, 5.0])]),
    st.sampled_from([0, 0, 0, 1, 40]),
    SEEDS,
    PAUSES,
    st.data(),
)
def test_the_recursion_for_lines_agrees_with_simpy(services, gaps, initial, seed, pauses, data):
    parts = {
        f"s{index}": desim.Station(service, initial=0 if index else initial)
        for index, service in enumerate(services)
    }
    probes, _ = probes_of(list(parts), list(parts.values()), False)
    report = [x for x, probe in probes.items() if not initial or KINDS[probe.measure] != "level"]
    network = desim.Network(parts, arrivals=gaps, report=report)
    watch = data.draw(st.none() | st.sets(st.sampled_from(report), min_size=1))
    assert isinstance(network.start(Plan(seed), watch)._stepper, lines.Line)
    pauses = [*sorted(pauses), 1400.0]
    reference = trace(network, Plan(seed, engine="simpy"), pauses, watch)
    assert trace(network, Plan(seed), pauses, watch) == reference


@pytest.mark.parametrize(
    ("source", "until"),
    [
        (desim.models.mm1(), 20_000),
        (desim.models.mm1(initial=113), 20_000),
        (desim.models.mm1(arrival_rate=2.0, discipline="random"), 3000),
        (desim.models.mmc(arrival_rate=330.0, servers=300, discipline="lifo"), 20),
        (desim.models.time_sharing(), 2500),
    ],
    ids=repr,
)
def test_runs_agree_across_refills_and_growth(source, until):
    pauses = [until / 3, until]
    assert trace(source, Plan(1), pauses) == trace(source, Plan(1, engine="simpy"), pauses)


def test_watching_fewer_outputs_changes_none():
    source = desim.models.tandem()
    everything = joined(trace(source, Plan(1), [50_000]))
    for name in ("wait", "stage2.wait", "stage3.queue", "throughput"):
        assert joined(trace(source, Plan(1), [50_000], [name, "unknown"])) == {
            name: everything[name]
        }
