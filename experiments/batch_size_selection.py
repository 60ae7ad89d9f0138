"""Chun, "A study on the improvement of the batch-means method in simulation analysis".

Tables 1 to 6, and the three questions that the paper leaves open.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from chun import dominance, sensitivity
from chun.processes import PROCESSES
from chun.trials import (
    CONFIDENCE,
    SEQUENTIAL_BATCHES,
    SIZES,
    Interval,
    fixed_size_trial,
    sequential_trial,
)
from common import Experiment, agreement, published_table
from matplotlib.figure import Figure
from scipy.special import fdtrc

PAPER_TRIALS = 200
COMPARED = ("bss", "batch-means")
SEARCHES = ("bss", "every size", "largest first")
QUEUES = (3, 4, 5, 6, 8, 9, 10)


def main() -> None:
    with Experiment.from_command_line("batch_size_selection", __doc__) as run:
        table_1(run)
        fixed = run_trials(run, fixed_size_trial)
        tables_2_and_3(run, fixed)
        tables_4_to_6(run, fixed)
        other_searches(run, fixed)
        sequential_rules(run, run_trials(run, sequential_trial))
        run.figure("coverage", "Coverage by sample size", coverage_figure(fixed))


def run_trials(run: Experiment, trial: Callable[[int, int], list[Interval]]) -> pd.DataFrame:
    """A row for each interval. `covered` is NaN where there was none, as in the paper's shares."""
    count = run.size(full=PAPER_TRIALS, quick=3)
    work = [(process, index) for index in range(count) for process in PROCESSES]
    found = run.map(lambda each: trial(each[0], run.seed_for(trial.__name__, *each)), work)
    frame = pd.DataFrame(
        [(*key, *each) for key, intervals in zip(work, found, strict=True) for each in intervals],
        columns=["process", "trial", *Interval._fields],
    )
    truths = {number: process.mean for number, process in PROCESSES.items()}
    error = (frame["value"] - frame["process"].map(truths)).abs()
    frame["covered"] = (error <= frame["half_width"]).astype(float).mask(frame["half_width"].isna())
    return frame


def table_1(run: Experiment) -> None:
    published = published_table("chun/table1", "ratio", "factor", "batch_size")
    rng = np.random.default_rng(run.seed_for("table 1"))
    drawn = [dominance.random_stable_ar3(rng) for _ in range(run.size(full=2000, quick=100))]
    batched = {
        size: [dominance.batched_parameters(ar, int(size)) for ar in drawn]
        for size in {size for _, _, size in published}
    }
    comparisons = {
        (f"{ratio} > {factor}", size): agreement.proportion(
            row["percent"],
            sum(dominance.dominates(each, ratio, factor) for each in batched[size]),
            len(drawn),
            paper_trials=PAPER_TRIALS,
            scale=100,
        )
        for (ratio, factor, size), row in published.items()
    }
    title = "Table 1: percentage of random AR(3) processes in which the first parameter dominates"
    run.compare("table1", title, ["ratio", "m"], comparisons, grid=True)


def tables_2_and_3(run: Experiment, fixed: pd.DataFrame) -> None:
    treated = fixed[fixed["method"].str.contains("α")].copy()
    treated[["model", "rule"]] = (
        treated.pop("method").str.split(" ", expand=True).astype("category")
    )
    seeds = [run.seed_for("bootstrap", each) for each in range(run.size(full=100, quick=3))]
    repeats = [sensitivity.analyses(sensitivity.resampled(treated, seed)) for seed in seeds]

    measures = ("coverage", "half-width ratio")
    for index, ours in enumerate(sensitivity.analyses(treated)):
        number, measure = index + 2, measures[index]
        published = published_table(f"chun/table{number}")
        errors = pd.concat([each[index]["F"] for each in repeats], axis=1).std(axis=1)
        sources = ours.index.drop("error")
        comparisons = {
            source: agreement.normal(
                published[source]["f"],
                ours["F"][source],
                error=errors[source],
                paper_error=errors[source],
            )
            for source in sources
        }
        title = f"Table {number}: F statistics for the {measure}, with bootstrap errors"
        run.compare(f"table{number}", title, ["source"], comparisons)
        rows = []
        for source, row in ours.iterrows():
            theirs = published[source]
            p_values = [None, None]
            if source != "error":
                their_p = fdtrc(theirs["df"], published["error"]["df"], theirs["f"])
                p_values = [float(their_p), row["PR(>F)"]]
            rows.append([source, theirs["df"], theirs["sum_of_squares"], row["sum_sq"], *p_values])
        columns = ["source", "df", "published SS", "our SS", "published p", "our p"]
        run.table(f"table{number}_anova", f"Table {number}: sums of squares", columns, rows)

    by_rule = treated.pivot_table("covered", "rule", "model", observed=True)
    rows = [[rule, *(100 * shares).round(1)] for rule, shares in by_rule.iterrows()]
    title = "Coverage in percent by rule and model, over processes 1 to 10 and all sizes"
    run.table("rules", title, ["rule", *by_rule.columns], rows)


