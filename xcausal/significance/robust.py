"""A score test whose variance allows for memory, for seasons and for eras of greater variance."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from xcausal.kernels.moments import Array, Column
from xcausal.methods.base import Method, TileData
from xcausal.methods.fits import ScoreTable
from xcausal.methods.outputs import CAUTION, P_VALUE, Arrays, Caution, Output
from xcausal.methods.pcmci.correlation import Correlation
from xcausal.methods.regression import Orthogonal, Regression
from xcausal.significance.bartlett import Bartlett
from xcausal.significance.base import SignificanceTest
from xcausal.significance.residuals import (
    SharedScores,
    TileRows,
    as_one_regression,
    ratio,
    scores_of,
    shared_scores,
)
from xcausal.significance.waves import WAVES, fits_with_waves

CHANGE_P_VALUE = Output(
    "change_p_value", "p-value of a change in the link", combine=None, whole_record=True
)


@dataclass(frozen=True)
class Robust(SignificanceTest):
    """Tests the correlation of source and response, once both are freed of the other regressors.

    Its variance comes from the two residuals' own autocovariances; see `Bartlett`.
    """

    name = "robust"
    uses, seasonal = (P_VALUE.name,), True

    def outputs(self, method: Method) -> tuple[Output, ...]:
        return (P_VALUE, CAUTION, CHANGE_P_VALUE)

    def run(self, tile: TileData, arrays: Arrays) -> Arrays:
        rows = TileRows(tile.sample, tile.moments)
        bartlett = Bartlett(rows)
        untested = np.isnan(arrays[P_VALUE.name])
        p_value, f_statistic = np.full((2, *untested.shape), np.nan)
        memory = np.zeros(untested.shape, bool)
        if CHANGE_P_VALUE.name in tile.wanted:
            for scores in shared_scores(tile):
                np.fmax.at(p_value, scores.at, _change_test(tile, bartlett, scores))
            return {CHANGE_P_VALUE.name: np.where(untested, np.nan, p_value)}

        for at, fit, kept in _fitted_links(tile, rows):
            found, f_statistic[at] = _score_test(rows, bartlett, fit, kept)
            # A link at lag 0 is tested in both orders, and the greater p-value counts.
            np.fmax.at(p_value, at, found)
            if CAUTION not in self.outputs(tile.method):
                continue
            residuals = rows.residuals(fit.columns, fit.residual[:, None])
            has_memory = bartlett.has_memory(rows, residuals)
            np.logical_or.at(memory, at, has_memory)
        p_value[untested] = np.nan

        # A plain correlation does not claim to explain the target's memory.
        flagged = memory & ~untested & (not isinstance(tile.method, Correlation))
        caution = arrays.get(CAUTION.name, 0) | CAUTION.dtype(Caution.MEMORY) * flagged
        tested = {P_VALUE.name: p_value, CAUTION.name: caution}
        if "standard_error" in arrays:
            error = abs(arrays["flow"]) / np.sqrt(f_statistic)
            known = (f_statistic > 0) & ~untested
            tested["standard_error"] = np.where(known, error, arrays["standard_error"])
        return tested


class _Fitted(NamedTuple):
    """Some links' fits, as weights on columns. A first axis of length one serves all the links."""

    columns: Sequence[Column]
    #: The response's residual, (links, columns, cells), its variance and its degrees of freedom.
    residual: Array
    variance: Array
    freedom: Array
    #: What the source adds, and of how many columns that is made.
    source: Orthogonal
    tested: Array

    @classmethod
    def of(cls, fit: Regression, sources: Array, components: int = 1) -> Self:
        """The fit of each row of `sources`, which are positions among the regressors."""
        source = fit.orthogonalize(sources).combined(components)
        residual = fit.residual_weights()[None], fit.residual_variance, fit.degrees_of_freedom
        return cls(fit.columns, *residual, source, fit.in_use(sources))


