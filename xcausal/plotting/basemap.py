"""What lies under and around a map's values: projection, land, coastline and graticule."""

from functools import cache
from pathlib import Path
from typing import Any

import cartopy.crs as ccrs
import numpy as np
from cartopy.io.shapereader import Reader
from cartopy.mpl.geoaxes import GeoAxes
from cartopy.mpl.ticker import LatitudeFormatter, LongitudeFormatter
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.path import Path as Outline
from matplotlib.ticker import FixedLocator, FuncFormatter

from xcausal.plotting.colors import INK, LAND
from xcausal.plotting.grids import Region, wrap

_DEGREES = ccrs.PlateCarree()
_POLAR = (ccrs.NorthPolarStereo, ccrs.SouthPolarStereo)
_LAND: dict[str, Any] = {"facecolor": LAND, "edgecolor": "none", "zorder": 0.5}
_COAST: dict[str, Any] = {"facecolor": "none", "edgecolor": INK, "linewidth": 0.4, "zorder": 1.8}
_GRATICULE: dict[str, Any] = {"color": "0.35", "alpha": 0.35, "linewidth": 0.3}
_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 90, 120)


@cache
def _natural_earth(name: str) -> tuple[Any, ...]:
    reader = Reader(str(Path(__file__).parent / "natural_earth" / f"ne_110m_{name}.shp"))
    try:
        return tuple(reader.geometries())
    finally:
        reader.close()


def choose_projection(region: Region) -> ccrs.Projection:
    """Stereographic around a pole, Robinson for the globe, and else plate carrée."""
    if region.east - region.west > 270:
        if region.south >= 20 and region.north >= 75:
            return ccrs.NorthPolarStereo()
        if region.north <= -20 and region.south <= -70:
            return ccrs.SouthPolarStereo()
    middle = 180 - (180 - float(region.middle)) % 360
    if _is_global(region):
        return ccrs.Robinson(central_longitude=middle)
    return ccrs.PlateCarree(central_longitude=middle)


def _is_global(region: Region) -> bool:
    return region.circles_globe and region.north - region.south > 140


def limits(projection: ccrs.Projection, region: Region) -> tuple[float, float, float, float]:
    """The box that holds the region, in the projection's coordinates."""
    (left, right), (bottom, top) = projection.x_limits, projection.y_limits
    if _is_global(region):
        return left, right, bottom, top
    lons = np.linspace(region.west + 1e-6, region.east - 1e-6, 361)
    lon, lat = np.meshgrid(lons, np.linspace(region.south, region.north, 31))
    x, y = _transform(_DEGREES, projection, lon, lat)
    if np.isnan(x).all():
        raise ValueError("The projection shows none of the data. Centre it on them.")
    if isinstance(projection, _POLAR) and region.east - region.west > 270:
        radius = min(np.nanmax(np.hypot(x, y)), right)
        return -radius, radius, -radius, radius
    if not (region.circles_globe and isinstance(projection, ccrs.PlateCarree)):
        left, right = max(np.nanmin(x), left), min(np.nanmax(x), right)
    return left, right, max(np.nanmin(y), bottom), min(np.nanmax(y), top)


