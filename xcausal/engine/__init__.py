"""The only code that runs an estimator over labelled arrays, and that knows about chunks."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xcausal.engine import moments_route, series_route
from xcausal.engine.blocks import Stack
from xcausal.engine.plan import Plan
from xcausal.engine.threads import side_by_side
from xcausal.inputs.series import NODE, TIME, Series


def run(
    plan: Plan,
    series: Sequence[Series],
    masks: Sequence[Series],
    pool: Hashable | None,
    cells: Mapping[Hashable, int],
    dims: Sequence[str],
) -> dict[str, xr.Variable]:
    """The plan's variables on `dims` and then the `cells`; lazy if any input is."""
    inputs = [*series, *masks]
    variables = [_with_own_core(each, pool, number) for number, each in enumerate(inputs)]

    def on_arrays(_: Any, *arrays: Any) -> Any:
        stacks = [
            Stack(_core_first(array, len(cells)), each.steps)
            for array, each in zip(arrays, inputs, strict=True)
        ]
        if not any(isinstance(array, da.Array) for array in arrays):
            outputs: Any = series_route.analyse(stacks, len(masks), plan, side_by_side)
        else:
            route = moments_route if moments_route.serves(plan) else series_route
            outputs = route.lazily(stacks, len(masks), plan)
        leading = range(len(plan.output_shape))
        return outputs.transpose(*range(len(leading), outputs.ndim), *leading)

    # The first argument only fixes the order of the cells' dimensions.
    order = xr.Variable(tuple(cells), np.broadcast_to(False, tuple(cells.values())))
    stacked = xr.apply_ufunc(
        on_arrays,
        order,
        *variables,
        input_core_dims=[(), *(variable.dims[:3] for variable in variables)],
        output_core_dims=[("__variable__", *dims)],
        dask="allowed",
        keep_attrs=False,
    ).transpose("__variable__", *dims, *cells)
    return {name: stacked[place] for place, name in enumerate(plan.variables)}


def _with_own_core(series: Series, pool: Hashable | None, number: int) -> xr.Variable:
    """The values with nodes, members and time first, under names that no other input has."""
    variable, core = series.values.variable, (NODE, pool, TIME)
    present = variable.transpose(*(dim for dim in core if dim in variable.dims), ...)
    data = present.data[tuple(slice(None) if dim in variable.dims else None for dim in core)]
    cells = [dim for dim in present.dims if dim not in core]
    return xr.Variable([*(f"__core{number}_{axis}__" for axis in range(3)), *cells], data)


def _core_first(array: Any, cell_axes: int) -> Any:
    """From apply_ufunc's order of axes to a stack's."""
    array = array[(None,) * (cell_axes + 3 - array.ndim)]
    return array.transpose(*range(cell_axes, cell_axes + 3), *range(cell_axes))
