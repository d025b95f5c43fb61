"""One input's time coordinate, decoded and put in order."""

import os
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcausal.inputs.dimension import AGE_NAME, bounds_name, time_coordinate
from xcausal.inputs.variables import Variable
from xcausal.timeaxis.calendars import DAY, HOUR, REAL_WORLD, UNITS, Dates, Integers
from xcausal.timeaxis.decoding import decode_stamps
from xcausal.timeaxis.frequency import usual_spacing
from xcausal.timeaxis.months import Months, seasons_of


@dataclass(frozen=True, eq=False)
class Axis:
    """One input's stamps, the earliest first. Without `dates` they are numbers or positions."""

    name: str
    #: The position of each stamp in the input.
    order: Integers
    #: The coordinate's values, decoded: datetime64, cftime dates or numbers. Ages decrease.
    stamps: NDArray[Any]
    #: The instant that decides each value's period: its stamp, or the middle of its bounds.
    dates: Dates | None = None
    #: The unit of numbers, as a name in `UNITS`, if it is known.
    unit: str = ""
    #: What ages count back from, "BP" or "b2k". Empty for an axis that runs forwards.
    ages: str = ""
    has_coordinate: bool = True
    has_bounds: bool = False
    #: The months of a seasonal mean; several if seasons lie along another dimension.
    seasons: tuple[Months, ...] = ()
    #: The refusal to give wherever it matters that the stamps may mean other periods.
    doubt: str = ""


def read_axis(variable: Variable) -> Axis:
    """Decode and sort a variable's times. Missing and repeated ones are errors."""
    name, size = variable.name, variable.values.sizes[variable.dim]
    if size < 2:
        raise ValueError(
            f"{name!r} has {size} {'time' if size else 'times'}, which is too few for a series. "
            "Check the selection that made it."
        )
    key = time_coordinate(variable.values, variable.dim)
    if key is None:
        return Axis(name, np.arange(size), np.arange(size), has_coordinate=False)
    coordinate = variable.values.coords.variables[key]
    stamps, dates, units = decode_stamps(name, coordinate, variable.bounds)
    seasons, unit, ages = seasons_of(variable), "", ""
    if dates is not None:
        times = dates.ticks
    else:
        unit, ages = _unit_and_direction(name, str(key), coordinate, stamps, units)
        unit = unit or ("year" if seasons and not units else "")
        times = -stamps.astype(float) if ages else stamps

    order = np.arange(size)
    if not (times[1:] > times[:-1]).all():
        order = np.argsort(times, kind="stable")
        times, stamps, dates = times[order], stamps[order], dates and dates[order]
        if (repeats := np.flatnonzero(times[1:] == times[:-1])).size:
            first = dates.text(repeats[0]) if dates else stamps[repeats[0]]
            raise ValueError(
                f"{name!r} has repeated time stamps ({repeats.size:,}, from {first} on). "
                f"Keep one of each with .drop_duplicates({variable.dim!r}), or average them."
            )

    has_bounds, doubt = variable.bounds is not None, ""
    if dates is not None and not has_bounds and bounds_name(coordinate):
        back, doubt = _without_its_bounds(name, str(key), coordinate, dates)
        if back:
            dates, has_bounds = Dates(dates.ticks - back, dates.calendar), True
            stamps = dates.stamps_like(stamps)
    if key == "time" and coordinate.attrs.get("standard_name") == "forecast_reference_time":
        coords = variable.values.coords
        if "valid_time" in coords or ("step" in coords and coords["step"].values.any()):
            doubt = (
                f"The times of {name!r} are the starts of forecasts, not the times that its "
                "values are for. To use those, select one step and keep its valid_time. To use "
                "the starts, say so with del x['time'].attrs['standard_name']."
            )
    return Axis(name, order, stamps, dates, unit, ages, True, has_bounds, seasons, doubt)


