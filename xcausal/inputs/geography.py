"""Recognise the coordinates that hold latitude and longitude."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xcausal.inputs.dimension import Labelled, bounds_name, time_dim, without_bounds

RADIANS = ("rad", "radian", "radians")

_STANDARD_NAMES = {"y": "latitude", "x": "longitude"}
_UNITS = {"y": re.compile(r"deg(rees?)?[_ ]?n(orth)?"), "x": re.compile(r"deg(rees?)?[_ ]?e(ast)?")}
_NAMES = {
    "y": re.compile(r"(nav_|geo|[xtu])?lat(s|itudes?)?(_rho|_\d+|cell)?|grid_center_lat"),
    "x": re.compile(r"(nav_|geo|[xtu])?lon(s|g|gitudes?)?(_rho|_\d+|cell)?|grid_center_lon"),
}


def _evidence(axis: str, name: Hashable, variable: xr.Variable) -> int:
    """A score of the signs that a variable is a latitude ("y") or a longitude ("x"); 0 if none."""
    standard_name = str(variable.attrs.get("standard_name", ""))
    # A rotated pole's grid_latitude is in degrees too, but is no place on Earth.
    if variable.dtype.kind not in "iuf" or standard_name.startswith(("grid_", "projection_")):
        return 0
    units, lower = units_of(variable), str(name).lower()
    on_axis = axis in (lower, str(variable.attrs.get("axis")).lower())
    return (
        2 * (standard_name == _STANDARD_NAMES[axis])
        + 2 * bool(_UNITS[axis].fullmatch(units))
        + 2 * bool(_NAMES[axis].fullmatch(lower))
        + (on_axis and units in ("degree", "degrees", "deg") and not lower.startswith("rl"))
    )


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    """Whether the variable is a latitude or a longitude."""
    return any(_evidence(axis, name, variable) for axis in "yx")


def names_by_axis(data: Labelled) -> dict[str, Hashable]:
    """The names of the latitude ("y") and the longitude ("x"), of which the data may lack either.

    Of several, each is the one that the data list as theirs, or else the best marked.
    """
    main, coords = main_variable(data), data.coords.variables
    listed = str(main.encoding.get("coordinates") or main.attrs.get("coordinates")).split()
    bounds = {bounds_name(variable) for variable in coords.values()}
    # On a rotated grid, a "y" in degrees is no latitude.
    rotated = any("grid_north_pole_latitude" in each.attrs for each in coords.values())
    found = {}
    for axis in "yx":
        ranks = {
            name: (
                set(variable.dims) <= set(main.dims),
                variable.ndim > 0,
                name in listed,
                evidence,
                # Staggered ocean grids have two pairs; most variables lie on the tracer (T) points.
                str(name).lower().startswith("t"),
            )
            for name, variable in coords.items()
            if name not in bounds and (evidence := _evidence(axis, name, variable)) > rotated
        }
        if ranks:
            found[axis] = max(ranks, key=ranks.__getitem__)
    return found


def position_names(data: Labelled) -> tuple[Hashable, ...]:
    """The names of the latitude and the longitude: both, or none."""
    found = tuple(names_by_axis(data).values())
    return found if len(found) == 2 else ()


def horizontal_dims(data: xr.DataArray) -> dict[Hashable, str]:
    """The dimensions of latitude and longitude, each with "y", "x" or, if both lie on it, "yx"."""
    found, dims = names_by_axis(data), dict[Hashable, str]()
    for axis, word in _STANDARD_NAMES.items():
        so_called = [dim for dim in (word[:3], word) if dim in data.dims][:1]
        for dim in data.coords.variables[found[axis]].dims if axis in found else so_called:
            dims[dim] = dims.get(dim, "") + axis
    return dims


def find_latitude(data: Labelled) -> xr.DataArray:
    """The latitude of each cell in degrees, by its CF attributes or its name."""
    return _require(data, "y")


def find_longitude(data: Labelled) -> xr.DataArray:
    """The longitude of each cell in degrees, by its CF attributes or its name."""
    return _require(data, "x")


def _require(data: Labelled, axis: str) -> xr.DataArray:
    name, word = names_by_axis(data).get(axis), _STANDARD_NAMES[axis]
    if name is None:
        raise ValueError(
            f"No {word} was found among the coordinates {list(data.coords)}. Name it {word[:3]!r}, "
            f"with .rename() or .assign_coords(), or give it the attribute standard_name={word!r}. "
            "The positions of a mesh are often in a file of their own."
        )
    return in_degrees(data[name])


def in_degrees(angle: xr.DataArray) -> xr.DataArray:
    """A latitude or longitude as it is, unless its units are radians."""
    if units_of(angle) not in RADIANS:
        return angle
    # Unrounded, a pole that was stored in single precision would lie beyond 90°.
    return (angle.astype(float) * (180 / np.pi)).round(5).assign_attrs(units="degrees")


def units_of(variable: xr.Variable | xr.DataArray) -> str:
    """The attribute `units` in lower case, or an empty string."""
    return str(variable.attrs.get("units", "")).strip().lower()


def main_variable(data: Labelled) -> Labelled | xr.Variable:
    """The variable that speaks for a Dataset's grid: its largest record, or else map."""
    if isinstance(data, xr.DataArray) or not data.data_vars:
        return data
    variables = [data.variables[name] for name in without_bounds(data) or data.data_vars]
    time = time_dim(data)
    return max(variables, key=lambda each: (time in each.dims, each.size))
