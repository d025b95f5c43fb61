"""Lagged correlation, the baseline that conditions on nothing."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xcausal.kernels.moments import Moments
from xcausal.methods.base import SURROGATE_TESTS, Links
from xcausal.methods.fits import ScoreTable
from xcausal.methods.outputs import Arrays, Status
from xcausal.methods.pcmci.independence import parcorr_arrays
from xcausal.methods.pcmci.link_table import LagScan


@dataclass(frozen=True)
class Correlation(LagScan):
    """Pearson's correlation of the target with the source at each lag.

    ::

        r(τ) = cov(X[t−τ], Y[t]) / √(var X[t−τ] · var Y[t])

    It is a baseline, not a causal measure. The default test allows for memory; ``test="analytic"``
    takes the rows as independent, which gives many false links between autocorrelated series. The
    lags and the rows are those of `PCMCI`, so that the two can be compared.

    Examples
    --------
    >>> import xcausal
    >>> wave = xcausal.systems.random_network(2).isel(node=0, drop=True)
    >>> result = xcausal.flow(wave, wave.shift(time=2), method=xcausal.Correlation(tau_max=3))
    >>> int(result.flow.idxmax("lag"))
    2
    """

    name: ClassVar[str] = "correlation"

    @property
    def quantity(self) -> str:
        return "lagged correlation"

    @property
    def tests(self) -> tuple[str, ...]:
        return ("analytic", "robust", *SURROGATE_TESTS)

    def check_size(self, links: Links, rows: int) -> None:
        if links.given:
            raise ValueError(
                "Correlation conditions on nothing, so it cannot use given=. Leave that out, or "
                "use method='bivci', 'fullci' or 'pcmci'."
            )

    def from_moments(self, moments: Moments, links: Links, wanted: Collection[str]) -> Arrays:
        table = self._table(links)
        std = np.sqrt(moments.covariance.diagonal().T)
        correlation = moments.covariance[table.x, table.y] / (std[table.x] * std[table.y])
        freedom = moments.count - 2
        correlation[(table.x == table.y)[..., None] | (freedom < 1)] = np.nan
        status = np.where(freedom < 1, np.int8(Status.TOO_FEW_SAMPLES), np.int8(Status.OK))
        return parcorr_arrays(correlation.clip(-1, 1), freedom, wanted) | {"status": status}

    def scores(self, moments: Moments, links: Links) -> ScoreTable:
        """Each link's target on its source alone."""
        table = self._table(links)
        tested = table.x != table.y
        places = np.stack([table.x[tested], table.y[tested]])[..., None]
        return ScoreTable(np.array(np.nonzero(tested)), places.repeat(len(moments.count), axis=-1))
