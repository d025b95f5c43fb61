"""Many p-values at once: the false discovery rate, and Fisher's combination."""

import numpy as np
from scipy import special

from xcausal.kernels.moments import Array


def adjust_for_fdr(p_values: Array, family: Array, axes: int) -> Array:
    """Benjamini–Hochberg over the finite p-values of the last `axes`, each `family` apart."""
    from scipy.stats import false_discovery_control

    family = np.broadcast_to(family, p_values.shape)
    adjusted = np.full(p_values.shape, np.nan)
    for outer in np.ndindex(p_values.shape[: p_values.ndim - axes]):
        at = (*outer, ...)
        for label in np.unique(family[at]):
            members = np.isfinite(p_values[at]) & (family[at] == label)
            adjusted[at][members] = false_discovery_control(p_values[at][members])
    return adjusted


def fisher(p_values: Array) -> Array:
    """The combined p-value of the finite ones along the last axis."""
    count = np.isfinite(p_values).sum(axis=-1)
    evidence = -2 * np.nansum(np.log(np.maximum(p_values, np.finfo(float).tiny)), axis=-1)
    return np.where(count > 0, special.chdtrc(2 * np.maximum(count, 1), evidence), np.nan)
