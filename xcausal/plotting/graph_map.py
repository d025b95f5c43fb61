"""A graph on a map, with its nodes at their positions. Places are complex numbers, x + iy."""

from typing import Any

import cartopy.crs as ccrs
import numpy as np
import xarray as xr
from matplotlib.text import Annotation
from scipy.spatial import KDTree

from xcausal.errors import warn
from xcausal.inputs.geography import find_latitude, find_longitude, in_degrees
from xcausal.plotting.axis import find_coordinate
from xcausal.plotting.basemap import POLAR, Basemap, choose_projection, has_map, map_aspect
from xcausal.plotting.cells import MapExtent, surround, wrap
from xcausal.plotting.data import PlotData
from xcausal.plotting.graphs import (
    ALONG,
    MOST_NODES,
    Canvas,
    Edge,
    Graph,
    bow,
    distances,
    xy,
)
from xcausal.plotting.labels import Rect, place_names
from xcausal.plotting.legend import Entries
from xcausal.plotting.page import BACKING, Page, size_of

#: The colours of a graph over a field, which must not be read off the field's colour bar.
OVERLAY_SCALE = {"cmap": "PiYG_r", "center": 0}

_WORLD_MAPS = (ccrs.Robinson, ccrs.Mollweide, ccrs.EqualEarth, ccrs.EckertIV, ccrs.Orthographic)
#: How far the middle of an arrow may lie to its left, as fractions of its length.
_BENDS = np.outer([0.1, 0.17, 0.25, 0.34, 0.45], [1, -1]).ravel()
#: More arrows than this cannot keep out of each other's way, and all get the first bend.
_MOST_ROUTED = 80
#: The least length of the end of an arrow, in points.
_STUB = 12


