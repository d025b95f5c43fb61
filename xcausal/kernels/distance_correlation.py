"""The distance correlation of ranks (Székely, Rizzo and Bakirov 2007), in O(n log n)."""

import numpy as np

from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array
from xcausal.kernels.ranks import shuffle


def distance_correlation(x_ranks: Array, y_ranks: Array) -> float:
    """The biased distance correlation, not squared, of two rankings from 0 without ties."""
    pairing = np.empty_like(y_ranks)
    pairing[x_ranks] = y_ranks
    variance = _covariance(np.arange(len(pairing)))
    return float(np.sqrt(_covariance(pairing) / variance))


@jit
def random_distance_correlations(n: int, count: int, stream: Array) -> Array:
    """The same for `count` pairs of independent rankings of `n` rows."""
    pairing = np.arange(n)
    variance = _covariance(pairing)
    values = np.empty(count)
    for trial in range(count):
        shuffle(pairing, stream)
        values[trial] = np.sqrt(_covariance(pairing) / variance)
    return values


@jit
def _covariance(pairing: Array) -> float:
    """The squared distance covariance of 0 … n − 1 with a permutation of them."""
    n = len(pairing)
    margins = 0.0
    for x in range(n):
        margins += _total_distance(x, n) * _total_distance(pairing[x], n)
    mean_distance = (n * n - 1) / (3 * n)
    return max(0.0, 2 * (_sum_of_products(pairing) - margins / n) / (n * n) + mean_distance**2)


@jit
def _total_distance(rank: int, n: int) -> float:
    return (rank * (rank + 1) + (n - 1 - rank) * (n - rank)) / 2


@jit
def _sum_of_products(pairing: Array) -> int:
    """Σ |x − x′|·|y − y′| over the pairs of rows.

    Without the bars the sum follows from four totals. A Fenwick tree over ``y`` holds those totals
    for the earlier rows with a lower ``y``, whose products have the right sign already.
    """
    n = len(pairing)
    tree = np.zeros((n + 1, 4), np.int64)
    total = all_x = all_y = all_xy = 0
    for x in range(n):
        y = pairing[x]
        count = sum_x = sum_y = sum_xy = 0
        node = y
        while node:
            count, sum_x = count + tree[node, 0], sum_x + tree[node, 1]
            sum_y, sum_xy = sum_y + tree[node, 2], sum_xy + tree[node, 3]
            node &= node - 1
        concordant = count * x * y - y * sum_x - x * sum_y + sum_xy
        total += 2 * concordant - (x * x * y - y * all_x - x * all_y + all_xy)
        all_x, all_y, all_xy = all_x + x, all_y + y, all_xy + x * y
        node = y + 1
        while node <= n:
            tree[node, 0] += 1
            tree[node, 1] += x
            tree[node, 2] += y
            tree[node, 3] += x * y
            node += node & -node
    return total
