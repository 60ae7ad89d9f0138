"""Section 3.3: two policies at a bank, with the same mean wait and different waits."""

import tempfile
import warnings
from pathlib import Path

import pandas as pd
from common import Experiment, agreement, published_rows, published_table

import desim

from .setting import CONFIDENCE

ONE, FIVE, STAYING = "one line", "five lines", "five lines, no jockeying"
POLICIES = {
    ONE: {},
    FIVE: {"separate_lines": True},
    STAYING: {"separate_lines": True, "jockeying": False},
}
TABLE_1_OUTPUTS = {"hours open": "hours", "mean wait": "wait", "mean queue": "queue"}
# Days count as like the paper's if their mean wait is within this many minutes of its.
ALIKE = 1.0


def simulate(run: Experiment, policy: str, days: int) -> pd.DataFrame:
    """A row for each day. Every policy meets the same days."""
    model = desim.models.bank(shares=True, **POLICIES[policy])
    # Only the days are wanted, so warnings about the intervals do not matter.
    quiet = warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning)
    with tempfile.TemporaryDirectory() as folder, quiet:
        store = Path(folder) / "days.db"
        seed = run.seed_for("bank")
        desim.replicate(
            model, replications=days, seed=seed, workers=run.workers, store=store, progress=False
        )
        frame = desim.Store(store).replications().reset_index(drop=True)
    return frame.assign(hours=frame["day_length"] / 60)


def tables_1_and_2(run: Experiment) -> None:
    count = run.size(full=5000, quick=200)
    days = {policy: simulate(run, policy, count) for policy in POLICIES}
    table_1 = published_table("lee/table9_1")
    comparisons = {
        (figure, policy): agreement.one_draw(row[policy], days[policy][TABLE_1_OUTPUTS[figure]])
        for figure, row in table_1.items()
        for policy in (FIVE, ONE)
    }
    title = f"Table 9.1: the paper's one day, beside the mean of {count:,}"
    run.compare("table9_1", title, ["figure", ""], comparisons, grid=True)
    papers_wait = table_1["mean wait"][ONE]
    busier = (days[ONE]["wait"] >= papers_wait).mean()
    run.say(f"The paper's day is a busy one: {busier:.1%} of ours have as long a mean wait.")

    table_2(run, days, "table9_2", f"beside the mean of {count:,}")
    alike = (days[ONE]["wait"] - papers_wait).abs() <= ALIKE
    if alike.sum() >= 2:
        like_days = {policy: frame[alike] for policy, frame in days.items()}
        subject = f"beside the {alike.sum()} days whose mean wait is within {ALIKE:g} minute of it"
        table_2(run, like_days, "table9_2_busy_days", subject)
    differences(run, days)


def table_2(run: Experiment, days: dict[str, pd.DataFrame], name: str, subject: str) -> None:
    comparisons = {
        (f"{row['from']} to {row['to']}", policy): agreement.one_draw(
            row[policy], days[policy][f"wait.{row['from']}_to_{row['to']}"]
        )
        for row in published_rows("lee/table9_2")
        for policy in (FIVE, ONE)
    }
    title = f"Table 9.2: shares of waits on the paper's day, {subject}"
    run.compare(name, title, ["minutes", ""], comparisons, grid=True)


def differences(run: Experiment, days: dict[str, pd.DataFrame]) -> None:
    """The paper's two claims, as paired differences over all days."""
    figures = {
        policy: {
            "mean wait": frame["wait"],
            "share under 5 minutes": frame["wait.0_to_5"],
            "share of 20 minutes or more": 1
            - sum(frame[f"wait.{low}_to_{low + 5}"] for low in range(0, 20, 5)),
        }
        for policy, frame in days.items()
    }
    rows = []
    for policy in (FIVE, STAYING):
        for figure, reference in figures[ONE].items():
            # Equal means are summed in different orders, and differ in their last digits.
            gaps = (figures[policy][figure] - reference).round(9)
            half_width = 0.0
            if gaps.any():
                half_width = desim.analyze(gaps, method="iid", confidence=CONFIDENCE).half_width
            rows.append([policy, figure, reference.mean(), gaps.mean() + 0.0, half_width])
    columns = ["policy", "figure", ONE, "difference", "90% half-width"]
    run.table("policies", "Five lines against one, on the same days", columns, rows)
