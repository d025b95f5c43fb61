"""Where a field's cells lie on the globe, and which of them lies under a point."""

from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from xcausal.inputs.positions import from_vectors, unit_vectors


class MapExtent(NamedTuple):
    """A box in degrees, with ``west < east``, also across the dateline."""

    west: float
    east: float
    south: float
    north: float

    @property
    def width(self) -> float:
        """The degrees of longitude that it spans."""
        return self.east - self.west

    @property
    def height(self) -> float:
        """The degrees of latitude that it spans."""
        return self.north - self.south

    @property
    def circles_globe(self) -> bool:
        """Whether it has every longitude."""
        return self.width > 359.9

    @property
    def is_global(self) -> bool:
        """Whether it is most of the globe."""
        return self.circles_globe and self.height > 140

    @property
    def middle(self) -> float:
        """The central longitude."""
        return (self.west + self.east) / 2


def wrap(lon: Any, middle: float) -> Any:
    """Longitudes within 180° of `middle`."""
    return (lon - middle + 180) % 360 - 180 + middle


def surround(lon: np.ndarray, lat: np.ndarray, margin: float = 0, widest: float = 360) -> MapExtent:
    """The narrowest box around some points, with a `margin` that is a share of its size.

    If the points span `widest` degrees of longitude or more, it goes round the globe.
    """
    known = np.isfinite(lon) & np.isfinite(lat)
    circle, south, north = np.unique(lon[known] % 360), lat[known].min(), lat[known].max()
    gaps = np.diff(circle, append=circle[0] + 360)
    west, width = circle[(gaps.argmax() + 1) % circle.size], 360 - gaps.max()
    pad = max(margin * max(width, north - south), 0.5) if margin else 0
    west, east = west - pad, west + width + pad
    if east - west > 359 or width >= widest:
        west, east = 0, 360
    return MapExtent(west, east, max(south - pad, -90), min(north + pad, 90))


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The edges (n + 1,) of cells, halfway between their centres (n,)."""
    padded = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def take(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The values of the numbered cells, and NaN for -1."""
    return np.append(values, np.nan)[cells]


