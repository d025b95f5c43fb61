"""The moments of any rows, with any gaps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xcausal.kernels.jit import bare, inner
from xcausal.kernels.lanes import (
    LANES,
    load,
    scratch,
    spread,
    store,
    unless_nan,
    unless_zero,
    where_below,
    where_less,
    write,
)
from xcausal.kernels.moments import CANCELLATION, Array, Column, as_arrays
from xcausal.kernels.reading import as_cells
from xcausal.kernels.sample import Sample

#: A patch is this many rows of one vector. It is read once, and summed from the nearest cache.
PATCH_ROWS = 32


class Columns(NamedTuple):
    """Some columns on some rows, as the kernels read them."""

    own: Array
    #: Where each row lies in a vector of `own`.
    rows: Array
    #: From there: where each own column lies, and how far back the value that its change lacks.
    starts: Array
    #: Likewise, the values without which a cell lacks the row.
    needed: Array
    #: (columns, rows): the shared columns, and any factors of the own ones.
    shared: Array
    factors: Array


def lay_out(
    sample: Sample,
    own: Sequence[Column],
    shared: Array,
    factors: Array,
    needed: Sequence[Column],
    rows: Array,
) -> Columns:
    """The `Columns` on `rows`, which are flat places among (members, steps)."""
    checked = [each for each in (*own, *needed, *sample.mask_columns) if sample.is_own(each.series)]
    series, lag, change = as_arrays([*own, *checked])
    starts = sample.places[series] * math.prod(sample.own.shape[1:]) - lag * LANES
    values = np.union1d(starts[len(own) :], (starts - change * LANES)[len(own) :])
    return Columns(
        sample.own,
        rows * LANES,
        np.stack([starts, change * LANES], axis=1)[: len(own)],
        values[:0] if sample.complete else values,
        np.ascontiguousarray(shared),
        np.ascontiguousarray(factors),
    )


def sum_rows(
    sample: Sample,
    own: Sequence[Column],
    shared: Array,
    factors: Array,
    needed: Sequence[Column],
    rows: Array,
) -> tuple[Array, Array, Array]:
    """The count, the means and the covariances of some columns, with the cells last.

    The columns are those of `shared` (columns, rows), and then the `own`, times their `factors` if
    there are any. Of the `rows` (members, steps), a cell has those on which its `own` and its
    `needed` columns have values. In a complete sample, the block of shared columns is left unset.
    """
    size, cells = len(shared) + len(own), sample.cells
    found = np.empty(cells), np.empty((size, cells)), np.empty((size, size, cells))
    work = scratch((size + 2) * PATCH_ROWS), scratch((size + 1) * (size + 2))
    laid_out = lay_out(sample, own, shared, factors, needed, np.flatnonzero(rows))
    _sum(laid_out, len(shared) * sample.complete, *work, *found)
    return found


def count_rows(sample: Sample, nested: Sequence[Sequence[Column]]) -> Array:
    """(sets, cells or 1): the rows that have the first set of columns, the first two, and so on."""
    possible = np.logical_and.accumulate([sample.possible_rows(columns) for columns in nested])
    if sample.complete:
        return np.asarray(possible.sum(axis=(1, 2))[:, None])
    terms = {
        (sample.places[each.series] * sample.own[0].size - lag * LANES): number
        for number, columns in reversed([*enumerate(nested)])
        for each in (*columns, *sample.mask_columns)
        for lag in (each.lag, each.reach)
        if sample.is_own(each.series)
    }
    starts = np.array(sorted(terms, key=terms.__getitem__), np.intp)
    stops = np.searchsorted(sorted(terms.values()), np.arange(len(nested)), side="right")
    counts = np.empty((sample.own.shape[1], len(nested), LANES))
    _count(sample.own, starts, stops, possible.sum(axis=0).ravel(), counts)
    return as_cells(counts, sample.cells)


@bare
def _count(own: Array, starts: Array, stops: Array, possible: Array, counts: Array) -> None:
    """`possible` says for each row how many of the sets it may have."""
    zero = spread(0.0)
    for vector in range(len(counts)):
        totals = counts[vector]
        for number in range(len(stops)):
            store(totals, number * LANES, zero)
        for row in range(len(possible)):
            at, used, term = (vector * len(possible) + row) * LANES, spread(1.0), 0
            for number in range(possible[row]):
                while term < stops[number]:
                    used, term = unless_nan(load(own, at + starts[term]), used, zero), term + 1
                store(totals, number * LANES, load(totals, number * LANES) + used)


@bare
def _sum(
    columns: Columns,
    known: int,
    patch: Array,
    totals: Array,
    count: Array,
    mean: Array,
    covariance: Array,
) -> None:
    """Column 0 of a patch is 1 on the rows that count, so it gives the counts and the sums."""
    (size, cells), zero = mean.shape, spread(0.0)
    width = size + 2
    for cell in range(0, cells, LANES):
        for at in range(0, len(totals), LANES):
            store(totals, at, zero)
        for first in range(0, len(columns.rows), PATCH_ROWS):
            filled = min(PATCH_ROWS, len(columns.rows) - first)
            for row in range(filled):
                store(patch, row * LANES, spread(1.0))
            read_patch(columns, cell // LANES, first, filled, patch)
            add_products(patch, filled, known, size + 1, totals, 0)

        weight = unless_zero(load(totals, 0), spread(1.0) / load(totals, 0), zero)
        write(count, cell, load(totals, 0), cells - cell)
        for i in range(size):
            own_mean = load(totals, (i + 1) * width * LANES) * weight
            write(mean, i * cells + cell, own_mean, cells - cell)
            for j in range(i + 1 if i >= known else 0):
                square = load(totals, ((i + 1) * width + j + 1) * LANES) * weight
                value = square - own_mean * (load(totals, (j + 1) * width * LANES) * weight)
                if i == j:
                    value = where_below(value, square * spread(CANCELLATION), zero, value)
                write(covariance, (i * size + j) * cells + cell, value, cells - cell)
                write(covariance, (j * size + i) * cells + cell, value, cells - cell)


@inner
def read_patch(columns: Columns, vector: int, first: int, count: int, patch: Array) -> None:
    """Fill the patch with `count` rows from `first` on, with zeros in the cells that lack one.

    Column 0 says on entry which cells may have each row, and on return which do.
    """
    own, rows, starts, needed, shared, factors = columns
    base, zero = vector * own.shape[2] * own.shape[3] * LANES, spread(0.0)
    rows = rows[first : first + count]
    for row in range(count if len(needed) else 0):
        gap = zero
        for start in needed:
            gap += load(own, base + rows[row] + start)
        store(patch, row * LANES, unless_nan(gap, load(patch, row * LANES), zero))
    for k in range(len(shared)):
        values, to = shared[k, first:], (1 + k) * PATCH_ROWS * LANES
        for row in range(count):
            store(patch, to + row * LANES, load(patch, row * LANES) * spread(values[row]))
    for k in range(len(starts)):
        start, change = base + starts[k, 0], starts[k, 1]
        to = (1 + len(shared) + k) * PATCH_ROWS * LANES
        for row in range(count):
            value = load(own, start + rows[row])
            if change:
                value = value - load(own, start + rows[row] - change)
            if len(factors):
                value = value * spread(factors[k, first + row])
            store(patch, to + row * LANES, where_less(zero, load(patch, row * LANES), value, zero))


@inner
def add_products(patch: Array, rows: int, known: int, size: int, totals: Array, at: int) -> None:
    """Add the products of a patch's columns to the lower triangle of `totals` (size, size + 1).

    The first `known` columns after column 0 are multiplied by that alone. Two columns are taken
    with two others at once, which is all that the registers of AVX2 hold.
    """
    column, width = PATCH_ROWS * LANES, (size + 1) * LANES
    for i in range(0, size, 2):
        for j in range(0, 1 if i < known else i + 2, 2):
            a = b = c = d = spread(0.0)
            for t in range(0, rows * LANES, LANES):
                one, two = load(patch, i * column + t), load(patch, (i + 1) * column + t)
                x, y = load(patch, j * column + t), load(patch, (j + 1) * column + t)
                a, b, c, d = a + one * x, b + one * y, c + two * x, d + two * y
            to = at + i * width + j * LANES
            store(totals, to, load(totals, to) + a)
            store(totals, to + LANES, load(totals, to + LANES) + b)
            if i + 1 < size:
                store(totals, to + width, load(totals, to + width) + c)
                store(totals, to + width + LANES, load(totals, to + width + LANES) + d)
