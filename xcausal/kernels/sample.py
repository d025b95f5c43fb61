"""Series on one time axis for a tile of cells, and the one rule that says which rows count.

A row is one step of one member, with the lagged values that a method needs. It counts when all of
them are present. Gaps, missing stamps and the ends of a record are all absent values, and so is a
mask's False: seasons and ``where`` need no rule of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from xcausal.kernels.moments import FILL_THRESHOLD, Array, Column


class Record(NamedTuple):
    """One series as it lies in memory, and where each step is found in it."""

    #: (members, stamps, cells). A length of one is shared by all members, or by all cells.
    values: Array
    #: For each step of the axis, the position of its stamp, or -1.
    stamps: Array

    @property
    def shared(self) -> bool:
        """Whether every cell sees the same values."""
        return self.values.shape[-1] == 1

    def dense(self) -> Array:
        """The values on every step of the axis, as float64, NaN where absent."""
        members, stamps, cells = self.values.shape
        if stamps == 0:
            return np.full((members, len(self.stamps), cells), np.nan)
        values = self.values[:, self.stamps].astype(np.float64, copy=False)
        values[~(np.abs(values) < FILL_THRESHOLD) | (self.stamps < 0)[:, None]] = np.nan
        return values


class Rows(NamedTuple):
    """The rows that the shared series allow. Each cell may still lack some of them."""

    member: Array
    step: Array
    #: The columns that differ between cells, masks last.
    own: tuple[Column, ...]
    #: The columns that do not, and their values (columns, rows).
    shared: tuple[Column, ...]
    shared_values: Array


@dataclass(frozen=True)
class Sample:
    """The series of a tile of cells. Masks come last, as 0 where true and NaN where false."""

    records: tuple[Record, ...]
    masks: int = 0

    @property
    def members(self) -> int:
        return max(record.values.shape[0] for record in self.records)

    @property
    def steps(self) -> int:
        return len(self.records[0].stamps)

    @property
    def cells(self) -> int:
        return max(record.values.shape[-1] for record in self.records)

    def take(self, cells: Array) -> "Sample":
        """The same series for some of the cells."""
        # Run by run is several times quicker than NumPy's take, and seas lie in long runs.
        ends = np.flatnonzero(np.diff(cells, append=-1) != 1)
        runs = list(map(slice, cells[np.r_[0, ends[:-1] + 1]], cells[ends] + 1))
        records = (
            record
            if record.shared
            else record._replace(
                values=np.concatenate([record.values[..., run] for run in runs], -1)
            )
            for record in self.records
        )
        return replace(self, records=tuple(records))

    def between(self, start: int, stop: int) -> "Sample":
        """The same series on a part of the axis."""
        records = (record._replace(stamps=record.stamps[start:stop]) for record in self.records)
        return replace(self, records=tuple(records))

    def rows(self, columns: Sequence[Column]) -> Rows:
        """The rows that have a stamp for every column, and a value for every shared one."""
        count = len(self.records)
        masks = [Column(series, 0) for series in range(count - self.masks, count)]
        is_shared = [record.shared for record in self.records]
        own = tuple(column for column in (*columns, *masks) if not is_shared[column.series])
        shared = tuple(column for column in (*columns, *masks) if is_shared[column.series])

        step = np.arange(max(column.reach for column in columns), self.steps)
        for column in own:
            stamped = self.records[column.series].stamps >= 0
            step = step[stamped[step - column.lag] & stamped[step - column.reach]]

        member, step = np.arange(self.members).repeat(len(step)), np.tile(step, self.members)
        values = _lagged(self._shared_series(shared), shared, member * self.steps + step)
        shared = tuple(column for column in shared if column not in masks)
        complete, values = ~np.isnan(values).any(axis=0), values[: len(shared)]
        if not complete.all():
            member, step, values = member[complete], step[complete], values.compress(complete, 1)
        return Rows(member, step, own, shared, values)

    def _shared_series(self, columns: Sequence[Column]) -> Array:
        """(series, members, steps), filled in for the series that the columns use."""
        dense = np.empty((len(self.records), self.members, self.steps))
        for series in {column.series for column in columns}:
            dense[series] = self.records[series].dense()[..., 0]
        return dense


def _lagged(series: Array, columns: Sequence[Column], places: Array) -> Array:
    """Columns of (series, members, steps) at flat places in one series, as (columns, places)."""
    which, lag, change = np.fromiter(chain.from_iterable(columns), np.intp).reshape(-1, 3).T
    at = (which * series[0].size - lag)[:, None] + places
    values = series.take(at)
    for column in np.flatnonzero(change):
        values[column] -= series.take(at[column] - change[column])
    return values
