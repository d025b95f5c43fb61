"""From a study and its aligned series to the engine's plan, refusing what cannot be done."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcausal.engine.plan import Plan, Question
from xcausal.inputs.alignment import align
from xcausal.inputs.grid import Grid, common_grid
from xcausal.inputs.rows import months_of, possible_rows, season_mask, where_mask
from xcausal.inputs.screening import resolution, screen_indices
from xcausal.inputs.series import NODE, Series
from xcausal.inputs.timeline import Timeline
from xcausal.kernels.moments import Array, Column
from xcausal.methods.base import MAX_LAG, Draws, Links, Method
from xcausal.settings import Settings
from xcausal.study import Study

MAX_COLUMNS = 12_000
MAX_RESULT_BYTES = 64 * 10**9


@dataclass(frozen=True)
class Inputs:
    """A study's series and masks on one time axis and one grid."""

    series: list[Series]
    masks: list[Series]
    timeline: Timeline
    #: The cells: every dimension but time, the nodes and the pooled one.
    grid: Grid
    members: int


def meet(study: Study, settings: Settings) -> Inputs:
    """Put the inputs, and the masks of `where` and `season`, on one axis and one grid."""
    where = [] if settings.where is None else [where_mask(settings.where)]
    aligned, timeline = align(study.variables, where, settings.dim)
    series, masks = aligned[: len(study.variables)], aligned[len(study.variables) :]
    grid = common_grid([each.values for each in aligned])
    if settings.season is not None:
        masks.append(season_mask(settings.season, timeline, series, MAX_LAG))

    sizes = {dim: size for dim, size in grid.sizes.items() if dim != NODE}
    if 0 in sizes.values():
        raise ValueError(
            f"The inputs have no cells: their sizes are {sizes}. Check the selection; a slice "
            "must run in the order of its coordinate, and latitudes often descend."
        )
    pool = settings.pool
    if pool is not None and not any(
        pool in each.values.dims for each in series if pool in list(sizes)
    ):
        raise ValueError(
            f"pool={pool!r} is not a dimension of the inputs. Choose from {list(sizes)}."
        )
    members = 1 if pool is None else sizes.pop(pool)
    coords = {name: each for name, each in grid.coords.items() if pool not in each.dims}
    return Inputs(series, masks, timeline, Grid(sizes, coords), members)


def make_plan(study: Study, settings: Settings, inputs: Inputs) -> Plan:
    """Say which columns each question needs, and on which steps."""
    method = _with_step_length(settings.method, inputs.timeline)
    each_series = [each for each in inputs.series for _ in range(each.values.sizes.get(NODE, 1))]
    lags = len(method.lags or [0])
    depth = lags * len(settings.delays)
    questions = []
    for links, places in study.links:
        for number, delay in enumerate(settings.delays):
            slots = places[..., None] * depth + number + np.arange(lags)
            questions.append(
                _question(method, links._replace(delay=delay), slots, each_series, settings, inputs)
            )

    scanned = method.lags is not None or isinstance(settings.delay, tuple)
    cells = {id(each): _cells(each, inputs.grid) for each in inputs.series}
    plan = Plan(
        method=method,
        questions=tuple(questions),
        shape=(*study.sizes.values(), *([depth] if scanned else [])),
        test=settings.test,
        draws=Draws(int(settings.n_resamples), settings.seed or 0),
        min_samples=settings.min_samples,
        window=settings.window,
        stride=settings.stride,
        extents=tuple(cells[id(each)] for each in each_series),
        resolutions=tuple(resolution(each.values.dtype) for each in each_series),
    )
    _check_windows(plan, inputs)
    _check_result_size(plan, inputs)
    for each in inputs.series:
        if each.values.chunks is None:  # nothing lazy is computed to be checked
            method.check_values(each.name, each.values.values)
    screen_indices(inputs.series, study.names, inputs.timeline)
    return plan