def _fitted_links(
    tile: TileData, rows: TileRows
) -> Iterator[tuple[tuple[Array, ...], _Fitted, dict[str, Array] | None]]:
    """Sets of links: their places, their fits, and for a lone one where to keep its sums."""
    if isinstance(table := scores_of(tile), ScoreTable):
        columns = tile.moments.columns
        for part, fit in as_one_regression(table, tile.moments):
            many, (_, links, cells) = _Fitted.of(fit, np.zeros((1, 1), np.intp)), part.places.shape
            own = np.stack([many.residual[0], many.source.weights[0, 0]]).reshape(
                2, -1, links, cells
            )
            weights = np.zeros((2, links, len(columns) + 1, cells))  # the last takes the padding
            np.put_along_axis(weights, part.places.swapaxes(0, 1)[None], own.swapaxes(1, 2), 2)
            source = Orthogonal(
                weights[1, :, None, :-1], many.source.slopes.reshape(links, 1, cells)
            )
            variance, freedom = (
                each.reshape(links, cells) for each in (many.variance, many.freedom)
            )
            yield (
                tuple(part.at),
                _Fitted(columns, weights[0, :, :-1], variance, freedom, source, np.ones(1)),
                None,
            )
        return

    for scores in shared_scores(tile):
        fit, kept = scores.regression, None
        fitted = _Fitted.of(fit, scores.sources, 1 + len(tile.links.partners))
        if not scores.of_coefficients.all():
            # The slope that the link's own F statistic stands for.
            size = np.sqrt(scores.f_statistic * fit.residual_variance / fit.degrees_of_freedom)
            slopes = fitted.source.slopes
            np.copysign(
                size[:, None], slopes, out=slopes, where=~scores.of_coefficients[:, None, None]
            )
        elif len(scores.sources) == 1:
            # The residual without the source is the same for the next delay, if fit and rows are.
            held = np.delete(np.arange(len(fit.regressors)), scores.sources[0])
            active = None if fit.active is None else fit.active[held].tobytes()
            key = (*fit.responses, *(fit.regressors[k] for k in held), active, rows.key)
            if rows.memo.get(Robust, [None])[0] != key:
                rows.memo[Robust] = key, {}
            kept = rows.memo[Robust][1]
        yield scores.at, fitted, kept


def _score_test(
    rows: TileRows, bartlett: Bartlett, fit: _Fitted, kept: dict[str, Array] | None = None
) -> tuple[Array, Array]:
    """The p-values and F statistics (links, cells). `kept` has the response's sums."""
    source_weights, slopes = fit.source
    # The response's residual without the source, and then the source's own.
    response = fit.residual + np.einsum("lqc,lqkc->lkc", slopes, source_weights)
    e, u = (rows.residuals(fit.columns, each) for each in (response[:, None], source_weights))
    variance = fit.variance + (slopes**2).sum(axis=1)
    found = bartlett.factor(rows, e, u, kept)
    return f_test(slopes, variance, fit.freedom + fit.tested, fit.tested, *found)


def f_test(
    slopes: Array, variance: Array, freedom: Array, tested: Array, factor: Array, most: Array
) -> tuple[Array, Array]:
    """The p-values and F statistics (links, cells) of the slopes on orthonormal source terms.

    The residual `variance` and its degrees of `freedom` are those of the fit without the source.
    The last two arguments come from `Bartlett.factor`.
    """
    f_statistic = freedom * ratio(slopes**2, factor).sum(axis=1) / variance / tested
    return special.fdtrc(tested, np.minimum(freedom, most), f_statistic), f_statistic


def _change_test(tile: TileData, bartlett: Bartlett, scores: SharedScores) -> Array:
    """The p-values (links, cells) of the source times each wave, given the rest times them too."""
    components, count = 1 + len(tile.links.partners), len(scores.sources)
    p_values = np.empty((count, tile.sample.cells))
    for cells, used, rows, fit in fits_with_waves(tile.sample, scores.regression):
        sources = scores.sources[:, np.isin(scores.sources[0], used)]
        by_lag = np.searchsorted(used, sources).reshape(count, -1, 1, components)
        products = (by_lag + len(used) * np.arange(1, WAVES + 1)[:, None]).reshape(count, -1)
        found, _ = _score_test(rows, bartlett, _Fitted.of(fit, products, components))
        p_values[:, cells] = np.where(fit.singular | (fit.degrees_of_freedom < 1), np.nan, found)
    return p_values
