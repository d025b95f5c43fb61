"""Quantiles of a flow, which is a product and so skewed, from draws of its factors."""

import numpy as np

from xcausal.kernels.jit import bare, inlined
from xcausal.kernels.lanes import LANES, greater, lesser, load, spread, store, where_less
from xcausal.kernels.moments import Array
from xcausal.kernels.reading import as_cells, as_vectors, empty_vectors


def flow_quantiles(
    factors: Array, deviations: Array, chosen: Array, normal: Array, scales: Array, rank: float
) -> Array:
    """The bounds (lower and upper, flow and normalized flow, sources, cells) for one target.

    Each term of its entropy budget is the product of two `factors` (2, terms, cells), and the flows
    are the `chosen` terms. A draw adds to each factor its `deviations` (2, terms, segments, cells),
    times `normal` (draws, segments), times the cell's `scales` (draws, cells); its mirror subtracts
    them. A bound lies at this fractional `rank` among all these, from either end.
    """
    vectors = as_vectors(factors), as_vectors(deviations), as_vectors(scales)
    least = empty_vectors(len(vectors[0]), 2, 2, len(chosen), int(rank) + 2)
    least[...] = np.inf
    work = empty_vectors(2 * factors.shape[1], 4), empty_vectors(factors.shape[1] + 1, 4)
    _keep_least(*vectors, normal, chosen, *work, least)
    below, above = (as_cells(least[..., place, :], factors.shape[-1]) for place in (-2, -1))
    signs = np.array([1.0, -1.0])[:, None, None, None]
    known = np.isfinite(deviations.sum(axis=(0, 1, 2)) + factors.sum(axis=(0, 1)))
    return np.where(known, signs * (below + rank % 1 * (above - below)), np.nan)


@bare
def _keep_least(
    factors: Array,
    deviations: Array,
    scales: Array,
    normal: Array,
    chosen: Array,
    moves: Array,
    drawn: Array,
    least: Array,
) -> None:
    """Keep the `least` few draws of each quantity, and of its negative, in rising order.

    Four draws are taken at once. `drawn` holds their terms, and last their budgets.
    """
    (vectors, _, terms, segments, _), zero = deviations.shape, spread(0.0)
    for vector in range(vectors):
        for first in range(0, len(normal), 4):
            for factor in range(2 * terms):
                a = b = c = d = zero
                for segment in range(segments):
                    move = load(deviations[vector], (factor * segments + segment) * LANES)
                    at = np.uint64(first), np.uint64(segment)
                    a, b = a + move * normal[at], b + move * normal[1:][at]
                    c, d = c + move * normal[2:][at], d + move * normal[3:][at]
                for draw, total in enumerate((a, b, c, d)):
                    scale = load(scales[vector], (first + draw) * LANES)
                    store(moves[factor], draw * LANES, total * scale)
            for sign in (1.0, -1.0):
                for draw in range(0, 4 * LANES, LANES):
                    budget = zero
                    for term in range(terms):
                        value = load(factors[vector, 0, term], 0) + load(moves[term], draw) * sign
                        other = load(moves[terms + term], draw) * sign
                        value = value * (load(factors[vector, 1, term], 0) + other)
                        store(drawn[term], draw, value)
                        budget += where_less(value, zero, zero - value, value)
                    store(drawn[terms], draw, budget)
                for source, term in enumerate(chosen):
                    for kind in range(2):
                        _insert(drawn[term], 1.0, least[vector, 0, kind, source])
                        _insert(drawn[term], -1.0, least[vector, 1, kind, source])
                        for draw in range(0, 4 * LANES * (1 - kind), LANES):
                            share = load(drawn[term], draw) / load(drawn[terms], draw)
                            store(drawn[term], draw, share)


@inlined
def _insert(four: Array, sign: float, least: Array) -> None:
    a, b = load(four, 0) * sign, load(four, LANES) * sign
    c, d = load(four, 2 * LANES) * sign, load(four, 3 * LANES) * sign
    for place in range(0, least.size, LANES):
        held = load(least, place)
        held, a = lesser(a, held), greater(a, held)
        held, b = lesser(b, held), greater(b, held)
        held, c = lesser(c, held), greater(c, held)
        held, d = lesser(d, held), greater(d, held)
        store(least, place, held)
