"""A quadratic fitted to each repeat of a design, and what the repeats say about it.

Runs within a repeat may be correlated in any way and differ in variance. Only the repeats need
be independent. See docs/methods/response-surfaces.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.linalg import null_space
from scipy.special import fdtrc
from statsmodels.regression.linear_model import OLS

from desim._estimate import Estimate, Floats
from desim._outputs import Output
from desim._precision import each_confidence
from desim.estimators.assessment import Assessment
from desim.estimators.designs import Design
from desim.estimators.replications import assess_independent
from desim.estimators.t_interval import student, unbounded

# Differences below this share of the largest response are taken for rounding error.
RESOLUTION = 1e-13
_MEAN = Output("value", "value")


@dataclass(frozen=True, kw_only=True)
class LackOfFit:
    """An F test of whether the true means at the design's points lie on a quadratic.

    `misfit` is the root mean square of the fit's errors at those points, in the output's units,
    and `r_squared` the share of the variation among their means that the fit explains.
    """

    statistic: float = math.nan
    df: tuple[float, float] = math.nan, math.nan
    p_value: float = math.nan
    misfit: float = math.nan
    r_squared: float = math.nan


@dataclass(frozen=True, kw_only=True)
class StationaryPoint:
    """Where the fitted surface has zero slope, in the factors' own units.

    `kind` is "none" for a plane or a ridge, which has no single such point. `certain` says that
    the curvature differs from zero in every direction; without it `intervals` are unbounded.
    `inside` says that every factor lies in its range.
    """

    kind: Literal["minimum", "maximum", "saddle", "none"]
    location: Mapping[str, float]
    intervals: Mapping[str, Estimate]
    response: Estimate
    inside: bool
    certain: bool


class SurfaceFit:
    """Ordinary least squares on `responses`, with a row per repeat and a column per point.

    Intervals are `guarded` when a rule chose the number of repeats, and otherwise Student's.
    """

    def __init__(self, design: Design, responses: Floats, *, guarded: bool) -> None:
        self.design = design
        self._guarded = guarded
        self.responses = responses
        self.count = len(responses)
        self._solver = np.linalg.pinv(design.matrix)
        self._resolution = RESOLUTION * float(np.abs(responses).max(initial=0))
        self._finest = self._resolution * float(np.abs(self._solver).sum(axis=1).max())
        self.coefficients = np.empty((self.count, len(design.terms)))
        if self.count:
            self.coefficients[:] = OLS(responses.T, design.matrix).fit().params.T

    @property
    def mean(self) -> Floats:
        return self.coefficients.sum(axis=0) / (self.count or math.nan)

    @property
    def noise(self) -> float:
        """The standard deviation of one run, pooled over the points."""
        return math.sqrt(self._point_variances().mean())

    def by_repeat(self, weights: Floats) -> tuple[Floats, float]:
        """A weighted sum of the coefficients in each repeat, and its rounding error."""
        rounding = self._resolution * float(np.abs(weights @ self._solver).sum())
        return self.coefficients @ weights, rounding

    def assess(self, weights: Floats, confidence: float) -> Assessment:
        return self._assess(*self.by_repeat(weights), confidence)

    def _assess(self, values: Floats, rounding: float, confidence: float) -> Assessment:
        if self.count < 2 or np.ptp(values) > rounding:
            return self.interval(values, confidence)
        # Common streams can cancel all the noise, which leaves only rounding error.
        value = float(np.median(values))
        value, rounding = (value, rounding) if abs(value) > rounding else (0.0, 0.0)
        exact = self.interval(np.full(self.count, value), confidence)
        widened = replace(exact.estimate, low=value - rounding, high=value + rounding)
        return replace(exact, estimate=widened)

    def predict(self, coded: Floats, confidence: float) -> Estimate:
        return self.assess(self.design.rows(coded[None])[0], confidence).estimate

    def covariance(self) -> Floats:
        """The covariance of the mean coefficients, estimated from the repeats."""
        if self.count < 2:
            return np.full((len(self.design.terms),) * 2, math.nan)
        varies = np.ptp(self.coefficients, axis=0) > self._resolution * np.abs(self._solver).sum(1)
        return np.cov(self.coefficients * varies, rowvar=False) / self.count

    def independent_covariance(self) -> Floats:
        """What `covariance` would be for as many repeats on independent streams."""
        return (self._solver * self._point_variances()) @ self._solver.T / max(self.count, 1)

    def determinant(self, covariance: Floats) -> float:
        """NaN while there are too few repeats for a sample covariance to have full rank."""
        if self.count <= len(covariance):
            return math.nan
        with np.errstate(over="ignore", under="ignore"):
            return max(float(np.linalg.det(covariance)), 0.0)

    def correlation(self) -> float:
        """The mean correlation between the runs at two different points: Kwon's ρ."""
        distinct = self.responses[:, sorted(set(self.design.first_alike))]
        varying = distinct[:, np.ptp(distinct, axis=0) > 0] if self.count > 1 else distinct[:, :0]
        if varying.shape[1] < 2:
            return math.nan
        pairs = np.triu_indices(varying.shape[1], 1)
        return float(np.atleast_2d(np.corrcoef(varying, rowvar=False))[pairs].mean())

    def lack_of_fit(self) -> LackOfFit:
        """F = n |z̄|² / tr S, for the contrasts z of a repeat that vanish on every quadratic.

        S is their covariance. The degrees of freedom are f and f (n − 1), where Box's
        f = (tr Σ)² / tr Σ² is estimated as Huynh and Feldt do. Under Kwon's assumptions f is
        the number of contrasts, and this is the classical test with repeats as blocks.
        """
        n, alike = self.count, np.array(self.design.first_alike)
        if n < 2:
            return LackOfFit()
        means = self.responses.mean(axis=0)
        misfit = math.sqrt(np.mean((means - self.design.matrix @ self.mean) ** 2))
        misfit = misfit if misfit > self._resolution else 0.0
        r_squared = 1 - misfit**2 / float(means.var()) if misfit else 1.0
        distinct = np.unique(alike)
        pooled = np.column_stack([self.responses[:, alike == each].mean(1) for each in distinct])
        contrasts = pooled @ null_space(self.design.matrix[distinct].T)
        statistic, df, p_value = self._test_of_zero_mean(contrasts)
        return LackOfFit(
            statistic=statistic,
            df=(df, df * (n - 1)),
            p_value=p_value,
            misfit=misfit,
            r_squared=r_squared,
        )

    def _test_of_zero_mean(self, contrasts: Floats) -> tuple[float, float, float]:
        n, most = contrasts.shape
        if most == 0:
            return math.nan, 0.0, math.nan
        mean = contrasts.mean(axis=0)
        spread = float(np.abs(contrasts - mean).max())
        if spread <= self._resolution:
            fits = np.abs(mean).max() <= self._resolution
            return (0.0, float(most), 1.0) if fits else (math.inf, float(most), 0.0)
        centred = (contrasts - mean) / spread
        scatter = centred.T @ centred / (n - 1)
        trace = float(np.trace(scatter))
        plain = trace**2 / float(np.sum(scatter**2))
        df = 1.0 if n == 2 else (n * plain - 2) / max(n - 1 - plain, 1e-9)
        df = min(max(df, 1.0), float(most))
        statistic = n * float(np.sum((mean / spread) ** 2)) / trace
        return statistic, df, float(fdtrc(df, df * (n - 1), statistic))

    def stationary_point(self, confidence: float) -> StationaryPoint:
        """x = −B⁻¹b / 2, with intervals by the delta method. B's eigenvalues give its kind."""
        factors, n = self.design.factors, self.count
        slope, curvature = self.design.split(self.mean)
        bends, axes = np.linalg.eigh(np.nan_to_num(curvature))
        if np.abs(bends).min() <= self._finest:
            nowhere = unbounded(math.nan, confidence, "delta", n)
            return StationaryPoint(
                kind="none",
                location={factor.name: math.nan for factor in factors},
                intervals={factor.name: nowhere for factor in factors},
                response=nowhere,
                inside=False,
                certain=False,
            )
        coded = np.linalg.solve(curvature, -slope / 2).astype(np.float64)
        slopes, curvatures = self.design.split(self.coefficients)
        bends_by_repeat = np.einsum("ja,rjk,ka->ar", axes, curvatures, axes)
        jointly = each_confidence(confidence, len(factors))
        certain = all(
            each.low > 0 or each.high < 0
            for each in (student(values, jointly) for values in bends_by_repeat)
        )
        shifts = -np.linalg.solve(curvature, (slopes / 2 + curvatures @ coded).T)
        blur = self._finest * (1 + float(np.abs(coded).sum())) / float(np.abs(bends).min())
        intervals = {}
        for factor, position, shift in zip(factors, coded, shifts, strict=True):
            values = factor.middle + factor.half_range * (position + shift)
            rounding = factor.half_range * blur + RESOLUTION * abs(factor.middle)
            found = self._assess(values, rounding, confidence).estimate
            intervals[factor.name] = (
                replace(found, method="delta", details={})
                if certain
                else unbounded(found.value, confidence, "delta", n)
            )
        return StationaryPoint(
            kind="minimum" if bends[0] > 0 else "maximum" if bends[-1] < 0 else "saddle",
            location={name: each.value for name, each in intervals.items()},
            intervals=intervals,
            response=self.predict(coded, confidence),
            inside=bool(np.all(np.abs(coded) <= 1 + 1e-9)),
            certain=certain,
        )

    def interval(self, values: Floats, confidence: float) -> Assessment:
        if self._guarded:
            return assess_independent(values, confidence, _MEAN)
        return Assessment(student(values, confidence))

    def _point_variances(self) -> Floats:
        if self.count < 2:
            return np.full(len(self.design.points), math.nan)
        # Less the first repeat, so that a constant has a variance of exactly zero.
        return (self.responses - self.responses[0]).var(axis=0, ddof=1)
