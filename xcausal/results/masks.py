"""From p-values to masks."""

import json
from collections.abc import Hashable, Iterable
from typing import Literal

import numpy as np
import xarray as xr

from xcausal.errors import check_choice, warn
from xcausal.results.layout import FLOW_VARIABLES, names_of, number_attrs, require
from xcausal.settings import check_significance
from xcausal.significance import COUNTING_TESTS
from xcausal.significance.multiple import adjust_for_fdr


def with_significance(
    result: xr.Dataset,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = None,
    over: str | Iterable[Hashable] | None = None,
) -> xr.Dataset:
    r"""A result with a new mask, from its stored p-values. Nothing is estimated again.

    Under ``correction="fdr"``, the :math:`i`-th smallest of a family's :math:`m` finite p-values
    becomes :math:`\min_{j \ge i} m \, p_{(j)} / j`. A graph's self links are a family of their own.

    Parameters
    ----------
    result : Dataset
        From `flow`, `flow_between` or `graph`, also when reopened from disk.
    alpha : float
        The level: a link is significant where its (adjusted) p-value is at most this.
    correction : {None, "fdr"}
        Whether to control the false discovery rate.
    over : str or list of str, optional
        The dimensions pooled into one family; by default, all. ``["lat", "lon"]`` corrects each
        map by itself.

    References
    ----------
    Benjamini and Hochberg (1995), J. R. Stat. Soc. B 57, 289–300.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> result = ocean.sst.causal.flow_from(ocean.driver)
    >>> strict = result.causal.with_significance(alpha=0.01, correction="fdr")
    >>> bool(strict.significant.sum() < result.significant.sum())
    True
    """
    result = require(result, ["p_value"], "with_significance").drop_vars(
        "adjusted_p_value", errors="ignore"
    )
    check_significance(alpha, correction)
    p_value = result["p_value"]
    names, tested = names_of(p_value), p_value.variable
    settings = json.loads(result.attrs.get("settings", "{}"))
    family = _family(p_value, over, correction)
    if correction:
        tested = _adjusted(result, family)
        result["adjusted_p_value"] = (
            tested.dims,
            tested.data,
            number_attrs("adjusted_p_value") | names,
        )
    draws = settings.get("n_resamples")
    counted = settings.get("test") in COUNTING_TESTS and "combined" not in settings
    if counted and 1 / (1 + draws) > alpha:
        warn(
            f"With n_resamples={draws} the least p-value is {1 / (1 + draws):.3g}, so nothing can "
            f"be significant at alpha={alpha}. Use at least {int(np.ceil(1 / alpha)) - 1}."
        )

    meaning = f"{'adjusted ' * bool(correction)}p-value at most {alpha:g}"
    result["significant"] = (tested.dims, tested.data <= alpha, {"long_name": meaning} | names)
    settings |= {
        "alpha": float(alpha),
        "correction": correction,
        "over": correction and list(map(str, family)),
    }
    return result.assign_attrs(
        alpha=float(alpha), correction=correction or "none", settings=json.dumps(settings)
    )


def masked(result: xr.Dataset) -> xr.Dataset:
    """The flows and coefficients of a result, NaN where they are not significant.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> result = ocean.sst.causal.flow_from(ocean.driver)
    >>> bool(result.causal.masked().flow.count() == result.significant.sum())
    True
    """
    mask = significant_links(require(result, ["flow", "significant"], "masked"))
    kept = result[[name for name in FLOW_VARIABLES if name in result]]
    return kept.copy(data={name: each.variable.where(mask).data for name, each in kept.items()})


def significant_links(result: xr.Dataset) -> xr.Variable:
    """The mask, if it still is one."""
    mask = result["significant"].variable
    if mask.dtype != bool:
        raise ValueError(
            "significant is no longer true or false, as happens in an average or a where(). Use "
            ".causal.combine(dim) across members, or .causal.with_significance() for a new mask."
        )
    return mask


def _family(
    p_value: xr.DataArray, over: str | Iterable[Hashable] | None, correction: str | None
) -> list[Hashable]:
    if over is None:
        return list(p_value.dims)
    if correction is None:
        raise ValueError("over= names the family of a correction: give correction='fdr' as well.")
    family: list[Hashable] = (
        [over]
        if isinstance(over, str) or not isinstance(over, Iterable)
        else list(dict.fromkeys(over))
    )
    for dim in family:
        check_choice("dimension", dim, p_value.dims)
    return family


def _adjusted(result: xr.Dataset, family: list[Hashable]) -> xr.Variable:
    p_value = result["p_value"].variable
    diagonal = xr.Variable((), False)
    if result.attrs.get("analysis") == "graph" and {"source", "target"} <= set(result.coords):
        diagonal = result["source"].variable.to_base_variable() == result["target"].variable
    diagonal = diagonal.set_dims(
        {dim: size for dim, size in p_value.sizes.items() if dim in (*family, *diagonal.dims)}
    )
    if p_value.chunks:
        p_value = p_value.chunk(dict.fromkeys(family, -1))
    return xr.apply_ufunc(
        adjust_for_fdr,
        p_value,
        diagonal,
        kwargs={"axes": len(family)},
        input_core_dims=[family, family],
        output_core_dims=[family],
        dask="parallelized",
        output_dtypes=[float],
    ).transpose(*p_value.dims)
