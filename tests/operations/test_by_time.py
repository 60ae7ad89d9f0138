"""Outputs by slot of time, against the infinite-server queue and against sums by hand."""

import json
import math

import numpy as np
import pytest

import desim
from desim.cli.app import main

pytestmark = pytest.mark.filterwarnings("ignore:The interval for .* has no width")
RATES, STAY = [2.0, 10.0, 0.0, 5.0], 0.8


@desim.model
def park(env, period=4):
    gap = env.stream("gaps").arrivals(dict(enumerate(RATES)), period=period)
    stay = env.stream("stays").exponential(STAY)
    present, came, hour = env.level("present"), env.counter("came"), env.tally("hour")

    def car(length):
        present.add(1)
        came.add()
        hour.record(env.now % 4)
        yield env.timeout(length)
        present.add(-1)

    while True:
        yield env.timeout(gap())
        env.process(car(stay()))


def means_present(days):
    """The mean in each hour, from m' = rate − m / STAY."""
    level, means, decay = 0.0, [], math.exp(-1 / STAY)
    for rate in RATES * days:
        means.append(rate * STAY + (level - rate * STAY) * STAY * (1 - decay))
        level = rate * STAY + (level - rate * STAY) * decay
    return np.reshape(means, (days, 4))


def agrees(rows, truths):
    return bool((abs(rows.value - truths) <= rows.high - rows.low).all())


def test_a_day_from_empty_agrees_with_theory():
    result = desim.replicate(park, until=4, by_time=1, relative=0.02, seed=1)
    rows = result.by_time("present")
    assert list(rows.columns) == ["start", "value", "low", "high"]
    assert rows.start.tolist() == [0, 1, 2, 3]
    assert agrees(rows, means_present(1)[0])
    assert (rows.high - rows.low < 0.2 * rows.value).all()
    assert agrees(result.by_time("came"), RATES)
    hours = result.by_time("hour")
    assert hours.isna().sum().tolist() == [0, 1, 1, 1]
    assert agrees(hours.dropna(), [0.5, 1.5, 3.5])


def test_a_longer_run_is_folded_over_the_period():
    result = desim.replicate(park, until=22, warmup=8, by_time=1, relative=0.02, seed=1)
    assert agrees(result.by_time("present"), means_present(6)[-1])
    assert agrees(result.by_time("came"), RATES)


def test_slots_as_long_as_the_period_are_not_folded():
    result = desim.replicate(park, outputs="present", until=12, by_time=4, seed=1)
    assert agrees(result.by_time(), means_present(3).mean(axis=1))


@pytest.mark.parametrize("source", ["model", "network"])
def test_one_long_run_agrees_with_theory(source):
    station = desim.Station(desim.distributions.exponential(STAY), servers=math.inf)
    arrivals = desim.VaryingArrivals(dict(enumerate(RATES)), period=4)
    network = desim.Network({"park": station}, arrivals=arrivals, report=["present", "response"])
    outputs = ["present", "present.at_0", "hour" if source == "model" else "response"]
    model = park if source == "model" else network
    result = desim.steady_state(model, outputs=outputs, by_time=1, relative=0.03, seed=1)
    rows = result.by_time("present")
    assert agrees(rows, means_present(9)[-1])
    assert (rows.high - rows.low < 0.25 * rows.value).all()
    assert result.by_time(outputs[2]).value.isna().sum() == (source == "model")


def test_a_given_period_folds_a_longer_one():
    result = desim.steady_state(park, outputs="came", by_time=1, period=2, seed=1)
    assert agrees(result.by_time(), [1.0, 7.5])


def test_an_iterable_is_folded_by_count():
    values = np.random.default_rng(1).normal(size=60_000) + np.tile([5, 6, 9], 20_000)
    assert agrees(desim.steady_state(values, period=3, by_time=1).by_time(), [5, 6, 9])


def test_the_intervals_cover():
    truths, options = means_present(1)[0], {"until": 4, "by_time": 1, "replications": 30}
    studies = (desim.replicate(park, outputs="present", seed=x, **options) for x in range(60))
    covered = [(x.low <= truths) & (truths <= x.high) for x in (s.by_time() for s in studies)]
    # The hours of one study are correlated, so only the studies count as independent.
    assert np.mean(covered) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 60)


def test_a_day_that_ends_itself_and_a_closed_hour():
    @desim.model
    def shop(env):
        till = env.resource("till", capacity={0: 2, 10: 0, 20: 1})
        for work in (5, 15):
            yield from till.use(work)
            env.counter("done").add()
            yield env.timeout(10 * (work == 5))

    result = desim.replicate(shop, by_time=10, replications=2, seed=1)
    utilization = result.by_time("till.utilization").value.tolist()
    assert utilization == pytest.approx([0.25, math.nan, 1, 1], nan_ok=True)
    assert result.by_time("done").value.tolist() == [1, 0, 0, 1]


def test_asking_changes_no_estimate():
    options = {"until": 9, "replications": 20, "seed": 1}
    assert dict(desim.replicate(park, by_time=0.1, **options)) == dict(
        desim.replicate(park, **options)
    )


def test_the_command_line_the_json_and_the_report_have_it(tmp_path, capsys):
    report = tmp_path / "day.html"
    words = "replicate mmc --until 30 --by-time 10 --output queue --replications 20 --seed 1"
    assert main([*words.split(), "--report", str(report)]) == 0
    assert "By time, with 95% intervals" in capsys.readouterr().out
    assert "time</text>" in report.read_text(encoding="utf-8")
    assert main([*words.split(), "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["by_time"]["queue"]
    assert [row["start"] for row in rows] == [0, 10, 20]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (lambda: desim.replicate(park, until=4, by_time=0), "by_time must be greater than 0"),
        (lambda: desim.replicate(park, until=9, by_time=3), "does not divide the period of 4"),
        (lambda: desim.replicate(park, until=4, by_time=1e-3), "the most is 2,016"),
        (lambda: desim.replicate(park, until=4, by_time=1e-12), "the most is 2,016"),
        (lambda: desim.replicate(lambda seed: 1, by_time=1), "needs a desim model"),
        (lambda: desim.replicate(desim.models.reliability(), by_time=1), "no time to divide"),
        (lambda: desim.steady_state(desim.models.mm1(), by_time=1), "declares none"),
        (lambda: desim.replicate(park, until=4, replications=9).by_time(), "nothing by time"),
        (
            lambda: desim.replicate(park, until=4, by_time=1, replications=9).by_time("presnt"),
            "Did you mean 'present'",
        ),
    ],
)
def test_bad_input_is_refused(study, message):
    with pytest.raises(ValueError, match=message):
        study()
