"""Many p-values at once: the false discovery rate, and the combination of independent ones."""

import math

import numpy as np
from scipy import special

from xcausal.kernels.moments import Array


def adjust_for_fdr(p_values: Array, apart: Array, axes: int) -> Array:
    """Benjamini–Hochberg over the finite p-values of the last `axes`.

    Those where `apart` is true are corrected among themselves. scipy's `false_discovery_control`
    gives the same numbers in twice the time, and needs `scipy.stats`, which is slow to import.
    """
    shape = p_values.shape
    flat = (math.prod(shape[: len(shape) - axes]), math.prod(shape[len(shape) - axes :]))
    p_values, apart = p_values.reshape(flat), np.broadcast_to(apart, shape).reshape(flat)
    adjusted, finite = np.full(flat, np.nan), np.isfinite(p_values)
    for members in (finite & ~apart, finite & apart):
        used = np.flatnonzero(members.any(axis=0))  # land need not be sorted
        filled = np.where(members, p_values, np.inf)[:, used]
        order = np.argsort(filled, axis=1)
        # The i-th smallest of m members becomes the least m p(j) / j, for j ≥ i.
        factors = members.sum(axis=1, keepdims=True).clip(min=1) / np.arange(1, used.size + 1)
        scaled = np.take_along_axis(filled, order, axis=1) * factors
        np.put_along_axis(filled, order, np.minimum.accumulate(scaled[:, ::-1], axis=1)[:, ::-1], 1)
        adjusted[members] = filled[members[:, used]]
    return adjusted.reshape(shape)


def fisher(p_values: Array, weights: Array) -> Array:
    """The combined p-value of the finite ones along the last axis, whose `weights` are positive.

    Each becomes a χ² value on twice its relative weight in degrees of freedom (Lancaster 1961).
    For equal weights that is Fisher's −2 ln p.
    """
    p_values, freedom = np.maximum(p_values, np.finfo(float).tiny), 2 * weights / weights.mean()
    evidence = special.chdtri(freedom, p_values) if np.ptp(weights) else -2 * np.log(p_values)
    total = (np.isfinite(p_values) * freedom).sum(axis=-1)
    return special.chdtrc(np.where(total > 0, total, np.nan), np.nansum(evidence, axis=-1))
