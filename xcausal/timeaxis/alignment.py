"""Align inputs in time by the period of each value, whatever its exact stamp."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xcausal.inputs.dimension import find_time
from xcausal.inputs.missing import FLOAT_FILL
from xcausal.inputs.series import TIME, Series, unlabelled
from xcausal.inputs.variables import SEASON_MONTHS, Variable
from xcausal.kernels.records import check_records
from xcausal.timeaxis.axes import Axis, read_axis
from xcausal.timeaxis.calendars import DAY, Integers
from xcausal.timeaxis.pairing import check_stamps, pair_seasons, warn_of_last_year
from xcausal.timeaxis.periods import LEFT_OUT, number_periods
from xcausal.timeaxis.timeline import DatedTimeline, Timeline


def align(
    variables: Sequence[Variable],
    masks: Sequence[xr.DataArray] = (),
    dim: str | None = None,
    *,
    pair_with: Sequence[int] | None = None,
    first_target: int = 1,
) -> tuple[list[Series], Timeline]:
    """Put variables and masks on one time axis. No value is copied or computed.

    Returns a `Series` for each variable and then for each mask, and the `Timeline` of their steps.
    Masks need not have a time dimension; `dim` is the one that the user named, if any.

    `pair_with` gives the positions in `variables` of an effect's targets. Every other seasonal
    mean is moved so that a target season shares its step with the latest one that ends no later.
    If it is empty, seasonal means are aligned by the year in which they end. If it is None, so
    too, with a warning that the sources, which come before `first_target`, are then last year's.
    """
    timed = dict(enumerate(variables))
    for position, mask in enumerate(masks, len(variables)):
        # A mask's time is never a dimension that an input has beside its own, such as `init`.
        others = {name for each in variables for name in each.values.dims if name != each.dim}
        shared = next((each.dim for each in variables if each.dim in mask.dims), None)
        if (time := find_time(mask, dim if dim in mask.dims else shared, others)) is not None:
            timed[position] = Variable("where", mask, time)
    order = sorted(timed, key=lambda i: (i >= len(variables), -timed[i].values.size))
    axes = {i: read_axis(timed[i]) for i in order}
    steps, timeline = number_periods(list(axes.values()), n_masks=len(timed) - len(variables))
    if isinstance(timeline, DatedTimeline):
        check_stamps(list(axes.values()), steps, timeline.frequency)
    shifts = pair_seasons(axes, pair_with) if pair_with else {}

    moved = {i: own + shifts.get(i, 0) for i, own in zip(order, steps, strict=True)}
    placed = {i: _on_steps(timed[i], axes[i], moved[i]) for i in order}
    inputs = [_trimmed(placed.pop(i), timeline) for i in range(len(variables))]
    _check_overlap([*inputs, *placed.values()], [axes[i] for i in placed], timeline)
    if pair_with is None and any(axes[i].seasons for i in range(len(variables))):
        warn_of_last_year(inputs[:first_target], inputs[min(first_target, len(inputs) - 1)])
    still = {i: Series("where", mask, None) for i, mask in enumerate(masks, len(inputs))}
    return [*inputs, *(still | placed).values()], timeline


def _on_steps(variable: Variable, axis: Axis, steps: Integers) -> Series:
    """The variable in order of time, without the values that have no step."""
    values = unlabelled(variable.values, variable.dim, TIME)
    if SEASON_MONTHS in values.coords and values[SEASON_MONTHS].ndim == 0:
        values = values.drop_vars(SEASON_MONTHS)  # one input's season is no label for a result
    kept, size = steps != LEFT_OUT, steps.size
    order, steps = axis.order[kept], steps[kept]
    if not np.array_equal(order, np.arange(size)):
        is_reversal = np.array_equal(order, np.arange(size)[::-1])
        values = values.isel({TIME: slice(None, None, -1) if is_reversal else order})
    season = axis.seasons[0] if len(axis.seasons) == 1 else None
    return Series(variable.name, values, steps, season, variable.codes)


def _trimmed(series: Series, timeline: Timeline) -> Series:
    """An in-memory index without its missing ends."""
    if series.values.ndim > 1 or series.values.chunks is not None or series.steps is None:
        return series
    values = series.values.values
    is_absent = np.isnan(check_records(values.reshape(1, -1, 1), series.codes).values.ravel())
    present = np.flatnonzero(~is_absent)
    if present.size == 0:
        return series
    every = np.gcd.reduce(np.diff(series.steps[present]))
    is_finer_than_months = isinstance(timeline, DatedTimeline) and not timeline.frequency.months
    if every > 1 and present.size > 10 and is_finer_than_months:
        raise ValueError(
            f"{series.name!r} has a value only every {every} steps of {timeline.step_name}, as "
            "after a merge of variables with different stamps, so it has no consecutive values. "
            "Pass each variable with its own stamps, as x.dropna('time', how='all')."
        )
    inner = slice(present[0], present[-1] + 1)
    if inner == slice(0, series.steps.size):
        return series
    # The codes that are left may be too few to be known again. A fill always is, and is recorded.
    floats = values.astype(np.result_type(values.dtype, np.float32))
    floats[is_absent & ~np.isnan(floats)] = FLOAT_FILL
    return replace(series, values=series.values.copy(data=floats)[inner], steps=series.steps[inner])


def _check_overlap(series: Sequence[Series], masks: Sequence[Axis], timeline: Timeline) -> None:
    """Refuse records that share no step, and a mask that would thus be false throughout.

    The last of the `series` are masks, on the axes `masks`.
    """
    records = [(each.name, each.steps) for each in series if each.steps is not None]
    inputs = records[: len(records) - len(masks)]
    for axis, (name, steps) in zip(masks, records[len(inputs) :], strict=True):
        if any(np.isin(steps, own).any() for _, own in inputs):
            continue
        if axis.dates and steps.size < axis.stamps.size:  # unmatched weeks have no steps
            span = f"{axis.dates.text(0, DAY)} to {axis.dates.text(-1, DAY)}"
        else:
            span = timeline.span(steps)
        raise _apart((inputs[0][0], timeline.span(inputs[0][1])), (name, span))
    ends_first = min(records, key=lambda record: record[1][-1])
    starts_last = max(records, key=lambda record: record[1][0])
    if ends_first[1][-1] < starts_last[1][0]:
        raise _apart(*((name, timeline.span(steps)) for name, steps in (ends_first, starts_last)))


def _apart(*spans: tuple[str, str]) -> ValueError:
    each = " and ".join(f"{name!r} covers {span}" for name, span in spans)
    return ValueError(
        f"The inputs do not overlap in time: {each}, with no step in common. "
        "Use records that share a period."
    )
