"""What `response_surface` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from desim import _checks
from desim._errors import warn
from desim._estimate import Estimate, Floats
from desim.estimators.surface import LackOfFit, StationaryPoint, SurfaceFit
from desim.estimators.surface_check import OptimumCheck
from desim.reporting.document import Document
from desim.studies.core.wording.call import Call
from desim.studies.core.wording.outcome import Outcome
from desim.studies.core.wording.result import Result

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Surface:
    """A fit, with what is derived from it for both the result and its summary."""

    fit: SurfaceFit
    confidence: float
    covariance: Floats
    # What the covariance would be under independent streams.
    independent: Floats
    correlation: float
    lack_of_fit: LackOfFit
    stationary_point: StationaryPoint

    @classmethod
    def of(cls, fit: SurfaceFit, confidence: float, is_common: bool) -> Self:
        covariance = fit.covariance()
        independent = fit.independent_covariance() if is_common else covariance
        tests = fit.correlation(), fit.lack_of_fit(), fit.stationary_point(confidence)
        return cls(fit, confidence, covariance, independent, *tests)

    @property
    def variance_saved(self) -> dict[str, float]:
        variances = np.diag(self.covariance), np.diag(self.independent)
        return {
            term: float(1 - ours / theirs) if theirs else 0.0
            for term, ours, theirs in zip(self.fit.design.terms, *variances, strict=True)
        }


class SurfaceResult(Result):
    """What `response_surface` returns: a `Result` whose estimates are the coefficients.

    They are named ``"intercept"``, ``"a"``, ``"a^2"`` and ``"a*b"``, and are for factors coded −1
    to +1. The squares are centred, so the intercept is the mean response over the design.

    Attributes
    ----------
    stationary_point : object
        Where the fitted surface is level. Its ``kind`` is ``"minimum"``, ``"maximum"``,
        ``"saddle"``, or ``"none"`` for a plane or ridge. ``location`` and ``intervals`` are by
        factor, in the factors' own units, and ``response`` is the height there. ``inside`` says
        whether it lies within the ranges, and ``certain`` whether the curvature differs from zero
        in every direction.
    check : object or None
        What further runs around the best fitted ``settings`` within the ranges showed. ``response``
        is the output at those settings, and ``runs`` the number of runs. ``moved`` names the
        factors whose optimum a misfit has moved. If there are any, ``location`` is roughly where
        the optimum lies, and ``gain`` how much better it is. If not, ``bounds`` says roughly how
        far an unseen misfit could move each factor. `check` is None if the fit has no certain
        minimum or maximum, or if the runs could not be made.
    lack_of_fit : object
        The test of the fit at the design's points, which cannot see between them: ``statistic``,
        ``df``, ``p_value`` and ``r_squared``. ``misfit`` is the root mean square error there.
    correlation : float
        The mean correlation between runs at two points.
    variance_saved : mapping of str to float
        For each coefficient, the share of its variance that common streams removed. It is
        negative where they added some, as they do to the intercept.
    determinant : float
        That of `covariance`. It is NaN until there are more repeats than coefficients.
    trace : float
        That of `covariance`.
    alpha : float
        The axial points' distance from the centre.

    Examples
    --------
    >>> import desim
    >>> ranges = {"reorder_point": (10, 40), "order_up_to": (50, 90)}
    >>> surface = desim.response_surface(desim.models.inventory, ranges, output="total", seed=1)
    >>> surface.stationary_point.kind, len(surface.design)
    ('minimum', 9)
    """

    def __init__(
        self,
        outcome: Outcome,
        document: Document,
        call: Call,
        surface: Surface,
        check: OptimumCheck | None,
    ) -> None:
        super().__init__(outcome, document, call)
        self._fit = surface.fit
        self._confidence = surface.confidence
        self._covariance = surface.covariance
        self.alpha: float = surface.fit.design.alpha
        self.correlation = surface.correlation
        self.determinant: float = surface.fit.determinant(surface.covariance)
        self.trace = float(np.trace(surface.covariance))
        self.lack_of_fit = surface.lack_of_fit
        self.stationary_point = surface.stationary_point
        self.check = check
        self.variance_saved: Mapping[str, float] = surface.variance_saved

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
        """The covariance of the estimated coefficients. That of one repeat is n times as large."""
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
        """Estimate the fitted surface at one point.

        Parameters
        ----------
        **factors : float
            A value for every factor, in its own units.

        Returns
        -------
        Estimate
            The height of the fitted surface. The interval leaves out any lack of fit.

        Raises
        ------
        TypeError
            If a factor is unknown, or has no value.

        Warns
        -----
        StatisticalWarning
            If the point lies beyond the design.
        """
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
        """Give the coefficients as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with the columns of a `Result`, ``standard_error`` and
            ``variance_saved``.
        """
        frame = super().to_frame().rename_axis("term")
        terms = self._fit.design.terms
        errors = dict(zip(terms, map(math.sqrt, np.diag(self._covariance)), strict=True))
        frame["standard_error"] = [errors[term] for term in self]
        frame["variance_saved"] = [self.variance_saved[term] for term in self]
        return frame

    def _extras(self) -> dict[str, Any]:
        fit = self._fit
        means: Floats = fit.responses.sum(axis=0) / (fit.count or math.nan)
        fitted = fit.design.matrix @ fit.mean
        return {
            "natural_coefficients": self.natural_coefficients,
            "stationary_point": vars(self.stationary_point),
            "check": self.check and vars(self.check),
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
