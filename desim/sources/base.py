"""The contract between studies and whatever they run."""

import hashlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol, runtime_checkable

from desim import _checks
from desim._estimate import Floats
from desim.sources.log import Log

if TYPE_CHECKING:
    from desim.sources.faults import Fault

Kind = Literal["tally", "level", "counter"]
Engine = Literal["compiled", "simpy"]
# One replication's outputs. NaN marks a tally that had no observation.
Row = dict[str, float]


@dataclass(frozen=True)
class Plan:
    """The settings that, with the source and a replication's index, determine that replication.

    Events at `until` are not run. What is recorded before `warmup` is left out. With
    `antithetic`, replications 2k and 2k + 1 mirror each other's random numbers. `engine` never
    changes a result: None takes the fastest, and a source with one engine ignores it.
    """

    seed: int
    until: float | None = None
    warmup: float = 0.0
    antithetic: bool = False
    engine: Engine | None = None
    # Whether a row also has the details of sources/details.py, which change no output.
    details: bool = False
    # The times at which slices end, for the details that check a warm-up.
    edges: tuple[float, ...] = ()
    # Names such as "wait.below_5" to add to the details. With `by_time`, all that were asked for.
    named: tuple[str, ...] = ()
    # The width of the time slots to add to the details, and a period that the user gave.
    by_time: tuple[float, float | None] | None = None
    # Whether to keep the control variates: in a row's details, or for a long run's `controls`.
    controls: bool = False
    # Above 0 for runs that stand for the steady state. Each run's times are then put off by a
    # random amount with this mean, so that runs do not all meet a cycle in the same phase.
    stagger: float = 0.0
    # Where a long run on SimPy writes its events.
    log: Log | None = None


@dataclass(frozen=True)
class Records:
    """What one output recorded during one step of a run, in order.

    A tally gives its observations, and no times. A level gives each new value with the time
    at which it took it; its first record is its initial value, and later ones are real
    changes. A counter gives each amount added, with its time.

    A share of the time on duty is a level whose time has `weights`, which are 1 until it gives any.
    """

    values: Floats
    times: Floats | None = None
    weights: Floats | None = None


class Meaning(NamedTuple):
    """What a source says of an output. Stores keep the names of the fields.

    `label` and `unit` are the user's words, and decide nothing. `part` is the general name of a
    range that a tally declared, such as "wait.below_5". A `measure` of "bool" is a share only while
    no observation says otherwise, since just the first was seen to be True or False.
    """

    label: str = ""
    unit: str = ""
    part: str = ""
    measure: Literal["", "time", "share", "bool"] = ""


class Run(Protocol):
    """One long run that pauses and continues. Where it pauses never changes what happens."""

    @property
    def now(self) -> float:
        """The simulated time reached. It starts at 0."""

    @property
    def events(self) -> int:
        """A rough count of the work done, which may differ between engines."""

    @property
    def kinds(self) -> Mapping[str, Kind]:
        """Every output that the run has so far, watched or not."""

    @property
    def ended(self) -> bool:
        """Whether the model has stopped itself or run out of events."""

    def advance(self, until: float) -> Mapping[str, Records]:
        """Run the events before `until`, and hand over the watched outputs' new records.

        A run may return early, with `now` short of `until`, to keep memory bounded and the
        study responsive. The caller then asks again.
        """


# An outcome with a smaller chance than this may well be missing from a study's first look.
RARE = 0.05


class SlowPart(NamedTuple):
    """A part of a model that may act too seldom to have shown in its outputs yet.

    `time` is the longest value that a "stream" has drawn, the longest delay of a "timer" that is
    still in use, the time of a single "change", or the time between turns where that is "known".
    A stream has been drawn from `turns` times since the set-up, last by the time `last_turn`.
    For the rare outcome of a "chance", `turns` is how often it is expected to have come up. For a
    "backlog" that has grown in step with the run, it is the present length.
    """

    name: str
    kind: Literal["stream", "unused", "timer", "change", "known", "chance", "backlog"]
    time: float
    turns: float = 0
    last_turn: float = 0.0


@runtime_checkable
class Inspectable(Protocol):
    """A Run that knows more of its model than its records show."""

    @property
    def periods(self) -> Collection[float]:
        """The periods that the model has declared so far."""

    def slow_parts(self) -> Iterable[SlowPart]: ...

    def faults(self) -> Iterable["Fault"]: ...

    def controls(self) -> Mapping[str, float]:
        """Each control variate's sum so far, under its name as a detail, if the plan has them."""


