"""How two alternatives differ, to a precision."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from desim import _checks
from desim._outputs import Output, parse_outputs
from desim.execution.runner import Runner
from desim.sources.base import Engine, Source
from desim.stopping.comparison import ComparisonRule
from desim.stopping.replications import MOST_REPLICATIONS, ReplicationRule
from desim.studies.compare.result import Comparison, tell
from desim.studies.compare.sides import Sides, are_one_model, as_side, known_outputs
from desim.studies.core import summary
from desim.studies.core.loop import Budget, drive
from desim.studies.core.scenarios import Alternatives, checked_streams


def compare(
    reference: Source | Callable[..., Any] | float | Mapping[str, float],
    alternative: Source | Callable[..., Any] | float | Mapping[str, float],
    *,
    outputs: str | Iterable[str] | None = None,
    measure: Literal["difference", "relative"] = "difference",
    streams: Literal["common", "independent"] = "common",
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    relative: float | None = None,
    absolute: float | None = None,
    replications: int | None = None,
    rule: Literal["auto", "two-stage", "sequential"] = "auto",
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
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Replicate two alternatives until their difference reaches the precision in every output.

    Args:
        reference, alternative: each a model or a function `f(seed)`. One may be known exactly:
            a number, or a mapping such as `{"wait": 9.0, "wait:std": 4.1}`.
        outputs: what to compare; all by default. "wait:std" and "wait:p95" describe how the
            replications' values of "wait" spread.
        measure: "difference" is reference − alternative; "relative" is that over the reference.
        streams: whether both sides get the same random numbers, which usually saves work.
        until, warmup: as in `replicate`. With both, steady-state models can be compared.
        absolute: the largest half-width in the measure's units: with `measure="relative"`, 0.02
            is two percentage points. This is the precision to name if the sides may be alike.
        relative: the largest half-width as a share of the difference itself. The default is 0.05,
            and a difference that cannot be told from zero is then given up.
        replications: a fixed count for each side, in place of a precision.
        rule: "auto" holds its coverage. "two-stage" is Hong's double sampling, and "sequential"
            stops as soon as the textbook interval is narrow enough.
        initial: how many replications run before the first look, or as the two-stage pilot.
        confidence: of all intervals together, or of each without `simultaneous`.
        effective_count: how many intervals share the risk; by default, all of them (Hong's K_c).
        seed: makes the study repeatable. If omitted, one is drawn and reported.
        max_replications, max_seconds: budgets. A study that meets one is not `converged`.
        workers, executor, store, engine, progress: where and how it runs. None of them changes
            the answer.
    """
    options = dict(locals())
    given = {name: as_side(name, options.pop(name)) for name in ("reference", "alternative")}
    sources = {f"the {name}": each for name, each in given.items() if isinstance(each, Source)}
    if not sources:
        raise ValueError("Both sides are known values, so there is nothing to run. Give a model.")
    wanted = known_outputs(given, parse_outputs(outputs))
    _checks.choice("measure", measure, ("difference", "relative"))
    checked_streams(streams)
    options["confidence"] = _checks.confidence(confidence)
    options["effective_count"] = _checked_count(simultaneous, effective_count)
    stopping = ReplicationRule.checked(
        rule, relative, absolute, replications, initial, max_replications
    )
    budget = Budget.checked("max_replications", stopping.most, "replications", max_seconds)
    _check_statistics(wanted or (), rule)

    with Runner(workers, executor, store) as runner:
        options["seed"] = runner.seed(seed, list(sources.values()))
        comparing = ComparisonRule(
            stopping,
            is_named=relative is not None or absolute is not None,
            is_same=streams == "common" and are_one_model(*given.values()),
        )
        sides = Sides(given, Alternatives(runner, sources, wanted, options), comparing, options)
        outcome = drive(
            sides.advance,
            sides.judge,
            first_look=stopping.first_look,
            budget=budget,
            title=" against ".join(each.name for each in sources.values()),
            precision=stopping.precision,
            progress=progress,
        )
        findings = sides.conclude(outcome)
    return tell(findings, stopping, options, summary.settings_and_call(compare, given, options))


def _checked_count(simultaneous: Any, effective_count: Any) -> float | None:
    if not _checks.flag("simultaneous", simultaneous) and effective_count is not None:
        raise ValueError(
            f"effective_count={effective_count!r} shares the risk among simultaneous intervals, "
            "but simultaneous is False. Leave one of them out."
        )
    if effective_count is None:
        return None
    return _checks.number("effective_count", effective_count, at_least=1)


def _check_statistics(outputs: Iterable[Output], rule: str) -> None:
    for output in outputs:
        if output.statistic == "quantile" and rule != "auto":
            raise ValueError(
                f"rule={rule!r} is for means and standard deviations, not for {output.label!r}. "
                "Leave it out."
            )
