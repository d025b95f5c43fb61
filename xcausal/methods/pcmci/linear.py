"""PC1 and MCI by partial correlation: the compiled test, and the loops over cells."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from scipy.special import betaincinv

from xcausal.kernels.jit import bare
from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.partial import NO_ALLOCATION, IncrementalFit, jitable, regress, restart
from xcausal.methods.pcmci.search import (
    Parents,
    Result,
    Search,
    is_dependent,
    is_weaker,
    mci_conditions,
    measure_links,
    run_test,
    select_parents,
    set_parents,
)

over_cells = partial(bare, fastmath={"reassoc", "contract"})


class MomentTests(NamedTuple):
    """The tests of one cell. A result is a partial correlation and its degrees of freedom."""

    fit: IncrementalFit
    covariance: Array  # (columns, columns)
    rows: int
    critical: Array  # [k]: the least significant correlation, given k conditions


class CellMoments(NamedTuple):
    """The moments of many cells, with the critical values for their numbers of rows."""

    fit: IncrementalFit
    covariance: Array  # (columns, columns, cells)
    rows: Array  # the distinct numbers of rows
    critical: Array  # (those numbers, significance levels, conditions)
    row_class: Array  # (cells,): each cell's place in `rows`

    @classmethod
    def of(cls, moments: Moments, search: Search, levels: Sequence[float]) -> "CellMoments":
        """Prepare for a search at these significance levels."""
        rows, row_class = np.unique(moments.count.astype(np.intp), return_inverse=True)
        most = 2 * len(search.lagged) + len(search.roles)
        capacity = min(most + 1, rows.max(initial=0))  # more regressors than rows are collinear
        freedom = np.maximum(rows[:, None] - 2 - np.arange(most + 1), 1)
        distinct, places = np.unique(freedom, return_inverse=True)
        critical = _critical_correlations(tuple(distinct.tolist()), tuple(levels))
        return cls(
            IncrementalFit.empty(capacity, len(moments.covariance)),
            np.require(moments.covariance, float, ["C", "W"]),
            rows,
            critical[:, places.reshape(freedom.shape)].transpose(1, 0, 2).copy(),
            row_class,
        )


@lru_cache(maxsize=4)
def _critical_correlations(freedom: tuple[int, ...], levels: tuple[float, ...]) -> Array:
    """The sizes at which p equals each level, (levels, freedom): 1 − r² follows a beta law."""
    return np.sqrt(1 - betaincinv(np.divide(freedom, 2), 0.5, np.reshape(levels, (-1, 1))))


@jitable
def tests_in(cells: CellMoments, cell: int) -> MomentTests:
    """Start on a cell, and give its tests at the first significance level."""
    covariance, place = cells.covariance[:, :, cell], cells.row_class[cell]
    restart(cells.fit, covariance)
    return MomentTests(cells.fit, covariance, cells.rows[place], cells.critical[place, 0])


def _compiled_form_of(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Let compiled code run the decorated function wherever it calls `function`."""
    options: Any = NO_ALLOCATION
    register = overload(function, jit_options=options, strict=False)
    return lambda compiled: register(lambda *_: compiled)


@_compiled_form_of(run_test)
def _run_test(tests: MomentTests, x: int, y: int, z: Array) -> Result:
    correlation, _, _, regressors = regress(tests.fit, tests.covariance, x, y, z)
    freedom = tests.rows - 1 - regressors
    return correlation if freedom > 0 else np.nan, float(freedom)


@_compiled_form_of(is_dependent)
def _is_dependent(tests: MomentTests, result: Result) -> bool:
    return abs(result[0]) >= tests.critical[tests.rows - 2 - int(result[1])]


@_compiled_form_of(is_weaker)
def _is_weaker(tests: MomentTests, result: Result, other: Result) -> bool:
    # The p-value falls as the correlation or the degrees of freedom rise.
    if abs(result[0]) >= abs(other[0]) and result[1] >= other[1]:
        return False
    if abs(result[0]) <= abs(other[0]) and result[1] <= other[1]:
        return True
    return log_p_value(result[0], result[1]) > log_p_value(other[0], other[1])


