"""The weighted means of a field over boxes or regions, in one pass over the field."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array

from xcausal.inputs.missing import codes_of
from xcausal.inputs.positions import Positions, from_vectors, unit_vectors
from xcausal.inputs.variables import REMOVED, SEASON_MONTHS, as_numbers
from xcausal.kernels.moments import is_present
from xcausal.kernels.records import Codes, check_records
from xcausal.kernels.region_sums import sum_regions
from xcausal.preprocessing.named_boxes import SLACK
from xcausal.streaming.opening import in_blocks
from xcausal.streaming.records import Returned, map_records

#: The dimension of the means. A field may have one called "region" of its own.
AREA = "__area"
#: Cells whose mean unit vector is shorter than this surround the Earth's axis, far from the pole.
_BELT = 0.5
_LASTING_ATTRS = ("units", "units_metadata", SEASON_MONTHS, REMOVED)


def area_means(
    field: xr.DataArray,
    time: Hashable | None,
    positions: Positions,
    shares: csr_array,
    weights: xr.Variable,
) -> xr.Variable:
    """The means, on the field's other dimensions and then `AREA`, with the attributes that last.

    `shares` has the shape (areas, cells). Each mean is that of the cells' departures from their own
    means, plus the mean of those. So it does not jump when warm or cold cells go missing.
    """
    if str(field.name).endswith("p_value"):
        raise ValueError(
            "A mean of p-values is no p-value. To test a box, take the index of the field, and "
            "then its flow. For the share of the box that is significant, average `significant`."
        )
    sizes = positions.sizes
    shape = tuple(sizes.values())
    numbers = xr.Variable(sizes, np.arange(math.prod(shape)).reshape(shape))
    lines = np.unravel_index(shares.indices, shape) if shape else ()
    crop = {dim: slice(at.min(), at.max() + 1) for dim, at in zip(sizes, lines, strict=True)}
    # Of a file that was opened without dask, only the crop is read. Dask's reads are joined first,
    # since the crop may be too small to count as large.
    part = in_blocks(field).isel(crop) if field.chunks else in_blocks(field.isel(crop))
    part = as_numbers(part, str(field.name))
    others = [dim for dim in part.dims if dim not in sizes]
    whole = {dim: part.sizes[dim] for dim in sorted(others, key=lambda dim: dim != time)}

    inputs = [part.variable.transpose(*whole, *sizes), numbers.isel(crop)]
    if set(weights.dims) <= set(sizes):
        shares = _times(shares, weights.set_dims(sizes))
    else:
        varying = weights.isel(crop, missing_dims="ignore")
        inputs.append(varying.set_dims([*whole, *(dim for dim in sizes if dim in weights.dims)]))
    inputs[0] = _without_repeats(inputs[0], shares, positions, crop)
    if len(sizes) == 1 and part.chunks:  # the cells of a mesh may lie anywhere along their axis
        needed = dict.fromkeys(sizes, np.isin(inputs[1].values, shares.indices))
        inputs = [each.isel(needed, missing_dims="ignore") for each in inputs]

    add_up = partial(_sums, shares=shares, codes=codes_of(part), timed=time in whole)
    returned = Returned({"__sum": 4, **whole, AREA: shares.shape[0]}, float, np.add)
    sums = map_records(add_up, inputs, list(sizes), {"sums": returned})["sums"]
    departure, present, level, ever = (sums[row] for row in range(4))
    means = departure / present.where(present > 0) + level / ever.where(ever > 0)
    means = means.transpose(*others, AREA).astype(np.result_type(part.dtype, np.float32))
    if field.chunks:  # those of the joined reads, or each value might be a task of its own
        means = means.chunk({dim: part.variable.chunksizes[dim] for dim in others})
    means.attrs = {key: value for key, value in part.attrs.items() if key in _LASTING_ATTRS}
    return means


def _times(shares: csr_array, factors: xr.Variable) -> csr_array:
    """Each share times its cell's value in a map. Zeros stay as entries, so no cell is lost."""
    products = shares.data * factors.values.ravel()[shares.indices]
    return csr_array((products, shares.indices, shares.indptr), shares.shape)


def _sums(
    values: NDArray[Any],
    numbers: NDArray[np.intp],
    factors: NDArray[Any] | None = None,
    *,
    shares: csr_array,
    codes: Codes,
    timed: bool,
) -> dict[str, NDArray[np.float64]]:
    """The sums of `sum_regions` over one block, whose cells have these `numbers` on the map."""
    others, steps = values.shape[: values.ndim - numbers.ndim], len(values) if timed else 1
    shape = (steps, math.prod(others[timed:]), numbers.size)
    records = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else float)
    if records.size:
        records = check_records(records.reshape(1, steps, -1), codes).values
    records = records.reshape(shape)
    records.flags.writeable = False  # or numba would compile once for each kind
    if factors is not None:
        factors = np.array(np.broadcast_to(factors, values.shape), float, order="C").reshape(shape)
    here = shares[:, numbers.ravel()]
    starts, cells = here.indptr.astype(np.uintp), here.indices.astype(np.uintp)
    sums = sum_regions(records, factors, starts, cells, here.data)
    return {"sums": sums.reshape(4, *others, here.shape[0], *[1] * numbers.ndim)}


def _without_repeats(
    values: xr.Variable, shares: csr_array, positions: Positions, crop: dict[Hashable, slice]
) -> xr.Variable:
    """Blank a column that lies on an earlier one, as 360° on 0°, wherever that one counts."""
    if positions.lat.dims == positions.lon.dims and positions.lat.ndim < 2:
        return values  # stations may share a place
    cropped = [each.isel(crop, missing_dims="ignore") for each in positions]
    for dim in positions.lon.dims:
        along = [each.transpose(dim, ...).values for each in cropped if dim in each.dims]
        keys = np.column_stack([np.rint(each / SLACK) % round(360 / SLACK) for each in along])
        seen: dict[bytes, int] = {}
        first = np.array([seen.setdefault(key.tobytes(), n) for n, key in enumerate(keys)])
        if len(seen) < len(keys):
            counts = (shares.sum(axis=0) > 0).reshape([*positions.sizes.values()])
            counted = xr.Variable(positions.sizes, counts).isel(crop)
            repeats = xr.Variable([dim], first != np.arange(first.size)).set_dims(counted.sizes)
            doubled = repeats.values & counted.isel({dim: first}).values
            present = is_present(values.isel({dim: first}).data)
            values = values.copy(data=np.where(doubled & present, np.nan, values.data))
    return values


def region_centres(positions: Positions, shares: csr_array, areas: xr.Variable) -> tuple[Any, Any]:
    """Each region's centre of area on the sphere, with longitudes in the grid's convention."""
    areas = areas.set_dims(positions.sizes)
    once = _without_repeats(areas, _times(shares, areas), positions, {})
    cells = np.flatnonzero(shares.sum(axis=0))
    lat, lon = (each.flat[cells] for each in positions.broadcast())
    terms = np.column_stack([unit_vectors(lat, lon), lat, np.isfinite(lat)])
    sums = _times(shares, once.fillna(0))[:, cells] @ np.nan_to_num(terms)
    means = sums[:, :4] / np.where(sums[:, 4:] > 0, sums[:, 4:], np.nan)
    centre_lat, centre_lon = from_vectors(means[:, :3].round(12) + 0.0)
    # The centre of a belt round the tropics would be a pole.
    centre_lat = np.where(np.linalg.norm(means[:, :3], axis=1) < _BELT, means[:, 3], centre_lat)
    return centre_lat, centre_lon if (positions.lon < 0).any() else centre_lon % 360
