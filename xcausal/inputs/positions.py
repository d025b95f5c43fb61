"""The latitude and longitude of each cell, from the coordinates or from the grid mapping."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcausal.inputs.dimension import Labelled
from xcausal.inputs.geography import in_degrees, position_names, units_of
from xcausal.inputs.grid_variables import healpix_dim, healpix_nside, mapping_name
from xcausal.inputs.projection import find_projection

#: Ocean models put the cells that they do not compute at (0, 0) or (-1, -1).
_PLACEHOLDERS = (0, -1)


class Positions(NamedTuple):
    """Latitude and longitude in degrees, in memory, and NaN where a cell has no true position.

    On a regular grid each has one dimension of its own; on other grids they share theirs.
    """

    lat: xr.Variable
    lon: xr.Variable

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The horizontal dimensions, latitude's first."""
        return {**self.lat.sizes, **self.lon.sizes}

    def broadcast(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Latitude and longitude, each of the shape of `sizes`."""
        return self.lat.set_dims(self.sizes).values, self.lon.set_dims(self.sizes).values


def find_positions(data: Labelled) -> Positions | None:
    """The cells' positions, or None if there are neither such coordinates nor a grid mapping."""
    if names := position_names(data):
        lat, lon = (in_degrees(data[name]).variable for name in names)
        if lat.ndim == 1 and lat.dims == lon.dims and not (units_of(lat) or units_of(lon)):
            are_small = not ((abs(lat.values) > 1.571).any() or (abs(lon.values) > 6.284).any())
            if are_small and lat.dims == ("nCells",):  # MPAS's are in radians, with no units
                lat, lon = np.rad2deg(lat), np.rad2deg(lon)  # type: ignore[assignment]
            elif are_small and lat.size >= 100:
                raise ValueError(
                    "The latitudes and longitudes have no units, and are so small that they may "
                    "be radians. Set the attribute units of each, to 'radians' or to 'degrees'."
                )
    elif (dim := healpix_dim(data)) is not None:
        lat, lon = _of_healpix(data, dim)
    elif projection := find_projection(data):
        lat, lon = projection.positions()
    else:
        return None
    lat, lon = within(lat, 90.001), within(lon, 720)
    if lat.ndim < 2 or set(lat.dims) != set(lon.dims):
        return Positions(lat, lon)
    lon = lon.transpose(*lat.dims)
    placed = ~_is_placeholder(lat.values, lon.values)
    return Positions(*(each.copy(data=np.where(placed, each, np.nan)) for each in (lat, lon)))


def _of_healpix(data: Labelled, dim: Hashable) -> tuple[xr.Variable, xr.Variable]:
    import healpix

    mapping = data[mapping_name(data)].attrs
    nside = healpix_nside(mapping)
    order = str(mapping.get("indexing_scheme", mapping.get("healpix_order"))).lower()
    if not nside or order not in ("nest", "nested", "ring"):
        raise ValueError(
            "A HEALPix grid mapping needs the attributes refinement_level, and indexing_scheme "
            f"('nested' or 'ring'), or else healpix_nside and healpix_order. It has {mapping}."
        )
    coords = data.coords.variables
    marked = [c for c in coords.values() if c.attrs.get("standard_name") == "healpix_index"]
    numbers = (marked[0] if marked else data[dim]).values.astype(np.int64)
    is_numbered = marked or dim in coords or numbers.size == 12 * nside**2
    if not is_numbered or numbers.min() < 0 or numbers.max() >= 12 * nside**2:
        raise ValueError(
            f"This HEALPix grid has {12 * nside**2:,} cells, and {dim!r} does not say which of "
            f"them its {numbers.size:,} are. Number them from 0 before you select any: "
            f".assign_coords({dim}=range({12 * nside**2}))."
        )
    lon, lat = healpix.pix2ang(nside, numbers, nest=order != "ring", lonlat=True)
    return xr.Variable([dim], lat), xr.Variable([dim], lon)


def unit_vectors(lat: Any, lon: Any) -> NDArray[np.float64]:
    """Points on the unit sphere, of shape (..., 3), for positions in degrees."""
    lat, lon = np.broadcast_arrays(np.deg2rad(lat), np.deg2rad(lon))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def from_vectors(vectors: NDArray[np.float64]) -> tuple[Any, Any]:
    """The latitudes, and longitudes from -180 to 180, at which vectors (..., 3) point."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.rad2deg(np.arctan2(z, np.hypot(x, y))), np.rad2deg(np.arctan2(y, x))


def within(angle: xr.Variable, limit: float) -> xr.Variable:
    """The angle in memory, with NaN where its size is over the limit, as that of a fill is."""
    values = np.asarray(angle.values, float)
    return xr.Variable(angle.dims, np.where(abs(values) <= limit, values, np.nan))


def _is_placeholder(lat: NDArray[Any], lon: NDArray[Any]) -> NDArray[np.bool_]:
    """Cells that lack a position, or lie at a placeholder and far from all their neighbours."""
    lacking = np.isnan(lat + lon)
    suspect: Any = (lat == lon) & np.isin(lat, _PLACEHOLDERS)
    if not suspect.any():
        return lacking
    points, spacing = unit_vectors(lat, lon), 0.0
    nearest = np.full(lat.shape, np.inf)
    for axis in range(lat.ndim):
        along, least = np.moveaxis(points, axis, 0), np.moveaxis(nearest, axis, 0)
        doubted = np.moveaxis(suspect, axis, 0)
        gaps = np.linalg.norm(np.diff(along, axis=0), axis=-1)
        trusted = gaps[~doubted[1:] & ~doubted[:-1] & np.isfinite(gaps)]
        spacing = max(spacing, np.median(trusted) if trusted.size else 0)
        gaps[doubted[1:] & doubted[:-1]] = np.inf
        least[1:] = np.fmin(least[1:], gaps)
        least[:-1] = np.fmin(least[:-1], gaps)
    return lacking | (suspect & (nearest > 3 * spacing) & (spacing > 0))
