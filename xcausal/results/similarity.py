"""How well one causal graph, or one map, reproduces another."""

import numpy as np
import xarray as xr

from xcausal.errors import check_integer
from xcausal.inputs.grid import Grid, common_grid
from xcausal.results.layout import LAG_DIMS, require
from xcausal.results.masks import significant_links
from xcausal.results.vocabulary import signed_variables


def similarity(graph: xr.Dataset, reference: xr.Dataset, slack: int = 0) -> xr.DataArray:
    """How well a result reproduces a reference: maps by their pattern, graphs by their links.

    Of **maps**, it is the area-weighted correlation of the standardized coefficients or effects,
    significant or not, over the cells that both have.

    Of **graphs**, it is the F1 score of the significant links.
    A link of the reference is a *hit* if the graph has one of that source, target and sign within
    ± `slack` lags, and else a *miss*. A link of the graph is an *extra* if the reference has none
    at that very lag. Then ``F1 = 2 hits / (2 hits + misses + extras)``. Self links do not count.
    The sign is that of ``flow`` if that is a (partial) correlation, and else of ``coefficient``.

    Parameters
    ----------
    graph, reference : Dataset
        Two maps on one grid, or two results of `graph` with the same nodes and lags in any order.
        A link at lag 0 without a direction counts once each way.
    slack : int
        By how many time steps a link's lag may differ from the reference's.

    Returns
    -------
    DataArray
        Along any further dimensions, such as ``model``: from −1 to 1 for maps, and from 0 to 1 for
        graphs, or NaN if neither has a link. It is lazy if a result is.

    References
    ----------
    Nowack, Runge, Eyring and Haigh (2020), Nat. Commun. 11, 1415.

    Examples
    --------
    >>> import xcausal
    >>> cell = xcausal.systems.tropical_sst().sel(lat=0, lon=220, method="nearest")
    >>> halves = [cell[["driver", "sst"]].isel(time=t) for t in (slice(300), slice(300, None))]
    >>> early, late = (half.causal.graph(alpha=0.001) for half in halves)
    >>> xcausal.similarity(late, early).item()
    1.0
    """
    check_integer("slack", slack, 0)
    graph, reference = (require(each, [], "similarity") for each in (graph, reference))
    if any("flow" in each and {"source", "target"} <= {*each.dims} for each in (graph, reference)):
        score, words = _f1_score(_signs(graph), _signs(reference), slack), "F1 score of the links"
    elif slack:
        raise ValueError("slack is for the lags of graphs. Leave it out for maps.")
    else:
        score, words = _pattern_correlation(graph, reference), "pattern correlation"
    score.name, score.attrs = "similarity", {"long_name": words, "units": "1"}
    return score


def _pattern_correlation(maps: xr.Dataset, reference: xr.Dataset) -> xr.DataArray:
    names = ["standardized_effect", "standardized_coefficient"]
    if all("flow" in signed_variables(each) for each in (maps, reference)):
        names.append("flow")  # a correlation
    name = next((name for name in names if name in maps and name in reference), None)
    if name is None:
        raise ValueError(
            "similarity() of maps needs standardized_coefficient in both results, or "
            "standardized_effect in both. Run both with the default method, or both with effect_of."
        )
    grid = common_grid([maps[name], reference[name]])
    cells = Grid.of(reference)
    if not cells.dims or not set(cells.dims) <= set(maps[name].dims):
        raise ValueError(
            "similarity() needs two maps with latitudes and longitudes, or two graphs with the "
            "dimensions source and target, as graph() gives."
        )
    found, wanted = (xr.DataArray(each.variables[name]) for each in (maps, reference))
    score = xr.corr(found, wanted, cells.dims, weights=xr.DataArray(cells.areas))
    return score.assign_coords({dim: grid.coords[dim] for dim in score.dims if dim in grid.coords})


def _signs(result: xr.Dataset) -> xr.DataArray:
    """+1 or −1 for each significant link between different series, and 0 elsewhere."""
    require(result, ["flow", "significant"], "similarity")
    if not {"source", "target"} <= set(result["significant"].dims):
        raise ValueError("similarity() needs the dimensions source and target, as graph() gives.")
    # A link without a direction has a partial correlation, but no coefficient.
    signed = result[["flow", *signed_variables(result)][-1]]
    between = result["source"].variable.to_base_variable() != result["target"].variable
    signs = xr.where(signed < 0, -1, 1) * (significant_links(result) & between)
    return signs.reset_coords(drop=True)


def _f1_score(found: xr.DataArray, wanted: xr.DataArray, slack: int) -> xr.DataArray:
    lag = next((dim for dim in LAG_DIMS if dim in (*found.dims, *wanted.dims)), None)
    dims = ["source", "target", lag] if lag else ["source", "target"]
    graphs = found, wanted
    for dim in dict.fromkeys([*dims, *(dim for dim in found.dims if dim in wanted.dims)]):
        ours, theirs = (list(x[dim].values.tolist() if dim in x.dims else ()) for x in graphs)
        if set(ours) != set(theirs):
            raise ValueError(
                f"The graphs differ along {dim!r}: the graph has {ours or 'no such dimension'}, "
                f"and the reference {theirs or 'no such dimension'}. Give them the same labels, or "
                "select those that they share with .sel()."
            )
        if ours != theirs:
            found = found.sel({dim: theirs})
    matched = found == wanted
    lags = wanted[lag].values if lag else np.zeros(1)
    for shift in np.unique(lags[:, None] - lags).tolist():
        if 0 < abs(shift) <= slack:
            shifted = found.assign_coords({lag: found[lag] + shift})
            matched = matched | (shifted.reindex({lag: lags}, fill_value=0) == wanted)
    hits = (matched & (wanted != 0)).sum(dims)
    extras = ((found != 0) & (wanted == 0)).sum(dims)
    total = hits + (wanted != 0).sum(dims) + extras
    return 2 * hits / total.where(total > 0)
