"""From the data to a finished figure: panels, titles, colour bar and legend."""

import math
import textwrap
from collections.abc import Hashable
from dataclasses import replace
from string import ascii_lowercase
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import StrMethodFormatter

from xcausal.plotting import legend, titles
from xcausal.plotting.basemap import has_map
from xcausal.plotting.colors import P_LEVELS
from xcausal.plotting.data import PAIR, PlotData
from xcausal.plotting.graph_map import OVERLAY_SCALE, GraphMap
from xcausal.plotting.page import (
    LITERAL,
    Page,
    SpaciousLocator,
    fold,
    labels_fit,
    literal,
    style_frame,
)
from xcausal.plotting.view import Options, View

#: A journal's full page, in inches, and one column of it, which a title and a legend need.
_PAGE, _LEAST_WIDTH = np.array([7.1, 9.0]), 3.4
#: Cells become images at the figure's resolution, in a PDF too.
_DPI = 200
_LETTERS = [*ascii_lowercase, *("a" + letter for letter in ascii_lowercase)]


class _Layout(ConstrainedLayoutEngine):
    """Measures margins as if every panel filled its place.

    Matplotlib's own counts the room beside a map as margin, and then cuts off titles and labels.
    """

    def execute(self, fig: Any) -> Any:
        aspects = {ax: ax.get_aspect() for ax in fig.axes}
        for ax in aspects:
            ax.set_aspect("auto")
        try:
            return super().execute(fig)
        finally:
            for ax, aspect in aspects.items():
                ax.set_aspect(aspect)


def draw(data: PlotData, view: View, given: list[Any] | None, significance: str | None) -> Any:
    """Draw on the `given` axes or on new ones. What can be refused is refused before computing."""
    options = view.options
    # The other dimensions make panels: one wraps, and two are rows and columns.
    sizes = {dim: size for dim, size in data.array.sizes.items() if dim not in view.dims}
    facets = sorted(sizes, key=lambda dim: (dim != options.row, dim == options.col, -sizes[dim]))
    _check_panels(view, sizes, given)
    whole = data.computed(significance)
    if not whole.tested and significance in ("hatch", "mask"):
        raise ValueError(
            f"significance={significance!r} needs booleans, which labels, a bare DataArray "
            "and an averaged result lack. Pass mask=, or leave out significance."
        )
    overlay = given is not None and isinstance(view, GraphMap) and has_map(given[0])
    if overlay:
        view.options = replace(options, scale=OVERLAY_SCALE | options.scale)
    view.prepare(whole)

    shape, positions = [sizes[dim] for dim in facets], whole.positions(facets)
    rows, columns = shape if len(shape) == 2 else _wrapped(view, len(positions))
    side = None  # of the colour bar
    if view.scale and view.needs_colorbar and options.add_colorbar:
        wide = view.aspect * columns / rows > 1.3 or view.aspect > 1.5
        if given and overlay:
            wide = np.divide(*given[0].bbox.size) > 1.3
        side = "bottom" if view.fixed_aspect and wide else "right"
    new, axes = given is None, given or _new_axes(view, len(positions), rows, columns, side)
    figure = axes[0].figure
    # The user's own figure is never resized.
    ours = new or (overlay and isinstance(figure.figure.get_layout_engine(), _Layout))

    try:
        if side:
            if overlay and ours and side == "bottom":
                _add_height(figure, 0.65)
            _colorbar(axes, whole, view, side, ours, prefix="arrows: " if overlay else "")
        entries = []
        # Nobody can guess what the marks of undirected and conflicting links mean.
        needed = ours or view.scale is None or whole.unoriented.any()
        if needed if options.add_legend is None else options.add_legend:
            entries = view.legend(whole) + legend.notes(whole, view.dims if view.scale else ())
        if ours:
            inches = legend.below(axes, entries) if entries else 0
            if options.figsize is None:
                _add_height(figure, inches)
            figure.get_layout_engine().execute(figure)

        # The panels come late, since what they show depends on their size.
        for number, (ax, position) in enumerate(zip(axes, positions, strict=True)):
            left = not new or number % columns == 0
            bottom = not new or number + columns >= len(axes)
            view.draw(ax, whole.at(position).ordered(*view.dims), left, bottom)
            ax.set(**options.axes)
            for axis, increase in ((ax.xaxis, options.xincrease), (ax.yaxis, options.yincrease)):
                if increase is not None:
                    axis.set_inverted(not increase)
        if options.title is not None or (options.add_labels and not overlay):
            _titles(axes, whole, positions, options, new, columns)
        if entries and not ours and view.scale is None:
            legend.draw(axes[0], entries)
        elif entries and not ours:  # after the titles, by whose letters it names the panels
            legend.below(axes, entries)

        if new and view.fixed_aspect and options.figsize is None:
            # Set the height so that the panels, whose shape is fixed, fill their places.
            aspect = np.divide(*axes[0].get_position().size * figure.get_size_inches())
            figure.get_layout_engine().execute(figure)
            width, height = axes[0].get_position(original=True).size * figure.get_size_inches()
            wanted = min(width / aspect, 1.1 * (options.size or view.height))
            _add_height(figure, rows * (wanted - height))
    except Exception:
        if new:
            plt.close(figure)
        raise
    return np.array(axes, dtype=object).reshape(shape) if facets else axes[0]


