"""Permutations that keep a column's dependence on the conditions (Runge 2018)."""

import numpy as np

from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array
from xcausal.kernels.ranks import draw, shuffle


@jit
def nearest_rows(ranks: Array, count: int) -> Array:
    """Each row's `count` nearest rows, itself too, in the maximum norm of (columns, rows)."""
    width, n = ranks.shape
    nearest = np.empty((n, count), np.int64)
    distance, best = np.empty(n, np.int64), np.empty(count, np.int64)
    for row in range(n):
        distance[:] = 0
        for column in range(width):
            values, centre = ranks[column], ranks[column, row]
            for other in range(n):
                distance[other] = max(distance[other], abs(values[other] - centre))
        best[:] = n
        for other in range(n):
            if distance[other] < best[-1]:
                place = count - 1
                while place and best[place - 1] > distance[other]:
                    best[place], nearest[row, place] = best[place - 1], nearest[row, place - 1]
                    place -= 1
                best[place], nearest[row, place] = distance[other], other
    return nearest


@jit
def permute_locally(ranks: Array, nearest: Array, count: int, stream: Array) -> Array:
    """`count` new rankings, in which each row has taken the value of one of its `nearest` rows.

    Rows choose in a random order, and prefer a value not yet taken. Repeats are ranked in the
    order of choosing.
    """
    n, choices = nearest.shape
    permuted = np.empty((count, n), np.int64)
    offers = np.empty(choices, np.int64)
    taken, below, repeat = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    for trial in range(count):
        visits = np.arange(n)
        shuffle(visits, stream)
        taken[:] = 0
        for row in visits:
            unused = 0
            for choice in range(choices):
                offers[unused] = ranks[nearest[row, choice]]
                unused += taken[offers[unused]] == 0
            if unused:
                value = offers[draw(stream, unused)]
            else:
                value = ranks[nearest[row, draw(stream, choices)]]
            permuted[trial, row], repeat[row] = value, taken[value]
            taken[value] += 1
        below[0] = 0
        for value in range(1, n):
            below[value] = below[value - 1] + taken[value - 1]
        for row in visits:
            permuted[trial, row] = below[permuted[trial, row]] + repeat[row]
    return permuted
