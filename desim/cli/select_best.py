"""`desim select-best`."""

import itertools
import re
from typing import Annotated, Any

import typer

import desim
from desim.cli import options as opt
from desim.cli.loading import find_model
from desim.cli.running import run_study
from desim.cli.settings import parse_settings
from desim.cli.varying import parse_values, split_varied, with_settings

_MODELS_HELP = "One or more names from `desim models`, or file.py:function."
_VARY_HELP = "A parameter and its values: 1,2,5 or FIRST:LAST[:STEP]. Repeatable."
_ALTERNATIVE_HELP = "One alternative's parameters, joined by commas. Repeatable."
_INDIFFERENCE_HELP = "The smallest difference that matters, in the output's units."
_INITIAL_HELP = "The first stage, which gives the variances. Default: 50."
_CONFIDENCE_HELP = "The least chance of choosing the best: 95% or 0.95, the default."
_MOST_ALTERNATIVES = 2_000


@opt.with_options("output", "study", "streams", *opt.REPLICATIONS, *opt.EVERY_STUDY)
def command(
    models: Annotated[
        list[str], typer.Argument(metavar="MODEL...", help=_MODELS_HELP, show_default=False)
    ],
    goal: Annotated[str, opt.option("--goal", "min|max", "Whether less or more is better.")],
    indifference: Annotated[float, opt.option("--indifference", "WIDTH", _INDIFFERENCE_HELP)],
    varied: Annotated[list[str] | None, opt.option("--vary", "NAME=VALUES", _VARY_HELP)] = None,
    alternatives: Annotated[
        list[str] | None, opt.option("--alternative", "NAME=VALUE,...", _ALTERNATIVE_HELP)
    ] = None,
    settings: opt.Set = None,
    initial: Annotated[int | None, opt.count("--initial", _INITIAL_HELP)] = None,
    confidence: Annotated[float | None, opt.share("--confidence", _CONFIDENCE_HELP)] = None,
    **options: Any,
) -> None:
    """Pick the best of several alternatives, dropping the clearly worse early.

    Every combination of a model, an --alternative and the values of --vary takes part.

    \b
      desim select-best inventory --vary order_up_to=40:100:20 --output total \\
          --goal min --indifference 0.5
      desim select-best inventory --alternative reorder_point=20,order_up_to=80 \\
          --alternative reorder_point=40,order_up_to=60 --output total --goal min --indifference 1
    """
    run_study(
        lambda **given: desim.select_best(
            _load_alternatives(models, alternatives or [""], varied or [], settings), **given
        ),
        goal=goal,
        indifference=indifference,
        initial=initial,
        confidence=confidence,
        **options,
    )


def _load_alternatives(
    models: list[str], alternatives: list[str], varied: list[str], settings: list[str] | None
) -> dict[str, Any]:
    from desim.sources.functions import as_source

    sources: dict[str, Any] = {}
    for name, alternative in itertools.product(models, alternatives):
        found = find_model(name)
        # A comma inside a value, as in lead_time=(1,2), is followed by no name.
        own = parse_settings(filter(None, re.split(r",(?=\s*\w+\s*=)", alternative)), found)
        grid = {key: parse_values(found, key, text) for key, text in split_varied(varied).items()}
        for key, values in grid.items():
            if not values or key in own:
                raise ValueError(f"--vary {key} needs values, and no --alternative may set it too.")
        model = with_settings(found, settings, grid)
        for point in itertools.product(*grid.values()):
            parameters = {**own, **dict(zip(grid, point, strict=True))}
            words = [name] * (len(models) > 1) + [f"{k}={v}" for k, v in parameters.items()]
            label = ", ".join(words) or name
            if label in sources:
                raise ValueError(f"The alternative {label} is given twice.")
            sources[label] = as_source(model, parameters)
            if len(sources) > _MOST_ALTERNATIVES:
                raise ValueError(f"That makes over {_MOST_ALTERNATIVES:,} alternatives. Vary less.")
    if len(sources) < 2:
        raise ValueError(
            "There must be at least two alternatives. Name more models, or give --vary or "
            "--alternative."
        )
    return sources
