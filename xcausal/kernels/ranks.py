"""Ranks with ties broken at random, and the random numbers of the permutation tests."""

import numpy as np

from xcausal.kernels.jit import jit
from xcausal.kernels.moments import Array

#: Columns whose squared correlation is within this of one are copies of each other.
COPY_TOLERANCE = 1e-8


def random_stream(seed: int) -> Array:
    """The state that `draw` advances. Each test starts its own, so none depends on another."""
    return np.array([int(seed) % 2**64], dtype=np.uint64)


@jit
def _advance(stream: Array) -> np.uint64:
    # SplitMix64 (Steele, Lea and Flood 2014). Setting up one of NumPy's generators and handing it
    # to numba takes longer than ranking a cell.
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@jit
def draw(stream: Array, choices: int) -> np.int64:
    """A random whole number from 0 to ``choices - 1``."""
    return np.int64(((_advance(stream) >> np.uint64(32)) * np.uint64(choices)) >> np.uint64(32))


@jit
def shuffle(values: Array, stream: Array) -> None:
    """Put the values in a random order."""
    for last in range(len(values) - 1, 0, -1):
        other = draw(stream, last + 1)
        values[last], values[other] = values[other], values[last]


def rank(columns: Array, seed: int) -> Array:
    """The ranks, from 0, within each of the (columns, rows), with ties in a random order.

    That order is drawn from the seed and the column's own pattern of ranks. So two series with
    dry days are broken independently, and a column gets the same ranks in any table and any unit.
    """
    return _rank_sorted(columns, np.argsort(columns, axis=1), random_stream(seed))


@jit
def _rank_sorted(columns: Array, orders: Array, stream: Array) -> Array:
    ranks = np.empty(columns.shape, np.int64)
    for column in range(len(columns)):
        values, order = columns[column], orders[column]
        lowest, tied = 0, False
        for place in range(len(order)):
            if place and values[order[place]] == values[order[place - 1]]:
                tied = True
            else:
                lowest = place
            ranks[column, order[place]] = lowest
        if tied:
            _break_ties(ranks[column], stream.copy())
    return ranks


@jit
def _break_ties(ranks: Array, stream: Array) -> None:
    """Spread equal values, which all hold the lowest of their ranks, over those ranks."""
    for value in ranks:
        stream[0] = _advance(stream) ^ np.uint64(value)
    visits = np.arange(len(ranks))
    shuffle(visits, stream)
    free = np.arange(len(ranks))
    for row in visits:
        lowest = ranks[row]
        ranks[row] = free[lowest]
        free[lowest] += 1


@jit
def nothing_to_test(columns: Array, tested: Array, given: Array) -> bool:
    """Whether one of the `tested` columns is constant, or a linear copy of a `given` one."""
    for column in tested:
        first = columns[column]
        if first.min() == first.max():
            return True
        for other in given:
            if _squared_correlation(first, columns[other]) > 1 - COPY_TOLERANCE:
                return True
    return False


@jit
def _squared_correlation(first: Array, second: Array) -> float:
    sum_a = sum_b = sum_aa = sum_bb = sum_ab = 0.0
    for row in range(len(first)):
        a, b = first[row] - first[0], second[row] - second[0]
        sum_a, sum_b = sum_a + a, sum_b + b
        sum_aa, sum_bb, sum_ab = sum_aa + a * a, sum_bb + b * b, sum_ab + a * b
    n = len(first)
    cross = sum_ab - sum_a * sum_b / n
    return cross / (sum_aa - sum_a * sum_a / n) * cross / (sum_bb - sum_b * sum_b / n)
