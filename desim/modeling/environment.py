"""The environment that a model is given."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeVar, overload

import numpy as np
import simpy

from desim import _checks
from desim._outputs import parse_output
from desim.modeling import resources
from desim.modeling.clock import Clock
from desim.modeling.collectors import Collector, Counter, Level, Tally
from desim.modeling.streams import Stream
from desim.sources.base import Plan, derive_seed
from desim.sources.functions import replication_seed

T = TypeVar("T")
Range = Sequence[float | None]
Ranges = Iterable[Range] | Mapping[str, Range]


class Environment(Clock):
    """A simpy.Environment with named streams, collectors and resources that record themselves.

    Asking for a name again gives the same object. A study makes an environment for each
    replication. To step through one, make your own with its `seed` and `replication`.
    """

    def __init__(self, *, seed: int | None = None, replication: int = 0) -> None:
        super().__init__()
        self._plan = Plan(_checks.seed(seed))
        self._replication = _checks.whole("replication", replication, at_least=0)
        self._streams: dict[str, Stream] = {}
        self._named: dict[str, tuple[str, dict[str, Any], Any]] = {}
        self._collectors: list[Collector] = []
        self._output_names: set[str] = set()

    @property
    def replication_seed(self) -> int:
        """A seed below 2**32 for a generator of your own, different in each replication."""
        return replication_seed(derive_seed(self._plan.seed, "function"), self._replication)

    def stream(self, name: str) -> Stream:
        """The random numbers of this name. Give each source of randomness its own."""
        if name not in self._streams:
            _check_text("stream", name)
            self._streams[name] = Stream(self, self._plan, self._replication, name)
        return self._streams[name]

    def tally(
        self, name: str, *, percentiles: Iterable[float] | None = None, ranges: Ranges | None = None
    ) -> Tally:
        """An output that averages observations.

        `percentiles=[90]` adds the output `name.p90`, the percentile within a replication.
        `ranges=[(0, 5)]` adds `name.0_to_5`, the share of observations with 0 <= x < 5.
        """
        return self._provide("tally", name, Tally, percentiles=percentiles, ranges=ranges)

    def level(self, name: str, initial: float | None = None) -> Level:
        """An output that is averaged over time. It holds `initial`, or 0, from time 0."""
        return self._provide("level", name, Level, initial=initial)

    def counter(self, name: str) -> Counter:
        """An output that is a total in a replication, and a rate in steady state."""
        return self._provide("counter", name, Counter)

    @overload
    def resource(
        self,
        name: str,
        capacity: int | None = None,
        *,
        kind: Literal["priority", "preemptive"],
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
    ) -> simpy.PriorityResource: ...

    @overload
    def resource(
        self,
        name: str,
        capacity: int | None = None,
        *,
        kind: Literal["plain"] | None = None,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
    ) -> simpy.Resource: ...

    def resource(
        self,
        name: str,
        capacity: int | None = None,
        *,
        kind: str | None = None,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
    ) -> simpy.Resource:
        """A SimPy resource with the outputs `name.wait`, `name.queue` and `name.utilization`.

        `capacity` is 1 unless given. `kind` is "plain", "priority" or "preemptive".
        `percentiles` and `ranges` apply to the wait, as in `tally`.
        """
        tally = {"percentiles": percentiles, "ranges": ranges}
        return self._provide("resource", name, _resource, capacity=capacity, kind=kind, **tally)

    def container(
        self,
        name: str,
        capacity: float | None = None,
        init: float | None = None,
        *,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
    ) -> simpy.Container:
        """A SimPy container with the outputs `name.level`, `name.wait` and `name.queue`.

        The last two are for those who get. With a `capacity`, `name.blocked` is the number
        who wait to put.
        """
        tally = {"percentiles": percentiles, "ranges": ranges}
        return self._provide("container", name, _container, capacity=capacity, init=init, **tally)

    def store(
        self,
        name: str,
        capacity: int | None = None,
        *,
        kind: Literal["plain", "priority", "filter"] | None = None,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
    ) -> simpy.Store:
        """A SimPy store, with the outputs of a container. Its level is the number of items."""
        tally = {"percentiles": percentiles, "ranges": ranges}
        return self._provide("store", name, _store, capacity=capacity, kind=kind, **tally)

    def _provide(self, what: str, name: str, make: Callable[..., T], /, **options: Any) -> T:
        """Make the thing of this name, or find it and check that the options given still hold."""
        if name not in self._named:
            _check_text(what, name)
            given = {key: value for key, value in options.items() if value is not None}
            made = make(self, name, **given)
            self._register(getattr(made, "_collectors", [made]))
            self._named[name] = what, options, made
            return made
        first, first_options, found = self._named[name]
        if first != what:
            raise ValueError(f"{name!r} is already a {first}. Give the {what} another name.")
        for key, value in options.items():
            if value is not None:
                held = first_options[key]
                if held is None:
                    held = found.capacity if key == "capacity" else _DEFAULTS.get(key)
                if value is not held and _comparable(value) != _comparable(held):
                    raise ValueError(
                        f"The {what} {name!r} already exists, so it cannot have {key}={value!r}. "
                        f"Leave {key} out to get the existing one, or choose another name."
                    )
        return found

    def _register(self, collectors: list[Any]) -> None:
        for collector in collectors:
            for name in (*collector._outputs(), *getattr(collector, "_percentiles", ())):
                if name in self._output_names:
                    raise ValueError(f"There are two outputs called {name!r}. Rename one.")
                if ":" in name and parse_output(name).name != name:
                    raise ValueError(
                        f"The name {name!r} would read as a statistic of another output. Write "
                        "it with a dot in place of the colon."
                    )
                self._output_names.add(name)
        self._collectors += collectors


_DEFAULTS = {"initial": 0, "init": 0, "kind": "plain"}


def _comparable(option: Any) -> Any:
    return list(option) if isinstance(option, tuple | range | np.ndarray) else option


def _check_text(what: str, name: Any) -> None:
    if not isinstance(name, str) or not name:
        raise TypeError(f"A {what} needs a name first, as in env.{what}('a name'), got {name!r}.")


def _resource(env: Clock, name: str, capacity: int = 1, kind: str = "plain", **tally: Any) -> Any:
    make = resources.RESOURCES[_checks.choice("kind", kind, resources.RESOURCES)]
    size = capacity if capacity == math.inf else _checks.whole("capacity", capacity, at_least=1)
    return make(env, name, size, **tally)


def _container(
    env: Clock, name: str, capacity: float = math.inf, init: float = 0, **tally: Any
) -> Any:
    if capacity != math.inf:
        _checks.number("capacity", capacity, above=0)
    _checks.number("init", init, at_least=0, at_most=capacity)
    return resources.Container(env, name, capacity, init, **tally)


def _store(
    env: Clock, name: str, capacity: float = math.inf, kind: str = "plain", **tally: Any
) -> Any:
    make = resources.STORES[_checks.choice("kind", kind, resources.STORES)]
    size = capacity if capacity == math.inf else _checks.whole("capacity", capacity, at_least=1)
    return make(env, name, size, **tally)
