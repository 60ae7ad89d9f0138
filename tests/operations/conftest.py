import warnings

import pytest

import desim


@pytest.fixture(scope="session")
def once():
    """The values of a model that has no randomness."""

    def run(model, **options):
        with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
            result = desim.replicate(model, replications=1, seed=1, **options)
        return {name: each.value for name, each in result.items()}

    return run


@pytest.fixture(scope="session")
def is_near():
    """Within twice the half-width of a 95% interval, which is at least four standard errors."""
    return lambda estimate, truth: abs(estimate.value - truth) <= 2 * estimate.half_width
