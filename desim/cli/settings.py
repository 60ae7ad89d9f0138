"""Reading `--set name=value`."""

import ast
import inspect
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from desim import _checks

_WORDS = {"true": True, "false": False, "none": None, "null": None, "inf": math.inf}
_SCALARS = {"int", "float", "bool", "str", "None"}


def split_setting(setting: str, option: str = "--set") -> tuple[str, str]:
    name, equals, text = setting.partition("=")
    if not equals or not name.strip():
        raise ValueError(f"{option} takes name=value, as in {option} servers=3, got {setting!r}.")
    return name.strip(), text.strip()


def parse_settings(settings: Iterable[str] | None, model: Any = None) -> dict[str, Any]:
    """Type each value as `model` declares its parameter. The last value for a name wins."""
    pairs = [split_setting(setting) for setting in settings or ()]
    return {name: parse_parameter(model, name, text) for name, text in pairs}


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


def parse_parameter(model: Any, name: str, text: str) -> Any:
    """The value of `text`, as the type that `model` declares for the parameter `name`."""
    kinds = _declared_kinds(model, name)
    if kinds - {"None"} == {"str"} and text[:1] not in "\"'" and text.lower() != "none":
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


def _declared_kinds(model: Any, name: str) -> set[str]:
    """The scalar types that a parameter takes, by its annotation or its default, if known."""
    try:
        parameter = inspect.signature(model).parameters[name]
    except (KeyError, TypeError, ValueError):
        return set()
    if parameter.annotation is parameter.empty:
        by_default = {bool: {"bool"}, int: {"int", "float"}, float: {"int", "float"}, str: {"str"}}
        kinds = by_default.get(type(parameter.default), set())
        return kinds if kinds <= {"str"} else kinds | {"None"}
    # Annotations may be strings, so all are read as text.
    annotation = getattr(parameter.annotation, "__name__", "")
    written = annotation if annotation in _SCALARS else str(parameter.annotation)
    kinds = set(re.split(r"\s*\|\s*", written))
    return kinds if kinds <= _SCALARS else set()
