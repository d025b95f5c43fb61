"""Anomalies: data without their mean, annual cycle and trend."""

import itertools
import math
import re
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd
import xarray as xr

from xcausal.errors import check_choice, check_integer
from xcausal.inputs.dimension import Labelled
from xcausal.inputs.variables import REMOVED, Variable, derived_attrs, members, with_time
from xcausal.kernels import reading
from xcausal.kernels.clock import Clock
from xcausal.kernels.lanes import LANES, padded
from xcausal.kernels.moments import Array
from xcausal.kernels.records import Codes, check_records
from xcausal.methods.removal import MAX_DEGREE, Removal, precision_of, remove, remove_base_cycle
from xcausal.streaming.chunking import piece_lengths
from xcausal.streaming.opening import loaded_unless_lazy
from xcausal.streaming.records import Returned, map_records
from xcausal.timeaxis.axes import read_axis
from xcausal.timeaxis.calendars import Dates
from xcausal.timeaxis.periods import number_periods

#: A base may lack a fifth of its years: 1991 to 2020 on a run that ends in 2014 is ordinary.
_LEAST_SHARE = 0.8

#: The values that are worked on at once: few enough to stay in the cache.
_VALUES = 2**20


@overload
def anomalies(
    data: xr.DataArray | pd.Series,
    cycle: bool = ...,
    trend: int | None = ...,
    base: slice | None = ...,
    ensemble: str | None = ...,
    *,
    dim: str | None = ...,
) -> xr.DataArray: ...
@overload
def anomalies(
    data: xr.Dataset | pd.DataFrame,
    cycle: bool = ...,
    trend: int | None = ...,
    base: slice | None = ...,
    ensemble: str | None = ...,
    *,
    dim: str | None = ...,
) -> xr.Dataset: ...
def anomalies(
    data: Any,
    cycle: bool = True,
    trend: int | None = 1,
    base: slice | None = None,
    ensemble: str | None = None,
    *,
    dim: str | None = None,
) -> Labelled:
    """Remove the mean, the annual cycle and a trend, by one least-squares fit in each cell.

    Every analysis does this itself, so call it to look at anomalies, or for a `base` or an
    `ensemble`. The result is the residual ``x[t] − c(t) − p(t)``. The cycle ``c`` is a mean for
    each month; for finer data, four harmonics of the year and a mean for each time of day.
    ``p`` is a polynomial in the period number. Missing values stay missing and do not enter the
    fit. Lazy data stay lazy. The attribute ``anomalies_removed``
    says in words what was removed.

    Parameters
    ----------
    data
        A DataArray or a Dataset, whose time bounds are used and kept.
    cycle
        Whether to remove the annual and daily cycles.
    trend
        The degree of the polynomial, or None to keep the trend.
    base
        The years that give the mean and the cycle, such as ``slice("1991", "2020")``. The trend,
        with its own constant, is then fitted to what is left over the whole record. The record
        must have 80% of those years, and a cell whose values span under half becomes missing.
    ensemble
        A dimension whose mean, the forced signal, is removed first. A step with under two members
        becomes missing.
    dim
        The time dimension, if it cannot be recognised.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr, xcausal
    >>> time = pd.date_range("2001", periods=36, freq="MS")
    >>> warming = xr.DataArray(20 + time.month % 3 + 0.01 * np.arange(36), {"time": time})
    >>> float(abs(xcausal.anomalies(warming)).max())
    0.0
    """
    check_choice("cycle", bool(cycle) if isinstance(cycle, np.bool_) else cycle, (True, False))
    if trend is not None:
        check_integer("trend (a polynomial's degree, or None)", trend, 0, MAX_DEGREE)
    data, time = with_time(data, "data", dim)
    variables = members(data, "data", time)
    left = {key: _of_variable(v, cycle, trend, base, ensemble) for key, v in variables.items()}
    if isinstance(data, xr.DataArray):
        return loaded_unless_lazy(left[data.name], [data])
    return loaded_unless_lazy(data.assign({key: v.variable for key, v in left.items()}), [data])


