import pytest

import desim
from desim.modeling import running
from desim.modeling.environment import Environment
from desim.modeling.twins import compiled_environment

ON_BOTH_ENGINES = ("modeling", "operations")


def pytest_generate_tests(metafunc):
    """Each test of modelling runs twice. Other tests use the default engine, as users do."""
    if metafunc.definition.path.parent.name in ON_BOTH_ENGINES:
        metafunc.fixturenames.insert(0, "_engine")
        metafunc.parametrize("_engine", ["compiled", "simpy"], indirect=True)


@pytest.fixture
def _engine(request, monkeypatch):
    kind = compiled_environment() if request.param == "compiled" else Environment
    monkeypatch.setattr(desim, "Environment", kind)
    if kind is Environment:
        monkeypatch.setattr(running, "environment_for", lambda plan: kind)
