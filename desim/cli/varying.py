"""Reading `--vary` and its kin, for the subcommands that change a model's parameters."""

import ast
import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

from desim.cli import options as opt
from desim.cli.formulas import Formula, formula
from desim.cli.loading import find_model
from desim.cli.settings import parse_settings, split_alternative, split_setting, typed_settings
from desim.studies.core.parameters import Parameters, parse_parameter

_VARY_HELP = "A parameter and its values: 1,2,5 or FIRST:LAST[:STEP]. Repeatable."
_ALTERNATIVE_HELP = "One alternative's parameters, joined by commas. Repeatable."
_SCENARIOS_HELP = "A CSV file or workbook: a column for each parameter, a row for each scenario."
_WHERE_HELP = "Keep only the points that meet this, such as 'night <= day'. Repeatable."
_SUBJECT_TO_HELP = "A limit on an output, such as 'wait.below_30 >= 90%'. Repeatable."

Vary = Annotated[list[str] | None, opt.option("--vary", "NAME=VALUES", _VARY_HELP)]
Alternative = Annotated[
    list[str] | None, opt.option("--alternative", "NAME=VALUE,...", _ALTERNATIVE_HELP)
]
ScenariosFile = Annotated[Path | None, opt.option("--scenarios", "FILE", _SCENARIOS_HELP)]
Where = Annotated[list[str] | None, opt.option("--where", "CONDITION", _WHERE_HELP)]
SubjectTo = Annotated[list[str] | None, opt.option("--subject-to", "LIMIT", _SUBJECT_TO_HELP)]


def load_candidates(
    model_text: str,
    settings: Sequence[str] | None,
    varied: Sequence[str] | None,
    alternatives: Sequence[str] | None,
    scenarios: Path | None,
    where: Sequence[str] | None,
) -> tuple[Any, Any, Formula | None]:
    """The model, its scenarios and their condition, as `sweep` and `optimize` take them.

    Each row of the file, and each alternative, is combined with all the values that are varied.
    """
    if not (varied or alternatives or scenarios):
        raise ValueError(
            "Say which values to try, with --vary servers=1:5, --alternative servers=2,rate=3 or "
            "--scenarios plans.csv."
        )
    conditions = [formula(each, "--where").text for each in where or ()]
    condition = formula(f"({') and ('.join(conditions)})", "--where") if conditions else None
    found = find_model(model_text)
    parameters = Parameters(found)
    grid = {
        name: _parse_values(name, parameters.slot(name).kinds, text)
        for name, text in split_varied(varied or ()).items()
    }
    model = with_settings(found, settings, grid)
    if not (alternatives or (scenarios and grid)):
        return model, scenarios or grid, condition
    own = [typed_settings(split_alternative(each), parameters) for each in alternatives or ()]
    return model, _crossed(model, {"--scenarios": scenarios, "--alternative": own}, grid), condition


def _crossed(model: Any, lists: dict[str, Any], grid: dict[str, list[Any]]) -> Any:
    from desim.studies.core.candidates import MOST_BEFORE_WHERE, Candidates
    from desim.studies.core.listings import checked_axes
    from desim.studies.core.naming import point_text

    listed = {flag: Candidates.checked(model, x, argument=flag) for flag, x in lists.items() if x}
    axes = checked_axes(grid, "--vary", MOST_BEFORE_WHERE) if grid else {}
    if sum(map(len, listed.values())) * math.prod(map(len, axes.values())) > MOST_BEFORE_WHERE:
        raise ValueError(f"That makes over {MOST_BEFORE_WHERE:,} combinations. Vary less.")
    route = Parameters(model).route
    for flag, each in listed.items():
        for name in (name for name in axes if route(name) in each.varied.values()):
            raise ValueError(f"{name!r} is given to both --vary and {flag}. Choose one.")
    added = [dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())]
    pairs = [
        (", ".join(filter(None, [each.text(index), point_text(more)])), point | more)
        for each in listed.values()
        for index, point in enumerate(each.points)
        for more in added
    ]
    if len(named := dict(pairs)) < len(pairs):
        raise ValueError("An --alternative repeats a row or a name of --scenarios. Give each once.")
    return named if any(each.names for each in listed.values()) else list(named.values())


def split_varied(varied: Iterable[str]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for name, text in (split_setting(each, "--vary") for each in varied):
        if name in texts:
            raise ValueError(f"--vary names {name!r} twice. Give all its values at once.")
        texts[name] = text
    return texts


def with_settings(model: Any, settings: Iterable[str] | None, varied: Collection[str]) -> Any:
    """Bind the values of `--set`, and leave the varied parameters open."""
    from desim.sources.functions import partly_bound

    matching = Parameters(model).matching
    fixed = [matching(name) or name for name, _ in map(split_setting, settings or ())]
    for name in varied:
        if (matching(name) or name) in fixed:
            raise ValueError(f"{name!r} is given to both --set and --vary. Choose one.")
    parameters = parse_settings(settings, model)
    return partly_bound(model, parameters) if parameters and callable(model) else model


def _parse_values(name: str, kinds: tuple[str, ...], text: str) -> list[Any]:
    """Read 1,2,5 or FIRST:LAST[:STEP], whose ends both count, or a Python list."""
    from desim.studies.core.candidates import MOST_POINTS

    if text.startswith("["):
        try:
            return list(ast.literal_eval(text))
        except (ValueError, TypeError, SyntaxError):
            raise ValueError(f"--vary {name}={text} is not a list such as [1, 2, 5].") from None
    if ":" not in text or "," in text:
        parts = [part.strip() for part in text.split(",") if part.strip()]
        return [parse_parameter(name, kinds, part) for part in parts]
    ends = _decimals(text.split(":"))
    if len(ends) not in (2, 3) or ends[2:] == [0]:
        raise ValueError(f"--vary {name}={text} is not a range such as 1:5 or 0.5:0.9:0.1.")
    first, last, step = [*ends, Decimal(1)][:3]
    steps = (last - first) / step
    if steps < 0:
        raise ValueError(f"The range of {name!r} is empty: got {text}. Give FIRST:LAST[:STEP].")
    if len(ends) == 2 and steps != int(steps):
        raise ValueError(f"--vary {name}={text} needs a step, as in {text}:{steps / 4}.")
    if steps >= MOST_POINTS:
        raise ValueError(f"--vary {name}={text} has more than {MOST_POINTS:,} values. Give fewer.")
    # In decimal, so that steps of 0.1 land on the last value.
    values = (first + index * step for index in range(int(steps) + 1))
    return [parse_parameter(name, kinds, f"{value:f}") for value in values]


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
