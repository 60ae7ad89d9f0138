"""How two alternatives differ, to a precision."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

from desim import _checks
from desim._outputs import Output
from desim._precision import Limit
from desim.sources.base import Engine, Source
from desim.stopping.comparison import ComparisonRule
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule, RuleName
from desim.studies.compare.result import Comparison, describe
from desim.studies.compare.sides import Sides, are_one_model, as_side, known_outputs
from desim.studies.core.options import (
    Estimands,
    Execution,
    Sampling,
    Settings,
    Streams,
    Studied,
    with_shared_options,
)
from desim.studies.core.running.experiment import Experiment
from desim.studies.core.running.scenarios import ALTERNATIVES, Scenario
from desim.studies.core.wording.call import Arguments


@with_shared_options
def compare(
    reference: Source | Callable[..., Any] | float | Mapping[str, float],
    alternative: Source | Callable[..., Any] | float | Mapping[str, float],
    *,
    outputs: str | Iterable[str] | None = None,
    measure: Literal["difference", "relative"] = "difference",
    study: Studied = "replicate",
    streams: Streams = "common",
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    period: float | None = None,
    relative: Limit = None,
    absolute: Limit = None,
    replications: int | None = None,
    rule: RuleName = "auto",
    initial: int | None = None,
    confidence: float = 0.95,
    simultaneous: bool = True,
    effective_count: float | None = None,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    verify: bool = True,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Replicate two alternatives until their difference reaches the precision in every output.

    Counts of replications are for each side. Where a model meets a plain function, `until` and
    `warmup` apply to the model. For long-run values, give ``study="steady_state"``.

    Parameters
    ----------
    reference : Model, Network, callable, float or mapping
        A model or a function ``f(seed)``. One of the two sides may be known exactly: a number for
        a single output, or a mapping such as ``{"wait": 9.0, "wait:std": 4.1}``.
    alternative : Model, Network, callable, float or mapping
        The other side, in the same forms.
    outputs : str or iterable of str, optional
        The outputs to compare: by default all, or the keys of a known side. ``"wait:std"`` and
        ``"wait:p95"`` compare the standard deviation or a percentile of the replications' values.
        ``"wait:pooled"`` and ``"lost/arrivals"`` are as in `replicate`.
    measure : {"difference", "relative"}, default "difference"
        ``"difference"`` is reference − alternative. ``"relative"`` divides that by the reference.
    relative : float or mapping of str to float, optional
        The largest half-width, as a share of the difference itself. It is 0.05 if no other
        precision or count is given, and a difference that cannot be told from zero is given up.
    absolute : float or mapping of str to float, optional
        The largest half-width, in the measure's units: with ``measure="relative"``, 0.02 is two
        percentage points. This is the precision to name if the sides may be alike.
    replications : int, optional
        A fixed count, in place of a precision. Means then get the textbook interval.
    rule : {"auto", "two-stage", "sequential"}, default "auto"
        ``"auto"`` goes on until the precision is met, and allows for skewness and for stopping.
        ``"two-stage"`` is Hong's double sampling, which may miss the precision. ``"sequential"``
        stops once the textbook interval is narrow enough. Only ``"auto"`` takes percentiles.
    initial : int, optional
        The replications to run before the rule is first applied: 60, or 10 for a textbook rule.
        Hong's pilots have 500 and 1,000.
    confidence : float, default 0.95
        The confidence level of all intervals together, or of each without `simultaneous`.
    simultaneous : bool, default True
        Make `confidence` hold for all the intervals together, by Bonferroni's inequality.
    effective_count : float, optional
        How many intervals share the risk (Hong's K_c), by default all. With fewer, the joint
        confidence rests on your knowing that some outputs move together.

    Returns
    -------
    Comparison
        The difference in each output, and each side's own estimates.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong. A side that lacks an output is refused after one replication.
    ModelError
        If a side fails, or a replication has no value for an output.

    Warns
    -----
    ConvergenceWarning
        If a budget or Ctrl-C stops the study, or a difference cannot reach the precision.
    StatisticalWarning
        If an interval may not hold or has no bounds, or an output has not settled.

    Examples
    --------
    >>> import desim
    >>> queue = desim.models.mm1(customers=100)
    >>> result = desim.compare(queue, queue(service_rate=1.2), outputs="wait", seed=1)
    >>> result.larger
    {'wait': 'reference'}
    """
    arguments = Arguments(compare, locals())
    given = {
        "reference": as_side("reference", reference),
        "alternative": as_side("alternative", alternative),
    }
    simulated = [
        Scenario(each, f"the {name}") for name, each in given.items() if isinstance(each, Source)
    ]
    if not simulated:
        raise ValueError("Both sides are known values, so there is nothing to run. Give a model.")
    estimands = Estimands.checked(outputs, confidence, simultaneous)
    estimands = replace(estimands, outputs=known_outputs(given, estimands.outputs))
    sampling = Sampling.checked(until, warmup, engine, streams, period=period)
    execution = Execution.checked(seed, max_seconds, progress, workers, executor, store, verify)
    stopping = ReplicationRule.checked(
        rule, relative, absolute, replications, initial, max_replications
    )
    # A relative measure's absolute precision is not in the outputs' units.
    sampling = sampling.for_study(study, stopping.precision if measure == "difference" else None)
    _checks.choice("measure", measure, ("difference", "relative"))
    effective_count = _checked_count(estimands.simultaneous, effective_count)
    _check_statistics(estimands.outputs or (), rule)
    stopping.check_outputs(estimands.outputs)
    is_named = relative is not None or absolute is not None
    is_same = streams == "common" and are_one_model(*given.values())
    title = " against ".join(each.source.name for each in simulated)

    settings = Settings(estimands, sampling, execution)
    with Experiment.open(simulated, settings, ALTERNATIVES) as experiment:
        for run in experiment.attempts():
            comparing = ComparisonRule(stopping, is_named, is_same)
            sides = Sides(given, run, comparing, measure, effective_count)
            outcome = run.drive(sides.judge, title, stopping, sides.outputs)

    outcome = sides.conclude(outcome)
    document = describe(outcome, sides, stopping.precision)
    return Comparison(outcome, document, arguments.call(given, run.seed), sides)


def _checked_count(simultaneous: bool, effective_count: float | None) -> float | None:
    if effective_count is None:
        return None
    if not simultaneous:
        raise ValueError(
            f"effective_count={effective_count!r} shares the risk among simultaneous intervals, "
            "but simultaneous is False. Leave one of them out."
        )
    return _checks.number("effective_count", effective_count, at_least=1)


def _check_statistics(outputs: Iterable[Output], rule: str) -> None:
    for output in outputs:
        if output.statistic == "quantile" and rule != "auto":
            raise ValueError(
                f"rule={rule!r} is for means and standard deviations, not for {output.label!r}. "
                "Leave it out."
            )
