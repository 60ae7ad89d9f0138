import warnings

import pytest

import desim


@pytest.fixture(autouse=True)
def _quiet():
    """These tests read a result's own warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", desim.StatisticalWarning)
        yield
