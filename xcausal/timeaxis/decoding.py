"""Dates from a time coordinate, or from the numbers and the text that stand in their place."""

import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcausal.inputs.dimension import holds_dates
from xcausal.timeaxis.calendars import DAY, GREGORIAN, HOUR, MINUTE, UNITS, Dates, day_number

#: "days since the start" and "seconds from 0" are durations, with no date to count from.
_SINCE = re.compile(
    r"\s*([a-z_]+?)[\s_]+(?:since(?=[\s_]+-?\d)|(?:since|after|from)(?=.*\d{4}))[\s_]+(.*)",
    re.IGNORECASE,
)
_ORIGIN = re.compile(r"(-?\d{1,4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?)?(?:[T_\s]+(.*))?")
_COMPACT_ORIGIN = re.compile(r"(\d{4})(\d\d)(\d\d)?(?:[T_\s]+(.*))?")
#: What follows the day of "1 Jan 1980", where a time of day would be.
_NAMED_DATE = re.compile(r"[a-z]{3}.*\d{4}", re.IGNORECASE)
_TEXT_DATE = re.compile(r"\d{4}-\d\d-\d\d([T_ ]\d\d:\d\d(:\d\d)?)?")
_CALENDARS = {
    "": "standard",
    "gregorian": "standard",
    "360": "360_day",
    **dict.fromkeys(("365", "365_day", "no_leap"), "noleap"),
    **dict.fromkeys(("366", "366_day"), "all_leap"),
    **dict.fromkeys(("tai", "utc"), GREGORIAN),  # leap seconds move no value into another period
}
#: Dates written as one number, and how many of its digits follow the year.
_PATTERNS = {"YYYYMMDDHHMM": 8, "YYYYMMDDHH": 6, "YYYYMMDD": 4, "YYYYDDD": 3, "YYYYMM": 2}
#: The units of CDO's absolute time axis, and others that spell the pattern out.
_DECLARED = {"%Y%M%D": "YYYYMMDD", "%Y%M": "YYYYMM", "%Y": "YYYY"}


