"""The far lag sums of many residuals that are filters of one series, from one transform of it.

With zeros beyond its ends, a filtered series has the series' own lag sums, filtered in both
directions. A residual differs from it by its constant, and by the few rows that run over either
end. Those are taken off, which costs a third of a transform.
"""

from typing import NamedTuple, Self

import numpy as np

from xcausal.kernels import fourier
from xcausal.kernels.jit import inner
from xcausal.kernels.lanes import LANES, any_lane, load, scratch, spread, store
from xcausal.kernels.moments import Array


class Filters(NamedTuple):
    """For residuals of mean zero, whose terms are one own series without gaps."""

    #: (vectors, 1, steps, `LANES`), of which the terms reach so many steps from the first.
    source: Array
    first: int
    length: int
    #: (terms,): how many steps after the first each term begins.
    shifts: Array
    #: The tree of the transform, and room for it.
    size: int
    moduli: Array
    work: Array
    #: One vector of the series, with a margin of zeros as wide as the greatest shift.
    series: Array
    #: (3, slots, `LANES`): its lag sums, from as many negative lags on; and a residual's ends.
    table: Array
    #: A sum at lag l is that of these factors, times the table's entries l after these places.
    factors: Array
    places: Array
    #: Room for the terms that a residual uses.
    used: Array

    @classmethod
    def of(cls, source: Array, starts: Array, stop: int, lags: int) -> Self:
        """The terms begin at these rising `starts`, and read no step from `stop` on."""
        first, reach, stop = int(starts[0]), int(starts[-1] - starts[0]), int(stop)
        size, moduli = fourier.tree_for(stop - first, lags + reach)
        products = len(starts) ** 2 + 2 * reach
        return cls(
            source,
            first,
            stop - first,
            starts - first,
            size,
            moduli,
            scratch(2 * size + fourier.SPARE),
            scratch(stop - first + 2 * reach),
            scratch(3 * (lags + 2 * reach + 4)).reshape(3, -1, LANES),
            scratch(products),
            np.empty(products, np.intp),
            np.empty(len(starts), np.intp),
        )


@inner
def start_vector(filters: Filters, vector: int, lags: int) -> None:
    """Read one vector of the series, and sum its own products."""
    work, reach = filters.work, filters.shifts[-1]
    for t in range(2 * filters.size):
        value = spread(0.0)
        if t < filters.length:
            value = load(filters.source[vector], (filters.first + t) * LANES)
            store(filters.series, (reach + t) * LANES, value)
        store(work, t * LANES, value)
    fourier.transform(work, filters.size, filters.moduli, lags + reach)
    for lag in range(-reach, lags + reach):
        store(filters.table, (reach + lag) * LANES, load(work, abs(lag) * LANES))


@inner
def replace_by_sums(
    filters: Filters, weights: Array, residual: Array, rows: int, lags: int
) -> None:
    """As `fourier.transform`, for a residual of at most these `rows` that the `weights` made."""
    shifts, series, table = filters.shifts, filters.series, filters.table
    factors, places, reach = filters.factors, filters.places, shifts[-1]
    constant, zero, count, widest = load(weights, len(shifts) * LANES), spread(0.0), 0, 0
    used = filters.used
    for term, shift in enumerate(shifts):
        if any_lane(load(weights, term * LANES)):
            used[count], count, widest = term, count + 1, shift
    used, rows = used[:count], min(rows, filters.length - widest)

    # Each end is laid out from the outside inward: the rows that run over, and then the residual.
    beyond = widest, filters.length - rows
    for end in range(2):
        for i in range(beyond[end] + lags):
            t, value = filters.length - 1 - i if end else i - widest, zero
            if i >= beyond[end]:
                value = load(residual, t * LANES)
            for term in used[: count * (i < beyond[end])]:
                value += load(weights, term * LANES) * load(
                    series, (reach + t + shifts[term]) * LANES
                )
            store(table[1 + end], i * LANES, value)

    count = 0
    for one in used:
        for other in used:
            store(factors, count * LANES, load(weights, one * LANES) * load(weights, other * LANES))
            places[count], count = (reach + shifts[one] - shifts[other]) * LANES, count + 1
    for end in range(2):
        for i in range(beyond[end]):
            store(factors, count * LANES, zero - load(table[1 + end], i * LANES))
            places[count], count = ((1 + end) * table.shape[1] + i) * LANES, count + 1
    for lag in range(0, lags * LANES, 4 * LANES):
        a = b = c = d = zero
        for k in range(count):
            factor, at = load(factors, k * LANES), places[np.uint64(k)] + lag
            a, b = a + factor * load(table, at), b + factor * load(table, at + LANES)
            c += factor * load(table, at + 2 * LANES)
            d += factor * load(table, at + 3 * LANES)
        for place, total in enumerate((a, b, c, d)):
            store(residual, lag + place * LANES, total)

    # With each lag, the constant meets one more row that runs over, and one fewer of the residual.
    met = constant * -float(rows)
    for lag in range(lags):
        store(residual, lag * LANES, load(residual, lag * LANES) + constant * met)
        change = constant
        for end in range(2):
            change = change - load(table[1 + end], (beyond[end] + lag) * LANES)
            if lag < beyond[end]:
                change += load(table[1 + end], (beyond[end] - 1 - lag) * LANES)
        met += change
