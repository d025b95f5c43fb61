"""Sums of products at each lag, of residuals that are formed on the way and never leave the cache.

A *residual* is a weighted sum of *terms*, each a series from some step on, and a constant. It
counts as 0 on the rows that a cell lacks, and from where one of its terms has passed the last step.
Two rows make a pair of one of two *kinds*: within a member, or, if members are pooled, across two.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from xcausal.kernels import fourier
from xcausal.kernels.filters import Filters, replace_by_sums, start_vector
from xcausal.kernels.jit import bare, inner
from xcausal.kernels.lanes import (
    LANES,
    REGISTER,
    any_lane,
    load,
    load_register,
    scratch,
    spread,
    store,
    store_register,
    unless_nan,
    write,
)
from xcausal.kernels.moments import Array
from xcausal.kernels.reading import as_cells, as_vectors, empty_vectors

#: The lags that are summed at once, in registers; and the rows, which stay in the nearest cache.
_LAGS, _ROWS = 13, 384

#: Four rows are formed at once, which may read so far beyond the last.
SPARE_STEPS = 3


class Rows(NamedTuple):
    """The rows of a sample, which count from the first that the lags leave."""

    #: The series, numbered with the own ones first: (series, vectors, members, steps, `LANES`),
    #: and (series, members, steps + `SPARE_STEPS`). They are NaN where absent.
    own: Array
    shared: Array
    #: (members, rows + `SPARE_STEPS`): 0 where a cell may have the row, and else NaN.
    possible: Array
    #: (terms, 2): the own terms that must have a value too, as a series and its first step.
    needed: Array
    #: (parts, rows + `SPARE_STEPS`): a residual may be a sum of parts, each times one of these.
    waves: Array


@dataclass(frozen=True, eq=False)
class Lags:
    """Which sums to form."""

    #: (groupings, rows): ways to sort pairs by their earlier row, into groups that count from 0.
    #: A row that no cell has may be given -1.
    groups: Array
    #: The longest lag for each grouping. One with 0 also sums the fourth powers of its rows.
    near: tuple[int, ...]
    #: The longest lag of further sums over all rows.
    far: int = -1

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        """The groups and the *slots* of each grouping, of the far sums, and of fourth powers."""
        groups = (1 + self.groups.max(axis=1)).tolist()
        slots = [(lags // _LAGS + 1) * _LAGS if lags else 1 for lags in self.near]
        return [*zip(groups, slots, strict=True), (1, self.far + 1), (1, 1)]

    @cached_property
    def edges(self) -> Array:
        """Where each of the `shapes` begins among a residual's slots, and where the last ends."""
        return np.append(0, np.prod(self.shapes, axis=1).cumsum())

    @cached_property
    def runs(self) -> tuple[Array, Array]:
        """The rows in the order of work, and (runs, 4): a start and a stop there, and in the slots.

        A run's rows are close in time, and of one group.
        """
        grouping, row = np.nonzero(self.groups >= 0)
        slots = np.array(self.shapes)[grouping, 1]
        first = self.edges[grouping] + self.groups[grouping, row] * slots
        keys = row // _ROWS * self.edges[-1] + first
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        stops, first, slots = np.append(starts[1:], len(order)), first[order], slots[order]
        return row[order] * LANES, np.stack(
            [starts, stops, first[starts], (first + slots)[starts]], 1
        )

    def split(self, sums: Array, cells: int) -> list[Array]:
        """The sums of each of the `shapes`, as (residuals, kinds, groups, lags, cells)."""
        parts = np.split(as_cells(sums, cells), self.edges[1:-1], axis=2)
        longest = (*self.near, self.far, 0)
        return [
            part.reshape(*part.shape[:2], *shape, cells)[..., : lags + 1, :]
            for part, shape, lags in zip(parts, self.shapes, longest, strict=True)
        ]


class Residuals(NamedTuple):
    """Residuals that have the same terms."""

    #: (terms, 2): each one's series and first step, in the order of the series.
    terms: Array
    #: (..., parts, terms + 1, cells), with the constant last.
    weights: Array


