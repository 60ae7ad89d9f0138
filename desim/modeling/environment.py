"""The environment that a model is given."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeVar, overload

import numpy as np
import simpy

from desim import _checks
from desim._outputs import parse_output
from desim.modeling.base.clock import Clock
from desim.modeling.base.collectors import Collector, Counter, Level, Tally
from desim.modeling.randomness.controls import MOST_LEVELS
from desim.modeling.randomness.streams import Stream
from desim.modeling.resources import holders, misuse, servers
from desim.modeling.resources.breakdowns import Units, unit_draws
from desim.modeling.resources.shifts import Shifts, checked_capacity
from desim.sources.base import Meaning, Plan, derive_seed
from desim.sources.faults import Fault
from desim.sources.functions import replication_seed
from desim.sources.meanings import PERCENT, of_place

T = TypeVar("T")
Range = Sequence[float | None]
Ranges = Iterable[Range] | Mapping[str, Range]
Capacity = int | Mapping[float, int] | None


class Environment(Clock):
    """A `simpy.Environment` with named random streams, outputs and self-recording resources.

    A study makes a new environment for each replication and passes it to the model. Make one
    yourself only to step through a replication, such as one that failed.

    Asking for a name again gives the same object, so `env.tally("wait")` works anywhere in the
    model. Options may then be left out. Any that are given must agree with the first call.

    Parameters
    ----------
    seed : int, optional
        The study's seed, which is at least 0. By default one is drawn at random.
    replication : int
        The replication's number, counted from 0.

    Raises
    ------
    TypeError
        If `seed` or `replication` is not a number.
    ValueError
        If either is negative or is not whole.

    Examples
    --------
    Repeat replication 7 of a study with seed 1, by giving the environment to the plain function:

    >>> import desim
    >>> @desim.model
    ... def shop(env):
    ...     gap = env.stream("arrivals").exponential(mean=2.0)
    ...     customers = env.counter("customers")
    ...     while True:
    ...         yield env.timeout(gap())
    ...         customers.add()
    >>> env = desim.Environment(seed=1, replication=7)
    >>> process = env.process(shop.__wrapped__(env))
    >>> env.run(until=60)
    >>> env.counter("customers").total
    33
    """

    def __init__(self, *, seed: int | None = None, replication: int = 0) -> None:
        super().__init__()
        self._plan = Plan(_checks.seed(seed))
        self._replication = _checks.whole("replication", replication, at_least=0)
        self._streams: dict[str, Stream] = {}
        self._named: dict[str, tuple[str, dict[str, Any], Any]] = {}
        # A model may ask for a thing by name for every customer, so that has a short cut.
        self._known: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self._made_at: dict[str, tuple[object, ...]] = {}
        self._collectors: list[Collector] = []
        self._levels = []
        self._output_names: set[str] = set()
        self._words: dict[str, dict[str, str]] = {}

    @property
    def replication_seed(self) -> int:
        """A seed below 2**32 for a generator of your own, different in each replication."""
        return replication_seed(derive_seed(self._plan.seed, "function"), self._replication)

    def stream(self, name: str) -> Stream:
        """Get the stream of random numbers that has this name.

        Parameters
        ----------
        name : str
            The stream's name. Give each source of randomness its own.

        Returns
        -------
        Stream
            The stream, which has a method for each distribution.

        Raises
        ------
        TypeError
            If `name` is empty or is not a string.
        """
        if name not in self._streams:
            _check_text("stream", name)
            self._streams[name] = Stream(self, self._plan, self._replication, name)
        return self._streams[name]

    def tally(
        self,
        name: str,
        *,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
        label: str | None = None,
        unit: str | None = None,
    ) -> Tally:
        """Get an output that averages observations, such as one wait for each customer.

        Parameters
        ----------
        name : str
            The output's name.
        percentiles : list of float, optional
            Percentiles, from 0 to 100, to add as outputs of each replication.
        ranges : list of pairs or mapping, optional
            Ranges `(low, high)`, each of which adds the share of observations in it as an output.
            `None` leaves an end open. A mapping gives each range a name of your own.
        label : str, optional
            The words for it in reports, such as "Wait of urgent patients".
        unit : str, optional
            What it is measured in, such as "minutes". With "%", 0.9 shows as 90%.

        Returns
        -------
        Tally
            The tally. Give it each observation with `record`.

        Raises
        ------
        TypeError
            If `name` is empty or is not a string.
        ValueError
            If the name is already in use for something else or with other options, or an option is
            out of range.

        Notes
        -----
        Any study can ask for these outputs by name, with nothing declared. The options make them
        part of the model's own outputs. For a tally called `wait`, they add:

        | Option | Output | Meaning |
        |---|---|---|
        | `percentiles=[90]` | `wait.p90` | the 90th percentile, interpolated linearly |
        | `ranges=[(0, 5)]` | `wait.0_to_5` | the share with 0 ≤ x < 5 |
        | `ranges=[(None, 5)]` | `wait.below_5` | the share with x < 5 |
        | `ranges=[(5, None)]` | `wait.from_5` | the share with x ≥ 5 |
        | `ranges=[(0, 0)]` | `wait.at_0` | the share with x = 0 |
        | `ranges={"late": (10, None)}` | `wait.late` | the share with x ≥ 10 |

        A dot and a colon ask different questions. Under `replicate`, `wait.p90` is the average
        day's 90th percentile of waits, and `wait:p90` is the 90th percentile of the days' mean
        waits. Under `steady_state` both are the 90th percentile of single waits.

        Percentiles keep 8 bytes for each observation until the replication ends. All other outputs
        use memory that does not grow with the run.
        """
        if label is not None or unit is not None:
            self._describe("tally", name, label, unit)
        if percentiles is None and ranges is None and name in (known := self._known["tally"]):
            return known[name]
        return self._provide(
            "tally", name, self._twin(Tally), percentiles=percentiles, ranges=ranges
        )

    def level(
        self,
        name: str,
        initial: float | None = None,
        *,
        label: str | None = None,
        unit: str | None = None,
    ) -> Level:
        """Get an output that is averaged over time, such as the stock on a shelf.

        Parameters
        ----------
        name : str
            The output's name.
        initial : float, optional
            The value that it holds from time 0, whenever the level is made. The default is 0.
        label : str, optional
            The words for it in reports, such as "Stock on the shelf".
        unit : str, optional
            What it is measured in, such as "boxes". With "%", 0.9 shows as 90%.

        Returns
        -------
        Level
            The level. Change it with `set` or `add`.

        Raises
        ------
        TypeError
            If `name` is empty or is not a string.
        ValueError
            If the name is already in use for something else or with another `initial`, or `initial`
            is not finite.
        """
        if label is not None or unit is not None:
            self._describe("level", name, label, unit)
        if initial is None and name in (known := self._known["level"]):
            return known[name]
        return self._provide("level", name, self._twin(Level), initial=initial)

    def counter(self, name: str, *, label: str | None = None, unit: str | None = None) -> Counter:
        """Get an output that is a total in a replication, and a rate in steady state.

        It counts 0 in a replication that never asks for it.

        Parameters
        ----------
        name : str
            The output's name.
        label : str, optional
            The words for it in reports, such as "Lost sales".
        unit : str, optional
            What it counts, such as "boxes".

        Returns
        -------
        Counter
            The counter. Increase it with `add`.

        Raises
        ------
        TypeError
            If `name` is empty or is not a string.
        ValueError
            If the name is already in use for something else.
        """
        if label is not None or unit is not None:
            self._describe("counter", name, label, unit)
        if name in (known := self._known["counter"]):
            return known[name]
        return self._provide("counter", name, self._twin(Counter))

    @overload
    def resource(
        self,
        name: str,
        capacity: Capacity = None,
        *,
        kind: Literal["priority", "preemptive"],
        period: float | None = None,
        uptime: Any = None,
        repair: Any = None,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
        label: str | None = None,
    ) -> servers.PriorityResource: ...

    @overload
    def resource(
        self,
        name: str,
        capacity: Capacity = None,
        *,
        kind: Literal["plain"] | None = None,
        period: float | None = None,
        uptime: Any = None,
        repair: Any = None,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
        label: str | None = None,
    ) -> servers.Resource: ...

    def resource(
        self,
        name: str,
        capacity: Capacity = None,
        *,
        kind: str | None = None,
        period: float | None = None,
        uptime: Any = None,
        repair: Any = None,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
        label: str | None = None,
    ) -> servers.Resource:
        """Get a SimPy resource with the outputs `name.wait`, `name.queue` and `name.utilization`.

        Parameters
        ----------
        name : str
            The name, which is also the start of each output's name.
        capacity : int or mapping, optional
            How many requests it serves at once. The default is 1, and 0 and `math.inf` are allowed.
            For shifts, map each starting time, the first of which is 0, to the capacity from then
            on.
        kind : str, optional
            "plain" (the default) for a `Resource`, "priority" for a `PriorityResource`, or
            "preemptive" for a `PreemptiveResource`.
        period : float, optional
            The length of the cycle after which the shifts repeat. Without it, the last one lasts.
        uptime : Distribution or float, optional
            The time from a unit's repair until it next fails, whether it is busy or idle. It adds
            the output `name.down`.
        repair : Distribution or float, optional
            The time that a repair takes. It goes with `uptime`.
        percentiles : list of float, optional
            Percentiles of the wait to add as outputs, as in `tally`.
        ranges : list of pairs or mapping, optional
            Ranges of the wait whose shares to add as outputs, as in `tally`.
        label : str, optional
            The words for it in reports. With "the doctors", `name.wait` is "Wait for the doctors".

        Returns
        -------
        Resource
            A resource of that SimPy class, which records its own outputs.

        Raises
        ------
        TypeError
            If `name` is empty or is not a string.
        ValueError
            If the name is already in use for something else or with other options, or an option is
            out of range.

        Examples
        --------
        Two customers come at once, so the second waits for the first:

        >>> import desim
        >>> @desim.model
        ... def shop(env):
        ...     till = env.resource("till")
        ...     work = env.stream("work").uniform(2, 4)
        ...     def customer():
        ...         with till.request() as turn:
        ...             yield turn
        ...             yield env.timeout(work())
        ...     env.process(customer())
        ...     env.process(customer())
        >>> result = desim.replicate(shop, until=10, replications=5, seed=1)
        >>> round(result["till.wait"].value, 1), round(result["till.utilization"].value, 1)
        (1.6, 0.6)
        """
        if label is not None:
            self._describe("resource", name, label)
        is_bare = kind is period is uptime is repair is percentiles is ranges is None  # type: ignore[comparison-overlap]
        if is_bare and name in (known := self._known["resource"]):
            # Only in the instant of its making can a second call be a mistake.
            is_same = capacity is None or capacity is self._named[name][1]["capacity"]
            if is_same and self._made_at[name][2] != self._now:
                return known[name]
        tally = {"percentiles": percentiles, "ranges": ranges}
        changes = {"period": period, "uptime": uptime, "repair": repair}
        options = {"capacity": capacity, "kind": kind, **changes, **tally}
        return self._provide("resource", name, _resource, **options)

    def container(
        self,
        name: str,
        capacity: float | None = None,
        init: float | None = None,
        *,
        percentiles: Iterable[float] | None = None,
        ranges: Ranges | None = None,
        label: str | None = None,
    ) -> simpy.Container:
        """Get a SimPy container with the outputs `name.level`, `name.wait` and `name.queue`.

        Parameters
        ----------
        name : str
            The name, which is also the start of each output's name.
        capacity : float, optional
            The most that it holds. By default there is no limit. A limit adds the output
            `name.blocked`.
        init : float, optional
            The amount that it holds at first. The default is 0.
        percentiles : list of float, optional
            Percentiles of the wait to add as outputs, as in `tally`.
        ranges : list of pairs or mapping, optional
            Ranges of the wait whose shares to add as outputs, as in `tally`.
        label : str, optional
            The words for it in reports. With "the tank", `name.wait` is "Wait for the tank".

        Returns
        -------
        simpy.Container
            A container that records its own outputs.

        Raises
        ------
        TypeError
            If `name` is empty or is not a string.
        ValueError
            If the name is already in use for something else or with other options, or an option is
            out of range.
        """
        if label is not None:
            self._describe("container", name, label)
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
        label: str | None = None,
    ) -> simpy.Store:
        """Get a SimPy store with the outputs `name.level`, `name.wait` and `name.queue`.

        Parameters
        ----------
        name : str
            The name, which is also the start of each output's name.
        capacity : int, optional
            The most items that it holds. By default there is no limit. A limit adds the output
            `name.blocked`. With 0, a `put` waits until a `get` takes its item, and there is no
            `name.level`.
        kind : str, optional
            "plain" (the default) for a `Store`, "priority" for a `PriorityStore`, or "filter" for a
            `FilterStore`.
        percentiles : list of float, optional
            Percentiles of the wait to add as outputs, as in `tally`.
        ranges : list of pairs or mapping, optional
            Ranges of the wait whose shares to add as outputs, as in `tally`.
        label : str, optional
            The words for it in reports. With "the buffer", `name.wait` is "Wait for the buffer".

        Returns
        -------
        simpy.Store
            A store of that SimPy class, which records its own outputs.

        Raises
        ------
        TypeError
            If `name` is empty or is not a string.
        ValueError
            If the name is already in use for something else or with other options, or an option is
            out of range.
        """
        if label is not None:
            self._describe("store", name, label)
        tally = {"percentiles": percentiles, "ranges": ranges}
        return self._provide("store", name, _store, capacity=capacity, kind=kind, **tally)

    def _describe(self, what: str, name: str, label: Any, unit: Any = None) -> None:
        """Note the words for a thing. Any one call may give them, and others must then agree."""
        _check_text(what, name)
        held = self._words.setdefault(name, {})
        for key, given, example in (("label", label, "Waiting time"), ("unit", unit, "minutes")):
            if given is None or given is held.get(key):
                continue
            words = _checks.text(key, given, example=example)
            if (what, key, words) == ("counter", "unit", PERCENT):
                raise ValueError(
                    f"The counter {name!r} is a total, so it cannot have unit='%'. For a share, "
                    "record True or False in a tally."
                )
            if held.setdefault(key, words) != words:
                raise ValueError(
                    f"The {what} {name!r} already has {key}={held[key]!r}, so it cannot have "
                    f"{key}={given!r}. Leave {key} out, or choose another name."
                )

    def _meanings(self) -> dict[str, Meaning]:
        """What there is to say of the outputs so far, and of the places that have them."""
        found: dict[str, Meaning] = {}
        for name, (_, _, made) in self._named.items():
            words = self._words.get(name, {})
            if isinstance(made, Collector):
                found |= made._meanings(Meaning(words.get("label", ""), words.get("unit", "")))
                continue
            label = words.get("label", "")
            found |= {name: Meaning(label), f"{name}.left": of_place("left", label)}
            for each in made._collectors:
                found |= each._meanings(of_place(each._name[len(name) + 1 :], label))
        return {name: meaning for name, meaning in found.items() if any(meaning)}

    def _provide(self, what: str, name: str, make: Callable[..., T], /, **options: Any) -> T:
        """Make the thing of this name, or find it and check that the options given still hold."""
        if name not in self._named:
            _check_text(what, name)
            given = {key: value for key, value in options.items() if value is not None}
            made = make(self, name, **given)
            self._register(getattr(made, "_collectors", [made]))
            self._named[name] = what, options, made
            self._known[what][name] = made
            if "capacity" in options:
                self._made_at[name] = misuse.call_site(self, 2)
            return made
        first, first_options, found = self._named[name]
        if first != what:
            raise ValueError(f"{name!r} is already a {first}. Give the {what} another name.")
        if name in self._made_at and self._made_at[name][2] == self._now:
            site: Any = misuse.call_site(self, 2)
            is_making = options["capacity"] is not None or site[0].co_name == "__init__"
            if is_making and site == self._made_at[name]:
                self._report(Fault("made again", name, site[0].co_name, what))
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
                if ":" in name and (read := parse_output(name)).name != name and not read.pooled:
                    raise ValueError(
                        f"The name {name!r} would read as a statistic of another output. Write "
                        "it with a dot in place of the colon."
                    )
                self._output_names.add(name)
        self._collectors += collectors
        if self._plan.controls:
            self._levels += [each for each in collectors if isinstance(each, Level)]
            del self._levels[MOST_LEVELS:]

    def _control_totals(self) -> dict[str, float]:
        streams = [(name, x._controls) for name, x in self._streams.items() if x._controls]
        return {key: x for name, each in streams for key, x in each.totals(name).items()}


_DEFAULTS = {"initial": 0, "init": 0, "kind": "plain"}


def _comparable(option: Any) -> Any:
    if hasattr(option, "items"):
        return dict(option.items())
    if hasattr(option, "_parameters"):  # A distribution, which may have been made afresh.
        return repr(option)
    return list(option) if isinstance(option, tuple | range | np.ndarray) else option


def _check_text(what: str, name: Any) -> None:
    if not isinstance(name, str) or not name:
        raise TypeError(f"A {what} needs a name first, as in env.{what}('a name'), got {name!r}.")


def _resource(
    env: Environment,
    name: str,
    capacity: Any = 1,
    kind: str = "plain",
    period: Any = None,
    uptime: Any = None,
    repair: Any = None,
    **tally: Any,
) -> Any:
    make = env._twin(servers.RESOURCES[_checks.choice("kind", kind, servers.RESOURCES)])
    if (uptime is None) != (repair is None):
        given, lacking = ("repair", "uptime") if uptime is None else ("uptime", "repair")
        raise ValueError(
            f"The resource {name!r} has {given}={uptime if repair is None else repair!r} but no "
            f"{lacking}. Give the time between failures as uptime, and their length as repair."
        )
    can_fail = uptime is not None and uptime != math.inf
    shifts = Shifts(capacity, period, can_fail=can_fail) if hasattr(capacity, "items") else None
    if shifts is None and period is not None:
        raise ValueError(
            f"period={period!r} repeats a table of shifts, but capacity is {capacity!r}. Give a "
            "table such as capacity={0: 2, 480: 4}, or leave period out."
        )
    size = shifts.first if shifts else checked_capacity(capacity, can_fail=can_fail)
    made = make(env, name, size, **tally)
    if can_fail:
        times = {"uptime": uptime, "repair": repair}
        draws = [unit_draws(x, given, env.stream(f"{name}.{x}")) for x, given in times.items()]
        made._units = env._twin(Units)(made, *draws)
        made._collectors.append(made._units.down)
        made._resize(size)
    elif uptime is not None:  # So that a sweep of the uptime has this output at every point.
        made._collectors.append(env._twin(Level)(env, f"{name}.down"))
    if shifts:
        shifts.start(made)
    return made


def _container(
    env: Clock, name: str, capacity: float = math.inf, init: float = 0, **tally: Any
) -> Any:
    if capacity != math.inf:
        _checks.number("capacity", capacity, above=0)
    _checks.number("init", init, at_least=0, at_most=capacity)
    return env._twin(holders.Container)(env, name, capacity, init, **tally)


def _store(
    env: Clock, name: str, capacity: float = math.inf, kind: str = "plain", **tally: Any
) -> Any:
    make = env._twin(holders.STORES[_checks.choice("kind", kind, holders.STORES)])
    size = capacity if capacity == math.inf else _checks.whole("capacity", capacity, at_least=0)
    return make(env, name, size, **tally)
