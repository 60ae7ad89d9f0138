"""What `fit` returns, prints and plots."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from desim._outputs import parse_output
from desim.distributions import Distribution
from desim.estimators.fitting.measured import Measured
from desim.estimators.limits import limits_seen, within
from desim.estimators.replications import assess_independent
from desim.reporting.document import Chart, Document, FittedHistogram, Quantiles, Table
from desim.reporting.numbers import number, percent
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result
from desim.studies.fit.choice import TEST_LEVEL, Choice
from desim.tables.table import Notes, option

if TYPE_CHECKING:
    import pandas

_COLUMNS = ("parameters", "mean", "std", "log_likelihood", "bic", "p_value", "verdict")
_MOST_PLOTTED = 3
_MOST_LISTED = 12


class FitResult(Result):
    """What `fit` returns: a `Result` whose one estimate, ``"mean"``, is the data's mean.

    Attributes
    ----------
    best : Distribution
        The first family in the ranking that fits. If none does, it is the `empirical` distribution
        of the data, or a `constant`. Give it to a `Station`, or to `env.stream(name).sample`.
    distributions : mapping
        Each family's name and its fitted distribution, in the order of the ranking.
    code : str
        The Python to paste into a model. It makes `draw`, which gives the next value of `best`.

    Examples
    --------
    >>> import numpy as np
    >>> import desim
    >>> result = desim.fit(np.random.default_rng(1).poisson(4, size=500))
    >>> print(result.code)
    draw = env.stream('value').poisson(mean=...)
    >>> result.distributions["poisson"] == result.best
    True
    """

    def __init__(
        self,
        title: str,
        name: str,
        unit: str | None,
        data: Measured,
        choice: Choice,
        confidence: float,
        notes: Notes,
        call: Call,
    ) -> None:
        self.best = choice.best
        self.distributions: Mapping[str, Distribution] = {
            each.distribution.kind: each.distribution for each in choice.candidates
        }
        self.code = _code(name, data, choice, call)
        self._choice = choice
        mean = assess_independent(data.ordered, confidence, parse_output("mean")).estimate
        mean = within(mean, limits_seen(data.ordered[0], math.inf, data.n))
        document = Document(
            title=title,
            answer=_answer(data, choice, unit),
            tables=[paste_table(self.code), *_ranking(choice)],
            story=[
                f"Read {data.n:,} values from {number(data.ordered[0])} to "
                f"{number(data.ordered[-1])}. Their mean is {mean}, and their standard deviation "
                f"is {number(data.ordered.std(ddof=1))}.",
                *notes.remarks,
                *_story(data, choice),
            ],
            warnings=list(map(str, notes.warnings)),
            charts=list(_charts(f"{name}, in {unit}" if unit else name, data, choice)),
        )
        super().__init__(Outcome({"mean": mean}, True, "All the data were fitted."), document, call)

    def _rows(self) -> dict[str, dict[str, Any]]:
        rows = {}
        for each in self._choice.candidates:
            made, fitted = each.distribution, each.fitted
            moments = made.mean, math.sqrt(made.variance)
            figures = *moments, fitted.log_likelihood, fitted.bic, each.p_value, each.verdict
            rows[made.kind] = dict(zip(_COLUMNS, [dict(made.parameters), *figures], strict=True))
        return rows

    def _extras(self) -> dict[str, Any]:
        return {"best": self.best.kind, "code": self.code, "families": self._rows()}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the ranking as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each family, with the columns ``parameters``, ``mean``, ``std``,
            ``log_likelihood``, ``bic``, ``p_value`` and ``verdict``. The verdict is ``"fits"``,
            ``"rejected"`` by the test, or ``"far behind"`` in BIC.
        """
        import pandas

        rows = self._rows()
        index = pandas.Index(list(rows), name="family")
        return pandas.DataFrame(list(rows.values()), index, list(_COLUMNS))


def paste_table(code: str) -> Table:
    """A table's cells are never wrapped, as prose is."""
    return Table(["To paste into a model"], [[line] for line in code.splitlines()])


