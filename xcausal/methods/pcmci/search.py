"""PC1 and MCI, written once for every test of independence.

These functions run as plain Python over a nonlinear test, and are compiled into the loop over cells
for partial correlation. That is why they work in arrays that they are handed. They put three
questions to a cell's `tests`, whose compiled forms are in `linear.py`.

Series are numbered from 0 here, and column ``series * depth + lag`` holds one at a lag.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xcausal.kernels.moments import Array
from xcausal.kernels.partial import jitable

UNLIMITED = 2**31 - 1

#: What a column may be to a series: no parent, a parent if it passes the tests, or one regardless.
EXCLUDED, CANDIDATE, KEPT = range(3)

#: The gaps of a Shell sort (Ciura 2001, extended by factors of 2.25).
_GAPS = (3_548, 1_577, 701, 301, 132, 57, 23, 10, 4, 1)

#: A test's statistic, NaN if it is degenerate, and its p-value or its degrees of freedom.
Result: TypeAlias = tuple[float, float]

#: Tests column ``x`` against column ``y`` given the columns ``z``. It gives the statistic and the
#: p-value, both NaN if the test is degenerate. Neither depends on the tests asked before, on the
#: order of ``z``, or on where the columns lie in the table. Given a keyword ``level``, the p-value
#: may be only a bound on the same side of that level.
Tester: TypeAlias = Callable[..., Result]

#: A `RowTests` or a `MomentTests`.
CellTests: TypeAlias = Any


class Search(NamedTuple):
    """The tests to run in every cell, where their conditions may come from, and room to work.

    The compiled search allocates nothing, so it works in the last four. They serve one thread.
    """

    depth: int  # columns per series
    pairs: Array  # (tests, 2): the source's and the target's column, ordered by target
    skipped: Array  # (tests,): true for a forbidden link, and a series with itself at lag 0
    lagged: Array  # the columns that may be lagged parents of any series
    roles: Array  # (series, columns): EXCLUDED, CANDIDATE or KEPT
    max_conds_dim: int  # the most conditions in a test of PC1, beside the KEPT ones
    max_conds_py: Array  # (series,): how many of its parents MCI uses, when it is the target
    max_conds_px: Array  # (series,): the same when it is the source
    ranking: Array  # the columns that PC1 has left so far
    strength: Array  # for each of those, the least size of its statistic
    last_result: Array  # (columns, 2): of each column's latest test in PC1
    conditions: Array  # those of the current test


class Parents(NamedTuple):
    """Each series' parents: the KEPT ones, then the strongest first. Cells may come before."""

    columns: Array  # (series, room); the first `counts` of each row are in use
    counts: Array  # (series,)

    @classmethod
    def empty(cls, search: Search, *cells: int) -> "Parents":
        """Room for every lagged column, and for every series at lag 0."""
        shape = (*cells, len(search.roles))
        room = len(search.lagged) + len(search.roles)
        return cls(np.zeros((*shape, room), np.intp), np.zeros(shape, np.intp))


class RowTests(NamedTuple):
    """A nonlinear test on one cell's rows, and the significance level of the search."""

    tester: Tester
    level: float


def run_test(tests: CellTests, x: int, y: int, z: Array) -> Result:
    """Test column `x` against column `y`, given those of the columns `z` that are not `x`."""
    return tests.tester(int(x), int(y), [column for column in z.tolist() if column != x])


def is_dependent(tests: CellTests, result: Result) -> bool:
    """Whether a result is significant at the level of the search."""
    return result[1] <= tests.level


def is_weaker(tests: CellTests, result: Result, other: Result) -> bool:
    """Whether a result has the greater p-value, or an equal one and the smaller statistic."""
    return (result[1], -abs(result[0])) > (other[1], -abs(other[0]))


@jitable
def select_parents(tests: CellTests, search: Search, series: int) -> int:
    """PC1: thin out the candidates, testing each given ever more of the strongest others.

    Returns the number of parents, which it leaves at the start of ``search.ranking``.
    """
    kept = _list_columns(search, series, KEPT, search.ranking)
    candidates, strength = search.ranking[kept:], search.strength
    count = _list_columns(search, series, CANDIDATE, candidates)
    strength[:count] = np.inf

    size = 0
    while size < count and size <= search.max_conds_dim:
        for k in range(count):
            conditions = search.ranking[: kept + size + (k <= size)]
            result = run_test(tests, candidates[k], series * search.depth, conditions)
            search.last_result[candidates[k], 0], search.last_result[candidates[k], 1] = result
            dependent = is_dependent(tests, result)
            strength[k] = min(strength[k], abs(result[0])) if dependent else np.nan
        count = rank_by_strength(candidates, strength, count)
        size += 1
    return kept + count


@jitable
def _list_columns(search: Search, series: int, role: int, out: Array) -> int:
    """Write the lagged columns that have this role for a series to `out`, and count them."""
    count = 0
    for column in search.lagged:
        if search.roles[series, column] == role:
            out[count] = column
            count += 1
    return count


@jitable
def rank_by_strength(columns: Array, strength: Array, count: int) -> int:
    """Drop the NaN strengths and sort the rest, largest first and ties by column. Count them."""
    kept = 0
    for k in range(count):
        columns[kept], strength[kept] = columns[k], strength[k]
        kept += strength[k] == strength[k]
    for gap in _GAPS:
        for k in range(gap, kept):
            column, value, place = columns[k], strength[k], k
            while place >= gap and (strength[place - gap], column) < (value, columns[place - gap]):
                columns[place], strength[place] = columns[place - gap], strength[place - gap]
                place -= gap
            columns[place], strength[place] = column, value
    return kept


@jitable
def set_parents(parents: Parents, series: int, columns: Array) -> None:
    """Make these columns the parents of a series."""
    parents.counts[series] = len(columns)
    for k in range(len(columns)):
        parents.columns[series, k] = columns[k]


@jitable
def mci_conditions(search: Search, parents: Parents, x: int, y: int) -> int:
    """Put the conditions of the link from column `x` to `y` in ``search.conditions``; count them.

    They are the target's parents, which may include `x`, and the source's at the link's lag.
    """
    source, lag, target = x // search.depth, x % search.depth, y // search.depth
    out = search.conditions
    count = of_target = min(parents.counts[target], search.max_conds_py[target])
    for k in range(of_target):
        out[k] = parents.columns[target, k]
    for k in range(min(parents.counts[source], search.max_conds_px[source])):
        column, is_new = parents.columns[source, k] + lag, True
        for earlier in range(of_target):
            is_new &= out[earlier] != column
        out[count] = column
        count += is_new
    return count


@jitable
def measure_links(tests: CellTests, search: Search, parents: Parents, results: Array) -> None:
    """MCI: test each pair of columns given its conditions, and fill `results` (tests, 2)."""
    for test in range(len(search.pairs)):
        if not search.skipped[test]:
            x, y = search.pairs[test, 0], search.pairs[test, 1]
            count = mci_conditions(search, parents, x, y)
            results[test, 0], results[test, 1] = run_test(tests, x, y, search.conditions[:count])
