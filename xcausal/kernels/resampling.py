"""The compiled loops of the tests that look at rows: autocovariances and block sums.

Both lay a tile's rows out on their time axis, at `slots`, with zeros where a row is absent.
"""

from functools import partial

import numpy as np

from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array
from xcausal.kernels.sums import LANES, ROWS, add_products, aligned_patches


@partial(jit, fastmath={"contract"})
def lagged_products(
    own: Array, shared: Array, valid: Array, weights: Array, slots: Array, lags: int
) -> Array:
    """Sums of ``s[t] · s[t + lag]`` for lags 0 to `lags`, as (lags + 1, cells).

    ``s`` combines the `own` columns, the `shared` ones and a constant by `weights`.
    """
    rows, cells = valid.shape
    totals = np.zeros((lags + 1, cells))
    series = aligned_patches((slots[-1] + lags) // ROWS + 2).ravel()
    series[:] = 0.0
    for cell in range(0, cells, LANES):
        lanes = min(LANES, cells - cell)
        for row in range(rows):
            line, constant = series[slots[row] * LANES :], weights[-1, cell:]
            for c in range(lanes):
                line[c] = constant[c]
            for i in range(len(own)):
                weight, values = weights[i, cell:], own[i, row, cell:]
                for c in range(lanes):
                    line[c] += weight[c] * values[c]
            for i in range(len(shared)):
                weight, value = weights[len(own) + i, cell:], shared[i, row]
                for c in range(lanes):
                    line[c] += weight[c] * value
            present = valid[row, cell:]
            for c in range(lanes):
                line[c] *= present[c]
        for slot in range(0, slots[-1] + 1, ROWS):
            for lag in range(lags + 1):
                earlier, later = series[slot * LANES :], series[(slot + lag) * LANES :]
                add_products(earlier, later, totals[lag, cell:], lanes)
    return totals


@jit
def resampled_products(
    left: Array, right: Array, slots: Array, blocks: Array, picks: Array, totals: Array
) -> None:
    """Set `totals` (resamples, cells) to the sum of ``left · right`` over each one's blocks.

    `left` and `right` are (rows, cells), for at most `LANES` cells. `blocks` holds the first and
    the end slot of every block, and `picks` (resamples, a multiple of `ROWS`) the blocks drawn.
    """
    lanes = totals.shape[1]
    running = np.zeros((blocks[:, 1].max() + 1, lanes))
    for row in range(len(slots)):
        line = running[slots[row] + 1]
        for c in range(lanes):
            line[c] = left[row, c] * right[row, c]
    for slot in range(1, len(running)):
        line, before = running[slot], running[slot - 1]
        for c in range(lanes):
            line[c] += before[c]

    width = (lanes + 7) // 8 * 8  # whole cache lines
    sums = aligned_patches(len(blocks) * width // (ROWS * LANES) + 1).ravel()
    for block in range(len(blocks)):
        line, start, end = (
            sums[block * width :],
            running[blocks[block, 0]],
            running[blocks[block, 1]],
        )
        for c in range(lanes):
            line[c] = end[c] - start[c]

    for resample in range(len(picks)):
        total = totals[resample]
        total[:] = 0.0
        for first in range(0, picks.shape[1], ROWS):
            p = picks[resample, first:]
            held = (p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7])
            for c in range(lanes):
                subtotal = total[c]
                for r in range(ROWS):
                    subtotal += sums[np.uint64(held[r] * width + c)]
                total[c] = subtotal
