"""Gaussian-process regression through a low-rank factor of the kernel matrix.

The covariance is ``K + s·I``, with ``K = exp(−‖z − z′‖² / 2ℓ²)``. Given ``K ≈ Fᵀ·F``, the
eigenvalues of the small matrix ``F·Fᵀ`` give the likelihood of every noise level ``s``, so only
the length ``ℓ`` needs a search.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array

LOG_LENGTHS = (-2, 6)
NOISES = (1e-5, 1e5)

#: The factor starts with at most this rank, and stops sooner once this much of K's trace is left.
FIRST_RANK = 150
FIRST_TOLERANCE = 1e-3


class Fit(NamedTuple):
    """The best fit at one length."""

    cost: float  # −2·ln(marginal likelihood), but for a constant
    noise: float
    left_out: float  # the trace of K that the factor misses
    residual: Array


def regress_out(values: Array, conditions: Array) -> Array:
    """The residual of `values` on (columns, rows), all standardized, at the most likely ℓ and s."""
    # Distances grow as the root of the dimension. Far below them K is the identity, which fits
    # noise as well as s does, and has full rank.
    start = round(np.log(len(conditions)) / 2)
    rank, tolerance = FIRST_RANK, FIRST_TOLERANCE
    while True:
        fit, log_length = _search(values, conditions, rank, tolerance, start)
        if fit.left_out <= fit.noise:
            return fit.residual
        # What the factor misses could pass for noise. At full rank it misses nothing.
        rank, tolerance, start = 2 * rank, min(tolerance, fit.noise / 10), round(log_length)


def _search(
    values: Array, conditions: Array, rank: int, tolerance: float, start: int
) -> tuple[Fit, float]:
    @cache
    def fit(log_length: float) -> Fit:
        return _fit(values, conditions / np.exp(log_length), min(rank, len(values)), tolerance)

    best = _descend(lambda log_length: fit(float(log_length)).cost, start)
    return fit(best), best


def _descend(cost: Callable[[float], float], start: int) -> float:
    """The minimum that lies downhill from `start`, within `LOG_LENGTHS`."""
    from scipy.optimize import minimize_scalar

    low, high = LOG_LENGTHS
    best = min(max(start, low), high - 1)
    step = 1 if cost(best + 1) < cost(best) else -1
    while low <= best + step <= high and cost(best + step) < cost(best):
        best += step
    if best in LOG_LENGTHS or not cost(best - 1) > cost(best) < cost(best + 1):
        return float(best)
    # Brent's tolerance is relative, so the search is centred on 10 to make it 0.003 everywhere.
    found = minimize_scalar(lambda at: cost(best + (at - 10)), bracket=(9, 10, 11), tol=3e-4)
    return float(best + (found.x - 10))


def _fit(values: Array, points: Array, rank: int, tolerance: float) -> Fit:
    factor, left_out = _pivoted_cholesky(points, rank, tolerance)
    eigenvalues, vectors = np.linalg.eigh(factor @ factor.T)
    eigenvalues = np.maximum(eigenvalues, 0)
    loadings = (factor @ values) @ vectors
    noise = _best_noise(eigenvalues, loadings**2, float(values @ values), len(values))
    residual = values - (vectors @ (loadings / (eigenvalues + noise))) @ factor
    log_determinant = np.log1p(eigenvalues / noise).sum() + len(values) * np.log(noise)
    return Fit(values @ residual / noise + log_determinant, noise, left_out, residual)


@jit
def _pivoted_cholesky(points: Array, rank: int, tolerance: float) -> tuple[Array, float]:
    """The factor F of K between (columns, rows) at ℓ = 1, and the trace of ``K − Fᵀ·F``."""
    n = points.shape[1]
    factor, diagonal = np.zeros((rank, n)), np.ones(n)
    for step in range(rank):
        pivot, new = np.argmax(diagonal), factor[step]
        for column in points:
            centre = column[pivot]
            for row in range(n):
                new[row] += (column[row] - centre) ** 2
        for row in range(n):
            new[row] = np.exp(-new[row] / 2)
        for earlier in range(step):
            weight = factor[earlier, pivot]
            for row in range(n):
                new[row] -= weight * factor[earlier, row]
        scale, left_out = 1 / np.sqrt(diagonal[pivot]), 0.0
        for row in range(n):
            new[row] *= scale
            diagonal[row] -= new[row] ** 2
            left_out += diagonal[row]
        if left_out <= tolerance:
            break
    return factor[: step + 1], left_out


@jit
def _best_noise(eigenvalues: Array, power: Array, sum_of_squares: float, n: int) -> float:
    """The most likely ``s``, by bisection on the sign of the cost's slope."""
    low, high = NOISES
    for _ in range(36):
        noise = np.sqrt(low * high)
        freedom, misfit = float(n), sum_of_squares
        for mode in range(len(eigenvalues)):
            inverse = 1 / (eigenvalues[mode] + noise)
            freedom -= eigenvalues[mode] * inverse
            misfit -= power[mode] * inverse * (1 + noise * inverse)
        if freedom * noise > misfit:
            high = noise
        else:
            low = noise
    return noise
