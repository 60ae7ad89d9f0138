"""Every textbook method on AR(1), where the mean and the variance of the mean are known."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from desim.estimators.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")

MEAN, PHI, N, CONFIDENCE = 10.0, 0.6, 2000, 0.9
TRUE_ERROR = 1 / ((1 - PHI) * math.sqrt(N))


def ar1(rng, n=N, start=None):
    noise = rng.standard_normal(n)
    noise[0] = noise[0] / math.sqrt(1 - PHI**2) if start is None else start - MEAN
    return MEAN + lfilter([1], [1, -PHI], noise)


def coverage(estimates):
    return np.mean([each.low <= MEAN <= each.high for each in estimates])


def tolerance(trials):
    return 3 * math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / trials)


def assert_calibrated(estimates, true_error=TRUE_ERROR):
    assert coverage(estimates) == pytest.approx(CONFIDENCE, abs=tolerance(len(estimates)))
    variances = np.array([each.details["standard_error"] ** 2 for each in estimates])
    # Batches of 100 leave a bias of about 2%, and the areas of batches of 200 about 3%.
    allowed = 3 * variances.std() / math.sqrt(len(variances)) + 0.03 * true_error**2
    assert variances.mean() == pytest.approx(true_error**2, abs=allowed)


@pytest.mark.parametrize(
    ("method", "options", "trials"),
    [
        ("batch-means", {}, 1500),
        ("overlapping-batch-means", {}, 1500),
        ("standardized-time-series", {}, 1500),
        ("spectral", {}, 1500),
        ("spectral", {"points": 50, "degree": 3}, 1000),
        ("bss", {}, 600),
        ("bss", {"order": "ar1"}, 600),
        ("bss", {"order": "ar2"}, 600),
        ("arma", {"order": "ar1"}, 600),
        ("arma", {}, 40),
    ],
)
def test_one_long_run(method, options, trials):
    rng = np.random.default_rng(1)
    apply = METHODS[method].apply
    assert_calibrated([apply(ar1(rng), CONFIDENCE, **options) for _ in range(trials)])


def test_treating_correlated_values_as_independent_fails_the_same_test():
    rng = np.random.default_rng(1)
    estimates = [METHODS["iid"].apply(ar1(rng), CONFIDENCE) for _ in range(300)]
    assert coverage(estimates) < CONFIDENCE - tolerance(300)


@pytest.mark.parametrize("jackknife", [False, True])
def test_regenerative_where_the_series_restarts_from_its_mean(jackknife):
    # A Gaussian AR(1) never repeats a state, so fresh starts are built in, at random times.
    rng = np.random.default_rng(2)
    estimates = []
    for _ in range(500):
        cycles = lfilter([1], [1, -PHI], rng.standard_normal((100, 40)), axis=1)
        lengths = rng.integers(1, 41, size=100)
        values = MEAN + cycles[np.arange(40) < lengths[:, np.newaxis]]
        options = {"cycle_starts": np.append(0, lengths.cumsum()), "jackknife": jackknife}
        estimates.append(METHODS["regenerative"].apply(values, CONFIDENCE, **options))
    assert coverage(estimates) == pytest.approx(CONFIDENCE, abs=tolerance(500))


def test_replication_deletion_removes_the_bias_of_a_bad_start():
    rng = np.random.default_rng(3)
    trials = [[ar1(rng, 400, start=-100) for _ in range(5)] for _ in range(500)]

    def covered(**options):
        apply = METHODS["replication-deletion"].apply
        return coverage([apply(runs, CONFIDENCE, **options) for runs in trials])

    assert covered() == pytest.approx(CONFIDENCE, abs=tolerance(500))
    assert covered(warmup=30) == pytest.approx(CONFIDENCE, abs=tolerance(500))
    assert covered(warmup=0) < 0.1


def test_procrustes_covers_at_any_scale_unless_taken_as_printed():
    rng = np.random.default_rng(4)
    trials = [[MEAN + 100 * (ar1(rng, 500) - MEAN) for _ in range(3)] for _ in range(200)]

    def covered(**options):
        apply = METHODS["procrustes"].apply
        return coverage([apply(runs, CONFIDENCE, **options) for runs in trials])

    assert covered() > CONFIDENCE - tolerance(200)
    assert covered(as_printed=True) < 0.1
