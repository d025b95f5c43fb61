"""Chunks that all inputs share."""

from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
from dask.utils import parse_bytes

from xcausal.engine.blocks import Stack, piece_lengths

Chunks = tuple[tuple[int, ...], ...]


def chunk_bytes() -> int:
    """Dask's configured chunk size."""
    return int(parse_bytes(dask.config.get("array.chunk-size")))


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
