import warnings

import pytest

import desim


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and return its plain t interval."""

    def run(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
            return desim.analyze(path, **{"method": "iid", **options})

    return run
