"""The lists inside resources and stores. Models change them directly, so they report changes."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from simpy.resources.resource import SortedQueue

from desim.modeling.resources.observers import Observer


def _reporting(change: Any) -> Any:
    def changed(self: "Reporting", *arguments: Any) -> Any:
        result = change(self, *arguments)
        self.changed()
        return result

    return changed


class Reporting(list[Any]):
    """desim's own changes go through `list`'s methods, and are recorded once they are complete."""

    __slots__ = ("changed",)

    def __init__(self, changed: Callable[[], None]) -> None:
        self.changed = changed

    append, extend, insert = map(_reporting, (list.append, list.extend, list.insert))
    pop, remove, clear = map(_reporting, (list.pop, list.remove, list.clear))
    __setitem__, __delitem__ = map(_reporting, (list.__setitem__, list.__delitem__))
    __iadd__, __imul__ = map(_reporting, (list.__iadd__, list.__imul__))


class Line(Reporting):
    """A queue that notes when each request joins, and sees those that leave unserved."""

    _join = list.append

    def __init__(self, changed: Callable[[], None], observer: Observer) -> None:
        self.changed, self._observer = changed, observer

    def append(self, request: Any) -> None:
        self._join(request)
        if request.callbacks:  # It is not new: the model has moved it here.
            self.changed()
        else:
            request._joined = request.env._now
            self._observer.asked(request)

    def remove(self, request: Any) -> None:
        # A request's cancel() tells the resource nothing: it only comes through here.
        try:
            list.remove(self, request)
        except ValueError:
            if not hasattr(request, "_joined"):
                raise
            return  # The model took it out itself.
        self._observer.gave_up(request)
        self.changed()


class SortedLine(Line, SortedQueue):
    maxlen = None
    _join = SortedQueue.append


def refilled(held: str) -> Any:
    """A public name for the reporting list `held`. Assigning another list to it refills that."""

    def refill(instance: object, given: list[Any]) -> None:
        getattr(instance, held)[:] = given

    return property(attrgetter(held), refill)
