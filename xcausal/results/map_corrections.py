"""The p-value of a whole map, and each cell's adjusted one, from the outputs of a `MapTest`."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xcausal.inputs.grid import Grid
from xcausal.kernels.moments import Array
from xcausal.kernels.patches import find_patches, greatest_masses
from xcausal.methods.outputs import P_VALUE, UNGUARDED_P_VALUE, Output
from xcausal.results.layout import apply_along
from xcausal.results.masks import adjusted_output
from xcausal.significance.whole_map import DRAW, PER_DRAW, THRESHOLD, Z, share_reaching

FIELD_P_VALUE = Output("field_p_value", "p-value of the map as a whole", combine=None)


def map_p_values(
    correction: str, variables: Mapping[str, xr.Variable], grid: Grid
) -> dict[Output, xr.Variable]:
    """``field_p_value``, on ``direction`` at most, and ``adjusted_p_value``."""
    p_value = variables[P_VALUE.name]
    own: xr.Variable | None
    if correction == "cluster":
        own, per_draw = _patch_masses(variables[Z], grid)
    else:
        own, per_draw = variables.get(Z), variables[PER_DRAW]
    has_tests = p_value.count(_family(p_value)) > 0
    field = _share_reaching(per_draw[{DRAW: 0}], per_draw).where(has_tests)
    adjusted = field.set_dims(p_value.sizes) if own is None else _share_reaching(own, per_draw)
    # The cell's own p-value is a floor where the whole map shares one, and where the echo guard,
    # of which the surrogates know nothing, has raised it.
    floor = p_value
    if own is not None:
        floor = p_value.where(p_value > variables.get(UNGUARDED_P_VALUE.name, p_value), 0)
    adjusted = floor.where(floor > adjusted, adjusted).where(p_value.notnull())
    return {FIELD_P_VALUE: field, adjusted_output(correction): adjusted.transpose(*p_value.dims)}


def _family(variable: xr.Variable) -> list[Hashable]:
    return [dim for dim in variable.dims if dim not in (DRAW, "direction")]


def _share_reaching(observed: xr.Variable, per_draw: xr.Variable) -> xr.Variable:
    if "direction" in per_draw.dims:
        ways = [{"direction": way} for way in (0, 1)]
        each = [_share_reaching(observed[way], per_draw[way]) for way in ways]
        return xr.Variable.concat(each, "direction")
    return apply_along(
        lambda values, draws: share_reaching(values, draws.ravel()),
        [(observed, ()), (per_draw, [DRAW])],
    )


def _patch_masses(z: xr.Variable, grid: Grid) -> tuple[xr.Variable, xr.Variable]:
    """The mass of the observed patch around each cell, and the greatest mass of each draw."""
    area, neighbors, dims = grid.flat_areas, grid.neighbors, grid.dims

    def own_masses(one_map: Array) -> Array:
        """The mass of each cell's patch; 0 outside a patch, and NaN where z is."""
        labels, masses = find_patches(one_map.ravel(), area, neighbors, THRESHOLD)
        return np.where(np.isnan(one_map), np.nan, masses[labels].reshape(one_map.shape))

    def greatest_mass(maps: Array) -> Array:
        flat = maps.reshape(*maps.shape[: -len(dims)], -1)
        return greatest_masses(flat, area, neighbors, THRESHOLD)

    if z.chunks:
        z = z.chunk({DRAW: "auto", **dict.fromkeys(dims, -1)})
    own = apply_along(own_masses, [(z[{DRAW: 0}], dims)], [(dims, float)], vectorize=True)
    greatest = apply_along(greatest_mass, [(z, dims)])
    return own, greatest.max(_family(greatest))
