"""The years that chose a region, and the refusal to test its series on the same years.

Periods are text, such as "1950-01 to 1969-12, 1980-01 to 1989-12", so that they can be saved.
"""

import re
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcausal.inputs.series import TIME, Series
from xcausal.timeaxis.timeline import DatedTimeline, Timeline

#: The scalar coordinate of regions and their series that holds the periods which chose them.
#: Unlike an attribute, it lasts through selection, arithmetic and ``where``.
CHOSEN_ON = "chosen_on"
#: The attribute of a result that holds its periods, where ``period`` would say too much.
PERIODS_USED = "periods_used"

_SAMPLE_CELLS = 8
#: A first and a last time, each as its year, month, day and so on, as far as these are given.
_Run = list[list[float]]


def steps_used(series: Sequence[Series], masks: Sequence[Series]) -> NDArray[np.int64]:
    """The steps at which all the series have values and all the masks allow some."""
    timed = [each for each in (*series, *masks) if each.steps is not None]
    return reduce(partial(np.intersect1d, assume_unique=True), map(_steps_with_data, timed))


def periods_used(series: Sequence[Series], masks: Sequence[Series], timeline: Timeline) -> str:
    """The runs of years that hold the `steps_used`."""
    steps = steps_used(series, masks)
    years = timeline.dates(steps).month // 12 if isinstance(timeline, DatedTimeline) else steps
    runs = np.split(steps, np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(timeline.span(run) for run in runs if run.size)


def _steps_with_data(series: Series) -> NDArray[np.int64]:
    """The steps at which any cell has a value, or is true. Lazy data are taken to have all."""
    assert series.steps is not None
    variable = series.values.variable
    if variable.chunks is not None or not variable._in_memory:
        return series.steps
    values = variable.transpose(TIME, ...).values
    # A few cells that have data midway settle nearly every step, and spare a pass over a field.
    some = np.flatnonzero(_any_data(values[len(values) // 2].reshape(-1, 1)))
    some = some[:: 1 + len(some) // _SAMPLE_CELLS]
    cells: Any = np.unravel_index(some, values.shape[1:]) if values.ndim > 1 else ()
    found = _any_data(values[(slice(None), *cells)])
    found[~found] = [_any_data(values[step][None])[0] for step in np.flatnonzero(~found)]
    return series.steps[found]


def _any_data(values: np.ndarray) -> NDArray[np.bool_]:
    present = values if values.dtype == bool else np.isfinite(values)
    return np.asarray(present.any(axis=tuple(range(1, values.ndim))))


def check_not_chosen_on(
    series: Sequence[Series], masks: Sequence[Series], timeline: Timeline
) -> None:
    """Refuse a series or a mask from regions that were chosen on years of this analysis."""
    chosen = [
        (each.name, str(periods))
        for each in (*series, *masks)
        if CHOSEN_ON in each.values.coords
        for periods in each.values.coords[CHOSEN_ON].values.ravel()
    ]
    used = periods_used(series, masks, timeline) if chosen else ""
    for name, periods in chosen:
        if any(_overlap(one, other) for one in _runs(periods) for other in _runs(used)):
            raise ValueError(
                f"The series {name!r} comes from regions that were chosen for their significance "
                f"on {_brief(periods)}, and this analysis uses {_brief(used)}. On the years that "
                "chose them, even regions of pure noise pass a test. Choose the regions on some "
                "years, and test on others, as with .sel(time=slice(...)). If this link had no "
                f"part in the choice, say so with .drop_vars({CHOSEN_ON!r})."
            )


def _brief(periods: str) -> str:
    runs = periods.split(", ")
    return periods if len(runs) < 4 else f"{runs[0]}, …, {runs[-1]}"


def _runs(periods: str) -> list[_Run]:
    number = r"(?:^-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
    runs = (run.split(" to ") for run in periods.split(", "))
    ends = [[list(map(float, re.findall(number, end))) for end in run] for run in runs]
    return [sorted(pair) for pair in ends if len(pair) == 2]  # ages run downwards


def _overlap(one: _Run, other: _Run) -> bool:
    """Times are compared as finely as the coarser is given, so a month lies within its year."""
    pairs = (one[0], other[1]), (other[0], one[1])
    return all(start[: len(end)] <= end[: len(start)] for start, end in pairs)
