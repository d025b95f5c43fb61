"""PCMCI's tests by partial correlation, compiled, for many cells at once."""

import math
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method
from scipy.special import betaincinv

from xcausal.kernels.jit import bare
from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.partial import NO_ALLOCATION, Regression, forget, jitable, regress
from xcausal.methods.pcmci.algorithm import Workspace, measure_links, select_parents
from xcausal.methods.pcmci.plan import Plan

#: Correlation matrices are formed this many values at a time, so that they stay in the cache.
_BATCH_VALUES = 65_536


class _MomentTests(NamedTuple):
    """The `CellTests` on moments. A result is a partial correlation and its degrees of freedom."""

    fit: Regression
    correlation: Array
    rows: int
    critical: Array  # [k]: the least significant correlation, given k conditions

    def run(self, x: int, y: int, z: Array) -> tuple[float, float]:
        correlation, _, _, regressors = regress(self.fit, self.correlation, x, y, z)
        freedom = self.rows - 1 - regressors
        return correlation if freedom > 0 else np.nan, float(freedom)

    def is_dependent(self, result: tuple[float, float]) -> bool:
        return abs(result[0]) >= self.critical[self.rows - 2 - int(result[1])]


def _expose(method: Callable[..., Any]) -> None:
    """Let compiled code call a method of `_MomentTests`."""
    options: dict[str, Any] = {"jit_options": NO_ALLOCATION}

    @overload_method(types.BaseNamedTuple, method.__name__, **options)
    @wraps(method)
    def choose(self: Any, *arguments: Any) -> Callable[..., Any] | None:
        return method if self.instance_class is _MomentTests else None


_expose(_MomentTests.run)
_expose(_MomentTests.is_dependent)


def run_tests(
    moments: Moments, plan: Plan, levels: Sequence[float], coefficients: bool
) -> tuple[Array, Array, Array]:
    """Partial correlations, degrees of freedom and standardized coefficients, on (tests, cells).

    Each searched series takes the PC1 level with the least AIC. Coefficients are NaN unless asked.
    """
    width, _, cells = moments.covariance.shape
    counts, tables = np.unique(moments.count.astype(np.intp), return_inverse=True)
    critical = _critical_correlations(counts, levels, len(plan.candidates))
    # More regressors than rows are collinear anyway.
    capacity = min(2 * len(plan.candidates) + 1, counts.max(initial=0))
    work, fit = Workspace.of(plan), Regression.empty(capacity)
    results = np.full((cells, len(plan.pairs), 3), np.nan)

    step = max(1, _BATCH_VALUES // width**2)
    for start in range(0, cells, step):
        batch = slice(start, start + step)
        covariance = np.moveaxis(moments.covariance[..., batch], -1, 0).astype(float, order="C")
        table = tables[batch]
        _run_cells(
            covariance, counts, critical, table, plan, work, fit, coefficients, results[batch]
        )
    correlation, freedom, coefficient = results.T
    return correlation, freedom, coefficient


def _critical_correlations(counts: Array, levels: Sequence[float], candidates: int) -> Array:
    """The sizes of correlation at which p equals each level, on (counts, levels, conditions)."""
    freedom, places = np.unique(counts[:, None] - 2 - np.arange(candidates), return_inverse=True)
    # Under independence, 1 - r² follows a beta distribution.
    table = np.sqrt(1 - betaincinv(np.maximum(freedom, 1) / 2, 0.5, np.reshape(levels, (-1, 1))))
    return table[:, places.reshape(len(counts), candidates)].transpose(1, 0, 2).copy()


@partial(bare, no_cfunc_wrapper=True, fastmath={"reassoc", "contract"})
def _run_cells(
    covariance: Array,
    counts: Array,
    critical: Array,
    tables: Array,
    plan: Plan,
    work: Workspace,
    fit: Regression,
    coefficients: bool,
    results: Array,
) -> None:
    for cell in range(len(covariance)):
        correlation, table = covariance[cell], tables[cell]
        _standardize(correlation)
        forget(fit)
        tests = _MomentTests(fit, correlation, counts[table], critical[table, 0])
        for series in plan.searched:
            _select_by_aic(tests, critical[table], plan, work, series)
        measure_links(tests, plan, work, results[cell])
        if coefficients:
            _measure_effects(tests, plan, work, results[cell])


@jitable
def _standardize(matrix: Array) -> None:
    """Turn a covariance matrix into correlations."""
    for i in range(len(matrix)):
        matrix[i, i] = 1 / math.sqrt(matrix[i, i])
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = matrix[i, j] * matrix[i, i] * matrix[j, j]
    for i in range(len(matrix)):
        matrix[i, i] = 1.0


@jitable
def _select_by_aic(
    tests: _MomentTests, critical: Array, plan: Plan, work: Workspace, series: int
) -> None:
    """Run PC1 at each level, and keep the first set of parents with the least AIC."""
    parents, best, least = work.parents[series], work.conditions, np.inf
    count = 0
    for level in range(len(critical)):
        at_level = _MomentTests(tests.fit, tests.correlation, tests.rows, critical[level])
        select_parents(at_level, plan, work, series)
        found, score = parents[: work.n_parents[series]], 0.0
        if len(found) > 0 and len(critical) > 1:
            residual = regress(tests.fit, tests.correlation, found[0], series * plan.depth, found)[
                2
            ]
            score = tests.rows * math.log(residual) + 2 * len(found) if residual > 0 else np.inf
        if level == 0 or score < least:
            least, count = score, len(found)
            for k in range(count):
                best[k] = found[k]
    work.n_parents[series] = count
    for k in range(count):
        parents[k] = best[k]


@jitable
def _measure_effects(tests: _MomentTests, plan: Plan, work: Workspace, results: Array) -> None:
    """The coefficient of each lagged source, beside all the target's parents."""
    for link in range(len(plan.pairs)):
        x, y = plan.pairs[link, 0], plan.pairs[link, 1]
        if x % plan.depth > 0:
            parents = work.parents[y // plan.depth, : work.n_parents[y // plan.depth]]
            results[link, 2] = regress(tests.fit, tests.correlation, x, y, parents)[1]
