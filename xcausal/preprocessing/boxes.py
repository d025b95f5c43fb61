"""`index`: the area means of a field over boxes or regions."""

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from xcausal.errors import check_choice
from xcausal.inputs.dimension import Labelled, time_dim, without_bounds
from xcausal.inputs.geography import find_latitude, find_longitude, position_names
from xcausal.inputs.grid import Grid, check_not_doubled, common_grid, saveable
from xcausal.inputs.grid_variables import Data, lost_mapping, mapping_name, with_grid_coords
from xcausal.inputs.positions import Positions
from xcausal.kernels.moments import is_present
from xcausal.preprocessing.area_means import area_means, region_centres
from xcausal.preprocessing.named_boxes import CENTRE, INDICES, Box, BoxIndex, centre_coords, define
from xcausal.preprocessing.region_masks import REGION, read_regions
from xcausal.streaming.opening import loaded_unless_lazy

Limits = Sequence[float] | slice

#: The attribute ``area_mean`` of means along ``region``.
EACH_BOX, EACH_REGION = "over each named box", "over each region"

#: A grid may stop short of a box by this share of the box's side, or by about a cell.
_SHORTFALL = 0.1
#: Ocean grids end at the coast of Antarctica, and lack no sea for that.
_SOUTHERN_COAST = -77
TEMPERATURE = re.compile(r"k|kelvin|(deg(rees?)?[_ ]?|°)?(c|f|k|celsius)", re.IGNORECASE)
#: The variables of a result that hold for single cells, and whose mean says nothing true. Masks,
#: flags and counts are named too, since where() turns them to floats.
_OF_ONE_CELL = re.compile(
    r".*(p_value|error|_lower|_upper|agreement|frequency|significant)"
    r"|order|status|caution|link|n_samples|n_segments"
)


def index(
    data: Data,
    name: str | Sequence[str] | None = None,
    lat: Limits | None = None,
    lon: Limits | None = None,
    weights: xr.DataArray | str | None = None,
    regions: xr.DataArray | None = None,
) -> Data:
    """The area mean ``Σ w·x / Σ w`` over a box, or over each of some regions.

    A box holds the cells whose centres lie in it, edges included. Where cells are missing for a
    while, the mean is that of the others' departures from their own time means, plus the mean of
    all those time means. The grid may be regular, curvilinear, projected, rotated, a mesh or a list
    of stations, with longitudes in either convention. Lazy data stay lazy.

    Parameters
    ----------
    data
        A DataArray, or a Dataset, whose fields are each averaged and whose time bounds are kept.
        Of a result, only the estimates are averaged: p-values, errors and masks are dropped.
    name
        One of ``nino12``, ``nino3``, ``nino34``, ``nino4``, ``dmi``, ``iob``, ``atl3``, ``tna``
        and ``emi``, or a list of them; or, with `lat`, `lon` or `regions`, a name of your own.
    lat
        The southern and northern edges. By default, all latitudes.
    lon
        The western edge, then the eastern: ``(160, -150)`` crosses the dateline. By default, all.
    weights
        Cell areas, the name of a variable that holds them, or ``"geometry"`` for areas from the
        cells' corners or spacing. By default, the data's ``cell_measures``, and else the geometry.
        Stations count equally.
    regions
        A map of labels on the same grid, with 0 or NaN outside, as `xcausal.regions` gives; or one
        of regionmask's 2-D or 3-D masks.

    Returns
    -------
    DataArray or Dataset
        The data without their horizontal dimensions. For `regions` or a list of names they gain
        the dimension ``region``, with each one's centre as ``lat`` and ``lon``.

    Examples
    --------
    >>> import xarray as xr, xcausal
    >>> cells = {"time": [0], "lat": [0], "lon": [140, 170, 200]}
    >>> sst = xr.DataArray([[[26.0, 28.0, 30.0]]], cells)
    >>> nino4 = xcausal.index(sst, "nino4")
    >>> nino4.long_name, nino4.round(2).item()
    ('Niño4', 29.0)
    >>> basins = xr.DataArray([[1, 2, 2]], {"lat": sst.lat, "lon": sst.lon})
    >>> xcausal.index(sst, regions=basins).values
    array([[26., 29.]])
    """
    if not isinstance(data, xr.DataArray | xr.Dataset):
        message = f"index() needs a DataArray or a Dataset, not {type(data).__name__}."
        if isinstance(data, xr.DataTree):
            message += " Take one of its nodes, as tree['group'].to_dataset()."
        raise ValueError(message)
    several = isinstance(name, list | tuple)
    if sum([several, regions is not None, lat is not None or lon is not None]) > 1:
        raise ValueError("Give only one of a list of names, a box (lat and lon) and regions=.")
    if (several or regions is not None) and REGION in data.dims:
        raise ValueError(
            f"The data have a dimension {REGION!r}, a name that the means need. Rename it first: "
            f".rename({REGION}='input_{REGION}')."
        )
    names: Any = (name or [None]) if several else [name]
    indices = dict(define(each, lat, lon) for each in names) if regions is None else {}

    time = time_dim(data)
    placed = with_grid_coords(data, time)
    grid, positions = _grid_of(placed, time)
    areas = _weights(weights, placed, grid)
    if regions is None:
        average = partial(_over_boxes, indices, several, grid.kind, positions, areas)
    else:  # lazy labels are computed here, once for all of a Dataset's fields
        mask = regions.compute() if isinstance(regions, xr.DataArray) else regions
        average = partial(_over_regions, str(name) if name else None, mask, positions, areas)
    if isinstance(placed, xr.DataArray):
        return loaded_unless_lazy(average(placed, time), [data, weights])

    # Of a Dataset, the fields are averaged. What does not lie on the map is kept, as time bounds.
    if "xcausal_format" in placed.attrs or {"p_value", "significant"} <= set(placed.data_vars):
        floats = [key for key in placed if placed[key].dtype.kind == "f"]
        estimates = {key for key in floats if not _OF_ONE_CELL.fullmatch(str(key))}
        placed, time = placed.drop_vars(set(placed) - estimates), None
        placed.attrs = {k: v for k, v in placed.attrs.items() if k not in ("alpha", "correction")}
    on_map: list[Hashable] = list(positions.sizes)
    needed = {*on_map, time} - {None}
    fields = [
        key
        for key in without_bounds(placed)
        if needed <= set(placed[key].dims) and placed[key].dtype.kind in "biuf"
    ]
    if not fields:
        raise ValueError(f"No variable has all of the dimensions {sorted(map(str, needed))}.")
    means = {key: average(placed[key], time) for key in fields}
    if len(means) > 1:
        for key, mean in means.items():
            mean.attrs["long_name"] += f" {key}"
    rest = placed.drop_dims(on_map).drop_vars(_of_the_map(placed), errors="ignore")
    return loaded_unless_lazy(rest.assign(means), [data, weights])


