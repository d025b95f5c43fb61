"""The grid of an analysis: its dimensions, and its cells' positions, areas and neighbours."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.sparse import csr_array

from xcausal.inputs import cells, geography, grid_variables, mesh
from xcausal.inputs.dimension import Labelled, bounds_name, time_dim
from xcausal.inputs.geography import horizontal_dims, is_position, position_names, units_of
from xcausal.inputs.positions import Positions, find_positions, unit_vectors, within
from xcausal.inputs.projection import Projection, find_projection, projection_axes
from xcausal.inputs.series import TIME
from xcausal.kernels.moments import is_present

Kind = Literal["regular", "curvilinear", "projected", "mesh", "stations", "section"]

#: This many cells along one dimension are a mesh, unless they are marked as stations.
_MESH_SIZE = 1000
_MESH_DIMS = ("nCells", "ncells", "ncol", "nod2", "grid_size")
_STATION_DIMS = re.compile(r"station|stn|site|buoy|gauge|location|region|source|target", re.I)
_LEVELS = re.compile(r"p?lev(el)?s?\d*|pres(sure)?(_level)?|depth|height|altitude|z", re.I)


class UnknownAreas(ValueError):
    """The areas of a mesh's cells are not at hand, and do not follow from their centres."""


@dataclass(frozen=True)
class Grid:
    """The dimensions and coordinates that a result inherits, and the geometry that they imply.

    Each part of the geometry is computed when it is first asked for, and then kept.
    """

    sizes: dict[Hashable, int]
    #: They include the cells' corners, which alone have a dimension that is not in `sizes`.
    coords: dict[Hashable, xr.Variable]
    #: A field's own ``grid_mapping``, ``cell_measures`` and ``coordinates``.
    declared: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Labelled) -> "Grid":
        """The grid of a field or of a result. Only a Dataset can hold the cells' corners."""
        if isinstance(data, xr.Dataset):
            data = grid_variables.with_grid_coords(data, time_dim(data))
        main, names = geography.main_variable(data), position_names(data)
        variables = grid_variables.variables_of(data)
        horizontal = {dim for name in names for dim in variables[name].dims}
        if isinstance(data, xr.Dataset) and not horizontal <= set(main.dims):
            # The largest variable lies elsewhere, as on the edges of a mesh.
            on_cells = [name for name in data if horizontal <= set(variables[name].dims)]
            main = geography.main_variable(data[on_cells or [*names]])
        coords = {k: c for k, c in data.coords.variables.items() if set(c.dims) <= set(main.dims)}
        for centre, name in _corner_names(variables, names).items():
            # open_mfdataset repeats them along time.
            repeats = [d for d in variables[name].dims[:-1] if d not in variables[centre].dims]
            coords[name] = variables[name].isel(dict.fromkeys(repeats, 0))
        stated = main.encoding | main.attrs
        keys = [key for key in ("grid_mapping", "cell_measures", "coordinates") if stated.get(key)]
        return cls(dict(main.sizes), coords, {key: str(stated[key]) for key in keys})

    def with_corners(self, inputs: Iterable[object]) -> "Grid":
        """The grid with the corners of its mesh, if one of the user's inputs holds them."""
        for other in (Grid.of(each) for each in inputs if isinstance(each, xr.Dataset)):
            found = other._corner_names
            if found and other.kind == "mesh" and tuple(found) == position_names(self._array):
                coords = dict(self.coords)
                for centre, name in found.items():
                    coords[centre] = coords[centre].copy(deep=False)
                    coords[centre].attrs["bounds"] = name
                    coords[name] = saveable(other.coords[name])
                return replace(self, coords=coords)
        return self

    @property
    def attrs(self) -> dict[str, str]:
        """CF's `grid_mapping` and `cell_measures` for a variable that has all of `sizes`."""
        return grid_variables.grid_attrs(self._array) if self.coords else {}

    def to_array(self) -> xr.DataArray:
        """Zeros on the grid, which take no memory, for the functions that read an array's grid."""
        coords = {name: c for name, c in self.coords.items() if set(c.dims) <= set(self.sizes)}
        zeros = np.broadcast_to(np.int8(0), tuple(self.sizes.values()))
        labels = xr.Coordinates(coords, indexes={})
        return xr.DataArray(zeros, labels, list(self.sizes), attrs=self.declared)

    _array = cached_property(to_array)

    @cached_property
    def positions(self) -> Positions | None:
        """The latitude and longitude of each cell, from the coordinates or the grid mapping."""
        return find_positions(self._array)

    @cached_property
    def projection(self) -> Projection | None:
        """The map projection or the rotated pole, if the cells lie along its x and y."""
        try:
            found = find_projection(self._array)
        except ValueError:
            if not position_names(self._array):
                raise
            return None  # the positions are known, and serve nearly as well
        # Under a plain latitude_longitude mapping, the x and y of a curvilinear grid are counts.
        if found is None or not found.crs.is_derived or self.positions is None:
            return None
        return found if {*found.y.dims, *found.x.dims} == set(self.positions.sizes) else None

    @cached_property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of a map (rows, columns), of a section (levels first), or of the cells."""
        if self.positions is not None:
            dims = tuple(self.positions.sizes)
            if self.positions.lat.dims == self.positions.lon.dims:
                return dims
        elif not (dims := tuple(horizontal_dims(self._array))):
            names = projection_axes(self._array) or [dim for dim in "yx" if dim in self.sizes]
            dims = tuple(dict.fromkeys(dim for name in names for dim in self._array[name].dims))
            return dims if len(dims) == 2 else ()
        levels = [dim for dim in self.sizes if _is_vertical(dim, self.coords.get(dim))]
        return (levels[0], *dims) if len(dims) == 1 and levels else dims

    @cached_property
    def kind(self) -> Kind | None:
        """How the cells lie. None for a single place, a zonal mean, or data that have no place."""
        positions, dims = self.positions, self.dims
        horizontal = horizontal_dims(self._array) if positions is None else positions.sizes
        if len(dims) == 2 and dims[0] not in horizontal and dims[1] in horizontal:
            return "section"
        if positions is None:
            if len(dims) != 2:
                return None
            return "regular" if horizontal else "projected"
        if not dims:
            return None
        if len(dims) == 1 and positions.lat.dims == positions.lon.dims:
            return "mesh" if self._is_mesh else "stations"
        if max(positions.lat.ndim, positions.lon.ndim) == 1:
            return "regular"
        return "curvilinear" if self.projection is None else "projected"

    @property
    def has_patches(self) -> bool:
        """Whether the cells have neighbours: on a map of any kind, or in a section."""
        return self.kind == "mesh" or (self.kind is not None and len(self.dims) == 2)

    @cached_property
    def areas(self) -> xr.Variable:
        """Each cell's area in any unit, on some of `dims`; 0 if it has no position.

        Stations all get 1, and data with no place a scalar 1. Raises `UnknownAreas`.
        """
        if (name := grid_variables.measure_name(self._array)) is None:
            return self.geometric_areas
        values = np.asarray(self.coords[name].values, float)
        known = (values > 0) & is_present(values)
        return xr.Variable(self.coords[name].dims, np.where(known, values, 0))

    @property
    def flat_areas(self) -> NDArray[np.float64]:
        """The `areas` in the order of `neighbors`. If they vary, as with depth, the greatest."""
        areas = self.areas.max([dim for dim in self.areas.dims if dim not in self.dims])
        return areas.set_dims({dim: self.sizes[dim] for dim in self.dims}).values.ravel()

    @cached_property
    def geometric_areas(self) -> xr.Variable:
        """As `areas`, but from the cells' corners, the projection or the spacing."""
        if self.positions is None:
            name = geography.names_by_axis(self._array).get("y")
            if name not in self.sizes:
                return xr.Variable((), 1.0)
            zonal = geography.in_degrees(self._array[name])
            return xr.Variable(zonal.dims, cells.band_areas(zonal.values))
        sizes = self.positions.sizes
        lat, lon = (each.set_dims(list(sizes)).values for each in self.positions)
        if self.kind == "stations":
            areas = np.where(np.isnan(lat + lon), 0.0, 1.0)
        elif self.kind == "mesh" and self._is_healpix:
            areas = np.ones(lat.shape)
        elif self._given_corners is not None:
            areas = mesh.polygon_areas(self._centres, self._given_corners)
        elif self.kind == "mesh" and self._lattice is None:
            if not self._voronoi.covers_globe:
                raise UnknownAreas(
                    f"The {lat.size:,} cells along {self.dims[0]!r} are a mesh with coasts or "
                    "edges, so their areas do not follow from their centres. Pass the Dataset that "
                    "holds their corners, or attach the areas: .assign_coords(cell_area=areas). "
                    "They are usually in a file of their own: CMIP's areacello, ICON's cell_area, "
                    "MPAS's areaCell, or the top level of FESOM's nod_area. If these are stations, "
                    f"which count equally, use .rename({self.dims[0]}='station')."
                )
            areas = self._voronoi.areas
        elif (projection := self.projection) is not None:
            y, x = (each.set_dims(list(sizes)).values for each in (projection.y, projection.x))
            if projection.crs.is_geographic:  # a rotated pole
                areas = cells.lattice_areas(y, x)
            else:
                scale = projection.areal_scale(*self.positions.broadcast())
                areas = cells.widths(y) * cells.widths(x) / scale
        elif self.kind == "curvilinear":
            areas = cells.curvilinear_areas(self._centres)
        elif len(sizes) == 2 and self._bounds:
            areas = cells.bounded_areas(*self._bounds)
        else:
            areas = cells.lattice_areas(lat, lon)
        return xr.Variable(list(sizes), np.where(np.isfinite(areas), areas, 0))

    @property
    def corners(self) -> NDArray[np.float64]:
        """The corners of a mesh's cells, anticlockwise, as unit vectors of shape (cells, n, 3).

        A cell with fewer than n repeats one, and a cell without a position has NaN.
        """
        return self._voronoi.corners if self._given_corners is None else self._given_corners

    @property
    def wraps(self) -> tuple[bool, ...]:
        """For each of a map's two `dims`, whether its last line touches its first."""
        return tuple(bool(each[-1]) for each in self.touching)

    @cached_property
    def touching(self) -> list[NDArray[np.bool_]]:
        """For each of a map's two `dims`, whether each line touches the next, round the ends."""
        if self._table is None:
            return [np.arange(self.sizes[dim]) < self.sizes[dim] - 1 for dim in self.dims]
        _, lat, lon = self._table
        touching = [cells.touching_rows(lat, lon), cells.touching_rows(lat.T, lon.T)]
        if self.kind == "section":
            touching[0] = np.arange(len(lat)) < len(lat) - 1
        return touching

    @cached_property
    def neighbors(self) -> csr_array:
        """Which cells share a side: a symmetric matrix, over the cells flattened along `dims`."""
        shape = [self.sizes[dim] for dim in self.dims]
        count = int(np.prod(shape))
        if self._table is not None:
            pairs = cells.adjacent_pairs(self._table[0], self.touching)
            # The first and last rows of a map that goes round the Earth may meet themselves.
            table = self._table if self.wraps[1] else [each.T for each in self._table]
            if self.kind != "section" and sum(self.wraps) == 1 and len(table[0]) > 2:
                folds = [cells.folded_pairs(*(each[::way] for each in table)) for way in (1, -1)]
                pairs = np.hstack([pairs, *folds])
        elif self.kind != "mesh":
            pairs = cells.adjacent_pairs(np.arange(count).reshape(shape), self.touching)
        elif self._given_corners is None:
            pairs = self._voronoi.pairs
        else:
            pairs, shared = mesh.sharing_sides(self._given_corners)
            # The rows of a reduced Gaussian grid touch, and yet share no corners.
            if shared < 0.99 and self.geometric_areas.sum() > 0.99 * 4 * np.pi:
                pairs = self._voronoi.pairs
        rows, columns = np.hstack([pairs, pairs[::-1]])
        return csr_array((np.ones(rows.size, bool), (rows, columns)), (count, count))

    @property
    def _is_healpix(self) -> bool:
        return (grid_variables.healpix_dim(self._array),) == self.dims

    @property
    def _is_mesh(self) -> bool:
        """Whether cells along one dimension have an extent, unlike stations."""
        if self._is_healpix or self._corner_names or grid_variables.measure_name(self._array):
            return True
        (dim,) = self.dims
        along = [each for each in self.coords.values() if each.dims == (dim,)]
        if _STATION_DIMS.search(str(dim)) or any(map(_names_stations, along)):
            return self._lattice is not None and bool((self._lattice[0] >= 0).all())
        is_marked = dim in _MESH_DIMS or any(map(bounds_name, along))
        return is_marked or self.sizes[dim] >= _MESH_SIZE or self._lattice is not None

    @cached_property
    def _lattice(self) -> cells.Table | None:
        assert self.positions is not None
        if self._is_healpix or self._given_corners is not None:
            return None
        return cells.as_lattice(*self.positions.broadcast())

    @cached_property
    def _table(self) -> cells.Table | None:
        if self.kind == "mesh":
            return self._lattice
        if self.positions is None:
            return None
        sizes = {dim: self.sizes[dim] for dim in self.dims}
        lat, lon = (each.set_dims(sizes).values for each in self.positions)
        return np.arange(lat.size).reshape(lat.shape), lat, lon

    @cached_property
    def _centres(self) -> NDArray[np.float64]:
        assert self.positions is not None
        return unit_vectors(*self.positions.broadcast())

    @cached_property
    def _voronoi(self) -> mesh.Voronoi:
        return mesh.Voronoi(self._centres)

    @cached_property
    def _corner_names(self) -> dict[Hashable, str]:
        return _corner_names(self.coords, position_names(self._array))

    @cached_property
    def _bounds(self) -> list[NDArray[np.float64]]:
        """The file's own latitudes and longitudes of the corners, in degrees, if it has them."""
        angles = []
        for centre, name in self._corner_names.items():
            corners = self.coords[name].transpose(*self.dims, ..., missing_dims="ignore")
            units, values = units_of(corners) or units_of(self.coords[centre]), within(corners, 720)
            angles.append(np.rad2deg(values.data) if units.startswith("rad") else values.data)
        return angles

    @cached_property
    def _given_corners(self) -> NDArray[np.float64] | None:
        if not self._bounds or self._bounds[0].shape[-1] < 3:
            return None
        return mesh.in_order(self._centres, unit_vectors(*self._bounds))


