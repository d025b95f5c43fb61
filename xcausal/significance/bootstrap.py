"""Errors from a moving-block bootstrap of the rows."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from xcausal.kernels.measure import Table, from_sums, tabulate
from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.resampling import resampled_products
from xcausal.kernels.sums import LANES, ROWS
from xcausal.methods.base import Draws, Outputs
from xcausal.significance.trial import Trial

_RESAMPLED = ("coefficient", "flow", "normalized_flow")

#: The sums of products held at once.
_SUMS = 2**23


def bootstrap_test(trial: Trial, outputs: Outputs) -> Outputs:
    """The spread of the estimates over resamples, and the coefficient's normal test."""
    observed = np.array([outputs[name] for name in _RESAMPLED])
    count, total, squares = np.zeros((3, *observed.shape))
    for cells, moments in _resampled_moments(trial):
        estimates = trial.of_resamples(moments, _RESAMPLED, cells.stop - cells.start)
        for place, deviation in enumerate(estimates):
            deviation -= observed[place, ..., None, cells]
            failed = ~np.isfinite(deviation)
            deviation[failed] = 0
            count[place, ..., cells] += (~failed).sum(axis=-2, dtype=np.int32)
            total[place, ..., cells] += deviation.sum(axis=-2)
            squares[place, ..., cells] += np.einsum("...rc,...rc->...c", deviation, deviation)

    errors = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
    errors[:, np.isnan(outputs["p_value"])] = np.nan
    return {
        "p_value": special.erfc(np.abs(observed[0]) / errors[0] / math.sqrt(2)),
        "standard_error": errors[1],
        "normalized_flow_standard_error": errors[2],
    }


def _resampled_moments(trial: Trial) -> Iterator[tuple[slice, Moments]]:
    """Batches of moments, over (resamples, cells), each with the cells that it covers."""
    sample, moments = trial.sample, trial.moments
    table = tabulate(sample, moments)
    blocks, picks = _draw_blocks(sample.members, sample.steps, trial.draws)
    slots = table.member * sample.steps + table.step
    size = len(moments.columns)
    width = int(np.clip(_SUMS // (size**2 * len(picks)), 1, LANES // 2))
    height = max(1, _SUMS // (size**2 * width))

    for first in range(0, sample.cells, width):
        cells = slice(first, min(first + width, sample.cells))
        for start in range(0, len(picks), height):
            drawn = picks[start : start + height]
            sums = _sums_of_products(table, moments, cells, slots, blocks, drawn)
            for run in trial.batches(len(drawn), cells.stop - first):
                part = sums[:, :, run].reshape(size + 1, size + 1, -1)
                count, total, products = part[-1, -1], part[-1, :-1], part[:-1, :-1].copy()
                yield cells, from_sums(moments.columns, count, total, products, np.zeros((size, 1)))


def _sums_of_products(
    table: Table, moments: Moments, cells: slice, slots: Array, blocks: Array, picks: Array
) -> Array:
    """Of the columns and a last column of ones: (columns + 1, columns + 1, resamples, cells)."""
    valid = np.ascontiguousarray(table.valid[:, cells])
    columns = dict(zip(table.own, table.own_values[..., cells].copy(), strict=True))
    columns.update(zip(table.shared, table.shared_values[..., None] * valid, strict=True))
    values = [columns[column] for column in moments.columns] + [valid]
    # Without gaps, one cell's shared part is every cell's.
    alike = [table.complete and column in table.shared for column in moments.columns] + [
        table.complete
    ]

    sums = np.empty((len(values), len(values), len(picks), valid.shape[1]))
    for i, j in zip(*np.tril_indices(len(values)), strict=True):
        if alike[i] and alike[j]:
            one = np.empty((len(picks), 1))
            resampled_products(
                values[i][:, :1].copy(), values[j][:, :1].copy(), slots, blocks, picks, one
            )
            sums[i, j] = one
        else:
            resampled_products(values[i], values[j], slots, blocks, picks, sums[i, j])
        sums[j, i] = sums[i, j]
    return sums


@lru_cache(maxsize=2)
def _draw_blocks(members: int, steps: int, draws: Draws) -> tuple[Array, Array]:
    """The blocks that may be drawn, as first and end slots, and those that each resample draws.

    A block stays within one member. The last of a resample is cut so that it has as many steps as
    the record, and empty blocks fill it up for the kernel.
    """
    length = math.ceil(steps ** (1 / 3) - 1e-9)
    starts = (np.arange(members)[:, None] * steps + np.arange(steps - length + 1)).ravel()
    whole, rest = divmod(members * steps, length)
    blocks = np.concatenate(
        [np.c_[starts, starts + length], np.c_[starts, starts + rest], [[0, 0]]]
    )
    picks = np.full((draws.count, (whole // ROWS + 1) * ROWS), len(blocks) - 1, np.int32)
    rng = np.random.default_rng(draws.seed)
    picks[:, : whole + 1] = rng.integers(len(starts), size=(draws.count, whole + 1), dtype=np.int32)
    picks[:, whole] += len(starts)
    return blocks, picks
