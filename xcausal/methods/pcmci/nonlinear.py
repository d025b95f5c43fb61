"""Tests of conditional independence that assume no linear model: GPDC, CMIknn and CMIsymb."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.special import ndtri

from xcausal.errors import check_integer
from xcausal.kernels.distance_correlation import distance_correlation, random_distance_correlations
from xcausal.kernels.gaussian_process import GaussianProcess
from xcausal.kernels.moments import Array
from xcausal.kernels.neighbors import information
from xcausal.kernels.permutations import nearest_rows, permute_locally
from xcausal.kernels.ranks import nothing_to_test, random_stream, rank, shuffle
from xcausal.kernels.symbols import entropies, group_rows
from xcausal.methods.base import Draws
from xcausal.methods.neighborhood import (
    check_neighbors,
    check_sample,
    count_neighbors,
    seconds_per_estimate,
)
from xcausal.methods.pcmci.independence import Independence
from xcausal.methods.pcmci.search import Result, Tester

#: A draw this close to the observed statistic equals it, but for rounding.
ROUNDING = 1e-12

#: Draws are made this many at a time, so that a test can stop early.
KNN_BATCH, SYMBOL_BATCH = 10, 50

#: A fit that needs the full rank holds about five matrices of rows² numbers: 4 GB at this size.
GPDC_ROWS = 10_000

#: A column is crowded when over this share of it lies within `CROWD_WIDTH` standard deviations.
CROWD_SHARE = 0.05
CROWD_WIDTH = 0.01

MAX_SYMBOLS = 64

#: About how many values of a large input are looked at before the work starts.
SAMPLE = 100_000

#: A test's statistic and its null draws in batches, or None if the test is degenerate.
Measured: TypeAlias = tuple[float, Iterable[Array]] | None


def expected_draws(draws: Draws, stop_after: int | None) -> float:
    """How many draws a test of an absent link makes on average (Besag and Clifford 1991)."""
    least = min(stop_after or draws.count, draws.count)
    return float(least * (1 + np.log(draws.count / least)))


def batch_sizes(total: int, size: int) -> Iterator[int]:
    """The number of draws in each batch: `size`, and in the last what is left of `total`."""
    return (min(size, total - done) for done in range(0, total, size))


@dataclass
class CellTester:
    """A `Tester` that compares a statistic with draws from its null, and remembers its answers.

    With `stop_after`, drawing ends once that many draws have reached the statistic, and the p-value
    is their share of the draws made (Besag and Clifford 1991).
    """

    measure: Callable[[int, int, Array], Measured]
    draws: Draws
    stop_after: int | None = None
    _answers: dict[tuple[int, int, frozenset[int]], Result] = field(default_factory=dict)

    def __call__(self, x: int, y: int, z: Sequence[int], level: float | None = None) -> Result:
        key, stop_after = (x, y, frozenset(z)), self.stop_after
        if key in self._answers:
            return self._answers[key]
        measured = self.measure(x, y, np.array(sorted(key[2]), dtype=np.int64))
        if measured is None:
            return np.nan, np.nan
        statistic, made, reached = float(measured[0]), 0, 0
        for batch in measured[1]:
            hits = np.flatnonzero(batch >= statistic - ROUNDING)
            if stop_after and reached + len(hits) >= stop_after:
                p_value = stop_after / (made + int(hits[stop_after - reached - 1]) + 1)
                break
            made, reached = made + len(batch), reached + len(hits)
            if level is not None and made < self.draws.count:  # bounds are not remembered
                if (least := (1 + reached) / (1 + self.draws.count)) > level:
                    return statistic, least
                if stop_after and (most := stop_after / (1 + made)) <= level:
                    return statistic, most
        else:
            p_value = (1 + reached) / (1 + made)
        self._answers[key] = statistic, p_value
        return statistic, p_value


@dataclass(frozen=True)
class GPDC(Independence):
    """Test for a nonlinear link with additive noise.

    ``x`` and ``y`` are each regressed on the conditions by a Gaussian process with covariance
    ``exp(−‖z − z′‖² / 2ℓ²) + s·δ``, at the most likely ``ℓ`` and ``s``. The statistic is the
    distance correlation of the residuals' ranks, from 0 to 1::

        dCor = dCov(r_x, r_y) / √(dCov(r_x, r_x) · dCov(r_y, r_y))

    Its null distribution comes from ``n_resamples`` pairs of random rankings. A series with
    over 5% of its values equal or nearly so, such as daily rain, is regressed as normal scores,
    with its ties in a random order.

    References
    ----------
    Runge et al. (2019), Sci. Adv. 5, eaau4996, section S4.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcausal
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> y = np.roll(x, 1) ** 2 + noise
    >>> x, y = xr.DataArray(x, dims="time"), xr.DataArray(y, dims="time")
    >>> method = xcausal.PCMCI(tau_max=1, independence=xcausal.GPDC())
    >>> xcausal.flow(x, y, method=method, n_resamples=99, rng=0).p_value.item()
    0.01
    """

    name: ClassVar[str] = "gpdc"
    quantity: ClassVar[str] = "distance correlation of Gaussian-process residuals"

    def check_size(self, rows: int) -> None:
        if rows > GPDC_ROWS:
            raise ValueError(
                f"GPDC takes at most {GPDC_ROWS:,} rows, since its memory can grow as their "
                f"square, but this sample has up to {rows:,}. Use a shorter period, coarser time "
                "steps, fewer pooled members, or CMIsymb."
            )

    def seconds(self, rows: int, draws: Draws) -> float:
        return 1e-5 * rows  # all cells share the draws

    def prepare(self, rows: Array, series: Array, draws: Draws) -> Tester:
        columns, seed = np.ascontiguousarray(rows.T), draws.seed

        @lru_cache(1)  # tests that share their conditions come one after another
        def process(*z: int) -> GaussianProcess:
            # An order by content makes even the rounding the same in a map and in a graph.
            conditions = sorted(map(_standardize, columns[list(z)]), key=np.ndarray.tobytes)
            return GaussianProcess(np.array(conditions))

        @lru_cache(1_024)
        def residual_ranks(column: int, *z: int) -> Array:
            values = columns[column]
            if not z:
                return rank(values[None], seed)[0]
            known = shared_ranks(seed, values.tobytes(), *sorted(columns[k].tobytes() for k in z))
            if not known:
                residual = process(*z).residual(_standardize(_uncrowded(values, seed)))
                known.append(rank(residual[None], seed)[0])
            return known[0]

        def measure(x: int, y: int, z: Array) -> Measured:
            if nothing_to_test(columns, np.array([x, y]), z):
                return None
            varying = [column for column in z if np.ptp(columns[column]) > 0]
            ranks = residual_ranks(x, *varying), residual_ranks(y, *varying)
            return distance_correlation(*ranks), [_null(len(ranks[0]), draws)]

        return CellTester(measure, draws)


@lru_cache(maxsize=64)
def shared_ranks(*regression: Hashable) -> list[Array]:
    """A place for a regression's result, by its data. Every cell of a map repeats the index's."""
    return []


def _standardize(values: Array) -> Array:
    return (values - values.mean()) / values.std()


def _uncrowded(values: Array, seed: int) -> Array:
    """Normal scores for a crowded column, and any other as it is.

    The residuals of equal or nearly equal values are ranked by the fitted curve alone. Two series
    with dry days would both be ranked by the conditions, and look linked.
    """
    ordered = np.sort(values)
    crowd = max(5, int(CROWD_SHARE * len(values)))  # fewer would meet by chance
    if np.all(ordered[crowd:] - ordered[:-crowd] > CROWD_WIDTH * values.std()):
        return values
    return ndtri((rank(values[None], seed)[0] + 0.5) / len(values))


@lru_cache(maxsize=128)
def _null(n: int, draws: Draws) -> Array:
    """The null distribution, which all cells with `n` rows share."""
    null = random_distance_correlations(n, draws.count, random_stream(draws.seed))
    null.flags.writeable = False
    return null


@dataclass(frozen=True)
class CMIknn(Independence):
    """Test for any kind of link between continuous series, multiplicative ones too.

    Every column is ranked, with ties in a random order. Around each row, the smallest cube that
    reaches ``k`` others is drawn in ``(x, y, Z)``, and the rows strictly inside its projections
    are counted. The statistic, in nats, is::

        I(x; y | Z) = ψ(k) + mean(ψ(k_Z) − ψ(k_xZ) − ψ(k_yZ))

    Its null distribution comes from ``n_resamples`` permutations of ``y`` among rows that are
    near in ``Z``; without conditions, from circular shifts of ``y``.

    Parameters
    ----------
    neighbors
        ``k``: a fraction of the rows if below 1, else a count.
    shuffle_neighbors
        A row takes its ``y`` from one of this many nearest rows, itself included.
    stop_after
        Stop drawing once this many draws have reached the statistic; ``p`` is then their share of
        the draws made (Besag and Clifford 1991). 10 saves most of the time where links are absent.
        A p-value over ``stop_after / n_resamples`` stays valid, but is less precise.

    References
    ----------
    Runge et al. (2019), Sci. Adv. 5, eaau4996, section S4.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcausal
    >>> x, noise = np.random.default_rng(1).normal(size=(2, 300))
    >>> y = np.roll(x, 1) * noise
    >>> x, y = xr.DataArray(x, dims="time"), xr.DataArray(y, dims="time")
    >>> method = xcausal.PCMCI(tau_max=1, independence=xcausal.CMIknn(neighbors=0.1))
    >>> xcausal.flow(x, y, method=method, n_resamples=99, rng=0).p_value.item()
    0.01
    """

    neighbors: float = 0.2
    shuffle_neighbors: int = 5
    stop_after: int | None = None

    name: ClassVar[str] = "cmiknn"
    quantity: ClassVar[str] = "conditional mutual information by nearest neighbours (nats)"

    def __post_init__(self) -> None:
        check_neighbors(self.neighbors)
        check_integer("shuffle_neighbors", self.shuffle_neighbors, 2, 1_000)
        if self.stop_after is not None:
            check_integer("stop_after", self.stop_after, 1)

    def check_size(self, rows: int) -> None:
        check_sample("CMIknn", self.neighbors, rows)

    def seconds(self, rows: int, draws: Draws) -> float:
        return expected_draws(draws, self.stop_after) * seconds_per_estimate(rows)

    def prepare(self, rows: Array, series: Array, draws: Draws) -> Tester:
        n, k = len(rows), count_neighbors(self.neighbors, len(rows))
        columns = np.ascontiguousarray(rows.T)
        ranks = rank(columns, draws.seed)

        def permuted(y: int, z: Array) -> Iterator[Array]:
            stream = random_stream(draws.seed)
            if len(z):
                nearest = nearest_rows(ranks[z], min(int(self.shuffle_neighbors), n))
                for count in batch_sizes(draws.count, KNN_BATCH):
                    yield permute_locally(ranks[y], nearest, count, stream)
                return
            # No shift is used twice: repeats would give p-values smaller than n rows can support.
            shifts = np.arange(1, n)
            shuffle(shifts, stream)
            shifts = shifts[: draws.count]
            for done in range(0, len(shifts), KNN_BATCH):
                yield ranks[y][np.arange(n) - shifts[done : done + KNN_BATCH, None]]

        def measure(x: int, y: int, z: Array) -> Measured:
            if k >= n - 1 or nothing_to_test(columns, np.array([x, y]), z):
                return None
            fixed, radii = ranks[[x, *z]], np.zeros(n, np.int64)
            observed = information(fixed, 1, k, ranks[[y]], radii)[0]
            return observed, (information(fixed, 1, k, each, radii) for each in permuted(y, z))

        return CellTester(measure, draws, self.stop_after)


@dataclass(frozen=True)
class CMIsymb(Independence):
    """Test for any kind of link between categories, such as weather regimes or terciles.

    The statistic, in nats, comes from the counts of the symbols::

        I(x; y | Z) = H(x, Z) + H(y, Z) − H(Z) − H(x, y, Z)

    Its null distribution comes from ``n_resamples`` permutations of ``x`` among rows of equal
    ``Z``.

    Parameters
    ----------
    bins
        Turns each series, in each cell, into ``⌊bins · rank / n⌋``, where equal values share their
        mean rank. With None the values are the symbols, and continuous data are refused.
    stop_after
        As in `CMIknn`.

    References
    ----------
    Runge et al. (2019), Sci. Adv. 5, eaau4996, section S4.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcausal
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> y = np.roll(x, 1) ** 2 + noise
    >>> x, y = xr.DataArray(x, dims="time"), xr.DataArray(y, dims="time")
    >>> method = xcausal.PCMCI(tau_max=1, independence=xcausal.CMIsymb(bins=3))
    >>> xcausal.flow(x, y, method=method, n_resamples=99, rng=0).p_value.item()
    0.01
    """

    bins: int | None = None
    stop_after: int | None = None

    name: ClassVar[str] = "cmisymb"
    quantity: ClassVar[str] = "conditional mutual information of symbols (nats)"

    def __post_init__(self) -> None:
        if self.bins is not None:
            check_integer("bins", self.bins, 2, MAX_SYMBOLS)
        if self.stop_after is not None:
            check_integer("stop_after", self.stop_after, 1)

    def check_values(self, name: str, values: Array) -> None:
        if self.bins is None:
            sample = values.flat[:: 1 + values.size // SAMPLE].astype(np.float64)
            sample = sample[np.isfinite(sample)]
            _check_symbolic(repr(name), len(np.unique(sample)), len(sample))

    def seconds(self, rows: int, draws: Draws) -> float:
        return 2e-4 + 6e-9 * rows * expected_draws(draws, self.stop_after)

    def prepare(self, rows: Array, series: Array, draws: Draws) -> Tester:
        symbols = np.empty(rows.shape[::-1], np.int64)
        for number in np.unique(series):  # by the same rule at every lag
            lags = np.equal(series, number)
            values, codes = np.unique(rows.T[lags], return_inverse=True)
            # The lags are overlapping views of the series, so a value counts where it is commonest.
            counts = np.max([np.bincount(lag, minlength=len(values)) for lag in codes], axis=0)
            if self.bins is None:
                _check_symbolic("an input", len(values), counts.sum())
            else:
                twice_mean_rank = 2 * np.cumsum(counts) - counts - 1
                codes = (int(self.bins) * twice_mean_rank // (2 * counts.sum()))[codes]
            symbols[lags] = codes

        def measure(x: int, y: int, z: Array) -> Measured:
            order, edges = group_rows(symbols[z])
            xs, ys, stream = symbols[x, order], symbols[y, order], random_stream(draws.seed)
            h_x, h_y = (entropies(alone, alone, edges, 0, stream)[0] for alone in (xs, ys))
            if min(h_x, h_y) < ROUNDING:  # the conditions leave nothing to explain
                return None

            def information(count: int) -> Array:
                """The statistic, and then that many draws."""
                return np.maximum(h_x + h_y - entropies(xs, ys, edges, count, stream), 0)

            sizes = batch_sizes(draws.count, SYMBOL_BATCH if self.stop_after else draws.count)
            return information(0)[0], (information(count)[1:] for count in sizes)

        return CellTester(measure, draws, self.stop_after)


def _check_symbolic(subject: str, distinct: int, size: int) -> None:
    """Refuse values that are too many, or that hardly repeat."""
    limit = min(MAX_SYMBOLS, max(10, size // 2))
    if distinct > limit:
        raise ValueError(
            f"CMIsymb needs symbols, but {subject} looks continuous: {size:,} of its values hold "
            f"{distinct:,} different ones, and the limit is {limit}. Pass CMIsymb(bins=3) to use "
            "terciles, or use CMIknn."
        )
