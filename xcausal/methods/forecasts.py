"""Regressions of a target some steps ahead on what is known now: skill and asymmetry."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from xcausal.kernels.folds import forecast
from xcausal.kernels.measure import measure
from xcausal.kernels.moments import Array, Column, Moments
from xcausal.kernels.sample import Sample
from xcausal.kernels.segments import Segments, left_out_fits
from xcausal.kernels.student import two_sided_p
from xcausal.methods import jackknife
from xcausal.methods.base import Links, Method, TileData
from xcausal.methods.fits import Score
from xcausal.methods.outputs import COEFFICIENT, N_SAMPLES, P_VALUE, STATUS, Arrays, Output, Status
from xcausal.methods.regression import Regression

#: The past values of each series, and the spans of time that are forecast in turn.
PAST, FOLDS = 3, 8

GAIN = Output("gain", "gain in forecast skill", strength=True)
SKILL = Output("skill", "forecast skill")
BASELINE_SKILL = Output("baseline_skill", "forecast skill without the source")
HINDCAST = Output("hindcast", "held-out forecast", None, np.float32)
OBSERVED = Output("observed", "target that was forecast", None, np.float32, without=("lag",))

#: What `Skill` hands to its test, from the fit on all the rows: the baseline's intercept and
#: slopes, its residual variance, and the slopes on the source's orthonormal terms.
BASELINE_FIT, BASELINE_VARIANCE, SOURCE_SLOPES = "_baseline", "_variance", "_source_slopes"

DIFFERENCE = Output("difference", "positive less negative effect", None, strength=True)
POSITIVE = Output("positive_effect", "effect above the threshold", None)
NEGATIVE = Output("negative_effect", "effect below the threshold", None)


def own_lags(lag: int) -> range:
    """The lags of the target that are known when it is forecast `lag` steps ahead."""
    return range(max(lag, 1), max(lag, 1) + PAST)


def fewest_rows(slopes: int) -> int:
    """The fewest rows that a fit for a forecast may have: two for each coefficient."""
    return 2 * (slopes + 1)


@dataclass(frozen=True, kw_only=True)
class Ahead(Method):
    """One regression for each lag, each on all the rows that it can have."""

    lags: tuple[int, ...] = (1,)

    def columns(self, links: Links) -> tuple[Column, ...]:
        return self.columns_at(links, max(self.lags))

    def columns_at(self, links: Links, lag: int) -> tuple[Column, ...]:
        """The regressors, and then the target."""
        raise NotImplementedError

    def at_lag(self, sample: Sample, links: Links, lag: int) -> Arrays:
        """The outputs at one lag, each (*own dimensions, cells)."""
        raise NotImplementedError

    def run(self, tile: TileData, wanted: Collection[str]) -> Arrays:
        found = defaultdict(list)
        for lag in self.lags:
            for name, values in self.at_lag(tile.sample, tile.links, lag).items():
                found[name].append(values[..., None, None, None, :])
        return {name: np.concatenate(each, axis=-2) for name, each in found.items()}


def _status(too_few: Array, estimate: Array) -> Array:
    status = np.where(np.isfinite(estimate), Status.OK, Status.DEGENERATE)
    return np.where(too_few, Status.TOO_FEW_SAMPLES, status).astype(np.int8)


@dataclass(frozen=True, kw_only=True)
class Lead(Ahead):
    """The source's slope beside the target's known past, by which precursors are chosen."""

    name: ClassVar[str] = "lead"
    tests: ClassVar[tuple[str, ...]] = ("robust",)
    takes_vectors: ClassVar[bool] = True
    #: How many values of the source it takes.
    source_lags: ClassVar[int] = 1

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (COEFFICIENT,)

    def terms(self, links: Links, lag: int) -> tuple[list[Column], list[Column]]:
        """The baseline's regressors, and those that the source adds."""
        baseline = [Column(links.targets[0], back) for back in own_lags(lag)]
        baseline += [Column(series, lag + back) for series in links.given for back in range(PAST)]
        sources = links.sources + links.partners
        return baseline, [Column(s, lag + k) for k in range(self.source_lags) for s in sources]

    def columns_at(self, links: Links, lag: int) -> tuple[Column, ...]:
        # As a change, the target tells the test by how many steps its rows overlap.
        baseline, added = self.terms(links, lag)
        return (*baseline, *added, Column(links.targets[0], 0, own_lags(lag)[0]))

    def scores(self, moments: Moments, links: Links) -> Iterator[Score]:
        """The test of the source's terms, if the method has one lag."""
        fit = Regression(moments, moments.columns[-1], moments.columns[:-1])
        added = self.terms(links, self.lags[0])[1]
        yield Score((0, 0, 0), fit, added, fit.f_statistic(added))

    def at_lag(self, sample: Sample, links: Links, lag: int) -> Arrays:
        *regressors, target = columns = self.columns_at(links, lag)
        fit = Regression(measure(sample, columns), target, regressors)
        return {COEFFICIENT.name: fit.coefficients[-1], STATUS.name: fit.status(fit.perfect)}


