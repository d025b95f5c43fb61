"""The geometry of cells in rows and columns: their areas, and which of them share a side."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcausal.inputs.mesh import GAP, Pairs
from xcausal.inputs.positions import unit_vectors

#: The cells' numbers (-1 for none), latitudes and longitudes, each in rows and columns.
Table = tuple[NDArray[Any], ...]


def widths(axis: NDArray[Any], period: float | None = None) -> NDArray[np.float64]:
    """The width of the cell at each value of an axis, whose values may have any order."""
    values = axis if period is None else axis.round(4) % period
    known = np.unique(values[np.isfinite(values)])
    if known.size < 2:
        return np.where(np.isfinite(values), 1.0, np.nan)
    around = np.nan if period is None else known[0] + period - known[-1]
    steps = np.r_[around, np.diff(known), around][:, None]
    return np.r_[_side(steps[:-1], steps[1:])[:, 0], np.nan][np.searchsorted(known, values)]


def band_areas(lat: NDArray[Any]) -> NDArray[np.float64]:
    """The area on the unit sphere, for each radian of longitude, of the cell at each latitude."""
    half = widths(lat) / 2
    north, south = (np.deg2rad(np.clip(lat + side, -90, 90)) for side in (half, -half))
    return np.sin(north) - np.sin(south)


def lattice_areas(lat: NDArray[Any], lon: NDArray[Any]) -> NDArray[np.float64]:
    """The areas of cells between parallels and meridians. The two arguments broadcast."""
    return band_areas(lat) * np.deg2rad(widths(lon, period=360))


def bounded_areas(lat: NDArray[Any], lon: NDArray[Any]) -> NDArray[np.float64]:
    """As `lattice_areas`, from the two bounds (n, 2) of each row and of each column."""
    heights = abs(np.diff(np.sin(np.deg2rad(lat))))
    spans = abs(np.diff(lon)).T
    return heights * np.deg2rad(np.where((spans > 180) & (spans.size > 2), 360 - spans, spans))


def as_lattice(lat: NDArray[Any], lon: NDArray[Any]) -> Table | None:
    """The table that cells along one dimension were stacked from, if it was a regular grid."""
    (lats, rows), (lons, columns) = (np.unique(each, return_inverse=True) for each in (lat, lon))
    # Without its sea or its land, a grid still fills a fifth of its table, in even columns.
    if not 4 < lats.size * lons.size <= min(5, lat.size / 2) * lat.size:
        return None
    steps = np.diff(lons) / np.diff(lons).min(initial=np.inf)
    if lats.size * lons.size > lat.size and not np.allclose(steps, steps.round(), atol=0.1):
        return None
    numbers = np.full((lats.size, lons.size), -1)
    numbers[rows, columns] = np.arange(lat.size)
    return numbers, *np.meshgrid(lats, lons, indexing="ij")


def curvilinear_areas(centres: NDArray[Any]) -> NDArray[np.float64]:
    """The areas of cells from their centres, unit vectors of shape (..., rows, columns, 3)."""
    sides = []
    for axis in (-3, -2):
        if centres.shape[axis] > 1:
            steps = np.diff(centres, axis=axis, prepend=np.nan, append=np.nan).swapaxes(axis, 0)
            sides.append(_side(steps[:-1], steps[1:]).swapaxes(axis, 0))
    # A single row has lengths, and a single cell the length of its unit vector.
    spanned = np.cross(sides[0], sides[1]) if len(sides) == 2 else sides[0] if sides else centres
    return np.linalg.norm(spanned, axis=-1)


def _side(before: NDArray[Any], after: NDArray[Any]) -> NDArray[Any]:
    """A cell's side: the mean of the steps (..., n) to its neighbours, unless one is a gap."""
    one, other = (np.linalg.norm(each, axis=-1, keepdims=True) for each in (before, after))
    one, other = (np.where(each > 1e-9, each, np.inf) for each in (one, other))
    shorter = np.where(one <= other, before, after)
    even = np.fmax(one, other) < GAP * np.fmin(one, other)
    # The steps bend round the sphere, so their sum is shorter than the two are.
    bend = np.linalg.norm(before + after, axis=-1, keepdims=True) / (one + other)
    return np.where(even, (before + after) / 2 / np.where(bend > 0, bend, 1), shorter)


def touching_rows(lat: NDArray[Any], lon: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each row of a map is next to the following one, and the last to the first."""
    if len(lat) < 3:
        return np.arange(len(lat)) < len(lat) - 1
    some = slice(None, None, max(1, lat.shape[1] // 32))
    points = unit_vectors(lat[:, some], lon[:, some])
    chords = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=-1)
    arcs = np.ma.masked_invalid(np.arcsin((chords / 2).clip(max=1)))
    steps = np.ma.median(arcs, axis=1).filled(np.nan)
    inner = np.r_[np.nan, steps[:-1], np.nan]
    touching = ~(steps[:-1] > GAP * np.fmax(inner[:-2], inner[2:]))
    return np.r_[touching, steps[-1] <= 1.5 * np.fmax(steps[0], steps[-2])]


def adjacent_pairs(cells: NDArray[np.intp], touching: list[NDArray[np.bool_]]) -> Pairs:
    """The pairs in a table of cells' numbers (-1 for none) whose rows or columns are `touching`."""
    found = [
        np.stack([table[touch].ravel(), np.roll(table, -1, axis=0)[touch].ravel()])
        for table, touch in zip((cells, cells.T), touching, strict=True)
    ]
    return np.hstack([pairs[:, (pairs >= 0).all(axis=0)] for pairs in found])


def folded_pairs(cells: NDArray[np.intp], lat: NDArray[Any], lon: NDArray[Any]) -> Pairs:
    """The cells that meet beyond the last row: across a pole, or the fold of a tripolar grid.

    A step onward from each cell leads to its neighbour, if there is one. Some models repeat a row
    beyond the fold, so the step is taken from the last two rows, and may find two cells.
    """
    from scipy.spatial import KDTree  # slow to import

    cells, points = cells[-4:], unit_vectors(lat[-4:], lon[-4:])
    last, before = points[-2:], points[-3:-1]
    onward = 2 * np.vecdot(last, before)[..., None] * last - before
    placed, known = np.isfinite(points[..., 0]), np.isfinite(onward[..., 0]) & (cells[-2:] >= 0)
    distances, found = KDTree(points[placed]).query(onward[known], k=2)
    steps = np.linalg.norm(last - before, axis=-1)[known, None]
    meet = (distances < 0.7 * steps) & (distances < distances[:, :1] + 1e-6)
    pairs = np.stack([cells[-2:][known][np.nonzero(meet)[0]], cells[placed][found[meet]]])
    return pairs[:, pairs[1] >= 0]
