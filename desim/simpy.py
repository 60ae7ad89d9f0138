"""SimPy's names, on desim's compiled core. Write `from desim import simpy` for `import simpy`.

`Environment` and the resources, containers and stores are subclasses of SimPy's, with the same
order of events. Every other name is SimPy's own. With no compiled core, all of them are.

Examples
--------
>>> from desim import simpy
>>> env = simpy.Environment()
>>> def clock():
...     while True:
...         yield env.timeout(2)
>>> process = env.process(clock())
>>> env.run(until=7)
>>> env.now, env.peek()
(7, 8)
"""

import abc
from typing import TYPE_CHECKING, Any

import simpy as _simpy
import simpy.util
from simpy import *  # noqa: F403

from desim.modeling.compiled.loading import why_missing
from desim.modeling.twins import Stepping

__all__ = list(_simpy.__all__)
del simpy


class _StandIn(abc.ABCMeta):
    """Whatever is an instance of SimPy's class counts as one of the class that replaces it."""

    def __instancecheck__(cls, instance: object) -> bool:
        return cls.__subclasscheck__(type(instance))

    def __subclasscheck__(cls, kind: type) -> bool:
        if cls.__module__ == __name__:
            return issubclass(kind, cls.__bases__[-1])
        return super().__subclasscheck__(kind)


def _replace(name: str, *bases: type) -> type:
    own = getattr(_simpy, name)
    made = _StandIn(name, (*bases, own), {"__module__": __name__, "__doc__": own.__doc__})
    globals()[name] = made
    return made


def _replace_all() -> None:
    from desim.modeling.compiled import core

    _replace("Environment", core.Environment, Stepping)
    _replace(
        "PreemptiveResource", _replace("PriorityResource", _replace("Resource", core.Resource))
    )
    _replace("Container", core.Container)
    store = _replace("Store", core.Store)
    _replace("PriorityStore", store)
    _replace("FilterStore", store)


if not TYPE_CHECKING and not why_missing():
    _replace_all()


def __getattr__(name: str) -> Any:
    """SimPy's submodules and its version."""
    if name == "__path__":
        raise AttributeError(name)
    return getattr(_simpy, name)
