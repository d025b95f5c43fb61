"""The mask that selects the steps of a season, or of each of several."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xcausal.inputs.series import TIME, Series
from xcausal.timeaxis.months import is_season_list, months_of, season_label
from xcausal.timeaxis.timeline import Timeline


def season_mask(season: Any, timeline: Timeline, series: Sequence[Series], beyond: int) -> Series:
    """A mask that is true in the season, from the first step to `beyond` steps after the last.

    Its dimensions are (`TIME`,), or ("season", `TIME`) with text labels for a list of seasons.
    """
    if timeline.doubt:
        raise ValueError(timeline.doubt)
    own = [each.steps for each in series if each.steps is not None]
    steps = np.arange(min(each[0] for each in own), max(each[-1] for each in own) + beyond + 1)
    months = timeline.months(steps)
    if not is_season_list(season):
        return Series("season", xr.DataArray(np.isin(months, months_of(season)), dims=TIME), steps)
    labels = [season_label(each) for each in season]
    if len(set(labels)) < len(labels):
        raise ValueError(f"season={season!r} names a season twice. List each once.")
    if taken := [each.name for each in series if "season" in each.values.dims]:
        raise ValueError(
            f"A list of seasons adds the dimension 'season', which {taken[0]!r} has already. "
            "Rename that one, or pass a single season."
        )
    inside = np.array([np.isin(months, months_of(each)) for each in season])
    coords = {"season": np.array(labels, dtype=object)}  # Zarr 3 takes text only as objects
    return Series("season", xr.DataArray(inside, coords, ("season", TIME)), steps)
