"""Counting a coverage study's trials, and saying what they show."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from desim._estimate import Estimate
from desim.reporting.document import CoverageChart, Document, Table
from desim.reporting.numbers import number, rounded
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result

if TYPE_CHECKING:
    import pandas

_TRIAL_FIELDS = ("value", "low", "high", "half_width", "n", "warmup")


class Trial(NamedTuple):
    seed: int
    converged: bool
    estimates: Mapping[str, Estimate]

    def covers(self, output: str, truth: float) -> bool:
        estimate = self.estimates.get(output)
        return self.converged and estimate is not None and estimate.low <= truth <= estimate.high


class CoverageResult(Result):
    """What `coverage` returns: a `Result` that maps each output to its coverage.

    An estimate's `n` is the number of trials. A lone `Estimate` is called ``"value"``, unless
    `truth` names it. `converged` says that all the trials ran, not that the coverage is good.

    Attributes
    ----------
    joint : Estimate
        The coverage of all the outputs at once.
    not_converged : float
        The share of trials that stopped short.

    Notes
    -----
    Each estimate has these `details`.

    - ``truth``, ``nominal``: the true value, and the confidence that the study claimed.
    - ``mean_n``, ``std_n``: the sample size, over all trials.
    - ``mean_half_width``, ``std_half_width``: over the trials with a bounded interval.
    - ``bias``, ``bias_standard_error``: the mean of estimate − truth.
    - ``too_low``, ``too_high``: the shares of trials that converged with the interval below, or
      above, the truth.
    - ``not_converged``, ``unbounded``: the shares that stopped short, and that had no bounds.

    Examples
    --------
    >>> import desim
    >>> def study(seed):
    ...     return desim.replicate(desim.models.reliability(), replications=50, seed=seed)
    >>> result = desim.coverage(study, trials=20, seed=1)
    >>> len(result.trials), result["lifetime"].details["nominal"]
    (20, 0.95)
    """

    def __init__(
        self,
        outcome: Outcome,
        document: Document,
        call: Call,
        trials: Sequence[Trial],
        truths: Mapping[str, float],
        joint: Estimate,
    ) -> None:
        super().__init__(outcome, document, call)
        self.joint = joint
        self.not_converged = _mean([not each.converged for each in trials])
        self._trials = trials
        self._truths = truths

    @property
    def trials(self) -> "pandas.DataFrame":
        """A row for each trial and output, with the seed that repeats the trial."""
        import pandas

        rows = [
            [index, trial.seed, output, trial.converged, trial.covers(output, truth)]
            + [getattr(trial.estimates.get(output), field, math.nan) for field in _TRIAL_FIELDS]
            for index, trial in enumerate(self._trials)
            for output, truth in self._truths.items()
        ]
        columns = ["trial", "seed", "output", "converged", "covered", *_TRIAL_FIELDS]
        return pandas.DataFrame(rows, columns=columns)

    def _extras(self) -> dict[str, Any]:
        return {"joint": self.joint, "not_converged": self.not_converged}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the coverages as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each output, with its coverage as ``value``, and a column for each detail.
        """
        import pandas

        frame = super().to_frame().drop(columns="warmup")
        details = pandas.DataFrame([dict(each.details) for each in self.values()], frame.index)
        return frame.join(details)


def binomial_interval(
    hits: int, count: int, confidence: float, details: Mapping[str, Any] | None = None
) -> Estimate:
    """Clopper and Pearson's interval: the shares that neither binomial tail rules out."""
    tail = (1 - confidence) / 2
    return Estimate(
        value=hits / count if count else math.nan,
        low=float(betaincinv(hits, count - hits + 1, tail)) if hits else 0.0,
        high=float(betaincinv(hits + 1, count - hits, 1 - tail)) if hits < count else 1.0,
        confidence=confidence,
        method="clopper-pearson",
        n=count,
        details=details or {},
    )


def summarize(
    trials: Sequence[Trial], truths: Mapping[str, float], confidence: float
) -> dict[str, Estimate]:
    return {
        output: binomial_interval(
            sum(each.covers(output, truth) for each in trials),
            len(trials),
            confidence,
            _details(trials, output, truth),
        )
        for output, truth in truths.items()
    }


def _details(trials: Sequence[Trial], output: str, truth: float) -> dict[str, float]:
    estimates = [each.estimates[output] for each in trials if output in each.estimates]
    finished = [each.estimates.get(output) for each in trials if each.converged]
    sizes = [each.n for each in estimates]
    widths = [each.half_width for each in estimates if math.isfinite(each.half_width)]
    errors = [each.value - truth for each in estimates if math.isfinite(each.value)]
    count = len(trials) or math.nan
    return {
        "truth": truth,
        "nominal": estimates[0].confidence if estimates else math.nan,
        "mean_n": _mean(sizes),
        "std_n": _std(sizes),
        "mean_half_width": _mean(widths),
        "std_half_width": _std(widths),
        "bias": _mean(errors),
        "bias_standard_error": _std(errors) / math.sqrt(len(errors) or math.nan),
        "too_low": sum(each is not None and each.high < truth for each in finished) / count,
        "too_high": sum(each is not None and each.low > truth for each in finished) / count,
        "unbounded": (len(estimates) - len(widths)) / count,
        "not_converged": (len(trials) - len(finished)) / count,
    }


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else math.nan


