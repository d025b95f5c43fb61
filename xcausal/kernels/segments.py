"""Moments and regressions of all the rows, and of the rows without each segment of time.

The segments' sums of products would fill the memory many times over. So they are formed and used
for one vector of cells at a time, and never leave the cache.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from xcausal.kernels.jit import bare, inlined, inner
from xcausal.kernels.lanes import (
    LANES,
    load,
    padded,
    scratch,
    spread,
    store,
    where_below,
    where_less,
    write,
)
from xcausal.kernels.moments import CANCELLATION, Array, Column, Moments
from xcausal.kernels.reading import as_vectors, empty_vectors
from xcausal.kernels.row_sums import PATCH_ROWS, Columns, add_products, lay_out, read_patch
from xcausal.kernels.sample import Sample
from xcausal.kernels.solve import MIN_EIGENVALUE

#: With more columns than this, each segment is summed twice rather than kept.
_KEPT_COLUMNS = 100


class Segments(NamedTuple):
    """The rows of a sample that have the `needed` columns, cut at the steps `bounds`."""

    sample: Sample
    needed: Sequence[Column]
    #: (segments + 1, cells or 1)
    bounds: Array
    #: The step after each segment's last row, from which a margin counts.
    stops: Array


class Fits(NamedTuple):
    """Regressions on all the rows and then without each segment: (..., 1 + segments, padded cells).

    Slopes are NaN where the regressors are collinear.
    """

    rows: Array
    #: Those of each response in turn.
    slopes: Array
    #: (responses, padded cells), on all the rows.
    variance: Array


def left_out_moments(segments: Segments, columns: Sequence[Column]) -> tuple[Moments, Moments]:
    """The moments of all the rows, and without each segment on an axis of (segments × cells)."""
    rows, places = rows_of(segments, columns)
    size, found = len(columns), []
    for cells in np.array([1, len(segments.bounds) - 1]) * segments.sample.cells:
        found.append((np.empty(cells), np.empty((size, cells)), np.empty((size, size, cells))))
    _moments(rows, places, scratch(size + 1), scratch(size + 1), *found)
    for _, mean, _ in found:
        origin = segments.sample.origin_of(columns)
        mean.reshape(size, -1, origin.shape[1])[...] += origin[:, None]
    return Moments(tuple(columns), *found[0]), Moments(tuple(columns), *found[1])


def left_out_fits(
    segments: Segments,
    regressors: Sequence[Column],
    responses: Sequence[Column],
    sizes: Sequence[int],
) -> Fits:
    """The fits of each response on a constant and the first `size` regressors."""
    rows, places = rows_of(segments, [*regressors, *responses])
    shape = len(segments.bounds), padded(segments.sample.cells)
    fits = Fits(
        np.empty(shape), np.empty((sum(sizes), *shape)), np.empty((len(responses), shape[1]))
    )
    _fit(rows, places, np.array(sizes), Factors.room(1 + len(regressors), len(places)), fits)
    return fits


class Factors(NamedTuple):
    """Sums of products as Uᵀ D U, whose rows are the regressors, with the constant first."""

    #: (regressors, columns, `LANES`): D U, and U.
    scaled: Array
    unit: Array
    #: By regressor: the least D that is no rounding error, and the coefficients last solved for.
    floors: Array
    found: Array

    @classmethod
    def room(cls, count: int, width: int) -> Self:
        scaled, unit = empty_vectors(2, count, width)
        return cls(scaled, unit, scratch(count), scratch(count))


class Stretches(NamedTuple):
    """What the kernels need to sum the rows."""

    columns: Columns
    #: The step of each row.
    steps: Array
    #: The stretches are the segments, and any margins before and after them. These are their ends
    #: as steps, (vectors or 1, stretches, 2, LANES), and as the rows that any lane has.
    ends: Array
    reach: Array
    segments: int
    patch: Array
    #: (slots, size + 1, size + 2, LANES): the sums of all the rows, and then of stretches.
    sums: Array


def rows_of(
    segments: Segments, columns: Sequence[Column], margin: int = 0
) -> tuple[Stretches, Array]:
    """Also gives the places among the sums of the constant, and then of each column."""
    sample, needed, bounds, stops = segments
    is_own = sample.is_own(np.arange(len(sample.places))).tolist()
    shared = [each for each in dict.fromkeys(columns) if not is_own[each.series]]
    own = [each for each in dict.fromkeys(columns) if is_own[each.series]]
    place = {column: number for number, column in enumerate(shared + own, 1)}

    rows = sample.possible_rows(needed)
    flat = np.flatnonzero(rows)
    order = np.argsort(flat % sample.steps, kind="stable")
    table = sample.table(shared, rows)[..., 0] if shared else np.empty((0, len(flat)))
    laid_out = lay_out(sample, own, table[:, order], table[:0], needed, flat[order])
    steps = flat[order] % sample.steps

    stretches = [(bounds[:-1], bounds[1:])]
    if margin:  # no row lies between a segment's stop and the next bound
        stretches += [(bounds[:-1] - margin, bounds[:-1]), (stops, stops + margin)]
    has_rows, empty = (np.diff(bounds, axis=0) > 0)[:, None], [[sample.steps], [0]]
    ends = np.concatenate([np.where(has_rows, np.stack(each, 1), empty) for each in stretches])
    ends = as_vectors(ends.astype(float))
    reach = np.searchsorted(steps, np.stack([ends[:, :, 0].min(-1), ends[:, :, 1].max(-1)], -1))
    size = len(place)
    slots = 1 + (ends.shape[1] if size <= _KEPT_COLUMNS or margin else 1)
    sums = scratch(slots * (size + 1) * (size + 2), np.empty).reshape(slots, size + 1, -1, LANES)
    return (
        Stretches(
            laid_out, steps, ends, reach, len(bounds) - 1, scratch((size + 2) * PATCH_ROWS), sums
        ),
        np.array([0, *(place[column] for column in columns)]),
    )


@inner
def _sum_stretch(rows: Stretches, vector: int, stretch: int) -> int:
    """Sum the products in one stretch. Returns their slot."""
    columns, steps, ends, reach, _, patch, sums = rows
    (slots, height, width, _), zero = sums.shape, spread(0.0)
    slot, at = 1 + stretch % (slots - 1), vector % len(ends)
    for i in range(height):
        for j in range(i // 2 * 2 + 2):
            store(sums, ((slot * height + i) * width + j) * LANES, zero)
    low = load(ends, (at * ends.shape[1] + stretch) * 2 * LANES)
    high = load(ends, ((at * ends.shape[1] + stretch) * 2 + 1) * LANES)
    stop = reach[at, stretch, 1]
    for first in range(reach[at, stretch, 0], stop, PATCH_ROWS):
        filled = min(PATCH_ROWS, stop - first)
        for row in range(first, first + filled):
            step = spread(steps[row])
            used = where_less(step, low, zero, where_less(step, high, spread(1.0), zero))
            store(patch, (row - first) * LANES, used)
        read_patch(columns, vector, first, filled, patch)
        add_products(patch, filled, 0, height, sums, slot * height * width * LANES)
    return slot


@inner
def sum_all(rows: Stretches, vector: int) -> None:
    """Sum each segment, and all of them into slot 0."""
    for segment in range(rows.segments):
        _add(rows.sums, _sum_stretch(rows, vector, segment), 0, segment > 0)


@inner
def _add(sums: Array, slot: int, to: int, keep: bool) -> None:
    """Add one slot's sums to another's, or unless it is to `keep` those, copy them."""
    for i in range(sums.shape[1]):
        for j in range(i + 1):
            so_far = entry(sums, to, i, j) if keep else spread(0.0)
            at = ((to * sums.shape[1] + i) * sums.shape[2] + j) * LANES
            store(sums, at, so_far + entry(sums, slot, i, j))


@inner
def slot_of(rows: Stretches, vector: int, segment: int) -> int:
    """The slot of what is left out with a segment, after `sum_all`. For segment −1 it is 0."""
    if segment < 0:
        return 0
    if rows.ends.shape[1] == rows.segments:
        is_kept = len(rows.sums) == 1 + rows.segments
        return 1 + segment if is_kept else _sum_stretch(rows, vector, segment)
    slot = _sum_stretch(rows, vector, rows.segments + segment)
    _add(rows.sums, _sum_stretch(rows, vector, 2 * rows.segments + segment), slot, True)
    _add(rows.sums, 1 + segment, slot, True)
    return slot


@inlined
def entry(sums: Array, slot: int, i: int, j: int) -> Any:
    return load(sums, ((slot * sums.shape[1] + max(i, j)) * sums.shape[2] + min(i, j)) * LANES)


@inlined
def without(sums: Array, slot: int, i: int, j: int) -> Any:
    """One sum over the rows outside a slot's stretch; for slot 0, over all."""
    return entry(sums, 0, i, j) - spread(1.0 if slot else 0.0) * entry(sums, slot, i, j)


