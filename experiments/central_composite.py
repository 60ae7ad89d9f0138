"""Kwon, "Application of common random numbers in simulation experiments using central composite
design": Tables 1 and 3 to 5, and equations (13) to (19).

The paper runs its 15 points once under each kind of stream. Here the design is repeated, so that
the variances are measured and the paper's one run can be placed among ours.
"""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from common import Comparison, Experiment, agreement, published_rows, published_table
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import stats

import desim

Floats = NDArray[np.float64]

FACTORS = {"order_up_to": (60, 80), "reorder_point": (20, 40), "review_period": (1, 2)}
PAPERS_ALPHA = 1.216
TERMS = ("β0", "β1", "β2", "β3", "β11", "β22", "β33", "β12", "β13", "β23")
STREAMS = ("independent", "common")
RESIDUAL_DF = 15 - len(TERMS)


@dataclass(frozen=True)
class Repeats:
    """A study's runs, with a row for each repeat, and the matrix X of equation (7)."""

    study: Any
    responses: Floats
    matrix: Floats

    @property
    def coefficients(self) -> Floats:
        return self.responses @ np.linalg.pinv(self.matrix).T

    @property
    def factors(self) -> Floats:
        """The diagonal of (X'X)⁻¹."""
        return np.diag(np.linalg.inv(self.matrix.T @ self.matrix))

    @property
    def squares(self) -> Floats:
        """Squared deviations of each repeat's coefficients, whose means are their variances."""
        return centred(self.coefficients) ** 2

    @property
    def residual_errors(self) -> Floats:
        """The standard errors that a regression program prints for each single repeat."""
        residuals = self.responses - self.coefficients @ self.matrix.T
        return np.sqrt(np.outer((residuals**2).sum(axis=1) / RESIDUAL_DF, self.factors))


def centred(rows: Floats) -> Floats:
    """Deviations from the columns' means, scaled so that their mean square is unbiased."""
    return (rows - rows.mean(axis=0)) * np.sqrt(len(rows) / (len(rows) - 1))


def repeat_design(run: Experiment, streams: str, review: str, count: int) -> Repeats:
    model = desim.models.inventory(
        initial_level=None,
        months=1200,
        unit_cost=0,
        demand_size={1: 0.2, 2: 0.3, 3: 0.3, 4: 0.2},
        review=review,
    )
    # The report gives the lack of fit itself.
    with warnings.catch_warnings(action="ignore", category=desim.StatisticalWarning):
        study = desim.response_surface(
            model,
            FACTORS,
            output="total",
            streams=streams,
            alpha=PAPERS_ALPHA,
            replications=count,
            seed=run.seed_for(streams, review),
            workers=run.workers,
        )
    if not study.converged:
        raise SystemExit(study.reason)
    low, high = np.transpose(list(FACTORS.values()))
    coded = (2 * study.design.to_numpy() - low - high) / (high - low)
    products = [first * second for first, second in itertools.combinations(coded.T, 2)]
    squares = coded**2 - np.mean(coded**2, axis=0)
    matrix = np.column_stack([np.ones(len(coded)), coded, squares, *products])
    return Repeats(study, study.responses.to_numpy(), matrix)


def table_1(run: Experiment) -> None:
    comparisons = {}
    for count, row in published_table("kwon/table1").items():
        factors = {f"x{index}": (-1, 1) for index in range(int(count))}
        study = desim.response_surface(lambda seed, **x: 0, factors, replications=2, seed=0)
        comparisons[int(count)] = agreement.exact(row["alpha"], study.alpha)
    run.compare("table1", "Table 1: α of the orthogonal design", ["factors"], comparisons)


def table_3(run: Experiment, repeats: Repeats) -> None:
    ours = repeats.study.design.to_dict("records")
    comparisons = {
        (int(row["point"]), name): agreement.exact(row[name], point[name])
        for row, point in zip(published_rows("kwon/table3"), ours, strict=True)
        for name in FACTORS
    }
    title = f"Table 3: the design, with the paper's α = {PAPERS_ALPHA}"
    run.compare("table3", title, ["point", ""], comparisons, grid=True)


def table_4(run: Experiment, name: str, title: str, runs: dict[str, Repeats]) -> None:
    printed = published_table("kwon/table4")
    comparisons = {
        (term, streams): agreement.one_draw(printed[term][streams], values)
        for streams, repeats in runs.items()
        for term, values in zip(TERMS, repeats.coefficients.T, strict=True)
    }
    run.compare(name, title, ["coefficient", "streams"], comparisons, grid=True)


def by_f_test(published: float, ours: float, error: float, ratio: float, df: float) -> Comparison:
    """For a figure made of the paper's residual variances, each with five degrees of freedom."""
    p_value = 2 * min(stats.f.cdf(ratio, RESIDUAL_DF, df), stats.f.sf(ratio, RESIDUAL_DF, df))
    test = f"F test, with {RESIDUAL_DF} degrees of freedom for each of the paper's variances"
    return Comparison(published, ours, error, p_value, p_value >= agreement.LEVEL, test)


