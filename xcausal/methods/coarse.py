"""Liang's information flow for coarsely sampled series, by the matrix logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from xcausal.errors import check_choice
from xcausal.kernels.logarithm import Logarithm, PairLogarithm
from xcausal.kernels.moments import Array, Column, Moments
from xcausal.methods.base import Links, Status
from xcausal.methods.entropy import FlowFit, FlowMethod
from xcausal.methods.regression import Regression, entries


@dataclass(frozen=True)
class Coarse(FlowMethod):
    r"""Liang's information flow for series that are sampled coarsely, in nats per unit of time.

    With :math:`\Lambda` the least-squares propagator of all series over one step,

    .. math:: A = \operatorname{Re} \log \Lambda / \Delta t, \qquad
              T_{x \to y} = A_{yx} \, C_{yx} / C_{yy}.

    Where :math:`\Lambda` has a real eigenvalue that is not positive, the flow has status 5 and no
    p-value. The normalization and the test are this package's, not the paper's: the noise term
    closes the stationary balance, and the error of :math:`A_{yx}` is by the delta method.

    Parameters
    ----------
    covariance : {"series", "residual"}
        Whether :math:`C` is the covariance of the series or of their one-step residuals.
    dt : float, optional
        The length of a step. By default 1 on a dated axis, and a numeric coordinate's spacing.

    References
    ----------
    Liang (2023), Quantitative causality analysis with coarsely sampled time series.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> ocean.sst.causal.flow_from(ocean.driver, method=xcausal.Coarse()).flow.dims
    ('lat', 'lon')
    """

    covariance: Literal["series", "residual"] = "series"
    dt: float | None = None

    name: ClassVar[str] = "coarse"
    reference: ClassVar[str] = (
        "Liang (2023), Quantitative causality analysis with coarsely sampled time series"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("covariance", self.covariance, ["series", "residual"])

    def columns(self, links: Links) -> tuple[Column, ...]:
        return tuple(
            column
            for series, shift in entries(links)
            for column in (Column(series, shift + 1), Column(series, shift, 1))
        )

    def fit(
        self, moments: Moments, shifts: dict[int, int], sources: Sequence[int], target: int
    ) -> "_CoarseFit":
        key = ("propagator", *shifts.items())
        propagator = moments.memo.get(key) or _Propagator(moments, shifts)
        moments.memo[key] = propagator  # for the other targets of a graph
        return _CoarseFit(self, propagator, list(shifts), sources, target)


class _Propagator:
    """The one-step map of all series together, and its logarithm."""

    def __init__(self, moments: Moments, shifts: dict[int, int]) -> None:
        self.moments = moments
        self.states = [Column(series, shift + 1) for series, shift in shifts.items()]
        self.changes = [Column(series, shift, 1) for series, shift in shifts.items()]
        self.regressions = [Regression(moments, change, self.states) for change in self.changes]
        self.departure = np.array([fit.coefficients for fit in self.regressions])
        # In standard deviations, so that the eigenvectors' condition does not depend on units.
        spread = np.sqrt(moments.variance(self.states))
        self.to_units, self.spreads = spread[:, None] / spread, spread[:, None] * spread
        kind = PairLogarithm if len(shifts) == 2 else Logarithm
        self.logarithm = kind(self.departure / self.to_units)

    @cached_property
    def residual_covariance(self) -> Array:
        covariance = self.moments.between(self.changes, self.changes)
        cross = self.moments.between(self.states, self.changes)
        covariance -= np.einsum("ikc,kjc->ijc", self.departure, cross)
        for i, fit in enumerate(self.regressions):
            covariance[i, i] = fit.residual_variance
        return covariance

    def rates(self, row: int) -> Array:
        """One row of the logarithm."""
        return self.logarithm.value[row] * self.to_units[row]

    def rate_variance(self, row: int) -> Array:
        """The variance of `rates`."""
        variance = self.logarithm.row_variance(
            row, self.residual_covariance / self.spreads, self.regressions[0].inverse * self.spreads
        )
        return np.abs(variance) * self.to_units[row] ** 2 / self.moments.count


class _CoarseFit(FlowFit):
    def __init__(
        self,
        method: Coarse,
        propagator: _Propagator,
        series: list[int],
        sources: Sequence[int],
        target: int,
    ) -> None:
        super().__init__(sources, target)
        self.method, self.propagator, self.dt = method, propagator, method.dt or 1.0
        self.row = series.index(target)
        self.regression = propagator.regressions[self.row]
        self.state = propagator.states[self.row]
        self.chosen = np.array([series.index(source) for source in sources])
        self.rates = propagator.rates(self.row) / self.dt

    @cached_property
    def weights(self) -> Array:
        """What turns a rate into a flow."""
        if self.method.covariance == "series":
            return self.ratios
        covariance = self.propagator.residual_covariance[self.row]
        return covariance / covariance[self.row]

    @cached_property
    def terms(self) -> Array:
        return self.rates * self.weights

    @property
    def flow(self) -> Array:
        return self.terms[self.chosen]

    @property
    def self_influence(self) -> Array:
        return self.rates[self.row]

    @property
    def noise(self) -> Array:
        return -self.terms.sum(axis=0)

    @property
    def budget(self) -> Array:
        return np.abs(self.terms).sum(axis=0) + np.abs(self.noise)

    @property
    def coefficient(self) -> Array:
        return self.rates[self.chosen]

    @cached_property
    def _rate_error(self) -> Array:
        error = np.sqrt(self.propagator.rate_variance(self.row)[self.chosen]) / self.dt
        return np.where(self.propagator.logarithm.unreal, np.nan, error)

    @property
    def standard_error(self) -> Array:
        return np.abs(self.weights[self.chosen]) * self._rate_error

    @cached_property
    def statistic(self) -> Array:
        return (self.coefficient / self._rate_error) ** 2

    @property
    def status(self) -> Array:
        status = super().status
        unusable = ~np.isfinite(self.terms).all(axis=0)  # an eigenvalue of zero
        if self.method.covariance == "residual":
            unusable |= self.regression.perfect
        unreal = np.where(self.propagator.logarithm.unreal, Status.NO_REAL_LOGARITHM, Status.OK)
        return np.where(status, status, np.where(unusable, Status.DEGENERATE, unreal))
