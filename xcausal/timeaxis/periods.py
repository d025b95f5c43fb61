"""Number the periods of several axes on one count, whatever their stamps and calendars."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcausal.timeaxis.axes import Axis
from xcausal.timeaxis.calendars import DAY, GREGORIAN, REAL_WORLD, Dates, Integers, day_number
from xcausal.timeaxis.frequency import (
    Frequency,
    floor_to_step,
    infer_frequency,
    month_parts,
    usual_spacing,
)
from xcausal.timeaxis.timeline import DatedTimeline, Timeline

#: The step of a stamp that has no place on the shared axis, such as a dropped 29 February.
LEFT_OUT = np.iinfo(np.int64).min
#: How far from a whole step, as a fraction of one, a rounded number may lie.
_TOLERANCE = 0.2
#: Numbers near 2000 with no units are years if so many of their steps make one.
_USUAL_IN_A_YEAR = np.array([1, 2, 3, 4, 6, 12, 24, 36, 52, 73, 365])
_TO_ANNUAL = (
    "Average the finer one over the months that matter, as with .causal.seasonal_mean('JJA'), or "
    "over whole years with .resample(time='YS').mean(). A flow between annual values takes its "
    "source from the year before; for the same year, use xcausal.effect (.causal.effect_of) with "
    "lags=0"
)

_Named = Sequence[tuple[str, Dates]]


def number_periods(axes: Sequence[Axis], n_masks: int = 0) -> tuple[list[Integers], Timeline]:
    """The steps of each axis, one for each stamp, and the timeline that they lie on.

    The largest input's axis must come first, and those of the `n_masks` masks last.
    """
    bare = next((axis for axis in axes if not axis.has_coordinate), None)
    for axis in axes:
        if bare and (axis.dates or not np.array_equal(axis.stamps, np.arange(axis.stamps.size))):
            raise ValueError(
                f"{axis.name!r} has a time coordinate but {bare.name!r} has none, and inputs are "
                "not paired by position. Give it one with .assign_coords(time=...)."
            )
        if bare and axis.stamps.size != bare.stamps.size:
            raise ValueError(
                f"Without time coordinates, inputs pair by position, but {bare.name!r} has "
                f"{bare.stamps.size:,} steps and {axis.name!r} has {axis.stamps.size:,}. "
                "Give both a time coordinate, or cut them to the same length."
            )
    if len(origins := {axis.ages: axis.name for axis in axes}) > 1:
        each = " and ".join(
            f"{name!r} in ages {origin}" if origin else f"{name!r} forwards"
            for origin, name in origins.items()
        )
        raise ValueError(
            f"The inputs count time differently: {each}. Give both the same kind of axis; the "
            "year of an age BP is 1950 - age."
        )
    dated = [axis for axis in axes if axis.dates]
    if not dated:
        return _number_plain(axes)

    frequency = _common_frequency(axes, n_masks)
    named = [(axis.name, _dates_of(axis, dated[0], frequency)) for axis in axes]
    calendar = named[0][1].calendar
    if frequency.months:
        months = _months_of_periods(named, frequency.months)
        steps = [own // frequency.months for own in months]
        anchor_steps, anchors = steps[0][:1], months[0][:1]
    elif parts := frequency.parts_of_month:
        steps = [month_parts(dates, parts) for _, dates in named]
        anchor_steps = np.arange(min(own[0] for own in steps), max(own[-1] for own in steps) + 1)
        month, part = np.divmod(anchor_steps, parts)
        anchors = day_number(month, part * (30 // parts), calendar) * DAY
    else:
        calendar = _common_calendar(named, frequency.ticks)
        # The real calendars name the same instants differently. A model's has only the names.
        ticks = [(d if calendar in REAL_WORLD else d.renamed(calendar)).ticks for _, d in named]
        if frequency.ticks > DAY:  # no calendar says where such a period starts
            steps, anchor_steps, anchors = _count_weeks(axes, ticks, frequency.ticks, n_masks)
        else:
            steps = [floor_to_step(own, frequency.ticks) for own in ticks]
            anchor_steps = anchors = np.zeros(1, np.int64)
            for (_, dates), own in zip(named, steps, strict=True):
                if calendar == "noleap" != dates.calendar:
                    starts = floor_to_step(dates.ticks, frequency.ticks) * frequency.ticks
                    own[Dates(starts, dates.calendar).is_leap_day] = LEFT_OUT
    kept = steps[0] != LEFT_OUT
    return steps, DatedTimeline(
        own_steps=steps[0][kept],
        own_stamps=axes[0].stamps[kept],
        step_length=1.0,
        rate_units=frequency.rate_units,
        step_name=frequency.name,
        steps_per_year=frequency.per_year(calendar),
        doubt=axes[0].doubt,
        frequency=frequency,
        calendar=calendar,
        anchor_steps=anchor_steps,
        anchors=anchors,
    )


def _number_plain(axes: Sequence[Axis]) -> tuple[list[Integers], Timeline]:
    """As `number_periods`, for numbers or positions."""
    main, spacing, steps = axes[0], _spacing(axes[0]), []
    units = {axis.unit: axis.name for axis in axes if axis.unit}
    if len(units) > 1:
        each = " and ".join(f"{name!r} in {unit}s" for unit, name in units.items())
        raise ValueError(f"The inputs count time differently: {each}. Convert them to one unit.")
    for axis in axes:
        own = spacing if axis is main else _spacing(axis)
        if abs(own / spacing - 1) > 0.01:
            raise ValueError(
                f"The inputs have different frequencies: {main.name!r} has a step of "
                f"{abs(spacing):.6g} and {axis.name!r} of {abs(own):.6g}. Average the finer one "
                "onto the coarser one's steps."
            )
        places = (axis.stamps.astype(float) - float(main.stamps[0])) / spacing
        if abs(places - places.round()).max() > 2 * _TOLERANCE:
            raise ValueError(
                f"The times of {axis.name!r} fall between those of {main.name!r}, so it is not "
                "clear which belong together. Shift one with .assign_coords() so they coincide."
            )
        steps.append(places.round().astype(np.int64))
    unit = next(iter(units), "")
    return steps, Timeline(
        own_steps=steps[0],
        own_stamps=main.stamps.astype(np.int64) if main.stamps.dtype.kind == "u" else main.stamps,
        step_length=abs(spacing),
        rate_units=f"{unit}-1" if unit else "1",
        step_name=unit or ("step" if abs(spacing) == 1 else "unit of time"),
        steps_per_year=_steps_per_year(replace(main, unit=unit), spacing),
    )


def _spacing(axis: Axis) -> float:
    """The regular step between numbers. It is negative for ages."""
    times = axis.stamps.astype(float)
    spacings = abs(np.diff(times))
    rough = spacings[spacings < 1.5 * usual_spacing(spacings)].mean()
    steps = np.concatenate([[0], np.maximum(1, (spacings / rough).round()).cumsum()])
    spacing = (times[-1] - times[0]) / steps[-1]
    if abs((times - times[0]) / spacing - steps).max() > _TOLERANCE:
        at = abs(spacings / rough - np.diff(steps)).argmax()
        raise ValueError(
            f"{axis.name!r} has irregular sampling: its usual spacing is {rough:.6g}, but "
            f"{times[at]:.10g} is followed by {times[at + 1]:.10g}. "
            "Bin it onto a regular axis first, as with .groupby_bins(); gaps may stay. If these "
            "are days in decimal years, give them dates with .assign_coords(time=...)."
        )
    return float(f"{spacing:.12g}")


def _steps_per_year(axis: Axis, spacing: float) -> float:
    """How many steps make a year, if the numbers are whole or decimal years. Otherwise 0."""
    usual = _USUAL_IN_A_YEAR[abs(_USUAL_IN_A_YEAR * spacing - 1) < 0.005]
    look_like_years = usual.size and 1500 <= axis.stamps[0] < axis.stamps[-1] <= 2500
    if axis.ages or not (axis.unit == "year" or (look_like_years and not axis.unit)):
        return 0.0
    return float(usual[0]) if usual.size and usual[0] <= 36 else 1 / spacing


def _common_frequency(axes: Sequence[Axis], n_masks: int = 0) -> Frequency:
    own = [infer_frequency(axis.dates, axis.name) if axis.dates else None for axis in axes]
    found = {frequency: axis.name for frequency, axis in zip(own, axes, strict=True) if frequency}
    coarser = max(found, key=lambda frequency: (frequency.months, frequency.ticks))
    if len(found) == 1:
        return coarser
    fix = f"Average the finer one onto the coarser one's periods, as with {coarser.resampling}"
    if coarser not in own[: len(axes) - n_masks]:
        fix = (
            "Repeat the mask on the data's steps. If its stamps start its periods, use "
            "mask.reindex(time=data.time, method='ffill', fill_value=False)"
        )
    elif coarser.months == 12:
        fix = _TO_ANNUAL
    each = " and ".join(f"{name!r} is {frequency}" for frequency, name in found.items())
    raise ValueError(f"The inputs have different frequencies: {each}. {fix}.")


def _dates_of(axis: Axis, dated: Axis, frequency: Frequency) -> Dates:
    """The dates that decide the periods of an axis, which may be of years beside a `dated` one."""
    if axis.dates and axis.seasons and frequency.months == 12:
        # Winters that are stamped before New Year count in the year in which they end.
        season, month = axis.seasons[0], axis.dates.month % 12 + 1
        names_the_year = (month == 12) & (axis.dates.day >= 29)  # as resample("YE") stamps it
        early = np.isin(month, season) & (month > season[-1]) & ~names_the_year
        return Dates.at_start_of(12 * (axis.dates.month // 12 + early), axis.dates.calendar)
    if axis.dates:
        return axis.dates

    if frequency.months == 1 and _steps_per_year(axis, _spacing(axis)) == 12:
        return Dates.of_years(axis.stamps, 1 / 12)
    years = Dates.of_years(axis.stamps, 1)
    if frequency.months and not frequency.months % 12 and np.diff(years.ticks).all():
        _common_frequency([dated, replace(axis, dates=years)])
        return years
    if axis.seasons or (np.diff(axis.stamps) == 1).all():
        raise ValueError(
            f"The inputs have different frequencies: {dated.name!r} is {frequency}, and "
            f"{axis.name!r} has whole numbers ({axis.stamps[0]} to {axis.stamps[-1]}). If they "
            "are not years, give it dates with .assign_coords(time=...). If they are: "
            f"{_TO_ANNUAL}."
        )
    raise ValueError(
        f"{dated.name!r} is {frequency}, with dates, but the times of {axis.name!r} are plain "
        f"numbers ({axis.stamps[0]} to {axis.stamps[-1]}). Give it dates with "
        ".assign_coords(time=...). Years align with annual data, and decimal ones with monthly."
    )


def _months_of_periods(named: _Named, length: int) -> list[Integers]:
    """The month that stands for each period of `length` months. Of three, it is the middle one."""
    months = [dates.month // 12 * 12 if length % 12 == 0 else dates.month for _, dates in named]
    if length == 3:  # stamps lie on a season's first day, on its last, or in its middle
        shifts = [int((d.day == 0).all()) - int((d.day >= 27).all()) for _, d in named]
        # But the first day of the month that another input has as its middle is that middle.
        if not (set(shifts) == {0, 1} and len({own[0] % 3 for own in months}) == 1):
            months = [own + shift for own, shift in zip(months, shifts, strict=True)]
    for (name, dates), own in zip(named, months, strict=True):
        if (own[0] - months[0][0]) % length:
            raise ValueError(
                f"The periods of {named[0][0]!r} (one is stamped {named[0][1].text(0)}) and of "
                f"{name!r} ({dates.text(0)}) cover different months. Resample both in the same "
                "way, as with .resample(time='QS-DEC').mean()."
            )
    return months


def _common_calendar(named: _Named, step: int) -> str:
    """The calendar on which days are counted: one without leap days if an input skips them."""
    calendars = {dates.calendar: name for name, dates in named}
    if "360_day" in calendars and len(calendars) > 1:
        each = " and ".join(
            f"{name!r} on the {'standard' if calendar == GREGORIAN else calendar} calendar"
            for calendar, name in calendars.items()
        )
        raise ValueError(
            f"Days cannot be matched between {each}. Take monthly means of both, or convert one "
            "with .convert_calendar('noleap', align_on='year')."
        )
    if step <= DAY and "360_day" not in calendars:
        for _, dates in named:
            days = dates.ticks // DAY
            skipped = Dates((days[:-1][np.diff(days) == 2] + 1) * DAY, dates.calendar)
            if skipped.is_leap_day.any() and not dates.is_leap_day.any():
                return "noleap"
    are_alike = len(calendars) == 1 or calendars.keys() <= REAL_WORLD
    return named[0][1].calendar if are_alike else "noleap"


def _count_weeks(
    axes: Sequence[Axis], all_ticks: Sequence[Integers], step: int, n_masks: int
) -> tuple[list[Integers], Integers, Integers]:
    """The steps of each axis, and the step and the tick of every stamp.

    Stamps under half a step apart are one period; the others extend the shared axis.
    """
    shared, placed = all_ticks[0], []
    for position, (axis, ticks) in enumerate(zip(axes, all_ticks, strict=True)):
        nearest = np.searchsorted((shared[:-1] + shared[1:]) // 2, ticks)
        nearest_back = np.searchsorted((ticks[:-1] + ticks[1:]) // 2, shared[nearest], "right")
        distance = abs(shared[nearest] - ticks)
        if 2 * distance.min() == step:
            raise ValueError(
                f"The stamps of {axis.name!r} lie halfway between those of {axes[0].name!r}, so it "
                "is not clear which belong together. Shift one with .assign_coords()."
            )
        is_mask = position >= len(axes) - n_masks
        matched = (nearest_back == np.arange(ticks.size)) & (2 * distance < step)
        placed.append(np.where(matched, shared[nearest], LEFT_OUT if is_mask else ticks))
        shared = shared if is_mask else np.union1d(shared, placed[-1])
    # Any spacing under one and a half steps is one.
    numbers = np.r_[0, np.maximum(1, (np.diff(shared) + step // 2) // step).cumsum()]
    steps = [np.where(p == LEFT_OUT, LEFT_OUT, numbers[shared.searchsorted(p)]) for p in placed]
    return steps, numbers, shared
