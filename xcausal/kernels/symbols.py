"""Conditional mutual information of symbols, from their counts."""

import numpy as np

from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array
from xcausal.kernels.ranks import shuffle


@jit
def group_rows(symbols: Array) -> tuple[Array, Array]:
    """An order of the rows that brings equal ones together, and the edges of those groups in it.

    Groups come as they first appear in the (columns, rows), whatever the order of the columns.
    """
    n = symbols.shape[1]
    group, groups = np.zeros(n, np.int64), 1
    for column in symbols:
        split, groups = np.full((groups, column.max() + 1), -1), 0
        for row in range(n):
            if split[group[row], column[row]] < 0:
                split[group[row], column[row]] = groups
                groups += 1
            group[row] = split[group[row], column[row]]
    edges = np.zeros(groups + 1, np.int64)
    for row in range(n):
        edges[group[row] + 1] += 1
    edges = np.cumsum(edges)
    order, free = np.empty(n, np.int64), edges.copy()
    for row in range(n):
        order[free[group[row]]] = row
        free[group[row]] += 1
    return order, edges


@jit
def entropies(x: Array, y: Array, edges: Array, count: int, stream: Array) -> Array:
    """H(x, y | group) in nats: as observed, then after each of `count` shuffles of `x` in groups.

    `x` and `y` are symbols from 0, in the order of `group_rows`.
    """
    n, x = len(x), x.copy()
    c_log_c = np.zeros(n + 1)
    for size in range(1, n + 1):
        c_log_c[size] = size * np.log(size)
    counts = np.zeros((x.max() + 1, y.max() + 1), np.int64)
    values = np.zeros(count + 1)
    for group in range(len(edges) - 1):
        xs, ys = x[edges[group] : edges[group + 1]], y[edges[group] : edges[group + 1]]
        if len(xs) == 1:
            continue
        for trial in range(count + 1):
            if trial:
                shuffle(xs, stream)
            for row in range(len(xs)):
                counts[xs[row], ys[row]] += 1
            total = c_log_c[len(xs)]
            for row in range(len(xs)):
                total -= c_log_c[counts[xs[row], ys[row]]]
                counts[xs[row], ys[row]] = 0
            values[trial] += total / n
    return values
