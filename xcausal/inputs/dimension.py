"""Which dimension is time, and which variables are bounds."""

import datetime
import re
from collections.abc import Collection, Hashable

import cftime
import pandas as pd
import xarray as xr

Labelled = xr.DataArray | xr.Dataset

#: Words that mark an axis of ages, which count backwards.
AGE_NAME = re.compile(
    r"(?i:(?<![a-z])(ages?|ka|kya|mya|b2k|before|ago|(cal|k?yrs?|ka|y)?b\.?p)(?![a-z]))|BP|\bMa\b|_Ma\b"
)
_TIME_UNITS = re.compile(r"[\s_]since[\s_]|^\w+ as %Y", re.IGNORECASE)


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a one-dimensional variable holds dates, of any kind."""
    if variable.dtype.kind == "M" or isinstance(variable.dtype, pd.PeriodDtype):
        return True
    if variable.dtype != object or variable.size == 0 or variable.chunks:
        return False
    return isinstance(variable.values[0], cftime.datetime | datetime.date | pd.Period)


def _is_time(variable: xr.Variable) -> bool:
    attrs = variable.attrs
    return (
        holds_dates(variable)
        or str(attrs.get("axis")) == "T"
        or str(attrs.get("standard_name")) == "time"
        or _TIME_UNITS.search(str(attrs.get("units"))) is not None
    )


def time_coordinate(data: Labelled, dim: Hashable) -> Hashable | None:
    """The name of the variable that gives the times of the values along `dim`, if there is one."""
    coords = data.coords.variables
    if dim in coords and "valid_time" not in coords:
        return dim
    along = [name for name, each in coords.items() if each.dims == (dim,) and _is_time(each)]
    if dim in coords:  # cfgrib's `time` is the start of the forecast
        is_start = str(coords[dim].attrs.get("standard_name")) == "forecast_reference_time"
        return "valid_time" if dim == "time" and is_start and "valid_time" in along else dim
    if len(along) == 1:
        return along[0]
    text = (data.variables if isinstance(data, xr.Dataset) else coords).get("Times")  # WRF's
    return "Times" if text is not None and text.dims == (dim,) else None


def find_time(
    data: Labelled, dim: Hashable | None = None, never: Collection[Hashable] = ()
) -> Hashable | None:
    """`dim` if the data have it; else the dimension with dates or CF time attributes, or `time`."""
    dims = [name for name in data.dims if name not in never]
    if dim in dims:
        return dim
    coords = data.coords.variables
    marked = [name for name in dims if name in coords and _is_time(coords[name])]
    if len(marked) == 1:
        return marked[0]
    for usual in ("time", "year", "age"):
        for name in marked or dims:
            if str(name).lower() == usual:
                return name
    marked = marked or [name for name in dims if name not in coords and time_coordinate(data, name)]
    marked = marked or [name for name in dims if AGE_NAME.search(str(name))]
    if len(marked) > 1:
        raise ValueError(f"Each of the dimensions {marked} could be time. Choose one with dim=.")
    return marked[0] if marked else None


def time_dim(data: Labelled) -> Hashable | None:
    """As `find_time`, but None if several dimensions could be time, as in a hindcast."""
    try:
        return find_time(data)
    except ValueError:
        return None


def require_time(data: Labelled, name: str, dim: Hashable | None = None) -> Hashable:
    """As `find_time`, for data that must have a time dimension."""
    found = find_time(data, dim)
    if found is not None:
        return found
    dims = list(data.dims)
    if dim is None and len(dims) == 1 and dims[0] not in data.coords:
        return dims[0]
    for stacked, index in data.indexes.items():
        if stacked in dims and {"time", "year"} & {str(level).lower() for level in index.names}:
            raise ValueError(
                f"{name!r} has its times stacked in {stacked!r}. Use .unstack({stacked!r}), and "
                f"pool= for members; or, if it stacks years and months, pass dim={stacked!r}."
            )
    lacks = "no time dimension" if dim is None else f"no dimension {dim!r}, nor one with dates,"
    raise ValueError(f"{name!r} has {lacks} among {dims}. Name the time dimension with dim=.")


def bounds_name(variable: xr.Variable) -> str | None:
    """The variable that this one names as its bounds."""
    name = variable.attrs.get("bounds", variable.encoding.get("bounds"))
    return name if isinstance(name, str) else None


def is_date_pairs(variable: xr.Variable) -> bool:
    """Whether the variable has the look of time bounds."""
    if variable.ndim != 2 or 2 not in variable.shape or variable.size == 0:
        return False
    if variable.dtype == object:
        return bool(variable.chunks) or isinstance(variable.values[0, 0], cftime.datetime)
    return variable.dtype.kind == "M"


def without_bounds(data: xr.Dataset) -> list[Hashable]:
    """The names of the data variables that are not the bounds of a coordinate."""
    named = {bounds_name(variable) for variable in data.variables.values()}
    names = [name for name in data.data_vars if not re.search("_(bnd|bound)s?$", str(name))]
    return [name for name in names if name not in named and not is_date_pairs(data.variables[name])]