def table_5(run: Experiment, runs: dict[str, Repeats]) -> None:
    printed, comparisons = published_table("kwon/table5"), {}
    for index, term in enumerate(TERMS):
        row, measured = printed[term], []
        for streams in STREAMS:
            squares = runs[streams].squares[:, index]
            ours, error = squares.mean(), stats.sem(squares)
            ratio, df = row[streams] / ours, len(squares) - 1
            comparisons[term, streams] = by_f_test(row[streams], ours, error, ratio, df)
            measured.append((ours, error / ours))
        (independent, first_error), (common, second_error) = measured
        left = common / independent
        comparisons[term, "reduction, %"] = by_f_test(
            row["reduction"],
            100 * (1 - left),
            100 * left * np.hypot(first_error, second_error),
            (1 - row["reduction"] / 100) / left,
            RESIDUAL_DF,
        )
    title = "Table 5: the variance of each coefficient in one run of the design"
    run.compare("table5", title, ["coefficient", ""], comparisons, grid=True)
    run.say(
        "Two variances with five degrees of freedom each say little about their ratio: the "
        "paper's reductions would agree with almost any of ours."
    )


def table_5_summary(run: Experiment, runs: dict[str, Repeats]) -> None:
    """The trace, and the determinant's tenth root, are each a multiple of one variance."""
    printed, comparisons, size = published_table("kwon/table5"), {}, len(TERMS)
    for streams, repeats in runs.items():
        count, deviations = len(repeats.responses), centred(repeats.coefficients)
        # The study's covariance is that of the mean over its repeats.
        trace, determinant = repeats.study.trace * count, repeats.study.determinant * count**size
        inverse = np.linalg.inv(repeats.study.covariance * count)
        distances = np.sum(deviations @ inverse * deviations, axis=1)
        for name, ours, error, power in (
            ("determinant", determinant, determinant * stats.sem(distances), 1 / size),
            ("trace", trace, stats.sem(repeats.squares.sum(axis=1)), 1),
        ):
            theirs = printed[name][streams]
            ratio = (theirs / ours) ** power
            comparisons[name, streams] = by_f_test(theirs, ours, error, ratio, count - 1)
    title = "Table 5: determinant and trace of that covariance"
    run.compare("table5_summary", title, ["measure", ""], comparisons, grid=True)


def table_5_reread(run: Experiment, runs: dict[str, Repeats]) -> None:
    """Variances would stand in the ratios of (X'X)⁻¹. The figures follow their square roots."""
    printed, factors = published_table("kwon/table5"), runs["common"].factors
    kinds = [TERMS.index(term) for term in ("β0", "β1", "β11", "β12")]
    rows = []
    for streams in STREAMS:
        figures = [printed[TERMS[index]][streams] for index in kinds]
        for reading, power in (("variances", 1), ("standard errors", 2)):
            implied = np.sqrt(np.power(figures, power) / factors[kinds])
            rows.append([streams, reading, *implied.tolist()])
    title = "Table 5: the σ that each printed figure implies, which should be one for each row"
    run.table("table5_sigma", title, ["streams", "read as", *(TERMS[i] for i in kinds)], rows)

    comparisons = {
        (TERMS[index], streams): agreement.one_draw(
            printed[TERMS[index]][streams], runs[streams].residual_errors[:, index]
        )
        for streams in STREAMS
        for index in kinds
    }
    title = "Table 5, read as standard errors from one run's residuals"
    run.compare("table5_errors", title, ["coefficient", "streams"], comparisons, grid=True)


def moments(repeats: Repeats) -> tuple[Floats, Floats]:
    """Each repeat's estimates of σ² and of ρσ², pooled over the points and their pairs."""
    deviations = centred(repeats.responses)
    points = deviations.shape[1]
    squares = (deviations**2).sum(axis=1)
    return squares / points, (deviations.sum(axis=1) ** 2 - squares) / (points * (points - 1))


def predicted_variances(repeats: Repeats, streams: str) -> Floats:
    """Equation (14), or (13): σ²(1 − ρ)(X'X)⁻¹ + ρσ²G. A row for each repeat's moments."""
    variance, covariance = moments(repeats)
    if streams == "independent":
        return np.outer(variance, repeats.factors)
    predicted = np.outer(variance - covariance, repeats.factors)
    predicted[:, 0] += covariance
    return predicted


