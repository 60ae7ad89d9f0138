import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from desim.estimators.designs import Design, Factor, axial_distance
from desim.estimators.surface import SurfaceFit


def coded_design(count, alpha="orthogonal", center_points=1):
    factors = [Factor(f"x{index}", -1, 1) for index in range(count)]
    return Design(factors, axial_distance(alpha, count, center_points), center_points)


def with_covariance(covariance, repeats):
    """Rows whose sample covariance is exactly the one given."""
    rows = np.random.default_rng(0).normal(size=(repeats, len(covariance)))
    white = np.linalg.qr(rows - rows.mean(axis=0))[0] * np.sqrt(repeats - 1)
    return white @ np.linalg.cholesky(covariance).T


def test_kwons_orthogonal_alphas():
    found = [axial_distance("orthogonal", count, 1) for count in range(2, 9)]
    assert found == pytest.approx([1, 1.2154, 1.4142, 1.5960, 1.7606, 1.9095, 2.0449], abs=5e-5)


@pytest.mark.parametrize("center_points", [1, 2, 5])
@pytest.mark.parametrize("count", range(2, 9))
def test_the_orthogonal_design_is_orthogonal(count, center_points):
    matrix = coded_design(count, center_points=center_points).matrix
    assert matrix.shape == (2**count + 2 * count + center_points, (count + 1) * (count + 2) // 2)
    products = matrix.T @ matrix
    assert products == pytest.approx(np.diag(np.diag(products)), abs=1e-9)


@pytest.mark.parametrize("count", [2, 3, 6])
def test_the_rotatable_design_predicts_equally_well_in_every_direction(count):
    design = coded_design(count, "rotatable")
    directions = np.random.default_rng(1).normal(size=(20, count))
    rows = design.rows(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    variances = np.diag(rows @ np.linalg.inv(design.matrix.T @ design.matrix) @ rows.T)
    assert np.ptp(variances) < 1e-9


@pytest.mark.parametrize("spelling", ["face-centered", "face-centred"])
def test_the_face_centred_design_stays_in_the_ranges(spelling):
    design = Design([Factor("a", 0.1, 0.7), Factor("b", 3, 9)], axial_distance(spelling, 2, 1), 1)
    assert (min(p["a"] for p in design.points), max(p["a"] for p in design.points)) == (0.1, 0.7)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_kwons_equations_13_14_and_18(count):
    design, variance, rho, repeats = coded_design(count), 2.5, 0.6, 200
    points = len(design.points)
    covariance = variance * (rho + (1 - rho) * np.eye(points))
    fit = SurfaceFit(design, with_covariance(covariance, repeats), guarded=False)
    common, independent = repeats * fit.covariance(), repeats * fit.independent_covariance()
    inverse = np.linalg.inv(design.matrix.T @ design.matrix)
    corner = np.diag(np.eye(len(inverse))[0])
    assert common == pytest.approx(variance * (1 - rho) * inverse + rho * variance * corner)
    assert independent == pytest.approx(variance * inverse)
    assert common[0, 0] - independent[0, 0] == pytest.approx((points - 1) / points * rho * variance)
    assert fit.correlation() == pytest.approx(rho)


def test_lack_of_fit_is_the_classical_test_under_kwons_assumptions():
    design, repeats = coded_design(3), 40
    responses = with_covariance(0.5 + 0.5 * np.eye(15), repeats) + 0.1 * design.coded.prod(axis=1)
    means = responses.mean(axis=0)
    misfit = np.linalg.lstsq(design.matrix, means)[1][0]
    error = responses - means - responses.mean(axis=1, keepdims=True) + responses.mean()
    expected = (repeats * misfit / 5) / ((error**2).sum() / (14 * (repeats - 1)))
    found = SurfaceFit(design, responses, guarded=False).lack_of_fit()
    assert (found.statistic, found.df[0]) == pytest.approx((expected, 5))


@pytest.mark.parametrize(("count", "repeats"), [(2, 60), (3, 8), (6, 20)])
def test_lack_of_fit_keeps_its_level_with_unequal_variances_and_correlations(count, repeats):
    design, random, trials = coded_design(count), np.random.default_rng(2), 400
    points = len(design.points)
    shared, own = random.lognormal(size=(points, 2)), random.lognormal(-1, 1, points)
    alarms = 0
    for _ in range(trials):
        noise = random.normal(size=(repeats, 2)) @ shared.T
        noise += own * random.normal(size=(repeats, points))
        fit = SurfaceFit(design, noise + design.matrix.sum(axis=1), guarded=False)
        alarms += fit.lack_of_fit().p_value < 0.05
    assert stats.binomtest(alarms, trials, 0.05).pvalue > 0.001


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(-30, 30), st.integers(2, 20), st.booleans()), min_size=2, max_size=5
    ),
    st.sampled_from(["orthogonal", "rotatable", "face-centered"]),
    st.integers(0, 1000),
)
def test_any_quadratic_is_recovered_in_natural_units(ranges, alpha, seed):
    factors = [
        Factor(str(i), low, low + span, whole) for i, (low, span, whole) in enumerate(ranges)
    ]
    design = Design(factors, axial_distance(alpha, len(factors), 1), 1)
    x = np.array([list(point.values()) for point in design.points], float)
    plain = np.column_stack(
        [np.ones(len(x)), x, x**2, *(x[:, j] * x[:, k] for j, k in design.pairs)]
    )
    truth = np.random.default_rng(seed).normal(size=len(design.terms))
    fit = SurfaceFit(design, np.tile(plain @ truth, (2, 1)), guarded=True)
    for weights, value in zip(design.to_natural(), truth, strict=True):
        estimate = fit.assess(weights, 0.95).estimate
        assert estimate.low <= value <= estimate.high
        assert estimate.half_width < 1e-4
