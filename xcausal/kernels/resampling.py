"""The compiled loops of the tests that look at rows: autocovariances and block sums.

Both take the parts of a `Table`, and lay its rows out on their time axis, at `slots`, with zeros
where a row is absent.
"""

import numpy as np

from xcausal.kernels.jit import bare
from xcausal.kernels.lanes import LANES, load, read, scratch, spread, store
from xcausal.kernels.moments import Array
from xcausal.kernels.sums import triangle


def lagged_products(own: Array, shared: Array, weights: Array, slots: Array, lags: int) -> Array:
    """Sums of ``s[t] · s[t + lag]`` for lags 0 to `lags`, as (lags + 1, cells).

    ``s`` combines the `own` columns, of which the last is ones, and the `shared` by `weights`.
    """
    totals = np.empty((lags // 4 * 4 + 4, len(own) * LANES))
    _lagged_products(own, shared, weights, slots, scratch(slots[-1] + len(totals)), totals)
    return totals[: lags + 1, : weights.shape[1]]


@bare
def _lagged_products(
    own: Array, shared: Array, weights: Array, slots: Array, series: Array, totals: Array
) -> None:
    (runs, columns, rows, _), cells = own.shape, weights.shape[1]
    for cell in range(0, cells, LANES):
        start = cell * columns * rows
        for row in range(rows):
            value = spread(0.0)
            for i in range(len(shared)):
                value += read(weights, (columns + i) * cells + cell) * spread(shared[i, row])
            value = value * load(own, start + ((columns - 1) * rows + row) * LANES)
            for i in range(columns):
                value += read(weights, i * cells + cell) * load(
                    own, start + (i * rows + row) * LANES
                )
            store(series, slots[row] * LANES, value)
        for lag in range(0, len(totals), 4):
            # Four lags at once, so that each value that is loaded serves four products.
            a = b = c = d = spread(0.0)
            later = lag * LANES
            one, two, three = (
                load(series, later),
                load(series, later + LANES),
                load(series, later + 2 * LANES),
            )
            for at in range(0, (slots[-1] + 1) * LANES, LANES):
                now, four = load(series, at), load(series, at + later + 3 * LANES)
                a, b, c, d = a + now * one, b + now * two, c + now * three, d + now * four
                one, two, three = two, three, four
            for offset, total in enumerate((a, b, c, d)):
                store(totals, (lag + offset) * runs * LANES + cell, total)


@bare
def resampled_sums(
    columns: Array, known: int, blocks: Array, picks: Array, work: Array, totals: Array
) -> None:
    """Sum the products of every two `columns` (columns, slots, `LANES`) over each resample.

    `totals` is their lower triangle, by (resamples, lanes), and keeps its first `known` rows.
    `blocks` holds the first and the end slot of every block, and `picks` those that each resample
    draws. `work` has a vector for each block and each slot, and one more.
    """
    size, steps, _ = columns.shape
    running = len(blocks) * LANES
    for i in range(known, size):
        for j in range(i + 1):
            total = spread(0.0)
            for slot in range(steps):
                left, right = (i * steps + slot) * LANES, (j * steps + slot) * LANES
                total += load(columns, left) * load(columns, right)
                store(work, running + (slot + 1) * LANES, total)
            for block in range(len(blocks)):
                start, end = blocks[block, 0] * LANES, blocks[block, 1] * LANES
                store(work, block * LANES, load(work, running + end) - load(work, running + start))
            for resample in range(len(picks)):
                total = spread(0.0)
                for pick in range(picks.shape[1]):
                    total += load(work, picks[resample, pick] * LANES)
                store(totals, ((triangle(i) + j) * len(picks) + resample) * LANES, total)
