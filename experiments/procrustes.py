"""Lee, Park and Moon, "Application of Procrustes analysis method for efficient analysis of
simulation outputs".

Tables 4.1 to 4.10, Figures 4.1 to 4.4, and the coverage that the paper never measured.
"""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import Experiment, agreement, markdown, published_rows, published_table
from matplotlib.figure import Figure
from scipy.special import stdtrit

import desim

CONFIDENCE = 0.9
LOADS = (0.2, 0.3, 0.4, 0.5, 0.67, 0.75, 0.9)
MEAN_GAP = 30.0
OUTPUTS = ("wait", "queue")
PAPER_TRIALS = 10
# A run of 15,000 customers is kept as its averages over 150 parts.
CUSTOMERS, PARTS = 15_000, 150
PAPER_WARMUP_PARTS, SHORT_WARMUP_PARTS = 100, 10

AS_PRINTED, RESTORED = "Procrustes as printed", "Procrustes, scale restored"
RUNNING = "Procrustes restored, on running means"
LATE_RUNNING = "Procrustes as printed, on running means after 10,000"
DELETION = "Deletion as in the paper, 10 × 15,000"
FEW_LONG, MANY_SHORT = "Deletion, 3 × 15,000", "Deletion, 10 × 4,500"
PAPER_NAMES = {"procrustes": AS_PRINTED, "replication-deletion": DELETION}


def main() -> None:
    with Experiment.from_command_line("procrustes", __doc__) as run:
        worked_example(run)
        what_the_tables_hold(run)
        work = [(load, index) for index in range(run.size(full=500, quick=10)) for load in LOADS]
        found = run.map(lambda each: trial(each[0], run.seed_for("trial", *each)), work)
        frame = pd.DataFrame(
            {"load": load, "trial": index, **row}
            for (load, index), rows in zip(work, found, strict=True)
            for row in rows
        )
        tables_7_to_10(run, frame)
        coverage(run, frame)
        run.figure("figures4_1_to_4_4", "Figures 4.1 to 4.4", errors_figure(frame))
        run.figure("coverage", "Coverage of the mean wait", coverage_figure(frame))


def true_mean(load: float, output: str) -> float:
    """Equations 4.1 and 4.2."""
    return load**2 / (1 - load) * (MEAN_GAP if output == "wait" else 1)


def simulate(load: float, seed: int, replication: int) -> np.ndarray:
    """One run from empty: a row for each part, with its average wait and queue length."""
    model = desim.models.mm1(
        arrival_rate=1 / MEAN_GAP, service_rate=1 / (load * MEAN_GAP), customers=CUSTOMERS
    )
    same_run = {"seed": seed, "replication": replication}
    waits = desim.observe(model, output="wait", observations=CUSTOMERS, **same_run).to_numpy()
    queue = desim.observe(model, output="queue", until=10 * MEAN_GAP * CUSTOMERS, **same_run)
    times = queue.index.to_numpy()
    areas = np.append(0, np.cumsum(queue.to_numpy()[:-1] * np.diff(times)))
    edges = np.linspace(0, times[-1], PARTS + 1)
    lengths = np.diff(np.interp(edges, times, areas)) / np.diff(edges)
    return np.column_stack((waits.reshape(PARTS, -1).mean(axis=1), lengths))


def running_means(parts: np.ndarray, start: int = 0) -> np.ndarray:
    """The average since the run began, at ten evenly spaced points after `start` parts."""
    ends = np.linspace(start, PARTS, 11, dtype=int)[1:]
    return np.array([parts[:end].mean(axis=0) for end in ends])


def procrustes(runs: Any, output: str, **options: Any) -> desim.Estimate:
    return _analyze(runs, method="procrustes", output=OUTPUTS.index(output), **options)


def deletion(runs: np.ndarray, output: str, warmup: int) -> desim.Estimate:
    return _analyze(runs[:, :, OUTPUTS.index(output)], method="replication-deletion", warmup=warmup)


def _analyze(data: Any, **options: Any) -> desim.Estimate:
    with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
        return desim.analyze(data, confidence=CONFIDENCE, **options)


