"""Maps of grids, meshes and stations, and of the velocities on a grid."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import distance_transform_edt

from xcausal.inputs.grid import Grid
from xcausal.plotting import spelling
from xcausal.plotting.basemap import Basemap, GridProjection, choose_projection, map_aspect
from xcausal.plotting.cells import Irregular, MapExtent, Rectilinear, surround, take, wrap
from xcausal.plotting.charts import SHAPES, Field
from xcausal.plotting.colors import BLANK_STYLE, INK
from xcausal.plotting.data import REGIONS, PlotData
from xcausal.plotting.labels import place_names
from xcausal.plotting.legend import Entries, blank_entries, significance_entries, swatch, symbol
from xcausal.plotting.page import BACKING, LITERAL, Page, size_of, xy
from xcausal.plotting.stippling import mark
from xcausal.plotting.view import Options

_MOST_NAMED_STATIONS, _MOST_NAMED_REGIONS = 12, 40
#: In points: the line around a station, and the distance between the arrows of a velocity.
_RING, _ARROW_STEP = 0.7, 11.0
#: Per inch, for the image of cells that are not rectangles.
_SAMPLES = 220
_NAME: dict[str, Any] = {"ha": "center", "va": "center", "bbox": BACKING, **LITERAL}


class Map(Field):
    """The base of maps: the projection, the frame and the coastline."""

    height, fixed_aspect = 3.6, True
    extent: MapExtent

    def __init__(self, grid: Grid, options: Options) -> None:
        super().__init__(grid.dims, options)
        self._grid = grid
        lat, lon = (each.values for each in grid.positions or ())
        if np.isnan(lon).all() or np.isnan(lat).all():
            raise ValueError("A map needs degrees, and the latitude or the longitude holds none.")
        self._lon, self._lat = lon, np.clip(lat, -90, 90)

    def prepare(self, whole: PlotData) -> None:
        super().prepare(whole)
        self.projection, own = self.options.projection, self._grid.projection
        # On its own projection a grid's cells are rectangles, unless they cross its seam.
        if self.projection is None and own is not None and min(own.x.size, own.y.size) > 1:
            crosses_seam = own.crs.is_geographic and np.abs(own.x.values).max() > 180
            self.projection = None if crosses_seam else GridProjection(own)
        self.projection = self.projection or choose_projection(self.extent)
        self.aspect = map_aspect(self.projection, self.extent)

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        base = Basemap(ax, self.extent, self.options.axes)
        shown = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        self.draw_values(base, data)
        ax.set(**shown)
        # It takes time to project the land, and the values may cover it all.
        whole_globe = self.extent.circles_globe and self.extent.height > 179.9
        painted = np.isfinite(np.fmax(data.values, data.blanks)).all()
        covered = whole_globe and self._grid.kind == "regular" and painted
        base.decorate(left, bottom, land=not covered)

    def draw_values(self, base: Basemap, data: PlotData) -> None:
        """Draw the values, the blanks and the marks of significance."""
        raise NotImplementedError


class CellMap(Map):
    """A field on a grid or a mesh."""

    def prepare(self, whole: PlotData) -> None:
        lon, lat, kind = self._lon, self._lat, self._grid.kind
        self.cells: Rectilinear | Irregular
        if kind == "regular":
            self.cells = Rectilinear(lon, lat)
        else:
            self.cells = Irregular(lon, lat, self._grid.corners if kind == "mesh" else None)
        self._samples: dict[Any, tuple[np.ndarray, ...]] = {}
        self.needs_colorbar = not (whole.categorical and whole.name in REGIONS)
        self.extent = self.cells.extent
        if self.extent.circles_globe:
            # Cut the globe at Greenwich, unless the date line cuts far less, as for land data.
            filled = np.isfinite(whole.ordered(..., *self.dims).values)
            filled = filled.reshape(-1, *self.cells.lon.shape).any(0)
            from_greenwich = np.abs(wrap(self.cells.lon[filled], 0))
            if (from_greenwich > 160).sum() < (from_greenwich < 20).sum() / 2:
                self.extent = self.extent._replace(west=-180, east=180)
        super().prepare(whole)

    def draw_values(self, base: Basemap, data: PlotData) -> None:
        if self.options.kind == "contourf":
            self._contours(base, data)
        else:
            self._paint(base, data.shown, **self.scale.keywords | self.options.artist)
        if np.isfinite(blanks := data.blanks).any():
            self._paint(base, blanks, zorder=1.2, **BLANK_STYLE)
        if not self.needs_colorbar and self.options.add_labels:
            self._name_regions(base, data)
        self.draw_marks(base, data, self.scale.is_dark(data.shown))

    def draw_marks(self, base: Basemap, data: PlotData, dark: np.ndarray) -> None:
        """Draw what goes over the colours, in white where they are `dark`."""
        if data.tested:
            centres = base.project(self.cells.lon, self.cells.lat)
            mark(base.ax, data, centres, lambda x, y: self.cells.find(*base.unproject(x, y)), dark)

    def _sample(self, base: Basemap, per_inch: int) -> tuple[np.ndarray, ...]:
        """Even x and y over the axes, and the cell at each point. They have no seam to tear."""
        ends = base.ax.get_xlim(), base.ax.get_ylim()
        key = base.projection, ends, per_inch
        if key not in self._samples:
            counts = np.clip(Page(base.ax).size / 72 * per_inch, 100, 2000).astype(int)
            x, y = (np.linspace(a, b, n) for (a, b), n in zip(ends, counts, strict=True))
            self._samples[key] = x, y, self.cells.find(*base.unproject(*np.meshgrid(x, y)))
        return self._samples[key]

    def _paint(self, base: Basemap, values: np.ndarray, **style: Any) -> None:
        if isinstance(self.cells, Rectilinear):
            lons, lats, cells = self.cells.mesh(base.middle, 90 if base.flat else 2.5)
            base.pcolormesh(lons, lats, take(values, cells), **style)
            return
        x, y, cells = self._sample(base, _SAMPLES)
        placing: Any = {"extent": (x[0], x[-1], y[0], y[-1]), "aspect": base.ax.get_aspect()}
        image = take(values, cells)
        base.ax.imshow(image, origin="lower", interpolation="nearest", **placing, **style)

    def _contours(self, base: Basemap, data: PlotData) -> None:
        """Contours run on under the blank cells that are painted over them."""
        x, y, cells = self._sample(base, 90)
        values, painted = data.values, np.fmax(data.values, data.blanks)
        if isinstance(self.cells, Rectilinear):
            field = self.cells.interpolate(values, *base.unproject(*np.meshgrid(x, y)))
        else:
            from scipy.interpolate import griddata  # slow to import

            field, seen = take(values, cells), np.unique(cells[np.isfinite(take(values, cells))])
            centres = base.project(self.cells.lon.ravel()[seen], self.cells.lat.ravel()[seen]).T
            shown = np.isfinite(centres[:, 0])
            if shown.sum() > 3:
                smooth = griddata(centres[shown], values.ravel()[seen[shown]], (x, y[:, None]))
                field = np.where(np.isnan(smooth), field, smooth)
        # Rounded, or a plateau that lies on a level would be scribbled with contours.
        field = np.where(np.isnan(take(painted, cells)), np.nan, field).astype(np.float32)
        self.contour(base.ax, x, y, field)

    def _name_regions(self, base: Basemap, data: PlotData) -> None:
        """Write each region's label where it is deepest, since colours repeat among many."""
        x, y, cells = self._sample(base, 60)
        values = data.values.ravel()
        for number, words in enumerate(data.categories[:_MOST_NAMED_REGIONS]):
            depth = distance_transform_edt(np.pad(take(values, cells) == number, 1))[1:-1, 1:-1]
            row, column = np.unravel_index(depth.argmax(), depth.shape)
            place = np.array([x[column], y[row]])
            if not depth.any():  # too small to be sampled
                first = np.flatnonzero(values == number)[:1]
                place = base.project(self.cells.lon.ravel()[first], self.cells.lat.ravel()[first])
            if np.size(place):
                base.ax.annotate(words, tuple(np.ravel(place)), size="x-small", **_NAME)


