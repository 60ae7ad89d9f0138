"""Plain functions as sources: `f(seed)`, and functions that build a model."""

import functools
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from desim import _checks
from desim._errors import BadOutputError
from desim.sources.base import (
    Engine,
    Plan,
    Row,
    Run,
    Source,
    bind_parameters,
    derive_seed,
    missing_parameters,
    require_parameters,
    signature_of,
)
from desim.sources.failures import FAILURES, model_failure
from desim.sources.identity import Identity, without_defaults

_MASK = 2**32 - 1


def as_source(given: Any, parameters: Mapping[str, Any] | None = None) -> Source:
    """Adapt whatever a user passed as a source, and bind `parameters` to it.

    A function takes a seed if it has an argument called `seed`, or if its first argument is
    named like one or is left open by `parameters`. Any other function is taken to build a model.
    """
    parameters = parameters or {}
    if isinstance(given, Source):
        return given(**parameters) if parameters else given
    if not callable(given):
        raise TypeError(
            "The source must be a desim model or a function f(seed), got "
            f"{type(given).__name__}. For a stream of numbers use steady_state, and for data "
            "that you already have use analyze."
        )
    declared = signature_of(given)
    names = [each.name for each in declared]
    if names[:1] == ["env"]:
        raise TypeError(f"{_name_of(given)} takes env but is not a model. Add @desim.model.")
    if "seed" in names:
        return SeedFunction(given, "seed", parameters)
    if declared and names[0] not in parameters:
        is_open = names[0] in missing_parameters(given, parameters)
        is_seed = "seed" in names[0] or names[0] == "random_state"
        if is_open or is_seed or declared[0].kind is declared[0].VAR_POSITIONAL:
            return SeedFunction(given, names[0], parameters)
    return Recipe(given, parameters)


class SeedFunction(Source):
    """A function from a seed to one replication's outputs."""

    def __init__(
        self, function: Callable[..., Any], seed_argument: str, parameters: Mapping[str, Any]
    ) -> None:
        self.name = _name_of(function)
        self._function = function
        self._seed_argument = seed_argument
        self._given = dict(parameters)
        self._parameters = bind_parameters(function, self.name, parameters, skip=seed_argument)

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self._parameters

    def __call__(self, /, **parameters: Any) -> Source:
        return SeedFunction(self._function, self._seed_argument, {**self._given, **parameters})

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        for option in ("until", "warmup", "antithetic"):
            if getattr(plan, option):
                raise ValueError(
                    f"{option}={getattr(plan, option)!r} needs a desim model, but {self.name} is "
                    f"a plain function that runs its own simulation. Leave {option} out."
                )
        if plan.controls:
            raise ValueError(
                f"control_variates=True needs the streams of a desim model, but {self.name} is a "
                "plain function, whose draws desim cannot see. Leave control_variates out."
            )
        require_parameters(self._function, self.name, [self._seed_argument, *self._given])
        function = functools.partial(self._function, **self._given)
        first = signature_of(self._function)[0]
        by_position = first.name == self._seed_argument and first.kind is not first.KEYWORD_ONLY
        key = derive_seed(plan.seed, "function")

        def run(index: int) -> Row:
            seed = replication_seed(key, index)
            try:
                return _as_row(function(seed) if by_position else function(seed=seed))
            except FAILURES as error:
                remark = f", called with seed {seed}"
                raise model_failure(error, self.name, plan.seed, index, remark) from error

        return run

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        raise TypeError(
            f"{self.name} is a plain function, which cannot be paused and continued. Use "
            "replicate, or give steady_state a desim model or an iterable of numbers."
        )

    def definition(self) -> object:
        return self._function


