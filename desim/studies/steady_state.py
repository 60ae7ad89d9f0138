"""One long run, to a precision."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from desim import _checks
from desim._outputs import parse_outputs, resolve_outputs
from desim._precision import Precision
from desim.reporting import numbers
from desim.reporting.document import Chart, Document
from desim.sources.base import Engine, Plan, Source
from desim.sources.functions import as_source
from desim.sources.iterables import IterableFeed
from desim.sources.pacing import Feed, PacedRun
from desim.stopping.sequential import FIRST_OBSERVATIONS, OBSERVATIONS, SequentialRule
from desim.studies.core import summary
from desim.studies.core.loop import Budget, drive
from desim.studies.core.options import checked_engine
from desim.studies.core.result import Result
from desim.studies.long_run import LongRun

MOST_OBSERVATIONS = 1_000_000_000


def steady_state(
    source: Source | Callable[..., Source] | Iterable[Any],
    *,
    outputs: str | Iterable[str] | None = None,
    relative: float | None = None,
    absolute: float | None = None,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_observations: int = MOST_OBSERVATIONS,
    max_seconds: float | None = None,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Result:
    """Run one long simulation until every output's long-run value reaches the precision.

    The study finds its own warm-up, and allows for the correlation between observations.

    Args:
        source: a model, or an iterable of numbers or of 1-D arrays of successive numbers.
        outputs: what to estimate; all by default. "wait:std" and "wait:p95" describe how the
            single observations of "wait" spread. Levels are weighted by time, and a counter
            becomes a rate.
        relative, absolute: the largest half-width, as a share of the estimate or in its units.
            Either is enough. The default is `relative=0.05`.
        confidence: of each interval, or of all together with `simultaneous`.
        seed: makes a model's run repeatable. If omitted, one is drawn and reported. An iterable
            brings its own randomness.
        max_observations, max_seconds: budgets. A study that meets one is not `converged`.
        engine, progress: how it runs. Neither changes the answer.
    """
    options = dict(locals())
    del options["source"]
    wanted = parse_outputs(outputs)
    precision = Precision.checked(relative, absolute)
    confidence = _checks.confidence(confidence)
    simultaneous = _checks.flag("simultaneous", simultaneous)
    budget = Budget.checked("max_observations", max_observations, "observations", max_seconds)
    engine = checked_engine(engine)

    model = _as_model(source)
    feed: Feed
    if model is None:
        seed = None if seed is None else _checks.seed(seed)
        name = getattr(source, "__name__", "the stream")
        feed = IterableFeed(source, name)  # type: ignore[arg-type]
        resolve_outputs(wanted, feed.kinds, name)
    else:
        seed = options["seed"] = _checks.seed(seed)
        name = model.name
        model.check_steady_state()
        watch = None if wanted is None else {output.name for output in wanted}
        feed = PacedRun(model.start(Plan(seed, engine=engine), watch))

    rule = SequentialRule(precision, OBSERVATIONS, FIRST_OBSERVATIONS, budget.most)
    truth = model.truth if model else lambda label: None
    run = LongRun(feed, name, wanted, rule, confidence, simultaneous, truth)

    def advance(target: int, expected: int) -> int:
        if model is not None and feed.ended:
            raise ValueError(_ended(model, run))
        return run.advance(target, expected)

    outcome = drive(
        advance,
        run.judge,
        first_look=FIRST_OBSERVATIONS,
        budget=budget,
        title=name,
        precision=precision,
        progress=progress,
    )

    counted = max(run.series.values(), key=lambda each: (each.kind == "tally", each.n))
    observations = f"{counted.n:,} {'observations' if counted.kind == 'tally' else 'changes'}"
    story = [
        f"Read {observations} from {name}."
        if model is None
        else f"Ran {model!r} once, with seed {seed}, for {observations} and "
        f"{numbers.number(run.now)} units of simulated time.",
        summary.warmups(outcome.estimates),
        *[outcome.reason] * outcome.converged,
        *summary.together(confidence, len(outcome.estimates) if simultaneous else 1),
    ]
    charts: list[Chart] = []
    for output in run.outputs:
        estimate = outcome.estimates[output.label]
        charts += summary.narrowing(outcome, output.label, precision, "observations")
        charts += summary.run_charts(output.label, run.series[output.name], estimate)
    document = Document(
        title=f"Steady state of {name}",
        answer=summary.answer(outcome),
        tables=[summary.estimates_table(outcome.estimates)],
        story=story,
        warnings=summary.doubts(outcome),
        charts=charts,
        **summary.settings_and_call(steady_state, {"model": model or ...}, options),
    )
    return outcome.result(seed, document)


def _as_model(source: Any) -> Source | None:
    """The source as a model, or None if it is an iterable."""
    if inspect.isgeneratorfunction(source) and "env" not in inspect.signature(source).parameters:
        raise TypeError(
            f"{source.__name__} is a generator function. Pass what it returns: {source.__name__}()."
        )
    if callable(source):
        return as_source(source)
    if isinstance(source, str | bytes | Mapping) or not isinstance(source, Iterable):
        raise TypeError(
            f"The source must be a desim model or an iterable of numbers, got {source!r:.60}. "
            "For a file, use analyze."
        )
    return None


def _ended(model: Source, run: LongRun) -> str:
    _ = run.outputs  # A misspelt output is the likelier mistake, and raises here.
    return (
        f"{model.name} ended at time {run.now:g}, so it has no steady state to measure. Use "
        "replicate for a model that ends, or let this one run for ever."
    )