def _code(name: str, data: Measured, choice: Choice, call: Call) -> str:
    draw, best = f"draw = env.stream({name!r})", choice.best
    if best.kind != "empirical":
        return f"{draw}.{best!r}"
    if len(data.points) > _MOST_LISTED:
        return f"measured = {call.text}.best  # Once, above the model.\n{draw}.sample(measured)"
    values = dict.fromkeys(best.parameters["data"])
    shares = [f"{x!r}: {n:.0f}/{data.n}" for x, n in zip(values, data.weights, strict=True)]
    return f"{draw}.discrete({{{', '.join(shares)}}})"


def _answer(data: Measured, choice: Choice, unit: str | None) -> str:
    in_unit = f", in {unit}" if unit else ""
    if choice.best.kind == "empirical":
        return f"No family fits, so use the empirical distribution of the data{in_unit}."
    answer = f"Use {choice.best!r}{in_unit}."
    if choice.chosen is None:
        return answer
    negative = float(choice.chosen.fitted.cdf(np.zeros(1))[0])
    if choice.best.minimum < 0 <= data.ordered[0] and negative > 1e-9:
        answer += (
            f" About 1 draw in {number(float(f'{1 / negative:.2g}'))} is negative, so for a delay "
            "write max(0, draw())."
        )
    if choice.asked is not None or not data.are_whole or choice.best.kind == "bernoulli":
        return answer
    taken, other = ("counts", "times") if choice.is_for_counts else ("rounded times", "counts")
    return (
        f"{answer} The whole numbers were read as {taken}. If they are {other}, give "
        f"{option('counts', not choice.is_for_counts)}."
    )


def _ranking(choice: Choice) -> Iterator[Table]:
    rows = [
        [
            repr(each.distribution),
            number(each.distribution.mean),
            number(math.sqrt(each.distribution.variance)),
            f"{each.behind:,.1f}",
            p_text(each.p_value),
            each.verdict,
        ]
        for each in choice.candidates
    ]
    if rows:
        yield Table(["family", "mean", "std", "BIC behind", "p-value", "verdict"], rows)


def p_text(p_value: float) -> str:
    return "<0.001" if p_value < 0.001 else number(p_value, 2)


def _story(data: Measured, choice: Choice) -> Iterator[str]:
    if not choice.candidates:
        return
    if data.step and not choice.is_for_counts:
        yield f"The fits allow for rounding to the nearest {number(data.step)}."
    yield (
        "The families are ranked by BIC, which charges for each parameter. The Anderson-Darling "
        f"test rejects one whose p-value is below {percent(TEST_LEVEL)}."
    )


def _charts(name: str, data: Measured, choice: Choice) -> Iterator[Chart]:
    if len(data.points) < 2:
        return
    leaders = sorted(choice.candidates, key=lambda each: each is not choice.chosen)
    # Rejected families are drawn only to show why nothing fits.
    leaders = [each for each in leaders if each.fits] or leaders
    fits = {each.distribution.kind: each.fitted for each in leaders[:_MOST_PLOTTED]}
    edges = _bin_edges(data)
    shares = np.histogram(data.ordered, edges)[0] / data.n
    yield FittedHistogram(name, edges, shares, {key: np.diff(fits[key].cdf(edges)) for key in fits})
    if fits:
        # Evenly spread ranks, and the last ten, since the tail drives a queue.
        ranks = np.union1d(np.linspace(0, data.n - 1, 100).astype(int), np.arange(data.n)[-10:])
        fitted = {key: fits[key].quantiles((ranks + 0.5) / data.n) for key in fits}
        yield Quantiles(name, data.ordered[ranks], fitted)


def _bin_edges(data: Measured) -> Any:
    """Each bin holds equally many steps of rounding. Far values are left to the Q-Q plot."""
    low, middle, high = np.quantile(data.ordered, [0.01, 0.5, 0.99], method="nearest")
    low = max(data.ordered[0], low - (middle - low) / 2) if low < high else data.ordered[0]
    high = min(data.ordered[-1], high + (high - middle) / 2) if low < high else data.ordered[-1]
    count = min(max(round(1.5 * data.n**0.45), 5), 50)
    if not data.step:
        return np.linspace(low, max(high, np.nextafter(low, math.inf)), count + 1)
    width = math.ceil((high - low) / data.step / count) * data.step
    first = (round(low / data.step) - 0.5) * data.step
    return first + width * np.arange(math.floor((high - first) / width) + 2)
