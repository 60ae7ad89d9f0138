"""The reliability model, ARMA processes and Lee's bank."""

import math

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf

import desim
from desim.models import ar, arma, bank, reliability
from desim.sources.base import Plan


def column(source, name, count, **plan):
    run = source.prepare(Plan(1, **plan))
    return np.array([run(index)[name] for index in range(count)])


def errors_from(values, mean):
    return abs(values.mean() - mean) / (values.std() / math.sqrt(len(values)))


def test_reliability_has_its_exact_mean_and_variance():
    assert reliability().truth("lifetime") == pytest.approx(7 / 9)
    assert reliability().truth("lifetime:std") ** 2 == pytest.approx(2.10, abs=0.005)
    assert errors_from(column(reliability(), "lifetime", 10_000), 7 / 9) < 4
    other = reliability(shape=2, scale=3)
    values = column(other, "lifetime", 5000)
    assert errors_from(values, other.truth("lifetime")) < 4
    assert errors_from(values < other.truth("lifetime:p90"), 0.9) < 4


@pytest.mark.parametrize(
    ("phi", "theta"), [([0.9], []), ([1.3435, -0.9225], []), ([0.9, -0.18], [-0.9]), ([], [0.5, 1])]
)
def test_arma_is_steady_from_its_first_observation(phi, theta):
    process = arma(phi=phi, theta=theta, mean=-3, noise_std=2)
    expected = arma_acovf(np.r_[1, -np.array(phi)], np.r_[1, -np.array(theta)], 4, sigma2=4)
    starts = [process.start(Plan(1), None, k).advance(4)["value"].values for k in range(2000)]
    deviations = np.array(starts) + 3
    for lag in range(4):
        assert errors_from(deviations[:, 0] * deviations[:, lag], expected[lag]) < 4
    assert process.truth("value") == -3
    assert process.truth("value:std") == pytest.approx(math.sqrt(expected[0]))


def test_a_start_far_from_the_mean():
    process = ar(phi=[0.5, 0.25], mean=100, start=0, length=3)
    path = [25, 37.5, 50]
    assert process.truth("value", Plan(1)) == pytest.approx(np.mean(path))
    assert process.truth("value", Plan(1, warmup=1)) == pytest.approx(np.mean(path[1:]))
    assert errors_from(column(process, "value", 500, warmup=1), np.mean(path[1:])) < 4


def test_pausing_an_arma_process_changes_nothing():
    run = arma().start(Plan(1), None)
    pieces = [run.advance(until)["value"].values for until in (0.5, 0.7, 3, 40)]
    whole = arma().start(Plan(1), None).advance(40)["value"].values
    assert len(whole) == 40
    assert np.concatenate(pieces) == pytest.approx(whole)


def test_jockeying_keeps_the_means_and_spreads_the_waits():
    """Lee's Tables 9.1 and 9.2."""
    days = {
        lines: [bank(separate_lines=lines, shares=True).prepare(Plan(1))(k) for k in range(30)]
        for lines in (False, True)
    }
    for one, five in zip(*days.values(), strict=True):
        for name in ("wait", "queue", "utilization", "day_length"):
            assert five[name] == pytest.approx(one[name])
        assert one["day_length"] >= 480
    one, five = (
        sum(day[f"wait.{low}_to_{low + 5}"] for day in each for low in range(15, 45, 5))
        for each in days.values()
    )
    assert five > one


def test_without_jockeying_customers_wait_longer():
    single, stuck = (
        column(bank(separate_lines=lines, jockeying=False), "wait", 20) for lines in (False, True)
    )
    assert (stuck > single).all()


def test_the_bank_that_never_closes_is_erlangs():
    endless = bank(separate_lines=True, closing_time=None)
    assert endless.truth("wait") == pytest.approx(2.21645, abs=1e-5)
    assert endless.truth("wait:p90") is None
    assert errors_from(column(endless, "wait", 20, until=2200, warmup=200), 2.21645) < 4


def test_a_day_cut_short_has_no_length():
    assert list(bank().prepare(Plan(1, until=480))(0)) == ["wait", "queue", "utilization"]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (lambda: ar(phi=1), "never settles"),
        (lambda: ar(phi="high"), "phi must be a number"),
        (lambda: desim.replicate(ar()), "never ends"),
        (lambda: desim.steady_state(ar(length=5)), "no steady state"),
        (lambda: desim.steady_state(reliability()), "Use replicate"),
        (lambda: desim.steady_state(bank()), "closing_time=None"),
        (lambda: desim.steady_state(bank(tellers=4, closing_time=None)), "load .* is 1"),
        (lambda: bank(arrival_rate=-1), "arrival_rate"),
    ],
)
def test_bad_input(study, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study()