def _std(values: Sequence[float]) -> float:
    return float(np.std(values, ddof=1)) if len(values) > 1 else math.nan


def describe(
    study: str, outcome: Outcome, trials: Sequence[Trial], joint: Estimate, seed: int
) -> Document:
    estimates = outcome.estimates
    story = [
        f"Ran {study} on {len(trials):,} different seeds, drawn from seed {seed}. The "
        f"intervals around the coverage are exact binomial ones at {joint.confidence * 100:g}%.",
        *(_story_of_misses(output, each) for output, each in estimates.items()),
    ]
    if len(estimates) > 1:
        story.append(f"All {len(estimates)} intervals held at once in {_share(joint)} of trials.")
    nominal = {output: each.details["nominal"] for output, each in estimates.items()}
    return Document(
        title=f"Coverage of {study}",
        answer=_answer(estimates, len(trials)),
        tables=_tables(estimates) if estimates else (),
        story=[*story, *outcome.success],
        warnings=_on_trials(trials),
        charts=[CoverageChart(estimates, nominal)] if estimates else (),
    )


def _answer(estimates: Mapping[str, Estimate], count: int) -> str:
    if not estimates or not count:
        return "No trial gave an estimate, so nothing is known of the coverage."
    if len(estimates) == 1:
        [(output, only)] = estimates.items()
        return (
            f"The interval for {output} held the truth in {_share(only)} of {count:,} trials, "
            f"which is {_standing(only)} the {only.details['nominal'] * 100:.4g}% promised."
        )
    short = [output for output, each in estimates.items() if each.high < each.details["nominal"]]
    if short:
        return f"Over {count:,} trials, coverage is less than promised for {', '.join(short)}."
    return f"Over {count:,} trials, no output's coverage is detectably less than promised."


def _standing(estimate: Estimate) -> str:
    nominal = estimate.details["nominal"]
    if estimate.high < nominal:
        return "less than"
    return "more than" if estimate.low > nominal else "consistent with"


def _share(estimate: Estimate) -> str:
    return f"{estimate.value:.1%} ({estimate.low:.1%} to {estimate.high:.1%})"


def _story_of_misses(output: str, estimate: Estimate) -> str:
    details = estimate.details
    sentence = (
        f"The interval for {output} lay below the truth in {details['too_low']:.1%} of trials, "
        f"and above it in {details['too_high']:.1%}."
    )
    if details["unbounded"]:
        sentence += (
            f" It was unbounded in {details['unbounded']:.1%}, which the half-widths leave out."
        )
    return sentence


def _tables(estimates: Mapping[str, Estimate]) -> list[Table]:
    coverages, efforts = [], []
    for output, each in estimates.items():
        details = each.details
        nominal, unfinished = details["nominal"] * 100, details["not_converged"]
        truth = f"{details['truth']:.6g}"
        coverages.append([output, truth, f"{nominal:.4g}%", _share(each), f"{unfinished:.1%}"])
        efforts.append(
            [
                output,
                f"{details['mean_n']:,.0f} ({details['std_n']:,.0f})",
                _with_spread(details["mean_half_width"], details["std_half_width"]),
                _with_spread(details["bias"], details["bias_standard_error"]),
            ]
        )
    return [
        Table(["output", "truth", "promised", "coverage", "not converged"], coverages, "Coverage"),
        Table(
            ["output", "mean n (sd)", "mean half-width (sd)", "bias (se)"], efforts, "Cost and bias"
        ),
    ]


def _with_spread(value: float, spread: float) -> str:
    """Both to the decimal place of the spread's second digit."""
    if not spread > 0:
        return f"{number(value)} ({number(spread)})"
    low, high = value - spread, value + spread
    shown = rounded(Estimate(value=value, low=low, high=high, confidence=0, method="", n=0))
    return f"{shown.value} ({shown.half_width})"


def _on_trials(trials: Sequence[Trial]) -> list[str]:
    warnings = []
    unfinished = sum(not each.converged for each in trials)
    if unfinished:
        warnings.append(
            f"{unfinished:,} of {len(trials):,} trials did not converge, and count as misses."
        )
    varies = any(each.half_width > 0 for trial in trials[:1] for each in trial.estimates.values())
    if varies and len(trials) > 1 and all(each.estimates == trials[0].estimates for each in trials):
        warnings.append(
            "Every trial gave the same answer, so the study seems to ignore its seed and the "
            "coverage means nothing. Pass the seed on to it."
        )
    return warnings
