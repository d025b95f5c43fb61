"""The residuals of each link's regression, for the tests that look at their memory."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, Protocol, cast

import numpy as np

from xcausal.kernels.autocovariance import SPARE_STEPS, Lags, Residuals, Rows, lag_sums, values_of
from xcausal.kernels.moments import Array, Column, Moments, as_arrays
from xcausal.kernels.sample import Sample
from xcausal.methods.base import Links, TileData
from xcausal.methods.fits import Score, ScoreTable
from xcausal.methods.regression import Regression

#: The values in a batch: enough to outweigh Python's overhead.
_BATCH = 2**20


class _Scored(Protocol):
    def scores(self, moments: Moments, links: Links) -> Iterable[Score] | ScoreTable: ...


class SharedScores(NamedTuple):
    """The `Score`s of links that share a regression, as arrays."""

    #: The links' places in the outputs: sources, targets and lags.
    at: tuple[Array, ...]
    regression: Regression
    #: Where each link's source lies among the regressors: (links, source columns).
    sources: Array
    f_statistic: Array  # (links, cells)
    of_coefficients: Array  # (links,)


def scores_of(tile: TileData) -> Iterable[Score] | ScoreTable:
    """The tests of a tile's links, as its method states them."""
    return cast(_Scored, tile.method).scores(tile.moments, tile.links)


def _one_by_one(table: ScoreTable, moments: Moments) -> Iterator[Score]:
    cells = np.arange(len(moments.count))
    for at, places in zip(table.at.T.tolist(), table.places.swapaxes(0, 1), strict=True):
        active = np.zeros((len(moments.columns) + 1, len(cells)), bool)
        active[places[:-1], cells] = True  # the last row takes the padding
        anywhere = np.flatnonzero(active[:-1].any(axis=1))
        source, response, *regressors = (
            moments.columns[k] for k in (*places[[0, -1], 0], *anywhere)
        )
        fit = Regression(moments, response, regressors, active[anywhere])
        yield Score(tuple(at), fit, [source], fit.f_statistic([source]))


