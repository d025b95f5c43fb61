"""The series route: a block holds the whole record of its cells. In memory, there is one."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from xcausal.engine.answer import answer
from xcausal.engine.blocks import Block, Stack, Tile
from xcausal.engine.chunks import cell_chunks, chunk_bytes, rechunked, split_cells
from xcausal.engine.plan import Plan
from xcausal.engine.threads import in_turn
from xcausal.kernels.measure import measure
from xcausal.kernels.moments import Array
from xcausal.methods.base import SURROGATE_TESTS

#: A slow map is cut into at least the first number of blocks, and at most about the second.
#: Between them, a block has this many cells.
_FEWEST_BLOCKS, _MOST_BLOCKS, _SLOW_CELLS = 64, 4096, 16


def analyse(
    stacks: Sequence[Stack], masks: int, plan: Plan, run: Callable[..., None] = in_turn
) -> Array:
    """The plan's outputs for arrays in memory, tile by tile."""
    block = Block.of(stacks, masks, plan.span)
    if plan.window:
        block = block.windowed(plan.window, plan.stride)
    outputs = np.empty((len(plan.variables), math.prod(plan.shape), *block.shape))

    def fill(tile: Tile) -> None:
        whole, part = block.sample(tile), outputs[:, :, *tile]
        for question in plan.questions:
            start = question.span.start - plan.span.start
            sample = whole if plan.window else whole.between(start, start + len(question.span))
            answer(plan, question, measure(sample, question.columns), sample, out=part)

    run(fill, block.tiles(plan.tile_cells(block.depth), plan.test in SURROGATE_TESTS))
    return outputs.reshape(len(outputs), *plan.shape, *block.shape)


def lazily(stacks: Sequence[Stack], masks: int, plan: Plan) -> da.Array:
    """The same as a dask array: time is joined, and space is split to keep blocks small."""
    chunks = cell_chunks(stacks)
    cells = math.prod(map(sum, chunks))
    per_cell = sum(
        math.prod(values.shape[:3]) * values.dtype.itemsize
        for values, _ in stacks
        if math.prod(values.shape[3:]) > 1
    )
    chunks = split_cells(chunks, chunk_bytes() // max(per_cell, 8 * math.prod(plan.output_shape)))
    arrays = [rechunked(values, (-1, -1, -1, *chunks)) for values, _ in stacks]
    if plan.cell_by_cell:
        # In a second step, or every chunk in time would be cut into every small block.
        most = max(min(_SLOW_CELLS, cells // _FEWEST_BLOCKS), cells // _MOST_BLOCKS)
        chunks = split_cells(chunks, most)
        arrays = [rechunked(values, (-1, -1, -1, *chunks)) for values in arrays]

    cell_axes = [f"cell{axis}" for axis in range(len(chunks))]
    new_axes = {f"output{axis}": size for axis, size in enumerate(plan.output_shape)}
    arguments: list[Any] = []
    for number, (array, (_, steps)) in enumerate(zip(arrays, stacks, strict=True)):
        own_axes = [f"{axis}{number}" for axis in ("series", "member", "stamp")]
        arguments += [array, own_axes + cell_axes]
        arguments += [None, None] if steps is None else [da.from_array(steps, -1), own_axes[2:]]
    return da.blockwise(
        partial(_analyse_block, masks=masks, plan=plan),
        [*new_axes, *cell_axes],
        *arguments,
        new_axes=new_axes,
        adjust_chunks=dict(zip(cell_axes, chunks, strict=True)),
        concatenate=True,
        align_arrays=False,
        token="xcausal-series",
        meta=np.empty((0,) * (len(new_axes) + len(chunks))),
    )


def _analyse_block(*arrays: Array, masks: int, plan: Plan) -> Array:
    return analyse(list(map(Stack, arrays[::2], arrays[1::2])), masks, plan)
