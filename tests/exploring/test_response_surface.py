import functools
import json
import math

import numpy as np
import pytest
from scipy import stats

import desim

RANGES = {"a": (-2, 2), "b": (0, 4)}
# With a = 2x and b = 2 + 2y, the bowl is 11 + 4x + 4y + 4x² + 4y², and the squares average 2/3.
CODED = {"intercept": 11 + 16 / 3, "a": 4, "b": 4, "a^2": 4, "b^2": 4, "a*b": 0}


def bowl(a, b):
    return 9 + (a + 1) ** 2 + (b - 1) ** 2


def shifted(seed, a, b):
    """Common streams cancel all of its noise."""
    return bowl(a, b) + np.random.default_rng(seed).normal()


@functools.lru_cache(maxsize=4096)
def draws(seed):
    return np.random.default_rng(seed).normal(size=(6, 6))


def noisy(seed, a, b):
    """Common streams correlate its points unequally, and their variances differ."""
    noise = draws(seed)
    return bowl(a, b) + (2 + a / 2) * noise[5, 5] + (1 + b / 4) * noise[int(a) + 2, int(b)]


@pytest.mark.parametrize("streams", ["common", "independent"])
def test_the_intervals_cover_a_known_quadratic_with_its_intercept(streams):
    study = functools.partial(
        desim.response_surface, noisy, RANGES, streams=streams, replications=6, confidence=0.9
    )
    trials = 200
    for term, found in desim.coverage(study, truth=CODED, trials=trials, seed=1).items():
        assert stats.binomtest(round(found.value * trials), trials, 0.9).pvalue > 0.001, term


def test_repeats_are_added_until_every_coefficient_is_precise():
    result = desim.response_surface(noisy, RANGES, absolute=0.2, seed=1)
    assert result.converged
    assert 0.17 < max(each.half_width for each in result.values()) <= 0.2
    for term, truth in CODED.items():
        assert result[term].value == pytest.approx(truth, abs=2 * result[term].half_width)
    assert result.responses.shape == (result["a"].n, 9)
    assert result.variance_saved["intercept"] < 0 < result.variance_saved["a^2"]
    assert result.trace == pytest.approx(np.trace(result.covariance))
    assert result.determinant == pytest.approx(np.linalg.det(result.covariance))
    point = result.stationary_point
    assert (point.kind, point.inside, point.certain) == ("minimum", True, True)
    for name, truth in {"a": -1, "b": 1}.items():
        assert point.location[name] == pytest.approx(
            truth, abs=2 * point.intervals[name].half_width
        )
    predicted = result.predict(a=1, b=3)
    assert predicted.value == pytest.approx(bowl(1, 3), abs=2 * predicted.half_width)


def test_the_variance_saved_is_what_independent_streams_really_cost():
    common, independent = (
        desim.response_surface(noisy, RANGES, streams=each, replications=1500, seed=2)
        for each in ("common", "independent")
    )
    ratios = np.diag(common.covariance) / np.diag(independent.covariance)
    left = [1 - share for share in common.variance_saved.values()]
    assert left == pytest.approx(ratios, rel=4 * math.sqrt(4 / 1500))
    assert abs(independent.correlation) < 4 / math.sqrt(1500 * 36)
    assert common.correlation > 0.4


@pytest.mark.filterwarnings("error")
def test_noise_that_cancels_exactly_finishes_and_still_covers():
    result = desim.response_surface(shifted, RANGES, relative=0.05, seed=1)
    assert result.converged
    for term in list(CODED)[1:]:
        assert result[term].low <= CODED[term] <= result[term].high
        assert result.variance_saved[term] == 1
    assert result["intercept"].half_width > 0.05
    assert result.lack_of_fit.p_value == 1
    where = result.stationary_point.intervals["a"]
    assert where.low <= -1 <= where.high
    assert result.natural_coefficients["b"].value == pytest.approx(-2)


@pytest.mark.parametrize("streams", ["common", "independent"])
@pytest.mark.parametrize(
    "model",
    [noisy, lambda seed, a, b: noisy(seed, a, b) - bowl(a, b), lambda seed, a, b: 0.0],
    ids=["one zero", "all zero", "constant"],
)
def test_the_default_precision_is_reached_with_coefficients_of_zero(model, streams):
    result = desim.response_surface(model, RANGES, streams=streams, seed=3)
    assert result.converged
    assert result["a*b"].n < 2500