def _of_variable(
    variable: Variable, cycle: bool, trend: int | None, base: slice | None, ensemble: Hashable
) -> xr.DataArray:
    array, axis = variable.values, read_axis(variable)
    (steps,), timeline = number_periods([axis])
    clock = timeline.clock(steps)
    removal = Removal.fixed(clock, trend or 0) if cycle else Removal(trend or 0)
    groups = clock.month if removal.cycle == "months" else clock.time_of_day * bool(removal.daily)
    terms = len(np.unique(groups)) + 2 * removal.harmonics + removal.degree
    if len(steps) <= terms:
        raise ValueError(
            f"{variable.name!r} has {len(steps)} steps, and the cycle and trend have {terms} "
            "terms, so nothing would be left. Use a longer record, or pass cycle=False."
        )
    if ensemble is not None and (ensemble == variable.dim or array.sizes.get(ensemble, 0) < 2):
        raise ValueError(
            f"ensemble={ensemble!r} must be a dimension of two or more members, other than time. "
            f"{variable.name!r} has {dict(array.sizes)}."
        )

    words, in_base = "the mean", None
    if removal.cycle == "months":
        words += " of each calendar month"
    elif removal.cycle:
        words += " of each time of day" if removal.daily else ""
        words += " with four harmonics of the annual cycle"
    if base is not None:
        record = f"{variable.name!r} covers {timeline.span(steps)}"
        in_base = _in_base(base, axis.stamps, clock, removal, record)
        words += f" (base period {timeline.span(steps[in_base])})"
    if trend:
        named = {1: "a linear trend", 2: "a quadratic trend"}
        words += f" and {named.get(trend, f'a polynomial trend of degree {trend}')}"
    if ensemble is not None:
        words = f"the ensemble mean over {ensemble}, then {words}"
    if earlier := array.attrs.get(REMOVED):
        words = f"{earlier}, then {words}"

    core = [variable.dim] if ensemble is None else [ensemble, variable.dim]
    time = 2 * (steps - steps[0]) / (steps[-1] - steps[0]) - 1
    fit = _Fit(removal, trend is not None, clock, time, axis.order, in_base, groups)
    left = map_records(
        partial(_of_block, fit, variable.codes, ensemble is not None),
        [array.variable.transpose(*core, ...)],
        [dim for dim in array.dims if dim not in core],
        {"left": Returned({dim: array.sizes[dim] for dim in core}, _float_type(array.dtype))},
    )["left"]
    result = array.copy(deep=False, data=left.transpose(*array.dims).data)
    result.attrs = derived_attrs(array) | {REMOVED: words}
    if str(array.attrs.get("units_metadata")).startswith("temperature"):
        result.attrs["units_metadata"] = "temperature: difference"
    kept = ("coordinates", "grid_mapping", "cell_measures")
    result.encoding = {key: array.encoding[key] for key in kept if key in array.encoding}
    return result


def _in_base(base: Any, stamps: Array, clock: Clock, removal: Removal, record: str) -> Array:
    """The places of the stamps in the base, which the record must cover."""
    has_dates = stamps.dtype.kind in "MO"
    example = "slice('1991', '2020')" if has_dates else "slice(0, 100)"
    advice = f"base must be a slice of the time axis, such as {example}, not {base!r}; {record}."
    if not isinstance(base, slice) or base.step is not None:
        raise ValueError(advice)
    # Dates are compared as years with fractions, since not every year fits in every kind of stamp.
    places = stamps
    if has_dates:
        dates = Dates.of(stamps)
        places = dates.month // 12 + dates.month % 12 / 12 + dates.day / 372
    ends = [places[0], places[-1]]
    for side, end in enumerate((base.start, base.stop)):
        if found := re.match(r"(-?\d+)(?:-(\d\d?)(?:-(\d\d?))?|$)", str(end)):
            year, month, day = found.groups()
            ends[side] = float(year)
            if has_dates or clock.steps_per_year:  # a year or a month includes all of its days
                ends[side] += (int(month or 1 + 11 * side) - 1) / 12
                ends[side] += (int(day or 1 + 30 * side) - 1.25 + side) / 372
        elif isinstance(end, float | np.floating) and not has_dates:
            ends[side] = end
        elif end is not None:
            raise ValueError(advice)
    ends.sort()  # ages run backwards
    in_base = np.flatnonzero((ends[0] <= places) & (places <= ends[1]))
    if not len(in_base):
        raise ValueError(f"base={base!r} selects no time: {record}. Choose years within that.")
    if removal.cycle and len(lacking := np.setdiff1d(clock.month, clock.month[in_base])):
        raise ValueError(
            f"base={base!r} has none of the months {(lacking + 1).tolist()}, so it gives no annual "
            f"cycle. Choose whole years; {record}."
        )
    step = max(abs(np.diff(places)).min(), 1 if clock.steps_per_year else 0)
    if np.ptp(places[in_base]) + step < _LEAST_SHARE * (ends[1] - ends[0]) < np.inf:
        raise ValueError(
            f"The record has under {_LEAST_SHARE:.0%} of base={base!r}, so it cannot give that "
            f"period's mean: {record}. Choose a base within that."
        )
    return in_base


