"""The variables that describe a grid: CF's grid mapping and cell measure, and fixed positions."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xcausal.errors import warn
from xcausal.inputs.dimension import Labelled, time_dim
from xcausal.inputs.geography import is_position, main_variable, position_names

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

#: A variable with one of these attributes is a grid mapping. The last three are GDAL's and PROJ's.
_MAPPING_KEYS = {"grid_mapping_name", "crs_wkt", "spatial_ref", "proj4", "proj4text"}
#: What ICON, CMIP, MPAS, SCRIP and FESOM call the cells' areas.
_AREA_NAMES = ("cell_area", "areacella", "areacello", "areaCell", "grid_area", "nod_area")
#: The name within each attribute. Of CF's long form, "crs: x y …", it is the first.
_NAME_WITHIN = {"grid_mapping": r"([^\s:]+)", "cell_measures": r"\barea:\s*(\S+)"}
_FILL_KEYS = ("_FillValue", "missing_value")
#: Positions are compared at this many time steps, so as not to read a whole archive.
_STEPS_COMPARED = 9


def _declared(data: Labelled, key: str) -> str | None:
    """The variable that the attribute `grid_mapping` or `cell_measures` names."""
    main = main_variable(data)
    found = re.search(_NAME_WITHIN[key], str(main.attrs.get(key) or main.encoding.get(key) or ""))
    return found[1] if found else None


def variables_of(data: Labelled) -> Mapping[Hashable, xr.Variable]:
    """All of a Dataset's variables, or a DataArray's coordinates."""
    return data.variables if isinstance(data, xr.Dataset) else data.coords.variables


def mapping_name(data: Labelled) -> Hashable | None:
    """The grid mapping that is at hand: the declared one, or else the only one.

    Arithmetic loses the declaration more easily than it loses the coordinate.
    """
    kinds = {
        name: each.attrs.get("grid_mapping_name")
        for name, each in variables_of(data).items()
        if not _MAPPING_KEYS.isdisjoint(each.attrs)
    }
    # CF's long form names a second mapping for the latitudes and longitudes of a projected grid.
    found = [name for name in kinds if kinds[name] != "latitude_longitude"] or list(kinds)
    if len(found) > 1:
        found = [name for name in found if name == _declared(data, "grid_mapping")]
    return found[0] if found else None


def measure_name(data: Labelled) -> Hashable | None:
    """The cells' areas that are at hand: the declared ones, or else the only ones so called."""
    variables, declared = variables_of(data), _declared(data, "cell_measures")
    dims = set(main_variable(data).dims)
    if isinstance(data, xr.Dataset):  # whose largest variable may lie on the edges of a mesh
        dims |= {dim for name in position_names(data) for dim in variables[name].dims}
    found = [
        name
        for name, each in variables.items()
        if (name in (declared, *_AREA_NAMES) or str(each.attrs.get("standard_name")) == "cell_area")
        and each.ndim > 0
        and set(each.dims) <= dims
    ]
    return declared if declared in found else found[0] if len(found) == 1 else None


def grid_attrs(data: Labelled) -> dict[str, str]:
    """The attributes `grid_mapping` and `cell_measures` that point to variables at hand."""
    mapping, measure, attrs = mapping_name(data), measure_name(data), {}
    # An index has no map, but keeps its field's mapping as it does any scalar coordinate.
    if mapping is not None and (len(data.dims) > 1 or position_names(data) or healpix_dim(data)):
        attrs["grid_mapping"] = str(mapping)
    return attrs if measure is None else attrs | {"cell_measures": f"area: {measure}"}


def healpix_dim(data: Labelled) -> Hashable | None:
    """The dimension of the cells, if the data have the grid mapping of HEALPix and such cells."""
    name = mapping_name(data)
    if name is None or data[name].attrs.get("grid_mapping_name") != "healpix":
        return None
    for each in data.coords.variables.values():
        if each.ndim == 1 and each.attrs.get("standard_name") == "healpix_index":
            return each.dims[0]
    whole = 12 * healpix_nside(data[name].attrs) ** 2
    dims = [dim for dim in data.dims if re.search("cell|pix|value", str(dim), re.IGNORECASE)]
    dims = dims or [
        dim for dim, size in data.sizes.items() if size == whole and dim != time_dim(data)
    ]
    return dims[-1] if dims else None


