"""The warning for an index that still has its annual cycle or its trend."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from xcausal.errors import warn
from xcausal.inputs.calendars import Integers
from xcausal.inputs.design import cycle_groups, harmonics, has_annual_cycle
from xcausal.inputs.series import Series
from xcausal.inputs.timeline import DatedTimeline, Timeline
from xcausal.inputs.variables import is_present

_CYCLE_P_VALUE = 0.001
_CYCLE_SHARE = 0.05
_TREND_SHARE = 0.25


def warn_if_raw(series: Series, timeline: Timeline) -> bool:
    """Warn, and say so, if an in-memory dated index has a clear annual cycle or a strong trend."""
    if series.steps is None or series.values.ndim > 1 or series.values.chunks is not None:
        return False
    if not (isinstance(timeline, DatedTimeline) or timeline.step_name == "year"):
        return False  # a simulation that wanders has no trend to remove
    present = is_present(series.values.values)
    values, steps = series.values.values[present].astype(float), series.steps[present]
    if values.size < 3 or np.ptp(values) <= 1e-12 * abs(values).max():
        return False
    values -= values.mean()
    values /= np.linalg.norm(values)
    found = []
    if (share := _clear_cycle_share(values, steps, timeline)) > _CYCLE_SHARE:
        found.append(f"an annual cycle ({share:.0%} of its variance)")
    if (share := np.corrcoef(values, steps)[0, 1] ** 2) > _TREND_SHARE:
        found.append(f"a linear trend ({share:.0%} of its variance)")
    if found:
        warn(
            f"{series.name!r} has {' and '.join(found)}. A cycle or trend that the inputs share "
            "makes links look significant where there are none. Unless you mean to keep it, "
            "apply .causal.anomalies() to every input."
        )
    return bool(found)


def _clear_cycle_share(values: NDArray[np.float64], steps: Integers, timeline: Timeline) -> float:
    """The annual cycle's share of a unit sum of squares; 0 unless an F test finds it clear."""
    if not (isinstance(timeline, DatedTimeline) and has_annual_cycle(timeline)):
        return 0.0
    if np.ptp(timeline.dates(steps[[0, -1]]).month) < 11:
        return 0.0  # within one year, harmonics fit any slow change
    if timeline.frequency.months:
        months = cycle_groups(timeline, steps)
        counts = np.bincount(months)
        share, terms = (np.bincount(months, values) ** 2 / counts).sum(), counts.size - 1
    else:
        columns = harmonics(timeline.dates(steps).year_fraction)
        columns -= columns.mean(0)
        products = columns.T @ values
        fit, _, rank, _ = np.linalg.lstsq(columns.T @ columns, products, rcond=1e-12)
        share, terms = fit @ products, int(rank)
    freedom = values.size - terms - 1
    if terms < 1 or freedom < 1:
        return 0.0
    statistic = (share / terms) / (max(1 - share, 1e-15) / freedom)
    return float(share) if fdtrc(terms, freedom, statistic) < _CYCLE_P_VALUE else 0.0
