"""One result from those of an ensemble's members."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import Any

import numpy as np
import xarray as xr

from xcausal.errors import check_choice, check_integer
from xcausal.inputs.geography import is_position
from xcausal.methods.jackknife import N_SEGMENTS
from xcausal.methods.outputs import CAUTION, Caution, Output, Status
from xcausal.pipeline.aligned import input_names
from xcausal.preprocessing.chosen_years import PERIODS_USED
from xcausal.results.assemble import DIRECTIONALITY, directionality
from xcausal.results.layout import (
    ADDED_DIMS,
    COMBINE,
    apply_along,
    has_estimate,
    labelled,
    main_variable,
    settings_of,
    with_settings,
)
from xcausal.results.masks import recorded_family, testable, with_masks
from xcausal.results.vocabulary import signed_variable
from xcausal.significance.multiple import fisher
from xcausal.significance.whole_map import MAP_CORRECTIONS

#: Where fewer members than this share agree in sign, their combined p-value shows no common link.
LEAST_AGREEMENT = 0.8

_Variables = dict[Any, xr.Variable]

N_MEMBERS = Output("n_members", "number of members with an estimate", dtype=np.int32, combine=None)
_EFFECTIVE_SEGMENTS = replace(N_SEGMENTS, long_name="one more than the errors' degrees of freedom")


def combine(
    result: xr.Dataset,
    dim: str,
    weights: xr.DataArray | Sequence[float] | None = None,
    min_members: int | None = None,
) -> xr.Dataset:
    r"""Combine the results of independent runs, such as models or an ensemble's members.

    Flows, coefficients and effects are averaged over the :math:`k` members that have one. The
    p-value is Fisher's, the tail of :math:`-2 \sum_i \ln p_i` under :math:`\chi^2_{2k}`: it says
    that some member has a link, of either sign. So look at ``coefficient_agreement`` too.

    Parameters
    ----------
    result : Dataset
        A result with a dimension of members, or results joined along one by `xarray.concat`.
    dim : str
        That dimension. Lags, windows, seasons and the like share their data, and are refused.
    weights : DataArray or sequence, optional
        One for each member. They weight the means, the agreement and, by Lancaster's method, the
        p-values. A member of weight 0 is left out.
    min_members : int, optional
        Where fewer members have an estimate, there is none, and the status is
        ``too_few_samples``. By default, half of them.

    Returns
    -------
    Dataset
        The result without `dim`, with its own level and correction. ``n_members`` counts those
        with an estimate. ``agreement`` is the share of all members that have the sign of the mean
        flow, and ``coefficient_agreement`` the same for the coefficient, effect or correlation.
        Errors are the sampling errors of the mean, ``n_samples`` is the total, and a caution of
        any member holds. Bounds, marks and the p-values of change are dropped.

    References
    ----------
    Fisher (1932), Statistical Methods for Research Workers, 4th edition.
    Lancaster (1961), Aust. J. Stat. 3, 20–33.

    Examples
    --------
    >>> import xarray as xr, xcausal
    >>> oceans = [xcausal.systems.tropical_sst(rng=seed) for seed in range(3)]
    >>> runs = xr.concat(oceans, "member", data_vars="all")
    >>> int(runs.sst.causal.flow_from(runs.driver).causal.combine("member").n_members.max())
    3
    """
    result = testable(result, "status", "combine")
    main, settings = main_variable(result), settings_of(result.attrs)
    check_choice("dimension", dim, result[main].dims)
    if (correction := settings.get("correction")) in MAP_CORRECTIONS:
        raise ValueError(
            f"correction={correction!r} needs the maps of the surrogates, which cannot be combined "
            "across members. Change it first: "
            f".causal.with_significance(correction='fdr').causal.combine({dim!r})."
        )
    if is_position(dim, result[dim].variable):
        raise ValueError(
            f"The cells along {dim!r} are no independent runs, so their p-values cannot be "
            "combined. Average the field first, as with .causal.index(), and analyse that series."
        )
    # Targets may be independent runs that were passed as the variables of a Dataset.
    if dim in ADDED_DIMS and dim != "target":
        raise ValueError(
            f"The estimates along {dim!r} come from one record, so they are no independent runs, "
            "and their combined p-values would be too small. To pick one entry in each cell, use "
            f".causal.strongest({dim!r})."
        )

    size = result.sizes[dim]
    if isinstance(weights, xr.DataArray) and dim in weights.indexes and dim in result.indexes:
        weights = weights.reindex({dim: result.indexes[dim]})
    given = np.ones(size) if weights is None else np.asarray(weights, float)
    is_usable = given.shape == (size,) and getattr(weights, "dims", (dim,)) == (dim,)
    if not (is_usable and np.isfinite(given).all() and (given >= 0).all() and given.any()):
        raise ValueError(
            f"weights needs one number for each of the {size} labels along {dim!r}, none negative "
            f"or missing, and not all 0. It has {np.array2string(given, threshold=20)}."
        )
    if not given.all():
        result = result.isel({dim: np.flatnonzero(given)})
    weight, size = xr.Variable(dim, given[given > 0]), result.sizes[dim]
    least = math.ceil(size / 2) if min_members is None else min_members
    check_integer("min_members", least, 1, size)
    if min_members is None and result[main].chunks is None:
        counts = result.variables[main].count(dim)
        if counts.max() < 2 <= result.variables[main].notnull().any(counts.dims).sum():
            raise ValueError(
                f"No cell has an estimate from two of the members along {dim!r}, as when results "
                "on different grids are joined. Regrid the fields to one grid before the analysis; "
                "or, to put the members side by side, pass min_members=1."
            )

    taken = ["agreement", "coefficient_agreement", N_MEMBERS.name]
    result = result.rename(input_names(taken, {*result.coords, *result.dims}))
    combined = {}
    for name, each in result.items():
        rule = each.attrs.get(COMBINE, "mean")  # what a user has added is averaged
        if rule != "none" and dim in each.dims:
            merged = _merge(rule, each.variable, weight, least)
            combined[name] = xr.Variable(merged.dims, merged.data, each.attrs)
        elif rule != "none":
            combined[name] = each.variable
    combined |= _added(result, combined, weight)

    changes = {"members": size, "min_members": int(least)}
    if np.ptp(weight.values):
        changes["weights"] = weight.values.tolist()
    changes = {key: settings.get(key, {}) | {str(dim): each} for key, each in changes.items()}
    attrs = with_settings(result.attrs, combined=str(dim), **changes)
    for key in ("period", PERIODS_USED) if "joined" in settings else ():
        attrs.pop(key, None)  # they were the first member's
    alpha, coords = settings.get("alpha", 0.05), result.drop_dims(dim).coords
    return with_masks(combined, coords, attrs, alpha, correction, recorded_family(result))


def _merge(rule: str, values: xr.Variable, weight: xr.Variable, least: int) -> xr.Variable:
    """The members as one, by an `Output.combine`. After a where(), integers are floats with NaN."""
    dim = str(weight.dims[0])
    if rule == "sum":
        return values.sum(dim).astype(np.int32)
    if rule == "or":
        return any_bits(values, dim)
    if rule == "status":
        values = values.fillna(Status.NO_DATA)
        estimated = has_estimate(values)
        count, tested = estimated.sum(dim), (values == Status.OK).sum(dim)
        status = values.min(dim).where(count == 0, Status.TOO_FEW_SAMPLES)
        status = status.where(count < least, values.where(estimated, Status.OK).max(dim))
        return status.where(tested < least, Status.OK).astype(np.int8)
    total = (values.notnull() * weight).sum(dim).where(values.count(dim) >= least)
    if rule == "fisher":
        p_value = apply_along(partial(fisher, weights=weight.values), [(values, [dim])])
        return p_value.where(total.notnull())
    if rule == "error":
        return ((values * weight) ** 2).sum(dim) ** 0.5 / total
    return (values * weight).sum(dim) / total


def _added(result: xr.Dataset, combined: _Variables, weight: xr.Variable) -> _Variables:
    """The variables that are worked out anew for the ensemble."""
    main, signed, dim = main_variable(result), signed_variable(result), str(weight.dims[0])
    added = {N_MEMBERS: result.variables[main].count(dim).astype(N_MEMBERS.dtype)}
    for name, of in {"agreement": main, "coefficient_agreement": signed}.items():
        if of is not None and dim in result[of].dims:
            values = result.variables[of]
            agrees = np.sign(values) == np.sign((values * weight).sum(dim))
            share = (agrees * weight).sum(dim) / weight.sum()
            words = f"fraction of all members with the sign of the mean {of}"
            added[Output(name, words, combine=None)] = share.where(values.count(dim) > 0)
    errors = [f"{name}_error" for name in (signed, main) if f"{name}_error" in result]
    if errors and N_SEGMENTS.name in result:
        # Welch and Satterthwaite's degrees of freedom, for `compare`.
        error, segments = result.variables[errors[0]] * weight, result.variables[N_SEGMENTS.name]
        scatter = (error**4 / (segments - 1).where(segments > 1)).sum(dim)
        freedom = (error**2).sum(dim) ** 2 / scatter.where(scatter > 0)
        added[_EFFECTIVE_SEGMENTS] = (1 + freedom).round().clip(max=127).fillna(0).astype(np.int8)
    if DIRECTIONALITY.name in result and result.sizes.get("direction") == 2:
        both = combined[main].isel(direction=result["direction"].values.argsort())  # "from" first
        added[DIRECTIONALITY] = directionality(both.transpose("direction", ...))
    return {key.name: labelled(each, key, result.variables[main]) for key, each in added.items()}


def any_bits(values: xr.Variable, dim: Hashable) -> xr.Variable:
    """The bits of a mask that are set anywhere along `dim`."""
    flags = np.atleast_1d(values.attrs.get("flag_masks", np.array(list(Caution), CAUTION.dtype)))
    bits = values.fillna(0).astype(flags.dtype)
    return reduce(or_, ((bits & flag).max(dim) for flag in flags))