def _check_panels(view: View, sizes: dict[Hashable, int], axes: list[Any] | None) -> None:
    """Refuse too many panels, and titles or axes that do not fit them."""
    options, count = view.options, math.prod(sizes.values())
    if len(sizes) > 2 or count > view.most_panels:
        longest = max(sizes, key=lambda dim: sizes[dim])
        product = " × ".join(f"{dim} ({size:,})" for dim, size in sizes.items())
        raise ValueError(
            f"This would be {count:,} panels, over {product}. A figure holds up to "
            f"{view.most_panels} such panels, over one or two dimensions. Select first, as in "
            f"result.isel({'source' if longest == PAIR else longest}=0), or average."
        )
    if np.ndim(options.title) and np.size(options.title) != count:
        raise ValueError(
            f"The figure has {count} panel(s), and title has {np.size(options.title)}. "
            "Give one for each, in reading order, or one string for the whole figure."
        )
    if axes is None:
        return
    if not all(isinstance(each, Axes) for each in axes):
        raise ValueError(f"ax must be matplotlib Axes, or an array of them, not {axes[0]!r}.")
    if len(axes) != count:
        over = f", over {' and '.join(map(str, sizes))}" if sizes else ""
        raise ValueError(
            f"The figure has {count} panel(s){over}, and ax has {len(axes)}. "
            "Give one Axes for each, or select from the result first."
        )
    if options.figsize is not None or options.size is not None:
        raise ValueError("figsize and size are for a new figure. Leave them out, or leave out ax.")
    wanted = options.projection
    if wanted is not None and any(getattr(each, "projection", None) != wanted for each in axes):
        raise ValueError(
            "Axes cannot change their projection. Leave out ax or projection, or make the "
            "axes with plt.subplots(subplot_kw={'projection': ...})."
        )


def _wrapped(view: View, count: int) -> tuple[int, int]:
    """The rows and columns for the panels of one dimension."""

    def awkwardness(columns: int) -> float:
        rows = math.ceil(count / columns)
        holes = rows * columns - count
        cramped = max(math.log(columns * view.least_width / _PAGE[0]), 0)
        return abs(math.log(columns * view.aspect / rows / 1.8)) + 0.25 * holes + 2 * cramped

    options, columns = view.options, min(range(1, count + 1), key=awkwardness)
    if options.col is not None and count <= 4:
        columns = count
    elif options.row is not None and options.col is None:
        columns = 1
    columns = min(options.col_wrap or columns, count)
    return math.ceil(count / columns), columns


def _new_axes(view: View, count: int, rows: int, columns: int, side: str | None) -> list[Any]:
    """A figure with panels as large as the view likes, as far as the page allows."""
    options = view.options
    margins = np.array([0.55 + 0.12 * columns, 0.3 + 0.3 * rows])
    margins += {"right": (0.9, 0), "bottom": (0, 0.6), None: (0, 0)}[side]
    margins[1] += (0.2 if count > 1 else 0) + (0 if view.fixed_aspect else 0.2)
    panel = np.array([options.aspect or view.aspect, 1]) * (options.size or view.height)
    if options.size is None:
        room = (_PAGE - margins) / [columns, rows]
        least = [0, 0] if view.fixed_aspect else [2.0, view.least_height]
        panel = np.clip(panel * min(*(room / panel), 1), np.minimum(least, panel), room)
    width, height = margins + panel * [columns, rows]

    _, axes = plt.subplots(
        rows,
        columns,
        figsize=options.figsize or (max(width, _LEAST_WIDTH), height),
        dpi=_DPI,
        layout=_Layout(w_pad=0.05, h_pad=0.05),
        sharex="x" in view.shared,
        sharey="y" in view.shared,
        squeeze=False,
        subplot_kw={"projection": view.projection, **options.subplot_kws},
    )
    for place in range(count, axes.size):
        axes.flat[place].remove()
        if view.shared:
            axes.flat[place - columns].tick_params(labelbottom=True)
    return list(axes.flat[:count])