def _with_step_length(method: Any, timeline: Timeline) -> Method:
    needs_it = getattr(method, "dt", 0) is None
    return dataclasses.replace(method, dt=timeline.step_length) if needs_it else method


def _cells(series: Series, grid: Grid) -> int:
    return math.prod(size for dim, size in series.values.sizes.items() if dim in grid.sizes)


def _question(
    method: Method,
    links: Links,
    slots: Array,
    series: Sequence[Series],
    settings: Settings,
    inputs: Inputs,
) -> Question:
    columns = method.columns(links)
    if len(columns) > MAX_COLUMNS:
        raise ValueError(
            f"{method!r} on {len(links.series):,} series needs {len(columns):,} lagged columns, "
            f"over the limit of {MAX_COLUMNS:,}. Use fewer series or fewer lags."
        )
    steps: list[Any] = [each.steps for each in series]
    rows = possible_rows(columns, steps)
    reach = max(column.reach for column in columns)
    if len(rows) * inputs.members < settings.min_samples:
        overlap = possible_rows([Column(number, 0) for number in links.series], steps)
        raise ValueError(_why_too_few(overlap, len(rows), reach, settings.min_samples, inputs))

    count = len(rows)
    if settings.season is not None:
        count = int(np.isin(inputs.timeline.months(rows), months_of(settings.season)).sum())
        if count == 0:
            raise ValueError(
                f"No row ends in season={settings.season!r}: the inputs lack those months, or the "
                "steps before them. Pass the full record, and let season= select."
            )
    if settings.window is not None:
        count = min(count, max(settings.window - reach, 0))
    if count * inputs.members >= settings.min_samples:
        method.check_size(links, count * inputs.members)
    return Question(links, columns, range(rows[0] - reach, rows[-1] + 1), slots)


def _why_too_few(overlap: Array, rows: int, reach: int, min_samples: int, inputs: Inputs) -> str:
    count = f"{rows * inputs.members} complete rows, fewer than min_samples={min_samples}"
    if len(overlap) == 0:
        return f"The inputs have no time step in common, and so {count}. Use records that do."
    label = inputs.timeline.label
    shared = f"{len(overlap)} steps ({label(overlap[0])} to {label(overlap[-1])})"
    if (len(overlap) - reach) * inputs.members < min_samples:
        return (
            f"The inputs overlap in only {shared}. With lags of up to {reach} that leaves {count}. "
            "Use longer records or shorter lags, or lower min_samples."
        )
    return (
        f"The inputs share {shared}, but in runs too short for lags of up to {reach}: that leaves "
        f"{count}. If you selected a season, pass the full record with season= instead."
    )


def _check_windows(plan: Plan, inputs: Inputs) -> None:
    if plan.window is None:
        return
    if plan.window > len(plan.span):
        raise ValueError(
            f"window={plan.window} is longer than the {len(plan.span)} steps that the inputs "
            "share. Use a shorter window."
        )
    reach = max(question.reach for question in plan.questions)
    if (rows := max(0, plan.window - reach) * inputs.members) < plan.min_samples:
        raise ValueError(
            f"With lags of up to {reach}, window={plan.window} holds {rows} rows, fewer than "
            f"min_samples={plan.min_samples}. Use a longer window, pool members, or lower "
            "min_samples."
        )


def _check_result_size(plan: Plan, inputs: Inputs) -> None:
    size = 8 * math.prod(plan.output_shape) * math.prod(inputs.grid.sizes.values())
    lazy = any(each.values.chunks for each in inputs.series + inputs.masks)
    if size > MAX_RESULT_BYTES and not lazy:
        raise ValueError(
            f"The result would take {size / 1e9:,.0f} GB, over the limit of "
            f"{MAX_RESULT_BYTES / 1e9:.0f} GB in memory. Ask for fewer cells, links or windows, or "
            "chunk the inputs and write the lazy result to disk."
        )
