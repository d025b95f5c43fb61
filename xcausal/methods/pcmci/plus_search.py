"""The search of PCMCI+ (Runge 2020): which links there are, and then their directions at lag 0.

Like `search.py`, this runs as plain Python in one cell, or compiled in a loop over many.
"""

from typing import NamedTuple

import numpy as np

from xcausal.kernels.moments import Array
from xcausal.kernels.partial import jitable
from xcausal.methods.pcmci.linear import CellMoments, over_cells, parents_in, tests_in
from xcausal.methods.pcmci.marks import LinkMark
from xcausal.methods.pcmci.search import (
    CANDIDATE,
    CellTests,
    Parents,
    Result,
    Search,
    is_dependent,
    is_weaker,
    mci_conditions,
    rank_by_strength,
    run_test,
    select_parents,
    set_parents,
)

NONE, DIRECTED, REVERSED, UNDIRECTED, CONFLICT = map(int, LinkMark)

#: Stands for the statistic of a link that the current phase has not tested.
_UNTESTED = np.inf

#: The neighbours of a series must fit the bits of `MarkedGraph.non_colliders`.
_MOST_NEIGHBORS = 31

#: The mark of every link in a cell whose search ran out of tests.
GAVE_UP = -1


class MarkedGraph(NamedTuple):
    """One cell's links, and room to find them. ``[j, x]`` is the link from column x to series j."""

    conservative: bool  # the rule for colliders
    max_tests: int  # after PC1, in one cell
    tests_left: Array  # (1,)
    marks: Array  # (series, columns)
    results: Array  # (series, columns, 2): the test with the greatest p-value so far
    #: (series, columns): bit b is set if x – (j's b-th neighbour) – j is surely no collider.
    non_colliders: Array
    neighbors: Array  # (series, series): each one's neighbours at lag 0; `degrees` are in use
    degrees: Array
    least: Array  # (series, series): the least size of each lag-0 link's statistic so far
    requested: Array  # (series, series): [j, i] asks for i → j at lag 0
    pool: Array  # the columns that a subset of conditions is drawn from
    subset: Array  # places in the pool
    votes: Array  # for each series, how many separating sets hold it

    @classmethod
    def empty(cls, search: Search, conservative: bool, max_tests: int) -> "MarkedGraph":
        """Room for the graph of a search."""
        shape, series = search.roles.shape, len(search.roles)
        return cls(
            conservative,
            max_tests,
            tests_left=np.zeros(1, np.intp),
            marks=np.zeros(shape, np.int8),
            results=np.zeros((*shape, 2)),
            non_colliders=np.zeros(shape, np.int32),
            neighbors=np.zeros((series, series), np.intp),
            degrees=np.zeros(series, np.intp),
            least=np.zeros((series, series)),
            requested=np.zeros((series, series), bool),
            pool=np.zeros(series, np.intp),
            subset=np.zeros(series, np.intp),
            votes=np.zeros(series, np.intp),
        )


@over_cells
def find_in_cells(
    cells: CellMoments,
    search: Search,
    parents: Parents,
    graph: MarkedGraph,
    marks: Array,
    out: Array,
) -> None:
    """`find_graph` in each cell. `parents`, `marks` and `out` have the cells first."""
    for cell in range(len(marks)):
        tests = tests_in(cells, cell)
        find_graph(tests, search, parents_in(parents, cell), graph, marks[cell], out[cell])