def test_a_relative_precision_on_a_zero_coefficient_stops_short_with_the_remedy():
    study = functools.partial(desim.response_surface, noisy, RANGES, max_replications=1000)
    with pytest.warns(desim.ConvergenceWarning):
        results = [study(relative=0.05, seed=seed) for seed in range(7)]
    assert not any(each.converged for each in results)
    # A zero can look real by chance, and the budget then ends the study.
    early = [each for each in results if each["a"].n < 1000]
    assert len(early) >= 2
    assert "'a*b' cannot be told from zero" in early[0].reason
    assert "absolute=" in early[0].reason


@pytest.mark.parametrize(
    ("surface", "kind", "inside"),
    [
        (lambda a, b: -bowl(a, b), "maximum", True),
        (lambda a, b: a * (b - 1), "saddle", True),
        (lambda a, b: bowl(a, b + 3), "minimum", False),
        (lambda a, b: a + b, "none", False),
        (lambda a, b: (a - b) ** 2, "none", False),
    ],
)
def test_kinds_of_stationary_point(surface, kind, inside):
    result = desim.response_surface(lambda seed, a, b: surface(a, b), RANGES, replications=2)
    assert (result.stationary_point.kind, result.stationary_point.inside) == (kind, inside)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["stationary_point"]["kind"]


def test_a_noisy_plane_claims_no_optimum():
    def plane(seed, a, b):
        return noisy(seed, a, b) - bowl(a, b) + 5 * a

    result = desim.response_surface(plane, RANGES, replications=40, seed=1)
    assert not result.stationary_point.certain
    assert result.stationary_point.intervals["a"].high == math.inf
    assert "no clear optimum" in str(result)


def test_a_poor_fit_is_a_warning():
    with pytest.warns(desim.StatisticalWarning, match="describes value poorly"):
        result = desim.response_surface(
            lambda seed, a, b: noisy(seed, a, b) + 5 * a * a * (b - 2), RANGES, seed=1
        )
    assert result.lack_of_fit.p_value < 1e-6


def test_integer_factors_are_rounded_openly_and_fitted_as_run():
    def staffed(seed, a: float, b: int, c=1):
        assert type(b) is int
        return bowl(a, b) + (c - 0.3) ** 2

    result = desim.response_surface(
        staffed, {"a": (-2, 2), "b": (0, 5), "c": (0, 1)}, replications=2
    )
    assert sorted(set(result.design["b"])) == [-1, 0, 3, 5, 6]
    assert result.design["c"].max() == pytest.approx(0.5 + 1.2154 / 2, abs=1e-4)
    assert result.stationary_point.location == pytest.approx({"a": -1, "b": 1, "c": 0.3})
    assert "b takes whole numbers, and was run at -1, 0, 3, 5, 6." in str(result)


def test_more_centre_points_cost_nothing_under_common_streams():
    calls = []

    def counted(seed, a, b):
        calls.append((seed, a, b))
        return noisy(seed, a, b)

    result = desim.response_surface(counted, RANGES, center_points=4, replications=5, seed=1)
    assert len(calls) == len(set(calls)) == 45 + (result.check.runs if result.check else 0)
    assert len(result.design) == 12


def test_eight_factors():
    def wide(seed, **x):
        return sum((value - 0.25) ** 2 for value in x.values()) + draws(seed)[0, 0]

    result = desim.response_surface(wide, dict.fromkeys("abcdefgh", (0, 1)), replications=3)
    assert (len(result), len(result.design)) == (45, 273)
    assert list(result.stationary_point.location.values()) == pytest.approx([0.25] * 8)
    assert math.isnan(result.determinant)


def test_workers_and_a_store_do_not_change_the_answer(tmp_path):
    def model(seed, a, b):
        return a * a + b * b + np.random.default_rng(seed).normal(0, 2 + b)

    study = functools.partial(desim.response_surface, model, RANGES, streams="independent")
    first = study(replications=5, store=tmp_path / "s.db", workers=2)
    resumed = study(replications=9, store=tmp_path / "s.db")
    assert resumed.seed == first.seed
    assert dict(resumed) == dict(study(replications=9, seed=first.seed))


