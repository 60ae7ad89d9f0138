import pytest

from desim.modeling.compiled.loading import why_missing


@pytest.fixture(autouse=True)
def _needs_the_core():
    """A skip here would let a broken build pass."""
    assert not why_missing()
