"""Seasonal means: one value a year, which remembers its months."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from xcausal.inputs.dimension import Labelled
from xcausal.inputs.grid_variables import with_grid_coords
from xcausal.inputs.variables import SEASON_MONTHS, Variable, derived_attrs, members, with_time
from xcausal.kernels.moments import Array
from xcausal.kernels.records import Codes, check_records
from xcausal.streaming.opening import loaded_unless_lazy
from xcausal.streaming.records import Returned, map_records
from xcausal.timeaxis.axes import read_axis
from xcausal.timeaxis.calendars import Integers
from xcausal.timeaxis.months import Months, consecutive_months, is_season_list, season_label
from xcausal.timeaxis.periods import LEFT_OUT, number_periods

Season = str | int | Iterable[int]

#: For each year, the months of its season: their positions along time, and the values they need.
_Seasons = dict[int, list[tuple[Integers, float]]]

#: The share of its time steps that a month needs. The WMO's normals allow 10 missing days.
_LEAST_SHARE = 2 / 3


@overload
def seasonal_mean(
    data: xr.DataArray | pd.Series, season: Season, *, dim: str | None = ...
) -> xr.DataArray: ...
@overload
def seasonal_mean(
    data: xr.Dataset | pd.DataFrame, season: Season, *, dim: str | None = ...
) -> xr.Dataset: ...
def seasonal_mean(data: Any, season: Season, *, dim: str | None = None) -> Labelled:
    """Average monthly or finer data over one season of each year.

    The result's ``time`` is the whole year in which the season ends, so the winter of 1997/98 is
    1998. Its coordinate ``season_months`` holds the months, by which `effect` pairs it with other
    seasons. Every time step has the same weight. A season with a missing month is missing; a month
    of finer data needs two thirds of its values. Lazy data stay lazy.

    Parameters
    ----------
    data
        A DataArray, or a Dataset, whose time bounds decide the month of each value.
    season
        Consecutive months, as initials (``"DJF"``), one name (``"Jun"``) or numbers.
    dim
        The time dimension, if it cannot be recognised.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr, xcausal
    >>> time = pd.date_range("2001", periods=36, freq="MS")
    >>> winters = xr.DataArray(np.arange(36.0), {"time": time}).causal.seasonal_mean("DJF")
    >>> winters.time.values.tolist(), winters.values.tolist()
    ([2001, 2002, 2003, 2004], [nan, 12.0, 24.0, nan])
    """
    months = None if is_season_list(season) else consecutive_months(season)
    if months is None:
        raise ValueError(
            f"A seasonal mean takes one run of consecutive months, such as 'DJF' or [6, 7, 8], "
            f"not {season!r}. Make one call for each season."
        )
    data, time = with_time(data, "data", dim)
    data = with_grid_coords(data, time)
    variables = members(data, "data", time)
    seasons = _seasons(next(iter(variables.values())), months)
    means = {key: _mean(each, seasons, season_label(months)) for key, each in variables.items()}
    if isinstance(data, xr.DataArray):
        return loaded_unless_lazy(means[data.name].rename(data.name), [data])
    timeless = data.drop_dims(time).drop_vars("time", errors="ignore")
    return loaded_unless_lazy(timeless.assign(means), [data])


def _seasons(variable: Variable, months: Months) -> _Seasons:
    axis, name, label = read_axis(variable), variable.name, season_label(months)
    (steps,), timeline = number_periods([axis])
    if timeline.steps_per_year < 12:
        raise ValueError(
            f"A seasonal mean needs monthly or finer dates, which {name!r} does not have. If it "
            "has one seasonal mean a year already, state the months with "
            f".assign_coords({SEASON_MONTHS}={label!r})."
        )
    if axis.doubt:
        raise ValueError(axis.doubt)
    order, steps = axis.order[steps != LEFT_OUT], steps[steps != LEFT_OUT]
    held = timeline.dates(steps).month
    if lacking := sorted(set(months) - set((held % 12 + 1).tolist())):
        raise ValueError(
            f"{name!r} has no time step in the months {lacking}, so every {label} would be "
            f"missing. It covers {timeline.span(steps)}."
        )

    first, last = (held[np.isin(held % 12 + 1, months)][[0, -1]] + 12 - months[-1]) // 12
    margin = int(timeline.steps_per_year / 11) + 1  # over a month
    calendar = timeline.dates(np.arange(steps[0] - margin, steps[-1] + margin + 1)).month
    seasons: _Seasons = {year: [] for year in range(first, last + 1)}
    for year, season in seasons.items():
        end = 12 * year + months[-1]
        for month in range(end - len(months), end):
            start, stop = held.searchsorted([month, month + 1])
            before, after = calendar.searchsorted([month, month + 1])
            season.append((order[start:stop], _LEAST_SHARE * max(1, after - before)))
    if not any(all(at.size >= needed for at, needed in season) for season in seasons.values()):
        raise ValueError(
            f"{name!r} has no {label} with two thirds of the time steps of each month, so every "
            "mean would be missing. To average sparser data, take monthly means first, with "
            ".resample(time='MS').mean()."
        )
    return seasons


def _mean(variable: Variable, seasons: _Seasons, label: str) -> xr.DataArray:
    array, time = variable.values, variable.dim
    cells = [dim for dim in array.dims if dim != time]
    output = Returned({"time": len(seasons)}, np.result_type(array.dtype, np.float32))
    average = partial(_average, seasons, variable.codes)
    mean = map_records(average, [array.variable], cells, {"mean": output})["mean"]
    mean = mean.transpose(*("time" if dim == time else dim for dim in array.dims))

    coords = {key: each for key, each in array.coords.variables.items() if time not in each.dims}
    about = {"long_name": "year in which the season ends", "units": "year"}
    coords["time"] = xr.Variable("time", list(seasons), about)
    about = {"long_name": "months averaged"}
    coords[SEASON_MONTHS] = xr.Variable((), np.array(label, object), about)
    attrs = derived_attrs(array) | {SEASON_MONTHS: label}
    if "standard_name" in array.attrs:
        attrs["standard_name"] = array.attrs["standard_name"]
    if "cell_methods" in attrs:
        attrs["cell_methods"] = _with_time_mean(str(attrs["cell_methods"]), str(time))
    result = xr.DataArray(mean, coords, attrs=attrs)
    kept = ("grid_mapping", "cell_measures")
    result.encoding = {key: array.encoding[key] for key in kept if key in array.encoding}
    return result


def _with_time_mean(cell_methods: str, time: str) -> str:
    """CF's `cell_methods`, with a mean in place of what they said of time."""
    kept, of = [], ""
    for names, method in re.findall(r"((?:\w+: *)+)((?:\([^)]*\)|(?!\w+:)[^(])*)", cell_methods):
        axes = re.findall(r"\w+", names)
        others = [axis for axis in axes if axis not in (time, "time")]
        if others:
            kept.append(f"{': '.join(others)}: {method.strip()}")
        if others != axes and (kind := re.match(r"(?!mean|point)\w+", method)):
            of = f" (of the {kind[0]} of each period)"
    return " ".join([*kept, f"time: mean{of}"])


def _average(seasons: _Seasons, codes: Codes, values: Array) -> dict[str, Array]:
    """The means, (years, *cells), of whole records, (stamps, *cells)."""
    records = check_records(values.reshape(1, len(values), -1), codes).values[0]
    means = np.empty((len(seasons), records.shape[1]), np.result_type(values.dtype, np.float32))
    for year, season in enumerate(seasons.values()):
        total, count, is_whole = 0.0, 0, True
        for positions, needed in season:
            month = records[positions]
            present = ~np.isnan(month)
            number = present.sum(0)
            total = total + np.where(present, month, 0).sum(0, dtype=float)
            count, is_whole = count + number, is_whole & (number >= needed)
        means[year] = np.where(is_whole, total / np.maximum(count, 1), np.nan)
    return {"mean": means.reshape(len(seasons), *values.shape[1:])}