class Summing(NamedTuple):
    """All that `sum_residual` needs, for some `Residuals` and `Lags`."""

    rows: Rows
    #: (vectors, residuals, parts, terms + 1, `LANES`)
    weights: Array
    #: Where each term begins in its array, the own ones first; and how many rows it reaches.
    starts: Array
    lengths: Array
    own: int
    #: Where the `Rows.needed` terms begin.
    needed: Array
    #: The `Lags.runs`, the number of far lags, and the tree of the transform.
    places: Array
    runs: Array
    far: int
    size: int
    moduli: Array
    #: Room for the terms in use, the rows that a cell lacks, a residual, and the members' total.
    used: Array
    gaps: Array
    residual: Array
    total: Array

    @classmethod
    def of(cls, rows: Rows, residuals: Residuals, lags: Lags, first_cell: int = 0) -> Self:
        """The residuals' cells are those from `first_cell` on, which starts a vector."""
        (terms, weights), (_, _, members, steps, _) = residuals, rows.own.shape
        is_own, count = terms[:, 0] < len(rows.own), rows.possible.shape[1] - SPARE_STEPS
        own, needed = (
            each @ [rows.own[:1].size, LANES] + first_cell * members * steps
            for each in (terms[is_own], rows.needed)
        )
        shared = (terms[~is_own] - [len(rows.own), 0]) @ [rows.shared[0].size, 1]
        size, moduli = fourier.tree_for(count, max(slots for _, slots in lags.shapes))
        return cls(
            rows,
            as_vectors(weights.reshape(-1, *weights.shape[-3:])),
            np.concatenate([own, shared]),
            steps - terms[:, 1],
            len(own),
            needed,
            *lags.runs,
            lags.far + 1,
            size,
            moduli,
            np.empty(len(terms), np.intp),
            scratch(count + SPARE_STEPS if len(needed) else 0),
            scratch(2 * size + fourier.SPARE),
            scratch(count if members > 1 else 0),
        )


def lag_sums(rows: Rows, residuals: Residuals, lags: Lags) -> Array:
    """The sums that `lags` asks for: (vectors, residuals, kinds, slots, `LANES`)."""
    summing = Summing.of(rows, residuals, lags)
    sums = empty_vectors(*summing.weights.shape[:2], min(len(rows.possible), 2), lags.edges[-1])
    _sum_each(summing, sums)
    return sums


def values_of(rows: Rows, residuals: Residuals, first_cell: int) -> Array:
    """The residuals themselves, in cells without gaps: (residuals, possible rows, cells)."""
    count, *_, cells = residuals.weights.shape
    out = np.empty((count, np.count_nonzero(rows.possible == 0), cells))
    no_sums = Lags(np.zeros((1, 1), np.intp), (0,))
    _write(Summing.of(rows, residuals, no_sums, first_cell), out)
    return out


@bare
def _write(summing: Summing, out: Array) -> None:
    cells, possible = out.shape[2], summing.rows.possible
    for vector in range(len(summing.weights)):
        at = vector * LANES
        for k in range(len(out)):
            for member in range(len(possible)):
                _form(summing, vector, k, member)
                for t in range(possible.shape[1]):
                    if possible[member, t] == 0:
                        write(out, at, load(summing.residual, t * LANES), cells - vector * LANES)
                        at += cells


@bare
def _sum_each(summing: Summing, sums: Array) -> None:
    for vector in range(len(sums)):
        for k in range(sums.shape[1]):
            sum_residual(summing, vector, k, sums[vector, k], None)