@dataclass(frozen=True, kw_only=True)
class Skill(Lead):
    """The estimator behind `xcausal.skill`."""

    #: For hindcasts: the name of their time dimension, its first step, and its length.
    hindcasts: tuple[str, int, int] | None = None

    name: ClassVar[str] = "skill"
    source_lags: ClassVar[int] = PAST

    @property
    def outputs(self) -> tuple[Output, ...]:
        if self.hindcasts is None:
            return GAIN, SKILL, BASELINE_SKILL
        time = (self.hindcasts[::2],)
        along_time = (replace(each, own_dims=time) for each in (HINDCAST, OBSERVED))
        return GAIN, SKILL, BASELINE_SKILL, *along_time

    def run(self, tile: TileData, wanted: Collection[str]) -> Arrays:
        sample, target = tile.sample, Column(tile.links.targets[0], 0)
        terms = [self.terms(tile.links, lag) for lag in self.lags]
        folds = [jackknife.cut(sample, [*old, *new, target], most=FOLDS) for old, new in terms]
        size, margins = len(terms[0][0]), [lag + PAST for lag in self.lags]
        found = forecast(folds, margins, size, with_models=bool(self.hindcasts))
        baseline_skill, skill = 1 - found.errors[1:] / found.errors[0]
        (rows, fewest), (whole, *explained) = found.rows, found.squares / found.rows[0]
        variance, added = whole - np.abs(explained[:size]).sum(axis=0), np.array(explained[size:])
        arrays = {
            GAIN.name: skill - baseline_skill,
            SKILL.name: skill,
            BASELINE_SKILL.name: baseline_skill,
            N_SAMPLES.name: rows,
            STATUS.name: _status(fewest < fewest_rows(len(explained)), skill),
            BASELINE_FIT: found.baseline,
            BASELINE_VARIANCE: np.maximum(variance, 1e-16 * whole),
            SOURCE_SLOPES: np.copysign(np.sqrt(abs(added)), added),
        }
        if self.hindcasts:
            _, first, length = self.hindcasts
            steps = first + np.arange(length) - sample.by_cell["start"][0]
            inside = (steps >= 0) & (steps < sample.steps)
            each = map(_hindcasts, folds, found.models.swapaxes(0, 1))
            both = np.stack([*each], axis=2)[:, np.where(inside, steps, 0)]
            both = np.where(inside[:, None, None], both, np.nan)
            arrays[HINDCAST.name], arrays[OBSERVED.name] = both
        return {name: values[..., None, None, :, :] for name, values in arrays.items()}


def _hindcasts(folds: Segments, models: Array) -> Array:
    """The held-out forecasts, and the target itself: (2, steps, cells)."""
    sample, (*regressors, target) = folds.sample, folds.needed
    rows, cells = sample.possible_rows(folds.needed), np.arange(sample.cells)
    fold = (np.flatnonzero(rows)[:, None] >= folds.bounds[:-1, None]).sum(axis=0) - 1
    first = fold * len(folds.needed)
    held_out = models[first, cells]
    for number, column in enumerate(regressors, 1):
        held_out += models[first + number, cells] * sample.table([column], rows)[0]
    both = np.full((2, sample.steps, sample.cells), np.nan)
    both[0, rows[0]], both[1] = held_out, sample.values(target.series)[0]
    both[0] = np.where(sample.rows(folds.needed)[0], both[0], np.nan)
    return np.asarray(both + sample.origin[target.series])


@dataclass(frozen=True, kw_only=True)
class Asymmetry(Ahead):
    """The estimator behind `xcausal.asymmetry`."""

    threshold: float = 0.0
    interval: float = 0.95

    name: ClassVar[str] = "asymmetry"
    tests: ClassVar[tuple[str, ...]] = ("jackknife",)
    has_own_intervals: ClassVar[bool] = True

    @property
    def outputs(self) -> tuple[Output, ...]:
        effects = DIFFERENCE, POSITIVE, NEGATIVE
        bounds = [each for e in effects for each in jackknife.interval_outputs(e, self.interval)]
        return *effects, *bounds, jackknife.N_SEGMENTS

    def columns_at(self, links: Links, lag: int) -> tuple[Column, ...]:
        pasts = [Column(series, lag + 1 + back) for series in links.series for back in range(PAST)]
        now = [Column(series, lag) for series in links.given + links.sources]
        return (*pasts, *now, Column(links.targets[0], 0))

    def run(self, tile: TileData, wanted: Collection[str]) -> Arrays:
        """Put the source's part above the threshold among the series, before the masks."""
        sample, [source] = tile.sample, tile.links.sources
        values = [sample.values(series) for series in range(len(sample.places))]
        above = np.maximum(values[source] + sample.origin[source] - self.threshold, 0)
        values.insert(len(values) - sample.masks, above)
        extended = Sample.of(np.stack(np.broadcast_arrays(*values)), sample.clock, sample.masks)
        return super().run(replace(tile, sample=replace(extended, by_cell=sample.by_cell)), wanted)

    def at_lag(self, sample: Sample, links: Links, lag: int) -> Arrays:
        *regressors, target = columns = self.columns_at(links, lag)
        regressors.append(Column(len(sample.places) - sample.masks - 1, lag))
        segments = jackknife.cut(sample, columns, jackknife.memory_of(sample, links.series))
        fits = left_out_fits(segments, regressors, [target], [len(regressors)])
        # Beside the source itself, the slope of its upper part is the difference.
        negative, difference = fits.slopes[-2:, :, : sample.cells]
        used, count = jackknife.weights_of(segments), fits.rows[0, : sample.cells]
        arrays = {N_SAMPLES.name: count, jackknife.N_SEGMENTS.name: jackknife.count_segments(used)}
        effects = {DIFFERENCE: difference, POSITIVE: negative + difference, NEGATIVE: negative}
        for output, values in effects.items():
            arrays[output.name] = values[0]
            arrays |= jackknife.t_interval(output.name, values[0], values[1:], used, self.interval)
        t = difference[0] / arrays[f"{DIFFERENCE.name}_error"]
        return arrays | {
            P_VALUE.name: two_sided_p(t, arrays[jackknife.N_SEGMENTS.name] - 1),
            STATUS.name: _status(count < fewest_rows(len(regressors)), difference[0]),
        }
