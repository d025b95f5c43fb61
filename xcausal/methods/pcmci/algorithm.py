"""PC1 and MCI, written once for every test of independence.

These functions run as plain Python over a nonlinear test, and are compiled into the loop over cells
for partial correlation. That is why they work in arrays that they are handed.
"""

from typing import NamedTuple, Protocol

import numpy as np

from xcausal.kernels.moments import Array
from xcausal.kernels.partial import jitable
from xcausal.methods.pcmci.plan import Plan


class CellTests(Protocol):
    """The tests of one cell. A result is a statistic, NaN if degenerate, and one more number."""

    def run(self, x: int, y: int, z: Array) -> tuple[float, float]:
        """Test column `x` against column `y`, given those of `z` that are not `x`."""

    def is_dependent(self, result: tuple[float, float]) -> bool:
        """Whether a result is significant at PC1's level."""


class Workspace(NamedTuple):
    """Each series' parents, strongest first, and room to work."""

    parents: Array  # (series, candidates); a row holds `n_parents` columns
    n_parents: Array
    strength: Array
    conditions: Array

    @classmethod
    def of(cls, plan: Plan) -> "Workspace":
        """A workspace that starts from the plan's own parents."""
        room = len(plan.candidates)
        conditions = np.zeros(2 * room, np.intp)
        return cls(plan.parents.copy(), plan.n_parents.copy(), np.zeros(room), conditions)


@jitable
def select_parents(tests: CellTests, plan: Plan, work: Workspace, series: int) -> None:
    """PC1: thin out the candidates, testing each given ever more of the strongest others."""
    parents, strength = work.parents[series], work.strength
    count = len(plan.candidates)
    for k in range(count):
        parents[k], strength[k] = plan.candidates[k], np.inf

    size = 0
    while size < count and size <= plan.max_conds_dim:
        for k in range(count):
            conditions = parents[: size + 1 if k <= size else size]
            result = tests.run(parents[k], series * plan.depth, conditions)
            dependent = tests.is_dependent(result)
            strength[k] = min(strength[k], abs(result[0])) if dependent else np.nan
        count = _rank(parents, strength, count)
        size += 1
    work.n_parents[series] = count


@jitable
def _rank(columns: Array, strength: Array, count: int) -> int:
    """Drop the NaN strengths and sort the rest, largest first and ties by column. Count them."""
    kept = 0
    for k in range(count):
        column, value = columns[k], strength[k]
        if value != value:
            continue
        place = kept
        while place > 0 and (strength[place - 1], column) < (value, columns[place - 1]):
            columns[place], strength[place] = columns[place - 1], strength[place - 1]
            place -= 1
        columns[place], strength[place] = column, value
        kept += 1
    return kept


@jitable
def measure_links(tests: CellTests, plan: Plan, work: Workspace, results: Array) -> None:
    """MCI: test each link given the target's parents, and the source's at the link's lag."""
    conditions = work.conditions
    for link in range(len(plan.pairs)):
        x, y = plan.pairs[link, 0], plan.pairs[link, 1]
        if x == y:
            continue
        source, lag, target = x // plan.depth, x % plan.depth, y // plan.depth

        count = of_target = min(work.n_parents[target], plan.max_conds_py)
        for k in range(of_target):
            conditions[k] = work.parents[target, k]
        for k in range(min(work.n_parents[source], plan.max_conds_px)):
            conditions[count] = work.parents[source, k] + lag
            is_new = True
            for earlier in range(of_target):
                is_new &= conditions[earlier] != conditions[count]
            count += is_new
        results[link, 0], results[link, 1] = tests.run(x, y, conditions[:count])
