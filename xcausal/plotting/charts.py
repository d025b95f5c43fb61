"""Results with no map: bars, curves and sections."""

from collections.abc import Hashable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import distance_transform_edt

from xcausal.plotting import titles
from xcausal.plotting.axis import ChartAxis
from xcausal.plotting.cells import cell_edges
from xcausal.plotting.colors import BLANK_STYLE, INK, PALETTE, ColorScale, field_scale
from xcausal.plotting.data import CONFLICT, UNDIRECTED, PlotData
from xcausal.plotting.legend import (
    Entries,
    blank_entries,
    overall_p_values,
    significance_entries,
    symbol,
)
from xcausal.plotting.page import LITERAL, Page, SpaciousLocator, fold, literal, style_frame
from xcausal.plotting.stippling import mark, mark_entries
from xcausal.plotting.view import Options, View
from xcausal.results.layout import settings_of

#: On stations and curves, links without a direction get these markers in place of a circle.
SHAPES = {UNDIRECTED: "s", CONFLICT: "X"}
_HATCHES = {UNDIRECTED: "////", CONFLICT: "xxxx"}
#: A curve with more points than this has no markers.
_MOST_MARKERS = 40
_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markeredgewidth": 0.8}
#: The widths of a curve where it is significant, and where it is not.
_BOLD, _THIN = 2.2, 0.8


class Bars(View):
    """One bar for each name, or one alone. Those that fail their test are hollow."""

    shared = "x"  # the names may differ, as do those of two directions

    def prepare(self, whole: PlotData) -> None:
        count = whole.array.sizes[self.dims[0]] if self.dims else 1
        self.height = self.least_height = min(0.3 + 0.3 * count, 0.9 + 0.14 * count)
        self.aspect = 3.4 / self.height
        self._color = self.options.artist.get("color", PALETTE[0])
        self._marked = whole.tested

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        values, kinds, failed = np.atleast_1d(data.shown, data.unoriented, data.insignificant)
        places = np.arange(values.size)
        style = {"height": 0.6, "edgecolor": self._color, "linewidth": 0.9, **self.options.artist}
        for place, bar in enumerate(ax.barh(places, np.nan_to_num(values), **style)):
            hollow = failed[place] or kinds[place]
            bar.set(facecolor="white" if hollow else self._color, hatch=_HATCHES.get(kinds[place]))
            bar.sticky_edges.x.clear()
            own = data.at(dict.fromkeys(self.dims, place))
            if self._marked and not own.tested:  # a variable that has no test
                bar.set_color("0.7")
            if np.isnan(own.values):
                ax.text(0, place, " no estimate", size="small", color="0.4", va="center")
        if data.interval is not None:
            bounds = np.where(np.isfinite(values), data.interval.reshape(2, -1), np.nan)
            ax.hlines(places, *bounds, color=INK, linewidth=0.8)
            ax.plot(bounds.ravel(), np.tile(places, 2), "|", color=INK, markersize=4, mew=0.8)
        names = [titles.name_at(data, {dim: i}) for dim in self.dims for i in range(values.size)]
        ax.set_yticks(places[: len(names)], names, **LITERAL)
        # A panel need not repeat the names beside it, unless it has links of its own.
        ax.tick_params(labelleft=left or bool(set(self.dims) & set(titles.LINK_DIMS)))
        ax.set_ylim(values.size - 0.4, -0.6)
        _label_values(ax.xaxis, bottom and self.options.add_labels, data)

    def legend(self, whole: PlotData) -> Entries:
        bar = partial(Patch, edgecolor=self._color, facecolor="white")
        failed = None if whole.marking == "mask" else bar()
        hatched = {kind: bar(hatch=hatch) for kind, hatch in _HATCHES.items()}
        entries = significance_entries(whole, bar(facecolor=self._color), failed, hatched)
        return entries + _interval_entries(whole, Line2D([], [], color=INK, linewidth=0.8))


