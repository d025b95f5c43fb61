"""What lies under and around a map's values: its projection, frame, land, coast and graticule."""

from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import shapely
from cartopy.io.shapereader import Reader
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.path import Path as Outline
from matplotlib.ticker import FuncFormatter, Locator

from xcausal.inputs.projection import Projection
from xcausal.plotting import spelling
from xcausal.plotting.cells import MapExtent, cell_edges, wrap
from xcausal.plotting.colors import INK, LAND
from xcausal.plotting.page import BACKING, Page, style_frame, xy

DEGREES = ccrs.PlateCarree()
POLAR = (ccrs.NorthPolarStereo, ccrs.SouthPolarStereo)

_LAND: dict[str, Any] = {"facecolor": LAND, "edgecolor": "none", "zorder": 0.5, "gid": "land"}
_COAST: dict[str, Any] = {"color": INK, "linewidth": 0.4, "zorder": 1.8, "gid": "coastline"}
_LINES: dict[str, Any] = {"color": "0.35", "alpha": 0.35, "linewidth": 0.3}
#: The points that a label needs along x and along y.
_ROOM = (42, 20)


class GridProjection(ccrs.Projection):
    """The projection of a projected or rotated grid, which ends where the grid does."""

    def __init__(self, grid: Projection) -> None:
        crs = grid.crs
        if crs.is_geographic:  # a rotated pole, which cartopy draws in degrees
            pole = crs.to_cf()
            names = "grid_north_pole_longitude", "grid_north_pole_latitude"
            crs = ccrs.RotatedPole(*map(pole.get, names), pole.get("north_pole_grid_longitude", 0))
        super().__init__(crs.to_wkt())
        x, y = (cell_edges(axis.values) for axis in (grid.x, grid.y))
        self.bounds = x.min(), x.max(), y.min(), y.max()
        self.threshold = min(np.ptp(x), np.ptp(y)) / 500


def choose_projection(extent: MapExtent) -> ccrs.Projection:
    """Stereographic around a pole, Robinson for the globe, and else plate carrée."""
    if extent.width > 270:
        if extent.south >= 20 and extent.north >= 75:
            return ccrs.NorthPolarStereo()
        if extent.north <= -20 and extent.south <= -70:
            return ccrs.SouthPolarStereo()
    middle = 180 - (180 - float(extent.middle)) % 360
    if extent.is_global:
        return ccrs.Robinson(central_longitude=middle)
    return ccrs.PlateCarree(central_longitude=middle)


def _limits(projection: ccrs.Projection, extent: MapExtent) -> tuple[float, float, float, float]:
    """The left, right, bottom and top of the extent, in the projection's coordinates."""
    (left, right), (bottom, top) = projection.x_limits, projection.y_limits
    if extent.is_global or isinstance(projection, GridProjection):
        return left, right, bottom, top
    lons = np.linspace(extent.west + 1e-6, extent.east - 1e-6, 361)
    lon, lat = np.meshgrid(lons, np.linspace(extent.south, extent.north, 31))
    x, y = _transform(DEGREES, projection, lon, lat)
    if np.isnan(x).all():
        raise ValueError("The projection shows none of the data. Centre it on them.")
    if isinstance(projection, POLAR) and extent.width > 270:
        radius = min(np.nanmax(np.hypot(x, y)), right)
        return -radius, radius, -radius, radius
    if not (extent.circles_globe and isinstance(projection, ccrs.PlateCarree)):
        left, right = max(np.nanmin(x), left), min(np.nanmax(x), right)
    return left, right, max(np.nanmin(y), bottom), min(np.nanmax(y), top)


def map_aspect(projection: ccrs.Projection, extent: MapExtent) -> float:
    """The width of the extent's map over its height."""
    left, right, bottom, top = _limits(projection, extent)
    return (right - left) / (top - bottom)