def equations(run: Experiment, runs: dict[str, Repeats]) -> None:
    comparisons = {}
    for streams, repeats in runs.items():
        pairs = zip(predicted_variances(repeats, streams).T, repeats.squares.T, strict=True)
        for term, (predicted, measured) in zip(TERMS, pairs, strict=True):
            if (term, streams) == ("β0", "common"):
                continue
            p_value = stats.ttest_rel(predicted, measured).pvalue
            comparisons[term, streams] = Comparison(
                predicted.mean(),
                measured.mean(),
                stats.sem(measured),
                p_value,
                p_value >= agreement.LEVEL,
                "paired t test over the repeats",
            )
    title = "Equations (13), (14) and (16) at our σ² and ρ, beside the measured variances"
    run.compare("equations", title, ["coefficient", "streams"], comparisons, grid=True)
    run.say("Equation (17) is not tested: with σ² and ρσ² pooled, it holds for any data.")

    independent, common = (runs[streams].squares for streams in STREAMS)
    changes = common.mean(axis=0) - independent.mean(axis=0)
    errors = np.hypot(stats.sem(common), stats.sem(independent))
    clear = np.abs(changes) > stats.norm.isf(agreement.LEVEL / 2) * errors
    rows = []
    for term, change, error, is_clear in zip(TERMS, changes, errors, clear, strict=True):
        claim, sign = ("(19): rises", 1) if term == "β0" else ("(15): falls", -1)
        verdict = "holds" if sign * change > 0 else "**fails**"
        rows.append([term, claim, change, error, verdict if is_clear else "cannot tell"])
    title = (
        f"Equations (15) and (19): variance added by common streams, z test at {agreement.LEVEL}"
    )
    columns = ["coefficient", "claim", "measured change", "standard error", "verdict"]
    run.table("inequalities", title, columns, rows)

    points = runs["common"].responses.shape[1]
    rise = (points - 1) / points * moments(runs["common"])[1]
    # Both sides of (18) come from the same common runs, so their errors largely cancel.
    gap_error = float(np.hypot(stats.sem(common[:, 0] - rise), stats.sem(independent[:, 0])))
    p_value = 2 * stats.norm.sf(abs(changes[0] - rise.mean()) / gap_error)
    agrees, test = p_value >= agreement.LEVEL, "z test, paired over the common repeats"
    comparison = Comparison(rise.mean(), changes[0], errors[0], p_value, agrees, test)
    title = "Equation (18): the rise in the intercept's variance, (m − 1)ρσ²/m"
    run.compare("equation18", title, ["coefficient"], {"β0": comparison})


def assumptions(run: Experiment, repeats: Repeats) -> None:
    variances = repeats.responses.var(axis=0, ddof=1)
    pairs = np.triu_indices(len(variances), 1)
    correlations = np.corrcoef(repeats.responses, rowvar=False)[pairs]
    rows = [
        [name, float(values.min()), float(values.mean()), float(values.max())]
        for name, values in (("1: variance σ²", variances), ("2: correlation ρ", correlations))
    ]
    title = "The paper's assumptions of equal variances and equal correlations, on common streams"
    run.table("assumptions", title, ["assumption", "least", "mean", "greatest"], rows)
    fit = repeats.study.lack_of_fit
    run.say(
        f"The quadratic explains {fit.r_squared:.1%} of the variation between the points' means, "
        f"and misses them by {fit.misfit:.2f} (lack of fit: F = {fit.statistic:,.0f}). One run's "
        f"standard deviation is {np.sqrt(variances.mean()):.2f}."
    )


def variance_figure(runs: dict[str, Repeats]) -> Figure:
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    for shift, (streams, repeats) in zip((-0.2, 0.2), runs.items(), strict=True):
        places, squares = np.arange(len(TERMS)) + shift, repeats.squares
        errors = 1.96 * stats.sem(squares)
        axes.bar(places, squares.mean(axis=0), 0.38, yerr=errors, label=f"{streams} streams")
        predicted = predicted_variances(repeats, streams).mean(axis=0)
        label = "equations (13) and (14)" if streams == "common" else None
        axes.plot(places, predicted, "kD", markersize=4, label=label)
    axes.set_xticks(range(len(TERMS)), TERMS)
    axes.set_ylabel("variance in one run of the design")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    with Experiment.from_command_line("central_composite", __doc__) as run:
        count = run.size(full=4000, quick=200)
        run.say(f"## Kwon: {count:,} repeats of the design under each kind of stream")
        table_1(run)
        runs = {streams: repeat_design(run, streams, "level", count) for streams in STREAMS}
        table_3(run, runs["common"])
        table_4(run, "table4", "Table 4: the coefficients", runs)
        other = {"common": repeat_design(run, "common", "position", max(200, count // 4))}
        title = "Table 4, if reviews count the stock on order too"
        table_4(run, "table4_position", title, other)
        table_5(run, runs)
        table_5_summary(run, runs)
        table_5_reread(run, runs)
        equations(run, runs)
        assumptions(run, runs["common"])
        run.figure("variances", "The coefficients' variances", variance_figure(runs))
        run.figure("surface", "The fitted surface", runs["common"].study.plot())


if __name__ == "__main__":
    main()
