"""The links of a scan of lags, and the tests that they need.

Column ``k * depth + lag`` holds the k-th of ``links.series`` at that lag. A *test* is a source's
and a target's column. A link has one test, or at lag 0 one in each order.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from xcausal.errors import check_integer
from xcausal.kernels.moments import Array, Column
from xcausal.methods.base import MAX_LAG, Links, Method
from xcausal.methods.pcmci.search import KEPT, UNLIMITED, Search

#: ``(source, target)`` for every lag, or ``(source, target, lag)``.
LinkList: TypeAlias = Sequence[Sequence[Any]]


class LinkTable:
    """The links on (sources, targets, lags), and the pairs of columns to test for them."""

    def __init__(self, links: Links, lags: range, depth: int) -> None:
        self.lags = lags
        self.depth = depth
        #: The place in ``links.series`` of each series, by its number.
        self.places = {series: k for k, series in enumerate(links.series)}
        #: The shape of a table of each series against every column.
        self.shape = (len(self.places), len(self.places) * depth)
        sources, targets = self.present(links.sources), self.present(links.targets)
        #: The source's and the target's column of each link, on (sources, targets, lags).
        self.x, self.y = np.broadcast_arrays(sources[:, None, None] + lags, targets[:, None])

        # Lag 0 has no direction, so it is tested in the other order too.
        width = self.shape[1]
        orders = [self.y * width + self.x]
        if 0 in lags:
            orders.append(np.where(np.equal(lags, 0), self.x * width + self.y, orders[0]))
        keys, places = np.unique(orders, return_inverse=True)
        #: The source's and the target's column of each test, on (tests, 2).
        self.pairs = np.stack(np.divmod(keys, width)[::-1], axis=1).astype(np.intp)
        #: Each link's row in `pairs`, and the row of its other order (itself, unless at lag 0).
        self.forward, self.backward = places.reshape(-1, *self.x.shape)[[0, -1]]

    def present(self, series: Iterable[int]) -> Array:
        """The columns of these series at lag 0."""
        return np.array([self.places[number] for number in series], np.intp) * self.depth

    def past(self, series: Iterable[int]) -> Array:
        """The columns of these series that may be lagged parents, by series and then lag."""
        lags = np.arange(1, self.lags.stop, dtype=np.intp)
        return (self.present(series)[:, None] + lags).ravel()

    def forbidden(self, links: LinkList) -> Array:
        """Which links from a column to a series are among these numbered ones: `shape`."""
        forbidden = np.zeros(self.shape, bool)
        for source, target, lag in links:
            # Another group of links, or a cell that has dropped a condition, may lack a series.
            if source in self.places and target in self.places:
                forbidden[self.places[target], self.places[source] * self.depth + lag] = True
        return forbidden

    def search(
        self,
        roles: Array,
        forbidden: Array | None = None,
        max_conds: tuple[int, int, int] = (UNLIMITED, UNLIMITED, UNLIMITED),
    ) -> Search:
        """The search with these `roles` and `forbidden` links, each (series, columns).

        `max_conds` limits PC1's conditions, and MCI's of the target and of the source. Parents
        that are kept regardless do not count toward them.
        """
        x, y = self.pairs.T
        skipped = x == y
        if forbidden is not None and forbidden.any():
            skipped |= forbidden[y // self.depth, x]
        dim, py, px = max_conds
        kept, lagged = np.count_nonzero(roles == KEPT, axis=1), self.past(self.places)
        room, series = len(lagged), len(roles)
        limits = dim, kept + py, kept + px
        ranking, strength = np.zeros(room, np.intp), np.zeros(max(room, series))
        work = ranking, strength, np.zeros((self.shape[1], 2)), np.zeros(2 * room + series, np.intp)
        return Search(self.depth, self.pairs, skipped, lagged, roles, *limits, *work)


def by_link(values: Array, tests: Array) -> Array:
    """Lay out values (tests, cells) by link, given each link's test in all cells or in each."""
    return values[tests] if tests.ndim == 3 else values[tests, np.arange(values.shape[1])]


@dataclass(frozen=True)
class LagScan(Method):
    """A method that tests every link at each lag from `tau_min` to `tau_max`."""

    tau_max: int = 3
    tau_min: int = 1

    def __post_init__(self) -> None:
        check_integer("tau_max", self.tau_max, 0, MAX_LAG)
        check_integer("tau_min", self.tau_min, 0)
        if self.tau_min > self.tau_max:
            raise ValueError(
                f"tau_min={self.tau_min} is over tau_max={self.tau_max}, which leaves no lag to "
                "test. Lower tau_min or raise tau_max."
            )

    @property
    def lags(self) -> range:
        return range(int(self.tau_min), int(self.tau_max) + 1)

    @property
    def _depth(self) -> int:
        # A source's parents lie up to tau_max before it. All the scans keep the rows that this
        # leaves, so that they can be compared.
        return 2 * int(self.tau_max) + 1

    def _table(self, links: Links) -> LinkTable:
        return LinkTable(links, self.lags, self._depth)

    def columns(self, links: Links) -> tuple[Column, ...]:
        return tuple(Column(series, lag) for series in links.series for lag in range(self._depth))
