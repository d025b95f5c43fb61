"""From a cell's moments or rows to the outputs of a method that tests links given conditions."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xcausal.errors import check_choice
from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.partial import IncrementalFit
from xcausal.kernels.solve import MIN_EIGENVALUE
from xcausal.methods.base import SURROGATE_TESTS, Draws, Links, Method
from xcausal.methods.fits import ScoreTable
from xcausal.methods.outputs import Arrays, Status
from xcausal.methods.pcmci import linear
from xcausal.methods.pcmci.independence import Independence, ParCorr, parcorr_arrays
from xcausal.methods.pcmci.link_table import LagScan, LinkTable, by_link
from xcausal.methods.pcmci.nonlinear import GPDC, CMIknn, CMIsymb
from xcausal.methods.pcmci.plus_search import GAVE_UP, MarkedGraph, find_graph, find_in_cells
from xcausal.methods.pcmci.search import (
    CANDIDATE,
    Parents,
    RowTests,
    Search,
    measure_links,
    select_parents,
    set_parents,
)

INDEPENDENCE_TESTS = {test.name: test for test in (ParCorr, GPDC, CMIknn, CMIsymb)}

COEFFICIENTS = {"coefficient", "standardized_coefficient"}


class Conditions(NamedTuple):
    """The parents of every series in some cells, from which each link's conditions follow."""

    table: LinkTable
    search: Search
    parents: Parents  # with the cells first
    #: The test that gave each link's ``flow``: (sources, targets, lags), and cells with lag 0.
    reported: Array


class ConditionalScan(LagScan):
    """A scan whose subclasses say, in `_search`, where the conditions of a link come from."""

    #: Each subclass has this field, in its own place.
    independence: str | Independence

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.independence, Independence):
            check_choice("independence", self.independence, INDEPENDENCE_TESTS)

    def _search(self, table: LinkTable, links: Links) -> Search:
        raise NotImplementedError

    def _graph(self, search: Search) -> MarkedGraph | None:
        """Room for PCMCI+'s search. Without it, PC1 is followed by one test of each link."""
        return None

    @property
    def _levels(self) -> tuple[float, ...]:
        """PC1's significance levels; unused by a search without candidates."""
        return (0.5,)

    @property
    def _test(self) -> Independence:
        test = self.independence
        return INDEPENDENCE_TESTS[test]() if isinstance(test, str) else test

    @property
    def linear(self) -> bool:
        return isinstance(self._test, ParCorr)

    @property
    def reads_symbols(self) -> bool:
        return isinstance(self._test, CMIsymb) and self._test.bins is None

    @property
    def echo_model(self) -> Method:
        parcorr: dict[str, Any] = {"independence": "parcorr"}
        return self if self.linear else replace(self, **parcorr)

    @property
    def tests(self) -> tuple[str, ...]:
        return ("analytic", "robust", *SURROGATE_TESTS) if self.linear else ("permutation",)

    def check_size(self, links: Links, rows: int) -> None:
        self._test.check_size(rows)

    def check_values(self, name: str, values: Array) -> None:
        self._test.check_values(name, values)

    def seconds(self, links: Links, rows: int, draws: Draws) -> float:
        tests = len(links.sources) * len(links.targets) * len(self.lags)
        return tests * self._test.seconds(rows, draws)

    def from_moments(self, moments: Moments, links: Links, wanted: Collection[str]) -> Arrays:
        table, count = self._table(links), len(moments.count)
        search = self._search(table, links)
        cells = linear.CellMoments.of(moments, search, self._levels)
        parents = Parents.empty(search, count)
        results, marks = np.full((count, len(search.pairs), 2), np.nan), None
        if graph := self._graph(search):
            marks = np.zeros(results.shape[:2], np.int8)
            find_in_cells(cells, search, parents, graph, marks, results)
        else:
            linear.select_in_cells(cells, search, parents)
            if 0 in self.lags:  # the p-values choose between a link's two orders
                wanted = {*wanted, "p_value"}
        coefficients = COEFFICIENTS.intersection(wanted, self.variables)
        standardized = _measure(cells, search, parents, None if graph else results, coefficients)

        flow, freedom = results.T
        flow[_involves_a_copy(moments.covariance[:: table.depth, :: table.depth], search)] = np.nan
        tests = parcorr_arrays(flow, freedom, wanted)
        arrays, reported = _of_links(tests, marks, table, search, too_few=freedom < 1)
        moments.memo[self, links] = Conditions(table, search, parents, reported)
        if coefficients:
            standardized[np.isnan(flow)] = np.nan
            arrays |= _with_units(standardized, moments, table)
        return arrays

    def from_rows(self, rows: Array, links: Links, draws: Draws) -> Arrays:
        table, [level] = self._table(links), self._levels
        search = self._search(table, links)
        tester = self._test.prepare(rows, np.repeat(links.series, table.depth), draws)
        tests, parents = RowTests(tester, level), Parents.empty(search)
        results, marks = np.full((len(search.pairs), 2), np.nan), None
        if graph := self._graph(search):
            marks = np.zeros((1, len(results)), np.int8)
            find_graph(tests, search, parents, graph, marks[0], results)
        else:
            verdicts = RowTests(partial(tester, level=level), level)  # PC1 reports no p-value
            for series in range(len(links.series)):
                found = search.ranking[: select_parents(verdicts, search, series)]
                set_parents(parents, series, found)
            measure_links(tests, search, parents, results)

        covariance = np.atleast_2d(np.cov(rows[:, :: table.depth].T))[..., None]
        flow, p = np.where(_involves_a_copy(covariance, search), np.nan, results).T[..., None]
        arrays, _ = _of_links({"flow": flow, "p_value": p}, marks, table, search)
        return {name: values[..., 0] for name, values in arrays.items()}

    def conditions(self, moments: Moments, links: Links) -> Conditions:
        """The conditions that `from_moments` chooses, or has just chosen, for these moments."""
        if (self, links) not in moments.memo:
            self.from_moments(moments, links, ())
        conditions: Conditions = moments.memo[self, links]
        return conditions

    def scores(self, moments: Moments, links: Links) -> ScoreTable:
        """Each link's target on its source and its conditions. A link at lag 0 has both orders."""
        table, search, parents, _ = self.conditions(moments, links)
        limits = search.max_conds_py, search.max_conds_px
        room = sum(int(np.minimum(parents.counts, limit).max(initial=0)) for limit in limits)
        chosen = np.full((len(parents.counts), len(search.pairs), room), -1, np.int32)
        linear.list_conditions(search, parents, chosen)

        both = np.stack([table.forward, table.backward])
        wanted = ~search.skipped[both]
        wanted[1] &= table.backward != table.forward
        tests = both[wanted]
        x, y = np.broadcast_to(table.pairs[tests].T[..., None], (2, len(tests), len(chosen)))
        columns = np.vstack([[x], chosen[:, tests].T, [y]])
        return ScoreTable(np.array(np.nonzero(wanted)[1:]), columns)

    def estimate_again(
        self, moments: Moments, others: Sequence[Moments], links: Links, wanted: Collection[str]
    ) -> list[Arrays]:
        table, search, parents, reported = self.conditions(moments, links)
        coefficients, found = COEFFICIENTS.intersection(wanted), []
        shape = len(moments.count), len(search.pairs), 2
        for other in others:
            cells = linear.CellMoments.of(other, search, (1.0,))  # nothing is searched
            results = np.full(shape, np.nan) if "flow" in wanted else None
            standardized = _measure(cells, search, parents, results, coefficients)
            arrays = {} if results is None else {"flow": by_link(results.T[0], reported)}
            found.append(arrays | (_with_units(standardized, other, table) if coefficients else {}))
        return found