class Source(ABC):
    """A model with its parameters bound. It is immutable, and cloudpickle can ship it."""

    name: str
    # Only for reports, so it is no part of the definition.
    _time_unit = ""
    # A network has all its outputs from the start, and stations in place of streams.
    _is_network = False
    _is_canned = False

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Every parameter that has a value, defaults included."""
        return {}

    @property
    def _chosen(self) -> Mapping[str, Any]:
        """The parameters by which a store knows it."""
        return self.parameters

    @property
    def _public_names(self) -> list[str]:
        """Those whose revisions it depends on. See sources/identity.py."""
        return [each.__name__ for each in type(self).__mro__]

    def __call__(self, /, **parameters: Any) -> "Source":
        """Return a copy with these parameters changed. Nothing runs."""
        for name in parameters:
            raise TypeError(_checks.unknown("parameter", name, (), self.name))
        return self

    @abstractmethod
    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        """Check the plan, and return a function from a replication's index to all its outputs.

        A plan that cannot work raises ValueError here, quickly. A failure during a
        replication raises ModelError.
        """

    @abstractmethod
    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        """Begin one long run that keeps the records of `watch`, or of every output for None.

        Names in `watch` that the model lacks are ignored. The run applies neither
        `plan.until` nor `plan.warmup`.
        """

    def check_steady_state(self) -> None:  # noqa: B027
        """Raise ValueError if the source is known to have no steady state."""

    def _why_slow(self, engine: Engine | None) -> str:
        """What to tell someone who waits, if the source lacks the engine that it should have."""
        return ""

    def _meaning(self, output: str) -> Meaning:
        """What is known of an output, or of a station, before any run."""
        return Meaning()

    def truth(self, output: str, plan: Plan | None = None) -> float | None:
        """Give an output's value by theory, if the model knows it.

        Parameters
        ----------
        output : str
            The output's name.
        plan : optional
            Studies pass this, to ask about a replication. Leave it out for the steady state.

        Returns
        -------
        float or None
            The true value, or None if it is not known.
        """
        return None

    def definition(self) -> object:
        """What decides the source's behaviour beside its parameters: its function or its data."""
        return type(self), vars(self)

    def __repr__(self) -> str:
        shown = {
            name: repr(value.to_dict() if _checks.is_series(value) else value)
            for name, value in self.parameters.items()
        }
        if len(shown) > 3 and hasattr(self, "__wrapped__"):
            # A long list of defaults would bury the values that the user chose.
            defaults = {each.name: repr(each.default) for each in signature_of(self.__wrapped__)}
            for name in list(shown)[2:]:
                if shown[name] == defaults.get(name):
                    del shown[name]
        return f"{self.name}({', '.join(f'{name}={text}' for name, text in shown.items())})"


def derive_seed(seed: int, *path: int | str) -> int:
    """A 63-bit seed for one part of a study, independent of every other part's."""
    digest = hashlib.blake2b(repr((seed, *path)).encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1


def bind_parameters(
    function: Callable[..., Any], name: str, given: Mapping[str, Any], *, skip: str | None = None
) -> dict[str, Any]:
    """Merge `given` over the function's defaults, refusing names that it does not take.

    `skip` is the argument that desim itself supplies, such as `env` or `seed`.
    """
    declared = [each for each in signature_of(function) if each.name != skip]
    named = {each.name: each for each in declared if each.kind not in _VARIADIC}
    if not any(each.kind is each.VAR_KEYWORD for each in declared):
        for key in given:
            if key not in named:
                raise TypeError(_checks.unknown("parameter", key, named, name))
    defaults = {key: each.default for key, each in named.items() if each.default is not each.empty}
    return {**defaults, **given}


def missing_parameters(function: Callable[..., Any], given: Collection[str]) -> list[str]:
    """The arguments of `function` that have neither a default nor a place in `given`."""
    return [
        each.name
        for each in signature_of(function)
        if each.default is each.empty and each.kind not in _VARIADIC and each.name not in given
    ]


def require_parameters(function: Callable[..., Any], name: str, given: Collection[str]) -> None:
    for parameter in missing_parameters(function, given):
        raise TypeError(
            f"{name} needs a value for {parameter!r}. Give it as {name}({parameter}=...), or "
            f"with --set {parameter}=... on the command line."
        )


def signature_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(_checks.signature(function).parameters.values())
    except ValueError:  # Some compiled functions have no signature.
        return [inspect.Parameter("seed", inspect.Parameter.POSITIONAL_ONLY)]


_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
