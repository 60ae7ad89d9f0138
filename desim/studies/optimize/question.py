"""What `optimize` is asked: an objective and limits, checked."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from desim import _checks
from desim._constraints import Constraint, parse_constraints
from desim._estimate import Estimate
from desim._outputs import Output, parse_output
from desim.studies.core.candidates import Candidates, as_written


@dataclass(frozen=True)
class Question:
    """The objective is either simulated, or known as each candidate's entry in `costs`.

    `sign` is 1 if less is better, and −1 if more is. `tolerances` goes by the outputs' labels.
    """

    limits: Sequence[Constraint]
    tolerances: Mapping[str, float]
    sign: int
    objective: Output | None = None
    indifference: float = 0.0
    costs: Sequence[float] = ()
    cost_name: str = ""

    @classmethod
    def checked(
        cls,
        candidates: Candidates,
        minimize: Any,
        maximize: Any,
        subject_to: Any,
        tolerance: Any,
        indifference: Any,
    ) -> Self:
        if (minimize is None) == (maximize is None):
            raise ValueError(
                f"Give either minimize or maximize{'' if minimize is None else ', not both'}: a "
                "function of the parameters, as in minimize=lambda servers: 20 * servers, or an "
                "output's name, as in minimize='wait'."
            )
        argument, goal = ("minimize", minimize) if maximize is None else ("maximize", maximize)
        limits = parse_constraints(subject_to)
        for limit in limits:
            _check_is_mean(limit.output, f"subject_to has {limit.text!r}")
        question = cls(limits, _tolerances(limits, tolerance), 1 if maximize is None else -1)
        is_parameter = isinstance(goal, str) and goal in candidates.varied and indifference is None
        if isinstance(goal, str) and not is_parameter:
            _check_is_mean(output := parse_output(goal), f"{argument} is {goal!r}")
            if indifference is None:
                raise ValueError(
                    f"{argument}={goal!r} is simulated, so it needs indifference (--indifference): "
                    "the smallest difference in it that matters to you, in its own units."
                )
            indifference = _checks.number("indifference", indifference, above=0)
            return replace(question, objective=output, indifference=indifference)
        costs = [_cost(candidates, goal, index, argument) for index in range(len(candidates))]
        known = f"{argument}={as_written(goal)!r} is known from the parameters"
        if not limits:
            raise ValueError(
                f"{known}, and without limits there is nothing to simulate. Give subject_to "
                "(--subject-to), as in subject_to='wait <= 5'."
            )
        if indifference is not None:
            raise ValueError(
                f"{known}, so indifference={indifference!r} cannot apply. Leave it out, or name "
                "an output to optimize."
            )
        usual = "cost" if maximize is None else "value"
        return replace(question, costs=costs, cost_name=goal if is_parameter else usual)

    @property
    def outputs(self) -> list[Output]:
        """Those that decide, with the objective first."""
        named = [self.objective] if self.objective else []
        return list(dict.fromkeys([*named, *(each.output for each in self.limits)]))

    def tolerance(self, limit: Constraint) -> float:
        return self.tolerances[limit.output.label]

    def miss(self, limit: Constraint, estimates: Mapping[str, Estimate]) -> float:
        """By how many tolerances these estimates miss the limit. It is negative if they meet it."""
        return -limit.slack(estimates[limit.output.label].value) / self.tolerance(limit)

    def worst(self, estimates: Mapping[str, Estimate]) -> Constraint:
        return max(self.limits, key=lambda each: self.miss(each, estimates))

    def check_shares(self, shares: Collection[str]) -> None:
        """Catch 90 written for 90%, which every candidate would meet, or none."""
        for limit in self.limits:
            label, tolerance = limit.output.label, self.tolerance(limit)
            if label in shares and limit.bound > 1:
                raise ValueError(
                    f"subject_to has {limit.text!r}, but {label!r} is a share, from 0 to 1. Write "
                    f"{limit.bound / 100:g} or {limit.bound:g}%."
                )
            if label in shares and tolerance >= 0.5:
                raise ValueError(
                    f"tolerance={tolerance:g} is too wide for {label!r}, which is a share from 0 "
                    f"to 1. For one percentage point, give tolerance={{{label!r}: 0.01}}."
                )


def _check_is_mean(output: Output, where: str) -> None:
    if output.statistic != "mean":
        raise ValueError(
            f"{where}, but optimize takes means, shares and ratios. Use a share, as in "
            f"'{output.name}.below_5:pooled', or each replication's own percentile, as in "
            f"'{output.name}.p90'. A sweep can check {output.label!r}."
        )


def _tolerances(limits: Sequence[Constraint], given: Any) -> dict[str, float]:
    labels, given = list(dict.fromkeys(x.output.label for x in limits)), _checks.as_mapping(given)
    if given is not None and not labels:
        raise ValueError(
            f"tolerance={given!r} is for limits, and there are none. Give subject_to "
            "(--subject-to), or leave tolerance out."
        )
    is_mapping = isinstance(given, Mapping)
    for label in given if is_mapping else ():
        if label not in labels:
            raise ValueError(_checks.unknown("output", label, labels, "tolerance"))
    found = {}
    for label in labels:
        if (own := given.get(label) if is_mapping else given) is None:
            raise ValueError(
                f"The limit on {label!r} needs a tolerance (--tolerance): how near to the limit is "
                "too near to matter, in the output's own units. No simulation could decide a "
                f"candidate that lies right on it. Give one number, or {{{label!r}: ...}} for each."
            )
        argument = f"tolerance[{label!r}]" if is_mapping else "tolerance"
        found[label] = _checks.number(argument, own, above=0)
    return found


def _cost(candidates: Candidates, goal: Any, index: int, argument: str) -> float:
    if isinstance(goal, str):
        value = candidates.values(index)[goal]
    else:
        value = candidates.evaluate(goal, index, argument)
    # The point's text is slow to make, and only an error needs it.
    try:
        return _checks.number(argument, value)
    except (TypeError, ValueError) as error:
        raise type(error)(f"At {candidates.text(index)}: the value of {error}") from None