class VelocityMap(CellMap):
    """Speed in colour, under evenly spaced arrows of direction. The significant ones are bold."""

    def draw_marks(self, base: Basemap, data: PlotData, dark: np.ndarray) -> None:
        page = Page(base.ax)
        cells = self.cells.find(*base.unproject(*page.to_data(page.lattice(_ARROW_STEP))))
        cells = np.unique(cells[take(data.shown, cells) > 0])
        lon, lat = self.cells.lon.ravel()[cells], self.cells.lat.ravel()[cells]
        east, north = (data.layer(name).ravel()[cells] for name in ("eastward", "northward"))
        # A short step on the globe, as the page shows it, is right in any projection. It is taken
        # backwards where it would lead towards the map's seam.
        sign = np.where((wrap(lon, base.middle) - base.middle) * east > 0, -1, 1)
        step = 1e-3 * sign / np.hypot(east, north)
        centres = base.project(lon, lat)
        ahead = base.project(lon + step * east / np.cos(np.deg2rad(lat)), lat + step * north)
        heading = sign * np.exp(1j * np.angle(page.from_data(*ahead) - page.from_data(*centres)))

        bold, inks = ~data.insignificant.ravel()[cells], np.where(dark.ravel()[cells], "white", INK)
        for chosen, gid, length, width, alpha in (
            (bold, "significance" if data.tested else "arrows", 0.85, 0.9, 1),
            (~bold, "arrows", 0.6, 0.35, 0.55),
        ):
            if not chosen.any():
                continue
            inches = heading[chosen] * length * _ARROW_STEP / 72
            size = {"units": "inches", "scale_units": "inches", "scale": 1, "width": width / 72}
            look = {"color": list(inks[chosen]), "alpha": alpha, "gid": gid, "zorder": 1.9}
            head: Any = {"pivot": "middle", "headwidth": 4, "headlength": 4, "headaxislength": 3.6}
            # Matplotlib's own, since the headings already are those on the page.
            Axes.quiver(
                base.ax, *centres[:, chosen], inches.real, inches.imag, **size | look | head
            )

    def legend(self, whole: PlotData) -> Entries:
        arrow = partial(symbol, marker="$→$")
        bold = arrow(markersize=9, markeredgewidth=0.5)
        thin = arrow(markersize=7, markeredgewidth=0, alpha=0.55)
        failed = swatch("white") if whole.marking == "mask" else thin
        return significance_entries(whole, bold, failed, {}) + blank_entries(whole)


