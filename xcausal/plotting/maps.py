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
from xcausal.plotting.labels import Rect, place_names
from xcausal.plotting.legend import Entries, blank_entries, significance_entries, swatch, symbol
from xcausal.plotting.page import BACKING, LITERAL, Page, size_of
from xcausal.plotting.stippling import MarkedCells, mark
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
        values, blanks = data.shown, data.blanks
        self.draw_values(base, data, values, blanks)
        ax.set(**shown)
        # It takes time to project the land, and the values may cover it all.
        covered = self.extent.circles_globe and self.extent.height > 179.9
        covered &= self._grid.kind == "regular" and np.isfinite(np.fmax(values, blanks)).all()
        base.decorate(left, bottom, land=not covered)

    def draw_values(
        self, base: Basemap, data: PlotData, values: np.ndarray, blanks: np.ndarray
    ) -> None:
        """Draw the two parts of `split_blanks`, and the marks of significance."""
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

    def draw_values(
        self, base: Basemap, data: PlotData, values: np.ndarray, blanks: np.ndarray
    ) -> None:
        if self.options.kind == "contourf":
            self._contours(base, data.values, np.isfinite(np.fmax(values, blanks)))
        else:
            self._paint(base, values, {"zorder": 1, **self.scale.keywords, **self.options.artist})
        if np.isfinite(blanks).any():
            self._paint(base, blanks, {"zorder": 1.2, **BLANK_STYLE})
        if not self.needs_colorbar and self.options.add_labels:
            self._name_regions(base, data)
        self.draw_marks(base, data, values)

    def draw_marks(self, base: Basemap, data: PlotData, values: np.ndarray) -> None:
        """Draw what goes over the colours."""
        if not data.tested:
            return
        centres = np.moveaxis(base.project(self.cells.lon, self.cells.lat), 0, -1)
        cells = MarkedCells(
            centres,
            lambda x, y: self.cells.find(*base.unproject(x, y)),
            data.significant,
            self.scale.is_dark(values),
        )
        mark(base.ax, cells, data.unoriented, data.marking)

    def _sample(self, base: Basemap, per_inch: int) -> tuple[np.ndarray, ...]:
        """Even x and y over the axes, and the cell at each point. They have no seam to tear."""
        ends = base.ax.get_xlim(), base.ax.get_ylim()
        key = base.projection, ends, per_inch
        if key not in self._samples:
            counts = np.clip(Page(base.ax).size / 72 * per_inch, 100, 2000).astype(int)
            x, y = (np.linspace(a, b, n) for (a, b), n in zip(ends, counts, strict=True))
            self._samples[key] = x, y, self.cells.find(*base.unproject(*np.meshgrid(x, y)))
        return self._samples[key]

    def _paint(self, base: Basemap, values: np.ndarray, style: dict[str, Any]) -> None:
        if isinstance(self.cells, Rectilinear):
            lons, lats, cells = self.cells.mesh(base.middle, 90 if base.flat else 2.5)
            base.pcolormesh(lons, lats, take(values, cells), **style)
            return
        x, y, cells = self._sample(base, _SAMPLES)
        placing: Any = {"extent": (x[0], x[-1], y[0], y[-1]), "aspect": base.ax.get_aspect()}
        image = take(values, cells)
        base.ax.imshow(image, origin="lower", interpolation="nearest", **placing, **style)

    def _contours(self, base: Basemap, values: np.ndarray, painted: np.ndarray) -> None:
        """Contours run on under the blank cells that are painted over them."""
        x, y, cells = self._sample(base, 90)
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
        field = np.where(take(painted, cells) == 1, field, np.nan).astype(np.float32)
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

    def draw_marks(self, base: Basemap, data: PlotData, values: np.ndarray) -> None:
        page = Page(base.ax)
        cells = self.cells.find(*base.unproject(*page.to_data(page.lattice(_ARROW_STEP)).T))
        cells = np.unique(cells[take(values, cells) > 0])
        lon, lat = self.cells.lon.ravel()[cells], self.cells.lat.ravel()[cells]
        east, north = (
            np.asarray(data.layer(name)).ravel()[cells] for name in ("eastward", "northward")
        )
        # A short step on the globe, as the page shows it, is right in any projection.
        step = 1e-3 * (east + 1j * north) / np.hypot(east, north)
        ahead = lon + step.real / np.cos(np.deg2rad(lat)), lat + step.imag
        behind = 2 * lon - ahead[0], 2 * lat - ahead[1]
        centres = base.project(lon, lat).T
        steps = [
            sign * (page.from_data(base.project(*end).T) - page.from_data(centres)) @ [1, 1j]
            for sign, end in ((1, ahead), (-1, behind))
        ]
        # One of the two may cross the map's seam.
        heading = np.exp(1j * np.angle(np.where(abs(steps[0]) < 9 * abs(steps[1]), *steps)))

        tested = data.tested
        bold = ~data.insignificant.ravel()[cells]
        inks = np.where(self.scale.is_dark(values.ravel()[cells]), "white", INK)
        for chosen, gid, length, width, alpha in (
            (bold, "significance" if tested else "arrows", 0.85, 0.9, 1),
            (~bold, "arrows", 0.6, 0.35, 0.55),
        ):
            if not chosen.any():
                continue
            inches = heading[chosen] * length * _ARROW_STEP / 72
            size = {"units": "inches", "scale_units": "inches", "scale": 1, "width": width / 72}
            look = {"color": list(inks[chosen]), "alpha": alpha, "gid": gid, "zorder": 1.9}
            head: Any = {"pivot": "middle", "headwidth": 4, "headlength": 4, "headaxislength": 3.6}
            # Matplotlib's own, since the headings already are those on the page.
            Axes.quiver(base.ax, *centres[chosen].T, inches.real, inches.imag, **size | look | head)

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
        tight = surround(self._lon, self._lat, 0, 0)
        margin = max(0.12 * max(tight.width, tight.height), 0.5)
        self.extent = surround(self._lon, self._lat, margin if tight.width < 270 else 180, margin)

    def draw_values(
        self, base: Basemap, data: PlotData, values: np.ndarray, blanks: np.ndarray
    ) -> None:
        ax, page, points = base.ax, Page(base.ax), base.project(self._lon, self._lat).T
        area = float(np.clip(page.size.prod() / values.size / 8, 1.5, 70))
        strong = np.zeros(values.shape, bool) if not data.tested else data.significant
        ring = float(np.clip(0.1 * np.sqrt(area), 0.15, _RING))
        plain = {"s": area if not data.tested else 0.55 * area, "linewidths": ring}
        style = self.scale.keywords | self.options.artist
        layers = [
            (np.isfinite(blanks), blanks, plain | BLANK_STYLE),
            (np.isfinite(values) & ~strong, values, plain | style),
            (strong & (data.unoriented == 0), values, {"s": area, "linewidths": 2 * ring} | style),
        ]
        for kind, shape in SHAPES.items():
            layers.append(
                (data.unoriented == kind, values, plain | style | {"s": area, "marker": shape})
            )
        for chosen, shade, look in layers:
            look = {"zorder": 2, "edgecolors": INK, "rasterized": values.size > 5000, **look}
            ax.scatter(*points[chosen].T, c=shade[chosen], **look)

        labels = data.array[self.dims[0]]
        if labels.size > _MOST_NAMED_STATIONS or not isinstance(labels.values[0], str | bytes):
            return
        # Each name goes beside its station, clear of the other stations and their names.
        names, places = spelling.labels(labels), page.from_data(points) @ [1, 1j]
        places = np.nan_to_num(places, nan=-1e6)
        sizes = np.array([size_of(name, "small") + 2 + 1j for name in names])
        frame = Rect(complex(*page.size) / 2, complex(*page.size))
        shifts = place_names(Rect(places, np.sqrt(area) * (1 + 1j)), sizes, places, frame) - places
        for name, point, shift in zip(names, points, shifts, strict=True):
            offset = shift.real, shift.imag
            ax.annotate(name, point, offset, textcoords="offset points", size="small", **_NAME)

    def legend(self, whole: PlotData) -> Entries:
        ring = partial(symbol, marker="o", markerfacecolor="white", markeredgewidth=_RING)
        bold = ring(markersize=8, markeredgewidth=2 * _RING)
        shapes: Any = {kind: ring(marker=shape) for kind, shape in SHAPES.items()}
        return significance_entries(whole, bold, ring(markersize=6), shapes) + blank_entries(whole)
