"""Least squares from moments, for many cells at once, and the methods that are built on it."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xcausal.kernels import solve
from xcausal.kernels.moments import Array, Column, Moments
from xcausal.kernels.solve import MIN_EIGENVALUE, MIN_RESIDUAL, ROUNDING
from xcausal.methods.base import Links, Method, Outputs, Status


class Regression:
    """The fit of one column on others and a constant, in every cell.

    `active`, (regressors, cells), leaves regressors out in some cells: their coefficients are 0.
    """

    def __init__(
        self,
        moments: Moments,
        response: Column,
        regressors: Sequence[Column],
        active: Array | None = None,
    ) -> None:
        self.moments, self.response, self.active = moments, response, active
        self.regressors = tuple(regressors)
        matrices = np.ascontiguousarray(moments.covariance)
        which = moments.positions(self.regressors)
        if active is not None:
            self.inverse, self.singular = _invert_active(matrices, which, active)
        else:
            if self.regressors not in moments.memo:  # the targets of a graph share an inverse
                moments.memo.clear()
                moments.memo[self.regressors] = _invert(matrices, which)
            self.inverse, self.singular = moments.memo[self.regressors]

        [position] = moments.positions([response])
        self.coefficients, residual = solve.regress(matrices, which, position, self.inverse)
        self.response_variance = matrices[position, position]
        # Less than this is rounding error, and might be negative.
        self.residual_variance = np.maximum(residual, 1e-16 * self.response_variance)

    def positions(self, columns: Sequence[Column]) -> Array:
        """Where these columns lie among the regressors."""
        place = {column: position for position, column in enumerate(self.regressors)}
        return np.array([place[column] for column in columns], dtype=np.intp)

    def size(self, columns: Sequence[Column]) -> Array | int:
        """How many of these regressors are in use."""
        return len(columns) if self.active is None else self.active[self.positions(columns)].sum(0)

    @cached_property
    def degrees_of_freedom(self) -> Array:
        return self.moments.count - self.size(self.regressors) - 1

    @property
    def perfect(self) -> Array:
        """Where the regressors leave nothing to explain."""
        terms = self.coefficients**2 * self.moments.variance(self.regressors)
        # Large terms that cancel leave rounding errors to match.
        least = np.maximum(MIN_RESIDUAL * self.response_variance, ROUNDING * terms.sum(axis=0))
        return self.residual_variance <= least

    def status(self, degenerate: Array | bool = False) -> Array:
        """The status of the fit, given where else the method finds it degenerate."""
        status = np.where(self.singular | degenerate, Status.DEGENERATE, Status.OK)
        return np.where(self.degrees_of_freedom < 1, Status.TOO_FEW_SAMPLES, status)

    def explained_by(self, columns: Sequence[Column]) -> Array:
        """How much the residual variance would grow without these regressors."""
        which = self.positions(columns)
        if self.active is None:
            weights, _ = solve.invert(self.inverse, which)
        else:
            weights, _ = _invert_active(self.inverse, which, self.active[which])
        coefficients = self.coefficients[which]
        explained = np.einsum("ic,ijc,jc->c", coefficients, weights, coefficients)
        return np.maximum(explained, 0)

    def f_statistic(self, columns: Sequence[Column]) -> Array:
        """Fisher's F for the hypothesis that these regressors have no effect."""
        ratio = self.explained_by(columns) / self.residual_variance
        return ratio * self.degrees_of_freedom / self.size(columns)

    def residual_weights(self) -> Array:
        """The residual as a combination of all the moments' columns: (columns, cells)."""
        weights = np.zeros(self.moments.mean.shape)
        weights[self.moments.positions(self.regressors)] = -self.coefficients
        weights[self.moments.positions([self.response])] = 1
        return weights

    def source_weights(self, source: Sequence[Column]) -> Array:
        """The same for the source's first column, regressed on what is not the source."""
        others = [column for column in self.regressors if column not in source]
        active = None if self.active is None else self.active[self.positions(others)]
        return Regression(self.moments, source[0], others, active).residual_weights()


