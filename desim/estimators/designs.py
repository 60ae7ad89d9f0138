"""Central composite designs, and the quadratic model that they support.

Source: Kwon, "Application of common random numbers in simulation experiments using central
composite design", section 2.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from desim import _checks
from desim._estimate import Floats

LEAST_FACTORS = 2
MOST_FACTORS = 8
_KINDS = ("orthogonal", "rotatable", "face-centered")


@dataclass(frozen=True)
class Factor:
    """A parameter whose values `low` and `high` are coded −1 and +1."""

    name: str
    low: float
    high: float
    integer: bool = False

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def half_range(self) -> float:
        return (self.high - self.low) / 2

    def level(self, coded: float) -> float:
        """The value to run the model at. The ends of the range are kept to the last bit."""
        value = {-1.0: self.low, 1.0: self.high}.get(coded, self.middle + coded * self.half_range)
        if not self.integer:
            return float(value)
        # Halves go outward, so that the two axial points stay symmetric.
        return math.ceil(value - 0.5) if coded < 0 else math.floor(value + 0.5)

    @property
    def decimals(self) -> int:
        """The decimal places of a setting, which divide the range into at least 100 steps."""
        return 0 if self.integer else 2 - math.floor(math.log10(self.high - self.low))

    def setting(self, coded: float) -> float:
        """The nearest value within the range that a person would type."""
        value = min(max(round(self.level(coded), self.decimals), self.low), self.high)
        if abs(coded) >= 1:
            value = self.high if coded > 0 else self.low
        return int(value) if self.integer else value + 0.0

    def code(self, value: float) -> float:
        return {self.low: -1.0, self.high: 1.0}.get(value, (value - self.middle) / self.half_range)


def axial_distance(alpha: Any, factors: int, center_points: int) -> float:
    """α for a kind of design, with F = 2^p corners and T = 2p + c other points.

    Orthogonal: (F (√(F + T) − √F)² / 4)^¼, Kwon's equation (6). Rotatable: F^¼. Face-centred: 1.
    """
    if not isinstance(alpha, str):
        return _checks.number("alpha", alpha, above=0)
    kind = _checks.choice("alpha", alpha.replace("centred", "centered"), _KINDS)
    corners, others = 2**factors, 2 * factors + center_points
    if kind == "orthogonal":
        return (corners * (math.sqrt(corners + others) - math.sqrt(corners)) ** 2 / 4) ** 0.25
    return corners**0.25 if kind == "rotatable" else 1.0


class Design:
    """The corners, the centre points, then two axial points for each factor, as in Kwon's Table 3.

    The model is y = β0 + Σ βj xj + Σ βjj (xj² − dj) + Σ βjk xj xk, his equation (7), where dj
    is the mean of xj² over the points. `coded` holds the points as run, after any rounding.
    """

    def __init__(self, factors: Sequence[Factor], alpha: float, center_points: int) -> None:
        self.factors = tuple(factors)
        self.alpha = alpha
        count = len(factors)
        planned = [
            *itertools.product((-1.0, 1.0), repeat=count),
            *[(0.0,) * count] * center_points,
            *[(sign * alpha * axis).tolist() for axis in np.eye(count) for sign in (1, -1)],
        ]
        self.points = [
            {factor.name: factor.level(x) for factor, x in zip(factors, point, strict=True)}
            for point in planned
        ]
        self.coded = np.array([self.code(point) for point in self.points])
        self.rounded = not np.allclose(self.coded, planned)
        self.pairs = list(itertools.combinations(range(count), 2))
        self.mean_squares = np.mean(self.coded**2, axis=0)
        self.matrix = self.rows(self.coded)

    @cached_property
    def terms(self) -> list[str]:
        names = [factor.name for factor in self.factors]
        return [
            "(intercept)" if "intercept" in names else "intercept",
            *names,
            *(f"{name}^2" for name in names),
            *(f"{names[j]}*{names[k]}" for j, k in self.pairs),
        ]

    @cached_property
    def first_alike(self) -> list[int]:
        """For each point, the index of the first one with the same values."""
        first: dict[tuple[float, ...], int] = {}
        return [first.setdefault(tuple(each.values()), i) for i, each in enumerate(self.points)]

    def code(self, point: Mapping[str, float]) -> Floats:
        return np.array([factor.code(point[factor.name]) for factor in self.factors])

    def rows(self, coded: Floats) -> Floats:
        """The model's terms at each row of coded values."""
        products = [coded[:, j] * coded[:, k] for j, k in self.pairs]
        return np.column_stack(
            [np.ones(len(coded)), coded, coded**2 - self.mean_squares, *products]
        )

    def split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """b and the symmetric B of y = constant + b'x + x'Bx, for each row of coefficients."""
        count = len(self.factors)
        curvature = np.zeros((*coefficients.shape[:-1], count, count))
        diagonal = np.arange(count)
        curvature[..., diagonal, diagonal] = coefficients[..., 1 + count : 1 + 2 * count]
        for position, (j, k) in enumerate(self.pairs, start=1 + 2 * count):
            curvature[..., j, k] = curvature[..., k, j] = coefficients[..., position] / 2
        return coefficients[..., 1 : 1 + count], curvature

    def to_natural(self) -> Floats:
        """The matrix from these coefficients to a plain quadratic's, in the factors' units."""
        half_ranges = np.array([factor.half_range for factor in self.factors])
        origin = np.array([-factor.middle for factor in self.factors]) / half_ranges
        slopes, curvature = self.split(np.eye(len(self.terms)))
        curvature_in_units = curvature / np.outer(half_ranges, half_ranges)
        return np.vstack(
            [
                self.rows(origin[None]),
                ((slopes + 2 * curvature @ origin) / half_ranges).T,
                np.diagonal(curvature_in_units, axis1=1, axis2=2).T,
                *(2 * curvature_in_units[:, j, k] for j, k in self.pairs),
            ]
        )
