"""A field against itself: which places drive the rest, and which way anomalies travel."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, cast

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from xcausal import engine
from xcausal.analysis.keywords import explains_keywords
from xcausal.analysis.run import Data
from xcausal.engine.connectivity import Connectivity, OwnFit, degrees
from xcausal.engine.fields import Preparation, map_by_map
from xcausal.engine.propagation import Centred, Layout, Propagation, velocities
from xcausal.errors import check_choice, check_integer, warn
from xcausal.inputs.variables import split
from xcausal.methods.base import Links
from xcausal.methods.outputs import Arrays
from xcausal.pipeline.aligned import AlignedInputs, align_inputs
from xcausal.pipeline.limits import check_memory
from xcausal.pipeline.planning import make_plan
from xcausal.pipeline.settings import Season, Settings
from xcausal.pipeline.study import Study, variables_of, warn_if_taken_alone, with_index_names
from xcausal.results.assemble import assemble
from xcausal.streaming.limits import usable_memory
from xcausal.streaming.opening import loaded_unless_lazy
from xcausal.timeaxis.calendars import DAYS_A_YEAR
from xcausal.timeaxis.timeline import DatedTimeline

#: What `connectivity` takes: bytes for each cell and step, and CPU time for each pair and step.
_BYTES, _SECONDS = 40, 3e-10
_LONG_SECONDS = 120

_WIDEST = 25


@explains_keywords
def connectivity(
    field: xr.DataArray | xr.Dataset,
    *,
    given: Data | Sequence[Data] | None = None,
    anomalies: bool = True,
    dim: str | None = None,
    season: Season | Sequence[Season] | None = None,
    alpha: float = 0.05,
) -> xr.Dataset:
    r"""Which places drive the rest of a field, and which are driven, with no index chosen.

    Every cell :math:`i` is tested as a source of every other, :math:`j`, by
    :math:`t = \sum_t x_i e_j / \sqrt{v}`. Here :math:`x_i` is the source one step back,
    :math:`e_j` is the target's residual on three of its own past values, and the variance
    :math:`v` comes from :math:`\sum_t x_i^2 e_j^2`. A link must pass the echo guard, and the false
    discovery rate over its target's sources. A link is between two cells alone, so a cell that
    follows a true source closely shares its degree. The result is lazy if the field is.

    Parameters
    ----------
    field : DataArray, or Dataset of one variable
        Raw data on a map, a mesh or stations. Members, levels and the like get a map each.
    given : DataArray, Dataset, Series or DataFrame, or a list of them, optional
        Series whose present and past values are regressed out of every cell.
    anomalies, dim, season
        As for `flow`.
    alpha : float
        The false discovery rate among each cell's sources.

    Returns
    -------
    Dataset
        ``out_degree``, the share of the area with data that a cell drives, and ``in_degree``, the
        share that drives it; with ``status``, ``caution`` and ``n_samples``.

    References
    ----------
    Granger (1969), Econometrica 37, 424–438. Tsonis and Roebber (2004), Physica A 333, 497–504.

    Examples
    --------
    >>> import xcausal
    >>> sst = xcausal.tutorial.sst().coarsen(lat=4, lon=4).mean()
    >>> out_degree = sst.causal.connectivity().out_degree
    >>> source = out_degree[out_degree.argmax(...)]
    >>> bool(abs(source.lat) < 10 and 180 < source.lon < 280)  # El Niño
    True
    """
    settings = Settings(
        method=Connectivity(),
        test=OwnFit(),
        anomalies=anomalies,
        dim=dim,
        season=season,
        echo_guard=True,
        alpha=alpha,
    )
    study, inputs = _aligned(field, given, settings)
    grid, steps = inputs.grid, len(inputs.shared_span)
    own = inputs.series[0].values.dims
    sizes = {each: grid.sizes[each] for each in grid.dims or grid.sizes if each in own}
    cells = math.prod(sizes.values())
    if cells < 2:
        raise ValueError(
            f"connectivity() links the cells of a field, and {study.names[0]!r} has only one. Pass "
            "a field, or use flow() or graph() for indices."
        )
    maps = math.prod(grid.sizes.values()) // cells
    needed = _BYTES * cells * steps * (1 if inputs.is_lazy else (1 + maps) / 2)
    if needed > (memory := usable_memory()) / 2:
        raise ValueError(
            f"Linking {cells:,} cells over {steps:,} steps would take about "
            f"{format_bytes(int(needed))}, over half of the {format_bytes(memory)} that this "
            "process may use. Take a coarser grid, with .coarsen(...).mean(), or a smaller "
            "region, and one member, level or season at a time."
        )
    areas = grid.areas.set_dims(sizes).values
    if (seconds := _SECONDS * maps * cells**2 * steps) > _LONG_SECONDS:
        warn(
            f"This will take roughly {seconds / 60:,.0f} minutes of CPU time if all {cells:,} "
            "cells hold data. Cells twice as wide, from .coarsen(...).mean(), take a sixteenth "
            "of that. A cluster can share the work."
        )
    work = partial(degrees, areas, float(alpha))
    return loaded_unless_lazy(_analyse(study, settings, inputs, list(sizes), work), [field, given])


@explains_keywords
def propagation(
    field: xr.DataArray | xr.Dataset,
    *,
    neighborhood: int = 3,
    anomalies: bool = True,
    dim: str | None = None,
    season: Season | Sequence[Season] | None = None,
    alpha: float = 0.05,
    correction: Literal["fdr"] | None = "fdr",
) -> xr.Dataset:
    r"""Which way a field's anomalies travel, and how fast.

    With :math:`E, W, N, S` the four neighbours of a cell :math:`y`, it fits

    .. math:: y_{t+1} = c_0 y + c_1 \frac{E - W}{2} + c_2 \frac{N - S}{2} + c_3 (E + W - 2y)
        + c_4 (N + S - 2y),

    and the velocity is :math:`-(c_1, c_2) / c_0` cells a step. The same terms one step earlier
    are the instruments, so that noise does not slow it. It is the anomalies' velocity, which need
    not be the water's or the air's. The result is lazy if the field is.

    Parameters
    ----------
    field : DataArray, or Dataset of one variable
        Raw, dated data on a regular, curvilinear or projected grid.
    neighborhood : int
        The fit pools a square of cells this wide, an odd number. More is smoother and surer.
    anomalies, dim, season, alpha
        As for `flow`.
    correction : "fdr" or None
        Whether to control the false discovery rate over the map.

    Returns
    -------
    Dataset
        ``eastward``, ``northward`` and ``speed`` in m s⁻¹, each with its ``_error``; the vector's
        ``p_value`` and ``significant``; and ``status``. A cell has no velocity if anomalies cross
        more than 1.4 cells a step (``too_fast``), or do not outlast a step (``no_memory``).

    References
    ----------
    Nichol et al. (2025), J. Geophys. Res. Mach. Learn. Comput., doi:10.1029/2024JH000546, for the
    pooling of neighbouring cells.

    Examples
    --------
    >>> import xcausal
    >>> drift = xcausal.tutorial.sst().causal.propagation()
    >>> bool(drift.eastward.sel(lat=slice(-18, -9), lon=slice(60, 105)).median() < 0)
    True
    """
    check_integer("neighborhood", neighborhood, 1, _WIDEST)
    if neighborhood % 2 == 0:
        raise ValueError(f"neighborhood must be odd, to centre on its cell, not {neighborhood}.")
    check_choice("correction", correction, [None, "fdr"])
    settings = Settings(
        method=Propagation(int(neighborhood)),
        test=Centred(),
        anomalies=anomalies,
        dim=dim,
        season=season,
        alpha=alpha,
        correction=correction,
    )
    study, inputs = _aligned(field, None, settings)
    grid, timeline, name = inputs.grid, inputs.timeline, study.names[0]
    if grid.kind in ("mesh", "stations"):
        raise ValueError(
            f"propagation() needs cells in rows and columns, and those of {name!r} lie along "
            f"{grid.dims[0]!r}. Regrid it first, or .unstack() a grid that was stacked."
        )
    sizes = {each: grid.sizes[each] for each in grid.dims}
    is_map = grid.positions is not None and grid.kind != "section" and len(sizes) > 1
    if not is_map or min(sizes.values()) < 3:
        raise ValueError(
            "propagation() needs a map of at least 3 × 3 cells, with latitudes and longitudes or a "
            f"grid mapping. {name!r} has the sizes {grid.sizes}, and the coordinates "
            f"{list(grid.coords)}."
        )
    if not timeline.steps_per_year:
        raise ValueError(
            f"A speed needs the length of a step, and the time axis of {name!r} has no dates. Give "
            "it some, as with .assign_coords(time=xr.date_range(...))."
        )
    days = 365.25 / timeline.steps_per_year
    if isinstance(timeline, DatedTimeline):  # a model's year may be shorter
        days = DAYS_A_YEAR.get(timeline.calendar, 365.25) / timeline.steps_per_year
    work = partial(velocities, Layout.of(grid, neighborhood, 86_400 * days))
    return loaded_unless_lazy(_analyse(study, settings, inputs, grid.dims, work), [field])


def _aligned(field: Any, given: Any, settings: Settings) -> tuple[Study, AlignedInputs]:
    """The study of a field's link to itself, and its inputs."""
    check_choice("anomalies", settings.anomalies, [True, False])
    kind, fields = settings.method.name, split(field, "field", settings.dim)
    if len(fields) > 1:
        raise ValueError(
            f"{kind}() takes one variable, and this Dataset has {[each.name for each in fields]}. "
            f"Select one, as with [[{fields[0].name!r}]]."
        )
    conditions = variables_of(given, "given", settings.dim)
    warn_if_taken_alone("given", conditions, fields)
    variables = with_index_names([*fields, *conditions])
    names = [each.name for each in variables]
    links = Links((0,), (0,), tuple(range(1, len(names))))
    roles = {"target": names[:1], "given": names[1:], "source": names[:1]}
    study = Study(kind, variables, names, [(links, np.zeros((1, 1), np.intp))], {}, {}, roles)

    inputs = align_inputs(study, settings)
    if (steps := len(inputs.shared_span)) <= settings.min_samples:
        raise ValueError(
            f"{kind}() needs over {settings.min_samples} time steps, and the inputs share "
            f"{steps}. Use a longer record."
        )
    return study, replace(inputs, grid=inputs.grid.with_corners([field]))


def _analyse(
    study: Study,
    settings: Settings,
    inputs: AlignedInputs,
    dims: Sequence[Hashable],
    work: Callable[[Arrays], Any],
) -> xr.Dataset:
    """Prepare every cell as any analysis does, and then do the `work` on each map along `dims`."""
    stage = replace(cast(Preparation, settings.test), span=inputs.shared_span)
    plan = replace(make_plan(study, settings, inputs), stages=(stage,), echo_guard=False)
    check_memory(plan, inputs, held_whole=False)
    variables = engine.run(plan, inputs.series, inputs.masks, None, [*inputs.grid.sizes])
    prepared = {name: variables[name] for name in variables if name[0] == "_" or name == "status"}
    variables |= map_by_map(work, prepared, dims, settings.method.outputs)
    return assemble(variables, {}, study, settings, plan, inputs)