def _transform(old: ccrs.CRS, new: ccrs.CRS, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    points = new.transform_points(old, np.ravel(x), np.ravel(y))[:, :2]
    points[~np.isfinite(points).all(1)] = np.nan
    return points.T.reshape(2, *np.shape(x))


class PlainMap:
    """Ordinary axes, with longitude along x and latitude along y."""

    #: The longest side, in degrees, that may be drawn straight.
    straight = 360.0

    def __init__(self, ax: Axes, region: Region) -> None:
        self.ax, self.region = ax, region

    @property
    def middle(self) -> float:
        """The longitude opposite to the map's seam."""
        return self.region.middle

    def project(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """The axes' x and y, stacked."""
        return np.stack([wrap(lon, self.middle), lat])

    def unproject(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Longitude and latitude, stacked."""
        return np.stack([x, y])

    def pcolormesh(self, lons: np.ndarray, lats: np.ndarray, values: Any, **style: Any) -> None:
        """Cells between these edges."""
        self.ax.pcolormesh(lons, lats, values, **style)

    def frame(self) -> None:
        """Show the region, unless the user has chosen what to show."""
        if self.ax.get_autoscale_on():
            self.ax.set(xlim=self.region[:2], ylim=self.region[2:], aspect="equal")

    def decorate(self, left: bool, bottom: bool) -> None:
        """Draw land, coastline and graticule, with labels on these sides."""
        ax, turns = self.ax, [np.array([turn, 0]) for turn in (-360, 0, 360)]
        land = [each.exterior.coords + turn for each in _natural_earth("land") for turn in turns]
        lines = [line for each in _natural_earth("coastline") for line in _parts(each)]
        coast = [line.coords + turn for line in lines for turn in turns]
        ax.add_collection(PolyCollection(land, **_LAND), autolim=False)
        ax.add_collection(LineCollection(coast, **_COAST), autolim=False)
        lons, lats = self._graticule(Region(*ax.get_xlim(), *ax.get_ylim()))
        ax.xaxis.set(major_locator=FixedLocator(lons), major_formatter=FuncFormatter(longitude))
        ax.yaxis.set(major_locator=FixedLocator(lats), major_formatter=FuncFormatter(latitude))
        ax.tick_params(labelsize="small", labelleft=left, labelbottom=bottom)
        ax.grid(**_GRATICULE)

    def _graticule(self, region: Region) -> tuple[list[float], list[float]]:
        """Meridians and parallels at round numbers, as many as there is room to label."""
        width, height = self.ax.bbox.size / self.ax.figure.dpi
        lons = _multiples(region.west, region.east, np.clip(width / 0.62, 3, 7))
        return lons, _multiples(region.south, region.north, np.clip(height / 0.3, 3, 7))


class ProjectedMap(PlainMap):
    """Cartopy's axes."""

    ax: GeoAxes

    @property
    def straight(self) -> float:  # type: ignore[override]
        return 90.0 if isinstance(self.ax.projection, ccrs.PlateCarree) else 2.5

    @property
    def middle(self) -> float:
        parameters = self.ax.projection.proj4_params
        return float(parameters.get("lon_0", 0)) + float(parameters.get("pm", 0))

    def project(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        return _transform(_DEGREES, self.ax.projection, lon, lat)

    def unproject(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return _transform(self.ax.projection, _DEGREES, x, y)

    def pcolormesh(self, lons: np.ndarray, lats: np.ndarray, values: Any, **style: Any) -> None:
        # Just short of the seam, so that rounding sends no edge to the other side.
        east = np.clip(lons - self.middle, -179.9999, 179.9999)
        self.ax.pcolormesh(east, lats, values, transform=ccrs.PlateCarree(self.middle), **style)

    def frame(self) -> None:
        ax = self.ax
        if not ax.get_autoscale_on():
            return
        left, right, bottom, top = limits(ax.projection, self.region)
        ax.set(xlim=(left, right), ylim=(bottom, top))
        if isinstance(ax.projection, _POLAR) and left == bottom == -right:
            angles = np.linspace(0, 2 * np.pi, 181)
            circle = right * np.column_stack([np.cos(angles), np.sin(angles)])
            ax.set_boundary(Outline(circle), transform=ax.transData)

    def decorate(self, left: bool, bottom: bool) -> None:
        ax = self.ax
        ax.add_geometries(_natural_earth("land"), _DEGREES, **_LAND)
        ax.add_geometries(_natural_earth("coastline"), _DEGREES, **_COAST)
        ax.spines["geo"].set_linewidth(0.6)
        lons, lats = self._graticule(self._shown())
        polar = isinstance(ax.projection, _POLAR)
        sides = {"left": "y" if left else False, "bottom": "x" if bottom else False}
        lines = ax.gridlines(
            draw_labels=polar or sides,
            xlocs=np.unique(wrap(np.array(lons), 0)),
            ylocs=[lat for lat in lats if abs(lat) < 90],
            xformatter=LongitudeFormatter(),
            yformatter=LatitudeFormatter(),
            rotate_labels=False,
            xpadding=3,
            ypadding=3,
            zorder=1.7,
            **_GRATICULE,
        )
        lines.xlabel_style = {"size": "small"}
        lines.ylabel_style = {"size": "x-small" if polar else "small"}

    def _shown(self) -> Region:
        x, y = np.meshgrid(*(np.linspace(*ends, 61) for ends in self._ends()))
        lon, lat = self.unproject(x, y)
        lon = wrap(lon, self.middle)
        west, east = np.nanmin(lon), np.nanmax(lon)
        if east - west > 330:
            west, east = -180, 180
        if isinstance(self.ax.projection, _POLAR):
            lat = np.clip(lat, self.region.south, self.region.north)
        return Region(west, east, np.nanmin(lat), np.nanmax(lat))

    def _ends(self) -> tuple[Any, Any]:
        return self.ax.get_xlim(), self.ax.get_ylim()


def basemap(ax: Axes, region: Region) -> PlainMap:
    """The map on these axes, of either kind."""
    return (ProjectedMap if isinstance(ax, GeoAxes) else PlainMap)(ax, region)


def _parts(geometry: Any) -> Any:
    return getattr(geometry, "geoms", [geometry])


def _multiples(low: float, high: float, most: float) -> list[float]:
    step = next((step for step in _STEPS if (high - low) / step <= most), _STEPS[-1])
    return list(step * np.arange(np.ceil(low / step - 1e-3), np.floor(high / step + 1e-3) + 1))


def longitude(degrees: float, _: object = None) -> str:
    """Such as "150°W"."""
    east = round((degrees + 180) % 360 - 180, 6)
    return f"{abs(east):g}°" + ("" if east in (0, -180, 180) else "E" if east > 0 else "W")


def latitude(degrees: float, _: object = None) -> str:
    """Such as "5°S"."""
    north = round(degrees, 6)
    return f"{abs(north):g}°" + ("" if north == 0 else "N" if north > 0 else "S")
