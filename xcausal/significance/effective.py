"""The analytic test, with a sample size that allows for memory in the residuals."""

from collections.abc import Iterable
from typing import Protocol, cast

import numpy as np
from scipy import special

from xcausal.kernels.measure import Table, tabulate
from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.resampling import lagged_products
from xcausal.methods.base import Links, Outputs
from xcausal.methods.fits import Score
from xcausal.significance.trial import Trial

_LONGEST_LAG = 24


class _Scored(Protocol):
    def scores(self, moments: Moments, links: Links) -> Iterable[Score]: ...


def effective_test(trial: Trial, outputs: Outputs) -> Outputs:
    """Divide each F statistic, and the number of rows, by the inflation of its variance."""
    moments, count = trial.moments, trial.moments.count
    overlap = max(column.change for column in moments.columns)
    lags = np.maximum(overlap, np.minimum(_LONGEST_LAG, count // 5))
    products = _LaggedProducts(tabulate(trial.sample, moments), moments, int(lags.max()))
    used = np.arange(1, products.lags + 1)[:, None] <= lags
    per_pair = used / np.maximum(products.pairs()[1:], 1)

    tested: Outputs = {
        name: outputs[name].copy() for name in ("p_value", "standard_error") if name in outputs
    }
    for at, regression, source, f_statistic in cast(_Scored, trial.method).scores(
        moments, trial.links
    ):
        residual = products.of(regression.residual_weights())
        innovation = products.of(regression.source_weights(source))
        agreement = (residual[1:] * innovation[1:] * per_pair).sum(axis=0)
        inflation = np.fmax(1, 1 + 2 * count * agreement / (residual[0] * innovation[0]))

        freedom = regression.degrees_of_freedom - count + count / inflation
        p_value = special.fdtrc(regression.size(source), freedom, f_statistic / inflation)
        # With no degree of freedom left, the record holds no evidence.
        tested["p_value"][at] = np.where((freedom <= 0) & ~np.isnan(f_statistic), 1, p_value)
        if "standard_error" in tested:
            tested["standard_error"][at] *= np.sqrt(
                inflation * count / regression.degrees_of_freedom
            )
    return tested


class _LaggedProducts:
    """Sums over the pairs of rows that lie truly 0, 1, ... steps apart, within one member."""

    def __init__(self, table: Table, moments: Moments, lags: int) -> None:
        self.table, self.lags = table, lags
        self.order = moments.positions(table.shared + table.own)
        # Rows further apart than the longest lag need not be kept as far apart as they are.
        distance = np.where(np.diff(table.member), lags + 1, np.diff(table.step))
        self.slots = np.concatenate([[0], np.minimum(distance, lags + 1).cumsum()])

    def of(self, weights: Array) -> Array:
        """For a combination of the columns, less its mean."""
        table, weights = self.table, weights[self.order]
        mean = (weights * np.vstack([table.shared_means, table.own_means])).sum(axis=0)
        return self._sums(table.shared_values, np.vstack([-mean, weights]))

    def pairs(self) -> Array:
        """The number of such pairs. Without gaps, one cell's serves all."""
        cells = 1 if self.table.complete else self.table.own_means.shape[1]
        return self._sums(self.table.shared_values[:0], np.ones((1, cells)))

    def _sums(self, shared: Array, weights: Array) -> Array:
        table, shared = self.table, np.ascontiguousarray(shared)
        return lagged_products(table.memory, table.offsets, shared, weights, self.slots, self.lags)
