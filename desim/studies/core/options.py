"""Checking the options that say how each replication runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from desim import _checks
from desim._outputs import Output
from desim.sources.base import Plan, Source
from desim.studies.core.pilot import pilot_warmup


def checked_engine(engine: Any) -> Any:
    return None if engine is None else _checks.choice("engine", engine, ("compiled", "simpy"))


def make_plan(
    sources: Sequence[Source],
    outputs: tuple[Output, ...] | None,
    *,
    seed: int,
    until: Any,
    warmup: Any,
    engine: Any,
    antithetic: Any = False,
) -> Plan:
    """Check the options. For warmup="auto", run a pilot and take the sources' longest."""
    if until is not None:
        until = _checks.number("until", until, above=0)
    plan = Plan(seed, until, 0.0, _checks.flag("antithetic", antithetic), checked_engine(engine))
    if isinstance(warmup, str):
        if warmup != "auto":
            raise ValueError(f'warmup must be a simulated time or "auto", got {warmup!r}.')
        return replace(plan, warmup=max(pilot_warmup(each, plan, outputs) for each in sources))
    warmup = 0.0 if warmup is None else _checks.number("warmup", warmup, at_least=0)
    if until is not None and warmup >= until:
        raise ValueError(
            f"warmup must be less than until, got warmup={warmup:g} and until={until:g}. "
            "The warm-up counts toward until, so nothing would be left to measure."
        )
    return replace(plan, warmup=warmup)


def describe_plan(plan: Plan, warmup_option: Any = None) -> str:
    """A sentence on how long each replication ran, and what was cut."""
    length = "ran to its own end" if plan.until is None else f"ran until time {plan.until:g}"
    if plan.warmup:
        found = ", found by a pilot," if isinstance(warmup_option, str) else ""
        return f"Each {length}, and a warm-up of {plan.warmup:g}{found} was cut."
    found = ": a pilot found no warm-up" if isinstance(warmup_option, str) else ""
    return f"Each {length}, and nothing was cut{found}."
