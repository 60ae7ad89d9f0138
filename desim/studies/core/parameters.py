"""What a model lets a user set: its parameters, and the fields of those that are dataclasses.

The command line imports this at its start, so it loads nothing heavy until it is used.
"""

import ast
import dataclasses
import inspect
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from desim import _checks

# From a parameter down to one of its fields, as in ("config", "nurses").
Route = tuple[str, ...]
EMPTY = inspect.Parameter.empty

_WORDS = {"true": True, "false": False, "none": None, "null": None, "inf": math.inf}
_SCALARS = {"int", "float", "bool", "str", "None"}
_MOST_NESTED = 5


class Slot(NamedTuple):
    """`value` is the model's own, or EMPTY. `kinds` are the scalar types that it takes, if known.

    The first of them is the one that it prefers.
    """

    value: Any = EMPTY
    kinds: tuple[str, ...] = ()


class Parameters:
    """A field goes by its route, as in "config.nurses", or by an end of it that no other has."""

    def __init__(self, model: Any) -> None:
        from desim.sources.base import Source

        self._model = model
        try:
            declared = list(_checks.signature(model).parameters.values())
        except (TypeError, ValueError):
            declared = [inspect.Parameter("any", inspect.Parameter.VAR_KEYWORD)]
        self._takes_any = any(each.kind is each.VAR_KEYWORD for each in declared) and (
            type(model).__call__ is not Source.__call__
        )
        is_source = isinstance(model, Source)
        supplied = getattr(model, "_env_argument", "") if is_source else "seed"
        slots = {
            each.name: Slot(each.default, _kinds(each.annotation, each.default))
            for each in declared
            if each.name != supplied and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        }
        for name, value in (
            model.parameters if is_source else getattr(model, "keywords", {})
        ).items():
            slots[name] = slots.get(name, Slot())._replace(value=value)
        self._slots = {route: x for name in slots for route, x in _within((name,), slots[name])}

    @property
    def names(self) -> list[str]:
        """Every way to name a parameter or a field."""
        ends = (".".join(route[at:]) for route in self._slots for at in range(len(route)))
        return list(dict.fromkeys(ends))

    def matching(self, name: str) -> list[Route]:
        route = tuple(name.split("."))
        ends = [each for each in self._slots if each[-len(route) :] == route]
        return [route] if route in ends else ends

    def route(self, name: str) -> Route:
        """Refuses a name that is unknown or ambiguous."""
        found = self.matching(name)
        if len(found) > 1:
            choices = " or ".join(repr(".".join(each)) for each in found)
            raise ValueError(f"Several parameters have a field {name!r}. Write {choices}.")
        if found or self._takes_any:
            return found[0] if found else (name,)
        from desim.sources.functions import as_source

        model, owner = as_source(self._model).name, name.partition(".")[0]
        if (slot := self._slots.get((owner,))) and (slot.value is EMPTY or slot.value is None):
            raise TypeError(
                f"{name!r} is a field of {owner}, which has no value. Give it a dataclass as its "
                f"default, or bind one, as in {model}({owner}=...)."
            )
        raise TypeError(_checks.unknown("parameter", name, map(".".join, self._slots), model))

    def slot(self, name: str) -> Slot:
        """An unknown name has an empty one."""
        found = self.matching(name)
        return self._slots[found[0]] if len(found) == 1 else Slot()

    def arguments(self, values: Mapping[Route, Any]) -> dict[str, Any]:
        """The keywords that set these values. A dataclass gets all its changes in one copy."""
        own = {route[0]: self._slots.get(route[:1], Slot()).value for route in values}
        return _changes(own, values)


def _changes(own: Mapping[str, Any], values: Mapping[Route, Any]) -> dict[str, Any]:
    changes = {}
    for name in dict.fromkeys(route[0] for route in values):
        value = values.get((name,), own[name])
        if inner := {r[1:]: each for r, each in values.items() if r[0] == name and r[1:]}:
            fields = _changes({route[0]: getattr(value, route[0]) for route in inner}, inner)
            is_tuple = isinstance(value, tuple)
            value = value._replace(**fields) if is_tuple else dataclasses.replace(value, **fields)
        changes[name] = value
    return changes


def _within(route: Route, slot: Slot) -> Iterator[tuple[Route, Slot]]:
    """This slot, and those of its fields."""
    yield route, slot
    value, kind = slot.value, type(slot.value)
    if len(route) > _MOST_NESTED or kind.__module__.startswith("desim."):
        return
    if dataclasses.is_dataclass(kind):
        fields = {each.name: each.type for each in dataclasses.fields(kind) if each.init}
    else:
        names = getattr(value, "_fields", ()) if isinstance(value, tuple) else ()
        fields = {name: _checks.annotations(kind).get(name, EMPTY) for name in names}
    for name, annotation in fields.items():
        own = getattr(value, name)
        yield from _within((*route, name), Slot(own, _kinds(annotation, own)))


def _kinds(annotation: Any, default: Any) -> tuple[str, ...]:
    if annotation is EMPTY:
        return {
            bool: ("bool", "None"),
            int: ("int", "float", "None"),
            float: ("float", "int", "None"),
            str: ("str",),
        }.get(type(default), ())
    # Annotations may be strings, so all are read as text.
    name = getattr(annotation, "__name__", "")
    text = name if name in _SCALARS else getattr(annotation, "__forward_arg__", str(annotation))
    kinds = re.split(r"\s*\|\s*", text)
    return tuple(kinds) if set(kinds) <= _SCALARS else ()


def is_text(kinds: tuple[str, ...]) -> bool:
    return set(kinds) - {"None"} == {"str"}


def parse_parameter(name: str, kinds: tuple[str, ...], text: str) -> Any:
    """The value of `text`, as one of the `kinds` that the parameter `name` takes."""
    if is_text(kinds) and text[:1] not in "\"'" and text.lower() != "none":
        return text
    value = parse_value(text)
    if not kinds or (value is None and "None" in kinds) or type(value).__name__ in kinds:
        return value
    if type(value) is int and "float" in kinds:
        return value
    if type(value) is float and "int" in kinds and value.is_integer():
        return int(value)
    if "bool" in kinds and text.lower() in ("yes", "no", "on", "off", "1", "0"):
        return text.lower() in ("yes", "on", "1")
    if "str" in kinds:
        return text
    wanted = "a number" if "float" in kinds else "a whole number" if "int" in kinds else None
    raise ValueError(f"{name} must be {wanted or 'true or false'}, got {text!r}.")


def parse_value(text: str) -> Any:
    """A number, true, false, none, a literal such as [1, 2], or a distribution such as
    exponential(mean=2). The rest stays text, and nothing is run as Python."""
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    try:
        return _evaluate(ast.parse(text, mode="eval").body)
    except SyntaxError:
        return text


def _evaluate(node: ast.expr) -> Any:
    """Raises SyntaxError for what is no value."""
    match node:
        case ast.Name(id=word) if word.lower() in _WORDS:
            return _WORDS[word.lower()]
        case ast.List(elts=items):
            return [_evaluate(item) for item in items]
        case ast.Tuple(elts=items):
            return tuple(_evaluate(item) for item in items)
        case ast.Call(func=ast.Name(id=name), args=unnamed, keywords=named):
            from desim import distributions

            if name not in distributions.__all__:
                raise ValueError(_checks.unknown("distribution", name, distributions.__all__))
            keywords = {str(each.arg): _evaluate(each.value) for each in named}
            return getattr(distributions, name)(*map(_evaluate, unnamed), **keywords)
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise SyntaxError from None