def _grid_of(data: Labelled, time: Hashable | None) -> tuple[Grid, Positions]:
    """The grid of the data, whose cells must have fixed positions."""
    names = position_names(data)
    if any(time in data.coords.variables[name].dims for name in names):
        raise ValueError(
            f"The cells move: {names[0]!r} and {names[1]!r} change along {time!r}, so a box holds "
            "other cells at each step. Regrid the data to fixed cells first."
        )
    check_not_doubled(data)
    grid = Grid.of(data)
    if grid.positions is None:
        if message := lost_mapping(data):
            raise ValueError(message)
        find_latitude(data), find_longitude(data)  # one of them says what is missing
    assert grid.positions is not None
    if 0 in grid.positions.sizes.values():
        raise ValueError(
            f"The data have no cells: their sizes are {dict(data.sizes)}. Check the selection; a "
            "slice must run in the order of its coordinate, and latitudes often descend."
        )
    return grid, grid.positions


def _weights(weights: Any, data: Labelled, grid: Grid) -> xr.Variable:
    """The weights that the user asks for, with 0 for missing ones."""
    if weights is None:
        return grid.areas
    if isinstance(weights, str):
        names = list(data.variables if isinstance(data, xr.Dataset) else data.coords)
        check_choice("weights", weights, [*names, "geometry"])
        if weights not in names:
            return grid.geometric_areas
        weights = data[weights]
    if not isinstance(weights, xr.DataArray) or not set(weights.dims) <= set(grid.sizes):
        raise ValueError(
            f"weights must be a DataArray on some of the dimensions {list(grid.sizes)}, "
            "such as the areas of the cells."
        )
    common_grid([grid.to_array(), weights])
    areas = xr.Variable(weights.dims, np.where(is_present(weights.data), weights.data, 0.0))
    if set(areas.dims) <= set(grid.dims):
        areas = areas.compute()
    if areas.chunks is None and (areas < 0).any():
        raise ValueError("weights must not be negative. Pass the areas of the cells.")
    return areas


