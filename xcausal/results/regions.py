"""The connected significant patches of a result's map, as numbered regions."""

import numpy as np
import xarray as xr

from xcausal.errors import check_choice, check_integer
from xcausal.inputs.grid import Grid, UnknownAreas
from xcausal.inputs.grid_variables import grid_attrs
from xcausal.kernels.patches import find_patches
from xcausal.preprocessing.chosen_years import CHOSEN_ON, PERIODS_USED
from xcausal.results.layout import apply_along, require

_SIGNED = ("difference", "effect", "coefficient", "flow", "eastward")


def regions(result: xr.Dataset, variable: str | None = None, min_cells: int = 4) -> xr.DataArray:
    """Number the patches of significant cells that have one sign and share an edge.

    Patches join across the date line, a pole and the fold of a tripolar grid. Pass them to `index`
    as ``regions=`` for their series, and test those on other years than chose them: on the same
    years, even noise passes.

    Parameters
    ----------
    result : Dataset
        A result with a map, on any grid or mesh, or with a section such as latitude by pressure.
    variable : str, optional
        Patches part where it changes sign. By default ``effect``, else ``coefficient``, else
        ``flow``; for a comparison, ``difference``; for a velocity, ``eastward``.
    min_cells : int
        Smaller patches are left out.

    Returns
    -------
    DataArray
        Labels 1, 2, … by falling area, and 0 elsewhere; lazy if the result is. Each map along any
        further dimension is numbered by itself. The coordinate ``chosen_on`` holds the period.
        On a mesh whose areas are unknown, the order is by the number of cells.

    Examples
    --------
    >>> import xcausal
    >>> ocean = xcausal.systems.tropical_sst()
    >>> result = ocean.sst.causal.flow_from(ocean.driver)
    >>> nodes = ocean.sst.causal.index(regions=result.causal.regions())
    >>> nodes.dims
    ('time', 'region')
    """
    result = require(result, ["significant"], "regions")
    check_integer("min_cells", min_cells, 1)
    name = variable or next((name for name in _SIGNED if name in result), "flow")
    check_choice("variable", name, result.data_vars)
    mask, signed = result.variables["significant"], result.variables[name]
    if variable is None and name == "coefficient" and "flow" in result:
        # An undirected link at lag 0 has no coefficient, but its partial correlation has a sign.
        signed = signed.fillna(result.variables["flow"])
    grid = Grid.of(result)
    if not grid.has_patches:
        raise ValueError(
            "regions() needs a map, a mesh or a section, but this result has the dimensions "
            f"{list(mask.dims)}. Stations share no edges: label them yourself, "
            "and pass the labels to index(regions=)."
        )
    if not set(grid.dims) <= set(signed.dims) & set(mask.dims):
        raise ValueError(f"{name!r} is not a map. Choose another variable.")
    neighbors = grid.neighbors
    try:
        area = grid.flat_areas
    except UnknownAreas:  # they would only set the order
        area = np.ones(neighbors.shape[0])

    def label_map(significant: np.ndarray, values: np.ndarray) -> np.ndarray:
        # where() makes the mask 0, 1 and NaN, which will do. An average makes it fractions.
        if ((significant > 0) & (significant < 1)).any():
            raise ValueError(
                "significant is no longer true or false, as happens in an average. Use "
                ".causal.combine(dim) across members."
            )
        signs = np.where(significant == 1, np.sign(values.astype(np.float64)), 0)
        patches, _ = find_patches(signs.ravel(), area, neighbors, threshold=0)
        kept = np.bincount(patches) >= min_cells
        kept[0] = False
        return (np.cumsum(kept) * kept).astype(np.int32)[patches].reshape(signs.shape)

    maps = [(mask, grid.dims), (signed, grid.dims)]
    labels = apply_along(label_map, maps, [(grid.dims, np.int32)], vectorize=True)
    coords = {key: c for key, c in result.coords.items() if set(c.dims) <= set(labels.dims)}
    periods = result.attrs.get(PERIODS_USED, result.attrs.get("period", "an unknown period"))
    chosen_on = (), np.array(periods, object), {"long_name": "period that chose the regions"}
    array = xr.DataArray(labels, coords | {CHOSEN_ON: chosen_on}, name="regions")
    array = array.transpose(..., *(dim for dim in mask.dims if dim in array.dims))
    return array.assign_attrs(long_name="number of the region, largest first", **grid_attrs(array))
