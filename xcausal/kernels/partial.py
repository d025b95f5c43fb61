"""Partial correlations from a correlation matrix, by a regression that grows a column at a time.

Successive tests mostly start with the same conditions, so the regression keeps those and adds the
rest, at O(k²) a column. Nothing here allocates: without reference counts a small test takes some
tens of nanoseconds.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from xcausal.kernels.jit import Function
from xcausal.kernels.moments import Array
from xcausal.kernels.solve import MIN_EIGENVALUE, MIN_RESIDUAL, ROUNDING

#: Numba's options for small functions that allocate nothing. Sums may be reordered, which lets them
#: use vector instructions; checks for NaN stay.
NO_ALLOCATION = {
    "_nrt": False,
    "error_model": "numpy",
    "forceinline": True,
    "fastmath": {"reassoc", "contract"},
}


def jitable(function: Function) -> Function:
    """Leave a function as plain Python, and let compiled code call it too."""
    register: Callable[[Function], Function] = register_jitable(**NO_ALLOCATION)
    return register(function)


class Regression(NamedTuple):
    """A target regressed on a stack of columns. Row ``k`` depends on the first ``k + 1`` only."""

    state: Array  # the number of regressors, and the target's column
    columns: Array
    whitener: Array  # the inverse of the regressors' lower Cholesky factor
    projection: Array  # of the target on each whitened regressor
    residual: Array  # [k]: the share of the target's variance that k regressors leave
    trace: Array  # [k]: of the inverse correlation matrix of k regressors
    scratch: Array

    @classmethod
    def empty(cls, capacity: int) -> "Regression":
        """Room for `capacity` regressors."""
        return cls(
            state=np.zeros(2, np.intp),
            columns=np.zeros(capacity, np.intp),
            whitener=np.zeros((capacity, capacity)),
            projection=np.zeros(capacity),
            residual=np.ones(capacity + 1),
            trace=np.zeros(capacity + 1),
            scratch=np.zeros((capacity, capacity)),
        )


@jitable
def forget(fit: Regression) -> None:
    """Start afresh, as a new correlation matrix requires."""
    fit.state[0] = 0


@jitable
def regress(
    fit: Regression, correlation: Array, x: int, y: int, z: Array
) -> tuple[float, float, float, int]:
    """Regress column `y` on the columns `z` and `x`, which may be one of them.

    Gives the partial correlation and the standardized coefficient of `x`, the share of the variance
    left, and the number of regressors. The first three are NaN if the regressors are collinear or
    exceed the capacity, or if the fit is exact.
    """
    place = 0
    while place < len(z) and z[place] != x:
        place += 1
    size = max(len(z), place + 1)
    if size > len(fit.columns):
        return np.nan, np.nan, np.nan, size

    if fit.state[1] != y:
        fit.state[0], fit.state[1] = 0, y
    for k in range(size):
        column = z[k] if k < len(z) else x
        known = k < fit.state[0] and fit.columns[k] == column
        if not known and not _put(fit, correlation, k, column):
            return np.nan, np.nan, np.nan, size
    residual = fit.residual[size]
    if residual < MIN_RESIDUAL or _is_rounding(fit, size):
        return np.nan, np.nan, np.nan, size

    coefficient, inflation = _coefficient(fit, place, size)
    partial = coefficient / math.sqrt(residual * inflation + coefficient**2)
    return partial, coefficient, residual, size


@jitable
def _is_rounding(fit: Regression, size: int) -> bool:
    """Whether the residual is within the error that large coefficients make of rounded moments."""
    if fit.residual[size] > ROUNDING * fit.trace[size]:  # the trace bounds their sum of squares
        return False
    squares = 0.0
    for place in range(size):
        squares += _coefficient(fit, place, size)[0] ** 2
    return fit.residual[size] < ROUNDING * squares


@jitable
def _coefficient(fit: Regression, place: int, size: int) -> tuple[float, float]:
    """One regressor's coefficient, and its variance inflation factor."""
    coefficient = inflation = 0.0
    for k in range(place, size):
        coefficient += fit.whitener[k, place] * fit.projection[k]
        inflation += fit.whitener[k, place] ** 2
    return coefficient, inflation


@jitable
def _put(fit: Regression, correlation: Array, k: int, column: int) -> bool:
    """Make `column` the last regressor, after the first `k`. False if they explain it."""
    fit.state[0], fit.columns[k] = k, column
    whitener, gathered = fit.whitener, fit.scratch[0]
    variance, covariance = 1.0, correlation[column, fit.state[1]]
    for i in range(k):
        gathered[i], loading = correlation[column, fit.columns[i]], 0.0
        for j in range(i + 1):
            loading += whitener[i, j] * gathered[j]
        whitener[k, i] = 0.0
        for j in range(i + 1):
            whitener[k, j] -= loading * whitener[i, j]
        variance -= loading**2
        covariance -= loading * fit.projection[i]
    if not variance >= MIN_EIGENVALUE:
        return False

    scale, trace = 1 / math.sqrt(variance), fit.trace[k]
    whitener[k, k] = 1.0
    for j in range(k + 1):
        whitener[k, j] *= scale
        trace += whitener[k, j] ** 2
    # The least eigenvalue is at least 1 / trace, which nearly always settles the matter.
    if trace > 1 / MIN_EIGENVALUE and _collinear(correlation, fit.columns[: k + 1], fit.scratch):
        return False
    fit.projection[k] = covariance * scale
    fit.residual[k + 1] = fit.residual[k] - fit.projection[k] ** 2
    fit.trace[k + 1] = trace
    fit.state[0] = k + 1
    return True


@jitable
def _collinear(correlation: Array, columns: Array, factor: Array) -> bool:
    """Whether an eigenvalue is under the limit: taken off the diagonal, it stops a Cholesky."""
    for i in range(len(columns)):
        for j in range(i + 1):
            rest = correlation[columns[i], columns[j]]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            elif rest > MIN_EIGENVALUE:
                factor[i, i] = math.sqrt(rest - MIN_EIGENVALUE)
            else:
                return True
    return False