def _measure(
    cells: linear.CellMoments,
    search: Search,
    parents: Parents,
    results: Array | None,
    coefficients: Collection[str],
) -> Array:
    """Fill any `results` by MCI, and give the standardized coefficients (tests, cells) if asked."""
    standardized = np.full((len(cells.row_class) if coefficients else 0, len(search.pairs)), np.nan)
    if coefficients or results is not None:
        # The fit is kept as small as the parents allow, so that it stays in the processor's cache.
        capacity = min(len(cells.fit.columns), 2 * parents.counts.max(initial=0) + 1)
        cells = cells._replace(fit=IncrementalFit.empty(capacity, len(cells.covariance)))
        results = np.empty((0, 0, 2)) if results is None else results
        linear.measure_in_cells(cells, search, parents, results, standardized)
    return standardized.T


def _of_links(
    tests: Arrays, marks: Array | None, table: LinkTable, search: Search, too_few: Any = False
) -> tuple[Arrays, Array]:
    """Lay out arrays (tests, cells) by link, with their status and any `marks` (cells, tests).

    It also returns the test that stands for each link.
    """
    status = np.where(np.isnan(tests["flow"]), np.int8(Status.DEGENERATE), np.int8(Status.OK))
    status[too_few] = Status.TOO_FEW_SAMPLES
    status[search.skipped] = Status.OK
    tests["status"], reported = status, table.forward
    if marks is not None:
        status[marks.T == GAVE_UP] = Status.SEARCH_TOO_LARGE
        tests["link"] = np.where(status == Status.OK, marks.T, np.int8(0))
    elif 0 in table.lags:
        # The order with the greater p-value counts, and a degenerate one wins. Equal p-values go to
        # the weaker statistic, so that it does not matter which series is called the source.
        one, other = table.forward, table.backward
        p, other_p, size = tests["p_value"][one], tests["p_value"][other], abs(tests["flow"])
        turn = np.isnan(other_p) | (other_p > p) | ((other_p == p) & (size[other] < size[one]))
        turn[search.skipped[one] | search.skipped[other]] = False
        reported = np.where(turn, other[..., None], one[..., None])
    return {name: by_link(values, reported) for name, values in tests.items()}, reported


def _involves_a_copy(covariance: Array, search: Search) -> Array:
    """Which (tests, cells) involve a series that has a copy and whose parents are searched for.

    `covariance` is (series, series, cells). In PC1 each copy removes the other from the parents.
    MCI would then take their memory for links.
    """
    std = np.sqrt(covariance.diagonal().T)
    alike = abs(covariance) > (1 - MIN_EIGENVALUE) * std * std[:, None]
    copied = (alike.sum(axis=1) > 1) & (search.roles == CANDIDATE).any(axis=1)[:, None]
    sources, targets = search.pairs.T // search.depth
    return copied[sources] | copied[targets]


def _with_units(standardized: Array, moments: Moments, table: LinkTable) -> Arrays:
    """Both coefficients by link, from the standardized ones on (tests, cells)."""
    std, standardized = np.sqrt(moments.covariance.diagonal().T), standardized[table.forward]
    coefficient = standardized * std[table.y] / std[table.x]
    return {"coefficient": coefficient, "standardized_coefficient": standardized}
