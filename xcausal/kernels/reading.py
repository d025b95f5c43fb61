"""Copy cells from any array into the one layout that the kernels read, and back.

That layout is (vectors, ..., `LANES`) in float64: each vector holds the records of `LANES` cells
side by side, in one stretch of memory. The last vector is filled up with copies of the last cell.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xcausal.kernels.jit import bare
from xcausal.kernels.lanes import LANES, load, padded, prefetch, scratch, spread, store
from xcausal.kernels.moments import Array

#: The steps that are copied together: few enough for the processor to follow each along memory.
_STEPS = 8


def empty_vectors(*shape: int) -> Array:
    """An aligned array (*shape, `LANES`). Kernels may read a few vectors beyond its end."""
    return scratch(math.prod(shape) + 4, np.empty)[: math.prod(shape) * LANES].reshape(
        *shape, LANES
    )


def read(values: Array, stamps: Array, cells: Array, origin: Array, out: Array) -> None:
    """Fill `out` (vectors, members, steps, `LANES`) from `values` (members or 1, stamps, cells).

    `stamps` gives each step's place in `values`, or -1 for NaN. Each cell loses its `origin`.
    """
    floats = values.dtype in (np.float32, np.float64) and values.flags.aligned
    if not floats or any(stride < 0 or stride % values.itemsize for stride in values.strides):
        values = values.astype(np.float32 if np.can_cast(values.dtype, "f4") else float, "C")
    per_member, per_stamp, per_cell = (stride // values.itemsize for stride in values.strides)
    members = np.arange(out.shape[1])[:, None] % len(values)
    rows = np.where(stamps < 0, -1, members * per_member + stamps * per_stamp)
    size = 1 + np.dot(np.subtract(values.shape, 1), (per_member, per_stamp, per_cell))
    # Read-only, so that writable and read-only inputs share compiled code.
    memory = as_strided(values, (size,), (values.itemsize,), writeable=False)
    _gather(memory, rows.ravel(), _filled_up(cells * per_cell), _filled_up(origin), out.reshape(-1))


def take(vectors: Array, cells: Array, out: Array) -> None:
    """Fill `out` with some of the cells of `vectors`."""
    memory, length = vectors.reshape(-1), vectors[0].size
    memory.flags.writeable = False
    starts = _filled_up(cells // LANES * length + cells % LANES)
    _gather(memory, np.arange(0, length, LANES), starts, np.zeros(len(starts)), out.reshape(-1))


def as_vectors(values: Array) -> Array:
    """(..., cells) as (vectors, ..., `LANES`)."""
    *shape, cells = values.shape
    vectors, whole = empty_vectors(padded(cells) // LANES, *shape), cells // LANES
    moved = vectors.transpose(*range(1, values.ndim), 0, -1)
    moved[..., :whole, :] = values[..., : whole * LANES].reshape(*shape, whole, LANES)
    if whole < len(vectors):
        vectors[-1] = _filled_up(values[..., whole * LANES :])
    return vectors


def as_cells(vectors: Array, cells: int) -> Array:
    """(vectors, ..., `LANES`) as (..., cells)."""
    moved = np.moveaxis(vectors, 0, -2)
    return moved.reshape(*moved.shape[:-2], len(vectors) * LANES)[..., :cells]


def _filled_up(values: Array) -> Array:
    return values.take(np.arange(padded(values.shape[-1])), axis=-1, mode="clip")


@bare
def _gather(memory: Array, rows: Array, cells: Array, origin: Array, out: Array) -> None:
    for first in range(0, len(rows), _STEPS):
        for cell in range(0, len(cells), LANES):
            side_by_side = True
            for lane in range(LANES):
                side_by_side &= cells[cell + lane] == cells[cell] + lane
            ahead = cells[min(cell + 3 * LANES, len(cells) - 1)]
            for row in range(first, min(first + _STEPS, len(rows))):
                at = cell * len(rows) + row * LANES
                prefetch(memory, rows[row] + ahead)
                if rows[row] < 0:
                    store(out, at, spread(np.nan))
                elif side_by_side:
                    store(out, at, load(memory, rows[row] + cells[cell]) - load(origin, cell))
                else:
                    for lane in range(LANES):
                        own = np.uint64(cell + lane)
                        value = memory[np.uint64(rows[row] + cells[own])]
                        out[np.uint64(at + lane)] = value - origin[own]