class Rectilinear:
    """Rows of latitude and columns of longitude, in any order and convention.

    A cell's number is its place in the flattened field.
    """

    def __init__(self, lon: np.ndarray, lat: np.ndarray) -> None:
        self._lons, columns = _with_gaps(np.round(lon, 6) % 360, period=360)
        self._lats, rows = _with_gaps(lat)
        real = (rows >= 0)[:, None] & (columns >= 0)
        self._table = np.where(real, rows[:, None] * lon.size + columns, -1)

        lon_edges, lat_edges = cell_edges(self._lons), cell_edges(self._lats)
        west, east = lon_edges[:-1][columns >= 0], lon_edges[1:][columns >= 0]
        gaps = np.round(west[1:] - east[:-1], 6)
        start = west[gaps.argmax() + 1] % 360 if gaps.max() > 0 else 0
        south, north = np.clip(lat_edges[[1, -2]], -90, 90)
        self.extent = MapExtent(start, start + 360 - gaps.max(), south, north)
        # A cell at the pole is half a cell, and its mark belongs in the middle of that.
        inset = np.diff(self._lats)[[0, -1]] / 4
        self.lon, self.lat = np.meshgrid(lon, np.clip(lat, inset[0] - 90, 90 - inset[1]))

    def find(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The number of the cell under each point, or -1."""
        row, column = np.rint(self._position(lon, lat)).astype(int)
        return np.where(np.isfinite(lon + lat), self._table[row, column], -1)

    def interpolate(self, values: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The values at these points: linear between centres, level beside a missing cell."""
        table = take(values, self._table)
        total, weight = (
            map_coordinates(layer, self._position(lon, lat), order=1, mode="nearest")
            for layer in (np.nan_to_num(table), np.isfinite(table).astype(float))
        )
        return total / np.where(weight > 1e-9, weight, np.nan)

    def _position(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The fractional row and column of each point, stacked."""
        pairs = (lat, self._lats), (lon % 360, self._lons)
        return np.nan_to_num([np.interp(at, known, np.arange(known.size)) for at, known in pairs])

    def mesh(self, middle: float, longest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Edges in longitude and latitude, and the cells between, for a map centred on `middle`.

        A cell that lies across the map's edge is cut in two, so it leaves no gap and no streak.
        Sides are cut to `longest` degrees, so that they can bend.
        """
        seam = [middle - 180, middle + 180]
        lons = np.unique(np.round([*wrap(cell_edges(self._lons)[1:-1], middle), *seam], 6))
        lats = np.unique(np.clip(cell_edges(self._lats)[1:-1], -90, 90))
        lons, lats = _subdivide(lons, longest), _subdivide(lats, longest)
        centres = np.meshgrid((lons[1:] + lons[:-1]) / 2, (lats[1:] + lats[:-1]) / 2)
        cells = self.find(*centres)
        first, last = np.flatnonzero((cells >= 0).any(0))[[0, -1]]
        return lons[first : last + 2], lats, cells[:, first : last + 1]


def _with_gaps(values: np.ndarray, period: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Sorted centres and their places, with a blank (-1) beyond each end and inside each gap."""
    centres, places = np.unique(values, return_index=True)
    centres, places = centres[np.isfinite(centres)], places[np.isfinite(centres)]
    if period is not None:
        centres = np.concatenate([centres - period, centres, centres + period])
        places = np.tile(places, 3)
    steps = np.diff(centres)
    usual = np.quantile(steps, 0.4, method="lower")
    beside = np.pad(steps, 1, mode="edge")
    gaps = np.flatnonzero(steps > 1.9 * np.maximum(usual, np.minimum(beside[:-2], beside[2:])))
    widths = np.minimum(np.minimum(beside[gaps], beside[gaps + 2]), steps[gaps] / 2)
    ends = [centres[0] - steps[0], centres[-1] + steps[-1]]
    blanks = np.concatenate([centres[gaps] + widths, centres[gaps + 1] - widths, ends])
    centres, order = np.unique(np.append(centres, blanks), return_index=True)
    return centres, np.append(places, np.full(blanks.size, -1))[order]


def _subdivide(edges: np.ndarray, longest: float) -> np.ndarray:
    parts = np.ceil(np.diff(edges) / longest).astype(int)
    counts = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(counts[-1] + 1), counts, edges)


class Irregular:
    """The cells of a curvilinear grid or of a mesh. `corners` are unit vectors (..., k, 3).

    A point belongs to the cell whose corners surround it. A grid's corners lie between its
    centres. Searching in three dimensions leaves nothing special about the date line or a pole.
    """

    def __init__(self, lon: np.ndarray, lat: np.ndarray, corners: np.ndarray | None) -> None:
        self.lon, self.lat = lon, lat
        points = unit_vectors(lat, lon)
        if corners is None:
            padded = points
            for _ in ("rows", "columns"):  # one more at each end, a step further round the globe
                last, inner = padded[[0, -1]], padded[[1, -2]]
                beyond = 2 * np.vecdot(last, inner)[..., None] * last - inner
                padded = np.concatenate([beyond[:1], padded, beyond[1:]]).swapaxes(0, 1)
            ends = padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]
            ends /= np.linalg.norm(ends, axis=-1, keepdims=True)
            corners = np.stack([ends[:-1, :-1], ends[:-1, 1:], ends[1:, 1:], ends[1:, :-1]], -2)
        self._known = np.flatnonzero(np.isfinite(lon + lat))
        points = points.reshape(-1, 3)[self._known]
        self._tree = KDTree(points, balanced_tree=False)

        self._corners = corners.reshape(lon.size, -1, 3)[self._known]
        #: How far each cell reaches from its centre.
        self._reach = np.linalg.norm(self._corners - points[:, None], axis=-1).max(1)
        if (lacking := np.isnan(self._reach)).all():
            raise ValueError("No cell has a latitude and a longitude on all of its sides.")
        # Beside a cell without a position, a cell ends at about the distance of its neighbours.
        self._reach[lacking] = 0.75 * self._tree.query(points[lacking], [4])[0][:, 0]

        extent = surround(*from_vectors(self._corners)[::-1])
        usual = float(np.rad2deg(np.median(self._reach)))
        if extent.width > 360 - 2 * usual:
            extent = extent._replace(west=0, east=360)
        south, north = self.find(np.zeros(2), np.array([-90.0, 90])) >= 0
        self.extent = extent._replace(
            south=-90 if south else extent.south, north=90 if north else extent.north
        )

    def find(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The number of the cell under each point, or -1."""
        found, asked = np.full(lon.size, -1), np.flatnonzero(np.isfinite(lon + lat))
        points = unit_vectors(lat.ravel()[asked], lon.ravel()[asked])
        # The nearest centre is nearly always right. For the rest, try its neighbours too, and
        # forgive the slivers between cells whose corners do not quite meet.
        for count, slack in ((1, 0.0), (8, 0.06)):
            ranks = range(1, count + 1)
            distance, near = self._tree.query(points, ranks, distance_upper_bound=self._reach.max())
            near = np.minimum(near, len(self._known) - 1)
            outside = np.where(distance <= self._reach[near], 0.0, np.inf)
            point, rank = np.nonzero(outside == 0)
            outside[point, rank] = self._outside(points[point], near[point, rank])
            best = np.take_along_axis(near, outside.argmin(1)[:, None], 1)[:, 0]
            placed = outside.min(1) <= slack
            found[asked[placed]] = self._known[best[placed]]
            again = ~placed & np.isfinite(distance[:, 0])
            asked, points = asked[again], points[again]
        return found.reshape(lon.shape)

    def _outside(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """How far each point lies outside its cell, as a share of the cell's reach."""
        used, cells = np.unique(cells, return_inverse=True)
        corners, centres = self._corners[used], self._tree.data[used]
        # Each side's normal, which points inwards. A repeated corner gives none.
        normals = np.cross(corners, np.roll(corners, 1, axis=1))
        lengths = np.linalg.norm(normals, axis=-1) * self._reach[used, None]
        turn = np.sign(np.einsum("nki,ni->n", normals, centres))[:, None]
        normals *= (turn / np.where(lengths > 1e-16, lengths, np.nan))[..., None]
        beyond = np.zeros(len(cells))
        for side in range(corners.shape[1]):
            beyond = np.fmax(beyond, -np.einsum("ni,ni->n", normals[cells, side], points))
        return beyond
