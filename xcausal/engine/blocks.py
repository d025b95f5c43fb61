"""A block of all the inputs in memory, and the tiles that it is cut into."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xcausal.kernels.moments import Array
from xcausal.kernels.sample import Record, Sample

Tile = tuple[slice, ...]


class Stack(NamedTuple):
    """Series that share their stamps, in memory or lazy."""

    #: (series, members, stamps, *cells), of length one where it does not vary.
    values: Any
    #: The step of each stamp. None for a mask without time.
    steps: Array | None


@dataclass(frozen=True)
class Block:
    """Records whose values are (members, stamps, *cells). The last `masks` are boolean."""

    records: tuple[Record, ...]
    masks: int

    @classmethod
    def of(cls, stacks: Sequence[Stack], masks: int, span: range) -> "Block":
        """The stacks' series on the steps of `span`."""
        records: list[Record] = []
        for values, steps in stacks:
            stamps = np.zeros(len(span), np.intp)
            if steps is not None:
                inside = np.flatnonzero((steps >= span.start) & (steps < span.stop))
                stamps[:] = -1
                stamps[steps[inside] - span.start] = inside
            records += [Record(series, stamps) for series in values]
        return cls(tuple(records), masks)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the cells."""
        return np.broadcast_shapes(*{record.values.shape[2:] for record in self.records})

    @property
    def steps(self) -> int:
        return len(self.records[0].stamps)

    @property
    def depth(self) -> int:
        """The values that a series has in one cell."""
        return self.steps * max(len(record.values) for record in self.records)

    def excerpt(self, steps: slice) -> "Block":
        """A copy of some steps, which does not keep the whole block alive."""
        records = []
        for values, stamps in self.records:
            present = stamps[steps] >= 0
            kept, renumbered = np.unique(stamps[steps][present], return_inverse=True)
            new_stamps = np.full(len(present), -1)
            new_stamps[present] = renumbered
            records.append(Record(values.take(kept, axis=1), new_stamps))
        return replace(self, records=tuple(records))

    def followed_by(self, later: "Block") -> "Block":
        """This block's steps, then the other's."""
        records = []
        for first, second in zip(self.records, later.records, strict=True):
            moved = np.where(second.stamps < 0, -1, second.stamps + first.values.shape[1])
            values = np.concatenate([first.values, second.values], axis=1)
            records.append(Record(values, np.concatenate([first.stamps, moved])))
        return replace(self, records=tuple(records))

    def windowed(self, window: int, stride: int) -> "Block":
        """Sliding windows as a new first dimension of cells, without a copy of each."""
        records = []
        for number, record in enumerate(self.records):
            is_mask = number >= len(self.records) - self.masks
            views = sliding_window_view(_on_every_step(record, is_mask), window, axis=1)[
                :, ::stride
            ]
            records.append(Record(np.moveaxis(views, -1, 1), np.arange(window)))
        return replace(self, records=tuple(records))

    def tiles(self, cells: int, keep_an_index: bool = False) -> list[Tile]:
        """Cut the cells into tiles, in each of which a series either varies fully or not at all."""
        shape, series = self.shape, self.records[: len(self.records) - self.masks]
        shapes = {record.values.shape[2:] for record in self.records}
        alike = defaultdict(list)
        for axis in np.flatnonzero(np.array(shape) > 1).tolist():
            alike[tuple(each[axis] > 1 for each in shapes)].append(axis)

        def merit(axes: list[int]) -> tuple[bool, int]:
            has_index = any(record.values.shape[2 + axes[0]] == 1 for record in series)
            return keep_an_index and has_index, math.prod(shape[axis] for axis in axes)

        inner = max(alike.values(), key=merit, default=[])
        lengths = piece_lengths(
            [size if axis in inner else 1 for axis, size in enumerate(shape)], cells
        )
        return cut(shape, lengths)

    def sample(self, tile: Tile) -> Sample:
        """One tile's series, its cells in a row: a view wherever memory allows."""
        records = []
        for number, (values, stamps) in enumerate(self.records):
            own = [
                part if size > 1 else slice(None)
                for part, size in zip(tile, values.shape[2:], strict=True)
            ]
            values = values[:, :, *own]
            values = values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
            if number >= len(self.records) - self.masks:
                values = np.where(values, np.float32(0), np.float32(np.nan))
            records.append(Record(values, stamps))
        return Sample(tuple(records), self.masks)


def piece_lengths(shape: Sequence[int], cells: int) -> list[int]:
    """The shape of pieces of at most that many cells, as whole as they can be on the last axes."""
    lengths: list[int] = []
    for size in reversed(shape):
        pieces = -(-size // max(1, cells))
        lengths.insert(0, max(1, -(-size // max(1, pieces))))
        cells = cells // lengths[0] if pieces == 1 else 1
    return lengths


def cut(shape: Sequence[int], lengths: Sequence[int]) -> list[Tile]:
    """The pieces of those lengths that cover a shape."""
    along = (
        [slice(start, start + length) for start in range(0, size, length)]
        for size, length in zip(shape, lengths, strict=True)
    )
    return list(itertools.product(*along))


def _on_every_step(record: Record, is_mask: bool) -> Array:
    """A record's values with one stamp for each step: a view if it has them, else a padded copy."""
    values, stamps = record
    if stamps[0] >= 0 and (np.diff(stamps) == 1).all():
        return values[:, stamps[0] : stamps[-1] + 1]
    shape = (len(values), len(stamps), *values.shape[2:])
    if not stamps.any():  # a mask without time
        return np.broadcast_to(values[:, :1], shape)
    if is_mask:
        padded = np.zeros(shape, bool)
    else:
        padded = np.full(shape, np.nan, np.result_type(values.dtype, np.float32))
    for step in np.flatnonzero(stamps >= 0):
        padded[:, step] = values[:, stamps[step]]
    return padded
