"""Picking the best of several alternatives."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from desim import _checks
from desim._estimate import Estimate, Floats
from desim._outputs import Output, parse_output
from desim.estimators.replications import assess_independent
from desim.execution.replications import Replications
from desim.execution.runner import Runner
from desim.sources.base import Engine, Source
from desim.sources.functions import as_source
from desim.stopping.replications import MOST_REPLICATIONS
from desim.stopping.selection import FIRST_STAGE, KimNelson, is_first_stage_enough
from desim.stopping.verdict import Verdict
from desim.studies.core import summary
from desim.studies.core.loop import Budget, drive
from desim.studies.core.scenarios import Alternatives, checked_streams
from desim.studies.select_best.result import Race, Selection, tell

# Every replication is screened, but they run in steps: at most 2% run on after their drop.
_STEP = 1.02
_FIRST_STAGE_STEP = 1.5


def select_best(
    alternatives: Mapping[Any, Source | Callable[..., Any]],
    *,
    output: str | None = None,
    goal: Literal["min", "max"],
    indifference: float,
    streams: Literal["common", "independent"] = "common",
    until: float | None = None,
    warmup: float | Literal["auto"] | None = None,
    initial: int | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    max_replications: int = MOST_REPLICATIONS,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    store: str | os.PathLike[str] | None = None,
    engine: Engine | None = None,
    progress: bool | None = None,
) -> Selection:
    """Replicate the alternatives, dropping each once it is clearly behind, until one is left.

    This is Kim and Nelson's fully sequential procedure. If the best mean leads all others by
    `indifference` or more, it is the one chosen, with probability `confidence` at least.

    Args:
        alternatives: a name for each model, or for each function `f(seed)`.
        output: the output whose mean decides. It may be left out if there is only one.
        goal: "min" or "max".
        indifference: the smallest difference that matters, in the output's units.
        streams: whether all get the same random numbers, which usually saves work.
        until, warmup: as in `replicate`. With both, steady-state models can be compared.
        initial: the first stage, which gives the variances: 50 replications by default. It grows
            by itself while a variance rests on a few rare values.
        seed: makes the study repeatable. If omitted, one is drawn and reported.
        max_replications, max_seconds: budgets, the first for each alternative. A study that
            meets one is not `converged`.
        workers, executor, store, engine, progress: where and how it runs. None of them changes
            the answer.
    """
    options = dict(locals())
    sources = _checked_sources(options.pop("alternatives"))
    wanted = None if output is None else (_checked_output(output),)
    _checks.choice("goal", goal, ("min", "max"))
    checked_streams(streams)
    options["indifference"] = _checks.number("indifference", indifference, above=0)
    options["confidence"] = _checks.confidence(confidence)
    budget = Budget.checked("max_replications", max_replications, "replications", max_seconds)
    first = FIRST_STAGE if initial is None else _checks.whole("initial", initial, at_least=2)
    if initial is not None and first > budget.most:
        raise ValueError(
            f"initial={first:,} is more than max_replications={budget.most:,}. Raise the budget."
        )

    with Runner(workers, executor, store) as runner:
        options["seed"] = runner.seed(seed, list(sources.values()))
        named = {repr(name): source for name, source in sources.items()}
        study = _Study(Alternatives(runner, named, wanted, options), first, options)
        title = f"the best of {len(sources)}"
        outcome = drive(
            study.advance,
            study.judge,
            first_look=first,
            budget=budget,
            title=title,
            progress=progress,
        )
        race = study.conclude(outcome.done)
    call = summary.settings_and_call(select_best, {"alternatives": sources}, options)
    return tell(list(sources), race, outcome, options, call)


def _checked_sources(alternatives: Any) -> dict[Any, Source]:
    if not isinstance(alternatives, Mapping):
        raise TypeError(
            "alternatives must map names to models, as in {'five': bank(tellers=5), 'six': "
            f"bank(tellers=6)}}, got {type(alternatives).__name__}."
        )
    if len(alternatives) < 2:
        raise ValueError(
            f"alternatives must hold at least two to choose from, got {len(alternatives)}. For one "
            "model, use replicate."
        )
    sources, shown = {}, [str(name) for name in alternatives]
    for name, given in alternatives.items():
        if shown.count(str(name)) > 1:
            raise ValueError(f"Two alternatives would both be shown as {name}. Rename one.")
        try:
            sources[name] = as_source(given)
        except TypeError as error:
            raise TypeError(f"Alternative {name!r}: {error}") from None
    return sources


def _checked_output(label: Any) -> Output:
    output = parse_output(label)
    if output.statistic != "mean":
        raise ValueError(
            f"select_best ranks means, so it cannot take output={label!r}. Let each replication "
            "report that figure as an output of its own, or use compare."
        )
    return output


class _Study:
    """Joins the alternatives' tables to the procedure."""

    def __init__(self, alternatives: Alternatives, first: int, options: Mapping[str, Any]) -> None:
        self._alternatives = alternatives
        self._tables = list(alternatives.tables.values())
        self._first = self._first_stage = first
        self._options = options
        self._sign = 1.0 if options["goal"] == "max" else -1.0
        self._procedure: KimNelson | None = None
        self._output: Output | None = None

    def advance(self, target: int, expected: int) -> int:
        return self._alternatives.advance(self._running(), target, expected, self._choose_output)

    def judge(self, done: int) -> Verdict:
        indifference = self._options["indifference"]
        if self._procedure is not None:
            self._procedure.extend(self._values(done)[:, self._procedure.done :])
        elif done < self._first_stage:
            return Verdict({}, "The first stage is not done.", self._first_stage)
        elif is_first_stage_enough(values := self._values(done), indifference, self._first):
            confidence = self._options["confidence"]
            self._procedure = KimNelson(values, self._first - 1, indifference, confidence)
        else:
            self._first_stage = math.ceil(done * _FIRST_STAGE_STEP)
            return Verdict({}, "The variances still rest on a few rare values.", self._first_stage)
        survivors = self._procedure.survivors
        if len(survivors) == 1:
            return Verdict({}, "Every alternative but one was dropped.", converged=True)
        names = list(self._alternatives.tables)
        reason = f"Still in the running: {', '.join(names[each] for each in survivors)}."
        return Verdict({}, reason, int(done * _STEP) + 1, self._procedure.expected)

    def conclude(self, done: int) -> Race:
        procedure, plan = self._procedure, self._alternatives.describe()
        if not done or self._output is None:
            return Race(self._options["output"] or "the output", [], None, {}, 0, plan)
        if procedure is None:
            leader = int(self._values(done).mean(axis=1).argmax())
            estimates = [self._estimate(table, self._output, done) for table in self._tables]
            return Race(self._output.label, estimates, leader, {}, 0, plan)
        counts = {position: drop.replication for position, drop in procedure.drops.items()}
        estimates = [
            self._estimate(table, self._output, counts.get(position, procedure.done))
            for position, table in enumerate(self._tables)
        ]
        return Race(
            self._output.label,
            estimates,
            procedure.leader,
            procedure.drops,
            self._first_stage,
            plan,
        )

    def _estimate(self, table: Replications, output: Output, count: int) -> Estimate:
        values = table.column(output.name, count)
        estimate = assess_independent(values, self._options["confidence"], output).estimate
        truth = table.source.truth(output.name, table.plan)
        return replace(estimate, warmup=table.plan.warmup, truth=truth)

    def _choose_output(self, done: int) -> Output:
        if self._output is None:
            outputs = self._alternatives.outputs(done)
            if len(outputs) > 1:
                names = ", ".join(repr(each.label) for each in outputs)
                raise ValueError(f"Say which output decides, with output= (--output): {names}.")
            self._output = outputs[0]
        return self._output

    def _running(self) -> list[Replications]:
        if self._procedure is None:
            return self._tables
        return [self._tables[each] for each in self._procedure.survivors]

    def _values(self, done: int) -> Floats:
        """A row for each alternative that still runs, signed so that larger is better."""
        name = self._choose_output(done).name
        return self._sign * np.stack([table.column(name, done) for table in self._running()])
