import pytest

from desim.execution.replications import Replications


@pytest.fixture
def runs(monkeypatch):
    """The index of each replication that a study ran for its answer, here or on a worker."""
    found, accept = [], Replications._accept

    def counting(self, start, blocks):
        found.extend(index for each in blocks for index in range(each.start, each.stop))
        accept(self, start, blocks)

    monkeypatch.setattr(Replications, "_accept", counting)
    return found
