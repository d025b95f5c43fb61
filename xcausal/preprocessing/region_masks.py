"""From a map of labels, or a stack of masks, to the share of each cell in each region."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from xcausal.errors import warn
from xcausal.inputs.grid import difference, saveable
from xcausal.preprocessing.chosen_years import CHOSEN_ON

REGION = "region"

_Regions = tuple[csr_array, dict[Hashable, xr.Variable]]


def read_regions(mask: Any, field: xr.DataArray, sizes: dict[Hashable, int]) -> _Regions:
    """The shares, of shape (regions, cells) on the field's map of these `sizes`, and the labels."""
    if not isinstance(mask, xr.DataArray):
        raise ValueError(
            f"regions must be a DataArray of labels or masks, not {type(mask).__name__}. Make one "
            "with result.causal.regions(), or with regionmask's .mask(field) or .mask_3D(field)."
        )
    if are_patches := CHOSEN_ON in mask.coords:  # as from a Dataset of one variable
        mask = mask.squeeze([dim for dim in mask.dims if dim not in sizes and mask.sizes[dim] == 1])
    others = [dim for dim in mask.dims if dim not in sizes]
    if (others and not set(sizes) <= set(mask.dims)) or not mask.ndim:
        raise ValueError(
            f"The regions are on another grid than the field: they have the dimensions "
            f"{list(mask.dims)}, and its map has {list(sizes)}. If only the names differ, "
            f".rename() them. Otherwise make the regions on the field's grid."
        )
    is_stack = (mask.dtype.kind in "bf" and not are_patches) or others == [REGION]
    if len(others) > 1 or (others and (others[0] in field.dims or not is_stack)):
        raise ValueError(
            f"regions holds several maps, along {others}. Select one with .sel() or .isel(), or "
            "give a stack of true-or-false masks, one for each region."
        )
    if fault := difference(field, mask):
        raise ValueError(
            f"The regions are on another grid than the field: {fault}. Make them on the field's "
            "grid; or, if they cover a part of it, use regions.reindex_like(field, fill_value=0)."
        )
    shares, coords = _of_stack(mask, others[0], sizes) if others else _of_labels(mask, sizes)
    if not shares.nnz:
        cause = "the mask marks no cell"
        if are_patches:
            cause = "nothing was significant, or no patch had min_cells cells"
        raise ValueError(f"There is no region: {cause}. Test for that with `if regions.any():`.")
    coords = {name: saveable(each) for name, each in coords.items()}
    if are_patches:
        coords[CHOSEN_ON] = mask.coords.variables[CHOSEN_ON]
    return shares, coords


def _of_labels(mask: xr.DataArray, sizes: dict[Hashable, int]) -> _Regions:
    flags = np.ravel(mask.attrs.get("flag_values", [])).tolist()
    words = str(mask.attrs.get("flag_meanings", "")).split()
    meanings = dict(zip(flags, words, strict=True)) if len(flags) == len(words) else {}
    values = mask.variable.set_dims(sizes).values.ravel()
    cells = np.flatnonzero(pd.notna(values))
    labels, is_float = values[cells], values.dtype.kind == "f"
    if is_float and not (np.isfinite(labels) & (labels == labels.round())).all():
        raise ValueError(
            "regions must label the cells with whole numbers, but it holds others. Make a mask by "
            "a comparison, such as land_fraction > 0.5; or pass fractions as weights=."
        )
    if labels.dtype.kind in "biuf":
        labels = labels.astype(np.int64)
    inside = labels != (0 if labels.dtype == np.int64 else "")
    # regionmask counts from 0, and has NaN outside. Other labels have 0 outside.
    if is_float and CHOSEN_ON not in mask.coords and not inside.all():
        if mask.attrs.get("standard_name") == "region" or 0 in meanings:
            inside[:] = True
        elif cells.size < values.size:
            raise ValueError(
                "regions has both NaN and 0, so it is not clear whether 0 is a region. If it is, "
                "pass regions + 1; if it lies outside, regions.fillna(0)."
            )
    names, rows = np.unique(labels[inside], return_inverse=True)
    coords: dict[Hashable, xr.Variable] = {REGION: xr.Variable(REGION, names)}
    if meanings and set(names) <= set(meanings):
        coords["abbrevs"] = xr.Variable(REGION, [meanings[name] for name in names])
    return csr_array((np.ones(rows.size), (rows, cells[inside])), (names.size, values.size)), coords


def _of_stack(mask: xr.DataArray, dim: Hashable, sizes: dict[Hashable, int]) -> _Regions:
    masks = mask.fillna(0).transpose(dim, *sizes).values.reshape(mask.sizes[dim], -1)
    if masks.min() < 0 or masks.max() > 1 + 1e-6:
        raise ValueError(
            f"Along {dim!r}, regions must hold true-or-false masks or fractions from 0 to 1. If "
            "it holds several maps of labels, select one with .sel()."
        )
    along = {name: c for name, c in mask.coords.variables.items() if c.dims == (dim,)}
    along[REGION] = along.pop(dim, xr.Variable([dim], np.arange(1, mask.sizes[dim] + 1)))
    filled = masks.any(axis=1)
    if filled.any() and (empty := along[REGION].values[~filled].tolist()):
        warn(f"The regions {empty} hold no cell, and are left out.")
    coords = {name: xr.Variable(REGION, c.values[filled], c.attrs) for name, c in along.items()}
    return csr_array(masks[filled], dtype=float), coords
