"""Which values of two inputs go together, where stamps or seasons could put them a step apart."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from xcausal.errors import warn
from xcausal.inputs.series import Series
from xcausal.inputs.variables import SEASON_MONTHS
from xcausal.timeaxis.axes import Axis
from xcausal.timeaxis.calendars import DAY, HOUR, MINUTE, Dates, Integers
from xcausal.timeaxis.frequency import Frequency
from xcausal.timeaxis.months import Months, season_label


def check_stamps(axes: Sequence[Axis], steps: Sequence[Integers], frequency: Frequency) -> None:
    """Refuse axes, with these `steps`, that may be a step apart."""
    # Inputs that share a doubt are paired rightly either way.
    if (doubts := [axis.doubt for axis in axes if axis.doubt]) and len(doubts) < len(axes):
        raise ValueError(doubts[0])

    # Most inputs share their axis, as the variables of a Dataset do. Stated months leave no doubt.
    distinct = {
        (int(own[0]), own.size, str(axis.stamps[0])): (axis, own)
        for axis, own in zip(axes, steps, strict=True)
        if not axis.seasons or axis.dates is None
    }
    for (first, first_steps), (second, second_steps) in permutations(distinct.values(), 2):
        _, i, j = np.intersect1d(first_steps, second_steps, return_indices=True)
        if not i.size or second.dates is None:
            continue
        early, late = (first.dates or Dates.of_years(first.stamps, 1))[i], second.dates[j]
        fix = "the same stamps for the same periods"
        if frequency.months == 12:
            middles = _middle_month(early, first.has_bounds), _middle_month(late, second.has_bounds)
            if first.dates and middles[1] - middles[0] == 12:
                why = "means of the same twelve months, filed under their last year and their first"
            elif not second.has_bounds and _straddle_new_year(early, late):
                why = "winters, filed under the year in which they end and that in which they start"
            else:
                continue
            fix = "whole years, the same for values that belong together"
        elif first.dates and not second.has_bounds and _is_eve(early, late, frequency):
            why = "stamped on either side of the edge between two periods"
        else:
            continue
        stamp = early.text(0) if first.dates else first.stamps[i[0]]
        raise ValueError(
            f"{first.name!r} of {stamp} would be paired with {second.name!r} of {late.text(0)}, "
            f"but they may be a step apart: they look as if they were {why}. Give both {fix}, with "
            ".assign_coords(time=...)."
        )


def _middle_month(dates: Dates, are_midpoints: bool) -> float:
    """Months from 1 January of its year to the middle of each annual mean. NaN if not known."""
    if are_midpoints:
        middles = np.rint(12 * dates.year_fraction)
    elif (dates.ticks % DAY).any():
        return np.nan
    elif (dates.day == 0).all():
        middles = dates.month % 12 + 6
    elif (Dates(dates.ticks + DAY, dates.calendar).day == 0).all():
        middles = dates.month % 12 + 1 - 6
    else:
        return np.nan
    return float(middles[0]) if np.ptp(middles) == 0 else np.nan


def _straddle_new_year(early: Dates, late: Dates) -> bool:
    """Whether each `late` stamp may start the winter that next year's `early` one lies in."""
    # 31 December names its year, and the middle of November is the middle of an autumn.
    may_start_a_winter = (late.day == 0) | ((late.month % 12 == 11) & (late.day < 28))
    start, end = early.year_fraction.max(), late.year_fraction.min()
    return bool(may_start_a_winter.all() and 1 + start - end < (0.42 if start else 0.17))


def _is_eve(early: Dates, late: Dates, frequency: Frequency) -> bool:
    """Whether each `late` stamp lies just before the start of a period, which `early` marks."""
    if frequency.ticks > DAY:  # the last day of one week is the eve of the next
        eve = late.renamed(early.calendar).ticks // DAY - early.ticks // DAY == 1
        return bool(frequency.ticks > 3 * DAY and not frequency.parts_of_month and eve.all())
    if frequency.months > 1 or 0 < frequency.ticks < DAY:
        return False
    # Midnight east of Greenwich, or a forecast's start. 23:59 is the end of its own day.
    left = DAY - late.ticks % DAY
    is_eve = (left > MINUTE) & (left <= (6 if frequency.months else 3) * HOUR)
    if frequency.months and is_eve.all():
        is_eve = (Dates(late.ticks + left, late.calendar).day == 0) & (early.day == 0)
    return bool(is_eve.all() and (early.ticks % DAY == 0).all())


