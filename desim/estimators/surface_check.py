"""Whether runs around a fitted optimum agree with the quadratic that put it there.

A design cannot see what the surface does between its levels. These runs lie between them, and are
independent of the design's. See docs/methods/response-surfaces.md.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from desim._estimate import Estimate, Floats
from desim._precision import each_confidence
from desim.estimators.designs import Factor
from desim.estimators.replications import Spread
from desim.estimators.surface import RESOLUTION, StationaryPoint, SurfaceFit
from desim.estimators.t_interval import student

# In half-ranges. A longer step has less noise, but blurs the slope at the optimum itself.
STEP = 0.25
# The chance that one look finds a true quadratic's optimum moved.
FALSE_ALARM = 0.002
# Evidence at this level calls for more runs.
SUSPICION = 0.2


@dataclass(frozen=True, kw_only=True)
class OptimumCheck:
    """What runs at the best fitted `settings`, and a step to each side of them, showed.

    `response` is the output at `settings`, from those runs alone. `moved` names the factors whose
    optimum a misfit moves by more than both chance and the fitted interval allow. `location` is
    then roughly where the optimum is, and `gain` how much better the output is there. Otherwise
    `bounds` says roughly how far a misfit could move each optimum and yet escape these runs.
    """

    settings: Mapping[str, float]
    response: Estimate
    moved: tuple[str, ...]
    location: Mapping[str, float]
    gain: float
    bounds: Mapping[str, tuple[float, float]]
    runs: int


class Probe:
    """The best settings within the ranges, then their neighbours along each factor."""

    def __init__(self, fit: SurfaceFit, optimum: StationaryPoint, confidence: float) -> None:
        self._fit, self._factors, self._confidence = fit, fit.design.factors, confidence
        # From here on the optimum is a minimum.
        self._sign = 1 if optimum.kind == "minimum" else -1
        self._slope, self._curvature = fit.design.split(self._sign * fit.mean)
        self._best = self._lowest(self._slope)
        centre = self._nearest_settings()
        self.points = [centre] + [
            {**centre, factor.name: value}
            for factor in self._factors
            for value in _neighbours(factor, centre[factor.name])
        ]
        self._coded = np.array([fit.design.code(point) for point in self.points])
        # A shift that the interval or the rounding of the settings allows is no fault.
        self._allowed = [
            max(optimum.intervals[f.name].half_width, 10.0**-f.decimals / 2) / f.half_range
            for f in self._factors
        ]

    def check(self, responses: Mapping[int, Floats]) -> tuple[OptimumCheck, bool]:
        """Judge the runs at these of `points`, and say if more runs could well find a fault.

        The first point must be among them.
        """
        kept, settings = sorted(responses), self.points[0]
        runs, coded = np.column_stack([responses[each] for each in kept]), self._coded[kept]
        means, slopes = self._sign * runs.mean(axis=0), _secants(coded)
        residuals = means - self._sign * self._fit.design.rows(coded) @ self._fit.mean
        slope = self._slope + slopes @ residuals
        corrected = self._lowest(slope)
        # A Newton step turns the misfit of the slopes into a shift of the optimum.
        shifts = -self._sign * np.linalg.solve(self._hessian(), slopes)
        moved, location, bounds, is_suspect = [], dict(settings), {}, False
        is_flatter = [self._is_flatter(coded, runs, j) for j in range(len(self._factors))]
        for j, factor in enumerate(self._factors):
            name, best, setting = factor.name, self._best[j], factor.setting(corrected[j])
            low, high = self._misfit(coded, runs, shifts[j], FALSE_ALARM)
            if slopes[j].any() and not is_flatter[j]:
                bounds[name] = (
                    factor.setting(best + min(low, 0)),
                    factor.setting(best + max(high, 0)),
                )
            is_far = abs(corrected[j] - best) > self._allowed[j] and setting != settings[name]
            if is_far and _excludes_zero(*self._misfit(coded, runs, shifts[j], SUSPICION)):
                if is_flatter[j] and abs(corrected[j] - best) < STEP:
                    setting = factor.setting(best + np.sign(corrected[j] - best) * STEP)
                is_suspect, location[name] = True, setting
                moved += [name] * _excludes_zero(low, high)
        here, there = coded[0], self._fit.design.code(location)
        gain = (slope + self._curvature @ (here + there)) @ (here - there)
        winner = self._unexpected_winner(coded, runs)
        if not moved or (winner and any(is_flatter)):
            location, gain = self.points[kept[winner]], means[0] - means[winner]
            moved = [name for name in settings if location[name] != settings[name]]
        check = OptimumCheck(
            settings=settings,
            response=self._interval(runs[:, 0]),
            moved=tuple(moved),
            location=location,
            gain=max(float(gain), 0.0),
            bounds={} if moved else bounds,
            runs=runs.size,
        )
        return check, is_suspect

    def _misfit(
        self, coded: Floats, runs: Floats, weights: Floats, chance: float
    ) -> tuple[float, float]:
        """An interval for a weighted sum of the true means less the fit's heights."""
        confidence = each_confidence(1 - chance, len(self._factors))
        fitted, rounding = self._fit.by_repeat(weights @ self._fit.design.rows(coded))
        seen = runs @ weights
        rounding += RESOLUTION * float(np.abs(runs).max() * np.abs(weights).sum())
        value = float(seen.mean() - fitted.mean())
        # A chance excess also skews the sample, so the shorter margin would raise false alarms.
        margin = max(Spread.of([seen, -fitted]).margins(confidence)) + rounding
        return value - margin, value + margin

    def _unexpected_winner(self, coded: Floats, runs: Floats) -> int:
        """A neighbour that is clearly better though the fit says not, or else 0.

        A level point may be a hump, and a whole number may lose to the next by a slight slope.
        """
        basis, strict = np.eye(len(coded)), each_confidence(1 - FALSE_ALARM, len(coded))
        for place in np.argsort(self._sign * runs.mean(axis=0)):
            loss = self._sign * (basis[place] - basis[0])
            if not any(np.abs(coded[place] - coded[0]) > self._allowed):
                continue
            fitted = self._interval(self._fit.by_repeat(loss @ self._fit.design.rows(coded))[0])
            if not self._interval(runs @ loss).high < 0 <= fitted.value:
                continue
            is_sure = fitted.low > 0 and student(runs @ loss, strict).high < 0
            if is_sure or self._misfit(coded, runs, loss, FALSE_ALARM)[1] < 0:
                return int(place)
        return 0

    def _is_flatter(self, coded: Floats, runs: Floats, factor: int) -> bool:
        """Whether the runs bend clearly less than half as much as the fit, along this factor.

        Diminishing returns look so. The fitted curvature then says nothing of a shift's size.
        """
        steps = np.abs(coded[:, factor] - coded[0, factor])
        if np.count_nonzero(steps) < 2:
            return False
        bend = np.divide(self._sign, steps, out=np.zeros(len(steps)), where=steps > 0)
        bend[0] = -bend.sum()
        fitted = bend @ self._fit.design.rows(coded) @ self._fit.mean
        return bool(self._interval(runs @ bend).high < fitted / 2)

    def _interval(self, values: Floats) -> Estimate:
        return self._fit.interval(values, self._confidence).estimate

    def _lowest(self, slope: Floats) -> Floats:
        """Where slope'x + x'Bx is least within the ranges."""
        # On a scale of 1, since the solver's tolerance is absolute.
        scale = np.abs(self._curvature).max()
        root = np.linalg.cholesky(self._curvature / scale)
        target = -np.linalg.solve(root, slope / scale) / 2
        found: Floats = lsq_linear(root.T, target, bounds=(-1, 1), method="bvls").x
        return found

    def _hessian(self) -> Floats:
        """A factor that is held at the end of its range does not move with the others."""
        is_free = np.abs(self._best) < 1 - 1e-9
        return 2 * self._curvature * (np.outer(is_free, is_free) | np.eye(len(is_free), dtype=bool))

    def _nearest_settings(self) -> dict[str, float]:
        """Of the whole numbers around the optimum, the nearest need not be the best."""
        choices = []
        for factor, x in zip(self._factors, self._best, strict=True):
            halves = [0.0, -0.5, 0.5] if factor.integer else [0.0]
            choices.append(dict.fromkeys(factor.setting(x + h / factor.half_range) for h in halves))
        names, design = [factor.name for factor in self._factors], self._fit.design
        points = [dict(zip(names, each, strict=True)) for each in itertools.product(*choices)]
        heights = design.rows(np.array([design.code(each) for each in points])) @ self._fit.mean
        return points[int(np.argmin(self._sign * heights))]


def _neighbours(factor: Factor, value: float) -> list[float]:
    step = STEP * factor.half_range
    step = max(round(step), 1) if factor.integer else step
    sides = (factor.setting(factor.code(value + each)) for each in (-step, step))
    return [each for each in sides if each != value]


def _excludes_zero(low: float, high: float) -> bool:
    return low > 0 or high < 0


def _secants(coded: Floats) -> Floats:
    """For each factor, the weights that give the slope between its two outermost points."""
    weights = np.zeros(coded.T.shape)
    for row, values in zip(weights, coded.T, strict=True):
        if width := np.ptp(values):
            # A missing side is a tie, which goes to the first point, as it should.
            row[values.argmax()], row[values.argmin()] = 1 / width, -1 / width
    return weights
