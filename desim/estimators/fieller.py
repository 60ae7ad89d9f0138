"""Fieller's interval for a ratio, which inverts the test that X − rY has mean zero."""

import math
from typing import NamedTuple


class Margins(NamedTuple):
    """Squared margins of error around the estimated ratio r = X / Y, each over Y².

    A margin is a standard error times its critical value. `residual` is that of X − rY,
    `denominator` that of Y, and `shared` the covariance of the two on the same scale.
    """

    residual: float
    shared: float
    denominator: float


def fieller(ratio: float, below: Margins, above: Margins) -> tuple[float, float]:
    """The ratios r + t that the test does not reject, with margins for either direction.

    X − (r + t)Y is estimated as −tY, so the limits solve
    t² = residual − 2t · shared + t² · denominator. This is equation 3 of Hong, "Statistical
    analysis of simulation output ratios", with a covariance, and centred so that it stays
    accurate when X and Y nearly coincide. The caller makes sure that Y can be told from zero.
    """
    return ratio - _distance(below, -1.0), ratio + _distance(above, 1.0)


def _distance(margins: Margins, direction: float) -> float:
    residual, shared, denominator = margins
    if residual <= 0:
        return 0.0
    discriminant = shared * shared + (1 - denominator) * residual
    divisor = direction * shared + math.sqrt(discriminant) if discriminant >= 0 else 0.0
    return residual / divisor if divisor > 0 else math.inf