class Curves(View):
    """Values along one dimension, such as lag or time, with a colour for each of `hue`."""

    shared = "xy"

    def __init__(self, axis: ChartAxis, hue: Hashable | None, options: Options) -> None:
        super().__init__((axis.dim,) if hue is None else (hue, axis.dim), options)
        self._axis = axis
        self._upright = axis.dim == options.y or (axis.vertical and options.x is None)
        self._dotted = axis.positions.size <= _MOST_MARKERS
        self.aspect = 0.9 if self._upright else 1.6 if self._dotted else 2.4

    def prepare(self, whole: PlotData) -> None:
        self._whole, positions = whole, whole.positions(self.dims[:-1])
        colors = [self.options.artist["color"]] if "color" in self.options.artist else PALETTE
        #: Each curve's position along `hue`, and its colour.
        self._curves = list(zip(positions, cycle(colors)))

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        titled = self.options.add_labels
        for number, (position, color) in enumerate(self._curves):
            self._curve(ax, data.at(position), color)
            # A curve's own p-values go here, in its colour, where the legend cannot hold them.
            stated = overall_p_values(self._whole.at(position))
            tests = overall_p_values(data.at(position), within=data)
            if words := titles.join(*(each for each in tests if each not in stated)):
                corner: Any = {"xycoords": "axes fraction", "textcoords": "offset points"}
                below = 4, -9 * (number + 1)
                ax.annotate(words, (0, 1), below, color=color, size="x-small", **corner)
        sides = [(ax.xaxis, titled and bottom), (ax.yaxis, titled and left)]
        along, across = sides[::-1] if self._upright else sides
        self._axis.label(*along, data)
        _label_values(*across, data)

    def _curve(self, ax: Axes, data: PlotData, color: Any) -> None:
        order = np.argsort(self._axis.positions)
        along, data = self._axis.positions[order], data.at({self._axis.dim: order})
        values, tested = data.shown, data.tested
        solid = np.isfinite(values) & ~data.insignificant

        def line(where: Any, **style: Any) -> None:
            heights = np.where(where, values, np.nan)
            xy = (heights, along) if self._upright else (along, heights)
            ax.plot(*xy, **{"color": color, **style})

        if data.interval is not None:
            fill = ax.fill_betweenx if self._upright else ax.fill_between
            fill(along, *data.interval, color=color, alpha=0.15, linewidth=0)
        if not data.categorical:
            width = _THIN if tested or self._dotted else 1.3
            line(True, **{"linewidth": width, **self.options.artist})
        if not tested and self._whole.tested:
            return  # dots would pass for significance
        for kind in set(data.unoriented) - {0}:
            line(data.unoriented == kind, **_DOTS | {"marker": SHAPES[kind]})
        strong = solid & (data.unoriented == 0)
        if self._dotted or data.categorical:
            line(~solid, markersize=4, markerfacecolor="white", **_DOTS)
            line(strong, markersize=4, gid="significance", **_DOTS)
            return
        if tested:
            line(strong, linewidth=_BOLD, gid="significance")
        # A point with no neighbour makes no line.
        line(solid & (np.convolve(solid, [1, 1, 1], "same") == 1), markersize=1.6, **_DOTS)

    def legend(self, whole: PlotData) -> Entries:
        entries: Entries = []
        for position, color in self._curves:
            if position:
                tests = overall_p_values(whole.at(position), within=whole)
                words = titles.join(titles.name_at(whole, position), *tests)
                entries.append((Line2D([], [], color=color, linewidth=1.5), words))
        ink = INK if entries else self._curves[0][1]
        passed, failed = (Line2D([], [], color=ink, linewidth=each) for each in (_BOLD, _THIN))
        if self._dotted:
            dot = partial(symbol, color=ink, markersize=4, **_DOTS)
            passed, failed = dot(), dot(markerfacecolor="white")
        shapes = {kind: symbol(marker=shape, color=ink) for kind, shape in SHAPES.items()}
        masked = whole.marking == "mask"
        entries += significance_entries(whole, passed, None if masked else failed, shapes)
        return entries + _interval_entries(whole, Patch(facecolor=ink, alpha=0.15, linewidth=0))


def _label_values(axis: Any, titled: bool, data: PlotData) -> None:
    """Draw the zero line, and name the axis of the values."""
    ax, across = axis.axes, axis.axis_name == "x"
    style_frame(ax)
    ax.spines[["top", "right"]].set_visible(False)
    if data.categories:
        axis.set_ticks(range(len(data.categories)), data.categories, **LITERAL)
    else:
        (ax.axvline if across else ax.axhline)(0, color="0.5", linewidth=0.6, zorder=1.5)
        if across and axis.get_scale() == "linear":
            axis.set_major_locator(SpaciousLocator())
    if titled:
        label = fold(titles.value_label(data), Page(ax).size[0 if across else 1])
        axis.set_label_text(label, size="small", **literal(label))


