"""Regressions that forecast each segment of time in turn, from the rows well away from it.

Where no row is missing, the regressions of all the lags take their sums from the same few running
sums, one for each pair of series and difference in lag. That is several times quicker.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xcausal.kernels.jit import bare, inlined, inner
from xcausal.kernels.lanes import (
    LANES,
    lesser,
    load,
    padded,
    scratch,
    spread,
    store,
    unless_nan,
    where_less,
)
from xcausal.kernels.moments import Array, Column, as_arrays
from xcausal.kernels.reading import as_cells, empty_vectors
from xcausal.kernels.segments import (
    Factors,
    Segments,
    Stretches,
    entry,
    factorize,
    rows_of,
    scatter,
    slot_of,
    substitute,
    sum_all,
    without,
)

#: The most sums that are taken from one pass of running sums.
_MOST_SUMS = 2**16


class Forecasts(NamedTuple):
    """Of some regressions, each (values, regressions, cells). Collinear regressors give NaN.

    The kernels fill them as (regressions, vectors, values, `LANES`).
    """

    #: All the rows, and the fewest that a fold learns from.
    rows: Array
    #: The squared errors of the mean, the baseline and the model, over all the folds.
    errors: Array
    #: On all the rows: the baseline's intercept and slopes, for the series less their origins.
    baseline: Array
    #: On all the rows: the response's squares about its mean. Then, for each regressor, how many
    #: it explains beside those before it, with the sign of its slope.
    squares: Array
    #: The model's intercept and slopes in each fold in turn, if they were asked for.
    models: Array


def forecast(
    folds: Sequence[Segments], margins: Sequence[int], baseline: int, with_models: bool
) -> Forecasts:
    """Regress the last needed column of each of `folds` on the others, and on `baseline` of them.

    So many steps as its margin are left out on either side of the segment that is forecast.
    """
    sample, size = folds[0].sample, len(folds[0].needed)
    segments = max(len(each.bounds) - 1 for each in folds)
    vectors = len(folds), padded(sample.cells) // LANES
    lengths = 2, 3, 1 + baseline, size, segments * size if with_models else 0
    out = Forecasts(*(np.zeros((*vectors, length, LANES)) for length in lengths))
    factors, shape = Factors.room(size, size + 1), (1 + 2 * segments, size + 1, size + 2)

    runs = []
    for number, (each, margin) in enumerate(zip(folds, margins, strict=True)):
        rows = np.flatnonzero(sample.possible_rows(each.needed))
        is_run = len(rows) >= segments and np.ptp(rows) + 1 == len(rows)
        if is_run and sample.complete and sample.members == 1:
            ends = np.append(rows[0], each.stops[:, 0])
            wide = np.clip([ends[:-1] - margin, ends[1:] + margin], ends[0], ends[-1])
            stretches = np.hstack([ends[[0, -1], None], [ends[:-1], ends[1:]], wide])
            runs.append((number, each.needed, stretches))
        else:
            _from_rows(*rows_of(each, each.needed, margin), factors, number, out)
    at_once = max(1, _MOST_SUMS // math.prod(shape))
    for first in range(0, len(runs), at_once):
        numbers, columns, stretches = zip(*runs[first : first + at_once], strict=True)
        running = _running(folds[0], columns, np.array(stretches), shape)
        _from_runs(running, np.arange(size + 1), factors, np.array(numbers), out)
    return Forecasts(*(as_cells(each.transpose(1, 2, 0, 3), sample.cells) for each in out))


class _Running(NamedTuple):
    """The running sums of one vector, and the sums over stretches that are taken from them."""

    own: Array
    #: (series, 2 × steps, `LANES`): the own series, the shared ones and a constant; 0 where absent.
    series: Array
    #: (products, 4): where the two factors begin in `series`, and the product's first and last use.
    products: Array
    #: How many of them, at the start, differ between the cells.
    varying: int
    #: (uses, 3): where the sum lies in `sums`, and where it starts and stops in `totals`.
    uses: Array
    totals: Array
    #: (regressions, stretches, size + 1, size + 2, `LANES`), as in `Stretches`.
    sums: Array


def _running(
    folds: Segments, columns: Sequence[Sequence[Column]], stretches: Array, shape: tuple[int, ...]
) -> _Running:
    """`stretches` (regressions, 2, stretches) has the steps at which each starts and stops."""
    sample, steps = folds.sample, folds.sample.steps
    number, lag, _ = np.stack([as_arrays([Column(0, 0), *each]) for each in columns], axis=1)
    place = sample.places[number]
    place[:, 0] = constant = len(sample.places)
    series = scratch((constant + 1) * 2 * steps).reshape(constant + 1, 2 * steps, LANES)
    series[len(sample.own) : constant, :steps] = np.nan_to_num(sample.shared[:, 0, :, None])
    series[constant] = 1

    # A product is the earlier of two columns at step t, times the later one so many steps on.
    i, j = np.tril_indices(shape[1])
    lag = np.stack([lag[:, i], np.where(j, lag[:, j], lag[:, i])])
    place = np.stack([place[:, i], place[:, j]])
    earlier, later = np.where(lag[0] >= lag[1], place, place[::-1]) * series[0].size
    later += abs(lag[0] - lag[1]) * LANES
    is_shared = place.min(axis=0) >= len(sample.own)
    keys = np.stack([is_shared, earlier, later]).reshape(3, -1)
    order = np.lexsort(keys[::-1])
    ends = np.flatnonzero(np.diff(keys[:, order], prepend=-1, append=-1).any(axis=0))
    is_shared, earlier, later = keys[:, order[ends[:-1]]]
    products = np.stack([earlier, later, ends[:-1] * shape[0], ends[1:] * shape[0]], axis=1)

    sums = empty_vectors(len(columns), *shape)
    to = np.arange(sums.size, step=LANES).reshape(sums.shape[:-1])[..., i, j].swapaxes(1, 2)
    bounds = (stretches.swapaxes(0, 1)[:, :, None] - lag.max(axis=0)[..., None]) * LANES
    uses = np.stack([to, *bounds], axis=-1).reshape(len(order), -1)[order].reshape(-1, 3)
    varying, uses = int((is_shared == 0).sum()), uses.astype(np.int32)
    return _Running(sample.own, series, products, varying, uses, scratch(steps + 2), sums)


@bare
def _from_runs(
    running: _Running, places: Array, factors: Factors, numbers: Array, out: Forecasts
) -> None:
    own, series, products, varying, uses, totals, sums = running
    length, zero = series.shape[1] // 2 * LANES, spread(0.0)
    for vector in range(out.rows.shape[1]):
        for k in range(len(own)):
            for t in range(0, length, LANES):
                value = load(own[k, vector], t)
                store(series[k], t, unless_nan(value, value, zero))
        for k in range(varying if vector else len(products)):
            one, other, total = products[k, 0], products[k, 1], zero
            for t in range(0, length, 2 * LANES):  # two steps wait for one addition
                first = load(series, one + t) * load(series, other + t)
                both = first + load(series, one + t + LANES) * load(series, other + t + LANES)
                store(totals, t + LANES, total + first)
                total += both
                store(totals, t + 2 * LANES, total)
            for use in range(3 * products[k, 2], 3 * products[k, 3], 3):
                to, start, stop = uses.flat[use], uses.flat[use + 1], uses.flat[use + 2]
                store(sums, to, load(totals, stop) - load(totals, start))
        for k, number in enumerate(numbers):
            _score(sums[k], places, factors, (number, vector), out)


@bare
def _from_rows(
    rows: Stretches, places: Array, factors: Factors, number: int, out: Forecasts
) -> None:
    for vector in range(out.rows.shape[1]):
        sum_all(rows, vector)
        for segment in range(rows.segments):
            slot_of(rows, vector, segment)
        _score(rows.sums[: 1 + 2 * rows.segments], places, factors, (number, vector), out)


@inner
def _score(
    sums: Array, places: Array, factors: Factors, at: tuple[int, int], out: Forecasts
) -> None:
    """Fill one vector, from the sums of all the rows, the segments, and those with margins."""
    segments, size, baseline = len(sums) // 2, len(places) - 1, out.baseline.shape[2] - 1
    found, errors, models = factors.found, out.errors[at], out.models[at]
    factorize(sums, 0, places, factors)
    substitute(factors, baseline, size)
    for i in range(1 + baseline):
        store(out.baseline[at], i * LANES, load(found, i * LANES))
    store(out.squares[at], 0, scatter(sums, places[size]))
    for i in range(1, size):
        slope, cross = load(factors.unit[i], size * LANES), load(factors.scaled[i], size * LANES)
        signed = slope * where_less(cross, spread(0.0), cross * -1.0, cross)
        store(out.squares[at], i * LANES, signed)

    fewest = load(sums, 0)
    store(out.rows[at], 0, fewest)
    for segment in range(segments):
        count = without(sums, 1 + segments + segment, 0, 0)
        fewest = lesser(count, fewest)
        factorize(sums, 1 + segments + segment, places, factors)
        for place, terms in enumerate((0, baseline, size - 1)):
            substitute(factors, terms, size)
            error = _errors(sums, 1 + segment, places, terms, found)
            store(errors, place * LANES, load(errors, place * LANES) + error)
        for i in range(size if len(models) else 0):
            store(models, (segment * size + i) * LANES, load(found, i * LANES))
    store(out.rows[at], LANES, fewest)


@inlined
def _errors(sums: Array, slot: int, places: Array, size: int, found: Array) -> Any:
    """Σ (y − x·b)² in a slot, for the coefficients b that were `found`."""
    response = places[len(places) - 1]
    total = entry(sums, slot, response, response)
    for i in range(size + 1):
        own = places[np.uint64(i)]
        cross = spread(0.0) - entry(sums, slot, own, response)
        for j in range(i):
            cross += load(found, j * LANES) * entry(sums, slot, own, places[np.uint64(j)])
        slope = load(found, i * LANES)
        total += slope * (cross + cross + slope * entry(sums, slot, own, own))
    return total