def decode_stamps(
    name: str, coordinate: xr.Variable, bounds: NDArray[Any] | None
) -> tuple[NDArray[Any], Dates | None, str]:
    """The stamps, their dates if they have any, and otherwise their units."""
    stamps = _plain_stamps(name, coordinate)
    if pd.isna(stamps).any() or (stamps.dtype.kind == "f" and np.isinf(stamps).any()):
        raise ValueError(
            f"{name!r} has missing time stamps (NaT or NaN). Drop those steps, or give them times."
        )
    units = str(coordinate.attrs.get("units", ""))
    if stamps.dtype.kind == "m":
        return stamps / np.timedelta64(1, "D"), None, "day"
    if stamps.dtype.kind in "iuf":
        calendar = str(coordinate.attrs.get("calendar", "standard")).strip().lower()
        calendar, since = _CALENDARS.get(calendar, calendar), _SINCE.match(units)
        if calendar == "none":  # a run at a fixed time of year has durations, but no dates
            return stamps, None, since[1].lower() if since else units
        if since:
            offsets = stamps if bounds is None else bounds.mean(1)
            stamps = _from_offsets(name, offsets, since, calendar)
            return stamps, Dates.of(stamps), ""
        if (decoded := _from_digits(name, stamps, units, calendar)) is None:
            return stamps, None, units
        edges = None if bounds is None else _from_digits(name, bounds.ravel(), units, calendar)
        stamps, bounds = decoded, None if edges is None else edges.reshape(-1, 2)
    calendars = {""} if stamps.dtype.kind == "M" else {getattr(s, "calendar", None) for s in stamps}
    if None in calendars or len(calendars) > 1:
        raise ValueError(
            f"The times of {name!r}, such as {str(stamps[0])!r}, are neither numbers nor dates of "
            "one calendar. Convert them, with pandas.to_datetime for example."
        )
    dates = Dates.of(stamps)
    if bounds is None:
        return stamps, dates, ""
    start, end = Dates.of(bounds[:, 0]), Dates.of(bounds[:, 1])
    middle = Dates((start.ticks + end.ticks) // 2, start.calendar)
    inside = (start.ticks <= dates.ticks) & (dates.ticks < end.ticks)
    return (stamps if inside.all() else middle.stamps_like(stamps)), middle, ""


def _plain_stamps(name: str, coordinate: xr.Variable) -> NDArray[Any]:
    """The values, with pandas periods, time zones, Python dates and text turned to datetime64."""
    values = coordinate.values
    if values.dtype.kind in "SUO" and isinstance(values[0], str | bytes):
        words = np.char.strip(values.astype(str))
        if not all(map(_TEXT_DATE.fullmatch, words)):
            return values
        try:
            return np.char.replace(words, "_", "T").astype("M8[s]")  # WRF's 2008-10-26_12:00:00
        except ValueError as error:
            raise ValueError(f"The times of {name!r} cannot be decoded ({error}).") from error
    is_plain = isinstance(coordinate.dtype, np.dtype) and coordinate.dtype != object
    if is_plain or isinstance(values[0], cftime.datetime):
        return values
    index = coordinate.to_index()
    if isinstance(index, pd.MultiIndex):
        levels = [str(level).lower() for level in index.names]
        if sorted(levels) != sorted(["year", "month", "day", "hour"][: len(levels)]):
            raise ValueError(
                f"The time dimension of {name!r} stacks {list(index.names)}. If its members are "
                "separate records, .unstack() it and pass pool= to use them together. If it is one "
                "record, use .reset_index(dim, drop=True).assign_coords({dim: dates})."
            )
        table = index.to_frame(index=False).set_axis(levels, axis=1)
        return pd.to_datetime(table if "day" in levels else table.assign(day=1)).to_numpy()
    index = index.infer_objects()
    if not holds_dates(coordinate):
        return index.to_numpy()
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else pd.DatetimeIndex(index)
    if index.tz is not None:
        # Days and months are local, but only UTC keeps hours regular when the clocks change.
        local = index.tz_localize(None)
        index = index.tz_convert(None) if local.normalize().has_duplicates else local
    return index.to_numpy()


def _from_offsets(
    name: str, offsets: NDArray[Any], since: re.Match[str], calendar: str
) -> NDArray[Any]:
    """Stamps from CF offsets, as in "days since 1980". Months and years count as calendar ones."""
    unit, origin, offsets = UNITS.get(since[1].lower()), since[2].strip(), offsets.astype(float)
    try:
        if unit is None:
            raise ValueError(f"{since[1]!r} is no unit of time")
        match = _ORIGIN.fullmatch(origin) or _COMPACT_ORIGIN.fullmatch(origin)
        if match and int(match[2] or 1) <= 12 and not _NAMED_DATE.match(match[4] or ""):
            year, month, day = (int(each or 1) for each in match.groups()[:3])
            clock = match[4] or ""
        elif re.search(r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", origin):
            date = pd.Timestamp(origin)
            year, month, day, clock = date.year, date.month, date.day, f"{date:%H:%M:%S}"
        else:
            raise ValueError(f"{origin!r} is no date in the order year-month-day")
        if unit.ticks:
            units = f"milliseconds since {year:04d}-{month}-{day} {clock}".strip()
            return cftime.num2date(offsets * unit.ticks, units, calendar)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"The times of {name!r}, in {since.string!r} on the calendar {calendar!r}, cannot be "
            f"decoded ({error}). Correct those attributes, or assign dates."
        ) from error
    # The nudge keeps a whole month that was stored a little short from flooring to the last.
    months, fraction = np.divmod(offsets * unit.months + 1e-3, 1)
    months = months.astype(np.int64) + 12 * year + month - 1
    days = day_number(months, (28 * fraction).astype(np.int64), GREGORIAN)
    return _stamps(Dates(days * DAY, GREGORIAN))


def _from_digits(
    name: str, numbers: NDArray[Any], units: str, calendar: str
) -> NDArray[Any] | None:
    """Stamps from numbers such as 19800131, 198001 or 1980.01. None for plain numbers.

    Without `units` that give the pattern, every number must be a date, and evenly spaced ones
    must lie in recent centuries. The pattern that spaces the dates most evenly is taken.
    """
    spelled = re.sub(r"^\w+ AS |\.%F$|[-\s]", "", units.strip().upper())
    declared = _DECLARED.get(spelled, spelled if spelled in _PATTERNS else None)
    if not declared and units.strip().lower() not in ("", "1", "none", "date", "time"):
        return None
    numbers, calendar = numbers.astype(float), GREGORIAN if calendar == "standard" else calendar
    if declared == "YYYY":
        return _stamps(Dates.at_start_of(12 * np.floor(numbers).astype(np.int64), GREGORIAN))
    if not declared and 1500 < numbers.min() < numbers.max() < 2500:
        hundreds = np.rint(100 * numbers)
        if abs(100 * numbers - hundreds).max() >= 0.02 or np.ptp(hundreds % 100) <= 1:
            return None  # plain years, and not a year with a month after the point
        numbers = hundreds
    if not declared and not 100 < numbers.min() < numbers.max() < 1e12:
        return None
    found, unevenness = [], _unevenness(numbers)
    for pattern in [declared] if declared else _PATTERNS:
        dates, valid = _parsed(numbers, pattern, calendar)
        years = numbers // 10 ** _PATTERNS[pattern]
        is_recent = 1500 <= years.min() <= years.max() <= 2500
        is_plain = is_recent and valid.all() and pattern != "YYYYDDD"
        is_mostly_valid = valid.mean() >= (0.95 if is_recent else 1) and years.min() >= 1
        # Only dates are spaced more evenly than the numbers that spell them.
        jumps = is_mostly_valid and _unevenness(dates.ticks[valid]) < unevenness / 1.5
        if not (declared or is_plain or jumps):
            continue
        if not valid.all():
            raise ValueError(
                f"The times of {name!r} are written as {pattern}, but {numbers[~valid][0]:.12g} "
                "is no date. Drop or correct that step, or assign dates."
            )
        found.append(dates)
    return _stamps(min(found, key=lambda dates: _unevenness(dates.ticks))) if found else None


def _parsed(numbers: NDArray[Any], pattern: str, calendar: str) -> tuple[Dates, NDArray[np.bool_]]:
    """The numbers read by one pattern, and which of them are dates."""
    whole, fraction = np.divmod(numbers, 1)
    part_of_day = np.rint(fraction * 24 * 60).astype(np.int64) * MINUTE
    year, rest = np.divmod(whole.astype(np.int64), 10 ** _PATTERNS[pattern])
    if pattern == "YYYYDDD":
        days = day_number(12 * year, rest - 1, calendar)
        dates = Dates(days * DAY + part_of_day, calendar)
        return dates, dates.month // 12 == year
    digits = rest * 10 ** (8 - _PATTERNS[pattern])
    month, day, hour, minute = (digits // 10**place % 100 for place in (6, 4, 2, 0))
    if calendar == GREGORIAN and ((month == 2) & (day == 30)).any() and day.max() == 30:
        calendar = "360_day"
    day = day if day.any() else day + 1  # monthly data may have the day 00
    months = 12 * year + month - 1
    start = Dates(day_number(months, day - 1, calendar) * DAY, calendar)
    valid = (start.month == months) & (month >= 1) & (month <= 12) & (hour <= 24) & (minute < 60)
    clock = part_of_day if pattern == "YYYYMMDD" else hour * HOUR + minute * MINUTE
    return Dates(start.ticks + clock, calendar), valid


def _unevenness(times: NDArray[Any]) -> float:
    spacings = np.diff(np.unique(times))
    return spacings.max() / spacings.min() if spacings.size else np.inf


def _stamps(dates: Dates) -> NDArray[Any]:
    if dates.calendar == GREGORIAN:
        return dates.stamps_like(np.zeros(1, "M8[s]"))
    return dates.stamps_like(np.array([cftime.datetime(1970, 1, 1, calendar=dates.calendar)]))
