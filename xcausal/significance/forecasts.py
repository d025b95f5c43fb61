"""The robust test for a method that has a regression of its own at each lag."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcausal.kernels.autocovariance import Residuals
from xcausal.kernels.filters import Filters
from xcausal.kernels.measure import measure
from xcausal.kernels.moments import Array, Column
from xcausal.methods.base import Method, TileData
from xcausal.methods.forecasts import BASELINE_FIT, BASELINE_VARIANCE, SOURCE_SLOPES, Skill
from xcausal.methods.outputs import N_SAMPLES, P_VALUE, STATUS, Arrays, Output
from xcausal.methods.regression import Regression
from xcausal.significance.bartlett import Bartlett
from xcausal.significance.residuals import TileRows
from xcausal.significance.robust import Robust, f_test

#: A residual with less than this share of the target's variance would lose digits in `Filters`.
_SMOOTH = 1e-5


@dataclass(frozen=True)
class RobustAtEachLag(Robust):
    """`Robust`, on the rows of one lag after another."""

    def outputs(self, method: Method) -> tuple[Output, ...]:
        return (P_VALUE,)

    def run(self, tile: TileData, arrays: Arrays) -> Arrays:
        method: Any = tile.method
        p_value, sample = np.where(arrays[STATUS.name], np.nan, 1.0), tile.sample
        is_whole = np.zeros(sample.cells, bool)
        # Several sources count as the sum that the fit makes of them, which differs by lag.
        if isinstance(method, Skill) and not tile.links.partners:
            first = measure(sample, method.columns_at(tile.links, 1))
            is_whole = first.count == len(sample.row_span(first.columns))
        for cells, part in sample.split(is_whole):
            own, left = replace(tile, sample=part), dict(enumerate(method.lags))
            if is_whole[cells[0]]:
                moments = first if part is sample else first.take(cells)
                places, found = _together(replace(own, moments=moments), arrays, cells)
                p_value[0, 0, places[:, None], cells] *= found
                left = {place: lag for place, lag in left.items() if place not in places}
            for place, lag in left.items():
                alone, at = replace(method, lags=(lag,)), np.s_[:, :, place : place + 1, cells]
                moments = measure(part, alone.columns(tile.links))
                of_lag = replace(own, method=alone, moments=moments)
                p_value[at] = super().run(of_lag, {P_VALUE.name: p_value[at]})[P_VALUE.name]
        return {P_VALUE.name: p_value}


def _together(tile: TileData, arrays: Arrays, cells: Array) -> tuple[Array, Array]:
    """The places of the lags that can share the source's residuals, and their p-values.

    Counted from the time at which it is made, a forecast has the same regressors at every lag. So
    where no row is missing, the residuals and the rows of lag 1, the tile's, serve the near lags.
    """
    method: Any = tile.method
    rows, lags = TileRows(tile.sample, tile.moments), np.array(method.lags)
    bartlett = Bartlett(rows)
    if not len(places := np.flatnonzero((lags > 0) & (lags <= bartlett.near))):
        return places, np.ones(1)
    count, baseline, variance, slopes = (
        arrays[name][..., 0, 0, :, :].take(places, axis=-2).take(cells, axis=-1)
        for name in (N_SAMPLES.name, BASELINE_FIT, BASELINE_VARIANCE, SOURCE_SLOPES)
    )

    known, added = method.terms(tile.links, 1)
    fit = Regression(tile.moments, tile.moments.columns[-1], known + added)
    u = rows.residuals(fit.columns, fit.orthogonalize(fit.positions(added)[None]).weights)
    ahead = [Column(tile.links.targets[0], 1 - lag) for lag in lags[places].tolist()]
    weights = np.zeros((len(ahead), 1, len(known) + len(ahead), len(cells)))
    weights[:, 0, : len(known)] = -baseline[1:].swapaxes(0, 1)
    weights[:, 0, len(known) :] = np.eye(len(ahead))[..., None]
    e = rows.residuals(known + ahead, weights, -baseline[0])
    is_smooth = (variance < _SMOOTH * tile.moments.variance(known[:1])).any()
    filters = None if is_smooth else _filters(tile, e, len(rows.span), bartlett.far + 1)
    found = bartlett.factor(rows, e, u, filters=filters)
    freedom, tested = count - len(known) - 1, np.array(len(added))
    return places, f_test(slopes.swapaxes(0, 1), variance, freedom, tested, *found)[0]


def _filters(tile: TileData, e: Residuals, rows: int, lags: int) -> Filters | None:
    """The shortcut for several residuals, if they are made of a field without gaps alone."""
    sample, [target], starts = tile.sample, tile.links.targets, e.terms[:, 1]
    if tile.links.given or len(e.weights) < 3 or not (sample.is_own(target) and sample.complete):
        return None
    stop = min(sample.extents[target, 1], starts[-1] + rows)
    if not sample.present[target, 0, starts[0] : stop].all():
        return None
    return Filters.of(sample.own[sample.places[target]], starts, stop, lags)