class Recipe(Source):
    """A function that builds a source from parameters, so that they can be changed later."""

    def __init__(
        self, function: Callable[..., Any], parameters: Mapping[str, Any] | None = None
    ) -> None:
        self.name = _name_of(function)
        self.__doc__ = function.__doc__
        self.__wrapped__ = function
        self._given = dict(parameters or {})
        self._parameters = bind_parameters(function, self.name, self._given)
        self._built: Source | None = None
        # Unlike `__module__`, a function's globals are not copied to a user's wrapper.
        module = getattr(function, "__globals__", {}).get("__name__", "")
        self._is_canned = module.startswith("desim.models.")

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self._parameters

    @property
    def _chosen(self) -> Mapping[str, Any]:
        # So a canned model can gain a parameter. A user's may come to have other defaults.
        if not self._is_canned:
            return self._parameters
        return without_defaults(self._parameters, bind_parameters(self.__wrapped__, self.name, {}))

    @property
    def _public_names(self) -> list[str]:
        own = [f"models.{self.name}"] if self._is_canned else []
        return own + self.built._public_names

    @property
    def built(self) -> Source:
        if self._built is None:
            require_parameters(self.__wrapped__, self.name, self._given)
            made = self.__wrapped__(**self._given)
            if not callable(made):
                raise TypeError(
                    f"{self.name} returned {type(made).__name__}, not a model. A function that "
                    f"runs one replication must take a seed: def {self.name}(seed): ..."
                )
            self._built = as_source(made)
        return self._built

    def __call__(self, /, *unnamed: Any, **parameters: Any) -> Source:
        parameters = (
            _checks.signature(self.__wrapped__).bind_partial(*unnamed).arguments | parameters
        )
        bound = Recipe(self.__wrapped__, {**self._given, **parameters})
        if not missing_parameters(self.__wrapped__, bound._given):
            _ = bound.built  # Bad values are refused on the line that gives them.
        return bound

    def prepare(self, plan: Plan) -> Callable[[int], Row]:
        return self.built.prepare(plan)

    def start(self, plan: Plan, watch: Collection[str] | None, replication: int = 0) -> Run:
        return self.built.start(plan, watch, replication)

    def check_steady_state(self) -> None:
        self.built.check_steady_state()

    def _why_slow(self, engine: Engine | None) -> str:
        return self.built._why_slow(engine)

    def truth(self, output: str, plan: Plan | None = None) -> float | None:
        return self.built.truth(output, plan)

    def definition(self) -> object:
        if self._is_canned:
            return Identity(f"models.{self.name}", {})
        return self.built.definition(), dict(self.built._chosen)


def partly_bound(model: Any, parameters: Mapping[str, Any]) -> Any:
    """Bind some parameters and build nothing, since they need not suit the others' defaults."""
    if isinstance(model, Recipe):
        return Recipe(model.__wrapped__, {**model._given, **parameters})
    if isinstance(model, Source):
        return model(**parameters)
    bind_parameters(model, _name_of(model), parameters)
    return functools.partial(model, **parameters)


def built(source: Source) -> Source:
    """The source that does the running, behind any functions that build it."""
    return built(source.built) if isinstance(source, Recipe) else source


def is_plain(source: Source) -> bool:
    """Whether it is a function of a seed, which runs its own simulation out of desim's sight."""
    return type(built(source)) is SeedFunction


def replication_seed(key: int, index: int) -> int:
    """Map an index to a seed below 2**32. Each step is one-to-one, so no seed repeats."""
    seed = (index + key) & _MASK
    seed = ((seed ^ seed >> 16) * 0x85EBCA6B) & _MASK
    seed ^= (key >> 31) & _MASK
    seed = ((seed ^ seed >> 13) * 0xC2B2AE35) & _MASK
    return seed ^ seed >> 16


def _as_row(returned: Any) -> Row:
    if not hasattr(returned, "items"):
        return {"value": _as_number("value", returned)}
    return {str(name): _as_number(name, value) for name, value in returned.items()}


def _as_number(name: object, value: Any) -> float:
    if type(value) is not float:
        is_scalar_array = isinstance(value, np.ndarray) and value.shape == ()
        if not (is_scalar_array or isinstance(value, numbers.Real | np.bool_)):
            raise BadOutputError(
                f"It returned {value!r:.60} for {name!r}. Return a number, or a mapping or "
                "pandas Series of numbers."
            )
        value = float(value)
    # NaN stands for "no observation", which matters only if the study uses this output.
    if math.isinf(value):
        raise BadOutputError(f"It returned {value} for {name!r}. Outputs must be finite.")
    return value


def _name_of(function: Callable[..., Any]) -> str:
    inner = function.func if isinstance(function, functools.partial) else function
    return getattr(inner, "__name__", type(inner).__name__)
