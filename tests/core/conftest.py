import gc

import pytest

from desim.modeling.compiled.loading import why_missing


@pytest.fixture(autouse=True)
def _needs_the_core():
    """A skip here would let a broken build pass."""
    assert not why_missing()


@pytest.fixture
def _no_collections():
    """One would close lost generators, and so cancel their requests, at an arbitrary time."""
    gc.disable()
    yield
    gc.enable()
