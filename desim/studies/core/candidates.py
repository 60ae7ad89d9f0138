"""The scenarios that `sweep` and `optimize` are given, checked and ready to bind."""

import ast
import functools
import inspect
import itertools
import linecache
import math
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, Self

from desim import _checks
from desim.sources.base import Source
from desim.sources.functions import as_source, is_plain
from desim.studies.core import listings
from desim.studies.core.listings import Entry
from desim.studies.core.naming import point_text, value_text
from desim.studies.core.parameters import EMPTY, Parameters, Route

MOST_POINTS = 100_000
# `where` takes a few seconds over this many.
MOST_BEFORE_WHERE = 2_000_000
_MOST_WRITTEN = 20

Values = Mapping[str, Any]


class Candidates:
    """Values for a model's parameters. `varied` has every name that some point sets, in order."""

    def __init__(self, model: Any) -> None:
        self.model_name = as_source(model).name
        self.points: list[dict[str, Any]] = []
        self.names: list[str] | None = None
        self.varied: dict[str, Route] = {}
        self.written: object = None
        self._model = model
        self._parameters = Parameters(model)
        self._callers: dict[int, tuple[object, Callable[[Values], Any]]] = {}

    @classmethod
    def checked(cls, model: Any, given: Any, where: Any = None, *, argument: str = "grid") -> Self:
        """Take a grid, dicts, a DataFrame or a file, and keep what `where` allows."""
        self, given = cls(model), _checks.as_mapping(given)
        most = MOST_POINTS if where is None else MOST_BEFORE_WHERE
        argument = os.fspath(given) if isinstance(given, str | os.PathLike) else argument
        found: Iterable[Entry]
        if listings.is_grid(given):
            axes = listings.checked_axes(given, argument, most)
            count = math.prod(map(len, axes.values()))
            self._vary(axes, argument)
            # The last parameter changes fastest.
            combinations = itertools.product(*axes.values())
            found = (Entry(dict(zip(axes, each, strict=True))) for each in combinations)
            self.written = {
                name: given[name] if isinstance(given[name], range) and values[9:] else values
                for name, values in axes.items()
            }
        else:
            listed = listings.entries(given, self._parameters, argument, most + 1)
            found = list(itertools.islice(listed, most + 1))
            count = len(found)
            for each in found:
                if not each.values.keys() <= self.varied.keys():
                    self._vary(each.values, argument)
            if count <= most:
                _check_distinct(found, argument)
        if not count:
            raise ValueError(
                f"{argument} has no scenarios. Give at least one, as in [{{'servers': 2}}], or as "
                "a row under a header of parameters' names."
            )
        if count <= most and where is not None:
            allows = self._caller(where, "where")
            found = (each for each in found if allows(each.values))
        kept = list(itertools.islice(found, MOST_POINTS + 1)) if count <= most else []
        if count > most or len(kept) > MOST_POINTS:
            limit, when = (most, " before where") if count > most else (MOST_POINTS, " after where")
            raise ValueError(
                f"{argument} has more than {limit:,} points over {', '.join(self.varied)}"
                f"{'' if where is None else when}. Give fewer values, rule some out with where, "
                "or fit a response_surface."
            )
        if not kept:
            raise ValueError(
                f"where={as_written(where)!r} allows none of the {count:,} points in {argument}. "
                "It must return True for those to keep."
            )
        self.points = [each.values for each in kept]
        if any(each.name for each in kept):
            self.names = list(map(_text, kept))
        if isinstance(given, str | os.PathLike):
            self.written = argument
        elif self.written is None:
            whole = dict(zip(self.names, self.points, strict=True)) if self.names else self.points
            self.written = whole if len(kept) <= _MOST_WRITTEN else _Code("scenarios")
        return self

    def __len__(self) -> int:
        return len(self.points)

    def text(self, index: int) -> str:
        return self.names[index] if self.names else _text(Entry(self.points[index]))

    def source(self, index: int) -> Source:
        """The model with this point's values. It raises what the model does, if it refuses them."""
        source = as_source(self._model, self._arguments(self.points[index]))
        is_plain(source)  # It builds a recipe's model, which may refuse the values.
        return source

    def values(self, index: int) -> dict[str, Any]:
        """Every varied parameter's value here. Where the point has none, it is the model's own."""
        point = self.points[index]
        if len(point) == len(self.varied):
            return {name: point[name] for name in self.varied}
        found = {name: self._getter(route)(point) for name, route in self.varied.items()}
        return {name: None if value is EMPTY else value for name, value in found.items()}

    def evaluate(self, function: Any, index: int, argument: str) -> Any:
        """Call `function` with the parameters that it names. `**kwargs` gets all the varied."""
        if id(function) not in self._callers:
            # The function is kept, so that no other can take its id.
            self._callers[id(function)] = function, self._caller(function, argument)
        return self._callers[id(function)][1](self.points[index])

    def _vary(self, names: Iterable[str], argument: str) -> None:
        for name in names:
            route = self.varied[name] = self._parameters.route(name)
            for other, its in self.varied.items():
                if its == route and other != name:
                    raise ValueError(
                        f"{argument} has both {other!r} and {name!r}, which are the same field. "
                        "Use one name for it."
                    )

    def _arguments(self, point: Values) -> dict[str, Any]:
        return self._parameters.arguments({self.varied[name]: x for name, x in point.items()})

    def _getter(self, route: Route) -> Callable[[Values], Any]:
        """From a point to the value at `route`, or to EMPTY if it has none."""
        own = self._parameters.slot(".".join(route)).value
        key = next((name for name, its in self.varied.items() if its == route), "")
        # The dataclasses that hold it, and the fields that it holds.
        kin = [
            name
            for name, its in self.varied.items()
            if its != route and its[: len(route)] == route[: len(its)]
        ]
        if not kin:
            return lambda point: point.get(key, own)

        def get(point: Values) -> Any:
            if not (values := {name: point[name] for name in (key, *kin) if name in point}):
                return own
            return functools.reduce(getattr, route[1:], self._arguments(values)[route[0]])

        return get

    def _caller(self, function: Any, argument: str) -> Callable[[Values], Any]:
        if not callable(function):
            raise TypeError(
                f"{argument} must be a function of the parameters, such as lambda "
                f"{', '.join(x[-1] for x in self.varied.values())}: ..., got {function!r:.80}."
            )
        getters = {x: self._getter(route) for x, route in self._asked(function, argument).items()}

        def call(point: Values) -> Any:
            try:
                values = {name: get(point) for name, get in getters.items()}
                for name, value in values.items():
                    if value is EMPTY:
                        raise TypeError(f"{name!r} has no value. Vary it, or give it a default.")
                return function(**values)
            except Exception as error:
                raise ValueError(
                    f"{argument} failed at {_text(Entry(dict(point)))}: "
                    f"{type(error).__name__}: {error}"
                ) from error

        return call

    def _asked(self, function: Callable[..., Any], argument: str) -> dict[str, Route]:
        """The function's keywords. A formula lists its own `names`, which may have dots."""
        if isinstance(names := getattr(function, "names", None), tuple):
            return {name: self._route(name, argument) for name in names}
        try:
            declared = list(_checks.signature(function).parameters.values())
        except ValueError:
            declared = [inspect.Parameter("any", inspect.Parameter.VAR_POSITIONAL)]
        asked, given = {}, getattr(function, "keywords", {})
        for each in declared:
            if each.kind is each.VAR_KEYWORD:
                ends = [route[-1] for route in self.varied.values()]
                for route in self.varied.values():
                    asked[route[-1] if ends.count(route[-1]) == 1 else ".".join(route)] = route
            elif each.kind is each.POSITIONAL_ONLY or declared[-1].kind is each.VAR_POSITIONAL:
                raise TypeError(
                    f"{argument} gets the parameters by name, which {as_written(function)!r} does "
                    f"not take. Write lambda {', '.join(x[-1] for x in self.varied.values())}: ..."
                )
            elif each.kind is not each.VAR_POSITIONAL and each.name not in given:
                is_known = each.name in self.varied or self._parameters.matching(each.name)
                if is_known or each.default is each.empty:
                    asked[each.name] = self._route(each.name, argument)
        return asked

    def _route(self, name: str, argument: str) -> Route:
        found = self._parameters.matching(name)
        found = [each for each in found if each in self.varied.values()] or found
        if name in self.varied or len(found) == 1:
            return self.varied.get(name) or found[0]
        if found:
            choices = " or ".join(map(".".join, found))
            raise ValueError(
                f"{argument} takes {name!r}, which may be {choices}. Take the whole parameter, and "
                f"write {'.'.join(found[0])}."
            )
        known = dict.fromkeys([*self.varied, *self._parameters.names])
        raise TypeError(
            f"{_checks.unknown('parameter', name, known, argument)} {argument} gets parameters of "
            "the model by name, and none of its outputs."
        )


