"""Sections 3 and 6: how slowly the queue reaches its steady state, and what that costs."""

import functools

import numpy as np
from common import Experiment, agreement, published_table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import desim

from .setting import CONFIDENCE, STEADY_WAIT, exact_average_waits, holds, queue, repeat, share

FIGURE_1_CUSTOMERS, FIGURE_2_CUSTOMERS = 500, 5000
SHORT_RUN = 320
COUNTS = (5, 10, 20, 40, 80, 160)
LONG_RUNS = 5

SHORT, OWN_MEAN = "short replications", "the same, for d(320)"
DELETION = f"{LONG_RUNS} replications with deletion"
ONE_RUN = {
    "batch means": {"method": "batch-means", "batches": 10},
    "regenerative": {"method": "regenerative"},
    "jackknife": {"method": "regenerative", "jackknife": True},
    "auto": {},
}


def waits(seed: int, customers: int, replication: int = 0) -> np.ndarray:
    return desim.observe(
        queue(), output="wait", observations=customers, seed=seed, replication=replication
    ).to_numpy()


def running_mean(seed: int) -> np.ndarray:
    return waits(seed, FIGURE_2_CUSTOMERS).cumsum() / np.arange(1, FIGURE_2_CUSTOMERS + 1)


def figures_1_and_2(run: Experiment) -> None:
    exact = exact_average_waits(FIGURE_2_CUSTOMERS)
    runs = range(run.size(full=4000, quick=200))
    paths = np.array([running_mean(run.seed_for("paths", index)) for index in runs])
    paper = {name: row["value"] for name, row in published_table("lee/means").items()}
    lifetime = desim.replicate(
        desim.models.reliability(),
        replications=len(paths),
        seed=run.seed_for("lifetime"),
        progress=False,
    )["lifetime"]
    comparisons = {("d", "exact"): agreement.exact(paper["d"], STEADY_WAIT)}
    for m in (25, SHORT_RUN):
        name = f"d({m})"
        comparisons[name, "exact"] = agreement.exact(paper[name], exact[m - 1])
        comparisons[name, "simulated"] = agreement.mean(
            paper[name], paths[:, m - 1], paper_n=np.inf
        )
    comparisons["E(G)", "exact"] = agreement.exact(paper["E(G)"], lifetime.truth)
    error = lifetime.details["std"] / lifetime.n**0.5
    comparisons["E(G)", "simulated"] = agreement.normal(
        paper["E(G)"], lifetime.value, error=error, paper_error=0
    )
    run.compare(
        "true_values", "The true values that the paper quotes", ["figure", "ours is"], comparisons
    )

    customers = np.arange(1, FIGURE_2_CUSTOMERS + 1)
    low, high = np.percentile(paths, [5, 95], axis=0)
    curves = [customers, exact, paths.mean(axis=0), paths[0], low, high]
    columns = ["m", "exact", "simulated", "one run", "5% of runs", "95% of runs"]
    run.write_csv("figures9_1_and_9_2", columns, zip(*curves, strict=True))

    figure, axes = waits_figure("expected average wait of the first m")
    axes.plot(customers[:FIGURE_1_CUSTOMERS], exact[:FIGURE_1_CUSTOMERS], label="exact")
    dots = np.arange(19, FIGURE_1_CUSTOMERS, 20)
    errors = 1.645 * paths[:, dots].std(axis=0, ddof=1) / len(paths) ** 0.5
    label = f"mean of {len(paths):,} runs, with its 90% interval"
    axes.errorbar(dots + 1, paths[:, dots].mean(axis=0), errors, fmt=".", label=label)
    axes.legend(loc="lower right")
    run.figure("figure9_1", "Figure 9.1", figure)

    figure, axes = waits_figure("average wait of the first m")
    axes.fill_between(customers, low, high, alpha=0.2, label="nine in ten runs")
    axes.plot(customers, paths[0], label="one run")
    axes.legend(loc="lower right")
    run.figure("figure9_2", "Figure 9.2", figure)
    run.say(
        f"After {FIGURE_2_CUSTOMERS:,} customers, nine in ten runs have an average wait between "
        f"{low[-1]:.1f} and {high[-1]:.1f}, and its expected value is {exact[-1]:.2f}."
    )


def waits_figure(label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.4, 3.6))
    axes = figure.subplots()
    axes.axhline(STEADY_WAIT, color="grey", linestyle="--", label="steady state")
    axes.set(xlabel="customers, m", ylabel=label)
    return figure, axes


def collapse_trial(short_mean: float, count: int, seed: int) -> dict[str, tuple[bool, float]]:
    """Spend `count` short runs' worth of customers in each way: is it a hit, and how wide?"""
    budget = count * SHORT_RUN
    options = {"outputs": "wait", "confidence": CONFIDENCE, "seed": seed, "progress": False}
    short = desim.replicate(queue(SHORT_RUN), replications=count, **options)["wait"]
    runs = [waits(seed, budget // LONG_RUNS, index) for index in range(LONG_RUNS)]
    found = {DELETION: desim.analyze(runs, method="replication-deletion", confidence=CONFIDENCE)}
    one_run = waits(seed, budget)
    has_two_cycles = np.count_nonzero(one_run == 0) > 2
    for name, method in ONE_RUN.items():
        if has_two_cycles or method.get("method") != "regenerative":
            found[name] = desim.analyze(one_run, confidence=CONFIDENCE, **method)
    return {
        SHORT: (holds(short, STEADY_WAIT), short.half_width),
        OWN_MEAN: (holds(short, short_mean), short.half_width),
        # A method that gives no interval has missed.
        **dict.fromkeys((DELETION, *ONE_RUN), (False, np.inf)),
        **{name: (holds(each, STEADY_WAIT), each.half_width) for name, each in found.items()},
    }


def collapse(run: Experiment) -> None:
    trials, short_mean = run.size(full=1000, quick=20), exact_average_waits(SHORT_RUN)[-1]
    details, coverage = [], {}
    trial = functools.partial(collapse_trial, short_mean)
    results = repeat(run, trials, trial, {count: f"collapse {count}" for count in COUNTS})
    for count, found in results.items():
        for name in found[0]:
            hits, widths = zip(*(each[name] for each in found), strict=True)
            details.append([name, count, *share(hits), np.median(widths)])
            coverage.setdefault(name, []).append(share(hits)[0])
    columns = ["method", "n", "coverage", "standard_error", "median_half_width"]
    run.write_csv("collapse_details", columns, details)
    run.table(
        "collapse",
        f"Coverage of the steady-state wait with n × {SHORT_RUN} customers in all, nominal 90%",
        ["method", *(f"n = {count}" for count in COUNTS)],
        [[name, *(f"{each:.3f}" for each in shares)] for name, shares in coverage.items()],
    )
    run.say(
        f"Each share has {trials:,} trials, and a standard error up to {0.5 / trials**0.5:.3f}. "
        f"The last {len(ONE_RUN)} methods use one long run."
    )
    figure = Figure(figsize=(6.4, 4))
    axes = figure.subplots()
    axes.axhline(CONFIDENCE, color="grey", linestyle="--")
    for name, shares in coverage.items():
        axes.semilogx(COUNTS, shares, marker="o", label=name)
    axes.set_xticks(COUNTS, map(str, COUNTS))
    axes.minorticks_off()
    axes.set(xlabel=f"n, for n × {SHORT_RUN} customers", ylabel="coverage", ylim=(-0.02, 1))
    axes.legend(fontsize="small")
    run.figure("collapse", "Coverage of the steady-state wait", figure)
