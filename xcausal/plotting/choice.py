"""Which view a result's dimensions suggest."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xcausal.errors import check_choice
from xcausal.inputs.geography import find_latitude, find_longitude
from xcausal.inputs.grid import Grid
from xcausal.plotting.axis import ChartAxis, find_coordinate
from xcausal.plotting.charts import Bars, Curves, Section
from xcausal.plotting.colors import PALETTE
from xcausal.plotting.data import PAIR, PlotData
from xcausal.plotting.graph_map import GraphMap
from xcausal.plotting.graphs import MOST_NODES, Ring
from xcausal.plotting.maps import CellMap, StationMap, VelocityMap
from xcausal.plotting.titles import LINK_DIMS
from xcausal.plotting.view import Options, View
from xcausal.results.layout import LAG_DIMS, settings_of

_ROLES = ("x", "y", "hue", "row", "col")
_MOST_BARS, _MOST_NODE_BARS = 60, 12
#: More maps of stations than this are too small to tell a bold ring from a thin one.
_MOST_STATION_MAPS = 12
#: Ensemble members have numbers, but no order.
_MEMBERS = re.compile(r"(member|realization|ensemble|ens|run|number)(_id)?", re.IGNORECASE)


def choose_view(
    result: xr.Dataset | xr.DataArray, data: PlotData, options: Options, axes: list[Any]
) -> tuple[PlotData, View]:
    """A map if there is one, else a graph if there is one, else a chart; and the data it shows."""
    array = data.array
    # A dimension of length one has become a scalar, and needs no role.
    scalars = [None, *(name for name, each in array.coords.items() if each.ndim == 0)]
    asked: dict[str, Any] = {key: getattr(options, key) for key in _ROLES}
    asked = {key: name for key, name in asked.items() if name not in scalars}
    if len(set(asked.values())) < len(asked):
        raise ValueError(f"Each of {asked} needs a dimension of its own.")
    options = replace(options, **dict.fromkeys(_ROLES) | asked)  # type: ignore[arg-type]
    free = [dim for dim in array.dims if dim not in (options.row, options.col)]
    on_map = options.projection is not None or any(hasattr(ax, "projection") for ax in axes)

    graph = {"source", "target"} <= set(free) and not {"x", "y", "hue"} & set(asked)
    if graph:
        sources, targets = array.get_index("source"), array.get_index("target")
        # A total effect runs through other nodes, and in a ring its arrow would pass for a link.
        analysis = settings_of(data.attrs).get("compared_analysis", data.attrs.get("analysis"))
        paths = analysis == "path_effects" and data.name != "link_effect"
        graph = set(sources) == set(targets) and sources.is_unique and (on_map or not paths)

    # The positions of nodes make a map of stations only if there is neither a field nor a graph.
    of_nodes = [name for name in array.coords if str(name).startswith(("source_", "target_"))]
    grid = _find_map(array.drop_vars(of_nodes), free, options)
    nodes = max(array.sizes.get(dim, 0) for dim in ("source", "target"))
    if grid is None and not graph and (on_map or (nodes > _MOST_NODE_BARS and "lag" not in free)):
        grid = _find_map(array, free, options)
    for key, name in asked.items():
        if grid is None or key in ("row", "col"):
            check_choice(key, name, array.dims)

    view: View
    if grid is not None:
        # Self links get no maps, but the user's own layout counts on a panel for every link.
        own, laid_out = data.self_links, {"source", "target"} & {*asked.values(), *grid.dims}
        if own.any() and not (own.all() or axes or laid_out):
            places = zip(own.dims, np.nonzero(~own.values), strict=True)
            data = data.at({dim: xr.Variable(PAIR, place) for dim, place in places})
        if grid.kind != "stations":
            if grid.kind == "mesh":
                grid = grid.with_corners([result])
            moving = data.name == "speed" and {"eastward", "northward"} <= set(data.layers)
            return data, (VelocityMap if moving else CellMap)(grid, options)
        stations, insisted = data.array.sizes[grid.dims[0]], on_map or asked or axes
        crowded = data.array.size // stations > _MOST_STATION_MAPS and not insisted
        if crowded and stations <= _MOST_BARS:
            return data, _chart(data, list(data.array.dims), options, stations=grid.dims[0])
        view = StationMap(grid, options)
        if crowded:
            view.most_panels = _MOST_STATION_MAPS
        return data, view

    if graph:
        strengths = not (data.categorical or data.name.endswith("p_value"))
        if on_map and not strengths:
            raise ValueError(f"Arrows show strengths, and {data.name!r} holds none. Draw 'flow'.")
        if not on_map and (nodes > MOST_NODES or not strengths):
            x, y = (ChartAxis(array, dim, named=True) for dim in ("target", "source"))
            return data, Section(x, y, options)
        dims = ("source", "target", "lag") if "lag" in free else ("source", "target")
        view = (GraphMap if on_map else Ring)(dims, options)
        return data.at({"target": targets.get_indexer(sources)}), view

    if options.projection is not None:
        raise ValueError(
            "projection is for maps, and this result does not vary in both latitude and longitude."
        )
    return data, _chart(data, free, options)


def _find_map(array: xr.DataArray, free: list[Hashable], options: Options) -> Grid | None:
    """The grid, the mesh or the stations, if their positions lie along the `free` dimensions."""
    for name, finder in ((options.x, find_longitude), (options.y, find_latitude)):
        if name is not None:
            alone = array.drop_vars([each for each in array.coords if each != name])
            if name not in array.coords or find_coordinate(finder, alone) is None:
                return None
            while (rival := finder(array).name) != name:
                array = array.drop_vars([rival])
    grid = Grid.of(array)
    if options.hue or grid.positions is None or grid.kind in (None, "section"):
        return None
    if not all(each.ndim for each in grid.positions):  # one latitude, or one longitude
        return None
    return grid if len(grid.dims) <= 2 and set(grid.dims) <= set(free) else None


def _chart(
    data: PlotData, free: list[Hashable], options: Options, stations: Hashable = None
) -> View:
    """Bars if no dimension is ordered, curves if one is, and a section if two are."""
    sizes, hue = data.array.sizes, options.hue
    named = [*LINK_DIMS, stations, *(dim for dim in free if _MEMBERS.fullmatch(str(dim)))]
    axes = {dim: ChartAxis(data.array, dim, dim in named) for dim in free if dim != hue}
    along = [axes[dim] for dim in (options.x, options.y) if dim is not None]
    by_size = sorted(axes.values(), key=lambda each: -sizes[each.dim])
    if data.categorical and not by_size:
        raise ValueError(f"There is nothing to draw: {data.name!r} holds one label. Print it.")
    if data.categorical:  # a label has no length to give a bar
        along = along or by_size[:2]
    ordered = [each for each in by_size if each.kind != "names" or sizes[each.dim] > _MOST_BARS]
    if not along and ordered:
        # A few lags make a curve each, unless there is nothing else to draw them along.
        few = len(PALETTE) if options.kind == "pcolormesh" else 0
        long = [each for each in ordered if each.dim not in LAG_DIMS or sizes[each.dim] > few]
        many = [each for each in by_size if each not in ordered and sizes[each.dim] > len(PALETTE)]
        along = ((long or ordered[:1]) + many)[: 2 if hue is None else 1]
        along.sort(key=lambda each: (each.vertical, each.kind in ("names", "latitude")))

    if len(along) == 2:
        if hue is not None:
            raise ValueError("hue is for curves. With both x and y, use col or row instead.")
        return Section(along[0], along[1], options)
    if along:
        few_enough = [dim for dim in axes if dim != along[0].dim and sizes[dim] <= len(PALETTE)]
        return Curves(along[0], hue or next(iter(few_enough), None), options)
    dim = hue or (by_size[0].dim if by_size else None)
    return Bars(() if dim is None else (dim,), options)