def _unit_and_direction(
    name: str, key: str, coordinate: xr.Variable, numbers: NDArray[Any], units: str
) -> tuple[str, str]:
    """`Axis.unit` and `Axis.ages` of plain numbers. A direction that is in doubt is refused."""
    attrs = coordinate.attrs
    text = f"{units} {key} {attrs.get('long_name', '')} {attrs.get('standard_name', '')}"
    says_forwards = re.search(r"since|after|elapsed", str(attrs.get("units")), re.IGNORECASE)
    are_ages = AGE_NAME.search(text) and not says_forwards

    # Beside a name such as "day of year", only the units tell the unit.
    words = re.findall("[a-z]+", (text if are_ages else units).replace("BP", " ").lower())
    words = words if are_ages or says_forwards else [units.strip().lower() or key.lower()]
    known = [UNITS[word].name for word in words if word in UNITS and (len(word) > 1 or units)]
    unit = known[0] if known and (units or are_ages or known[0] == "year") else ""
    is_long = re.search(r"(?i)(?<![a-z])(k|m|kilo|mega)(a|y|ya|yrs?|years?)(bp)?(?![a-z])", text)

    least, most = float(numbers.min()), float(numbers.max())
    if are_ages and most >= -least:
        return unit, "b2k" if re.search("(?i)b2k|2000", text) else "BP"
    if are_ages and (is_long or least < -100):  # models count the past in negative numbers
        return unit, ""
    are_years = unit == "year" if key.lower() == "year" else 1500 <= least < most <= 2500
    if are_ages:
        why = "holds negative ages"
    elif (is_long or "depth" in key.lower()) and not says_forwards and most > -least:
        why = "may hold ages or depths"
    elif (numbers[1:] < numbers[:-1]).all() and not (are_years or says_forwards or least < 0):
        why = "decreases, as ages do"
    else:
        return unit, ""
    raise ValueError(
        f"The axis {key!r} of {name!r} {why}, so the direction of time is not known, and cause and "
        f"effect could be swapped. If greater numbers are later, set x[{key!r}].attrs['units'] = "
        f"'{unit or 'step'}s since the start'. If they are earlier, do so after x = "
        f"x.assign_coords({{{key!r}: -x[{key!r}].values}})."
    )


def _without_its_bounds(
    name: str, key: str, coordinate: xr.Variable, dates: Dates
) -> tuple[int, str]:
    """For stamps whose bounds were left behind: the ticks back to their periods, and any doubt."""
    spacing = int(usual_spacing(np.diff(dates.ticks)))
    on_edges = not (dates.ticks % (HOUR if spacing < DAY else DAY)).any()
    if not on_edges or (spacing > 27 * DAY and dates.day.any()):
        return 0, ""
    bounds, path = bounds_name(coordinate), str(coordinate.encoding.get("source", ""))
    if os.path.isfile(path) and (found := _ends_in_file(path, os.path.getmtime(path), key, bounds)):
        first_stamp, length = found
        if abs(length - spacing) > spacing / 4:  # they start their periods, or were resampled
            return 0, ""
        if dates.renamed(first_stamp.calendar).ticks[0] >= first_stamp.ticks[0]:  # not moved
            return length // 2, ""
    # Observations that are stamped on an edge start their periods. Models may end them.
    first, last = dates[[0, -1]].year_fraction
    if spacing < DAY or (dates.calendar in REAL_WORLD and not first > last == 0):
        return 0, ""
    return 0, (
        f"{name!r} names the time bounds {bounds!r}, which are not at hand, so its stamp "
        f"{dates.text(0)} may start its period or, as in CESM, end it. Pass a Dataset that has "
        f"them, ds[[{name!r}, {bounds!r}]]. Without them: if the stamps start their periods, use "
        f"del x[{key!r}].attrs['bounds']; if they end them, x.assign_coords({key}="
        f"x.indexes[{key!r}] - datetime.timedelta(hours=12))."
    )


@lru_cache(maxsize=32)
def _ends_in_file(path: str, _modified: float, key: str, bounds: str) -> tuple[Dates, int] | None:
    """A file's first stamp, and the ticks in its last period if the stamp ends that, else 0."""
    try:
        with xr.open_dataset(path, decode_cf=False) as file:
            time, (start, end) = file.variables[key], np.sort(file[bounds].isel({key: -1}).values)
            numbers = xr.Variable(key, [time.values[0], start, end], time.attrs)
            dates, at_end = decode_stamps(path, numbers, None)[1], time.values[-1] == end
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return None
    return (dates[:1], int(dates.ticks[2] - dates.ticks[1]) if at_end else 0) if dates else None