def as_one_regression(
    table: ScoreTable, moments: Moments
) -> Iterator[tuple[ScoreTable, Regression]]:
    """Parts of a table, each with one regression whose cells are its (links × cells)."""
    (size, links, count), cells = table.places.shape, np.arange(len(moments.count))
    run = max(1, _BATCH // (count * max(size**2, len(moments.columns))))
    for first in range(0, links, run):
        places = table.places[:, first : first + run]
        places = places[(places >= 0).any(axis=(1, 2))]
        *regressors, response = columns = tuple(Column(k, 0) for k in range(len(places)))
        rows = places % len(moments.columns) * count
        covariance = moments.covariance.take(rows[:, None] * len(moments.columns) + (rows + cells))
        covariance = covariance.reshape(len(places), len(places), -1)
        many = Moments(columns, np.tile(moments.count, places.shape[1]), covariance[0], covariance)
        active = (places[:-1] >= 0).reshape(len(regressors), -1)
        yield (
            ScoreTable(table.at[:, first : first + run], places),
            Regression(many, response, regressors, active),
        )


def shared_scores(tile: TileData) -> Iterator[SharedScores]:
    """The tests of a tile's links, regression by regression."""
    scores = scores_of(tile)
    if isinstance(scores, ScoreTable):
        scores = _one_by_one(scores, tile.moments)
    for regression, group in groupby(scores, lambda score: score.regression):
        at, _, sources, f_statistic, of_coefficients = zip(*group, strict=True)
        places = regression.positions([column for source in sources for column in source])
        yield SharedScores(
            tuple(np.transpose(at)),
            regression,
            places.reshape(len(at), -1),
            np.array(f_statistic),
            np.array(of_coefficients),
        )


class Waved(NamedTuple):
    """The arguments of `measure_waved`, and the means of its columns."""

    columns: Sequence[Column]
    waves: Array
    means: Array


class TileRows:
    """The rows behind a tile's moments, over which it sums the products of residuals.

    With `waved`, residuals are made of the columns that `measure_waved` makes.
    """

    def __init__(self, sample: Sample, moments: Moments, waved: Waved | None = None) -> None:
        self.moments, self._sample, columns = moments, sample, moments.columns
        #: The rows that the lags leave, whether they are used or not.
        self.span = span = sample.row_span(columns)
        self.months = sample.clock.month[span.start : span.stop]
        #: The steps over which a response changes, by which neighbouring rows overlap.
        self.overlap = max(1, *(column.change for column in columns))
        possible = sample.possible_rows(columns)[:, span.start : span.stop]
        #: Whether any cell may have each row.
        self.possible = possible.any(axis=0)

        def spared(values: Array) -> Array:
            return np.concatenate([values, np.full((*values.shape[:-1], SPARE_STEPS), np.nan)], -1)

        self._waved, self._means = waved, moments.mean - sample.origin_of(columns)
        own = [each for each in (*columns, *sample.mask_columns) if sample.is_own(each.series)]
        #: Whether every cell has all the possible rows.
        self.complete = bool((moments.count == possible.sum()).all())
        self._is_alike = not own
        self.laid_out = Rows(
            own=sample.own,
            shared=spared(
                sample.shared if len(sample.shared) else np.empty((1, sample.members, 0))
            ),
            possible=spared(np.where(possible, 0, np.nan)),
            needed=self._terms([] if self.complete else own)[0],
            waves=spared(waved.waves if waved else np.ones((1, len(span)))),
        )
        #: What equal rows have in common, and where they may share what follows from them.
        self.key = (span, possible.tobytes(), self.laid_out.needed.tobytes())
        self.memo = sample.memo
        self._pairs: dict[Lags, Array] = {}

    def residuals(
        self, columns: Sequence[Column], weights: Array, constants: Array | None = None
    ) -> Residuals:
        """Those that `weights` (..., columns, cells) make of the columns, less their means.

        `constants` (..., cells) are added in place of that, to the columns less their origins.
        """
        flat = weights.reshape(-1, 1, *weights.shape[-2:])
        if self._waved:
            columns, parts = self._waved.columns, len(self.laid_out.waves)
            by_wave = np.zeros((len(flat), parts, len(columns), flat.shape[-1]))
            by_wave[:, :, :-1] = flat[:, 0, :-1].reshape(by_wave[:, :, :-1].shape)
            by_wave[:, 0, -1], flat = flat[:, 0, -1], by_wave

        terms, later, earlier = self._terms(columns)
        by_term = np.zeros((*flat.shape[:2], len(terms) + 1, flat.shape[-1]))
        changes = later != earlier
        by_term[:, :, later[~changes]] = flat[:, :, ~changes] if changes.any() else flat
        for column in np.flatnonzero(changes):
            by_term[:, :, later[column]] += flat[:, :, column]
            by_term[:, :, earlier[column]] -= flat[:, :, column]
        if constants is None:
            constants = -np.einsum(
                "rpkc,kc->rpc", flat, self._means[self.moments.positions(columns)]
            )
        by_term[:, :, -1] = constants.reshape(by_term[:, :, -1].shape)
        if self._waved:
            by_term[:, 0, -1] -= (weights * self._waved.means).sum(-2).reshape(len(flat), -1)
        return Residuals(terms, by_term.reshape(*weights.shape[:-2], *by_term.shape[1:]))

    def side_by_side(self, *residuals: Residuals) -> Sequence[Residuals]:
        """Where all cells have the same values, the links fill the lanes, as if they were cells."""
        # A value that lies ahead of the row may be absent, which would spoil the other lanes.
        is_ahead = any(each.terms[:, 1].max() > self.span.start for each in residuals)
        if is_ahead or not self._is_alike:
            return residuals
        moved = (np.moveaxis(each.weights, 0, -2) for each in residuals)
        return [
            each._replace(weights=weights.reshape(1, *weights.shape[:-2], -1))
            for each, weights in zip(residuals, moved, strict=True)
        ]

    def values(self, columns: Sequence[Column], weights: Array, cells: slice) -> Array:
        """The residuals themselves, (residuals, rows, cells), if no cell has a gap."""
        means = self._means[self.moments.positions(columns), cells]
        residuals = self.residuals(columns, weights, -np.einsum("rkc,kc->rc", weights, means))
        return values_of(self.laid_out, residuals, cells.start)

    def pairs(self, lags: Lags) -> Array:
        """How many pairs of used rows each of the `lag_sums` has. Complete cells share a vector."""
        if lags not in self._pairs:
            # They are the sums of a residual that is the constant 1.
            weights = np.ones((1, 1, 1, 1 if self.complete else len(self.moments.count)))
            sums = lag_sums(self.laid_out, Residuals(self._terms([])[0], weights), lags)
            self._pairs[lags] = np.rint(sums, out=sums)
        return self._pairs[lags]

    def _terms(self, columns: Sequence[Column]) -> tuple[Array, Array, Array]:
        """The terms of `lag_sums`; and for each column its own, and the one that a change lacks."""
        (series, lag, change), steps = as_arrays(columns), self._sample.steps
        ends = self._sample.places[series] * steps + self.span.start - [lag, lag + change]
        distinct, which = np.unique(ends, return_inverse=True)
        later, earlier = which.reshape(2, -1)
        return np.stack(np.divmod(distinct, steps), axis=1), later, earlier


def ratio(numerator: Array, denominator: Array) -> Array:
    """A quotient that is 0 where the denominator is."""
    return numerator / np.where(denominator == 0, np.inf, denominator)