@jitable
def log_p_value(correlation: float, freedom: float) -> float:
    """The logarithm of a correlation's two-sided p-value, which compiled code cannot ask SciPy for.

    It is the incomplete beta function I(1 − r²; freedom / 2, ½), by its continued fraction
    (DLMF 8.17.22), evaluated from the front by Lentz's method.
    """
    a, x = freedom / 2, 1 - correlation**2
    fraction, upper, lower = 1.0, 1.0, 0.0
    for step in range(1, 10_000):
        m = step // 2
        factor = -(a + m) * (a + m + 0.5) if step % 2 else m * (0.5 - m)
        term = factor * x / ((a + step - 1) * (a + step))
        upper, lower = 1 + term / upper, 1 / (1 + term * lower)
        fraction *= upper * lower
        if step % 2 and abs(upper * lower - 1) < 1e-12:
            break
    log_beta = math.lgamma(a) + math.log(math.pi) / 2 - math.lgamma(a + 0.5)
    return a * math.log(x) + math.log(abs(correlation) / (a * fraction)) - log_beta


@jitable
def parents_in(parents: Parents, cell: int) -> Parents:
    """One cell's part of the parents of many."""
    return Parents(parents.columns[cell], parents.counts[cell])


@over_cells
def select_in_cells(cells: CellMoments, search: Search, parents: Parents) -> None:
    """Fill `parents` by PC1. Of several levels, each series takes the first with the least AIC."""
    for cell in range(len(cells.row_class)):
        tests, critical = tests_in(cells, cell), cells.critical[cells.row_class[cell]]
        for series in range(len(search.roles)):
            least = np.inf
            for level in range(len(critical)):
                tests = MomentTests(tests.fit, tests.covariance, tests.rows, critical[level])
                found = search.ranking[: select_parents(tests, search, series)]
                aic = 0.0
                if len(critical) > 1 and len(found):
                    y = series * search.depth
                    left = regress(tests.fit, tests.covariance, found[0], y, found)[2]
                    aic = tests.rows * math.log(left) + 2 * len(found) if left > 0 else np.inf
                if level == 0 or aic < least:
                    least = aic
                    set_parents(parents_in(parents, cell), series, found)


@over_cells
def measure_in_cells(
    cells: CellMoments, search: Search, parents: Parents, mci: Array, coefficients: Array
) -> None:
    """Fill `mci` (cells, tests, 2) and the standardized `coefficients` (cells, tests).

    Either is left out if it has no cells. A coefficient is the source's beside the target's
    parents; at lag 0, only a parent has one.
    """
    for cell in range(len(cells.row_class)):
        tests, chosen = tests_in(cells, cell), parents_in(parents, cell)
        if len(mci):
            measure_links(tests, search, chosen, mci[cell])
        if not len(coefficients):
            continue
        for test in range(len(search.pairs)):
            x, y = search.pairs[test, 0], search.pairs[test, 1]
            target = y // search.depth
            regressors = chosen.columns[target, : chosen.counts[target]]
            if not search.skipped[test] and (x % search.depth > 0 or x in regressors):
                coefficients[cell, test] = regress(tests.fit, tests.covariance, x, y, regressors)[1]


@bare
def list_conditions(search: Search, parents: Parents, out: Array) -> None:
    """Write the conditions of each test, without its source, to `out` (cells, tests, room)."""
    for cell in range(len(out)):
        for test in range(len(search.pairs)):
            x, y = search.pairs[test, 0], search.pairs[test, 1]
            count = mci_conditions(search, parents_in(parents, cell), x, y)
            place = 0
            for column in search.conditions[:count]:
                if column != x:
                    out[cell, test, place] = column
                    place += 1
