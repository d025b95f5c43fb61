"""Small linear systems, one per cell, solved side by side. Cells lie along the last axis."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from xcausal.kernels.jit import bare, inner
from xcausal.kernels.lanes import (
    LANES,
    any_lane,
    load,
    prefetch,
    read,
    scratch,
    spread,
    store,
    unless_nan,
    unless_zero,
    where_less,
    write,
)
from xcausal.kernels.moments import Array

#: Regressors are collinear when their correlation matrix has an eigenvalue under this.
MIN_EIGENVALUE = 1e-8
#: A fit is exact when it leaves less than this share of the target's variance.
MIN_RESIDUAL = 1e-12
#: A generous bound on the rounding error of a correlation.
ROUNDING = 1e-14

#: LAPACK takes one matrix at a time, and is quicker once they have this many columns for each cell.
_LARGE = 8


def invert(matrices: Array, which: Array, active: Array | None = None) -> tuple[Array, Array]:
    """The inverse (k, k, cells) of the rows and columns `which` of covariance matrices.

    `active` (k, cells) leaves some out in some cells; the inverse has zeros there. Also gives the
    trace of the inverse correlation matrix, which bounds its least eigenvalue; it is infinite where
    a matrix is not positive definite.
    """
    size, cells = len(which), matrices.shape[-1]
    inverse, trace = np.zeros((size, size, cells)), np.empty(cells)
    if cells < size // _LARGE:
        for cell in range(cells):
            used = np.arange(size) if active is None else np.flatnonzero(active[:, cell])
            found, trace[cell] = _invert_large(
                matrices[..., cell][np.ix_(which[used], which[used])]
            )
            inverse[..., cell][np.ix_(used, used)] = found
    else:
        weights = np.ones((size, cells)) if active is None else active.astype(float, order="C")
        work = scratch(size**2), scratch(size), np.empty(size, np.intp)
        _sweep(np.ascontiguousarray(matrices), which, weights, inverse, trace, *work)
    return inverse, trace


def _invert_large(matrix: Array) -> tuple[Array, float]:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        return np.full(matrix.shape, np.nan), np.inf
    inverse = lapack.dpotri(factor, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    return inverse, inverse.diagonal() @ matrix.diagonal()


@inner
def _entry(matrices: Array, row: int, column: int, cell: int) -> Any:
    """One entry of the matrices, from a cell on."""
    at = (row * matrices.shape[1] + column) * matrices.shape[2] + cell
    prefetch(matrices, at + 3 * LANES)
    return read(matrices, at)


@bare
def _sweep(
    matrices: Array,
    which: Array,
    active: Array,
    inverse: Array,
    trace: Array,
    work: Array,
    column: Array,
    rows: Array,
) -> None:
    """Sweep each pivot out of the lower triangle, which leaves minus the inverse.

    Rows that no cell of a vector uses are passed over, so `inverse` must hold zeros.
    """
    (whole, cells), zero = active.shape, spread(0.0)
    for cell in range(0, cells, LANES):
        size = 0
        for i in range(whole):
            rows[size] = i
            size += any_lane(read(active, i * cells + cell))
        for i in range(size):
            store(column, i * LANES, read(active, rows[i] * cells + cell))
            for j in range(i + 1):
                both = load(column, i * LANES) * load(column, j * LANES)
                entry = _entry(matrices, which[rows[i]], which[rows[j]], cell)
                store(
                    work, (i * size + j) * LANES, unless_zero(both, entry, spread(1.0 * (i == j)))
                )
        total = zero
        for pivot in range(size):
            for i in range(size):
                store(column, i * LANES, load(work, (max(i, pivot) * size + min(i, pivot)) * LANES))
            total += where_less(zero, load(column, pivot * LANES), zero, spread(np.inf))
            scale = spread(1.0) / load(column, pivot * LANES)
            for i in range(size):
                factor = load(column, i * LANES) * scale
                for j in range(i + 1):
                    at = (i * size + j) * LANES
                    store(work, at, load(work, at) - factor * load(column, j * LANES))
            for i in range(size):
                swept = zero - scale if i == pivot else load(column, i * LANES) * scale
                store(work, (max(i, pivot) * size + min(i, pivot)) * LANES, swept)
        for i in range(size):
            used = read(active, rows[i] * cells + cell)
            for j in range(size):
                entry = load(work, (max(i, j) * size + min(i, j)) * LANES)
                at = (rows[i] * whole + rows[j]) * cells + cell
                write(inverse, at, zero - entry * used, cells - cell)
            variance = _entry(matrices, which[rows[i]], which[rows[i]], cell)
            total = total - unless_zero(used, load(work, (i * size + i) * LANES) * variance, zero)
        write(trace, cell, total, cells - cell)


def regress(matrices: Array, which: Array, response: int, inverse: Array) -> tuple[Array, Array]:
    """The coefficients of column `response` on the columns `which`, and its residual variance.

    The variance is that of the residual under the coefficients as computed, so their rounding
    errors enter only squared: finely sampled systems leave as little as 1e-13 unexplained.
    """
    matrices, cells = np.ascontiguousarray(matrices), matrices.shape[-1]
    coefficients, residual = np.empty((len(which), cells)), np.empty(cells)
    _regress(matrices, which, response, inverse, coefficients, residual, scratch(len(which)))
    return coefficients, residual


@bare
def _regress(
    matrices: Array,
    which: Array,
    response: int,
    inverse: Array,
    coefficients: Array,
    residual: Array,
    slopes: Array,
) -> None:
    size, cells = coefficients.shape
    for cell in range(0, cells, LANES):
        left = _entry(matrices, response, response, cell)
        for i in range(size):
            slope = spread(0.0)
            if not any_lane(_entry(inverse, i, i, cell)):  # no cell of the vector uses it
                store(slopes, i * LANES, slope)
                write(coefficients, i * cells + cell, slope, cells - cell)
                continue
            for j in range(size):
                slope += _entry(inverse, i, j, cell) * _entry(matrices, which[j], response, cell)
            store(slopes, i * LANES, slope)
            write(coefficients, i * cells + cell, slope, cells - cell)
            fitted = spread(0.0)
            for j in range(i + 1):
                term = load(slopes, j * LANES) * _entry(matrices, which[i], which[j], cell)
                fitted += term * spread(1.0 if i == j else 2.0)
            left += slope * (fitted - spread(2.0) * _entry(matrices, which[i], response, cell))
        write(residual, cell, left, cells - cell)


def nested_residuals(matrices: Array, which: Array) -> tuple[Array, Array]:
    """The residual variances (k, cells) of the last column of `which` on its first 1, 2, … k.

    Also gives the least share of its variance that any of those k keeps beside the ones before it.
    """
    size, cells = len(which), matrices.shape[-1]
    residuals, least = np.empty((size - 1, cells)), np.empty(cells)
    work = scratch((size + 3) * size), scratch(size), scratch(size + 3)
    _factor(np.ascontiguousarray(matrices), which, residuals, least, *work)
    return residuals, least


@bare
def _factor(
    matrices: Array,
    which: Array,
    residuals: Array,
    least: Array,
    lower: Array,
    scaled: Array,
    inverses: Array,
) -> None:
    """Factor as L D Lᵀ, a column at a time and four rows at once. `lower` holds L D."""
    size, cells, zero = len(which), len(least), spread(0.0)
    for cell in range(0, cells, LANES):
        left, share = _entry(matrices, which[-1], which[-1], cell), spread(1.0)
        for j in range(size - 1):
            for k in range(j):
                store(
                    scaled,
                    k * LANES,
                    load(lower, (j * size + k) * LANES) * load(inverses, k * LANES),
                )
            for i in range(j, size, 4):
                a = b = c = d = zero
                for k in range(j):
                    factor, at = load(scaled, k * LANES), (i * size + k) * LANES
                    a += factor * load(lower, at)
                    b += factor * load(lower, at + size * LANES)
                    c += factor * load(lower, at + 2 * size * LANES)
                    d += factor * load(lower, at + 3 * size * LANES)
                for row, known in enumerate((a, b, c, d)):
                    entry = _entry(matrices, which[j], which[min(i + row, size - 1)], cell)
                    store(lower, ((i + row) * size + j) * LANES, entry - known)
            pivot, last = (
                load(lower, (j * size + j) * LANES),
                load(lower, ((size - 1) * size + j) * LANES),
            )
            store(inverses, j * LANES, spread(1.0) / pivot)
            left = left - last * last * load(inverses, j * LANES)
            write(residuals, j * cells + cell, left, cells - cell)
            kept = pivot / _entry(matrices, which[j], which[j], cell)
            share = where_less(share, kept, share, unless_nan(kept, kept, zero))
        write(least, cell, share, cells - cell)
