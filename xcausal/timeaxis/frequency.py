"""How often a dated axis is sampled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcausal.timeaxis.calendars import DAY, DAYS_A_YEAR, HOUR, MINUTE, SECOND, Dates, Integers

_MEAN_MONTH = 30.436875 * DAY
_UNITS = {"day": DAY, "hour": HOUR, "minute": MINUTE, "second": SECOND, "millisecond": 1}
_PANDAS_CODES = dict(
    zip(["year", "month", *_UNITS], ["YS", "MS", "D", "h", "min", "s", "ms"], strict=True)
)


@dataclass(frozen=True)
class Frequency:
    """The length of a period: a number of calendar months, or else of ticks."""

    months: int = 0
    ticks: int = 0
    #: 2 for half months and 3 for ten-day means, whose length is only near `ticks`. Else 0.
    parts_of_month: int = 0

    def per_year(self, calendar: str) -> float:
        """The mean number of periods in a year."""
        if self.months or self.parts_of_month:
            return 12 * self.parts_of_month or 12 / self.months
        return DAYS_A_YEAR.get(calendar, 365.25) * DAY / self.ticks

    @property
    def _count_and_unit(self) -> tuple[float, str]:
        if self.parts_of_month == 2:
            return 0.5, "month"
        if self.months:
            return (self.months, "month") if self.months % 12 else (self.months // 12, "year")
        return next((self.ticks // n, unit) for unit, n in _UNITS.items() if self.ticks % n == 0)

    @property
    def name(self) -> str:
        count, unit = self._count_and_unit
        return {0.5: f"half {unit}", 1: unit}.get(count, f"{count} {unit}s")

    @property
    def rate_units(self) -> str:
        count, unit = self._count_and_unit
        return f"{unit}-1" if count == 1 else f"({count} {unit})-1"

    @property
    def resampling(self) -> str:
        """The call that averages finer data onto such periods."""
        if self.parts_of_month == 3:  # pandas has no rule for these
            return ".groupby_bins('time', edges, right=False, labels=edges[:-1]).mean()"
        count, unit = self._count_and_unit
        code = _PANDAS_CODES[unit]
        rule = {0.5: "SMS", 1: code}.get(count, f"{count}{code}")
        return f".resample(time={rule!r}).mean()"

    def __str__(self) -> str:
        if self.parts_of_month == 3:
            return "sampled in thirds of a month"
        adjectives = {"year": "annual", "month": "monthly", "day": "daily", "hour": "hourly"}
        return adjectives.get(self.name, f"sampled every {self.name}")


def usual_spacing(spacings: NDArray[Any]) -> Any:
    """The lower quartile, which neither many gaps nor a few stray stamps move."""
    quartile = (spacings.size - 1) // 4
    return np.partition(spacings, quartile)[quartile]


def infer_frequency(dates: Dates, name: str) -> Frequency:
    """The period of increasing dates, each of which must have a period to itself."""
    spacings = np.diff(dates.ticks)
    usual = int(usual_spacing(spacings))
    uneven = (spacings % usual).any()
    if usual > 180 * DAY and _one_each(dates.month // 12):
        return Frequency(months=12)
    if uneven and usual < 1.5 * DAY and _one_each(dates.ticks // DAY):
        return Frequency(ticks=DAY)
    if 13 * DAY <= usual <= 16 * DAY and uneven and _divides_months(dates, 2):
        return Frequency(ticks=15 * DAY, parts_of_month=2)
    even_thirds = dates.calendar == "360_day" and usual == 10 * DAY
    if 8 * DAY <= usual <= 11 * DAY and (uneven or even_thirds) and _divides_months(dates, 3):
        return Frequency(ticks=10 * DAY, parts_of_month=3)

    months = round(usual / _MEAN_MONTH)
    if months and abs(usual - months * _MEAN_MONTH) < max(5 * DAY, 0.1 * usual):
        months = 12 * round(months / 12) if months > 10 else months
        apart = np.diff(dates.month if months % 12 else dates.month // 12 * 12)
        faults = (apart == 0) | (apart % months != 0)
        # Steps of exactly 28 or 30 days drift through the months.
        drifts = months < 12 and (spacings == usual).all() and (apart != months).any()
        if not drifts and (uneven or not faults.any()):
            return _unless_faulty(Frequency(months=months), faults, dates, name)

    # The step that was meant, where stamps are rounded or taken at slightly varying times.
    step, near = usual, spacings[(spacings > 0.75 * usual) & (spacings < 1.4 * usual)]
    if (near != usual).any():
        mean, is_days = float(near.mean()), usual > 1.75 * DAY
        candidates = [round(mean / unit) * unit for unit in _UNITS.values()]
        if is_days and usual % (DAY // 2) == 0:
            candidates.insert(0, usual)
        # Runs of days may have any length, so a round one is believed only if it is close.
        tolerance = (0.04 if is_days else 0.1) * mean
        step = next((each for each in candidates if abs(each - mean) <= tolerance), usual)

    if step > DAY:  # a count of weeks that restarts each year explains one odd spacing a year
        steps = spacings / step
        odd = np.flatnonzero(abs(steps - np.maximum(1, steps.round())) > 0.25)
        faults = np.zeros(steps.size, bool)
        faults[odd[1:]] = np.diff(dates.ticks[odd + 1]) < 300 * DAY
        faults[odd] |= odd.size > steps.size / 4
    else:
        apart = np.diff(floor_to_step(dates.ticks, step))
        faults = apart == 0
        if step < DAY:  # one reading a day is daily, at whatever hour
            faults |= abs(spacings - apart * step) > step / 2
    return _unless_faulty(Frequency(ticks=step), faults, dates, name)


def _unless_faulty(usual: Frequency, faults: NDArray[Any], dates: Dates, name: str) -> Frequency:
    if not faults.any():
        return usual
    at = int(faults.argmax())
    raise ValueError(
        f"{name!r} has irregular sampling: it is mostly {usual}, but {dates.text(at)} is followed "
        f"by {dates.text(at + 1)}. Put it on a regular axis first, as with "
        f"{usual.resampling}; gaps may stay."
    )


def _one_each(periods: Integers) -> bool:
    """Whether stamps come one to a period, and mostly in consecutive ones."""
    apart = np.diff(periods)
    return bool(apart.min() == 1 and usual_spacing(apart) == 1)


def month_parts(dates: Dates, parts: int) -> Integers:
    """Halves or thirds of a month since year 0.

    Thirds start on the 1st, 11th and 21st. Of two usual days, the earlier is the first half.
    """
    if parts == 3:
        return 3 * dates.month + np.minimum(dates.day // 10, 2)
    return 2 * dates.month + (2 * dates.day > dates.day.min() + dates.day.max())


def _divides_months(dates: Dates, parts: int) -> bool:
    """Whether stamps keep to `parts` days of the month, as far as the months' lengths let them."""
    numbers = month_parts(dates, parts)
    days = [dates.day[numbers % parts == part] for part in range(parts)]
    return _one_each(numbers) and all(each.size and np.ptp(each) <= 3 for each in days)


def floor_to_step(ticks: Integers, step: int) -> Integers:
    """Whole steps since 1970. Stamps that scatter closely around the steps' starts are rounded."""
    nearest, offset = np.divmod(ticks + step // 2, step)
    early, late = step // 2 - offset.min(), offset.max() - step // 2
    return nearest if early < step / 10 and 0 <= late < step / 10 else ticks // step