class GraphMap(Graph):
    """Arrows that take the short way round the globe. Links of a node to itself are left out."""

    most_pairs = 200

    def prepare(self, whole: PlotData) -> None:
        super().prepare(whole)
        self._lat, self._lon = _node_positions(whole.array, self.names)
        self.projection = self.options.projection or choose_projection(self._extent(None))
        self.aspect = map_aspect(self.projection, self._extent(self.projection))
        self.height = 3.6 if self.aspect > 1.3 or len(self.names) < 8 else 5.0

    def _extent(self, projection: ccrs.Projection | None) -> MapExtent:
        """The nodes with room for their arrows; on a world map, the world if they lie far apart."""
        tight = surround(self._lon, self._lat, 0, 0)
        span = max(tight.width, tight.height)
        if isinstance(projection, _WORLD_MAPS) and span > 60:
            return MapExtent(0, 360, -90, 90)
        if isinstance(projection, ccrs.NorthPolarStereo):
            return MapExtent(0, 360, 87 - 1.1 * (90 - tight.south), 90)
        if isinstance(projection, POLAR):
            return MapExtent(0, 360, -90, 1.1 * (90 + tight.north) - 87)
        margin = max(0.14 * span, 0.5)
        # Beyond half the globe, the short way may lead through the gap between the nodes.
        return surround(self._lon, self._lat, margin if tight.width < 180 else 180, margin)

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        bare, many = not has_map(ax), len(self.names) > MOST_NODES
        base = Basemap(ax, self._extent(ax.projection), self.options.axes)
        base.decorate(left, bottom)
        for each in ax.collections:  # paler, so that the arrows stand out
            if bare and each.get_gid() in ("land", "coastline"):
                each.set_alpha(0.45)
        page = Page(ax)
        font = float(np.clip(page.size[0] / 40, 6, 8 if len(self.names) <= 15 else 7.2))
        canvas = Canvas(ax, page.size[0] / abs(np.ptp(ax.get_xlim())), font)

        points = base.project(self._lon, self._lat).T
        shown = page.holds(page.from_data(points))
        places = np.where(shown, points @ [1, 1j], np.nan)
        if not shown.all():
            warn(
                f"The map does not show the nodes {_some(self.names, ~shown)}, so their links are "
                "left out. Choose a wider extent or another projection."
            )
        inside = not many and max(map(len, self.names)) <= 3
        radius = 1.0 if many else 0.45 * font
        if inside:
            radius = max(*(size_of(name, font).real / 2 + 2 for name in self.names), 0.75 * font)
        if not many:
            places = _apart(places, (2 * radius + 1.5) / canvas.points)
        edges = [
            edge
            for edge in self.find_edges(data)
            if edge.source != edge.target and shown[edge.source] and shown[edge.target]
        ]
        curves = _route(edges, base, canvas.points, self._lon + 1j * self._lat, places, radius)

        # Hide the map's own labels where the graph strikes through them, and avoid the others.
        ink = np.concatenate([places, *curves.values()])
        for label in ax.findobj(Annotation):
            span = complex(*label.xy) + np.linspace(-9, 9, 7) / canvas.points
            struck = (np.abs(np.subtract.outer(span, ink)) * canvas.points < 5).any()
            label.set_visible(not (struck and label.get_bbox_patch()))
            canvas.avoid(span)

        names, places = np.array(self.names)[shown], places[shown]
        if many:
            ax.scatter(*xy(places).T, s=(2 * radius) ** 2, color="0.35", linewidth=0, zorder=1.9)
        elif shown.any():
            centres, style = places, {"size": font}
            if not inside:  # beside their nodes, and off the arrows
                sizes = np.array([size_of(name, font) + 4 + 1j for name in names])
                ink = np.concatenate([places, *(each[::4] for each in curves.values())])
                nodes = Rect(places * canvas.points, 2 * radius * (1 + 1j))
                ink = ink[np.isfinite(ink)] * canvas.points
                centres = place_names(nodes, sizes, ink, canvas.frame) / canvas.points
                style = {"size": 0.92 * font, "bbox": BACKING, "weight": "bold"}  # type: ignore[dict-item]
            for name, place, centre in zip(names, places, centres, strict=True):
                canvas.node(place, radius / canvas.points)
                canvas.write(centre, name, **style)
        pen = np.clip(12 / np.sqrt(len(curves) + 1), 1.0 if many else 1.8, 3.4)
        self.draw_edges(canvas, curves, float(pen * min(page.size[0] / 250, 1)))

    def legend(self, whole: PlotData) -> Entries:
        return super().legend(whole) + ([(None, "self links not drawn")] if self.loops else [])