def tables_4_to_6(run: Experiment, fixed: pd.DataFrame) -> None:
    published = {
        number: published_table(f"chun/table{number}", "process", "n") for number in (4, 5, 6)
    }
    tables: dict[int, dict] = {number: {} for number in published}
    bounded = fixed[fixed["method"].isin(COMPARED)].dropna()
    for (process, method, n), rows in bounded.groupby(["process", "method", "n"]):
        coverage, mean, std = (each[process, n][method] for each in published.values())
        key, widths = (process, method, n), rows["half_width"]
        tables[4][key] = agreement.proportion(
            coverage, int(rows["covered"].sum()), len(rows), paper_trials=PAPER_TRIALS, scale=100
        )
        if len(rows) > 1:
            tables[5][key] = agreement.mean(
                mean, widths, paper_n=PAPER_TRIALS, paper_std=std or None
            )
            tables[6][key] = agreement.standard_deviation(std, widths, paper_n=PAPER_TRIALS)
    titles = ("coverage in percent", "mean half-width", "standard deviation of the half-width")
    for (number, comparisons), title in zip(tables.items(), titles, strict=True):
        labels = ["process", "method", "n"]
        run.compare(f"table{number}", f"Table {number}: {title}", labels, comparisons, grid=True)


def other_searches(run: Experiment, fixed: pd.DataFrame) -> None:
    """The first two open questions: a larger candidate set, and searching from the top down."""
    typical = fixed[fixed["method"] == "batch-means"].groupby(["process", "n"])["half_width"].mean()
    found = fixed.join(typical.rename("typical"), on=["process", "n"])
    found["kind"] = np.where(found["process"].isin(QUEUES), "queues", "ARMA")
    rows = []
    for (kind, n), part in found.groupby(["kind", "n"]):
        for method in (*SEARCHES, "batch-means"):
            each = part[part["method"] == method]
            width = (each["half_width"] / each["typical"]).mean()
            rows.append([kind, n, method, *_coverage(each), width, each["fits"].mean()])
    columns = ["processes", "n", "method", *_COVERAGE_COLUMNS, "relative half-width", "fits"]
    title = "Other candidate sets and directions, with half-widths relative to four batch means"
    run.table("searches", title, columns, rows)


def sequential_rules(run: Experiment, found: pd.DataFrame) -> None:
    rows = [
        [process, rule, *_coverage(each), round(each["n"].mean()), each["half_width"].mean()]
        for (process, rule), each in found.groupby(["process", "method"])
    ]
    columns = ["process", "stop when", *_COVERAGE_COLUMNS, "mean n", "mean half-width"]
    title = f"Sequential BSS: {SEQUENTIAL_BATCHES} batches, doubling the run from {min(SIZES)}"
    run.table("sequential", title, columns, rows)


_COVERAGE_COLUMNS = ("coverage %", "standard error", "no interval %")


def _coverage(rows: pd.DataFrame) -> list[float]:
    covered = rows["covered"]
    return [round(100 * each, 1) for each in (covered.mean(), covered.sem(), covered.isna().mean())]


def coverage_figure(fixed: pd.DataFrame) -> Figure:
    published = published_table("chun/table4", "process", "n")
    ours = 100 * fixed.groupby(["process", "method", "n"])["covered"].mean()
    figure = Figure(figsize=(12, 7))
    panels = figure.subplots(3, 5, sharex=True, sharey=True).flat
    places = range(len(SIZES))
    for process, axes in zip(PROCESSES, panels, strict=True):
        axes.axhline(100 * CONFIDENCE, color="0.7", linewidth=1)
        for method, colour in zip(COMPARED, ("C0", "C1"), strict=True):
            axes.plot(places, ours[process, method], "o-", color=colour, label=f"{method}, ours")
            printed = [published[process, n][method] for n in SIZES]
            axes.plot(places, printed, "x:", color=colour, label=f"{method}, published")
        axes.set_title(f"Process {process}")
        axes.set_xticks(places, map(str, SIZES))
    figure.supxlabel("Observations")
    figure.supylabel("Coverage of 90% intervals, %", x=0.07)
    figure.legend(*axes.get_legend_handles_labels(), loc="upper center", ncols=4, frameon=False)
    return figure


if __name__ == "__main__":
    main()
