"""The best of a finite set of candidates, among those that meet limits."""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from desim._precision import Precision
from desim.sources.base import Engine, Source
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.stopping.selection import FIRST_STAGE
from desim.stopping.sequential import FIRST_RUNS
from desim.studies.core.candidates import Candidates, as_written
from desim.studies.core.options import (
    Estimands,
    Execution,
    Sampling,
    Settings,
    Streams,
    Studied,
    with_shared_options,
)
from desim.studies.core.running.experiment import runner_for
from desim.studies.core.running.lengths import lengthened
from desim.studies.core.wording.call import Arguments
from desim.studies.optimize.question import Question
from desim.studies.optimize.result import Optimum
from desim.studies.optimize.search import Search


@with_shared_options
def optimize(
    model: Source | Callable[..., Any],
    candidates: Any,
    *,
    minimize: str | Callable[..., float] | None = None,
    maximize: str | Callable[..., float] | None = None,
    subject_to: str | Iterable[str] | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    indifference: float | None = None,
    where: Callable[..., Any] | None = None,
    outputs: str | Iterable[str] | None = None,
    study: Studied = "replicate",
    streams: Streams = "common",
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    period: float | None = None,
    initial: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    verify: bool = True,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Optimum:
    """Find the cheapest or best candidate that meets the limits.

    A cost that is known from the parameters is not simulated: the study goes from the cheapest
    candidate upward, and stops at the first that passes. A simulated objective is settled among
    those that pass. Each candidate runs only until it is decided, and the choice is then estimated
    on fresh replications. A candidate that the model refuses is listed and skipped.

    Parameters
    ----------
    candidates : mapping, list of dict, pandas.DataFrame or path-like
        A grid such as ``{"servers": range(1, 9)}``, or scenarios in any form that `sweep` takes.
        There may be up to 100,000.
    minimize : callable or str, optional
        A function that takes parameters by name and gives their cost, or the name of a parameter
        that is varied. Otherwise it is the name of an output, whose mean is then simulated.
    maximize : callable or str, optional
        The same, in place of `minimize`, where more is better.
    subject_to : str or iterable of str, optional
        Limits on means, shares and ratios, such as ``"wait.below_30:pooled >= 0.9"`` or
        ``"lost/arrivals <= 2%"``. They are parsed, and never run as code.
    tolerance : float or mapping of str to float, optional
        How near to a limit is too near to matter, in the output's units. A candidate within it may
        pass or fail. Limits need one, and a mapping gives each output its own.
    indifference : float, optional
        The smallest difference that matters in a simulated objective, which needs one.
    where : callable, optional
        A function that takes parameters by name, and says whether to keep a candidate.
    outputs : str or iterable of str, optional
        Further outputs to estimate for the choice. They have no part in choosing it.
    initial : int, optional
        The replications of a candidate before it is first judged: 50, or 24 in steady state.
    confidence : float, default 0.95
        The least chance that the choice is right, as the notes define that.

    Returns
    -------
    Optimum
        The choice, its outputs, and why each of the others lost.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or the model refuses every candidate. An unknown output is
        refused after the first replications.
    ModelError
        If the model fails, or a replication has no value for an output.

    Warns
    -----
    ConvergenceWarning
        If a budget or Ctrl-C leaves candidates undecided, or the choice's warm-up is too short.
    StatisticalWarning
        If the choice's estimates may not hold, or its fresh replications clearly miss a limit.

    Notes
    -----
    The choice is right if it misses no limit by `tolerance` or more, and no candidate that clears
    every limit by `tolerance` is cheaper. For a simulated objective, the promise is that of
    `select_best`: a candidate that clears the limits is chosen if it leads by `indifference` all
    others that may pass.

    Examples
    --------
    >>> import desim
    >>> desim.optimize(
    ...     desim.models.mmc(arrival_rate=10),
    ...     {"servers": range(8, 20)},
    ...     minimize="servers",
    ...     subject_to="wait.below_0.25 >= 90%",
    ...     tolerance=0.01,
    ...     study="steady_state",
    ...     seed=1,
    ... ).best
    {'servers': 14}
    """
    given = Arguments(optimize, locals())
    choices = Candidates.checked(model, candidates, where, argument="candidates")
    question = Question.checked(choices, minimize, maximize, subject_to, tolerance, indifference)
    extra = Estimands.checked(outputs, confidence).outputs or ()
    estimands = Estimands.checked([x.label for x in (*question.outputs, *extra)], confidence)
    sampling = Sampling.checked(until, warmup, engine, streams, period=period)
    sampling = sampling.for_study(study, _precision(question))
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    usual = FIRST_RUNS if sampling.long_runs else FIRST_STAGE
    rule = ReplicationRule.for_choice(initial, usual, max_replications)

    settings, seed, spent = Settings(estimands, sampling, execution), execution.seed, 0
    with runner_for(settings) as runner:
        for attempt in itertools.chain([settings], lengthened(settings)):
            search = Search(runner, choices, question, attempt.with_seed(seed), rule)
            outcome, seed = search.drive(), search.seed
            search.replications = spent = spent + search.replications
            if not outcome.needs_longer_runs:
                break
    call = given.call(
        {"model": model, "candidates": choices.written},
        search.seed,
        minimize=as_written(minimize),
        maximize=as_written(maximize),
        where=as_written(where),
        subject_to=[each.text for each in question.limits] or None,
        outputs=[each.label for each in extra] or None,
    )
    return Optimum(outcome, call, search)


def _precision(question: Question) -> Precision:
    """What runs in steady state must be long enough for."""
    widths = dict(question.tolerances)
    if question.objective is not None:
        label = question.objective.label
        widths[label] = min(question.indifference, widths.get(label, math.inf))
    return Precision(None, math.inf, {label: Precision(None, x) for label, x in widths.items()})