@inner
def sum_residual(
    summing: Summing, vector: int, k: int, sums: Array, filters: Filters | None
) -> None:
    """Fill `sums` (kinds, slots, `LANES`) for residual k. A vector's residual 0 must come first."""
    residual, total, far = summing.residual, summing.total, summing.far
    members, (kinds, slots, _), zero = len(summing.rows.possible), sums.shape, spread(0.0)
    for at in range(0, sums.size, LANES):
        store(sums, at, zero)
    if filters is not None and k == 0:
        start_vector(filters, vector, far)
    # The pairs across members are those of their total, less those within each.
    for member in range(members + kinds - 1):
        filled = _form(summing, vector, k, member) if member < members else len(total) // LANES
        if filled == 0:
            return
        for t in range(filled * LANES, 2 * summing.size * LANES, LANES):
            store(residual, t, zero)
        for t in range(0, len(total), LANES):
            if member < members:
                store(total, t, load(total, t) + load(residual, t))
            else:
                store(residual, t, load(total, t))
                store(total, t, zero)
        found = sums[member // members]
        _add_near(residual, summing.places, summing.runs, found)
        if filters is not None:
            replace_by_sums(filters, summing.weights[vector, k], residual, filled, far)
        elif far:
            fourier.transform(residual, summing.size, summing.moduli, far)
        for lag in range(far):
            at = (slots - 1 - far + lag) * LANES
            store(found, at, load(found, at) + load(residual, lag * LANES))
    for at in range(slots * LANES, sums.size, LANES):
        store(sums, at, load(sums, at) - load(sums, at - slots * LANES))


@inner
def _form(summing: Summing, vector: int, k: int, member: int) -> int:
    """Form residual k. Returns the rows that it fills, which are none if it has no weight."""
    rows, residual = summing.rows, summing.residual
    own, possible = rows.own, rows.possible[member]
    shared = rows.shared.flat
    weights, starts, used, gaps = (
        summing.weights[vector, k],
        summing.starts,
        summing.used,
        summing.gaps,
    )
    base, zero = (vector * len(rows.possible) + member) * own.shape[3] * LANES, spread(0.0)
    # Cells with a low order have no weight on the further lags, or none at all.
    filled, count, own_count = len(possible) - SPARE_STEPS, 0, 0
    if len(gaps) and (k == 0 or len(rows.possible) > 1):
        for t in range(0, filled * LANES, LANES):
            gap = zero
            for start in summing.needed:
                gap += load(own, base + start + t)
            store(gaps, t, gap * zero)
    for term in range(len(used)):
        weighs = False
        for part in range(len(weights)):
            weighs |= any_lane(load(weights[part], term * LANES))
        if weighs:
            used[count], filled = term, min(filled, summing.lengths[term])
            count, own_count = count + 1, own_count + (term < summing.own)
    if count == 0 and not any_lane(load(weights[0], len(used) * LANES)):
        for t in range(filled):
            store(residual, t * LANES, zero)
        return 0

    of_own, of_shared, first = (
        used[:own_count],
        used[own_count:count],
        member * rows.shared.shape[2],
    )
    for part in range(len(weights)):
        slopes, wave = weights[part], rows.waves[part]
        for t in range(0, filled, 4):  # four rows share the load of each weight
            a = b = c = d = load(slopes, len(used) * LANES)
            to, (w, x, y, z) = t * LANES, _four(possible, t)
            if w == 0 or x == 0 or y == 0 or z == 0:
                for term in of_own:
                    weight, at = load(slopes, term * LANES), base + starts[np.uint64(term)] + to
                    a, b = a + weight * load(own, at), b + weight * load(own, at + LANES)
                    c += weight * load(own, at + 2 * LANES)
                    d += weight * load(own, at + 3 * LANES)
                for term in of_shared:
                    weight = load(slopes, term * LANES)
                    e, f, g, h = _four(shared, first + starts[np.uint64(term)] + t)
                    a, b, c, d = a + weight * e, b + weight * f, c + weight * g, d + weight * h
            if len(weights) > 1:
                e, f, g, h = _four(wave, t)
                a, b, c, d = a * e, b * f, c * g, d * h
            for value in (a + w, b + x, c + y, d + z):
                if len(gaps):
                    value = value + load(gaps, to)
                if part:
                    value = value + load(residual, to)
                store(residual, to, unless_nan(value, value, zero))
                to += LANES
    return int(filled)


@inner
def _four(values: Any, at: int) -> tuple[float, float, float, float]:
    a, b = values[np.uint64(at)], values[np.uint64(at + 1)]
    return a, b, values[np.uint64(at + 2)], values[np.uint64(at + 3)]


@inner
def _add_near(residual: Array, places: Array, runs: Array, found: Array) -> None:
    """Add the products of each run's rows with the next ones to its slots in `found`."""
    for run in range(len(runs)):
        rows, first, last = places[runs[run, 0] : runs[run, 1]], runs[run, 2], runs[run, 3]
        if last - first == 1:
            squares, fourths = load(found, first * LANES), load(found, found.size - LANES)
            for t in rows:
                square = load(residual, t) * load(residual, t)
                squares, fourths = squares + square, fourths + square * square
            store(found, first * LANES, squares)
            store(found, found.size - LANES, fourths)
        for slot in range(first, last - 1, _LAGS):
            for lane in range(0, LANES, REGISTER):
                at, lag = slot * LANES + lane, (slot - first) * LANES + lane
                a, b = load_register(found, at), _load_four(found, at + LANES)
                c, d = _load_four(found, at + 5 * LANES), _load_four(found, at + 9 * LANES)
                for t in rows:
                    value = load_register(residual, t + lane)
                    a += value * load_register(residual, t + lag)
                    b = _add_four(b, value, residual, t + lag + LANES)
                    c = _add_four(c, value, residual, t + lag + 5 * LANES)
                    d = _add_four(d, value, residual, t + lag + 9 * LANES)
                store_register(found, at, a)
                for place, total in enumerate(b + c + d):
                    store_register(found, at + (1 + place) * LANES, total)


@inner
def _load_four(values: Array, at: int) -> tuple[Any, Any, Any, Any]:
    a, b = load_register(values, at), load_register(values, at + LANES)
    return a, b, load_register(values, at + 2 * LANES), load_register(values, at + 3 * LANES)


@inner
def _add_four(sums: Any, factor: Any, values: Array, at: int) -> tuple[Any, Any, Any, Any]:
    a, b, c, d = _load_four(values, at)
    return sums[0] + factor * a, sums[1] + factor * b, sums[2] + factor * c, sums[3] + factor * d