def _invert(matrices: Array, which: Array) -> tuple[Array, Array]:
    """The inverse of a block of covariance matrices, and where that block is degenerate."""
    inverse, trace = solve.invert(matrices, which)
    singular = ~(trace <= 1 / MIN_EIGENVALUE)
    # The inverse's largest eigenvalue lies between trace / size and the trace.
    doubtful = np.flatnonzero(singular)
    doubtful = doubtful[trace[doubtful] <= len(which) / MIN_EIGENVALUE]
    if len(doubtful):
        block = matrices[..., doubtful][np.ix_(which, which)].T
        spread = np.sqrt(np.einsum("cii->ci", block))
        least = np.linalg.eigvalsh(block / spread[:, None] / spread[..., None])[:, 0]
        singular[doubtful] = least < MIN_EIGENVALUE
    return inverse, singular


def _invert_active(matrices: Array, which: Array, active: Array) -> tuple[Array, Array]:
    """`_invert` of the active rows and columns, with zeros in the others."""
    both = active[:, None] & active
    block = np.where(both, matrices[np.ix_(which, which)], np.eye(len(which))[..., None])
    inverse, singular = _invert(np.ascontiguousarray(block), np.arange(len(which)))
    inverse *= both
    return inverse, singular


class Score(NamedTuple):
    """One link's test, laid open so that it can be corrected for memory in the residuals."""

    #: The link's place in the outputs: source, target and lag.
    at: tuple[int, int, int]
    regression: Regression
    #: The source's columns among the regressors, the nearest lag first.
    source: Sequence[Column]
    #: The link's F statistic.
    f_statistic: Array


class Fit:
    """The links from some sources to one target. Each output is an attribute, (sources, cells).

    Outputs are computed when asked for, so that a resample pays only for what its test uses.
    """

    def __init__(self, sources: Sequence[int], target: int) -> None:
        self.sources, self.target = sources, target

    def score(self, source: int) -> tuple[Regression, Sequence[Column], Array] | None:
        """The last three parts of a `Score`, unless this source has no test."""
        raise NotImplementedError


class RegressionMethod(Method):
    """A method that fits each target on the past of all the series."""

    def fit(
        self, moments: Moments, shifts: dict[int, int], sources: Sequence[int], target: int
    ) -> Fit:
        """Fit one target. `shifts` holds every series, and the delay with which it enters."""
        raise NotImplementedError

    def from_moments(self, moments: Moments, links: Links, wanted: Collection[str]) -> Outputs:
        shape = (len(links.sources), len(links.targets), 1, len(moments.count))
        outputs = {name: np.empty(shape) for name in wanted}
        for sources, target, fit in self._fits(moments, links):
            for name in wanted:
                outputs[name][sources, target, 0] = getattr(fit, name)
        return outputs

    def scores(self, moments: Moments, links: Links) -> Iterator[Score]:
        """The test of each link, for ``test="effective"``."""
        for sources, target, fit in self._fits(moments, links):
            for place, source in enumerate(fit.sources, sources.start):
                if (score := fit.score(source)) is not None:
                    yield Score((place, target, 0), *score)

    def _fits(self, moments: Moments, links: Links) -> Iterator[tuple[slice, int, Fit]]:
        """Each fit, after its place among the sources and the targets."""
        undelayed = dict.fromkeys(links.series, 0)
        for column, target in enumerate(links.targets):
            if links.delay == 0:
                everyone = slice(0, len(links.sources))
                yield everyone, column, self.fit(moments, undelayed, links.sources, target)
                continue
            # A source is delayed for its own link only: as a condition it is not.
            for row, source in enumerate(links.sources):
                shifts = undelayed | {source: links.delay, target: 0}
                yield slice(row, row + 1), column, self.fit(moments, shifts, (source,), target)


def entries(links: Links) -> list[tuple[int, int]]:
    """Each series with each delay that it has in some fit."""
    undelayed = links.series if len(links.sources) > 1 else links.targets + links.given
    delayed = [(series, links.delay) for series in links.sources]
    return list(dict.fromkeys([(series, 0) for series in undelayed] + delayed))