def _over_boxes(
    indices: dict[str, BoxIndex],
    several: bool,
    kind: str | None,
    positions: Positions,
    weights: xr.Variable,
    field: xr.DataArray,
    time: Hashable | None,
) -> xr.DataArray:
    """One index, or `several` along ``region``."""
    lat, lon = (each.set_dims(list(positions.sizes)).values for each in positions)
    series, words = [], []
    for name, boxes in indices.items():
        inside, where = [box.contains(lat, lon).ravel() for box in boxes.terms], str(boxes)
        for box, cells in zip(boxes.terms, inside, strict=True):
            if not cells.any():
                raise ValueError(
                    f"No cell has its centre in the box {box}. The data span latitudes "
                    f"{np.nanmin(lat):g} to {np.nanmax(lat):g} and longitudes {np.nanmin(lon):g} "
                    f"to {np.nanmax(lon):g}. Choose a box within them, wide enough to hold a cell."
                )
            if span := _short_span(box, lat, lon, kind):
                if name in INDICES:
                    raise ValueError(
                        f"The data span {span}, only a part of the box {box}, so their mean is not "
                        f"{boxes.long_name}. Use data that cover the box, or average that part "
                        f"under a name of your own: index('part', lat={box[:2]}, lon={box[2:]})."
                    )
                where = f"over the part of {box} that lies within {span}"
        means = area_means(
            field, time, positions, csr_array(np.array(inside), dtype=float), weights
        )
        terms = [f * means[..., n] for n, f in enumerate(boxes.terms.values())]
        series.append(sum(terms[1:], terms[0]).astype(means.dtype))
        words.append(where)

    # A difference of two temperatures must not be converted like a temperature.
    are_differences = {sum(boxes.terms.values()) == 0 for boxes in indices.values()}
    attrs = means.attrs
    is_temperature = "units_metadata" in attrs or TEMPERATURE.fullmatch(str(attrs.get("units")))
    if is_temperature and True in are_differences:
        if are_differences == {True}:
            attrs["units_metadata"] = "temperature: difference"
        elif attrs.get("units_metadata") != "temperature: difference":
            attrs["units_metadata"] = "temperature: unknown"
    if not several:
        is_part = words[0] != str(boxes) and boxes.long_name == str(box)
        attrs["long_name"] = f"part of {box}" if is_part else boxes.long_name
        attrs |= provenance(words[0], [boxes]) | {CENTRE: list(boxes.centre)}
        return _labelled(series[0], field, name, attrs)
    attrs |= {"long_name": "box mean"} | provenance(EACH_BOX, indices.values())
    joined = xr.Variable.concat(series, REGION).transpose(..., REGION)
    centres = centre_coords(REGION, *np.array([boxes.centre for boxes in indices.values()]).T)
    labels = {REGION: np.array(list(indices), object), **centres}
    return _labelled(joined, field, field.name, attrs).assign_coords(labels)


def _short_span(box: Box, lat: np.ndarray, lon: np.ndarray, kind: str | None) -> Box | None:
    """The span of the grid, if it stops short of the box. Missing values, as land, do not count."""
    if kind in ("stations", None):  # they have no extent
        return None
    lats, lons = (np.unique(each[np.isfinite(each)]) for each in (lat, lon % 360))
    gaps = np.diff(lons, append=lons[0] + 360)
    widest = gaps.argmax()  # the longitudes outside a regional grid
    span = Box(lats[0], lats[-1], lons[(widest + 1) % lons.size], lons[widest])
    others = np.delete(gaps, widest)
    starts = (span.east - box.west) % 360 - np.array([0, 360])
    lacks_lon = (np.minimum(starts + gaps[widest], box.width) - starts.clip(min=0)).max()
    lacks_lat = max(span.south - max(box.south, _SOUTHERN_COAST), box.north - span.north)
    # The cells of a mesh lie in no rows, so their size is judged from their number.
    size = np.sqrt(span.width * (span.north - span.south) / lat.size) if kind == "mesh" else 0
    for lacking, side, spacings in (
        (lacks_lat, box.north - box.south, np.diff(lats)),
        (lacks_lon, box.width, others),
    ):
        if spacings.size and lacking > max(_SHORTFALL * side, 1.25 * max(spacings.max(), size)):
            goes_round = gaps[widest] <= 1.25 * others.max(initial=0)
            return span._replace(west=0, east=360) if goes_round else span
    return None


def _over_regions(
    name: str | None,
    mask: Any,
    positions: Positions,
    weights: xr.Variable,
    field: xr.DataArray,
    time: Hashable | None,
) -> xr.DataArray:
    if not set(weights.dims) <= set(positions.sizes):
        raise ValueError(
            f"With regions=, weights may have only the map's dimensions, {list(positions.sizes)}."
        )
    shares, labels = read_regions(mask, field, positions.sizes)
    means = area_means(field, time, positions, shares, weights)
    attrs = means.attrs | {"long_name": name or "region mean"} | provenance(EACH_REGION, [])
    centres = centre_coords(REGION, *region_centres(positions, shares, weights))
    means = xr.Variable([*means.dims[:-1], REGION], means.data)
    result = _labelled(means, field, name or field.name, attrs)
    return result.assign_coords(labels).assign_coords(centres)


def provenance(where: str, indices: Iterable[BoxIndex]) -> dict[str, Any]:
    """The attributes from which a methods paragraph says how the series were made."""
    sources = "; ".join(dict.fromkeys(each.reference for each in indices if each.reference))
    return {"area_mean": where} | ({"area_mean_reference": sources} if sources else {})


def _of_the_map(data: Labelled) -> list[Hashable]:
    """The coordinates that do not hold for an area mean, even if they are scalars."""
    return [name for name in (*position_names(data), mapping_name(data)) if name]


def _labelled(
    means: xr.Variable, field: xr.DataArray, name: Hashable, attrs: dict[Any, Any]
) -> xr.DataArray:
    """The means with the field's coordinates that lie off the map."""
    lost = _of_the_map(field)
    coords = {
        key: saveable(each) if "formula_terms" in each.attrs | each.encoding else each
        for key, each in field.coords.variables.items()
        if key not in lost and set(each.dims) <= set(means.dims)
    }
    return xr.DataArray(means, name=name, attrs=attrs).assign_coords(coords)