def trial(load: float, seed: int) -> list[dict[str, Any]]:
    """Every method on the same ten runs. All but the paper's deletion use 45,000 customers."""
    runs = np.array([simulate(load, seed, replication) for replication in range(10)])
    late = [running_means(each, PAPER_WARMUP_PARTS) for each in runs[:3]]
    joint = {
        AS_PRINTED: procrustes(runs[:3], "wait", as_printed=True),
        LATE_RUNNING: procrustes(late, "wait", as_printed=True),
        RESTORED: procrustes(runs[:3], "wait"),
        RUNNING: procrustes([running_means(each) for each in runs[:3]], "wait"),
    }
    deletions = {
        FEW_LONG: (runs[:3], SHORT_WARMUP_PARTS),
        MANY_SHORT: (runs[:, : 3 * PARTS // 10], SHORT_WARMUP_PARTS),
        DELETION: (runs, PAPER_WARMUP_PARTS),
    }
    rows = []
    for column, output in enumerate(OUTPUTS):
        intervals = {method: each.details["outputs"][column] for method, each in joint.items()}
        for method, (used, warmup) in deletions.items():
            intervals[method] = vars(deletion(used, output, warmup))
        truth = true_mean(load, output)
        rows += [
            {
                "output": output,
                "method": method,
                "error": 100 * (each["value"] / truth - 1),
                "half_width": each["high"] - each["value"],
                "relative_half_width": (each["high"] - each["value"]) / truth,
                "covered": each["low"] <= truth <= each["high"],
            }
            for method, each in intervals.items()
        ]
    return rows


def printed(table: int) -> np.ndarray:
    rows = published_rows(f"lee-park-moon/table4_{table}")
    return np.array([[row[output] for output in OUTPUTS] for row in rows])


def worked_example(run: Experiment) -> None:
    """Tables 4.5 and 4.6, by arithmetic on the paper's own Tables 4.1 to 4.4."""
    runs = np.array([printed(table) for table in (2, 3, 4)])
    consensus = procrustes(runs, "wait", as_printed=True).details["consensus"]
    # The inputs have three decimals. Step 2 multiplies their rounding by about 2.5.
    comparisons = {
        (row["part"], output): agreement.exact(row[output], ours[column], tolerance=0.002)
        for row, ours in zip(published_rows("lee-park-moon/table4_5"), consensus, strict=True)
        for column, output in enumerate(OUTPUTS)
    }
    title = "Table 4.5: the consensus of Tables 4.2 to 4.4, by the steps as printed"
    run.compare("table4_5", title, ["part", "output"], comparisons, grid=True)

    comparisons = {}
    for (method, output), row in published_table(
        "lee-park-moon/table4_6", "method", "output"
    ).items():
        if method == "procrustes":
            estimate = procrustes(runs, output, as_printed=True)
        else:
            estimate = deletion(printed(1)[:, np.newaxis], output, warmup=0)
        ours = {
            "average": estimate.value,
            "variance": 10 * (estimate.half_width / stdtrit(9, (1 + CONFIDENCE) / 2)) ** 2,
            "low": estimate.low,
            "high": estimate.high,
        }
        for figure, value in ours.items():
            # Rounding moves a mean by at most 0.0005, and a variance S² by 2S times that.
            tolerance = 0.001 * math.sqrt(value) if figure == "variance" else 0.0005
            comparisons[method, output, figure] = agreement.exact(
                row[figure], value, tolerance=tolerance
            )
    title = "Table 4.6: the intervals from Tables 4.1 to 4.4"
    run.compare("table4_6", title, ["method", "output", "figure"], comparisons, grid=True)
    restored = procrustes(runs, "wait")
    run.say(
        f"With the scale restored, the wait is {restored.value:.4f} ± {restored.half_width:.4f}."
    )


def what_the_tables_hold(run: Experiment) -> None:
    """Tables 4.1 to 4.4 are single draws, so their means and spreads are set beside ours."""
    seed = run.seed_for("tables 4.1 to 4.4")
    runs = np.array(
        run.map(lambda each: simulate(0.5, seed, each), range(run.size(full=3000, quick=60)))
    )

    after_warmup = runs[:, PAPER_WARMUP_PARTS:].mean(axis=1)
    comparisons = {}
    for column, output in enumerate(OUTPUTS):
        theirs, ours = printed(1)[:, column], after_warmup[:, column]
        comparisons[output, "mean"] = agreement.mean(theirs.mean(), ours, paper_n=10)
        comparisons[output, "standard deviation"] = agreement.standard_deviation(
            theirs.std(ddof=1), ours, paper_n=10
        )
    title = "Table 4.1: ten runs' averages after the warm-up, at load 0.5"
    run.compare("table4_1", title, ["output", "figure"], comparisons)

    waits = runs[:, :, 0]
    readings = {
        "batch means, as the text says": waits.reshape(len(waits), 10, -1).mean(axis=2),
        "running means": running_means(waits.T).T,
        "running means after 10,000 customers": running_means(waits.T, PAPER_WARMUP_PARTS).T,
    }
    comparisons = {
        (reading, f"4.{table}"): agreement.one_draw(
            printed(table)[:, 0].std(ddof=1), ours.std(axis=1, ddof=1)
        )
        for reading, ours in readings.items()
        for table in (2, 3, 4)
    }
    title = "Tables 4.2 to 4.4: the standard deviation of a run's ten waits, under three readings"
    run.compare("tables4_2_to_4_4", title, ["reading", "Table"], comparisons, grid=True)


def tables_7_to_10(run: Experiment, frame: pd.DataFrame) -> None:
    cells = frame.set_index(["output", "method", "load"]).sort_index()
    tables = {
        7: ("wait", "error", "mean absolute error of the wait, in percent"),
        8: ("queue", "error", "mean absolute error of the queue length, in percent"),
        9: ("wait", "half_width", "mean half-width for the wait"),
        10: ("queue", "half_width", "mean half-width for the queue length"),
    }
    readings = {
        "Procrustes": ("procrustes", AS_PRINTED),
        "Procrustes on running means after 10,000": ("procrustes", LATE_RUNNING),
        "deletion": ("replication-deletion", DELETION),
    }
    for number, (output, measure, title) in tables.items():
        comparisons = {
            (load, reading): agreement.mean(
                row[name], cells.loc[(output, method, load), measure].abs(), paper_n=PAPER_TRIALS
            )
            for load, row in published_table(f"lee-park-moon/table4_{number}").items()
            for reading, (name, method) in readings.items()
        }
        title = f"Table 4.{number}: {title}"
        run.compare(f"table4_{number}", title, ["load", "by"], comparisons, grid=True)


def coverage(run: Experiment, frame: pd.DataFrame) -> None:
    groups = frame.groupby(["output", "method", "load"], sort=False)
    found = groups.agg(
        coverage=("covered", "mean"),
        coverage_error=("covered", "sem"),
        half_width=("relative_half_width", "mean"),
        half_width_error=("relative_half_width", "sem"),
    )
    listed = found.reset_index()
    run.write_csv("coverage", list(listed.columns), listed.to_numpy())
    titles = {
        "coverage": "Coverage of 90% intervals for the {}, in percent",
        "half_width": "Mean half-width, in percent of the true {}",
    }
    for output, part in found.groupby("output", sort=False):
        for measure, title in titles.items():
            percents = 100 * part[[measure, f"{measure}_error"]]
            rows = [
                [method, *(f"{mean:.1f} ± {error:.1f}" for mean, error in cells.to_numpy())]
                for method, cells in percents.groupby("method", sort=False)
            ]
            shown = markdown.table(["method", *(f"load {load}" for load in LOADS)], rows)
            run.say(f"### {title.format(output)}\n\n{shown}")


def errors_figure(frame: pd.DataFrame) -> Figure:
    shown = frame[(frame["output"] == "wait") & (frame["trial"] < PAPER_TRIALS)]
    figure = Figure(figsize=(10, 7), layout="constrained")
    for load, axes in zip((0.2, 0.5, 0.75, 0.9), figure.subplots(2, 2).flat, strict=True):
        axes.axhline(0, color="0.7", linewidth=1)
        for name, method in PAPER_NAMES.items():
            rows = shown[(shown["load"] == load) & (shown["method"] == method)]
            axes.plot(rows["trial"] + 1, rows["error"], "o-", label=name)
        axes.set(title=f"Load {load}", xlabel="Trial", ylabel="Error of the mean wait, %")
    axes.legend()
    return figure


def coverage_figure(frame: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.axhline(100 * CONFIDENCE, color="0.7", linewidth=1)
    for method, rows in frame[frame["output"] == "wait"].groupby("method", sort=False):
        axes.plot(100 * rows.groupby("load")["covered"].mean(), "o-", label=method)
    axes.set(xlabel="Load", ylabel="Coverage of 90% intervals, %")
    figure.legend(loc="outside right center", frameon=False)
    return figure


if __name__ == "__main__":
    main()
