"""Projected and rotated grids: their x and y axes, and the CRS of their grid mapping."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xcausal.inputs.dimension import Labelled
from xcausal.inputs.geography import RADIANS, in_degrees, main_variable, position_names, units_of
from xcausal.inputs.grid_variables import mapping_name

if TYPE_CHECKING:  # importing it takes a tenth of a second, and most grids do not need it
    import pyproj

_AXIS_NAMES = {
    "x": ("x", "xc", "xgrid", "rlon", "grid_longitude", "easting"),
    "y": ("y", "yc", "ygrid", "rlat", "grid_latitude", "northing"),
}
_STANDARD_NAMES = {
    "x": ("projection_x_coordinate", "projection_x_angular_coordinate", "grid_longitude"),
    "y": ("projection_y_coordinate", "projection_y_angular_coordinate", "grid_latitude"),
}
EARTH_RADIUS = 6_371_000.0
_METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1e3),
    **dict.fromkeys(("100km", "100 km"), 1e5),
}


@dataclass(frozen=True)
class Projection:
    """A grid's coordinate reference system, and its one-dimensional axes in that system's units."""

    crs: "pyproj.CRS"
    x: xr.Variable
    y: xr.Variable

    def positions(self) -> tuple[xr.Variable, xr.Variable]:
        """Latitude and longitude in degrees, on (y, x); `y` and `x` if they are those already."""
        import pyproj

        if self.crs.is_geographic and not self.crs.is_derived:
            return self.y, self.x
        earth = self.crs.source_crs if self.crs.is_geographic else self.crs.geodetic_crs
        transformer = pyproj.Transformer.from_crs(self.crs, earth, always_xy=True)
        y, x = (each.set_dims(self.y.sizes | self.x.sizes) for each in (self.y, self.x))
        lon, lat = transformer.transform(x.values, y.values)
        return xr.Variable(y.dims, lat), xr.Variable(y.dims, lon)

    def areal_scale(self, lat: Any, lon: Any) -> Any:
        """The area on the map, in the axes' units, of a unit of area on the unit sphere."""
        import pyproj

        scale = pyproj.Proj(self.crs).get_factors(lon, lat).areal_scale
        radius = EARTH_RADIUS / self.crs.axis_info[0].unit_conversion_factor
        return np.where(scale > 0, scale, np.nan) * radius**2


def projection_axes(data: Labelled) -> tuple[Hashable, ...]:
    """The names of the y and the x coordinate, by their attributes or names: both, or none."""
    dims, found = set(main_variable(data).dims), []
    for axis in "yx":
        scores = {
            name: (
                str(each.attrs.get("standard_name")) in _STANDARD_NAMES[axis],
                str(each.attrs.get("axis")).lower() == axis,
                str(name).lower() in _AXIS_NAMES[axis],
            )
            for name, each in data.coords.variables.items()
            if each.ndim <= 1 and set(each.dims) <= dims and each.dtype.kind in "iuf"
        }
        if not any(map(any, scores.values())):
            return ()
        found.append(max(scores, key=scores.__getitem__))
    return tuple(found)


def find_projection(data: Labelled) -> Projection | None:
    """The CRS and the axes, or None unless the data have a grid mapping and x and y axes."""
    if (name := mapping_name(data)) is None or not (names := projection_axes(data)):
        return None
    attrs, axes = dict(data[name].attrs), [data[each] for each in names]
    if attrs.get("grid_mapping_name") == "healpix":
        return None
    # CF gives the false origin in the units of the axes, and pyproj takes it for metres.
    for key, axis in zip(("false_northing", "false_easting"), axes, strict=True):
        if key in attrs:
            attrs[key] = np.asarray(attrs[key], float) * _METRES.get(units_of(axis), 1)
    if "longitude_of_projection_origin" in attrs:  # pyproj knows only CF's former name for a pole's
        former = "straight_vertical_longitude_from_pole"
        attrs.setdefault(former, attrs["longitude_of_projection_origin"])
    plain = {key: np.asarray(value).tolist() for key, value in attrs.items()}
    crs = _read_crs(name, *((k, tuple(v) if isinstance(v, list) else v) for k, v in plain.items()))
    if crs.is_derived and names == position_names(data):  # the mapping outlived a regridding
        return None
    y, x = (_in_units_of(crs, axis, attrs) for axis in axes)
    return Projection(crs, x, y)


@lru_cache(maxsize=16)
def _read_crs(name: Hashable, *items: tuple[Hashable, Any]) -> "pyproj.CRS":
    import pyproj

    attrs: dict[Any, Any] = dict(items)
    text = attrs.get("proj4") or attrs.get("proj4text")
    try:
        if text and not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(attrs):
            crs = pyproj.CRS(text)
        else:
            # Given no meridian, pyproj spends a third of a second on looking up Greenwich.
            greenwich = {} if "prime_meridian_name" in attrs else {"longitude_of_prime_meridian": 0}
            crs = pyproj.CRS.from_cf(greenwich | attrs)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        fault = f"it lacks the attribute {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"The grid mapping {name!r} cannot be read: {fault}. Correct its attributes, or give "
            "the cells' positions with .assign_coords(lat=..., lon=...)."
        ) from error
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


def _in_units_of(crs: "pyproj.CRS", axis: xr.DataArray, mapping: dict[Any, Any]) -> xr.Variable:
    """An axis in degrees if the CRS is geographic or rotated, and else in the CRS's length."""
    if crs.is_geographic:
        return xr.Variable(axis.dims, in_degrees(axis).values.astype(float))
    units, own = units_of(axis), crs.axis_info[0]
    metres = _METRES | dict.fromkeys(("", own.unit_name.lower()), own.unit_conversion_factor)
    if "perspective_point_height" in mapping:  # a geostationary satellite's scanning angles
        metres |= dict.fromkeys(RADIANS, mapping["perspective_point_height"])
    if units not in metres:
        raise ValueError(
            f"The axis {axis.name!r} of a projected grid has the units {units!r}. Convert it to "
            "metres, and set its attribute units='m'."
        )
    scale = float(metres[units]) / own.unit_conversion_factor
    return xr.Variable(axis.dims, axis.values.astype(float) * scale)
