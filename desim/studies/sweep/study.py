"""A grid of parameter values, each run to the precision."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from desim import _checks
from desim._precision import Limit, Precision
from desim.sources.base import Engine, Plan, Source, require_parameters, signature_of
from desim.sources.functions import Recipe, SeedFunction, as_source
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule, RuleName
from desim.studies.core import summary
from desim.studies.core.call import Arguments
from desim.studies.core.long_run import steady_state_rule
from desim.studies.core.naming import at_point, point_text
from desim.studies.core.options import (
    MOST_OBSERVATIONS,
    Estimands,
    Execution,
    Sampling,
    Streams,
    with_shared_options,
)
from desim.studies.core.scenarios import Scenario, Scenarios, point_seed
from desim.studies.replicate import check_statistics
from desim.studies.sweep.grid import checked_grid, grid_points
from desim.studies.sweep.points import ReplicatedPoints, SteadyPoint, SteadyPoints, all_estimates
from desim.studies.sweep.result import SweepResult, describe

# A model that is still going after this many events is taken to run for ever.
PROBE_EVENTS = 250_000
_FOR_REPLICATIONS = (
    "until", "warmup", "replications", "rule", "initial", "antithetic", "max_replications", "store"
)  # fmt: skip


@with_shared_options
def sweep(
    model: Source | Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    study: Literal["auto", "replicate", "steady_state"] = "auto",
    outputs: str | Iterable[str] | None = None,
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    period: float | None = None,
    relative: Limit = None,
    absolute: Limit = None,
    replications: int | None = None,
    rule: RuleName = "auto",
    initial: int | None = None,
    antithetic: bool = False,
    control_variates: bool = False,
    streams: Streams = "common",
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_observations: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    verify: bool = True,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> SweepResult:
    """Run `model` at every combination of the values in `grid`, each to the precision.

    Points gain replications side by side, so a sweep that is cut short has an estimate at every
    point. In steady state each worker takes one point at a time, and Ctrl-C keeps the finished
    points.

    Parameters
    ----------
    model : Model, Network or callable
        A model, a function ``f(seed, a=..., b=...)``, or a function that builds a model.
    grid : mapping of str to iterable
        Each parameter to vary, with its values. There may be up to 100,000 combinations.
    study : {"auto", "replicate", "steady_state"}, default "auto"
        What to run at each point. The notes say how ``"auto"`` chooses.
    outputs : str or iterable of str, optional
        The outputs to estimate, by default all. ``"wait:std"`` and ``"wait:p95"`` mean what they
        do in `replicate` or `steady_state`.
    streams : {"common", "independent"}, default "common"
        With ``"common"`` every point gets the study's seed, and gives what `replicate` or
        `steady_state` would with it, which smooths the curves. Otherwise each has its own.
    simultaneous : bool, default False
        Make `confidence` hold for all points and outputs together, by Bonferroni's inequality.
    max_observations : int, optional
        The budget of each point in steady state, by default that of `steady_state`.

    Returns
    -------
    SweepResult
        An estimate for each point and output.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the model refuses a point. A point that is known to have no
        steady state is refused before anything runs.
    ModelError
        If the model fails, or a replication has no value for an output.

    Warns
    -----
    ConvergenceWarning
        If any point stops short of the precision.
    StatisticalWarning
        If an interval may not hold. The warning names its point.

    Notes
    -----
    ``study="auto"`` takes the first of these that applies.

    1. Steady state, if `max_observations` is given or the model is a function that yields numbers.
    2. Replications, if `until`, `warmup`, `replications`, `rule`, `initial`, `antithetic`,
       `max_replications` or `store` is given. These options are for replications only.
    3. Replications, if the model is a function of a seed, or ends within 250,000 events at the
       first point.
    4. Steady state.

    Examples
    --------
    >>> import desim
    >>> result = desim.sweep(desim.models.mm1, {"arrival_rate": [0.2, 0.5]}, outputs="wait", seed=1)
    >>> list(result)
    ['wait[arrival_rate=0.2]', 'wait[arrival_rate=0.5]']
    """
    arguments = Arguments(sweep, locals())
    axes = checked_grid(grid)
    values = grid_points(axes)
    estimands = Estimands.checked(outputs, confidence, simultaneous)
    each_point = replace(estimands, confidence=estimands.level(len(values)))
    sampling = Sampling.checked(
        until, warmup, engine, streams, antithetic, period, None, control_variates
    )
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    named = []
    for point in values:
        with at_point(point):
            named.append(Scenario(as_source(model, point), point_text(point)))
    first, for_replications = named[0].source, arguments.quote(*_FOR_REPLICATIONS)
    ends = functools.partial(_ends, first, values[0], engine)

    points: SteadyPoints | ReplicatedPoints
    if _is_steady(study, model, first, for_replications, max_observations, ends):
        most = MOST_OBSERVATIONS if max_observations is None else max_observations
        steady_rule = steady_state_rule(Precision.checked(relative, absolute), most)
        seed, runs = _checks.seed(seed), []
        for index, (each, point) in enumerate(zip(named, values, strict=True)):
            own_seed = point_seed(seed, index, streams)
            with at_point(point):
                runs.append(SteadyPoint(point, _maker(each.source, own_seed), own_seed))
        points = SteadyPoints(runs, each_point, steady_rule, sampling)
        outcome = points.drive(f"Sweep of {first.name}", execution)
    else:
        stopping = ReplicationRule.checked(
            rule, relative, absolute, replications, initial, max_replications, sampling.pairing
        )
        check_statistics(estimands, sampling, rule)
        with Scenarios.open(named, each_point, sampling, execution) as scenarios:
            seed, points = scenarios.seed, ReplicatedPoints(values, scenarios, stopping)
            outcome = points.drive(f"Sweep of {first.name}")

    found = points.conclude()
    outcome = replace(outcome, estimates=all_estimates(found))
    story = [
        f"Ran {first.name} at {len(found):,} points on {streams} random numbers, with seed {seed}.",
        *points.describe(),
        *[outcome.reason] * outcome.converged,
        *summary.savings(outcome.estimates, sampling.controls),
        *summary.together(estimands, len(outcome.estimates)),
    ]
    labels = estimands.outputs and [each.label for each in estimands.outputs]
    call = arguments.call({"model": model, "grid": axes}, seed, outputs=labels)
    return SweepResult(outcome, describe(first.name, axes, outcome, found, story), call, found)


def _is_steady(
    study: str,
    model: Any,
    first: Source,
    for_replications: Sequence[str],
    max_observations: int | None,
    ends: Callable[[], bool],
) -> bool:
    """Choose the study, and refuse what does not suit it."""
    study = "steady_state" if study == "steady-state" else study
    _checks.choice("study", study, ("auto", "replicate", "steady_state"))
    yields, is_steady = inspect.isgeneratorfunction(model), study == "steady_state"
    if study == "auto":
        is_steady = max_observations is not None or yields or not (for_replications or ends())
    if is_steady and for_replications:
        raise ValueError(
            f"{for_replications[0]} is for replications, but this sweep makes one long run at each "
            "point. Leave it out, or give until and warmup to replicate."
        )
    if not is_steady and max_observations is not None:
        raise ValueError("max_observations is for steady state. Cap with max_replications.")
    if is_steady and isinstance(first, SeedFunction) and not yields:
        raise TypeError(
            f"{first.name} runs one replication, so it has no steady state to sweep. Give a desim "
            'model or a function that yields numbers, or use study="replicate".'
        )
    return is_steady


def _ends(source: Source, point: Mapping[str, Any], engine: Engine | None) -> bool:
    with at_point(point):
        while isinstance(source, Recipe):
            source = source.built
        if isinstance(source, SeedFunction):
            return True
        try:
            run = source.start(Plan(seed=0, engine=engine), watch=())
        except ValueError:  # It has no long run. Any other fault will show in its replications.
            return True
        while not run.ended and run.events < PROBE_EVENTS:
            run.advance(math.inf)
    return run.ended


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
