"""Maximum likelihood for values that may be rounded, and the ranking of the families."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from desim._estimate import Floats
from desim.estimators.fitting import families
from desim.estimators.fitting.families import Family
from desim.estimators.fitting.measured import Measured

# With fewer distinct values, almost any shape can be bent to fit.
LEAST_DISTINCT = 5


@dataclass(frozen=True)
class Fitted:
    """A family at its maximum, which `position` gives in the family's free numbers."""

    family: Family
    data: Measured
    position: Floats
    log_likelihood: float

    @property
    def arguments(self) -> tuple[float, ...]:
        return self.family.arguments(*self.position)

    @property
    def bic(self) -> float:
        charge = self.family.free * math.log(self.data.n) + self.family.charge
        return charge - 2 * self.log_likelihood

    @property
    def is_for_counts(self) -> bool:
        return hasattr(self.family.law, "pmf")

    def cdf(self, x: Floats, shift: Floats | float = 0.0) -> Floats:
        with np.errstate(all="ignore"):
            return self.family.law.cdf(x, *self.family.arguments(*self.position + shift))

    def quantiles(self, probabilities: Floats) -> Floats:
        return self.family.law.ppf(probabilities, *self.arguments)


def ranked(data: Measured, counts: bool | None) -> list[Fitted]:
    """Each family that can give the data, by BIC. If `counts` is None, both kinds compete."""
    fits = []
    if counts is not False and data.are_whole and len(data.points) > 1:
        fits += maximized(families.for_counts(data), replace(data, step=1.0))
    if not counts and len(data.points) >= LEAST_DISTINCT:
        fits += maximized(families.for_times(data), data)
        for gamma in [each for each in fits if each.family.name == "gamma"]:
            erlangs = maximized(families.erlangs(data, gamma.arguments[0]), data)
            fits += sorted(erlangs, key=lambda each: each.bic)[:1]
    return sorted(fits, key=lambda each: each.bic)


def maximized(candidates: Iterable[Family], data: Measured) -> list[Fitted]:
    fits = []
    for family in candidates:

        def loss(position: Floats, family: Family = family) -> float:
            total = data.weights @ _log_chances(family, family.arguments(*position), data)
            return -float(total) if np.isfinite(total) else math.inf

        start = np.zeros(family.free)
        with np.errstate(all="ignore"):
            if loss(start) == math.inf:
                continue
            # The simplex method needs no derivatives, which the triangle and the uniform lack.
            simplex = np.vstack([start, 0.2 * np.eye(family.free)])
            options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-3}
            found = minimize(loss, start, method="Nelder-Mead", options=options)
        fits.append(Fitted(family, data, found.x, -float(found.fun)))
    return fits


def _log_chances(family: Family, arguments: tuple[float, ...], data: Measured) -> Floats:
    """Of each point's interval of rounding, so that counts and times can be compared."""
    law, points, step = family.law, data.points, data.step
    if hasattr(law, "pmf"):
        return law.logpmf(points, *arguments)
    if not step:
        return law.logpdf(points, *arguments)
    below, above = law.cdf(np.array([points - step / 2, points + step / 2]), *arguments)
    logs = np.log(above - below)
    # Far out in a tail, the difference has lost its digits.
    if (faint := (above - below < 1e-10) & (points != 0)).any():
        logs[faint] = law.logpdf(points[faint], *arguments) + math.log(step)
    return logs
