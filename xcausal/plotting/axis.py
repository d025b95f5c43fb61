"""One dimension as the x or y axis of a chart: numbers, dates of any calendar, or names."""

from collections.abc import Callable, Hashable
from typing import Any

import cftime
import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from xcausal.inputs.geography import find_latitude, find_longitude
from xcausal.plotting import spelling
from xcausal.plotting.cells import surround, wrap
from xcausal.plotting.data import PlotData
from xcausal.plotting.page import LITERAL, literal
from xcausal.results.layout import LAG_DIMS
from xcausal.results.recipe import Recipe
from xcausal.results.wording import step_name

_PRESSURE_UNITS = ("pa", "hpa", "mb", "mbar", "millibar", "millibars", "dbar")
_DOWN = ("depth", "plev", "pressure", "pressure_level")
_VERTICAL = ("altitude", "height", "lev", "level")
_MOST_NAMES = 40


def find_coordinate(
    finder: Callable[[Any], xr.DataArray], array: xr.DataArray
) -> xr.DataArray | None:
    """What `find_latitude` or `find_longitude` finds, or None where it would raise."""
    try:
        return finder(array)
    except ValueError:
        return None


class ChartAxis:
    """Where each value of a dimension lies on an axis, and how that is labelled."""

    def __init__(self, array: xr.DataArray, dim: Hashable, named: bool = False) -> None:
        self.dim, self._coordinate = dim, array[dim]
        values, attrs = self._coordinate.values, self._coordinate.attrs
        self.kind, self.positions = "names", np.arange(values.size, dtype=float)
        if not named and values.dtype.kind == "M":
            self.kind, self.positions = "dates", mdates.date2num(values)
        elif not named and isinstance(values[0], cftime.datetime):
            self.kind, self.positions = "model dates", self._coordinate.dt.decimal_year.values
        elif not named and values.dtype.kind in "iuf":
            self.kind, self.positions = "numbers", values.astype(float)
            for kind, finder in (("longitude", find_longitude), ("latitude", find_latitude)):
                if (found := find_coordinate(finder, array)) is not None and found.name == dim:
                    self.kind, self.positions = kind, found.values.astype(float)
        if self.kind == "longitude":
            extent = surround(self.positions, np.zeros(values.size))
            if extent.width < 360 - 1.5 * 360 / values.size:  # it may cross the date line
                self.positions = wrap(self.positions, extent.middle)

        pressure = str(attrs.get("units")).lower() in _PRESSURE_UNITS
        self._downward = pressure or str(attrs.get("positive")).lower() == "down" or dim in _DOWN
        #: Whether it belongs up the side of a chart.
        self.vertical = self._downward or "positive" in attrs or dim in _VERTICAL

    def label(self, axis: Any, titled: bool, data: PlotData) -> None:
        """Give an x or y axis its ticks, and if `titled` its name."""
        coordinate, positions = self._coordinate, self.positions
        title = spelling.quantity(coordinate, self.dim)
        if self.kind == "dates":
            axis.axis_date()
            axis.set_major_locator(locator := mdates.AutoDateLocator(minticks=3, maxticks=9))
            axis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        elif self.kind in ("latitude", "longitude"):
            title = self.kind
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 3, 6, 10]))
            degrees = spelling.latitude if self.kind == "latitude" else spelling.longitude
            axis.set_major_formatter(degrees)
        elif self.kind == "names" or (self.kind == "model dates" and np.ptp(positions) < 3):
            every = -(-positions.size // (_MOST_NAMES if self.kind == "names" else 4))
            upright = self.kind == "names" and axis.axis_name == "x"
            words = spelling.labels(coordinate)[::every]
            axis.set_ticks(positions[::every], words, rotation=90 * upright, **LITERAL)
        elif self.kind == "model dates" or coordinate.dtype.kind in "iu":
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if self._downward and axis.axis_name == "y":
            axis.set_inverted(True)

        lead = coordinate.coords.get("lead")
        if self.dim == "lag" and lead is not None and lead.dtype.kind in "OUT":
            title = f"lag (years); lag {coordinate.values[0]} is {lead.values.flat[0]}"
        elif self.dim in LAG_DIMS and not spelling.units_of(coordinate):
            title = f"{self.dim} ({step_name(Recipe(data.attrs))})"
        elif self.dim == "window":
            title = "centre of window"
        if titled:
            axis.set_label_text(title, size="small", **literal(title))
