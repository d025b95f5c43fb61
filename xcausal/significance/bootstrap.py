"""Errors from a moving-block bootstrap of the rows."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from xcausal.kernels.lanes import LANES, scratch
from xcausal.kernels.measure import from_sums, tabulate
from xcausal.kernels.moments import Array, Moments
from xcausal.kernels.resampling import resampled_sums
from xcausal.kernels.sums import triangle
from xcausal.methods.base import Draws, Outputs
from xcausal.significance.trial import Trial

_RESAMPLED = ("coefficient", "flow", "normalized_flow")


def bootstrap_test(trial: Trial, outputs: Outputs) -> Outputs:
    """The spread of the estimates over resamples, and the coefficient's normal test."""
    observed = np.array([outputs[name] for name in _RESAMPLED])
    count, total, squares = np.zeros((3, *observed.shape))
    for cells, moments in _resampled_moments(trial):
        estimates = trial.of_resamples(moments, _RESAMPLED, cells.stop - cells.start)
        for place, deviation in enumerate(estimates):
            deviation -= observed[place, ..., None, cells]
            finite, ones = np.isfinite(deviation), np.ones(deviation.shape[-2])
            if not finite.all():
                deviation[~finite] = 0
            count[place, ..., cells] += ones @ finite  # far quicker than a sum along this axis
            total[place, ..., cells] += ones @ deviation
            squares[place, ..., cells] += np.einsum("...rc,...rc->...c", deviation, deviation)

    errors = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
    errors[:, np.isnan(outputs["p_value"])] = np.nan
    coefficient, flow, _ = np.abs(observed) / errors
    # A self loop sums the terms of all the target's own lags, so no one coefficient stands for it.
    loops = np.equal.outer(trial.links.sources, trial.links.targets)[..., None, None]
    return {
        "p_value": special.erfc(np.where(loops, flow, coefficient) / math.sqrt(2)),
        "standard_error": errors[1],
        "normalized_flow_standard_error": errors[2],
    }


def _resampled_moments(trial: Trial) -> Iterator[tuple[slice, Moments]]:
    """Batches of moments over (resamples, cells), each with the cells that it covers."""
    sample, columns = trial.sample, trial.moments.columns
    table = tabulate(sample, trial.moments)
    blocks, picks = _draw_blocks(sample.members, sample.steps, trial.draws)
    slots = table.member * sample.steps + table.step
    order = table.shared + table.own
    places = np.array([order.index(column) for column in columns])
    shared = np.vstack([np.ones(len(slots)), table.shared_values])[..., None]
    steps = sample.members * sample.steps
    values = scratch((len(order) + 1) * steps).reshape(-1, steps, LANES)
    work = scratch(len(blocks) + steps + 1)

    for run in trial.batches(len(picks), LANES):
        totals = np.empty((triangle(len(values)), run.stop - run.start, LANES))
        for first in range(0, sample.cells, LANES):
            own = table.own_values(slice(first, first + LANES))
            # Without gaps, the shared columns and their sums are the same in every cell.
            known = len(shared) if table.complete and first else 0
            if not known:
                values[: len(shared), slots] = shared * own[-1]
            values[len(shared) :, slots] = own[:-1]
            resampled_sums(values, known, blocks, picks[run], work, totals)
            lanes = min(LANES, sample.cells - first)
            flat = np.ascontiguousarray(totals[..., :lanes]).reshape(len(totals), -1)
            yield slice(first, first + lanes), from_sums(columns, flat, places, flat.shape[1])


@lru_cache(maxsize=2)
def _draw_blocks(members: int, steps: int, draws: Draws) -> tuple[Array, Array]:
    """The blocks that may be drawn, as first and end slots, and those that each resample draws.

    A block stays within one member. A resample's last is cut to give it the record's length.
    """
    length = math.ceil(steps ** (1 / 3) - 1e-9)
    starts = (np.arange(members)[:, None] * steps + np.arange(steps - length + 1)).ravel()
    whole, rest = divmod(members * steps, length)
    blocks = np.concatenate([np.c_[starts, starts + length], np.c_[starts, starts + rest]])
    rng = np.random.default_rng(draws.seed)
    picks = rng.integers(len(starts), size=(draws.count, whole + 1), dtype=np.int32)
    picks[:, whole] += len(starts)
    return blocks, picks
