"""A season's months: from the user's text or numbers, back to text, and from a seasonal mean."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from xcausal.inputs.variables import SEASON_MONTHS, Variable

#: Month numbers from 1 to 12, in the order in which they pass: (12, 1, 2).
Months = tuple[int, ...]

_INITIALS = "JFMAMJJASOND"
_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def months_of(season: Any) -> list[int]:
    """The month numbers of a season, or of all the seasons in a list of them.

    >>> months_of("DJF"), months_of("Jun"), months_of(["JF", [7, 8]])
    ([12, 1, 2], [6], [1, 2, 7, 8])
    """
    if isinstance(season, str):
        if season.title() in _NAMES:
            return [_NAMES.index(season.title()) + 1]
        starts = [n for n in range(12) if (_INITIALS * 2).startswith(season.upper(), n)]
        if len(starts) == 1 and len(season) <= 12:
            return [(starts[0] + offset) % 12 + 1 for offset in range(len(season))]
        problem = "fits several months" if starts and season else "is no run of month initials"
        raise ValueError(
            f"season={season!r} {problem}. Write it like 'DJF' or 'JJAS', or list month numbers."
        )
    if is_season_list(season):
        return [month for each in season for month in months_of(each)]
    months = list(season) if isinstance(season, Iterable) else [season]
    if not months or any(isinstance(m, bool) or m not in range(1, 13) for m in months):
        raise ValueError(f"season must list months from 1 to 12, not {season!r}.")
    return [int(month) for month in months]


def is_season_list(season: Any) -> bool:
    """Whether `season` lists seasons, as ["DJF", "JJA"] does. A list of numbers is one season."""
    if isinstance(season, str) or not isinstance(season, Sequence | np.ndarray):
        return False
    return any(isinstance(each, Iterable) for each in season)


def consecutive_months(season: Any) -> Months | None:
    """The months in the order in which they pass, or None unless they follow one another."""
    months = list(dict.fromkeys(months_of(season)))
    firsts = [month for month in months if (month - 2) % 12 + 1 not in months] or months[:1]
    if len(firsts) > 1:
        return None
    return tuple((firsts[0] + offset - 1) % 12 + 1 for offset in range(len(months)))


def season_label(season: Any) -> str:
    """One season as text.

    >>> season_label([12, 1, 2]), season_label(6), season_label([1, 7])
    ('DJF', 'Jun', 'Jan+Jul')
    """
    run = consecutive_months(season)
    if run and len(run) > 1:
        return "".join(_INITIALS[month - 1] for month in run)
    return "+".join(_NAMES[month - 1] for month in dict.fromkeys(months_of(season)))


def seasons_of(variable: Variable) -> tuple[Months, ...]:
    """The months of a seasonal mean: none for other data, several if it stacks seasons.

    The coordinate outlasts arithmetic, and the attribute outlasts a merge into one Dataset.
    """
    coordinate = variable.values.coords.get(SEASON_MONTHS)
    attribute = variable.values.attrs.get(SEASON_MONTHS)
    if coordinate is None:
        labels = [] if attribute is None else [attribute]
    else:
        labels = list(dict.fromkeys(coordinate.values.ravel().tolist()))
    if attribute is not None and attribute not in labels:
        raise ValueError(
            f"{variable.name!r} is a mean of {labels[0]} by its coordinate {SEASON_MONTHS!r}, but "
            f"of {attribute} by its attribute, as happens when seasons are merged or joined. "
            f"Remove the wrong one: x.drop_vars({SEASON_MONTHS!r}) keeps {attribute}, and "
            f"del x.attrs[{SEASON_MONTHS!r}] keeps {labels[0]}."
        )
    return tuple(consecutive_months(label) or tuple(months_of(label)) for label in labels)
