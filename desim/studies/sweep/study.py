"""A grid of parameter values, each run to the precision."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from desim import _checks
from desim._outputs import parse_outputs
from desim._precision import Precision, each_confidence
from desim.execution.runner import Runner
from desim.sources.base import Engine, Plan, Source, derive_seed, require_parameters, signature_of
from desim.sources.functions import Recipe, SeedFunction, as_source
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.studies.core import summary
from desim.studies.core.loop import Budget, Outcome, drive
from desim.studies.core.nested import as_written
from desim.studies.core.options import checked_engine, describe_plan, make_plan
from desim.studies.replication_study import ReplicationStudy, check_statistics
from desim.studies.sweep.grid import at_point, checked_grid, grid_points
from desim.studies.sweep.points import Point, ReplicatedPoints, SteadyPoint, SteadyPoints
from desim.studies.sweep.result import SweepResult, describe_sweep

# A model that is still going after this many events is taken to run for ever.
PROBE_EVENTS = 250_000
_FOR_REPLICATIONS = (
    "until", "warmup", "replications", "rule", "initial", "antithetic", "max_replications", "store"
)  # fmt: skip


def sweep(
    model: Source | Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    study: Literal["auto", "replicate", "steady_state"] = "auto",
    outputs: str | Iterable[str] | None = None,
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    relative: float | None = None,
    absolute: float | None = None,
    replications: int | None = None,
    rule: Literal["auto", "two-stage", "sequential"] = "auto",
    initial: int | None = None,
    antithetic: bool = False,
    streams: Literal["common", "independent"] = "common",
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_observations: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> SweepResult:
    """Run `model` at every combination of the values in `grid`, each to the precision.

    Args:
        model: a model, a function `f(seed, a=..., b=...)`, or a function that builds a model.
        grid: each parameter to vary, with its values.
        study: what to run at each point. "auto" is `replicate` if the model ends or an option
            of replications is given, and otherwise `steady_state`.
        streams: "common" gives every point the same random numbers, which smooths the curves.
        simultaneous: the confidence holds for all points and outputs together.
        max_replications, max_observations: the budget of each point.
        max_seconds: the budget of the whole sweep.

    The other options are those of `replicate` and `steady_state`.
    """
    options = dict(locals())
    del options["model"], options["grid"]
    axes = checked_grid(grid)
    values = grid_points(axes)
    _checks.choice("streams", streams, ("common", "independent"))
    count = len(values) if _checks.flag("simultaneous", simultaneous) else 1
    level = each_confidence(_checks.confidence(confidence), count)
    if (wanted := parse_outputs(outputs)) is not None:
        options["outputs"] = [each.label for each in wanted]
    sources = []
    for point in values:
        with at_point(point):
            sources.append(as_source(model, point))

    is_steady = _choose_study(model, sources[0], values[0], options) == "steady_state"
    with Runner(workers, executor, store) as runner:
        options["seed"] = runner.seed(seed, sources)
        run = _in_steady_state if is_steady else _by_replication
        outcome, points, story = run(runner, sources, values, level, options)

    shown = as_written(model)
    repeating = summary.settings_and_call(sweep, {"model": shown, "grid": axes}, options)
    return describe_sweep(sources[0].name, axes, outcome, points, story, options, repeating)


def _choose_study(
    model: Any, first: Source, point: Mapping[str, Any], options: Mapping[str, Any]
) -> str:
    study = options["study"]
    study = "steady_state" if study == "steady-state" else study
    _checks.choice("study", study, ("auto", "replicate", "steady_state"))
    defaults = sweep.__kwdefaults__ or {}
    given = [name for name in _FOR_REPLICATIONS if options[name] != defaults[name]]
    yields = inspect.isgeneratorfunction(model)
    if study == "auto":
        with at_point(point):
            is_long = options["max_observations"] is not None or yields
            is_long = is_long or not (given or _ends(first, checked_engine(options["engine"])))
        study = "steady_state" if is_long else "replicate"
    if study == "steady_state" and given:
        raise ValueError(
            f"{given[0]}={options[given[0]]!r} is for replications, but this sweep makes one long "
            f"run at each point. Leave {given[0]} out, or give until and warmup to replicate."
        )
    if study == "replicate" and options["max_observations"] is not None:
        raise ValueError("max_observations is for steady state. Cap with max_replications.")
    if study == "steady_state" and isinstance(first, SeedFunction) and not yields:
        raise TypeError(
            f"{first.name} runs one replication, so it has no steady state to sweep. Give a desim "
            'model or a function that yields numbers, or use study="replicate".'
        )
    return study


def _ends(source: Source, engine: Engine | None) -> bool:
    while isinstance(source, Recipe):
        source = source.built
    if isinstance(source, SeedFunction):
        return True
    run = source.start(Plan(seed=0, engine=engine), watch=())
    while not run.ended and run.events < PROBE_EVENTS:
        run.advance(math.inf)
    return run.ended


def _point_seeds(count: int, options: Mapping[str, Any]) -> list[int]:
    if options["streams"] == "common":
        return [options["seed"]] * count
    return [derive_seed(options["seed"], "point", index) for index in range(count)]


def _success(precision: Precision | None) -> str:
    return f"Every point reached {precision}." if precision else "Every point was run as asked."


def _by_replication(
    runner: Runner,
    sources: Sequence[Source],
    values: Sequence[Mapping[str, Any]],
    confidence: float,
    options: Mapping[str, Any],
) -> tuple[Outcome, list[Point], list[str]]:
    wanted = parse_outputs(options["outputs"])
    pairing = 2 if _checks.flag("antithetic", options["antithetic"]) else 1
    names = ("rule", "relative", "absolute", "replications", "initial", "max_replications")
    rule = ReplicationRule.checked(**{name: options[name] for name in names}, pairing=pairing)
    budget = Budget.checked("max_replications", rule.most, "replications", options["max_seconds"])
    check_statistics(wanted or (), options["rule"], pairing)
    planned = ("seed", "until", "warmup", "engine", "antithetic")
    plan = make_plan(sources, wanted, **{name: options[name] for name in planned})
    tables = []
    for source, point, seed in zip(
        sources, values, _point_seeds(len(values), options), strict=True
    ):
        with at_point(point):
            tables.append(runner.replications(source, replace(plan, seed=seed)))
    points = ReplicatedPoints(
        values,
        tables,
        lambda table: ReplicationStudy(
            table, wanted, rule, confidence, options["simultaneous"], pairing
        ),
        rule.first_look,
        rule.most,
        _success(rule.precision),
    )
    outcome = drive(
        points.advance,
        points.judge,
        first_look=rule.first_look,
        budget=budget,
        title=f"Sweep of {sources[0].name}",
        precision=rule.precision,
        progress=options["progress"],
    )
    story = f"Every point was run by replications. {describe_plan(plan, options['warmup'])}"
    spreads = summary.across_replications(wanted or ())
    return outcome, points.conclude(), [story, *spreads]


def _in_steady_state(
    runner: Runner,
    sources: Sequence[Source],
    values: Sequence[Mapping[str, Any]],
    confidence: float,
    options: Mapping[str, Any],
) -> tuple[Outcome, list[Point], list[str]]:
    precision = Precision.checked(options["relative"], options["absolute"])
    # The count of points is no budget: it is always met by the last of them.
    budget = Budget.checked("points", len(values) + 1, "points", options["max_seconds"])
    names = ("outputs", "relative", "absolute", "simultaneous", "max_observations", "engine")
    shared = {name: options[name] for name in names if options[name] is not None}
    runs = []
    for source, point, seed in zip(
        sources, values, _point_seeds(len(values), options), strict=True
    ):
        with at_point(point):
            runs.append(SteadyPoint(point, _maker(source, seed), seed))
    shared["confidence"] = confidence
    points = SteadyPoints(runs, runner, shared, budget.seconds, _success(precision))
    outcome = drive(
        points.advance,
        points.judge,
        first_look=len(values),
        budget=budget,
        title=f"Sweep of {sources[0].name}",
        progress=options["progress"],
    )
    story = "Every point was one long run in steady state, which found and cut its own warm-up."
    return outcome, points.conclude(), [story]


def _maker(source: Source, seed: int) -> Callable[[], Any]:
    """Check that a point can have a steady state, and return a function that gives its source."""
    function = source.definition()
    if not isinstance(source, SeedFunction) or not callable(function):
        source.check_steady_state()
        return lambda: source
    declared = [each.name for each in signature_of(function)]
    arguments = {**source.parameters, "seed" if "seed" in declared else declared[0]: seed % 2**32}
    require_parameters(function, source.name, arguments)
    return functools.partial(function, **arguments)
