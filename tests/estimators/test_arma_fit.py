import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_generate_sample

from desim.estimators.arma_fit import fit_arma, ljung_box


def simulate(ar, ma, n, seed):
    noise = np.random.default_rng(seed).standard_normal
    polynomials = np.append(1, -np.array(ar)), np.append(1, -np.array(ma))
    return 50 + 3 * arma_generate_sample(*polynomials, n, burnin=500, distrvs=noise)


@pytest.mark.parametrize(
    ("ar", "ma", "order", "n"),
    [
        ([0.9], [], (1, 0), 512),
        ([0.9], [], (1, 0), 16),
        ([1.3435, -0.9225], [], (2, 0), 512),
        ([0.7], [-0.4], (1, 1), 512),
        ([0.95], [0.5], (1, 1), 64),
        ([-0.3], [0.9], (1, 1), 100),
        ([1.32, -0.687], [-0.4], (1, 1), 512),
        ([1.32, -0.687], [-0.4], (2, 1), 512),
        ([0.6], [-0.5, -0.4], (1, 2), 300),
        ([0.9, -0.5, 0.3], [-0.6, -0.5], (3, 2), 400),
        ([], [0.5], (0, 1), 200),
    ],
)
def test_the_fit_is_that_of_statsmodels(ar, ma, order, n):
    values = simulate(ar, ma, n, seed=n)
    p, q = order
    ours = fit_arma(values, p, q)
    with warnings.catch_warnings(action="ignore"):
        model = ARIMA(values - values.mean(), order=(p, 0, q), trend="n")
        theirs = model.fit(cov_type="none")
    parameters = [*ours.ar, *(-theta for theta in ours.ma), ours.noise_variance]
    assert parameters == pytest.approx(theirs.params, rel=1e-3, abs=2e-3)
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-3)

    at_ours = model.filter(parameters, cov_type="none")
    assert ours.log_likelihood == pytest.approx(at_ours.llf, abs=1e-5)
    errors = at_ours.standardized_forecasts_error[0]
    assert ours.residuals / np.sqrt(ours.noise_variance) == pytest.approx(errors, abs=1e-5)
    expected = acorr_ljungbox(errors, lags=[10], model_df=p + q).iloc[0]
    assert ljung_box(ours) == pytest.approx(tuple(expected), rel=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_fit_ignores_the_unit(unit):
    values = simulate([0.7], [-0.4], 300, seed=1)
    plain, scaled = fit_arma(values, 1, 1), fit_arma(values * unit, 1, 1)
    assert scaled.ar + scaled.ma == pytest.approx(plain.ar + plain.ma, abs=1e-5)
    assert scaled.noise_variance / unit**2 == pytest.approx(plain.noise_variance)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    st.lists(st.integers(-5, 5), min_size=16, max_size=40).filter(lambda v: len(set(v)) > 1),
    st.integers(0, 2),
    st.just((1, 1)) | st.tuples(st.integers(0, 3), st.integers(0, 3)),
)
def test_any_series_gets_a_stationary_invertible_fit(steps, integrations, order):
    values = np.array(steps, dtype=float)
    for _ in range(integrations):
        values = np.append(0, values.cumsum())
    fit = fit_arma(values, *order)
    assert np.isfinite([fit.log_likelihood, *ljung_box(fit)]).all()
    for coefficients in (fit.ar, fit.ma):
        assert np.all(np.abs(np.roots(np.append(1, -np.array(coefficients)))) <= 1 + 1e-4)
