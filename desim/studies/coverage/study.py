"""Repeating a study against a known truth, to see how often its intervals hold it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from desim import _checks
from desim._errors import ModelError
from desim._estimate import Estimate
from desim.execution.runner import Runner
from desim.sources.base import Source, derive_seed, missing_parameters, signature_of
from desim.sources.failures import model_failure
from desim.sources.functions import replication_seed
from desim.stopping.verdict import Verdict
from desim.studies.core import summary
from desim.studies.core.loop import Budget, drive
from desim.studies.core.nested import Collector, as_written, run_inner
from desim.studies.core.result import Result
from desim.studies.coverage.result import CoverageResult, Trial, describe_coverage, summarize

LOOKS = 50  # Only the progress display gains from them: the number of trials is fixed.
_EXAMPLE = "lambda seed: desim.steady_state(model, seed=seed)"


def coverage(
    study: Callable[..., Result | Estimate],
    *,
    truth: float | Mapping[str, float] | None = None,
    trials: int = 1000,
    confidence: float = 0.95,
    seed: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> CoverageResult:
    """Run `study` on `trials` different seeds, and count how often its intervals hold the truth.

    `study` takes a seed, as ``seed=`` if it has such a parameter, and returns a Result or an
    Estimate. `truth` is a number, or a mapping from the outputs to check to their true values.
    By default it is each estimate's own `truth`, which canned models know.

    The result maps each output to its coverage, with Clopper and Pearson's exact binomial
    interval at `confidence`. A trial that did not converge counts as a miss.
    """
    call = _seed_caller(study)
    given = _checked_truth(truth)
    trials = _checks.whole("trials", trials, at_least=2)
    confidence = _checks.confidence(confidence)
    budget = Budget.checked("trials", trials, "trials", max_seconds)
    seed = _checks.seed(seed)
    name = _name(study)
    # A lone Estimate has no name of its own, so it takes the one that `truth` gives it.
    lone = next(iter(given)) if isinstance(given, dict) and len(given) == 1 else "value"
    truths: dict[str, float] = {}

    with Runner(workers, executor) as runner:
        run = functools.partial(_run_trial, call, name, lone, seed)
        finished = Collector(runner.map(run, range(trials), functools.partial(_describe, seed)))

        def judge(done: int) -> Verdict:
            seen = finished.items[:done]
            if not truths:
                truths.update(_resolve_truth(given, seen, name, last=done == trials))
            estimates = summarize(seen, truths, confidence)
            if done == trials:
                return Verdict(estimates, f"All {trials:,} trials were run.", converged=True)
            next_look = min(trials, done + max(1, trials // LOOKS))
            return Verdict(estimates, f"{done:,} of {trials:,} trials were run.", next_look, trials)

        outcome = drive(
            finished.advance,
            judge,
            first_look=1,
            budget=budget,
            title=f"Coverage of {name}",
            progress=progress,
        )
    options = {"truth": truth, "trials": trials, "confidence": confidence, "seed": seed}
    repeating = summary.settings_and_call(coverage, {"study": as_written(study)}, options)
    done = finished.items[: outcome.done]
    return describe_coverage(name, outcome, done, truths, options, repeating)


def _name(study: Callable[..., Any]) -> str:
    if isinstance(study, functools.partial):
        sources = [_name(each) for each in study.args if callable(each)]
        return _name(study.func) + (f" on {' and '.join(sources)}" if sources else "")
    name = study.name if isinstance(study, Source) else getattr(study, "__name__", "<lambda>")
    return "a function" if name == "<lambda>" else name


def _trial_seed(seed: int, index: int) -> int:
    return replication_seed(derive_seed(seed, "coverage"), index)


def _describe(seed: int, index: int) -> str:
    return f"trial {index}, called with seed {_trial_seed(seed, index)}"


def _run_trial(call: Callable[[int], Any], name: str, lone: str, seed: int, index: int) -> Trial:
    trial_seed = _trial_seed(seed, index)
    try:
        answer = run_inner(call, trial_seed)
    except (ModelError, ValueError, TypeError) as error:
        error.add_note(f"In the coverage study's {_describe(seed, index)}.")
        raise
    except Exception as error:
        raise model_failure(error, name, seed, None, f", {_describe(seed, index)}") from error
    estimates = {lone: answer} if isinstance(answer, Estimate) else answer
    if not isinstance(estimates, Mapping) or not all(
        isinstance(each, Estimate) for each in estimates.values()
    ):
        raise TypeError(
            f"study must return a Result or an Estimate, but {name} returned "
            f"{type(answer).__name__}. For example: {_EXAMPLE}"
        )
    # Notes and details can be large, and thousands of trials are kept.
    slim = {output: replace(each, notes=(), details={}) for output, each in estimates.items()}
    return Trial(trial_seed, getattr(answer, "converged", True), slim)


def _seed_caller(study: Any) -> Callable[[int], Any]:
    if isinstance(study, Source) or not callable(study):
        what = f"the model {study.name}" if isinstance(study, Source) else type(study).__name__
        raise TypeError(
            f"study must be a function of a seed that runs a whole study, got {what}. "
            f"For example: {_EXAMPLE}"
        )
    declared = signature_of(study)
    if any(each.name == "seed" and each.kind is not each.POSITIONAL_ONLY for each in declared):
        call, supplied = functools.partial(_by_keyword, study), "seed"
    elif declared and declared[0].kind < declared[0].KEYWORD_ONLY:
        call, supplied = study, declared[0].name
    else:
        raise TypeError(f"study must take a seed, so that trials differ. For example: {_EXAMPLE}")
    for missing in missing_parameters(study, [supplied]):
        raise TypeError(
            f"study must need nothing but a seed, but it also needs {missing!r}. "
            f"For example: {_EXAMPLE}"
        )
    return call


def _by_keyword(study: Callable[..., Any], seed: int) -> Any:
    return study(seed=seed)


def _checked_truth(truth: Any) -> float | dict[str, float] | None:
    if not hasattr(truth, "items"):
        return None if truth is None else _checks.number("truth", truth)
    if len(truth) == 0:
        raise ValueError("truth is empty. Give at least one output's true value: {'wait': 9.0}.")
    return {name: _checks.number(f"truth[{name!r}]", value) for name, value in truth.items()}


def _resolve_truth(
    given: float | dict[str, float] | None, trials: list[Trial], study: str, *, last: bool
) -> dict[str, float]:
    """The true value of each output to check, or nothing while no trial has an estimate."""
    estimates = next((each.estimates for each in trials if each.estimates), None)
    if estimates is None:
        if not last:
            return {}
        if given is None:
            raise ValueError(f"No trial of {study} gave an estimate. Raise its budget.")
        return given if isinstance(given, dict) else {"value": given}
    if isinstance(given, dict):
        for name in given:
            if name not in estimates:
                raise ValueError(_checks.unknown("output", name, estimates, "truth"))
        return given
    first = next(iter(estimates))
    if given is not None:
        if len(estimates) > 1:
            raise ValueError(
                f"truth is one number, but {study} estimates {', '.join(map(repr, estimates))}. "
                f"Name its output: truth={{{first!r}: {given:g}}}, or --truth {first}={given:g}."
            )
        return {first: given}
    known = {name: each.truth for name, each in estimates.items() if each.truth is not None}
    if not known:
        raise ValueError(
            f"{study} does not know the true value of {', '.join(map(repr, estimates))}. Give it "
            f"as truth={{{first!r}: ...}}, or --truth {first}=... on the command line."
        )
    return known