class StationMap(Map):
    """Scattered points, ringed lest those near zero vanish. The significant ones are bolder."""

    def __init__(self, grid: Grid, options: Options) -> None:
        if options.kind == "contourf":
            raise ValueError("Contours need a grid, and these are stations. Leave out kind.")
        super().__init__(grid, options)
        self.extent = surround(self._lon, self._lat, margin=0.12, widest=270)

    def draw_values(self, base: Basemap, data: PlotData) -> None:
        ax, page, points = base.ax, Page(base.ax), base.project(self._lon, self._lat)
        values, blanks, kinds = data.shown, data.blanks, data.unoriented
        area = float(np.clip(page.size.prod() / values.size / 8, 1.5, 70))
        ring = float(np.clip(0.1 * np.sqrt(area), 0.15, _RING))
        plain = {"s": 0.55 * area if data.tested else area, "linewidths": ring, "edgecolors": INK}
        style = self.scale.keywords | {"zorder": 2} | self.options.artist

        def scatter(chosen: np.ndarray, shade: np.ndarray, look: dict[str, Any]) -> None:
            look = {"zorder": 2, "rasterized": values.size > 5000} | plain | look
            ax.scatter(*points[:, chosen], c=shade[chosen], **look)

        scatter(np.isfinite(blanks), blanks, BLANK_STYLE)
        scatter(np.isfinite(values) & ~data.significant, values, style)
        bold = {"s": area, "linewidths": 2 * ring}
        scatter(data.significant & (kinds == 0), values, bold | style)
        for kind, shape in SHAPES.items():
            scatter(kinds == kind, values, style | {"s": area, "marker": shape})

        labels = data.array[self.dims[0]]
        if labels.size > _MOST_NAMED_STATIONS or not isinstance(labels.values[0], str | bytes):
            return
        names, places = spelling.labels(labels), np.nan_to_num(page.from_data(*points), nan=-1e6)
        sizes = np.array([size_of(name, "small") + 2 + 1j for name in names])
        shifts = xy(place_names(page, places, np.sqrt(area), sizes, places) - places)
        for name, point, shift in zip(names, points.T, shifts, strict=True):
            ax.annotate(name, point, shift, textcoords="offset points", size="small", **_NAME)

    def legend(self, whole: PlotData) -> Entries:
        ring = partial(symbol, marker="o", markerfacecolor="white", markeredgewidth=_RING)
        bold = ring(markersize=8, markeredgewidth=2 * _RING)
        shapes = {kind: ring(marker=shape) for kind, shape in SHAPES.items()}
        return significance_entries(whole, bold, ring(markersize=6), shapes) + blank_entries(whole)
