"""Which rows a call asks for, as masks, and which rows the inputs' stamps can give."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcausal.inputs.series import TIME, Series
from xcausal.inputs.timeline import Timeline
from xcausal.inputs.variables import as_labelled
from xcausal.kernels.moments import Array, Column

_INITIALS = "JFMAMJJASOND"


def months_of(season: str | int | Iterable[int]) -> list[int]:
    """The month numbers of a season.

    >>> months_of("DJF")
    [12, 1, 2]
    """
    if not isinstance(season, str):
        months = list(season) if isinstance(season, Iterable) else [season]
        if not months or any(isinstance(m, bool) or m not in range(1, 13) for m in months):
            raise ValueError(f"season must list months from 1 to 12, not {season!r}.")
        return months
    starts = [start for start in range(12) if (_INITIALS * 2).startswith(season.upper(), start)]
    if len(starts) != 1 or len(season) > 12:
        problem = "fits several months" if starts and season else "is no run of month initials"
        raise ValueError(
            f"season={season!r} {problem}. Write it like 'DJF' or 'JJAS', or list month numbers."
        )
    return [(starts[0] + offset) % 12 + 1 for offset in range(len(season))]


def season_mask(
    season: str | Iterable[int], timeline: Timeline, series: Sequence[Series], beyond: int
) -> Series:
    """True in the season, from the inputs' first step to `beyond` steps after their last."""
    steps = [each.steps for each in series if each.steps is not None]
    axis = np.arange(min(each[0] for each in steps), max(each[-1] for each in steps) + beyond + 1)
    inside = np.isin(timeline.months(axis), months_of(season))
    return Series("season", xr.DataArray(inside, dims=TIME), axis)


def where_mask(where: Any, nodes: Hashable | None) -> xr.DataArray:
    """The user's mask, which must say yes or no."""
    mask = as_labelled(where, "where") if isinstance(where, pd.Series) else where
    if not isinstance(mask, xr.DataArray) or mask.dtype != bool:
        found = (
            f"values of type {mask.dtype}"
            if isinstance(mask, xr.DataArray)
            else type(mask).__name__
        )
        raise ValueError(
            f"where must be a boolean DataArray, not {found}. Make it by a comparison, such as "
            "where=ice < 0.15."
        )
    if nodes in mask.dims:
        raise ValueError(
            f"where varies along {nodes!r}, but a graph's nodes share their rows. Use "
            f"where.all({nodes!r}), or blank single values with data.where()."
        )
    return mask


def possible_rows(columns: Sequence[Column], steps: Sequence[Array]) -> Array:
    """The latest times of the rows for whose every column there is a stamp."""
    needs = {
        (id(steps[c.series]), lag): steps[c.series] for c in columns for lag in (c.lag, c.reach)
    }
    first = max(stamps[0] + lag for (_, lag), stamps in needs.items())
    last = min(stamps[-1] + lag for (_, lag), stamps in needs.items())
    rows = np.arange(first, last + 1)
    for (_, lag), stamps in needs.items():
        if stamps[-1] - stamps[0] >= len(stamps):
            rows = rows[np.isin(rows - lag, stamps)]
    return rows