def healpix_nside(mapping: Mapping[Hashable, Any]) -> int:
    """The cells along a side of a HEALPix face, as ICON or as CF states it; 0 if neither does."""
    if "refinement_level" in mapping:
        return 2 ** int(mapping["refinement_level"])
    return int(mapping.get("healpix_nside", 0))


def lost_mapping(data: Labelled) -> str | None:
    """A message with the fix, if the data name a grid mapping that they no longer hold."""
    name = _declared(data, "grid_mapping")
    if name is None or name in variables_of(data):
        return None
    return (
        f"The data have no latitude and longitude, and their grid mapping {name!r} stayed behind "
        "in the Dataset. Open the file with decode_coords='all', or take the variable from "
        f"dataset.set_coords({name!r})."
    )


def with_grid_coords(data: Data, time: Hashable | None) -> Data:
    """The data with their grid mapping, cell areas and positions as coordinates without time.

    They then follow each variable into a result. A Dataset holds the first two as data variables,
    and WRF and `open_mfdataset` repeat all three along time. Positions that move stay as they are.
    """
    if isinstance(data, xr.Dataset) and not position_names(data):
        # The files of meshes hold their positions as data variables.
        found = [name for name in data.data_vars if is_position(name, data.variables[name])]
        fixed = _fixed_positions(data.set_coords(found), time)
        data = data.set_coords([n for n in found if n in fixed or time not in data[n].dims])
    coords = _fixed_positions(data, time)
    if (name := mapping_name(data)) is not None:  # its value means nothing, and is often text
        kept = {k: v for k, v in data[name].attrs.items() if k not in _FILL_KEYS}
        coords[name] = xr.Variable((), np.int32(0), {"long_name": "grid mapping", **kept})
    if (name := measure_name(data)) is not None:
        area = data[name].variable.isel({time: 0}, missing_dims="ignore").copy(deep=False)
        area.attrs = {"standard_name": "cell_area"} | area.attrs
        coords[name] = area
    return data.drop_vars(list(coords)).assign_coords(coords) if coords else data


def _fixed_positions(data: Labelled, time: Hashable | None) -> dict[Hashable, xr.Variable]:
    """The positions that repeat, without the dimensions (time, members) along which all stay."""
    positions = {
        name: each
        for name, each in data.coords.variables.items()
        if name != time and each.size and is_position(name, each)
    }
    fixed: dict[Hashable, xr.Variable] = {}
    dims = [time, *(dim for each in positions.values() for dim in each.dims[:-2])]
    # Members of a mesh look like the rows of a curvilinear grid, but all lie in one place.
    shapes = {data.coords.variables[name].dims for name in position_names(data)}
    if len(shapes) == 1:
        dims += shapes.pop()[-2:-1]
    for dim in dict.fromkeys(dims):
        along = {name: each for name, each in (positions | fixed).items() if dim in each.dims}
        if all(_stays(each, dim) for each in along.values()):
            fixed |= {name: each.isel({dim: 0}) for name, each in along.items()}
    return {name: each.compute() for name, each in fixed.items()}


def _stays(position: xr.Variable, dim: Hashable) -> bool:
    """Whether the typical cell stays within a quarter of a cell; WRF's do shift a little."""
    count = position.sizes[dim]
    steps = np.unique(np.linspace(0, count - 1, _STEPS_COMPARED).astype(int))
    values = position.isel({dim: steps}).transpose(dim, ...).values.astype(float)
    shifts = np.nan_to_num(abs(values - values[0])).reshape(steps.size, -1)
    if position.ndim < 3:  # stations have no cells
        return bool(shifts.max() <= 1e-4)
    sides = [np.nan_to_num(abs(np.diff(values[0], axis=axis))) for axis in (-2, -1)]
    spacing = max((np.median(side) for side in sides if side.size), default=0)
    return bool(np.median(shifts, axis=1).max() <= spacing / 4)


def check_placed(data: Labelled, time: Hashable) -> None:
    """Refuse cells that move, and warn if a result will lack its cells' positions."""
    names = position_names(data)
    if not names and len(data.dims) > 2 and (message := lost_mapping(data)):
        warn(f"{message} Without it, the result cannot be drawn as a map.")
    positions = [data.coords.variables[name] for name in names]
    if any(time in each.dims and each.ndim > 2 for each in positions):
        raise ValueError(
            f"The grid moves: {names[0]!r} and {names[1]!r} change along {time!r}, so each cell's "
            "series mixes places. Regrid to fixed cells; or, if you mean to follow the grid, use "
            f".drop_vars({list(names)})."
        )
