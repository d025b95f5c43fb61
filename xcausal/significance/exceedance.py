"""Surrogate tests: how often a series without its timing gives as strong a link."""

from collections.abc import Iterator, Sequence

import numpy as np

from xcausal.kernels.measure import Table, tabulate
from xcausal.kernels.moments import Array, Column
from xcausal.methods.base import Outputs
from xcausal.significance.one_regressor import count_weaker, lone_score
from xcausal.significance.surrogates import surrogates
from xcausal.significance.trial import TIE, Trial

#: The cells and the surrogates' values in one matrix product.
_CELLS, _VALUES = 1024, 2**22


def surrogate_test(trial: Trial, outputs: Outputs) -> Outputs:
    """Test each link with surrogates of its index, or else of its source.

    A link from a series to itself has no timing to lose, and keeps the method's own test.
    """
    sources, targets = np.ix_(trial.links.sources, trial.links.targets)
    extents = np.array(trial.extents)
    randomized = np.where(extents[targets] < extents[sources], targets, sources)
    observed = outputs["statistic" if trial.method.linear else "flow"]
    threshold = observed - TIE * np.abs(observed)

    p_value = outputs.get("p_value", np.full(observed.shape, np.nan)).copy()
    for series in np.unique(randomized[sources != targets]):
        served = (randomized == series) & (sources != targets)
        exceedances = _exceedances(trial, int(series), threshold)
        p_value[served] = ((1 + exceedances) / (1 + trial.draws.count))[served]
    return {"p_value": np.where(np.isnan(observed), np.nan, p_value)}


def _exceedances(trial: Trial, series: int, threshold: Array) -> Array:
    """How many surrogates of one series reach the threshold, or fail to give a statistic."""
    record = trial.sample.records[series]
    if threshold.shape[-1] > 1 and not (record.shared and trial.method.linear):
        each = enumerate(trial.cell_by_cell())
        parts = [_exceedances(one, series, threshold[..., [cell]]) for cell, one in each]
        return np.concatenate(parts, axis=-1)

    table = tabulate(trial.sample, trial.moments)
    columns = [column for column in table.shared if column.series == series]
    statistics = _linear_statistics if trial.method.linear else _row_statistics
    score = lone_score(trial, table, columns)
    is_index = trial.extents[series] < max(trial.extents)
    counts = np.full(threshold.shape, trial.draws.count)
    for batch in surrogates(trial.test, record.dense()[..., 0], trial.draws, reuse=is_index):
        size = max(1, _VALUES // (len(columns) * len(table.step)))
        for start in range(0, len(batch), size):
            values = _lagged(batch[start : start + size], columns, table)
            if score:
                counts -= count_weaker(score, table, columns, values)
                continue
            for cells, statistic in statistics(trial, table, columns, values):
                counts[..., cells] -= (statistic < threshold[..., None, cells]).sum(axis=-2)
    return counts


def _lagged(batch: Array, columns: Sequence[Column], table: Table) -> Array:
    """The surrogates' columns on the table's rows: (columns, surrogates, rows)."""
    _, members, steps = batch.shape
    flat, rows = batch.reshape(len(batch), -1), table.member % members * steps + table.step
    values = np.array([flat.take(rows - column.lag, axis=1) for column in columns])
    for lagged, column in zip(values, columns, strict=True):
        if column.change:
            lagged -= flat.take(rows - column.reach, axis=1)
    return values


def _row_statistics(
    trial: Trial, table: Table, columns: Sequence[Column], values: Array
) -> Iterator[tuple[slice, Array]]:
    """A nonlinear method's flow in one cell, surrogate by surrogate."""
    rows = trial.sample.rows(trial.moments.columns).shared_values.T.copy()
    for surrogate in values.transpose(1, 2, 0):
        rows[:, trial.moments.positions(columns)] = surrogate
        flow = trial.method.from_rows(rows, trial.links, trial.draws)["flow"]
        yield slice(0, 1), flow[..., None, None]


def _linear_statistics(
    trial: Trial, table: Table, columns: Sequence[Column], values: Array
) -> Iterator[tuple[slice, Array]]:
    """A linear method's statistic, from moments in which only the surrogates' part is new."""
    moments, changed = trial.moments, trial.moments.positions(columns)
    values -= values.mean(axis=-1, keepdims=True)
    for first in range(0, len(moments.count), _CELLS):
        cells = slice(first, min(first + _CELLS, len(moments.count)))
        covariances = _covariances(table, columns, values, cells, moments.count[cells])
        places, width = moments.positions(list(covariances)), cells.stop - first
        batch = moments.take(np.arange(0))
        for run in trial.batches(values.shape[1], width):
            if len(batch.count) != (repeats := run.stop - run.start) * width:
                batch = moments.take(np.tile(np.arange(first, cells.stop), repeats))
            covariance = batch.covariance.reshape(*batch.covariance.shape[:2], repeats, width)
            for place, block in zip(places, covariances.values(), strict=True):
                covariance[changed, place] = covariance[place, changed] = block[:, run]
            batch.memo.clear()
            yield cells, trial.of_resamples(batch, ("statistic",), width)[0]


def _covariances(
    table: Table, columns: Sequence[Column], values: Array, cells: slice, count: Array
) -> dict[Column, Array]:
    """Each column's covariance with the surrogates' columns: (those, surrogates, cells or 1)."""

    def averaged(series: Array, weights: Array) -> Array:
        return (series.reshape(-1, len(weights)) @ weights).reshape(*series.shape[:2], -1)

    own = table.own_values(cells)[..., : len(count)]
    own[:-1] /= count
    covariances = {column: averaged(values, own[place]) for place, column in enumerate(table.own)}
    if table.complete:  # then one cell's shared part is every cell's
        cells, count = slice(0, 1), count[:1]
    weights = own[-1, :, : len(count)] / count
    means = averaged(values, weights)
    for place, column in enumerate(table.shared):
        if column in columns:
            same = columns.index(column)
            covariances[column] = averaged(values * values[same], weights) - means * means[same]
        else:
            centred = table.shared_values[place, :, None] - table.shared_means[place, cells]
            covariances[column] = averaged(values, centred * weights)
    return covariances
