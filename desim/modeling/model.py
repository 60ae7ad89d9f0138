"""The decorator that turns a SimPy function into something that studies can run."""

import copy
import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, Self, overload

import simpy

from desim import _checks
from desim.modeling.compiled.loading import why_missing
from desim.modeling.environment import Environment
from desim.modeling.running import MOST_EVENTS, LongRun, Replication, global_seeds
from desim.sources.base import (
    Engine,
    Plan,
    Row,
    Run,
    Source,
    bind_parameters,
    require_parameters,
    signature_of,
)
from desim.sources.meanings import checked_time_unit
from desim.sources.turns import StudyRuns, undisturbed


@overload
def model(function: Callable[..., Any], *, time_unit: str | None = None) -> "Model": ...


@overload
def model(*, time_unit: str | None = None) -> Callable[[Callable[..., Any]], "Model"]: ...


def model(function: Any = ..., *, time_unit: str | None = None) -> Any:
    """Make a model that studies can run, from a function that sets up SimPy processes.

    Parameters
    ----------
    function : callable
        A function `f(env, ...)`. Its first argument is a `desim.Environment`, and the rest are the
        model's parameters. It may start processes and return, or be a process itself. It never
        calls `env.run()`, because the study does the running.
    time_unit : str, optional
        What the model's times count, as in `@desim.model(time_unit="minutes")`. Reports then give
        waits, warm-ups and rates in that unit. Nothing is converted.

    Returns
    -------
    Model
        The model, with its parameters at their defaults. A `Model` is returned unchanged, unless it
        is given a `time_unit`. With no `function`, the result is the decorator.

    Raises
    ------
    TypeError
        If `function` is not callable, is an `async def`, or cannot take the environment as its
        first positional argument, or if `time_unit` is not a string.
    ValueError
        If `time_unit` is empty or is not one line of text.

    Examples
    --------
    >>> import desim
    >>> @desim.model
    ... def shop(env, mean_gap=2.0):
    ...     gap = env.stream("arrivals").exponential(mean=mean_gap)
    ...     customers = env.counter("customers")
    ...     while True:
    ...         yield env.timeout(gap())
    ...         customers.add()
    >>> result = desim.replicate(shop, until=480, replications=20, seed=1)
    >>> round(result["customers"].value)
    236
    """
    unit = checked_time_unit(time_unit)
    if function is ...:
        return functools.partial(model, time_unit=time_unit)
    if isinstance(function, str):
        raise TypeError(
            f"@desim.model goes on a function f(env, ...), got {function!r}. For a unit of time, "
            f"write @desim.model(time_unit={function!r})."
        )
    made = function if isinstance(function, Model) else Model(function)
    if unit:
        made = copy.copy(made)
        made._time_unit = unit
    return made


class Model(Source):
    """A SimPy model with values for its parameters. `@desim.model` makes one.

    Call a model with parameters, by name or in order, to get a copy that has those values. The call
    runs nothing, and raises `TypeError` for a parameter that the function does not take.

    Attributes
    ----------
    name : str
        The function's name, as results and messages show it.

    Notes
    -----
    The undecorated function is `model.__wrapped__`.

    Examples
    --------
    >>> import desim
    >>> @desim.model
    ... def desk(env, agents=2, patience=5.0):
    ...     env.resource("desk", capacity=agents)
    >>> desk(agents=3)
    desk(agents=3, patience=5.0)
    >>> desk.parameters
    {'agents': 2, 'patience': 5.0}
    """

    # A subclass that knows its replications to end can lift this.
    _most_events: float = MOST_EVENTS

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function) or inspect.iscoroutinefunction(function):
            raise TypeError(f"@desim.model goes on a function f(env, ...), got {function!r}.")
        self.name = getattr(function, "__name__", type(function).__name__)
        self.__name__, self.__doc__, self.__wrapped__ = self.name, function.__doc__, function
        first = next(iter(_checks.signature(function).parameters.values()), None)
        if first is None or first.kind not in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD):
            raise TypeError(f"A model takes the environment first: def {self.name}(env, ...).")
        self._env_argument = first.name
        self._given: dict[str, Any] = {}
        self._parameters = bind_parameters(function, self.name, {}, skip=first.name)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Every parameter that has a value, by name, defaults included."""
        return self._parameters

    def __call__(self, /, *unnamed: Any, **parameters: Any) -> Self:
        if unnamed:
            parameters = self._with_names(unnamed, parameters)
        bound = copy.copy(self)
        bound._given = {**self._given, **parameters}
        bound._parameters = bind_parameters(
            self.__wrapped__, self.name, bound._given, skip=self._env_argument
        )
        return bound

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        if plan.until is not None and plan.warmup >= plan.until:
            raise ValueError(
                f"warmup={plan.warmup:g} leaves nothing of until={plan.until:g}. The warm-up is "
                "part of the replication, so until must be larger."
            )
        build, party, seed_of = self._builder(), StudyRuns(), global_seeds(plan)

        def run(index: int) -> Row:
            return Replication(self.name, build, plan, index).finish(self._most_events)

        return lambda index: undisturbed(lambda: run(index), party, seed_of(index))

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        return LongRun(self.name, self._builder(), plan, replication, watch)

    def definition(self) -> object:
        return self.__wrapped__

    def _why_slow(self, engine: Engine | None) -> str:
        return "" if engine == "simpy" else why_missing()

    def _with_names(self, unnamed: tuple[Any, ...], named: dict[str, Any]) -> dict[str, Any]:
        if isinstance(unnamed[0], simpy.Environment):
            raise TypeError(
                f"desim supplies env: give {self.name}(...) only its parameters, and pass it to a "
                f"study. The plain function is {self.name}.__wrapped__."
            )
        declared = signature_of(self.__wrapped__)[1:]
        names = [each.name for each in declared if each.kind is each.POSITIONAL_OR_KEYWORD]
        if len(unnamed) > len(names) or named.keys() & names[: len(unnamed)]:
            raise TypeError(f"{self.name} got too many values. Give its parameters by name.")
        return dict(zip(names, unnamed, strict=False)) | named

    def _builder(self) -> Callable[[Environment], object]:
        require_parameters(self.__wrapped__, self.name, [self._env_argument, *self._given])
        return functools.partial(self.__wrapped__, **self._given)
