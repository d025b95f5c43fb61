"""Inputs meet in time: by period, never by exact stamp or by position."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xcausal.errors import warn
from xcausal.inputs.axes import Axis, read_axis
from xcausal.inputs.calendars import DAY, Dates, Integers
from xcausal.inputs.dimension import bounds_name, find_time, time_coordinate
from xcausal.inputs.periods import LEFT_OUT, number_periods
from xcausal.inputs.series import TIME, Series
from xcausal.inputs.timeline import Timeline
from xcausal.inputs.variables import Variable, is_present


def align(
    variables: Sequence[Variable], masks: Sequence[xr.DataArray] = (), dim: str | None = None
) -> tuple[list[Series], Timeline]:
    """One series for each variable, then for each mask, and the axis that their steps lie on."""
    timed = dict(enumerate(variables))
    for position, mask in enumerate(masks, len(variables)):
        shared = dim or next((v.dim for v in variables if v.dim in mask.dims), None)
        if (time := find_time(mask, shared)) is not None:
            timed[position] = Variable("where", mask, time)
    order = sorted(timed, key=lambda i: (i >= len(variables), -timed[i].values.size))
    axes = [read_axis(timed[i]) for i in order]
    steps, timeline = number_periods(axes, n_masks=len(timed) - len(variables))

    placed = {}
    for i, axis, own in zip(order, axes, steps, strict=True):
        _warn_if_stamped_at_end(timed[i], axis)
        placed[i] = _on_steps(timed[i], axis, own)
    series = [_trimmed(placed[i]) for i in range(len(variables))]
    _check_overlap(series, timeline)
    for position, mask in enumerate(masks, len(variables)):
        series.append(placed.get(position) or Series("where", mask, None))
    return series, timeline


def _on_steps(variable: Variable, axis: Axis, steps: Integers) -> Series:
    values, time = variable.values, variable.dim
    along = [name for name, each in values.coords.variables.items() if time in each.dims]
    values = values.drop_vars(along).rename({time: TIME})
    rows, kept = axis.order, steps != LEFT_OUT
    if not kept.all():
        rows, steps = np.flatnonzero(kept) if rows is None else rows[kept], steps[kept]
    if rows is not None:
        is_reversal = np.array_equal(rows, np.arange(values.sizes[TIME])[::-1])
        values = values.isel({TIME: slice(None, None, -1) if is_reversal else rows})
    return Series(variable.name, values, steps)


def _trimmed(series: Series) -> Series:
    """An in-memory index without its missing ends."""
    if series.values.ndim > 1 or series.values.chunks is not None or series.steps is None:
        return series
    present = np.flatnonzero(is_present(series.values.values))
    if present.size == 0:
        raise ValueError(
            f"{series.name!r} has no values: all are missing. Check the selection that made it."
        )
    inner = slice(present[0], present[-1] + 1)
    if inner == slice(0, series.steps.size):
        return series
    return Series(series.name, series.values[inner], series.steps[inner])


def _check_overlap(series: Sequence[Series], timeline: Timeline) -> None:
    spans = [(s.steps[0], s.steps[-1], s.name) for s in series if s.steps is not None]
    ends_first, starts_last = min(spans, key=lambda span: span[1]), max(spans)
    if ends_first[1] < starts_last[0]:
        each = " and ".join(
            f"{name!r} covers {timeline.label(first)} to {timeline.label(last)}"
            for first, last, name in (ends_first, starts_last)
        )
        raise ValueError(
            f"The inputs do not overlap in time: {each}. Use records that share a period."
        )


def _warn_if_stamped_at_end(variable: Variable, axis: Axis) -> None:
    """Warn where whole years of means seem to be stamped one period late, and bounds are lost."""
    if variable.bounds is not None or axis.dates is None:
        return
    key = time_coordinate(variable.values, variable.dim)
    bounds = bounds_name(variable.values.coords.variables[key])
    if bounds is not None and _runs_one_period_late(axis.dates[[0, 1, -1]]):
        warn(
            f"{variable.name!r} seems to be stamped at the end of each period (it runs from "
            f"{axis.dates.text(0)} to {axis.dates.text(-1)}), which would put every value one "
            f"step late. Pass a Dataset that has the time bounds, ds[[{variable.name!r}, "
            f"{bounds!r}]], so that they decide the period."
        )


def _runs_one_period_late(first_second_last: Dates) -> bool:
    dates = first_second_last
    starts_year = dates.year_fraction == 0
    if not starts_year[2] or starts_year[0]:
        return False
    spacing = dates.ticks[1] - dates.ticks[0]
    if spacing > 27 * DAY:
        return bool(dates.day[0] == 0 and dates.month[0] % 12 == dates.month[1] - dates.month[0])
    return bool(Dates(dates.ticks[:1] - spacing, dates.calendar).year_fraction[0] == 0)