def _interval_entries(whole: PlotData, handle: Any) -> Entries:
    if whole.interval is None:
        return []
    level = settings_of(whole.attrs).get("interval")
    return [(handle, f"{100 * level:g}% interval" if isinstance(level, float) else "interval")]


class Field(View):
    """The base of sections and maps: values as the colours of cells, or as filled contours."""

    scale: ColorScale

    def prepare(self, whole: PlotData) -> None:
        self.scale = field_scale(whole, self.options.kind == "contourf", self.options.scale)

    def legend(self, whole: PlotData) -> Entries:
        entries = mark_entries(whole) + blank_entries(whole)
        if not whole.categorical and whole.self_links.any() and not whole.self_links.all():
            entries.append((None, "self links are off the colour scale"))
        return entries

    def contour(self, ax: Axes, x: Any, y: Any, values: np.ndarray) -> None:
        """Filled contours, with solid lines above zero and dashed ones below."""
        if np.isnan(values).all():
            return
        field, scale, levels = np.ma.masked_invalid(values), self.scale, self.scale.levels
        style = {"transform": ax.transData, **scale.keywords, **self.options.artist}
        ax.contourf(x, y, field, levels=levels, extend=scale.extend, **style)
        crossed = (levels > field.min()) & (levels < field.max())
        lines = levels[crossed & (np.abs(levels) > 1e-9 * np.ptp(levels))]
        if lines.size:
            dashes = [(0, (8, 5)) if level < 0 else "solid" for level in lines]
            pen: dict[str, Any] = {"colors": "0.25", "linewidths": 0.3, "linestyles": dashes}
            ax.contour(x, y, field, levels=lines, zorder=1.1, transform=ax.transData, **pen)


class Section(Field):
    """A field on two dimensions that are not a map, such as latitude and pressure."""

    shared = "xy"

    def __init__(self, x: ChartAxis, y: ChartAxis, options: Options) -> None:
        super().__init__((y.dim, x.dim), options)
        self._x, self._y = x, y
        if y.kind == "names":
            self.height = min(1.2 + 0.13 * y.positions.size, 5.2)
            self.aspect = 1.1 if x.kind == "names" else 4.2 / self.height
            self.least_height = self.height

    def draw(self, ax: Any, data: PlotData, left: bool, bottom: bool) -> None:
        options = self.options
        rows, columns = np.argsort(self._y.positions), np.argsort(self._x.positions)
        x, y = self._x.positions[columns], self._y.positions[rows]
        data = data.at({self._y.dim: rows, self._x.dim: columns})
        values, blanks = data.shown, data.blanks
        x_edges, y_edges = cell_edges(x), cell_edges(y)
        mesh = partial(ax.pcolormesh, x_edges, y_edges, rasterized=True)
        if options.kind == "contourf":
            # Carry the nearest value under the blank cells, so that contours reach their edges.
            _, nearest = distance_transform_edt(np.isnan(data.values), return_indices=True)
            filled = np.where(np.isfinite(blanks), data.values[tuple(nearest)], data.values)
            self.contour(ax, x, y, filled)
        else:
            mesh(values, **self.scale.keywords | options.artist)
        if np.isfinite(blanks).any():
            mesh(blanks, zorder=1.2, **BLANK_STYLE)
        if options.kind == "contourf":
            ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        self._x.label(ax.xaxis, options.add_labels and bottom, data)
        self._y.label(ax.yaxis, options.add_labels and left, data)
        style_frame(ax)

        def locate(at_x: np.ndarray, at_y: np.ndarray) -> np.ndarray:
            row, column = np.searchsorted(y_edges, at_y) - 1, np.searchsorted(x_edges, at_x) - 1
            inside = (row >= 0) & (row < y.size) & (column >= 0) & (column < x.size)
            return np.where(inside, row * x.size + column, -1)

        mark(ax, data, np.stack(np.meshgrid(x, y)), locate, self.scale.is_dark(values))
