"""What `response_surface` returns."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from desim import _checks
from desim._errors import warn
from desim._estimate import Estimate, Floats, plain_data
from desim.estimators.surface import LackOfFit, StationaryPoint, SurfaceFit
from desim.reporting.document import Document
from desim.studies.core.loop import Outcome
from desim.studies.core.result import Result

if TYPE_CHECKING:
    import pandas


class SurfaceResult(Result):
    """The coefficients "intercept", "a", "a^2" and "a*b", for factors coded −1 to +1.

    The squares are centred, so the intercept is the mean response over the design's points.
    `correlation` is the mean correlation between two points' runs. `variance_saved` gives, for
    each coefficient, the share of its variance that common streams took away. `determinant`
    and `trace` are those of `covariance`.
    """

    def __init__(
        self, outcome: Outcome, fit: SurfaceFit, seed: int, confidence: float, is_common: bool
    ) -> None:
        super().__init__(
            outcome.estimates,
            converged=outcome.converged,
            reason=outcome.reason,
            seed=seed,
            document=Document("", ""),
            interrupted=outcome.interrupted,
        )
        self._fit = fit
        self._confidence = confidence
        self._covariance = covariance = fit.covariance()
        self.alpha: float = fit.design.alpha
        self.correlation: float = fit.correlation()
        self.determinant: float = fit.determinant(covariance)
        self.trace: float = float(np.trace(covariance))
        self.lack_of_fit: LackOfFit = fit.lack_of_fit()
        self.stationary_point: StationaryPoint = fit.stationary_point(confidence)
        independent = fit.independent_covariance() if is_common else covariance
        self.variance_saved: Mapping[str, float] = {
            term: float(1 - ours / theirs) if theirs else 0.0
            for term, ours, theirs in zip(
                fit.design.terms, np.diag(covariance), np.diag(independent), strict=True
            )
        }

    @cached_property
    def natural_coefficients(self) -> Mapping[str, Estimate]:
        """The same surface as a plain quadratic in the factors' own units, nothing centred."""
        design = self._fit.design
        level = next((each.confidence for each in self.values()), self._confidence)
        return {
            term: self._fit.assess(weights, level).estimate
            for term, weights in zip(design.terms, design.to_natural(), strict=True)
        }

    @property
    def covariance(self) -> "pandas.DataFrame":
        """The covariance of the estimated coefficients."""
        import pandas

        terms = self._fit.design.terms
        return pandas.DataFrame(self._covariance, index=terms, columns=terms, copy=True)

    @property
    def design(self) -> "pandas.DataFrame":
        """A row for each point, with the values that the model was run at."""
        import pandas

        return pandas.DataFrame(self._fit.design.points).rename_axis("point")

    @property
    def responses(self) -> "pandas.DataFrame":
        """Every run's output: a row for each repeat, and a column for each point of `design`."""
        import pandas

        frame = pandas.DataFrame(self._fit.responses, copy=True)
        return frame.rename_axis(index="repeat", columns="point")

    def predict(self, /, **factors: float) -> Estimate:
        """The fitted surface at these values. The interval leaves out any lack of fit."""
        design = self._fit.design
        names = [factor.name for factor in design.factors]
        for name in factors:
            if name not in names:
                raise TypeError(_checks.unknown("factor", name, names))
        for name in names:
            if name not in factors:
                raise TypeError(f"predict needs a value for every factor, but {name!r} has none.")
        coded = np.array([f.code(_checks.number(f.name, factors[f.name])) for f in design.factors])
        estimate = self._fit.predict(coded, self._confidence)
        beyond = np.abs(coded) > np.abs(design.coded).max(axis=0) + 1e-9
        if not beyond.any():
            return estimate
        name = names[int(beyond.argmax())]
        note = f"{name}={factors[name]:g} lies beyond the design, where the fit may be far off."
        warn(note)
        return replace(estimate, notes=(note,))

    def to_frame(self) -> "pandas.DataFrame":
        """Return a row for each coefficient."""
        frame = super().to_frame().rename_axis("term")
        terms = self._fit.design.terms
        errors = dict(zip(terms, map(math.sqrt, np.diag(self._covariance)), strict=True))
        frame["standard_error"] = [errors[term] for term in self]
        frame["variance_saved"] = [self.variance_saved[term] for term in self]
        return frame

    def to_dict(self) -> dict[str, Any]:
        fit = self._fit
        means: Floats = fit.responses.sum(axis=0) / (fit.count or math.nan)
        fitted = fit.design.matrix @ fit.mean
        extras = {
            "natural_coefficients": self.natural_coefficients,
            "stationary_point": vars(self.stationary_point),
            "lack_of_fit": vars(self.lack_of_fit),
            "correlation": self.correlation,
            "variance_saved": self.variance_saved,
            "covariance": self._covariance,
            "determinant": self.determinant,
            "trace": self.trace,
            "alpha": self.alpha,
            "design": [
                {"parameters": point, "mean": mean, "fitted": height}
                for point, mean, height in zip(fit.design.points, means, fitted, strict=True)
            ],
        }
        return {**super().to_dict(), **plain_data(extras)}
