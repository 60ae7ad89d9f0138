"""Reading `--vary`, for the subcommands that change a model's parameters."""

import ast
import functools
from collections.abc import Collection, Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

from desim.cli.settings import parse_parameter, parse_settings, split_setting


def split_varied(varied: Iterable[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for name, text in (split_setting(each, "--vary") for each in varied):
        if name in texts:
            raise ValueError(f"--vary names {name!r} twice. Give all its values at once.")
        texts[name] = text
    return texts


def with_settings(model: Any, settings: Iterable[str] | None, varied: Collection[str]) -> Any:
    """Bind the values of `--set`, and leave the varied parameters open."""
    from desim.sources.base import Source, bind_parameters

    parameters = parse_settings(settings, model)
    for name in varied:
        if name in parameters:
            raise ValueError(f"{name!r} is given to both --set and --vary. Choose one.")
    if not parameters or not callable(model):
        return model
    if isinstance(model, Source):
        return model(**parameters)
    bind_parameters(model, getattr(model, "__name__", "the model"), parameters)
    return functools.partial(model, **parameters)


def parse_values(model: Any, name: str, text: str) -> list[Any]:
    """Read 1,2,5 or FIRST:LAST[:STEP], whose ends both count, or a Python list."""
    from desim.studies.sweep.grid import MOST_POINTS

    if text.startswith("["):
        try:
            return list(ast.literal_eval(text))
        except (ValueError, TypeError, SyntaxError):
            raise ValueError(f"--vary {name}={text} is not a list such as [1, 2, 5].") from None
    if ":" not in text or "," in text:
        parts = [part.strip() for part in text.split(",") if part.strip()]
        return [parse_parameter(model, name, part) for part in parts]
    ends = _decimals(text.split(":"))
    if len(ends) not in (2, 3) or ends[2:] == [0]:
        raise ValueError(f"--vary {name}={text} is not a range such as 1:5 or 0.5:0.9:0.1.")
    first, last, step = [*ends, Decimal(1)][:3]
    steps = (last - first) / step
    if steps < 0:
        raise ValueError(f"The range of {name!r} is empty: got {text}. Give FIRST:LAST[:STEP].")
    if len(ends) == 2 and steps != int(steps):
        raise ValueError(f"--vary {name}={text} needs a step, as in {text}:{steps / 4}.")
    # In decimal, so that steps of 0.1 land on the last value.
    values = (first + index * step for index in range(min(int(steps), MOST_POINTS) + 1))
    return [parse_parameter(model, name, f"{value:f}") for value in values]


def parse_range(name: str, text: str) -> tuple[float, float]:
    ends = _decimals(text.strip("()[]").replace(",", ":").split(":"))
    if len(ends) != 2:
        raise ValueError(f"--vary takes NAME=LOW:HIGH, as in {name}=20:40, got {name}={text}.")
    return float(ends[0]), float(ends[1])


def _decimals(parts: Iterable[str]) -> list[Decimal]:
    """The parts as finite numbers, or nothing if one of them is not."""
    try:
        numbers = [Decimal(part) for part in parts]
    except InvalidOperation:
        return []
    return numbers if all(each.is_finite() for each in numbers) else []
