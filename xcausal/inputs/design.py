"""The columns that describe an annual cycle, a daily cycle and a trend."""

import numpy as np
from numpy.typing import NDArray

from xcausal.inputs.calendars import DAY, Integers
from xcausal.inputs.timeline import DatedTimeline, Timeline

Columns = NDArray[np.float64]

_HARMONICS = 4


def has_annual_cycle(timeline: Timeline) -> bool:
    """Whether the axis has dates and more than one step a year."""
    return isinstance(timeline, DatedTimeline) and timeline.frequency.months < 12


def cycle_classes(timeline: Timeline, steps: Integers) -> Integers:
    """Which mean each step shares: that of its month, of its time of day, or the only one."""
    if not (isinstance(timeline, DatedTimeline) and has_annual_cycle(timeline)):
        return np.zeros(steps.size, np.int64)
    frequency, dates = timeline.frequency, timeline.dates(steps)
    if frequency.months:
        return np.unique(dates.month % 12, return_inverse=True)[1]
    if frequency.ticks < DAY:
        return np.unique(dates.ticks % DAY // frequency.ticks, return_inverse=True)[1]
    return np.zeros(steps.size, np.int64)


def harmonics(timeline: Timeline, steps: Integers) -> Columns:
    """Sines and cosines of the fraction of the year, for data finer than monthly."""
    if not isinstance(timeline, DatedTimeline) or timeline.frequency.months:
        return np.empty((steps.size, 0))
    fraction = timeline.dates(steps).year_fraction
    angles = 2 * np.pi * np.outer(fraction, np.arange(1, _HARMONICS + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])


def polynomials(steps: Integers, degree: int) -> Columns:
    """Legendre polynomials of degree 1 to `degree`, which stay well conditioned."""
    scaled = 2 * (steps - steps.min()) / max(1, np.ptp(steps)) - 1
    return np.polynomial.legendre.legvander(scaled, degree)[:, 1:]
