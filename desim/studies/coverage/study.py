"""Repeating a study against a known truth, to see how often its intervals hold it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from desim import _checks
from desim._errors import ModelError, quiet
from desim._estimate import Estimate
from desim.execution.runner import Runner
from desim.sources.base import Source, derive_seed, missing_parameters, signature_of
from desim.sources.failures import model_failure
from desim.sources.functions import replication_seed
from desim.stopping.verdict import Verdict
from desim.studies.core.options import Execution, with_shared_options
from desim.studies.core.running.loop import Budget, Loop, gather
from desim.studies.core.wording.call import Arguments
from desim.studies.core.wording.result import Result
from desim.studies.coverage.result import (
    CoverageResult,
    Trial,
    binomial_interval,
    describe,
    summarize,
)

LOOKS = 50  # Only the progress display gains from them: the number of trials is fixed.
_EXAMPLE = "lambda seed: desim.steady_state(model, seed=seed)"


@with_shared_options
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

    Use it to check a rule on a case like yours whose answer you know. A trial that did not
    converge counts as a miss, wherever its interval lies. The trials' own warnings and progress
    displays are silenced.

    Parameters
    ----------
    study : callable
        A function of a seed that returns a `Result`, an `Estimate` or a mapping of estimates. It
        is called with ``seed=`` if it has that parameter. The seeds are distinct and below 2³².
    truth : float or mapping of str to float, optional
        A number if the study has one output, or a mapping from the outputs to check to their true
        values. By default it is each estimate's own `truth`, which canned models have where
        theory gives one.
    trials : int, default 1000
        How many studies to run. 1,000 measure a coverage of 95% to about ±1.4 points.
    confidence : float, default 0.95
        The confidence level of the interval around the coverage. The study sets its own.
    max_seconds : float, optional
        A budget of wall-clock time, which is checked between trials. Like Ctrl-C, it returns the
        trials that have finished.

    Returns
    -------
    CoverageResult
        Each output's coverage, with Clopper and Pearson's exact binomial interval.

    Raises
    ------
    ValueError, TypeError
        If an argument is wrong, or no true value is known.
    ModelError
        If a trial fails. The error gives the trial's seed.

    Warns
    -----
    ConvergenceWarning
        If `max_seconds` or Ctrl-C stops the trials.
    StatisticalWarning
        If some trials did not converge, or all gave the same answer.

    Examples
    --------
    Ten replications are too few for a skewed output.

    >>> import functools
    >>> import desim
    >>> ten_runs = functools.partial(desim.replicate, desim.models.reliability(), replications=10)
    >>> desim.coverage(ten_runs, trials=200, seed=1)["lifetime"].high < 0.95
    True
    """
    arguments = Arguments(coverage, locals())
    call = _seed_caller(study)
    given = _checked_truth(truth)
    trials = _checks.whole("trials", trials, at_least=2)
    confidence = _checks.confidence(confidence)
    seed = _checks.seed(seed)
    execution = Execution.checked(seed, max_seconds, progress, workers, executor)
    name = _name(study)
    # A lone Estimate has no name of its own, so it takes the one that `truth` gives it.
    lone = next(iter(given)) if isinstance(given, dict) and len(given) == 1 else "value"
    truths: dict[str, float] = {}
    finished: list[Trial] = []

    def judge(done: int) -> Verdict:
        if not truths:
            truths.update(_resolve_truth(given, finished[:done], name, last=done == trials))
        estimates = summarize(finished[:done], truths, confidence)
        if done == trials:
            return Verdict(estimates, f"All {trials:,} trials were run.", converged=True)
        next_look = min(trials, done + max(1, trials // LOOKS))
        return Verdict(estimates, f"{done:,} of {trials:,} trials were run.", next_look, trials)

    with Runner(execution.workers, execution.executor) as runner:
        run = functools.partial(_run_trial, call, name, lone, seed)
        results = runner.map(run, range(trials), functools.partial(_describe, seed))
        loop = Loop(f"Coverage of {name}", Budget(trials, "trials", "trials"), execution)
        outcome = loop.drive(gather(results, finished), judge, 1)

    del finished[outcome.done :]
    held = sum(all(each.covers(*pair) for pair in truths.items()) for each in finished)
    joint = binomial_interval(held if truths else 0, len(finished), confidence)
    document = describe(name, outcome, finished, joint, seed)
    repeating = arguments.call({"study": study}, seed)
    return CoverageResult(outcome, document, repeating, finished, truths, joint)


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
        with quiet():
            answer = call(trial_seed)
    except (ModelError, ValueError, TypeError) as error:
        error.add_note(f"In the coverage study's {_describe(seed, index)}.")
        raise
    except Exception as error:
        raise model_failure(error, name, seed, None, f", {_describe(seed, index)}") from error
    # A study catches Ctrl-C to return what it has, but the user meant to stop all the trials.
    if getattr(answer, "_interrupted", False):
        raise KeyboardInterrupt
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
