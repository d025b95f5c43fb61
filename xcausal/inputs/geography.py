"""Which coordinates are latitude and longitude."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xcausal.inputs.dimension import Labelled, bounds_name

_RADIANS = ("rad", "radian", "radians")


@dataclass(frozen=True)
class _Direction:
    standard_name: str
    short_name: str
    axis: str
    units: re.Pattern[str]
    names: re.Pattern[str]

    def evidence(self, name: Hashable, variable: xr.Variable) -> int:
        """How surely the variable is this coordinate; 0 if it is not."""
        standard_name = str(variable.attrs.get("standard_name", ""))
        units, lower = _units(variable), str(name).lower()
        # A rotated pole's grid_latitude is in degrees too, but is no place on Earth.
        if variable.dtype.kind not in "iuf" or standard_name.startswith(("grid_", "projection_")):
            return 0
        on_axis = self.axis in (lower, str(variable.attrs.get("axis")).lower())
        return (
            2 * (standard_name == self.standard_name)
            + 2 * bool(self.units.fullmatch(units))
            + 2 * bool(self.names.fullmatch(lower))
            + (on_axis and units in ("degree", "degrees", "deg") and not lower.startswith("rl"))
        )


_LATITUDE = _Direction(
    "latitude",
    "lat",
    "y",
    re.compile(r"deg(rees?)?[_ ]?n(orth)?"),
    re.compile(r"(nav_|geo|[xtu])?lat(s|itudes?)?(_rho|_\d+)?"),
)
_LONGITUDE = _Direction(
    "longitude",
    "lon",
    "x",
    re.compile(r"deg(rees?)?[_ ]?e(ast)?"),
    re.compile(r"(nav_|geo|[xtu])?lon(s|g|gitudes?)?(_rho|_\d+)?"),
)


def find_latitude(data: Labelled) -> xr.DataArray:
    """The latitude of each cell in degrees, by its CF attributes or its name."""
    return _find(data, _LATITUDE)


def find_longitude(data: Labelled) -> xr.DataArray:
    """The longitude of each cell in degrees, by its CF attributes or its name."""
    return _find(data, _LONGITUDE)


def in_degrees(angle: xr.DataArray) -> xr.DataArray:
    """A latitude or longitude as it is, unless its units are radians."""
    if _units(angle.variable) not in _RADIANS:
        return angle
    # Unrounded, a pole that was stored in single precision would lie beyond 90°.
    degrees = (angle.astype(float) * (180 / np.pi)).round(5)
    return degrees.assign_attrs(units="degrees")


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    """Whether the variable is a latitude or a longitude."""
    return bool(_LATITUDE.evidence(name, variable) or _LONGITUDE.evidence(name, variable))


def horizontal_dims(data: xr.DataArray) -> dict[Hashable, str]:
    """The dimensions that latitude or longitude runs along, and which of the two do."""
    dims: dict[Hashable, str] = {}
    for direction in (_LATITUDE, _LONGITUDE):
        if (name := _best(data, direction)) is not None:
            for dim in data.coords.variables[name].dims:
                dims[dim] = dims.get(dim, "") + direction.axis
        elif direction.short_name in data.dims or direction.standard_name in data.dims:
            short = direction.short_name in data.dims
            dims[direction.short_name if short else direction.standard_name] = direction.axis
    return dims


def _find(data: Labelled, direction: _Direction) -> xr.DataArray:
    name = _best(data, direction)
    if name is None:
        raise ValueError(
            f"No {direction.standard_name} was found among the coordinates {list(data.coords)}. "
            f"Name it {direction.short_name!r}, with .rename() or .assign_coords(), or give it the "
            f"attribute standard_name={direction.standard_name!r}."
        )
    return in_degrees(data[name])


def _units(variable: xr.Variable) -> str:
    return str(variable.attrs.get("units", "")).strip().lower()


def _best(data: Labelled, direction: _Direction) -> Hashable | None:
    """Of several candidates, the one that the data name as theirs, then the best attested."""
    arrays = list(data.data_vars.values()) if isinstance(data, xr.Dataset) else [data]
    largest = max(arrays, key=lambda array: array.size, default=data)
    named = str(largest.encoding.get("coordinates") or largest.attrs.get("coordinates")).split()
    coords = data.coords.variables
    bounds = {bounds_name(variable) for variable in coords.values()}
    ranks = {
        # Staggered ocean grids have two pairs; most variables lie on the tracer (T) points.
        name: (
            set(variable.dims) <= set(largest.dims),
            variable.ndim > 0,
            name in named,
            evidence,
            str(name).lower().startswith("t"),
        )
        for name, variable in coords.items()
        if name not in bounds and (evidence := direction.evidence(name, variable))
    }
    return max(ranks, key=ranks.__getitem__, default=None)
