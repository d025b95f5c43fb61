"""The path that every analysis takes, from its inputs to a labelled result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from xcausal import engine
from xcausal.inputs.series import TIME, Series
from xcausal.pipeline.aligned import AlignedInputs, align_inputs
from xcausal.pipeline.planning import make_plan
from xcausal.pipeline.settings import Settings
from xcausal.pipeline.study import Study
from xcausal.results.assemble import assemble, leading_coords
from xcausal.streaming.opening import loaded_unless_lazy
from xcausal.timeaxis.durations import duration_steps

Data: TypeAlias = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame


def analyse(
    study: Study, settings: Settings, originals: Sequence[Any], inputs: AlignedInputs | None = None
) -> xr.Dataset:
    """Estimate the study's links in every cell.

    The result is lazy if one of the `originals`, the inputs as the user passed them, is.
    """
    inputs = inputs or align_inputs(study, settings)
    inputs = replace(inputs, grid=inputs.grid.with_corners(originals))

    # Durations become numbers of steps, and the test is bound to the record.
    lengths: dict[str, Any] = {
        name: duration_steps(name, each, inputs.timeline) if isinstance(each, str) else each
        for name, each in {"window": settings.window, "stride": settings.stride}.items()
    }
    per_year = max(1.0, inputs.timeline.steps_per_year)
    test = settings.test.bind(lengths["window"] or len(inputs.shared_span), per_year)
    settings = replace(settings, test=test, **lengths)
    plan = make_plan(study, settings, inputs)
    coords = leading_coords(study, settings, plan, inputs)

    series, cells = inputs.series, inputs.grid.sizes
    if settings.correction == "area":
        # The areas travel to the tiles as one more series, which no link names. It has no time, and
        # varies wherever the largest input does.
        areas = inputs.grid.areas
        largest = max((each.values for each in series), key=lambda v: v.size // v.sizes[TIME])
        sizes = {dim: size for dim, size in cells.items() if dim in (*largest.dims, *areas.dims)}
        series = [*series, Series("area", xr.DataArray(areas.set_dims(sizes)), None)]
    variables = engine.run(plan, series, inputs.masks, settings.pool, [*cells])
    result = assemble(variables, coords, study, settings, plan, inputs)
    return loaded_unless_lazy(result, [*originals, settings.where]) if inputs.is_lazy else result
