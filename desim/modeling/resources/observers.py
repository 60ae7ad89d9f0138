"""What a resource, a container or a store tells its one observer."""

import functools
from collections.abc import Callable
from typing import Any


class Observer:
    """Hears of each event once it has happened, decides nothing, and by default does nothing.

    The compiled core tells nobody: it does the work of the checks in misuse.py and takers.py
    itself. Any other observer needs the Python engine.
    """

    # In a queue. To a container or a store, a request is a put or a get.
    def asked(self, request: Any) -> None: ...
    def gave_up(self, request: Any) -> None: ...

    # At a resource. `found_full` says that a request has come, and someone is left waiting.
    def found_full(self) -> None: ...
    def got(self, request: Any) -> None: ...
    def released(self, request: Any, by: Any) -> None: ...
    def released_nothing(self, request: Any) -> None: ...
    def lost(self, request: Any) -> None: ...
    def paused(self, request: Any) -> None: ...
    def resumed(self, request: Any) -> None: ...
    def broke_down(self, unit: Any) -> None: ...
    def repaired(self, unit: Any) -> None: ...
    def resized(self, capacity: float) -> None: ...

    # At a container or a store.
    def put(self, request: Any) -> None: ...
    def took(self, request: Any) -> None: ...


class Several(Observer):
    """Passes each event on to these observers, in order."""

    def __init__(self, *observers: Observer) -> None:
        for event in (name for name in vars(Observer) if not name.startswith("_")):
            listeners = [getattr(each, event) for each in observers]
            setattr(self, event, functools.partial(_tell, listeners))


def _tell(listeners: list[Callable[..., None]], *facts: Any) -> None:
    for listener in listeners:
        listener(*facts)