def pair_seasons(axes: Mapping[int, Axis], targets: Sequence[int]) -> dict[int, int]:
    """The years (0 or 1) to add to each input's steps, by its key in `axes`.

    A season that ends later in the year than the targets' does goes with their next year.
    """
    shifts = {}
    for key, axis in axes.items():
        if key in targets:
            continue
        needed = set()
        for target in (axes[each] for each in targets):
            if bool(axis.seasons) != bool(target.seasons):
                _check_order_is_known(axis, target)
            needed |= {int(a[-1] > b[-1]) for a in axis.seasons for b in target.seasons} or {0}
        if len(needed) > 1:
            raise ValueError(
                f"{axis.name!r} would go with the same year for some of the seasons, and with the "
                "year before for others. Make one call for each season."
            )
        shifts[key] = needed.pop()
    return shifts


def _check_order_is_known(source: Axis, target: Axis) -> None:
    """Refuse a seasonal mean beside other annual values, unless their stamps tell the order."""
    known, plain = (source, target) if source.seasons else (target, source)
    months = known.seasons[0]
    if plain.dates is not None:
        stamped = int(plain.dates.month[0] % 12 + 1)
        names_a_month = 1 < stamped < 12  # January and December also stand for whole years
        is_in_order = stamped > months[-1] if known is source else stamped < months[0] <= months[-1]
        if names_a_month and (is_in_order or (stamped in months and stamped <= months[-1])):
            return
    raise ValueError(
        f"{known.name!r} is a mean of {season_label(months)}, but the months of {plain.name!r} are "
        f"not known, so its value for 2001 may come before {_dated(months, 2001)} or after it. "
        "(Arithmetic between two seasons loses the months.) State them with "
        f".assign_coords({SEASON_MONTHS}='JJA'), or 'JFMAMJJASOND' for calendar years."
    )


def lead_months(source: Months, target: Months, lag: int = 0) -> int:
    """Months from the end of the source's season to the end of the target's, in an effect.

    >>> lead_months((9, 10, 11), (12, 1, 2)), lead_months((3, 4, 5), (6, 7, 8), lag=1)
    (3, 15)
    """
    return (target[-1] - source[-1]) % 12 + 12 * lag


def lead_in_words(source: Months, target: Months, lag: int = 0) -> str:
    """The source's season as seen from the target's, in an effect.

    >>> lead_in_words((3, 4, 5), (6, 7, 8))
    'MAM to JJA, 3 months later'
    >>> lead_in_words((6, 7, 8), (6, 7, 8))
    'JJA to the same JJA'
    """
    lead = lead_months(source, target, lag)
    first, second = season_label(source), season_label(target)
    if source == target and lead == 0:
        return f"{first} to the same {second}"
    later = {0: "in the same month", 1: "1 month later"}.get(lead, f"{lead} months later")
    return f"{first} to {second}, {'' if len(source) == len(target) else 'ending '}{later}"


def warn_of_last_year(sources: Sequence[Series], target: Series) -> None:
    """Say which year a flow between seasonal means takes its source from."""
    source = next((each for each in sources if each.season), sources[0])
    earlier, later = (
        f"{each.name!r} of {_dated(each.season, year)}"
        for each, year in ((source, 2000), (target, 2001))
    )
    if source.season and target.season:
        later += f", {12 + target.season[-1] - source.season[-1]} months later"
    warn(
        "Seasonal means have one step a year, and a flow takes its source a whole step earlier, "
        f"from the year before: as from {earlier} to {later}. For the same or the latest season, "
        "use xcausal.effect (.causal.effect_of) with lags=0."
    )


def _dated(season: Months | None, year: int) -> str:
    """A season with the year in which it ends, such as "DJF 2000/01"."""
    if season is None:
        return str(year)
    crosses = (np.diff(season) < 0).any()
    return f"{season_label(season)} {f'{year - 1}/{year % 100:02d}' if crosses else year}"
