"""Units of time, and date arithmetic on whole arrays in every CF calendar.

cftime does the same for one date at a time, which is too slow for long records.

A date is a count of milliseconds ("ticks") since 1970, and a month is ``12 * year + month - 1``.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from operator import attrgetter
from typing import Any, NamedTuple, Self

import cftime
import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
GREGORIAN = "proleptic_gregorian"
#: These calendars name the same days differently, so their ticks can be compared.
REAL_WORLD = frozenset({GREGORIAN, "standard", "julian"})
#: The calendars whose years all have one length.
DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}


class Unit(NamedTuple):
    """A unit of time: a number of calendar months, or else of ticks."""

    name: str
    months: int = 0
    ticks: float = 0


#: Each unit by its spellings in lower case. A lone "m" could be two of them.
UNITS = {
    spelling: unit
    for unit, short in {
        Unit("megayear", 12_000_000): "myr myrs ma mya",
        Unit("kiloyear", 12_000): "kyr kyrs ky ka kya",
        Unit("year", 12): "y yr yrs a common_year common_years",
        Unit("month", 1): "mo mon mons",
        Unit("week", ticks=7 * DAY): "w",
        Unit("day", ticks=DAY): "d",
        Unit("hour", ticks=HOUR): "h hr hrs",
        Unit("minute", ticks=MINUTE): "min mins",
        Unit("second", ticks=SECOND): "s sec secs",
        Unit("millisecond", ticks=1): "ms msec msecs millisec millisecs",
        Unit("microsecond", ticks=1e-3): "us microsec microsecs",
        Unit("nanosecond", ticks=1e-6): "ns",
    }.items()
    for spelling in (unit.name, f"{unit.name}s", *short.split())
}

_EPOCH_MONTH = 12 * 1970
_JULIAN_LAG = 13  # days by which the Julian 1970 began after the Gregorian
_REFORM_DAY = -141427  # 15 October 1582, when the standard calendar turns Gregorian
_CLOCK_CHARACTERS = ((3, DAY), (3, HOUR), (3, MINUTE), (4, SECOND))  # T06 :30 :15 .250
_FIELDS = attrgetter("year", "month", "day", "hour", "minute", "second", "microsecond")


@cache
def _month_starts(calendar: str) -> Integers:
    """The day on which each month starts, over whole cycles of leap years from 1970."""
    if calendar == GREGORIAN:
        return np.arange(400 * 12 + 1).astype("M8[M]").astype("M8[D]").astype(np.int64)
    firsts = [cftime.datetime(1970 + n // 12, n % 12 + 1, 1, calendar=calendar) for n in range(49)]
    return cftime.date2num(firsts, "days since 1970-01-01", calendar)


def day_number(month: Integers, day: Integers | int, calendar: str) -> Integers:
    """Days since 1970, of the `day` (from 0) of each `month`."""
    if calendar == "standard":
        gregorian = day_number(month, day, GREGORIAN)
        return np.where(gregorian >= _REFORM_DAY, gregorian, day_number(month, day, "julian"))
    starts = _month_starts(calendar)
    cycle, within = np.divmod(month - _EPOCH_MONTH, starts.size - 1)
    return cycle * starts[-1] + starts[within] + day + _JULIAN_LAG * (calendar == "julian")


@dataclass(frozen=True, eq=False)
class Dates:
    """Instants in one calendar."""

    ticks: Integers
    calendar: str

    @classmethod
    def of(cls, stamps: NDArray[Any]) -> Self:
        """From datetime64 or cftime stamps, to the nearest millisecond."""
        if stamps.dtype.kind == "M":
            if np.datetime_data(stamps.dtype)[0] in ("us", "ns"):
                stamps = stamps + np.timedelta64(500, "us")
            return cls(stamps.astype("M8[ms]").astype(np.int64), GREGORIAN)
        calendar = GREGORIAN if stamps[0].calendar in ("", "tai") else stamps[0].calendar
        fields = np.fromiter(map(_FIELDS, stamps), np.dtype((np.int64, 7)), stamps.size)
        year, month, day, hour, minute, second, microsecond = fields.T
        clock = hour * HOUR + minute * MINUTE + second * SECOND + (microsecond + 500) // 1000
        return cls(day_number(12 * year + month - 1, day - 1, calendar) * DAY + clock, calendar)

    @classmethod
    def at_start_of(cls, months: Integers, calendar: str) -> Self:
        """The first instant of each month."""
        return cls(day_number(months, 0, calendar) * DAY, calendar)

    @classmethod
    def of_years(cls, years: NDArray[Any], spacing: float) -> Self:
        """From whole or decimal years. Monthly and longer steps count in twelfths of a year."""
        if spacing > 0.99:
            return cls.at_start_of(12 * np.floor(years).astype(np.int64), GREGORIAN)
        # The start of a period, written with few decimals, may fall a little short of it.
        years = years.astype(float) + 0.2 * min(spacing, 1 / 12)
        if spacing > 0.08:
            return cls.at_start_of(np.floor(12 * years).astype(np.int64), GREGORIAN)
        start, end = (cls.of_years(years + n, 1).ticks for n in (0, 1))
        return cls(start + (years % 1 * (end - start)).astype(np.int64), GREGORIAN)

    def __getitem__(self, key: Any) -> "Dates":
        return Dates(self.ticks[key], self.calendar)

    @cached_property
    def _civil(self) -> Integers:
        """The `month` and the `day`."""
        days = self.ticks // DAY
        if self.calendar == "standard":
            after, before = (Dates(self.ticks, each)._civil for each in (GREGORIAN, "julian"))
            return np.where(days >= _REFORM_DAY, after, before)
        starts = _month_starts(self.calendar)
        cycle, within = np.divmod(days - _JULIAN_LAG * (self.calendar == "julian"), starts[-1])
        month = np.searchsorted(starts, within, side="right") - 1
        return np.stack([_EPOCH_MONTH + cycle * (starts.size - 1) + month, within - starts[month]])

    @property
    def month(self) -> Integers:
        """Months since January of year 0."""
        return self._civil[0]

    @property
    def day(self) -> Integers:
        """The day of the month, from 0."""
        return self._civil[1]

    @property
    def is_leap_day(self) -> NDArray[np.bool_]:
        return (self.month % 12 == 1) & (self.day == 28)

    @property
    def year_fraction(self) -> NDArray[np.float64]:
        """How much of its year has passed at each instant."""
        january = self.month // 12 * 12
        start, end = (Dates.at_start_of(january + n, self.calendar).ticks for n in (0, 12))
        return (self.ticks - start) / (end - start)

    def renamed(self, calendar: str) -> "Dates":
        """The dates with the same year, month, day and time in another calendar."""
        if calendar == self.calendar:
            return self
        return Dates(day_number(self.month, self.day, calendar) * DAY + self.ticks % DAY, calendar)

    def stamps_like(self, model: NDArray[Any]) -> NDArray[Any]:
        """As stamps of the same kind as `model`: datetime64, cftime or whole years."""
        if model.dtype.kind == "M":
            return self.renamed(GREGORIAN).ticks.astype("M8[ms]").astype(model.dtype)
        if model.dtype.kind != "O":
            return (self.month // 12).astype(model.dtype)
        calendar = model[0].calendar or GREGORIAN
        renamed = self.renamed(GREGORIAN if calendar == "tai" else calendar)
        ticks = renamed.ticks - _JULIAN_LAG * DAY * (calendar == "julian")
        units = "milliseconds since 1970-01-01"
        return cftime.num2date(ticks, units, calendar, has_year_zero=model[0].has_year_zero)

    def text(self, position: int, resolution: int = 0) -> str:
        """One date in ISO form, with no more detail than a step of `resolution` ticks needs."""
        one = self[[position]]
        year, month = divmod(int(one.month[0]), 12)
        date = f"{year:04d}-{month + 1:02d}-{one.day[0] + 1:02d}"
        clock = int(one.ticks[0] % DAY)
        detail = resolution or clock
        length = sum(n for n, unit in _CLOCK_CHARACTERS if detail % unit)
        return date + str(np.datetime64(clock, "ms"))[10 : 10 + length]
