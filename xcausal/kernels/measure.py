"""From a sample to its moments, or to the table of its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from xcausal.kernels import sums
from xcausal.kernels.moments import Array, Column, Moments
from xcausal.kernels.sample import Rows, Sample

#: With fewer cells than this, a matrix product per cell beats loops across the cells.
_FEW_CELLS = 4

#: A variance below this part of the mean square it was derived from is rounding error.
_CANCELLATION = 1e-13


class Table(NamedTuple):
    """The rows of a tile, centred, for the tests that need more than moments."""

    member: Array
    step: Array
    #: 1 where a cell has the row, else 0: (rows, cells).
    valid: Array
    #: The columns that differ between cells, and their values: (columns, rows, cells), 0 at gaps.
    own: tuple[Column, ...]
    own_values: Array
    #: The columns that do not: (columns, rows), centred over all rows.
    shared: tuple[Column, ...]
    shared_values: Array
    #: What is left of their means in each cell: (columns, cells).
    shared_means: Array
    #: Whether every cell has every row.
    complete: bool


def measure(sample: Sample, columns: tuple[Column, ...]) -> Moments:
    """The moments of the columns in every cell, over the rows that count there."""
    if 1 < sample.cells < _FEW_CELLS:
        each = [measure(sample.take(np.array([cell])), columns) for cell in range(sample.cells)]
        parts = zip(*((one.count, one.mean, one.covariance) for one in each), strict=True)
        return Moments(columns, *(np.concatenate(part, axis=-1) for part in parts))

    rows = sample.rows(columns)
    if len(rows.step) == 0:
        size, cells = len(columns), sample.cells
        return Moments(
            columns, np.zeros(cells), np.zeros((size, cells)), np.zeros((size, size, cells))
        )
    centred, centre = _centred(rows.shared_values)
    if rows.own:
        return _accumulate(sample, rows, columns, centred, centre)
    count = len(rows.step)
    covariance = (centred @ centred.T / count)[..., None]
    return Moments(columns, np.full(1, float(count)), centre[:, None], covariance)


def tabulate(sample: Sample, moments: Moments) -> Table:
    """The rows behind these moments."""
    rows = sample.rows(moments.columns)
    own = tuple(column for column in rows.own if column in moments.columns)
    values = np.empty((len(rows.own), len(rows.step), sample.cells))
    valid = np.ones(values.shape[1:])
    if rows.own:
        mean = np.zeros((len(rows.own), sample.cells))
        mean[: len(own)] = moments.mean[moments.positions(own)]
        sums.tabulate(*_locate(sample, rows), mean, values, valid)
    centred, centre = _centred(rows.shared_values)
    return Table(
        member=rows.member,
        step=rows.step,
        valid=valid,
        own=own,
        own_values=values[: len(own)],
        shared=rows.shared,
        shared_values=centred,
        shared_means=moments.mean[moments.positions(rows.shared)] - centre[:, None],
        complete=bool((moments.count == len(rows.step)).all()),
    )


def _centred(values: Array) -> tuple[Array, Array]:
    """(columns, rows) less their means, and the means. A constant gives exact zeros."""
    shifted = values - values[:, :1]
    mean = shifted.mean(axis=1)
    return shifted - mean[:, None], values[:, 0] + mean


def _accumulate(
    sample: Sample, rows: Rows, columns: tuple[Column, ...], centred: Array, centre: Array
) -> Moments:
    """Moments where some columns differ between cells."""
    own, shared, cells = len(rows.own), len(rows.shared), sample.cells
    left, right = np.tril_indices(shared)
    factors = np.vstack([np.ones(len(rows.step)), centred, centred[left] * centred[right]])
    memory, offsets = _locate(sample, rows)
    padding = -len(rows.step) % sums.ROWS
    factors = np.hstack([factors, np.zeros((len(factors), padding))])
    offsets = np.concatenate([offsets, offsets[:1].repeat(padding, axis=0)])

    origin = np.zeros((own, cells))
    own_sums, cross_sums = np.zeros((own, own, cells)), np.zeros((own, 1 + shared, cells))
    factor_sums = np.zeros((len(factors), cells))
    sums.accumulate(memory, offsets, factors, origin, own_sums, cross_sums, factor_sums)

    position = {column: place for place, column in enumerate(columns)}
    at_own = np.array([position[column] for column in rows.own if column in position], np.intp)
    at_shared = np.array([position[column] for column in rows.shared], np.intp)
    own = len(at_own)  # the masks have done their work
    total, start = np.empty((2, len(columns), cells))
    total[at_own], total[at_shared] = cross_sums[:own, 0], factor_sums[1 : 1 + shared]
    start[at_own], start[at_shared] = origin[:own], centre[:, None]

    products = np.empty((len(columns), len(columns), cells))
    below, beside = np.tril_indices(own)
    for i, j, values in (
        (at_own[below], at_own[beside], own_sums[below, beside]),
        (at_own[:, None], at_shared, cross_sums[:own, 1:]),
        (at_shared[left], at_shared[right], factor_sums[1 + shared :]),
    ):
        products[i, j] = products[j, i] = values
    return from_sums(columns, factor_sums[0], total, products, start)


def from_sums(
    columns: Sequence[Column], count: Array, total: Array, products: Array, origin: Array
) -> Moments:
    """Moments from the sums, and the sums of products, of columns less `origin`.

    `products` becomes the covariance.
    """
    weight = 1 / np.maximum(count, 1)
    mean = total * weight
    products *= weight
    for i in range(len(columns)):
        floor = _CANCELLATION * products[i, i]
        products[i] -= mean[i] * mean
        products[i, i] *= products[i, i] > floor
    return Moments(tuple(columns), count, (origin + mean) * (count > 0), products)


def _locate(sample: Sample, rows: Rows) -> tuple[Array, Array]:
    """The flat memory that holds the own series, and the offsets of the rows' values in it."""
    series = list(dict.fromkeys(column.series for column in rows.own))
    arrays = [sample.records[number].values for number in series]
    if len(arrays) > 1 or not _readable_in_place(arrays[0]):
        memory, arrays, starts = _side_by_side(arrays)
    else:
        [array], starts = arrays, [0]
        extent = 1 + np.dot(np.subtract(array.shape, 1), array.strides) // array.itemsize
        memory = as_strided(array, (extent,), (array.itemsize,))
    memory.flags.writeable = False  # so that writable and read-only inputs share compiled code

    offsets = np.full((len(rows.step), len(rows.own), 2), -1)
    for place, column in enumerate(rows.own):
        which = series.index(column.series)
        array, stamps = arrays[which], sample.records[column.series].stamps
        per_member, per_stamp, _ = (stride // array.itemsize for stride in array.strides)
        start = starts[which] + (rows.member * per_member if len(array) > 1 else 0)
        offsets[:, place, 0] = start + stamps[rows.step - column.lag] * per_stamp
        if column.change:
            offsets[:, place, 1] = start + stamps[rows.step - column.reach] * per_stamp
    return memory, offsets


def _readable_in_place(array: Array) -> bool:
    return (
        array.dtype in (np.float32, np.float64)
        and array.flags.aligned
        and array.strides[-1] == array.itemsize
        and all(stride >= 0 and stride % array.itemsize == 0 for stride in array.strides)
    )


def _side_by_side(arrays: list[Array]) -> tuple[Array, list[Array], list[int]]:
    """Copy a tile's series into one piece of memory: it, the copies, and where each starts."""
    ends = np.cumsum([array.size for array in arrays]).tolist()
    starts = [0, *ends[:-1]]
    single = all(np.can_cast(array.dtype, np.float32) for array in arrays)
    memory = np.empty(ends[-1], np.float32 if single else np.float64)
    copies = []
    for array, start, end in zip(arrays, starts, ends, strict=True):
        copies.append(memory[start:end].reshape(array.shape))
        copies[-1][...] = array
    return memory, copies, starts
