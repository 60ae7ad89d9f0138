"""Reading `--set name=value`."""

import ast
import inspect
import re
from collections.abc import Iterable
from typing import Any

_WORDS = {"true": True, "false": False, "none": None, "null": None}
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
    """A number, true, false, none or a Python literal such as [1, 2]. The rest stays text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for read in (int, float, ast.literal_eval):
        try:
            return read(text)
        except (ValueError, TypeError, SyntaxError):
            continue
    return text


def parse_parameter(model: Any, name: str, text: str) -> Any:
    value, kinds = parse_value(text), _declared_kinds(model, name)
    if not kinds or (value is None and "None" in kinds) or type(value).__name__ in kinds:
        return value
    if type(value) is int and "float" in kinds:
        return value if "int" in kinds else float(value)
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
        return kinds and kinds | {"None"}
    # Annotations may be strings, so all are read as text.
    annotation = getattr(parameter.annotation, "__name__", "")
    written = annotation if annotation in _SCALARS else str(parameter.annotation)
    kinds = set(re.split(r"\s*\|\s*", written))
    return kinds if kinds <= _SCALARS else set()
