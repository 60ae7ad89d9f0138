"""Section 5: intervals from replications of a run that ends."""

import functools
import itertools
import math
import warnings
from typing import Any

import numpy as np
from common import Experiment, Printed, agreement, published_rows, published_table
from scipy.special import stdtrit

import desim

from .setting import CONFIDENCE, holds, queue, repeat, share

PAPER_TRIALS = 500
OUTPUTS = {"queue": "wait", "reliability": "lifetime"}
RULES = ("two-stage", "sequential", "auto")
PRECISIONS = (0.3, 0.15)


def study(model: str, seed: int, **options: Any) -> desim.Estimate:
    source, output = queue(25) if model == "queue" else desim.models.reliability(), OUTPUTS[model]
    result = desim.replicate(
        source, outputs=output, confidence=CONFIDENCE, seed=seed, progress=False, **options
    )
    return result[output]


def printed(example: float) -> dict[str, Printed]:
    rows = published_rows("lee/examples")
    return {row["figure"]: row["value"] for row in rows if row["example"] == example}


def examples_6_and_7(run: Experiment) -> None:
    waits = [row["wait"] for row in published_rows("lee/section4")]
    analyze = functools.partial(desim.analyze, waits, method="iid", confidence=CONFIDENCE)
    with warnings.catch_warnings(action="ignore", category=desim.ConvergenceWarning):
        found, absolute, relative = analyze(), analyze(absolute=0.5), analyze(relative=0.15)
    ours = {
        "mean": found.value,
        "variance": found.details["std"] ** 2,
        "half-width": found.half_width,
        "low": found.low,
        "high": found.high,
        "relative half-width": found.half_width / found.value,
        "replications for ±0.5": absolute.details["needed"],
        "replications for ±15%": relative.details["needed"],
    }
    paper = {**printed(9.6), **printed(9.7)}
    # The paper adds its rounded half-width to its rounded mean.
    slack = dict.fromkeys(("low", "high"), paper["mean"].rounding)
    comparisons = {
        name: agreement.exact(paper[name], value, tolerance=slack.get(name, 0))
        for name, value in ours.items()
    }
    run.compare("examples9_6_and_9_7", "Examples 9.6 and 9.7", ["figure"], comparisons)


def tables_3_and_4(run: Experiment) -> None:
    trials = run.size(full=10_000, quick=100)
    numbers = {"queue": 3, "reliability": 4}
    paper = {model: published_table(f"lee/table9_{number}") for model, number in numbers.items()}
    cells = {(model, int(n)): f"{model} {n}" for model in paper for n in paper[model]}
    results = repeat(
        run, trials, lambda cell, seed: study(cell[0], seed, replications=cell[1]), cells
    )
    for model, number in numbers.items():
        comparisons = {}
        for n, row in paper[model].items():
            found = results[model, int(n)]
            hits = sum(holds(each, each.truth) for each in found)
            widths = [each.half_width / each.value for each in found]
            comparisons[int(n), "coverage"] = agreement.proportion(
                row["coverage"], hits, trials, paper_trials=PAPER_TRIALS
            )
            comparisons[int(n), "relative half-width"] = agreement.mean(
                row["relative half-width"], widths, paper_n=PAPER_TRIALS
            )
        title = f"Table 9.{number}: 90% intervals for the {model} model, {trials:,} trials"
        run.compare(f"table9_{number}", title, ["n", ""], comparisons, grid=True)


def rule_trial(cell: tuple[str, float, str], seed: int) -> desim.Estimate:
    model, relative, rule = cell
    return study(model, seed, relative=relative, rule=rule, initial=None if rule == "auto" else 10)


def example_8_and_the_rules(run: Experiment) -> None:
    trials = run.size(full=1000, quick=10)
    cells = itertools.product(OUTPUTS, PRECISIONS, RULES)
    found = repeat(run, trials, rule_trial, {cell: f"{cell[0]} {cell[1]}" for cell in cells})
    example_8(run, found["queue", 0.15, "sequential"])
    rows = [
        [
            *(model, f"±{relative:.0%}", rule),
            *share([holds(each, each.truth) for each in estimates]),
            round(np.mean([each.n for each in estimates])),
            share([each.half_width <= relative * each.value for each in estimates])[0],
        ]
        for (model, relative, rule), estimates in found.items()
    ]
    columns = [
        "model",
        "precision",
        "rule",
        "coverage",
        "standard error",
        "mean n",
        "precision met",
    ]
    run.table("rules", f"Stopping rules at nominal 90%, {trials:,} trials", columns, rows)


def example_8(run: Experiment, estimates: list[desim.Estimate]) -> None:
    paper = printed(9.8)
    ours = {
        "replications": [each.n for each in estimates],
        "mean": [each.value for each in estimates],
        "variance": [each.details["std"] ** 2 for each in estimates],
    }
    comparisons = {name: agreement.one_draw(paper[name], values) for name, values in ours.items()}
    n, mean = paper["replications"], paper["mean"]
    half_width = stdtrit(n - 1, (1 + CONFIDENCE) / 2) * math.sqrt(paper["variance"] / n)
    for name, limit in (("low", mean - half_width), ("high", mean + half_width)):
        comparisons[f"{name}, from the printed n, mean and variance"] = agreement.exact(
            paper[name], limit, tolerance=mean.rounding
        )
    title = "Example 9.8: one run of the sequential rule, beside the mean of ours"
    run.compare("example9_8", title, ["figure"], comparisons)
    low, high = np.percentile(ours["replications"], [5, 95])
    run.say(f"Nine in ten of our runs stop between {low:.0f} and {high:.0f} replications.")
