"""A graph on a map, with its nodes at their positions. Places are x + iy, in points."""

from typing import Any

import cartopy.crs as ccrs
import numpy as np
from matplotlib.text import Annotation
from scipy.spatial import KDTree

from xcausal.errors import warn
from xcausal.inputs.geography import find_latitude, find_longitude, in_degrees
from xcausal.plotting.axis import find_coordinate
from xcausal.plotting.basemap import POLAR, Basemap, choose_projection, has_map, map_aspect
from xcausal.plotting.cells import MapExtent, surround, wrap
from xcausal.plotting.data import PlotData
from xcausal.plotting.graphs import MOST_NODES, Edge, Graph, arc, distances, draw_nodes, write
from xcausal.plotting.labels import gaps, place_names
from xcausal.plotting.legend import Entries
from xcausal.plotting.page import BACKING, Page, size_of, xy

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
        self._lon = self._lat = np.full(len(self.names), np.nan)
        for dim in ("target", "source"):  # those of the sources prevail
            along = whole.array[dim]
            lat, lon = (
                in_degrees(along[f"{dim}_{short}"])
                if f"{dim}_{short}" in along.coords
                else find_coordinate(finder, along)
                for short, finder in (("lat", find_latitude), ("lon", find_longitude))
            )
            if lat is not None and lon is not None and lat.ndim == lon.ndim == 1:
                self._lat, self._lon = lat.values.astype(float), lon.values.astype(float)
        if not (placed := (np.abs(self._lat) <= 90) & np.isfinite(self._lon)).all():
            raise ValueError(
                f"A graph on a map needs the position of each node, and {self._some(~placed)} have "
                "none. Give them all with .assign_coords(source_lat=('source', [...]), source_lon="
                "('source', [...])), or draw a ring, without projection or cartopy's Axes."
            )
        self.projection = self.options.projection or choose_projection(self._extent(None))
        self.aspect = map_aspect(self.projection, self._extent(self.projection))
        self.height = 3.6 if self.aspect > 1.3 or len(self.names) < 8 else 5.0

    def _extent(self, projection: ccrs.Projection | None) -> MapExtent:
        """The nodes with room for their arrows; on a world map, the world if they lie far apart."""
        tight = surround(self._lon, self._lat)
        if isinstance(projection, _WORLD_MAPS) and max(tight.width, tight.height) > 60:
            return MapExtent(0, 360, -90, 90)
        if isinstance(projection, ccrs.NorthPolarStereo):
            return MapExtent(0, 360, 87 - 1.1 * (90 - tight.south), 90)
        if isinstance(projection, POLAR):
            return MapExtent(0, 360, -90, 1.1 * (90 + tight.north) - 87)
        # Beyond half the globe, the short way may lead through the gap between the nodes.
        return surround(self._lon, self._lat, margin=0.14, widest=180)

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        bare, many = not has_map(ax), len(self.names) > MOST_NODES
        base = Basemap(ax, self._extent(ax.projection), self.options.axes)
        base.decorate(left, bottom)
        for each in ax.collections:  # paler, so that the arrows stand out
            if bare and each.get_gid() in ("land", "coastline"):
                each.set_alpha(0.45)
        page = Page(ax)
        font = float(np.clip(page.size[0] / 40, 6, 8 if len(self.names) <= 15 else 7.2))
        places = page.from_data(*base.project(self._lon, self._lat))
        shown = page.holds(places)
        places[~shown] = complex(np.nan, np.nan)
        if not shown.all():
            warn(
                f"The map does not show the nodes {self._some(~shown)}, so their links are "
                "left out. Choose a wider extent or another projection."
            )
        inside = not many and max(map(len, self.names)) <= 3
        radius = 1.0 if many else 0.45 * font
        if inside:
            radius = max(*(size_of(name, font).real / 2 + 2 for name in self.names), 0.75 * font)
        if not many:  # move apart those that would cover each other
            places += 1e-5 * np.exp(1j * np.arange(places.size))
            for _ in range(20):
                apart = np.nan_to_num(np.subtract.outer(places, places))
                overlap = np.where(apart == 0, 0, np.maximum(2 * radius + 1.5 - np.abs(apart), 0))
                places += (overlap / 2 * np.exp(1j * np.angle(apart))).sum(1)
        edges = [e for e in self.find_edges(data) if e.source != e.target and shown[[*e[:2]]].all()]
        curves = self._route(edges, base, places, radius)

        names, places = np.array(self.names)[shown], places[shown]
        ink = np.concatenate([places, *(each[::4] for each in curves.values())])
        ink, outlines = ink[np.isfinite(ink)], places
        for label in ax.findobj(Annotation):  # the map's own, which the graph may strike through
            centre, size = page.boxes([label])
            if label.get_bbox_patch() and (gaps(centre, size, ink, 4 + 4j) < 0).any():
                label.set_visible(False)
        if many:
            ax.scatter(*page.to_data(places), (2 * radius) ** 2, "0.35", linewidth=0, zorder=1.9)
        else:
            outlines = draw_nodes(page, places, radius)
            style: Any = {"size": font}
            if not inside:  # beside their nodes, and off the arrows
                sizes = np.array([size_of(name, font) + 4 + 1j for name in names])
                places = place_names(page, places, 2 * radius, sizes, ink)
                style = {"size": 0.92 * font, "bbox": BACKING, "weight": "bold"}
            for name, place in zip(names, places, strict=True):
                write(page, place, name, **style)
        pen = np.clip(12 / np.sqrt(len(curves) + 1), 1.0 if many else 1.8, 3.4)
        self.draw_edges(page, curves, outlines, float(pen * min(page.size[0] / 250, 1)), font)

    def _route(
        self, edges: list[Edge], base: Basemap, places: np.ndarray, radius: float
    ) -> dict[Edge, np.ndarray]:
        """Bend each arrow as little as keeps it on the map, off other nodes and other arrows."""
        page, outline, degrees = Page(base.ax), base.outline(), self._lon + 1j * self._lat
        bends = _BENDS if len(edges) <= _MOST_ROUTED else _BENDS[:1]

        def project(curve: np.ndarray) -> np.ndarray:
            return page.from_data(*base.line(curve.real, np.clip(curve.imag, -89, 89)).T)

        choices = {}
        for edge in edges:
            first, last = degrees[edge.source], degrees[edge.target]
            last = complex(wrap(last.real, first.real), last.imag)
            if np.isnan(project(arc(first, last, 0))).any():  # it crosses the map's seam
                curves = [project(arc(first, last, bend)) for bend in bends]
            else:
                start, end = places[edge.source], places[edge.target]
                end += 1e-3 if end == start else 0
                # Between nodes that nearly touch, an arrow must swing out to have a shaft at all.
                distance, shaft = abs(end - start), 22 if len(places) <= MOST_NODES else 6
                swing = np.clip(0.7 * (2 * radius + shaft - distance), 0, 11 + radius)
                heights = bends * max(distance, shaft - 2) + swing * np.sign(bends)
                curves = [arc(start, end, height / distance) for height in heights]
            choices[edge] = [_trimmed(curve, radius + 1.5, page) for curve in curves]
        if bends.size == 1:
            return {edge: curves[0] for edge, curves in choices.items()}

        # Short arrows choose first, and long ones pass around them.
        routed, ink = {}, np.array([1e9 + 0j])
        for edge in sorted(edges, key=lambda edge: distances(choices[edge][0])[-1]):
            drawn, others = KDTree(xy(ink)), np.delete(places, edge[:2])
            costs = 9 * np.abs(bends) + 0.1 * (bends < 0)
            for number, curve in enumerate(choices[edge]):
                curve = curve[::3][np.isfinite(curve[::3])]
                clearance = np.abs(np.subtract.outer(others, curve)).min(1) - radius
                crowded = np.clip(1 - drawn.query(xy(curve))[0] / 7, 0, 1)
                on_map = outline.contains_points(page.to_data(curve).T) & page.holds(curve)
                costs[number] += 2.5 * np.nansum(np.clip(1 - clearance / 6, 0, 1.5))
                costs[number] += 9 * crowded.mean() + 2 * crowded[-1] + 60 * (~on_map).mean()
            routed[edge] = curve = choices[edge][costs.argmin()]
            ink = np.append(ink, curve[np.isfinite(curve)])
        return routed

    def _some(self, chosen: np.ndarray) -> str:
        found = np.array(self.names)[chosen].tolist()
        return f"{found[:8]} and {len(found) - 8} more" if len(found) > 8 else str(found)

    def legend(self, whole: PlotData) -> Entries:
        return super().legend(whole) + ([(None, "self links not drawn")] if self.loops else [])


def _trimmed(curve: np.ndarray, clear: float, page: Page) -> np.ndarray:
    """The curve without the parts within `clear` of its two nodes."""
    under = (np.abs(curve - curve[0]) < clear) | (np.abs(curve - curve[-1]) < clear)
    last = np.split(curve, np.flatnonzero(np.isnan(curve)) + 1)[-1]
    if last.size == curve.size or distances(last)[-1] - clear >= _STUB:
        return curve[~under] if (~under).sum() > 8 else curve
    # The target lies at the seam, and the head needs a stretch of its own to be seen.
    back = last[0] - last[-1] or curve[-1].real - page.size[0] / 2
    stub = curve[-1] + back / abs(back) * (clear + np.linspace(_STUB, 0, 9))
    return np.concatenate([curve[: -last.size][~under[: -last.size]], stub])
