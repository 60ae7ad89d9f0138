"""Reading `--set name=value`, and `--alternative name=value,name=value`."""

import re
from collections.abc import Iterable
from typing import Any

from desim.studies.core.parameters import Parameters, parse_parameter
from desim.studies.core.parameters import parse_value as parse_value

# Quoted text, a bracket, or a comma that a name follows.
_MARKS = re.compile(r"""(?<!\w)(["']).*?\1|[()\[\]{}]|,(?=\s*[\w.]+\s*=)""")


def split_setting(setting: str, option: str = "--set") -> tuple[str, str]:
    name, equals, text = setting.partition("=")
    if not equals or not name.strip():
        raise ValueError(f"{option} takes name=value, as in {option} servers=3, got {setting!r}.")
    return name.strip(), text.strip()


def split_alternative(text: str, option: str = "--alternative") -> list[str]:
    """The settings in "a=1,b=2". A comma in brackets or quotation marks belongs to its value."""
    settings, start, depth = [], 0, 0
    for mark in _MARKS.finditer(text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if mark[0] == "," and depth <= 0:
            settings.append(text[start : mark.start()])
            start = mark.end()
    settings = list(filter(None, [*settings, text[start:]]))
    for each in settings:
        split_setting(each, option)
    return settings


def typed_settings(settings: Iterable[str] | None, parameters: Parameters) -> dict[str, Any]:
    """Type each value as the model declares its parameter. The last value for a name wins."""
    pairs = [split_setting(setting) for setting in settings or ()]
    return {name: parse_parameter(name, parameters.slot(name).kinds, text) for name, text in pairs}


def parse_settings(settings: Iterable[str] | None, model: Any = None) -> dict[str, Any]:
    """The keywords that give `model` these settings, of which some may be a dataclass's fields."""
    parameters = Parameters(model)
    values = typed_settings(settings, parameters)
    # An unknown name is left for the model to refuse.
    routes = [parameters.route(x) if parameters.matching(x) else (x,) for x in values]
    return parameters.arguments(dict(zip(routes, values.values(), strict=True)))