@pytest.mark.parametrize(("runs", "repeats"), [(0, 0), (12, 1), (9 * 60 + 20, 60)])
def test_ctrl_c_gives_the_finished_repeats(runs, repeats):
    calls = iter(range(10**6))

    def model(seed, a, b):
        if next(calls) == runs:
            raise KeyboardInterrupt
        return noisy(seed, a, b)

    with pytest.warns(desim.ConvergenceWarning, match="Ctrl-C"):
        result = desim.response_surface(model, RANGES, absolute=0.01, seed=1)
    assert not result.converged
    assert len(result.responses) == repeats
    assert "Not converged" in str(result)
    assert len(result.to_frame()) == (6 if runs else 0)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_prediction_beyond_the_design_warns():
    result = desim.response_surface(shifted, RANGES, replications=3)
    with pytest.warns(desim.StatisticalWarning, match="a=7 lies beyond"):
        result.predict(a=7, b=1)
    with pytest.raises(TypeError, match="'b' has none"):
        result.predict(a=1)


def test_a_point_that_the_model_refuses_is_named_with_a_remedy():
    ranges = {"reorder_point": (10, 20), "order_up_to": (50, 60), "review_period": (0.1, 3)}
    with pytest.raises(ValueError, match=r"(?s)At .*review_period=-0.21.*face-centered"):
        desim.response_surface(desim.models.inventory, ranges, output="total")


def never(seed, a=1.0, b=1.0, count: int = 1):
    raise AssertionError("Bad input must be refused before anything runs.")


@pytest.mark.parametrize(
    ("factors", "options", "error", "message"),
    [
        ({"a": (0, 1)}, {}, ValueError, "2 to 8 factors, got 1"),
        (dict.fromkeys("abcdefghi", (0, 1)), {}, ValueError, "2 to 8 factors, got 9"),
        ({"a": (0, 1), "b": (2, 2)}, {}, ValueError, "range of 'b' is empty"),
        ({"a": (1, 0), "b": (2, 3)}, {}, ValueError, "range of 'a' is empty"),
        ({"a": (0, 1), "b": (0, math.inf)}, {}, ValueError, "'b' must be a finite"),
        ({"a": (0, 1), "b": [1, 2, 3]}, {}, TypeError, "'b' must be a pair"),
        ({"a": (0, 1), "cuont": (0, 4)}, {}, TypeError, "Did you mean 'count'"),
        ({"a": (0, 1), "count": (1, 2)}, {}, ValueError, "'count'.*too few points"),
        ({"a": (0, 1), "count": (1, 4.5)}, {}, ValueError, "'count' takes whole numbers"),
        (["a", "b"], {}, TypeError, "factors must map"),
        (RANGES, {"alpha": "rotatable", "center_points": 0}, ValueError, "too few points"),
        (RANGES, {"alpha": "rotable"}, ValueError, "Did you mean 'rotatable'"),
        (RANGES, {"integers": ["c"]}, ValueError, "Unknown factor 'c'"),
        (RANGES, {"streams": "shared"}, ValueError, "streams"),
        (RANGES, {"output": "value:p95"}, ValueError, "mean of an output"),
        (RANGES, {"replications": 1}, ValueError, "replications must be at least 2"),
        (RANGES, {"replications": 5, "absolute": 1}, ValueError, "fixes the count"),
    ],
)
def test_bad_input_is_refused_by_name(factors, options, error, message):
    with pytest.raises(error, match=message):
        desim.response_surface(never, factors, **options)


@pytest.mark.parametrize(("output", "message"), [(None, "Choose the one"), ("cots", "mean 'cost'")])
def test_the_output_is_checked_after_one_run(output, message):
    calls = []

    def model(seed, a, b):
        calls.append(seed)
        return {"cost": 1.0, "wait": 2.0}

    with pytest.raises(ValueError, match=message):
        desim.response_surface(model, RANGES, output=output)
    assert len(calls) == 1