class _Fit(NamedTuple):
    """What to remove, on stamps that are in the order of time."""

    removal: Removal
    has_trend: bool
    clock: Clock
    #: From -1 to 1.
    time: Array
    #: The place of each stamp in the data, and those that are in the base.
    stamps: Array
    base: Array | None
    #: The calendar month or the time of day, whichever has a mean of its own.
    groups: Array


def _of_block(fit: _Fit, codes: Codes, has_members: bool, block: Array) -> dict[str, Array]:
    """The anomalies of whole records, ([members,] stamps, *cells)."""
    records = block if has_members else block[None]
    (n_members, steps), memo = records.shape[:2], dict[Any, Any]()
    left = np.empty(records.shape, _float_type(block.dtype))
    lengths = piece_lengths(records.shape[2:], max(LANES, _VALUES // (n_members * steps)))
    starts = (range(0, n, length) for n, length in zip(records.shape[2:], lengths, strict=True))
    for start in itertools.product(*starts):
        piece = tuple(slice(at, at + length) for at, length in zip(start, lengths, strict=True))
        shape = left[:, :, *piece].shape
        checked = check_records(records[:, :, *piece].reshape(n_members, steps, -1), codes)
        values, cells = checked.values, math.prod(shape[2:])
        first = np.take_along_axis(values, checked.first.clip(max=steps - 1)[:, None], 1)[:, 0]
        origin = np.nan_to_num(np.fmax.reduce(first.astype(float)))
        vectors = reading.empty_vectors(padded(cells) // LANES, n_members, steps)
        reading.read(values, fit.stamps, np.arange(cells), origin, vectors)
        if has_members:
            count = (vectors == vectors).sum(axis=1, keepdims=True)
            total = np.nansum(vectors, axis=1, keepdims=True)
            vectors -= total / np.where(count > 1, count, np.nan)

        series = vectors.reshape(-1, steps, LANES)
        rounding = precision_of(block.dtype), reading.as_vectors(origin).repeat(n_members, axis=0)
        removal = fit.removal
        if fit.base is not None:
            # A cell whose values span under half of the base cannot give its mean.
            found = ~np.isnan(series[:, fit.base])
            outside = found.argmax(axis=1) + found[:, ::-1].argmax(axis=1)
            series += np.where(outside > len(fit.base) / 2, np.nan, 0)[:, None]
            remove_base_cycle(series, fit.base, fit.clock, removal)
            for group in np.unique(fit.groups):  # a month that a cell's base lacks has no anomalies
                in_group = fit.groups == group
                lacks = np.isnan(series[:, fit.base[in_group[fit.base]]]).all(axis=1, keepdims=True)
                series[:, in_group] += np.where(lacks, np.nan, 0)
            removal = Removal(removal.degree)
        if fit.base is None or fit.has_trend:
            remove(series, np.arange(steps), fit.clock, fit.time, removal, rounding, memo)
        left[:, :, *piece][:, fit.stamps] = reading.as_cells(vectors, cells).reshape(shape)
    return {"left": left if has_members else left[0]}


def _float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision stays single."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)