@jitable
def find_graph(
    tests: CellTests, search: Search, parents: Parents, graph: MarkedGraph, marks: Array, out: Array
) -> None:
    """Write each test's mark to `marks` (tests,), and its result to `out` (tests, 2).

    It leaves in `parents` the sources of the directed links, unless it `GAVE_UP`.
    """
    depth, roles = search.depth, search.roles
    series, columns = roles.shape
    graph.tests_left[0] = graph.max_tests

    # Link each series to its parents by PC1, and to all others at lag 0.
    graph.marks[:] = NONE
    graph.least[:] = np.inf
    for j in range(series):
        found = search.ranking[: select_parents(tests, search, j)]
        set_parents(parents, j, found)
        for x in search.lagged:
            _record(graph.results, j, x, (search.last_result[x, 0], search.last_result[x, 1]))
        for x in found:
            graph.marks[j, x], graph.results[j, x, 0] = DIRECTED, _UNTESTED
        for i in range(series):
            if i != j and (roles[j, i * depth] == CANDIDATE or roles[i, j * depth] == CANDIDATE):
                graph.marks[j, i * depth], graph.results[j, i * depth, 0] = UNDIRECTED, _UNTESTED

    # Remove each link that MCI finds absent, given ever larger sets of lag-0 neighbours.
    size = 0
    while _list_neighbors(search, graph) >= size and graph.tests_left[0] >= 0:
        # Going down tests a lag-0 pair from its lower series first, as going up by source would,
        # and keeps together the tests that share a target's regression.
        for j in range(series - 1, -1, -1):
            for x in range(columns):
                if graph.marks[j, x] != NONE and roles[j, x] == CANDIDATE:
                    _test_link(tests, search, parents, graph, x, j, size)
        size += 1

    if graph.tests_left[0] >= 0:
        # A lag-0 link that is forbidden one way points the other way.
        for j in range(series):
            for i in graph.neighbors[j, : graph.degrees[j]]:
                graph.requested[i, j] = roles[j, i * depth] != CANDIDATE
        _grant_requests(depth, graph)
        _orient_colliders(tests, search, parents, graph)
    if graph.tests_left[0] < 0:
        marks[:] = GAVE_UP
        return
    _propagate(depth, graph)

    parents.counts[:] = 0
    for j in range(series):
        for x in range(columns):
            if graph.marks[j, x] == DIRECTED:
                parents.columns[j, parents.counts[j]] = x
                parents.counts[j] += 1
    for test in range(len(search.pairs)):
        if not search.skipped[test]:
            j, x = search.pairs[test, 1] // depth, search.pairs[test, 0]
            marks[test] = graph.marks[j, x]
            out[test, 0], out[test, 1] = graph.results[j, x, 0], graph.results[j, x, 1]


@jitable
def _list_neighbors(search: Search, graph: MarkedGraph) -> int:
    """List each series' lag-0 neighbours, strongest first, and give the most that any has."""
    most, series = 0, len(graph.marks)
    for target in range(series):
        for source in range(series):
            linked = graph.marks[target, source * search.depth] != NONE
            graph.neighbors[target, source] = source
            search.strength[source] = graph.least[target, source] if linked else np.nan
        graph.degrees[target] = rank_by_strength(graph.neighbors[target], search.strength, series)
        most = max(most, graph.degrees[target])
    return most


@jitable
def _test_link(
    tests: CellTests,
    search: Search,
    parents: Parents,
    graph: MarkedGraph,
    x: int,
    j: int,
    size: int,
) -> None:
    """Test a link given each set of `size` of the target's neighbours, until one removes it."""
    y, choices, conditions = j * search.depth, 0, search.conditions
    for neighbor in graph.neighbors[j, : graph.degrees[j]]:
        graph.pool[choices] = neighbor * search.depth
        choices += graph.pool[choices] != x
    if choices < size:
        return
    lagged = mci_conditions(search, parents, x, y)
    for k in range(size):
        graph.subset[k] = k

    while graph.tests_left[0] >= 0:
        graph.tests_left[0] -= 1
        for k in range(size):
            conditions[lagged + k] = graph.pool[graph.subset[k]]
        result = run_test(tests, x, y, conditions[: lagged + size])
        weakest = graph.results[j, x, 0], graph.results[j, x, 1]
        if not is_dependent(tests, result):
            graph.marks[j, x], weakest = NONE, result
        elif weakest[0] == _UNTESTED or is_weaker(tests, result, weakest):
            weakest = result
        _record(graph.results, j, x, weakest)
        if x % search.depth == 0:
            source = x // search.depth
            graph.least[j, source] = min(graph.least[j, source], abs(result[0]))
            graph.marks[source, y] = graph.marks[j, x]
            _record(graph.results, source, y, weakest)
        if graph.marks[j, x] == NONE or not _next_subset(graph.subset, size, choices):
            return


@jitable
def _record(results: Array, j: int, x: int, result: Result) -> None:
    results[j, x, 0], results[j, x, 1] = result


@jitable
def _next_subset(subset: Array, size: int, choices: int) -> bool:
    """Step the subset on in lexicographic order. False after the last one."""
    for k in range(size - 1, -1, -1):
        if subset[k] < choices - size + k:
            subset[k] += 1
            for later in range(k + 1, size):
                subset[later] = subset[later - 1] + 1
            return True
    return False