def _node_positions(array: xr.DataArray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of each node, from coordinates along `source` or `target`."""
    placed = np.zeros(len(names), bool)
    for dim in ("source", "target"):
        along = array[dim]
        lat, lon = (
            in_degrees(along[f"{dim}_{short}"])
            if f"{dim}_{short}" in along.coords
            else find_coordinate(finder, along)
            for short, finder in (("lat", find_latitude), ("lon", find_longitude))
        )
        if lat is not None and lon is not None and lat.ndim == lon.ndim == 1:
            placed = (np.abs(lat.values) <= 90) & np.isfinite(lon.values)
            if placed.all():
                return lat.values.astype(float), lon.values.astype(float)
            break
    raise ValueError(
        f"A graph on a map needs the position of each node, and {_some(names, ~placed)} have none. "
        "Give them all with .assign_coords(source_lat=('source', [...]), source_lon=('source', "
        "[...])), or draw a ring, without projection or cartopy's Axes."
    )


def _some(names: list[str], chosen: np.ndarray) -> str:
    found = np.array(names)[chosen].tolist()
    return f"{found[:8]} and {len(found) - 8} more" if len(found) > 8 else str(found)


def _apart(places: np.ndarray, least: float) -> np.ndarray:
    """The places, with any that are nearer than `least` moved apart until they are not."""
    places = places + 1e-6 * least * np.exp(1j * np.arange(places.size))
    for _ in range(20):
        between = np.nan_to_num(np.subtract.outer(places, places))
        overlap = np.where(between == 0, 0, np.maximum(least - np.abs(between), 0))
        places = places + (overlap / 2 * np.exp(1j * np.angle(between))).sum(1)
    return places


def _route(
    edges: list[Edge],
    base: Basemap,
    points: float,
    degrees: np.ndarray,
    places: np.ndarray,
    radius: float,
) -> dict[Edge, np.ndarray]:
    """Bend each arrow as little as keeps it on the map, off other nodes and off other arrows.

    `degrees` holds the nodes as longitude + i latitude, and `radius` is theirs in points.
    """
    page, outline = Page(base.ax), base.outline()
    bends = _BENDS if len(edges) <= _MOST_ROUTED else _BENDS[:1]

    def project(curve: np.ndarray) -> np.ndarray:
        return base.line(curve.real, np.clip(curve.imag, -89, 89)) @ [1, 1j]

    choices = {}
    for edge in edges:
        first, last = degrees[edge.source], degrees[edge.target]
        last = complex(wrap(last.real, first.real), last.imag)
        if np.isnan(project(bow(first, last, 0))).any():  # it crosses the map's seam
            curves = [project(bow(first, last, 1j * bend * (last - first))) for bend in bends]
        else:
            start, end = places[edge.source], places[edge.target]
            # Between nodes that nearly touch, an arrow must swing out to have a shaft at all.
            distance, chord = abs(end - start) * points, end - start or 1e-3 / points
            shaft = 22 if len(places) <= MOST_NODES else 6
            swing = np.clip(0.7 * (2 * radius + shaft - distance), 0, 11 + radius)
            heights = (bends * max(distance, shaft - 2) + swing * np.sign(bends)) / points
            arcs = np.exp(-4j * np.outer(np.arctan(2 * heights / abs(chord)), ALONG)) - 1
            curves = list(start + chord * arcs / arcs[:, -1:])
        choices[edge] = [_trimmed(curve, (radius + 1.5) / points, points) for curve in curves]
    if bends.size == 1:
        return {edge: curves[0] for edge, curves in choices.items()}

    # Short arrows choose first, and long ones pass around them.
    routed, ink = {}, np.array([[1e9, 1e9]])
    for edge in sorted(edges, key=lambda edge: distances(choices[edge][0])[-1]):
        drawn, others = KDTree(ink), np.delete(places, edge[:2])
        costs = 9 * np.abs(bends) + 0.1 * (bends < 0)
        for number, curve in enumerate(choices[edge]):
            curve = curve[::3][np.isfinite(curve[::3])]
            gaps = np.abs(np.subtract.outer(others, curve)).min(1) * points - radius
            crowded = np.clip(1 - drawn.query(xy(curve * points))[0] / 7, 0, 1)
            on_map = outline.contains_points(xy(curve)) & page.holds(page.from_data(xy(curve)))
            costs[number] += 2.5 * np.nansum(np.clip(1 - gaps / 6, 0, 1.5))
            costs[number] += 9 * crowded.mean() + 2 * crowded[-1] + 60 * (~on_map).mean()
        routed[edge] = curve = choices[edge][costs.argmin()]
        ink = np.concatenate([ink, xy(curve[np.isfinite(curve)] * points)])
    return routed


def _trimmed(curve: np.ndarray, clear: float, points: float) -> np.ndarray:
    """The curve without the parts within `clear` of its two nodes."""
    under = (np.abs(curve - curve[0]) < clear) | (np.abs(curve - curve[-1]) < clear)
    last = np.split(curve, np.flatnonzero(np.isnan(curve)) + 1)[-1]
    if last.size == curve.size or (distances(last)[-1] - clear) * points >= _STUB:
        return curve[~under] if (~under).sum() > 8 else curve
    # The target lies at the seam, and the head needs a stretch of its own to be seen.
    back = np.exp(1j * np.angle(last[0] - last[-1])) if last.size > 1 else np.sign(curve[-1].real)
    stub = curve[-1] + back * (clear + np.linspace(_STUB, 0, 9) / points)
    return np.concatenate([curve[: -last.size][~under[: -last.size]], stub])