def _transform(old: ccrs.CRS, new: ccrs.CRS, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points' x and y in the new system, stacked. NaN where it cannot show them."""
    points = new.transform_points(old, np.ravel(x), np.ravel(y))[:, :2]
    points[~np.isfinite(points).all(1)] = np.nan
    return points.T.reshape(2, *np.shape(x))


def has_map(ax: Axes) -> bool:
    """Whether a map has already been drawn on the axes."""
    return any(each.get_gid() == _COAST["gid"] for each in ax.collections)


class Basemap:
    """A map on cartopy's axes, or on plain ones with longitude along x and latitude along y.

    It shows the `extent`, unless the user has set limits, before or through `settings`.
    """

    def __init__(self, ax: Any, extent: MapExtent, settings: dict[str, Any]) -> None:
        self.ax = ax
        self.projection: Any = getattr(ax, "projection", None)
        #: The longitude opposite to the map's seam.
        self.middle = extent.middle
        if isinstance(self.projection, GridProjection):
            centre = np.mean([self.projection.x_limits, self.projection.y_limits], axis=1)
            self.middle = float(np.nan_to_num(self.unproject(*centre)[0]))
        elif self.projection is not None:
            parameters = self.projection.proj4_params
            self.middle = float(parameters.get("lon_0", 0)) + float(parameters.get("pm", 0))
        #: Whether meridians and parallels are straight.
        self.flat = self.projection is None or isinstance(self.projection, ccrs.PlateCarree)

        if ax.get_autoscale_on():
            ends = extent if self.projection is None else _limits(self.projection, extent)
            ax.set(xlim=ends[:2], ylim=ends[2:], aspect="equal")
            if self._is_round():
                circle = ends[1] * np.exp(2j * np.pi * np.linspace(0, 1, 181))
                ax.set_boundary(Outline(np.c_[circle.real, circle.imag]), transform=ax.transData)
        ax.set(**settings)
        ax.apply_aspect()

    def project(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The axes' x and y of each point, stacked."""
        if self.projection is None:
            return np.stack([wrap(lon, self.middle), lat])
        return _transform(DEGREES, self.projection, self._off_seam(wrap(lon, self.middle)), lat)

    def unproject(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The longitude and latitude of each point, stacked."""
        if self.projection is None:
            return np.stack([x, y])
        return _transform(self.projection, DEGREES, x, y)

    def line(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """A line's points (n, 2) on the axes, with NaN where it leaves the map and comes back.

        Cartopy's own lines are more exact at the edge, and take a hundred times as long.
        """
        points = self.project(lon, lat).T
        halfway = self.project(lon[:-1] + wrap(np.diff(lon), 0) / 2, lat[:-1] + np.diff(lat) / 2).T
        # Across a seam, the point halfway on the globe lies at one end of the step on the map.
        astray = np.hypot(*(halfway - (points[1:] + points[:-1]) / 2).T)
        torn = astray > 0.4 * np.hypot(*np.diff(points, axis=0).T)
        return np.insert(points, np.flatnonzero(torn) + 1, np.nan, axis=0)

    def pcolormesh(self, lons: np.ndarray, lats: np.ndarray, values: Any, **style: Any) -> None:
        """Draw the cells between these edges, as an image: in a PDF they would take megabytes."""
        lons, style = self._off_seam(lons), {"rasterized": True, "in_layout": False, **style}
        if self.flat or isinstance(self.projection, ccrs.Robinson):
            # Their only seam is the one that the cells are cut at, so cartopy need not look for
            # torn cells, nor project the corners again for each drawing.
            x, y = self.project(*np.meshgrid(lons, lats))
            Axes.pcolormesh(self.ax, x, y, values, **style)
        else:
            centred = ccrs.PlateCarree(self.middle)
            self.ax.pcolormesh(lons - self.middle, lats, values, transform=centred, **style)

    def outline(self) -> Outline:
        """The edge of the globe, or of the disc around a pole, in the axes' coordinates."""
        if self._is_round():
            return Outline.circle(radius=self.ax.get_xlim()[1])
        return Outline(shapely.get_coordinates(self.projection.boundary))

    def decorate(self, left: bool, bottom: bool, land: bool = True) -> None:
        """Draw land, coastline and a graticule with labels on these sides, if not yet there."""
        ax = self.ax
        if has_map(ax):
            return
        style_frame(ax)
        if land and self.projection is not None:
            ax.add_geometries(_natural_earth("land"), DEGREES, **_LAND).set_in_layout(False)
        elif land:
            shores = [np.array(each.exterior.coords) for each in _natural_earth("land")]
            turned = [each + np.array([turn, 0]) for each in shores for turn in (-360, 0, 360)]
            ax.add_collection(PolyCollection(turned, **_LAND), autolim=False)
        parts = shapely.get_parts(_natural_earth("coastline"))
        points, shore = shapely.get_coordinates(parts, return_index=True)
        coast = np.insert(points, np.flatnonzero(np.diff(shore)) + 1, np.nan, axis=0).T
        self._add_lines([coast], **_COAST)

        if not self.flat:
            drawn = self._graticule(left, bottom)

            def redraw(_: object) -> None:
                while drawn:
                    drawn.pop().remove()
                drawn.extend(self._graticule(left, bottom))

            for event in ("xlim_changed", "ylim_changed"):  # a zoom moves the edge and its labels
                ax.callbacks.connect(event, redraw)
            return
        # Ordinary ticks, which are quicker, and which the user can set.
        origin = 0 if self.projection is None else self.middle
        east = FuncFormatter(lambda x, _: spelling.longitude(origin + x))
        north = FuncFormatter(spelling.latitude)
        ax.xaxis.set(visible=True, major_locator=_Degrees(origin), major_formatter=east)
        ax.yaxis.set(visible=True, major_locator=_Degrees(0), major_formatter=north)
        ax.tick_params(pad=2, labelleft=left, labelbottom=bottom)
        ax.grid(**_LINES)

    def _graticule(self, left: bool, bottom: bool) -> list[Any]:
        """Draw curved meridians and parallels, labelled where they leave the map.

        Cartopy's gridlines look much the same, but add half a second to each panel.
        """
        page, disc, middle = Page(self.ax), self._is_round(), self.middle

        def centred(points: Any) -> tuple[np.ndarray, np.ndarray]:
            """Each point's x and y from -1 to 1 across the axes, and how far out it lies."""
            found = 2 * xy(page.from_data(*points)) / page.size - 1
            return found, np.hypot(*found.T) if disc else abs(found).max(1)

        ends = self.ax.get_xlim(), self.ax.get_ylim()
        samples = np.reshape(np.meshgrid(*(np.linspace(a, b, 101) for a, b in ends)), (2, -1))
        lon, lat = self.unproject(*samples[:, centred(samples)[1] <= 1.0001])
        if np.isnan(lon).all():
            return []
        west, east = np.nanmin(wrap(lon, middle)), np.nanmax(wrap(lon, middle))
        if east - west > 330:
            west, east = middle - 180, middle + 180
        south, north, centre = np.nanmin(lat), np.nanmax(lat), (west + east) / 2
        pole = self.project(np.array([middle]), np.copysign([90], north + south))
        polar = east - west > 330 and (south > -20 or north < 20) and centred(pole)[1] < 0.98

        lons = _multiples(west, east, 6 if polar else max(page.size[0] / _ROOM[0], 6))
        lats = _multiples(south, north, 4 if polar else max(page.size[1] / _ROOM[1], 3))
        # A little beyond what was found to be shown, so that the lines reach the frame.
        reach, ones = np.linspace(-0.03, 1.03, 401), np.ones(401)
        along = np.clip(south + reach * (north - south), -90, 90)
        along = along[::-1] if polar and north + south < 0 else along
        across = centre + np.clip((reach - 0.5) * (east - west), -179.99, 179.99)
        # Each line with its label, and the side for that: left (0) or below (1). The meridians
        # go from the middle outwards, which is the order in which labels get their room.
        lines = [(across, y * ones, spelling.latitude(y), 0) for y in lats if abs(y) < 90]
        for x in sorted({*wrap(lons - centre, 0).round(6)}, key=abs):
            words = spelling.longitude(centre + x) if polar or abs(x) < 179 else ""
            lines.append(((centre + x) * ones, along, words, 1))
        drawn = [self._add_lines([line[:2] for line in lines], zorder=1.7, **_LINES)]

        taken = np.empty((0, 2))
        for lon, lat, words, side in lines:
            inland = polar and side == 0  # a parallel round the pole never leaves the map
            points = self.project((middle + 150) * ones if inland else lon, lat)
            places, out = centred(points)
            if not (words and (shown := out <= 1.0001).any()):
                continue
            point, place = points[:, shown.argmax()], places[shown.argmax()]
            style: dict[str, Any] = {"size": "small"}
            if inland:
                wanted, outward = np.hypot(*place) < 0.85, np.zeros(2)
                style = {"size": "x-small", "bbox": BACKING, "zorder": 1.9}
            else:
                on_frame = abs(place) > 0.985
                outward = place * on_frame if on_frame.any() else place
                on_its_side = (left, bottom)[side] and outward[side] < -0.3
                wanted = outward[1] < 0.95 if polar else on_its_side  # the top is for the title
                outward = outward / np.hypot(*outward)
            step = np.sign(outward * (abs(outward) > 0.45)).astype(int)
            spot = place * page.size / 2 + step * [13, 6]
            if wanted and not (abs(taken - spot) < [24, 9]).all(1).any():
                taken = np.vstack([taken, spot])
                style["ha"] = ("center", "left", "right")[step[0]]
                style["va"] = ("center", "bottom", "top")[step[1]]
                style |= {"textcoords": "offset points", "annotation_clip": False}
                drawn.append(self.ax.annotate(words, tuple(point), tuple(4.5 * outward), **style))
        return drawn

    def _add_lines(self, lines: list[Any], **style: Any) -> Any:
        segments = [self.line(lon, lat) for lon, lat in lines]
        drawn = LineCollection(segments, transform=self.ax.transData, in_layout=False, **style)
        return self.ax.add_collection(drawn, autolim=False)

    def _off_seam(self, lon: np.ndarray) -> np.ndarray:
        """Short of the seam, lest rounding send a point across it."""
        return np.clip(lon, self.middle - 179.9999, self.middle + 179.9999)

    def _is_round(self) -> bool:
        """Whether the map is a disc around a pole."""
        (left, right), (bottom, top) = self.ax.get_xlim(), self.ax.get_ylim()
        return isinstance(self.projection, POLAR) and np.allclose([-left, -bottom, top], right)


@cache
def _natural_earth(name: str) -> tuple[Any, ...]:
    path = Path(__file__).parent / "natural_earth" / f"ne_110m_{name}.shp"
    with closing(Reader(str(path))) as reader:
        return tuple(reader.geometries())


def _multiples(low: float, high: float, most: float) -> np.ndarray:
    """Round numbers of degrees: no more than `most`, unless that leaves fewer than two."""
    found = np.empty(0)
    for step in (120, 90, 60, 30, 20, 15, 10, 5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01):
        if found.size >= 2 and (high - low) / step > min(most, 7):
            break
        found = step * np.arange(np.ceil(low / step - 1e-3), np.floor(high / step + 1e-3) + 1)
    return found


class _Degrees(Locator):
    """Round numbers of degrees, on an axis whose zero lies at `origin`."""

    def __init__(self, origin: float) -> None:
        self._origin = origin

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = np.sort(axis.get_view_interval()) + self._origin
        side = "xy".index(axis.axis_name)
        return _multiples(low, high, Page(axis.axes).size[side] / _ROOM[side]) - self._origin
