"""`desim coverage`."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import desim
from desim import _checks
from desim.cli import options as opt
from desim.cli.loading import find_model, load_run, load_source, takes_seed
from desim.cli.running import run_study
from desim.cli.settings import parse_settings, parse_value

_STUDIES = ("replicate", "steady-state")
_STUDY_HELP = "replicate, steady-state, or file.py:function for a function of a seed that runs one."
_TRUTH_HELP = "The true value, or NAME=VALUE for each output. Default: what the model knows."
_OF_ALL_TRIALS = ("seed", "max_seconds", "progress", "workers", "scheduler", *opt.PRESENTATION)
# A trial is a study of one model, and is not stored.
_OF_NO_TRIAL = ("output", "study", "streams", "store", "by_time", "verify")
_OF_EACH_TRIAL = [name for name in opt.SHARED if name not in (*_OF_ALL_TRIALS, *_OF_NO_TRIAL)]


@opt.with_options(*_OF_EACH_TRIAL, *_OF_ALL_TRIALS)
def command(
    study: Annotated[str, opt.argument("STUDY", _STUDY_HELP)],
    model: Annotated[str | None, opt.argument("MODEL", "The model to study.")] = None,
    truth: Annotated[list[str] | None, opt.option("--truth", "VALUE", _TRUTH_HELP)] = None,
    trials: Annotated[int | None, opt.count("--trials", "Studies to run. Default: 1000.")] = None,
    settings: opt.Set = None,
    **options: Any,
) -> None:
    """Check how often a study's interval holds a known truth.

    The study is repeated on different seeds. --truth, --trials, --seed, --max-seconds and
    --workers apply to the whole check, and the other options to each study.

    \b
      desim coverage steady-state mm1 --output wait --relative 10% --trials 200
      desim coverage replicate part.py:lifetime --truth 0.7778 --rule sequential
      desim coverage checks.py:my_study --truth wait=9 --truth queue=8.1
    """
    inner = {name: each for name in _OF_EACH_TRIAL if (each := options.pop(name)) is not None}
    inner = opt.with_limits(inner)
    run_study(
        lambda **given: desim.coverage(_load_study(study, model, settings, inner), **given),
        truth=_parse_truth(truth),
        trials=trials,
        **options,
    )


def _parse_truth(texts: list[str] | None) -> Any:
    if not texts:
        return None
    parts = [text.rpartition("=") for text in texts]
    if all(equals for _, equals, _ in parts):
        return {name.strip(): parse_value(value.strip()) for name, _, value in parts}
    if len(texts) > 1:
        raise ValueError("With several truths, each needs its output's name: --truth wait=9.")
    return parse_value(texts[0])


def _load_study(
    study: str, model: str | None, settings: list[str] | None, options: dict[str, Any]
) -> Callable[..., Any]:
    if ".py" in study or ":" in study:
        if model is not None:
            raise ValueError(f"{study} runs its own study, so it takes no model. Drop {model}.")
        _refuse_others(options, (), f"{study}, which runs its own study")
        function = find_model(study)
        parameters = parse_settings(settings, function)
        return functools.partial(function, **parameters) if parameters else function
    if study not in _STUDIES:
        raise ValueError(
            f"{_checks.unknown('study', study, _STUDIES)} The study comes before the model, as "
            "in: desim coverage steady-state mm1"
        )
    if model is None:
        raise ValueError(f"Name the model to study, as in: desim coverage {study} mm1")
    if study == "replicate":
        _refuse_others(options, inspect.signature(desim.replicate).parameters, study)
        return functools.partial(desim.replicate, load_source(model, settings), **options)
    _refuse_others(options, inspect.signature(desim.steady_state).parameters, study)
    return _long_run_study(model, settings, options)


def _long_run_study(
    model: str, settings: list[str] | None, options: dict[str, Any]
) -> Callable[..., Any]:
    from desim.sources.base import Source

    found, run = find_model(model), load_run(model, settings, 0)
    if isinstance(run, Source):
        return functools.partial(desim.steady_state, run, **options)
    if not takes_seed(found):
        raise TypeError(f"{model} must be a function with a seed argument, so that trials differ.")
    parameters = parse_settings(settings, found)

    def steady_state(seed: int) -> Any:
        return desim.steady_state(found(**parameters, seed=seed), seed=seed, **options)

    return steady_state


def _refuse_others(options: dict[str, Any], allowed: Any, study: str) -> None:
    for name in options:
        if name not in allowed:
            flag = "--output" if name == "outputs" else f"--{name.replace('_', '-')}"
            raise ValueError(f"{flag} does not apply to {study}. Leave it out.")
