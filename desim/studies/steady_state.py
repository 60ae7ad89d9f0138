"""One long run, to a precision."""

from collections.abc import Callable, Iterable
from typing import Any

from desim._precision import Limit, Precision
from desim.reporting import numbers
from desim.reporting.document import Chart, Document
from desim.sources.base import Engine, Source
from desim.studies.core import summary
from desim.studies.core.by_time import on_slots
from desim.studies.core.call import Arguments
from desim.studies.core.long_run import SteadyStateStudy, steady_state_rule
from desim.studies.core.options import Estimands, Execution, Sampling, with_shared_options
from desim.studies.core.result import Result

MOST_OBSERVATIONS = 1_000_000_000


@with_shared_options
def steady_state(
    source: Source | Callable[..., Source] | Iterable[Any],
    *,
    outputs: str | Iterable[str] | None = None,
    period: float | None = None,
    by_time: float | None = None,
    relative: Limit = None,
    absolute: Limit = None,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_observations: int = MOST_OBSERVATIONS,
    max_seconds: float | None = None,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Result:
    """Run one long simulation until every output's long-run value reaches the precision.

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
    max_observations : int, default 1_000_000_000
        The budget, counted in records of the output that has most. Each change of a level is a
        record. A study that reaches the budget before its precision is not `converged`.
    max_seconds : float, optional
        A budget of wall-clock time.

    Returns
    -------
    Result
        An estimate of each output, whose `n` counts observations, the warm-up included.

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
    sampling = Sampling.checked(engine=engine, period=period, by_time=by_time)
    execution = Execution.checked(seed, max_seconds, progress)

    study = SteadyStateStudy(source, estimands, stopping, sampling, execution)
    outcome = study.drive()

    counted = max(study.series.values(), key=lambda each: (each.kind == "tally", each.n))
    observations = f"{counted.n:,} {'observations' if counted.kind == 'tally' else 'changes'}"
    charts: list[Chart] = []
    for output in study.outputs:
        estimate = outcome.estimates[output.label]
        charts += summary.narrowing(outcome, output.label, stopping.precision, "observations")
        if output.over is None:
            charts += summary.run_charts(output.label, study.series[output.name], estimate)
    document = Document(
        title=f"Steady state of {study.name}",
        answer=summary.answer(outcome),
        tables=[summary.estimates_table(outcome.estimates)],
        story=[
            f"Read {observations} from {study.name}."
            if study.model is None
            else f"Ran {study.model!r} once, with seed {study.seed}, for {observations} and "
            f"{numbers.number(study.now)} units of simulated time.",
            *study.describe(),
            summary.warmups(outcome.estimates),
            *[outcome.reason] * outcome.converged,
            *on_slots(outcome.by_time, list(outcome.estimates), sampling.by_time),
            *summary.together(estimands, len(outcome.estimates)),
        ],
        charts=charts,
    )
    return Result(outcome, document, arguments.call({"model": study.model or ...}, study.seed))