@jitable
def _orient_colliders(
    tests: CellTests, search: Search, parents: Parents, graph: MarkedGraph
) -> None:
    """Judge every triple by the sets of conditions that separate its ends, and direct colliders.

    A *triple* is x – k – j, where k – j is a lag-0 link, and column x is linked to k but not to j.
    It is a *collider* if both links point at k.

    k is no collider if most of those sets hold it, and one if most do not. The conservative rule
    asks for all or none. Any other triple is ambiguous, and directs nothing.
    """
    depth, marks = search.depth, graph.marks
    graph.non_colliders[:] = 0
    for j in range(len(graph.marks)):
        neighbors = graph.neighbors[j, : graph.degrees[j]]
        for x in range(graph.marks.shape[1]):
            sets = -1  # one round of tests serves all the triples between x and j
            for place, k in enumerate(neighbors):
                toward_k = marks[k, x] == DIRECTED or marks[k, x] == UNDIRECTED
                is_triple = toward_k and marks[j, x] == NONE and x != j * depth
                if not is_triple or marks[j, k * depth] != UNDIRECTED:
                    continue
                if sets < 0:
                    sets = _count_separating_sets(tests, search, parents, graph, x, j)
                votes = graph.votes[k]
                if 2 * votes == sets or (graph.conservative and 0 < votes < sets):
                    continue
                if 2 * votes > sets:
                    graph.non_colliders[j, x] |= 1 << place
                else:
                    graph.requested[k, j] = True
                    graph.requested[k, x // depth] |= x % depth == 0
    _grant_requests(depth, graph)


@jitable
def _count_separating_sets(
    tests: CellTests, search: Search, parents: Parents, graph: MarkedGraph, x: int, j: int
) -> int:
    """Count the sets of neighbours that make x and j independent, and fill ``graph.votes``.

    They are drawn from j's neighbours, and at lag 0 from x's too.
    """
    depth, conditions, sets = search.depth, search.conditions, 0
    lagged = mci_conditions(search, parents, x, j * depth)
    graph.votes[:] = 0
    for side in range(1 + (x % depth == 0)):
        owner = x // depth if side else j
        subsets = 1 << min(graph.degrees[owner], _MOST_NEIGHBORS)
        graph.tests_left[0] -= subsets
        for members in range(subsets if graph.tests_left[0] >= 0 else 0):
            count, is_new = lagged, side == 0
            for place in range(graph.degrees[owner]):
                if members >> place & 1:
                    conditions[count] = graph.neighbors[owner, place] * depth
                    is_new |= graph.marks[j, conditions[count]] == NONE
                    count += 1
            if not is_new:
                continue
            result = run_test(tests, x, j * depth, conditions[:count])
            if not np.isnan(result[0]) and not is_dependent(tests, result):
                sets += 1
                for column in conditions[lagged:count]:
                    graph.votes[column // depth] += 1
    return sets


@jitable
def _propagate(depth: int, graph: MarkedGraph) -> None:
    """Direct further links, so that no new collider and no cycle arises, until none is left."""
    changed = True
    while changed:
        changed = False
        for rule in range(1, 4):
            for j in range(len(graph.marks)):
                for place, i in enumerate(graph.neighbors[j, : graph.degrees[j]]):
                    if graph.marks[j, i * depth] == UNDIRECTED:
                        graph.requested[j, i] = _rule_directs(rule, depth, graph, i, j, place)
            changed |= _grant_requests(depth, graph)


@jitable
def _rule_directs(rule: int, depth: int, graph: MarkedGraph, i: int, j: int, place: int) -> bool:
    """Whether one of Meek's rules directs i → j, where i is the `place`-th neighbour of j."""
    if rule == 1:  # x → i – j, which is no collider
        for x in range(graph.marks.shape[1]):
            if graph.marks[i, x] == DIRECTED and graph.non_colliders[j, x] >> place & 1:
                return True
        return False

    marks, neighbors = graph.marks[:, ::depth], graph.neighbors[j, : graph.degrees[j]]
    for k in neighbors:
        if marks[j, k] != DIRECTED:
            continue
        if rule == 2 and marks[k, i] == DIRECTED:  # i → k → j
            return True
        if rule == 3 and marks[k, i] == UNDIRECTED:  # i – k → j and i – m → j, but no k – m
            for m in neighbors:
                second_path = marks[m, i] == UNDIRECTED and marks[j, m] == DIRECTED
                if second_path and m != k and marks[m, k] == NONE:
                    return True
    return False


@jitable
def _grant_requests(depth: int, graph: MarkedGraph) -> bool:
    """Direct the requested links; one requested both ways is a conflict. False if there is none."""
    marks, requested, found = graph.marks[:, ::depth], graph.requested, False
    for j in range(len(marks)):
        for i in graph.neighbors[j, : graph.degrees[j]]:
            if requested[j, i]:
                marks[j, i] = CONFLICT if requested[i, j] else DIRECTED
                marks[i, j] = CONFLICT if requested[i, j] else REVERSED
                requested[j, i] = requested[i, j] = False
                found = True
    return found
