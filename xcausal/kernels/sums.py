"""The compiled loops that read a field: sums of lagged columns and of their products.

The field is never copied. It arrives as the flat memory that holds it, with the offset of each
(row, column) in that memory; the cells of a tile lie side by side from there. Time is the outer
loop and cells the inner one, so every loop runs along memory and the compiler vectorizes it.
"""

from functools import partial

import numpy as np

from xcausal.kernels.jit import jit
from xcausal.kernels.moments import FILL_THRESHOLD, Array

#: A patch is this many rows of this many cells, which stay in the nearest cache. Patches are flat
#: arrays, since the compiler vectorizes across rows only if it knows how far apart they lie.
ROWS, LANES = 8, 128

# Indices known to be unsigned spare the check for negative ones, which stops vectorization.
_unsigned = np.uint64
_inlined = partial(jit, inline="always")


@partial(jit, fastmath={"contract"})
def accumulate(
    memory: Array,
    offsets: Array,
    factors: Array,
    origin: Array,
    own_sums: Array,
    cross_sums: Array,
    factor_sums: Array,
) -> None:
    """Add up, per cell and over its complete rows, the products that moments are made of.

    `offsets` is (rows, own columns, 2): where a value lies, and the one to subtract, or -1.
    `factors` is (factors, rows), the same for all cells: a one, the shared columns, and their
    products. Rows are padded to a multiple of `ROWS`, with factors of zero.

    `origin` receives each cell's first complete row. Own columns are summed less that, or kelvins
    would lose their digits: with each other in the lower triangle of `own_sums`, and with the one
    and the shared columns in `cross_sums`. `factor_sums` are the factors' own.
    """
    own, cells = origin.shape
    patches = aligned_patches(own + 1)
    found = patches[own]
    for row in range(0, len(offsets), ROWS):
        padded = factors[0, row + ROWS - 1] == 0
        for cell in range(0, cells, LANES):
            lanes = min(LANES, cells - cell)
            found[:] = 0.0
            for r in range(ROWS):
                for i in range(own):
                    values, tally = patches[i, r * LANES :], found[r * LANES : r * LANES + lanes]
                    _load(memory, offsets[row + r, i], cell, origin[i, cell:], values, tally)
            occupied, plain = _survey(found, own, factor_sums[0, cell:], lanes)
            if occupied == 0:
                continue
            if plain == occupied and not padded:
                for j in range(len(factors)):
                    _add_whole(found, factors[j, row:], factor_sums[j, cell:], lanes)
            else:
                _clear_gaps(patches, factors[0, row:], lanes)
                _set_origins(patches, factor_sums[0, cell:], origin, cell, lanes)
                for j in range(len(factors)):
                    _add_weighted(found, factors[j, row:], factor_sums[j, cell:], lanes)
            for i in range(own):
                for j in range(i + 1):
                    add_products(patches[i], patches[j], own_sums[i, j, cell:], lanes)
                for j in range(cross_sums.shape[1]):
                    _add_weighted(patches[i], factors[j, row:], cross_sums[i, j, cell:], lanes)


@jit
def tabulate(memory: Array, offsets: Array, mean: Array, values: Array, valid: Array) -> None:
    """Fill `values` (own columns, rows, cells) less `mean`, and `valid`: both are 0 at gaps."""
    own, rows, cells = values.shape
    for row in range(rows):
        found = valid[row]
        found[:] = 0.0
        for i in range(own):
            _load(memory, offsets[row, i], 0, mean[i], values[i, row], found)
        for c in range(cells):
            found[c] = found[c] == own
        for i in range(own):
            for c in range(cells):
                values[i, row, c] *= found[c]


@_inlined
def aligned_patches(count: int) -> Array:
    """Patches that start on a cache line: vector loads that straddle two take twice as long."""
    size = count * ROWS * LANES
    spare = np.empty(size + 8)
    start = 8 - np.int64(spare.ctypes.data) // 8 % 8
    return spare[start : start + size].reshape((count, ROWS * LANES))


@_inlined
def _load(
    memory: Array, offsets: Array, cell: int, origin: Array, values: Array, found: Array
) -> None:
    """Read one row of one column less its origin, or 0 where missing; tally the rest in `found`."""
    start = _unsigned(offsets[0] + cell)
    if offsets[1] < 0:
        for c in range(len(found)):
            value = np.float64(memory[start + _unsigned(c)])
            present = abs(value) < FILL_THRESHOLD
            value -= origin[c]
            values[c] = value if present else 0.0
            found[c] += 1.0 if present else 0.0
    else:
        earlier = _unsigned(offsets[1] + cell)
        for c in range(len(found)):
            value = np.float64(memory[start + _unsigned(c)])
            before = np.float64(memory[earlier + _unsigned(c)])
            present = (abs(value) < FILL_THRESHOLD) & (abs(before) < FILL_THRESHOLD)
            value = value - before - origin[c]
            values[c] = value if present else 0.0
            found[c] += 1.0 if present else 0.0


@_inlined
def _survey(found: Array, own: int, count: Array, lanes: int) -> tuple[int, int]:
    """How many cells have any value here, and how many have all and an origin already."""
    occupied = plain = 0
    for c in range(lanes):
        total = 0.0
        for r in range(ROWS):
            total += found[r * LANES + c]
        occupied += total > 0
        plain += (total == own * ROWS) & (count[c] > 0)
    return occupied, plain


@_inlined
def _clear_gaps(patches: Array, weights: Array, lanes: int) -> None:
    """Turn the last patch from a tally into 1 for complete rows, and clear all other rows."""
    own = len(patches) - 1
    for r in range(ROWS):
        valid, weight = patches[own, r * LANES :], weights[r]
        for c in range(lanes):
            valid[c] = weight if valid[c] == own else 0.0
        for i in range(own):
            values = patches[i, r * LANES :]
            for c in range(lanes):
                values[c] *= valid[c]


@_inlined
def _set_origins(patches: Array, count: Array, origin: Array, cell: int, lanes: int) -> None:
    """Give the cells that meet their first complete row its values as their origin."""
    own = len(patches) - 1
    valid = patches[own]
    for c in range(lanes):
        if count[c] == 0:
            for first in range(c, ROWS * LANES, LANES):
                if valid[first]:
                    for i in range(own):
                        origin[i, cell + c] = patches[i, first]
                        for place in range(first, ROWS * LANES, LANES):
                            patches[i, place] -= origin[i, cell + c] * valid[place]
                    break


@_inlined
def add_products(left: Array, right: Array, total: Array, lanes: int) -> None:
    for c in range(lanes):
        subtotal = 0.0
        for r in range(ROWS):
            subtotal += left[r * LANES + c] * right[r * LANES + c]
        total[c] += subtotal


@_inlined
def _add_weighted(patch: Array, weights: Array, total: Array, lanes: int) -> None:
    w = weights
    # In a tuple the weights stay in registers.
    held = (w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7])
    for c in range(lanes):
        subtotal = 0.0
        for r in range(ROWS):
            subtotal += patch[r * LANES + c] * held[r]
        total[c] += subtotal


@_inlined
def _add_whole(found: Array, weights: Array, total: Array, lanes: int) -> None:
    """`_add_weighted` for cells that have either all of the rows or none."""
    subtotal = 0.0
    for r in range(ROWS):
        subtotal += weights[r]
    for c in range(lanes):
        total[c] += subtotal if found[c] else 0.0
