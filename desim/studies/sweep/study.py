"""A grid of parameter values or a list of scenarios, each run to the precision."""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from desim import _checks
from desim._constraints import as_limited, parse_constraints
from desim._precision import DEFAULT_RELATIVE, Limit, Precision
from desim.sources.base import Engine, Source, require_parameters, signature_of
from desim.sources.functions import SeedFunction
from desim.stopping.effort import COSTLY_OUTPUTS
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule, RuleName
from desim.studies.core.candidates import Candidates, as_written
from desim.studies.core.options import (
    MOST_OBSERVATIONS,
    Estimands,
    Execution,
    Sampling,
    Settings,
    Streams,
    with_shared_options,
)
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.long_run import steady_state_rule
from desim.studies.core.running.refusals import screen
from desim.studies.core.running.scenarios import Arrangement, Scenario, point_seed
from desim.studies.core.wording import summary
from desim.studies.core.wording.call import Arguments
from desim.studies.replicate import check_statistics
from desim.studies.sweep.binding import Bound
from desim.studies.sweep.limits import default_widths
from desim.studies.sweep.points import ReplicatedPoints, SteadyPoint, SteadyPoints
from desim.studies.sweep.result import SweepResult
from desim.studies.sweep.wording import describe

_FOR_REPLICATIONS = (
    "until", "warmup", "replications", "rule", "initial", "antithetic", "max_replications", "store"
)  # fmt: skip


