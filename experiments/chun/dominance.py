"""Table 1: as batches grow, the first AR and MA parameters come to dominate the others."""

import functools

import numpy as np

FEEBLE_COVARIANCE = 1e-12


def batched_parameters(ar: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return φ(m) and θ(m) of the batch means of an AR(p) process, by section 3.1.

    If the process has roots a, its batch means have roots aᵐ (equation 5). What their AR filter
    leaves is the noise, filtered by 1 + aB + ... + (aB)ᵐ⁻¹ for each root and for a = 1, and seen
    at every m-th step. θ(m) is the invertible moving average with the same covariances.
    """
    p, roots = len(ar), np.roots([1, *-ar])
    batched_ar = -np.poly(roots**size)[1:].real

    factors = (root ** np.arange(size) for root in [1.0, *roots])
    weights = functools.reduce(np.convolve, factors).real
    covariances = np.correlate(weights, weights, "full")[len(weights) - 1 :: size]
    # Covariances lost in rounding would put roots at zero and infinity.
    order = np.flatnonzero(np.abs(covariances) > FEEBLE_COVARIANCE * covariances[0])[-1]
    paired_roots = np.roots(np.concatenate((covariances[order:0:-1], covariances[: order + 1])))
    inner_roots = sorted(paired_roots, key=abs)[:order]
    batched_ma = np.zeros(p)
    batched_ma[:order] = -np.atleast_1d(np.poly(inner_roots))[1:].real
    return batched_ar, batched_ma


def random_stable_ar3(rng: np.random.Generator) -> np.ndarray:
    """Draw uniformly within the paper's bounds |φₕ| < C(3, h), until the process is stable."""
    while True:
        ar = rng.uniform(-1, 1, 3) * (3, 3, 1)
        if np.abs(np.roots([1, *-ar])).max() < 1:
            return ar


def dominates(parameters: tuple[np.ndarray, np.ndarray], ratio: str, factor: float) -> bool:
    """Whether a `ratio` such as "θ1/θ3" is more than `factor` in magnitude."""
    part = np.abs(parameters["φθ".index(ratio[0])])
    return bool(part[0] > factor * part[int(ratio[-1]) - 1])