def _text(entry: Entry) -> str:
    return entry.name or point_text(entry.values) or "the defaults"


def _check_distinct(entries: Iterable[Entry], argument: str) -> None:
    seen: dict[object, Entry] = {}
    for each in entries:
        # Without a name, values that read alike could not be told apart in a result.
        show = repr if each.name else value_text
        values = frozenset((name, show(value)) for name, value in each.values.items())
        if each.name and (first := seen.setdefault(each.name, each)) is not each:
            raise ValueError(
                f"{argument} has the name {each.name!r} twice: at {first.place} and at "
                f"{each.place}. Give each scenario its own."
            )
        if (first := seen.setdefault(values, each)) is not each:
            raise ValueError(
                f"{argument} has the same scenario twice, with {_text(Entry(each.values))}: at "
                f"{first.place} and at {each.place}. Give each once."
            )


class _Code(str):
    """Python that stands in a report's call as it is."""

    __repr__ = str.__str__


def as_written(given: Any) -> object:
    """What to quote in a report for an argument that may be a function: its name, or its lambda."""
    if not inspect.isfunction(given):
        return given
    if given.__name__ != "<lambda>":
        return _Code(given.__name__)
    code, found = given.__code__, []
    with suppress(SyntaxError, ValueError):
        found = [
            node
            for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename))))
            if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno
        ]
    if len(found) > 1:  # Of several on one line, it is the one whose body its last step lies in.
        *_, (line, _, column, _) = (each for each in code.co_positions() if each[3])
        starts = [x for x in found if (x.body.lineno, x.body.col_offset) <= (line, column)]
        found = sorted(starts, key=lambda each: -each.col_offset)
    return _Code(ast.unparse(found[0]) if found else "function")