def _corner_names(
    variables: Mapping[Hashable, xr.Variable], centres: Sequence[Hashable]
) -> dict[Hashable, str]:
    """The variables that hold the corners, by the names of the centres: both, or none."""
    names = {
        centre: bounds_name(variables[centre]) or str(centre).replace("center", "corner")  # SCRIP's
        for centre in centres
    }
    return names if all(name in variables and name not in names for name in names.values()) else {}


def _names_stations(labels: xr.Variable) -> bool:
    if "cf_role" in labels.attrs or labels.dtype.kind in "SUT":
        return True
    return labels.dtype == object and not isinstance(labels[0].values.item(), tuple)  # stacked


def _is_vertical(dim: Hashable, labels: xr.Variable | None) -> bool:
    attrs = {} if labels is None else labels.attrs
    is_marked = attrs.get("axis") == "Z" or "positive" in attrs
    return is_marked or attrs.get("units") in ("Pa", "hPa") or bool(_LEVELS.fullmatch(str(dim)))


def common_grid(arrays: Sequence[xr.DataArray]) -> Grid:
    """The grid that the arrays broadcast to, in the order of the largest one."""
    counts = {id(array): array.size // max(1, array.sizes.get(TIME, 1)) for array in arrays}
    arrays = sorted(arrays, key=lambda array: -counts[id(array)])
    for array in arrays:
        check_not_doubled(array)
    for one, other in combinations(arrays, 2):
        if fault := difference(one, other):
            raise ValueError(
                f"The inputs are on different grids: {fault}. Put the fields on one grid before "
                "the analysis, as with b.interp_like(a) or b.sel(...). Linear interpolation loses "
                "every cell beside a missing one, as along coasts; method='nearest' does not."
            )
    # Two maps with different names would broadcast into every pair of their cells.
    for first, second in combinations(filter(None, map(horizontal_dims, arrays)), 2):
        mine, theirs = [d for d in first if d not in second], [d for d in second if d not in first]
        same_axis = {first[d] for d in mine} & {second[d] for d in theirs}
        if same_axis or (mine and theirs and len(first) == len(second) == 2):
            raise ValueError(
                f"The inputs are on different grids: one has the dimensions {list(first)} and "
                f"another {list(second)}. If only the names differ, use "
                f".rename({dict(zip(theirs, mine, strict=False))}). Otherwise regrid one."
            )

    sizes = {dim: size for array in arrays for dim, size in array.sizes.items() if dim != TIME}
    coords: dict[Hashable, xr.Variable] = {}
    scalars: dict[Hashable, list[xr.Variable]] = {}
    for array in arrays:
        for name, each in array.coords.variables.items():
            # The latitudes of stations give way to a grid whose dimension has that name.
            if each.ndim and TIME not in each.dims and (name in each.dims or name not in sizes):
                coords.setdefault(name, each)
            elif not each.ndim and name not in sizes and counts[id(array)] == max(counts.values()):
                scalars.setdefault(name, []).append(each)
    for name, found in scalars.items():  # those of the largest arrays, if these agree
        if all(_same(found[0], each) for each in found):
            coords.setdefault(name, found[0])
    return Grid(sizes, {name: saveable(coordinate) for name, coordinate in coords.items()})


def difference(one: xr.DataArray, other: xr.DataArray) -> str | None:
    """How two arrays disagree in their sizes, labels or positions, time aside, or None."""
    for dim, size in one.sizes.items():
        if dim != TIME and other.sizes.get(dim, size) != size:
            return f"{dim!r} has {size:,} points in one and {other.sizes[dim]:,} in another"
    for name, mine in one.coords.variables.items():
        theirs = other.coords.variables.get(name)
        if theirs is None or not mine.ndim or TIME in mine.dims or {*mine.dims} != {*theirs.dims}:
            continue
        if (name in mine.dims or is_position(name, mine)) and not _same(mine, theirs):
            return f"their {name!r} values differ, or are in another order"
    return None


def check_not_doubled(data: Labelled) -> None:
    """Refuse a map that holds its rows or columns twice, as an outer join makes it."""
    for name, axis in data.coords.variables.items():
        if name == TIME or axis.dims != (name,) or axis.dtype.kind != "f" or axis.size < 3:
            continue
        values = np.unique(axis.values)
        steps = np.diff(values)
        close = steps < 1e-5 * abs(values).max()
        if close.any():  # the cells of a very fine grid are all that close
            close &= steps < 0.01 * np.quantile(np.r_[steps, 0], 0.9)
        if close.any() and (is_position(name, axis) or name in projection_axes(data)):
            first, second = values[close.argmax() :][:2]
            raise ValueError(
                f"{name!r} holds the same place twice, as {first} and {second}: parts whose "
                "coordinates differ by rounding were joined, so each has its own, half-empty "
                "cells. Pass join='override' to open_mfdataset, concat or merge."
            )


def _same(one: xr.Variable, other: xr.Variable) -> bool:
    if one is other or one.chunks or other.chunks:  # lazy coordinates are not computed to compare
        return True
    a, b = one.values, other.transpose(*one.dims).values
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf" and "f" in (a.dtype.kind, b.dtype.kind):
        rounding = 2 * np.finfo(np.float32).eps * np.abs(a[np.isfinite(a)]).max(initial=0)
        return bool(np.allclose(a, b, rtol=0, atol=rounding, equal_nan=True))
    return bool(np.array_equal(a, b))


def saveable(coordinate: xr.Variable) -> xr.Variable:
    """A copy without the old file's storage settings, or the names of variables left behind."""
    stale = {"bounds"}
    if "formula_terms" in coordinate.attrs or "formula_terms" in coordinate.encoding:
        stale |= {"formula_terms", "standard_name", "computed_standard_name"}  # CF's go together
    attrs = {key: value for key, value in coordinate.attrs.items() if key not in stale}
    if "standard_name" in stale & set(coordinate.attrs):
        attrs.setdefault("long_name", str(coordinate.attrs["standard_name"]).replace("_", " "))
    if coordinate.dtype.kind in "SUT":
        labels = coordinate.data
        if coordinate.dtype.kind == "S":
            labels = np.char.decode(coordinate.values, "utf-8", "replace")
        return xr.Variable(coordinate.dims, labels.astype(object), attrs, fastpath=True)
    copy = coordinate.copy(deep=False)
    copy.attrs, copy.encoding = attrs, {}
    return copy