@with_shared_options
def sweep(
    model: Source | Callable[..., Any],
    grid: Mapping[str, Any] | Iterable[Any] | os.PathLike[str],
    *,
    where: Callable[..., Any] | None = None,
    subject_to: str | Iterable[str] | None = None,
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
    """Run `model` at every point of a grid, or in each of a list of scenarios, to the precision.

    Points gain replications side by side, so a sweep that is cut short has an estimate at every
    point. In steady state each worker takes one point at a time, and Ctrl-C keeps the finished
    points. A point that the model refuses, such as an overloaded queue in steady state, is
    skipped, and listed with the model's reason.

    Parameters
    ----------
    grid : mapping, iterable of dict, pandas.DataFrame or path-like
        Each parameter to vary with its values, of which every combination is run. Or else the
        scenarios one by one: dicts, a mapping from names to dicts, or the rows of a DataFrame, a
        CSV file or a workbook. A key or column ``name`` or ``scenario``, or an index of text,
        names them. A blank cell leaves the model's default. A field of a dataclass parameter is
        ``"config.nurses"``, or just ``"nurses"``. There may be up to 100,000 points.
    where : callable, optional
        Keep only the points at which this is true, as in ``lambda night, day: night <= day``. It
        gets the parameters that it names. There may be 2,000,000 points before it.
    subject_to : str or iterable of str, optional
        Limits on outputs, such as ``"wait.below_30:pooled >= 90%"`` or ``"0.6 <= busy <= 0.8"``.
        A point passes if its intervals lie wholly within every limit, and fails if one lies
        wholly outside. Otherwise it is too close to tell. If no precision is named, a half-width
        of 5% of an upper limit is enough for its output.
    study : {"auto", "replicate", "steady_state"}, default "auto"
        What to run at each point. The notes say how ``"auto"`` chooses.
    outputs : str or iterable of str, optional
        The outputs to estimate, besides those in `subject_to`. With neither, all are.
        ``"wait:std"`` and ``"wait:p95"`` mean what they do in `replicate` or `steady_state`.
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
        If an argument is wrong, or the model refuses every point.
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
    >>> plans = {"lean": {"servers": 1}, "usual": {"servers": 2}, "ample": {"servers": 3}}
    >>> result = desim.sweep(desim.models.mmc, plans, subject_to="wait <= 1", seed=1)
    >>> list(result.skipped), list(result.to_frame()["limits"])
    (['lean'], ['fail', 'pass'])
    """
    arguments = Arguments(sweep, locals())
    limits = parse_constraints(subject_to)
    estimands = Estimands.checked(outputs, confidence, simultaneous)
    labels = estimands.outputs and [each.label for each in estimands.outputs]
    wanted = dict.fromkeys([*(estimands.outputs or ()), *(each.output for each in limits)])
    estimands = replace(estimands, outputs=tuple(wanted) or None)
    if all(x is None for x in (relative, absolute, replications)) and default_widths(limits):
        relative, absolute = DEFAULT_RELATIVE, default_widths(limits)
    sampling = Sampling.checked(
        until, warmup, engine, streams, antithetic, period, None, control_variates
    )
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    bound = Bound(Candidates.checked(model, grid, where))
    first, for_replications = bound.accepted()[0][1], arguments.quote(*_FOR_REPLICATIONS)
    ends = functools.partial(bound.ends, engine, execution)
    is_steady = _is_steady(study, model, first, for_replications, max_observations, ends)
    for index, source in bound.accepted() if is_steady else ():
        if not execution.is_out_of_time:
            with bound.points[index].naming():
                screen(source, index, bound.refused, is_steady=True)
    accepted = bound.accepted()
    each_point = replace(estimands, confidence=estimands.level(len(accepted)))
    settings = Settings(each_point, sampling, execution)

    points: SteadyPoints | ReplicatedPoints
    if is_steady:
        most = MOST_OBSERVATIONS if max_observations is None else max_observations
        steady_rule = steady_state_rule(Precision.checked(relative, absolute), most)
        seed, runs = _checks.seed(seed), []
        for index, source in accepted:
            point, own_seed = bound.points[index], point_seed(seed, index, streams)
            with point.naming():
                runs.append(SteadyPoint(point, _maker(source, own_seed), own_seed))
        points = SteadyPoints(runs, settings, steady_rule)
        outcome = points.drive(f"Sweep of {first.name}")
    else:
        stopping = ReplicationRule.checked(
            rule, relative, absolute, replications, initial, max_replications, sampling.pairing
        )
        check_statistics(estimands, sampling, rule)
        named = [Scenario(source, bound.points[at].text, position=at) for at, source in accepted]
        with Experiment.open(named, settings, Arrangement(skips=True)) as run:
            points = ReplicatedPoints([bound.points[at] for at, _ in accepted], run, stopping)
            seed, outcome = run.seed, points.drive(f"Sweep of {first.name}")

    concluded = points.conclude()
    scaled = summary.on_one_scale([as_limited(each.estimates, limits) for each in concluded])
    found = bound.with_results(
        [replace(x, estimates=y) for x, y in zip(concluded, scaled, strict=True)]
    )
    estimates = {name: each for point in found for name, each in point.labelled().items()}
    outcome, skipped = replace(outcome, estimates=estimates), sum(bool(x.refusal) for x in found)
    count = len(found) - skipped
    if limits:  # The advice to leave out a costly output cannot be followed for a limit's.
        kept = [x for x in outcome.remarks if isinstance(x, str) or x.kind != COSTLY_OUTPUTS]
        outcome = replace(outcome, remarks=kept)
    story = [
        f"Ran {first.name} at {count:,} points on {streams} random numbers, with seed {seed}.",
        *([f"Skipped {skipped:,} more, for the reasons given."] if skipped else []),
        *points.describe(),
        *outcome.success,
        *summary.savings(outcome.estimates, sampling.controls),
        *summary.together(estimands, len(outcome.estimates)),
    ]
    written = {"where": as_written(where), "subject_to": [each.text for each in limits] or None}
    call = arguments.call({"model": model, "grid": bound.written}, seed, outputs=labels, **written)
    document = describe(first.name, outcome, found, limits, story)
    return SweepResult(outcome, document, call, found, limits)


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


def _maker(source: Source, seed: int) -> Callable[[], Any]:
    """A function that gives a point's model, or its stream of numbers."""
    function = source.definition()
    if not isinstance(source, SeedFunction) or not callable(function):
        return lambda: source
    declared = [each.name for each in signature_of(function)]
    arguments = {**source.parameters, "seed" if "seed" in declared else declared[0]: seed % 2**32}
    require_parameters(function, source.name, arguments)
    return functools.partial(function, **arguments)
