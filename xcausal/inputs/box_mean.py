"""The weighted mean of a field over one box."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xcausal.inputs.geography import find_latitude, find_longitude
from xcausal.inputs.grid import common_grid
from xcausal.inputs.variables import is_present

#: A centre this near an edge, in degrees, is on it: single-precision coordinates are that rough.
_SLACK = 1e-4


class Box(NamedTuple):
    """It runs eastward from `west` to `east`."""

    south: float
    north: float
    west: float
    east: float

    @property
    def width(self) -> float:
        return 360 if abs(self.east - self.west) >= 360 else (self.east - self.west) % 360

    def contains(self, lat: xr.Variable, lon: xr.Variable) -> xr.Variable:
        along = (lon - self.west + _SLACK) % 360 <= self.width + 2 * _SLACK
        return (lat >= self.south - _SLACK) & (lat <= self.north + _SLACK) & along

    def __str__(self) -> str:
        text = "–".join(_degrees(lat, "NS") for lat in (self.south, self.north))
        if self.width == 360:
            return text
        signed = (180 - (180 - lon) % 360 for lon in (self.west, self.east))
        return f"{text}, {'–'.join(_degrees(lon, 'EW') for lon in signed)}"


def _degrees(angle: float, sides: str) -> str:
    return f"{abs(angle):g}°{'' if angle in (0, 180) else sides[angle < 0]}"


def box_mean(field: xr.DataArray, box: Box, weights: xr.DataArray | None) -> xr.Variable:
    """The mean over the cells in the box that have a value, summed in double precision."""
    lat, lon = (_position(find(field)) for find in (find_latitude, find_longitude))
    inside = box.contains(lat, lon)
    if not inside.values.any():
        raise ValueError(
            f"No cell has its centre in the box {box}. The data span latitudes "
            f"{lat.min().values:g} to {lat.max().values:g} and longitudes {lon.min().values:g} to "
            f"{lon.max().values:g}. Choose a box within them, and wide enough to hold a cell."
        )
    crop = {dim: _span(inside.any(set(inside.dims) - {dim}).values) for dim in inside.dims}
    area = _cosine(lat) if weights is None else _checked(weights, field)
    area = area.isel(crop, missing_dims="ignore").astype(float)
    area = (area * inside.isel(crop)).fillna(0)
    values = field.variable.isel(crop)
    present = is_present(values)
    total = xr.dot(values.where(present, 0), area, dim=inside.dims)
    covered = xr.dot(present, area, dim=inside.dims)
    return total / covered.where(covered > 0)


def _position(coordinate: xr.DataArray) -> xr.Variable:
    values = coordinate.variable.to_base_variable().compute().astype(float)
    return values.where(is_present(values))


def _cosine(lat: xr.Variable) -> xr.Variable:
    return xr.Variable(lat.dims, np.cos(np.deg2rad(lat.values)))


def _span(inside: np.ndarray) -> slice:
    positions = np.flatnonzero(inside)
    return slice(positions[0], positions[-1] + 1)


def _checked(weights: xr.DataArray, field: xr.DataArray) -> xr.Variable:
    if not isinstance(weights, xr.DataArray) or not set(weights.dims) <= set(field.dims):
        raise ValueError(
            f"weights must be a DataArray on some of the dimensions {list(field.dims)}, "
            "such as the areas of the cells."
        )
    common_grid([field, weights])
    area = weights.variable.to_base_variable()
    area = area.where(is_present(area), 0)
    if area.chunks is None and (area < 0).any():
        raise ValueError("weights must not be negative. Pass the areas of the cells.")
    return area
