"""What both lazy routes need: chunks that all inputs share, and a task for each block."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from xcausal.engine.blocks import Stack, piece_lengths

Chunks = tuple[tuple[int, ...], ...]

_CORE = ("series", "member", "time")


def chunks_along(stacks: Sequence[Stack], axis: int) -> tuple[int, ...]:
    """The chunks of the largest lazy input that varies along an axis, or else one chunk."""
    size = max(values.shape[axis] for values, _ in stacks)
    lazy = [v for v, _ in stacks if isinstance(v, da.Array) and v.shape[axis] == size]
    chunks = max(lazy, key=lambda values: values.size).chunks[axis] if lazy else (size,)
    return tuple(length for length in chunks if length)


def cell_chunks(stacks: Sequence[Stack]) -> Chunks:
    """`chunks_along` every axis of cells."""
    return tuple(chunks_along(stacks, axis) for axis in range(3, stacks[0].values.ndim))


def split_cells(chunks: Chunks, cells: int) -> Chunks:
    """Cut chunks, without joining any, until a block has at most that many cells."""
    lengths = piece_lengths([max(along) for along in chunks], cells)
    return tuple(
        tuple(min(length, size - start) for size in along for start in range(0, size, length))
        for along, length in zip(chunks, lengths, strict=True)
    )


def rechunked(values: Any, chunks: Sequence[Any]) -> da.Array:
    """A dask array with these chunks, on the axes along which it varies."""
    own = tuple(
        -1 if along == -1 or sum(along) != size else along
        for along, size in zip(chunks, values.shape, strict=True)
    )
    return values.rechunk(own) if isinstance(values, da.Array) else da.from_array(values, own)


def cell_axes(cells: Chunks) -> dict[str, tuple[int, ...]]:
    """These chunks, by the names that `map_stacks` has for the axes of cells."""
    return {f"cell{axis}": along for axis, along in enumerate(cells)}


def output_axes(shape: Sequence[int]) -> dict[str, int]:
    """Names for the axes that precede the cells in a result, and their sizes."""
    return {f"output{axis}": size for axis, size in enumerate(shape)}


def map_stacks(
    work: Callable[..., Any],
    stacks: Sequence[Stack],
    *extra: tuple[Any, Any],
    axes: Mapping[str, Any],
    new_axes: Mapping[str, int],
    name: str,
) -> da.Array:
    """``work(stacks, *extra)`` for each block of lazy stacks, whose chunks already match.

    `axes` gives the result's chunks along the cells, and along "member" and "time" unless a task
    takes those whole. Each `extra` is a value and its axes, as for `dask.array.blockwise`.
    """
    arguments = list(extra)
    cells = [axis for axis in axes if axis.startswith("cell")]
    for number, (values, steps) in enumerate(stacks):
        core = [axis if axis in axes else f"{axis}{number}" for axis in _CORE]
        timed = (
            (None, None) if steps is None else (da.from_array(steps, values.chunks[2:3]), core[2:])
        )
        arguments += [(values, core + cells), timed]
    return da.blockwise(
        partial(_on_stacks, work, len(extra)),
        [*new_axes, *axes],
        *(part for argument in arguments for part in argument),
        new_axes=dict(new_axes),
        adjust_chunks=dict(axes),
        concatenate=True,
        align_arrays=False,
        token=name,
        meta=np.empty((0,) * (len(new_axes) + len(axes))),
    )


def _on_stacks(work: Callable[..., Any], extras: int, *arguments: Any) -> Any:
    extra, arrays = arguments[:extras], arguments[extras:]
    return work(list(map(Stack, arrays[::2], arrays[1::2])), *extra)


def evenly_chunked(values: da.Array) -> da.Array:
    """The array with chunks that Zarr accepts: equal, but for a shorter last one."""
    return values.rechunk(values.chunksize, method="tasks")
