"""The variance of a sum of products of two unrelated series, by Bartlett's formula made seasonal.

docs/formulas.md gives the formula, after Bartlett (1946), Suppl. J. R. Stat. Soc. 8, 27.
Pairs of rows across two members count too, since pooled members may share a forced signal.
"""

import numpy as np
from scipy import special

from xcausal.kernels.autocovariance import Lags, Residuals, Summing, lag_sums
from xcausal.kernels.bartlett import Slots, fill_factors
from xcausal.kernels.filters import Filters
from xcausal.kernels.moments import Array
from xcausal.kernels.reading import as_cells, empty_vectors
from xcausal.significance.residuals import TileRows, ratio

#: The longest lags that are summed by season, and that judge whether a residual is white.
_NEAR, _WHITE = 12, 24
#: The eras among which the variance may drift.
_ERAS = 6
#: The level at which a residual is said to have memory.
_MEMORY_LEVEL = 0.05


class Bartlett:
    """The formula on the time axis of some rows."""

    def __init__(self, axis: TileRows) -> None:
        months, overlap = axis.months, axis.overlap
        rows, self.overlap = len(months), overlap
        self.near = max(overlap, min(_NEAR, rows // 10))
        self.white = max(overlap, min(_WHITE, rows // 5))
        self.far = max(overlap, rows // 5)
        eras = np.arange(rows) * _ERAS // rows
        self._lags = Lags(np.where(axis.possible, [months, eras], -1), (self.near, 0), self.far)
        self._white_lags = Lags(np.where(axis.possible, 0, -1)[None], (self.white,))

        groups, slots = self._lags.shapes[0]
        _, by_era, far, fourth, _ = self._lags.edges.tolist()
        by_month = np.r_[1, 2 * (np.arange(1, slots) <= self.near)]
        by_lag = 2.0 * (np.arange(self.far + 1) > self.near)
        self._slots = Slots(
            (by_era, far, fourth, slots),
            np.r_[np.tile(by_month, groups), np.ones(far - by_era), by_lag, 0],
            self.white,
            finer_than_monthly=bool(np.ptp(months) > 0 and (np.diff(months) == 0).any()),
        )

    def factor(
        self,
        rows: TileRows,
        e: Residuals,
        u: Residuals,
        memo: dict[str, Array] | None = None,
        filters: Filters | None = None,
    ) -> tuple[Array, Array]:
        """By how much the variance of Σ u·e exceeds that for white series of steady variance.

        The residuals e are (links, 1), and u (links or 1, sources). The factor is (links, sources,
        cells). It comes with its degrees of freedom, (links, cells). Calls that have the same
        lone e may share a `memo`, and then it is summed once. `filters` are a shortcut for e.
        """
        links, sources, count = len(e.weights), u.weights.shape[1], u.weights.shape[-1]
        e, u = rows.side_by_side(e, u)
        factor = np.empty((len(e.weights), sources, u.weights.shape[-1]))
        freedom = np.empty(factor.shape[::2])
        of_e, of_u = (Summing.of(rows.laid_out, each, self._lags) for each in (e, u))
        pairs, is_known = rows.pairs(self._lags), bool(memo)
        shape = pairs.shape[2:-1]
        sums, work = empty_vectors(1, *shape), empty_vectors(sources + 1, *shape)
        if memo is not None:
            sums = memo["e"] = memo["e"] if is_known else empty_vectors(len(of_e.weights), *shape)
        fill_factors(of_e, filters, of_u, self._slots, pairs, sums, is_known, work, factor, freedom)
        factor = factor.swapaxes(0, 1).reshape(sources, links, count).swapaxes(0, 1)
        return factor, freedom.reshape(links, count)

    def has_memory(self, rows: TileRows, residuals: Residuals) -> Array:
        """Whether each residual (links, cells) has more memory than its rows' overlap gives."""
        shape = len(residuals.weights), residuals.weights.shape[-1]
        [residuals], lags = rows.side_by_side(residuals), self._white_lags
        cells = residuals.weights.shape[-1]
        sums = lags.split(lag_sums(rows.laid_out, residuals, lags), cells)[0][:, 0, 0]
        first = self._slots.edges[1]
        pairs = rows.pairs(self._lags)[:, 0, 0, first : first + self.white + 1]
        pairs = as_cells(pairs, 1 if rows.complete else cells)
        # The squares of the autocorrelations, in a white series' standard errors.
        squares = ratio((sums * ratio(pairs[:1], sums[:, :1])) ** 2, pairs)
        # The overlap makes the first lags correlated, and so the others scatter more widely.
        scatter = 1 + 2 * ratio(squares[:, 1 : self.overlap], pairs[1 : self.overlap]).sum(axis=1)
        tested = np.count_nonzero(pairs[self.overlap :], axis=0)
        critical = special.chdtri(np.arange(self.white + 1), _MEMORY_LEVEL)[tested]
        found = (tested > 0) & (squares[:, self.overlap :].sum(axis=1) / scatter >= critical)
        return np.asarray(found.reshape(shape))