@inlined
def scatter(sums: Array, i: int) -> Any:
    """A column's squares about its mean, over all the rows."""
    return entry(sums, 0, i, i) - entry(sums, 0, i, 0) * entry(sums, 0, i, 0) / load(sums, 0)


@inlined
def _floor(sums: Array, i: int) -> Any:
    """The squares under which a column is constant, or a mix of others, but for rounding."""
    return spread(MIN_EIGENVALUE) * scatter(sums, i) + spread(CANCELLATION) * entry(sums, 0, i, i)


@bare
def _moments(
    rows: Stretches, places: Array, means: Array, floors: Array, whole: Any, left_out: Any
) -> None:
    sums, size, cells = rows.sums, len(places) - 1, len(whole[0])
    for first in range(0, cells, LANES):
        sum_all(rows, first // LANES)
        for i in range(size):
            store(floors, i * LANES, _floor(sums, places[1 + i]))
        for segment in range(-1, rows.segments):
            slot = slot_of(rows, first // LANES, segment)
            count, mean, covariance = left_out if slot else whole
            at, stride, lanes = max(segment, 0) * cells + first, len(count), cells - first
            write(count, at, without(sums, slot, 0, 0), lanes)
            share = spread(1.0) / without(sums, slot, 0, 0)
            for i in range(size):
                store(means, i * LANES, without(sums, slot, places[1 + i], 0) * share)
                write(mean, i * stride + at, load(means, i * LANES), lanes)
                for j in range(i + 1):
                    value = without(sums, slot, places[1 + i], places[1 + j]) * share
                    value = value - load(means, i * LANES) * load(means, j * LANES)
                    if i == j and slot:  # a series may vary in this segment alone
                        floor = load(floors, i * LANES) * share
                        value = where_less(floor, value, value, spread(np.nan))
                    write(covariance, (i * size + j) * stride + at, value, lanes)
                    write(covariance, (j * size + i) * stride + at, value, lanes)


@bare
def _fit(rows: Stretches, places: Array, sizes: Array, factors: Factors, fits: Fits) -> None:
    sums, count, cells = rows.sums, len(factors.unit), fits.rows.shape[1]
    for first in range(0, cells, LANES):
        sum_all(rows, first // LANES)
        for response in range(len(sizes)):
            variance = scatter(sums, places[count + response]) / load(sums, 0)
            store(fits.variance, response * cells + first, variance)
        for segment in range(-1, rows.segments):
            slot, at = slot_of(rows, first // LANES, segment), (1 + segment) * cells + first
            store(fits.rows, at, without(sums, slot, 0, 0))
            factorize(sums, slot, places, factors)
            for response, size in enumerate(sizes):
                substitute(factors, size, count + response)
                for i in range(1, 1 + size):
                    store(fits.slopes, at, load(factors.found, i * LANES))
                    at += fits.rows.size


@inner
def factorize(sums: Array, slot: int, places: Array, factors: Factors) -> None:
    """Factor the sums outside a slot's stretch. Slot 0, of all the rows, must come first."""
    scaled, unit, floors, _ = factors
    count, width, _ = unit.shape
    stride, weight = width * LANES, spread(1.0 if slot else 0.0)
    others, zero = sums[slot], spread(0.0)
    for i in range(count):
        if slot == 0:
            store(floors, i * LANES, _floor(sums, places[i]))
        row, own = i * stride, places[np.uint64(i)]
        inverse = zero
        for j in range(i, width):
            other = places[np.uint64(j)]
            at = (max(own, other) * sums.shape[2] + min(own, other)) * LANES
            value, k = load(sums, at) - weight * load(others, at), 0
            while k < row:
                value = value - load(unit, k + i * LANES) * load(scaled, k + j * LANES)
                k += stride
            if j == i:
                floor = load(floors, i * LANES)
                inverse = where_below(value, floor, spread(np.nan), spread(1.0) / value)
            store(scaled, row + j * LANES, value)
            store(unit, row + j * LANES, value * inverse)


@inlined
def substitute(factors: Factors, size: int, response: int) -> None:
    """Find the coefficients of a column on the constant and the first `size` regressors."""
    unit, found, width = factors.unit, factors.found, factors.unit.shape[1]
    for i in range(size, -1, -1):
        slope = load(unit, (i * width + response) * LANES)
        for k in range(size, i, -1):
            slope = slope - load(unit, (i * width + k) * LANES) * load(found, k * LANES)
        store(found, i * LANES, slope)
