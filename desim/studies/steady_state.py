"""Long-run values, to a precision."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

from desim import _checks
from desim._precision import Limit, Precision
from desim.estimators.long_run import textbook
from desim.reporting import numbers
from desim.reporting.document import Chart, Document
from desim.sources.base import Engine, Source
from desim.studies.core.options import (
    MOST_OBSERVATIONS,
    Estimands,
    Execution,
    Sampling,
    Settings,
    with_shared_options,
)
from desim.studies.core.running.long_run import SteadyStateStudy, as_model, steady_state_rule
from desim.studies.core.wording import summary
from desim.studies.core.wording.call import Arguments
from desim.studies.core.wording.glossary import time_unit_of
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result
from desim.studies.core.wording.time_slots import on_slots
from desim.studies.many_runs import ManyRuns

_TEXTBOOK = (
    "The rule {!r} makes no allowance for stopping early, so it may cover less than it claims."
)


@with_shared_options
def steady_state(
    source: Source | Callable[..., Source] | Iterable[Any],
    *,
    outputs: str | Iterable[str] | None = None,
    period: float | None = None,
    by_time: float | None = None,
    relative: Limit = None,
    absolute: Limit = None,
    rule: Literal["auto", "bss", "batch-means"] = "auto",
    runs: Literal["one", "many"] | None = None,
    control_variates: bool = False,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_observations: int = MOST_OBSERVATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    verify: bool = True,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Result:
    """Simulate until every output's long-run value reaches the precision.

    The study finds and cuts each output's warm-up, and allows for the correlation between
    observations. A level is weighted by time, and a counter becomes a rate.

    Parameters
    ----------
    source : Model, Network or iterable
        A model that never ends, or an iterable of numbers or of 1-D arrays of successive numbers.
        An iterable is read no further than needed, brings its own randomness, and has the output
        ``"value"``.
    outputs : str or iterable of str, optional
        The outputs to estimate, by default all. Each must reach the precision. ``"wait:std"`` and
        ``"wait:p95"`` ask for the standard deviation or a percentile of single observations, and
        ``"lost/arrivals"`` for the ratio of two outputs' means. Any tally or level also has
        shares, such as ``"wait.below_5"``.
    rule : {"auto", "bss", "batch-means"}, default "auto"
        ``"auto"`` is built to hold its coverage. ``"bss"`` is Chun's batch-size selection, and
        ``"batch-means"`` takes 20 batches. These two stop as soon as their interval is narrow
        enough, and can cover far less often than they claim. They are for means in one run.
    runs : {"one", "many"}, optional
        One long run, or independent long runs whose length and warm-up come from a pilot. The
        default is ``"many"`` if `workers`, `executor` or `store` is given. Many runs are for the
        means, shares and ratios of a model. They simulate a little more than one run at a tight
        precision, and several times as much at a loose one.
    workers : int, optional
        The number of processes to run on, or -1 for every core. It switches the study to many runs,
        whose answer differs from one run's, and is the same for any number of workers.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run, in place of processes that the study starts. It too switches to many runs.
    store : str or path-like, optional
        A file that keeps the finished runs, so that the same call continues from them. It too
        switches to many runs.
    verify : bool, default True
        With many runs, repeat one, to check that it depends on its seed alone.
    max_observations : int, default 1_000_000_000
        The budget, counted in records of the output that has most. Each change of a level is a
        record. A study that reaches the budget before its precision is not `converged`.
    max_seconds : float, optional
        A budget of wall-clock time. If it ends before two of many runs do, the pilot gives the
        estimates.

    Returns
    -------
    Result
        An estimate of each output, whose `n` counts observations, the warm-up included. With
        many runs it is worked out from the pilot's rate, and includes the pilot.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the model ends, is known to be overloaded or never records
        an output.
    ModelError
        If the model fails, or gives a value that is not finite.

    Warns
    -----
    ConvergenceWarning
        If a budget, Ctrl-C or the end of an iterable stops the study, the model is deadlocked,
        or an output drifts or cannot reach the precision.
    StatisticalWarning
        If an output never varied or has a cycle that was not declared, or a slow part of the model
        had too few turns.

    Examples
    --------
    >>> import desim
    >>> queue = desim.models.mm1(arrival_rate=0.5)
    >>> wait = desim.steady_state(queue, outputs="wait", seed=1)["wait"]
    >>> wait.truth, wait.half_width <= 0.05 * wait.value
    (1.0, True)
    """
    arguments = Arguments(steady_state, locals())
    estimands = Estimands.checked(outputs, confidence, simultaneous)
    stopping = steady_state_rule(Precision.checked(relative, absolute), max_observations)
    sampling = Sampling.checked(
        engine=engine, period=period, by_time=by_time, control_variates=control_variates
    )
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    is_many = _is_many(runs, arguments.quote("workers", "executor", "store"))
    if _checks.choice("rule", rule, ("auto", *textbook.RULES)) != "auto":
        if is_many or sampling.controls:
            other = "many runs" if is_many else "control_variates=True"
            raise ValueError(f"rule={rule!r} is for one plain run, not {other}. Leave one out.")
        stopping = replace(stopping, least=textbook.FIRST_OBSERVATIONS)

    settings = Settings(estimands, sampling, execution)
    used_seed: int | None
    if is_many:
        model = _model_for_many_runs(source)
        name, many = model.name, ManyRuns(model, settings, stopping)
        outcome, used_seed = many.outcome, many.seed
        if many.has_runs:
            story, charts = many.describe(), many.charts
        else:
            story, charts = _one_run(many.pilot, outcome, None)
            story[0] = f"Ran only the pilot of {model!r}, with seed {used_seed}."
    else:
        study = SteadyStateStudy(source, settings, stopping, rule)
        outcome, name, used_seed = study.drive(), study.name, study.seed
        story, charts = _one_run(study, outcome, stopping.precision)
    document = Document(
        title=f"Steady state of {name}",
        answer=summary.answer(outcome),
        tables=[summary.estimates_table(outcome.estimates)],
        story=[
            *story,
            *outcome.success,
            *([] if rule == "auto" else [_TEXTBOOK.format(rule)]),
            *summary.savings(outcome.estimates, sampling.controls),
            *on_slots(outcome.by_time, list(outcome.estimates), sampling.by_time),
            *summary.together(estimands, len(outcome.estimates)),
        ],
        charts=charts,
    )
    shown = {"model": model if is_many else study.model or ...}
    # The workers and the store are not quoted, so the call must say what they implied.
    return Result(
        outcome, document, arguments.call(shown, used_seed, runs="many" if is_many else runs)
    )


def _is_many(runs: str | None, implying: list[str]) -> bool:
    if runs is not None and _checks.choice("runs", runs, ("one", "many")) == "one" and implying:
        raise ValueError(
            f'One run cannot be shared out or stored, so {implying[0]} needs runs="many". Leave '
            'out runs="one", or that.'
        )
    return runs == "many" or bool(implying)


def _model_for_many_runs(source: Any) -> Source:
    if (model := as_model(source)) is None:
        raise ValueError(
            "Many runs need a model, since an iterable is one run that cannot be started again. "
            "Leave out runs, workers, executor and store."
        )
    return model


def _one_run(
    study: SteadyStateStudy, outcome: Outcome, precision: Precision | None
) -> tuple[list[str], list[Chart]]:
    counted = max(study.series.values(), key=lambda each: (each.kind == "tally", each.n))
    observations = f"{counted.n:,} {'observations' if counted.kind == 'tally' else 'changes'}"
    charts: list[Chart] = []
    for output in study.outputs:
        estimate = outcome.estimates[output.label]
        charts += summary.narrowing(outcome, output.label, precision, "observations")
        if output.over is None:
            charts += summary.run_charts(output.label, study.series[output.name], estimate)
    opening = f"Read {observations} from {study.name}."
    if study.model is not None:
        unit = time_unit_of(study.model)
        opening = (
            f"Ran {study.model!r} once, with seed {study.seed}, for {observations} and "
            f"{numbers.time_span(numbers.number(study.now), unit, is_total=True)}."
        )
    return [opening, *study.describe(), summary.warmups(outcome.estimates)], charts
