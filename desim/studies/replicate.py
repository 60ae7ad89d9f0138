"""Independent replications, to a precision or to a fixed count."""

import os
from collections.abc import Callable, Iterable
from typing import Any, Literal

from desim import _checks
from desim._outputs import parse_outputs
from desim.execution.runner import Runner
from desim.reporting.document import Document
from desim.sources.base import Engine, Source
from desim.sources.functions import as_source
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.studies.core import summary
from desim.studies.core.loop import Budget, drive
from desim.studies.core.options import describe_plan, make_plan
from desim.studies.core.result import Result
from desim.studies.replication_study import ReplicationStudy, check_statistics


def replicate(
    source: Source | Callable[..., Any],
    *,
    outputs: str | Iterable[str] | None = None,
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    relative: float | None = None,
    absolute: float | None = None,
    replications: int | None = None,
    rule: Literal["auto", "two-stage", "sequential"] = "auto",
    initial: int | None = None,
    antithetic: bool = False,
    confidence: float = 0.95,
    simultaneous: bool = False,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Result:
    """Run independent replications until every output reaches the precision.

    Args:
        source: a model, or a function `f(seed)` that returns a number or a mapping of numbers.
        outputs: what to estimate; all by default. "wait:std" and "wait:p95" describe how the
            replications' values of "wait" spread.
        until: the simulated time at which a replication ends, unless it ends itself.
        warmup: the simulated time to cut from each replication, or "auto" for a pilot to find.
        relative, absolute: the largest half-width, as a share of the estimate or in its units.
            Either is enough. The default is `relative=0.05`.
        replications: a fixed count in place of a precision. Means then get the t interval.
        rule: "auto" holds its coverage. "two-stage" and "sequential" are the textbook rules.
        initial: how many replications run before the first look: 60, or 10 for a textbook rule.
        antithetic: run mirrored pairs, and treat each pair's mean as one value.
        confidence: of each interval, or of all together with `simultaneous`.
        seed: makes the study repeatable. If omitted, one is drawn and reported.
        max_replications, max_seconds: budgets. A study that meets one is not `converged`.
        workers, executor, store, engine, progress: where and how it runs. None of them changes
            the answer.
    """
    options = dict(locals())
    model = as_source(options.pop("source"))
    wanted = parse_outputs(outputs)
    confidence = _checks.confidence(confidence)
    simultaneous = _checks.flag("simultaneous", simultaneous)
    pairing = 2 if _checks.flag("antithetic", antithetic) else 1
    stopping = ReplicationRule.checked(
        rule, relative, absolute, replications, initial, max_replications, pairing
    )
    budget = Budget.checked("max_replications", stopping.most, "replications", max_seconds)
    check_statistics(wanted or (), rule, pairing)

    with Runner(workers, executor, store) as runner:
        seed = options["seed"] = runner.seed(seed, [model])
        plan = make_plan(
            [model], wanted, seed=seed, until=until, warmup=warmup, engine=engine,
            antithetic=antithetic,
        )  # fmt: skip
        study = ReplicationStudy(
            runner.replications(model, plan), wanted, stopping, confidence, simultaneous, pairing
        )
        outcome = drive(
            study.advance,
            study.judge,
            first_look=stopping.first_look,
            budget=budget,
            title=model.name,
            precision=stopping.precision,
            progress=progress,
        )
        outcome, charts = study.conclude(outcome)

    paired = ", in mirrored pairs" if antithetic else ""
    story = [f"Ran {outcome.done:,} replications of {model!r}{paired}, with seed {seed}."]
    if until is not None or warmup is not None:
        story.append(describe_plan(plan, warmup))
    story += [outcome.reason] * outcome.converged
    story += summary.across_replications(wanted or ())
    story += summary.together(confidence, len(outcome.estimates) if simultaneous else 1)
    document = Document(
        title=f"Replications of {model.name}",
        answer=summary.answer(outcome),
        tables=[summary.estimates_table(outcome.estimates)],
        story=story,
        warnings=summary.doubts(outcome),
        charts=charts,
        **summary.settings_and_call(replicate, {"model": model}, options),
    )
    return outcome.result(seed, document)
