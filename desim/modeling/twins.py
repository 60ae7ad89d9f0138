"""desim's modelling classes, each with its compiled class in front."""

import functools
from typing import Any

from desim.modeling.base import collectors
from desim.modeling.compiled.loading import why_missing
from desim.modeling.environment import Environment
from desim.modeling.randomness import arrivals, controls, cursor
from desim.modeling.resources import breakdowns, duty, holders, misuse, servers, takers
from desim.sources.base import Plan

# The core keeps these under SimPy's names, which desim's classes give a meaning of their own.
_RESOURCE_FIELDS = {"_users": "users", "_line": "put_queue", "_size": "_capacity"}
_HOLDER_FIELDS = {"_puts": "put_queue", "_gets": "get_queue"}


def environment_for(plan: Plan) -> type[Environment]:
    # Only the Python classes write a trace.
    is_python = plan.engine == "simpy" or plan.log or why_missing()
    return Environment if is_python else compiled_environment()


@functools.cache
def compiled_environment() -> type[Environment]:
    from desim.modeling.compiled import core

    found = [
        _twin(core.Tally, collectors.Tally),
        _twin(core.Level, collectors.Level),
        _twin(core.Counter, collectors.Counter),
        _twin(core.WeightedLevel, duty.WeightedLevel),
        _twin(core.Cursor, cursor.Cursor),
        _twin(core.Controls, controls.Controls),
        _twin(core.Arrivals, arrivals.Arrivals),
        _twin(core.Unit, breakdowns.Unit),
        _twin(core.Units, breakdowns.Units),
        _twin(core.RequestCheck, misuse.RequestCheck),
        _twin(core.Loans, takers.Loans),
        _twin(core.Stays, takers.Stays),
        _twin(core.RecordingContainer, holders.Container, _stock="_level", **_HOLDER_FIELDS),
        *(
            _twin(core.RecordingStore, each, _items="items", **_HOLDER_FIELDS)
            for each in holders.STORES.values()
        ),
        *(
            _twin(core.RecordingResource, each, **_RESOURCE_FIELDS)
            for each in servers.RESOURCES.values()
        ),
    ]
    made = _twin(core.Clock, Stepping, Environment)
    made._twins = {each.__bases__[-1]: each for each in found}
    return made


class Stepping:
    """`step` needs a Python frame, by which a collector knows which environment calls it."""

    def step(self: Any) -> None:
        """Run the next event."""
        if not self._step_if_compiled():
            super().step()  # type: ignore[misc]


def _twin(*bases: type, **fields: str) -> Any:
    compiled, python = bases[0], bases[-1]
    members = {"__module__": __name__, "__doc__": python.__doc__}
    for name, simpys in fields.items():
        members |= {name: getattr(compiled, simpys), simpys: getattr(python, simpys)}
    return type(python)(python.__name__, bases, members)
