"""A study's inputs on one time axis, on one grid, and with their members pooled."""

import math
from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import pandas as pd
import xarray as xr

from xcausal.errors import warn
from xcausal.inputs.grid import Grid, common_grid
from xcausal.inputs.series import NODE, Series
from xcausal.inputs.variables import as_labelled
from xcausal.methods.base import MAX_LAG
from xcausal.pipeline.settings import Settings
from xcausal.pipeline.study import Study
from xcausal.preprocessing.chosen_years import check_not_chosen_on
from xcausal.streaming.opening import in_blocks
from xcausal.timeaxis.alignment import align
from xcausal.timeaxis.seasons import season_mask
from xcausal.timeaxis.timeline import Timeline


@dataclass(frozen=True)
class AlignedInputs:
    """A study's series and masks on one time axis and one grid."""

    series: list[Series]
    masks: list[Series]
    timeline: Timeline
    #: The cells: every dimension but time, the nodes and the pooled one.
    grid: Grid
    members: int

    @cached_property
    def numbered(self) -> list[Series]:
        """The input that holds each series, by the series' number: nodes share theirs."""
        return [each for each in self.series for _ in range(each.values.sizes.get(NODE, 1))]

    @cached_property
    def cell_counts(self) -> tuple[int, ...]:
        """For each series, in how many cells it has values of its own."""
        counts = []
        for sizes in (each.values.sizes for each in self.series):
            cells = math.prod(size for dim, size in sizes.items() if dim in self.grid.sizes)
            counts += [cells] * sizes.get(NODE, 1)
        return tuple(counts)

    @cached_property
    def shared_span(self) -> range:
        """From the step that the last input starts at to the one that the first ends at."""
        own = [each.steps for each in self.series if each.steps is not None]
        return range(max(steps[0] for steps in own), min(steps[-1] for steps in own) + 1)

    @property
    def is_lazy(self) -> bool:
        return any(each.values.chunks for each in self.series + self.masks)


def align_inputs(study: Study, settings: Settings) -> AlignedInputs:
    """Put the inputs, and the masks of `where` and `season`, on one axis and one grid."""
    where, wheres = settings.where, []
    if where is not None:
        mask = as_labelled(where, "where") if isinstance(where, pd.Series) else where
        if not isinstance(mask, xr.DataArray) or mask.dtype != bool:
            is_array = isinstance(mask, xr.DataArray)
            found = f"values of type {mask.dtype}" if is_array else type(mask).__name__
            raise ValueError(
                f"where must be a boolean DataArray, not {found}. Make it by a comparison, such as "
                "where=ice < 0.15."
            )
        if study.nodes in mask.dims:
            raise ValueError(
                f"where varies along {study.nodes!r}, but a graph's nodes share their rows. Use "
                f"where.all({study.nodes!r}), or blank single values with data.where()."
            )
        wheres.append(in_blocks(mask))
    target = 1 if study.kind == "graph" else len(study.roles["source"])
    variables = study.variables
    if settings.window is not None:  # the missing ends of an index place the windows
        variables = [
            replace(v, values=v.values.compute()) if v.values.ndim == 1 else v for v in variables
        ]
    pair_with = study.pair_with
    if pair_with is None and 0 in (settings.method.lags or ()):
        pair_with = ()  # the same year is tested too, so there is nothing to warn of
    aligned, timeline = align(
        variables, wheres, settings.dim, pair_with=pair_with, first_target=target
    )
    series, masks = aligned[: len(study.variables)], aligned[len(study.variables) :]
    grid = common_grid([each.values for each in aligned])
    if settings.season is not None:
        masks.append(season_mask(settings.season, timeline, series, MAX_LAG))
        if "season" in masks[-1].values.dims:  # a list of seasons is the first dimension
            grid = renamed(grid, ["season"])
            labels = xr.Variable("season", masks[-1].values.season.values, {"long_name": "season"})
            grid = Grid({"season": labels.size, **grid.sizes}, {"season": labels, **grid.coords})
    check_not_chosen_on(series, masks, timeline)

    sizes = {dim: size for dim, size in grid.sizes.items() if dim != NODE}
    if 0 in sizes.values():
        raise ValueError(
            f"The inputs have no cells: their sizes are {sizes}. Check the selection; a slice "
            "must run in the order of its coordinate, and latitudes often descend."
        )
    pool = settings.pool
    if pool is None:
        return AlignedInputs(series, masks, timeline, Grid(sizes, grid.coords), 1)
    if pool not in list(sizes):
        raise ValueError(
            f"pool={pool!r} is not a dimension of the inputs. Choose from {list(sizes)}; to pool "
            "several, .stack() them into one."
        )
    members = sizes.pop(pool)
    coords = {name: each for name, each in grid.coords.items() if pool not in each.dims}
    inputs = AlignedInputs(series, masks, timeline, Grid(sizes, coords), members)
    # A link needs members at one end at least, or its rows are copies that pass for evidence.
    single = {number for number, each in enumerate(inputs.numbered) if pool not in each.values.dims}
    for links, _ in study.links:
        sources, targets = (sorted(single & set(ends)) for ends in (links.sources, links.targets))
        for source, target in product(sources, targets):
            if source != target:
                raise ValueError(
                    f"Neither {study.names[source]!r} nor {study.names[target]!r} has the "
                    f"dimension {pool!r}, so pooling would count each of their rows {members} "
                    "times. Ask for that link in a call without pool=."
                )
    return inputs


def input_names(taken: Iterable[Hashable], own: Container[Hashable]) -> dict[Hashable, str]:
    """``input_NAME``, with a warning, for each of the inputs' `own` names that a result takes."""
    names = {name: f"input_{name}" for name in taken if name in own}
    for name, new in names.items():
        warn(
            f"The result needs the name {name!r}, so the inputs' {name!r} is called {new!r} in it."
        )
    return names


def renamed(grid: Grid, taken: Iterable[Hashable]) -> Grid:
    """The grid without these names: a dimension or coordinate NAME becomes ``input_NAME``."""
    names = input_names(taken, {*grid.sizes, *grid.coords})
    if not names:
        return grid
    coords = {
        names.get(name, name): xr.Variable([names.get(d, d) for d in c.dims], c.data, c.attrs)
        for name, c in grid.coords.items()
    }
    return Grid({names.get(dim, dim): size for dim, size in grid.sizes.items()}, coords)
