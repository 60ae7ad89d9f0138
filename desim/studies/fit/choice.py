"""Which of the fitted families to use, as one of `desim.distributions`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from desim import distributions
from desim.distributions import Distribution
from desim.estimators.fitting.goodness import p_value
from desim.estimators.fitting.likelihood import Fitted, ranked
from desim.estimators.fitting.measured import Measured

TEST_LEVEL = 0.01
# A family this far behind in BIC is wrong, even if the test is too weak to show it.
DECISIVE_BIC = 10


@dataclass(frozen=True)
class Candidate:
    fitted: Fitted
    distribution: Distribution
    behind: float
    p_value: float

    @property
    def fits(self) -> bool:
        """A p-value of NaN, where nothing is left to test, rejects nothing."""
        return not self.p_value < TEST_LEVEL and self.behind <= DECISIVE_BIC

    @property
    def verdict(self) -> str:
        return "fits" if self.fits else "rejected" if self.p_value < TEST_LEVEL else "far behind"


@dataclass(frozen=True)
class Choice:
    """`chosen` is None if no family fits. `asked` is the option `counts`."""

    candidates: Sequence[Candidate]
    chosen: Candidate | None
    best: Distribution
    asked: bool | None

    @property
    def is_for_counts(self) -> bool:
        return bool(self.asked or (self.chosen and self.chosen.fitted.is_for_counts))


def choose(data: Measured, counts: bool | None) -> Choice:
    usable = [(each, _distribution(each)) for each in ranked(data, counts)]
    fits = [(each, made) for each, made in usable if made is not None]
    candidates = [
        Candidate(each, made, each.bic - fits[0][0].bic, p_value(each)) for each, made in fits
    ]
    chosen = next((each for each in candidates if each.fits), None)
    best = chosen.distribution if chosen else _own(data, whole=counts is not False)
    return Choice(candidates, chosen, best, counts)


def _distribution(fitted: Fitted) -> Distribution | None:
    """With the digits that are printed, so that the pasted line gives the very same."""
    data = fitted.data
    digits = 4 + int(math.log10(max(abs(data.mean) / data.std, 1)))

    def short(value: Any) -> Any:
        if isinstance(value, list):
            return [short(each) for each in value]
        return value if isinstance(value, int) else float(f"{value:.{digits}g}")

    with np.errstate(all="ignore"):
        parameters = fitted.family.parameters(*fitted.arguments)
    parameters = {name: short(value) for name, value in parameters.items()}
    # The search only comes near a limit of 0.
    for name in ("low", "mode"):
        if abs(parameters.get(name, math.inf)) < 1e-6 * data.std:
            parameters[name] = 0.0
    if "probabilities" in parameters:
        least = min(parameters["probabilities"])
        parameters["probabilities"] = [
            each if each == least else round(1 - least, 14) for each in parameters["probabilities"]
        ]
    try:
        return getattr(distributions, fitted.family.name)(**parameters)
    except (ValueError, OverflowError):  # The tail is too heavy for a float.
        return None


def _own(data: Measured, *, whole: bool) -> Distribution:
    """The data's own distribution. Whole numbers stay integers, for `range` and the like."""
    is_whole = whole and data.are_whole and data.ordered[-1] < 2**53
    values = data.ordered.astype(int) if is_whole else data.ordered
    if len(data.points) == 1:
        return distributions.constant(values[0])
    return distributions.empirical(values)
