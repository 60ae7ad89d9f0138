"""What `optimize` returns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result
from desim.studies.optimize.search import Search
from desim.studies.optimize.summary import Summary

if TYPE_CHECKING:
    import pandas


class Optimum(Result):
    """What `optimize` returns: a `Result` with the outputs of the choice, on fresh replications.

    If nothing meets the limits, it has those of the candidate that came nearest, and is still
    `converged`. `to_dict()` adds the attributes, and ``candidates`` with the rows of `to_frame`.

    Attributes
    ----------
    best : dict or None
        The parameters of the choice, or None if no candidate has passed. If the study stopped
        short, it is the best so far.
    name : str or None
        The choice's name if the candidates have names, and otherwise its parameters as text.
    objective : float or None
        Its cost, or the estimate of a simulated objective.
    nearest : dict or None
        If no candidate has passed, the parameters of the one that missed by the fewest tolerances.
    skipped : mapping of str to str
        The reason for each candidate that could not be judged, as when the model refused it.
    replications : int
        All that the study ran.

    Examples
    --------
    >>> import desim
    >>> result = desim.optimize(
    ...     desim.models.reliability,
    ...     {"scale": [1, 2, 3, 4]},
    ...     minimize=lambda scale: 100 * scale,
    ...     subject_to="lifetime >= 2",
    ...     tolerance=0.1,
    ...     seed=1,
    ... )
    >>> result.best, result.objective, list(result.to_frame()["outcome"])
    ({'scale': 3}, 300.0, ['fails', 'fails', 'chosen'])
    """

    def __init__(self, outcome: Outcome, call: Call, search: Search) -> None:
        summary = Summary(search, outcome)
        candidates, question, best = search.candidates, search.question, search.best
        super().__init__(replace(outcome, estimates=summary.estimates), summary.document(), call)
        self.best = best and dict(candidates.points[best.index])
        self.name = best and candidates.text(best.index)
        self.objective: float | None = None
        if best is not None and question.objective is not None:
            self.objective = self[question.objective.label].value
        elif best is not None:
            self.objective = question.costs[best.index]
        self.nearest = summary.nearest and dict(candidates.points[summary.nearest.index])
        self.skipped: Mapping[str, str] = {
            candidates.text(index): str(each.reason)
            for index, each in search.trials.items()
            if each.outcome == "skipped"
        }
        self.replications = search.replications
        self._summary = summary

    def _rows(self) -> list[dict[str, Any]]:
        search = self._summary.search
        return [
            {
                "name": search.candidates.text(index),
                "parameters": search.candidates.values(index),
                **({"cost": search.question.costs[index]} if search.question.costs else {}),
                "outputs": {label: x.value for label, x in trial.estimates.items()},
                "replications": trial.count,
                "outcome": "chosen" if trial is search.best else trial.outcome,
                "reason": "" if trial is search.best else self._summary.why(trial),
            }
            for index, trial in search.trials.items()
        ]

    def _extras(self) -> dict[str, Any]:
        names = ("best", "name", "objective", "nearest", "skipped", "replications")
        return {**{name: getattr(self, name) for name in names}, "candidates": self._rows()}

    def to_frame(self) -> "pandas.DataFrame":
        """Give the candidates that were tried as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each, under its name. The columns are the parameters, ``cost`` if it is known,
            the mean of each output that decides, ``replications``, ``outcome`` and ``reason``. The
            outcome is "chosen", "fails", "worse", "skipped" or "undecided". The means are those on
            which the decisions rest. A parameter or output that is named like another column gets
            ``parameter_`` or ``output_`` before its name.
        """
        import pandas

        labels = [each.label for each in self._summary.search.question.outputs]
        rows = {}
        for row in self._rows():
            name, parameters, outputs = map(row.pop, ("name", "parameters", "outputs"))
            means = {f"output_{x}" if x in row else x: outputs.get(x, math.nan) for x in labels}
            own = {f"parameter_{x}" if x in row | means else x: v for x, v in parameters.items()}
            cost = {"cost": row.pop("cost")} if "cost" in row else {}
            rows[name] = own | cost | means | row
        index = pandas.Index(list(rows), name="candidate")
        return pandas.DataFrame(list(rows.values()), index=index)
