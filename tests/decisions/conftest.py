import numpy as np
import pytest


@pytest.fixture
def replay():
    """Makes a source that returns the given values in turn, as one output or as named ones."""

    def make(values=None, **outputs):
        columns = {"value": values} if values is not None else outputs
        rows = zip(*(np.asarray(each).tolist() for each in columns.values()), strict=True)
        return lambda seed: dict(zip(columns, next(rows), strict=True))

    return make