def _add_height(figure: Any, inches: float) -> None:
    """Make the figure taller, as far as the page allows."""
    height = figure.get_figheight()
    figure.set_figheight(min(height + inches, max(_PAGE[1], height)))


def _titles(
    axes: list[Any],
    whole: PlotData,
    positions: list[dict[Hashable, int]],
    options: Options,
    new: bool,
    columns: int,
) -> None:
    """What the panels share goes over a new figure, and into each title on the user's own."""
    figure, given = axes[0].figure, options.title
    listed = [str(each) for each in np.ravel(given)] if np.ndim(given) else []
    common = titles.heading(whole) if options.add_labels else ""
    if given is not None and not listed:
        common = str(given)
    width = 72 * figure.bbox.width / figure.dpi - 10
    if len(axes) == 1:
        room = Page(axes[0]).size[0]
        if new:  # the title may overhang the axes, which long tick labels push to one side
            figure.get_layout_engine().execute(figure)
            middle = axes[0].get_position(original=True).intervalx.mean()
            room = min(max(room, 0.75 * width), 2 * min(middle, 1 - middle) * width)
        title = listed[0] if listed else fold(common, room, "medium")
        axes[0].set_title(title, size="medium", **literal(title))
        return

    size = "medium" if columns < 3 else "small"
    if new and common:
        figure.suptitle(fold(common, width, "medium"), size="medium", **literal(common))
        common, size = "", "small"
    if not listed:
        for letter, position in zip(_LETTERS, positions, strict=False):
            tests = legend.overall_p_values(whole.at(position), within=whole)
            words = titles.join(common, titles.name_at(whole, position), *tests)
            listed.append(f"({letter}) {words}")
    if new and max(map(len, listed)) > 12:  # short titles fit anyway, and the layout is slow
        figure.get_layout_engine().execute(figure)  # the tick labels have narrowed the panels
    for ax, title in zip(axes, listed, strict=True):
        room = ax.get_position(original=True).width * width
        ax.set_title(fold(title, room, size), size=size, pad=4, **literal(title))


def _colorbar(
    axes: list[Any], whole: PlotData, view: View, side: str, ours: bool, prefix: str
) -> None:
    figure, options, scale = axes[0].figure, view.options, view.scale
    assert scale is not None
    given = {"extend": scale.extend, "cax": options.cbar_ax, **options.cbar_kwargs}
    inches = figure.bbox.size / figure.dpi  # a subfigure has no get_size_inches
    below = side == "bottom" and not {"orientation", "location"} & set(given)
    placing: dict[str, Any] = {}
    if given["cax"] is None and ours:
        # The gap is a fraction of the panels' extent, which varies widely.
        gap = 0.2 / inches[int(below)]
        placing = {"pad": gap, "shrink": 0.7 if view.fixed_aspect else 1, "aspect": 25}
    if given["cax"] is None and below:
        placing |= {"location": "bottom", "shrink": 0.6, "aspect": 32}
    own_label = given.pop("label", None)
    bar = figure.colorbar(
        ScalarMappable(scale.norm, scale.cmap), **{"ax": axes, **placing, **given}
    )
    upright = bar.orientation == "vertical"
    style_frame(bar.ax)
    if own_label is not None:
        bar.set_label(own_label, size="small")
    elif options.add_labels:
        label = prefix + titles.value_label(whole)
        room = 0.8 * 72 * inches[int(upright)]
        bar.set_label(fold(label, room), size="small", **literal(label))

    stepped = isinstance(scale.norm, BoundaryNorm)
    if "ticks" in given or not (stepped or type(scale.norm) is Normalize):
        return  # another norm, such as a log, has ticks of its own
    bar.minorticks_off()
    if whole.categories:
        ticks = np.arange(0, len(whole.categories), math.ceil(len(whole.categories) / 16))
        names = [textwrap.fill(whole.categories[i], 12, break_long_words=False) for i in ticks]
        turn = not upright and not labels_fit(bar.ax.xaxis, ticks, names)
        bar.set_ticks(ticks, labels=names, rotation=90 if turn else 0, **LITERAL)
        bar.ax.tick_params(length=0)
        return
    bar.set_ticks(SpaciousLocator(scale.levels if stepped else None))
    if np.array_equal(scale.levels, P_LEVELS) and "format" not in given:
        bar.formatter = StrMethodFormatter("{x:g}")
